//! A controlling function's INVITE, delivered on demand.

use super::*;

#[test]
fn automatic_commencement_follows_6_3_2_2_5_2() {
    served_with("resource_list = true").run(|lab| {
        let [bob] = registered(lab, ["bob"]);
        let call = invitation(lab, "bob")
            .header("Answer-Mode: Auto")
            .header("Referred-By: <sip:z@x>")
            .send();
        let promise = call.expect(183);
        assert_eq!(promise.lacks("RSeq").lacks("m=audio").header("P-Answer-State"), "Unconfirmed");

        let bob = bob.invited();
        let invite = bob.first();
        assert_eq!((invite.uri(), invite.address("To")), ("sip:bob@127.0.0.1:5072", &*id("bob")));
        assert_eq!(
            (invite.address("P-Asserted-Identity"), invite.header("Answer-Mode")),
            (CF, "Auto")
        );
        assert_eq!(invite.address("Referred-By"), "sip:z@x");
        assert!(invite.part("resource-lists").contains("<entry uri=\"sip:bob@example.org\"/>"));
        assert!(invite.header("Contact").ends_with(&format!("@{SERVER};gr>;{TAGS};isfocus")));
        assert_eq!((invite.parts()[0].0, speech_port(&invite)), ("application/sdp", 28000));
        assert_eq!(invite.info("mcptt-calling-group-id"), Some(&*id("police")));

        bob.respond(180).send();
        call.expect(180);
        bob.respond(200).send();
        let ok = call.expect(200);
        assert_eq!((ok.header("P-Answer-State"), speech_port(&ok)), ("Confirmed", 29000));
        assert_eq!(ok.address("P-Asserted-Identity"), id("bob"));
        assert_eq!(
            lab.plane().get().bridges[0].peers.map(|peer| peer.unwrap().port()),
            [35072, 35090]
        );
        bob.hang_up();
        call.receives("BYE");
        expect_all_gone(lab);
    });
}

#[test]
fn after_a_reliable_183_the_200_waits_for_the_prack() {
    for (setup, header) in
        [(served_with("reliable_183 = true"), "Supported: 100rel"), (served(), "Require: 100rel")]
    {
        setup.run_lossless(|lab| {
            let [bob] = registered(lab, ["bob"]);
            partner(lab).handles_by_hand(&["PRACK"]);
            let call = invitation(lab, "bob").set_header(header).send();
            let promise = call.expect(183);
            bob.accepts().first().lacks("resource-lists");
            call.expect_no_answer_yet();
            call.request("PRACK")
                .header(&format!("RAck: {} 1 INVITE", promise.header("RSeq")))
                .gets(200);
            call.expect(200);
        });
    }
}

/// Whether the INVITE draws the unconfirmed 183.
#[track_caller]
fn is_promised(bob: &User, invite: Draft) -> bool {
    let call = invite.send();
    bob.invited()
        .respond(480)
        .header("Warning: 399 ue \"110 user declined the call invitation\"")
        .send();
    assert_eq!(call.expect(480).warning_codes(), [110]);
    call.user.take(|message| message.status() == Some(183)).is_some()
}

#[test]
fn the_answer_mode_is_automatic_unless_configured_published_or_asked_otherwise() {
    served().user("carol", "answer_mode = 'manual'").run(|lab| {
        let [bob, carol] = registered(lab, ["bob", "carol"]);
        assert!(is_promised(&bob, invitation(lab, "bob")));
        assert!(!is_promised(&bob, invitation(lab, "bob").header("Answer-Mode: Manual")));
        assert!(!is_promised(&carol, invitation(lab, "carol")));
        assert!(!is_promised(&carol, invitation(lab, "carol").header("Answer-Mode: Auto")));
        assert!(is_promised(&carol, invitation(lab, "carol").header("Priv-Answer-Mode: Auto")));
        settings(&bob, "manual").gets(200);
        settings(&carol, "auto-answer").set_header("Expires: 60").gets(200);
        assert!(!is_promised(&bob, invitation(lab, "bob")));
        assert!(is_promised(&carol, invitation(lab, "carol")));
        lab.wait(61.0);
        assert!(!is_promised(&carol, invitation(lab, "carol")));
    });
}

#[test]
fn an_invitation_is_refused_with_104_146_404_127_and_488() {
    served_with("require_authorisation = true").user("bob", "deny = ['receive-private-call']").run(
        |lab| {
            let [bob] = registered(lab, ["bob"]);
            let unfocused = invitation(lab, "bob").replace(";isfocus", "");
            expect_refusal(unfocused, 403, "104 isfocus not assigned");
            let unsettled = "146 T-PF unable to determine the service settings for the called user";
            expect_refusal(invitation(lab, "bob"), 480, unsettled);
            invitation(lab, "zoe").gets(404);
            settings(&bob, "automatic").gets(200);
            let private = private_invitation(lab, "bob");
            expect_refusal(private, 403, "127 user not authorised to be called in private call");
            invitation(lab, "bob").replace("AMR-WB/16000", "opus/48000").gets(488);
            register(&bob).header("Expires: 0").gets(200);
            lab.expect_nothing_left();
        },
    );
}

#[test]
fn our_own_caller_is_answered_on_the_promise_of_a_served_member() {
    served().buffering().run(|lab| {
        let [alice, bob] = registered(lab, ["alice", "bob"]);
        assert_eq!(via_pf(alice.call("fire")).gets(200).header("P-Answer-State"), "Unconfirmed");
        bob.accepts();
        assert_eq!(lab.plane().get().last_call().names(), ["alice", "bob"]);
    });
}

#[test]
fn an_identity_that_is_to_be_withheld_does_not_reach_the_client() {
    served().run(|lab| {
        let [alice, bob] = registered(lab, ["alice", "bob"]);
        private_invitation(lab, "bob").header("Privacy: id").send();
        assert_eq!(bob.invited().first().lacks("P-Asserted-Identity").header("Privacy"), "id");
        via_pf(alice.call("fire")).header("Privacy: id").send();
        let invite = bob.invited().first();
        assert!(
            invite
                .lacks("alice")
                .info("mcptt-calling-user-id")
                .unwrap()
                .ends_with("@anonymous.invalid")
        );
    });
}

#[test]
fn a_user_with_a_contact_needs_no_registration_and_the_latest_one_comes_first() {
    served().run(|lab| {
        let dave = lab.user("dave");
        assert!(is_promised(&dave, invitation(lab, "dave")));
        let second = lab.user_at("dave", "127.0.0.1:6074".parse().unwrap());
        register(&dave).gets(200);
        register(&second).gets(200);
        assert!(is_promised(&second, invitation(lab, "dave")));
    });
}

#[test]
fn with_latching_an_invited_client_gets_a_bridge_that_knows_its_address() {
    served().set("media", "latch = true").run(|lab| {
        let [alice, bob] = registered(lab, ["alice", "bob"]);
        via_pf(alice.call("fire")).send();
        assert_eq!(speech_port(&bob.accepts().first()), 28000);
        assert_eq!(lab.plane().get().last_call().participant("bob").speech.address.port(), 29000);
    });
}

#[test]
fn a_call_reaches_a_thousand_served_members_and_its_roster_the_caller() {
    let names: Vec<_> = (0..999).map(|number| format!("user{number}")).collect();
    let members: Vec<_> = names.iter().map(|name| id(name)).chain([id("alice")]).collect();
    let setup = Setup::fire(&format!("min_to_start = 999\nmembers = {members:?}"));
    let setup = names.iter().fold(setup, |setup, name| setup.user(name, "").serving(&[name]));
    setup.serving(&["alice"]).run_lossless(|lab| {
        let members: Vec<_> = names.iter().flat_map(|name| registered(lab, [name])).collect();
        let alice = via_pf(lab.user("alice").call("fire")).send();
        members.iter().for_each(|member| _ = member.accepts());
        let watch = alice.user.request("SUBSCRIBE").header("Event: conference");
        let roster = watch.to(&alice.established().target()).send().established();
        let mut listed = 0;
        while listed < 1000 {
            listed += roster.receives("NOTIFY").raw.matches("<user ").count();
        }
        assert_eq!(listed, 1000);
    });
}
