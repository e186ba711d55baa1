//! The refusals of a private call.

use super::*;

/// A right that Alice lacks, or one that Bob does, or a fault in the INVITE; then the refusal.
type Check = (Option<&'static str>, fn(Draft) -> Draft, u16, &'static str);

const NO_CALLEE: &str = "145 unable to determine called party";

const IN_ORDER: [Check; 9] = [
    (Some("private-call"), |invite| invite, 403, "107 user not authorised to make private calls"),
    (None, |invite| invite.without("resource-lists"), 403, NO_CALLEE),
    (
        Some("automatic-commencement"),
        |invite| invite.header("Answer-Mode: auto;require"),
        403,
        "125 user not authorised to make private call with automatic commencement",
    ),
    (
        Some("manual-commencement"),
        |invite| invite.header("Answer-Mode: Manual"),
        403,
        "126 user not authorised to make private call with manual commencement",
    ),
    (
        Some("force-auto-answer"),
        |invite| invite.header("Priv-Answer-Mode: Auto"),
        403,
        "143 not authorised to force auto answer",
    ),
    (None, |invite| invite.replace("AMR-WB/16000", "AMR/8000"), 488, "AMR-WB"),
    (
        None,
        |invite| invite.info("imminentperil-ind", true),
        403,
        "150 invalid combinations of data received in MIME body",
    ),
    (None, |invite| invite.header("Resource-Priority: mcpttp.15"), 403, "Resource-Priority"),
    (
        Some("receive-private-call"),
        |invite| invite,
        403,
        "127 user not authorised to be called in private call",
    ),
];

#[test]
fn a_private_call_is_checked_in_order_and_a_refusal_leaves_nothing() {
    for checks in
        (0..IN_ORDER.len()).flat_map(|first| [&IN_ORDER[first..=first], &IN_ORDER[first..]])
    {
        let rights = checks.iter().filter_map(|check| check.0);
        let (bobs, alices): (Vec<_>, Vec<_>) =
            rights.partition(|right| right.starts_with("receive"));
        denying("alice", &alices).user("bob", &format!("deny = {bobs:?}")).run(|lab| {
            lab.user("bob");
            let invite = checks.iter().fold(alice_calls_bob(lab), |invite, check| check.1(invite));
            let (.., status, warning) = checks[0];
            expect_warning(&invite.gets(status), warning);
            assert!(lab.plane().get().calls.is_empty());
            lab.expect_nothing_left();
        });
    }
}

#[test]
fn a_commencement_right_matters_only_when_its_mode_is_asked_for() {
    denying("alice", &["automatic-commencement", "force-auto-answer", "receive-private-call"]).run(
        |lab| {
            talk(lab, alice_calls_bob(lab));
            talk(lab, alice_calls_bob(lab).header("Answer-Mode: Manual"));
        },
    );
}

#[test]
fn the_resource_list_must_name_exactly_one_user() {
    Setup::default().run(|lab| {
        let entry = format!("<entry uri=\"{}\"/>", id("bob"));
        for entries in [String::new(), entry.clone() + &entry.replace("bob", "carol")] {
            expect_warning(&alice_calls_bob(lab).replace(&entry, &entries).gets(403), NO_CALLEE);
        }
    });
}

#[test]
fn a_callee_to_whom_there_is_no_way_gets_the_caller_404() {
    Setup::default().run(|lab| {
        expect_warning(&lab.user("alice").call_user("zoe").gets(404), "cannot be reached");
        lab.expect_nothing_left();
    });
}

#[test]
fn at_the_call_limit_only_an_emergency_private_call_is_admitted() {
    Setup::default().set("limits", "calls = 1").run(|lab| {
        talk(lab, lab.user("carol").call_user("bob"));
        alice_calls_bob(lab).gets(500).has("Retry-After: ");
        talk(lab, alice_calls_bob(lab).emergency(false));
    });
}

#[test]
fn the_session_identity_of_a_private_call_lets_nobody_in() {
    Setup::default().run(|lab| {
        let [alice, bob] = talk(lab, alice_calls_bob(lab));
        let join = || lab.user("carol").call_user("bob").to(&alice.target());
        expect_warning(&join().gets(403), "cannot be joined");
        let subscribe = alice.user.about("fire", "SUBSCRIBE").to(&alice.target());
        assert_eq!(subscribe.header("Event: conference").gets(403).warning_codes(), [138]);

        alice.hang_up();
        bob.receives("BYE");
        join().gets(404);
        lab.expect_nothing_left();
    });
}
