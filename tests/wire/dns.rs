//! RFC 3263 against a name server on loopback.

use std::net::Ipv4Addr;

use crate::support::Record::{A, Silence, Srv};
use crate::support::{
    Authority, Daemon, LOCALHOST, Listener, Loopback, NameServer, Peer, call, config, group,
    hang_up,
};

const HERE: Ipv4Addr = Ipv4Addr::LOCALHOST;

#[test]
fn srv_targets_are_tried_by_priority_past_a_refused_connection_and_a_503() {
    let (nobody, busy, backup) =
        (Loopback::claim(), Listener::bind(LOCALHOST), Listener::bind(LOCALHOST));
    let dns = NameServer::start(vec![
        ("_sip._tcp.core.test", Srv(30, backup.address().port(), "up.core.test")),
        ("_sip._tcp.core.test", Srv(10, 5060, "down.core.test")),
        ("_sip._tcp.core.test", Srv(15, 5060, "unknown.core.test")),
        ("_sip._tcp.core.test", Srv(20, busy.address().port(), "up.core.test")),
        ("down.core.test", A(nobody.ip)),
        ("up.core.test", A(HERE)),
    ]);
    let keys = dns.toml() + "next_hop = 'core.test'";
    let server = Daemon::start(&config(LOCALHOST, &keys, "sip:bob@example.org"));
    let mut alice = Peer::udp_to(server.address);
    alice.invite("rescue");
    let refused = busy.accept().refuse(503);
    let mut bob = backup.accept();
    let accepted = bob.answer();
    assert_ne!(refused.via_param("branch"), accepted.via_param("branch"));
    assert_eq!(refused.header("Call-ID"), accepted.header("Call-ID"));
    let ok = alice.confirm();
    hang_up(&mut alice, &ok, &mut bob);
    server.logs(&["trying the next address", &nobody.port(5060).to_string()]);
}

#[test]
fn a_silent_udp_target_is_left_for_the_next() {
    let (mut silent, mut bob) = (Peer::udp(LOCALHOST), Peer::udp(LOCALHOST));
    let dns = NameServer::start(vec![
        ("_sip._udp.core.test", Srv(1, silent.port(), "core.test")),
        ("_sip._udp.core.test", Srv(2, bob.port(), "core.test")),
        ("core.test", A(HERE)),
    ]);
    let config = config(LOCALHOST, &dns.toml(), "sip:bob@core.test").replace("'4s'", "'200ms'");
    let server = Daemon::start(&config);
    let mut alice = Peer::tcp_to(server.address);
    alice.invite("rescue");
    let first = silent.receive("INVITE");
    assert_ne!(bob.grant("INVITE").via_param("branch"), first.via_param("branch"));
    alice.confirm();
}

#[test]
fn a_name_without_srv_records_is_called_at_port_5060() {
    let host = Loopback::claim();
    let (mut bob, dns) =
        (Peer::udp(host.port(5060)), NameServer::start(vec![("ue.test", A(host.ip))]));
    let server = Daemon::start(&config(LOCALHOST, &dns.toml(), "sip:bob@ue.test"));
    let mut alice = Peer::udp_to(server.address);
    let ok = call(&mut alice, &mut bob);
    hang_up(&mut alice, &ok, &mut bob);
}

#[test]
fn an_unknown_name_fails_its_call_and_a_slow_one_delays_no_other() {
    let (mut bob, dns) = (
        Peer::udp(LOCALHOST),
        NameServer::start(vec![("slow.test", Silence), ("ue.test", A(HERE))]),
    );
    let config = config(LOCALHOST, &dns.toml(), &format!("sip:bob@ue.test:{}", bob.port()))
        + &group("slow", "carol", "sip:carol@slow.test:5060")
        + &group("lost", "dave", "sip:dave@unknown.test");
    let server = Daemon::start(&config);
    let [mut first, mut second, mut third] = [(); 3].map(|()| Peer::tcp_to(server.address));
    first.invite("slow");
    second.invite("lost");
    second.receive("480");
    server.logs(&["cannot resolve unknown.test: there is no such host"]);
    call(&mut third, &mut bob);
    assert!(!server.process.read("stderr").contains("slow.test"));
}

/// RFC 5922 7.3: DNS is not trusted to say whom we are talking to.
#[test]
fn a_certificate_must_be_for_the_name_in_the_uri_and_not_for_the_srv_target() {
    let (ca, wrong, right) =
        (Authority::new("lab"), Listener::bind(LOCALHOST), Listener::bind(LOCALHOST));
    let dns = NameServer::start(vec![
        ("_sips._tcp.core.test", Srv(1, wrong.address().port(), "host.test")),
        ("_sips._tcp.core.test", Srv(2, right.address().port(), "host.test")),
        ("host.test", A(HERE)),
    ]);
    let keys = format!("{}next_hop = 'sips:core.test'\n[tls]\nca = {:?}", dns.toml(), ca.file());
    let server = Daemon::start(&config(LOCALHOST, &keys, "sip:bob@example.org"));
    let mut alice = Peer::udp_to(server.address);
    alice.invite("rescue");
    wrong.accept().serving_tls(ca.issue("host.test").server()).fails_at_tls();
    let invite = right.accept().serving_tls(ca.issue("core.test").server()).answer();
    assert_eq!(invite.header("Route"), "<sips:core.test;lr>");
    alice.confirm();
}
