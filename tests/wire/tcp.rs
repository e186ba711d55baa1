//! SIP over TCP: framing, the life of a connection, and peers that stall.

use std::io::Read;
use std::net::{Shutdown, TcpStream};

use socket2::SockRef;

use crate::support::{
    Daemon, LOCALHOST, Listener, Loopback, Peer, call, config, group, hang_up, server_and_bob,
    wait_for,
};

#[test]
fn a_call_runs_over_one_connection_to_each_side_on_ipv4_and_ipv6() {
    for listen in [LOCALHOST, "[::1]:0"] {
        let listener = Listener::bind(listen);
        let server = Daemon::start(&config(listen, "", &listener.uri()));
        let mut alice = Peer::tcp_to(server.address);
        alice.invite("rescue");
        let mut bob = listener.accept();
        bob.answer();
        let ok = alice.confirm();
        assert!(ok.contact().contains(";transport=tcp"), "{ok:#?}");
        hang_up(&mut alice, &ok, &mut bob);
        // So does the next.
        let ok = call(&mut alice, &mut bob);
        hang_up(&mut alice, &ok, &mut bob);
        assert!(listener.waiting().is_none());
    }
}

#[test]
fn responses_and_bye_take_the_connection_that_the_caller_opened() {
    let (server, mut bob) = server_and_bob("");
    let (listener, mut alice) = (Listener::bind(LOCALHOST), Peer::tcp_to(server.address));
    alice.sent_by = listener.address().to_string();
    call(&mut alice, &mut bob);
    server.process.signal(nix::sys::signal::SIGTERM);
    assert_eq!(alice.grant("BYE").start_line(), format!("BYE {} SIP/2.0", alice.uri()));
    assert!(listener.waiting().is_none());
}

/// RFC 3261 18.3.
#[test]
fn a_message_may_come_in_pieces() {
    let (server, mut bob) = server_and_bob("");
    let (mut alice, mut other) = (Peer::tcp_to(server.address), Peer::tcp_to(server.address));
    for piece in alice.invitation("rescue").as_bytes().chunks(7) {
        alice.send(piece);
        // A round trip, so that the server reads each piece by itself.
        other.ping();
    }
    alice.receive("100");
    bob.answer();
    assert_eq!(alice.confirm().header("CSeq"), "1 INVITE");
}

/// RFC 3261 7.5, 18.3.
#[test]
fn messages_may_come_joined_and_after_a_blank_line() {
    let (server, _bob) = server_and_bob("");
    let mut peer = Peer::tcp_to(server.address);
    let messages = [peer.options(), peer.invitation("nowhere"), "\r\n".to_owned(), peer.options()];
    peer.send(messages.concat());
    for (status, branch) in [("200", "z9hG4bK1"), ("404", "z9hG4bK2"), ("200", "z9hG4bK3")] {
        assert_eq!(peer.receive(status).via_param("branch"), Some(branch));
    }
}

/// RFC 5626 3.5.1.
#[test]
fn a_double_crlf_gets_a_single_one() {
    let (server, _bob) = server_and_bob("");
    let mut peer = Peer::tcp_to(server.address);
    peer.send("\r\n\r\n");
    let mut pong = [0; 2];
    peer.stream().read_exact(&mut pong).unwrap();
    assert_eq!(&pong, b"\r\n");
    peer.ping();
}

#[test]
fn a_peer_that_has_finished_sending_still_gets_its_response() {
    let (server, _bob) = server_and_bob("");
    let mut peer = Peer::tcp_to(server.address);
    let options = peer.options();
    peer.send(options);
    peer.stream().get_ref().shutdown(Shutdown::Write).unwrap();
    peer.receive("200");
    assert!(peer.is_closed());
}

/// RFC 3261 18.2.2.
#[test]
fn a_response_whose_connection_has_closed_goes_to_the_port_in_via() {
    let (server, mut bob) = server_and_bob("");
    let (listener, mut alice) = (Listener::bind(LOCALHOST), Peer::tcp_to(server.address));
    alice.sent_by = listener.address().to_string();
    alice.invite("rescue");
    alice.stream().get_ref().shutdown(Shutdown::Write).unwrap();
    assert!(alice.is_closed());
    bob.answer();
    let mut alice = listener.accept();
    let ok = alice.confirm();
    hang_up(&mut alice, &ok, &mut bob);
}

#[test]
fn a_message_that_cannot_be_framed_is_answered_and_then_the_connection_closes() {
    let (server, _bob) = server_and_bob("");
    let too_large = "x".repeat(200_000);
    for (length, body, status) in
        [("200000", &*too_large, "513"), ("-1", "", "400"), ("x", "", "400")]
    {
        let mut peer = Peer::tcp_to(server.address);
        let head = peer.options().replace("Length: 0", &format!("Length: {length}"));
        let next = peer.options();
        peer.send([&head, body, &next].concat());
        peer.receive(status);
        assert!(peer.is_closed(), "after Content-Length: {length}");
    }
}

#[test]
fn past_the_connection_limit_newcomers_are_closed_and_a_running_call_goes_on() {
    let (server, mut bob) = server_and_bob("[limits]\nconnections = 2");
    let (mut alice, mut second) = (Peer::tcp_to(server.address), Peer::tcp_to(server.address));
    let ok = call(&mut alice, &mut bob);
    second.ping();
    assert!(Peer::tcp_to(server.address).is_closed());
    server.logs(&["limit of TCP connections"]);
    hang_up(&mut alice, &ok, &mut bob);

    drop(second);
    wait_for("the freed place", || {
        let mut peer = Peer::tcp_to(server.address);
        peer.send("\r\n\r\n");
        (!peer.is_closed()).then_some(())
    });
}

/// A server with the group `stuck` beside `rescue`. Its member carol is at `contact`.
fn server_with_carol_at(contact: &str) -> (Daemon, Peer) {
    let bob = Peer::udp(LOCALHOST);
    let config = config(LOCALHOST, "", &bob.uri()) + &group("stuck", "carol", contact);
    (Daemon::start(&config), bob)
}

/// Makes a whole call while one to `stuck` is pending.
fn another_call_overtakes(server: &Daemon, bob: &mut Peer) {
    let mut alice = Peer::udp_to(server.address);
    let ok = call(&mut alice, bob);
    hang_up(&mut alice, &ok, bob);
    server.logs(&["call ended", "sip:rescue@"]);
    let log = server.process.read("stderr");
    let first_end = log.lines().find(|line| line.contains("call ended")).unwrap();
    assert!(first_end.contains("sip:rescue@"), "{log}");
}

#[test]
fn a_target_that_refuses_the_connection_fails_its_own_call_at_once() {
    let host = Loopback::claim();
    let (server, mut bob) = server_with_carol_at(&format!("sip:{};transport=tcp", host.port(5073)));
    let mut alice = Peer::tcp_to(server.address);
    alice.invite("stuck");
    alice.receive("480");
    let ok = call(&mut alice, &mut bob);
    hang_up(&mut alice, &ok, &mut bob);
}

#[test]
fn a_target_that_never_takes_the_connection_delays_no_other_call() {
    // Linux drops the handshakes that a full backlog has no room for.
    let carol = Listener::bind(LOCALHOST);
    SockRef::from(&carol.0).listen(0).unwrap();
    let _fills_the_backlog = TcpStream::connect(carol.address()).unwrap();
    let (server, mut bob) = server_with_carol_at(&carol.uri());
    let mut alice = Peer::udp_to(server.address);
    alice.invite("stuck");
    another_call_overtakes(&server, &mut bob);
    alice.receive("480");
}

#[test]
fn a_target_that_neither_answers_nor_reads_delays_no_other_call() {
    // Their responses, which repeat From, are more than the kernel buffers for one connection.
    const REQUESTS: usize = 200;
    let long_from = format!("From: \"{}\" <", "x".repeat(60_000));

    let listener = Listener::bind(LOCALHOST);
    let (server, mut bob) = server_with_carol_at(&listener.uri());
    let mut alice = Peer::udp_to(server.address);
    alice.invite("stuck");
    let mut carol = listener.accept();
    carol.receive("INVITE");
    for _ in 0..REQUESTS {
        let options = carol.options();
        carol.send(options.replace("From: <", &long_from));
    }
    another_call_overtakes(&server, &mut bob);
    for _ in 0..REQUESTS {
        assert!(carol.receive("200").header("From").len() > 60_000);
    }
}
