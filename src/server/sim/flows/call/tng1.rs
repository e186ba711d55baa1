//! The wait for required members, and the minimum to start (TS 24.379 6.3.3.3).

use super::*;

const ABANDONED_BY_ONE: &str =
    "112 group call abandoned due to required group member not part of the group session";
const ABANDON: &str = r#"on_required_timeout = "abandon""#;
const ALL: [&str; 3] = ["bob", "carol", "dave"];

/// Alice, Bob, Carol and Dave, of whom Bob is required.
fn bob_required(toml: &str) -> Setup {
    let members = r#"members = ["alice", { id = "bob", required = true }, "carol", "dave"]"#;
    Setup::fire(&format!("{toml}\n{members}"))
}

/// Checks the 200 of a call that proceeds, which is due `seconds` after its INVITE.
#[track_caller]
fn expect_111(alice: &Dialog, seconds: f64) {
    let ok = alice.expect(200);
    expect_warning(ok.came_after(alice.first().at, seconds).has("m=audio"), PROCEEDED);
}

#[test]
fn the_caller_is_answered_when_the_last_required_member_accepts() {
    let members = r#"members = ["alice", { id = "bob", required = true }, { id = "carol", required = true }, "dave", "erin"]"#;
    for policy in ["", ABANDON] {
        Setup::fire(&format!("{policy}\n{members}")).run(|lab| {
            let (alice, [bob, carol, dave, erin]) = ring(lab, ["bob", "carol", "dave", "erin"]);
            dave.respond(200).send();
            bob.respond(200).send();
            alice.expect_no_answer_yet();

            carol.respond(200).send();
            assert!(alice.outcome().unwrap().has("200 OK").warnings().is_empty());
            lab.wait(10.0);
            erin.respond(200).send();
            assert_eq!(in_call(lab).len(), 5);
        });
    }
}

#[test]
fn nobody_waits_for_a_required_member_who_is_the_caller_or_is_not_affiliated() {
    let members = r#"members = [{ id = "alice", required = true }, "bob", { id = "carol", required = true, affiliated = false }]"#;
    Setup::fire(&format!("{ABANDON}\n{members}")).run(|lab| {
        let (ok, _) = bob_accepts(lab, lab.user("alice").call("fire"));
        assert!(ok.warnings().is_empty() && ok.at.as_secs() < 4);
    });
}

#[test]
fn a_required_member_who_calls_in_has_answered() {
    bob_required(ABANDON).run(|lab| {
        let (alice, [bob, ..]) = ring(lab, ALL);
        bob.user.call("fire").gets(200);
        bob.receives("CANCEL");
        assert!(alice.expect(200).warnings().is_empty());
    });
}

#[test]
fn at_expiry_proceed_answers_with_111_and_then_reports_who_comes_and_goes() {
    bob_required(r#"required_timeout = "8s""#).run(|lab| {
        let (alice, [bob, carol, dave]) = ring(lab, ALL);
        carol.respond(200).send();
        expect_111(&alice, 8.0);
        dave.respond(486).send();
        lab.expect_no_request();

        bob.respond(200).send();
        let on_joining = alice.receives("MESSAGE");
        carol.hang_up();
        for message in [on_joining, alice.receives("MESSAGE")] {
            assert_eq!(message.header("To"), alice.first().header("From"));
            assert!(message.header("Content-Type").starts_with("text/plain"));
            assert_eq!(message.body(), "group call proceeded without all required group members");
        }

        bob.hang_up();
        expect_end(lab, &[(&alice, "BYE")]);
    });
}

#[test]
fn at_expiry_abandon_sends_480_with_112_bye_to_the_confirmed_and_cancel_to_the_rest() {
    bob_required(ABANDON).run(|lab| {
        let (alice, [bob, carol, dave]) = ring(lab, ALL);
        carol.respond(200).send();
        dave.respond(180).send();
        expect_warning(alice.expect(480).came_after(alice.first().at, 5.0), ABANDONED);
        expect_end(lab, &[(&bob, "CANCEL"), (&carol, "BYE"), (&dave, "CANCEL")]);
    });
}

#[test]
fn abandon_acts_at_expiry_even_if_the_minimum_to_start_is_not_reached() {
    bob_required(&format!("{ABANDON}\nmin_to_start = 2")).run(|lab| {
        let (alice, others) = ring(lab, ALL);
        expect_warning(alice.expect(480).came_after(alice.first().at, 5.0), ABANDONED);
        expect_end(lab, &others.each_ref().map(|other| (other, "CANCEL")));
    });
}

#[test]
fn under_abandon_a_required_members_refusal_is_forwarded_with_112() {
    for (status, forwarded) in
        [(486, 486), (404, 404), (503, 503), (603, 603), (302, 480), (407, 480)]
    {
        bob_required(ABANDON).run(|lab| {
            let (alice, [bob, carol, dave]) = ring(lab, ALL);
            carol.respond(200).send();
            bob.respond(status).header("Warning: 399 ue.example \"busy\"").send();
            let refusal = alice.outcome().unwrap();
            assert_eq!(refusal.status(), Some(forwarded));
            expect_warning(&refusal, ABANDONED_BY_ONE);
            expect_end(lab, &[(&carol, "BYE"), (&dave, "CANCEL")]);
        });
    }
}

#[test]
fn under_abandon_a_required_member_who_cannot_be_reached_ends_the_call_before_it_rings() {
    let members =
        r#"members = ["alice", "bob", { id = "sip:zoe@partner.example", required = true }]"#;
    Setup::fire(&format!("{ABANDON}\n{members}")).run(|lab| {
        let [alice, _] = lab.users(["alice", "bob"]);
        expect_warning(&alice.call("fire").gets(480), ABANDONED_BY_ONE);
        lab.expect_nothing_left();
    });
}

#[test]
fn under_abandon_the_refusal_of_a_member_who_is_not_required_changes_nothing() {
    bob_required(ABANDON).run(|lab| {
        let (alice, [bob, carol, _]) = ring(lab, ALL);
        carol.respond(603).send();
        bob.respond(200).send();
        assert!(alice.expect(200).warnings().is_empty());
    });
}

#[test]
fn under_proceed_a_required_members_refusal_gives_111_once_all_others_have_accepted() {
    for refusal_at in 0..3 {
        bob_required(r#"required_timeout = "20s""#).run(|lab| {
            let (alice, [bob, carol, dave]) = ring(lab, ALL);
            let mut responses = vec![carol.respond(200), dave.respond(200)];
            responses.insert(refusal_at, bob.respond(486));
            for response in responses {
                alice.expect_no_answer_yet();
                response.send();
            }
            expect_warning(alice.outcome().unwrap().has("200 OK"), PROCEEDED);
            dave.hang_up();
        });
    }
}

#[test]
fn under_proceed_tng1_runs_on_after_a_refusal_unless_all_others_accept() {
    for daves_status in [180, 486] {
        bob_required("").run(|lab| {
            let (alice, [bob, carol, dave]) = ring(lab, ALL);
            bob.respond(486).send();
            carol.respond(200).send();
            dave.respond(daves_status).send();
            expect_111(&alice, 5.0);
        });
    }
}

#[test]
fn proceed_waits_past_expiry_for_the_minimum_to_start() {
    for is_bob in [false, true] {
        bob_required("min_to_start = 2").run(|lab| {
            let (alice, [bob, carol, dave]) = ring(lab, ALL);
            carol.respond(200).send();
            lab.wait(20.0);
            alice.expect_no_answer_yet();

            (if is_bob { bob } else { dave }).respond(200).send();
            assert_eq!(
                alice.expect(200).warnings(),
                Vec::from_iter((!is_bob).then_some(PROCEEDED))
            );
        });
    }
}

#[test]
fn proceed_waits_for_the_minimum_no_longer_than_the_invite_timeout() {
    bob_required("min_to_start = 2").set("controlling", r#"invite_timeout = "12s""#).run(|lab| {
        let (alice, [bob, carol, dave]) = ring(lab, ALL);
        carol.respond(200).send();
        expect_warning(alice.expect(480).came_after(alice.first().at, 12.0), "needs 2");
        expect_end(lab, &[(&bob, "CANCEL"), (&carol, "BYE"), (&dave, "CANCEL")]);
    });
}

#[test]
fn tng1_ends_with_the_invitations_at_the_latest() {
    bob_required(r#"required_timeout = "infinite""#).run(|lab| {
        let (alice, [bob, carol, dave]) = ring(lab, ALL);
        carol.respond(200).send();
        dave.respond(200).send();
        expect_111(&alice, 30.0);
        bob.receives("CANCEL");
    });
}

#[test]
fn the_minimum_to_start_also_holds_once_the_required_members_have_accepted() {
    bob_required(&format!("{ABANDON}\nmin_to_start = 2")).run(|lab| {
        let (alice, [bob, carol, _]) = ring(lab, ALL);
        bob.respond(200).send();
        lab.wait(10.0);
        alice.expect_no_answer_yet();

        carol.respond(200).send();
        assert!(alice.expect(200).warnings().is_empty());
    });
}

#[test]
fn a_member_who_has_left_again_does_not_count_towards_the_minimum() {
    trio("min_to_start = 2").run(|lab| {
        let (alice, [bob, carol]) = ring(lab, ["bob", "carol"]);
        bob.respond(200).send().hang_up();
        carol.respond(200).send();
        expect_warning(&alice.expect(480), "needs 2");
        expect_end(lab, &[(&carol, "BYE")]);
    });
}

#[test]
fn with_a_minimum_of_zero_the_caller_is_answered_at_once_and_released_if_nobody_comes() {
    trio("min_to_start = 0").run(|lab| {
        let (alice, others) = ring(lab, ["bob", "carol"]);
        alice.expect(200).lacks("P-Answer-State");
        for other in others {
            lab.expect_no_request();
            other.respond(486).send();
        }
        expect_end(lab, &[(&alice, "BYE")]);
    });
}
