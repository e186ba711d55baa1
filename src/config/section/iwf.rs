//! `[iwf]`

use super::Origins;
use super::controlling::default_psi;
use crate::config::Config;
use crate::config::error::Result;
use crate::config::keys::{Keys, key};
use crate::config::settings::Iwf;
use crate::config::value::uri;

pub(super) const KEYS: Keys<Iwf> = Keys { scope: "iwf", rows: &[key!(psi, uri::service)] };

pub(super) fn defaults() -> Iwf {
    Iwf { psi: None }
}

/// Fills in the default that depends on the domain, and checks the section.
pub(super) fn complete(config: &mut Config, origins: &Origins<'_>) -> Result<()> {
    let Some(iwf) = &mut config.iwf else { return Ok(()) };
    let usual = || default_psi("iwf", &config.sip.domain, origins.place("sip.domain"));
    let psi = iwf.psi.insert(iwf.psi.clone().map_or_else(usual, Ok)?);
    if psi.uri().has_same_user(&config.controlling.psi.uri()) {
        let message =
            "the two PSIs must differ in their user parts, by which a request picks its role";
        return Err(origins.conflict(["iwf.psi", "controlling.psi"], message));
    } else if config.http.is_none() {
        let message = "a gateway drives the IWF through the HTTP API; add an [http] section";
        return Err(origins.place("iwf").error(message).under("iwf"));
    }
    Ok(())
}
