//! `mcpttd run`

use std::path::{Path, PathBuf};
use std::time::Duration;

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
/// How long after the signal to stop a disk that is slow may still hold up the exit.
const CAPTURE_GRACE: Duration = Duration::from_millis(4400);

pub(super) fn run(paths: &[PathBuf], pcap: Option<&Path>, log_format: LogFormat) -> Outcome {
    let config = Config::load(paths)?;
    let (capture, packets) = pcap.map(Capture::open).transpose()?.unzip();
    let extras = Extras { capture: packets, ..Extras::default() };
    let _log = logging::start(log_format)?;
    // One thread: handing a message to another would cost more than handling it does.
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    runtime.block_on(serve(config, extras, capture))
}

async fn serve(config: Config, extras: Extras, capture: Option<Capture>) -> Outcome {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut hang_up = signal(SignalKind::hangup())?;
    for warning in config.warnings() {
        tracing::warn!("{warning}");
    }
    raise_descriptor_limit(&config);
    let (psi, groups) = (config.controlling.psi.clone(), config.directory.groups().len());
    let mut server = Server::launch(&config, extras)?;
    drop(config);
    let captured = capture.map(Capture::start).transpose()?;
    let http = server.http_address().map(|address| format!(" http={address}")).unwrap_or_default();
    let addresses: Vec<_> = server.sip_addresses().iter().map(ToString::to_string).collect();
    print(&format!("mcpttd ready sip={} psi={psi} groups={groups}{http}\n", addresses.join(",")))?;
    loop {
        tokio::select! {
            _ = terminate.recv() => break,
            _ = interrupt.recv() => break,
            _ = hang_up.recv() => {
                // It logs its own outcome.
                let control = server.control();
                tokio::spawn(async move { control.reload().await });
            }
            () = server.failed() => return Err("the server has stopped after an internal error".into()),
        }
    }
    tracing::info!("shutting down");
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
