//! A prearranged call in which all goes well.

use super::*;
use crate::server::sim::schema;

#[test]
fn the_caller_is_answered_when_a_member_accepts_and_a_bye_ends_the_call() {
    Setup::pair().run(|lab| {
        let [alice, bob] = lab.users(["alice", "bob"]);
        let alice = alice.call("fire").send();
        let bob = bob.invited();
        alice.expect_no_answer_yet();

        bob.respond(200).send();
        bob.receives("ACK");
        alice.expect(200);
        assert_eq!(lab.plane().get().last_call().names(), ["alice", "bob"]);

        alice.hang_up();
        bob.receives("BYE");
        lab.expect_nothing_left();
    });
}

#[test]
fn an_invitation_has_every_header_and_body_of_6_3_3_1_2() {
    Setup::pair().run(|lab| {
        let [alice, bob] = lab.users(["alice", "bob"]);
        alice.call("fire").header("Answer-Mode: Auto;require").send();
        let invite = bob.invited().first();

        assert_eq!(invite.uri(), "sip:bob@127.0.0.1:5072");
        assert!(invite.header("Contact").ends_with(&format!("@{SERVER};gr{FOCUS}")));
        assert_eq!(
            invite.headers("Accept-Contact"),
            [
                "*;+g.3gpp.mcptt;require;explicit",
                "*;+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt\";require;explicit",
            ]
        );
        assert_eq!(invite.header("P-Asserted-Service"), "urn:urn-7:3gpp-service.ims.icsi.mcptt");
        assert_eq!(invite.address("Referred-By"), id("alice"));
        assert_eq!(invite.address("P-Asserted-Identity"), id("alice"));
        assert_eq!(invite.header("Session-Expires"), "1800");
        assert!(invite.list("Supported").contains(&"timer"));
        assert_eq!(invite.header("Answer-Mode"), "Auto;require");
        assert_eq!(invite.parts()[0].0, "application/sdp");
        assert_eq!(invite.info("session-type"), Some("prearranged"));
        assert_eq!(invite.info("mcptt-request-uri"), Some(&*id("bob")));
        assert_eq!(invite.info("mcptt-calling-user-id"), Some(&*id("alice")));
        assert_eq!(invite.info("mcptt-calling-group-id"), Some(&*id("fire")));
    });
}

#[test]
fn the_callers_200_has_every_header_of_6_3_3_2_3_2() {
    Setup::pair().run(|lab| {
        let [alice, bob] = lab.users(["alice", "bob"]);
        let alice = alice.call("fire").send();
        let bob = bob.accepts();
        let ok = alice.expect(200);

        assert_eq!(ok.header("Contact"), bob.first().header("Contact"));
        assert_eq!(ok.address("P-Asserted-Identity"), PSI);
        assert_eq!(
            (ok.header("Session-Expires"), ok.header("Require")),
            ("1800;refresher=uac", "timer")
        );
        for option in ["tdialog", "norefersub", "explicitsub", "nosub"] {
            assert!(ok.list("Supported").contains(&option), "{option}");
        }
        assert!(ok.warnings().is_empty());
    });
}

#[test]
fn a_call_with_a_thousand_members_invites_and_releases_each_once() {
    let names: Vec<_> = (0..999).map(|number| format!("user{number}")).collect();
    let members: Vec<_> = names.iter().map(|name| id(name)).chain([id("alice")]).collect();
    let setup = Setup::fire(&format!("min_to_start = 999\nmembers = {members:?}"));
    names.iter().fold(setup, |setup, name| setup.user(name, "")).run_lossless(|lab| {
        let members: Vec<_> = names.iter().map(|name| lab.user(name)).collect();
        let alice = lab.user("alice").call("fire").send();
        let members: Vec<_> = members.iter().map(User::accepts).collect();
        assert!(alice.expect(200).warnings().is_empty());
        assert_eq!(in_call(lab).len(), 1000);

        alice.hang_up();
        report(lab, FloorEvent::Inactive);
        for member in members {
            assert_eq!(member.first().info("mcptt-request-uri"), Some(&*member.user.id()));
            member.receives("BYE");
        }
        lab.expect_nothing_left();
        assert_eq!(lab.sent().len(), 3 + 999 * 3, "100, 200 and 200; INVITE, ACK and BYE each");
    });
}

#[test]
#[ignore = "needs MCPTTD_REFERENCE_DATA"]
fn the_schema_check_passes_our_mcptt_info_and_fails_a_spoilt_copy() {
    Setup::pair().run_lossless(|lab| {
        call_with(lab, ["bob"]);
        let bodies = lab.network().xml_bodies();
        assert!(!bodies.is_empty() && schema::validate(&bodies));

        let spoilt = bodies.iter().map(|xml| xml.replace("mcpttURI", "mcpttBoolean")).collect();
        let failure = std::panic::catch_unwind(|| schema::validate(&spoilt)).unwrap_err();
        assert!(failure.downcast_ref::<String>().unwrap().contains("fails to validate"));
    });
}
