//! What the tests share: a server to start, and peers to talk to it.

mod authority;
mod client;
mod daemon;
mod kamailio;
mod loopback;
mod message;
mod name_server;
mod peer;
mod process;
mod wait;

pub use self::authority::Authority;
pub use self::client::{Call, Sounds};
pub use self::daemon::{Daemon, mcpttd};
pub use self::kamailio::Kamailio;
pub use self::loopback::{Loopback, Transport, is_listening};
pub use self::message::Message;
pub use self::name_server::{NameServer, Record};
pub use self::peer::{Listener, Peer, uninterrupted};
pub use self::process::Process;
pub use self::wait::{PATIENCE, wait_for};

pub const LOCALHOST: &str = "127.0.0.1:0";

/// A server with `sip_keys` in `[sip]`, in whose group `rescue` alice reaches bob at `contact`.
pub fn config(listen: &str, sip_keys: &str, contact: &str) -> String {
    let rescue = group("rescue", "bob", contact);
    // No packet is lost on loopback. A long T1 keeps a slow machine from causing retransmissions.
    format!(
        "[sip]\nlisten = '{listen}'\nt1 = '4s'\n{sip_keys}\n[media]\nplane = 'none'\n\
         [[user]]\nid = 'sip:alice@example.org'\ncontact = 'sip:alice@127.0.0.1:9'\n{rescue}"
    )
}

/// A prearranged group of alice and one more member.
pub fn group(name: &str, member: &str, contact: &str) -> String {
    format!(
        "[[user]]\nid = 'sip:{member}@example.org'\ncontact = '{contact}'\n\
         [[group]]\nid = 'sip:{name}@example.org'\n\
         members = ['sip:alice@example.org', 'sip:{member}@example.org']\n"
    )
}

/// A server that calls bob over UDP, and bob.
pub fn server_and_bob(sip_keys: &str) -> (Daemon, Peer) {
    let bob = Peer::udp(LOCALHOST);
    (Daemon::start(&config(LOCALHOST, sip_keys, &bob.uri())), bob)
}

/// Sets up a call to the group `rescue`, and returns the caller's 200.
pub fn call(caller: &mut Peer, member: &mut Peer) -> Message {
    caller.invite("rescue");
    member.answer();
    caller.confirm()
}

/// The caller leaves, which ends a call of two.
pub fn hang_up(caller: &mut Peer, ok: &Message, member: &mut Peer) {
    caller.bye(ok);
    member.grant("BYE");
}
