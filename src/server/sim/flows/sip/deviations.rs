//! Departures whose meaning is clear: served and logged with their clause, or refused when strict.

use super::*;

const F1: &str = "TS 24.379 F.1";
const SESSION_TYPE: &str = "<session-type>prearranged</session-type>";

#[track_caller]
fn expect_reported(lab: &Lab, rule: &str, clause: &str, call_id: &str) {
    let (rule, clause) = (format!("rule=\"{rule}\""), format!("clause=\"{clause}\""));
    lab.expect_log(&["deviation", &rule, &clause, call_id]);
}

/// Plays each changed INVITE to a lenient server and to a strict one, which refuses it with `status`.
fn in_an_invite(rule: &str, clause: &str, status: u16, changes: &[Change]) {
    for change in changes {
        Setup::pair().run(|lab| {
            let (alice, bob) = connect(change(lab.user("alice").call("fire")), &lab.user("bob"));
            expect_reported(lab, rule, clause, &alice.call_id);
            hang_up(&bob, &alice);
        });
        Setup::pair().set("sip", "strict = true").run(|lab| {
            let refusal = change(lab.user("alice").call("fire")).gets(status);
            expect_reported(lab, rule, clause, refusal.header("Call-ID"));
            if status == 400 {
                expect_explained(lab, &refusal, "sip.strict", clause);
            }
            lab.expect_nothing_left();
        });
    }
}

/// The same for a changed 200 of Bob's. A response cannot be refused, so a strict server hangs up.
fn in_a_200(rule: &str, clause: &str, change: Change) {
    for is_strict in [false, true] {
        Setup::pair().set("sip", &format!("strict = {is_strict}")).run(|lab| {
            let (alice, bob) = ringing(lab);
            change(bob.respond(200)).send();
            expect_reported(lab, rule, clause, &bob.call_id);
            if is_strict {
                alice.expect(480);
            } else {
                alice.established().hang_up();
            }
            bob.receives("ACK");
            assert_eq!(bob.receives("BYE").header("Reason").contains("sip.strict"), is_strict);
        });
    }
}

#[test]
fn mcptt_info_may_lack_its_namespace() {
    in_an_invite(
        "info-namespace",
        F1,
        400,
        &[|invite| invite.replace(" xmlns=\"urn:3gpp:ns:mcpttInfo:1.0\"", "")],
    );
}

#[test]
fn mcptt_info_may_have_bare_values_or_wrap_too_many() {
    let changes: [Change; 2] = [
        |invite| invite.replace("<mcpttURI>", "").replace("</mcpttURI>", ""),
        |invite| invite.info("session-type", "<mcpttString>prearranged</mcpttString>"),
    ];
    in_an_invite("info-wrapping", F1, 400, &changes);
}

#[test]
fn mcptt_info_may_be_out_of_order() {
    let change: Change = |invite| {
        let last = format!("{SESSION_TYPE}</mcptt-Params>");
        invite.without("session-type").replace("</mcptt-Params>", &last)
    };
    in_an_invite("info-order", F1, 400, &[change]);
}

#[test]
fn mcptt_info_may_repeat_an_element_but_not_contradict_itself() {
    in_an_invite(
        "info-repeated",
        F1,
        400,
        &[|invite| invite.replace(SESSION_TYPE, &SESSION_TYPE.repeat(2))],
    );
    Setup::pair().run(|lab| {
        let both = format!("{SESSION_TYPE}<session-type>chat</session-type>");
        let refusal = lab.user("alice").call("fire").replace(SESSION_TYPE, &both).gets(400);
        expect_explained(lab, &refusal, "different values", F1);
    });
}

#[test]
fn mcptt_info_may_have_an_empty_client_id() {
    in_an_invite("info-empty-client-id", F1, 400, &[|invite| invite.info("mcptt-client-id", "")]);
}

#[test]
fn mcptt_info_may_have_the_names_and_media_types_of_drafts() {
    let changes: [Change; 5] = [
        |invite| invite.replace("mcpttinfo", "mpcttinfo"),
        |invite| invite.replace("mcptt-Params", "mcpttclient-Params"),
        |invite| invite.replace("mcptt-info+xml", "mcptt-info"),
        |invite| invite.replace("vnd.3gpp.mcptt-info", "g.3gpp.mcptt-info"),
        |invite| invite.replace("vnd.3gpp.mcptt-info+xml", "g.3gpp.mcptt-info"),
    ];
    in_an_invite("info-old-name", F1, 400, &changes);
}

#[test]
fn an_invite_to_a_group_id_may_lack_mcptt_info() {
    in_an_invite(
        "info-missing",
        "TS 24.379 10.1.1.4.2",
        400,
        &[|invite| invite.to(&id("fire")).without("mcptt-info")],
    );
}

#[test]
fn the_alert_indicator_may_be_missing_or_needlessly_false() {
    let changes: [Change; 2] = [
        |invite| invite.imminent_peril().info("alert-ind", false),
        |invite| invite.emergency(false).without("alert-ind"),
    ];
    in_an_invite("alert-indicator", "TS 24.379 6.3.3.1.17", 403, &changes);
}

#[test]
fn the_icsi_may_lack_its_percent_encoding() {
    let change: Change = |message| message.replace("%3A", ":");
    in_an_invite("icsi-encoding", "TS 24.229 7.2A.8", 400, &[change]);
    in_a_200("icsi-encoding", "TS 24.229 7.2A.8", change);
}

#[test]
fn an_invitees_contact_may_lack_the_feature_tags() {
    in_a_200("contact-tags", "TS 24.379 6.2.3.1.1", |ok| ok.replace(&format!(";{TAGS}"), ""));
}

#[test]
fn a_floor_parameter_may_be_misspelt_or_in_upper_case() {
    let changes: [Change; 3] = [
        |offer| offer.sdp("mc_queuing"),
        |offer| offer.sdp("MC_QUEUEING"),
        |offer| offer.sdp("mc_queueing:mc_priority=1"),
    ];
    in_an_invite("fmtp-spelling", "TS 24.380 12.1.2.3", 400, &changes);
    in_a_200("fmtp-spelling", "TS 24.380 12.1.2.3", changes[0]);
    Setup::pair().run(|lab| {
        let (alice, _) = call_with(lab, ["bob"]);
        for change in changes {
            change(alice.reinvite()).gets(200).has("a=fmtp:MCPTT mc_queueing\r\n");
        }
    });
}

#[test]
fn the_floor_priority_may_be_zero() {
    in_an_invite("fmtp-priority", "TS 24.380 12.1.2.2", 400, &[|offer| offer.sdp("mc_priority=0")]);
}

#[test]
fn an_answer_may_lack_the_floor_control_line() {
    let change: Change =
        |ok| ok.replace("m=application 45072 udp MCPTT\r\na=fmtp:MCPTT mc_queueing\r\n", "");
    in_a_200("sdp-no-floor-line", "RFC 3264 6", change);
}

#[test]
fn the_200_to_our_re_invite_may_lack_an_answer() {
    for is_strict in [false, true] {
        Setup::pair().set("sip", &format!("strict = {is_strict}")).run(|lab| {
            let (alice, [bob]) = call_with(lab, ["bob"]);
            bob.user.handles_by_hand(&["re-INVITE"]);
            raise_emergency(&alice);
            bob.respond_to(&bob.receives("INVITE"), 200).without("sdp").send();
            expect_reported(lab, "sdp-no-answer", "RFC 3261 13.2.1", &bob.call_id);
            if is_strict {
                bob.receives("BYE");
                alice.receives("BYE");
            }
        });
    }
}

#[test]
fn a_header_that_we_have_no_use_for_may_be_malformed() {
    let changes: [Change; 5] = [
        |message| message.header("a line without a colon"),
        |message| message.header("Date: yesterday"),
        |message| message.header("Expires: 4294967296"),
        |message| message.header("P-Preferred-Identity: <alice"),
        |message| message.set_header("Max-Forwards: many"),
    ];
    in_an_invite("malformed-header", "RFC 3261 25.1", 400, &changes);
    in_a_200("malformed-header", "RFC 3261 25.1", changes[0]);
}

#[test]
fn a_header_whose_value_is_plain_may_be_missing() {
    let changes: [Change; 2] =
        [|invite| invite.without("Max-Forwards"), |invite| invite.replace(">;tag=", ">;no-tag=")];
    in_an_invite("missing-header", "RFC 3261 20", 400, &changes);
    in_a_200("missing-header", "RFC 3261 20", |ok| ok.without("Contact"));
}

#[test]
fn lines_may_end_in_lf_and_the_request_line_may_have_extra_spaces() {
    in_an_invite(
        "line-ends",
        "RFC 3261 7",
        400,
        &[|invite| invite.replace("explicit\r\n", "explicit\n")],
    );
    in_an_invite(
        "start-line",
        "RFC 3261 7.1",
        400,
        &[|invite| invite.replace(" SIP/2.0\r\n", "  SIP/2.0 \r\n")],
    );
}

#[test]
fn a_multipart_body_may_lack_its_closing_boundary() {
    in_an_invite(
        "multipart-end",
        "RFC 2046 5.1.1",
        400,
        &[|invite| invite.replace("--b--\r\n", "")],
    );
}

#[test]
fn a_branch_may_lack_the_magic_cookie() {
    in_an_invite("old-branch", "RFC 3261 8.1.1.7", 400, &[|invite| invite.replace("z9hG4bK", "")]);
}

#[test]
fn the_ack_for_a_refusal_may_have_a_branch_of_its_own() {
    Setup::pair().run_lossless(|lab| {
        let alice = lab.user("alice").handles_by_hand(&["ACK"]).call("nobody").send();
        let refusal = alice.expect(404);
        alice.request("ACK").set_header(&format!("To: {}", refusal.header("To"))).send();
        lab.expect_nothing_left();
        assert_eq!(lab.sent().len(), 1);
        expect_reported(lab, "ack-branch", "RFC 3261 17.1.1.3", &alice.call_id);
    });
}

#[test]
fn each_rule_is_logged_once_in_ten_seconds_for_each_host_with_a_count_of_the_rest() {
    Setup::pair().run_lossless(|lab| {
        let (alice, other) = (lab.user("alice"), peer_at(lab, "other", "127.0.0.2:5071"));
        let deviate = |user: &User| user.request("OPTIONS").without("Max-Forwards").gets(200);
        let lines = || lab.log().lines().filter(|line| line.contains("deviation")).count();
        for _ in 0..10 {
            deviate(&alice);
            lab.wait(1.0);
        }
        assert_eq!(lines(), 1);
        deviate(&other);
        alice.request("OPTIONS").header("Date: now").gets(200);
        assert_eq!(lines(), 3);
        deviate(&alice);
        lab.expect_log(&["missing-header", "127.0.0.1:5071", "unlogged=9"]);
    });
}
