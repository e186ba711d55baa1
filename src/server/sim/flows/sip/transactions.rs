//! The four transactions and their timers, over UDP and TCP (RFC 3261 17, RFC 6026).

use super::*;

/// Plays the flow with Alice and Bob on UDP, and then on TCP. Its last argument says whether it is UDP.
fn on_both_transports(flow: impl Fn(&Lab, User, User, bool)) {
    for (transport, is_udp) in [("udp", true), ("tcp", false)] {
        let setup = bob_at(&format!("sip:bob@127.0.0.1:5072;transport={transport}"));
        setup.set("controlling", r#"invite_timeout = "2m""#).run_lossless(|lab| {
            let users = lab.users(["alice", "bob"]);
            let [alice, bob] = users.map(|user| if is_udp { user } else { user.over_tcp() });
            flow(lab, alice, bob, is_udp);
        });
    }
}

/// Lets 40 s pass. Returns when each transaction ended, in seconds from now.
fn transaction_ends(lab: &Lab) -> Vec<f64> {
    let (start, mut open, mut ends) = (lab.now(), transaction_count(lab), Vec::new());
    while lab.network().step(start + seconds(40.0)) {
        let before = std::mem::replace(&mut open, transaction_count(lab));
        ends.extend((open..before).map(|_| (lab.now() - start).as_secs_f64()));
    }
    assert_eq!(open, 0, "a transaction is left");
    ends
}

/// Over TCP a message is sent once.
fn if_udp(is_udp: bool, schedule: &[f64]) -> &[f64] {
    if is_udp { schedule } else { &schedule[..1] }
}

#[test]
fn timer_a_repeats_an_invite_until_timer_b_gives_up() {
    on_both_transports(|lab, alice, bob, is_udp| {
        bob.vanish();
        let refusal = alice.call("fire").gets(480);
        assert_eq!(refusal.at, seconds(32.0));
        let invites = copies(lab, "INVITE");
        assert_eq!(times(&invites), if_udp(is_udp, &DOUBLING));
        assert!(invites.iter().all(|invite| invite.raw == invites[0].raw));
        assert!(copies(lab, "CANCEL").is_empty());
        lab.expect_nothing_left();
    });
}

#[test]
fn a_provisional_response_stops_timers_a_and_b() {
    on_both_transports(|lab, alice, bob, _| {
        let alice = alice.call("fire").send();
        let bob = bob.invited();
        lab.wait(50.0);
        assert_eq!(copies(lab, "INVITE").len(), 1);
        bob.respond(200).send();
        alice.expect(200);
    });
}

#[test]
fn every_timer_follows_the_configured_t1() {
    Setup::pair().set("sip", r#"t1 = "250ms""#).run_lossless(|lab| {
        assert_eq!(lab.user("alice").call("fire").gets(480).at, seconds(16.0));
        assert_eq!(times(&copies(lab, "INVITE")), DOUBLING.map(|time| time / 2.0));
    });
}

#[test]
fn a_refusal_of_our_invite_is_acknowledged_again_until_timer_d() {
    on_both_transports(|lab, alice, bob, is_udp| {
        let alice = alice.call("fire").send();
        let bob = bob.invited();
        bob.respond(486).send();
        alice.expect(486);
        let (invite, ack) = (bob.first(), bob.receives("ACK"));
        assert_eq!((ack.uri(), ack.headers("Via")), (invite.uri(), invite.headers("Via")));
        assert_eq!((ack.cseq(), ack.param("To", "tag")), (invite.cseq(), "bob"));

        bob.respond(486).send();
        assert_eq!(copies(lab, "ACK").len(), if is_udp { 2 } else { 1 });
        // Alice's transaction ends first, by timer I.
        assert_eq!(transaction_ends(lab), if is_udp { &[5.0, 32.0][..] } else { &[] });
    });
}

#[test]
fn timer_e_repeats_a_bye_until_timer_f_gives_up() {
    on_both_transports(|lab, alice, bob, is_udp| {
        let (alice, bob) = connect(alice.call("fire"), &bob);
        transaction_ends(lab);
        bob.user.vanish();
        alice.hang_up();
        // Over UDP, timer J of Alice's BYE runs as long.
        assert_eq!(transaction_ends(lab), if_udp(is_udp, &[32.0, 32.0]));
        assert_eq!(times(&copies(lab, "BYE")), if_udp(is_udp, &UP_TO_T2));
        lab.expect_nothing_left();
    });
}

#[test]
fn a_provisional_response_slows_timer_e_to_t2() {
    Setup::pair().run_lossless(|lab| {
        let (alice, [bob]) = call_with(lab, ["bob"]);
        bob.user.handles_by_hand(&["BYE"]);
        alice.hang_up();
        bob.respond_to(&bob.receives("BYE"), 100).send();
        lab.expect_nothing_left();
        assert_eq!(times(&copies(lab, "BYE")), [0.0, 0.5, 4.5, 8.5, 12.5, 16.5, 20.5, 24.5, 28.5]);
    });
}

#[test]
fn timer_g_repeats_a_refusal_until_timer_h_gives_up() {
    on_both_transports(|lab, alice, _, is_udp| {
        alice.handles_by_hand(&["ACK"]).call("nobody").gets(404);
        assert_eq!(transaction_ends(lab), [32.0]);
        assert_eq!(times(&copies(lab, "SIP/2.0 404")), if_udp(is_udp, &UP_TO_T2));
    });
}

#[test]
fn an_ack_stops_timer_g_and_repeats_are_absorbed_until_timer_i() {
    on_both_transports(|lab, alice, _, is_udp| {
        let call = alice.call("nobody").send();
        call.expect(404);
        if is_udp {
            alice.send_raw(call.sent().raw);
        }
        assert_eq!(transaction_ends(lab), if is_udp { &[5.0][..] } else { &[] });
        assert_eq!(lab.sent().len(), 1);
    });
}

#[test]
fn a_repeated_request_gets_the_same_response_until_timer_j() {
    on_both_transports(|lab, alice, bob, is_udp| {
        let (alice, _) = connect(alice.call("fire"), &bob);
        transaction_ends(lab);
        let options = alice.request("OPTIONS").send();
        let ok = options.expect(200);
        if is_udp {
            // The dialog would refuse this CSeq, if it got to see it again.
            alice.user.send_raw(options.sent().raw);
            assert_eq!(copies(lab, &ok.raw).len(), 2);
        }
        assert_eq!(transaction_ends(lab), if is_udp { &[32.0][..] } else { &[] });
    });
}

#[test]
fn timer_k_ends_a_request_of_ours_after_its_response() {
    on_both_transports(|lab, alice, bob, is_udp| {
        let (alice, bob) = connect(alice.call("fire"), &bob);
        transaction_ends(lab);
        hang_up(&alice, &bob);
        assert_eq!(transaction_ends(lab), if is_udp { &[5.0, 32.0][..] } else { &[] });
        assert_eq!(copies(lab, "BYE").len(), 1);
    });
}

#[test]
fn an_invite_repeated_after_its_200_is_absorbed_until_timer_l() {
    on_both_transports(|lab, alice, bob, _| {
        let (alice, bob) = connect(alice.call("fire"), &bob);
        lab.wait(31.0);
        let sent = lab.sent().len();
        alice.user.send_raw(alice.sent().raw);
        assert_eq!(lab.sent().len(), sent);
        assert_eq!(transaction_ends(lab), [1.0, 1.0]);
        hang_up(&alice, &bob);
    });
}

#[test]
fn a_repeated_200_gets_the_same_ack_until_timer_m() {
    on_both_transports(|lab, alice, bob, _| {
        let (alice, bob) = connect(alice.call("fire"), &bob);
        for pause in [31.5, 1.0] {
            lab.wait(pause);
            bob.respond(200).send();
        }
        assert_eq!(times(&copies(lab, &bob.receives("ACK").raw)), [0.0, 31.5]);
        assert_eq!(copies(lab, "ACK").len(), 2);
        hang_up(&alice, &bob);
    });
}

#[test]
fn an_invite_gets_100_at_once_and_again_when_it_is_repeated() {
    Setup::pair().run_lossless(|lab| {
        let bob = lab.user("bob");
        let alice = lab.user("alice").call("fire").header("Timestamp: 54.2").send();
        let trying = alice.expect(100);
        assert_eq!((trying.at, trying.header("Timestamp")), (seconds(0.0), "54.2"));
        assert_eq!(trying.param("To", "tag"), "");

        alice.user.send_raw(alice.sent().raw);
        assert_eq!(copies(lab, &trying.raw).len(), 2);
        bob.invited();
    });
}

#[test]
fn a_re_invite_that_waits_for_200_ms_gets_100() {
    Setup::pair().run_lossless(|lab| {
        let (alice, _) = call_with(lab, ["bob"]);
        lab.network().are_actors_stalled = true;
        let reinvite = alice.reinvite().send();
        assert_eq!(reinvite.expect(100).at, seconds(0.2));
        lab.network().are_actors_stalled = false;
        reinvite.expect(200);
    });
}

#[test]
fn a_response_that_is_not_for_our_transaction_is_dropped() {
    Setup::pair().run_lossless(|lab| {
        let (alice, bob) = ringing(lab);
        for (old, new) in [
            ("branch=z9hG4bK", "branch=z9hG4bKx"),
            (" INVITE\r\n", " BYE\r\n"),
            ("\r\nFrom:", "\r\nVia: SIP/2.0/UDP 127.0.0.9;branch=z9hG4bK1\r\nFrom:"),
        ] {
            bob.user.send_raw(bob.respond(200).replace(old, new).render());
        }
        alice.expect_no_answer_yet();
        assert!(copies(lab, "ACK").is_empty());
    });
}

#[test]
fn requests_without_a_branch_are_told_apart_as_in_rfc_2543() {
    Setup::pair().run_lossless(|lab| {
        let alice = lab.user("alice");
        let old =
            || alice.request("OPTIONS").set_header("Via: SIP/2.0/UDP 127.0.0.1:5071").render();
        let (first, second) = (old(), old());
        for request in [&first, &second, &first] {
            alice.send_raw(request.clone());
        }
        let sent = lab.sent();
        assert_eq!(copies(lab, "SIP/2.0 200").len(), 3);
        assert!(sent[0].raw == sent[2].raw && sent[0].raw != sent[1].raw);
        assert_eq!(transaction_count(lab), 2);
    });
}
