//! `[gms]`

use std::time::Duration;

use reqwest::Url;

use super::Origins;
use crate::config::error::Result;
use crate::config::input::Node;
use crate::config::keys::{Keys, key};
use crate::config::settings::Gms;
use crate::config::value::{duration, secret};

const ROOT: &str = r#"an http: or https: URL such as "https://gms.example.org/xcap-root""#;

pub(super) const KEYS: Keys<Gms> = Keys {
    scope: "gms",
    rows: &[
        key!(xcap_root, root),
        key!(token, secret),
        key!(timeout, duration::finite),
        key!(cache_time, duration::finite_or_zero),
    ],
};

pub(super) fn defaults() -> Gms {
    Gms {
        xcap_root: String::new(),
        token: None,
        timeout: Duration::from_secs(5),
        cache_time: Duration::from_secs(60),
    }
}

/// No error repeats the value, which may hold a password.
fn root(node: &Node) -> Result<String> {
    let url =
        Url::parse(node.text(ROOT)?).ok().filter(|it| ["http", "https"].contains(&it.scheme()));
    let url = url.ok_or_else(|| node.place.error(format!("expected {ROOT}")))?;
    if !url.username().is_empty() || url.password().is_some() {
        return Err(node.place.error("must not hold a user or a password; set gms.token"));
    } else if url.query().is_some() || url.fragment().is_some() {
        return Err(node.place.error("must not have a query or a fragment"));
    }
    Ok(url.as_str().trim_end_matches('/').to_owned())
}

pub(super) fn check(gms: &Gms, origins: &Origins<'_>) -> Result<()> {
    match gms.xcap_root.is_empty() {
        true => {
            Err(origins.place("gms").error(format!("missing; give {ROOT}")).under("gms.xcap_root"))
        }
        false => Ok(()),
    }
}
