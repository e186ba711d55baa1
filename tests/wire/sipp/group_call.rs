//! Prearranged, broadcast and chat calls (TS 24.379 10.1.1.4, 10.1.2.4).

#![expect(clippy::disallowed_methods, reason = "TNG3 is measured on the real clock")]

use std::time::{Duration, Instant};

use super::lab::{ALICE, BOB, CAROL, DAVE, ERIN, FIRE, Lab, STAY, all_pass};

over_udp_and_tcp![
    the_invitation_and_the_200_have_every_header_and_body,
    a_wrong_expectation_fails_the_caller_and_the_member,
    a_reliable_183_gets_prack,
    the_callers_cancel_gets_487_and_reaches_the_member,
    a_member_who_calls_a_running_call_joins_it_with_warning_123,
    the_session_identity_rejoins_the_call_until_it_is_over,
    tng3_ends_the_call,
    through_a_peer_server_the_callers_bye_gets_200_and_the_member_gets_bye,
    through_a_peer_server_the_members_bye_gets_200_and_the_caller_gets_bye,
    a_broadcast_is_announced_in_the_invitation,
    the_first_in_a_chat_call_waits_alone_and_the_second_joins_without_a_warning,
];

fn the_invitation_and_the_200_have_every_header_and_body(lab: &mut Lab) {
    all_pass([lab.at(BOB, "member", &[]), lab.play("caller", &[])]);
}

fn a_wrong_expectation_fails_the_caller_and_the_member(lab: &mut Lab) {
    let mut bob = lab.at(BOB, "member", &[("group", FIRE)]);
    let mut alice = lab.play("caller", &[("warning", "123 MCPTT session already exists")]);
    assert!(alice.fails().contains("123 MCPTT session already exists"));
    assert!(bob.fails().contains(FIRE));
}

fn a_reliable_183_gets_prack(lab: &mut Lab) {
    all_pass([lab.at(BOB, "member-unconfirmed", &[]), lab.play("caller", &[])]);
}

fn the_callers_cancel_gets_487_and_reaches_the_member(lab: &mut Lab) {
    all_pass([lab.at(BOB, "member-rings", &[]), lab.play("caller-cancels", &[])]);
}

fn a_member_who_calls_a_running_call_joins_it_with_warning_123(lab: &mut Lab) {
    let (bob, mut busy) = (lab.member(BOB, FIRE, &[]), lab.at(CAROL, "member-busy", &[]));
    let alice = lab.caller(ALICE, FIRE, &[STAY]);
    busy.passes();
    alice.reaches(1, "ACK");
    lab.caller(CAROL, FIRE, &[("warning", "123 MCPTT session already exists")]).passes();
    lab.release([alice, bob]);
}

fn the_session_identity_rejoins_the_call_until_it_is_over(lab: &mut Lab) {
    let bob = lab.member(BOB, FIRE, &[]);
    let mut carol = lab.member(CAROL, FIRE, &[("leave", "1")]).suspended();
    let alice = lab.caller(ALICE, FIRE, &[STAY]);
    let session = alice.session();
    carol.resume();
    carol.passes();
    assert_eq!(carol.session(), session);

    let rejoin = [("user", CAROL), ("group", FIRE), ("target", &*session)];
    lab.play("caller", &rejoin).passes();
    lab.deaffiliate(BOB, FIRE);
    all_pass([alice, bob]);
    lab.play("caller-refused", &[&rejoin[..], &[("status", "404")]].concat()).passes();
}

fn tng3_ends_the_call(lab: &mut Lab) {
    let (group, start) = ("sip:brief@example.org", Instant::now());
    all_pass([lab.member(BOB, group, &[]), lab.caller(ALICE, group, &[STAY])]);
    assert!(start.elapsed() >= Duration::from_secs(3));
}

/// TS 36.579-3 test case 7.1. SIPp is the participating function of both users.
fn call_through_a_peer_server(lab: &mut Lab, caller_hangs_up: bool) {
    let (group, peer) = ("sip:partners@example.org", "sip:participating@example.org");
    lab.restart_with(&[("MCPTTD__CONTROLLING__PEERS", peer)]);
    let mut member = vec![("caller", DAVE), ("asserted", "sip:controlling@example.org")];
    let mut caller = vec![("asserted", peer)];
    if !caller_hangs_up {
        member.push(("leave", "1"));
        caller.push(STAY);
    }
    all_pass([lab.member(ERIN, group, &member), lab.caller(DAVE, group, &caller)]);
}

fn through_a_peer_server_the_callers_bye_gets_200_and_the_member_gets_bye(lab: &mut Lab) {
    call_through_a_peer_server(lab, true);
}

fn through_a_peer_server_the_members_bye_gets_200_and_the_caller_gets_bye(lab: &mut Lab) {
    call_through_a_peer_server(lab, false);
}

fn a_broadcast_is_announced_in_the_invitation(lab: &mut Lab) {
    let bob = lab.at(BOB, "member", &[("broadcast", "true")]);
    all_pass([bob, lab.play("caller", &[("info", "<broadcast-ind>true</broadcast-ind>")])]);
}

fn the_first_in_a_chat_call_waits_alone_and_the_second_joins_without_a_warning(lab: &mut Lab) {
    let (lobby, chat) = ("sip:lobby@example.org", ("type", "chat"));
    let carol = lab.member(CAROL, lobby, &[chat]);
    let mut alice = lab.caller(ALICE, lobby, &[chat, STAY]);
    let session = alice.session();
    let mut bob = lab.caller(BOB, lobby, &[chat]);
    bob.passes();
    assert_eq!(bob.session(), session);
    alice.passes();
    assert_eq!(carol.count("INVITE"), 0);
}
