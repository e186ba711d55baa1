//! What a server that was killed finds again.

use super::*;

fn pair_with_tng2(limit: &str) -> Setup {
    Setup::pair().set("state", "").set("controlling", &format!("emergency_time_limit = '{limit}'"))
}

#[test]
fn affiliations_come_back_with_their_clients_and_so_do_deaffiliations() {
    let setup = with_state(WITHOUT_BOB);
    setup.run(|lab| {
        let [alice, bob, carol] = lab.users(["alice", "bob", "carol"]);
        affiliation(&bob, "fire").gets(200);
        deaffiliation(&carol).gets(200);
        restart(lab, &setup);
        short_call(lab, alice.call("fire"));
        assert_eq!(refusal(lab, "carol", "fire", 403), 120);
        let other_client = bob.call("fire").info("mcptt-client-id", "urn:uuid:2");
        assert_eq!(other_client.gets(403).warning_codes(), [120]);
    });
}

#[test]
fn without_state_nothing_is_written() {
    Setup::fire(WITHOUT_BOB).run_lossless(|lab| {
        affiliation(&lab.user("bob"), "fire").gets(200);
        assert_eq!(lab.network().disk.writes, [0; 0]);
    });
}

#[test]
fn the_last_word_stands_however_a_user_or_a_group_is_spelt() {
    let setup = with_state(WITHOUT_BOB);
    let respelt = Setup::default().group("%66ire", WITHOUT_BOB).set("state", "");
    setup.run_lossless(|lab| {
        let bob = lab.user("bob");
        affiliation(&bob, "fire").gets(200);
        restart(lab, &respelt);
        deaffiliation(&bob).info("mcptt-calling-user-id", id("%62ob")).gets(200);
        restart(lab, &setup);
        assert!(!is_affiliated(&bob));
        assert_eq!(lab.network().disk.rows(), 1);
    });
}

#[test]
fn an_emergency_comes_back_with_what_is_left_of_tng2() {
    let setup = pair_with_tng2("100s");
    setup.run(|lab| {
        let (alice, start) = (lab.user("alice"), lab.now());
        short_call(lab, alice.call("fire").emergency(false));
        lab.wait(30.0);
        lab.network().restart(&setup, seconds(20.0));
        assert_eq!(indicators_of_call(lab, "mcpttp.15")[0], Some(true));
        for user in lab.users(["alice", "bob"]) {
            let end = user.receives("MESSAGE");
            assert_eq!(end.came_after(start, 100.0).indicators()[0], Some(false));
        }
        assert_eq!(lab.network().disk.rows(), 0);
    });
}

#[test]
fn an_emergency_whose_tng2_ran_out_meanwhile_ends_at_the_start() {
    let setup = pair_with_tng2("100s");
    setup.run_lossless(|lab| {
        short_call(lab, lab.user("alice").call("fire").emergency(false));
        lab.network().restart(&setup, seconds(500.0));
        assert_eq!(messages(lab, ["alice", "bob"]), [[Some(false), None, None]; 2]);
        assert_eq!(lab.now(), seconds(500.0));
    });
}

#[test]
fn a_limit_that_is_new_runs_from_the_first_start_that_has_it() {
    pair_with_tng2("infinite").run_lossless(|lab| {
        short_call(lab, lab.user("alice").call("fire").emergency(false));
        for _ in 0..3 {
            restart(lab, &pair_with_tng2("100s"));
            lab.wait(30.0);
        }
        messages(lab, ["alice", "bob"]);
        assert_eq!(lab.now(), seconds(100.0));
    });
}

#[test]
fn an_imminent_peril_comes_back_without_tng2_and_its_end_is_kept_too() {
    let setup = pair_with_tng2("100s");
    setup.run(|lab| {
        let alice = lab.user("alice");
        short_call(lab, alice.call("fire").imminent_peril());
        lab.network().restart(&setup, seconds(500.0));
        assert_eq!(indicators_of_call(lab, "mcpttp.8")[2], Some(true));
        alice.about("fire", "MESSAGE").info("imminentperil-ind", false).gets(200);
        messages(lab, ["bob"]);
        restart(lab, &setup);
        assert_ne!(short_call(lab, alice.call("fire")).indicators()[2], Some(true));
    });
}

#[test]
fn an_alert_comes_back_with_its_location_and_anonymous_id_and_can_be_cancelled_by_that() {
    let setup = with_state(WITHOUT_BOB);
    setup.run(|lab| {
        let [alice, bob, carol] = lab.users(["alice", "bob", "carol"]);
        alert(&alice).header("Privacy: id").gets(200);
        alice.receives("MESSAGE");
        let before = carol.receives("MESSAGE");
        let anonymous = before.info("mcptt-calling-user-id").unwrap();
        restart(lab, &setup);

        affiliation(&bob, "fire").gets(200);
        let after = bob.receives("MESSAGE");
        assert_eq!(
            after.has(LOCATION).lacks("alice").info("mcptt-calling-user-id"),
            Some(anonymous)
        );
        let cancel = bob.about("fire", "MESSAGE").info("alert-ind", false);
        cancel.info("originated-by", anonymous).gets(200);
        assert_eq!(messages(lab, ["alice", "bob", "carol"]).map(|it| it[1]), [Some(false); 3]);
        assert_eq!(lab.network().disk.rows(), 1);
    });
}

#[test]
fn groups_that_the_api_made_or_deleted_stay_so_until_a_reset() {
    let setup = with_state(TRIO);
    setup.run(|lab| {
        for name in ["ems", "brief"] {
            assert_eq!(put_group(lab, group(name, &["alice", "bob"])), Ok(true));
            affiliation(&lab.user("bob"), name).gets(200);
        }
        assert_eq!([delete_group(lab, "brief"), delete_group(lab, "fire")], [Ok(()), Ok(())]);
        restart(lab, &setup);
        short_call(lab, lab.user("alice").call("ems"));
        assert_eq!(["brief", "fire"].map(|name| refusal(lab, "alice", name, 404)), [113; 2]);
        assert_eq!(lab.network().disk.rows(), 3);

        reset(lab);
        assert_eq!(lab.network().disk.rows(), 0);
        restart(lab, &setup);
        assert_eq!(refusal(lab, "alice", "ems", 404), 113);
        assert_eq!(refusal(lab, "dave", "fire", 403), 116);
    });
}

#[test]
fn a_group_that_is_dropped_and_brought_back_has_its_affiliations() {
    let (setup, without) = (with_state(WITHOUT_BOB), Setup::default().set("state", ""));
    for drop_it in [reload, restart] {
        setup.run_lossless(|lab| {
            affiliation(&lab.user("bob"), "fire").gets(200);
            drop_it(lab, &without);
            assert_eq!(refusal(lab, "alice", "fire", 404), 113);
            reload(lab, &setup);
            assert!(is_affiliated(&lab.user("bob")));
        });
    }
}

#[test]
fn a_panic_loses_the_call_and_no_affiliation() {
    Setup::fire(WITHOUT_BOB).run_lossless(|lab| {
        let bob = lab.user("bob");
        affiliation(&bob, "fire").gets(200);
        deaffiliation(&lab.user("carol")).gets(200);
        lab.plane().get().is_broken = true;
        let alice = lab.user("alice").call("fire").send();
        bob.accepts().receives("BYE");
        alice.expect(500);
        assert!(is_affiliated(&bob) && !is_affiliated(&lab.user("carol")));
    });
}
