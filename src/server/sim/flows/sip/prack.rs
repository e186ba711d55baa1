//! Reliable provisional responses in both directions (RFC 3262).

use super::*;

fn reliably(bob: &Dialog, status: u16, rseq: u32) -> Draft {
    bob.respond(status).header("Require: 100rel").header(&format!("RSeq: {rseq}"))
}

/// Alice requires 100rel and Bob rings. Returns her dialog, his, and her 183.
fn reliable_progress(lab: &Lab, by_hand: &[&'static str]) -> (Dialog, Dialog, Text) {
    let [alice, bob] = lab.users(["alice", "bob"]);
    let alice = alice.handles_by_hand(by_hand).call("fire").header("Require: 100rel").send();
    let bob = bob.invited().respond(180).send();
    let progress = alice.expect(183);
    (alice, bob, progress)
}

fn prack(alice: &Dialog, rack: &str) -> Draft {
    alice.request("PRACK").header(&format!("RAck: {rack}"))
}

fn rseq(response: &Text) -> u32 {
    response.header("RSeq").parse().unwrap()
}

fn patient() -> Setup {
    Setup::pair().set("controlling", r#"invite_timeout = "5m""#)
}

#[test]
fn a_reliable_response_gets_one_prack_in_its_early_dialog() {
    Setup::pair().run(|lab| {
        let (alice, bob) = ringing(lab);
        let invite = bob.first();
        assert!(invite.list("Supported").contains(&"100rel"));
        bob.respond(180).send();
        reliably(&bob, 183, 7).send();
        reliably(&bob, 183, 7).send();
        let prack = bob.receives("PRACK");
        assert_eq!(prack.header("RAck"), format!("7 {} INVITE", invite.cseq()));
        assert_eq!((prack.cseq(), prack.param("To", "tag")), (invite.cseq() + 1, "bob"));

        bob.respond(200).send();
        assert_eq!(bob.receives("ACK").cseq(), invite.cseq());
        alice.established().hang_up();
        assert_eq!(bob.receives("BYE").cseq(), invite.cseq() + 2);
    });
}

#[test]
fn a_reliable_response_out_of_order_gets_no_prack_until_its_turn() {
    Setup::pair().run_lossless(|lab| {
        let (_, bob) = ringing(lab);
        for (rseq, is_next) in [(7, true), (9, false), (6, false), (8, true), (9, true)] {
            reliably(&bob, 183, rseq).send();
            if is_next {
                assert_eq!(bob.receives("PRACK").header("RAck"), format!("{rseq} 1 INVITE"));
            }
            lab.expect_no_request();
        }
    });
}

#[test]
fn each_fork_has_its_own_rseq() {
    Setup::pair().run(|lab| {
        let (_, bob) = ringing(lab);
        for (tag, rseq) in [("one", 500), ("two", 3), ("one", 501)] {
            reliably(&bob, 180, rseq).replace("tag=bob", &format!("tag={tag}")).send();
            let prack = bob.receives("PRACK");
            assert_eq!(
                (prack.param("To", "tag"), prack.header("RAck")),
                (tag, &*format!("{rseq} 1 INVITE"))
            );
        }
    });
}

#[test]
fn an_answer_in_a_reliable_response_serves_for_a_200_without_one() {
    Setup::pair().run(|lab| {
        let (alice, bob) = ringing(lab);
        reliably(&bob, 183, 1).sdp("mc_queueing").send();
        bob.receives("PRACK");
        bob.respond(200).without("sdp").send();
        alice.expect(200);
        assert_eq!(lab.plane().get().last_call().participant("bob").speech.address.port(), 35_072);
    });
}

#[test]
fn a_reliable_response_to_our_re_invite_gets_prack() {
    Setup::pair().run(|lab| {
        let (alice, [bob]) = call_with(lab, ["bob"]);
        bob.user.handles_by_hand(&["re-INVITE"]);
        raise_emergency(&alice);
        let reinvite = bob.receives("INVITE");
        bob.respond_to(&reinvite, 183).header("Require: 100rel").header("RSeq: 4").send();
        assert_eq!(bob.receives("PRACK").header("RAck"), format!("4 {} INVITE", reinvite.cseq()));
        bob.respond_to(&reinvite, 200).send();
        bob.user.wait_for("ACK", |ack| ack.is_request("ACK") && ack.cseq() == reinvite.cseq());
    });
}

#[test]
fn a_caller_that_requires_100rel_gets_each_provisional_response_reliably() {
    patient().run(|lab| {
        let (alice, bob, first) = reliable_progress(lab, &[]);
        assert_eq!(first.header("Require"), "100rel");
        assert!((1..1 << 31).contains(&rseq(&first)));
        alice.expect(100).lacks("RSeq");

        // One a minute keeps proxies waiting.
        assert_eq!(rseq(alice.expect(183).came_after(first.at, 60.0)), rseq(&first) + 1);
        bob.respond(200).send();
        assert_eq!(alice.expect(200).header("To"), first.header("To"));
    });
}

#[test]
fn a_caller_that_does_not_require_100rel_is_kept_waiting_by_a_plain_183() {
    patient().run_lossless(|lab| {
        ringing(lab);
        lab.wait(150.0);
        let progress = copies(lab, "SIP/2.0 183");
        assert_eq!(times(&progress), [0.0, 60.0]);
        progress[0].came_after(seconds(0.0), 60.0).lacks("RSeq").has("Contact: ");
    });
}

#[test]
fn without_a_prack_the_response_is_repeated_and_the_invite_then_gets_500() {
    patient().run_lossless(|lab| {
        let (alice, bob, progress) = reliable_progress(lab, &["PRACK"]);
        let refusal = alice.expect(500);
        assert_eq!(refusal.at, seconds(32.0));
        assert_eq!(times(&copies(lab, &progress.raw)), DOUBLING);
        expect_explained(lab, &refusal, "no PRACK", "RFC 3262 3");
        bob.receives("CANCEL");
        lab.expect_nothing_left();
    });
}

#[test]
fn only_the_right_rack_stops_the_repeats() {
    Setup::pair().run_lossless(|lab| {
        let (alice, _, progress) = reliable_progress(lab, &["PRACK"]);
        let rseq = rseq(&progress);
        for rack in
            [format!("{} 1 INVITE", rseq + 1), format!("{rseq} 2 INVITE"), format!("{rseq} 1 BYE")]
        {
            expect_explained(lab, &prack(&alice, &rack).gets(481), "RAck", "RFC 3262 3");
        }
        expect_explained(lab, &alice.request("PRACK").gets(400), "RAck", "RFC 3262 7.2");
        lab.wait(1.0);

        prack(&alice, &format!("{rseq}  1\tINVITE")).gets(200);
        prack(&alice, &format!("{rseq} 1 INVITE")).gets(481);
        lab.wait(20.0);
        assert_eq!(times(&copies(lab, &progress.raw)), DOUBLING[..2]);
    });
}

#[test]
fn the_200_need_not_wait_for_the_prack_of_a_response_without_sdp() {
    Setup::pair().run_lossless(|lab| {
        let (alice, bob, progress) = reliable_progress(lab, &["PRACK"]);
        bob.respond(200).send();
        assert_eq!(alice.expect(200).at, seconds(0.0));
        lab.wait(60.0);
        assert_eq!(copies(lab, &progress.raw).len(), 1);
        prack(&alice, &format!("{} 1 INVITE", rseq(&progress))).gets(200);
        hang_up(&alice, &bob);
    });
}

#[test]
fn an_early_answer_holds_all_else_back_until_its_prack_which_may_bring_an_offer() {
    Setup::pair().run_lossless(|lab| {
        let [alice, bob] = lab.users(["alice", "bob"]);
        let invite = alice.handles_by_hand(&["PRACK"]).call("fire").emergency(false);
        let alice = invite.without("Resource-Priority").send();
        let progress = alice.expect(183);
        lab.wait(5.0);
        lab.expect_no_request();

        let prack = prack(&alice, &format!("{} 1 INVITE", rseq(&progress)));
        prack.sdp("mc_queueing").replace("a=ptime:20", "a=recvonly").gets(200).has("a=sendonly");
        alice.receives("UPDATE");
        bob.accepts();
        alice.expect(200);
    });
}
