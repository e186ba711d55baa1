//! What goes from one side to the other once a call is under way.

use super::*;

#[test]
fn a_reinvite_and_its_answer_or_refusal_go_through_in_both_directions() {
    served().run(|lab| {
        let (alice, cf) = call_police(lab);
        cf.user.handles_by_hand(&["re-INVITE"]);
        let upgrade =
            || alice.reinvite().emergency(true).info("mcptt-calling-user-id", id("bob")).send();
        let (refused, passed_on) = (upgrade(), cf.receives("INVITE"));
        assert_eq!(passed_on.info("mcptt-calling-user-id"), Some(&*id("alice")));
        assert_eq!(
            (passed_on.header("Resource-Priority"), speech_port(&passed_on)),
            ("mcpttp.15", 29000)
        );
        cf.respond_to(&passed_on, 403).info("emergency-ind", false).send();
        assert_eq!(refused.expect(403).indicators(), [Some(false), None, None]);

        let (granted, passed_on) = (upgrade(), cf.receives("INVITE"));
        granted.expect_no_answer_yet();
        cf.respond_to(&passed_on, 200)
            .header("Warning: 399 cf \"149 SIP INFO request pending\"")
            .send();
        let ok = granted.expect(200);
        assert_eq!((ok.warning_codes(), speech_port(&ok)), (vec![149], 28000));

        let moved =
            cf.reinvite().info("emergency-ind", false).replace("m=audio 35090", "m=audio 36000");
        assert_eq!(speech_port(&moved.gets(200)), 29000);
        assert_eq!(alice.receives("INVITE").indicators(), [Some(false), None, None]);
        assert_eq!(lab.plane().get().bridges[0].peers[1].unwrap().port(), 36000);
    });
}

#[test]
fn update_info_and_bye_go_through() {
    served().run(|lab| {
        let alice = via_pf(lab.user("alice").call("police")).send();
        let cf = partner(lab).invited();
        focus_accepts(&cf).header("Allow: UPDATE").send();
        let alice = alice.established();
        alice.request("UPDATE").sdp("mc_queueing").replace("a=ptime:20", "a=sendonly").gets(200);
        cf.receives("UPDATE").has("a=sendonly");

        let package = "Info-Package: g.3gpp.mcptt-info";
        cf.request("INFO").header(package).info("alert-ind", false).gets(200);
        assert_eq!(alice.receives("INFO").has(package).indicators(), [None, Some(false), None]);
        alice.request("INFO").header(package).info("mcptt-calling-user-id", id("bob")).gets(200);
        cf.receives("INFO").lacks("bob");

        cf.request("BYE").header("Reason: SIP;text=\"hang time\"").gets(200);
        assert_eq!(alice.receives("BYE").header("Reason"), "SIP;text=\"hang time\"");
        expect_all_gone(lab);
    });
}

#[test]
fn a_cancel_goes_through_in_both_directions_and_a_crossing_200_gets_a_bye() {
    served().run(|lab| {
        let [alice] = registered(lab, ["alice"]);
        let call = via_pf(alice.call("police")).send();
        let cf = partner(lab).handles_by_hand(&["487"]).invited();
        call.cancel().gets(200);
        call.expect(487);
        cf.receives("CANCEL");
        focus_accepts(&cf).send();
        cf.receives("BYE");

        let call = invitation(lab, "alice").send();
        let invited = alice.invited();
        call.cancel().gets(200);
        call.expect(487);
        invited.receives("CANCEL");
        expect_all_gone(lab);
    });
}

#[test]
fn offers_that_cross_are_both_settled_in_the_end() {
    served().run_lossless(|lab| {
        let (alice, cf) = call_police(lab);
        let (ours, theirs) = (alice.reinvite().post(), cf.reinvite().post());
        theirs.expect(491);
        cf.receives("INVITE");
        ours.expect(200);
        cf.reinvite().gets(200);
        alice.receives("INVITE");
    });
}

#[test]
fn a_call_that_nobody_answers_or_cancels_is_given_up() {
    served().run(|lab| {
        let call = via_pf(lab.user("alice").call("police")).send();
        let cf = partner(lab).invited();
        call.expect(408).came_after(call.sent().at, 210.0);
        cf.receives("CANCEL");
        lab.expect_nothing_left();
    });
}

#[test]
fn each_side_is_refreshed_by_itself_and_only_a_new_address_goes_on() {
    served().run(|lab| {
        let alice = via_pf(lab.user("alice").chat("lobby")).without("Supported").send();
        let ok = alice.expect(200);
        assert_eq!(alice.receives("INVITE").came_after(ok.at, 900.0).part("sdp"), ok.part("sdp"));
        assert_eq!(alice.request("INVITE").gets(200).part("sdp"), ok.part("sdp"));
        alice.user.handles_by_hand(&["re-INVITE"]);
        let refresh = alice.receives("INVITE");
        alice.respond_to(&refresh, 200).replace("m=audio 35071", "m=audio 36000").send();
        assert_eq!(lab.plane().get().last_call().participant("alice").speech.address.port(), 36000);
        alice.hang_up();
    });
}

#[test]
fn the_correction_of_resource_priority_reaches_a_client_that_can_take_it() {
    served().run(|lab| {
        let [alice, bob] = lab.users(["alice", "bob"]);
        let urgent =
            |user: &User| via_pf(user.chat("lobby")).emergency(false).without("Resource-Priority");
        let call = urgent(&alice).send();
        call.expect(183).has("Require: 100rel").has("m=audio");
        assert_eq!(call.receives("UPDATE").header("Resource-Priority"), "mcpttp.15");
        call.expect(200).lacks("m=audio");

        urgent(&bob).set_header("Supported: timer").gets(200).has("m=audio");
        assert_eq!(lab.plane().get().last_call().names(), ["alice", "bob"]);
    });
}

#[test]
fn the_record_of_a_call_has_the_dialogs_of_its_clients() {
    served().set("http", "").run(|lab| {
        let [alice, bob] = registered(lab, ["alice", "bob"]);
        let alice = via_pf(alice.call("fire")).send();
        let bob = bob.accepts();
        let record = lab.network().router.journal().unwrap().live_calls().remove(0);
        let call_ids: Vec<_> = record.legs.iter().map(|(call_id, _)| call_id.to_string()).collect();
        assert_eq!(call_ids, [alice.call_id, bob.call_id]);
    });
}

fn subscribe(call: &Dialog) -> Draft {
    call.user.request("SUBSCRIBE").to(&call.target()).header("Event: conference").header(FOREVER)
}

#[test]
fn a_client_follows_the_roster_of_its_call_to_the_end() {
    served().run(|lab| {
        let [alice, bob] = lab.users(["alice", "bob"]);
        let chat = via_pf(alice.chat("lobby")).send().established();
        let roster = subscribe(&chat).send().established();
        let first = roster.receives("NOTIFY");
        first.has("<user entity=\"sip:alice@example.org\">").has("version=\"1\"").lacks("bob");
        assert_eq!(first.info("mcptt-calling-group-id"), Some(&*id("lobby")));
        let joined = via_pf(bob.chat("lobby")).send().established();
        roster.receives("NOTIFY").has("sip:bob@example.org").has("version=\"2\"");

        let fetch = subscribe(&joined).set_header("Expires: 0").send().established();
        fetch.receives("NOTIFY").has("terminated;reason=timeout").has("sip:alice@example.org");
        let stolen = subscribe(&joined).to(&chat.target());
        expect_refusal(stolen, 404, "137 the indicated group call does not exist");

        chat.hang_up();
        roster.receives("NOTIFY").has("terminated;reason=noresource");
        joined.receives("BYE");
        expect_refusal(subscribe(&chat), 404, "137 the indicated group call does not exist");
    });
}

#[test]
fn a_long_roster_of_a_partner_reaches_the_client_in_pieces_and_then_as_changes() {
    served().run_lossless(|lab| {
        let (alice, _) = call_police(lab);
        let roster = subscribe(&alice).send();
        let cf = Dialog::incoming(&partner(lab), partner(lab).receives("SUBSCRIBE"));
        assert_eq!((cf.first().uri(), cf.first().info("mcptt-calling-user-id")), (CF_SESSION, Some(&*id("alice"))));
        cf.respond(200).header(FOREVER).send();
        let notify = |version, state, users: String| {
            let document = format!(
                "<conference-info xmlns=\"urn:ietf:params:xml:ns:conference-info\" entity=\"sip:p@x\" \
                 state=\"{state}\" version=\"{version}\"><users state=\"{state}\">{users}</users></conference-info>"
            );
            let request = cf.request("NOTIFY").header("Event: conference").header("Subscription-State: active");
            request.part("application/conference-info+xml", &document).gets(200);
        };
        notify(1, "full", (0..600).map(|number| format!("<user entity=\"sip:{number}@x\"/>")).collect());
        roster.expect(200);
        let pieces = [roster.receives("NOTIFY"), roster.receives("NOTIFY")];
        assert_eq!(pieces.iter().map(|piece| piece.raw.matches("<user ").count()).sum::<usize>(), 600);
        pieces[1].has("state=\"partial\"");
        notify(2, "partial", "<user entity=\"sip:7@x\" state=\"deleted\"/>".to_owned());
        roster.receives("NOTIFY").has("<user entity=\"sip:7@x\" state=\"deleted\"/>").lacks("sip:8@x");

        roster.request("SUBSCRIBE").header("Event: conference").header("Expires: 0").gets(200);
        roster.receives("NOTIFY").has("terminated");
        let last = cf.receives("SUBSCRIBE");
        assert_eq!(last.header("Expires"), "0");
        cf.respond_to(&last, 200).send();
    });
}

#[test]
fn a_roster_that_the_partner_never_ends_is_given_up_with_the_session_identity() {
    served().run_lossless(|lab| {
        let (alice, far) = call_police(lab);
        let roster = subscribe(&alice).send();
        let cf = Dialog::incoming(&partner(lab), partner(lab).receives("SUBSCRIBE"));
        cf.respond(200).header(FOREVER).send();
        let notify = cf.request("NOTIFY").header("Event: conference");
        notify.header("Subscription-State: active").gets(200);
        roster.expect(200);
        roster.receives("NOTIFY");
        alice.hang_up();
        far.receives("BYE");

        lab.wait(3600.0);
        roster.receives("NOTIFY").has("terminated;reason=noresource");
        let last = cf.receives("SUBSCRIBE");
        assert_eq!(last.header("Expires"), "0");
        cf.respond_to(&last, 200).send();
        lab.expect_nothing_left();
    });
}
