//! Rosters too long to repeat for each change, or to fit in a datagram (RFC 4575 4.4).

use super::*;
use crate::sip::{MAX_DATAGRAM, Transport};

/// A chat group of Alice, Bob, Carol and a crowd. Only Alice is in the call.
fn crowded(size: usize) -> Setup {
    let setup = Setup::default().user("alice", "dispatcher = true");
    let (setup, members) = with_crowd(setup, r#""alice", "bob", "carol""#, size);
    setup.group("fire", &format!("kind = \"chat\"\n{members}"))
}

fn chat_of<'a>(lab: &'a Lab, names: &[&str]) -> Fire<'a> {
    let fire = Fire { lab, is_chat: true };
    names.iter().for_each(|name| drop(fire.invite(name).gets(200)));
    fire
}

fn join(fire: &Fire, numbers: std::ops::Range<usize>) -> Vec<Dialog> {
    numbers.map(|number| fire.invite(&format!("user{number}")).send().established()).collect()
}

#[track_caller]
fn expect_real(fire: &Fire, watcher: &mut Watcher) -> Vec<Text> {
    let notifies = watcher.catch_up();
    let reader = &watcher.dialog.user;
    assert_eq!(watcher.roster.users, real_roster(fire, reader, reader.name == "alice"));
    notifies
}

#[test]
fn a_thousand_members_joining_cost_a_subscriber_under_two_thousand_entries() {
    crowded(1000).run_lossless(|lab| {
        let fire = chat_of(lab, &["alice"]);
        let mut alice = fire.watch("alice");
        join(&fire, 0..1000);
        assert_eq!(expect_real(&fire, &mut alice).len(), 1000);
        assert_eq!(alice.roster.users.len(), 1001);
        assert!(alice.roster.entries < 2000, "{} entries", alice.roster.entries);
    });
}

#[test]
fn a_large_roster_is_sent_whole_on_subscribing_and_refreshing_and_else_as_changes() {
    crowded(34).run(|lab| {
        let fire = chat_of(lab, &["alice"]);
        let crowd = join(&fire, 0..34);
        let mut alice = fire.watch("alice");
        assert_eq!(alice.roster.entries, 35);

        crowd[0].hang_up();
        let deleted = format!("<user entity=\"{}\" state=\"deleted\"/>", id("user0"));
        alice.next().has("<users state=\"partial\">").has(&deleted).lacks("user1");
        alice.refresh(600).gets(200);
        alice.next().has("<users state=\"full\">").lacks("user0");
        for leaver in &crowd[1..5] {
            leaver.hang_up();
            expect_real(&fire, &mut alice);
        }
    });
}

#[test]
fn a_subscriber_who_refused_some_changes_gets_the_whole_roster_next() {
    crowded(34).run(|lab| {
        let fire = chat_of(lab, &["alice"]);
        let crowd = join(&fire, 0..34);
        let mut alice = fire.watch("alice");
        alice.dialog.user.handles_by_hand(&["NOTIFY"]);
        crowd[0].hang_up();
        alice.dialog.respond_to(&alice.dialog.receives("NOTIFY"), 500).send();

        alice.dialog.user.handles_by_hand(&[]);
        crowd[1].hang_up();
        assert_eq!(expect_real(&fire, &mut alice).len(), 1);
    });
}

#[test]
fn a_user_who_comes_back_anonymously_is_in_each_large_roster_once() {
    crowded(33).run(|lab| {
        let fire = chat_of(lab, &["alice", "bob"]);
        let carol = fire.invite("carol").send().established();
        join(&fire, 0..33);
        let mut watchers = ["alice", "bob", "carol"].map(|name| fire.watch(name));
        fire.invite("carol").header("Privacy: id").gets(200);
        carol.receives("BYE");
        watchers.iter_mut().for_each(|watcher| drop(expect_real(&fire, watcher)));
        assert_eq!(watchers.map(|bob| bob.roster.names().contains(&"carol")), [true, false, true]);
    });
}

#[test]
fn a_roster_too_large_for_a_datagram_goes_in_pieces_over_udp_and_whole_over_tcp() {
    crowded(600).run_lossless(|lab| {
        let fire = chat_of(lab, &["alice", "bob"]);
        join(&fire, 0..600);
        let mut alice = fire.watch("alice");
        assert_eq!(expect_real(&fire, &mut alice).len(), 1);
        assert_eq!(alice.roster.entries, 602);

        let subscribe = fire.user("bob").over_tcp().about("fire", "SUBSCRIBE");
        let mut bob = Watcher::of(subscribe.header("Event: conference"));
        assert!(expect_real(&fire, &mut bob).is_empty());

        // A fetch has only the one NOTIFY, so that has to take TCP.
        let fetch = fire.subscribe("bob").set_header("Expires: 0").send().receives("NOTIFY");
        assert!(fetch.raw.len() > MAX_DATAGRAM && fetch.flow.transport == Transport::Tcp);
    });
}

#[test]
fn the_last_notify_of_a_large_roster_reaches_a_subscriber_who_has_only_udp() {
    crowded(600).run_lossless(|lab| {
        let fire = chat_of(lab, &["alice"]);
        join(&fire, 0..600);
        let mut alice = fire.watch("alice");
        alice.catch_up();
        alice.refresh(0).gets(200);
        expect_real(&fire, &mut alice).last().expect("a NOTIFY").has("terminated");
    });
}
