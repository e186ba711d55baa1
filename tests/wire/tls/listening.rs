//! Connections to the server.

use std::io::{BufReader, Read, Write};
use std::process::{Command, Stdio};

use super::{NAME, client, server_and_bob};
use crate::support::{Authority, LOCALHOST, Listener, Message, Peer, call, hang_up};

#[test]
fn a_caller_is_answered_and_released_on_the_connection_that_it_opened() {
    let ca = Authority::new("lab");
    let (server, mut bob) = server_and_bob(&ca, "");
    let mut alice = client(&server, &ca);
    let invite = alice.invitation("rescue").replacen("sip:", "sips:", 1);
    alice.send(invite);
    alice.receive("100");
    let invite = bob.answer();
    let ok = alice.confirm();
    assert!(ok.contact().starts_with("sips:"), "{ok:#?}");
    assert!(ok.contact().contains(&format!("@{};", server.tls_address())), "{ok:#?}");
    bob.leave(&invite);
    let via = format!("SIP/2.0/TLS {};", server.tls_address());
    assert!(alice.grant("BYE").header("Via").starts_with(&via));
}

#[test]
fn openssl_verifies_the_certificate_and_is_served_over_tls_1_2_and_1_3() {
    let ca = Authority::new("lab");
    let (server, _bob) = server_and_bob(&ca, "client_certificates = 'required'");
    let own = ca.issue("ue.test");
    for version in ["-tls1_2", "-tls1_3"] {
        let mut command = Command::new("openssl");
        command.args(["s_client", "-quiet", "-verify_return_error", "-verify_hostname", NAME]);
        command.args([version, "-connect", &server.tls_address().to_string()]);
        command.arg("-CAfile").arg(ca.file()).arg("-cert").arg(&own.certificate);
        command.arg("-key").arg(&own.key).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut openssl = command.stderr(Stdio::piped()).spawn().expect("tests/run installs it");
        // The second cannot be framed, so the server closes the connection and openssl ends.
        let mut writer = Peer::udp(LOCALHOST);
        let requests = writer.options() + &writer.options().replace("Length: 0", "Length: x");
        let requests = requests.replace("/UDP", "/TLS");
        openssl.stdin.take().unwrap().write_all(requests.as_bytes()).unwrap();
        let output = openssl.wait_with_output().unwrap();
        assert!(output.status.success(), "{output:?}");
        assert_eq!(Message::read(&mut BufReader::new(&*output.stdout)).kind(), "200");
    }
}

#[test]
fn client_certificates_are_ignored_checked_or_demanded() {
    let (ca, stranger) = (Authority::new("lab"), Authority::new("stranger"));
    let (good, foreign) = (ca.issue("ue.test"), stranger.issue("ue.test"));
    let expired = ca.issue_until("ue.test", 2001);
    let shown = [Some(&good), None, Some(&foreign), Some(&expired)];
    for (policy, served) in [("off", 4), ("optional", 2), ("required", 1)] {
        let (server, _bob) = server_and_bob(&ca, &format!("client_certificates = '{policy}'"));
        for (index, own) in shown.into_iter().enumerate() {
            let mut peer = Peer::tls_to(server.tls_address(), NAME, ca.client(own));
            if index < served {
                peer.ping();
            } else {
                peer.fails_at_tls();
                server.logs(&["the TLS handshake failed", "certificate", &peer.sent_by]);
            }
        }
    }
}

#[test]
fn sip_in_the_clear_at_the_tls_port_is_not_served() {
    let ca = Authority::new("lab");
    let (server, _bob) = server_and_bob(&ca, "");
    let mut peer = Peer::tcp_to(server.tls_address());
    let (options, mut reply) = (peer.options(), Vec::new());
    peer.send(options);
    let _ = peer.stream().read_to_end(&mut reply);
    assert!(!reply.starts_with(b"SIP"));
    server.logs(&["the TLS handshake failed", &peer.sent_by]);
}

#[test]
fn stalled_handshakes_make_room_for_a_caller_and_are_closed_in_the_end() {
    let ca = Authority::new("lab");
    // Half of the connections may be in their handshake.
    let (server, mut bob) = server_and_bob(&ca, "[limits]\nconnections = 20");
    let mut stalled: Vec<_> = (0..10).map(|_| Peer::tcp_to(server.tls_address())).collect();
    let mut alice = client(&server, &ca);
    let ok = call(&mut alice, &mut bob);
    server.logs(&["too many handshakes", &stalled[0].sent_by]);
    assert!(stalled.iter_mut().all(Peer::is_closed));
    server.logs(&["the peer has stalled", &stalled[9].sent_by]);
    hang_up(&mut alice, &ok, &mut bob);
}

#[test]
fn messages_larger_than_a_tls_record_go_both_ways() {
    let ca = Authority::new("lab");
    let (server, _bob) = server_and_bob(&ca, "");
    let mut peer = client(&server, &ca);
    let long_from = format!("From: \"{}\" <", "x".repeat(60_000));
    for _ in 0..3 {
        let options = peer.options();
        peer.send(options.replace("From: <", &long_from));
        assert!(peer.receive("200").header("From").len() > 60_000);
    }
}

/// RFC 3261 18.2.2.
#[test]
fn a_response_whose_connection_has_closed_goes_to_whoever_proves_the_name_in_via() {
    let ca = Authority::new("lab");
    let (server, mut bob) = server_and_bob(&ca, "");
    let (listener, mut alice) = (Listener::bind(LOCALHOST), client(&server, &ca));
    alice.sent_by = format!("ue.test:{}", listener.address().port());
    alice.invite("rescue");
    // The server closes the connection after a message that it cannot frame.
    let last = alice.options().replace("Length: 0", "Length: x");
    alice.send(last);
    alice.receive("400");
    assert!(alice.is_closed());
    bob.answer();
    let mut alice = listener.accept().serving_tls(ca.issue("ue.test").server());
    assert_eq!(alice.receive("200").header("CSeq"), "1 INVITE");
}
