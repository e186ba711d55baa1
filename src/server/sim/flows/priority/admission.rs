//! Which requests for a priority are refused, and which limits an emergency passes.

use super::*;

/// Has Dave and Alice start a call, Dave and Carol join one, and Alice send a re-INVITE.
/// Afterwards the group must be as it was: Dave, for one, is still not affiliated.
fn refused_everywhere(setup: Setup, check: impl Fn(Draft)) {
    on_both_kinds_with(setup, "", |fire| {
        check(fire.invite("alice"));
        check(fire.invite("dave"));
        assert!(fire.plane().get().calls.is_empty());

        let [alice, bob] = fire.call(["alice", "bob"]);
        check(fire.invite("carol"));
        check(fire.invite("dave").to(&alice.target()));
        check(alice.reinvite());
        assert_eq!(fire.names(), ["alice", "bob"]);
        expect_no_state(fire, [alice, bob]);
    });
}

fn expect_150(request: Draft) {
    let refusal = request.gets(403);
    assert_eq!(refusal.warnings(), ["150 invalid combinations of data received in MIME body"]);
}

fn denying_all(right: &str) -> Setup {
    let deny = format!("deny = [\"{right}\"]");
    denying("alice", &[right]).user("carol", &deny).user("dave", &deny)
}

#[test]
fn indicators_that_contradict_each_other_get_150() {
    for asked in [[YES, NO, YES], [YES, YES, NO], [NO, None, YES], [NO, None, NO], [None, YES, YES]]
    {
        refused_everywhere(Setup::default(), |request| expect_150(request.asking(asked)));
    }
}

#[test]
fn a_missing_or_needless_alert_indicator_is_served_and_reported() {
    for (asked, priority) in [([YES, None, None], Emergency), ([None, NO, YES], ImminentPeril)] {
        on_both_kinds(|fire| {
            fire.call_by(fire.invite("alice").asking(asked), ["alice", "bob"]);
            assert_eq!(fire.priority(), priority);
            fire.expect_log(&["6.3.3.1.17", "<alert-ind>"]);
        });
    }
}

#[test]
fn a_missing_or_needless_alert_indicator_gets_150_when_strict() {
    for asked in [[YES, None, None], [None, NO, YES]] {
        let strict = Setup::default().set("sip", "strict = true");
        refused_everywhere(strict, |request| expect_150(request.asking(asked)));
    }
}

#[test]
fn an_unauthorised_emergency_gets_403_with_both_indicators_false() {
    refused_everywhere(denying_all("emergency-call"), |request| {
        expect_forbidden(request.emergency(true), [NO, NO, None]);
    });
}

#[test]
fn an_unauthorised_imminent_peril_gets_403_with_its_indicator_false() {
    refused_everywhere(denying_all("imminent-peril-call"), |request| {
        expect_forbidden(request.imminent_peril(), [None, None, NO]);
    });
}

#[test]
fn a_right_denied_in_the_group_counts_as_one_denied_to_the_user() {
    let members = r#"members = [{ id = "alice", deny = ["emergency-call"] }, "bob"]"#;
    on_both_kinds_with(Setup::default(), members, |fire| {
        expect_forbidden(fire.invite("alice").emergency(false), [NO, NO, None]);
        fire.expect_nothing_left();
    });
}

#[test]
fn a_resource_priority_that_nothing_justifies_gets_403() {
    for (asked, claimed) in [
        ([None; 3], Emergency),
        ([None; 3], ImminentPeril),
        ([None, None, YES], Emergency),
        ([YES, NO, None], ImminentPeril),
    ] {
        refused_everywhere(Setup::default(), |request| {
            expect_forbidden(request.indicating(asked).at(claimed), [None; 3]);
        });
    }
}

#[test]
fn the_state_of_the_group_justifies_its_resource_priority() {
    for (priority, asked) in RAISED {
        on_both_kinds(|fire| {
            let [_, bob] = fire.raised_call(asked);
            bob.reinvite().at(priority).gets(200);
            fire.invite("carol").at(priority).gets(200).has("m=audio");
            assert_eq!((fire.priority(), fire.names().len()), (priority, 3));
        });
    }
}

#[test]
fn the_values_of_resource_priority_are_those_configured() {
    let values = r#"resource_priority = { emergency = "mcpttq.9", normal = "mcpttq.1" }"#;
    on_both_kinds_with(Setup::default().set("controlling", values), "", |fire| {
        fire.invite("alice").header("Resource-Priority: ets.0, MCPTTQ.9").gets(403);
        let [alice, bob] = fire.call_by(fire.invite("alice").at(Emergency), ["alice", "bob"]);
        alice.reinvite().indicating([YES, NO, None]).gets(200);
        assert_eq!(bob.receives("INVITE").header("Resource-Priority"), "mcpttq.9");
        fire.decline_all();
    });
}

#[test]
fn an_upgrade_with_an_unacceptable_offer_gets_488_and_changes_nothing() {
    refused_everywhere(Setup::default(), |request| {
        request.emergency(true).replace("AMR-WB/16000", "PCMU/8000").gets(488);
    });
}

#[test]
fn an_emergency_does_not_let_a_stranger_in() {
    on_both_kinds(|fire| {
        assert_eq!(fire.invite("erin").emergency(true).gets(403).warning_codes(), [116]);
        fire.expect_nothing_left();
    });
}

#[test]
fn only_an_authorised_emergency_is_admitted_at_the_call_limit() {
    let setup = denying("bob", &["emergency-call"])
        .set("limits", "calls = 1")
        .group("lobby", "kind = \"chat\"\nmembers = [\"erin\"]");
    on_both_kinds_with(setup, "", |fire| {
        fire.user("erin").chat("lobby").gets(200);
        assert_ne!(fire.invite("alice").gets(500).header("Retry-After"), "");
        fire.invite("alice").imminent_peril().gets(500);
        fire.invite("bob").emergency(false).gets(403);

        fire.call_by(fire.invite("alice").emergency(false), ["alice", "bob"]);
        assert_eq!((fire.priority(), fire.plane().get().open_calls()), (Emergency, 2));
    });
}

const CAPPED: &str = r#"max_participants = 2
    members = [{ id = "alice", priority = 9 }, { id = "bob", priority = 5 }, "carol",
               { id = "dave", affiliated = false }]"#;

#[test]
fn an_emergency_displaces_the_participant_of_lowest_priority_at_the_cap() {
    on_both_kinds_with(Setup::default(), CAPPED, |fire| {
        let [alice, bob] = fire.call(["alice", "bob"]);
        assert_eq!(fire.invite("carol").imminent_peril().gets(486).warning_codes(), [122]);
        assert_eq!(fire.priority(), Normal);

        fire.invite("carol").emergency(false).gets(200);
        bob.receives("BYE");
        reinvited(&alice, "carol", Emergency, [YES, NO, None]);
        assert_eq!(fire.names(), ["alice", "carol"]);
    });
}

#[test]
fn nobody_in_an_emergency_is_displaced() {
    on_both_kinds_with(Setup::default(), CAPPED, |fire| {
        let [_, alice] = fire.call_by(fire.invite("bob").emergency(false), ["bob", "alice"]);
        fire.invite("carol").emergency(false).gets(200);
        alice.receives("BYE");
        for reader in ["alice", "bob"] {
            fire.hears(reader, "carol", [YES, None, None]);
        }

        assert_eq!(fire.invite("dave").emergency(true).gets(486).warning_codes(), [122]);
        assert_eq!(fire.names(), ["bob", "carol"]);
        fire.expect_alerts_of(&[]);
    });
}

#[test]
fn an_authorised_request_for_priority_affiliates_its_sender() {
    for (_, asked) in RAISED {
        on_both_kinds(|fire| {
            fire.call_by(fire.invite("dave").asking(asked), ["dave", "alice"]);
            fire.alert("alice", &["bob", "carol", "dave"]);
        });
    }
}
