//! Behind Kamailio as the S-CSCF, with the files that `packaging/ims` gives to users.

use std::net::SocketAddrV4;

use crate::support::{Daemon, Kamailio, Loopback, Message, Peer, mcpttd};

const KAMAILIO: &str = include_str!("../../packaging/ims/kamailio.cfg");
const MCPTTD: &str = include_str!("../../packaging/ims/mcpttd.toml");

struct Core {
    server: Daemon,
    scscf: SocketAddrV4,
    _held: (Kamailio, Loopback),
}

impl Core {
    /// `transport` is the one between the S-CSCF and the server.
    fn start(transport: &str) -> Self {
        let host = Loopback::claim();
        let (scscf, moved) =
            (host.port(6060), |text: &str| text.replace("127.0.0.1", &host.ip.to_string()));
        let define = format!("AS_TRANSPORT=\"{transport}\"");
        let kamailio = Kamailio::start(scscf, &moved(KAMAILIO), &[], &[&define]);

        let config = moved(MCPTTD).replace(";lr;", &format!(";transport={transport};lr;"));
        let settings = [("SIP__T1", "30s"), ("SIP__STRICT", "true"), ("MEDIA__PLANE", "none")];
        let mut command = mcpttd();
        command.envs(settings.map(|(key, value)| (format!("MCPTTD__{key}"), value)));
        let server = Daemon::start_with(&config, command.env("RUST_LOG", "mcpttd=debug"));
        Self { server, scscf, _held: (kamailio, host) }
    }

    fn register(&self, name: &str) -> Peer {
        let mut peer = Peer::udp_to(self.scscf.into());
        let register = peer.request("REGISTER", &format!("Contact: <{}>\r\n", peer.uri()), "");
        let register = register.replacen("controlling@", "", 1).replace("controlling", name);
        peer.send(register.replace("alice", name));
        peer.receive("200");
        peer
    }

    /// Checks that the message has come by way of the S-CSCF.
    #[track_caller]
    fn has_relayed(&self, message: &Message) {
        let vias = message.values("Via");
        assert!(vias.len() == 2 && vias[0].contains(&self.scscf.to_string()), "{message:#?}");
        assert!(message.values("Route").is_empty(), "{message:#?}");
    }
}

fn calls_run_through_the_scscf(transport: &str) {
    let core = Core::start(transport);
    let (mut alice, mut bob) = (core.register("alice"), core.register("bob"));
    let set_up = |alice: &mut Peer, bob: &mut Peer| {
        alice.invite("rescue");
        let invite = bob.grant("INVITE");
        core.has_relayed(&bob.receive("ACK"));
        (invite, alice.confirm())
    };

    let (invite, ok) = set_up(&mut alice, &mut bob);
    core.has_relayed(&invite);
    assert_eq!(invite.header("P-Called-Party-ID"), "<sip:bob@example.org>");
    assert_eq!(invite.header("P-Asserted-Identity"), "<sip:alice@example.org>");
    assert_eq!(ok.header("P-Asserted-Identity"), "<sip:controlling@example.org>");
    for message in [&invite, &ok] {
        assert!(message.header("Record-Route").contains(&core.scscf.to_string()), "{message:#?}");
    }
    core.server.logs(&["Route: ", "<sip:odi-", &format!("@{};lr>", core.scscf)]);
    alice.bye(&ok);
    core.has_relayed(&bob.grant("BYE"));

    let (invite, _) = set_up(&mut alice, &mut bob);
    bob.leave(&invite);
    core.has_relayed(&alice.grant("BYE"));
}

#[test]
fn calls_and_the_bye_of_either_side_run_through_the_scscf_over_udp() {
    calls_run_through_the_scscf("udp");
}

/// Kamailio then records two routes, one for each transport (RFC 5658).
#[test]
fn calls_and_the_bye_of_either_side_run_through_the_scscf_over_tcp() {
    calls_run_through_the_scscf("tcp");
}

#[test]
fn the_identity_that_the_scscf_asserts_counts_and_nobody_gets_round_it() {
    let core = Core::start("udp");
    let mut mallory = core.register("mallory");
    let claim = "P-Asserted-Identity: <sip:alice@example.org>\r\nFrom: <sip:mallory@";
    let invite = mallory.invitation("rescue").replace("From: <sip:alice@", claim);
    mallory.send(invite);
    mallory.receive("100");
    mallory.receive("403");
    core.server.logs(&["refused", "sip:mallory@example.org"]);

    let mut direct = Peer::udp_to(core.server.address);
    let invite = direct.invitation("rescue");
    direct.send(invite);
    assert!(direct.receive("403").header("Warning").contains("sip.trusted"));
}

#[test]
fn a_member_who_is_not_registered_fails_the_call() {
    let core = Core::start("udp");
    let mut alice = core.register("alice");
    alice.invite("rescue");
    alice.receive("480");
}
