//! What is valid but probably not meant.

use std::collections::HashSet;
use std::time::Duration;

use ipnet::IpNet;

use super::Config;
use super::error::MOST_LISTED;
use super::input::Node;
use super::settings::Plane;
use super::value::duration;
use crate::directory::Reach;
use crate::sip::Transport;
use crate::sip::flow::Hop;
use crate::sip::uri::parse_ip;
use crate::transport::ClientCertificates;

pub(super) fn of(config: &Config) -> Vec<String> {
    let checks = [
        anyone_may_speak,
        nobody_is_trusted,
        short_sessions,
        unreachable_members,
        relay_settings,
        no_way_back_over_tls,
        any_public_certificate,
        token_in_the_clear,
    ];
    let mut warnings: Vec<_> = checks.iter().filter_map(|check| check(config)).collect();
    warnings.extend(config.ignored.iter().take(MOST_LISTED).cloned());
    if let more @ 1.. = config.ignored.len().saturating_sub(MOST_LISTED) {
        warnings.push(format!("{more} more warnings of settings or files without effect"));
    }
    warnings
}

/// It may be what is left of an export that failed.
pub(super) fn empty_file(layer: &Node) -> Option<String> {
    layer.entries().ok()?.is_empty().then(|| format!("{}: this file sets nothing", layer.place))
}

fn anyone_may_speak(config: &Config) -> Option<String> {
    let network = config.sip.trusted.iter().find(|network| !is_loopback(network))?;
    config.controlling.peers.is_none().then(|| {
        format!(
            "sip.trusted includes {network} and controlling.peers is not set, so any sender there \
             can call in any user's name; list in controlling.peers who may speak for others"
        )
    })
}

fn nobody_is_trusted(config: &Config) -> Option<String> {
    let mut listeners = (config.sip.listen.iter().map(|it| ("sip", it)))
        .chain(config.tls.iter().flat_map(|tls| &tls.listen).map(|it| ("tls", it)));
    let (section, address) = listeners.find(|(_, it)| !it.ip().to_canonical().is_loopback())?;
    let takes_passwords = config.participating.is_some()
        && config.directory.users().iter().any(|user| user.account.password.is_some());
    (config.sip.trusted.iter().all(is_loopback) && !takes_passwords).then(|| {
        format!(
            "{section}.listen includes {address} but sip.trusted has nothing beyond loopback, so calls \
             from other hosts will be refused; add their addresses to sip.trusted"
        )
    })
}

fn no_way_back_over_tls(config: &Config) -> Option<String> {
    if config.tls.as_ref().is_some_and(|tls| !tls.listen.is_empty()) {
        return None;
    }
    let direct = config.directory.users().iter().filter_map(|user| match &user.reach {
        Reach::Contact(target) | Reach::Participating(target) => Some(target),
        Reach::Id | Reach::Iwf => None,
    });
    let mut hops =
        config.sip.next_hop.iter().chain(direct.filter(|_| config.sip.next_hop.is_none()));
    let hop =
        hops.find(|uri| Hop::to(uri.as_str()).is_ok_and(|it| it.transport == Transport::Tls))?;
    Some(format!(
        "{hop} is reached over TLS and tls.listen is not set, so it can send BYE and other \
         requests only over the connection that this server opens"
    ))
}

fn any_public_certificate(config: &Config) -> Option<String> {
    let tls = config.tls.as_ref()?;
    (tls.client_certificates != ClientCertificates::Off && tls.ca.is_none()).then(|| {
        "tls.client_certificates is set and tls.ca is not, so a certificate from any public \
         authority is accepted; set tls.ca to your own"
            .to_owned()
    })
}

fn is_loopback(network: &IpNet) -> bool {
    network.network().is_loopback() && network.broadcast().is_loopback()
}

fn token_in_the_clear(config: &Config) -> Option<String> {
    let gms = config.gms.as_ref().filter(|gms| gms.token.is_some())?;
    let url = reqwest::Url::parse(&gms.xcap_root).ok().filter(|url| url.scheme() == "http")?;
    let host = url.host_str()?;
    let is_local = host == "localhost" || parse_ip(host).is_some_and(|ip| ip.is_loopback());
    (!is_local).then(|| format!("gms.token goes to {host} unencrypted; use https in gms.xcap_root"))
}

fn short_sessions(config: &Config) -> Option<String> {
    let minimum = config.sip.min_session_expires;
    (minimum < Duration::from_secs(90)).then(|| {
        format!(
            "sip.min_session_expires is {}, below the 90s that RFC 4028 4 sets as the least; \
             peers may refuse so short an interval",
            duration::spelling(minimum)
        )
    })
}

fn relay_settings(config: &Config) -> Option<String> {
    let (media, usual) = (&config.media, Config::from_toml("").ok()?);
    let has_any = config.floor != usual.floor
        || !config.controlling.notify_hold.is_zero()
        || (media.dscp, media.latch, media.buffer)
            != (usual.media.dscp, usual.media.latch, usual.media.buffer);
    (has_any && media.plane == Plane::None).then(|| {
        "media.plane is \"none\", so [floor], media.dscp, media.latch, media.buffer and controlling.notify_hold have no effect".to_owned()
    })
}

fn unreachable_members(config: &Config) -> Option<String> {
    const NAMED: usize = 3;
    if config.sip.next_hop.is_some() {
        return None;
    }
    let directory = &config.directory;
    let mut seen = HashSet::new();
    let members = directory.groups().iter().flat_map(|group| group.members.iter());
    let stranded: Vec<_> = members
        .filter(|member| config.participating.is_none() || directory.user(&member.id).is_none())
        .filter(|member| *directory.reach(&member.id) == Reach::Id && seen.insert(&member.id))
        .map(|member| member.id.as_str())
        .collect();
    let who = match stranded.len() {
        0 => return None,
        1..=NAMED => stranded.join(", "),
        count => format!("{} and {} more", stranded[..NAMED].join(", "), count - NAMED),
    };
    Some(format!(
        "{who} cannot be reached, and so cannot be invited; set sip.next_hop, or give each member \
         a [[user]] table with contact or participating"
    ))
}
