//! While the server is behind with its reading, new work waits, and is refused if it waits too long.

use super::*;
use crate::mcptt::info::may_be_emergency;

/// Returns whether any work is waiting.
fn set_behind(lab: &Lab, is_behind: bool) -> bool {
    lab.network().command(|router, now| router.handle_backlog(now, is_behind))
}

fn overloaded(flow: impl FnOnce(&Lab)) {
    Setup::pair().group("chat", CHAT).run_lossless(flow);
}

#[test]
fn new_work_waits_while_running_calls_emergencies_and_health_checks_are_served() {
    overloaded(|lab| {
        let (alice, [bob]) = call_with(lab, ["bob"]);
        set_behind(lab, true);
        let waiting = lab.user("carol").chat("chat").send();
        hang_up(&alice, &bob);
        lab.user("bob").request("OPTIONS").gets(200);
        let (bob, emergency) =
            (lab.user("bob"), lab.user("alice").call("fire").emergency(false).send());
        let _ = (bob.accepts(), emergency.expect(200));
        waiting.expect_no_answer_yet();
        assert!(!set_behind(lab, false));
        waiting.expect(200);
    });
}

#[test]
fn what_has_waited_a_quarter_of_t1_gets_500_with_retry_after_and_leaves_nothing() {
    overloaded(|lab| {
        set_behind(lab, true);
        let stale = lab.user("carol").chat("chat").send();
        lab.wait(0.13);
        let fresh = lab.user("carol").chat("chat").send();
        let refusal = stale.expect(500);
        expect_explained(lab, refusal.has("Retry-After: 5"), "overloaded", "RFC 3261 21.5.1");
        assert_eq!(transaction_count(lab), 0);
        set_behind(lab, false);
        fresh.expect(200);
    });
}

#[test]
fn the_repeat_of_an_accepted_invite_is_not_refused_and_a_cancel_keeps_its_place() {
    overloaded(|lab| {
        let alice = lab.user("alice");
        let call = alice.call("fire").send();
        set_behind(lab, true);
        alice.send_raw(call.sent().raw.to_string());
        let cancel = call.cancel().send();
        lab.wait(0.13);
        set_behind(lab, false);
        cancel.expect(200);
        call.expect(487);
        assert!(lab.sent().iter().all(|message| message.status() != Some(500)));
    });
}

#[test]
fn every_refusal_for_overload_is_counted_and_ten_in_a_second_are_logged() {
    overloaded(|lab| {
        set_behind(lab, true);
        let calls = [(); 25].map(|()| lab.user("carol").chat("chat").send());
        lab.wait(0.13);
        set_behind(lab, false);
        calls.iter().for_each(|call| drop(call.expect(500)));
        assert_eq!(lab.log().matches("the server is overloaded").count(), 10);
        let drops = lab.network().command(|router, _| router.gauges().sip_drops);
        assert!(drops.contains(&("overload", 25)), "{drops:?}");
    });
}

#[test]
fn once_some_are_refused_few_wait_and_the_rest_are_refused_as_they_come() {
    overloaded(|lab| {
        set_behind(lab, true);
        let call = || lab.user("carol").chat("nowhere").send();
        let burst = [(); 300].map(|()| call());
        burst[299].expect_no_answer_yet();
        lab.wait(0.13);
        set_behind(lab, false);
        burst.iter().for_each(|call| drop(call.expect(500)));

        set_behind(lab, true);
        let waiting = [(); 256].map(|()| call());
        call().expect(500).has("Retry-After: 5");
        lab.wait(0.13);
        let fresh = call();
        waiting.iter().for_each(|call| drop(call.expect(500)));
        set_behind(lab, false);
        fresh.expect(404);
    });
}

#[test]
fn an_emergency_passes_the_transaction_limit() {
    Setup::pair().group("chat", CHAT).set("limits", "transactions = 5").run_lossless(|lab| {
        let carol = lab.user("carol");
        while transaction_count(lab) < 5 {
            carol.request("OPTIONS").gets(200);
        }
        carol.chat("chat").gets(500);
        carol.chat("chat").emergency(false).gets(200);
    });
}

#[test]
fn an_emergency_or_an_alert_is_told_at_a_glance_in_each_of_its_forms() {
    for (body, is_one) in [
        ("<emergency-ind type=\"Normal\"><mcpttBoolean>true</mcpttBoolean></emergency-ind>", true),
        ("<m:alert-ind> 1 </m:alert-ind>", true),
        ("body=%3Cemergency-ind%3Etrue%3C/emergency-ind%3E", true),
        ("body=%3Calert-ind%3E1%3C/alert-ind%3E", true),
        (
            "<emergency-ind>false</emergency-ind><broadcast-ind>true</broadcast-ind><alert-ind>0</alert-ind>",
            false,
        ),
        ("<emergency-ind/> true", false),
    ] {
        assert_eq!(may_be_emergency(body.as_bytes()), is_one, "{body}");
    }
}
