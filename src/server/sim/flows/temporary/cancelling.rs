//! What ends in one group of a temporary group, and what must not pass to the others.

use super::*;
use crate::floor::{CallKind, CallPriority};
use crate::role::Actor;

fn distress(lab: &Lab, group: &str) -> (CallPriority, bool) {
    lab.network()
        .router
        .group_actor(&group_id(group))
        .map_or((CallPriority::Normal, false), |it| it.distress())
}

/// Each member is told of each change, once for each group.
fn pass_over_the_rest(lab: &Lab) {
    for user in lab.users(["alice", "bob", "carol"]) {
        while user.take(|_| true).is_some() {}
    }
}

fn with_rescue() -> Setup {
    Setup::pair().group("rescue", r#"members = ["carol"]"#)
}

fn patch(lab: &Lab, keys: &str) {
    put_group(lab, "incident", &format!("{keys}\n{}", constituents(&["fire", "rescue"]))).unwrap();
}

#[test]
fn an_alert_that_has_crossed_a_link_is_cancelled_on_both_sides() {
    with_rescue().run_lossless(|lab| {
        let (carol, (alice, _)) = (lab.user("carol"), call_with(lab, ["bob"]));
        patch(lab, "");
        carol.accepts();
        alice.reinvite().emergency(true).gets(200);
        alice.reinvite().info("emergency-ind", false).gets(200);
        assert_eq!(distress(lab, "incident"), (CallPriority::Normal, true));
        alice.user.about("fire", "MESSAGE").info("alert-ind", false).gets(200);
        assert_eq!(carol.receives("MESSAGE").indicators(), [None, NO, None]);
        pass_over_the_rest(lab);
        assert_eq!(["fire", "incident"].map(|it| distress(lab, it).1), [false; 2]);
    });
}

#[test]
fn an_emergency_that_ends_in_the_temporary_group_ends_in_a_constituent_that_has_no_call() {
    with_rescue().run_lossless(|lab| {
        let (carol, (alice, [bob])) = (lab.user("carol"), call_with(lab, ["bob"]));
        alice.reinvite().emergency(false).gets(200);
        patch(lab, "");
        [carol.accepts(), alice.clone(), bob].iter().take(2).for_each(Dialog::hang_up);
        assert_eq!(
            ["fire", "incident"].map(|it| distress(lab, it).0),
            [CallPriority::Emergency; 2]
        );
        alice.user.about("incident", "MESSAGE").info("emergency-ind", false).gets(200);
        assert_eq!(["fire", "incident"].map(|it| distress(lab, it).0), [CallPriority::Normal; 2]);
        pass_over_the_rest(lab);
    });
}

#[test]
fn a_constituents_broadcast_makes_no_broadcast_of_the_temporary_groups_call() {
    with_rescue().run_lossless(|lab| {
        let [alice, bob, carol] = lab.users(["alice", "bob", "carol"]);
        let _ = (alice.call("fire").info("broadcast-ind", true).send(), bob.accepts());
        patch(lab, "");
        assert_eq!(carol.accepts().first().info("broadcast-ind"), None);
        assert_eq!(lab.plane().get().last_call().setup.kind, CallKind::Prearranged);
    });
}

#[test]
fn merged_chat_calls_end_when_the_last_user_has_left() {
    let chat = |name| format!("kind = 'chat'\nmembers = [\"{name}\"]");
    Setup::fire(&chat("alice")).group("rescue", &chat("carol")).run_lossless(|lab| {
        let calls = [("alice", "fire"), ("carol", "rescue")]
            .map(|(user, group)| lab.user(user).chat(group).send().established());
        patch(lab, "kind = 'chat'");
        expect_call(lab, "incident", &["fire", "rescue"], false);
        calls.iter().for_each(Dialog::hang_up);
        assert_eq!(lab.plane().get().open_calls(), 0);
    });
}

#[test]
fn a_temporary_group_needs_a_codec_in_common_with_each_constituent() {
    with_rescue().run_lossless(|lab| {
        let keys = format!("codecs = ['PCMU']\n{}", constituents(&["fire", "rescue"]));
        let error = put_group(lab, "incident", &keys).unwrap_err().to_string();
        assert!(error.contains("none in common with sip:fire@"), "{error}");
    });
}
