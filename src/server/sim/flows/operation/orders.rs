//! What an operator can ask of the router.

use super::*;
use crate::server::Source;

fn call_id(lab: &Lab) -> String {
    lab.network().router.only_call().to_string()
}

fn affiliate(lab: &Lab, user: &str, is: bool) -> Result<(), OrderError> {
    lab.network().command(|router, now| router.affiliate(now, &group_id("fire"), user_id(user), is))
}

#[track_caller]
fn assert_not_found(outcome: Result<(), OrderError>) {
    assert!(matches!(outcome, Err(OrderError::NotFound(_))), "{outcome:?}");
}

#[test]
fn affiliating_invites_into_the_call_deaffiliating_sends_bye_and_both_are_saved() {
    let setup = with_state(WITHOUT_BOB);
    setup.run(|lab| {
        let bob = lab.user("bob");
        let (_, [carol]) = call_with(lab, ["carol"]);
        affiliate(lab, "bob", true).unwrap();
        bob.accepts();
        affiliate(lab, "carol", false).unwrap();
        carol.receives("BYE");
        assert_not_found(affiliate(lab, "dave", true));
        restart(lab, &setup);
        assert!(is_affiliated(&bob) && !is_affiliated(&carol.user));
    });
}

#[test]
fn a_participant_is_removed_by_their_own_or_their_anonymous_id() {
    Setup::fire(r#"members = ["alice", "bob", "carol", "dave"]"#).run(|lab| {
        let others = lab.users(["bob", "carol", "dave"]);
        let alice = lab.user("alice").call("fire").header("Privacy: id").send();
        let [bob, ..] = others.map(|user| user.accepts());
        alice.expect(200);
        let anonymous = Identity::parse(bob.first().info("mcptt-calling-user-id").unwrap());
        let call = call_id(lab);
        let remove =
            |user| lab.network().command(|it, now| it.remove_participant(now, &call, &user));
        for (user, dialog) in [(UserId(anonymous.unwrap()), alice), (user_id("bob"), bob)] {
            remove(user).unwrap();
            dialog.receives("BYE");
        }
        assert_not_found(remove(user_id("bob")));
        assert_eq!(lab.plane().get().last_call().names(), ["carol", "dave"]);
    });
}

#[test]
fn a_group_call_and_a_private_call_can_be_released_once() {
    for is_private in [false, true] {
        Setup::pair().run(|lab| {
            let [alice, bob] = lab.users(["alice", "bob"]);
            let alice = if is_private { alice.call_user("bob") } else { alice.call("fire") }.send();
            let (bob, alice) = (bob.accepts(), alice.established());
            let call = call_id(lab);
            let release = || lab.network().command(|router, now| router.release_call(now, &call));
            release().unwrap();
            alice.receives("BYE");
            bob.receives("BYE");
            assert_not_found(release());
            lab.expect_nothing_left();
        });
    }
}

#[test]
fn clearing_an_emergency_ends_it_and_its_alerts_and_leaves_the_call() {
    Setup::pair().set("state", "").run(|lab| {
        let alice = lab.user("alice").call("fire").emergency(true).send();
        let (bob, alice) = (lab.user("bob").accepts(), alice.established());
        assert_eq!(lab.network().disk.rows(), 2);
        lab.network()
            .command(|router, now| router.clear_emergency(now, &group_id("fire")))
            .unwrap();
        assert_eq!(messages(lab, ["alice", "bob"]), [[None, Some(false), None]; 2]);
        for dialog in [alice, bob] {
            assert_eq!(dialog.receives("INVITE").indicators()[0], Some(false));
        }
        assert_eq!(lab.network().disk.rows(), 0);
        assert_eq!(lab.network().router.gauges().calls, 1);
    });
}

#[test]
fn a_group_of_the_api_replaces_a_configured_one_and_outlasts_a_reload() {
    Setup::fire(TRIO).group("ems", TRIO).run(|lab| {
        let (_, [_, carol]) = call_with(lab, ["bob", "carol"]);
        assert_eq!(put_group(lab, group("fire", &["alice", "bob"])), Ok(false));
        carol.receives("BYE");
        reload(lab, &Setup::fire(TRIO).group("ems", TRIO));
        let state = |name| lab.network().router.group_state(&group_id(name)).unwrap();
        assert_eq!(state("ems").source, Source::Configuration);
        assert_eq!(state("fire").source, Source::Api);
        assert!(state("fire").call.is_some());
        assert_eq!(lab.network().router.gauges().groups, 2);
    });
}

#[test]
fn a_group_may_not_be_the_psi_or_a_user_or_have_a_group_for_a_member() {
    Setup::pair().run_lossless(|lab| {
        for group in [group("controlling", &[]), group("alice", &[]), group("ems", &["fire"])] {
            assert!(matches!(put_group(lab, group), Err(OrderError::Invalid(_))));
        }
    });
}

#[test]
fn deleting_a_group_ends_its_call_and_forgets_its_affiliations() {
    with_state(WITHOUT_BOB).run(|lab| {
        let (alice, [carol]) = call_with(lab, ["carol"]);
        deaffiliation(&lab.user("bob")).gets(200);
        delete_group(lab, "fire").unwrap();
        alice.receives("BYE");
        carol.receives("BYE");
        assert_not_found(delete_group(lab, "fire"));
        assert_eq!(put_group(lab, group("fire", &["bob"])), Ok(true));
        assert!(is_affiliated(&lab.user("bob")));
    });
}

#[test]
fn a_reset_ends_calls_and_subscriptions_and_leaves_nothing_in_memory_or_on_disk() {
    Setup::pair().set("state", "").run(|lab| {
        let [alice, bob] = lab.users(["alice", "bob"]);
        affiliation(&bob, "fire").gets(200);
        let subscription = watch_affiliation(&bob);
        let caller = alice.call("fire").emergency(true).send();
        let dialogs = [bob.accepts(), caller.established()];
        reset(lab);
        dialogs.iter().for_each(|dialog| drop(dialog.receives("BYE")));
        subscription.receives("NOTIFY").has("terminated");
        lab.expect_nothing_left();
        assert_eq!(lab.network().disk.rows(), 0);
        assert_ne!(short_call(lab, alice.call("fire")).indicators()[0], Some(true));
    });
}

#[test]
fn a_server_that_is_stopping_takes_no_change() {
    with_state(TRIO).run_lossless(|lab| {
        lab.network().router.stop();
        assert_eq!(affiliate(lab, "bob", false), Err(OrderError::Stopped));
    });
}
