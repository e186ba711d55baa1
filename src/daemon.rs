//! The server as a whole: SIP and media, and the HTTP interface beside them.

use std::net::SocketAddr;
use std::sync::Arc;

use crate::admin::{self, Admin};
use crate::config::Config;
use crate::floor::FloorControl;
use crate::server::{self, Control, Extras, Running};

/// A server that is serving. Dropping it begins the same orderly stop as [`Server::shutdown`].
pub struct Server {
    running: Running,
    admin: Option<Admin>,
}

/// Why a server could not start, such as a port in use. It names the setting at fault.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct StartError(String);

impl Server {
    /// Binds every socket and starts serving on the present Tokio runtime.
    ///
    /// # Errors
    ///
    /// If a socket cannot be bound, or a file of `[tls]` or the state on disk cannot be read.
    pub async fn start(config: Config) -> Result<Self, StartError> {
        Self::launch(&config, Extras::default())
    }

    /// As [`Server::start`], with a media plane of your own for the calls that it controls. The one in
    /// `[media]` still carries the media of the participating function and the IWF.
    ///
    /// # Errors
    ///
    /// If a socket cannot be bound, or a file of `[tls]` or the state on disk cannot be read.
    pub async fn start_with(config: Config, plane: impl FloorControl) -> Result<Self, StartError> {
        Self::launch(&config, Extras { plane: Some(Arc::new(plane)), ..Extras::default() })
    }

    pub(crate) fn launch(config: &Config, extras: Extras) -> Result<Self, StartError> {
        let bound = config.http.as_ref().map(admin::bind).transpose().map_err(StartError)?;
        let running = server::launch(config, extras).map_err(StartError)?;
        let admin = bound.map(|bound| bound.serve(running.control.clone())).transpose();
        Ok(Self { running, admin: admin.map_err(StartError)? })
    }

    /// The addresses in `sip.listen` as they were bound, so with the port that 0 stood for.
    pub fn sip_addresses(&self) -> &[SocketAddr] {
        &self.running.sip_addresses
    }

    /// The same for `tls.listen`.
    pub fn tls_addresses(&self) -> &[SocketAddr] {
        &self.running.tls_addresses
    }

    /// The address in `http.listen` as it was bound, or `None` without `[http]`.
    pub fn http_address(&self) -> Option<SocketAddr> {
        self.admin.as_ref().map(|admin| admin.address)
    }

    /// Releases every call, and returns once the peers have answered or four seconds have passed.
    pub async fn shutdown(self) {
        let Running { stop, task, .. } = self.running;
        drop(stop);
        let _ = task.await;
        if let Some(admin) = self.admin {
            admin.stop().await;
        }
    }

    pub(crate) fn control(&self) -> Control {
        self.running.control.clone()
    }

    /// Completes only if the server has died.
    pub(crate) async fn failed(&mut self) {
        self.running.stop.closed().await;
    }
}

impl std::fmt::Debug for Server {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Server")
            .field("sip_addresses", &self.sip_addresses())
            .field("http_address", &self.http_address())
            .finish_non_exhaustive()
    }
}
