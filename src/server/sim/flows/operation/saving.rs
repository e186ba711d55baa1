//! What waits for the disk, and what does not.

use super::*;

fn set_write_time(lab: &Lab, time: f64) {
    lab.network().disk.write_time = seconds(time);
}

#[test]
fn neither_the_200_nor_the_notify_of_an_affiliation_leaves_before_its_write_has_ended() {
    with_state(WITHOUT_BOB).run_lossless(|lab| {
        set_write_time(lab, 3.0);
        let bob = lab.user("bob");
        let (subscription, start) = (watch_affiliation(&bob), lab.now());
        affiliation(&bob, "fire").gets(200).came_after(start, 3.0);
        subscription.receives("NOTIFY").came_after(start, 3.0).has("urn:uuid:1");
        assert_eq!(lab.network().disk.writes, [1]);
    });
}

#[test]
fn what_changes_during_one_write_makes_up_the_next_and_waits_for_that() {
    with_state(TRIO).group("ems", TRIO).run_lossless(|lab| {
        set_write_time(lab, 2.0);
        let [alice, bob, carol] = lab.users(["alice", "bob", "carol"]);
        let first = affiliation(&alice, "fire").send();
        let others = [(&bob, "fire"), (&bob, "fire"), (&carol, "fire"), (&carol, "ems")];
        let others = others.map(|(user, group)| affiliation(user, group).send());
        assert_eq!(first.expect(200).at, seconds(2.0));
        assert_eq!(others.map(|publish| publish.expect(200).at), [seconds(4.0); 4]);
        assert_eq!(lab.network().disk.writes, [1, 3]);
    });
}

#[test]
fn a_call_writes_nothing_and_waits_for_no_write_of_its_own_group() {
    let members = r#"members = ["alice", "bob", { id = "carol", affiliated = false }]"#;
    with_state(members).run_lossless(|lab| {
        set_write_time(lab, 5.0);
        let publish = deaffiliation(&lab.user("carol")).send();
        short_call(lab, lab.user("alice").call("fire"));
        assert_eq!(lab.now(), seconds(0.0));
        publish.expect(200);
        assert_eq!(lab.network().disk.writes, [1]);
    });
}

#[test]
fn an_emergency_invites_at_once_and_its_200_waits_for_the_write_but_a_second_at_most() {
    for (write_time, answered) in [(0.25, 0.25), (8.0, 1.0)] {
        Setup::pair().set("state", "").run_lossless(|lab| {
            set_write_time(lab, write_time);
            let [alice, bob] = lab.users(["alice", "bob"]);
            let alice = alice.call("fire").emergency(false).send();
            assert_eq!(bob.accepts().first().at, seconds(0.0));
            assert_eq!(alice.expect(200).at, seconds(answered));
        });
    }
}

#[test]
fn the_200_and_the_receipt_of_an_alert_wait_for_its_write() {
    Setup::pair().set("state", "").run_lossless(|lab| {
        set_write_time(lab, 0.25);
        let [alice, bob] = lab.users(["alice", "bob"]);
        assert_eq!(alert(&alice).gets(200).at, seconds(0.25));
        assert_eq!(alice.receives("MESSAGE").at, seconds(0.25));
        bob.receives("MESSAGE");
    });
}

#[test]
fn in_a_chat_only_a_join_that_affiliates_waits() {
    with_state(&format!("kind = 'chat'\n{WITHOUT_BOB}")).run_lossless(|lab| {
        set_write_time(lab, 0.25);
        let bob = lab.user("bob").chat("fire").send();
        assert_eq!(lab.user("alice").chat("fire").gets(200).at, seconds(0.0));
        assert_eq!(bob.expect(200).at, seconds(0.25));
    });
}

#[test]
fn a_full_disk_refuses_affiliations_lets_emergencies_through_and_catches_up() {
    let setup = Setup::pair().set("state", "");
    setup.run(|lab| {
        lab.network().disk.is_full = true;
        let [alice, bob] = lab.users(["alice", "bob"]);
        for _ in 0..2 {
            assert_eq!(affiliation(&bob, "fire").gets(500).header("Retry-After"), "5");
        }
        lab.expect_log(&["ERROR", "the state cannot be written", "no space is left"]);
        assert!(matches!(put_group(lab, group("ems", &[])), Err(OrderError::NotSaved(_))));
        short_call(lab, alice.call("fire").emergency(false));
        lab.wait(10.0);
        assert_eq!(lab.log().matches("ERROR").count(), 1);

        lab.network().disk.is_full = false;
        lab.wait(1.0);
        lab.expect_log(&["the state is being written again"]);
        affiliation(&bob, "fire").gets(200);
        restart(lab, &setup);
        assert_eq!(indicators_of_call(lab, "mcpttp.15")[0], Some(true));
    });
}

#[test]
fn a_publish_that_was_in_the_mailbox_when_the_disk_failed_is_refused_too() {
    with_state(TRIO).run_lossless(|lab| {
        set_write_time(lab, 1.0);
        lab.network().disk.is_full = true;
        let first = affiliation(&lab.user("alice"), "fire").send();
        lab.network().are_actors_stalled = true;
        let second = affiliation(&lab.user("bob"), "fire").send();
        first.expect(500);
        lab.network().are_actors_stalled = false;
        second.expect(500);
    });
}

#[test]
fn a_disk_that_hangs_counts_as_failing_after_ten_seconds_and_until_it_answers() {
    with_state(TRIO).run_lossless(|lab| {
        set_write_time(lab, 60.0);
        let bob = lab.user("bob");
        assert_eq!(affiliation(&bob, "fire").gets(500).at, seconds(10.0));
        assert_eq!(affiliation(&bob, "fire").gets(500).at, seconds(10.0));
        set_write_time(lab, 0.0);
        lab.wait(50.0);
        affiliation(&bob, "fire").gets(200);
    });
}

#[test]
fn a_stop_waits_for_the_last_write_and_erases_nothing() {
    let setup = with_state(WITHOUT_BOB);
    setup.run_lossless(|lab| {
        set_write_time(lab, 1.0);
        let publish = affiliation(&lab.user("bob"), "fire").send();
        lab.network().command(|router, _| router.stop());
        assert!(!lab.network().router.has_no_dialogs());
        publish.expect(200);
        assert!(lab.network().router.has_no_dialogs());
        restart(lab, &setup);
        assert!(is_affiliated(&lab.user("bob")));
    });
}
