//! A group of ours in a partner's temporary group (TS 24.379 10.1.1.5).

use super::*;

#[test]
fn a_partners_invite_has_the_members_invited_and_is_answered_when_one_accepts() {
    for psi in [NCF, "sip:ncf@127.0.0.1:5060", PSI] {
        pair_and_partner().run(|lab| {
            let [alice, bob] = lab.users(["alice", "bob"]);
            let joint = function_invite(lab, "joint", "fire").to(psi).send();
            let (alice, bob) = (alice.invited(), bob.invited());
            assert_eq!(alice.first().info("mcptt-calling-user-id"), Some(&*id("pat")));
            joint.expect_no_answer_yet();
            alice.respond(200).send();
            let ok = joint.expect(200);
            assert_eq!(
                (ok.address("P-Asserted-Identity"), ok.info("floor-state")),
                (NCF, Some("floor-idle"))
            );
            assert_eq!(ok.parts()[0].0, "application/sdp");
            bob.respond(486).send();
            expect_call(lab, "fire", &["alice", "joint"], true);
            alice.hang_up();
            joint.receives("BYE");
            lab.expect_nothing_left();
        });
    }
}

#[test]
fn a_partner_is_refused_when_no_member_accepts() {
    pair_and_partner().run(|lab| {
        let members = lab.users(["alice", "bob"]);
        let joint = function_invite(lab, "joint", "fire").send();
        members.iter().for_each(|user| drop(user.invited().respond(486).send()));
        joint.expect(486);
        lab.expect_nothing_left();
    });
}

#[test]
fn an_unknown_partner_and_a_faulty_invite_are_refused() {
    pair_and_partner().group("off", "disabled = true").run(|lab| {
        let invite = || function_invite(lab, "joint", "fire");
        let stranger = invite().set_header("P-Asserted-Identity: <sip:x@elsewhere>");
        expect_refusal(stranger, 403, "no [[partner]]").lacks("alice");
        invite().replace("AMR-WB", "EVS").gets(488);
        expect_refusal(invite().without("Accept-Contact"), 403, "Accept-Contact");
        expect_refusal(function_invite(lab, "joint", "off"), 403, "115 ");
        expect_refusal(function_invite(lab, "joint", "nothing"), 404, "113 ");
        lab.expect_nothing_left();
    });
}

#[test]
fn a_partner_that_invites_directly_gets_403_with_128_and_the_affiliated_members() {
    let members = r#"members = ["alice", "bob", { id = "carol", affiliated = false }]"#;
    Setup::fire(&format!("{members}\n{PARTNER}\ninvites_directly = true")).run(|lab| {
        let refusal = expect_refusal(
            function_invite(lab, "joint", "fire"),
            403,
            "128 isfocus already assigned",
        );
        let part = refusal.address("Content-ID");
        assert_eq!(
            refusal.header("P-Refused-URI-List"),
            format!("<{}>;members=\"cid:{part}\"", id("fire"))
        );
        assert_eq!(refusal.header("Content-Type"), "application/resource-lists+xml");
        refusal.has("<entry uri=\"sip:alice@").has("<entry uri=\"sip:bob@").lacks("carol");
        lab.expect_nothing_left();
    });
}

#[test]
fn a_running_call_is_merged_with_its_legs_and_its_talker() {
    pair_and_partner().run(|lab| {
        call_with(lab, ["bob"]);
        lab.plane().get().calls[0].talk = Some(talk_of("bob"));
        let joint = function_invite(lab, "joint", "fire").send();
        assert_eq!(joint.expect(200).info("floor-state"), Some("floor-taken"));
        let info = joint.receives("INFO");
        assert_eq!(info.header("Info-Package"), "g.3gpp.mcptt-floor-request");
        assert_eq!(info.info("mcptt-calling-group-id"), Some(&*id("fire")));
        for element in [
            "<ssrc>77<",
            "<floor-priority>5<",
            "<user-id>sip:bob@",
            "reference>9<",
            "indicator>33792<",
        ] {
            assert!(info.part(FLOOR_REQUEST).contains(element), "{info}");
        }
        expect_call(lab, "fire", &["alice", "bob", "joint"], true);
        expect_refusal(function_invite(lab, "other", "fire"), 403, "148 ");
    });
}

#[test]
fn a_bye_splits_the_call_and_the_subscribers_hear_that_the_outsiders_left() {
    pair_and_partner().run(|lab| {
        let [alice, _, joint] = merged_call(lab);
        let (roster, theirs) = (watch(&alice.user, "fire"), is_watched(lab));
        assert_eq!(theirs.first().address("P-Asserted-Identity"), NCF);
        tell_roster(&theirs, 1, &["pat", "alice", "bob"]);
        expect_roster(&roster, &["alice", "bob", "pat"]);
        joint.hang_up();
        expect_roster(&roster, &["alice", "bob"]);
        is_unwatched(&theirs);
        expect_call(lab, "fire", &["alice", "bob"], false);
    });
}

#[test]
fn a_member_who_is_left_alone_by_the_split_gets_bye() {
    pair_and_partner().run(|lab| {
        let [alice, bob, joint] = merged_call(lab);
        alice.hang_up();
        expect_call(lab, "fire", &["bob", "joint"], true);
        joint.hang_up();
        bob.receives("BYE");
        lab.expect_nothing_left();
    });
}

#[test]
fn a_controller_that_has_restarted_replaces_its_old_session() {
    pair_and_partner().run(|lab| {
        let [.., old] = merged_call(lab);
        function_invite(lab, "joint", "fire").gets(200);
        old.receives("BYE");
        expect_call(lab, "fire", &["alice", "bob", "joint"], true);
    });
}

#[test]
fn a_controller_that_answers_no_probe_or_no_floor_request_is_split_off() {
    Setup::fire(&format!("members = [\"alice\", \"bob\"]\n{PARTNER}")).run_lossless(|lab| {
        let [.., joint] = merged_call(lab);
        falls_silent(lab, &joint);
        expect_call(lab, "fire", &["alice", "bob"], false);

        let joint = function_invite(lab, "joint", "fire").send().established();
        lab.plane().get().last_call().send(FloorEvent::ControllerSilent);
        joint.receives("BYE");
        expect_call(lab, "fire", &["alice", "bob"], false);
    });
}

#[test]
fn a_chat_group_is_merged_at_once_and_its_members_come_and_go() {
    with_partner("kind = 'chat'\nmembers = [\"alice\", \"bob\"]").run(|lab| {
        let joint = function_invite(lab, "joint", "fire").send().established();
        lab.user("alice").chat("fire").send().established().hang_up();
        let bob = lab.user("bob").chat("fire").send().established();
        expect_call(lab, "fire", &["bob", "joint"], true);
        joint.hang_up();
        bob.receives("BYE");
        lab.expect_nothing_left();
    });
}

#[test]
fn without_media_a_merged_call_leaves_the_hang_time_to_the_controller() {
    with_partner("hang_time = '30s'\nmembers = [\"alice\", \"bob\"]")
        .signalling_only()
        .run_lossless(|lab| {
            let [alice, bob, joint] = merged_call(lab);
            lab.wait(100.0);
            joint.hang_up();
            alice.receives("BYE").came_after(seconds(100.0), 30.0);
            bob.receives("BYE");
        });
}
