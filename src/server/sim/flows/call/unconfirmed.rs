//! Provisional responses of members, and the unconfirmed 200 (TS 24.379 10.1.1.4.1.1, 10.1.1.4.2).

use super::*;

const BOB_REQUIRED: &str = r#"members = ["alice", { id = "bob", required = true }, "carol"]"#;

#[track_caller]
fn expect_unconfirmed(lab: &Lab, caller: &Dialog) -> Text {
    let ok = caller.expect(200);
    assert_eq!(ok.has("m=audio").header("P-Answer-State"), "Unconfirmed");
    assert!(participant(lab, "alice").is_unconfirmed);
    ok
}

#[test]
fn a_reliable_183_gets_prack_and_without_buffering_the_caller_waits_for_the_200() {
    Setup::pair().run(|lab| {
        let (alice, [bob]) = ring(lab, ["bob"]);
        promise(&bob).header("Require: 100rel").header("RSeq: 7").send();
        assert_eq!(
            bob.receives("PRACK").header("RAck"),
            format!("7 {} INVITE", bob.first().cseq())
        );
        alice.expect_no_answer_yet();

        bob.respond(200).header("P-Answer-State: Confirmed").send();
        alice.expect(200).lacks("Unconfirmed");
    });
}

#[test]
fn with_buffering_an_unconfirmed_183_gets_the_caller_an_unconfirmed_200() {
    trio("max_participants = 2").buffering().run(|lab| {
        let (alice, [bob]) = ring(lab, ["bob"]);
        promise(&bob).send();
        expect_warning(&expect_unconfirmed(lab, &alice), TOO_MANY);
        assert_eq!(in_call(lab), ["alice"]);

        bob.respond(200).send();
        assert_eq!(in_call(lab), ["alice", "bob"]);
    });
}

#[test]
fn other_provisional_responses_do_not_get_the_caller_answered() {
    Setup::pair().buffering().run(|lab| {
        let (alice, [bob]) = ring(lab, ["bob"]);
        bob.respond(180).header("P-Answer-State: Unconfirmed").send();
        bob.respond(183).send();
        alice.expect_no_answer_yet();

        bob.respond(200).send();
        alice.expect(200).lacks("P-Answer-State");
        assert!(!participant(lab, "alice").is_unconfirmed);
    });
}

#[test]
fn while_tng1_runs_no_183_gets_the_caller_answered() {
    Setup::fire(BOB_REQUIRED).buffering().run(|lab| {
        let (alice, [bob, carol]) = ring(lab, ["bob", "carol"]);
        promise(&carol).send();
        promise(&bob).send();
        alice.expect_no_answer_yet();

        bob.respond(200).send();
        assert!(alice.expect(200).lacks("P-Answer-State").warnings().is_empty());
    });
}

#[test]
fn an_unconfirmed_183_counts_once_tng1_has_expired() {
    Setup::fire(BOB_REQUIRED).buffering().run(|lab| {
        let (alice, [_, carol]) = ring(lab, ["bob", "carol"]);
        promise(&carol).send();
        expect_warning(
            expect_unconfirmed(lab, &alice).came_after(alice.first().at, 5.0),
            PROCEEDED,
        );
    });
}

#[test]
fn each_unconfirmed_member_counts_once_towards_the_minimum_to_start() {
    trio("min_to_start = 2").buffering().run(|lab| {
        let (alice, [bob, carol]) = ring(lab, ["bob", "carol"]);
        promise(&bob).send();
        bob.respond(200).send();
        alice.expect_no_answer_yet();

        promise(&carol).send();
        expect_unconfirmed(lab, &alice);
    });
}

#[test]
fn an_unconfirmed_call_is_released_when_nobody_confirms_it() {
    trio("").buffering().run(|lab| {
        let (alice, [bob, carol]) = ring(lab, ["bob", "carol"]);
        promise(&bob).send();
        expect_unconfirmed(lab, &alice);
        bob.respond(480).send();
        alice.receives("BYE").came_after(alice.first().at, 30.0);
        expect_end(lab, &[(&carol, "CANCEL")]);
    });
}

#[test]
fn a_caller_who_requires_100rel_hears_of_progress_once() {
    trio("").run(|lab| {
        let invite = lab.user("alice").call("fire").header("Require: 100rel");
        let (alice, [bob, carol]) = ring_with(invite, lab.users(["bob", "carol"]));
        bob.respond(180).send();
        carol.respond(180).send();

        let progress = alice.expect(183);
        assert_eq!(progress.header("Require"), "100rel");
        assert_eq!(progress.header("Contact"), bob.first().header("Contact"));
        assert_eq!(progress.address("P-Asserted-Identity"), PSI);
        assert!(alice.user.take(|message| matches!(message.status(), Some(180 | 183))).is_none());
    });
}
