//! A call that never starts leaves nothing behind.

use super::*;

#[test]
fn when_everyone_refuses_the_caller_gets_their_common_status_or_480() {
    for (statuses, outcome) in [
        ([486, 486], 486),
        ([603, 603], 603),
        ([486, 603], 480),
        ([302, 302], 480),
        ([401, 401], 480),
    ] {
        trio("").run(|lab| {
            let (alice, others) = ring(lab, ["bob", "carol"]);
            for (other, status) in others.iter().zip(statuses) {
                alice.expect_no_answer_yet();
                other.respond(status).send().receives("ACK");
            }
            expect_warning(&alice.expect(outcome), "no member accepted");
            lab.expect_nothing_left();
        });
    }
}

#[test]
fn when_everyone_refuses_the_caller_does_not_wait_for_tng1() {
    let keys =
        "required_timeout = \"20s\"\nmembers = [\"alice\", { id = \"bob\", required = true }]";
    Setup::fire(keys).run(|lab| {
        let (alice, [bob]) = ring(lab, ["bob"]);
        bob.respond(486).send();
        assert_eq!(alice.outcome().unwrap().status(), Some(486));
        lab.expect_nothing_left();
    });
}

#[test]
fn when_nobody_answers_the_caller_gets_480_at_the_invite_timeout() {
    trio("").run(|lab| {
        let (alice, [bob, carol]) = ring(lab, ["bob", "carol"]);
        bob.respond(180).send();
        expect_warning(alice.expect(480).came_after(alice.first().at, 30.0), "no member answered");
        expect_end(lab, &[(&bob, "CANCEL"), (&carol, "CANCEL")]);
    });
}

#[test]
fn when_no_member_is_even_switched_on_the_caller_gets_480() {
    trio("").run(|lab| {
        expect_warning(&lab.user("alice").call("fire").gets(480), "no member");
        lab.expect_nothing_left();
    });
}

#[test]
fn a_caller_who_cancels_gets_487_and_every_member_is_let_go() {
    trio("min_to_start = 2").run(|lab| {
        let (alice, [bob, carol]) = ring(lab, ["bob", "carol"]);
        bob.respond(200).send();
        alice.cancel().gets(200);
        alice.expect(487);
        expect_end(lab, &[(&bob, "BYE"), (&carol, "CANCEL")]);
    });
}

#[test]
fn a_member_whose_200_crosses_our_cancel_gets_ack_and_bye() {
    Setup::pair().run(|lab| {
        let (alice, [bob]) = ring(lab, ["bob"]);
        bob.user.handles_by_hand(&["487"]);
        alice.cancel().gets(200);
        bob.receives("CANCEL");
        bob.respond(200).send();
        expect_end(lab, &[(&bob, "ACK"), (&bob, "BYE")]);
    });
}

#[test]
fn a_new_call_starts_while_the_cancelled_one_is_still_being_cleared() {
    Setup::pair().run(|lab| {
        let (first, [late]) = ring(lab, ["bob"]);
        late.user.handles_by_hand(&["487"]);
        first.cancel().gets(200);
        late.receives("CANCEL");

        let (second, [bob]) = ring(lab, ["bob"]);
        assert_ne!(bob.target(), late.target());
        late.respond(200).send().receives("BYE");
        second.expect_no_answer_yet();
        bob.respond(200).send();
        assert!(second.expect(200).warnings().is_empty());
    });
}
