//! `[participating]`

use std::time::Duration;

use super::Origins;
use super::controlling::default_psi;
use crate::config::Config;
use crate::config::error::Result;
use crate::config::input::Node;
use crate::config::keys::{Keys, key};
use crate::config::output::ToToml;
use crate::config::value::{Keyword, at_least, boolean, duration, keyword, path, uri};
use crate::mcptt::identity::Identity;
use crate::participating::{Settings, TokenKey};
use crate::sip::digest::Algorithm;

pub(super) const KEYS: Keys<Settings> = Keys {
    scope: "participating",
    rows: &[
        key!(psi, uri::service),
        key!(controlling, uri::service),
        key!(require_authorisation, boolean),
        key!(token_key, token_key),
        key!(digest, digest),
        key!(max_affiliations, at_least::<1>),
        key!(max_group_calls, at_least::<1>),
        key!(max_private_calls, at_least::<1>),
        key!(reliable_183, boolean),
        key!(resource_list, boolean),
        key!(t55, duration::finite),
        key!(t56, duration::finite),
        key!(c55, at_least::<1>),
        key!(c56, at_least::<1>),
    ],
};

pub(super) fn defaults() -> Settings {
    Settings {
        psi: None,
        controlling: None,
        require_authorisation: false,
        token_key: None,
        // SIPp, like other older clients, reads only the first challenge and knows only MD5.
        digest: vec![Algorithm::Md5, Algorithm::Sha256],
        max_affiliations: 1000,
        max_group_calls: 100,
        max_private_calls: 100,
        reliable_183: false,
        resource_list: false,
        t55: Duration::from_secs(2),
        t56: Duration::from_secs(2),
        c55: 3,
        c56: 3,
    }
}

impl Keyword for Algorithm {
    const NOUN: &str = "algorithm";
    const WORDS: &[(&str, Self)] = &[("sha-256", Self::Sha256), ("md5", Self::Md5)];
}

impl ToToml for Algorithm {
    fn to_toml(&self) -> Option<String> {
        self.name().to_owned().to_toml()
    }
}

impl ToToml for TokenKey {
    fn to_toml(&self) -> Option<String> {
        self.path.to_toml()
    }
}

fn digest(node: &Node) -> Result<Vec<Algorithm>> {
    match node.list(keyword::<Algorithm>)? {
        list if list.len() == 1 || matches!(list[..], [a, b] if a != b) => Ok(list),
        _ => Err(node.expected(r#""SHA-256", "MD5" or both"#)),
    }
}

/// No error repeats a value that is a key itself.
fn token_key(node: &Node) -> Result<TokenKey> {
    match path(node)? {
        path if path.to_string_lossy().contains("-----BEGIN") => {
            Err(node.place.error("expected the path of a file, found the key itself"))
        }
        path => TokenKey::load(path).map_err(|why| node.refuse(why)),
    }
}

/// Fills in the default that depends on the domain, and checks the section against the directory.
pub(super) fn complete(config: &mut Config, origins: &Origins<'_>) -> Result<()> {
    let Config { sip, controlling, participating, directory, ignored, .. } = config;
    let Some(section) = participating else {
        let idle = directory.users().iter().find(|user| user.account != Default::default());
        ignored.extend(idle.map(|user| {
            format!(
                "without [participating], public_id, password, token and callees have no effect; \
                 {} has one of them",
                user.id
            )
        }));
        return Ok(());
    };
    let fault = |key, message: String| Err(origins.place(key).error(message).under(key));
    if section.psi.is_none() {
        section.psi = Some(default_psi("participating", &sip.domain, origins.place("sip.domain"))?);
    }
    let is_controller = |id: &Identity| {
        *id == controlling.psi || directory.partners().iter().any(|it| it.psi == *id)
    };
    match &section.controlling {
        Some(named) if !is_controller(named) => fault(
            "participating.controlling",
            format!("{named} is neither controlling.psi nor the psi of a [[partner]]"),
        ),
        _ => Ok(()),
    }
}
