//! Route sets, targets, sequence numbers, the 2xx and its ACK, forks and merges (RFC 3261 12, 13).

use super::*;

const NEAR: &str = "<sip:127.0.0.9:5080;lr;state=a%20b>;x=1";
const STRICT: &str = "<sip:127.0.0.9:5080;state=1>";
const FAR: &str = "<sip:far.test;lr>";
/// A remote target that must come back whole.
const TARGET: &str = "sip:a.b;c=d@ue.test:5099;transport=udp;gr=urn:uuid:1-2;ob";

/// For a route set that starts with a loose and with a strict router: the first route, and the
/// Request-URI and Route of our requests (RFC 3261 12.2.1.1).
fn route_sets() -> [(&'static str, &'static str, [String; 2]); 2] {
    [
        (NEAR, TARGET, [NEAR.to_owned(), FAR.to_owned()]),
        (STRICT, "sip:127.0.0.9:5080;state=1", [FAR.to_owned(), format!("<{TARGET}>")]),
    ]
}

#[track_caller]
fn next_request(user: &User, method: &str) -> Text {
    user.wait_for(method, |message| message.is_request(method))
}

#[test]
fn as_callee_we_repeat_record_route_and_follow_it_in_order() {
    for (first, uri, routes) in route_sets() {
        Setup::pair().run(|lab| {
            let (proxy, bob) = (peer_at(lab, "proxy", "127.0.0.9:5080"), lab.user("bob"));
            let alice = (lab.user("alice").call("fire").header("Require: 100rel"))
                .header(&format!("Record-Route: {first}, {FAR}"))
                .set_header(&format!("Contact: <{TARGET}>;{TAGS}"))
                .send();
            let bob = bob.invited().respond(180).send().respond(200).send();
            for status in [183, 200] {
                assert_eq!(alice.expect(status).list("Record-Route"), [first, FAR]);
            }
            bob.hang_up();
            let bye = next_request(&proxy, "BYE");
            assert_eq!(bye.uri(), uri);
            assert_eq!(bye.list("Route"), routes);
        });
    }
}

#[test]
fn as_caller_we_follow_record_route_in_reverse() {
    for (first, uri, routes) in route_sets() {
        Setup::pair().run(|lab| {
            let proxy = peer_at(lab, "proxy", "127.0.0.9:5080");
            let (alice, bob) = ringing(lab);
            let routed = |response: Draft| {
                (response.header(&format!("Record-Route: {FAR}")))
                    .header(&format!("Record-Route: {first}"))
                    .set_header(&format!("Contact: <{TARGET}>;{TAGS}"))
            };
            routed(bob.respond(183)).header("Require: 100rel").header("RSeq: 1").send();
            routed(bob.respond(200)).send();
            alice.established().hang_up();
            for method in ["PRACK", "ACK", "BYE"] {
                let request = next_request(&proxy, method);
                assert_eq!(request.uri(), uri);
                assert_eq!(request.list("Route"), routes);
            }
        });
    }
}

#[test]
fn our_requests_name_the_dialog_and_count_their_cseq_up() {
    Setup::pair().run(|lab| {
        let (alice, bob) = ringing(lab);
        bob.respond(200).send();
        let (invite, ok) = (bob.first(), alice.expect(200));
        raise_emergency(&alice);
        alice.hang_up();
        for (method, step) in [("INVITE", 1), ("BYE", 2)] {
            let request = bob.receives(method);
            assert_eq!(request.cseq(), invite.cseq() + step);
            assert_eq!(request.header("From"), invite.header("From"));
            assert_eq!(request.header("To"), format!("{};tag=bob", invite.header("To")));
        }
        assert_ne!(ok.param("To", "tag"), invite.param("From", "tag"));
        assert_ne!(ok.header("Call-ID"), invite.header("Call-ID"));
    });
}

#[test]
fn only_an_accepted_re_invite_or_update_moves_the_target() {
    type Request = fn(&Dialog) -> Draft;
    let cases: [(Request, u16, bool); 4] = [
        (Dialog::reinvite, 200, true),
        (|dialog| dialog.request("UPDATE"), 200, true),
        (|dialog| dialog.reinvite().replace("AMR-WB", "G729"), 488, false),
        (|dialog| dialog.request("OPTIONS"), 200, false),
    ];
    for (request, status, moves) in cases {
        Setup::pair().run(|lab| {
            let moved = peer_at(lab, "moved", "127.0.0.2:5071");
            let (alice, [bob]) = call_with(lab, ["bob"]);
            (request(&alice).set_header("Contact: <sip:moved@127.0.0.2:5071>"))
                .header(&format!("Record-Route: {FAR}"))
                .gets(status);
            bob.hang_up();
            let user = if moves { &moved } else { &alice.user };
            let bye = next_request(user, "BYE");
            assert_eq!(bye.lacks("Route:").uri(), format!("sip:{}@{}", user.name, user.address));
        });
    }
}

#[test]
fn the_200_to_our_re_invite_moves_the_target() {
    Setup::pair().run(|lab| {
        let moved = peer_at(lab, "moved", "127.0.0.2:5072");
        let (alice, [bob]) = call_with(lab, ["bob"]);
        bob.user.handles_by_hand(&["re-INVITE"]);
        raise_emergency(&alice);
        let ok = bob.respond_to(&bob.receives("INVITE"), 200);
        ok.replace("bob@127.0.0.1", "moved@127.0.0.2").send();
        alice.hang_up();
        for method in ["ACK", "BYE"] {
            assert_eq!(next_request(&moved, method).uri(), "sip:moved@127.0.0.2:5072");
        }
    });
}

#[test]
fn a_cseq_may_leap_but_one_that_is_not_higher_gets_500() {
    Setup::pair().run(|lab| {
        let (alice, [bob]) = call_with(lab, ["bob"]);
        alice.request("OPTIONS").set_header("CSeq: 100 OPTIONS").gets(200);
        for cseq in [99, 100] {
            let refusal = alice.request("BYE").set_header(&format!("CSeq: {cseq} BYE")).gets(500);
            expect_explained(lab, &refusal, "out of order", "RFC 3261 12.2.2");
        }
        // Bob has sent nothing yet, so he may start anywhere.
        bob.request("BYE").set_header("CSeq: 0 BYE").gets(200);
        alice.receives("BYE");
    });
}

#[test]
fn a_request_with_another_tag_or_call_id_gets_481() {
    Setup::pair().run(|lab| {
        let (alice, [bob]) = call_with(lab, ["bob"]);
        for header in [
            "Call-ID: another",
            "From: <sip:alice@example.org>;tag=another",
            "To: <sip:controlling@example.org>;tag=another",
            "To: <sip:controlling@example.org>;tag=00000000000000000",
            "To: <sip:controlling@example.org>",
        ] {
            let refusal = alice.request("BYE").set_header(header).gets(481);
            expect_explained(lab, &refusal, "no dialog", "RFC 3261 12.2.2");
        }
        hang_up(&alice, &bob);
        alice.request("BYE").gets(481);
    });
}

#[test]
fn a_200_without_an_ack_is_repeated_on_any_transport_and_then_followed_by_bye() {
    for over_tcp in [false, true] {
        Setup::pair().run_lossless(|lab| {
            let [alice, bob] = lab.users(["alice", "bob"]);
            let alice = if over_tcp { alice.over_tcp() } else { alice };
            let (alice, bob) = connect(alice.handles_by_hand(&["ACK"]).call("fire"), &bob);
            alice.request("ACK").set_header("CSeq: 2 ACK").send();
            alice.request("ACK").set_header("Call-ID: another").send();

            assert_eq!(alice.receives("BYE").has("no ACK").at, seconds(32.0));
            assert_eq!(times(&copies(lab, "SIP/2.0 200")), UP_TO_T2);
            bob.receives("BYE");
            lab.expect_nothing_left();
        });
    }
}

#[test]
fn an_ack_stops_the_200_even_if_it_has_the_invites_branch() {
    Setup::pair().run_lossless(|lab| {
        lab.user("alice").handles_by_hand(&["ACK"]);
        let (alice, [bob]) = call_with(lab, ["bob"]);
        lab.wait(2.0);
        alice.request("ACK").set_header(&format!("Via: {}", alice.sent().header("Via"))).send();
        lab.wait(60.0);
        assert_eq!(times(&copies(lab, "SIP/2.0 200")), UP_TO_T2[..3]);
        hang_up(&alice, &bob);
    });
}

#[test]
fn our_bye_waits_for_the_ack_but_the_callers_need_not() {
    for caller_leaves in [false, true] {
        Setup::pair().run_lossless(|lab| {
            lab.user("alice").handles_by_hand(&["ACK"]);
            let (alice, [bob]) = call_with(lab, ["bob"]);
            bob.hang_up();
            lab.wait(1.0);
            lab.expect_no_request();
            if caller_leaves {
                alice.hang_up();
            } else {
                alice.request("ACK").send();
                assert_eq!(alice.receives("BYE").at, seconds(1.0));
            }
            lab.expect_nothing_left();
        });
    }
}

#[test]
fn two_byes_that_cross_both_get_200() {
    Setup::pair().run_lossless(|lab| {
        let (alice, [bob]) = call_with(lab, ["bob"]);
        bob.user.handles_by_hand(&["BYE"]);
        alice.hang_up();
        let bye = bob.receives("BYE");
        bob.reinvite().gets(481);
        bob.hang_up();
        bob.respond_to(&bye, 200).send();
        lab.expect_nothing_left();
    });
}

/// A response from a second device of Bob's, which the INVITE was forked to.
fn from_fork(bob: &Dialog, status: u16) -> Draft {
    bob.respond(status).replace("tag=bob", "tag=fork").replace("bob@127.0.0.1", "fork@127.0.0.2")
}

#[test]
fn the_200_of_a_second_fork_gets_ack_and_bye() {
    Setup::pair().run(|lab| {
        let fork = peer_at(lab, "fork", "127.0.0.2:5072");
        let (alice, bob) = ringing(lab);
        from_fork(&bob, 180).header("Require: 100rel").header("RSeq: 1").send();
        let prack = next_request(&fork, "PRACK");
        bob.respond(200).send();
        from_fork(&bob, 200).send();

        let [ack, bye] = ["ACK", "BYE"].map(|method| next_request(&fork, method));
        assert_eq!([ack.param("To", "tag"), bye.param("To", "tag")], ["fork"; 2]);
        assert!(ack.cseq() == bob.first().cseq() && bye.cseq() > prack.cseq());
        assert_eq!(lab.plane().get().last_call().names(), ["alice", "bob"]);
        hang_up(&alice.established(), &bob);
        lab.expect_nothing_left();
    });
}

#[test]
fn a_fork_that_accepts_after_the_refusal_gets_ack_and_bye() {
    Setup::pair().run(|lab| {
        let fork = peer_at(lab, "fork", "127.0.0.2:5072");
        let (alice, bob) = ringing(lab);
        bob.respond(486).send();
        from_fork(&bob, 200).send();
        alice.expect(486);
        next_request(&fork, "ACK");
        next_request(&fork, "BYE");
        lab.expect_nothing_left();
    });
}

#[test]
fn a_request_that_comes_again_by_another_path_gets_482() {
    Setup::pair().run(|lab| {
        let (alice, bob) = ringing(lab);
        let proxy = peer_at(lab, "proxy", "127.0.0.9:5080");
        let via = "\r\nVia: SIP/2.0/UDP 127.0.0.9:5080;branch=z9hG4bKother\r\n";
        let copy = Text {
            raw: alice.sent().raw.replacen("\r\n", via, 1),
            at: lab.now(),
            flow: proxy.flow(),
        };
        proxy.with_peer(|peer| peer.send_request(copy));
        let refusal = proxy.wait_for("482", |message| message.status() == Some(482));
        expect_explained(lab, &refusal, "another path", "RFC 3261 8.2.2.2");
        assert_eq!(refusal.headers("Via").len(), 2);

        bob.respond(200).send();
        hang_up(&alice.established(), &bob);
    });
}

#[test]
fn a_refused_copy_of_a_reinvite_does_not_take_the_ack_for_the_200() {
    Setup::pair().run_lossless(|lab| {
        let (alice, [bob]) = call_with(lab, ["bob"]);
        alice.user.handles_by_hand(&["ACK"]);
        let reinvite = alice.reinvite().send();
        let ok = reinvite.expect(200);
        let via = "\r\nVia: SIP/2.0/UDP 127.0.0.9:5080;branch=z9hG4bKother\r\n";
        let proxy = peer_at(lab, "proxy", "127.0.0.9:5080");
        proxy.send_raw(reinvite.sent().raw.replacen("\r\n", via, 1));
        alice.request("ACK").send();
        lab.wait(2.0);
        assert_eq!(copies(lab, &ok.raw).len(), 1);
        hang_up(&alice, &bob);
    });
}

#[test]
fn a_redirection_or_a_challenge_counts_as_a_refusal() {
    for status in [302, 401, 407] {
        Setup::pair().run(|lab| {
            let (alice, bob) = ringing(lab);
            bob.respond(status).header("Contact: <sip:carol@127.0.0.1:5073>").send();
            alice.expect(480).lacks("carol");
            lab.expect_nothing_left();
            assert!(copies(lab, "INVITE sip:carol").is_empty());
        });
    }
}
