//! Emergency alerts by MESSAGE (TS 24.379 12.1.3).

use super::*;

const CLIENT: &str = "urn:uuid:00000000-0000-4000-8000-00000000000a";

/// Waits for the receipt of 6.3.3.1.20.
#[track_caller]
fn expect_receipt(fire: &Fire, name: &str, result: Indicators) -> Text {
    let receipt = fire.hears(name, name, result);
    assert_eq!(receipt.info("alert-ind-rcvd"), Some("true"));
    receipt
}

/// Carol, who is not in the call, cancels Alice's emergency and alert.
fn cancel_both(fire: &Fire) -> Draft {
    fire.message("carol", [NO, NO, None]).info("originated-by", id("alice"))
}

#[test]
fn an_alert_reaches_the_other_affiliated_members_and_its_sender_gets_a_receipt() {
    on_both_kinds(|fire| {
        let alert = fire.message("alice", [None, YES, None]).located();
        let alert = alert.info("mcptt-client-id", CLIENT).info("mcptt-access-token", "secret");
        alert.info("mc-org", "Station 7").gets(200);
        for reader in ["bob", "carol"] {
            let message = fire.hears(reader, "alice", [None, YES, None]);
            assert_eq!(message.part(LOCATION_TYPE), LOCATION);
            assert_eq!(message.info("mc-org"), Some("Station 7"));
            message.lacks("secret").lacks("alert-ind-rcvd");
        }
        let receipt = expect_receipt(fire, "alice", [None, YES, None]);
        assert_eq!(receipt.info("mcptt-client-id"), Some(CLIENT));
    });
}

#[test]
fn an_alert_goes_to_the_participating_function_of_a_member_who_has_one() {
    let setup = Setup::default().user("bob", r#"participating = "sip:pf@127.0.0.1:5072""#);
    on_both_kinds_with(setup, r#"members = ["alice", "bob"]"#, |fire| {
        fire.message("alice", [None, YES, None]).gets(200);
        assert_eq!(fire.hears("bob", "alice", [None, YES, None]).uri(), "sip:pf@127.0.0.1:5072");
        expect_receipt(fire, "alice", [None, YES, None]);
    });
}

#[test]
fn an_alert_alone_puts_the_group_in_no_emergency() {
    on_both_kinds(|fire| {
        fire.call(["alice", "bob"]);
        fire.alert("alice", &["bob", "carol"]);
        assert_eq!(fire.priority(), Normal);
        fire.invite("carol").at(Emergency).gets(403);
    });
}

#[test]
fn an_alert_affiliates_its_sender() {
    on_both_kinds(|fire| {
        fire.alert("dave", &["alice", "bob", "carol"]);
        fire.alert("alice", &["bob", "carol", "dave"]);
    });
}

#[test]
fn a_bad_or_unauthorised_alert_is_refused_and_changes_nothing() {
    let setup = denying("dave", &["emergency-alert"])
        .group("closed", "disabled = true\nmembers = [\"alice\"]");
    on_both_kinds_with(setup, "", |fire| {
        let alert = |name| fire.message(name, [None, YES, None]);
        expect_forbidden(alert("dave"), [None, NO, None]);
        expect_forbidden(alert("alice").without("Accept-Contact"), [None; 3]);
        expect_forbidden(fire.message("alice", [None; 3]), [None; 3]);
        for (request, status, warning) in [
            (alert("erin"), 403, 116),
            (alert("alice").info("mcptt-request-uri", id("closed")), 403, 115),
            (alert("alice").info("mcptt-request-uri", id("nowhere")), 404, 113),
            (alert("alice").info("imminentperil-ind", true), 403, 150),
        ] {
            assert_eq!(request.gets(status).warning_codes(), [warning]);
        }
        fire.expect_nothing_left();
    });
}

#[test]
fn a_cancelled_alert_is_withdrawn_from_the_affiliated_members() {
    on_both_kinds(|fire| {
        fire.alert("alice", &["bob", "carol"]);
        fire.message("alice", [None, NO, None]).gets(200);
        for reader in ["bob", "carol"] {
            fire.hears(reader, "alice", [None, NO, None]).lacks("originated-by");
        }
        expect_receipt(fire, "alice", [None, NO, None]);
        fire.expect_nothing_left();
    });
}

#[test]
fn a_cancel_that_is_allowed_nothing_gets_403_with_all_that_stays() {
    on_both_kinds_with(denying("carol", &["cancel-alert", "cancel-emergency"]), "", |fire| {
        fire.raised_call([YES, YES, None]);
        expect_forbidden(cancel_both(fire), [YES, YES, None]);
        expect_forbidden(cancel_both(fire).without("emergency-ind"), [None, YES, None]);
        expect_forbidden(cancel_both(fire).without("alert-ind"), [YES, None, None]);
        assert_eq!(fire.priority(), Emergency);
        fire.expect_alerts_of(&["alice"]);
    });
}

#[test]
fn a_cancel_that_may_end_only_the_emergency_leaves_the_alert() {
    on_both_kinds_with(denying("carol", &["cancel-alert"]), "", |fire| {
        let call = fire.raised_call([YES, YES, None]);
        cancel_both(fire).gets(200);
        for participant in &call {
            reinvited(participant, "carol", Normal, [NO, None, None]).lacks("originated-by");
        }
        expect_receipt(fire, "carol", [NO, YES, None]);
        fire.expect_alerts_of(&["alice"]);
    });
}

#[test]
fn a_cancel_that_may_end_only_the_alert_leaves_the_emergency() {
    on_both_kinds_with(denying("carol", &["cancel-emergency"]), "", |fire| {
        fire.raised_call([YES, YES, None]);
        cancel_both(fire).gets(200);
        for reader in ["alice", "bob"] {
            let message = fire.hears(reader, "carol", [None, NO, None]);
            assert_eq!(message.info("originated-by"), Some(&*id("alice")));
        }
        expect_receipt(fire, "carol", [YES, NO, None]);
        assert_eq!(fire.priority(), Emergency);
        fire.expect_alerts_of(&[]);
    });
}

#[test]
fn a_cancel_of_both_reaches_participants_by_reinvite_and_the_rest_by_message() {
    on_both_kinds(|fire| {
        let call = fire.raised_call([YES, YES, None]);
        fire.message("alice", [NO, NO, None]).gets(200);
        for participant in &call {
            reinvited(participant, "alice", Normal, [NO, NO, None]);
        }
        fire.hears("carol", "alice", [NO, NO, None]);
        expect_receipt(fire, "alice", [NO, NO, None]);
        expect_no_state(fire, call);
    });
}

#[test]
fn a_message_ends_the_state_of_a_group_that_has_no_call() {
    for (raised, cancel) in
        [([YES, NO, None], [NO, None, None]), ([None, None, YES], [None, None, NO])]
    {
        on_both_kinds(|fire| {
            let [alice, bob] = fire.raised_call(raised);
            alice.hang_up();
            bob.receives("BYE");
            fire.message("bob", cancel).gets(200);
            for reader in ["alice", "carol"] {
                fire.hears(reader, "bob", cancel);
            }
            fire.expect_nothing_left();
        });
    }
}

#[test]
fn a_member_who_affiliates_later_is_told_each_outstanding_alert_with_its_last_location() {
    on_both_kinds(|fire| {
        fire.alert("alice", &["bob", "carol"]);
        fire.alert("bob", &["alice", "carol"]);
        fire.message("bob", [None, YES, None]).located().replace("Emergency", "Moved").gets(200);
        for reader in ["alice", "bob", "carol"] {
            fire.hears(reader, "bob", [None, YES, None]);
        }

        fire.publish("dave", &["urn:phone"]).gets(200);
        for (from, location) in [("alice", "\"Emergency\""), ("bob", "\"Moved\"")] {
            let is_theirs = |text: &Text| text.info("mcptt-calling-user-id") == Some(&id(from));
            let message = fire.user("dave").wait_for("an alert", is_theirs);
            expect_info(message.has(location), "dave", from, [None, YES, None]);
        }
        fire.publish("dave", &["urn:phone"]).gets(200);
    });
}
