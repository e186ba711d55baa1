//! Leaving a call, and each cause of its release (TS 24.379 6.3.3.2.4, 6.3.8.1).

use super::*;

#[test]
fn the_call_outlives_its_initiator_and_ends_when_one_participant_is_left() {
    trio("").run(|lab| {
        let (alice, [bob, carol]) = call_with(lab, ["bob", "carol"]);
        alice.hang_up();
        lab.expect_no_request();
        assert_eq!(in_call(lab), ["bob", "carol"]);

        bob.hang_up();
        expect_end(lab, &[(&carol, "BYE")]);
    });
}

#[test]
fn an_open_invitation_does_not_keep_a_call_alive() {
    trio("").run(|lab| {
        let (alice, [bob, carol]) = ring(lab, ["bob", "carol"]);
        bob.respond(200).send();
        alice.expect(200);
        bob.hang_up();
        expect_end(lab, &[(&alice, "BYE"), (&carol, "CANCEL")]);
    });
}

#[test]
fn an_invitation_that_runs_out_is_cancelled_and_the_call_goes_on() {
    trio("").run(|lab| {
        let (_, [bob, carol]) = ring(lab, ["bob", "carol"]);
        bob.respond(200).send();
        carol.receives("CANCEL").came_after(carol.first().at, 30.0);
        assert_eq!(lab.plane().get().reserved(), 2);
    });
}

#[test]
fn a_group_may_end_its_call_when_the_initiator_leaves() {
    let keys = "ends_with_initiator = true\nmembers = [\"alice\", \"bob\", \"carol\", \"dave\"]";
    Setup::fire(keys).run(|lab| {
        let (alice, [bob, carol, dave]) = call_with(lab, ["bob", "carol", "dave"]);
        dave.hang_up();
        lab.expect_no_request();

        alice.hang_up();
        expect_end(lab, &[(&bob, "BYE"), (&carol, "BYE")]);
    });
}

#[test]
fn tng3_releases_the_call_after_an_hour() {
    Setup::pair().set("sip", r#"session_expires = "3h""#).run(|lab| {
        let (alice, [bob]) = call_with(lab, ["bob"]);
        alice.receives("BYE").came_after(alice.first().at, 3600.0).has("TNG3");
        expect_end(lab, &[(&bob, "BYE")]);
    });
}

#[test]
fn tng3_counts_from_the_invite_and_may_end_the_set_up() {
    trio("min_to_start = 2\nmax_duration = \"10s\"").run(|lab| {
        let (alice, [bob, carol]) = ring(lab, ["bob", "carol"]);
        lab.wait(4.0);
        bob.respond(200).send();
        expect_warning(alice.expect(480).came_after(alice.first().at, 10.0), "TNG3");
        expect_end(lab, &[(&bob, "BYE"), (&carol, "CANCEL")]);
    });
}

#[test]
fn an_infinite_tng3_never_releases_the_call() {
    trio(r#"max_duration = "infinite""#).set("sip", r#"session_expires = "30d""#).run(|lab| {
        call_with(lab, ["bob", "carol"]);
        lab.wait(86_400.0);
    });
}

#[test]
fn inactivity_releases_its_own_call_and_not_the_next() {
    Setup::pair().run(|lab| {
        let (alice, [bob]) = call_with(lab, ["bob"]);
        report(lab, FloorEvent::Talker(Some(participant(lab, "bob").id)));
        report(lab, FloorEvent::Talker(None));
        lab.expect_no_request();

        report(lab, FloorEvent::Inactive);
        alice.receives("BYE").has("T4");
        bob.receives("BYE");

        call_with(lab, ["bob"]);
        lab.plane().get().calls[0].send(FloorEvent::Inactive);
        lab.wait(1.0);
    });
}

#[test]
fn a_participant_who_vanishes_has_left_when_the_session_timer_finds_out() {
    Setup::pair().run(|lab| {
        let (alice, [bob]) = call_with(lab, ["bob"]);
        bob.user.vanish();
        assert!(alice.receives("BYE").at.as_secs() < 1000);
        lab.expect_nothing_left();
    });
}

#[test]
fn byes_that_cross_leave_nothing_behind() {
    Setup::pair().run_lossless(|lab| {
        let (alice, [bob]) = call_with(lab, ["bob"]);
        for bye in [&alice, &bob].map(|dialog| dialog.request("BYE").post()) {
            bye.expect(200);
        }
        expect_end(lab, &[(&bob, "BYE")]);
    });
}

#[test]
fn shutdown_ends_running_calls_and_those_being_set_up_and_refuses_new_ones() {
    trio("min_to_start = 2").run(|lab| {
        let (alice, [bob, carol]) = ring(lab, ["bob", "carol"]);
        bob.respond(200).send();
        let (erin, [frank]) = ring_with(lab.user("erin").call_user("frank"), lab.users(["frank"]));
        frank.respond(200).send();

        lab.network().router.stop();
        expect_warning(&alice.expect(480), "shutting down");
        assert!(!alice.user.call("fire").gets(503).header("Retry-After").is_empty());
        expect_end(lab, &[(&bob, "BYE"), (&carol, "CANCEL"), (&erin, "BYE"), (&frank, "BYE")]);
    });
}
