//! Calls that reach a client over its pre-established session.

use std::time::Duration;

use super::pre_established::*;
use super::*;

fn bobs_session(lab: &Lab) -> Dialog {
    pre_establish(&lab.user("bob")).send().established()
}

#[test]
fn an_automatic_call_is_answered_at_once_and_connected_call_after_call() {
    served().run(|lab| {
        let session = pre_establish(&lab.user("bob")).header("Privacy: id").send().established();
        for _ in 0..2 {
            let call = invitation(lab, "bob").sdp("mc_priority=9").send();
            let ok = call.expect(200);
            assert_eq!((ok.header("P-Answer-State"), ok.header("Privacy")), ("Unconfirmed", "id"));
            assert_eq!(ok.address("P-Asserted-Identity"), id("bob"));
            assert_eq!((speech_port(&ok), ok.sdp("a=fmtp:MCPTT ")), (29000, Some("mc_priority=5")));
            let connect = take_control(&session, CONNECT);
            assert_eq!(
                (connect.1[&1][0], connect.text(3), connect.text(5)),
                (3, id("police"), id("zoe"))
            );
            assert!(
                connect.session().ends_with(&format!("@{SERVER};gr"))
                    && !connect.1.contains_key(&0)
            );
            assert_eq!(with_bridge(&session, |bridge| bridge.peers[1].unwrap().port()), 35090);
            call.hang_up();
            take_control(&session, DISCONNECT);
        }
        lab.wait(10.0);
        expect_no_control(&session);
    });
}

#[test]
fn a_call_without_floor_control_says_so_in_its_connect() {
    served().run(|lab| {
        let session = bobs_session(lab);
        private_invitation(lab, "bob")
            .replace("udp MCPTT", "udp other")
            .gets(200)
            .has("m=application 0 ");
        assert_eq!(take_control(&session, CONNECT).1[&0], [1, 0]);
    });
}

#[test]
fn connect_is_sent_c55_times_and_then_the_call_is_released_without_a_disconnect() {
    served().run(|lab| {
        let session = bobs_session(lab);
        let call = invitation(lab, "bob").send();
        let ok = call.expect(200);
        call.receives("BYE").came_after(ok.at, 6.0);
        let times = [(); 3].map(|()| expect_control(&session, CONNECT).0);
        assert_eq!([times[1] - times[0], times[2] - times[1]], [Duration::from_secs(2); 2]);
        expect_no_control(&session);
    });
}

#[test]
fn a_refused_connect_draws_disconnect_which_is_sent_c56_times() {
    served_with("t56 = '1s'\nc56 = 2\nt55 = '1m'\nc55 = 1").run(|lab| {
        let session = bobs_session(lab);
        let call = invitation(lab, "bob").send().established();
        expect_control(&session, CONNECT);
        acknowledge(&session, 1);
        call.receives("BYE");
        lab.wait(10.0);
        let times = [(); 2].map(|()| expect_control(&session, DISCONNECT).0);
        assert_eq!(times[1] - times[0], Duration::from_secs(1));
        invitation(lab, "bob").gets(200);
        take_control(&session, CONNECT);
    });
}

#[test]
fn a_manual_call_rings_by_reinvite_and_is_answered_or_declined() {
    served().run(|lab| {
        let session = bobs_session(lab);
        session.user.handles_by_hand(&["re-INVITE"]);
        let ring = || {
            (
                private_invitation(lab, "bob").header("Answer-Mode: Manual").send(),
                session.receives("INVITE"),
            )
        };
        let (call, reinvite) = ring();
        assert_eq!(reinvite.lacks("Answer-Mode").info("mcptt-calling-user-id"), Some(&*id("zoe")));
        session
            .respond_to(&reinvite, 480)
            .header("Warning: 399 ue \"110 user declined the call invitation\"")
            .send();
        assert_eq!(call.expect(480).warning_codes(), [110]);

        let (call, reinvite) = ring();
        session.respond_to(&reinvite, 180).send();
        call.expect(180);
        lab.wait(40.0);
        expect_no_control(&session);
        session.respond_to(&reinvite, 200).send();
        assert_eq!(take_control(&session, CONNECT).1[&1][0], 1);
        assert_eq!(speech_port(call.expect(200).lacks("Unconfirmed")), 29000);
        session.hang_up();
        call.receives("BYE");
        lab.expect_nothing_left();
    });
}

#[test]
fn a_ringing_call_that_is_cancelled_leaves_the_session_free() {
    served().user("bob", "answer_mode = 'manual'").run(|lab| {
        let session = bobs_session(lab);
        for answers_anyway in [false, true, false] {
            session.user.handles_by_hand(if answers_anyway {
                &["re-INVITE", "487"]
            } else {
                &["re-INVITE"]
            });
            let (call, reinvite) = (invitation(lab, "bob").send(), session.receives("INVITE"));
            call.cancel().gets(200);
            call.expect(487);
            session.receives("CANCEL");
            if answers_anyway {
                session.respond_to(&reinvite, 200).send();
                take_control(&session, DISCONNECT);
            }
            expect_no_control(&session);
        }
    });
}

#[test]
fn a_session_on_hold_is_modified_first_and_if_that_fails_the_call_gets_500() {
    served().run(|lab| {
        let session = pre_establish(&lab.user("bob"))
            .replace("a=ptime:20", "a=inactive")
            .send()
            .established();
        session.user.handles_by_hand(&["re-INVITE"]);
        let (call, reinvite) = (invitation(lab, "bob").send(), session.receives("INVITE"));
        session.respond_to(reinvite.has("a=sendrecv"), 488).send();
        call.expect(500);
        let (call, reinvite) = (invitation(lab, "bob").send(), session.receives("INVITE"));
        session.respond_to(&reinvite, 200).send();
        assert_eq!(call.expect(200).header("P-Answer-State"), "Unconfirmed");
        take_control(&session, CONNECT);
    });
}

#[test]
fn a_call_that_the_session_cannot_carry_comes_on_demand_or_else_gets_488() {
    served().run(|lab| {
        let session = bobs_session(lab);
        let pcmu = || invitation(lab, "bob").replace("AMR-WB/16000", "PCMU/8000");
        pcmu().gets(488);
        let [bob] = registered(lab, ["bob"]);
        pcmu().send();
        bob.invited().first().has("PCMU/8000").lacks("Replaces");

        invitation(lab, "bob").gets(200);
        take_control(&session, CONNECT);
        private_invitation(lab, "bob").send();
        bob.invited().first().lacks("Replaces");
    });
}

#[test]
fn an_emergency_comes_on_demand_and_replaces_the_session() {
    served().run(|lab| {
        let session = pre_establish(&lab.user("bob")).send();
        let ok = session.expect(200);
        invitation(lab, "bob").emergency(false).send();
        let replaces = format!(
            "{};to-tag={};from-tag={}",
            session.call_id,
            ok.param("From", "tag"),
            ok.param("To", "tag")
        );
        assert_eq!(session.user.accepts().first().header("Replaces"), replaces);
        expect_no_control(&session);
    });
}

#[test]
fn a_session_that_has_left_a_connect_unanswered_is_passed_over() {
    served().run_lossless(|lab| {
        let (_session, [bob]) = (bobs_session(lab), registered(lab, ["bob"]));
        invitation(lab, "bob").send().established().receives("BYE");
        lab.wait(60.0);
        let call = invitation(lab, "bob").send();
        bob.accepts();
        call.expect(200);
    });
}

#[test]
fn a_client_that_is_affiliated_goes_before_the_session_of_one_that_is_not() {
    served().run_lossless(|lab| {
        let bob = lab.user("bob");
        let session = pre_establish(&bob).info("mcptt-client-id", "urn:1").send().established();
        register(&bob).info("mcptt-client-id", "urn:2").gets(200);
        super::affiliation::publish(&bob, "urn:2", &["lobby"]).gets(200);
        invitation(lab, "bob").info("mcptt-calling-group-id", id("lobby")).send();
        bob.accepts();
        expect_no_control(&session);
    });
}
