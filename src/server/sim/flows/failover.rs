//! SRV records, and the next address when one fails (RFC 3263 4).

use std::net::SocketAddr;

use super::super::User;
use super::{Lab, Setup};
use crate::sip::endpoint::{Query, Service};

const UDP: &str = "_sip._udp.pool.test";
const TCP: &str = "_sip._tcp.pool.test";

fn bob_at(contact: &str) -> Setup {
    Setup::pair().user("bob", &format!("contact = '{contact}'"))
}

fn bob_in_pool() -> Setup {
    bob_at("sip:bob@pool.test")
}

fn server(lab: &Lab, number: u8, port: u16) -> User {
    lab.user_at(&format!("server{number}"), SocketAddr::from(([127, 0, 1, number], port)))
}

/// A server for each priority, all of one weight.
fn pool<const N: usize>(lab: &Lab, service: &str, priorities: [u16; N]) -> [User; N] {
    let mut number = 0;
    priorities.map(|priority| {
        number += 1;
        let (user, target) = (server(lab, number, 6060), format!("server{number}.test."));
        let mut network = lab.network();
        network.hosts.insert(target.clone(), vec![user.address.ip()]);
        let record = Service { priority, weight: 1, target, port: 6060 };
        network.services.entry(service.to_owned()).or_default().push(record);
        user
    })
}

/// The address record of `pool.test` itself.
fn apex(lab: &Lab, port: u16) -> User {
    let user = server(lab, 99, port);
    lab.network().hosts.insert("pool.test".to_owned(), vec![user.address.ip()]);
    user
}

fn sent_to(lab: &Lab, user: &User) -> Vec<String> {
    let sent = lab.sent().into_iter().filter(|message| message.flow.remote == user.address);
    sent.map(|message| message.method().to_owned()).collect()
}

#[test]
fn the_lowest_priority_is_called_at_its_port_and_no_other_name_is_looked_up() {
    bob_in_pool().run(|lab| {
        let [_backup, primary] = pool(lab, UDP, [20, 10]);
        apex(lab, 5060);
        let alice = lab.user("alice").call("fire").send();
        assert_eq!(primary.accepts().first().uri(), "sip:bob@pool.test");
        alice.established();
        let asked = [Query::Services(UDP.into()), Query::Addresses("server2.test.".into())];
        assert_eq!(lab.network().queries, asked);
    });
}

#[test]
fn a_uri_with_a_port_takes_the_address_record_and_asks_for_no_srv() {
    bob_at("sip:bob@pool.test:5060").run(|lab| {
        pool(lab, UDP, [10]);
        let (apex, alice) = (apex(lab, 5060), lab.user("alice").call("fire").post());
        apex.accepts();
        alice.established();
        assert_eq!(lab.network().queries, [Query::Addresses("pool.test".into())]);
    });
}

#[test]
fn without_srv_records_the_address_record_is_called_at_the_default_port() {
    for (contact, port, services, via) in [
        ("sip:bob@pool.test", 5060, &[UDP, TCP][..], "SIP/2.0/UDP"),
        ("sip:bob@pool.test;transport=udp", 5060, &[UDP], "SIP/2.0/UDP"),
        ("sip:bob@pool.test;transport=tcp", 5060, &[TCP], "SIP/2.0/TCP"),
        ("sip:bob@pool.test;transport=tls", 5061, &["_sips._tcp.pool.test"], "SIP/2.0/TLS"),
        ("sips:bob@pool.test", 5061, &["_sips._tcp.pool.test"], "SIP/2.0/TLS"),
    ] {
        bob_at(contact).run_lossless(|lab| {
            let apex = apex(lab, port).over_tcp();
            lab.user("alice").call("fire").send();
            apex.invited().first().has(via);
            let services = services.iter().map(|name| Query::Services((*name).to_owned()));
            let asked: Vec<_> = services.chain([Query::Addresses("pool.test".into())]).collect();
            assert_eq!(lab.network().queries, asked);
        });
    }
}

#[test]
fn a_name_that_offers_only_tcp_is_called_over_tcp() {
    bob_in_pool().run(|lab| {
        let [only] = pool(lab, TCP, [10]).map(|server| server.over_tcp());
        lab.user("alice").call("fire").send();
        only.invited().first().has("Via: SIP/2.0/TCP");
    });
}

#[test]
fn a_failed_srv_look_up_falls_back_to_the_address_record() {
    bob_in_pool().run(|lab| {
        lab.network().broken_names.push(UDP.to_owned());
        let apex = apex(lab, 5060);
        lab.user("alice").call("fire").send();
        apex.invited();
        assert_eq!(lab.network().queries.len(), 2);
    });
}

/// RFC 2782.
#[test]
fn a_target_of_a_dot_rules_out_the_address_record() {
    bob_in_pool().run(|lab| {
        let apex = apex(lab, 5060);
        let none = Service { priority: 0, weight: 0, target: ".".to_owned(), port: 0 };
        lab.network().services.insert(UDP.to_owned(), vec![none]);
        lab.user("alice").call("fire").gets(480);
        assert!(sent_to(lab, &apex).is_empty());
        lab.expect_log(&[UDP, "no such service"]);
    });
}

#[test]
fn after_503_the_next_target_gets_the_same_request_with_a_new_branch() {
    bob_in_pool().run(|lab| {
        let [primary, backup] = pool(lab, UDP, [10, 20]);
        let alice = lab.user("alice").call("fire").send();
        let refused = primary.invited().respond(503).send();
        let (first, bob) = (refused.first(), backup.accepts());
        let [old, new] = [&first, &bob.first()].map(|it| it.param("Via", "branch").to_owned());
        assert_ne!(old, new);
        assert_eq!(first.raw.replace(&old, &new), bob.first().raw);
        assert_eq!(refused.receives("ACK").param("Via", "branch"), old);
        bob.receives("ACK");
        alice.established().hang_up();
        bob.receives("BYE");
        lab.expect_nothing_left();
    });
}

#[test]
fn any_other_refusal_is_final() {
    for status in [408, 480, 500, 603] {
        bob_in_pool().run_lossless(|lab| {
            let [primary, backup] = pool(lab, UDP, [10, 20]);
            let alice = lab.user("alice").call("fire").send();
            primary.invited().respond(status).send();
            assert!(alice.outcome().is_some() && sent_to(lab, &backup).is_empty());
        });
    }
}

#[test]
fn the_503_stands_when_no_further_target_has_an_address() {
    bob_in_pool().run(|lab| {
        let [primary, _] = pool(lab, UDP, [10, 20]);
        lab.network().hosts.remove("server2.test.");
        lab.user("alice").call("fire").send();
        primary.invited().respond(503).send();
        lab.expect_nothing_left();
        assert!(!lab.log().contains("cannot resolve"));
        assert!(lab.log().lines().any(|it| it.contains("sip:bob@") && it.contains("503")));
    });
}

#[test]
fn a_refused_connection_and_a_target_without_an_address_are_passed_at_once() {
    bob_at("sip:bob@pool.test;transport=tcp").run_lossless(|lab| {
        let [_refuses, _unknown, last] = pool(lab, TCP, [10, 20, 30]);
        lab.network().hosts.remove("server2.test.");
        let last = last.over_tcp();
        let alice = lab.user("alice").call("fire").send();
        assert!(last.accepts().first().at.is_zero());
        alice.established();
    });
}

#[test]
fn each_address_of_a_host_is_tried_once_and_eight_at_most() {
    bob_at("sip:bob@pool.test:5060;transport=tcp").run_lossless(|lab| {
        let addresses = [1].into_iter().chain(1..=20).map(|host| [127, 0, 1, host].into());
        lab.network().hosts.insert("pool.test".to_owned(), addresses.collect());
        lab.user("alice").call("fire").gets(480);
        let invites = lab.sent().into_iter().filter(|message| message.is_request("INVITE"));
        let tried: Vec<_> = invites.map(|invite| invite.flow.remote).collect();
        assert!((2..=8).contains(&tried.len()) && tried.is_sorted_by(|a, b| a < b), "{tried:?}");
        lab.expect_nothing_left();
    });
}

#[test]
fn a_silent_target_is_left_in_time_for_the_invitation_to_reach_the_next() {
    bob_in_pool().run_lossless(|lab| {
        let [primary, backup] = pool(lab, UDP, [10, 20]);
        primary.vanish();
        let (start, alice) = (lab.now(), lab.user("alice").call("fire").send());
        backup.accepts().first().came_after(start, 4.0);
        alice.established();
        lab.wait(20.0);
        assert_eq!(sent_to(lab, &primary), ["INVITE"; 4]);
    });
}

#[test]
fn the_last_target_gets_all_of_timer_b() {
    bob_in_pool().set("controlling", "invite_timeout = '1m'").run_lossless(|lab| {
        pool(lab, UDP, [10, 20]).iter().for_each(User::vanish);
        let start = lab.now();
        lab.user("alice").call("fire").gets(480).came_after(start, 4.0 + 32.0);
        lab.expect_nothing_left();
    });
}

#[test]
fn a_target_that_has_sent_100_is_waited_for() {
    bob_in_pool().run_lossless(|lab| {
        let [primary, backup] = pool(lab, UDP, [10, 20]);
        let alice = lab.user("alice").call("fire").send();
        let bob = primary.invited();
        lab.wait(20.0);
        bob.respond(200).send();
        alice.established();
        assert!(sent_to(lab, &backup).is_empty());
    });
}

#[test]
fn what_a_target_sets_up_after_it_was_left_is_ended() {
    for (status, ending) in [(180, "CANCEL"), (200, "BYE")] {
        bob_in_pool().run_lossless(|lab| {
            let [primary, backup] = pool(lab, UDP, [10, 20]);
            primary.handles_by_hand(&["100"]);
            let alice = lab.user("alice").call("fire").send();
            let (late, bob) = (primary.invited(), backup.invited());
            late.respond(status).send().receives(ending);
            alice.expect_no_answer_yet();
            bob.respond(200).send();
            alice.established();
        });
    }
}

/// RFC 3263 4, RFC 3261 9.1.
#[test]
fn cancel_goes_to_the_target_that_took_the_invite() {
    bob_in_pool().run(|lab| {
        let [primary, backup, _third] = pool(lab, UDP, [10, 20, 30]);
        let alice = lab.user("alice").call("fire").send();
        primary.invited().respond(503).send();
        let bob = backup.invited();
        alice.cancel().gets(200);
        assert_eq!(bob.receives("CANCEL").header("Via"), bob.first().header("Via"));
        assert_eq!(bob.receives("ACK").header("Via"), bob.first().header("Via"));
        lab.expect_nothing_left();
    });
}

#[test]
fn a_cancelled_invite_goes_to_no_further_target() {
    bob_in_pool().run_lossless(|lab| {
        let [primary, backup] = pool(lab, UDP, [10, 20]);
        primary.vanish();
        lab.user("alice").call("fire").send().cancel().gets(200);
        lab.expect_nothing_left();
        assert!(sent_to(lab, &backup).is_empty());
    });
}

#[test]
fn ack_and_bye_stay_with_the_server_that_answered_though_its_route_names_the_pool() {
    Setup::pair().set("sip", "next_hop = 'pool.test'").run(|lab| {
        let [primary, backup] = pool(lab, UDP, [10, 20]);
        let alice = lab.user("alice").call("fire").send();
        primary.invited().respond(503).send();
        let bob = backup.invited().respond(200).header("Record-Route: <sip:pool.test;lr>").send();
        bob.receives("ACK");
        alice.established().hang_up();
        bob.receives("BYE");
    });
}

#[test]
fn a_bye_that_gets_no_response_goes_to_the_next_target_after_timer_f() {
    bob_in_pool().run_lossless(|lab| {
        let [primary, backup] = pool(lab, UDP, [10, 20]);
        let alice = lab.user("alice").call("fire").send();
        primary.invited().respond(200).header("Record-Route: <sip:pool.test;lr>").send();
        primary.vanish();
        let start = lab.now();
        alice.established().hang_up();
        backup.wait_for("BYE", |message| message.is_request("BYE")).came_after(start, 32.0);
        lab.expect_nothing_left();
    });
}
