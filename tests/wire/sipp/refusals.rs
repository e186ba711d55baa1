//! Refusals, each with its exact warning (TS 24.379 4.4, 6.3.5.2, 10.1.1.4.2).

use super::lab::{ALICE, BOB, CAROL, DAVE, ERIN, Lab, STAY, Setting, indicator};

over_udp_and_tcp![
    a_call_that_may_not_start_gets_the_status_and_warning_of_its_cause,
    a_running_call_refuses_with_121_and_122,
    a_call_past_the_limit_gets_500,
    a_wrong_warning_or_status_fails_the_scenario,
];

const GUARDED: &str = "sip:guarded@example.org";

/// `expected` is the status, followed by the warning text if there is one.
#[track_caller]
fn refused(lab: &mut Lab, request: &[Setting], expected: &str) {
    let (status, warning) = expected.split_once(' ').unwrap_or((expected, ""));
    let settings = [request, &[("status", status), ("warning", warning)]].concat();
    lab.play("caller-refused", &settings).passes();
}

fn a_call_that_may_not_start_gets_the_status_and_warning_of_its_cause(lab: &mut Lab) {
    let guarded = ("group", GUARDED);
    let emergency = indicator("emergency-ind", true) + &indicator("alert-ind", false);
    let contradiction = emergency.clone() + &indicator("imminentperil-ind", true);
    let cases: [(&[Setting], &str); _] = [
        (&[("codec", "PCMU/8000")], "488"),
        (&[("icsi", "urn%3Aurn-7%3A3gpp-service.ims.icsi.mmtel")], "403"),
        (&[("header", "Resource-Priority: mcpttp.15")], "403"),
        (&[guarded, ("user", DAVE), ("info", &emergency)], "403"),
        (
            &[guarded, ("user", ERIN)],
            "403 101 user not authorised to make pre-arranged group calls",
        ),
        (&[("group", "sip:nowhere@example.org")], "404 113 group document does not exist"),
        (&[("group", "sip:disabled@example.org")], "403 115 group is disabled"),
        (&[("user", CAROL)], "403 116 user is not part of the MCPTT group"),
        (
            &[("type", "chat")],
            "404 117 the group identity indicated in the request is a prearranged group",
        ),
        (
            &[("group", "sip:lobby@example.org")],
            "404 118 the group identity indicated in the request is a chat group",
        ),
        (&[guarded, ("user", CAROL)], "403 119 user is not authorised to initiate the group call"),
        (
            &[("group", "sip:reserve@example.org"), ("user", CAROL)],
            "403 120 user is not affiliated to this group",
        ),
        (
            &[("group", "sip:deserted@example.org")],
            "480 112 group call abandoned due to required group members not part of the group session",
        ),
        (&[("info", &contradiction)], "403 150 invalid combinations of data received in MIME body"),
    ];
    for (request, expected) in cases {
        refused(lab, request, expected);
    }
}

fn a_running_call_refuses_with_121_and_122(lab: &mut Lab) {
    let (group, bob) = (("group", GUARDED), lab.member(BOB, GUARDED, &[]));
    let alice = lab.caller(ALICE, GUARDED, &[("warning", "122 too many participants"), STAY]);
    alice.reaches(1, "ACK");
    refused(lab, &[group, ("user", DAVE)], "403 121 user is not allowed to join the group call");
    refused(lab, &[group, ("user", CAROL)], "486 122 too many participants");
    lab.release([alice, bob]);
}

fn a_call_past_the_limit_gets_500(lab: &mut Lab) {
    lab.restart_with(&[("MCPTTD__LIMITS__CALLS", "1")]);
    let carol = lab.caller(CAROL, "sip:lobby@example.org", &[("type", "chat"), STAY]);
    carol.reaches(1, "ACK");
    refused(lab, &[], "500");
    lab.release([carol]);
}

fn a_wrong_warning_or_status_fails_the_scenario(lab: &mut Lab) {
    let group = ("group", "sip:disabled@example.org");
    for (status, text) in
        [("403", "115 group is Disabled"), ("403", ""), ("404", "115 group is disabled")]
    {
        let mut caller =
            lab.play("caller-refused", &[group, ("status", status), ("warning", text)]);
        assert!(caller.fails().contains("got '403 115 group is disabled'"));
    }
}
