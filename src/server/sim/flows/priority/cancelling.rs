//! Ending an emergency or an imminent peril by re-INVITE (TS 24.379 10.1.1.4.7, 10.1.1.4.8).

use super::*;
use crate::floor::FloorEvent;

#[test]
fn a_cancel_reaches_participants_by_reinvite_and_absent_members_by_message() {
    for (raised, cancel, in_call) in [
        ([YES, NO, None], [NO, None, None], [NO, None, None]),
        ([None, None, YES], [None, None, NO], [NO, None, NO]),
    ] {
        on_both_kinds(|fire| {
            let [alice, bob] = fire.raised_call(raised);
            assert!(bob.reinvite().asking(cancel).gets(200).has("m=audio").warnings().is_empty());
            reinvited(&alice, "bob", Normal, in_call);
            fire.hears("carol", "bob", cancel);
            expect_no_state(fire, [alice, bob]);
        });
    }
}

#[test]
fn an_unauthorised_cancel_gets_403_with_the_indicators_that_stay() {
    for (raised, cancel, stays) in [
        ([YES, YES, None], [NO, None, None], [YES, None, None]),
        ([YES, YES, None], [NO, NO, None], [YES, YES, None]),
        ([YES, NO, None], [NO, NO, None], [YES, None, None]),
        ([None, None, YES], [None, None, NO], [None, None, YES]),
    ] {
        let setup = denying("alice", &["cancel-emergency", "cancel-imminent-peril"]);
        on_both_kinds_with(setup, "", |fire| {
            let [alice, _] = fire.raised_call(raised);
            expect_forbidden(alice.reinvite().asking(cancel), stays);
            assert_eq!(fire.priority(), priority_of(raised));
            fire.expect_alerts_of(if raised[1] == YES { &["alice"] } else { &[] });
        });
    }
}

#[test]
fn a_cancel_leaves_the_alert_unless_it_names_it() {
    on_both_kinds(|fire| {
        let [alice, bob] = fire.raised_call([YES, YES, None]);
        alice.reinvite().asking([NO, None, None]).gets(200);
        reinvited(&bob, "alice", Normal, [NO, None, None]);
        fire.hears("carol", "alice", [NO, None, None]);
        fire.expect_alerts_of(&["alice"]);
    });
}

#[test]
fn a_cancel_with_the_alert_indicator_false_ends_the_senders_alert_too() {
    on_both_kinds(|fire| {
        let [alice, bob] = fire.raised_call([YES, YES, None]);
        assert!(alice.reinvite().asking([NO, NO, None]).gets(200).warnings().is_empty());
        reinvited(&bob, "alice", Normal, [NO, NO, None]).lacks("originated-by");
        fire.hears("carol", "alice", [NO, NO, None]).lacks("originated-by");
        expect_no_state(fire, [alice, bob]);
    });
}

#[test]
fn originated_by_names_whose_alert_a_cancel_ends() {
    on_both_kinds(|fire| {
        let [alice, bob] = fire.raised_call([YES, YES, None]);
        fire.alert("bob", &["alice", "carol"]);
        bob.reinvite().asking([NO, NO, None]).info("originated-by", id("alice")).gets(200);
        let reinvite = reinvited(&alice, "bob", Normal, [NO, NO, None]);
        let message = fire.hears("carol", "bob", [NO, NO, None]);
        for request in [reinvite, message] {
            assert_eq!(request.info("originated-by"), Some(&*id("alice")));
        }
        fire.expect_alerts_of(&["bob"]);
    });
}

#[test]
fn a_cancel_that_may_not_end_the_alert_gets_149_and_ends_the_emergency_alone() {
    on_both_kinds_with(denying("alice", &["cancel-alert"]), "", |fire| {
        let [alice, bob] = fire.raised_call([YES, YES, None]);
        let ok = alice.reinvite().asking([NO, NO, None]).gets(200);
        expect_info_after(&ok, &alice, [None, YES, None]);
        reinvited(&bob, "alice", Normal, [NO, None, None]);
        fire.hears("carol", "alice", [NO, None, None]);
        fire.expect_alerts_of(&["alice"]);
    });
}

/// A 200 without warning 149 tells the client that its alert is over.
#[test]
fn a_cancel_that_comes_after_the_emergency_has_ended_still_settles_the_alert() {
    on_both_kinds_with(denying("bob", &["cancel-alert"]), "", |fire| {
        let [alice, bob] = fire.call(["alice", "bob"]);
        fire.alert("alice", &["bob", "carol"]);
        let cancel = bob.reinvite().asking([NO, NO, None]).info("originated-by", id("alice"));
        expect_info_after(&cancel.gets(200), &bob, [None, YES, None]);

        assert!(alice.reinvite().asking([NO, NO, None]).gets(200).warnings().is_empty());
        for reader in ["bob", "carol"] {
            fire.hears(reader, "alice", [None, NO, None]);
        }
        // With no alert left, repeating it is news to nobody.
        alice.reinvite().asking([NO, NO, None]).gets(200);
        expect_no_state(fire, [alice, bob]);
    });
}

#[test]
fn cancelling_a_state_that_the_group_is_not_in_changes_nothing() {
    for (raised, cancel) in
        [([YES, NO, None], [None, None, NO]), ([None, None, YES], [NO, None, None])]
    {
        on_both_kinds(|fire| {
            let [alice, _] = fire.raised_call(raised);
            alice.reinvite().asking(cancel).gets(200);
            assert_eq!(fire.priority(), priority_of(raised));
        });
    }
}

#[test]
fn a_cancel_is_refused_only_while_another_user_in_an_emergency_talks() {
    for (talker, canceller) in [(None, 1), (Some("alice"), 0), (Some("bob"), 0)] {
        on_both_kinds(|fire| {
            let talks = |name: Option<&str>| {
                let plane = fire.plane();
                let talker = name.map(|name| plane.get().last_call().participant(name).id);
                plane.get().last_call().send(FloorEvent::Talker(talker));
            };
            let call = fire.raised_call([YES, NO, None]);
            talks(Some("alice"));
            expect_forbidden(call[1].reinvite().asking([NO, None, None]), [YES, None, None]);
            expect_forbidden(fire.message("carol", [NO, None, None]), [YES, None, None]);
            assert_eq!(fire.priority(), Emergency);

            talks(talker);
            call[canceller].reinvite().asking([NO, None, None]).gets(200);
            call[1 - canceller].receives("INVITE");
            fire.user("carol").receives("MESSAGE");
            expect_no_state(fire, call);
        });
    }
}
