//! Who is invited, by which way, and what is passed on (TS 24.379 6.3.3.1.2, 6.3.5.5).

use super::*;

const CLIENT: &str = "urn:uuid:5d1c0e0a-7b1f-4c55-9a53-0f6f3f1b2a10";
const WITH_ZOE: &str = r#"members = ["alice", "sip:zoe@partner.example"]"#;

#[test]
fn only_affiliated_members_are_invited() {
    Setup::fire(r#"members = ["alice", "bob", { id = "carol", affiliated = false }]"#).run(|lab| {
        lab.users(["carol", "dave"]);
        call_with(lab, ["bob"]);
    });
}

#[test]
fn a_member_behind_a_participating_function_is_invited_there_in_our_name() {
    const FUNCTION: &str = "sip:pf@127.0.0.1:5090";
    let behind = format!("participating = \"{FUNCTION}\"");
    trio("").user("bob", &behind).user("carol", &behind).run(|lab| {
        let function = lab.user_at("pf", "127.0.0.1:5090".parse().unwrap());
        let (_, legs) = ring_with(lab.user("alice").call("fire"), [function.clone(), function]);
        let mut invites = legs.map(|leg| leg.first());
        invites.sort_by_key(|invite| invite.info("mcptt-request-uri").map(str::to_owned));

        for (invite, member) in invites.iter().zip(["bob", "carol"]) {
            assert_eq!(invite.uri(), FUNCTION);
            assert_eq!(invite.address("P-Asserted-Identity"), PSI);
            assert_eq!(invite.address("Referred-By"), id("alice"));
            assert_eq!(invite.info("mcptt-request-uri"), Some(&*id(member)));
        }
    });
}

#[test]
fn a_member_without_a_contact_is_invited_at_their_id_through_the_next_hop() {
    Setup::fire(WITH_ZOE).set("sip", r#"next_hop = "sip:127.0.0.1:5062""#).run(|lab| {
        let core = lab.user_at("core", "127.0.0.1:5062".parse().unwrap());
        let (alice, [zoe]) = ring_with(lab.user("alice").call("fire"), [core]);
        let invite = zoe.first();
        assert_eq!([invite.uri(), invite.address("To")], ["sip:zoe@partner.example"; 2]);
        assert_eq!(invite.address("P-Asserted-Identity"), id("alice"));

        zoe.respond(200).send();
        alice.expect(200);
    });
}

#[test]
fn with_no_way_to_a_member_the_invitation_fails_at_once_and_the_log_says_why() {
    Setup::fire(WITH_ZOE).run(|lab| {
        let refusal = lab.user("alice").call("fire").gets(480);
        expect_warning(refusal.came_after(Default::default(), 0.0), "sip.next_hop");
        let call_id = refusal.header("Call-ID");
        lab.expect_log(&["cannot invite", &id("fire"), "sip:zoe@", call_id, "sip.next_hop"]);
        lab.expect_nothing_left();
    });
}

#[test]
fn mcptt_info_is_passed_on_by_an_allow_list() {
    Setup::pair().run(|lab| {
        let invite = (lab.user("alice").call("fire"))
            .info("mcptt-access-token", "secret-token")
            .info("mcptt-calling-group-id", id("police"))
            .info("originated-by", id("frank"))
            .info("mc-org", "Fire &amp; Rescue")
            .info("mcptt-client-id", CLIENT)
            .replace("</mcptt-Params>", "<anyExt><note>secret-note</note></anyExt></mcptt-Params>");
        let invitation = bob_accepts(lab, invite).1.first();

        invitation.lacks("secret").lacks("mcptt-access-token").lacks("police").lacks("frank");
        assert_eq!(invitation.info("mc-org"), Some("Fire &amp; Rescue"));
        assert_eq!(invitation.info("mcptt-client-id"), Some(CLIENT));
        assert_eq!(invitation.indicators(), [None; 3]);
        assert_eq!(invitation.parts().len(), 2);
    });
}

#[test]
fn the_invitation_of_a_caller_who_wants_privacy_says_so_and_names_neither_user_nor_client() {
    Setup::pair().run(|lab| {
        let invite = lab.user("alice").call("fire").info("mcptt-client-id", CLIENT);
        let invitation = bob_accepts(lab, invite.header("Privacy: id")).1.first();
        assert_eq!(invitation.lacks("alice").lacks(CLIENT).header("Privacy"), "id");
    });
}

#[test]
fn the_answer_modes_are_copied_only_if_the_caller_sent_them() {
    for lines in [&[][..], &["Answer-Mode: Manual;require", "Priv-Answer-Mode: Auto"]] {
        Setup::pair().run(|lab| {
            let invite = lab.user("alice").call("fire");
            let invite = lines.iter().fold(invite, |invite, line| invite.header(line));
            let invitation = bob_accepts(lab, invite).1.first();
            let copied = invitation.raw.lines().filter(|line| line.contains("Answer-Mode"));
            assert_eq!(copied.collect::<Vec<_>>(), lines);
            invitation.lacks("Privacy").lacks("Resource-Priority");
        });
    }
}

#[test]
fn the_members_warnings_reach_the_caller_once_each() {
    const DECLINED: &str = "Warning: 399 ue.example \"110 user declined the call invitation\"";
    trio("").run(|lab| {
        let (alice, [bob, carol]) = ring(lab, ["bob", "carol"]);
        carol.respond(480).header(DECLINED).header("Warning: nonsense").send();
        bob.respond(200).header(DECLINED).send();
        assert_eq!(alice.expect(200).has(DECLINED).headers("Warning").len(), 1);
    });
}
