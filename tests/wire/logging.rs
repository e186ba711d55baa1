//! The log on standard error.

use std::process::Command;

use serde_json::Value;

use crate::support::{Daemon, LOCALHOST, Message, Peer, call, config, hang_up, mcpttd};

/// The whole log of one call, and the caller's 200.
fn log_of_a_call(command: &mut Command) -> (String, Message) {
    let mut bob = Peer::udp(LOCALHOST);
    let mut server = Daemon::start_with(&config(LOCALHOST, "", &bob.uri()), command);
    let mut alice = Peer::udp_to(server.address);
    let ok = call(&mut alice, &mut bob);
    hang_up(&mut alice, &ok, &mut bob);
    (server.stop(), ok)
}

#[test]
fn each_call_event_is_one_line_with_group_user_and_call_id() {
    let (log, ok) = log_of_a_call(&mut mcpttd());
    for event in ["INFO call started", "INFO joined", "INFO left", "INFO call ended"] {
        let words =
            [event, "sip:rescue@example.org", "sip:alice@example.org", ok.header("Call-ID")];
        let lines = log.lines().filter(|line| words.iter().all(|word| line.contains(word)));
        assert_eq!(lines.count(), 1, "{event} in {log}");
    }
    assert!(!log.contains("SIP/2.0"), "whole messages are for the debug level: {log}");
}

#[test]
fn the_debug_level_shows_whole_messages_in_both_directions() {
    let (log, ok) = log_of_a_call(mcpttd().env("RUST_LOG", "debug"));
    let received = ["INVITE sip:controlling@example.org SIP/2.0", "m=audio 6000 RTP/AVP 97"];
    for line in received.into_iter().chain([ok.start_line()]).chain(ok.body.lines()) {
        assert!(log.lines().any(|logged| logged.trim() == line), "{line} in {log}");
    }
}

#[test]
fn the_json_format_is_one_object_on_each_line() {
    let (log, ok) = log_of_a_call(mcpttd().args(["--log-format", "json"]).env("RUST_LOG", "debug"));
    let events: Vec<Value> = log.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let start = events.iter().find(|event| event["message"] == "call started").unwrap();
    assert_eq!(start["group"], "sip:rescue@example.org");
    assert_eq!(start["user"], "sip:alice@example.org");
    assert_eq!(start["call_id"], ok.header("Call-ID"));
}

#[test]
fn a_refusal_is_logged_with_its_status_and_clause() {
    let server = Daemon::start(&config(LOCALHOST, "", "sip:bob@127.0.0.1:9"));
    let mut alice = Peer::udp_to(server.address);
    let invite = alice.invitation("nowhere");
    alice.send(invite);
    let refusal = alice.receive("404");
    let line = server.logs(&["refused", refusal.header("Call-ID")]);
    assert!(line.contains("404") && line.contains("TS 24.379 6.3.5.2"), "{line}");
}

#[test]
fn a_peer_cannot_put_control_characters_or_lines_of_its_own_in_the_log() {
    const HOSTILE: &str = "\u{1b}[2J\u{7}\u{8}\u{9b}\rFORGED";
    for format in ["text", "json"] {
        let mut command = mcpttd();
        command.args(["--log-format", format]).env("RUST_LOG", "debug");
        let mut server =
            Daemon::start_with(&config(LOCALHOST, "", "sip:b@127.0.0.1:9"), &mut command);
        let mut peer = Peer::udp_to(server.address);
        for place in
            ["INVITE sip:", "Call-ID: ", "From: <sip:", "Accept-Contact: ", "Max-Forwards: "]
        {
            let invite = peer.invitation("nowhere");
            peer.send(invite.replacen(place, &format!("{place}{HOSTILE}"), 1));
        }
        for group in [HOSTILE, "&#10;FORGED", "\nFORGED"] {
            let invite = peer.invitation(group);
            peer.send(invite);
        }
        // One socket delivers in order, so the server has read the rest once it answers this.
        Peer::udp_to(server.address).ping();
        let log = server.stop();
        assert!(log.matches("FORGED").count() >= 8, "{log}");
        assert!(!log.contains(|c: char| c.is_control() && c != '\n'), "{log:?}");
        assert!(!log.contains("\nFORGED"), "{log}");
    }
}
