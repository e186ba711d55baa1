//! The running server: the router, its actors, and the task that feeds them from the sockets.

mod actors;
mod assemble;
mod control;
mod deviations;
mod driver;
mod groups;
mod observer;
mod router;
mod saving;
#[cfg(test)]
pub(crate) mod sim;
#[cfg(any(test, feature = "internals"))]
pub(crate) mod world;

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::mpsc::SyncSender;
use std::time::{Instant, SystemTime};

use tokio::sync::{Mutex, mpsc, oneshot, watch};
use tokio::task::JoinHandle;

use self::assemble::Surroundings;
pub(crate) use self::control::{CallState, Control};
use self::driver::{Driver, Inputs};
pub(crate) use self::groups::Source;
pub(crate) use self::router::{Activity, GroupState, OrderError, RadioState};
use crate::config::Config;
use crate::config::settings::Plane;
use crate::floor::FloorControl;
use crate::floor::bridge::Anchor;
use crate::media::{Relay, Tap};
use crate::observe::{Metrics, Packet};
use crate::store::Store;
use crate::transport::{self, Credentials, Sockets};
use crate::xcap;

/// How many events, and how many floor control packets, the media plane may have waiting for the router.
const FROM_MEDIA: usize = 16 * 1024;
/// How many orders may wait. Further ones wait to be queued.
const JOBS: usize = 64;

/// What a server is given besides its configuration.
#[derive(Default)]
pub(crate) struct Extras {
    /// In place of the one in `[media]`.
    pub plane: Option<Arc<dyn FloorControl>>,
    /// Takes all signalling.
    pub capture: Option<SyncSender<Packet>>,
}

pub(crate) struct Running {
    pub sip_addresses: Vec<SocketAddr>,
    pub tls_addresses: Vec<SocketAddr>,
    pub control: Control,
    /// Dropping it begins an orderly stop.
    pub stop: oneshot::Sender<()>,
    pub task: JoinHandle<()>,
}

/// Reads the files that `[tls]` names. The error names the setting at fault.
pub(crate) fn credentials(config: &Config) -> Result<Credentials, String> {
    let Some(tls) = &config.tls else { return Ok(Credentials::default()) };
    let own = tls.certificate.as_deref().zip(tls.key.as_deref());
    Credentials::load(own, tls.ca.as_deref(), tls.client_certificates)
        .map_err(|(key, why)| config.tls_error(key, &why))
}

fn open_sockets(config: &Config) -> Result<Sockets, String> {
    let settings = transport::Settings {
        max_connections: config.limits.connections,
        patience: 64 * config.sip.t1,
        credentials: credentials(config)?,
        name_servers: config.sip.name_servers.clone(),
    };
    let plain = config.sip.listen.iter().enumerate().map(|(index, &address)| {
        transport::bind(address)
            .map_err(|error| format!("{}: sip.listen: {error}", config.listen_origin(index)))
    });
    let tls = config.tls.iter().flat_map(|tls| &tls.listen).map(|&address| {
        transport::bind_tls(address).map_err(|error| config.tls_error("tls.listen", &error))
    });
    Ok(Sockets::new(plain.chain(tls).collect::<Result<_, _>>()?, settings))
}

/// Binds every socket, opens the state and starts serving. The error names the setting at fault.
#[expect(
    clippy::disallowed_methods,
    reason = "here the real clocks and the real generator come in"
)]
pub(crate) fn launch(
    config: &Config,
    Extras { plane, capture }: Extras,
) -> Result<Running, String> {
    let sockets = open_sockets(config)?;
    let affiliated = config.controlling.document_members_affiliated;
    let gms = config.gms.as_ref().map(|gms| xcap::Client::new(gms, affiliated)).transpose()?;
    let (store, stored) =
        config.state.as_ref().map(|state| Store::open(&state.dir)).transpose()?.unzip();
    let (mut sip_addresses, interfaces, metrics) =
        (sockets.addresses(), transport::interfaces(), Metrics::default());

    let ((event_sender, floor_events), (packet_sender, floor_packets)) =
        (mpsc::channel(FROM_MEDIA), mpsc::channel(FROM_MEDIA));
    let tap = (config.http.is_some() || capture.is_some()).then(|| Tap {
        packets: packet_sender,
        grant_seconds: metrics.floor_grant_seconds.clone(),
    });
    let (configured, anchor, media): (Arc<dyn FloorControl>, Arc<dyn Anchor>, _) = match config
        .media
        .plane
    {
        Plane::None => (assemble::signalling_only(config), assemble::signalling_only(config), None),
        Plane::Relay => {
            let settings = assemble::relay_settings(config, &sip_addresses, &interfaces);
            let relay = Relay::start(settings, tap, rand::make_rng());
            let relay = relay.map_err(|error| format!("cannot start the media relay: {error}"))?;
            let (monitor, relay) = (relay.monitor(), Arc::new(relay));
            (relay.clone(), relay, Some(monitor))
        }
    };
    let surroundings = Surroundings {
        bound: sip_addresses.clone(),
        interfaces,
        plane: plane.unwrap_or(configured),
        anchor,
        floor_events: Arc::new(move |call, event| event_sender.try_send((call, event)).is_ok()),
        epoch: (Instant::now(), SystemTime::now()),
        rng: rand::make_rng(),
        metrics: metrics.clone(),
        capture,
    };
    let tls_addresses = sip_addresses.split_off(config.sip.listen.len());
    let mut router = assemble::router(config, surroundings);
    router
        .restore(Instant::now(), stored.unwrap_or_default())
        .map_err(|why| format!("state.dir: {why}"))?;

    let ((job_sender, jobs), (written_sender, written), (stop, stopped)) =
        (mpsc::channel(JOBS), watch::channel((0, None)), oneshot::channel());
    let config = Arc::new(Mutex::new(config.clone()));
    let control =
        Control { jobs: job_sender, written, events: router.events(), metrics, media, config };
    let driver = Driver::new(
        router,
        sockets,
        store,
        gms,
        written_sender,
        Inputs { floor_events, floor_packets, jobs, stop: stopped },
    );
    Ok(Running { sip_addresses, tls_addresses, control, stop, task: tokio::spawn(driver.run()) })
}
