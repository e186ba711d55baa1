//! The time limit of an emergency, and what it does to that of the call (TS 24.379 6.3.3.1.16).

use super::*;

const TNG3: &str = r#"max_duration = "100s""#;

fn limited_to(limit: &str) -> Setup {
    Setup::default()
        .set("controlling", &format!("emergency_time_limit = \"{limit}\""))
        .set("sip", r#"session_expires = "30d""#)
}

#[test]
fn tng2_ends_the_emergency_but_neither_the_call_nor_the_alert() {
    on_both_kinds_with(limited_to("5m"), "", |fire| {
        let call = fire.raised_call([YES, YES, None]);
        let start = fire.now();
        for participant in &call {
            reinvited(participant, "alice", Normal, [NO, None, None]).came_after(start, 300.0);
        }
        fire.hears("carol", "alice", [NO, None, None]);
        assert_eq!((fire.priority(), fire.names().len()), (Normal, 2));
        fire.expect_alerts_of(&["alice"]);
    });
}

#[test]
fn tng2_starts_with_an_emergency_call_and_runs_on_after_it() {
    on_both_kinds_with(limited_to("5m"), "", |fire| {
        let [alice, bob] = fire.call_by(fire.invite("alice").emergency(false), ["alice", "bob"]);
        alice.hang_up();
        bob.receives("BYE");
        for reader in ["alice", "bob", "carol"] {
            fire.hears(reader, "alice", [NO, None, None]).came_after(alice.first().at, 300.0);
        }
        fire.expect_nothing_left();
    });
}

#[test]
fn a_further_emergency_does_not_restart_tng2() {
    on_both_kinds_with(limited_to("5m"), "", |fire| {
        let [alice, bob] = fire.raised_call([YES, NO, None]);
        let start = fire.now();
        fire.wait(200.0);
        bob.reinvite().emergency(false).gets(200);
        for reader in ["alice", "carol"] {
            fire.hears(reader, "bob", [YES, None, None]);
        }
        alice.receives("INVITE").came_after(start, 300.0);
        bob.receives("INVITE");
        fire.hears("carol", "alice", [NO, None, None]);
    });
}

#[test]
fn an_infinite_tng2_holds_the_emergency_and_the_call_past_tng3() {
    on_both_kinds_with(limited_to("infinite"), TNG3, |fire| {
        fire.raised_call([YES, NO, None]);
        fire.wait(7.0 * 86_400.0);
        assert_eq!((fire.priority(), fire.names().len()), (Emergency, 2));
    });
}

#[test]
fn tng3_starts_afresh_when_tng2_expires() {
    on_both_kinds_with(limited_to("5m"), TNG3, |fire| {
        let call = fire.call_by(fire.invite("alice").emergency(false), ["alice", "bob"]);
        for participant in &call {
            participant.receives("BYE").came_after(call[0].first().at, 300.0 + 100.0);
            participant.receives("INVITE");
        }
        fire.hears("carol", "alice", [NO, None, None]);
        fire.expect_nothing_left();
    });
}

#[test]
fn a_cancel_stops_tng2_and_starts_tng3_afresh() {
    on_both_kinds_with(limited_to("5m"), TNG3, |fire| {
        let [alice, bob] = fire.raised_call([YES, NO, None]);
        fire.wait(250.0);
        let ok = alice.reinvite().asking([NO, None, None]).gets(200);
        bob.receives("INVITE");
        fire.hears("carol", "alice", [NO, None, None]);
        for participant in [alice, bob] {
            participant.receives("BYE").came_after(ok.at, 100.0);
        }
        fire.expect_nothing_left();
    });
}

#[test]
fn an_imminent_peril_neither_starts_tng2_nor_touches_tng3() {
    on_both_kinds_with(limited_to("10s"), TNG3, |fire| {
        let [alice, bob] = fire.raised_call([None, None, YES]);
        fire.wait(50.0);
        assert_eq!(fire.priority(), ImminentPeril);
        alice.reinvite().asking([None, None, NO]).gets(200);
        bob.receives("INVITE");
        fire.hears("carol", "alice", [None, None, NO]);
        alice.receives("BYE").came_after(alice.first().at, 100.0);
        bob.receives("BYE");
    });
}
