//! The running server: the router, its actors, and the task that feeds them from the sockets.

mod actors;
mod assemble;
mod deviations;
mod driver;
mod router;
#[cfg(test)]
mod sim;

use std::net::SocketAddr;
use std::sync::Arc;

use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinHandle;

use self::assemble::Surroundings;
use self::driver::Driver;
use crate::config::Config;
use crate::config::settings::Plane;
use crate::floor::FloorControl;
use crate::media::Relay;
use crate::transport::{self, Sockets};

/// How many events the media plane may have waiting for the router.
const FLOOR_EVENTS: usize = 16 * 1024;

/// A server that is serving. Dropping it begins the same orderly stop as [`Server::shutdown`].
#[derive(Debug)]
pub struct Server {
    sip_addresses: Vec<SocketAddr>,
    stop: oneshot::Sender<()>,
    task: JoinHandle<()>,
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
    /// If a socket cannot be bound.
    pub async fn start(config: Config) -> Result<Self, StartError> {
        Self::launch(&config, None)
    }

    /// As [`Server::start`], with a media plane of your own in place of the one in `[media]`.
    ///
    /// # Errors
    ///
    /// If a socket cannot be bound.
    pub async fn start_with(config: Config, plane: impl FloorControl) -> Result<Self, StartError> {
        Self::launch(&config, Some(Arc::new(plane)))
    }

    #[expect(
        clippy::disallowed_methods,
        reason = "here the real clocks and the real generator come in"
    )]
    fn launch(config: &Config, plane: Option<Arc<dyn FloorControl>>) -> Result<Self, StartError> {
        let bound = config.sip.listen.iter().enumerate().map(|(index, &address)| {
            transport::bind(address).map_err(|error| {
                StartError(format!("{}: sip.listen: {error}", config.listen_origin(index)))
            })
        });
        let sockets = Sockets::new(
            bound.collect::<Result<_, _>>()?,
            config.limits.connections,
            64 * config.sip.t1,
        );
        let interfaces = transport::interfaces();
        let plane = match (plane, config.media.plane) {
            (Some(plane), _) => plane,
            (None, Plane::None) => assemble::signalling_only(config),
            (None, Plane::Relay) => {
                let relay = Relay::start(
                    assemble::relay_settings(config, &sockets.addresses(), &interfaces),
                    rand::make_rng(),
                );
                Arc::new(relay.map_err(|error| {
                    StartError(format!("cannot start the media relay: {error}"))
                })?)
            }
        };
        let (floor_sender, floor_events) = mpsc::channel(FLOOR_EVENTS);
        let surroundings = Surroundings {
            bound: sockets.addresses(),
            interfaces,
            plane,
            floor_events: Arc::new(move |call, event| floor_sender.try_send((call, event)).is_ok()),
            epoch: (std::time::Instant::now(), std::time::SystemTime::now()),
            rng: rand::make_rng(),
        };
        let (sip_addresses, (stop, stopped)) = (sockets.addresses(), oneshot::channel());
        let driver =
            Driver::new(assemble::router(config, surroundings), sockets, floor_events, stopped);
        Ok(Self { sip_addresses, stop, task: tokio::spawn(driver.run()) })
    }

    /// The addresses in `sip.listen` as they were bound, so with the port that 0 stood for.
    pub fn sip_addresses(&self) -> &[SocketAddr] {
        &self.sip_addresses
    }

    /// Releases every call, and returns once the peers have answered or four seconds have passed.
    pub async fn shutdown(self) {
        drop(self.stop);
        let _ = self.task.await;
    }

    /// Completes only if the server has died.
    pub(crate) async fn failed(&mut self) {
        self.stop.closed().await;
    }
}
