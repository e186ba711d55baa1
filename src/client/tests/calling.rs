//! Making calls, and leaving them.

use super::*;

fn invite_for(mut bench: Bench, dial: Dial) -> Text {
    bench.command(Command::Call(dial));
    bench.request("INVITE")
}

#[test]
fn a_prearranged_invite_has_every_header_and_element_of_110_1_1_2_1_1() {
    let associated_group = Some(GroupId(id("sip:north@example.org")));
    let invite = invite_for(Bench::new(), Dial { associated_group, ..dial(CallKind::Prearranged) });
    assert_eq!(invite.uri(), "sip:psi@example.org");
    assert_eq!(invite.header("Contact"), format!("<sip:alice@127.0.0.1:5071>{TAGS}"));
    assert_eq!(
        invite.headers("Accept-Contact"),
        [
            "*;+g.3gpp.mcptt;require;explicit",
            "*;+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt\";require;explicit",
        ]
    );
    assert!(invite.list("Supported").contains(&"timer"));
    assert_eq!(invite.header("Session-Expires"), "1800");
    assert_eq!(invite.address("P-Asserted-Identity"), ALICE);
    for (element, value) in [
        ("session-type", "prearranged"),
        ("mcptt-request-uri", FIRE),
        ("mcptt-calling-user-id", ALICE),
        ("associated-group-id", "sip:north@example.org"),
        ("mcptt-client-id", "urn:uuid:1"),
    ] {
        assert_eq!(invite.info(element), Some(value));
    }
    assert_eq!(invite.indicators(), [None; 3]);
    invite.has("\r\nm=audio 4000 RTP/AVP 96 97\r\ni=speech\r\n").has("a=rtpmap:96 AMR-WB/16000");
    invite.has("m=application 4002 udp MCPTT\r\na=fmtp:MCPTT mc_queueing;mc_priority=99\r\n");
    invite.lacks("Resource-Priority").lacks("Answer-Mode").lacks("Privacy").lacks("broadcast-ind");
}

#[test]
fn a_client_behind_a_participating_function_prefers_and_does_not_assert() {
    let invite = invite_for(Bench::plain(), dial(CallKind::Chat));
    assert_eq!(invite.info("session-type"), Some("chat"));
    assert_eq!(invite.header("P-Preferred-Service"), "urn:urn-7:3gpp-service.ims.icsi.mcptt");
    assert_eq!(invite.address("P-Preferred-Identity"), ALICE);
    invite.lacks("P-Asserted").lacks("mcptt-calling-user-id");
}

#[test]
fn a_broadcast_is_a_prearranged_call_with_its_indicator() {
    let invite = invite_for(Bench::new(), dial(CallKind::Broadcast));
    assert_eq!(
        [invite.info("session-type"), invite.info("broadcast-ind")],
        [Some("prearranged"), Some("true")]
    );
}

#[test]
fn a_private_invite_has_every_step_of_11_1_1_2_1_1() {
    let private = Dial { privacy: true, anonymize: true, ..dial(CallKind::Private) };
    for (commencement, header) in [
        (Commencement::Automatic, "\r\nAnswer-Mode: Auto\r\n"),
        (Commencement::Manual, "\r\nAnswer-Mode: Manual\r\n"),
        (Commencement::Forced, "\r\nPriv-Answer-Mode: Auto\r\n"),
    ] {
        let invite = invite_for(
            Bench::plain(),
            Dial { commencement: Some(commencement), ..private.clone() },
        );
        invite.has(header).has("\r\nPrivacy: id\r\n").has("udp MCPTT").lacks("mcptt-request-uri");
        assert_eq!(invite.info("session-type"), Some("private"));
        let entry = format!("<entry uri=\"{BOB}\" cp:copyControl=\"to\" cp:anonymize=\"true\"/>");
        assert!(invite.part("resource-lists").contains(&entry), "{invite}");
    }
    let plain =
        invite_for(Bench::plain(), Dial { has_floor_control: false, ..dial(CallKind::Private) });
    plain.lacks("anonymize").lacks("m=application");
}

#[test]
fn progress_and_success_reach_the_user_and_a_bye_frees_the_ports() {
    let mut bench = Bench::new();
    bench.command(Command::Call(dial(CallKind::Private)));
    let invite = bench.request("INVITE");
    bench.respond(&invite, 183, &[], Parts::new());
    bench.respond(
        &invite,
        200,
        &["Warning: 399 example.org \"123 MCPTT session already exists\""],
        answer(""),
    );
    bench.request("ACK");
    bench.was_told(&["ringing", "status=183"]);
    bench.was_told(&["established", SESSION, "123 MCPTT"]);

    assert_eq!(
        bench.ask("BYE", &["Reason: SIP;text=\"time is up\""], Parts::new()).status(),
        Some(200)
    );
    bench.was_told(&["ended", "time is up"]);
    assert_eq!(bench.wire().open, 0);
}

#[test]
fn a_refusal_silence_or_a_useless_answer_fails_the_call() {
    let mut bench = Bench::new();
    bench.command(Command::Call(dial(CallKind::Prearranged)));
    let invite = bench.request("INVITE");
    bench.respond(&invite, 403, &["Warning: 399 x \"120 not affiliated\""], Parts::new());
    bench.was_told(&["failed", "status=403", "120 not affiliated"]);

    bench.command(Command::Call(dial(CallKind::Prearranged)));
    bench.request("INVITE");
    bench.wait(32.0);
    bench.was_told(&["failed", "no answer"]);

    bench.command(Command::Call(dial(CallKind::Prearranged)));
    let invite = bench.request("INVITE");
    bench.respond(&invite, 200, &[], Parts::new());
    bench.was_told(&["failed", "no SDP answer"]);
    bench.request("BYE");
    assert_eq!(bench.wire().open, 0);
}

#[test]
fn hanging_up_cancels_a_call_that_rings_and_sends_bye_in_one_that_runs() {
    let mut bench = Bench::new();
    bench.command(Command::Call(dial(CallKind::Prearranged)));
    let invite = bench.request("INVITE");
    bench.respond(&invite, 180, &[], Parts::new());
    bench.act(Act::HangUp);
    bench.request("CANCEL");

    let mut bench = Bench::in_call(dial(CallKind::Prearranged));
    bench.act(Act::HangUp);
    assert_eq!(bench.grant("BYE", &[]).uri(), SESSION);
    assert!(bench.client(|client, _| client.agent.is_idle()));
}

#[test]
fn a_rejoin_goes_to_the_session_identity_of_the_last_call() {
    let rejoin = Command::Call(Dial { rejoins: true, ..dial(CallKind::Prearranged) });
    assert!(Bench::new().attempt(rejoin.clone()).unwrap_err().contains("there was no call"));
    let mut bench = Bench::in_call(dial(CallKind::Prearranged));
    bench.act(Act::HangUp);
    bench.command(rejoin);
    assert_eq!(bench.request("INVITE").uri(), SESSION);
}

#[test]
fn a_participating_function_follows_a_302_to_the_temporary_group() {
    let mut bench = Bench::new();
    bench.command(Command::Call(dial(CallKind::Prearranged)));
    for _ in 0..3 {
        let invite = bench.request("INVITE");
        bench.respond(
            &invite,
            302,
            &["Contact: <sip:host@127.0.0.9>"],
            info("mcptt-request-uri=sip:incident@example.org"),
        );
    }
    let invite = bench.refuse("INVITE", 302, "");
    assert_eq!(invite.uri(), "sip:host@127.0.0.9");
    assert_eq!(invite.info("mcptt-request-uri"), Some("sip:incident@example.org"));
    assert_eq!(invite.info("associated-group-id"), Some(FIRE));
    bench.was_told(&["failed", "status=302"]);
    assert_eq!(bench.wire().open, 0);
}

#[test]
fn a_session_is_refreshed_without_mcptt_info() {
    let mut bench = Bench::in_call(dial(CallKind::Chat));
    bench.wait(900.0);
    bench
        .grant("INVITE", &[])
        .has("m=audio 4000 RTP/AVP 96\r\n")
        .lacks("mcptt-info")
        .lacks("mc_granted");
    assert_eq!(bench.events(), [""; 0]);
}

#[test]
fn a_command_that_cannot_apply_says_why_and_sends_nothing() {
    let mut bench = Bench::in_call(dial(CallKind::Prearranged));
    bench.request("ACK");
    let peril = urgency(CallPriority::ImminentPeril, false);
    for (command, why) in [
        (Command::Call(dial(CallKind::Chat)), "there is a call with sip:fire@example.org already"),
        (
            Command::Call(Dial { urgency: peril, ..dial(CallKind::Private) }),
            "cannot be an imminent peril call",
        ),
        (Command::Call(Dial { anonymize: true, ..dial(CallKind::Chat) }), "only a private call"),
        (Command::InCall(None, Act::Answer), "no call is ringing"),
        (Command::InCall(Some(2), Act::Press), "call 2 is not established"),
        (Command::InCall(None, Act::AskPosition), "no floor request is queued"),
        (Command::InCall(None, Act::Cancel(None)), "neither an emergency nor"),
        (
            Command::InCall(None, Act::Upgrade(Urgency { with_alert: true, ..peril })),
            "only with an emergency",
        ),
    ] {
        let error = bench.attempt(command).unwrap_err();
        assert!(error.contains(why), "{error}");
    }
    assert!(bench.sent.is_empty() && bench.events().is_empty());
}
