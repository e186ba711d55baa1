//! Chat calls at normal priority (TS 24.379 10.1.2.4.1.1). The refusals are with those of `admission`.

use super::*;

const CHAT: &str = r#"kind = "chat""#;

fn chat_group(toml: &str) -> Setup {
    Setup::fire(&format!("{CHAT}\n{toml}"))
}

#[track_caller]
fn join<const N: usize>(lab: &Lab, names: [&str; N]) -> [Dialog; N] {
    lab.users(names).map(|user| user.chat("fire").send().established())
}

#[test]
fn the_first_member_is_answered_at_once_with_the_headers_of_steps_15_to_20() {
    trio(CHAT).run(|lab| {
        let [alice, ..] = lab.users(["alice", "bob", "carol"]);
        let ok = alice.chat("fire").gets(200);

        assert!(ok.header("Contact").ends_with(&format!("@{SERVER};gr{FOCUS}")));
        assert_eq!(ok.header("Session-Expires"), "1800;refresher=uac");
        assert_eq!(ok.header("Require"), "timer");
        assert!(ok.list("Supported").contains(&"tdialog"));
        assert!(ok.has("AMR-WB/16000").has("udp MCPTT").warnings().is_empty());

        let setup = lab.plane().get().last_call().setup.clone();
        assert_eq!((setup.kind, setup.hang_time), (CallKind::Chat, None));
        assert_eq!(in_call(lab), ["alice"]);
    });
}

#[test]
fn the_first_member_stays_though_alone_and_idle_and_without_tng3() {
    trio(CHAT).set("sip", r#"session_expires = "3h""#).run(|lab| {
        let [alice] = join(lab, ["alice"]);
        report(lab, FloorEvent::Inactive);
        lab.wait(7200.0);
        alice.hang_up();
        lab.expect_nothing_left();
    });
}

#[test]
fn later_members_join_the_same_session_without_123_or_an_implicit_floor_request() {
    trio(CHAT).run(|lab| {
        let [alice] = join(lab, ["alice"]);
        let ok = lab.user("bob").chat("fire").sdp("mc_granted;mc_implicit_request").gets(200);
        assert_eq!(ok.address("Contact"), alice.target());
        assert!(ok.lacks("mc_granted").lacks("mc_implicit_request").warnings().is_empty());
        assert_eq!(in_call(lab), ["alice", "bob"]);
    });
}

#[test]
fn a_chat_call_ends_when_a_departure_leaves_one_member_and_the_next_is_a_new_session() {
    trio(CHAT).run(|lab| {
        let [alice, bob, carol] = join(lab, ["alice", "bob", "carol"]);
        alice.hang_up();
        lab.expect_no_request();
        bob.hang_up();
        expect_end(lab, &[(&carol, "BYE")]);

        assert_ne!(join(lab, ["bob"])[0].target(), alice.target());
    });
}

#[test]
fn a_chat_group_may_have_tng3() {
    trio(&format!("{CHAT}\nmax_duration = 60")).run(|lab| {
        let [alice] = join(lab, ["alice"]);
        lab.wait(30.0);
        let [bob] = join(lab, ["bob"]);
        bob.receives("BYE").came_after(alice.first().at, 60.0);
        expect_end(lab, &[(&alice, "BYE")]);
    });
}

#[test]
fn joining_affiliates_a_member_and_being_refused_does_not() {
    let members = r#"members = ["alice", "bob", "carol", { id = "dave", affiliated = false }]"#;
    chat_group(&format!("max_participants = 3\n{members}")).run(|lab| {
        let [alice, _, carol] = join(lab, ["alice", "bob", "carol"]);
        let dave = lab.user("dave");
        expect_warning(&dave.chat("fire").gets(486), TOO_MANY);
        carol.hang_up();
        // Only an affiliated member may come in by the session identity.
        assert_eq!(dave.chat("fire").to(&alice.target()).gets(403).warning_codes(), [120]);

        join(lab, ["dave"])[0].hang_up();
        dave.chat("fire").to(&alice.target()).gets(200);
    });
}

#[test]
fn at_the_cap_a_higher_priority_displaces_the_lowest_and_the_latest_of_those() {
    let members = r#"members = [{ id = "alice", priority = 1 }, { id = "bob", priority = 1 }, { id = "carol", priority = 2 },
        { id = "dave", priority = 3 }, { id = "erin", priority = 1 }]"#;
    chat_group(&format!("max_participants = 3\n{members}")).run(|lab| {
        let [_, bob, _] = join(lab, ["alice", "bob", "carol"]);
        expect_warning(&lab.user("erin").chat("fire").gets(486), TOO_MANY);
        lab.user("dave").chat("fire").without("sdp").gets(488);
        lab.expect_no_request();

        join(lab, ["dave"]);
        bob.receives("BYE").has("displaced");
        assert_eq!(in_call(lab), ["alice", "carol", "dave"]);
    });
}

#[test]
fn displacing_the_only_participant_does_not_end_the_session() {
    chat_group("max_participants = 1\nmembers = [\"alice\", { id = \"bob\", priority = 1 }]").run(
        |lab| {
            let [alice, bob] = join(lab, ["alice", "bob"]);
            alice.receives("BYE");
            assert_eq!(bob.target(), alice.target());
            assert_eq!(in_call(lab), ["bob"]);
        },
    );
}

#[test]
fn a_subscriber_is_notified_when_a_member_joins_the_chat() {
    trio(CHAT).run(|lab| {
        let [alice] = join(lab, ["alice"]);
        let subscribe = alice.user.about("fire", "SUBSCRIBE").to(&alice.target());
        let subscription = subscribe.header("Event: conference").send().established();
        subscription.receives("NOTIFY").lacks("sip:bob@");

        join(lab, ["bob"]);
        assert!(subscription.receives("NOTIFY").part("conference-info").contains(&id("bob")));
    });
}
