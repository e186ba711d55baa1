//! Who may call a temporary group, and where they are sent (TS 24.379 6.3.5.2, 6.3.3.1.13.7, 10.1.1.5.4).

use super::*;

const AUTHORISED: &str = "147 user is authorized to initiate a temporary group call";

#[track_caller]
fn is_asked(lab: &Lab) -> Dialog {
    let partner = partner(lab);
    Dialog::incoming(&partner, partner.receives("OPTIONS"))
}

fn question(lab: &Lab, user: &str, group: &str) -> Draft {
    let options =
        partner(lab).about(group, "OPTIONS").to(NCF).info("mcptt-calling-user-id", id(user));
    options.info("mcptt-calling-group-id", id("joint"))
}

#[test]
fn a_caller_for_whom_a_partner_vouches_with_147_is_sent_there_by_302() {
    incident("").run(|lab| {
        partner(lab);
        // Bob is a member here too, but names the partner's group.
        for (user, invite) in [
            ("carol", lab.user("carol").call("incident")),
            ("bob", lab.user("bob").call("incident").info("associated-group-id", id("police"))),
        ] {
            let (caller, asked) = (invite.send(), is_asked(lab));
            let named = ["mcptt-request-uri", "mcptt-calling-user-id"];
            assert_eq!(
                named.map(|it| asked.first().info(it).unwrap().to_owned()),
                ["police", user].map(id)
            );
            (asked.respond(200).header(&format!("Warning: 399 partner \"{AUTHORISED}\"")))
                .header("P-Asserted-Identity: <sip:ncf@partner.example>")
                .info("session-type", "chat")
                .send();
            let moved = caller.expect(302);
            assert_eq!(moved.address("Contact"), "sip:ncf@partner.example");
            assert_eq!(
                [moved.info("mcptt-request-uri"), moved.info("session-type")],
                [Some(&*id("police")), Some("chat")]
            );
        }
        lab.expect_nothing_left();
    });
}

#[test]
fn a_caller_for_whom_nobody_vouches_gets_404_or_403() {
    incident("").run(|lab| {
        partner(lab);
        for (status, warning, ours, copied) in [
            (404, 113, 404, true),
            (403, 106, 403, true),
            (403, 109, 403, true),
            (403, 119, 403, false),
            (200, 100, 403, false),
        ] {
            let caller = lab.user("carol").call("incident").send();
            is_asked(lab)
                .respond(status)
                .header(&format!("Warning: 399 partner \"{warning} no\""))
                .send();
            assert_eq!(
                caller.expect(ours).warning_codes(),
                Vec::from_iter(copied.then_some(warning))
            );
        }
    });
}

#[test]
fn a_caller_does_not_wait_long_for_a_silent_partner_and_may_cancel() {
    let fire = format!("members = [\"alice\", \"bob\"]\n{PARTNER}");
    Setup::fire(&fire).group("incident", &constituents(&["fire", "police"])).run_lossless(|lab| {
        partner(lab);
        let [carol, dave] = lab.users(["carol", "dave"]).map(|user| user.call("incident").send());
        let _ = (is_asked(lab), is_asked(lab));
        dave.cancel().gets(200);
        dave.expect(487);
        carol.expect(480).came_after(seconds(0.0), 6.0);
        lab.expect_nothing_left();
    });
}

#[test]
fn the_associated_group_decides_on_membership_and_rights() {
    let rescue = r#"members = [{ id = "alice", deny = ["initiate"] }, "carol"]"#;
    Setup::pair()
        .group("rescue", rescue)
        .group("incident", &constituents(&["fire", "rescue"]))
        .run(|lab| {
            let [alice, bob, carol] = lab.users(["alice", "bob", "carol"]);
            let through =
                |user: &User, group| user.call("incident").info("associated-group-id", id(group));
            expect_refusal(through(&alice, "rescue"), 403, "119 ");
            expect_refusal(through(&bob, "rescue"), 403, "116 ");
            expect_refusal(through(&bob, "elsewhere"), 403, "116 ");
            expect_refusal(lab.user("dave").call("incident"), 403, "116 ");
            let alice = through(&alice, "fire").send();
            let _ = (bob.accepts(), carol.accepts(), alice.expect(200));
        });
}

#[test]
fn the_non_controlling_function_answers_options_with_147_or_its_refusal() {
    let fire = r#"members = ["alice", { id = "bob", deny = ["initiate"] }]"#;
    let lobby = "kind = 'chat'\nmembers = [\"alice\", { id = \"bob\", deny = [\"join\"] }]";
    with_partner(fire).group("lobby", lobby).run(|lab| {
        for (group, kind) in [("fire", "prearranged"), ("lobby", "chat")] {
            let ok = expect_refusal(question(lab, "alice", group), 200, AUTHORISED);
            assert_eq!(
                (ok.address("P-Asserted-Identity"), ok.info("session-type")),
                (NCF, Some(kind))
            );
        }
        expect_refusal(
            question(lab, "bob", "fire"),
            403,
            "119 user is not authorised to initiate the group call",
        );
        expect_refusal(
            question(lab, "bob", "lobby"),
            403,
            "106 user not authorised to join chat group",
        );
        expect_refusal(question(lab, "carol", "fire"), 403, "116 ");
        expect_refusal(question(lab, "alice", "nothing"), 404, "113 ");
        let stranger =
            question(lab, "alice", "fire").set_header("P-Asserted-Identity: <sip:x@elsewhere>");
        expect_refusal(stranger, 403, "no [[partner]]");
        lab.expect_nothing_left();
    });
}

#[test]
fn the_call_that_follows_a_147_is_joined_to_the_temporary_group() {
    pair_and_partner().run(|lab| {
        let [alice, bob] = lab.users(["alice", "bob"]);
        question(lab, "alice", "fire").gets(200);
        let alice = alice.call("fire").to(NCF).send();
        let _ = (bob.accepts(), alice.expect(200));
        let invite = partner(lab).accepts().first();
        assert_eq!([invite.uri(), invite.address("P-Asserted-Identity")], [&id("partner"), NCF]);
        let named = ["mcptt-request-uri", "mcptt-calling-user-id", "mcptt-calling-group-id"];
        assert_eq!(named.map(|it| invite.info(it).unwrap()), ["joint", "alice", "fire"].map(id));
        expect_call(lab, "fire", &["alice", "bob", "joint"], true);
    });
}

#[test]
fn a_running_call_is_joined_to_the_temporary_group_when_a_user_is_sent_to_it() {
    with_partner(r#"members = ["alice", "bob", "carol"]"#).run(|lab| {
        let (_, [_, carol]) = call_with(lab, ["bob", "carol"]);
        carol.hang_up();
        question(lab, "carol", "fire").gets(200);
        carol.user.call("fire").to(NCF).gets(200);
        partner(lab).accepts();
        expect_call(lab, "fire", &["alice", "bob", "carol", "joint"], true);
    });
}

#[test]
fn a_call_to_a_group_that_is_regrouped_at_a_partner_gets_302() {
    with_partner("regrouped_into = 'sip:joint@example.org'\nmembers = [\"alice\", \"bob\"]").run(
        |lab| {
            let [alice, bob] = lab.users(["alice", "bob"]);
            let moved = alice.call("fire").gets(302);
            assert_eq!(
                (moved.address("Contact"), moved.info("mcptt-request-uri")),
                (&*id("partner"), Some(&*id("joint")))
            );
            expect_refusal(function_invite(lab, "other", "fire"), 403, "148 group is regrouped");

            // At the non-controlling function the call is taken, and a refusal leaves it to itself.
            let alice = alice.call("fire").to(NCF).send();
            partner(lab).invited().respond(480).send();
            let _ = (bob.accepts(), alice.expect(200));
            expect_call(lab, "fire", &["alice", "bob"], false);
        },
    );
}
