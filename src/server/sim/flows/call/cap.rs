//! A group with more members than seats (TS 24.379 6.3.5.5, 10.1.1.4.2).

use super::*;

fn capped(seats: usize, members: &str) -> Setup {
    Setup::fire(&format!("max_participants = {seats}\nmembers = [\"alice\", {members}]"))
}

#[test]
fn the_required_are_invited_first_then_by_priority_and_the_200_has_122() {
    let members = r#""bob", { id = "carol", priority = 1 }, { id = "dave", priority = 9 }, { id = "erin", required = true }"#;
    capped(3, members).run(|lab| {
        lab.users(["bob", "carol"]);
        let (alice, [dave, erin]) = ring(lab, ["dave", "erin"]);
        dave.respond(200).send();
        erin.respond(200).send();
        expect_warning(&alice.expect(200), TOO_MANY);
    });
}

#[test]
fn a_group_that_just_fits_gets_no_122() {
    capped(2, r#""bob", { id = "carol", affiliated = false }"#).run(|lab| {
        assert!(bob_accepts(lab, lab.user("alice").call("fire")).0.warnings().is_empty());
    });
}

#[test]
fn a_refusal_during_set_up_passes_the_seat_on() {
    capped(2, r#""bob", "carol""#).run(|lab| {
        let carol = lab.user("carol");
        let (alice, [bob]) = ring(lab, ["bob"]);
        lab.expect_no_request();

        bob.respond(486).send();
        carol.accepts();
        assert!(alice.expect(200).warnings().is_empty(), "everyone has been invited");
    });
}

#[test]
fn a_seat_that_frees_in_a_running_call_goes_to_the_next_member_left_out() {
    capped(3, r#""bob", "carol", "dave", "erin", "frank""#).run(|lab| {
        let [dave, erin, frank] = lab.users(["dave", "erin", "frank"]);
        let (_, [_, carol]) = call_with(lab, ["bob", "carol"]);
        lab.expect_no_request();

        carol.hang_up();
        dave.invited().respond(603).send();
        let erin = erin.invited();
        erin.receives("CANCEL").came_after(erin.first().at, 30.0);
        let frank = frank.accepts();
        assert_eq!(frank.first().info("mcptt-calling-user-id"), Some(&*id("alice")));
        assert_eq!(in_call(lab), ["alice", "bob", "frank"]);

        frank.hang_up();
        lab.wait(60.0);
    });
}

#[test]
fn an_open_invitation_holds_its_seat_against_all_but_its_own_member() {
    capped(2, r#""bob", "carol""#).run(|lab| {
        let (alice, [bob]) = ring(lab, ["bob"]);
        expect_warning(&lab.user("carol").call("fire").gets(486), TOO_MANY);

        expect_warning(&bob.user.call("fire").gets(200), EXISTS);
        bob.receives("CANCEL");
        expect_warning(&alice.expect(200), TOO_MANY);
    });
}

#[test]
fn priority_alone_displaces_nobody_from_a_prearranged_call() {
    capped(2, r#"{ id = "bob", required = true }, { id = "carol", priority = 200 }"#).run(|lab| {
        call_with(lab, ["bob"]);
        expect_warning(&lab.user("carol").call("fire").gets(486), TOO_MANY);
    });
}

#[test]
fn a_call_that_proceeds_at_the_cap_has_both_111_and_122() {
    capped(3, r#"{ id = "bob", required = true }, "carol", "dave""#).run(|lab| {
        let (alice, [_, carol]) = ring(lab, ["bob", "carol"]);
        carol.respond(200).send();
        assert_eq!(alice.expect(200).warnings(), [PROCEEDED, TOO_MANY]);
    });
}

#[test]
fn tng1_does_not_wait_for_a_required_member_whom_the_cap_leaves_out() {
    let members =
        r#"["alice", { id = "bob", required = true }, { id = "carol", required = true }]"#;
    let keys =
        format!("max_participants = 2\non_required_timeout = \"abandon\"\nmembers = {members}");
    Setup::fire(&keys).run(|lab| {
        lab.user("carol");
        expect_warning(&bob_accepts(lab, lab.user("alice").call("fire")).0, TOO_MANY);
    });
}
