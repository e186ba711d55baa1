//! Signals.

#![expect(clippy::disallowed_methods, reason = "the time to exit is measured on the real clock")]

use std::time::{Duration, Instant};

use nix::sys::signal::Signal;

use crate::support::{Peer, call, hang_up, server_and_bob};

fn releases_the_call(signal: Signal) {
    let (mut server, mut bob) = server_and_bob("");
    let mut alice = Peer::tcp_to(server.address);
    let ok = call(&mut alice, &mut bob);
    server.process.signal(signal);
    assert_eq!(alice.grant("BYE").header("Call-ID"), ok.header("Call-ID"));
    bob.grant("BYE");
    assert_eq!(server.process.wait().code(), Some(0));
}

#[test]
fn sigterm_sends_bye_to_everyone_and_exits_with_0() {
    releases_the_call(Signal::SIGTERM);
}

#[test]
fn sigint_sends_bye_to_everyone_and_exits_with_0() {
    releases_the_call(Signal::SIGINT);
}

#[test]
fn silent_peers_cannot_keep_the_server_for_five_seconds_and_new_calls_get_503() {
    let (mut server, mut bob) = server_and_bob("");
    let (mut alice, mut latecomer) = (Peer::tcp_to(server.address), Peer::udp_to(server.address));
    call(&mut alice, &mut bob);
    let start = Instant::now();
    server.process.signal(Signal::SIGTERM);
    alice.receive("BYE");
    bob.receive("BYE");
    let invite = latecomer.invitation("rescue");
    latecomer.send(invite);
    latecomer.receive("503");
    assert_eq!(server.process.wait().code(), Some(0));
    assert!(start.elapsed() < Duration::from_secs(5), "it took {:?}", start.elapsed());
}

#[test]
fn sighup_leaves_a_call_running() {
    let (server, mut bob) = server_and_bob("");
    let mut alice = Peer::udp_to(server.address);
    let ok = call(&mut alice, &mut bob);
    server.process.signal(Signal::SIGHUP);
    server.logs(&["reload"]);
    hang_up(&mut alice, &ok, &mut bob);
}
