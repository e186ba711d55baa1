//! Changes of priority that cross something else, or that a peer will not take.

use super::*;

/// Alice has raised an emergency, and Bob has yet to answer the re-INVITE.
fn with_open_reinvite(fire: &Fire) -> (Dialog, Dialog, Text) {
    let [alice, bob] = fire.call(["alice", "bob"]);
    bob.user.handles_by_hand(&["re-INVITE"]);
    alice.reinvite().emergency(false).gets(200);
    let reinvite = bob.receives("INVITE");
    bob.user.handles_by_hand(&[]);
    fire.decline_all();
    (alice, bob, reinvite)
}

/// Has each side refuse the other's re-INVITE with 491. Bob then sends `again` before we try again.
fn after_glare(again: impl Fn(&Dialog), then: impl Fn(&Fire, &Dialog)) {
    // The side that made the Call-ID waits for 2.1 s at least.
    on_kind(false, Setup::default(), "", |fire| {
        let (_, bob, reinvite) = with_open_reinvite(fire);
        bob.reinvite().emergency(false).gets(491);
        bob.respond_to(&reinvite, 491).send();
        again(&bob);
        then(fire, &bob);
    });
}

#[test]
fn after_glare_our_reinvite_is_sent_again() {
    on_both_kinds(|fire| {
        let (_, bob, reinvite) = with_open_reinvite(fire);
        bob.reinvite().imminent_peril().gets(491);
        bob.respond_to(&reinvite, 491).send();
        assert!(reinvited(&bob, "alice", Emergency, [YES, NO, None]).cseq() > reinvite.cseq());
    });
}

#[test]
fn of_two_upgrades_that_cross_the_second_becomes_a_further_emergency() {
    after_glare(
        |bob| drop(bob.reinvite().emergency(false).gets(200)),
        |fire, bob| {
            for reader in ["alice", "carol"] {
                fire.hears(reader, "bob", [YES, None, None]);
            }
            assert_eq!(bob.receives("INVITE").header("Resource-Priority"), "mcpttp.15");
        },
    );
}

#[test]
fn a_reinvite_without_an_offer_does_not_swallow_news_that_glare_put_off() {
    after_glare(
        |bob| {
            bob.user.handles_by_hand(&["ACK"]);
            bob.reinvite().without("sdp").gets(200).has("m=audio");
            // The peer does not repeat an ACK that a flow sends.
            bob.user.send_raw(bob.request("ACK").sdp("mc_queueing").render());
        },
        |_, bob| drop(reinvited(bob, "alice", Emergency, [YES, NO, None])),
    );
}

#[test]
fn a_peer_that_cancels_an_emergency_before_hearing_of_it_is_told_that_the_peril_is_over() {
    on_kind(false, Setup::default(), "", |fire| {
        let [alice, bob] = fire.raised_call([None, None, YES]);
        bob.user.handles_by_hand(&["re-INVITE"]);
        alice.reinvite().emergency(false).gets(200);
        bob.respond_to(&bob.receives("INVITE"), 491).send();
        bob.user.handles_by_hand(&[]);
        fire.decline_all();

        bob.reinvite().asking([NO, None, None]).gets(200);
        reinvited(&alice, "bob", Normal, [NO, None, None]);
        reinvited(&bob, "bob", Normal, [NO, None, NO]);
        fire.hears("carol", "bob", [NO, None, None]);
    });
}

#[test]
fn a_participant_who_refuses_the_reinvite_stays_and_hears_of_the_next_change() {
    on_both_kinds(|fire| {
        let (alice, bob, reinvite) = with_open_reinvite(fire);
        bob.respond_to(&reinvite, 488).send();
        fire.wait(60.0);
        fire.expect_no_request();
        assert_eq!((fire.priority(), fire.names().len()), (Emergency, 2));

        alice.reinvite().asking([NO, None, None]).gets(200);
        reinvited(&bob, "alice", Normal, [NO, None, None]);
        fire.hears("carol", "alice", [NO, None, None]);
    });
}

#[test]
fn a_participant_who_does_not_answer_the_reinvite_is_dropped_and_delays_nobody() {
    on_both_kinds(|fire| {
        let [alice, bob, carol] = fire.call(["alice", "bob", "carol"]);
        bob.user.vanish();
        let start = fire.now();
        alice.reinvite().emergency(false).gets(200).came_after(start, 0.0);
        reinvited(&carol, "alice", Emergency, [YES, NO, None]).came_after(start, 0.0);
        fire.wait(40.0);
        assert_eq!(fire.names(), ["alice", "carol"]);
    });
}

#[test]
fn a_cancel_waits_for_the_reinvite_that_is_under_way() {
    on_both_kinds(|fire| {
        fire.network().is_lossy = false;
        let (alice, bob, reinvite) = with_open_reinvite(fire);
        alice.reinvite().asking([NO, None, None]).gets(200);
        fire.hears("carol", "alice", [NO, None, None]);
        fire.expect_no_request();

        bob.respond_to(&reinvite, 200).send();
        reinvited(&bob, "alice", Normal, [NO, None, None]);
    });
}

#[test]
fn a_member_whose_invitation_is_open_hears_of_an_emergency_at_once() {
    on_kind(false, Setup::default(), "", |fire| {
        let alice = fire.invite("alice").send();
        let (bob, carol) = (fire.user("bob").accepts(), fire.user("carol").invited());
        alice.established().reinvite().emergency(true).located().gets(200);
        bob.receives("INVITE");
        assert_eq!(fire.hears("carol", "alice", [YES, YES, None]).part("location"), LOCATION);

        carol.respond(200).send();
        reinvited(&carol, "alice", Emergency, [YES, YES, None]);
    });
}

#[test]
fn a_member_whose_invitation_is_open_hears_that_the_emergency_is_over() {
    for answer in [200, 486] {
        on_both_kinds(|fire| {
            let [alice, bob] = fire.call(["alice", "bob"]);
            alice.reinvite().emergency(false).gets(200);
            let carol = fire.user("carol").invited();
            alice.reinvite().asking([NO, None, None]).gets(200);
            bob.receives("INVITE");
            bob.receives("INVITE");
            fire.hears("carol", "alice", [NO, None, None]);

            carol.respond(answer).send();
            if answer == 200 {
                reinvited(&carol, "alice", Normal, [NO, None, None]);
            }
        });
    }
}

#[test]
fn an_emergency_that_overtakes_the_correction_of_an_imminent_peril_wins() {
    on_both_kinds(|fire| {
        fire.network().is_lossy = false;
        let [alice, bob] = fire.call(["alice", "bob"]);
        fire.user("carol").handles_by_hand(&["UPDATE"]);
        let carol = fire.invite("carol").indicating([None, None, YES]).send();
        let update = carol.receives("UPDATE");
        alice.reinvite().emergency(false).gets(200);
        bob.receives("INVITE");

        carol.respond_to(&update, 200).send();
        expect_info_after(&carol.expect(200), &carol, [YES, None, NO]);
        reinvited(&carol, "alice", Emergency, [YES, NO, NO]);
    });
}
