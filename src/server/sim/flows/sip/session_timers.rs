//! Session timers (RFC 4028).

use super::*;

/// Keeps the side that a flow is not about from needing anything.
const NEVER: &str = "Session-Expires: 100000;refresher=uas";

/// A call in which Alice's INVITE has these headers. Returns her 200 too.
fn caller_with(lab: &Lab, headers: &[&str]) -> (Dialog, Dialog, Text) {
    let [alice, bob] = lab.users(["alice", "bob"]);
    let invite = alice.call("fire").without("Supported");
    let alice = headers.iter().fold(invite, |invite, line| invite.header(line)).send();
    let bob = bob.invited().respond(200).header(NEVER).send();
    let ok = alice.expect(200);
    (alice, bob, ok)
}

/// A call in which Bob's 200 has these headers.
fn invitee_with(lab: &Lab, headers: &[&str]) -> (Dialog, Dialog) {
    let [alice, bob] = lab.users(["alice", "bob"]);
    let alice = alice.call("fire").header(NEVER).send();
    let bob = headers.iter().fold(bob.invited().respond(200), |ok, line| ok.header(line)).send();
    (alice.established(), bob)
}

#[test]
fn the_200_settles_the_interval_and_the_refresher_as_rfc_4028_9_says() {
    const TIMER: &str = "Supported: timer";
    let cases: [(&[&str], &str, &str); 9] = [
        (&[TIMER], "1800;refresher=uac", "timer"),
        (&[TIMER, "Session-Expires: 600"], "600;refresher=uac", "timer"),
        (&[TIMER, "Session-Expires: 90;refresher=uac"], "90;refresher=uac", "timer"),
        (&[TIMER, "x: 600 ; Refresher = UAS"], "600;refresher=uas", "timer"),
        (&[TIMER, "Min-SE: 2400"], "2400;refresher=uac", "timer"),
        (&["Require: timer"], "1800;refresher=uac", "timer"),
        (&[], "1800;refresher=uas", ""),
        (&["Session-Expires: 600"], "600;refresher=uas", ""),
        (&["Session-Expires: 60"], "60;refresher=uas", ""),
    ];
    for (headers, terms, require) in cases {
        Setup::pair().run(|lab| {
            let (.., ok) = caller_with(lab, headers);
            assert_eq!((ok.header("Session-Expires"), ok.header("Require")), (terms, require));
        });
    }
}

#[test]
fn a_peers_refresh_by_update_or_re_invite_keeps_the_session() {
    for method in ["UPDATE", "INVITE"] {
        Setup::pair().run(|lab| {
            let (alice, bob, _) = caller_with(lab, &["Supported: timer", "Session-Expires: 300"]);
            for _ in 0..4 {
                lab.wait(150.0);
                let refresh =
                    if method == "INVITE" { alice.reinvite() } else { alice.request(method) };
                let refresh = refresh.set_header("Supported: timer");
                let ok = refresh.header("Session-Expires: 300;refresher=uac").gets(200);
                assert_eq!(
                    (ok.header("Session-Expires"), ok.header("Require")),
                    ("300;refresher=uac", "timer")
                );
            }
            hang_up(&alice, &bob);
        });
    }
}

#[test]
fn a_session_that_the_peer_does_not_refresh_ends_shortly_before_it_expires() {
    // Early by the lesser of 32 s and a third of the interval.
    for (interval, end) in [(90, 60.0), (1800, 1768.0)] {
        Setup::pair().run(|lab| {
            let terms = format!("Session-Expires: {interval}");
            let (alice, bob, ok) = caller_with(lab, &["Supported: timer", &terms]);
            lab.wait(30.0);
            alice.request("OPTIONS").gets(200);
            alice.receives("BYE").came_after(ok.at, end).has("not refreshed");
            bob.receives("BYE");
            lab.expect_nothing_left();
        });
        Setup::pair().run(|lab| {
            let terms = format!("Session-Expires: {interval};refresher=uas");
            let (alice, bob) = invitee_with(lab, &["Require: timer", &terms]);
            bob.receives("BYE").came_after(bob.first().at, end);
            alice.receives("BYE");
        });
    }
}

#[test]
fn we_refresh_at_half_time_by_update_if_the_peer_allows_it_and_else_by_re_invite() {
    for (allow, method) in
        [("Allow: INVITE, UPDATE, BYE", "UPDATE"), ("Allow: INVITE, BYE", "INVITE")]
    {
        let expect_refreshes = |peer: &Dialog, sdp: &Text| {
            let mut last = sdp.at;
            for _ in 0..3 {
                let refresh = peer.receives(method);
                last = refresh.came_after(last, 300.0).at;
                assert_eq!(refresh.header("Session-Expires"), "600;refresher=uac");
                assert_eq!(refresh.address("Contact"), peer.target());
                // An offer that changes nothing keeps its version.
                assert_eq!(refresh.sdp("o="), sdp.sdp("o=").filter(|_| method == "INVITE"));
            }
        };
        Setup::pair().run(|lab| {
            let (alice, _, ok) =
                caller_with(lab, &["Supported: timer", "x: 600;refresher=uas", allow]);
            expect_refreshes(&alice, &ok);
        });
        Setup::pair().run(|lab| {
            let (_, bob) = invitee_with(lab, &["Session-Expires: 600;refresher=uac", allow]);
            expect_refreshes(&bob, &bob.first());
        });
    }
}

#[test]
fn peers_without_session_timers_are_refreshed_by_us_and_keep_their_call() {
    Setup::pair().run(|lab| {
        let (alice, bob) =
            connect(lab.user("alice").call("fire").without("Supported"), &lab.user("bob"));
        for round in [1.0, 2.0, 3.0] {
            for peer in [&alice, &bob] {
                peer.receives("INVITE")
                    .came_after(peer.first().at, round * 900.0)
                    .lacks("Require:");
            }
        }
        hang_up(&alice, &bob);
    });
}

#[test]
fn a_refresh_may_hand_the_refreshing_over() {
    Setup::pair().run(|lab| {
        let (_, bob) = invitee_with(lab, &["Session-Expires: 600;refresher=uas", "Allow: UPDATE"]);
        bob.user.handles_by_hand(&["UPDATE"]);
        let ok = bob
            .request("UPDATE")
            .header("Supported: timer")
            .header("x: 200;refresher=uas")
            .gets(200);
        let ours = bob.receives("UPDATE");
        ours.came_after(ok.at, 100.0);
        bob.respond_to(&ours, 200).header("Session-Expires: 200;refresher=uas").send();
        bob.user.handles_by_hand(&[]);
        bob.receives("BYE").came_after(ours.at, 168.0);
        lab.user("alice").wait_for("BYE", |message| message.is_request("BYE"));
    });
}

#[test]
fn a_refresh_that_fails_ends_the_session() {
    // At once if the dialog is gone, and else when the session expires.
    for (status, end) in [(Some(481), 300.0), (Some(408), 300.0), (None, 332.0), (Some(403), 600.0)]
    {
        Setup::pair().run_lossless(|lab| {
            let (alice, bob) = invitee_with(lab, &["x: 600;refresher=uac", "Allow: UPDATE"]);
            bob.user.handles_by_hand(&["UPDATE"]);
            let refresh = bob.receives("UPDATE");
            if let Some(status) = status {
                bob.respond_to(&refresh, status).send();
            }
            assert_eq!(bob.receives("BYE").at, seconds(end));
            alice.receives("BYE");
            lab.expect_nothing_left();
        });
    }
}

#[test]
fn a_refresh_is_tried_again_as_its_refusal_asks() {
    for (status, header, method, terms) in [
        (405, "Allow: INVITE", "INVITE", "600;refresher=uac"),
        (422, "Min-SE: 900", "UPDATE", "900;refresher=uac"),
    ] {
        Setup::pair().run(|lab| {
            let (_, bob) = invitee_with(lab, &["x: 600;refresher=uac", "Allow: UPDATE"]);
            bob.user.handles_by_hand(&["UPDATE"]);
            let refresh = bob.receives("UPDATE");
            bob.user.handles_by_hand(&[]);
            bob.respond_to(&refresh, status).header(header).send();
            assert_eq!(
                bob.receives(method).came_after(refresh.at, 0.0).header("Session-Expires"),
                terms
            );
        });
    }
}

#[test]
fn an_interval_below_our_minimum_gets_422_with_min_se() {
    Setup::pair().set("sip", r#"min_session_expires = "120s""#).run(|lab| {
        let [alice, bob] = lab.users(["alice", "bob"]);
        let first = alice.call("fire").header("Session-Expires: 119").gets(422);
        let (alice, bob) = connect(alice.call("fire").header("Session-Expires: 120"), &bob);
        assert_eq!(bob.first().header("Min-SE"), "120");
        let update = alice.request("UPDATE").header("Supported: timer").header("x: 90").gets(422);
        for refusal in [first, update, alice.reinvite().header("x: 0").gets(422)] {
            assert_eq!(refusal.header("Min-SE"), "120");
            expect_explained(lab, &refusal, "below the minimum", "RFC 4028 9");
        }
        hang_up(&alice, &bob);
    });
}

#[test]
fn after_a_422_we_invite_again_with_the_peers_minimum() {
    Setup::pair().run(|lab| {
        let (alice, bob) = ringing(lab);
        bob.respond(422).header("Min-SE: 2400").send();
        let (first, again) = (bob.first(), bob.user.accepts().first());
        assert_eq!((again.header("Session-Expires"), again.header("Min-SE")), ("2400", "2400"));
        assert_eq!((again.cseq(), again.body()), (first.cseq() + 1, first.body()));
        for name in ["From", "To", "Call-ID"] {
            assert_eq!(again.header(name), first.header(name));
        }
        alice.expect(200);
        assert_eq!(bob.receives("INVITE").came_after(again.at, 1200.0).header("Min-SE"), "2400");
    });
}

#[test]
fn a_422_that_cannot_be_met_is_a_refusal() {
    for minimums in [&[1800][..], &[2000, 3000, 4000, 5000]] {
        Setup::pair().run(|lab| {
            let bob = lab.user("bob");
            let alice = lab.user("alice").call("fire").send();
            for minimum in minimums {
                bob.invited().respond(422).header(&format!("Min-SE: {minimum}")).send();
            }
            alice.expect(480);
            lab.expect_nothing_left();
        });
    }
}

#[test]
fn a_peer_cannot_make_us_refresh_without_pause() {
    Setup::pair().run(|lab| {
        let (_, bob) = invitee_with(lab, &["Session-Expires: 0;refresher=uac"]);
        let refresh = bob.receives("INVITE");
        assert_eq!(
            refresh.came_after(bob.first().at, 45.0).header("Session-Expires"),
            "90;refresher=uac"
        );
    });
}

#[test]
fn each_of_our_requests_in_a_session_says_that_we_support_timers() {
    Setup::pair().run(|lab| {
        let (alice, bob) = ringing(lab);
        bob.respond(183).header("Require: 100rel").header("RSeq: 1").send();
        bob.respond(200).send();
        alice.expect(200);
        raise_emergency(&alice);
        alice.hang_up();
        for method in ["PRACK", "INVITE", "BYE"] {
            assert_eq!(bob.receives(method).headers("Supported"), ["timer"], "{method}");
        }
    });
}
