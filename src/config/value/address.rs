//! Addresses, networks, hosts and ports.

use std::collections::HashSet;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::ops::RangeInclusive;

use ipnet::IpNet;

use super::squeezed;
use crate::config::error::Result;
use crate::config::input::Node;
use crate::config::settings::Advertised;
use crate::sip::syntax::number;
use crate::sip::uri::{parse_host_port, parse_ip};

pub(in crate::config) const SIP_PORT: u16 = 5060;
const DNS_PORT: u16 = 53;

/// Different addresses to bind.
pub(in crate::config) fn listeners(node: &Node, usual_port: u16) -> Result<Vec<SocketAddr>> {
    let mut seen = HashSet::new();
    node.list(|item| match listener_with(item, usual_port)? {
        address if seen.insert(address) => Ok(address),
        address => Err(item.place.error(format!("{address} is listed twice; keep one"))),
    })
}

pub(in crate::config) fn name_server(node: &Node) -> Result<SocketAddr> {
    const WHAT: &str = r#"the IP address of a name server, such as "192.0.2.53" or "[::1]:5353""#;
    let address = listener_with(node, DNS_PORT).ok();
    address.filter(|it| is_unicast(it.ip()) && it.port() != 0).ok_or_else(|| node.expected(WHAT))
}

/// An address to bind, which takes `usual_port` if it names none.
pub(in crate::config) fn listener_with(node: &Node, usual_port: u16) -> Result<SocketAddr> {
    const WHAT: &str = r#"a local IP address and a port, such as "127.0.0.1:5060" or "[::1]:5060""#;
    let address = parsed(node, WHAT, |text| match (ip(text), text.strip_prefix("localhost:")) {
        (Some(ip), _) => Some(SocketAddr::new(ip, usual_port)),
        (None, Some(port)) => Some(SocketAddr::new(Ipv4Addr::LOCALHOST.into(), number(port)?)),
        (None, None) => text.parse().ok(),
    })?;
    match address.ip().is_unspecified() || is_unicast(address.ip()) {
        true => Ok(address),
        false => Err(node.expected(WHAT)),
    }
}

pub(in crate::config) fn unicast(node: &Node) -> Result<IpAddr> {
    const WHAT: &str = r#"a unicast IP address that peers can reach, such as "192.0.2.1""#;
    parsed(node, WHAT, |text| ip(text).filter(|&ip| is_unicast(ip)))
}

pub(in crate::config) fn network(node: &Node) -> Result<IpNet> {
    const WHAT: &str = r#"an IP address or a network, such as "192.0.2.1" or "10.0.0.0/8""#;
    let network = parsed(node, WHAT, |text| match text.split_once('/') {
        Some((address, prefix)) => IpNet::new(ip(address)?, number(prefix)?).ok(),
        None => ip(text).map(IpNet::from),
    })?;
    let (whole, one) = (network.trunc(), network.addr());
    match network == whole {
        true => Ok(network),
        false => Err(node.refuse(format!(
            "is ambiguous; write \"{whole}\" for the network or \"{one}\" for the one address"
        ))),
    }
}

pub(in crate::config) fn domain(node: &Node) -> Result<String> {
    parsed(node, r#"a host name without a port, such as "example.org""#, |text| {
        host_port(text).and_then(|(host, port)| port.is_none().then_some(host))
    })
}

pub(in crate::config) fn advertised(node: &Node) -> Result<Advertised> {
    const WHAT: &str =
        r#"a host that peers can reach, such as "mc.example.org" or "192.0.2.1:5060""#;
    parsed(node, WHAT, |text| host_port(text).map(|(host, port)| Advertised { host, port }))
}

/// Any four ports in a row hold an even one for RTP, the next for RTCP and one for floor control.
pub(in crate::config) fn ports(node: &Node) -> Result<RangeInclusive<u16>> {
    const WHAT: &str = r#"a range of at least 4 ports from 1 to 65535, such as "20000-29999""#;
    parsed(node, WHAT, |text| {
        let (first, last) = text.split_once(['-', '–'])?;
        let ports = number::<u16>(first.trim())?..=number(last.trim())?;
        (*ports.start() > 0 && ports.len() >= 4).then_some(ports)
    })
}

/// Whether a packet can be sent there, as far as the spelling tells.
pub(super) fn is_destination(host: &str, port: Option<u16>) -> bool {
    // No top-level domain is a number (RFC 3261 25.1), so `10.0.0.256` is a slip, not a name.
    let is_name = || {
        let mut labels = host.strip_suffix('.').unwrap_or(host).rsplit('.');
        host.len() <= 253
            && labels.next().is_some_and(|top| top.contains(|c: char| !c.is_ascii_digit()))
            && labels.all(|label| !label.is_empty())
    };
    port != Some(0) && parse_ip(host).map_or_else(is_name, is_unicast)
}

/// A host as it stands in a URI, with its port if it has one.
pub(super) fn host_port(text: &str) -> Option<(String, Option<u16>)> {
    let (host, port) = match text.parse() {
        Ok(IpAddr::V6(ip)) => (format!("[{ip}]"), None),
        _ => parse_host_port(text).map(|(host, port)| (host.to_owned(), port)).ok()?,
    };
    is_destination(&host, port).then_some((host, port))
}

fn parsed<T>(node: &Node, what: &str, parse: impl FnOnce(&str) -> Option<T>) -> Result<T> {
    parse(&squeezed(node.text(what)?).to_ascii_lowercase()).ok_or_else(|| node.expected(what))
}

fn ip(text: &str) -> Option<IpAddr> {
    match text {
        "localhost" => Some(Ipv4Addr::LOCALHOST.into()),
        _ => parse_ip(text).map(|ip| ip.to_canonical()),
    }
}

fn is_unicast(ip: IpAddr) -> bool {
    !ip.is_unspecified() && !ip.is_multicast() && ip != Ipv4Addr::BROADCAST
}
