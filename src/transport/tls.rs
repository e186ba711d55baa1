//! TLS handshakes. They have a thread of their own, since a burst of signatures would hold up calls.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpStream;
use tokio::runtime::{Builder, Handle};
use tokio::sync::oneshot;
use tokio::task::{AbortHandle, JoinHandle};
use tokio::time::timeout;
use tokio_rustls::rustls::pki_types::ServerName;
use tokio_rustls::{TlsAcceptor, TlsConnector, TlsStream};

use super::credentials::Credentials;
use crate::sip::flow::Host;

const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(5);

pub(super) type Secured = Box<TlsStream<TcpStream>>;

pub(super) struct Tls {
    credentials: Arc<Credentials>,
    /// Started for the first handshake. It ends when the sender is dropped.
    thread: Option<(Handle, oneshot::Sender<()>)>,
    /// The handshakes of those who have connected to us, oldest first.
    accepting: VecDeque<AbortHandle>,
    max_accepting: usize,
}

/// A handshake under way.
pub(super) struct Handshake(JoinHandle<io::Result<Secured>>);

/// Makes a connection of ours prove one name.
pub(super) struct Challenge {
    credentials: Arc<Credentials>,
    thread: Handle,
    name: ServerName<'static>,
}

impl Tls {
    pub fn new(credentials: Credentials, max_connections: usize) -> Self {
        Self {
            credentials: Arc::new(credentials),
            thread: None,
            accepting: VecDeque::new(),
            max_accepting: (max_connections / 2).clamp(8, 1024),
        }
    }

    /// At the limit the oldest handshake makes room, so those that stall cannot lock others out.
    pub fn accept(&mut self, stream: TcpStream) -> io::Result<Handshake> {
        let config = self.credentials.server.clone();
        let acceptor = TlsAcceptor::from(config.ok_or(io::ErrorKind::Unsupported)?);
        if self.accepting.len() >= self.max_accepting {
            self.accepting.retain(|handshake| !handshake.is_finished());
        }
        if self.accepting.len() >= self.max_accepting
            && let Some(oldest) = self.accepting.pop_front()
        {
            oldest.abort();
        }
        let accepting = async move { Ok(acceptor.accept(stream).await?.into()) };
        let handshake = Handshake::start(&self.thread()?, accepting);
        self.accepting.push_back(handshake.0.abort_handle());
        Ok(handshake)
    }

    pub fn challenge(&mut self, host: &Host) -> io::Result<Challenge> {
        let name = match host {
            Host::Ip(ip) => ServerName::from(*ip),
            Host::Name(name) => ServerName::try_from(name.trim_end_matches('.').to_owned())
                .map_err(|_| io::Error::other("no certificate can be for this host name"))?,
        };
        Ok(Challenge { credentials: self.credentials.clone(), thread: self.thread()?, name })
    }

    fn thread(&mut self) -> io::Result<Handle> {
        if let Some((thread, _)) = &self.thread {
            return Ok(thread.clone());
        }
        let (runtime, (stop, stopped)) =
            (Builder::new_current_thread().enable_time().build()?, oneshot::channel());
        let handle = runtime.handle().clone();
        // The runtime goes over only once the thread exists: dropping it here would panic.
        let (hand_over, handed) = std::sync::mpsc::channel::<tokio::runtime::Runtime>();
        let serve = move || handed.recv().map(|runtime| runtime.block_on(stopped));
        if let Err(error) = std::thread::Builder::new().name("tls".to_owned()).spawn(serve) {
            runtime.shutdown_background();
            return Err(error);
        }
        let _ = hand_over.send(runtime);
        Ok(self.thread.insert((handle, stop)).0.clone())
    }
}

impl Challenge {
    pub fn put_to(self, stream: TcpStream) -> Handshake {
        let Self { credentials, thread, name } = self;
        Handshake::start(&thread, async move {
            let connector =
                TlsConnector::from(credentials.client_config().map_err(io::Error::other)?);
            Ok(connector.connect(name, stream).await?.into())
        })
    }
}

impl Handshake {
    fn start(
        thread: &Handle,
        steps: impl Future<Output = io::Result<TlsStream<TcpStream>>> + Send + 'static,
    ) -> Self {
        Self(thread.spawn(async move {
            let outcome = timeout(HANDSHAKE_TIMEOUT, steps).await;
            outcome.map_err(|_| io::Error::other("the peer has stalled"))?.map(Box::new)
        }))
    }

    pub async fn finish(self) -> io::Result<Secured> {
        let crowded_out = |_| Err(io::Error::other("too many handshakes were under way"));
        self.0.await.unwrap_or_else(crowded_out).map_err(|error| {
            io::Error::new(error.kind(), format!("the TLS handshake failed: {error}"))
        })
    }
}
