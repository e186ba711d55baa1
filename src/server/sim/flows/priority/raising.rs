//! Putting a group in an emergency or an imminent peril: at set-up, on joining and by re-INVITE.

use super::*;

#[test]
fn a_call_that_starts_with_a_priority_invites_every_affiliated_member_with_it() {
    for (priority, asked) in RAISED {
        on_both_kinds(|fire| {
            let alice = fire.invite("alice").asking(asked).send();
            for name in ["bob", "carol"] {
                fire.invites(name, "alice", priority, asked).respond(200).send();
            }
            assert!(alice.expect(200).has("m=audio").warnings().is_empty());
            assert_eq!(fire.priority(), priority);
            assert_eq!(fire.names(), ["alice", "bob", "carol"]);
        });
    }
}

#[test]
fn a_joiner_with_a_priority_has_participants_reinvited_and_absent_members_invited() {
    for (priority, asked) in RAISED {
        on_both_kinds(|fire| {
            let participants = fire.call(["alice", "bob"]);
            let ok = fire.invite("dave").asking(asked).gets(200);
            assert_eq!(ok.warning_codes(), if fire.is_chat { vec![] } else { vec![123] });
            for participant in &participants {
                reinvited(participant, "dave", priority, asked);
            }
            fire.invites("carol", "dave", priority, asked).respond(200).send();
            assert_eq!((fire.priority(), fire.names().len()), (priority, 4));
        });
    }
}

#[test]
fn a_rejoin_by_the_session_identity_raises_the_priority_too() {
    on_both_kinds(|fire| {
        let [alice, bob] = fire.call(["alice", "bob"]);
        fire.invite("carol").to(&alice.target()).emergency(false).gets(200);
        for participant in [&alice, &bob] {
            reinvited(participant, "carol", Emergency, [YES, NO, None]);
        }
    });
}

#[test]
fn an_upgrade_reinvites_the_others_with_their_media_and_invites_absent_members() {
    for (priority, asked) in RAISED {
        on_both_kinds(|fire| {
            let [alice, bob] = fire.call(["alice", "bob"]);
            let media = bob.reinvite().gets(200);
            let ok = alice.reinvite().asking(asked).gets(200);
            assert!(ok.has("m=audio").warnings().is_empty());
            assert!(["norefersub", "tdialog"].iter().all(|tag| ok.list("Supported").contains(tag)));

            let reinvite = reinvited(&bob, "alice", priority, asked);
            for line in ["c=", "m=audio", "m=application"] {
                assert_eq!(reinvite.sdp(line), media.sdp(line));
            }
            fire.invites("carol", "alice", priority, asked).respond(200).send();
            assert_eq!((fire.priority(), fire.names().len()), (priority, 3));
        });
    }
}

#[test]
fn an_update_does_not_change_the_priority() {
    on_both_kinds(|fire| {
        let [alice, bob] = fire.call(["alice", "bob"]);
        alice.request("UPDATE").sdp("mc_queueing").indicating([YES, YES, None]).gets(200);
        expect_no_state(fire, [alice, bob]);
    });
}

#[test]
fn an_alert_in_an_emergency_request_reaches_everyone_with_its_location_and_is_kept() {
    on_both_kinds(|fire| {
        let [alice, bob] = fire.call(["alice", "bob"]);
        assert!(alice.reinvite().emergency(true).located().gets(200).warnings().is_empty());
        let reinvite = reinvited(&bob, "alice", Emergency, [YES, YES, None]);
        let invite = fire.invites("carol", "alice", Emergency, [YES, YES, None]).first();
        assert_eq!([reinvite.part("location"), invite.part("location")], [LOCATION; 2]);
        fire.expect_alerts_of(&["alice"]);
    });
}

#[test]
fn an_unauthorised_alert_gets_149_and_an_info_only_after_the_ack() {
    on_both_kinds_with(denying("alice", &["emergency-alert"]), "", |fire| {
        // Repairing a loss could take longer than the server waits for the ACK.
        fire.network().is_lossy = false;
        fire.user("alice").handles_by_hand(&["ACK"]);
        let alice = fire.invite("alice").emergency(true).located().send();
        let bob = fire.invites("bob", "alice", Emergency, [YES, NO, None]);
        bob.first().lacks("location");
        fire.decline_all();
        bob.respond(200).send();
        let ok = alice.expect(200);
        fire.expect_no_request();

        alice.user.send_raw(alice.request("ACK").render());
        alice.user.handles_by_hand(&[]);
        expect_info_after(&ok, &alice, [YES, NO, None]);
        fire.expect_alerts_of(&[]);
    });
}

#[test]
fn an_unauthorised_alert_in_an_upgrade_gets_149_and_the_emergency_stands() {
    on_both_kinds_with(denying("alice", &["emergency-alert"]), "", |fire| {
        let [alice, bob] = fire.call(["alice", "bob"]);
        expect_info_after(&alice.reinvite().emergency(true).gets(200), &alice, [YES, NO, None]);
        reinvited(&bob, "alice", Emergency, [YES, NO, None]);
        fire.decline_all();
        fire.expect_alerts_of(&[]);
    });
}

#[test]
fn a_further_user_with_the_same_priority_is_announced_by_message_once() {
    for ((_, asked), told) in RAISED.into_iter().zip([[YES, None, None], [None, None, YES]]) {
        on_both_kinds(|fire| {
            let [alice, bob] = fire.raised_call(asked);
            bob.reinvite().asking(asked).gets(200);
            for reader in ["alice", "carol"] {
                fire.hears(reader, "bob", told);
            }
            fire.invite("carol").asking(asked).gets(200);
            for reader in ["alice", "bob"] {
                fire.hears(reader, "carol", told);
            }
            // As a client does that repeats its body to refresh the session.
            alice.reinvite().asking(asked).gets(200);
            bob.reinvite().asking(asked).gets(200);
        });
    }
}

#[test]
fn the_message_for_a_further_emergency_carries_its_alert() {
    on_both_kinds(|fire| {
        let [_, bob] = fire.raised_call([YES, NO, None]);
        bob.reinvite().emergency(true).located().info("mc-org", "Station 7").gets(200);
        for reader in ["alice", "carol"] {
            let message = fire.hears(reader, "bob", [YES, YES, None]);
            assert_eq!(message.part("location"), LOCATION);
            assert_eq!(message.info("mc-org"), Some("Station 7"));
        }
        fire.expect_alerts_of(&["bob"]);
    });
}

#[test]
fn an_emergency_replaces_an_imminent_peril_for_good() {
    on_both_kinds(|fire| {
        let [alice, bob] = fire.raised_call([None, None, YES]);
        bob.reinvite().emergency(false).gets(200);
        reinvited(&alice, "bob", Emergency, [YES, NO, NO]);
        fire.invites("carol", "bob", Emergency, [YES, NO, NO]).respond(486).send();
        assert_eq!(fire.priority(), Emergency);

        bob.reinvite().asking([NO, None, None]).gets(200);
        reinvited(&alice, "bob", Normal, [NO, None, None]);
        fire.hears("carol", "bob", [NO, None, None]);
        expect_no_state(fire, [alice, bob]);
    });
}

#[test]
fn an_imminent_peril_during_an_emergency_gets_149_and_the_emergency_level() {
    on_both_kinds(|fire| {
        let [_, bob] = fire.raised_call([YES, NO, None]);
        expect_info_after(&bob.reinvite().imminent_peril().gets(200), &bob, [YES, None, NO]);

        let carol = fire.invite("carol").imminent_peril().send();
        assert_eq!(carol.receives("UPDATE").header("Resource-Priority"), "mcpttp.15");
        expect_info_after(&carol.expect(200), &carol, [YES, None, NO]);
        assert_eq!(fire.priority(), Emergency);
    });
}

#[test]
fn the_state_of_the_group_outlives_the_call() {
    for (priority, asked) in RAISED {
        on_both_kinds(|fire| {
            let [alice, bob] = fire.raised_call(asked);
            alice.hang_up();
            bob.receives("BYE");
            fire.wait(100_000.0);

            let bob = fire.invite("bob").at(priority).send();
            for name in ["alice", "carol"].into_iter().filter(|_| !fire.is_chat) {
                fire.invites(name, "bob", priority, asked).respond(200).send();
            }
            bob.expect(200);
            assert_eq!((fire.priority(), fire.plane().get().calls.len()), (priority, 2));
        });
    }
}

#[test]
fn an_emergency_stands_though_nobody_takes_the_call() {
    on_both_kinds(|fire| {
        let alice = fire.invite("alice").emergency(false).send();
        fire.decline_all();
        alice.expect(if fire.is_chat { 200 } else { 486 });
        fire.invite("bob").at(Emergency).send().expect(100);
        fire.decline_all();
        assert_eq!(fire.priority(), Emergency);
    });
}

#[test]
fn an_implicit_floor_request_counts_only_with_a_priority_that_is_granted() {
    on_both_kinds(|fire| {
        let [alice, bob] = fire.call(["alice", "bob"]);
        let is_accepted = |request: Draft, name| {
            let ok = request.sdp("mc_implicit_request").gets(200);
            let request = fire.plane().get().last_call().participant(name).floor_request;
            assert_eq!(ok.raw.contains("mc_implicit_request"), request.is_some());
            request.is_some()
        };
        assert!(!is_accepted(bob.reinvite(), "bob"));
        assert!(is_accepted(alice.reinvite().emergency(false), "alice"));
        bob.receives("INVITE");
        fire.decline_all();

        assert!(!is_accepted(bob.reinvite().imminent_peril(), "bob"));
        bob.receives("INFO");
        assert!(is_accepted(fire.invite("carol").emergency(false), "carol"));
        for reader in ["alice", "bob"] {
            fire.hears(reader, "carol", [YES, None, None]);
        }
    });
}
