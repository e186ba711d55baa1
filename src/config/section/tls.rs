//! `[tls]`

use super::{Origins, sip};
use crate::config::error::{Result, each};
use crate::config::input::Node;
use crate::config::keys::{Keys, key};
use crate::config::settings::Tls;
use crate::config::value::{address, keyword, path};
use crate::transport::ClientCertificates;

const PORT: u16 = 5061;

pub(super) const KEYS: Keys<Tls> = Keys {
    scope: "tls",
    rows: &[
        key!(listen, |node: &Node| address::listeners(node, PORT)),
        key!(advertise, |node: &Node| node.list(address::advertised)),
        key!(certificate, path),
        key!(key, key_file),
        key!(ca, path),
        key!(client_certificates, keyword::<ClientCertificates>),
    ],
};

pub(super) fn defaults() -> Tls {
    Tls::default()
}

/// Errors and `check` show the path, so it must not be the key itself.
fn key_file(node: &Node) -> Result<std::path::PathBuf> {
    match path(node)? {
        path if path.to_string_lossy().contains("PRIVATE KEY") => {
            Err(node.place.error("expected the path of a file, found the key itself"))
        }
        path => Ok(path),
    }
}

pub(super) fn check(tls: &Tls, origins: &Origins<'_>) -> Result<()> {
    let needs = |is_lacking: bool, key: &str, what: &str| match is_lacking {
        true => Err(origins.place(key).error(format!("needs {what} as well")).under(key)),
        false => Ok(()),
    };
    let (listens, has_certificate, has_key) =
        (!tls.listen.is_empty(), tls.certificate.is_some(), tls.key.is_some());
    let asks_clients = tls.client_certificates != ClientCertificates::Off;
    each([
        needs(listens && !has_certificate && !has_key, "tls.listen", "tls.certificate and tls.key"),
        needs(has_certificate && !has_key, "tls.certificate", "tls.key"),
        needs(has_key && !has_certificate, "tls.key", "tls.certificate"),
        needs(asks_clients && !listens, "tls.client_certificates", "tls.listen"),
        sip::one_advertised_per_listener("tls", tls.advertise.len(), tls.listen.len(), origins),
    ])
}
