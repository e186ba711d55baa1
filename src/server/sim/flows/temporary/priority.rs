//! Emergencies across a temporary group.

use super::*;

fn raising(link: &Dialog) -> Draft {
    link.reinvite().emergency(false).info("mcptt-calling-user-id", id("pat"))
}

#[track_caller]
fn expect_told<const N: usize>(dialogs: [&Dialog; N], by: &str, indicators: [Option<bool>; 3]) {
    for reinvite in dialogs.map(|dialog| dialog.receives("INVITE")) {
        assert_eq!(
            (reinvite.indicators(), reinvite.info("mcptt-calling-user-id")),
            (indicators, Some(&*id(by)))
        );
    }
}

/// Plays a flow at the temporary group's end of a link, and at the constituent's.
fn at_both_ends(flow: impl Fn(&Lab, [Dialog; 3])) {
    incident("").run(|lab| flow(lab, incident_call(lab)));
    pair_and_partner().run(|lab| flow(lab, merged_call(lab)));
}

#[test]
fn an_emergency_and_its_end_come_in_over_a_link_and_are_not_echoed() {
    at_both_ends(|_, [alice, bob, link]| {
        raising(&link).gets(200);
        expect_told([&alice, &bob], "pat", [YES, NO, None]);
        link.reinvite()
            .info("emergency-ind", false)
            .info("mcptt-calling-user-id", id("pat"))
            .gets(200);
        expect_told([&alice, &bob], "pat", [NO, None, None]);
    });
}

#[test]
fn each_priority_goes_out_over_a_link_in_the_form_of_a_request() {
    at_both_ends(|_, [alice, bob, link]| {
        alice.reinvite().imminent_peril().gets(200);
        expect_told([&bob, &link], "alice", [None, None, YES]);
        alice.reinvite().emergency(true).gets(200);
        expect_told([&bob], "alice", [YES, YES, NO]);
        expect_told([&link], "alice", [YES, YES, None]);
        bob.reinvite().emergency(false).gets(200);
        alice.user.receives("MESSAGE");
        expect_told([&link], "bob", [YES, NO, None]);
        alice.reinvite().info("emergency-ind", false).info("alert-ind", false).gets(200);
        expect_told([&bob, &link], "alice", [NO, NO, None]);
    });
}

#[test]
fn an_emergency_call_to_a_temporary_group_is_one_at_the_partner_too() {
    incident("").run(|lab| {
        let [bob, police] = [lab.user("bob"), partner(lab)];
        let alice = lab.user("alice").call("incident").emergency(false).send();
        let (_, invite) = (bob.accepts(), police.accepts().first());
        assert_eq!(
            (invite.indicators(), invite.header("Resource-Priority")),
            ([YES, NO, None], "mcpttp.15")
        );
        alice.expect(200);
    });
    pair_and_partner().run(|lab| {
        let members = lab.users(["alice", "bob"]);
        let joint = function_invite(lab, "joint", "fire").emergency(false).send();
        assert_eq!(members.map(|user| user.accepts().first().indicators()), [[YES, NO, None]; 2]);
        joint.expect(200);
    });
}

#[test]
fn a_call_that_is_in_an_emergency_brings_it_along_and_keeps_it_at_the_split() {
    pair_and_partner().run(|lab| {
        let (alice, [bob]) = call_with(lab, ["bob"]);
        alice.reinvite().emergency(false).gets(200);
        bob.receives("INVITE");
        let joint = function_invite(lab, "joint", "fire").send().established();
        expect_told([&joint], "alice", [YES, NO, None]);
        joint.hang_up();
    });
}

#[test]
fn an_emergency_and_an_alert_that_came_from_the_controller_end_with_the_split() {
    pair_and_partner().run(|lab| {
        let [alice, bob, joint] = merged_call(lab);
        raising(&joint).info("alert-ind", true).gets(200);
        expect_told([&alice, &bob], "pat", [YES, YES, None]);
        joint.hang_up();
        expect_told([&alice, &bob], "joint", [NO, None, None]);
        assert_eq!(
            [&alice, &bob].map(|it| it.user.receives("MESSAGE").indicators()),
            [[None, NO, None]; 2]
        );
        alice.hang_up();
        bob.receives("BYE");
        lab.expect_nothing_left();
    });
}

#[test]
fn a_controller_that_refuses_an_emergency_is_split_off_and_holds_up_nobody() {
    pair_and_partner().run(|lab| {
        let [alice, bob, joint] = merged_call(lab);
        joint.user.handles_by_hand(&["re-INVITE"]);
        alice.reinvite().emergency(false).gets(200);
        expect_told([&bob], "alice", [YES, NO, None]);
        joint.respond_to(&joint.receives("INVITE"), 403).send();
        joint.receives("BYE");
        expect_call(lab, "fire", &["alice", "bob"], false);
    });
}

#[test]
fn an_emergency_that_the_controller_will_not_cancel_comes_back() {
    pair_and_partner().run(|lab| {
        let [alice, bob, joint] = merged_call(lab);
        raising(&joint).gets(200);
        expect_told([&alice, &bob], "pat", [YES, NO, None]);
        joint.user.handles_by_hand(&["re-INVITE"]);
        alice.reinvite().info("emergency-ind", false).gets(200);
        expect_told([&bob], "alice", [NO, None, None]);
        joint.respond_to(&joint.receives("INVITE"), 403).info("emergency-ind", true).send();
        expect_told([&alice, &bob], "joint", [YES, NO, None]);
        expect_call(lab, "fire", &["alice", "bob", "joint"], true);
    });
}

#[test]
fn the_temporary_group_refuses_an_emergency_to_a_partners_user_who_is_denied_it() {
    incident("").user("pat", "contact = 'sip:pat@127.0.0.1:9'\ndeny = ['emergency-call']").run(
        |lab| {
            let [.., police] = incident_call(lab);
            assert_eq!(raising(&police).gets(403).indicators(), [NO, NO, None]);
        },
    );
}

#[test]
fn nobody_else_cancels_an_emergency_while_its_raiser_talks_behind_a_link() {
    at_both_ends(|lab, [alice, bob, link]| {
        raising(&link).gets(200);
        expect_told([&alice, &bob], "pat", [YES, NO, None]);
        lab.plane().get().calls[0].status.remote_talker = Some(id("pat"));
        alice.reinvite().info("emergency-ind", false).gets(403).has("is talking");
    });
}
