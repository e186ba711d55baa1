//! SIPp as the partner on either side of a temporary group.

use super::lab::{ALICE, BOB, Lab, STAY, all_pass};

const INCIDENT: &str = "sip:incident@example.org";
const RESCUE: &str = "sip:rescue@example.org";
const POLICE: &str = "sip:police@partner.example";

over_udp_and_tcp![
    a_partners_talker_gets_the_floor_of_our_temporary_group,
    the_users_that_a_partner_lists_are_invited_directly,
    a_partners_temporary_group_has_our_members_invited,
    a_partner_that_invites_directly_is_given_the_members,
];

fn a_partners_talker_gets_the_floor_of_our_temporary_group(lab: &mut Lab) {
    lab.restart_with(&[("MCPTTD__MEDIA__PLANE", "relay")]);
    let police = lab.at(POLICE, "partner-non-controlling", &[]);
    let alice = lab.caller(ALICE, INCIDENT, &[STAY]);
    lab.server.logs(&["talker changed", INCIDENT, POLICE]);
    alice.reaches(1, "ACK");
    lab.release([alice, police]);
}

fn the_users_that_a_partner_lists_are_invited_directly(lab: &mut Lab) {
    let (police, bob) =
        (lab.at(POLICE, "partner-lists-members", &[]), lab.member(BOB, INCIDENT, &[]));
    all_pass([lab.caller(ALICE, INCIDENT, &[]), police, bob]);
}

fn a_partners_temporary_group_has_our_members_invited(lab: &mut Lab) {
    let [alice, bob] =
        [ALICE, BOB].map(|user| lab.member(user, RESCUE, &[("caller", "sip:pat@partner.example")]));
    let joint = lab.play("partner-controlling", &[STAY]);
    [&alice, &bob, &joint].iter().for_each(|scenario| scenario.reaches(1, "ACK"));
    lab.release([joint, alice, bob]);
}

fn a_partner_that_invites_directly_is_given_the_members(lab: &mut Lab) {
    lab.play("partner-controlling", &[("psi", "sip:controlling@direct.example"), ("list", "1")])
        .passes();
}
