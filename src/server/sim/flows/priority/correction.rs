//! Putting a missing or wrong Resource-Priority right (TS 24.379 6.3.3.1.8).

use super::*;

/// Alice's emergency INVITE without Resource-Priority.
fn uncorrected(fire: &Fire, by_hand: &[&'static str]) -> Dialog {
    fire.user("alice").handles_by_hand(by_hand);
    fire.invite("alice").indicating([YES, NO, None]).send()
}

#[test]
fn a_wrong_resource_priority_is_corrected_by_183_and_update_before_anything_else() {
    for (priority, asked) in RAISED {
        on_both_kinds(|fire| {
            fire.user("alice").handles_by_hand(&["PRACK", "UPDATE"]);
            let alice = fire.invite("alice").indicating(asked).at(Normal).send();
            let progress = alice.expect(183);
            assert_eq!(progress.has("m=audio").header("Require"), "100rel");
            assert_eq!(progress.address("P-Asserted-Identity"), PSI);
            fire.expect_no_request();

            let rack = format!("RAck: {} 1 INVITE", progress.header("RSeq"));
            let prack = alice.request("PRACK").header(&rack).post();
            let update = alice.receives("UPDATE");
            assert_eq!(update.header("Resource-Priority"), RESOURCE_PRIORITY[priority as usize]);
            assert_eq!(update.sdp("m=audio"), progress.sdp("m=audio"));
            fire.expect_no_request();
            assert_eq!(fire.priority(), Normal);

            alice.respond_to(&update, 200).send();
            prack.expect(200);
            for name in ["bob", "carol"] {
                fire.invites(name, "alice", priority, asked).respond(200).send();
            }
            assert_eq!(alice.expect(200).body(), "");
            assert_eq!((fire.priority(), fire.names().len()), (priority, 3));
        });
    }
}

#[test]
fn an_ordinary_joiner_is_brought_up_to_the_priority_of_the_group() {
    for (priority, asked) in RAISED {
        on_both_kinds(|fire| {
            fire.raised_call(asked);
            let carol = fire.invite("carol").send();
            carol.expect(183).has("m=audio");
            let update = carol.receives("UPDATE");
            assert_eq!(update.header("Resource-Priority"), RESOURCE_PRIORITY[priority as usize]);
            assert_eq!(carol.expect(200).body(), "");
        });
    }
}

#[test]
fn a_caller_without_100rel_is_answered_first_and_corrected_by_reinvite() {
    on_both_kinds(|fire| {
        let invite = fire.invite("alice").indicating([YES, NO, None]);
        let [alice, _] = fire.call_by(invite.set_header("Supported: timer"), ["alice", "bob"]);
        let reinvite = alice.receives("INVITE");
        assert_eq!(reinvite.has("m=audio").header("Resource-Priority"), "mcpttp.15");
        assert!(fire.sent().iter().all(|message| message.status() != Some(183)));
    });
}

#[test]
fn a_late_correction_waits_for_the_info_so_that_it_cannot_overtake_it() {
    on_both_kinds(|fire| {
        fire.raised_call([YES, NO, None]);
        fire.user("carol").handles_by_hand(&["INFO"]);
        let carol = fire.invite("carol").imminent_peril().set_header("Supported: timer").send();
        let (carol, info) = (carol.clone().established(), carol.receives("INFO"));
        fire.expect_no_request();

        carol.respond_to(&info, 200).send();
        assert_eq!(carol.receives("INVITE").header("Resource-Priority"), "mcpttp.15");
    });
}

#[test]
fn the_floor_request_of_a_corrected_invite_reaches_the_media_plane() {
    on_both_kinds(|fire| {
        let invite = fire.invite("alice").indicating([YES, NO, None]);
        let invite = invite.sdp("mc_implicit_request;mc_granted");
        let [alice, _] = fire.call_by(invite, ["alice", "bob"]);
        alice.expect(183).has("mc_implicit_request").lacks("mc_granted");
        alice.receives("UPDATE");
        let request = fire.plane().get().last_call().participant("alice").floor_request;
        assert!(!request.unwrap().takes_grant_in_answer);
    });
}

#[test]
fn a_refused_update_does_not_cost_the_caller_the_emergency_call() {
    on_both_kinds(|fire| {
        let alice = uncorrected(fire, &["UPDATE"]);
        alice.respond_to(&alice.receives("UPDATE"), 488).send();
        fire.user("bob").accepts();
        fire.decline_all();
        alice.expect(200);
        assert_eq!(fire.priority(), Emergency);
    });
}

#[test]
fn a_correction_that_is_cancelled_leaves_no_emergency() {
    on_both_kinds(|fire| {
        let alice = uncorrected(fire, &["PRACK"]);
        alice.expect(183);
        alice.cancel().gets(200);
        alice.expect(487);
        fire.expect_nothing_left();
    });
}

#[test]
fn a_correction_that_is_never_answered_ends_in_500_and_leaves_no_emergency() {
    for withheld in ["PRACK", "UPDATE"] {
        on_both_kinds(|fire| {
            let alice = uncorrected(fire, &[withheld]);
            alice.expect(500);
            alice.user.take(|request| request.is_request("UPDATE"));
            fire.expect_nothing_left();
        });
    }
}
