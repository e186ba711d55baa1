//! Groups whose documents come from a group management server (TS 24.379 6.3.5.2).

use super::*;
use crate::server::Source;

fn with_gms() -> Setup {
    Setup::default().set("gms", "xcap_root = 'http://127.0.0.1'")
}

/// Puts a prearranged group on the GMS.
fn publish(lab: &Lab, group: &str, members: &[&str]) {
    let entries: String = members.iter().map(|it| format!("<entry uri='{}'/>", id(it))).collect();
    let document = format!(
        "<group xmlns='urn:oma:xml:poc:list-service'><list-service uri='{}'><list>{entries}</list>\
         <invite-members>true</invite-members><ruleset><rule><actions>\
         <allow-initiate-conference>true</allow-initiate-conference>\
         <allow-MCPTT-emergency-call>true</allow-MCPTT-emergency-call>\
         </actions></rule></ruleset></list-service></group>",
        id(group)
    );
    lab.network().gms.documents.insert(id(group), document);
}

fn set_answer_time(lab: &Lab, time: f64) {
    lab.network().gms.answer_time = seconds(time);
}

fn statuses(lab: &Lab) -> Vec<u16> {
    lab.network().gms.statuses.clone()
}

#[test]
fn a_call_waits_for_its_document_which_is_then_cached_and_later_revalidated() {
    with_gms().run(|lab| {
        publish(lab, "fire", &["alice", "bob"]);
        set_answer_time(lab, 2.0);
        let [alice, _] = lab.users(["alice", "bob"]);
        for (pause, wait) in [(0.0, 2.0), (30.0, 0.0), (600.0, 2.0)] {
            lab.wait(pause);
            let start = lab.now();
            short_call(lab, alice.call("fire")).came_after(start, wait);
        }
        assert_eq!(statuses(lab), [200, 304]);
        assert_eq!(lab.log().matches("asks for protection").count(), 1);
        let known = lab.network().router.group_ids();
        assert_eq!(lab.network().router.group_state(&known[0]).unwrap().source, Source::Gms);
        lab.expect_nothing_left();
    });
}

#[test]
fn with_no_cache_time_every_request_to_an_idle_group_asks() {
    with_gms().set("gms", "cache_time = 0").run_lossless(|lab| {
        publish(lab, "fire", &["alice"]);
        assert_eq!([(); 2].map(|()| refusal(lab, "bob", "fire", 403)), [116; 2]);
        assert_eq!(statuses(lab), [200, 304]);
    });
}

#[test]
fn a_404_gives_113_and_is_not_remembered() {
    with_gms().run(|lab| {
        let [alice, _] = lab.users(["alice", "bob"]);
        assert_eq!(alice.call("fire").gets(404).warnings(), ["113 group document does not exist"]);
        affiliation(&alice, "fire").gets(403);
        publish(lab, "fire", &["alice", "bob"]);
        short_call(lab, alice.call("fire"));
    });
}

#[test]
fn any_other_failure_gives_114_for_every_kind_of_request_and_past_the_cache_time_too() {
    with_gms().run(|lab| {
        let alice = lab.user("alice");
        publish(lab, "fire", &["bob"]);
        assert_eq!(refusal(lab, "alice", "fire", 403), 116);
        lab.network().gms.is_broken = true;
        lab.wait(60.0);
        for request in
            [alice.call("fire"), alice.chat("ems"), alert(&alice), affiliation(&alice, "fire")]
        {
            assert_eq!(request.gets(500).warnings(), ["114 unable to retrieve group document"]);
        }
        lab.expect_log(&["refused", "6.3.5.2", "the GMS is broken", &id("fire")]);
        lab.expect_nothing_left();
    });
}

#[test]
fn a_slow_gms_gives_114_at_the_time_out_and_holds_up_no_other_group() {
    with_gms().group("fire", r#"members = ["alice", "bob"]"#).run_lossless(|lab| {
        publish(lab, "ems", &["alice", "bob"]);
        set_answer_time(lab, 20.0);
        let [alice, _, carol] = lab.users(["alice", "bob", "carol"]);
        let slow = carol.call("slow").send();
        slow.expect(100);
        set_answer_time(lab, 0.0);
        for group in ["fire", "ems"] {
            assert_eq!(short_call(lab, alice.call(group)).at, seconds(0.0));
        }
        let refusal = slow.expect(500);
        assert_eq!((refusal.at, refusal.warning_codes()), (seconds(5.0), vec![114]));
        lab.expect_nothing_left();
        assert_eq!(statuses(lab), [200, 404]);
    });
}

#[test]
fn requests_for_one_group_share_one_fetch_and_are_served_in_order() {
    with_gms().run_lossless(|lab| {
        publish(lab, "fire", &["alice", "bob", "carol"]);
        set_answer_time(lab, 2.0);
        let [alice, bob, carol] = lab.users(["alice", "bob", "carol"]);
        let leaving = deaffiliation(&carol).send();
        let alice = alice.call("fire").send();
        leaving.expect(200);
        bob.accepts();
        alice.expect(200);
        assert_eq!(statuses(lab), [200]);
        assert_eq!(lab.sent().iter().filter(|it| it.status() == Some(100)).count(), 1);
    });
}

#[test]
fn a_waiting_invite_can_be_cancelled_and_then_invites_nobody() {
    with_gms().run(|lab| {
        publish(lab, "fire", &["alice", "bob"]);
        set_answer_time(lab, 4.0);
        let [alice, _] = lab.users(["alice", "bob"]);
        let alice = alice.call("fire").send();
        let ok = alice.cancel().gets(200);
        let end = alice.expect(487);
        assert_eq!(end.came_after(ok.at, 0.0).header("To"), ok.header("To"));
        lab.expect_nothing_left();
    });
}

#[test]
fn the_request_uri_may_name_a_group_of_the_gms_but_a_user_is_never_fetched() {
    with_gms().run_lossless(|lab| {
        publish(lab, "fire", &["alice", "bob"]);
        let [alice, _] = lab.users(["alice", "bob"]);
        short_call(lab, alice.call("other").to(&id("fire")));
        assert_eq!(refusal(lab, "alice", "bob", 404), 113);
        assert_eq!(statuses(lab), [200]);
    });
}

#[test]
fn a_changed_document_reaches_a_running_call_and_a_deleted_one_ends_it() {
    with_gms().run(|lab| {
        publish(lab, "fire", &["alice", "bob", "carol"]);
        let dave = lab.user("dave");
        let (alice, [bob, carol]) = call_with(lab, ["bob", "carol"]);
        lab.wait(90.0);
        publish(lab, "fire", &["alice", "bob", "dave"]);
        carol.receives("BYE").came_after(alice.first().at, 120.0);
        let dave = dave.accepts();
        lab.network().gms.documents.clear();
        [alice, bob, dave].iter().for_each(|dialog| drop(dialog.receives("BYE")));
        lab.expect_nothing_left();
        assert_eq!(statuses(lab), [200, 304, 200, 404]);
    });
}

#[test]
fn a_group_in_use_is_served_from_its_last_document_while_the_gms_is_down() {
    with_gms().run(|lab| {
        publish(lab, "fire", &["alice", "bob"]);
        affiliation(&lab.user("bob"), "fire").gets(200);
        lab.network().gms.is_broken = true;
        lab.wait(200.0);
        short_call(lab, lab.user("alice").call("fire"));
        assert_eq!(statuses(lab), [200, 500, 500, 500]);
        assert_eq!(lab.log().matches("cannot fetch the group document").count(), 1);
    });
}

#[test]
fn a_reload_revalidates_at_once_and_a_reset_empties_the_cache() {
    with_gms().run_lossless(|lab| {
        publish(lab, "fire", &["alice", "bob"]);
        affiliation(&lab.user("bob"), "fire").gets(200);
        reload(lab, &with_gms());
        reset(lab);
        assert_eq!(lab.network().router.gauges().groups, 0);
        assert_eq!(refusal(lab, "carol", "fire", 403), 116);
        assert_eq!(statuses(lab), [200, 304, 200]);
    });
}

#[test]
fn a_group_defined_or_deleted_here_is_not_the_gmss_to_decide() {
    with_gms().run_lossless(|lab| {
        set_answer_time(lab, 1.0);
        let waiting = lab.user("carol").call("ems").send();
        put_group(lab, group("ems", &["alice"])).unwrap();
        assert_eq!(waiting.expect(403).warning_codes(), [116]);

        publish(lab, "fire", &["alice"]);
        assert_eq!(refusal(lab, "carol", "fire", 403), 116);
        delete_group(lab, "fire").unwrap();
        lab.wait(100.0);
        assert_eq!(refusal(lab, "carol", "fire", 404), 113);
        assert_eq!(statuses(lab), [404, 200]);
    });
}

#[test]
fn after_a_restart_a_group_with_state_is_fetched_so_that_its_tng2_runs() {
    let setup = with_gms().set("state", "").set("controlling", "emergency_time_limit = 100");
    setup.run_lossless(|lab| {
        publish(lab, "fire", &["alice", "bob"]);
        let [alice, _] = lab.users(["alice", "bob"]);
        short_call(lab, alice.call("fire").emergency(false));
        lab.network().restart(&setup, seconds(10.0));
        assert_eq!(messages(lab, ["alice", "bob"]), [[Some(false), None, None]; 2]);
        assert_eq!(lab.now(), seconds(100.0));
    });
}

#[test]
fn a_stop_refuses_those_who_wait() {
    with_gms().run_lossless(|lab| {
        set_answer_time(lab, 2.0);
        let alice = lab.user("alice").call("fire").send();
        lab.network().router.stop();
        assert_eq!(alice.expect(503).at, seconds(0.0));
    });
}

#[test]
fn no_more_than_32_fetches_run_and_the_others_follow_or_time_out() {
    with_gms().run_lossless(|lab| {
        set_answer_time(lab, 3.0);
        let alice = lab.user("alice");
        let calls: Vec<_> = (0..100).map(|it| alice.call(&format!("g{it}")).send()).collect();
        assert_eq!(lab.network().gms.under_way.len(), 32);
        calls[..32].iter().for_each(|call| drop(call.expect(404)));
        calls[32..].iter().for_each(|call| drop(call.expect(500)));
        lab.expect_nothing_left();
        assert_eq!(statuses(lab).len(), 64);
    });
}

#[test]
fn no_more_than_4096_requests_wait_for_one_group() {
    with_gms().run_lossless(|lab| {
        set_answer_time(lab, 1.0);
        let alice = lab.user("alice");
        let publish = deaffiliation(&alice).render();
        let copy = |serial| publish.replace("alice-", &format!("copy{serial}-"));
        (0..4096).for_each(|serial| alice.send_raw(copy(serial)));
        assert_eq!(lab.sent().len(), 0);
        assert_eq!(deaffiliation(&alice).gets(500).header("Retry-After"), "5");
        alice.vanish();
    });
}
