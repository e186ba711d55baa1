//! re-INVITE and UPDATE: hold, offers that are asked for, and offers that collide
//! (RFC 3261 14, RFC 3264 8, RFC 3311).

use super::*;

/// A call in which the server has sent a re-INVITE to one side, who has not answered it.
/// Returns that side, the other, and the re-INVITE.
fn offer_to(lab: &Lab, name: &str) -> (Dialog, Dialog, Text) {
    let (alice, [bob]) = call_with(lab, ["bob"]);
    let (peer, other) = if name == "alice" { (alice, bob) } else { (bob, alice) };
    peer.user.handles_by_hand(&["re-INVITE"]);
    raise_emergency(&other);
    let reinvite = peer.receives("INVITE");
    (peer, other, reinvite)
}

fn sdp_version(message: &Text) -> u32 {
    message.sdp("o=").unwrap().split(' ').nth(2).unwrap().parse().unwrap()
}

fn speech_port(lab: &Lab, name: &str) -> u16 {
    lab.plane().get().last_call().participant(name).speech.address.port()
}

fn with_speech_port(draft: Draft, port: u16) -> Draft {
    draft.sdp("mc_queueing").replace("m=audio 3507", &format!("m=audio {}", port / 10))
}

#[test]
fn hold_and_resume_are_mirrored_and_the_version_moves_only_with_the_sdp() {
    for method in ["INVITE", "UPDATE"] {
        Setup::pair().run(|lab| {
            let (alice, bob) = ringing(lab);
            bob.respond(200).send();
            let first = alice.expect(200);
            for (offered, answered, changes) in [
                ("sendrecv", "sendrecv", 0),
                ("sendonly", "recvonly", 1),
                ("sendonly", "recvonly", 1),
                ("inactive", "inactive", 2),
                ("recvonly", "sendonly", 3),
                ("sendrecv", "sendrecv", 4),
            ] {
                let offer = alice.request(method).sdp("mc_queueing");
                let ok =
                    offer.replace("a=ptime:20", &format!("a=ptime:20\r\na={offered}")).gets(200);
                ok.has(&format!("a={answered}\r\n"));
                assert_eq!(sdp_version(&ok), sdp_version(&first) + changes);
                assert_eq!(ok.sdp("m=audio"), first.sdp("m=audio"));
                assert_eq!(ok.header("Contact"), first.header("Contact"));
                let speech = lab.plane().get().last_call().participant("alice").speech;
                assert_eq!(
                    (speech.sends, speech.receives),
                    (offered.contains("send"), offered.contains("recv"))
                );
            }
            hang_up(&alice, &bob);
        });
    }
}

#[test]
fn an_offer_that_is_refused_leaves_the_session_as_it_was() {
    Setup::pair().run(|lab| {
        let (alice, [bob]) = call_with(lab, ["bob"]);
        with_speech_port(alice.request("INVITE"), 20_001).replace("AMR-WB", "G729").gets(488);
        assert_eq!(speech_port(lab, "alice"), 35_071);
        hang_up(&alice, &bob);
    });
}

#[test]
fn a_re_invite_without_an_offer_gets_one_and_the_ack_holds_the_answer() {
    Setup::pair().run_lossless(|lab| {
        let (alice, [bob]) = call_with(lab, ["bob"]);
        alice.user.handles_by_hand(&["ACK"]);
        alice.request("INVITE").gets(200).has("AMR-WB/16000").has("udp MCPTT");
        let ack = with_speech_port(alice.request("ACK"), 20_001);

        // Until then, no other offer can be taken.
        alice.request("UPDATE").sdp("mc_queueing").gets(491);
        let not_yet = alice.reinvite().gets(500);
        assert!(not_yet.header("Retry-After").parse::<u8>().unwrap() <= 10);

        ack.send();
        assert_eq!(speech_port(lab, "alice"), 20_001);
        lab.wait(60.0);
        hang_up(&alice, &bob);
    });
}

#[test]
fn the_acks_of_two_re_invites_close_together_are_matched_by_cseq() {
    Setup::pair().run_lossless(|lab| {
        let (alice, [bob]) = call_with(lab, ["bob"]);
        alice.user.handles_by_hand(&["ACK"]);
        let [(first, first_ack), (second, second_ack)] = [20_001, 20_011].map(|port| {
            (with_speech_port(alice.request("INVITE"), port).gets(200), alice.request("ACK"))
        });
        second_ack.send();
        lab.wait(2.0);
        first_ack.send();
        lab.wait(60.0);
        assert_eq!(times(&copies(lab, &first.raw)), UP_TO_T2[..3]);
        assert_eq!(copies(lab, &second.raw).len(), 1);
        assert_eq!(speech_port(lab, "alice"), 20_011);
        hang_up(&alice, &bob);
    });
}

#[test]
fn a_re_invite_whose_200_gets_no_ack_ends_the_session() {
    Setup::pair().run_lossless(|lab| {
        let (alice, [bob]) = call_with(lab, ["bob"]);
        alice.user.handles_by_hand(&["ACK"]);
        let ok = alice.reinvite().gets(200);
        alice.receives("BYE").came_after(ok.at, 32.0);
        bob.receives("BYE");
    });
}

#[test]
fn offers_that_cross_get_491_and_ours_is_tried_again_when_its_turn_comes() {
    // Whoever chose the Call-ID waits longer.
    for (name, wait) in [("alice", 0.0..2.001), ("bob", 2.1..4.001)] {
        Setup::pair().run(|lab| {
            let (peer, other, ours) = offer_to(lab, name);
            expect_explained(lab, &peer.reinvite().gets(491), "our own offer", "RFC 3261 14.2");
            peer.request("UPDATE").sdp("mc_queueing").gets(491);
            peer.user.handles_by_hand(&[]);

            let refused_at = lab.now();
            peer.respond_to(&ours, 491).send();
            let again = peer.receives("INVITE");
            let slack = if lab.network().is_lossy { 0.2 } else { 0.0 };
            let waited = (again.at - refused_at).as_secs_f64();
            assert!((wait.start..wait.end + slack).contains(&waited), "{waited}");
            assert_eq!((again.cseq(), again.indicators()), (ours.cseq() + 1, ours.indicators()));
            hang_up(&other, &peer);
        });
    }
}

#[test]
fn the_peers_second_attempt_is_taken_while_we_wait_after_glare() {
    Setup::pair().run(|lab| {
        let (bob, _, ours) = offer_to(lab, "bob");
        bob.reinvite().gets(491);
        bob.user.handles_by_hand(&[]);
        bob.respond_to(&ours, 491).send();
        with_speech_port(bob.request("INVITE"), 20_002).gets(200);
        assert_eq!(speech_port(lab, "bob"), 20_002);
        assert_eq!(bob.receives("INVITE").indicators()[0], Some(true));
    });
}

#[test]
fn our_offer_is_tried_again_after_a_500_with_retry_after() {
    Setup::pair().run(|lab| {
        let (bob, _, ours) = offer_to(lab, "bob");
        bob.user.handles_by_hand(&[]);
        bob.respond_to(&ours, 500).header("Retry-After: 7 (busy);duration=1").send();
        bob.receives("INVITE").came_after(ours.at, 7.0);
    });
}

#[test]
fn a_peer_that_puts_our_offer_off_for_ever_is_left_in_the_call() {
    Setup::pair().run(|lab| {
        let (bob, alice, ours) = offer_to(lab, "bob");
        bob.respond_to(&ours, 491).send();
        for _ in 0..8 {
            bob.respond_to(&bob.receives("INVITE"), 491).send();
        }
        lab.wait(60.0);
        hang_up(&alice, &bob);
    });
}

#[test]
fn a_408_or_481_to_our_offer_ends_the_session_and_another_refusal_does_not() {
    for (status, ends) in [(408, true), (481, true), (488, false), (603, false)] {
        Setup::pair().run(|lab| {
            let (bob, alice, ours) = offer_to(lab, "bob");
            bob.respond_to(&ours, status).send();
            lab.wait(60.0);
            if ends {
                bob.receives("BYE");
                alice.receives("BYE");
            } else {
                hang_up(&alice, &bob);
            }
        });
    }
}

#[test]
fn a_re_invite_that_gets_only_100_is_cancelled_and_the_session_stays() {
    Setup::pair().run_lossless(|lab| {
        let (bob, alice, ours) = offer_to(lab, "bob");
        assert_eq!(
            bob.receives("CANCEL").came_after(ours.at, 32.0).header("To"),
            ours.header("To")
        );
        lab.wait(60.0);
        hang_up(&alice, &bob);
    });
}

#[test]
fn the_200_to_our_re_invite_gets_its_ack_even_after_the_bye() {
    Setup::pair().run(|lab| {
        let (bob, alice, ours) = offer_to(lab, "bob");
        hang_up(&alice, &bob);
        bob.respond_to(&ours, 200).send();
        bob.user.wait_for("ACK", |ack| ack.is_request("ACK") && ack.cseq() == ours.cseq());
    });
}

#[test]
fn our_offer_does_not_overtake_a_request_that_may_have_been_lost() {
    Setup::pair().user("alice", r#"deny = ["emergency-alert"]"#).run_lossless(|lab| {
        let [alice, bob] = lab.users(["alice", "bob"]);
        // The alert that she may not raise is what the INFO is about.
        let (alice, bob) =
            connect(alice.handles_by_hand(&["INFO"]).call("fire").emergency(true), &bob);
        let info = alice.receives("INFO");
        bob.reinvite().info("emergency-ind", false).gets(200);
        lab.wait(2.0);
        lab.expect_no_request();
        alice.respond_to(&info, 200).send();
        assert_eq!(alice.receives("INVITE").cseq(), info.cseq() + 1);
    });
}

#[test]
fn an_update_without_an_offer_gets_200_without_one() {
    Setup::pair().run(|lab| {
        let (alice, _) = call_with(lab, ["bob"]);
        let ok = alice.request("UPDATE").gets(200);
        assert_eq!((ok.body(), ok.address("Contact")), ("", &*alice.target()));
    });
}

#[test]
fn an_invitee_may_update_its_early_dialog_once_it_has_answered_reliably() {
    Setup::pair().run(|lab| {
        let (alice, bob) = ringing(lab);
        bob.respond(180).send();
        with_speech_port(bob.request("UPDATE"), 20_002).gets(491);
        bob.request("UPDATE").gets(200);

        bob.respond(183).header("Require: 100rel").header("RSeq: 1").sdp("mc_queueing").send();
        bob.receives("PRACK");
        with_speech_port(bob.request("UPDATE"), 20_012).gets(200).has("AMR-WB/16000");
        bob.reinvite().gets(491);

        bob.respond(200).send();
        assert_eq!(speech_port(lab, "bob"), 20_012);
        bob.request("OPTIONS").set_header("CSeq: 1 OPTIONS").gets(500);
        hang_up(&alice.established(), &bob);
    });
}

#[test]
fn a_caller_cannot_offer_again_before_its_first_offer_is_answered() {
    Setup::pair().run(|lab| {
        let bob = lab.user("bob");
        let alice = lab.user("alice").call("fire").header("Require: 100rel").send();
        let bob = bob.invited().respond(180).send();
        alice.expect(183);
        for (method, clause) in [("UPDATE", "RFC 3311 5.2"), ("INVITE", "RFC 3261 14.2")] {
            let refusal = alice.request(method).sdp("mc_queueing").gets(500);
            assert!(refusal.header("Retry-After").parse::<u8>().unwrap() <= 10);
            expect_explained(lab, &refusal, "not finished", clause);
        }
        alice.request("UPDATE").gets(200);
        bob.respond(200).send();
        alice.expect(200);
    });
}

#[test]
fn a_caller_may_update_its_early_dialog_after_our_reliable_answer() {
    Setup::pair().run(|lab| {
        let bob = lab.user("bob");
        // The missing Resource-Priority draws an early answer, and an UPDATE of ours.
        let alice =
            lab.user("alice").call("fire").emergency(false).without("Resource-Priority").send();
        alice.expect(183).has("AMR-WB/16000");
        assert_eq!(alice.receives("UPDATE").address("Contact"), alice.target());
        with_speech_port(alice.request("UPDATE"), 20_001).gets(200).has("AMR-WB/16000");
        bob.accepts();
        assert_eq!(alice.expect(200).body(), "");
        assert_eq!(speech_port(lab, "alice"), 20_001);
    });
}
