//! The HTTP thread, its socket and its connections.

use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{oneshot, watch};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use crate::config::settings::{Http, Secret};
use crate::server::Control;

/// Further connections wait in the system's queue.
const MAX_CONNECTIONS: usize = 128;
/// The most that the head of a request may take.
const MAX_HEAD: usize = 32 * 1024;
/// How long a connection may be idle, or take over the head of a request.
const HEAD_TIMEOUT: Duration = Duration::from_secs(10);
/// How long a stop waits for the answers that are under way.
const STOP_GRACE: Duration = Duration::from_millis(250);

/// The socket, before anything is served on it.
pub(crate) struct Bound {
    listener: std::net::TcpListener,
    token: Option<Secret>,
}

/// The running thread. Dropping this stops it.
pub(crate) struct Admin {
    pub address: SocketAddr,
    stop: watch::Sender<()>,
    stopped: oneshot::Receiver<()>,
}

/// The error names the setting.
pub(crate) fn bind(Http { listen, token, .. }: &Http) -> Result<Bound, String> {
    let listener = std::net::TcpListener::bind(listen)
        .map_err(|error| format!("http.listen: cannot listen on {listen}: {error}"))?;
    Ok(Bound { listener, token: token.clone() })
}

impl Bound {
    pub fn serve(self, control: Control) -> Result<Admin, String> {
        self.spawn(control).map_err(|error| format!("http.listen: cannot serve HTTP: {error}"))
    }

    fn spawn(self, control: Control) -> io::Result<Admin> {
        let Self { listener, token } = self;
        listener.set_nonblocking(true)?;
        let address = listener.local_addr()?;
        let ((stop, closing), (running, stopped)) = (watch::channel(()), oneshot::channel());
        let (report, started) = std::sync::mpsc::channel();
        // The runtime is made and dropped on its own thread, since neither may happen inside another.
        std::thread::Builder::new().name("http".to_owned()).spawn(move || {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
            let ready = runtime.and_then(|runtime| {
                Ok((runtime.block_on(async { TcpListener::from_std(listener) })?, runtime))
            });
            let (listener, runtime) = match ready {
                Ok(ready) => ready,
                Err(error) => return drop(report.send(error)),
            };
            drop(report);
            runtime.block_on(accept(
                listener,
                super::app(control, token, closing.clone()),
                closing,
            ));
            runtime.shutdown_background();
            let _ = running.send(());
        })?;
        started.recv().map_or(Ok(Admin { address, stop, stopped }), Err)
    }
}

impl Admin {
    /// Returns once the port is free.
    pub async fn stop(self) {
        drop(self.stop);
        let _ = self.stopped.await;
    }
}

async fn accept(listener: TcpListener, app: Router, mut closing: watch::Receiver<()>) {
    let mut connections = JoinSet::new();
    loop {
        tokio::select! {
            _ = closing.changed() => break,
            Some(_) = connections.join_next() => {}
            accepted = listener.accept(), if connections.len() < MAX_CONNECTIONS => match accepted {
                Ok((stream, _)) => drop(connections.spawn(serve(stream, app.clone(), closing.clone()))),
                // Most likely no descriptor is free, so asking again at once would spin.
                Err(error) => {
                    tracing::debug!(%error, "an HTTP connection could not be accepted");
                    sleep(Duration::from_millis(100)).await;
                }
            },
        }
    }
    drop(listener);
    let _ = timeout(STOP_GRACE, async { while connections.join_next().await.is_some() {} }).await;
}

async fn serve(stream: TcpStream, app: Router, mut closing: watch::Receiver<()>) {
    let _ = stream.set_nodelay(true);
    // A client that has stopped reading gives up its place.
    #[cfg(target_os = "linux")]
    let _ = socket2::SockRef::from(&stream).set_tcp_user_timeout(Some(Duration::from_secs(60)));
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(HEAD_TIMEOUT)
        .max_buf_size(MAX_HEAD)
        .serve_connection(TokioIo::new(stream), TowerToHyperService::new(app));
    tokio::pin!(connection);
    tokio::select! {
        _ = connection.as_mut() => return,
        _ = closing.changed() => connection.as_mut().graceful_shutdown(),
    }
    let _ = connection.await;
}
