//! Being called.

use super::*;
use crate::mcptt::tags::AnswerMode::{Automatic, Manual};

#[test]
fn an_automatic_answer_has_the_tags_the_timer_and_what_both_sides_can_do() {
    let mut bench = Bench::new();
    let ok = bench.invite("prearranged", &["Supported: timer", "Session-Expires: 600"], "");
    assert_eq!(ok.status(), Some(200));
    assert!(ok.header("Contact").ends_with(TAGS));
    assert_eq!(
        [ok.header("Session-Expires"), ok.header("Require")],
        ["600;refresher=uas", "timer"]
    );
    ok.has("m=audio 4000 RTP/AVP 96\r\ni=speech\r\n")
        .has("a=fmtp:MCPTT mc_queueing;mc_priority=5\r\n");
    assert_eq!(ok.info("mcptt-called-party-id"), Some(ALICE));
    bench.was_told(&[
        "incoming",
        "kind=prearranged",
        &format!("group={FIRE}"),
        &format!("party={BOB}"),
    ]);
    bench.was_told(&["established", SESSION]);
}

#[test]
fn the_setting_and_the_headers_decide_who_answers() {
    for (setting, header, kind, status) in [
        (Automatic, "Answer-Mode: Auto", "private", 200),
        (Automatic, "Answer-Mode: Manual", "private", 180),
        (Manual, "Answer-Mode: Auto", "private", 180),
        (Manual, "Subject: none", "prearranged", 183),
        (Manual, "Priv-Answer-Mode: Auto", "private", 200),
    ] {
        let mut bench = Bench::with(|profile| profile.answer_mode = Some(setting));
        assert_eq!(
            bench.invite(kind, &[header], "").status(),
            Some(status),
            "{setting:?}, {header}"
        );
    }
}

#[test]
fn a_call_that_rings_is_answered_declined_with_480_110_or_cancelled() {
    let ringing = || {
        let mut bench = Bench::with(|profile| profile.answer_mode = Some(Manual));
        bench.invite("private", &[], "");
        bench
    };
    let mut bench = ringing();
    bench.act(Act::Answer);
    bench.response().has("200 OK").has("m=audio");

    let mut bench = ringing();
    bench.act(Act::Decline);
    assert_eq!(
        bench.response().has("SIP/2.0 480").warnings(),
        ["110 user declined the call invitation"]
    );

    let mut bench = ringing();
    bench.send("CANCEL", &[], Parts::new());
    assert_eq!([bench.response().status(), bench.response().status()], [Some(200), Some(487)]);
    bench.was_told(&["ended", "cancelled"]);
    assert_eq!(bench.wire().open, 0);
}

#[test]
fn an_invite_without_isfocus_gets_403_104_and_then_one_for_an_absent_user_480_146() {
    let mut bench = Bench::with(|profile| profile.answer_mode = None);
    let refusal = bench.invite("prearranged", &[&format!("Contact: <{SESSION}>{TAGS}")], "");
    assert_eq!(
        (refusal.status(), refusal.warnings()),
        (Some(403), vec!["104 isfocus not assigned"])
    );
    let refusal = bench.invite("prearranged", &[], "");
    assert_eq!(refusal.status(), Some(480));
    assert_eq!(
        refusal.warnings(),
        ["146 T-PF unable to determine the service settings for the called user"]
    );
    assert!(bench.events().is_empty());
}

#[test]
fn key_material_in_an_invitation_is_ignored() {
    let mut parts =
        [answer(""), info(&format!("session-type=prearranged mcptt-calling-group-id={FIRE}"))]
            .concat();
    parts[1].1 = parts[1]
        .1
        .replace("</mcptt-Params>", "<MKFC-GKTPs><GKTP>AAAA</GKTP></MKFC-GKTPs></mcptt-Params>");
    assert_eq!(Bench::new().ask_anew("INVITE", &[], parts).status(), Some(200));
}

#[test]
fn another_codec_srtp_or_another_user_is_refused() {
    let mut bench = Bench::new();
    for (old, new, status) in
        [("AMR-WB/16000", "EVS/16000", 488), ("RTP/AVP", "RTP/SAVP", 488), (ALICE, BOB, 404)]
    {
        let parts =
            [answer(""), info(&format!("session-type=private mcptt-request-uri={ALICE}"))].concat();
        let parts = parts.into_iter().map(|(name, text)| (name, text.replace(old, new))).collect();
        assert_eq!(bench.ask_anew("INVITE", &[], parts).status(), Some(status), "{new}");
    }
    assert_eq!(bench.wire().open, 0);
}

#[test]
fn a_private_answer_asks_for_privacy_and_names_nobody() {
    let ok = Bench::with(|profile| profile.privacy = true).invite("prearranged", &[], "");
    ok.has("\r\nPrivacy: id\r\n").lacks("mcptt-called-party-id");
}

#[test]
fn a_message_in_the_call_is_shown_and_an_unknown_info_package_gets_469() {
    let mut bench = Bench::in_call(dial(CallKind::Prearranged));
    let text = vec![("text/plain".to_owned(), "group call proceeded\r\nfake line".to_owned())];
    assert_eq!(bench.ask("MESSAGE", &[], text).status(), Some(200));
    assert!(!bench.was_told(&["message", "group call proceeded"]).to_string().contains('\n'));
    let refusal = bench.ask("INFO", &["Info-Package: dtmf"], Parts::new());
    assert_eq!((refusal.status(), refusal.header("Recv-Info")), (Some(469), "g.3gpp.mcptt-info"));
}

#[test]
fn a_deviation_of_the_server_is_served_and_reported() {
    let mut bench = Bench::new();
    let ok = bench.invite("prearranged", &[], "alert-ind=false emergency-ind=true");
    assert_eq!(ok.status(), Some(200));
    bench.was_told(&["deviation", "<emergency-ind> must come before <alert-ind>", "TS 24.379 F.1"]);
}

#[test]
fn the_seventeenth_call_gets_500_with_retry_after() {
    let mut bench = Bench::new();
    (0..16).for_each(|_| assert_eq!(bench.invite("private", &[], "").status(), Some(200)));
    bench.invite("private", &[], "").has("SIP/2.0 500").has("Retry-After");
}

#[test]
fn a_call_that_nobody_answers_or_cancels_stops_ringing_after_three_minutes() {
    let mut bench = Bench::with(|profile| profile.answer_mode = Some(Manual));
    bench.invite("private", &[], "");
    bench.wait(179.0);
    assert_eq!(bench.client(|client, _| client.calls().count()), 1);
    bench.wait(1.0);
    assert!(bench.sent.iter().any(|text| text.status() == Some(480)));
    bench.was_told(&["ended", "not answered"]);
    assert_eq!(bench.client(|client, _| client.calls().count()), 0);
}
