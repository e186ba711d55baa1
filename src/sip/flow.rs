//! Where a message came from, and where one should go.

use std::fmt;
use std::net::{IpAddr, SocketAddr};

use super::Transport;
use super::syntax::Shown;
use super::uri::{Scheme, Uri, parse_ip};

pub(crate) const DEFAULT_PORT: u16 = 5060;

/// One of our listeners, a transport and a peer. Over TCP the peer's address names the connection.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Flow {
    pub listener: usize,
    pub transport: Transport,
    pub remote: SocketAddr,
}

impl Flow {
    pub fn is_reliable(&self) -> bool {
        self.transport != Transport::Udp
    }
}

impl fmt::Display for Flow {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", if self.is_reliable() { "tcp" } else { "udp" }, self.remote)
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Host {
    Ip(IpAddr),
    Name(String),
}

/// The next element on a request's way (RFC 3263 4, without NAPTR and SRV).
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Hop {
    pub host: Host,
    pub port: u16,
    pub transport: Transport,
    /// The listener that the peer already knows us by.
    pub listener: Option<usize>,
    /// A connection to this very hop, to be used while it is open.
    pub connection: Option<Flow>,
}

impl Hop {
    /// The error says in words why nothing can be sent to the URI.
    pub fn to(uri: &str) -> Result<Self, String> {
        let unreachable = |why: &dyn fmt::Display| format!("cannot send to {}: {why}", Shown(uri));
        let uri = Uri::parse(uri).map_err(|error| unreachable(&error))?;
        let transport = match (uri.scheme, uri.params.get("transport").unwrap_or("udp")) {
            (Scheme::Sip, name) if name.eq_ignore_ascii_case("udp") => Transport::Udp,
            (Scheme::Sip, name) if name.eq_ignore_ascii_case("tcp") => Transport::Tcp,
            (Scheme::Sip | Scheme::Sips, _) => {
                return Err(unreachable(&"only UDP and TCP are supported"));
            }
            (Scheme::Tel | Scheme::Other, _) => return Err(unreachable(&"it names no host")),
        };
        let host = uri.params.get("maddr").unwrap_or(uri.host);
        let host = parse_ip(host).map_or_else(|| Host::Name(host.to_ascii_lowercase()), Host::Ip);
        let port = uri.port.unwrap_or(DEFAULT_PORT);
        Ok(Self { host, port, transport, listener: None, connection: None })
    }

    pub fn ip(&self) -> Option<IpAddr> {
        match self.host {
            Host::Ip(ip) => Some(ip),
            Host::Name(_) => None,
        }
    }
}
