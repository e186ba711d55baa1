//! Offer and answer (TS 24.379 6.3.3.1.1, 6.3.3.2.1; TS 24.380 14; RFC 3264).

use super::*;

fn streams(message: &Text) -> Vec<&str> {
    message.part("sdp").lines().filter_map(|line| line.strip_prefix("m=")).collect()
}

/// Sorted, since their order means nothing.
fn floor_params(message: &Text) -> Vec<&str> {
    let mut params: Vec<_> =
        message.sdp("a=fmtp:MCPTT ").into_iter().flat_map(|line| line.split(';')).collect();
    params.sort_unstable();
    params
}

#[test]
fn each_party_gets_our_address_its_own_ports_and_the_callers_codec() {
    Setup::pair().run(|lab| {
        let alice = lab.user_at("alice", "127.0.0.9:5071".parse().unwrap());
        let (answer, bob) = bob_accepts(lab, alice.call("fire"));
        let offer = bob.first();

        assert_eq!(streams(&answer), ["audio 20004 RTP/AVP 96", "application 20006 udp MCPTT"]);
        assert_eq!(streams(&offer), ["audio 20008 RTP/AVP 96", "application 20010 udp MCPTT"]);
        for message in [answer, offer] {
            assert_eq!(message.sdp("c="), Some("IN IP4 127.0.0.1"));
            assert_eq!(message.sdp("i="), Some("speech"));
            assert_eq!(message.sdp("a=rtpmap:"), Some("96 AMR-WB/16000"));
            assert_eq!(message.sdp("a=fmtp:96 "), Some("mode-change-capability=2"));
            assert_eq!(message.sdp("a=ptime:"), Some("20"));
        }
    });
}

#[test]
fn other_codecs_and_streams_are_declined_in_place_and_offered_to_nobody() {
    Setup::pair().run(|lab| {
        let invite = (lab.user("alice").call("fire"))
            .replace("RTP/AVP 96", "RTP/AVP 0 96")
            .replace("m=application", "m=video 5000 RTP/AVP 31\r\nm=application");
        let (answer, bob) = bob_accepts(lab, invite);
        assert_eq!(
            streams(&answer),
            ["audio 20004 RTP/AVP 96", "video 0 RTP/AVP 31", "application 20006 udp MCPTT"]
        );
        assert_eq!(
            streams(&bob.first()),
            ["audio 20008 RTP/AVP 96", "application 20010 udp MCPTT"]
        );
    });
}

#[test]
fn an_invite_without_a_usable_offer_gets_488() {
    Setup::pair().run(|lab| {
        let invite = || lab.user("alice").call("fire");
        for (invite, cause) in [
            (invite().without("sdp"), "no SDP offer"),
            (invite().part("application/sdp", "nonsense"), "malformed"),
            (invite().replace("m=audio 35071", "m=audio 0"), "AMR-WB"),
            (invite().replace("c=IN IP4 127.0.0.1", "c=IN IP4 224.0.0.1"), "unicast"),
        ] {
            expect_warning(&invite.gets(488), cause);
        }
        lab.expect_nothing_left();
    });
}

#[test]
fn the_answer_has_only_offered_floor_parameters_within_the_members_rights() {
    let cases: [(&str, &str, &[&str]); 9] = [
        ("priority = 5", "mc_queueing", &["mc_queueing"]),
        ("priority = 5", "mc_priority=3", &["mc_priority=3"]),
        ("priority = 5", "mc_priority=9", &["mc_priority=5"]),
        ("priority = 0", "mc_priority=9;mc_unheard_of", &[]),
        ("priority = 0", "mc_granted", &[]),
        ("priority = 0", "mc_implicit_request", &["mc_implicit_request"]),
        ("priority = 0", "mc_implicit_request;mc_granted", &["mc_granted", "mc_implicit_request"]),
        ("receive_only = true", "mc_implicit_request;mc_granted", &[]),
        ("receive_only = true, priority = 5", "mc_queueing;mc_priority=3", &["mc_queueing"]),
    ];
    for (keys, offered, answered) in cases {
        Setup::fire(&format!(r#"members = [{{ id = "alice", {keys} }}, "bob"]"#)).run(|lab| {
            let (answer, _) = bob_accepts(lab, lab.user("alice").call("fire").sdp(offered));
            assert_eq!(floor_params(&answer), answered, "for {keys} and {offered}");
        });
    }
}

#[test]
fn an_accepted_implicit_request_is_answered_with_the_offerers_ssrc() {
    Setup::pair().run(|lab| {
        let invite = lab.user("alice").call("fire").sdp("mc_implicit_request");
        let (answer, bob) =
            bob_accepts(lab, invite.replace("a=ptime", "a=ssrc:77 cname:x\r\na=ptime"));
        assert_eq!(floor_params(&answer), ["mc_implicit_request", "mc_ssrc=77"]);
        bob.first().lacks("ssrc");
    });
}

#[test]
fn a_member_is_offered_their_own_priority_and_not_the_callers_request() {
    Setup::fire(r#"members = [{ id = "alice", priority = 3 }, { id = "bob", priority = 7 }]"#).run(
        |lab| {
            let invite =
                lab.user("alice").call("fire").sdp("mc_priority=3;mc_granted;mc_implicit_request");
            assert_eq!(
                floor_params(&bob_accepts(lab, invite).1.first()),
                ["mc_priority=7", "mc_queueing"]
            );
        },
    );
}

#[test]
fn someone_who_joins_a_running_call_cannot_ask_for_the_floor_in_sdp() {
    trio("").run(|lab| {
        let (_, [_, carol]) = call_with(lab, ["bob", "carol"]);
        carol.hang_up();
        let answer =
            carol.user.call("fire").sdp("mc_queueing;mc_granted;mc_implicit_request").gets(200);
        assert_eq!(floor_params(&answer), ["mc_queueing"]);
        assert_eq!(participant(lab, "carol").floor_request, None);
    });
}

#[test]
fn a_member_whose_answer_is_of_no_use_gets_bye_and_the_call_goes_on() {
    let spoilers: [fn(Draft) -> Draft; 2] =
        [|ok| ok.without("sdp"), |ok| ok.replace("AMR-WB/16000", "AMR/8000")];
    for spoil in spoilers {
        trio("").run(|lab| {
            let (alice, [bob, carol]) = ring(lab, ["bob", "carol"]);
            spoil(bob.respond(200)).send().receives("BYE");
            alice.expect_no_answer_yet();

            carol.respond(200).send();
            alice.expect(200);
            assert_eq!(in_call(lab), ["alice", "carol"]);
        });
    }
}

#[test]
fn a_member_who_declines_floor_control_stays_in_the_call() {
    Setup::pair().run(|lab| {
        let (alice, [bob]) = ring(lab, ["bob"]);
        bob.respond(200).replace("m=application 45072", "m=application 0").send();
        alice.expect(200);
        assert_eq!(participant(lab, "bob").floor, None);
    });
}
