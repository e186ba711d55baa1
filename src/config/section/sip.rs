//! `[sip]`

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use ipnet::{IpNet, Ipv4Net};

use super::Origins;
use crate::config::error::{Result, each};
use crate::config::input::Node;
use crate::config::keys::{Keys, key};
use crate::config::settings::Sip;
use crate::config::value::{address, boolean, duration, integer, uri};

pub(super) const KEYS: Keys<Sip> = Keys {
    scope: "sip",
    rows: &[
        key!(listen, listen),
        key!(advertise, |node: &Node| node.list(address::advertised)),
        key!(domain, address::domain),
        key!(trusted, |node: &Node| node.list(address::network)),
        key!(t1, t1),
        key!(strict, boolean),
        key!(next_hop, uri::next_hop),
        key!(name_servers, |node: &Node| node.list(address::name_server)),
        key!(max_udp_request, |node| integer(node, 200..=LARGEST_DATAGRAM)),
        key!(session_expires, session_interval),
        key!(min_session_expires, session_interval),
    ],
};

pub(super) const DEFAULT_DOMAIN: &str = "example.org";

/// The most that UDP carries over IPv4.
const LARGEST_DATAGRAM: usize = 65_507;

const LOOPBACK_V4: Ipv4Net = Ipv4Net::new_assert(Ipv4Addr::new(127, 0, 0, 0), 8);

pub(super) fn defaults() -> Sip {
    Sip {
        listen: vec![(Ipv4Addr::LOCALHOST, address::SIP_PORT).into()],
        advertise: Vec::new(),
        domain: DEFAULT_DOMAIN.to_owned(),
        trusted: vec![LOOPBACK_V4.into(), IpNet::from(IpAddr::V6(Ipv6Addr::LOCALHOST))],
        t1: Duration::from_millis(500),
        strict: false,
        next_hop: None,
        name_servers: Vec::new(),
        max_udp_request: LARGEST_DATAGRAM,
        session_expires: Duration::from_mins(30),
        min_session_expires: Duration::from_secs(90),
    }
}

fn listen(node: &Node) -> Result<Vec<SocketAddr>> {
    let addresses = address::listeners(node, address::SIP_PORT)?;
    if addresses.is_empty() { Err(node.expected("at least one address")) } else { Ok(addresses) }
}

fn t1(node: &Node) -> Result<Duration> {
    let t1 = duration::finite(node)?;
    let is_sane = (Duration::from_millis(1)..=Duration::from_secs(60)).contains(&t1);
    is_sane.then_some(t1).ok_or_else(|| node.expected(r#"a duration from "1ms" to "60s""#))
}

/// Session-Expires and Min-SE carry whole seconds (RFC 4028 4 and 5).
fn session_interval(node: &Node) -> Result<Duration> {
    let interval = duration::finite(node)?;
    let is_whole = interval.subsec_nanos() == 0;
    is_whole.then_some(interval).ok_or_else(|| node.expected(r#"whole seconds, such as "90s""#))
}

pub(super) fn check(sip: &Sip, origins: &Origins<'_>) -> Result<()> {
    each([
        one_advertised_per_listener("sip", sip.advertise.len(), sip.listen.len(), origins),
        session_intervals_agree(sip, origins),
    ])
}

pub(super) fn one_advertised_per_listener(
    section: &str,
    advertised: usize,
    listeners: usize,
    origins: &Origins<'_>,
) -> Result<()> {
    if advertised == 0 || advertised == listeners {
        return Ok(());
    }
    let message =
        format!("needs one entry for each listening address, but has {advertised} for {listeners}");
    Err(origins.conflict([&format!("{section}.advertise"), &format!("{section}.listen")], &message))
}

fn session_intervals_agree(sip: &Sip, origins: &Origins<'_>) -> Result<()> {
    if sip.session_expires >= sip.min_session_expires {
        return Ok(());
    }
    let message = format!(
        "the session interval of {} must not be shorter than its minimum of {}",
        duration::spelling(sip.session_expires),
        duration::spelling(sip.min_session_expires),
    );
    Err(origins.conflict(["sip.session_expires", "sip.min_session_expires"], &message))
}
