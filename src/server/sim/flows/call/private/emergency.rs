//! Emergency private calls: set-up, upgrade and cancellation (TS 24.379 11.1.1.4.2 to 11.1.1.4.6).

use super::*;

const LOCATION: &str = "application/vnd.3gpp.mcptt-location-info+xml";
const HERE: &str = "<location-info>here</location-info>";

/// Checks a 200 with warning 149, and the INFO that follows it.
#[track_caller]
fn expect_info(dialog: &Dialog, indicators: [Option<bool>; 3]) {
    expect_warning(&dialog.expect(200), "149 SIP INFO request pending");
    let info = dialog.receives("INFO");
    assert_eq!((info.header("Info-Package"), info.indicators()), ("g.3gpp.mcptt-info", indicators));
}

#[test]
fn an_emergency_private_call_invites_with_the_indicators_the_priority_and_an_alerts_location() {
    for with_alert in [false, true] {
        Setup::default().run(|lab| {
            let invite = alice_calls_bob(lab).emergency(with_alert).part(LOCATION, HERE);
            let invitation = talk(lab, invite)[1].first();
            assert_eq!(invitation.indicators(), [Some(true), Some(with_alert), None]);
            assert_eq!(invitation.header("Resource-Priority"), "mcpttp.15");
            assert_eq!(invitation.part("location") == HERE, with_alert);
            assert_eq!(priority(lab), CallPriority::Emergency);
        });
    }
}

#[test]
fn an_unauthorised_emergency_gets_403_with_both_indicators_false_at_set_up_and_later() {
    denying("alice", &["emergency-call"]).run(|lab| {
        let refuse = |request: Draft| {
            assert_eq!(
                request.emergency(true).gets(403).indicators(),
                [Some(false), Some(false), None]
            );
        };
        refuse(alice_calls_bob(lab));
        refuse(talk(lab, alice_calls_bob(lab))[0].reinvite());
        assert_eq!(priority(lab), CallPriority::Normal);
    });
}

#[test]
fn an_unauthorised_alert_is_left_out_and_reported_by_149_and_info() {
    const NO_ALERT: [Option<bool>; 3] = [Some(true), Some(false), None];
    denying("alice", &["emergency-alert"]).run(|lab| {
        let [alice, bob] = ring_bob(lab, alice_calls_bob(lab).emergency(true).part(LOCATION, HERE));
        assert_eq!(bob.first().lacks(HERE).indicators(), NO_ALERT);
        bob.respond(200).send();
        expect_info(&alice, NO_ALERT);
        expect_info(&alice.reinvite().emergency(true).send(), NO_ALERT);

        let [alice, bob] = talk(lab, alice_calls_bob(lab));
        expect_info(&alice.reinvite().emergency(true).send(), NO_ALERT);
        expect_news(&bob, "alice", true, Some(false));
    });
}

#[test]
fn either_partys_upgrade_is_answered_once_the_other_has_taken_it() {
    for raiser in [0, 1] {
        Setup::default().run(|lab| {
            let parties = talk(lab, alice_calls_bob(lab));
            let (raiser, other) = (&parties[raiser], &parties[1 - raiser]);
            other.user.handles_by_hand(&["re-INVITE"]);
            let upgrade = raiser.reinvite().sdp("mc_implicit_request").emergency(true).send();
            let news = expect_news(other, &raiser.user.name, true, Some(true));
            upgrade.expect_no_answer_yet();
            assert_eq!(priority(lab), CallPriority::Normal);

            other.respond_to(&news, 200).send();
            assert!(upgrade.expect(200).has("mc_implicit_request").warnings().is_empty());
            assert_eq!(priority(lab), CallPriority::Emergency);
        });
    }
}

#[test]
fn an_upgrade_that_the_other_party_refuses_is_refused_and_can_be_tried_again() {
    for (status, relayed) in [(488, 488), (603, 603), (404, 403)] {
        Setup::default().run(|lab| {
            let [alice, bob] = talk(lab, alice_calls_bob(lab));
            bob.user.handles_by_hand(&["re-INVITE"]);
            let upgrade = alice.reinvite().emergency(false).send();
            bob.respond_to(&bob.receives("INVITE"), status).send();
            expect_warning(&upgrade.expect(relayed), &format!("answered {status}"));
            assert_eq!(priority(lab), CallPriority::Normal);

            bob.user.handles_by_hand(&[]);
            alice.reinvite().emergency(false).gets(200);
            expect_news(&bob, "alice", true, Some(false));
        });
    }
}

#[test]
fn a_re_invite_with_faulty_media_indicators_or_priority_is_refused_and_not_relayed() {
    Setup::default().run(|lab| {
        let [alice, _] = talk(lab, alice_calls_bob(lab));
        alice.reinvite().emergency(false).replace("AMR-WB/16000", "AMR/8000").gets(488);
        assert_eq!(alice.reinvite().imminent_peril().gets(403).warning_codes(), [150]);
        alice.reinvite().header("Resource-Priority: mcpttp.15").gets(403);
        assert_eq!(priority(lab), CallPriority::Normal);
    });
}

#[test]
fn a_further_emergency_or_alert_is_relayed_and_a_repeated_one_is_not() {
    Setup::default().run(|lab| {
        let [alice, bob] = talk(lab, alice_calls_bob(lab).emergency(false));
        alice.reinvite().emergency(false).gets(200);
        lab.expect_no_request();

        for (raiser, other) in [(&bob, &alice), (&alice, &bob)] {
            raiser.reinvite().emergency(true).part(LOCATION, HERE).gets(200);
            expect_news(other, &raiser.user.name, true, Some(true)).has(HERE);
        }
        bob.reinvite().emergency(true).gets(200);
    });
}

#[test]
fn a_further_emergency_that_the_other_party_refuses_leaves_the_first_in_place() {
    Setup::default().run(|lab| {
        let [alice, bob] = talk(lab, alice_calls_bob(lab).emergency(false));
        alice.user.handles_by_hand(&["re-INVITE"]);
        let further = bob.reinvite().emergency(true).send();
        alice.respond_to(&alice.receives("INVITE"), 488).send();
        further.expect(488);
        assert_eq!(priority(lab), CallPriority::Emergency);
    });
}

#[test]
fn a_cancellation_is_relayed_with_normal_priority_and_may_take_the_alert_with_it() {
    for alert in [None, Some(false)] {
        Setup::default().run(|lab| {
            let [alice, bob] = talk(lab, alice_calls_bob(lab).emergency(true));
            let request = alert.iter().fold(cancellation(&bob), |request, alert| {
                request.info("alert-ind", alert).info("originated-by", id("alice"))
            });
            assert!(request.gets(200).warnings().is_empty());
            let news = expect_news(&alice, "bob", false, alert);
            assert_eq!(news.info("originated-by"), alert.map(|_| id("alice")).as_deref());
            assert_eq!(priority(lab), CallPriority::Normal);

            alice.reinvite().emergency(true).gets(200);
            expect_news(&bob, "alice", true, Some(true));
        });
    }
}

#[test]
fn an_unauthorised_cancellation_gets_403_with_what_stays() {
    for (rights, alert) in
        [(&["cancel-emergency"][..], None), (&["cancel-emergency", "cancel-alert"], Some(true))]
    {
        denying("alice", rights).run(|lab| {
            let [alice, _] = talk(lab, alice_calls_bob(lab).emergency(true));
            let refusal = cancellation(&alice).info("alert-ind", false).gets(403);
            assert_eq!(refusal.indicators(), [Some(true), alert, None]);
            assert_eq!(priority(lab), CallPriority::Emergency);
        });
    }
}

#[test]
fn an_alert_that_may_not_be_cancelled_outlives_the_emergency() {
    denying("alice", &["cancel-alert"]).run(|lab| {
        let [alice, bob] = talk(lab, alice_calls_bob(lab).emergency(true));
        expect_info(
            &cancellation(&alice).info("alert-ind", false).send(),
            [None, Some(true), None],
        );
        expect_news(&bob, "alice", false, Some(true));
    });
}

#[test]
fn a_cancellation_that_keeps_the_emergency_resource_priority_gets_403() {
    Setup::default().run(|lab| {
        let [alice, _] = talk(lab, alice_calls_bob(lab).emergency(false));
        let refusal = cancellation(&alice).set_header("Resource-Priority: mcpttp.15").gets(403);
        expect_warning(&refusal, "Resource-Priority");
        assert_eq!(priority(lab), CallPriority::Emergency);
    });
}
