//! The validated settings, one struct per section.

use std::net::{IpAddr, SocketAddr};
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::time::Duration;

use ipnet::IpNet;

pub(crate) use crate::directory::Secret;
use crate::directory::TimeLimit;
use crate::floor::arbiter;
use crate::mcptt::identity::Identity;
use crate::transport::ClientCertificates;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Sip {
    /// Each is bound for UDP and TCP. Port 0 takes a free port.
    pub listen: Vec<SocketAddr>,
    /// Empty, or one entry for each of `listen`.
    pub advertise: Vec<Advertised>,
    pub domain: String,
    pub trusted: Vec<IpNet>,
    pub t1: Duration,
    pub strict: bool,
    pub next_hop: Option<Identity>,
    /// Empty for the system's.
    pub name_servers: Vec<SocketAddr>,
    /// A longer request tries TCP first (RFC 3261 18.1.1).
    pub max_udp_request: usize,
    pub session_expires: Duration,
    pub min_session_expires: Duration,
}

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Tls {
    /// Empty if we only open connections.
    pub listen: Vec<SocketAddr>,
    /// Empty, or one entry for each of `listen`.
    pub advertise: Vec<Advertised>,
    /// Both or neither, and both if we listen.
    pub certificate: Option<PathBuf>,
    pub key: Option<PathBuf>,
    /// `None` trusts the system's roots.
    pub ca: Option<PathBuf>,
    pub client_certificates: ClientCertificates,
}

/// What Via and Contact say in place of a listener's own address.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Advertised {
    /// A name or an address; IPv6 in brackets.
    pub host: String,
    /// `None` keeps the listener's port.
    pub port: Option<u16>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Controlling {
    pub psi: Identity,
    pub non_controlling_psi: Identity,
    pub invite_timeout: Duration,
    /// How long another system may be silent.
    pub partner_timeout: Duration,
    /// `None` lets every trusted source speak for any user.
    pub peers: Option<Vec<Identity>>,
    /// TNG2.
    pub emergency_time_limit: TimeLimit,
    pub resource_priority: ResourcePriority,
    pub private_max_duration: TimeLimit,
    /// How long a roster NOTIFY may wait for the talker to finish. Zero sends it at once.
    pub notify_hold: Duration,
    /// Whether the members in a group document are affiliated from the start.
    pub document_members_affiliated: bool,
}

/// Three different `namespace.priority` values (RFC 4412), in lower case.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct ResourcePriority {
    pub emergency: String,
    pub imminent_peril: String,
    pub normal: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Plane {
    Relay,
    None,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Media {
    pub plane: Plane,
    /// `None` takes the address that SIP advertises to each peer.
    pub address: Option<IpAddr>,
    pub ports: RangeInclusive<u16>,
    pub dscp: u8,
    /// Follow a participant whose first packet comes from another address than its SDP gave.
    pub latch: bool,
    /// How much speech is kept for members who have yet to answer. Zero keeps none.
    pub buffer: Duration,
}

/// The timers and counters of TS 24.380 11, and the policy on who talks.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Floor {
    pub arbiter: arbiter::Settings,
    /// For private calls, and groups without a hang time of their own.
    pub t4: TimeLimit,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Limits {
    pub calls: usize,
    pub transactions: usize,
    pub connections: usize,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Http {
    /// On loopback, unless there is a token.
    pub listen: SocketAddr,
    pub token: Option<Secret>,
    /// How much memory recent calls and their messages may take, in MiB.
    pub history_mb: usize,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct State {
    pub dir: PathBuf,
}

/// The group management server.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Gms {
    /// An `http:` or `https:` URL, without a slash at its end.
    pub xcap_root: String,
    pub token: Option<Secret>,
    /// For one fetch, and for one request's wait.
    pub timeout: Duration,
    /// How long a document is believed without asking again.
    pub cache_time: Duration,
}

/// The interworking function.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Iwf {
    /// `None` only until the domain is known.
    pub psi: Option<Identity>,
}
