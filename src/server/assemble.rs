//! From a configuration to a router.

use std::net::SocketAddr;
use std::sync::mpsc::SyncSender;
use std::sync::{Arc, LazyLock};
use std::time::{Duration, Instant, SystemTime};

use ipnet::IpNet;
use rand::rngs::StdRng;

use super::observer::Observer;
use super::router::Router;
use crate::config::Config;
use crate::config::settings::ResourcePriority;
use crate::floor::FloorControl;
use crate::floor::bridge::{Anchor, Tidings};
use crate::floor::signalling_only::SignallingOnly;
use crate::mcptt::{self, conference, info, presence, resource_list};
use crate::media;
use crate::observe::{Journal, Metrics, Packet};
use crate::participating;
use crate::role::{self, Context, Quota};
use crate::sip::body::{MULTIPART, SDP};
use crate::sip::link::Tag;
use crate::sip::listener::{Listener, Listeners};
use crate::sip::screen::Capabilities;
use crate::sip::uri::parse_ip;
use crate::sip::{self, Method};
use crate::xcap::Cache;

static CAPABILITIES: Capabilities = Capabilities {
    methods: &[
        Method::Invite,
        Method::Ack,
        Method::Bye,
        Method::Cancel,
        Method::Options,
        Method::PRack,
        Method::Update,
        Method::Info,
        Method::Message,
        Method::Subscribe,
        Method::Notify,
        Method::Publish,
    ],
    extensions: &[
        "100rel",
        "timer",
        "tdialog",
        "norefersub",
        "explicitsub",
        "nosub",
        "resource-priority",
        "recipient-list-invite",
        "answermode",
    ],
    events: &[conference::EVENT, presence::EVENT],
    media_types: &[
        SDP,
        MULTIPART,
        info::MEDIA_TYPE,
        resource_list::MEDIA_TYPE,
        mcptt::LOCATION,
        mcptt::regroup::MEDIA_TYPE,
        crate::floor::talk::MEDIA_TYPE,
        conference::MEDIA_TYPE,
        presence::MEDIA_TYPE,
        presence::FILTER_MEDIA_TYPE,
    ],
    aliases: info::OLD_MEDIA_TYPES,
};

/// What the server can do, with a participating function or without.
pub(super) fn capabilities(serves_users: bool) -> &'static Capabilities {
    static ALL: LazyLock<Capabilities> = LazyLock::new(|| {
        let (base, more) = (&CAPABILITIES, &participating::CAPABILITIES);
        Capabilities {
            methods: [base.methods, more.methods].concat().leak(),
            extensions: [base.extensions, more.extensions].concat().leak(),
            events: [base.events, more.events].concat().leak(),
            media_types: [base.media_types, more.media_types].concat().leak(),
            aliases: [base.aliases, more.aliases].concat().leak(),
        }
    });
    if serves_users { &ALL } else { &CAPABILITIES }
}

/// All that a router takes from the world outside, so that a test can make it up.
pub(super) struct Surroundings {
    /// One for each of `sip.listen`, and then of `tls.listen`.
    pub bound: Vec<SocketAddr>,
    pub interfaces: Vec<IpNet>,
    pub plane: Arc<dyn FloorControl>,
    pub anchor: Arc<dyn Anchor>,
    pub floor_events: Arc<dyn Fn(Tag, Tidings) -> bool + Send + Sync>,
    pub epoch: (Instant, SystemTime),
    pub rng: StdRng,
    pub metrics: Metrics,
    pub capture: Option<SyncSender<Packet>>,
}

pub(super) fn signalling_only(config: &Config) -> Arc<SignallingOnly> {
    Arc::new(SignallingOnly::new(config.media.address, config.media.ports.clone()))
}

/// `bound` is where SIP listens.
pub(super) fn relay_settings(
    config: &Config,
    bound: &[SocketAddr],
    interfaces: &[IpNet],
) -> media::Settings {
    let Config { media, sip, tls, .. } = config;
    let advertised = sip.advertise.iter().chain(tls.iter().flat_map(|tls| &tls.advertise));
    media::Settings {
        address: media.address,
        ports: media.ports.clone(),
        dscp: media.dscp,
        latch: media.latch,
        buffer: Some(media.buffer).filter(|buffer| !buffer.is_zero()),
        floor: config.floor.arbiter,
        hang_time: config.floor.t4.finite(),
        sip: bound.to_vec(),
        advertised: media
            .address
            .into_iter()
            .chain(advertised.filter_map(|name| parse_ip(&name.host)))
            .collect(),
        interfaces: interfaces.iter().map(IpNet::addr).collect(),
    }
}

pub(super) fn router(config: &Config, surroundings: Surroundings) -> Router {
    let Surroundings {
        bound,
        interfaces,
        plane,
        anchor,
        floor_events,
        epoch,
        rng,
        metrics,
        capture,
    } = surroundings;
    let cx = Context {
        settings: controlling_settings(config),
        participating: config.participating.as_ref().and_then(|it| it.psi.clone()),
        sip: Arc::new(sip_settings(config, &bound, interfaces)),
        iwf: config.iwf.as_ref().and_then(|iwf| iwf.psi.clone()),
        directory: config.directory.clone(),
        plane,
        anchor,
        floor_events,
        calls: Quota::new(config.limits.calls),
        epoch,
    };
    let journal = config.http.as_ref().map(|http| Journal::new(http.history_mb << 20, metrics));
    let router = Router::new(
        Arc::new(cx),
        config.sip.trusted.clone(),
        rng,
        Observer::new(journal, capture),
        config.state.is_some(),
        config.gms.as_ref().map(Cache::new),
    );
    router.serving_users(config.participating.clone(), config.media.latch)
}

fn sip_settings(
    Config { sip, tls, limits, participating, .. }: &Config,
    bound: &[SocketAddr],
    interfaces: Vec<IpNet>,
) -> sip::Settings {
    let listeners = bound.iter().enumerate().map(|(index, &bound)| {
        let among_tls = index.checked_sub(sip.listen.len());
        let name = match among_tls {
            Some(index) => tls.as_ref().and_then(|tls| tls.advertise.get(index)),
            None => sip.advertise.get(index),
        };
        let advertised = name.map(|name| (name.host.clone(), name.port.unwrap_or(bound.port())));
        Listener { bound, advertised, is_tls: among_tls.is_some() }
    });
    let seconds = |duration: Duration| u32::try_from(duration.as_secs()).unwrap_or(u32::MAX);
    sip::Settings {
        listeners: Listeners::new(listeners.collect(), interfaces),
        domain: sip.domain.clone(),
        allow: capabilities(participating.is_some()).allow(),
        t1: sip.t1,
        strict: sip.strict,
        next_hop: sip.next_hop.as_ref().map(|hop| hop.uri().without_headers().to_owned()),
        max_udp_request: sip.max_udp_request,
        max_transactions: limits.transactions,
        session_expires: seconds(sip.session_expires),
        min_session_expires: seconds(sip.min_session_expires),
    }
}

fn controlling_settings(Config { controlling, .. }: &Config) -> role::Settings {
    let ResourcePriority { emergency, imminent_peril, normal } =
        controlling.resource_priority.clone();
    role::Settings {
        psi: controlling.psi.clone(),
        non_controlling_psi: controlling.non_controlling_psi.clone(),
        invite_timeout: controlling.invite_timeout,
        partner_timeout: controlling.partner_timeout,
        peers: controlling.peers.clone(),
        emergency_time_limit: controlling.emergency_time_limit.finite(),
        private_max_duration: controlling.private_max_duration.finite(),
        notify_hold: controlling.notify_hold,
        resource_priority: [normal, imminent_peril, emergency],
    }
}
