//! Who is calling, whether that is believed, and what the Request-URI names.

use super::*;

const PARTNER: &str = "sip:pf@partner.example";

fn asserting(invite: Draft, identity: &str) -> Draft {
    invite.set_header(&format!("P-Asserted-Identity: {identity}"))
}

#[track_caller]
fn expect_call_from_alice(lab: &Lab, invite: Draft) -> Text {
    let invitation = bob_accepts(lab, invite).1.first();
    assert_eq!(invitation.info("mcptt-calling-user-id"), Some(&*id("alice")));
    assert_eq!(invitation.info("mcptt-calling-group-id"), Some(&*id("fire")));
    invitation
}

#[test]
fn only_a_trusted_source_may_say_who_is_calling() {
    Setup::pair().set("sip", r#"trusted = ["192.0.2.0/28"]"#).run(|lab| {
        lab.user("bob");
        for address in ["192.0.2.16:5060", "127.0.0.1:5071"] {
            let alice = lab.user_at("alice", address.parse().unwrap());
            expect_warning(&alice.call("fire").gets(403), "sip.trusted");
            expect_warning(&alice.call_user("bob").gets(403), "sip.trusted");
        }
        lab.expect_nothing_left();

        let alice = lab.user_at("alice", "192.0.2.15:5060".parse().unwrap());
        expect_call_from_alice(lab, alice.call("fire"));
    });
}

#[test]
fn the_caller_is_named_by_the_body_then_by_p_asserted_identity_then_by_from() {
    let invites: [fn(&Lab) -> Draft; 3] = [
        |lab| lab.user("frank").call("fire").info("mcptt-calling-user-id", id("alice")),
        |lab| {
            let invite = lab.user("frank").call("fire").without("mcptt-calling-user-id");
            asserting(invite, "<tel:+15550100>, \"Alice\" <sip:alice@EXAMPLE.org>")
        },
        |lab| {
            let invite = lab.user("alice").call("fire");
            invite.without("mcptt-calling-user-id").without("P-Asserted-Identity")
        },
    ];
    for invite in invites {
        Setup::pair().run(|lab| {
            let caller = bob_accepts(lab, invite(lab)).1.first();
            assert_eq!(caller.info("mcptt-calling-user-id").unwrap().to_lowercase(), id("alice"));
        });
    }
}

#[test]
fn a_member_in_from_does_not_make_up_for_a_stranger_in_the_body() {
    Setup::pair().run(|lab| {
        let invite = lab.user("alice").call("fire").info("mcptt-calling-user-id", id("frank"));
        assert_eq!(invite.gets(403).warning_codes(), [116]);
    });
}

#[test]
fn the_public_user_identity_is_passed_on_beside_the_mcptt_id() {
    Setup::pair().run(|lab| {
        let invite = asserting(lab.user("alice").call("fire"), "<tel:+15550100>");
        let invitation = expect_call_from_alice(lab, invite);
        assert_eq!(invitation.address("Referred-By"), "tel:+15550100");
        assert_eq!(invitation.address("P-Asserted-Identity"), "tel:+15550100");
    });
}

#[test]
fn with_peers_set_the_body_is_believed_only_from_that_user_or_a_peer() {
    let setup = Setup::pair().set("controlling", &format!("peers = [\"{PARTNER}\"]"));
    for believed in [PARTNER, &id("alice")] {
        setup.run(|lab| {
            let [alice, _] = lab.users(["alice", "bob"]);
            for invite in [
                asserting(alice.call("fire"), "<sip:bob@example.org>"),
                asserting(alice.call_user("bob"), "<sip:pf@stranger.example>"),
                alice.call("fire").without("P-Asserted-Identity"),
            ] {
                expect_warning(&invite.gets(403), "controlling.peers");
            }
            lab.expect_nothing_left();

            let invite = asserting(alice.call("fire"), &format!("<{believed}>"));
            assert_eq!(expect_call_from_alice(lab, invite).address("Referred-By"), id("alice"));
        });
    }
}

#[test]
fn the_psi_may_be_written_in_any_equal_form_or_with_our_address() {
    for uri in [
        "sip:controlling@EXAMPLE.ORG",
        "sip:%63ontrolling@example.org",
        "sip:controlling@example.org;transport=udp",
        "sip:controlling@127.0.0.1:5060",
        "sip:controlling@127.0.0.1",
    ] {
        Setup::pair()
            .run(|lab| drop(expect_call_from_alice(lab, lab.user("alice").call("fire").to(uri))));
    }
}

#[test]
fn a_psi_needs_no_user_part() {
    Setup::pair().set("controlling", r#"psi = "sip:mcptt.example.org""#).run(|lab| {
        let (ok, _) = bob_accepts(lab, lab.user("alice").call("fire").to("sip:mcptt.example.org"));
        assert_eq!(ok.address("P-Asserted-Identity"), "sip:mcptt.example.org");
    });
}

#[test]
fn the_older_form_names_the_group_in_the_request_uri() {
    for missing in ["mcptt-request-uri", "mcptt-info"] {
        Setup::pair().run(|lab| {
            let invite = lab.user("alice").call("fire").to(&id("fire")).without(missing);
            let invitation = expect_call_from_alice(lab, invite);
            assert_eq!(invitation.info("session-type"), Some("prearranged"));
        });
    }
}

#[test]
fn a_request_uri_that_is_none_of_ours_gets_404() {
    Setup::pair().run(|lab| {
        for uri in [
            "sip:Controlling@example.org",
            "sip:controlling@partner.example",
            "sip:controlling@127.0.0.1:5061",
            "sip:bob@example.org",
        ] {
            expect_warning(&lab.user("alice").call("fire").to(uri).gets(404), PSI);
        }
        lab.expect_nothing_left();
    });
}

#[test]
fn a_request_that_names_no_group_or_no_caller_gets_400() {
    Setup::pair().run(|lab| {
        let alice = lab.user("alice");
        expect_warning(&alice.call("fire").without("mcptt-request-uri").gets(400), "no group");
        expect_warning(&asserting(alice.call("fire"), "<>").gets(400), "P-Asserted-Identity");
        lab.expect_nothing_left();
    });
}
