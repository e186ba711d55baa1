//! A change of priority in a private call, and what can cross it.

use super::*;

/// Alice's `change` has reached Bob, who puts it off with 491 as if he had sent one too.
fn put_off(bob: &Dialog, change: Draft) -> Dialog {
    bob.user.handles_by_hand(&["re-INVITE"]);
    let change = change.send();
    bob.respond_to(&bob.receives("INVITE"), 491).send();
    bob.user.handles_by_hand(&[]);
    change
}

#[test]
fn upgrades_that_cross_get_491_and_are_then_relayed_in_turn() {
    Setup::default().run(|lab| {
        let [alice, bob] = talk(lab, alice_calls_bob(lab));
        let upgrade = put_off(&bob, alice.reinvite().emergency(false));
        bob.reinvite().emergency(true).gets(491);

        expect_news(&bob, "alice", true, Some(false));
        upgrade.expect(200);
        bob.reinvite().emergency(true).gets(200);
        expect_news(&alice, "bob", true, Some(true));
    });
}

#[test]
fn while_a_cancellation_is_under_way_the_other_party_may_neither_raise_nor_cancel() {
    let requests: [fn(&Dialog) -> Draft; 2] = [|bob| bob.reinvite().emergency(false), cancellation];
    for request in requests {
        Setup::default().run(|lab| {
            let [alice, bob] = talk(lab, alice_calls_bob(lab).emergency(false));
            let change = put_off(&bob, cancellation(&alice));
            request(&bob).gets(491);

            expect_news(&bob, "alice", false, None);
            change.expect(200);
            assert_eq!(priority(lab), CallPriority::Normal);
        });
    }
}

#[test]
fn a_party_who_has_not_heard_of_the_cancellation_may_still_use_the_emergency_priority() {
    Setup::default().run(|lab| {
        let [alice, bob] = talk(lab, alice_calls_bob(lab).emergency(false));
        let change = put_off(&bob, cancellation(&alice));
        bob.reinvite().header("Resource-Priority: mcpttp.15").gets(200);

        expect_news(&bob, "alice", false, None);
        change.expect(200);
    });
}

#[test]
fn an_upgrade_waits_for_a_session_refresh_that_is_under_way() {
    Setup::default().run(|lab| {
        let [alice, bob] = talk(lab, alice_calls_bob(lab));
        bob.user.handles_by_hand(&["re-INVITE"]);
        let refresh = bob.receives("INVITE");
        bob.user.handles_by_hand(&[]);
        let upgrade = alice.reinvite().emergency(false).post();
        bob.respond_to(&refresh, 200).send();

        expect_news(&bob, "alice", true, Some(false));
        upgrade.expect(200);
    });
}

#[test]
fn a_bye_from_either_party_ends_an_upgrade_that_is_under_way() {
    for leaver in [0, 1] {
        Setup::default().run(|lab| {
            let parties = talk(lab, alice_calls_bob(lab));
            let upgrade = put_off(&parties[1], parties[0].reinvite().emergency(false));
            parties[leaver].hang_up();
            upgrade.expect(487);
            expect_end(lab, &[(&parties[1 - leaver], "BYE")]);
        });
    }
}

#[test]
fn an_upgrade_that_the_other_party_never_answers_is_refused_and_the_call_goes_on() {
    Setup::default().run(|lab| {
        let [alice, bob] = talk(lab, alice_calls_bob(lab));
        bob.user.handles_by_hand(&["re-INVITE"]);
        alice.reinvite().emergency(false).gets(403);
        bob.receives("INVITE");
        bob.receives("CANCEL");
        assert_eq!((priority(lab), in_call(lab).len()), (CallPriority::Normal, 2));
    });
}

#[test]
fn an_upgrade_before_the_callee_has_answered_is_granted_and_told_to_them_afterwards() {
    Setup::default().buffering().run(|lab| {
        let [alice, bob] = ring_bob(lab, alice_calls_bob(lab));
        promise(&bob).send();
        alice.established().reinvite().emergency(true).gets(200);
        assert_eq!(priority(lab), CallPriority::Emergency);

        bob.respond(200).send();
        expect_news(&bob, "alice", true, Some(true));
    });
}
