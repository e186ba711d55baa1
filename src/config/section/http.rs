//! `[http]`

use std::net::{Ipv4Addr, SocketAddr};

use super::Origins;
use crate::config::error::Result;
use crate::config::input::Node;
use crate::config::keys::{Keys, key};
use crate::config::settings::Http;
use crate::config::value::{address, integer, secret};

const PORT: u16 = 8080;

pub(super) const KEYS: Keys<Http> = Keys {
    scope: "http",
    rows: &[
        key!(listen, |node: &Node| address::listener_with(node, PORT)),
        key!(token, secret),
        key!(history_mb, |node: &Node| integer::<usize>(node, 1..=2048)),
    ],
};

pub(super) fn defaults() -> Http {
    Http { listen: SocketAddr::new(Ipv4Addr::LOCALHOST.into(), PORT), token: None, history_mb: 64 }
}

pub(super) fn check(http: &Http, origins: &Origins<'_>) -> Result<()> {
    if http.token.is_some() || http.listen.ip().to_canonical().is_loopback() {
        return Ok(());
    }
    let message = format!(
        "{} lets other hosts drive this server, so it needs http.token; set one, or listen on 127.0.0.1",
        http.listen
    );
    Err(origins.place("http.listen").error(message).under("http.listen"))
}
