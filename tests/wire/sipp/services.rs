//! Conference events, privacy, affiliation and private calls.

use super::lab::{ALICE, BOB, CAROL, FIRE, Lab, STAY, all_pass};

over_udp_and_tcp![
    a_subscriber_hears_the_roster_a_newcomer_and_the_end_of_the_call,
    a_caller_who_asks_for_privacy_is_in_neither_the_invitation_nor_the_roster,
    the_privacy_scenario_fails_if_the_hidden_text_shows,
    affiliating_during_a_call_brings_an_invitation_and_deaffiliating_a_bye,
    a_private_call_rings_is_answered_and_is_released,
];

fn a_subscriber_hears_the_roster_a_newcomer_and_the_end_of_the_call(lab: &mut Lab) {
    let (bob, carol) = (lab.member(BOB, FIRE, &[]), lab.member(CAROL, FIRE, &[]).suspended());
    let alice = lab.caller(ALICE, FIRE, &[STAY]);
    let roster = lab.play("conference", &[("group", FIRE), ("target", &alice.session())]);
    roster.reaches(2, "200");
    carol.resume();
    roster.reaches(3, "200");
    lab.release([roster, alice, bob, carol]);
}

fn a_caller_who_asks_for_privacy_is_in_neither_the_invitation_nor_the_roster(lab: &mut Lab) {
    let bob = lab.at(BOB, "member-privacy", &[]);
    all_pass([bob, lab.play("caller", &[("header", "Privacy: id"), STAY])]);
}

fn the_privacy_scenario_fails_if_the_hidden_text_shows(lab: &mut Lab) {
    let mut bob = lab.at(BOB, "member-privacy", &[("hidden", "rescue")]);
    lab.play("caller", &[("header", "Privacy: id"), STAY]).passes();
    assert!(bob.fails().contains("rescue"));
}

fn affiliating_during_a_call_brings_an_invitation_and_deaffiliating_a_bye(lab: &mut Lab) {
    let group = "sip:reserve@example.org";
    let carol_in_group = [("user", CAROL), ("group", group)];
    let (bob, carol) = (lab.member(BOB, group, &[]), lab.member(CAROL, group, &[]));
    let watcher = lab.play("affiliation-watch", &carol_in_group);
    let alice = lab.caller(ALICE, group, &[STAY]);
    alice.reaches(1, "ACK");
    watcher.reaches(2, "200");
    assert_eq!(carol.count("INVITE"), 0);

    lab.play("affiliation-publish", &carol_in_group).passes();
    carol.reaches(1, "ACK");
    watcher.reaches(3, "200");
    lab.deaffiliate(CAROL, group);
    all_pass([carol, watcher]);
    assert_eq!(alice.count("BYE"), 0);
    lab.release([alice, bob]);
}

fn a_private_call_rings_is_answered_and_is_released(lab: &mut Lab) {
    all_pass([lab.at(BOB, "private-callee", &[]), lab.play("private-caller", &[])]);
}
