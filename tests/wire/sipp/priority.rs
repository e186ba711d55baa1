//! Emergency, imminent peril and alerts (TS 24.379 6.3.3.1.6 to 6.3.3.1.20, 12.1.3).

use super::lab::{ALICE, BOB, Lab, STAY, Setting, all_pass, indicator};

over_udp_and_tcp![
    an_emergency_call_without_resource_priority_is_corrected_by_183_prack_and_update,
    an_imminent_peril_call_invites_with_its_indicator_and_priority,
    a_call_is_upgraded_to_an_emergency_and_back,
    a_call_is_upgraded_to_imminent_peril_and_back,
    tng2_ends_the_emergency_but_not_the_call,
    an_alert_and_its_cancellation_reach_the_member_and_get_a_receipt,
];

const EMERGENCY: [Setting; 3] =
    [("priority", "mcpttp.15"), ("emergency", "true"), ("alert", "false")];
const PERIL: [Setting; 2] = [("priority", "mcpttp.8"), ("peril", "true")];

fn an_emergency_call_without_resource_priority_is_corrected_by_183_prack_and_update(lab: &mut Lab) {
    all_pass([lab.at(BOB, "member", &EMERGENCY), lab.play("caller-corrected", &[])]);
}

fn an_imminent_peril_call_invites_with_its_indicator_and_priority(lab: &mut Lab) {
    let peril = indicator("imminentperil-ind", true);
    let request = [("info", &*peril), ("header", "Resource-Priority: mcpttp.8")];
    all_pass([lab.at(BOB, "member", &PERIL), lab.play("caller", &request)]);
}

fn a_call_is_upgraded_to_an_emergency_and_back(lab: &mut Lab) {
    upgrade_and_back(lab, &EMERGENCY, &[]);
}

fn a_call_is_upgraded_to_imminent_peril_and_back(lab: &mut Lab) {
    let request = [("indicator", "imminentperil-ind"), ("priority", "mcpttp.8")];
    upgrade_and_back(lab, &PERIL, &request);
}

fn tng2_ends_the_emergency_but_not_the_call(lab: &mut Lab) {
    upgrade_and_back(lab, &EMERGENCY, &[("expires", "1")]);
}

/// Bob stays, since SIPp fails a call whose BYE comes before it has sent its last ACK.
fn upgrade_and_back(lab: &mut Lab, bobs: &[Setting], alices: &[Setting]) {
    let bob = lab.at(BOB, "member-upgraded", &[bobs, &[STAY]].concat());
    let alice = lab.play("caller-upgrades", alices);
    alice.reaches(3, "ACK");
    bob.reaches(3, "ACK");
    assert_eq!(alice.count("BYE") + bob.count("BYE"), 0);
    lab.release([alice, bob]);
}

fn an_alert_and_its_cancellation_reach_the_member_and_get_a_receipt(lab: &mut Lab) {
    let client = ("client", "urn:uuid:00000000-0000-4000-8000-000000000001");
    for (alert, report) in [(("alert", "true"), "sipp"), (("alert", "false"), "")] {
        all_pass([
            lab.at(BOB, "alerted", &[alert, ("report", report)]),
            lab.at(ALICE, "alerted", &[alert, ("user", ALICE), ("receipt", "true"), client]),
            lab.play("alert", &[alert]),
        ]);
    }
}
