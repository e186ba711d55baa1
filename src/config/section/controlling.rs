//! `[controlling]`

use std::time::Duration;

use super::Origins;
use super::sip::DEFAULT_DOMAIN;
use crate::config::error::{Place, Result, each};
use crate::config::input::Node;
use crate::config::keys::{Key, Keys, key};
use crate::config::output::inline_table;
use crate::config::settings::{Controlling, ResourcePriority, Sip};
use crate::config::value::{boolean, duration, squeezed, uri};
use crate::directory::TimeLimit;
use crate::mcptt::identity::Identity;
use crate::sip::syntax::{Shown, is_token};

pub(super) const KEYS: Keys<Controlling> = Keys {
    scope: "controlling",
    rows: &[
        key!(psi, uri::service),
        key!(non_controlling_psi, uri::service),
        key!(invite_timeout, duration::finite),
        key!(partner_timeout, duration::finite),
        key!(peers, |node: &Node| node.list(uri::identity)),
        key!(emergency_time_limit, duration::limit),
        Key {
            name: "resource_priority",
            read: |section, node| PRIORITY_KEYS.apply(&mut section.resource_priority, node),
            write: |section| Some(inline_table(PRIORITY_KEYS.values(&section.resource_priority))),
        },
        key!(private_max_duration, duration::limit),
        key!(notify_hold, duration::finite_or_zero),
        key!(document_members_affiliated, boolean),
    ],
};

pub(super) const PRIORITY_KEYS: Keys<ResourcePriority> = Keys {
    scope: "resource_priority",
    rows: &[key!(emergency, r_value), key!(imminent_peril, r_value), key!(normal, r_value)],
};

pub(super) fn defaults() -> Result<Controlling> {
    Ok(Controlling {
        psi: default_psi("controlling", DEFAULT_DOMAIN, &Place::Default)?,
        non_controlling_psi: default_psi("ncf", DEFAULT_DOMAIN, &Place::Default)?,
        partner_timeout: Duration::from_secs(6),
        invite_timeout: Duration::from_secs(30),
        peers: None,
        emergency_time_limit: TimeLimit::Infinite,
        resource_priority: ResourcePriority {
            emergency: "mcpttp.15".to_owned(),
            imminent_peril: "mcpttp.8".to_owned(),
            normal: "mcpttp.0".to_owned(),
        },
        private_max_duration: TimeLimit::Infinite,
        notify_hold: Duration::ZERO,
        document_members_affiliated: true,
    })
}

/// One value of Resource-Priority (RFC 4412 3.1).
fn r_value(node: &Node) -> Result<String> {
    const WHAT: &str = r#"a namespace and a priority, such as "mcpttp.15""#;
    let text = squeezed(node.text(WHAT)?).to_ascii_lowercase();
    let is_valid = text.split('.').count() == 2 && text.split('.').all(is_token);
    is_valid.then_some(text).ok_or_else(|| node.expected(WHAT))
}

/// Fills in the default that depends on the domain, and checks the section.
pub(super) fn complete(section: &mut Controlling, sip: &Sip, origins: &Origins<'_>) -> Result<()> {
    if origins.node("controlling.psi").is_none() {
        section.psi = default_psi("controlling", &sip.domain, origins.place("sip.domain"))?;
    }
    if origins.node("controlling.non_controlling_psi").is_none() {
        section.non_controlling_psi = default_psi("ncf", &sip.domain, origins.place("sip.domain"))?;
    }
    priorities_differ(&section.resource_priority, origins)
}

pub(super) fn default_psi(role: &str, domain: &str, place: &Place) -> Result<Identity> {
    Identity::parse(&format!("sip:{role}@{domain}")).map_err(|cause| {
        let message = format!("gives no valid PSI: {cause}; set {role}.psi");
        place.error(message).under("sip.domain")
    })
}

/// The value alone has to tell which kind of call a request is for.
fn priorities_differ(priorities: &ResourcePriority, origins: &Origins<'_>) -> Result<()> {
    let values: Vec<_> = PRIORITY_KEYS.values(priorities).collect();
    each(values.iter().enumerate().filter_map(|(at, (name, value))| {
        let (other, _) = values[..at].iter().find(|(_, earlier)| earlier == value)?;
        let [key, other] = [name, other].map(|key| format!("controlling.resource_priority.{key}"));
        let message = format!("{} is used twice; the three values must differ", Shown(value));
        Some(Err(origins.conflict([&key, &other], &message)))
    }))
}
