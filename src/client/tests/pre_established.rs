//! Calls in a pre-established session.

use percent_encoding::percent_decode_str;

use super::floor::{GRANTED, REQUEST};
use super::*;
use crate::server::sim::text::between;

const STANDING: &str = "sip:pre-1@127.0.0.1:5060;gr";
const CONNECT: u8 = 0x10;
const DISCONNECT: u8 = 0x11;

/// Also gives the INVITE that set it up.
fn standing() -> (Bench, Text) {
    let mut bench = Bench::plain();
    bench.command(Command::PreEstablish);
    let invite = bench.grant("INVITE", &[&format!("Contact: <{STANDING}>")]);
    bench.was_told(&["pre-established", STANDING]);
    (bench, invite)
}

impl Bench {
    /// Returns the Reason Code of the Acknowledge.
    #[track_caller]
    fn call_control(&mut self, subtype: u8, session: (u8, &str), more: &[(u8, &[u8])]) -> u8 {
        let identity = [&[session.0], session.1.as_bytes()].concat();
        self.control("MCPC", subtype, &[&[(1, &identity[..])], more].concat());
        let packet = self.wire().control.pop_front().expect("an Acknowledge");
        assert_eq!((packet[0], &packet[8..15]), (0x82, &b"MCPC\x06\x02\0"[..]));
        packet[15]
    }
}

#[test]
fn a_private_call_by_refer_has_every_step_of_11_1_1_2_2_1() {
    let (mut bench, invite) = standing();
    invite.has("udp MCPTT").lacks("mc_implicit_request");
    let urgency = Urgency { requests_floor: true, ..urgency(CallPriority::Emergency, false) };
    let commencement = Some(Commencement::Manual);
    bench.command(Command::Call(Dial {
        urgency,
        commencement,
        privacy: true,
        ..dial(CallKind::Private)
    }));
    let refer = bench.grant("REFER", &["Refer-Sub: false"]);
    assert_eq!((refer.uri(), refer.param("To", "tag")), (STANDING, ""));
    assert_eq!(
        ["Refer-Sub", "Supported", "Require", "Resource-Priority", "Content-Type"]
            .map(|name| refer.header(name)),
        ["false", "norefersub", "multiple-refer", "mcpttp.15", "application/resource-lists+xml"]
    );
    let dialog = format!(
        "{};local-tag=server;remote-tag={}",
        invite.header("Call-ID"),
        invite.param("From", "tag")
    );
    assert_eq!(refer.header("Target-Dialog"), dialog);
    assert_eq!(refer.address("Refer-To"), format!("cid:{}", refer.address("Content-ID")));
    let entry = between(refer.body(), "<entry uri=\"", "\"").unwrap().replace("&amp;", "&");
    let (head, body) = entry.split_once("&body=").unwrap();
    assert!(head.starts_with(&format!("{BOB}?Answer-Mode=Manual&Privacy=id&Resource-Priority=mcpttp.15&Content-Type=multipart%2Fmixed")));
    let body = percent_decode_str(body).decode_utf8().unwrap();
    assert!(
        body.contains("<session-type>private</session-type>")
            && body.contains("mc_implicit_request")
    );

    bench.floor(GRANTED, &[]);
    assert_eq!(bench.call_control(CONNECT, (1, SESSION), &[(2, b"111 proceeded")]), 0);
    bench.was_told(&["established", SESSION, "111 proceeded", "priority=emergency"]);
    bench.was_told(&["granted"]);
    assert_eq!(bench.call_control(CONNECT, (1, SESSION), &[]), 0);
    assert_eq!(bench.call_control(CONNECT, (1, "sip:other@example.org"), &[]), 1);
}

#[test]
fn the_session_carries_call_after_call_and_each_is_left_by_refer() {
    let (mut bench, _) = standing();
    for _ in 0..2 {
        bench.command(Command::Call(dial(CallKind::Prearranged)));
        bench.grant("REFER", &[]).has(&format!("uri=\"{FIRE}?"));
        bench.call_control(CONNECT, (3, SESSION), &[]);
        bench.act(Act::Press);
        assert_eq!(bench.subtypes_sent(), [REQUEST]);
        bench.act(Act::HangUp);
        assert_eq!(bench.grant("REFER", &[]).address("Refer-To"), format!("{SESSION};method=BYE"));
    }
    assert!(!bench.has_sent("BYE") && !bench.has_sent("INVITE") && bench.wire().open == 1);
    bench.client(Client::stop);
    assert_eq!(bench.grant("BYE", &[]).uri(), STANDING);
    assert_eq!(bench.wire().open, 0);
}

#[test]
fn speech_that_overtakes_a_connect_is_heard_but_the_tail_of_the_last_call_is_not() {
    const FRAME: &str = "f4c0 4040 4040 40";
    let (mut bench, _) = standing();
    bench.call_control(CONNECT, (3, SESSION), &[(3, FIRE.as_bytes())]);
    bench.speech_of(7, SERVER, 1, FRAME);
    bench.act(Act::HangUp);
    bench.grant("REFER", &[]);
    bench.heard.clear();
    bench.speech_of(7, SERVER, 2, FRAME);
    bench.speech_of(8, SERVER, 50, FRAME);
    bench.call_control(CONNECT, (3, "sip:next@127.0.0.1:5060;gr"), &[(3, FIRE.as_bytes())]);
    assert_eq!(bench.heard.len(), 1);
}

#[test]
fn a_refused_refer_a_disconnect_or_silence_fails_the_call_and_leaves_the_session() {
    let (mut bench, _) = standing();
    let call = Command::Call(dial(CallKind::Private));
    bench.command(call.clone());
    bench.refuse("REFER", 403, "");
    bench.was_told(&["failed", "status=403"]);
    bench.command(call.clone());
    bench.grant("REFER", &[]);
    assert_eq!(bench.call_control(DISCONNECT, (0, ""), &[(7, &[0, 0])]), 0);
    bench.was_told(&["failed", "Disconnect"]);
    bench.command(call);
    bench.grant("REFER", &[]);
    bench.wait(180.0);
    bench.was_told(&["failed", "no Connect"]);
    assert!(!bench.has_sent("BYE"));
}

#[test]
fn the_connect_for_a_call_that_was_given_up_is_not_accepted() {
    let (mut bench, _) = standing();
    bench.command(Command::Call(dial(CallKind::Prearranged)));
    bench.grant("REFER", &[]);
    bench.act(Act::HangUp);
    assert_eq!(bench.call_control(CONNECT, (3, SESSION), &[(3, FIRE.as_bytes())]), 2);
    bench.call_control(DISCONNECT, (3, SESSION), &[]);
    assert_eq!(bench.call_control(CONNECT, (3, SESSION), &[(3, FIRE.as_bytes())]), 0);
}

#[test]
fn an_automatic_call_comes_by_connect_and_goes_by_disconnect() {
    let (mut bench, _) = standing();
    assert_eq!(
        bench.call_control(CONNECT, (3, SESSION), &[(3, FIRE.as_bytes()), (5, BOB.as_bytes())]),
        0
    );
    bench.was_told(&["incoming", "kind=prearranged", FIRE, BOB]);
    bench.was_told(&["established"]);
    bench.call_control(DISCONNECT, (3, "sip:earlier@example.org"), &[]);
    assert!(bench.events().is_empty());
    bench.call_control(DISCONNECT, (3, SESSION), &[(7, &[0, 4])]);
    bench.was_told(&["ended", "status=4"]);
}

#[test]
fn a_manual_call_comes_by_reinvite_and_begins_with_the_connect_after_our_200() {
    let (mut bench, _) = standing();
    let offer =
        [answer("mc_queueing"), info(&format!("session-type=private mcptt-calling-user-id={BOB}"))]
            .concat();
    for (act, status) in [(Act::Decline, 480), (Act::Answer, 200)] {
        bench.cseq += 1;
        bench.send("INVITE", &[], offer.clone());
        bench.was_told(&["incoming", "kind=private", BOB]);
        bench.act(act);
        assert_eq!(bench.response().status(), Some(status));
    }
    bench.call_control(CONNECT, (1, SESSION), &[]);
    bench.was_told(&["established"]);
}

#[test]
fn an_invite_with_replaces_ends_the_session_and_a_new_one_is_set_up() {
    let (mut bench, invite) = standing();
    let (call_id, tag) = (invite.header("Call-ID"), invite.param("From", "tag"));
    let stranger =
        bench.invite("private", &[&format!("Replaces: {call_id};to-tag={tag};from-tag=x")], "");
    assert_eq!(stranger.status(), Some(481));
    let ok = bench.invite(
        "private",
        &[&format!("Replaces: {call_id};to-tag={tag};from-tag=server")],
        "",
    );
    assert_eq!(ok.status(), Some(200));
    assert_eq!(bench.request("BYE").header("Call-ID"), call_id);
    assert_ne!(bench.request("INVITE").header("Call-ID"), call_id);
}

#[test]
fn two_disconnects_that_are_read_together_end_the_call_once() {
    let (mut bench, _) = standing();
    bench.command(Command::Call(dial(CallKind::Private)));
    bench.grant("REFER", &[]);
    let disconnect = [&[0x80 | DISCONNECT, 204, 0, 2, 2, 2, 2, 2][..], b"MCPC"].concat();
    bench.control_from(SERVER, disconnect.repeat(2));
    assert_eq!(bench.events().iter().filter(|event| event.contains("failed")).count(), 1);
    assert_eq!(bench.client(|client, _| client.calls().count()), 0);
}
