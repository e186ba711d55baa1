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
    iwf.psi = Some(iwf.psi.take().map_or_else(usual, Ok)?);
    if config.http.is_none() {
        let message = "a gateway drives the IWF through the HTTP API; add an [http] section";
        return Err(origins.place("iwf").error(message).under("iwf"));
    }
    Ok(())
}
