//! Clients, a core and a partner at the participating function.

use super::lab::{BOB, Lab, Setting, all_pass};

over_udp_and_tcp![
    a_client_outside_the_trusted_sources_answers_each_challenge,
    a_registered_client_affiliates_and_is_called_in_its_group,
    a_client_is_refused_by_the_participating_function,
    a_client_that_a_core_has_registered_is_invited_by_a_partner,
    a_call_is_made_and_left_by_refer,
    a_manual_private_call_rings_in_a_pre_established_session,
    a_client_raises_an_alert_and_another_is_told,
];

const TO_PF: Setting = ("target", "sip:participating@example.org");

fn a_client_outside_the_trusted_sources_answers_each_challenge(lab: &mut Lab) {
    lab.serve_clients(&[("MCPTTD__SIP__TRUSTED", "::1")]);
    lab.play("client-authenticates", &[]).passes();
    lab.server.logs(&["joined", "sip:alice@example.org"]);
}

fn a_registered_client_affiliates_and_is_called_in_its_group(lab: &mut Lab) {
    lab.serve_clients(&[]);
    lab.play("client-registers", &[]).passes();
    lab.play("client-affiliates", &[]).passes();
    let bob = lab.at(BOB, "client-answers", &[]);
    all_pass([bob, lab.play("caller", &[TO_PF, ("group", "sip:reserve@example.org")])]);
}

fn a_client_is_refused_by_the_participating_function(lab: &mut Lab) {
    lab.serve_clients(&[]);
    for (user, status, warning) in [
        (BOB, "403", "109 user not authorised to make prearranged group calls"),
        ("sip:zoe@example.org", "404", "141 user unknown to the participating function"),
    ] {
        let settings = [TO_PF, ("user", user), ("status", status), ("warning", warning)];
        lab.play("caller-refused", &settings).passes();
    }
}

fn a_client_that_a_core_has_registered_is_invited_by_a_partner(lab: &mut Lab) {
    lab.serve_clients(&[]);
    lab.play("core-registers", &[]).passes();
    let core = lab.at("the core", "client-answers", &[("caller", "sip:zoe@partner.example")]);
    all_pass([core, lab.play("controller-invites", &[])]);
}

fn a_call_is_made_and_left_by_refer(lab: &mut Lab) {
    lab.serve_clients(&[]);
    let settings = [("called", "sip:lobby@example.org"), ("type", "chat")];
    lab.play("session-calls", &settings).passes();
    lab.server.logs(&["joined", "sip:lobby@example.org"]);
    lab.server.logs(&["pre-established session released"]);
}

fn a_manual_private_call_rings_in_a_pre_established_session(lab: &mut Lab) {
    lab.serve_clients(&[]);
    let bob = lab.play("session-answers", &[]);
    bob.reaches(1, "ACK");
    lab.play("private-caller", &[TO_PF]).passes();
    lab.release([bob]);
}

fn a_client_raises_an_alert_and_another_is_told(lab: &mut Lab) {
    lab.serve_clients(&[]);
    lab.play("client-registers", &[]).passes();
    let bob = lab.at(BOB, "alerted", &[("report", "sipp")]);
    all_pass([bob, lab.play("alert", &[TO_PF])]);
}
