//! Our own addresses: which listener faces a peer, and what that peer should call us.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

use ipnet::IpNet;

use super::Transport;
use super::flow::Hop;
use super::text::{Text, display, put};
use super::uri::{Uri, parse_ip};

#[derive(Debug, Clone)]
pub(crate) struct Listener {
    pub bound: SocketAddr,
    /// The host and port by which peers reach it, when that is not `bound`.
    pub advertised: Option<(String, u16)>,
    /// It takes TLS alone. Any other takes UDP and TCP.
    pub is_tls: bool,
}

#[derive(Debug, Clone)]
pub(crate) struct Listeners {
    /// Never empty.
    list: Vec<Listener>,
    /// This machine's addresses, each with its subnet. A wildcard listener has them all.
    interfaces: Vec<IpNet>,
}

/// Us, as one peer sees us. It prints as `host:port`.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Local<'a> {
    name: Option<&'a str>,
    /// Where `name` is set, the address of the listener behind it.
    pub address: SocketAddr,
}

impl Listeners {
    pub fn new(list: Vec<Listener>, interfaces: Vec<IpNet>) -> Self {
        assert!(!list.is_empty(), "a server has at least one listener");
        Self { list, interfaces }
    }

    /// The listener best placed to send to `peer`; `None` if none has its address family.
    pub fn facing(
        &self,
        peer: IpAddr,
        transport: Transport,
        preferred: Option<usize>,
    ) -> Option<usize> {
        let fit = |&(index, ip, is_stand_in): &(usize, IpAddr, bool)| {
            let same_scope = ip.is_unspecified() || ip.is_loopback() == peer.is_loopback();
            let same_subnet =
                self.interfaces.iter().any(|net| net.addr() == ip && net.contains(&peer));
            (!same_scope, is_stand_in, Some(index) != preferred, !same_subnet)
        };
        let same_family =
            self.serving(transport).filter(|(_, ip, _)| ip.is_ipv4() == peer.is_ipv4());
        same_family.min_by_key(fit).map(|(index, ..)| index)
    }

    /// Each listener that can send over `transport`, its address, and whether it only stands in:
    /// any listener can lend its address to a TLS connection of ours.
    fn serving(&self, transport: Transport) -> impl Iterator<Item = (usize, IpAddr, bool)> {
        let is_tls = transport == Transport::Tls;
        let able = self.list.iter().enumerate().filter(move |(_, it)| is_tls || !it.is_tls);
        able.map(move |(index, it)| (index, it.bound.ip(), is_tls != it.is_tls))
    }

    pub fn local(&self, listener: usize, peer: Option<IpAddr>) -> Local<'_> {
        let Listener { bound, advertised, .. } = &self.list[listener];
        let own = || {
            if bound.ip().is_unspecified() { self.interface(bound.ip(), peer) } else { bound.ip() }
        };
        match advertised {
            None => Local { name: None, address: SocketAddr::new(own(), bound.port()) },
            Some((host, port)) => match parse_ip(host) {
                Some(ip) => Local { name: None, address: SocketAddr::new(ip, *port) },
                None => Local { name: Some(host), address: SocketAddr::new(own(), *port) },
            },
        }
    }

    /// Us, as seen by a peer that has sent nothing yet. A peer known only by name gets the first
    /// listener that is not on loopback.
    pub fn local_for(&self, peer: Option<IpAddr>, transport: Transport) -> Local<'_> {
        self.local(self.listener_for(peer, transport), peer)
    }

    pub fn listener_for(&self, peer: Option<IpAddr>, transport: Transport) -> usize {
        let listener = match peer {
            Some(peer) => self.facing(peer, transport, None),
            None => self
                .serving(transport)
                .min_by_key(|&(_, ip, is_stand_in)| (ip.is_loopback(), is_stand_in))
                .map(|(index, ..)| index),
        };
        listener.unwrap_or(0)
    }

    /// The interface on the peer's subnet, or else the first that leads off this machine.
    fn interface(&self, wildcard: IpAddr, peer: Option<IpAddr>) -> IpAddr {
        let mut nets =
            self.interfaces.iter().filter(|net| net.addr().is_ipv4() == wildcard.is_ipv4());
        let is_link_local = |ip| matches!(ip, IpAddr::V6(ip) if ip.is_unicast_link_local());
        let near = nets.clone().find(|net| peer.is_some_and(|peer| net.contains(&peer)));
        let net = near
            .or_else(|| nets.find(|net| !net.addr().is_loopback() && !is_link_local(net.addr())));
        net.map(IpNet::addr).unwrap_or(match wildcard {
            IpAddr::V4(_) => Ipv4Addr::LOCALHOST.into(),
            IpAddr::V6(_) => Ipv6Addr::LOCALHOST.into(),
        })
    }

    /// Whether the URI's host and port are those of a listener.
    pub fn are_named_by(&self, uri: &Uri<'_>) -> bool {
        let ip = parse_ip(uri.host);
        let is_localhost = uri.host.eq_ignore_ascii_case("localhost");
        let on_this_machine =
            |ip: IpAddr| ip.is_loopback() || self.interfaces.iter().any(|net| net.addr() == ip);
        let Some(port) = uri.port.or_else(|| Some(Hop::to(uri.as_str()).ok()?.port_or_default()))
        else {
            return false;
        };
        self.list.iter().any(|Listener { bound, advertised, .. }| {
            let is_bound = match (ip, bound.ip().is_unspecified()) {
                (Some(ip), true) => on_this_machine(ip),
                (Some(ip), false) => ip == bound.ip(),
                (None, wildcard) => is_localhost && (wildcard || bound.ip().is_loopback()),
            };
            let is_advertised = advertised.as_ref().is_some_and(|(host, advertised_port)| {
                let same =
                    uri.host.eq_ignore_ascii_case(host) || (ip.is_some() && ip == parse_ip(host));
                same && port == *advertised_port
            });
            is_advertised || (is_bound && port == bound.port())
        })
    }
}

impl fmt::Display for Local<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        display(self, f)
    }
}

impl Text for Local<'_> {
    fn append_to(&self, out: &mut String) {
        match self.name {
            Some(name) => put!(out, name, ":", self.address.port()),
            None => put!(out, self.address),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn listeners(bound: &[&str]) -> Listeners {
        let list = bound.iter().map(|text| Listener {
            bound: text.parse().unwrap(),
            advertised: None,
            is_tls: text.ends_with(":5061"),
        });
        let interfaces = ["127.0.0.1/8", "192.0.2.1/24", "198.51.100.1/24", "::1/128"];
        Listeners::new(list.collect(), interfaces.map(|net| net.parse().unwrap()).into())
    }

    fn seen_by(listeners: &Listeners, peer: &str) -> String {
        listeners.local_for(peer.parse().ok(), Transport::Udp).to_string()
    }

    #[test]
    fn a_wildcard_listener_shows_each_peer_the_interface_that_faces_it() {
        let wildcard = listeners(&["0.0.0.0:5060"]);
        assert_eq!(seen_by(&wildcard, "127.0.0.9"), "127.0.0.1:5060");
        assert_eq!(seen_by(&wildcard, "198.51.100.7"), "198.51.100.1:5060");
        assert_eq!(seen_by(&wildcard, "203.0.113.7"), "192.0.2.1:5060");
        assert!(wildcard.are_named_by(&Uri::parse("sip:x@198.51.100.1").unwrap()));
        assert!(!wildcard.are_named_by(&Uri::parse("sip:x@198.51.100.2").unwrap()));
        assert!(!wildcard.are_named_by(&Uri::parse("sip:x@198.51.100.1:5061").unwrap()));
    }

    #[test]
    fn a_peer_is_served_by_a_listener_that_can_reach_it() {
        let several = listeners(&["127.0.0.1:1", "[::1]:2", "192.0.2.1:3", "198.51.100.1:4"]);
        assert_eq!(seen_by(&several, "::1"), "[::1]:2");
        assert_eq!(seen_by(&several, "198.51.100.7"), "198.51.100.1:4");
        assert_eq!(seen_by(&several, "203.0.113.7"), "192.0.2.1:3");
        assert_eq!(seen_by(&several, "a name"), "192.0.2.1:3");
        assert_eq!(
            listeners(&["127.0.0.1:1"]).facing("::1".parse().unwrap(), Transport::Udp, None),
            None
        );
    }

    #[test]
    fn a_tls_listener_serves_tls_alone_and_another_stands_in_where_there_is_none() {
        let mixed = listeners(&["127.0.0.1:5060", "[::1]:5060", "127.0.0.1:5061"]);
        let facing =
            |peer: &str, transport| mixed.facing(peer.parse().unwrap(), transport, Some(2));
        assert_eq!(facing("127.0.0.9", Transport::Tls), Some(2));
        assert_eq!(facing("127.0.0.9", Transport::Tcp), Some(0));
        assert_eq!(facing("::1", Transport::Tls), Some(1));
        assert!(mixed.are_named_by(&Uri::parse("sips:x@127.0.0.1").unwrap()));
        assert!(!mixed.are_named_by(&Uri::parse("sips:x@[::1]").unwrap()));
    }
}
