//! Joining, rejoining, and members who call at once (TS 24.379 10.1.1.4.2 step 10, 10.1.1.4.5.1).

use super::*;

/// A call of Alice and Bob, which Carol has left. Returns Alice's dialog and Bob's.
fn after_carol_left(lab: &Lab) -> [Dialog; 2] {
    let (alice, [bob, carol]) = call_with(lab, ["bob", "carol"]);
    carol.hang_up();
    assert_eq!(in_call(lab), ["alice", "bob"]);
    [alice, bob]
}

#[test]
fn a_member_who_calls_a_running_call_joins_it_with_123_and_nobody_is_invited() {
    trio("").run(|lab| {
        let [alice, _] = after_carol_left(lab);
        let ok = lab.user("carol").call("fire").gets(200);
        expect_warning(ok.has("m=audio").has(FOCUS), EXISTS);
        assert_eq!(ok.address("Contact"), alice.target());
        assert_eq!(in_call(lab), ["alice", "bob", "carol"]);
    });
}

#[test]
fn a_member_rejoins_by_the_session_identity_without_a_warning() {
    for missing in ["mcptt-request-uri", "mcptt-info"] {
        trio("").run(|lab| {
            let [alice, _] = after_carol_left(lab);
            let ok = lab.user("carol").call("fire").to(&alice.target()).without(missing).gets(200);
            assert!(ok.has("m=audio").warnings().is_empty());
            assert_eq!(ok.address("Contact"), alice.target());
            assert_eq!(in_call(lab), ["alice", "bob", "carol"]);
        });
    }
}

#[test]
fn the_session_identity_of_a_call_that_is_over_gets_404_even_during_the_next() {
    Setup::pair().run(|lab| {
        let (alice, [bob]) = call_with(lab, ["bob"]);
        let rejoin = |uri: &str| {
            let refusal = bob.user.call("fire").to(uri).without("sdp").gets(404);
            expect_warning(&refusal, "session identity");
        };
        alice.hang_up();
        bob.receives("BYE");
        rejoin(&alice.target());
        lab.expect_nothing_left();

        call_with(lab, ["bob"]);
        rejoin(&alice.target());
        rejoin(&format!("sip:session-nonsense@{SERVER};gr"));
    });
}

#[test]
fn knowing_the_session_identity_lets_in_neither_a_stranger_nor_a_barred_member() {
    let setup = trio("max_participants = 2").user("carol", r#"deny = ["prearranged-call"]"#);
    setup.run(|lab| {
        let (alice, _) = call_with(lab, ["bob"]);
        for user in lab.users(["carol", "frank"]) {
            assert_eq!(user.call("fire").to(&alice.target()).gets(403).warning_codes(), [121]);
        }
    });
}

#[test]
fn a_member_who_may_not_make_calls_may_return_to_one_that_invited_them() {
    trio("").user("carol", r#"deny = ["prearranged-call"]"#).run(|lab| {
        let [alice, _] = after_carol_left(lab);
        lab.user("carol").call("fire").to(&alice.target()).gets(200);
    });
}

#[test]
fn a_participant_who_calls_again_moves_to_the_new_dialog_even_at_the_cap() {
    trio("max_participants = 2").run(|lab| {
        let (alice, [old]) = call_with(lab, ["bob"]);
        let new = old.user.call("fire").to(&old.target()).send().established();
        old.receives("BYE");
        assert_eq!(in_call(lab), ["alice", "bob"]);

        alice.hang_up();
        expect_end(lab, &[(&new, "BYE")]);
    });
}

#[test]
fn a_caller_who_calls_again_during_set_up_takes_over_the_wait() {
    Setup::pair().run(|lab| {
        let (first, [bob]) = ring(lab, ["bob"]);
        let second = first.user.call("fire").send();
        first.expect(487);
        second.expect_no_answer_yet();

        bob.respond(200).send();
        assert!(second.expect(200).warnings().is_empty());
        assert!(participant(lab, "alice").is_initiator);
    });
}

/// Checks that the two are in one call by these dialogs and no others.
#[track_caller]
fn expect_one_call(lab: &Lab, alice: &Dialog, bob: &Dialog) {
    assert_eq!(alice.target(), bob.target());
    assert_eq!(in_call(lab), ["alice", "bob"]);
    assert_eq!(lab.plane().get().reserved(), 2);
    lab.expect_no_request();
    alice.hang_up();
    expect_end(lab, &[(bob, "BYE")]);
}

#[test]
fn two_invites_that_arrive_together_make_one_call() {
    for names in [["alice", "bob"], ["bob", "alice"]] {
        Setup::pair().run(|lab| {
            lab.network().are_actors_stalled = true;
            let [first, second] = lab.users(names).map(|user| user.call("fire").send());
            lab.network().are_actors_stalled = false;

            assert!(first.expect(200).warnings().is_empty());
            expect_warning(&second.expect(200), EXISTS);
            second.user.invited().receives("CANCEL");
            expect_one_call(lab, &first, &second);
        });
    }
}

#[test]
fn an_invite_that_crosses_our_invitation_wins_whatever_the_invitation_gets_and_when() {
    for (status, is_before_the_invite) in
        [(180, true), (200, true), (180, false), (200, false), (486, false), (491, false)]
    {
        Setup::pair().run(|lab| {
            let (alice, [invitation]) = ring(lab, ["bob"]);
            invitation.user.handles_by_hand(&["487"]);
            let mut steps = [invitation.user.call("fire"), invitation.respond(status)];
            steps.rotate_left(usize::from(is_before_the_invite));
            let bob = steps.map(Draft::send)[usize::from(is_before_the_invite)].clone();

            expect_warning(&bob.expect(200), EXISTS);
            assert!(alice.expect(200).warnings().is_empty());
            if (status, is_before_the_invite) != (200, true) {
                invitation.receives("CANCEL");
            }
            match status {
                180 => drop(invitation.respond(487).send()),
                200 => drop(invitation.receives("BYE")),
                _ => {}
            }
            expect_one_call(lab, &alice, &bob);
        });
    }
}

#[test]
fn if_the_only_members_refusal_overtakes_their_invite_the_first_caller_is_invited_in_turn() {
    Setup::pair().run(|lab| {
        let (alice, [invitation]) = ring(lab, ["bob"]);
        invitation.respond(486).send();
        alice.expect(486);

        let bob = invitation.user.call("fire").send();
        let alice = alice.user.accepts();
        expect_one_call(lab, &alice, &bob.established());
    });
}

#[test]
fn if_one_members_refusal_overtakes_their_invite_they_join_the_first_call() {
    trio("").run(|lab| {
        let (alice, [bob, carol]) = ring(lab, ["bob", "carol"]);
        bob.respond(486).send();
        let bob = bob.user.call("fire").send();
        expect_warning(&bob.expect(200), EXISTS);
        carol.respond(603).send();
        expect_one_call(lab, &alice.established(), &bob);
    });
}
