//! SIP over TLS.

mod connecting;
mod files;
mod listening;

use crate::support::{Authority, Daemon, LOCALHOST, Peer, config};

/// The name in the daemon's certificate.
const NAME: &str = "mc.test";

/// `[tls]` for a daemon that listens, and trusts `ca` alone.
fn section(ca: &Authority) -> String {
    format!("[tls]\nlisten = '{LOCALHOST}'\nca = {:?}\n{}", ca.file(), ca.issue(NAME).toml())
}

/// A server with `keys` at the end of `[tls]` that calls bob over UDP, and bob.
fn server_and_bob(ca: &Authority, keys: &str) -> (Daemon, Peer) {
    let bob = Peer::udp(LOCALHOST);
    (Daemon::start(&config(LOCALHOST, &(section(ca) + keys), &bob.uri())), bob)
}

fn client(server: &Daemon, ca: &Authority) -> Peer {
    Peer::tls_to(server.tls_address(), NAME, ca.client(None))
}
