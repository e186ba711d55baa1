//! A new configuration meets running calls.

use super::*;

fn in_call(lab: &Lab) -> Vec<String> {
    lab.plane().get().last_call().names()
}

#[test]
fn group_and_private_calls_go_on_without_a_message() {
    Setup::pair().run(|lab| {
        let (alice, [bob]) = call_with(lab, ["bob"]);
        let (dave, erin) = (lab.user("dave").call_user("erin").send(), lab.user("erin").accepts());
        dave.expect(200);
        reload(lab, &Setup::pair().group("ems", TRIO));
        lab.expect_no_request();
        for (caller, callee) in [(alice, bob), (dave, erin)] {
            caller.hang_up();
            callee.receives("BYE");
        }
        lab.expect_nothing_left();
    });
}

#[test]
fn a_removed_member_gets_bye_and_loses_their_subscription_and_the_others_go_on() {
    Setup::fire(TRIO).run(|lab| {
        let (_, [_, carol]) = call_with(lab, ["bob", "carol"]);
        let subscription = watch_affiliation(&carol.user);
        reload(lab, &Setup::pair());
        carol.receives("BYE");
        subscription.receives("NOTIFY").has("terminated;reason=noresource");
        assert_eq!(in_call(lab), ["alice", "bob"]);
        assert_eq!(refusal(lab, "carol", "fire", 403), 116);
    });
}

#[test]
fn a_removed_invitee_gets_cancel_and_is_no_longer_waited_for() {
    Setup::fire(r#"members = ["alice", "bob", { id = "carol", required = true }]"#).run(|lab| {
        let alice = lab.user("alice").call("fire").send();
        let (_, carol) = (lab.user("bob").accepts(), lab.user("carol").invited());
        let start = lab.now();
        reload(lab, &Setup::pair());
        carol.receives("CANCEL");
        alice.expect(200).came_after(start, 0.0);
    });
}

#[test]
fn a_removed_caller_who_still_waits_gets_116() {
    Setup::pair().run(|lab| {
        let (alice, bob) = (lab.user("alice").call("fire").send(), lab.user("bob").invited());
        reload(lab, &Setup::fire(r#"members = ["bob"]"#));
        assert_eq!(alice.expect(403).warning_codes(), [116]);
        bob.receives("CANCEL");
        lab.expect_nothing_left();
    });
}

#[test]
fn an_added_member_is_invited_at_their_new_contact_if_affiliated() {
    Setup::pair().run(|lab| {
        call_with(lab, ["bob"]);
        let members = r#"members = ["alice", "bob", "carol", { id = "dave", affiliated = false }]"#;
        let [carol, _] = ["carol", "dave"].map(|name| lab.user(name));
        reload(lab, &Setup::fire(members).user("carol", "contact = 'sip:new@127.0.0.1:5073'"));
        assert_eq!(carol.accepts().first().uri(), "sip:new@127.0.0.1:5073");
        assert_eq!(in_call(lab), ["alice", "bob", "carol"]);
    });
}

#[test]
fn floor_rights_change_in_the_call_and_others_with_the_next_request() {
    Setup::pair().run(|lab| {
        let (alice, _) = call_with(lab, ["bob"]);
        let members = r#"members = ["alice", { id = "bob", priority = 7, receive_only = true }]"#;
        reload(lab, &Setup::fire(members).user("alice", "deny = 'emergency-call'"));
        assert!(lab.plane().get().last_call().participant("bob").is_receive_only);
        alice.reinvite().emergency(false).gets(403);
        assert_eq!(in_call(lab), ["alice", "bob"]);
    });
}

#[test]
fn a_member_who_is_no_longer_affiliated_by_the_file_gets_bye_unless_they_have_affiliated() {
    Setup::fire(TRIO).run(|lab| {
        affiliation(&lab.user("carol"), "fire").gets(200);
        let (_, [bob, _]) = call_with(lab, ["bob", "carol"]);
        reload(
            lab,
            &Setup::fire(
                &WITHOUT_BOB.replace("\"carol\"", r#"{ id = "carol", affiliated = false }"#),
            ),
        );
        bob.receives("BYE");
        assert_eq!(in_call(lab), ["alice", "carol"]);
    });
}

#[test]
fn a_higher_cap_lets_in_those_who_were_left_out() {
    Setup::fire(&format!("max_participants = 2\n{TRIO}")).run(|lab| {
        let carol = lab.user("carol");
        call_with(lab, ["bob"]);
        reload(lab, &Setup::fire(TRIO));
        carol.accepts();
        assert_eq!(in_call(lab).len(), 3);
    });
}

#[test]
fn a_group_that_is_removed_disabled_or_of_another_kind_loses_its_call() {
    let with = |keys| Setup::fire(&format!("{keys}\n{TRIO}"));
    for (changed, status, warning) in [
        (Setup::default(), 404, 113),
        (with("disabled = true"), 403, 115),
        (with("kind = 'chat'"), 404, 118),
        (with("min_affiliated = 4"), 480, 112),
    ] {
        Setup::pair().run(|lab| {
            let (alice, [bob]) = call_with(lab, ["bob"]);
            lab.user("carol");
            reload(lab, &changed);
            alice.receives("BYE");
            bob.receives("BYE");
            assert_eq!(refusal(lab, "alice", "fire", status), warning);
            lab.expect_nothing_left();
        });
    }
}

#[test]
fn a_group_that_comes_back_while_its_old_call_is_still_ending_takes_a_new_one() {
    Setup::pair().run_lossless(|lab| {
        let (alice, [bob]) = call_with(lab, ["bob"]);
        bob.user.handles_by_hand(&["BYE"]);
        reload(lab, &Setup::default());
        alice.receives("BYE");
        let bye = bob.receives("BYE");
        reload(lab, &Setup::pair());
        call_with(lab, ["bob"]);
        bob.respond_to(&bye, 200).send();
        assert_eq!(lab.network().router.gauges().calls, 1);
    });
}
