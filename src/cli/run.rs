//! `mcpttd run`

use std::path::PathBuf;

use tokio::signal::unix::{SignalKind, signal};

use super::logging::{self, LogFormat};
use super::{Outcome, print};
use crate::config::Config;
use crate::server::Server;

/// Descriptors needed besides those of TCP connections.
const SPARE_DESCRIPTORS: u64 = 256;

pub(super) fn run(paths: &[PathBuf], log_format: LogFormat) -> Outcome {
    let config = Config::load(paths)?;
    let _log = logging::start(log_format)?;
    // One thread: handing a message to another would cost more than handling it does.
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(serve(config))
}

async fn serve(config: Config) -> Outcome {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let mut hang_up = signal(SignalKind::hangup())?;
    for warning in config.warnings() {
        tracing::warn!("{warning}");
    }
    raise_descriptor_limit(config.limits.connections);
    let (psi, groups) = (config.controlling.psi.clone(), config.directory.groups().len());
    let mut server = Server::start(config).await?;
    let addresses: Vec<_> = server.sip_addresses().iter().map(ToString::to_string).collect();
    print(&format!("mcpttd ready sip={} psi={psi} groups={groups}\n", addresses.join(",")))?;
    loop {
        tokio::select! {
            _ = terminate.recv() => break,
            _ = interrupt.recv() => break,
            _ = hang_up.recv() => tracing::warn!("SIGHUP is ignored: this version reads its configuration only at start"),
            () = server.failed() => return Err("the server has stopped after an internal error".into()),
        }
    }
    tracing::info!("shutting down");
    server.shutdown().await;
    Ok(())
}

/// The limit of connections holds for each direction, but few labs come near it in both.
fn raise_descriptor_limit(connections: usize) {
    let wanted = (connections as u64).saturating_mul(2).saturating_add(SPARE_DESCRIPTORS);
    match rlimit::increase_nofile_limit(wanted) {
        Ok(granted) if granted >= wanted.div_ceil(2) => {}
        Ok(granted) => tracing::warn!(
            "limits.connections may need {wanted} file descriptors, and the system allows {granted}"
        ),
        Err(error) => {
            tracing::warn!("cannot raise the limit of file descriptors to {wanted}: {error}")
        }
    }
}
