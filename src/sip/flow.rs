//! Where a message came from, and where one should go.

use std::fmt;
use std::net::{IpAddr, SocketAddr};

use super::Transport;
use super::syntax::Shown;
use super::uri::{Scheme, Uri, parse_ip};

/// RFC 3261 19.1.2.
pub(crate) fn default_port(transport: Transport) -> u16 {
    if transport == Transport::Tls { 5061 } else { 5060 }
}

/// One of our listeners, a transport and a peer.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Flow {
    pub listener: usize,
    pub transport: Transport,
    pub remote: SocketAddr,
    /// Tells apart the TLS connections to one address, which may have proved different names.
    /// Over TCP it is 0, as the peer's address alone names the connection, or an [`InnerEnd`].
    pub serial: u64,
}

/// The roles of one server talk SIP over a connection that no socket carries. These are its ends.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum InnerEnd {
    /// That of the controlling function. Logs and captures show the traffic from here.
    Controlling = 1,
    Other = 2,
}

/// What all flows on one connection have in common.
pub(crate) type ConnectionKey = (Transport, SocketAddr, u64);

impl Flow {
    pub fn new(listener: usize, transport: Transport, remote: SocketAddr) -> Self {
        Self { listener, transport, remote, serial: 0 }
    }

    pub fn is_reliable(&self) -> bool {
        self.transport != Transport::Udp
    }

    pub fn is_tls(&self) -> bool {
        self.transport == Transport::Tls
    }

    pub fn is_inner(&self) -> bool {
        self.transport == Transport::Tcp && self.serial != 0
    }

    pub fn is_inner_end(&self, end: InnerEnd) -> bool {
        self.is_inner() && self.serial == end as u64
    }

    /// The flow on which what is sent on this inner one arrives.
    pub fn other_end(self) -> Self {
        Self { serial: InnerEnd::Controlling as u64 + InnerEnd::Other as u64 - self.serial, ..self }
    }

    pub fn connection(&self) -> ConnectionKey {
        (self.transport, self.remote, self.serial)
    }
}

impl fmt::Display for Flow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let transport = match self.transport {
            _ if self.is_inner() => "inner",
            Transport::Udp => "udp",
            Transport::Tls => "tls",
            _ => "tcp",
        };
        write!(f, "{transport}:{}", self.remote)
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Host {
    Ip(IpAddr),
    Name(String),
}

impl Host {
    pub fn of(text: &str) -> Self {
        parse_ip(text).map_or_else(|| Self::Name(text.to_ascii_lowercase()), Self::Ip)
    }
}

/// The next element on a request's way, as its URI gives it (RFC 3263 4).
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Hop {
    pub host: Host,
    /// A name without one is looked up by SRV.
    pub port: Option<u16>,
    pub transport: Transport,
    /// The URI leaves the transport open, so DNS may choose TCP.
    pub is_transport_open: bool,
    pub dialog: Option<InDialog>,
}

/// What keeps the requests of one dialog on one path.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct InDialog {
    /// How the peer last reached us.
    pub flow: Flow,
    /// `flow` is a connection to this very hop, to be used while it is open.
    pub is_connected: bool,
    /// Stands in for chance in the choice among SRV records.
    pub seed: u64,
}

impl Hop {
    /// The error says in words why nothing can be sent to the URI.
    pub fn to(uri: &str) -> Result<Self, String> {
        Self::on_the_way(uri, false)
    }

    /// On the way to a SIPS resource every hop counts as a SIPS URI (RFC 3261 8.1.2).
    pub fn on_the_way(uri: &str, is_to_sips: bool) -> Result<Self, String> {
        let unreachable = |why: &dyn fmt::Display| format!("cannot send to {}: {why}", Shown(uri));
        let uri = Uri::parse(uri).map_err(|error| unreachable(&error))?;
        if !uri.is_sip() {
            return Err(unreachable(&"it names no host"));
        }
        let named = uri.params.get("transport");
        let names = |name: &str| named.is_some_and(|named| named.eq_ignore_ascii_case(name));
        let transport = match is_to_sips || uri.scheme == Scheme::Sips {
            _ if names("tls") => Transport::Tls,
            true if named.is_none() || names("tcp") => Transport::Tls,
            true => return Err(unreachable(&"a sips: URI needs TLS, which runs on TCP alone")),
            false if named.is_none() || names("udp") => Transport::Udp,
            false if names("tcp") => Transport::Tcp,
            false => return Err(unreachable(&"only UDP, TCP and TLS are supported")),
        };
        Ok(Self {
            host: Host::of(uri.params.get("maddr").unwrap_or(uri.host)),
            port: uri.port,
            transport,
            is_transport_open: named.is_none() && transport == Transport::Udp,
            dialog: None,
        })
    }

    /// Back along a flow by which the peer has reached us, whatever its URI says.
    pub fn over(flow: Flow) -> Self {
        Self {
            host: Host::Ip(flow.remote.ip()),
            port: Some(flow.remote.port()),
            transport: flow.transport,
            is_transport_open: false,
            dialog: Some(InDialog { flow, is_connected: flow.is_reliable(), seed: 0 }),
        }
    }

    pub fn port_or_default(&self) -> u16 {
        self.port.unwrap_or(default_port(self.transport))
    }

    /// `None` for a name.
    pub fn address(&self) -> Option<SocketAddr> {
        match self.host {
            Host::Ip(ip) => Some(SocketAddr::new(ip, self.port_or_default())),
            Host::Name(_) => None,
        }
    }
}

pub(crate) fn is_sips(uri: &str) -> bool {
    uri.get(..5).is_some_and(|scheme| scheme.eq_ignore_ascii_case("sips:"))
}
