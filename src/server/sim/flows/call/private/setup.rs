//! A private call from its INVITE to its release.

use std::time::Duration;

use super::*;

const DECLINED: &str = "Warning: 399 ue.example \"110 user declined the call invitation\"";

#[test]
fn with_automatic_commencement_the_callees_200_gets_the_caller_theirs() {
    Setup::default().run(|lab| {
        let invite =
            alice_calls_bob(lab).header("Answer-Mode: Auto").info("mcptt-access-token", "secret");
        let [alice, bob] = ring_bob(lab, invite.sdp("mc_granted;mc_implicit_request"));
        let invite = bob.first();
        assert_eq!(invite.lacks("secret").has(FOCUS).header("Answer-Mode"), "Auto");
        assert_eq!(invite.headers("Accept-Contact").len(), 2);
        assert_eq!(invite.address("P-Asserted-Identity"), id("alice"));
        assert_eq!(invite.info("session-type"), Some("private"));
        assert_eq!(invite.info("mcptt-request-uri"), Some(&*id("bob")));
        assert_eq!(invite.info("mcptt-calling-user-id"), Some(&*id("alice")));
        invite.has("udp MCPTT").lacks("mc_implicit_request").lacks("mcptt-calling-group-id");
        alice.expect_no_answer_yet();

        bob.respond(200).send();
        let ok = alice.expect(200);
        assert_eq!(ok.has("mc_granted").header("Contact"), invite.header("Contact"));
        assert_eq!(ok.header("Session-Expires"), "1800;refresher=uac");
        assert_eq!(in_call(lab), ["alice", "bob"]);
        let setup = lab.plane().get().last_call().setup.clone();
        assert_eq!((setup.kind, setup.group), (CallKind::Private, None));
        assert_eq!(
            (setup.has_floor_control, setup.hang_time),
            (true, Some(Duration::from_secs(30)))
        );
    });
}

#[test]
fn with_manual_commencement_the_180_is_relayed() {
    Setup::default().run(|lab| {
        let [alice, bob] = ring_bob(lab, alice_calls_bob(lab).header("Answer-Mode: Manual"));
        assert_eq!(bob.first().header("Answer-Mode"), "Manual");
        bob.respond(180).header("Warning: 399 ue.example \"call waiting\"").send();
        let ringing = alice.expect(180);
        assert_eq!(ringing.has(FOCUS).warnings(), ["call waiting"]);
        assert_eq!(ringing.address("P-Asserted-Identity"), PSI);

        lab.wait(20.0);
        bob.respond(200).send();
        assert_eq!(alice.expect(200).header("To"), ringing.header("To"));
        lab.wait(60.0);
    });
}

#[test]
fn a_callees_participating_function_is_given_the_callers_identity() {
    Setup::default().user("bob", r#"participating = "sip:pf@127.0.0.1:5072""#).run(|lab| {
        let invite = talk(lab, alice_calls_bob(lab))[1].first();
        assert_eq!(invite.uri(), "sip:pf@127.0.0.1:5072");
        assert_eq!(invite.address("P-Asserted-Identity"), id("alice"));
    });
}

#[test]
fn an_offer_without_floor_control_makes_a_call_without_it_and_without_a_hang_time() {
    Setup::default().run(|lab| {
        let floor = "m=application 45071 udp MCPTT\r\na=fmtp:MCPTT mc_queueing\r\n";
        let [alice, bob] = ring_bob(lab, alice_calls_bob(lab).replace(floor, ""));
        bob.first().has("m=audio").lacks("m=application");
        bob.respond(200).replace(&floor.replace("45071", "45072"), "").send();
        alice.expect(200).has("m=audio").lacks("m=application");

        let setup = lab.plane().get().last_call().setup.clone();
        assert_eq!((setup.has_floor_control, setup.hang_time), (false, None));
        assert_eq!(["alice", "bob"].map(|name| participant(lab, name).floor), [None; 2]);
    });
}

#[test]
fn the_callees_refusal_is_relayed_with_its_warning() {
    for (status, relayed) in [(480, 480), (486, 486), (603, 603), (302, 480), (407, 480)] {
        Setup::default().run(|lab| {
            let [alice, bob] = ring_bob(lab, alice_calls_bob(lab));
            bob.respond(status).header(DECLINED).send();
            assert_eq!(alice.expect(relayed).has(DECLINED).warnings().len(), 1);
            lab.expect_nothing_left();
        });
    }
}

#[test]
fn a_refusal_without_a_warning_gets_ours_and_keeps_only_its_indicators() {
    Setup::default().run(|lab| {
        let [alice, bob] = ring_bob(lab, alice_calls_bob(lab).emergency(false));
        bob.respond(403).info("emergency-ind", false).info("mcptt-access-token", "secret").send();
        let refusal = alice.expect(403);
        expect_warning(refusal.lacks("secret"), "callee answered 403");
        assert_eq!(refusal.indicators(), [Some(false), None, None]);
    });
}

#[test]
fn a_callee_who_does_not_answer_or_is_not_there_gets_the_caller_480() {
    Setup::default().run(|lab| {
        let [alice, bob] = ring_bob(lab, alice_calls_bob(lab));
        alice.expect(480).came_after(alice.first().at, 30.0);
        bob.receives("CANCEL");

        alice.user.call_user("carol").gets(480);
        lab.expect_nothing_left();
    });
}

#[test]
fn a_callees_answer_that_is_of_no_use_gets_the_caller_488() {
    Setup::default().run(|lab| {
        let [alice, bob] = ring_bob(lab, alice_calls_bob(lab));
        bob.respond(200).replace("AMR-WB/16000", "AMR/8000").send();
        expect_warning(&alice.expect(488), "AMR-WB");
        expect_end(lab, &[(&bob, "BYE")]);
    });
}

#[test]
fn without_buffering_an_unconfirmed_183_is_relayed() {
    Setup::default().run(|lab| {
        let [alice, bob] = ring_bob(lab, alice_calls_bob(lab));
        promise(&bob).header("Require: 100rel").header("RSeq: 1").send().receives("PRACK");
        assert_eq!(alice.expect(183).header("P-Answer-State"), "Unconfirmed");
        alice.expect_no_answer_yet();
    });
}

#[test]
fn with_buffering_the_private_caller_is_answered_early_and_released_if_the_callee_then_refuses() {
    for status in [200, 480] {
        Setup::default().buffering().run(|lab| {
            let [alice, bob] = ring_bob(lab, alice_calls_bob(lab));
            promise(&bob).send();
            assert_eq!(alice.expect(200).has("m=audio").header("P-Answer-State"), "Unconfirmed");
            assert!(participant(lab, "alice").is_unconfirmed);

            bob.respond(status).send();
            match status {
                200 => assert_eq!(in_call(lab), ["alice", "bob"]),
                _ => expect_end(lab, &[(&alice, "BYE")]),
            }
        });
    }
}

#[test]
fn the_callers_cancel_reaches_the_callee_and_a_200_that_crosses_it_gets_bye() {
    for status in [487, 200] {
        Setup::default().run(|lab| {
            let [alice, bob] = ring_bob(lab, alice_calls_bob(lab));
            bob.user.handles_by_hand(&["487"]);
            alice.cancel().gets(200);
            alice.expect(487);
            bob.receives("CANCEL");
            bob.respond(status).send();
            expect_end(lab, &[(&bob, if status == 200 { "BYE" } else { "ACK" })]);
        });
    }
}

#[test]
fn either_party_ends_a_private_call_for_both() {
    for leaver in [0, 1] {
        Setup::default().run(|lab| {
            let parties = talk(lab, alice_calls_bob(lab));
            parties[leaver].hang_up();
            expect_end(lab, &[(&parties[1 - leaver], "BYE")]);
        });
    }
}

#[test]
fn the_maximum_duration_counts_from_the_invitation() {
    Setup::default().set("controlling", r#"private_max_duration = "2m""#).run(|lab| {
        let [alice, bob] = ring_bob(lab, alice_calls_bob(lab));
        lab.wait(10.0);
        bob.respond(200).send();
        alice.receives("BYE").came_after(alice.first().at, 120.0).has("maximum duration");
        expect_end(lab, &[(&bob, "BYE")]);
    });
}

#[test]
fn inactivity_ends_a_private_call() {
    Setup::default().run(|lab| {
        let [alice, bob] = talk(lab, alice_calls_bob(lab));
        report(lab, FloorEvent::Inactive);
        expect_end(lab, &[(&alice, "BYE"), (&bob, "BYE")]);
    });
}

#[test]
fn a_change_of_media_is_answered_without_the_other_party() {
    Setup::default().run(|lab| {
        let [_, bob] = talk(lab, alice_calls_bob(lab));
        bob.reinvite().replace("a=ptime:20", "a=inactive").gets(200).has("a=inactive");
        assert!(!participant(lab, "bob").speech.receives);
    });
}
