//! A lab engineer can follow a call in the log.

use super::*;

/// Checks that the log has these lines and no others: each an event, of the user of a dialog.
#[track_caller]
fn expect_lines(lab: &Lab, group: &str, events: &[(&str, &Dialog)]) {
    let log = lab.log();
    assert_eq!(log.lines().count(), events.len());
    for (line, (event, dialog)) in log.lines().zip(events) {
        for word in [event, group, &dialog.user.id(), &dialog.call_id] {
            assert!(line.contains(word), "`{word}` is missing from: {line}");
        }
    }
}

#[test]
fn each_event_of_a_group_call_has_one_line_with_group_user_and_call_id() {
    Setup::fire(r#"members = ["alice", { id = "bob", required = true }, "carol"]"#).run(|lab| {
        let (alice, [bob, carol]) = ring(lab, ["bob", "carol"]);
        carol.respond(200).send();
        alice.expect(200);
        bob.respond(486).send();
        carol.hang_up();
        alice.receives("BYE");

        let events = [
            ("call started", &alice),
            ("invited", &bob),
            ("invited", &carol),
            ("joined", &carol),
            ("TNG1 expired", &alice),
            ("joined", &alice),
            ("did not join", &bob),
            ("left", &carol),
            ("call ended", &alice),
        ];
        expect_lines(lab, &id("fire"), &events);
        lab.expect_log(&["did not join", "486"]);
    });
}

#[test]
fn a_caller_who_is_refused_after_admission_is_logged_with_group_user_and_clause() {
    trio(r#"max_duration = "10s""#).run(|lab| {
        let (first, [bob, carol]) = ring(lab, ["bob", "carol"]);
        let second = first.user.call("fire").send();
        for (caller, status) in [(first, 487), (second, 480)] {
            caller.expect(status);
            let status = format!("status={status}");
            lab.expect_log(&[&status, &id("fire"), &id("alice"), &caller.call_id, "TS 24.379"]);
        }
        expect_end(lab, &[(&bob, "CANCEL"), (&carol, "CANCEL")]);
    });
}

#[test]
fn each_event_of_a_private_call_has_one_line_with_user_and_call_id() {
    Setup::default().run(|lab| {
        let (alice, [bob]) = ring_with(lab.user("alice").call_user("bob"), lab.users(["bob"]));
        bob.respond(200).send().hang_up();
        alice.receives("BYE");

        let events = [
            ("call started", &alice),
            ("invited", &bob),
            ("joined", &bob),
            ("joined", &alice),
            ("left", &bob),
            ("call ended", &alice),
        ];
        expect_lines(lab, "", &events);
    });
}

#[test]
fn a_lack_of_resources_is_logged_with_the_clause_for_its_kind_of_call() {
    let setup = Setup::pair().group("lobby", "kind = \"chat\"\nmembers = [\"alice\", \"erin\"]");
    let setup = setup.group("yard", "kind = \"chat\"\nmembers = [\"erin\"]");
    for limit in ["calls = 1", "calls = 2"] {
        setup.clone().set("limits", limit).run(|lab| {
            let [alice, erin] = lab.users(["alice", "erin"]);
            lab.plane().get().capacity = Some(1);
            erin.chat("yard").gets(200);
            for (invite, clause) in [
                (alice.call("fire"), "10.1.1.4.2"),
                (alice.chat("lobby"), "10.1.2.4.1.1"),
                (alice.call_user("bob"), "11.1.1.4.2"),
            ] {
                lab.expect_log(&[invite.gets(500).header("Call-ID"), clause]);
            }
        });
    }
}
