//! The controlling function of a temporary group, with a partner's non-controlling function.

use super::*;

const TALK: &str = "<mcptt-floor-request xmlns='urn:3gpp:ns:mcpttFloorRequest:1.0'>\
    <floor-type>general</floor-type><ssrc>77</ssrc><floor-priority>5</floor-priority>\
    <user-id>sip:pat@example.org</user-id><track-info><queueing-capability>1</queueing-capability>\
    <participant-type>first-responder</participant-type>\
    <floor-participant-reference>9</floor-participant-reference></track-info>\
    <floor-indicator>33792</floor-indicator></mcptt-floor-request>";

fn floor_request(link: &Dialog) -> Draft {
    let info = link.request("INFO").header("Info-Package: g.3gpp.mcptt-floor-request");
    info.info("mcptt-calling-group-id", id("police")).part(FLOOR_REQUEST, TALK)
}

fn member_list(link: &Dialog, names: &[&str]) -> Draft {
    let entries: String = names.iter().map(|name| format!("<entry uri='{}'/>", id(name))).collect();
    let list = format!(
        "<resource-lists xmlns='urn:ietf:params:xml:ns:resource-lists'><list>{entries}</list></resource-lists>"
    );
    (link.respond(403).header("Warning: 399 partner \"128 isfocus already assigned\""))
        .header("P-Refused-URI-List: <sip:police@example.org>;members=\"cid:list@partner\"")
        .part("application/resource-lists+xml", &list)
}

#[test]
fn the_invitation_of_a_non_controlling_function_is_as_10_1_1_4_1_2_has_it() {
    incident("").run(|lab| {
        let [alice, bob, police] = incident_call(lab);
        let invite = police.first();
        assert_eq!([invite.uri(), invite.address("P-Asserted-Identity")], [&id("partner"), PSI]);
        assert_eq!(invite.header("Recv-Info"), "g.3gpp.mcptt-floor-request");
        assert!(invite.header("Contact").ends_with(";isfocus"));
        let named = ["mcptt-request-uri", "mcptt-calling-user-id", "mcptt-calling-group-id"];
        assert_eq!(
            named.map(|it| invite.info(it).unwrap()),
            ["police", "alice", "incident"].map(id)
        );
        assert_eq!(bob.first().info("mcptt-calling-group-id"), Some(&*id("incident")));
        expect_call(lab, "incident", &["alice", "bob", "police"], false);
        assert!(lab.plane().get().last_call().participant("police").is_function);
        alice.hang_up();
        bob.hang_up();
        police.receives("BYE");
        lab.expect_nothing_left();
    });
}

#[test]
fn a_constituent_names_its_own_non_controlling_function() {
    let keys = "constituents = ['sip:fire@example.org', { id = 'sip:x@far', non_controlling = 'sip:ncf@127.0.0.1:5090' }]";
    Setup::pair().group("incident", keys).run_lossless(|lab| {
        let [.., link] = incident_call(lab);
        assert_eq!(link.first().uri(), "sip:ncf@127.0.0.1:5090");
    });
}

#[test]
fn a_silent_partner_holds_up_nobody_and_its_invitation_runs_out() {
    incident("").run(|lab| {
        let [bob, police] = [lab.user("bob"), partner(lab)];
        let alice = lab.user("alice").call("incident").send();
        let (start, _) = (lab.now(), bob.accepts());
        alice.expect(200).came_after(start, 0.0);
        police.invited().receives("CANCEL");
        expect_call(lab, "incident", &["alice", "bob"], false);
    });
}

#[test]
fn a_partner_that_says_148_is_left_out() {
    incident("").run(|lab| {
        let [bob, police] = [lab.user("bob"), partner(lab)];
        let alice = lab.user("alice").call("incident").send();
        police
            .invited()
            .respond(403)
            .header("Warning: 399 partner \"148 group is regrouped\"")
            .send();
        bob.accepts();
        assert_eq!(alice.expect(200).warning_codes(), [148]);
        expect_call(lab, "incident", &["alice", "bob"], false);
    });
}

#[test]
fn the_users_in_a_403_with_128_are_invited_once_and_within_the_cap() {
    incident("max_participants = 4").run(|lab| {
        let [bob, carol, dave, erin] = lab.users(["bob", "carol", "dave", "erin"]);
        let police = partner(lab);
        let alice = lab.user("alice").call("incident").send();
        let bob = bob.invited();
        member_list(&police.invited(), &["bob", "carol", "carol", "dave", "erin"]).send();
        let (carol, dave) = (carol.accepts(), dave.invited());
        assert_eq!(alice.expect(200).warning_codes(), [122]);
        lab.expect_no_request();
        dave.respond(486).send();
        let erin = erin.accepts();
        bob.respond(200).send();
        // They are members until the call ends, whatever happens to the group meanwhile.
        put_group(lab, "fire", &format!("members = {:?}", ["bob", "alice"].map(id))).unwrap();
        expect_call(lab, "incident", &["alice", "bob", "carol", "erin"], false);
        [&alice, &bob, &carol].into_iter().for_each(Dialog::hang_up);
        erin.receives("BYE");
        lab.expect_nothing_left();
    });
}

#[test]
fn a_list_without_the_warning_or_the_header_invites_nobody() {
    for lacking in ["Warning", "P-Refused-URI-List"] {
        incident("").run(|lab| {
            let ([bob, _], police) = (lab.users(["bob", "carol"]), partner(lab));
            let alice = lab.user("alice").call("incident").send();
            member_list(&police.invited(), &["carol"]).without(lacking).send();
            bob.invited().respond(486).send();
            alice.expect(480);
            lab.expect_nothing_left();
        });
    }
}

#[test]
fn after_floor_taken_the_info_reaches_floor_control_before_the_caller_does() {
    incident("").run_lossless(|lab| {
        let [bob, police] = [lab.user("bob"), partner(lab)];
        let alice = lab.user("alice").call("incident").send();
        let police = police.invited().respond(200).info("floor-state", "floor-taken").send();
        bob.accepts();
        alice.expect_no_answer_yet();
        floor_request(&police).gets(200);
        assert_eq!(lab.plane().get().last_call().inherited, [talk_of("pat")]);
        alice.expect(200).came_after(seconds(0.0), 0.0);
    });
}

#[test]
fn an_info_that_never_comes_delays_the_caller_by_one_second() {
    incident("").run_lossless(|lab| {
        let [bob, police] = [lab.user("bob"), partner(lab)];
        let alice = lab.user("alice").call("incident").send();
        police.invited().respond(200).info("floor-state", "floor-taken").send();
        bob.accepts();
        assert_eq!(alice.expect(200).at, seconds(1.0));
    });
}

#[test]
fn a_floor_request_that_is_malformed_or_not_a_partners_is_refused() {
    incident("").run(|lab| {
        let [alice, _, police] = incident_call(lab);
        expect_refusal(floor_request(&police).replace(">77<", ">-1<"), 400, "<ssrc> is no number");
        expect_refusal(
            floor_request(&police).replace("floor-participant-", "x"),
            400,
            "participant references",
        );
        expect_refusal(floor_request(&police).without("floor-request"), 400, "the INFO has none");
        expect_refusal(
            floor_request(&police).info("mcptt-calling-group-id", id("fire")),
            403,
            "whose session",
        );
        floor_request(&alice).gets(469);
        assert_eq!(lab.plane().get().last_call().inherited, []);
    });
}

#[test]
fn the_partners_users_are_in_our_roster_while_we_have_subscribers() {
    incident("").run(|lab| {
        let [alice, _, police] = incident_call(lab);
        lab.expect_no_request();
        let roster = watch(&alice.user, "incident");
        let theirs = is_watched(lab);
        assert_eq!(theirs.first().uri(), "sip:session@127.0.0.1:5090");
        assert_eq!(theirs.first().info("mcptt-request-uri"), Some(&*id("police")));
        tell_roster(&theirs, 1, &["pat", "quinn", "bob"]);
        expect_roster(&roster, &["alice", "bob", "pat", "quinn"]);
        tell_roster(&theirs, 2, &["pat"]);
        expect_roster(&roster, &["alice", "bob", "pat"]);

        let subscribe = police.user.about("incident", "SUBSCRIBE").header("Event: conference");
        let ours = subscribe.to(&police.target()).send().established();
        expect_roster(&ours, &["alice", "bob"]);

        roster.request("SUBSCRIBE").header("Event: conference").header("Expires: 0").gets(200);
        roster.receives("NOTIFY");
        is_unwatched(&theirs);
        expect_roster(&ours, &["alice", "bob"]);
    });
}

#[test]
fn a_partner_that_stops_answering_is_dropped_within_seconds_and_invited_again_when_someone_talks() {
    let fire = format!("members = [\"alice\", \"bob\"]\n{PARTNER}");
    Setup::fire(&fire).group("incident", &constituents(&["fire", "police"])).run_lossless(|lab| {
        let [.., police] = incident_call(lab);
        falls_silent(lab, &police);
        expect_call(lab, "incident", &["alice", "bob"], false);
        lab.wait(6.0);
        let talker = lab.plane().get().last_call().participant("alice").id;
        lab.plane().get().last_call().send(FloorEvent::Talker(Some(talker)));
        police.user.invited().respond(200).focused().send();
        expect_call(lab, "incident", &["alice", "bob", "police"], false);
    });
}

#[test]
fn a_constituents_own_invite_starts_the_call_and_is_answered_at_once() {
    incident("").run(|lab| {
        let [alice, bob] = lab.users(["alice", "bob"]);
        let stranger = function_invite(lab, "police", "incident")
            .set_header("P-Asserted-Identity: <sip:x@elsewhere>");
        expect_refusal(stranger, 403, "not the non-controlling function of sip:police");
        let police = function_invite(lab, "police", "incident").send();
        assert_eq!(police.expect(200).header("Recv-Info"), "g.3gpp.mcptt-floor-request");
        assert_eq!(alice.accepts().first().info("mcptt-calling-user-id"), Some(&*id("pat")));
        bob.accepts();
        expect_call(lab, "incident", &["alice", "bob", "police"], false);
    });
}

#[test]
fn a_constituent_that_is_added_or_taken_out_joins_or_leaves_the_running_call() {
    incident("").run(|lab| {
        let [.., police] = incident_call(lab);
        put_group(lab, "incident", &constituents(&["fire"])).unwrap();
        police.receives("BYE");
        put_group(lab, "incident", &constituents(&["fire", "police"])).unwrap();
        police.user.accepts();
        expect_call(lab, "incident", &["alice", "bob", "police"], false);
    });
}
