//! A prearranged call in which all goes well.

use super::*;

const FOCUS: &str =
    ">;+g.3gpp.mcptt;+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt\";isfocus";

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
fn tng3_releases_the_call_after_an_hour() {
    Setup::pair().set("sip", r#"session_expires = "3h""#).run(|lab| {
        let (alice, [bob]) = call_with(lab, ["bob"]);
        alice.receives("BYE").came_after(alice.first().at, 3600.0);
        bob.receives("BYE");
        lab.expect_nothing_left();
    });
}
