//! Each transition of the emergency and imminent peril states (TR 24.883 110.1, 111.1; TS 24.379 6.2.8).

use super::*;
use CallKind::{Chat, Prearranged, Private};
use CallPriority::{Emergency, ImminentPeril};

const CALM: &str = "MEG1 MEGC1 MEA1 MIG1 MIGC1";

fn urgent(kind: CallKind, priority: CallPriority, with_alert: bool) -> Dial {
    Dial { urgency: urgency(priority, with_alert), ..dial(kind) }
}

fn calling(dial: Dial) -> Bench {
    let mut bench = Bench::new();
    bench.command(Command::Call(dial));
    bench
}

fn own_alert() -> Act {
    Act::Cancel(Some(Withdrawal::default()))
}

impl Bench {
    #[track_caller]
    fn info_comes(&mut self, elements: &str) {
        assert_eq!(
            self.ask("INFO", &["Info-Package: g.3gpp.mcptt-info"], info(elements)).status(),
            Some(200)
        );
    }

    #[track_caller]
    fn reinvite_comes(&mut self, elements: &str) -> Text {
        let parts =
            [answer("mc_queueing"), info(&format!("mcptt-calling-user-id={BOB} {elements}"))]
                .concat();
        let ok = self.ask("INVITE", &[], parts);
        ok.has("SIP/2.0 200").has("m=audio 4000");
        ok
    }

    #[track_caller]
    fn message_comes(&mut self, elements: &str) {
        let about = format!(
            "mcptt-request-uri={ALICE} mcptt-calling-user-id={BOB} mcptt-calling-group-id={FIRE} {elements}"
        );
        assert_eq!(self.ask_anew("MESSAGE", &[], info(&about)).status(), Some(200));
    }
}

#[test]
fn an_emergency_call_is_requested_and_then_granted() {
    for kind in [Prearranged, Chat] {
        for (with_alert, pending, granted) in [(false, "MEA1", "MEA1"), (true, "MEA2", "MEA3")] {
            let mut bench = calling(urgent(kind, Emergency, with_alert));
            assert_eq!(bench.states(FIRE), format!("MEG4 MEGC2 {pending} MIG1 MIGC1"));
            let invite = bench.grant("INVITE", &[]);
            assert_eq!(invite.indicators(), [Some(true), Some(with_alert), None]);
            assert_eq!(invite.header("Resource-Priority"), "mcpttp.15");
            assert_eq!(bench.states(FIRE), format!("MEG2 MEGC3 {granted} MIG1 MIGC1"));
            bench.was_told(&["established", "priority=emergency"]);
        }
    }
}

#[test]
fn an_imminent_peril_call_is_requested_and_then_granted() {
    for kind in [Prearranged, Chat] {
        let mut bench = calling(urgent(kind, ImminentPeril, false));
        assert_eq!(bench.states(FIRE), "MEG1 MEGC1 MEA1 MIG4 MIGC2");
        let invite = bench.grant("INVITE", &[]);
        assert_eq!(
            (invite.indicators(), invite.header("Resource-Priority")),
            ([None, None, Some(true)], "mcpttp.8")
        );
        assert_eq!(bench.states(FIRE), "MEG1 MEGC1 MEA1 MIG2 MIGC3");
    }
}

#[test]
fn a_4xx_5xx_or_6xx_takes_back_what_a_priority_call_had_set() {
    for kind in [Prearranged, Chat] {
        for status in [403, 500, 603] {
            for (priority, with_alert) in [(Emergency, true), (ImminentPeril, false)] {
                let mut bench = calling(urgent(kind, priority, with_alert));
                bench.refuse("INVITE", status, "");
                assert_eq!(bench.states(FIRE), CALM);
                bench.command(Command::Call(dial(kind)));
                bench.request("INVITE").lacks("emergency-ind").lacks("Resource-Priority");
            }
        }
    }
}

#[test]
fn after_149_the_alert_stays_pending_until_the_info_decides_it() {
    for (verdict, state) in [(false, "MEA1"), (true, "MEA3")] {
        let mut bench = calling(urgent(Prearranged, Emergency, true));
        bench.grant("INVITE", &[INFO_PENDING]);
        assert_eq!(bench.states(FIRE), "MEG2 MEGC3 MEA2 MIG1 MIGC1");
        bench.info_comes(&format!("emergency-ind=true alert-ind={verdict}"));
        assert_eq!(bench.states(FIRE), format!("MEG2 MEGC3 {state} MIG1 MIGC1"));
    }
}

#[test]
fn an_imminent_peril_that_meets_an_emergency_gives_way_on_the_info() {
    let mut bench = calling(urgent(Chat, ImminentPeril, false));
    bench.grant("INVITE", &[INFO_PENDING]);
    assert_eq!(bench.states(FIRE), "MEG1 MEGC1 MEA1 MIG4 MIGC2");
    bench.info_comes("emergency-ind=true imminentperil-ind=false");
    assert_eq!(bench.states(FIRE), "MEG2 MEGC1 MEA1 MIG1 MIGC1");
    bench.was_told(&["priority", "priority=emergency"]);
}

#[test]
fn a_call_into_a_group_in_distress_has_its_resource_priority_and_no_indicator() {
    for (news, state, value) in [
        ("emergency-ind=true", "MEG2 MEGC1 MEA1 MIG1 MIGC1", "mcpttp.15"),
        ("imminentperil-ind=true", "MEG1 MEGC1 MEA1 MIG2 MIGC1", "mcpttp.8"),
    ] {
        for kind in [Prearranged, Chat] {
            let mut bench = Bench::new();
            bench.message_comes(news);
            bench.command(Command::Call(dial(kind)));
            let invite = bench.grant("INVITE", &[]);
            assert_eq!(
                (invite.indicators(), invite.header("Resource-Priority")),
                ([None; 3], value)
            );
            assert_eq!(bench.states(FIRE), state);
        }
    }
}

#[test]
fn a_bare_403_ends_the_belief_that_the_group_is_in_distress() {
    let mut bench = Bench::new();
    bench.message_comes("emergency-ind=true");
    bench.command(Command::Call(dial(Prearranged)));
    bench.refuse("INVITE", 403, "");
    assert_eq!(bench.states(FIRE), CALM);
}

#[test]
fn with_the_users_emergency_state_set_a_prearranged_call_is_an_emergency_call() {
    let mut bench = Bench::new();
    bench.command(Command::Alert(fire()));
    bench.grant("MESSAGE", &[]);
    bench.command(Command::Call(dial(Prearranged)));
    assert_eq!(bench.grant("INVITE", &[]).indicators(), [Some(true), Some(false), None]);
    assert_eq!(bench.states(FIRE), "MEG2 MEGC3 MEA3 MIG1 MIGC1");
}

#[test]
fn an_upgrade_is_granted_on_2xx_and_taken_back_on_failure() {
    for kind in [Prearranged, Chat] {
        for (priority, with_alert, value, pending, granted) in [
            (
                Emergency,
                true,
                "mcpttp.15",
                "MEG4 MEGC2 MEA2 MIG1 MIGC1",
                "MEG2 MEGC3 MEA3 MIG1 MIGC1",
            ),
            (
                ImminentPeril,
                false,
                "mcpttp.8",
                "MEG1 MEGC1 MEA1 MIG4 MIGC2",
                "MEG1 MEGC1 MEA1 MIG2 MIGC3",
            ),
        ] {
            let mut bench = Bench::in_call(dial(kind));
            bench.act(Act::Upgrade(urgency(priority, with_alert)));
            assert_eq!(bench.states(FIRE), pending);
            bench.refuse("INVITE", 403, "");
            assert_eq!(bench.states(FIRE), CALM);
            bench.was_told(&["refused", "request=upgrade", "status=403"]);

            bench.act(Act::Upgrade(Urgency {
                requests_floor: true,
                ..urgency(priority, with_alert)
            }));
            let reinvite = bench.grant("INVITE", &[]);
            assert_eq!((reinvite.uri(), reinvite.header("Resource-Priority")), (SESSION, value));
            reinvite.has(";mc_implicit_request").lacks("mc_granted");
            assert_eq!(bench.states(FIRE), granted);
        }
    }
}

#[test]
fn an_upgrade_with_149_waits_for_the_info() {
    let mut bench = Bench::in_call(dial(Chat));
    bench.act(Act::Upgrade(urgency(Emergency, true)));
    bench.grant("INVITE", &[INFO_PENDING]);
    assert_eq!(bench.states(FIRE), "MEG2 MEGC3 MEA2 MIG1 MIGC1");
    bench.info_comes("emergency-ind=true alert-ind=false");
    assert_eq!(bench.states(FIRE), "MEG2 MEGC3 MEA1 MIG1 MIGC1");
}

#[test]
fn an_emergency_replaces_an_imminent_peril() {
    let mut bench = Bench::in_call(urgent(Prearranged, ImminentPeril, false));
    bench.act(Act::Upgrade(urgency(Emergency, false)));
    bench.grant("INVITE", &[]);
    assert_eq!(bench.states(FIRE), "MEG2 MEGC3 MEA1 MIG1 MIGC1");
}

#[test]
fn an_upgrade_that_meets_glare_is_sent_again_whole() {
    let mut bench = Bench::in_call(dial(Prearranged));
    bench.act(Act::Upgrade(urgency(Emergency, false)));
    bench.refuse("INVITE", 491, "");
    assert!(
        bench.attempt(Command::InCall(None, Act::Cancel(None))).unwrap_err().contains("under way")
    );
    bench.wait(4.0);
    assert_eq!(bench.grant("INVITE", &[]).indicators(), [Some(true), Some(false), None]);
    assert_eq!(bench.states(FIRE), "MEG2 MEGC3 MEA1 MIG1 MIGC1");
}

#[test]
fn cancelling_an_emergency_has_every_step_of_110_1_1_2_1_4() {
    let mut bench = Bench::in_call(urgent(Prearranged, Emergency, true));
    bench.act(own_alert());
    assert_eq!(bench.states(FIRE), "MEG3 MEGC3 MEA4 MIG1 MIGC1");
    let reinvite = bench.grant("INVITE", &[]);
    assert_eq!(reinvite.indicators(), [Some(false), Some(false), None]);
    assert_eq!(
        ["session-type", "mcptt-request-uri", "mcptt-calling-user-id"]
            .map(|name| reinvite.info(name)),
        [Some("prearranged"), Some(FIRE), Some(ALICE)]
    );
    reinvite.has("Resource-Priority: mcpttp.0\r\n").has(";+g.3gpp.mcptt;").has("m=audio");
    assert_eq!(bench.states(FIRE), CALM);
}

#[test]
fn an_alert_outlasts_a_cancellation_that_leaves_it_out_or_names_another_user() {
    let bobs = Withdrawal { originated_by: Some(UserId(id(BOB))), with_emergency: false };
    for (withdrawal, alert, by) in [(None, None, None), (Some(bobs), Some(false), Some(BOB))] {
        let mut bench = Bench::in_call(urgent(Prearranged, Emergency, true));
        bench.act(Act::Cancel(withdrawal));
        let reinvite = bench.grant("INVITE", &[]);
        assert_eq!((reinvite.indicators()[1], reinvite.info("originated-by")), (alert, by));
        assert_eq!(bench.states(FIRE), "MEG1 MEGC1 MEA3 MIG1 MIGC1");
    }
}

#[test]
fn after_149_a_cancelled_alert_stays_pending_until_the_info_decides_it() {
    for (verdict, state) in [(true, "MEA3"), (false, "MEA1")] {
        let mut bench = Bench::in_call(urgent(Prearranged, Emergency, true));
        bench.act(own_alert());
        bench.grant("INVITE", &[INFO_PENDING]);
        assert_eq!(bench.states(FIRE), "MEG1 MEGC1 MEA4 MIG1 MIGC1");
        bench.info_comes(&format!("alert-ind={verdict}"));
        assert_eq!(bench.states(FIRE), format!("MEG1 MEGC1 {state} MIG1 MIGC1"));
    }
}

#[test]
fn a_refused_cancellation_leaves_the_emergency_and_the_alert_as_the_body_says_or_as_it_was() {
    for (had_alert, status, body, state) in [
        (false, 403, "emergency-ind=true alert-ind=true", "MEA3"),
        (false, 500, "emergency-ind=true", "MEA1"),
        (true, 603, "", "MEA3"),
    ] {
        let mut bench = Bench::in_call(urgent(Prearranged, Emergency, had_alert));
        bench.act(own_alert());
        bench.refuse("INVITE", status, body);
        assert_eq!(bench.states(FIRE), format!("MEG2 MEGC3 {state} MIG1 MIGC1"));
        bench.was_told(&["refused", "request=cancel"]);
    }
}

#[test]
fn the_refused_cancellation_of_another_users_alert_leaves_ours_alone() {
    let mut bench = Bench::in_call(urgent(Prearranged, Emergency, false));
    bench.act(Act::Cancel(Some(Withdrawal {
        originated_by: Some(UserId(id(BOB))),
        with_emergency: false,
    })));
    bench.refuse("INVITE", 403, "emergency-ind=true alert-ind=true");
    assert_eq!(bench.states(FIRE), "MEG2 MEGC3 MEA1 MIG1 MIGC1");
}

#[test]
fn cancelling_an_imminent_peril_has_every_step_of_110_1_1_2_1_5() {
    let mut bench = Bench::in_call(urgent(Prearranged, ImminentPeril, false));
    for body in ["imminentperil-ind=true", ""] {
        bench.act(Act::Cancel(None));
        assert_eq!(bench.states(FIRE), "MEG1 MEGC1 MEA1 MIG3 MIGC3");
        bench.refuse("INVITE", 403, body);
        assert_eq!(bench.states(FIRE), "MEG1 MEGC1 MEA1 MIG2 MIGC3");
    }
    bench.act(Act::Cancel(None));
    let reinvite = bench.grant("INVITE", &[]);
    assert_eq!(
        (reinvite.indicators(), reinvite.header("Resource-Priority")),
        ([None, None, Some(false)], "mcpttp.0")
    );
    assert_eq!(
        ["session-type", "mcptt-request-uri", "mcptt-calling-user-id"]
            .map(|name| reinvite.info(name)),
        [Some("prearranged"), Some(FIRE), Some(ALICE)]
    );
    assert_eq!(bench.states(FIRE), CALM);
}

#[test]
fn the_servers_reinvites_move_the_groups_states() {
    let mut bench = Bench::in_call(urgent(Prearranged, ImminentPeril, false));
    for (news, state) in [
        ("emergency-ind=true alert-ind=true imminentperil-ind=false", "MEG2 MEGC1 MEA1 MIG1 MIGC1"),
        ("emergency-ind=false", CALM),
        ("imminentperil-ind=true", "MEG1 MEGC1 MEA1 MIG2 MIGC1"),
        ("emergency-ind=false imminentperil-ind=false", CALM),
    ] {
        bench.reinvite_comes(news);
        assert_eq!(bench.states(FIRE), state);
    }
    bench.was_told(&["priority=emergency", &format!("party={BOB}")]);
    bench.was_told(&[": alert ", &format!("party={BOB}")]);

    let mut bench = Bench::in_call(urgent(Prearranged, Emergency, true));
    bench.reinvite_comes(&format!("emergency-ind=false alert-ind=false originated-by={ALICE}"));
    assert_eq!(bench.states(FIRE), CALM);
}

#[test]
fn a_groups_emergency_outlasts_the_call_and_ends_by_message() {
    let mut bench = Bench::in_call(urgent(Prearranged, Emergency, false));
    bench.ask("BYE", &[], Parts::new());
    assert_eq!(bench.states(FIRE), "MEG2 MEGC1 MEA1 MIG1 MIGC1");
    bench.message_comes("emergency-ind=false");
    assert_eq!(bench.states(FIRE), CALM);
}

#[test]
fn a_private_reinvite_has_every_step_of_111_1_1_2_1_3() {
    let mut bench = Bench::in_call(dial(Private));
    bench.reinvite_comes("emergency-ind=true alert-ind=false");
    assert_eq!(bench.states(BOB), "MEPP2 MEPC1 MPEA1");
    bench.reinvite_comes("emergency-ind=false");
    assert_eq!(bench.states(BOB), "MEPP1 MEPC1 MPEA1");

    for (by, alert) in [(ALICE, "MPEA1"), (BOB, "MPEA3")] {
        let mut bench = Bench::in_call(urgent(Private, Emergency, true));
        assert_eq!(bench.states(BOB), "MEPP2 MEPC3 MPEA3");
        bench.reinvite_comes(&format!("emergency-ind=false originated-by={by}"));
        assert_eq!(bench.states(BOB), format!("MEPP1 MEPC1 {alert}"));
    }
}

#[test]
fn a_private_emergency_is_raised_refused_raised_and_cancelled_by_the_same_rules() {
    let mut bench = Bench::in_call(dial(Private));
    bench.act(Act::Upgrade(urgency(Emergency, true)));
    assert_eq!(bench.states(BOB), "MEPP4 MEPC2 MPEA2");
    bench.refuse("INVITE", 403, "emergency-ind=false alert-ind=false");
    assert_eq!(bench.states(BOB), "MEPP1 MEPC1 MPEA1");

    bench.act(Act::Upgrade(urgency(Emergency, true)));
    assert_eq!(bench.grant("INVITE", &[INFO_PENDING]).info("session-type"), Some("private"));
    assert_eq!(bench.states(BOB), "MEPP2 MEPC3 MPEA2");
    bench.info_comes("emergency-ind=true alert-ind=true");
    bench.act(own_alert());
    assert_eq!(bench.states(BOB), "MEPP3 MEPC3 MPEA4");
    bench.grant("INVITE", &[]);
    assert_eq!([bench.states(BOB), bench.states(FIRE)], ["MEPP1 MEPC1 MPEA1", CALM]);
}

#[test]
fn an_alert_is_raised_with_its_location_and_cancelled_on_the_receipt() {
    let location = crate::sip::body::Part::new(crate::mcptt::LOCATION, "<location-info/>");
    let mut bench = Bench::with(|profile| profile.location = Some(location));
    bench.command(Command::Alert(fire()));
    assert_eq!(bench.states(FIRE), "MEG1 MEGC1 MEA2 MIG1 MIGC1");
    let message = bench.grant("MESSAGE", &[]);
    assert_eq!(
        (message.indicators(), message.info("mcptt-request-uri")),
        ([None, Some(true), None], Some(FIRE))
    );
    assert_eq!(message.part("location"), "<location-info/>");
    assert_eq!(bench.states(FIRE), "MEG1 MEGC1 MEA3 MIG1 MIGC1");

    bench.command(Command::CancelAlert(fire(), Withdrawal::default()));
    assert_eq!(bench.grant("MESSAGE", &[]).indicators(), [None, Some(false), None]);
    bench.message_comes("alert-ind=false mcptt-client-id=urn:uuid:2 alert-ind-rcvd=true");
    assert_eq!(bench.states(FIRE), "MEG1 MEGC1 MEA4 MIG1 MIGC1");
    bench.message_comes("alert-ind=false mcptt-client-id=urn:uuid:1 alert-ind-rcvd=true");
    assert_eq!(bench.states(FIRE), CALM);
    bench.was_told(&["alert-cancelled", &format!("party={ALICE}")]);
}

#[test]
fn a_refused_alert_is_taken_back_and_a_refused_cancellation_leaves_it() {
    let mut bench = Bench::new();
    bench.command(Command::Alert(fire()));
    bench.refuse("MESSAGE", 403, "alert-ind=false");
    assert_eq!(bench.states(FIRE), CALM);
    bench.was_told(&["refused", "request=alert"]);

    bench.command(Command::Alert(fire()));
    bench.grant("MESSAGE", &[]);
    bench.message_comes("emergency-ind=true");
    bench.command(Command::CancelAlert(
        fire(),
        Withdrawal { originated_by: None, with_emergency: true },
    ));
    assert_eq!(bench.states(FIRE), "MEG3 MEGC1 MEA4 MIG1 MIGC1");
    assert_eq!(
        bench.refuse("MESSAGE", 403, "emergency-ind=true alert-ind=true").indicators(),
        [Some(false), Some(false), None]
    );
    assert_eq!(bench.states(FIRE), "MEG2 MEGC1 MEA3 MIG1 MIGC1");
}
