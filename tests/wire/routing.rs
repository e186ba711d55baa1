//! Where requests go, and how the server names itself.

use crate::support::{Daemon, LOCALHOST, Listener, Peer, config, hang_up, server_and_bob};

/// RFC 3261 8.1.2.
#[test]
fn next_hop_gets_the_invitation_with_its_request_uri_unchanged() {
    let proxy = Listener::bind(LOCALHOST);
    let next_hop = format!("next_hop = 'sip:{};transport=tcp'", proxy.address());
    let server = Daemon::start(&config(LOCALHOST, &next_hop, "sip:bob@127.0.0.2:9"));
    let mut alice = Peer::udp_to(server.address);
    alice.invite("rescue");
    let invite = proxy.accept().answer();
    assert_eq!(invite.start_line(), "INVITE sip:bob@127.0.0.2:9 SIP/2.0");
    alice.confirm();
}

#[test]
fn a_host_name_in_a_contact_is_resolved() {
    let mut bob = Peer::udp(LOCALHOST);
    bob.sent_by = format!("localhost:{}", bob.port());
    let server = Daemon::start(&config(LOCALHOST, "", &bob.uri()));
    let mut alice = Peer::udp_to(server.address);
    alice.invite("rescue");
    assert_eq!(bob.answer().start_line(), format!("INVITE {} SIP/2.0", bob.uri()));
    let ok = alice.confirm();
    hang_up(&mut alice, &ok, &mut bob);
}

#[test]
fn the_advertised_address_stands_in_via_contact_and_sdp() {
    let (server, mut bob) = server_and_bob("advertise = '127.0.0.2:5090'");
    let mut alice = Peer::udp_to(server.address);
    alice.invite("rescue");
    let invite = bob.answer();
    assert!(invite.header("Via").starts_with("SIP/2.0/UDP 127.0.0.2:5090;"), "{invite:#?}");
    let ok = alice.confirm();
    for message in [&invite, &ok] {
        assert!(message.contact().contains("@127.0.0.2:5090"), "{message:#?}");
        assert!(message.body.contains("c=IN IP4 127.0.0.2\r\n"), "{message:#?}");
    }
    hang_up(&mut alice, &ok, &mut bob);
}

#[test]
fn a_caller_on_ipv4_reaches_a_member_on_ipv6() {
    let mut bob = Peer::udp("[::1]:0");
    let both =
        config(LOCALHOST, "", &bob.uri()).replace("'127.0.0.1:0'", "['127.0.0.1:0', '[::1]:0']");
    let server = Daemon::start(&both);
    let mut alice = Peer::udp_to(server.address);
    alice.invite("rescue");
    assert!(bob.answer().header("Via").starts_with("SIP/2.0/UDP [::1]:"));
    let ok = alice.confirm();
    hang_up(&mut alice, &ok, &mut bob);
}

/// RFC 3325 5.
#[test]
fn a_source_outside_sip_trusted_gets_403() {
    let (server, _bob) = server_and_bob("trusted = ['127.0.0.2/32']");
    for mut stranger in [Peer::udp_to(server.address), Peer::tcp_to(server.address)] {
        let invite = stranger.invitation("rescue");
        stranger.send(invite);
        assert!(stranger.receive("403").header("Warning").starts_with("399 example.org \""));
    }
}
