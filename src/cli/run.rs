//! `mcpttd run`

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::time::Duration;

use sd_notify::NotifyState;
use tokio::signal::unix::{SignalKind, signal};

use super::capture::Capture;
use super::logging::{self, LogFormat};
use super::{Outcome, print};
use crate::config::Config;
use crate::config::settings::Plane;
use crate::daemon::Server;
use crate::floor::speech_ports;
use crate::server::Extras;

/// Descriptors needed besides those of TCP connections and media ports.
const SPARE_DESCRIPTORS: u64 = 512;
const SIGXFSZ: i32 = 25;
/// How long after the signal to stop a disk that is slow may still hold up the exit.
const CAPTURE_GRACE: Duration = Duration::from_millis(4400);

pub(super) fn run(paths: &[PathBuf], pcap: Option<&Path>, log_format: LogFormat) -> Outcome {
    let config = Config::load(paths)?;
    let (capture, packets) = pcap.map(Capture::open).transpose()?.unzip();
    let extras = Extras { capture: packets, ..Extras::default() };
    let _log = logging::start(log_format)?;
    crate::store::hush_expected_panics();
    // One thread: handing a message to another would cost more than handling it does.
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let outcome = runtime.block_on(serve(config, extras, capture));
    // A name look-up or a disk that hangs must not keep the process.
    runtime.shutdown_background();
    outcome
}

async fn serve(config: Config, extras: Extras, capture: Option<Capture>) -> Outcome {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut hang_up = signal(SignalKind::hangup())?;
    // Caught, it leaves a write past the limit on file sizes to fail as on a full disk.
    let _file_too_large = signal(SignalKind::from_raw(SIGXFSZ))?;
    for warning in config.warnings() {
        tracing::warn!("{warning}");
    }
    raise_descriptor_limit(&config);
    let (psi, groups) = (config.controlling.psi.clone(), config.directory.groups().len());
    let mut server = Server::launch(&config, extras)?;
    drop(config);
    let captured = capture.map(Capture::start).transpose()?;
    let http = field("http", server.http_address().as_slice());
    let (sip, tls) = (field("sip", server.sip_addresses()), field("tls", server.tls_addresses()));
    print(&format!("mcpttd ready{sip}{tls} psi={psi} groups={groups}{http}\n"))?;
    notify([NotifyState::Ready]);
    loop {
        tokio::select! {
            _ = terminate.recv() => break,
            _ = interrupt.recv() => break,
            _ = hang_up.recv() => {
                // It logs its own outcome.
                let control = server.control();
                notify([NotifyState::Reloading].into_iter().chain(NotifyState::monotonic_usec_now()));
                tokio::spawn(async move {
                    let _ = control.reload().await;
                    notify([NotifyState::Ready]);
                });
            }
            () = server.failed() => return Err("the server has stopped after an internal error".into()),
        }
    }
    tracing::info!("shutting down");
    notify([NotifyState::Stopping]);
    let grace = tokio::time::sleep(CAPTURE_GRACE);
    server.shutdown().await;
    if let Some(captured) = captured {
        tokio::select! {
            biased;
            _ = captured => {}
            () = grace => tracing::error!("the capture lacks its end, because its file is written too slowly"),
        }
    }
    Ok(())
}

/// A part of the ready line. It is empty if there is no address.
fn field(name: &str, addresses: &[SocketAddr]) -> String {
    let list: Vec<_> = addresses.iter().map(ToString::to_string).collect();
    if list.is_empty() { String::new() } else { format!(" {name}={}", list.join(",")) }
}

/// Tells the service manager, if one has set `NOTIFY_SOCKET`.
fn notify<'a>(states: impl IntoIterator<Item = NotifyState<'a>>) {
    if let Err(error) = sd_notify::notify(&Vec::from_iter(states)) {
        tracing::warn!(%error, "cannot notify the service manager");
    }
}

/// The limit of connections holds for each direction, but few labs come near it in both.
fn raise_descriptor_limit(config: &Config) {
    let connections = config.limits.connections as u64;
    let ports = if config.media.plane == Plane::Relay {
        3 * speech_ports(&config.media.ports).len() as u64
    } else {
        0
    };
    let needed = connections + ports + SPARE_DESCRIPTORS;
    match rlimit::increase_nofile_limit(needed + connections) {
        Ok(granted) if granted >= needed => {}
        Ok(granted) => tracing::warn!(
            "media.ports and limits.connections may need {needed} file descriptors, and the system allows {granted}; raise the hard limit (ulimit -n)"
        ),
        Err(error) => {
            tracing::warn!("cannot raise the limit of file descriptors to {needed}: {error}")
        }
    }
}
