//! What the media plane is told and when, and the plane that only signals.

use std::time::Duration;

use super::*;

#[test]
fn ports_are_reserved_before_inviting_and_each_participant_is_added_as_they_come() {
    trio("min_to_start = 2").run(|lab| {
        let (alice, [bob, carol]) = ring(lab, ["bob", "carol"]);
        assert_eq!(lab.plane().get().reserved(), 3);
        assert!(in_call(lab).is_empty());

        bob.respond(200).send();
        assert_eq!(in_call(lab), ["bob"]);
        carol.respond(200).send();
        alice.expect(200);
        assert_eq!(in_call(lab), ["alice", "bob", "carol"]);

        carol.hang_up();
        assert_eq!(lab.plane().get().reserved(), 2);
        bob.hang_up();
        expect_end(lab, &[(&alice, "BYE")]);
    });
}

#[test]
fn the_plane_is_told_the_group_the_kind_and_the_hang_time() {
    for (keys, seconds) in
        [("", Some(30)), ("hang_time = 7", Some(7)), ("hang_time = \"infinite\"", None)]
    {
        trio(keys).run(|lab| {
            ring(lab, ["bob", "carol"]);
            let setup = lab.plane().get().last_call().setup.clone();
            assert_eq!((setup.group, setup.kind), (Some(id("fire")), CallKind::Prearranged));
            assert_eq!(setup.hang_time, seconds.map(Duration::from_secs));
            assert!(setup.has_floor_control);
        });
    }
}

#[test]
fn the_plane_is_told_each_participants_rights_and_negotiated_terms() {
    let members =
        r#"members = [{ id = "alice", priority = 9 }, { id = "bob", receive_only = true }]"#;
    Setup::fire(members).user("bob", "dispatcher = true").run(|lab| {
        bob_accepts(lab, lab.user("alice").call("fire").sdp("mc_priority=4;mc_implicit_request"));
        let [alice, bob] = ["alice", "bob"].map(|name| participant(lab, name));

        assert!(alice.is_initiator && !alice.is_receive_only && !alice.is_dispatcher);
        assert_eq!(
            (alice.speech.address.port(), alice.speech.formats[0].payload_type),
            (35071, 96)
        );
        let floor = alice.floor.unwrap();
        assert_eq!((floor.address.port(), floor.queueing), (45071, false));
        assert_eq!((alice.priority, floor.max_priority), (9, 4));
        assert!(!alice.floor_request.unwrap().takes_grant_in_answer);

        assert!(!bob.is_initiator && bob.is_receive_only && bob.is_dispatcher);
        assert!(bob.floor.unwrap().queueing && bob.floor_request.is_none());
    });
}

#[test]
fn a_re_invite_changes_the_participant_and_a_refused_one_does_not() {
    Setup::pair().run(|lab| {
        let (alice, _) = call_with(lab, ["bob"]);
        let moved = || alice.reinvite().replace("m=audio 35071", "m=audio 36000");
        moved().replace("AMR-WB/16000", "AMR/8000").gets(488);
        assert_eq!(participant(lab, "alice").speech.address.port(), 35071);

        moved()
            .replace("a=ptime:20", "a=sendonly")
            .gets(200)
            .has("a=recvonly")
            .has("m=audio 20004");
        let speech = participant(lab, "alice").speech;
        assert_eq!((speech.address.port(), speech.sends, speech.receives), (36000, true, false));
    });
}

#[test]
fn no_200_leaves_unless_the_plane_has_taken_the_participant() {
    trio("min_to_start = 0").run(|lab| {
        lab.plane().get().is_broken = true;
        lab.user("alice").call("fire").gets(500);
        assert!(lab.sent().iter().all(|message| message.status() != Some(200)));
    });
}

#[test]
fn without_ports_for_two_the_caller_gets_500_with_retry_after() {
    let abandoning = "on_required_timeout = \"abandon\"\nmembers = [\"alice\", { id = \"bob\", required = true }]";
    for setup in [Setup::pair(), Setup::fire(abandoning)] {
        setup.run(|lab| {
            let [alice, _] = lab.users(["alice", "bob"]);
            for capacity in [0, 1] {
                lab.plane().get().capacity = Some(capacity);
                for invite in [alice.call("fire"), alice.call_user("bob")] {
                    expect_warning(invite.gets(500).has("Retry-After: "), "no ports are left");
                }
            }
            lab.expect_nothing_left();
        });
    }
}

#[test]
fn when_ports_run_out_the_call_goes_on_with_those_who_have_some() {
    trio("").run(|lab| {
        let carol = lab.user("carol");
        lab.plane().get().capacity = Some(2);
        call_with(lab, ["bob"]);
        lab.expect_log(&["cannot invite", &id("carol"), "no ports are left"]);

        carol.call("fire").gets(500).has("Retry-After: ");
        assert_eq!(in_call(lab), ["alice", "bob"]);
    });
}

#[test]
fn the_signalling_only_plane_uses_the_configured_address_and_ports() {
    let setup = trio("").signalling_only();
    setup.set("media", "address = \"192.0.2.7\"\nports = \"4001-4010\"").run(|lab| {
        let (alice, [bob, carol]) = ring(lab, ["bob", "carol"]);
        bob.respond(200).send();
        for message in [alice.expect(200), bob.first(), carol.first()] {
            let [speech, floor] = ["m=audio ", "m=application "].map(|stream| {
                message.sdp(stream).unwrap().split(' ').next().unwrap().parse::<u16>().unwrap()
            });
            assert_eq!(message.sdp("c="), Some("IN IP4 192.0.2.7"));
            assert!([speech, speech + 1, floor].iter().all(|port| (4001..=4010).contains(port)));
            assert!(speech % 2 == 0 && floor > speech + 1);
        }
    });
}

#[test]
fn the_signalling_only_plane_grants_the_floor_does_not_buffer_and_has_no_default_hang_time() {
    Setup::pair().signalling_only().run(|lab| {
        let invite = lab.user("alice").call("fire").sdp("mc_granted;mc_implicit_request");
        let (alice, [bob]) = ring_with(invite, lab.users(["bob"]));
        promise(&bob).send();
        alice.expect_no_answer_yet();

        bob.respond(200).send();
        alice.expect(200).has("c=IN IP4 127.0.0.1").has("mc_granted").has("m=audio 20000");
        lab.wait(600.0);
    });
}

#[test]
fn on_the_signalling_only_plane_a_hang_time_that_is_set_runs_from_the_callers_200() {
    trio(r#"hang_time = "10s""#).signalling_only().run(|lab| {
        let (alice, [bob, carol]) = ring(lab, ["bob", "carol"]);
        lab.wait(15.0);
        bob.respond(200).send();
        let ok = alice.expect(200);
        alice.receives("BYE").came_after(ok.at, 10.0).has("T4");
        expect_end(lab, &[(&bob, "BYE"), (&carol, "CANCEL")]);
    });
}
