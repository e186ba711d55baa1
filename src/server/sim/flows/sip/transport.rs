//! Where messages go, and what we call ourselves in them (RFC 3261 18, RFC 3263, RFC 3581).

use super::*;
use crate::sip::endpoint::Arrival;

const TCP_BOB: &str = "sip:bob@127.0.0.1:5072;transport=tcp";

fn add_host(lab: &Lab, name: &str, addresses: &[&str]) {
    let addresses = addresses.iter().map(|address| address.parse().unwrap()).collect();
    lab.network().hosts.insert(name.to_owned(), addresses);
}

fn close_connection(user: &User) {
    user.vanish();
    user.with_peer(|peer| peer.takes_tcp = false);
    user.lab.network().arrive(
        seconds(0.0),
        Arrival::Closed(crate::sip::flow::Flow::new(0, crate::sip::Transport::Tcp, user.address)),
    );
    user.lab.network().settle();
}

/// Checks Via, Contact and the SDP of an invitation.
#[track_caller]
fn expect_sent_by(invite: &Text, sent_by: &str, connection: &str) {
    assert!(invite.header("Via").starts_with(&format!("SIP/2.0/UDP {sent_by};")), "{invite}");
    assert!(invite.address("Contact").contains(&format!("@{sent_by};")), "{invite}");
    assert_eq!(invite.sdp("c=IN "), Some(connection));
}

#[test]
fn a_response_goes_to_the_source_host_and_with_rport_to_the_source_port() {
    for (sent_by, stamped, port) in [
        ("127.0.0.1:6000", "127.0.0.1:6000", 6000),
        ("127.0.0.1", "127.0.0.1", 5060),
        ("192.0.2.7:6000", "192.0.2.7:6000;received=127.0.0.1", 6000),
        ("ue.test:6000", "ue.test:6000;received=127.0.0.1", 6000),
        ("192.0.2.7:6000;rport", "192.0.2.7:6000;rport=5071;received=127.0.0.1", 5071),
        ("127.0.0.1:6000;rport", "127.0.0.1:6000;rport=5071;received=127.0.0.1", 5071),
        ("192.0.2.7;received=192.0.2.8", "192.0.2.7;received=127.0.0.1", 5060),
        ("127.0.0.1;maddr=192.0.2.8", "127.0.0.1;maddr=192.0.2.8", 5060),
    ] {
        Setup::pair().run_lossless(|lab| {
            let via = format!("Via: SIP/2.0/UDP {sent_by};branch=z9hG4bK1");
            let alice = lab.user("alice");
            alice.send_raw(alice.request("OPTIONS").set_header(&via).render());
            let [ok] = &lab.sent()[..] else { panic!("one response is sent") };
            let via = ok.header("Via").replace(";branch=z9hG4bK1", "");
            assert_eq!(via, format!("SIP/2.0/UDP {stamped}"));
            assert_eq!(ok.flow.remote.to_string(), format!("127.0.0.1:{port}"));
        });
    }
}

#[test]
fn our_requests_ask_for_rport_and_each_has_its_own_branch() {
    Setup::pair().run(|lab| {
        let (alice, [bob]) = call_with(lab, ["bob"]);
        alice.hang_up();
        let requests = [bob.first(), bob.receives("ACK"), bob.receives("BYE")];
        for request in &requests {
            let branch = request.param("Via", "branch");
            assert!(branch.starts_with("z9hG4bK"));
            assert_eq!(
                request.headers("Via"),
                [format!("SIP/2.0/UDP {SERVER};branch={branch};rport")]
            );
            assert_eq!(request.header("Max-Forwards"), "70");
            assert_eq!(requests.iter().filter(|other| other.raw.contains(branch)).count(), 1);
        }
    });
}

#[test]
fn a_call_runs_between_an_ipv4_and_an_ipv6_peer() {
    let setup = bob_at("sip:bob@[::1]:5072");
    setup.set("sip", r#"listen = ["127.0.0.1:5060", "[::1]:5062"]"#).run(|lab| {
        let bob = peer_at(lab, "bob", "[::1]:5072").to_listener(1);
        let (alice, bob) = connect(lab.user("alice").call("fire"), &bob);
        expect_sent_by(&bob.first(), "[::1]:5062", "IP6 ::1");
        assert_eq!(bob.first().flow.listener, 1);
        assert!(alice.target().contains("@127.0.0.1:5060;"));

        let ok = bob.reinvite().replace(";branch", ";rport;branch").gets(200);
        assert_eq!((ok.param("Via", "received"), ok.flow.listener), ("::1", 1));
        hang_up(&alice, &bob);
    });
}

#[test]
fn a_member_whom_we_cannot_send_to_fails_at_once() {
    for (contact, cause) in [
        ("sip:bob@[::1]:5072", "no address in sip.listen can reach"),
        ("sip:bob@unknown.test", "cannot resolve unknown.test"),
        (TCP_BOB, "connection refused"),
    ] {
        bob_at(contact).run(|lab| {
            lab.user("alice").call("fire").gets(480).came_after(seconds(0.0), 0.0);
            lab.expect_log(&["bob", cause]);
            lab.expect_nothing_left();
        });
    }
}

#[test]
fn the_next_hop_takes_what_is_outside_a_dialog_as_a_loose_route() {
    for next_hop in ["127.0.0.9:5080", "sip:127.0.0.9:5080;lr"] {
        let setup = bob_at("sip:bob@ims.test").set("sip", &format!("next_hop = \"{next_hop}\""));
        setup.run(|lab| {
            let (proxy, bob) = (peer_at(lab, "proxy", "127.0.0.9:5080"), lab.user("bob"));
            let alice = lab.user("alice").call("fire").send();
            let leg = proxy.invited();
            assert_eq!(leg.first().uri(), "sip:bob@ims.test");
            assert_eq!(leg.first().headers("Route"), ["<sip:127.0.0.9:5080;lr>"]);

            // The proxy does not record its route, so the dialog passes it by.
            leg.respond(200).replace("proxy@127.0.0.9:5080", "bob@127.0.0.1:5072").send();
            alice.established().hang_up();
            bob.wait_for("BYE", |message| message.is_request("BYE")).lacks("Route:");
        });
    }
}

#[test]
fn a_host_name_leads_to_the_first_address_that_a_listener_can_reach() {
    bob_at("sip:bob@UE.test:5072").run(|lab| {
        add_host(lab, "ue.test", &["2001:db8::1", "224.0.0.1", "127.0.0.1", "127.0.0.2"]);
        let (alice, [bob]) = call_with(lab, ["bob"]);
        assert_eq!(bob.first().uri().to_lowercase(), "sip:bob@ue.test:5072");
        hang_up(&alice, &bob);
    });
}

#[test]
fn a_slow_or_failing_look_up_delays_nobody_else() {
    let setup = Setup::fire(r#"members = ["alice", "bob", "carol", "dave"]"#)
        .user("bob", r#"contact = "sip:bob@slow.test:5072""#)
        .user("carol", r#"contact = "sip:carol@unknown.test:5073""#);
    setup.run(|lab| {
        add_host(lab, "slow.test", &["127.0.0.1"]);
        lab.network().lookup_time = seconds(8.0);
        let bob = lab.user("bob");
        let (alice, [dave]) = call_with(lab, ["dave"]);
        assert!(lab.now() < seconds(2.0));

        bob.accepts().first().came_after(alice.first().at, 8.0);
        lab.expect_log(&["carol", "cannot resolve"]);
        assert_eq!(lab.plane().get().last_call().names(), ["alice", "bob", "dave"]);
        dave.hang_up();
    });
}

#[test]
fn an_invite_cancelled_during_its_look_up_is_never_sent() {
    bob_at("sip:bob@slow.test:5072").run(|lab| {
        add_host(lab, "slow.test", &["127.0.0.1"]);
        lab.network().lookup_time = seconds(8.0);
        let alice = lab.user("alice").call("fire").send();
        alice.cancel().gets(200);
        alice.expect(487);
        lab.expect_nothing_left();
        assert!(lab.sent().iter().all(|message| message.status().is_some()));
    });
}

#[test]
fn an_ack_and_a_bye_that_wait_for_one_name_keep_their_order() {
    Setup::pair().run_lossless(|lab| {
        add_host(lab, "slow.test", &["127.0.0.1"]);
        lab.network().lookup_time = seconds(2.0);
        let (alice, bob) = ringing(lab);
        bob.respond(200).replace("bob@127.0.0.1", "bob@slow.test").send();
        hang_up(&alice.established(), &bob);
        let late: Vec<_> = lab.sent().into_iter().filter(|sent| sent.at > seconds(1.0)).collect();
        assert_eq!(late.iter().map(Text::method).collect::<Vec<_>>(), ["ACK", "BYE"]);
    });
}

#[test]
fn the_advertised_address_stands_in_via_and_contact() {
    for (advertise, sent_by, connection) in [
        ("198.51.100.4", "198.51.100.4:5060", "IP4 198.51.100.4"),
        ("mcptt.test:15060", "mcptt.test:15060", "IP4 127.0.0.1"),
    ] {
        Setup::pair().set("sip", &format!("advertise = \"{advertise}\"")).run(|lab| {
            let invite = lab.user("alice").call("fire").to(&format!("sip:controlling@{sent_by}"));
            let (alice, bob) = connect(invite, &lab.user("bob"));
            expect_sent_by(&bob.first(), sent_by, connection);
            assert_eq!(alice.target(), bob.target());
            hang_up(&alice, &bob);
        });
    }
}

#[test]
fn a_wildcard_listener_shows_each_peer_an_address_that_it_can_reach() {
    bob_at("sip:bob@192.0.2.7:5072").set("sip", r#"listen = "0.0.0.0:5060""#).run(|lab| {
        let bob = peer_at(lab, "bob", "192.0.2.7:5072");
        let (alice, bob) = connect(lab.user("alice").call("fire"), &bob);
        expect_sent_by(&bob.first(), "192.0.2.1:5060", "IP4 192.0.2.1");
        assert!(alice.target().contains("@127.0.0.1:5060;"));
        hang_up(&bob, &alice);
    });
}

#[test]
fn a_dialog_stays_on_the_listener_that_its_invite_came_to() {
    Setup::pair().set("sip", r#"listen = ["127.0.0.1:5060", "127.0.0.1:5062"]"#).run(|lab| {
        let (alice, bob) = connect(lab.user("alice").to_listener(1).call("fire"), &lab.user("bob"));
        assert!(alice.target().contains("@127.0.0.1:5062;"));
        bob.hang_up();
        assert_eq!(alice.receives("BYE").has("UDP 127.0.0.1:5062;").flow.listener, 1);
    });
}

#[test]
fn a_large_request_stays_on_udp_unless_the_setting_says_otherwise() {
    for (setting, takes_tcp, transport) in [
        ("", true, "UDP"),
        ("max_udp_request = 1300", true, "TCP"),
        ("max_udp_request = 1300", false, "UDP"),
    ] {
        Setup::pair().set("sip", setting).run(|lab| {
            let bob = lab.user("bob");
            bob.with_peer(|peer| peer.takes_tcp = takes_tcp);
            let (alice, bob) = connect(lab.user("alice").call("fire"), &bob);
            let invite = bob.first();
            assert!(invite.raw.len() > 1300);
            assert!(invite.header("Via").starts_with(&format!("SIP/2.0/{transport} ")));
            assert_eq!(invite.flow.is_reliable(), transport == "TCP");
            hang_up(&alice, &bob);
        });
    }
}

#[test]
fn a_request_that_no_datagram_holds_goes_over_tcp() {
    Setup::pair().run(|lab| {
        let [alice, bob] = lab.users(["alice", "bob"]).map(|user| user.over_tcp());
        let mode = format!("Answer-Mode: Auto;x={}", "y".repeat(66_000));
        let (_, bob) = connect(alice.call("fire").header(&mode), &bob);
        assert!(bob.first().flow.is_reliable());
    });
}

#[test]
fn a_call_over_tcp_stays_on_tcp_and_every_message_has_content_length() {
    bob_at(TCP_BOB).run(|lab| {
        let [alice, bob] = lab.users(["alice", "bob"]).map(|user| user.over_tcp());
        let (alice, bob) = connect(alice.call("fire"), &bob);
        for target in [alice.target(), bob.target()] {
            assert!(target.contains(";transport=tcp"));
        }
        hang_up(&alice, &bob);
        for message in lab.sent() {
            assert!(message.flow.is_reliable() && message.header("Via").contains("/TCP "));
            assert_eq!(message.header("Content-Length"), message.body().len().to_string());
        }
    });
}

/// Alice calls over a connection from a port other than the one that she listens on.
fn call_from_another_port(lab: &Lab) -> (Dialog, User) {
    let connection = peer_at(lab, "alice", "127.0.0.1:40000").over_tcp();
    let invite = connection.call("fire").replace("127.0.0.1:40000", "127.0.0.1:5071");
    (invite.send(), lab.user("alice").over_tcp())
}

#[test]
fn the_callers_connection_carries_our_requests_too() {
    Setup::pair().run(|lab| {
        let bob = lab.user("bob");
        let (alice, _) = call_from_another_port(lab);
        let bob = bob.accepts();
        hang_up(&bob, &alice.established());
    });
}

#[test]
fn once_a_connection_is_closed_responses_go_to_via_and_requests_to_contact() {
    Setup::pair().run(|lab| {
        let bob = lab.user("bob");
        let (alice, listener) = call_from_another_port(lab);
        close_connection(&alice.user);
        let bob = bob.accepts();
        listener.wait_for("200", |message| message.status() == Some(200));
        bob.hang_up();
        assert!(listener.wait_for("BYE", |message| message.is_request("BYE")).flow.is_reliable());
    });
}

#[test]
fn a_request_repeated_on_a_new_connection_is_answered_there() {
    Setup::pair().run(|lab| {
        let bob = lab.user("bob");
        let (alice, _) = call_from_another_port(lab);
        close_connection(&alice.user);
        let connection = peer_at(lab, "alice", "127.0.0.1:40001").over_tcp();
        connection
            .with_peer(|peer| peer.send_request(Text { flow: connection.flow(), ..alice.sent() }));
        lab.wait(0.0);
        bob.accepts();
        connection.wait_for("200", |message| message.status() == Some(200));
    });
}

#[test]
fn a_tcp_member_who_never_answers_delays_nobody() {
    let setup = Setup::fire(r#"members = ["alice", "bob", "carol"]"#);
    setup.user("bob", &format!("contact = \"{TCP_BOB}\"")).run(|lab| {
        lab.user("bob").over_tcp().vanish();
        let (alice, [carol]) = call_with(lab, ["carol"]);
        assert!(lab.now() < seconds(2.0));
        lab.wait(60.0);
        hang_up(&alice, &carol);
        lab.expect_nothing_left();
    });
}

#[test]
fn a_keep_alive_datagram_is_ignored_without_a_word() {
    Setup::pair().run_lossless(|lab| {
        for ping in ["\r\n\r\n", "\r\n", "\0\0\0\0", ""] {
            lab.user("alice").send_raw(ping);
        }
        assert!(lab.sent().is_empty() && lab.log().is_empty());
    });
}
