//! Subscriptions to the roster of a call (TS 24.379 10.1.3.4, 6.3.3.4; RFC 6665, RFC 4575).

use super::*;

const ALL: &[&str] = &["alice", "bob", "carol"];

/// Bob watches a call with Alice. Carol has joined, and Bob has yet to answer the NOTIFY for that.
fn with_open_notify(fire: &Fire) -> (Watcher, Text, Dialog) {
    fire.call(["alice", "bob"]);
    let mut bob = fire.watch("bob");
    bob.dialog.user.handles_by_hand(&["NOTIFY"]);
    let carol = fire.invite("carol").send().established();
    let notify = bob.sees(ALL);
    bob.dialog.user.handles_by_hand(&[]);
    (bob, notify, carol)
}

#[test]
fn a_notify_has_every_header_and_body_of_6_3_3_4() {
    on_both_kinds(|fire| {
        let [_, bob] = fire.call(["alice", "bob"]);
        let subscription = fire.subscribe("bob").to(&bob.target()).send();
        let ok = subscription.expect(200);
        assert_eq!((ok.header("Expires"), ok.address("Contact")), ("4294967295", &*bob.target()));

        let notify = subscription.receives("NOTIFY");
        assert_eq!(notify.uri(), subscription.first().address("Contact"));
        assert_eq!(notify.param("From", "tag"), ok.param("To", "tag"));
        assert_eq!(notify.address("P-Asserted-Identity"), PSI);
        assert_eq!((notify.header("Event"), notify.header("Expires")), ("conference", "3600"));
        assert_eq!(notify.header("P-Preferred-Service"), ICSI);
        assert_eq!(notify.header("Subscription-State"), "active;expires=4294967295");
        assert_eq!(notify.info("mcptt-request-uri"), Some(&*id("bob")));
        assert_eq!(notify.info("mcptt-calling-group-id"), Some(&*id("fire")));

        let document: Vec<_> = notify.part("conference-info").split("<user ").collect();
        assert!(document[0].contains(&format!("entity=\"{}\" state=\"full\"", id("fire"))));
        assert_eq!(document.len(), 1 + 2);
        for user in &document[1..] {
            assert_eq!(user.matches("<endpoint entity=").count(), 1);
        }
    });
}

#[test]
fn each_join_and_leave_is_notified_with_the_next_version() {
    on_both_kinds(|fire| {
        fire.call(["alice", "bob"]);
        let mut watchers = ["alice", "bob"].map(|name| fire.watch(name));
        let first = watchers[0].roster.version.unwrap();
        fire.invite("carol").send().established().hang_up();
        for watcher in &mut watchers {
            watcher.sees(ALL);
            watcher.sees(&["alice", "bob"]);
            assert_eq!(watcher.roster.version, Some(first + 2));
        }
    });
}

#[test]
fn invitees_and_the_caller_enter_the_roster_when_they_are_connected() {
    let members = r#"members = ["alice", "bob", { id = "carol", required = true }]
        required_timeout = "20s""#;
    on_kind(false, Setup::default(), members, |fire| {
        let alice = fire.invite("alice").send();
        let (_, carol) = (fire.user("bob").accepts(), fire.user("carol").invited());
        let mut bob = fire.watch("bob");
        assert_eq!(bob.roster.names(), ["bob"]);

        assert_eq!(alice.expect(200).warning_codes(), [111]);
        bob.sees(&["alice", "bob"]);
        carol.respond(200).send();
        bob.sees(ALL);
        alice.receives("MESSAGE");
    });
}

#[test]
fn a_subscription_lasts_an_hour_unless_it_says_otherwise() {
    on_both_kinds(|fire| {
        fire.call(["alice", "bob"]);
        let subscription = fire.subscribe("bob").without("Expires").without("Accept").send();
        assert_eq!(subscription.expect(200).header("Expires"), "3600");
        subscription.receives("NOTIFY").has("Subscription-State: active;expires=3600");
    });
}

#[test]
fn a_refresh_brings_the_whole_roster_and_puts_off_the_expiry() {
    on_both_kinds(|fire| {
        fire.call(["alice", "bob"]);
        let mut bob = Watcher::of(fire.subscribe("bob").set_header("Expires: 60"));
        fire.wait(50.0);
        let ok = bob.refresh(100).gets(200);
        assert_eq!(ok.header("Expires"), "100");
        bob.sees(&["alice", "bob"]).has("active;expires=100").has("state=\"full\"");

        bob.next().has("Subscription-State: terminated;reason=timeout").came_after(ok.at, 100.0);
        bob.refresh(100).gets(481);
        fire.invite("carol").gets(200);
    });
}

#[test]
fn expires_0_fetches_the_roster_once_or_ends_a_subscription() {
    on_both_kinds(|fire| {
        fire.call(["alice", "bob"]);
        let fetch = fire.subscribe("alice").set_header("Expires: 0").send();
        assert_eq!(fetch.expect(200).header("Expires"), "0");
        let mut alice = Watcher { dialog: fetch, roster: Roster::default() };
        alice.sees(&["alice", "bob"]).has("Subscription-State: terminated;reason=timeout");

        let mut bob = fire.watch("bob");
        bob.refresh(0).gets(200);
        bob.sees(&["alice", "bob"]).has("Subscription-State: terminated");
        fire.invite("carol").gets(200);
    });
}

#[test]
fn a_subscription_ends_with_the_call_or_when_its_user_leaves() {
    on_both_kinds(|fire| {
        let [alice, bob, carol] = fire.call(["alice", "bob", "carol"]);
        let [mut stays, mut leaves] = ["bob", "carol"].map(|name| fire.watch(name));
        carol.hang_up();
        leaves.sees(&["alice", "bob"]).has("terminated;reason=noresource");
        stays.sees(&["alice", "bob"]).has("active");

        alice.hang_up();
        bob.receives("BYE");
        stays.sees(&[]).has("terminated;reason=noresource");
        fire.expect_nothing_left();
    });
}

#[test]
fn a_subscription_is_for_participants_who_have_the_right() {
    on_both_kinds_with(denying("bob", &["conference-state"]), "", |fire| {
        fire.call(["alice", "bob"]);
        for name in ["bob", "carol", "erin"] {
            let refusal = fire.subscribe(name).gets(403);
            assert_eq!(refusal.warnings(), ["138 subscription of conference events not allowed"]);
        }
    });
}

#[test]
fn a_subscription_to_a_broadcast_gets_105() {
    on_kind(false, Setup::default(), "", |fire| {
        fire.call_by(fire.invite("alice").info("broadcast-ind", true), ["alice", "bob"]);
        let refusal = fire.subscribe("bob").gets(480);
        assert_eq!(refusal.warnings(), ["105 subscription not allowed in a broadcast group call"]);
    });
}

#[test]
fn a_subscription_to_a_call_that_is_over_gets_137() {
    on_both_kinds(|fire| {
        let [alice, bob] = fire.call(["alice", "bob"]);
        alice.hang_up();
        bob.receives("BYE");
        assert_eq!(fire.subscribe("bob").gets(404).warning_codes(), [137]);
        fire.call(["alice", "bob"]);
        assert_eq!(fire.subscribe("bob").to(&bob.target()).gets(404).warning_codes(), [137]);
    });
}

#[test]
fn a_subscribe_for_another_package_or_format_is_refused() {
    on_both_kinds(|fire| {
        fire.call(["alice", "bob"]);
        let refusal = fire.subscribe("bob").set_header("Event: dialog").gets(489);
        assert!(refusal.list("Allow-Events").contains(&"conference"));
        fire.subscribe("bob").without("Event").gets(489);
        fire.subscribe("bob").set_header("Accept: text/plain").gets(406);
    });
}

#[test]
fn a_second_subscription_in_a_dialog_gets_403_and_leaves_the_first() {
    on_both_kinds(|fire| {
        fire.call(["alice", "bob"]);
        let mut bob = Watcher::of(fire.subscribe("bob").set_header("Event: conference;id=1"));
        bob.refresh(60).set_header("Event: conference;id=2").gets(403);
        fire.invite("carol").gets(200);
        assert_eq!(bob.sees(ALL).header("Event"), "conference;id=1");
    });
}

#[test]
fn a_users_fifth_subscription_ends_their_oldest() {
    on_both_kinds(|fire| {
        fire.call(["alice", "bob"]);
        let [mut oldest, mut others @ ..] = [(); 5].map(|()| fire.watch("bob"));
        oldest.next().has("terminated;reason=rejected");
        fire.invite("carol").gets(200);
        others.iter_mut().for_each(|watcher| drop(watcher.sees(ALL)));
    });
}

#[test]
fn changes_wait_for_the_notify_in_flight_and_then_go_at_once_in_one() {
    on_both_kinds(|fire| {
        fire.network().is_lossy = false;
        let (mut bob, notify, carol) = with_open_notify(fire);
        let mut alice = fire.watch("alice");
        carol.hang_up();
        fire.invite("dave").emergency(false).gets(200);
        fire.decline_all();
        assert_eq!(alice.catch_up().len(), 2);
        bob.dialog.respond_to(&notify, 100).send();
        assert!(bob.catch_up().is_empty());

        bob.dialog.respond_to(&notify, 200).send();
        assert_eq!(bob.sees(&["alice", "bob", "dave"]).at, fire.now());
        for user in fire.users(["alice", "bob"]) {
            user.take(|request| request.is_request("INVITE")).unwrap();
        }
    });
}

#[test]
fn the_last_notify_waits_for_the_one_in_flight() {
    on_both_kinds_with(Setup::default(), r#"max_duration = "300ms""#, |fire| {
        fire.network().is_lossy = false;
        let (mut bob, notify, _) = with_open_notify(fire);
        for name in ALL {
            fire.user(name).wait_for("BYE", |request| request.is_request("BYE"));
        }
        fire.expect_no_request();
        bob.dialog.respond_to(&notify, 200).send();
        bob.sees(&[]).has("terminated;reason=noresource");
        fire.expect_nothing_left();
    });
}

#[test]
fn a_notify_that_shows_the_subscriber_gone_ends_the_subscription_but_not_the_call() {
    for status in [None, Some(404), Some(481), Some(489), Some(501), Some(604)] {
        on_both_kinds(|fire| {
            let (bob, notify, carol) = with_open_notify(fire);
            if let Some(status) = status {
                bob.dialog.respond_to(&notify, status).send();
            }
            fire.wait(40.0);
            carol.hang_up();
            bob.refresh(60).gets(481);
            assert_eq!(fire.names(), ["alice", "bob"]);
        });
    }
}

#[test]
fn a_notify_that_fails_in_another_way_leaves_the_subscription() {
    for status in [400, 486, 500] {
        on_both_kinds(|fire| {
            let (mut bob, notify, carol) = with_open_notify(fire);
            bob.dialog.respond_to(&notify, status).send();
            fire.wait(40.0);
            fire.expect_no_request();
            carol.hang_up();
            bob.sees(&["alice", "bob"]).has("Subscription-State: active");
        });
    }
}

#[test]
fn a_notify_that_is_put_off_is_sent_again_after_retry_after() {
    on_both_kinds(|fire| {
        let (mut bob, notify, carol) = with_open_notify(fire);
        let start = fire.now();
        bob.dialog.respond_to(&notify, 503).header("Retry-After: 7").send();
        carol.hang_up();
        bob.sees(&["alice", "bob"]).came_after(start, 7.0);
    });
}
