//! Required members and timer TNG1 (TS 24.379 6.3.3.3). Bob is required, and carol is not.

use super::lab::{ALICE, BOB, CAROL, Lab, STAY, Setting, all_pass};

over_udp_and_tcp![
    the_caller_is_answered_only_when_the_required_member_has_answered,
    expiry_with_proceed_gives_111_and_a_message_for_each_who_comes_or_goes,
    expiry_with_abandon_gives_480_with_112_then_bye_and_cancel,
    a_required_members_refusal_with_proceed_gives_111_without_waiting,
    a_required_members_refusal_with_abandon_is_forwarded_with_112,
];

const PROCEEDED: Setting =
    ("warning", "111 group call proceeded without all required group members");

fn the_caller_is_answered_only_when_the_required_member_has_answered(lab: &mut Lab) {
    let group = "sip:abandon-late@example.org";
    let (bob, carol) = (lab.member(BOB, group, &[]).suspended(), lab.member(CAROL, group, &[]));
    let alice = lab.caller(ALICE, group, &[STAY]);
    lab.server.logs(&["joined", CAROL]);
    assert_eq!(alice.count("200"), 0);
    bob.resume();
    alice.reaches(1, "ACK");
    lab.release([alice, bob, carol]);
}

fn expiry_with_proceed_gives_111_and_a_message_for_each_who_comes_or_goes(lab: &mut Lab) {
    let group = "sip:proceed-soon@example.org";
    let (bob, carol) = (lab.member(BOB, group, &[]).suspended(), lab.member(CAROL, group, &[]));
    let alice = lab.caller(ALICE, group, &[PROCEEDED, STAY]);
    alice.reaches(1, "ACK");
    bob.resume();
    alice.reaches(2, "200");
    lab.deaffiliate(BOB, group);
    alice.reaches(3, "200");
    assert_eq!(alice.count("MESSAGE"), 2);
    lab.release([alice, bob, carol]);
}

fn expiry_with_abandon_gives_480_with_112_then_bye_and_cancel(lab: &mut Lab) {
    let group = "sip:abandon-soon@example.org";
    let text =
        "112 group call abandoned due to required group members not part of the group session";
    all_pass([
        lab.at(BOB, "member-rings", &[]),
        lab.member(CAROL, group, &[]),
        lab.play("caller-refused", &[("group", group), ("status", "480"), ("warning", text)]),
    ]);
}

fn a_required_members_refusal_with_proceed_gives_111_without_waiting(lab: &mut Lab) {
    let group = "sip:proceed-late@example.org";
    all_pass([
        lab.at(BOB, "member-busy", &[]),
        lab.member(CAROL, group, &[]),
        lab.caller(ALICE, group, &[PROCEEDED]),
    ]);
}

fn a_required_members_refusal_with_abandon_is_forwarded_with_112(lab: &mut Lab) {
    let group = "sip:abandon-late@example.org";
    let text =
        "112 group call abandoned due to required group member not part of the group session";
    all_pass([
        lab.at(BOB, "member-busy", &[]),
        lab.member(CAROL, group, &[]),
        lab.play("caller-refused", &[("group", group), ("status", "486"), ("warning", text)]),
    ]);
}
