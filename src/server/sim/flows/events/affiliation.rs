//! Affiliation at the group's owner (TS 24.379 9.2.2.3, 10.1.1.4.4.3, 10.1.1.4.6; RFC 3903).

use super::*;

const PHONE: &str = "urn:uuid:00000000-0000-4000-8000-000000000001";
const RADIO: &str = "urn:uuid:00000000-0000-4000-8000-000000000002";

/// The clients that a NOTIFY lists. One without an ID is `any`.
fn clients_in(notify: &Text) -> Vec<String> {
    let elements = notify.part("pidf").split(":affiliation").skip(1);
    elements.map(|rest| between(rest, "client=\"", "\"").unwrap_or("any").to_owned()).collect()
}

/// Fetches the user's affiliation.
#[track_caller]
fn clients_of(fire: &Fire, name: &str) -> Vec<String> {
    let fetch = fire.subscribe_to_affiliation(name).set_header("Expires: 0").send().established();
    clients_in(fetch.receives("NOTIFY").has("Subscription-State: terminated"))
}

fn matching(request: Draft, ok: &Text) -> Draft {
    request.header(&format!("SIP-If-Match: {}", ok.header("SIP-ETag")))
}

fn bodiless(fire: &Fire, name: &str) -> Draft {
    fire.publish(name, &[]).without("pidf")
}

fn on_prearranged(keys: &str, flow: impl Fn(&Fire)) {
    on_kind(false, Setup::default(), keys, flow);
}

#[test]
fn a_publish_is_notified_in_pidf_with_its_p_id() {
    on_both_kinds(|fire| {
        let subscription = fire.subscribe_to_affiliation("dave").send();
        assert_eq!(subscription.expect(200).header("Expires"), "4294967295");
        subscription.receives("NOTIFY").lacks("<tuple");

        let publish = fire.publish("dave", &[PHONE, RADIO]);
        let ok = publish.replace("</tuple>", "</tuple><m:p-id>a&amp;b</m:p-id>").gets(200);
        assert_eq!(ok.header("Expires"), "4294967295");
        let notify = subscription.receives("NOTIFY");
        assert_eq!(notify.header("Event"), "presence");
        assert_eq!(notify.header("Content-Type"), "application/pidf+xml");
        notify.has(&format!("entity=\"{}\"", id("fire"))).has(":p-id>a&amp;b</");
        // The clock starts in January 2027, and 2^32 seconds are 136 years.
        notify.has(&format!("<tuple id=\"{}\">", id("dave"))).has("expires=\"2163-02-");
        assert_eq!(clients_in(&notify), [PHONE, RADIO]);

        fire.publish("bob", &[]).gets(200);
        fire.publish("dave", &[RADIO]).gets(200);
        assert_eq!(clients_in(subscription.receives("NOTIFY").lacks("p-id")), [RADIO]);
        resubscribe(&subscription, 0).gets(200);
        subscription.receives("NOTIFY").has("terminated");
        fire.publish("dave", &[]).gets(200);
    });
}

#[test]
fn an_entity_tag_refreshes_changes_and_removes_a_publication_and_is_good_once() {
    on_both_kinds(|fire| {
        let first = fire.publish("dave", &[PHONE]).gets(200);
        let second = matching(bodiless(fire, "dave").without("mcptt-info"), &first).gets(200);
        assert_ne!(second.header("SIP-ETag"), first.header("SIP-ETag"));
        matching(fire.publish("dave", &[RADIO]), &first).gets(412);
        assert_eq!(clients_of(fire, "dave"), [PHONE]);

        let third = matching(fire.publish("dave", &[RADIO]), &second).gets(200);
        assert_eq!(clients_of(fire, "dave"), [RADIO]);
        let last = matching(bodiless(fire, "dave"), &third).set_header("Expires: 0").gets(200);
        assert_eq!(last.header("Expires"), "0");
        assert!(clients_of(fire, "dave").is_empty());
        for stale in [third, last] {
            matching(bodiless(fire, "dave"), &stale).gets(412);
        }
    });
}

#[test]
fn an_entity_tag_is_good_only_alone_and_for_its_own_user_and_group() {
    on_both_kinds_with(Setup::default().group("police", r#"members = ["dave"]"#), "", |fire| {
        let ok = fire.publish("dave", &[PHONE]).gets(200);
        let removal = |name| matching(bodiless(fire, name), &ok).set_header("Expires: 0");
        removal("bob").gets(412);
        removal("dave").set_header("SIP-If-Match: unheard-of").gets(412);
        removal("dave").info("mcptt-request-uri", id("police")).gets(412);
        removal("dave").header("SIP-If-Match: another").gets(400);
        assert_eq!(clients_of(fire, "dave"), [PHONE]);
    });
}

#[test]
fn an_expiry_other_than_0_or_for_ever_gets_423() {
    on_both_kinds(|fire| {
        for request in [
            fire.publish("dave", &[PHONE]).set_header("Expires: 3600"),
            fire.publish("dave", &[PHONE]).without("Expires"),
            fire.subscribe_to_affiliation("dave").set_header("Expires: 4294967294"),
        ] {
            assert_eq!(request.gets(423).header("Min-Expires"), "4294967295");
        }
        fire.expect_nothing_left();
    });
}

#[test]
fn a_bad_publish_or_subscribe_is_refused_and_changes_nothing() {
    on_both_kinds(|fire| {
        let publish = || fire.publish("dave", &[PHONE]);
        let many: Vec<_> = (0..17).map(|number| format!("urn:client:{number}")).collect();
        for (request, status) in [
            (publish().set_header("Event: dialog"), 489),
            (publish().set_header("Event: conference"), 489),
            (publish().without("Event"), 489),
            (publish().info("mcptt-request-uri", id("nowhere")), 403),
            (fire.publish("erin", &[PHONE]), 403),
            (bodiless(fire, "dave"), 400),
            (publish().replace("</presence>", ""), 400),
            (publish().replace(" client=", " other="), 400),
            (bodiless(fire, "dave").without("mcptt-info").part("text/html", "<p/>"), 415),
            (fire.publish("dave", &many.iter().map(|id| &**id).collect::<Vec<_>>()), 413),
            (fire.subscribe_to_affiliation("erin"), 403),
            (fire.subscribe_to_affiliation("dave").info("mcptt-request-uri", id("nowhere")), 403),
            (fire.subscribe_to_affiliation("dave").set_header("Accept: text/plain"), 406),
        ] {
            let refusal = request.gets(status);
            assert_eq!(status == 489, refusal.list("Allow-Events").contains(&"presence"));
        }
        fire.expect_nothing_left();
    });
}

#[test]
fn a_pidf_about_another_group_or_user_gets_200_and_is_ignored() {
    on_both_kinds(|fire| {
        for (old, new) in
            [("entity=\"sip:fire", "entity=\"sip:x"), ("id=\"sip:dave", "id=\"sip:bob")]
        {
            fire.publish("dave", &[PHONE]).replace(old, new).gets(200);
        }
        fire.expect_nothing_left();
    });
}

#[test]
fn only_an_affiliated_client_may_call() {
    on_prearranged("", |fire| {
        let from = |client| fire.invite("dave").info("mcptt-client-id", client);
        assert_eq!(from(PHONE).gets(403).warning_codes(), [120]);
        fire.publish("dave", &[PHONE]).gets(200);
        assert_eq!(from(RADIO).gets(403).warning_codes(), [120]);
        fire.call_by(from(PHONE), ["dave", "alice"]);
    });
}

#[test]
fn a_member_affiliated_by_configuration_is_so_on_any_client_until_they_withdraw() {
    on_prearranged("", |fire| {
        assert_eq!(clients_of(fire, "carol"), ["any"]);
        bodiless(fire, "carol").set_header("Expires: 0").gets(200);
        assert_eq!(fire.invite("carol").gets(403).warning_codes(), [120]);

        fire.publish("alice", &[PHONE]).gets(200);
        fire.invite("alice").info("mcptt-client-id", RADIO).send();
        fire.user("bob").accepts();
    });
}

#[test]
fn an_implicit_affiliation_is_notified_and_outlasts_the_call() {
    on_both_kinds(|fire| {
        let subscription = fire.subscribe_to_affiliation("dave").send().established();
        subscription.receives("NOTIFY");
        let invite = fire.invite("dave").info("mcptt-client-id", PHONE);
        let invite = if fire.is_chat { invite } else { invite.imminent_peril() };
        let [dave, alice] = fire.call_by(invite, ["dave", "alice"]);
        assert_eq!(clients_in(&subscription.receives("NOTIFY")), [PHONE]);
        dave.hang_up();
        alice.receives("BYE");
        assert_eq!(clients_of(fire, "dave"), [PHONE]);
    });
}

#[test]
fn a_member_who_affiliates_is_invited_to_a_prearranged_call_but_not_to_a_chat() {
    on_both_kinds(|fire| {
        let [alice, _] = fire.call(["alice", "bob"]);
        fire.publish("dave", &[PHONE]).gets(200);
        if !fire.is_chat {
            let invite = fire.user("dave").accepts().first();
            assert_eq!(invite.address("Contact"), alice.target());
            assert_eq!(invite.info("mcptt-calling-user-id"), Some(&*id("alice")));
            assert_eq!(fire.names(), ["alice", "bob", "dave"]);
        }
    });
}

#[test]
fn each_newly_affiliated_client_is_invited_unless_its_user_is_in_the_call() {
    on_prearranged("", |fire| {
        fire.call(["alice", "bob"]);
        fire.publish("dave", &[PHONE]).gets(200);
        fire.user("dave").invited().respond(486).send();
        fire.publish("dave", &[PHONE]).gets(200);
        fire.expect_no_request();

        fire.publish("dave", &[PHONE, RADIO]).gets(200);
        fire.user("dave").accepts();
        fire.publish("dave", &[PHONE, RADIO, "urn:third"]).gets(200);
    });
}

#[test]
fn a_late_entrant_to_an_emergency_call_is_invited_with_its_priority() {
    on_prearranged("", |fire| {
        fire.raised_call([YES, NO, None]);
        fire.publish("dave", &[PHONE]).gets(200);
        let invite = fire.user("dave").accepts().first();
        assert_eq!(invite.has("Resource-Priority: mcpttp.15").indicators(), [YES, NO, None]);
    });
}

#[test]
fn a_late_entrant_waits_for_a_seat_for_as_long_as_they_are_affiliated() {
    for stays in [true, false] {
        on_prearranged("max_participants = 3", |fire| {
            let [.., carol] = fire.call(["alice", "bob", "carol"]);
            fire.publish("dave", &[PHONE]).gets(200);
            fire.publish("dave", if stays { &[PHONE] } else { &[] }).gets(200);
            fire.expect_no_request();
            carol.hang_up();
            stays.then(|| fire.user("dave").accepts());
        });
    }
}

#[test]
fn a_participant_who_deaffiliates_gets_bye_and_leaves_the_roster() {
    on_both_kinds(|fire| {
        let [.., carol] = fire.call(["alice", "bob", "carol"]);
        let mut alice = fire.watch("alice");
        fire.publish("carol", &[]).gets(200);
        carol.receives("BYE");
        alice.sees(&["alice", "bob"]);
        assert_eq!(fire.names(), ["alice", "bob"]);
    });
}

#[test]
fn only_the_deaffiliation_of_the_client_in_the_call_brings_bye() {
    on_both_kinds(|fire| {
        fire.publish("dave", &[PHONE, RADIO, "urn:third"]).gets(200);
        let invite = fire.invite("dave").info("mcptt-client-id", PHONE);
        let [dave, ..] = fire.call_by(invite, ["dave", "alice", "bob"]);
        fire.publish("dave", &[PHONE, RADIO]).gets(200);
        fire.expect_no_request();
        fire.publish("dave", &[RADIO]).gets(200);
        dave.receives("BYE");
    });
}

#[test]
fn deaffiliation_cancels_an_invitation_and_refuses_a_waiting_caller() {
    on_prearranged("", |fire| {
        let alice = fire.invite("alice").send();
        let [bob, carol] = fire.users(["bob", "carol"]).map(|user| user.invited());
        fire.publish("bob", &[]).gets(200);
        bob.receives("CANCEL");
        alice.expect_no_answer_yet();

        fire.publish("alice", &[]).gets(200);
        assert_eq!(alice.expect(403).warning_codes(), [120]);
        carol.receives("CANCEL");
    });
}

#[test]
fn a_call_ends_when_too_few_members_stay_affiliated() {
    on_both_kinds_with(Setup::default(), "min_affiliated = 3", |fire| {
        fire.publish("dave", &[PHONE]).gets(200);
        let call = fire.call(["alice", "bob"]);
        fire.publish("dave", &[]).gets(200);
        fire.expect_no_request();
        fire.publish("carol", &[]).gets(200);
        call.iter().for_each(|participant| drop(participant.receives("BYE")));
        if !fire.is_chat {
            assert_eq!(fire.invite("alice").gets(480).warning_codes(), [112]);
        }
    });
}

#[test]
fn a_publish_that_deaffiliates_nobody_ends_no_call() {
    on_kind(true, Setup::default(), "min_affiliated = 4", |fire| {
        fire.call(["alice", "bob"]);
        fire.publish("dave", &[]).gets(200);
        assert_eq!(fire.names(), ["alice", "bob"]);
    });
}

#[test]
fn a_server_that_stops_tells_subscribers_to_come_back() {
    on_both_kinds(|fire| {
        let subscription = fire.subscribe_to_affiliation("bob").send().established();
        subscription.receives("NOTIFY");
        fire.network().router.stop();
        subscription.receives("NOTIFY").has("terminated;reason=deactivated");
    });
}
