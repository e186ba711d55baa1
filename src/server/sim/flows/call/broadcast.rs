//! Broadcast calls (TS 24.379 4.12).

use super::*;

fn broadcast(lab: &Lab) -> (Dialog, [Dialog; 2]) {
    let invite = lab.user("alice").call("fire").info("broadcast-ind", true);
    let (alice, others) = ring_with(invite, lab.users(["bob", "carol"]));
    let others = others.map(|other| other.respond(200).send());
    (alice.established(), others)
}

fn kind(lab: &Lab) -> CallKind {
    lab.plane().get().last_call().setup.kind
}

#[test]
fn a_broadcast_is_a_prearranged_call_with_the_indicator_and_ends_on_inactivity() {
    trio("").run(|lab| {
        let (alice, [bob, carol]) = broadcast(lab);
        assert_eq!(bob.first().info("session-type"), Some("prearranged"));
        assert_eq!(bob.first().info("broadcast-ind"), Some("true"));
        assert_eq!(kind(lab), CallKind::Broadcast);

        report(lab, FloorEvent::Inactive);
        expect_end(lab, &[(&alice, "BYE"), (&bob, "BYE"), (&carol, "BYE")]);
    });
}

#[test]
fn only_the_initiator_is_the_broadcasts_talker_whoever_joins_with_the_indicator() {
    trio("").run(|lab| {
        let (alice, [_, carol]) = broadcast(lab);
        for dialog in [alice, carol] {
            dialog.hang_up();
            expect_warning(&dialog.user.call("fire").info("broadcast-ind", true).gets(200), EXISTS);
        }
        let initiators = ["alice", "bob", "carol"].map(|name| participant(lab, name).is_initiator);
        assert_eq!(initiators, [true, false, false]);
    });
}

#[test]
fn a_false_indicator_or_a_chat_group_makes_no_broadcast() {
    Setup::pair().group("lobby", "kind = \"chat\"\nmembers = [\"alice\"]").run(|lab| {
        let alice = lab.user("alice");
        let (_, bob) = bob_accepts(lab, alice.call("fire").info("broadcast-ind", false));
        bob.first().lacks("broadcast-ind");
        assert_eq!(kind(lab), CallKind::Prearranged);

        alice.chat("lobby").info("broadcast-ind", true).gets(200);
        assert_eq!(kind(lab), CallKind::Chat);
    });
}

#[test]
fn a_broadcast_has_no_conference_events() {
    trio("").run(|lab| {
        let (alice, _) = broadcast(lab);
        let subscribe = alice.user.about("fire", "SUBSCRIBE").to(&alice.target());
        let refusal = subscribe.header("Event: conference").gets(480);
        expect_warning(&refusal, "105 subscription not allowed in a broadcast group call");
    });
}
