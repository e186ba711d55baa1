//! Temporary groups whose constituents are homed here.

use super::*;
use crate::floor::CallPriority;
use crate::mcptt::identity::UserId;

/// `fire` has Alice and Bob, and `rescue` these members.
fn two_groups(rescue: &str) -> Setup {
    Setup::pair().group("rescue", &format!("members = [{rescue}]"))
}

fn patched(rescue: &str, keys: &str) -> Setup {
    two_groups(rescue).group("incident", &format!("{keys}\n{}", constituents(&["fire", "rescue"])))
}

fn affiliate(lab: &Lab, group: &str, user: &str, is_affiliated: bool) {
    let user = UserId(group_id(user).0);
    lab.network()
        .command(|router, now| router.affiliate(now, &group_id(group), user, is_affiliated))
        .unwrap();
}

/// Alice and Bob are in the call of `fire`, and Carol and Dave in that of `rescue`.
fn two_calls(lab: &Lab) -> [Dialog; 4] {
    let ((alice, [bob]), [carol, dave]) = (call_with(lab, ["bob"]), lab.users(["carol", "dave"]));
    let (carol, dave) = (carol.call("rescue").send(), dave.accepts());
    [alice, bob, carol.established(), dave]
}

#[test]
fn the_affiliated_members_of_each_constituent_are_invited_once_whichever_id_is_called() {
    for called in ["incident", "fire"] {
        patched(r#""bob", "carol", { id = "dave", affiliated = false }"#, "").run(|lab| {
            let [alice, bob, carol, _] = lab.users(["alice", "bob", "carol", "dave"]);
            let alice = alice.call(called).send();
            let (bob, carol) = (bob.accepts(), carol.accepts());
            assert_eq!(carol.first().info("mcptt-calling-group-id"), Some(&*id("incident")));
            alice.expect(200);
            expect_call(lab, "incident", &["alice", "bob", "carol"], false);
            alice.hang_up();
            bob.hang_up();
            carol.receives("BYE");
            lab.expect_nothing_left();
        });
    }
}

#[test]
fn tng1_waits_for_the_required_members_of_local_constituents_and_the_cap_holds() {
    patched(
        r#"{ id = "carol", required = true }, "dave""#,
        "required_timeout = '7s'\nmax_participants = 3",
    )
    .run(|lab| {
        let [alice, bob, carol, _] = lab.users(["alice", "bob", "carol", "dave"]);
        let alice = alice.call("incident").send();
        let _ = (bob.accepts(), carol.invited());
        assert_eq!(alice.expect(200).came_after(seconds(0.0), 7.0).warning_codes(), [111, 122]);
    });
}

#[test]
fn affiliating_to_a_constituent_brings_an_invitation_and_leaving_the_last_one_a_bye() {
    patched(r#""bob", { id = "carol", affiliated = false }"#, "").run(|lab| {
        let (carol, (_, [bob])) = (lab.user("carol"), call_with(lab, ["bob"]));
        affiliate(lab, "rescue", "carol", true);
        carol.accepts();
        affiliate(lab, "rescue", "bob", false);
        expect_call(lab, "incident", &["alice", "bob", "carol"], false);
        affiliate(lab, "fire", "bob", false);
        bob.receives("BYE");
    });
}

#[test]
fn a_chat_constituent_is_called_in_its_own_way_and_an_alert_reaches_all_constituents() {
    let lobby = "kind = 'chat'\nmembers = [\"carol\"]";
    Setup::pair().group("lobby", lobby).group("incident", &constituents(&["fire", "lobby"])).run(
        |lab| {
            let users = lab.users(["alice", "bob", "carol"]);
            let carol = users[2].chat("lobby").send();
            let _ = (users[0].accepts(), users[1].accepts(), carol.expect(200));
            expect_roster(&watch(&users[2], "lobby"), &["alice", "bob", "carol"]);
            users[2].about("lobby", "MESSAGE").info("alert-ind", true).gets(200);
            assert_eq!(
                users.map(|user| user.receives("MESSAGE").indicators()),
                [[None, YES, None]; 3]
            );
        },
    );
}

#[test]
fn running_calls_merge_when_the_api_makes_a_temporary_group_and_split_when_it_is_deleted() {
    two_groups(r#""carol", "dave""#).group("idle", r#"members = ["bob", "erin"]"#).run(|lab| {
        let ([alice, ..], erin) = (two_calls(lab), lab.user("erin"));
        lab.plane().get().calls[1].talk = Some(talk_of("dave"));
        put_group(lab, "incident", &constituents(&["fire", "rescue", "idle"])).unwrap();
        let erin = erin.accepts();
        expect_call(lab, "incident", &["erin", "fire", "rescue"], false);
        expect_call(lab, "fire", &["alice", "bob", "incident"], true);
        expect_call(lab, "rescue", &["carol", "dave", "incident"], true);
        assert_eq!(lab.plane().get().last_call().inherited, [talk_of("dave")]);
        let roster = watch(&alice.user, "incident");
        expect_roster(&roster, &["alice", "bob", "carol", "dave", "erin"]);

        delete_group(lab, "incident").unwrap();
        erin.receives("BYE");
        expect_roster(&roster, &["alice", "bob"]);
        expect_call(lab, "fire", &["alice", "bob"], false);
        expect_call(lab, "rescue", &["carol", "dave"], false);
    });
}

#[test]
fn an_emergency_reaches_each_user_of_merged_local_calls_once() {
    two_groups(r#""carol", "dave", { id = "erin", affiliated = false }"#).run(|lab| {
        let ([alice, bob, carol, dave], erin) = (two_calls(lab), lab.user("erin"));
        put_group(lab, "incident", &constituents(&["fire", "rescue"])).unwrap();
        affiliate(lab, "rescue", "erin", true);
        erin.invited().respond(486).send();
        alice.reinvite().emergency(false).gets(200);
        assert_eq!(
            [&bob, &carol, &dave].map(|it| it.receives("INVITE").indicators()),
            [[YES, NO, None]; 3]
        );
        erin.invited().respond(486).send();
        assert!(
            lab.plane().get().calls.iter().all(|call| call.priority == CallPriority::Emergency)
        );
        dave.reinvite().info("emergency-ind", false).gets(200);
        assert_eq!(
            [&alice, &bob, &carol].map(|it| it.receives("INVITE").indicators()),
            [[NO, None, None]; 3]
        );
        erin.receives("MESSAGE");
    });
}

#[test]
fn a_user_in_a_merged_call_who_calls_again_keeps_one_seat_and_counts_against_the_cap() {
    two_groups(r#""carol", "dave", { id = "erin", affiliated = false }"#).run(|lab| {
        let [alice, ..] = two_calls(lab);
        put_group(
            lab,
            "incident",
            &format!("max_participants = 4\n{}", constituents(&["fire", "rescue"])),
        )
        .unwrap();
        alice.user.call("incident").gets(200);
        alice.receives("BYE");
        expect_call(lab, "incident", &["fire", "rescue"], false);
        affiliate(lab, "rescue", "erin", true);
        expect_refusal(lab.user("erin").call("rescue"), 486, "122 ");
    });
}

#[test]
fn calls_that_outlast_the_temporary_groups_merge_again_when_someone_talks() {
    two_groups(r#""carol", "dave""#).run(|lab| {
        two_calls(lab);
        put_group(lab, "incident", &constituents(&["fire", "rescue"])).unwrap();
        lab.plane().get().last_call().send(FloorEvent::Inactive);
        lab.wait(0.0);
        expect_call(lab, "rescue", &["carol", "dave"], false);
        let talker = lab.plane().get().calls[0].participant("bob").id;
        lab.plane().get().calls[0].send(FloorEvent::Talker(Some(talker)));
        lab.wait(0.0);
        expect_call(lab, "incident", &["fire", "rescue"], false);
        expect_call(lab, "rescue", &["carol", "dave", "incident"], true);
    });
}

#[test]
fn a_temporary_group_can_be_a_constituent_of_another() {
    incident("").group("rescue", r#"members = ["carol"]"#).run(|lab| {
        let ([alice, bob, police], carol) = (incident_call(lab), lab.user("carol"));
        put_group(lab, "region", &constituents(&["incident", "rescue"])).unwrap();
        let carol = carol.accepts();
        expect_call(lab, "incident", &["alice", "bob", "police", "region"], true);
        [&alice, &bob, &police].into_iter().for_each(Dialog::hang_up);
        carol.receives("BYE");

        let alice = alice.user.call("fire").send();
        let _ =
            (bob.user.accepts(), carol.user.accepts(), police.user.accepts(), alice.expect(200));
        expect_call(lab, "region", &["alice", "bob", "carol", "police"], false);
    });
}

#[test]
fn the_api_refuses_a_cycle_an_unknown_constituent_and_a_second_temporary_group() {
    patched(r#""carol""#, "").run_lossless(|lab| {
        let cycle = ["fire", "incident", "fire"].map(id).join(" is in ");
        for (outcome, words) in [
            (put_group(lab, "fire", &constituents(&["incident"])).map(drop), &*cycle),
            (put_group(lab, "x", &constituents(&["x"])).map(drop), "cycle"),
            (
                put_group(lab, "x", &constituents(&["nothing"])).map(drop),
                "sip:nothing@example.org is no group here",
            ),
            (
                put_group(lab, "x", &constituents(&["fire"])).map(drop),
                "already a constituent of sip:incident",
            ),
            (put_group(lab, "x", "regrouped_into = 'sip:y@far'").map(drop), "no partner's groups"),
            (delete_group(lab, "fire"), "is a constituent of sip:incident"),
        ] {
            assert!(
                matches!(&outcome, Err(OrderError::Invalid(why)) if why.contains(words)),
                "{outcome:?}"
            );
        }
    });
}

#[test]
fn a_temporary_group_of_the_api_outlives_a_restart_and_a_reload_that_drops_a_constituent() {
    let setup = two_groups(r#""carol", "dave""#).set("state", "");
    setup.run(|lab| {
        put_group(lab, "incident", &constituents(&["fire", "rescue"])).unwrap();
        affiliate(lab, "rescue", "dave", false);
        lab.network().restart(&setup, seconds(0.0));
        let (_, [_, carol]) = (lab.user("dave"), call_with(lab, ["bob", "carol"])).1;
        lab.network().command(|router, now| router.reload(now, Setup::pair().config().directory));
        carol.receives("BYE");
        lab.expect_log(&["a constituent is left out", "sip:rescue@example.org is no group here"]);
        expect_call(lab, "incident", &["alice", "bob"], false);
    });
}
