//! CANCEL in both directions, and its races (RFC 3261 9).

use super::*;

/// Alice gives up, so that the server cancels Bob's invitation.
#[track_caller]
fn give_up(alice: &Dialog) {
    alice.cancel().gets(200);
    alice.expect(487);
}

#[test]
fn a_cancel_gets_200_and_its_invite_487_with_one_tag() {
    Setup::pair().run(|lab| {
        let (alice, bob) = ringing(lab);
        let (ok, terminated) =
            (alice.cancel().header("Require: nothing").gets(200), alice.expect(487));
        assert!(!ok.param("To", "tag").is_empty());
        assert_eq!(ok.header("To"), terminated.header("To"));
        bob.receives("CANCEL");
        lab.expect_nothing_left();
    });
}

#[test]
fn our_cancel_repeats_the_invite_and_takes_no_tag_from_a_response() {
    Setup::pair().set("sip", r#"next_hop = "127.0.0.1:5072""#).run(|lab| {
        let (alice, bob) = ringing(lab);
        bob.respond(180).replace("bob@127.0.0.1", "elsewhere@127.0.0.2").send();
        give_up(&alice);
        let (invite, cancel, ack) = (bob.first(), bob.receives("CANCEL"), bob.receives("ACK"));
        for request in [&cancel, &ack] {
            assert_eq!((request.uri(), request.cseq()), (invite.uri(), invite.cseq()));
            for name in ["Via", "Route", "From", "Call-ID"] {
                assert_eq!(request.headers(name), [invite.header(name)]);
            }
        }
        assert_eq!((cancel.header("To"), cancel.body()), (invite.header("To"), ""));
        assert_eq!(ack.param("To", "tag"), "bob");
    });
}

#[test]
fn our_cancel_waits_for_a_provisional_response() {
    Setup::pair().run_lossless(|lab| {
        lab.user("bob").handles_by_hand(&["100"]);
        let (alice, bob) = ringing(lab);
        give_up(&alice);
        lab.wait(5.0);
        lab.expect_no_request();
        bob.respond(100).send();
        assert_eq!(bob.receives("CANCEL").at, seconds(5.0));
        lab.expect_nothing_left();
    });
}

#[test]
fn a_200_that_crosses_or_forestalls_our_cancel_gets_ack_and_bye() {
    for by_hand in ["487", "100"] {
        Setup::pair().run_lossless(|lab| {
            lab.user("bob").handles_by_hand(&[by_hand]);
            let (alice, bob) = ringing(lab);
            give_up(&alice);
            bob.respond(200).send();
            if by_hand == "487" {
                bob.receives("CANCEL");
            }
            assert!(bob.receives("ACK").cseq() < bob.receives("BYE").cseq());
            lab.expect_nothing_left();
        });
    }
}

#[test]
fn a_cancelled_invite_that_gets_no_final_response_is_dropped_after_64_t1() {
    Setup::pair().run_lossless(|lab| {
        lab.user("bob").handles_by_hand(&["487"]);
        let (alice, bob) = ringing(lab);
        give_up(&alice);
        bob.receives("CANCEL");
        lab.wait(31.0);
        bob.respond(180).send();
        assert_eq!(lab.network().router.load().1, 1);
        lab.wait(1.0);
        assert_eq!(lab.network().router.load(), (0, 0));
    });
}

#[test]
fn a_cancel_after_the_200_changes_nothing() {
    Setup::pair().run_lossless(|lab| {
        let (alice, [bob]) = call_with(lab, ["bob"]);
        alice.cancel().gets(200);
        hang_up(&alice, &bob);
    });
}

#[test]
fn a_cancel_that_races_the_members_200_leaves_one_outcome() {
    for cancel_is_first in [true, false] {
        Setup::pair().run(|lab| {
            let (alice, bob) = ringing(lab);
            let mut racers = [alice.cancel(), bob.respond(200)];
            racers.rotate_left(usize::from(!cancel_is_first));
            for racer in racers {
                racer.post();
            }
            lab.wait(0.5);
            match alice.outcome().and_then(|response| response.status()) {
                Some(200) => alice.hang_up(),
                status => assert_eq!(status, Some(487)),
            }
            bob.receives("BYE");
            bob.user.take(|message| message.is_request("CANCEL"));
            lab.expect_nothing_left();
        });
    }
}

#[test]
fn a_cancel_that_is_queued_behind_its_invite_still_ends_it() {
    Setup::pair().run_lossless(|lab| {
        let bob = lab.user("bob");
        lab.network().are_actors_stalled = true;
        let alice = lab.user("alice").call("fire").send();
        alice.cancel().gets(200);
        lab.network().are_actors_stalled = false;
        alice.expect(487);
        bob.invited().receives("CANCEL");
        lab.expect_nothing_left();
    });
}

#[test]
fn a_cancel_for_another_branch_gets_481() {
    Setup::pair().run(|lab| {
        let (alice, _) = ringing(lab);
        let refusal = alice.cancel().replace("z9hG4bK", "z9hG4bKother").gets(481);
        expect_explained(lab, &refusal, "matches no INVITE", "RFC 3261 9.2");
        alice.expect_no_answer_yet();
    });
}

#[test]
fn a_bye_in_the_early_dialog_ends_the_invite_with_487() {
    Setup::pair().run(|lab| {
        let bob = lab.user("bob");
        let alice = lab.user("alice").call("fire").header("Require: 100rel").send();
        let bob = bob.invited().respond(180).send();
        alice.expect(183);
        alice.hang_up();
        alice.expect(487);
        bob.receives("CANCEL");
        lab.expect_nothing_left();
    });
}
