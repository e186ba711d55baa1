//! Connections that the server opens.

use std::io::BufRead;
use std::net::Ipv4Addr;

use super::section;
use crate::support::{
    Authority, Daemon, LOCALHOST, Listener, Loopback, NameServer, Peer, Record, call, config,
    group, hang_up, mcpttd,
};

const HERE: &str = "127.0.0.1";

fn trusting(ca: &Authority) -> String {
    format!("[tls]\nca = {:?}\n", ca.file())
}

fn calling(server: &Daemon, group: &str) -> Peer {
    let mut alice = Peer::tcp_to(server.address);
    alice.invite(group);
    alice
}

#[test]
fn without_any_tls_section_a_sips_contact_is_called_at_5061_and_the_systems_roots_judge_it() {
    let (ca, host) = (Authority::new("lab"), Loopback::claim());
    let listener = Listener::bind(host.port(5061));
    let config = config(LOCALHOST, "", &format!("sips:bob@{}", host.ip));
    let server = Daemon::start_with(&config, mcpttd().env("SSL_CERT_FILE", ca.file()));
    assert!(!server.process.read("stdout").contains("tls="));
    let mut alice = calling(&server, "rescue");
    let mut bob = listener.accept().serving_tls(ca.issue(&host.ip.to_string()).server());
    let invite = bob.answer();
    assert!(invite.header("Via").starts_with("SIP/2.0/TLS "), "{invite:#?}");
    assert!(invite.contact().starts_with("sips:"), "{invite:#?}");
    let ok = alice.confirm();
    hang_up(&mut alice, &ok, &mut bob);

    // The connection serves the next call too, and the peer's own requests.
    alice.invite("rescue");
    let invite = bob.answer();
    alice.confirm();
    bob.leave(&invite);
    alice.grant("BYE");
    assert!(listener.waiting().is_none());
}

#[test]
fn a_certificate_that_does_not_hold_fails_the_call_and_the_log_says_why() {
    let (ca, stranger) = (Authority::new("lab"), Authority::new("stranger"));
    for (issued, cause) in [
        (stranger.issue(HERE), "UnknownIssuer"),
        (ca.issue("other.test"), "not valid for name"),
        (ca.issue_until(HERE, 2001), "expired"),
    ] {
        let listener = Listener::bind(LOCALHOST);
        let contact = format!("sip:bob@{};transport=tls", listener.address());
        // `tls.ca` replaces the system's roots.
        let server = Daemon::start_with(
            &config(LOCALHOST, &trusting(&ca), &contact),
            mcpttd().env("SSL_CERT_FILE", stranger.file()),
        );
        let mut alice = calling(&server, "rescue");
        listener.accept().serving_tls(issued.server()).fails_at_tls();
        alice.receive("480");
        server.logs(&["the TLS handshake failed", cause]);
        assert!(listener.waiting().is_none());
    }
}

#[test]
fn our_certificate_is_shown_on_request_and_without_one_the_call_fails_at_once() {
    let (ca, listener) = (Authority::new("lab"), Listener::bind(LOCALHOST));
    let contact = format!("sips:bob@{}", listener.address());
    let server = Daemon::start(&config(LOCALHOST, &section(&ca), &contact));
    let mut alice = calling(&server, "rescue");
    let invite = listener.accept().serving_tls(ca.demanding_server(HERE)).answer();
    let via = format!("SIP/2.0/TLS {};", server.tls_address());
    assert!(invite.header("Via").starts_with(&via), "{invite:#?}");
    alice.confirm();

    let server = Daemon::start(&config(LOCALHOST, &trusting(&ca), &contact));
    let mut alice = calling(&server, "rescue");
    let mut bob = listener.accept().serving_tls(ca.demanding_server(HERE));
    bob.fails_at_tls();
    alice.receive("480");
    server.logs(&["CertificateRequired"]);
}

#[test]
fn a_connection_serves_only_its_own_transport_and_the_name_that_it_has_proved() {
    let (ca, listener) = (Authority::new("lab"), Listener::bind(LOCALHOST));
    let names = ["one.test", "two.test"].map(|name| (name, Record::A(Ipv4Addr::LOCALHOST)));
    let (dns, port) = (NameServer::start(names.into()), listener.address().port());
    let config = config(LOCALHOST, &(dns.toml() + &trusting(&ca)), &listener.uri())
        + &group("one", "carol", &format!("sips:carol@one.test:{port}"))
        + &group("two", "dave", &format!("sips:dave@two.test:{port}"));
    let server = Daemon::start(&config);

    let mut first = calling(&server, "rescue");
    let mut bob = listener.accept();
    bob.answer();
    let bobs_ok = first.confirm();

    let mut second = calling(&server, "one");
    let mut carol = listener.accept().serving_tls(ca.issue("one.test").server());
    carol.sent_by = format!("one.test:{port}");
    carol.answer();
    let carols_ok = second.confirm();

    let mut third = calling(&server, "two");
    let mut dave = listener.accept().serving_tls(ca.issue("two.test").server());
    dave.answer();
    let daves_ok = third.confirm();

    // Each hears its own responses and requests, though a newer connection to its address is open.
    bob.ping();
    carol.ping();
    hang_up(&mut first, &bobs_ok, &mut bob);
    hang_up(&mut second, &carols_ok, &mut carol);
    hang_up(&mut third, &daves_ok, &mut dave);
    assert!(listener.waiting().is_none());
}

#[test]
fn a_target_that_stalls_in_the_handshake_sees_no_sip_and_delays_no_other_call() {
    let (ca, listener, mut bob) =
        (Authority::new("lab"), Listener::bind(LOCALHOST), Peer::udp(LOCALHOST));
    let config = config(LOCALHOST, &trusting(&ca), &bob.uri())
        + &group("stuck", "carol", &format!("sips:carol@{}", listener.address()));
    let server = Daemon::start(&config);
    let mut waiting = calling(&server, "stuck");
    let mut carol = listener.accept();
    call(&mut Peer::udp_to(server.address), &mut bob);
    assert!(!server.process.read("stderr").contains("stalled"));
    waiting.receive("480");
    let received = carol.stream().fill_buf().unwrap();
    // A handshake record (RFC 8446 5.1), and nothing after it.
    assert_eq!(received[0], 22);
    assert_eq!(received.len(), 5 + usize::from(u16::from_be_bytes([received[3], received[4]])));
}
