//! Anonymous parties of a private call (RFC 3325, RFC 5364).

use super::*;

/// Checks that nothing sent to `reader` names `hidden`.
#[track_caller]
fn expect_hidden(lab: &Lab, hidden: &str, reader: &Dialog) {
    for message in lab.sent().iter().filter(|message| message.flow.remote == reader.user.address) {
        message.lacks(&format!("{hidden}@")).lacks(&format!("{hidden}-device"));
    }
}

#[test]
fn a_caller_who_wants_privacy_has_one_anonymous_id_for_the_whole_call() {
    Setup::default().run(|lab| {
        let invite =
            alice_calls_bob(lab).header("Privacy: id").info("mcptt-client-id", "alice-device");
        let [alice, bob] = talk(lab, invite.replace("a=ptime", "a=tool:alice-device\r\na=ptime"));
        let (invite, anonymous) = (bob.first(), participant(lab, "alice").anonymous_id.unwrap());
        assert_eq!(invite.header("Privacy"), "id");
        assert_eq!(invite.info("mcptt-calling-user-id"), Some(&*anonymous));
        assert_eq!(
            ["P-Asserted-Identity", "Referred-By"].map(|name| invite.address(name)),
            [&anonymous; 2]
        );

        alice.reinvite().emergency(true).gets(200);
        assert_eq!(bob.receives("INVITE").info("mcptt-calling-user-id"), Some(&*anonymous));
        cancellation(&alice).info("alert-ind", false).info("originated-by", id("alice")).gets(200);
        assert_eq!(bob.receives("INVITE").info("originated-by"), Some(&*anonymous));
        alice.hang_up();
        bob.receives("BYE");
        expect_hidden(lab, "alice", &bob);
    });
}

#[test]
fn a_dispatcher_is_told_who_the_anonymous_caller_is() {
    Setup::default().user("bob", "dispatcher = true").run(|lab| {
        let [_, bob] = talk(lab, alice_calls_bob(lab).header("Privacy: id"));
        assert_eq!(bob.first().info("mcptt-calling-user-id"), Some(&*id("alice")));
    });
}

#[test]
fn a_callee_is_anonymous_by_their_own_wish_or_by_the_resource_list() {
    const ANONYMIZE: &str = r#"<entry xmlns:cp="urn:ietf:params:xml:ns:copycontrol" cp:copyControl="to" cp:anonymize="true""#;
    for (entry, privacy) in [("<entry", "Privacy: id"), (ANONYMIZE, "Privacy: none")] {
        Setup::default().run(|lab| {
            let [alice, bob] = ring_bob(lab, alice_calls_bob(lab).replace("<entry", entry));
            assert_eq!(bob.first().info("mcptt-request-uri"), Some(&*id("bob")));
            bob.respond(180)
                .header(privacy)
                .header("Warning: 399 bob-device \"call waiting\"")
                .send();
            expect_warning(&alice.expect(180), "call waiting");
            bob.respond(200).send();

            bob.reinvite().emergency(false).gets(200);
            let anonymous = participant(lab, "bob").anonymous_id.unwrap();
            assert_eq!(alice.receives("INVITE").info("mcptt-calling-user-id"), Some(&*anonymous));
            expect_hidden(lab, "bob", &alice);
        });
    }
}
