//! A client's call: what is refused, and what the controlling function is sent.

use super::*;
use crate::server::sim::request::sdp;

fn without_amr_wb(invite: Draft) -> Draft {
    invite.replace("AMR-WB/16000", "opus/48000")
}

#[test]
fn a_group_call_between_served_users_goes_straight_to_our_own_media_plane() {
    served().run(|lab| {
        let [alice, bob] = registered(lab, ["alice", "bob"]);
        let alice = via_pf(alice.call("fire")).sdp("mc_implicit_request;mc_granted").send();
        let bob = bob.accepts();
        let ok = alice.expect(200);
        assert_eq!(ok.sdp("a=fmtp:MCPTT "), Some("mc_granted;mc_implicit_request"));
        assert_eq!(bob.first().address("P-Asserted-Identity"), PSI);
        assert_eq!(bob.first().info("mcptt-calling-user-id"), Some(&*id("alice")));
        for (name, port) in [("alice", 35071), ("bob", 35072)] {
            assert_eq!(lab.plane().get().last_call().participant(name).speech.address.port(), port);
        }
        assert!(lab.plane().get().bridges.is_empty());
        alice.hang_up();
        bob.receives("BYE");
        expect_all_gone(lab);
    });
}

#[test]
fn a_private_call_between_served_users_rings_and_is_answered() {
    served().run(|lab| {
        let [alice, bob] = registered(lab, ["alice", "bob"]);
        let alice = via_pf(alice.call_user("bob")).header("Answer-Mode: Manual").send();
        let bob = bob.invited();
        assert_eq!(bob.first().header("Answer-Mode"), "Manual");
        assert_eq!(bob.first().address("P-Asserted-Identity"), id("alice"));
        bob.respond(180).send();
        alice.expect(180);
        bob.respond(200).send();
        alice.expect(200);
        bob.hang_up();
        alice.receives("BYE");
        expect_all_gone(lab);
    });
}

#[test]
fn the_invite_to_the_controlling_function_has_what_6_3_2_1_3_lists() {
    served().run(|lab| {
        (via_pf(lab.user("alice").call("police"))
            .emergency(false)
            .sdp("mc_priority=5;mc_implicit_request"))
        .header("Answer-Mode: Auto")
        .header("Privacy: id")
        .info("mcptt-access-token", "secret")
        .info("mcptt-calling-user-id", id("bob"))
        .send();
        let invite = partner(lab).invited().first();
        assert_eq!((invite.uri(), invite.address("P-Asserted-Identity")), (CF, &*id("alice")));
        assert_eq!(invite.info("mcptt-calling-user-id"), Some(&*id("alice")));
        assert_eq!(invite.info("mcptt-request-uri"), Some(&*id("police")));
        assert_eq!(invite.indicators(), [Some(true), Some(false), None]);
        assert_eq!(
            (invite.header("Resource-Priority"), invite.header("Privacy")),
            ("mcpttp.15", "id")
        );
        assert_eq!(invite.header("P-Asserted-Service"), "urn:urn-7:3gpp-service.ims.icsi.mcptt");
        assert_eq!(invite.headers("Accept-Contact").len(), 2);
        assert!(
            invite.list("Supported").contains(&"timer") && invite.header("Contact").ends_with(TAGS)
        );
        assert_eq!(
            (speech_port(&invite), invite.sdp("m=application ")),
            (29000, Some("29002 udp MCPTT"))
        );
        assert_eq!(invite.sdp("a=fmtp:MCPTT "), Some("mc_priority=5;mc_implicit_request"));
        invite.lacks("Answer-Mode").lacks("secret").lacks("bob");
    });
}

#[test]
fn a_private_call_goes_to_the_configured_function_and_its_180_and_200_come_back() {
    served_with(&format!("controlling = '{CF}'")).run(|lab| {
        let alice = (via_pf(lab.user("alice").call_user("zoe"))
            .header("Answer-Mode: Manual;require"))
        .header("Resource-Priority: mcpttp.0")
        .send();
        let cf = partner(lab).invited();
        let invite = cf.first();
        assert_eq!((invite.uri(), invite.header("Answer-Mode")), (CF, "Manual;require"));
        assert_eq!(invite.header("Resource-Priority"), "mcpttp.0");
        invite
            .has("Content-Disposition: recipient-list")
            .has("<entry uri=\"sip:zoe@example.org\"/>");

        let warning = "Warning: 399 cf.example \"hello\"";
        cf.respond(180).header(&format!("P-Asserted-Identity: <{CF}>")).header(warning).send();
        focus_accepts(&cf).header(warning).header("P-Answer-State: Unconfirmed").send();
        let (ringing, ok) = (alice.expect(180), alice.expect(200));
        for response in [&ringing, &ok] {
            assert_eq!(
                (response.address("P-Asserted-Identity"), response.warnings()),
                (CF, vec!["hello"])
            );
            assert!(response.header("Contact").ends_with(&format!("@{SERVER};gr>;{TAGS};isfocus")));
        }
        assert_eq!((speech_port(&ok), ok.header("P-Answer-State")), (28000, "Unconfirmed"));
        assert_eq!(
            (ok.header("Session-Expires"), ok.header("Require")),
            ("1800;refresher=uac", "timer")
        );
        assert!(
            ["tdialog", "norefersub"].iter().all(|option| ok.list("Supported").contains(option))
        );
        lab.wait(1.0);
        let bridge = &lab.plane().get().bridges[0].peers.map(|peer| peer.unwrap().port());
        assert_eq!(*bridge, [35071, 35090]);
        assert!(!lab.plane().get().bridges[0].holds_floor_control);

        // The client never refreshes its session.
        alice.receives("BYE").came_after(ok.at, 1768.0);
        cf.receives("INVITE");
        cf.receives("BYE");
        lab.expect_nothing_left();
    });
}

#[test]
fn a_group_call_is_refused_with_109_108_488_142_and_100() {
    served().user("bob", "deny = ['prearranged-call', 'chat-call']").run(|lab| {
        let [alice, bob] = lab.users(["alice", "bob"]);
        let prearranged = without_amr_wb(via_pf(bob.call("police")));
        expect_refusal(prearranged, 403, "109 user not authorised to make prearranged group calls");
        expect_refusal(
            via_pf(bob.chat("lobby")),
            403,
            "108 user not authorised to make chat group calls",
        );
        without_amr_wb(via_pf(alice.call("unheard-of"))).gets(488);
        via_pf(alice.call("police")).without("sdp").gets(488);
        expect_refusal(
            via_pf(alice.call("unheard-of")),
            404,
            "142 unable to determine the controlling function",
        );
        let other = via_pf(alice.call("police")).info("session-type", "first-to-answer");
        expect_refusal(other, 403, "100 function not allowed due to an unsupported session type");
        lab.expect_nothing_left();
    });
}

#[test]
fn a_private_call_is_refused_with_145_107_125_126_144_488_and_143() {
    let setup =
        served_with(&format!("controlling = '{CF}'")).user("bob", "deny = ['private-call']");
    let alice = r#"callees = ["bob"]
        deny = ["automatic-commencement", "manual-commencement", "force-auto-answer"]"#;
    setup.user("alice", alice).run(|lab| {
        let [alice, bob] = lab.users(["alice", "bob"]);
        let call =
            |name| without_amr_wb(via_pf(alice.call_user(name))).header("Priv-Answer-Mode: Auto");
        for (invite, warning) in [
            (
                via_pf(bob.call_user("alice")).without("resource-lists"),
                "145 unable to determine called party",
            ),
            (via_pf(bob.call_user("alice")), "107 user not authorised to make private calls"),
            (
                call("carol").header("Answer-Mode: Auto"),
                "125 user not authorised to make private call with automatic commencement",
            ),
            (
                call("carol").header("Answer-Mode: Manual"),
                "126 user not authorised to make private call with manual commencement",
            ),
            (call("carol"), "144 user not authorised to call this particular user"),
            (
                call("bob").replace("opus/48000", "AMR-WB/16000"),
                "143 not authorised to force auto answer",
            ),
        ] {
            expect_refusal(invite, 403, warning);
        }
        call("bob").gets(488);
        lab.expect_nothing_left();
    });
}

#[test]
fn a_user_at_their_limit_gets_103_or_124_unless_it_is_an_emergency() {
    served_with("max_group_calls = 1\nmax_private_calls = 1").run(|lab| {
        let [alice, bob] = registered(lab, ["alice", "bob"]);
        let (group_call, cf) = call_police(lab);
        expect_refusal(
            via_pf(alice.chat("lobby")),
            486,
            "103 maximum simultaneous MCPTT group calls reached",
        );
        let private_call = via_pf(alice.call_user("bob")).send();
        let callee = bob.accepts();
        expect_refusal(
            via_pf(alice.call_user("bob")),
            486,
            "124 maximum number of private calls reached",
        );
        let urgent = via_pf(alice.call_user("bob")).emergency(false).send();
        bob.invited().respond(486).send();
        urgent.expect(486);

        group_call.hang_up();
        cf.receives("BYE");
        via_pf(alice.chat("lobby")).send().established().hang_up();
        private_call.established().hang_up();
        callee.receives("BYE");
    });
}

#[test]
fn without_resources_a_call_gets_500_or_by_its_resource_priority_503() {
    served().set("limits", "calls = 1").run(|lab| {
        let alice = lab.user("alice");
        lab.plane().get().capacity = Some(0);
        assert_eq!(via_pf(alice.call("police")).gets(500).header("Retry-After"), "5");
        lab.plane().get().capacity = None;
        call_police(lab);
        assert_eq!(via_pf(alice.call_user("bob")).gets(500).header("Retry-After"), "5");
        via_pf(alice.call_user("bob")).header("Resource-Priority: mcpttp.0").gets(503);
        via_pf(lab.user("bob").call("police")).emergency(false).send();
        partner(lab).invited();
    });
}

#[test]
fn a_refusal_comes_back_with_its_warning_and_its_indicators() {
    served().user("alice", "deny = ['emergency-call']").run(|lab| {
        let [alice, carol] = lab.users(["alice", "carol"]);
        expect_refusal(via_pf(carol.call("fire")), 403, "116 user is not part of the MCPTT group");
        let refusal = via_pf(alice.call("fire")).emergency(false).gets(403);
        assert_eq!(refusal.indicators(), [Some(false), Some(false), None]);

        let call = via_pf(alice.call("police")).send();
        partner(lab).invited().respond(503).header("Retry-After: 7").send();
        assert_eq!(call.expect(500).header("Retry-After"), "7");
        partner(lab).vanish();
        via_pf(alice.call("police")).gets(504);
        lab.expect_nothing_left();
    });
}

#[test]
fn a_302_is_followed_to_another_function_and_to_our_own_but_not_for_ever() {
    served().run(|lab| {
        let [alice, bob] = registered(lab, ["alice", "bob"]);
        let host = lab.user_at("host", "127.0.0.1:5091".parse().unwrap());
        let redirect = |from: &User, to: &str, group: &str| {
            let moved = from.invited().respond(302).header(&format!("Contact: <{to}>"));
            moved
                .info("mcptt-request-uri", id(group))
                .info("session-type", "prearranged")
                .send()
                .first()
        };
        let call = via_pf(alice.chat("police")).send();
        redirect(&partner(lab), "sip:host@127.0.0.1:5091", "incident");
        let second = redirect(&host, PSI, "fire");
        assert_eq!(second.info("mcptt-request-uri"), Some(&*id("incident")));
        assert_eq!(second.info("session-type"), Some("prearranged"));
        let bob = bob.accepts();
        assert!(speech_port(&call.expect(200)) < 28000, "no bridge is needed any more");
        call.hang_up();
        bob.receives("BYE");

        let call = via_pf(alice.call("police")).send();
        (0..4).for_each(|_| _ = redirect(&partner(lab), CF, "police"));
        call.expect(480);
        expect_all_gone(lab);
    });
}

#[test]
fn a_client_cannot_have_media_sent_to_the_servers_own_ports() {
    served().run(|lab| {
        let [alice, bob] = registered(lab, ["alice", "bob"]);
        let second_stream = sdp(alice.address, "") + "m=audio 20004 RTP/AVP 0\r\n";
        via_pf(alice.call("fire")).part("application/sdp", &second_stream).gets(488);
        let call = via_pf(alice.call("fire")).send();
        let invited = bob.invited();
        invited.respond(200).replace("m=audio 35072", "m=audio 20004").send();
        invited.receives("BYE");
        call.expect(488);
    });
}

#[test]
fn a_mapped_session_identity_lets_its_user_rejoin_and_nobody_else() {
    served().run(|lab| {
        let [alice, bob] = lab.users(["alice", "bob"]);
        let (first, cf) = call_police(lab);
        first.hang_up();
        cf.receives("BYE");
        let rejoin =
            |user: &User| via_pf(user.call("police")).without("mcptt-info").to(&first.target());
        expect_refusal(rejoin(&bob), 404, "137 the indicated group call does not exist");
        let again = rejoin(&alice).send();
        let cf = partner(lab).invited();
        assert_eq!(
            (cf.first().uri(), cf.first().info("mcptt-request-uri")),
            (CF_SESSION, Some(&*id("police")))
        );
        cf.respond(404).send();
        again.expect(404);
        lab.wait(3600.0);
        expect_refusal(rejoin(&alice), 404, "137 the indicated group call does not exist");
        lab.expect_nothing_left();
    });
}

#[test]
fn an_alert_reaches_the_other_members_and_its_receipt_the_sender() {
    served().run(|lab| {
        let [alice, bob] = registered(lab, ["alice", "bob"]);
        let location = "application/vnd.3gpp.mcptt-location-info+xml";
        let alert =
            |user: &User, group| via_pf(user.about(group, "MESSAGE")).info("alert-ind", true);
        alert(&alice, "fire").part(location, "<here/>").gets(200);
        let told = bob.receives("MESSAGE");
        assert_eq!(
            (told.info("mcptt-calling-user-id"), told.part("location")),
            (Some(&*id("alice")), "<here/>")
        );
        assert_eq!(told.address("P-Asserted-Identity"), PSI);
        assert_eq!(alice.receives("MESSAGE").info("alert-ind-rcvd"), Some("true"));
        expect_refusal(
            alert(&lab.user("carol"), "fire"),
            403,
            "116 user is not part of the MCPTT group",
        );
        expect_refusal(
            alert(&alice, "unheard-of"),
            404,
            "142 unable to determine the controlling function",
        );
    });
}

#[test]
fn a_regroup_request_needs_its_right_and_goes_on_with_its_body() {
    served_with(&format!("controlling = '{CF}'")).user("bob", "deny = ['regroup']").run(|lab| {
        let document = |action| {
            format!(
                "<mcpttregroup xmlns='urn:3gpp:ns:preconfiguredRegroup:1.0'><mcpttregroup-Params>\
                 <preconfig-group-id>sip:template@x</preconfig-group-id>\
                 <mcptt-regroup-uri>sip:incident@x</mcptt-regroup-uri>\
                 <groups-for-regroup><group>sip:police@x</group></groups-for-regroup>\
                 <regroup-action>{action}</regroup-action></mcpttregroup-Params></mcpttregroup>"
            )
        };
        let regroup = |name, action| {
            let message = via_pf(lab.user(name).about("incident", "MESSAGE"));
            message.part("application/vnd.3gpp.mcptt-regroup+xml", &document(action))
        };
        expect_refusal(
            regroup("bob", "create"),
            403,
            "160 user not authorised to request creation of a regroup",
        );
        expect_refusal(
            regroup("bob", "remove"),
            403,
            "161 user not authorised to request removal of a regroup",
        );
        let cf = partner(lab);
        regroup("alice", "create").gets(200);
        let message = cf.receives("MESSAGE");
        assert_eq!(message.part("regroup"), document("create"));
        assert_eq!(message.info("mcptt-calling-user-id"), Some(&*id("alice")));
        // It is not a body of our own making, so it is none for the schemas to judge.
        lab.network().sent.clear();
    });
}
