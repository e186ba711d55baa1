//! SIP over UDP: where responses go, and requests that are too large for it.

use crate::support::{
    Daemon, LOCALHOST, Listener, Loopback, Peer, call, config, hang_up, server_and_bob,
};

#[test]
fn a_call_runs_over_udp_on_ipv4_and_ipv6() {
    for (listen, connection) in [(LOCALHOST, "c=IN IP4 127.0.0.1"), ("[::1]:0", "c=IN IP6 ::1")] {
        let mut bob = Peer::udp(listen);
        let server = Daemon::start(&config(listen, "", &bob.uri()));
        let mut alice = Peer::udp_to(server.address);
        let ok = call(&mut alice, &mut bob);
        assert!(ok.contact().contains(&format!("@{}", server.address)), "{ok:#?}");
        assert!(ok.body.contains(connection), "{ok:#?}");
        hang_up(&mut alice, &ok, &mut bob);
    }
}

/// RFC 3581 4.
#[test]
fn with_rport_the_response_goes_to_the_source_and_via_says_what_that_was() {
    let (server, _bob) = server_and_bob("");
    let mut peer = Peer::udp_to(server.address);
    let port = peer.port().to_string();
    peer.sent_by = "127.0.0.2:9".to_owned();
    let options = peer.options();
    peer.send(options.replace(";branch", ";rport;branch"));
    let ok = peer.receive("200");
    assert_eq!(ok.via_param("rport"), Some(&*port));
    assert_eq!(ok.via_param("received"), Some("127.0.0.1"));
}

/// RFC 3261 18.2.1, 18.2.2.
#[test]
fn without_rport_the_response_goes_to_the_source_address_at_the_port_in_via() {
    let (server, _bob) = server_and_bob("");
    let (mut sender, mut receiver) = (Peer::udp_to(server.address), Peer::udp(LOCALHOST));
    sender.sent_by = format!("127.0.0.2:{}", receiver.port());
    let options = sender.options();
    sender.send(options);
    let ok = receiver.receive("200");
    assert_eq!((ok.via_param("received"), ok.via_param("rport")), (Some("127.0.0.1"), None));
}

#[test]
fn datagrams_that_are_not_sip_get_no_response_and_do_no_harm() {
    let (server, _bob) = server_and_bob("");
    let mut peer = Peer::udp_to(server.address);
    for datagram in [&b""[..], b"\r\n\r\n", b"\0\x01\0\0", &[0xff; 60_000]] {
        peer.send(datagram);
    }
    assert_eq!(peer.ping().header("CSeq"), "1 OPTIONS");
}

/// A server that calls a UDP contact, with a limit that an INVITE exceeds and a BYE does not.
fn server_with_a_udp_limit(host: &Loopback) -> (Daemon, Peer) {
    let bob = Peer::udp(host.port(5072));
    (Daemon::start(&config(LOCALHOST, "max_udp_request = 1000", &bob.uri())), bob)
}

/// RFC 3261 18.1.1.
#[test]
fn a_request_over_max_udp_request_goes_by_tcp() {
    let host = Loopback::claim();
    let listener = Listener::bind(host.port(5072));
    let (server, _bob_on_udp) = server_with_a_udp_limit(&host);
    let mut alice = Peer::udp_to(server.address);
    alice.invite("rescue");
    assert!(listener.accept().answer().header("Via").starts_with("SIP/2.0/TCP "));
    alice.confirm();
}

/// RFC 3261 18.1.1.
#[test]
fn a_request_over_max_udp_request_falls_back_to_udp_if_tcp_is_refused() {
    let host = Loopback::claim();
    let (server, mut bob) = server_with_a_udp_limit(&host);
    let mut alice = Peer::udp_to(server.address);
    alice.invite("rescue");
    assert!(bob.answer().header("Via").starts_with("SIP/2.0/UDP "));
    alice.confirm();
}
