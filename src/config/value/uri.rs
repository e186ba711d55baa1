//! URIs: those that name someone, and those that requests are sent to.

use super::{address, squeezed};
use crate::config::error::Result;
use crate::config::input::Node;
use crate::mcptt::identity::{GroupId, Identity, UserId};
use crate::sip::flow::Hop;

const ANY: &str = r#"a URI such as "sip:name@example.org""#;

pub(in crate::config) fn identity(node: &Node) -> Result<Identity> {
    parse(node, &squeezed(node.text(ANY)?), ANY)
}

pub(in crate::config) fn user_id(node: &Node) -> Result<UserId> {
    identity(node).map(UserId)
}

pub(in crate::config) fn group_id(node: &Node) -> Result<GroupId> {
    identity(node).map(GroupId)
}

/// A public service identity.
pub(in crate::config) fn service(node: &Node) -> Result<Identity> {
    let psi = identity(node)?;
    psi.uri().is_sip().then_some(psi).ok_or_else(|| node.expected("a sip: or sips: URI"))
}

/// Where a user's requests go. Whether its scheme can be routed depends on `sip.next_hop`.
pub(in crate::config) fn target(node: &Node) -> Result<Identity> {
    const WHAT: &str = r#"a URI such as "sip:name@192.0.2.1:5060""#;
    routable(node, parse(node, &squeezed(node.text(WHAT)?), WHAT)?)
}

pub(in crate::config) fn next_hop(node: &Node) -> Result<Identity> {
    const WHAT: &str = r#"a sip: or sips: URI or a host and port, such as "sip:192.0.2.1:5060""#;
    let text = squeezed(node.text(WHAT)?);
    let scheme = text.split_once(':').map(|(scheme, _)| scheme.to_ascii_lowercase());
    let uri = match scheme.as_deref() {
        Some("sip" | "sips") => Some(text),
        Some("tel") => None,
        _ => address::host_port(&text).map(|(host, port)| match port {
            Some(port) => format!("sip:{host}:{port}"),
            None => format!("sip:{host}"),
        }),
    };
    routable(node, parse(node, &uri.ok_or_else(|| node.expected(WHAT))?, WHAT)?)
}

fn parse(node: &Node, text: &str, what: &str) -> Result<Identity> {
    // Two URIs with a semicolon between them would pass for one with a parameter.
    let lower = text.to_ascii_lowercase();
    if [";sip:", ";sips:", ";tel:"].iter().any(|another| lower.contains(another)) {
        return Err(node.refuse("holds more than one URI; give each its own quotes"));
    }
    // Spaces only group the digits of a telephone number.
    let text = if lower.starts_with("tel:") { &text.replace(' ', "") } else { text };
    Identity::parse(text)
        .map_err(|cause| node.refuse(format!("is not valid: {cause}; write {what}")))
}

fn routable(node: &Node, target: Identity) -> Result<Identity> {
    let uri = target.uri();
    if uri.is_sip() && !address::is_destination(uri.host, uri.port) {
        return Err(node.refuse(
            "cannot be reached; it needs a host name or a unicast address, \
                                and a port other than 0",
        ));
    }
    if uri.is_sip() && Hop::to(target.as_str()).is_err() {
        return Err(node.refuse(
            "names a transport that cannot be used; \
             write transport=tls, or in a sip: URI transport=udp or transport=tcp",
        ));
    }
    Ok(target)
}
