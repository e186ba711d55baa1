//! The roster, affiliation and registration.

use super::*;

fn roster(version: u32, state: &str, users: &str) -> Parts {
    let xml = format!(
        "<conference-info xmlns=\"urn:ietf:params:xml:ns:conference-info\" entity=\"{FIRE}\" state=\"{state}\" \
         version=\"{version}\"><users state=\"{state}\">{users}</users></conference-info>"
    );
    vec![("application/conference-info+xml".to_owned(), xml)]
}

fn user(id: &str, status: &str) -> String {
    format!(
        "<user entity=\"{id}\"><endpoint entity=\"{id}\"><status>{status}</status></endpoint></user>"
    )
}

const CONFERENCE: [&str; 2] = ["Event: conference", "Subscription-State: active;expires=3600"];

fn following() -> (Bench, Text) {
    let mut bench = Bench::in_call(dial(CallKind::Prearranged));
    bench.act(Act::FollowRoster);
    let subscribe = bench.grant("SUBSCRIBE", &["Expires: 3600"]);
    bench.ask(
        "NOTIFY",
        &CONFERENCE,
        roster(1, "full", &(user(BOB, "connected") + &user(ALICE, "connected"))),
    );
    (bench, subscribe)
}

#[test]
fn the_roster_is_subscribed_to_at_the_session_identity_and_built_from_its_changes() {
    let (mut bench, subscribe) = following();
    assert_eq!((subscribe.uri(), subscribe.header("Event")), (SESSION, "conference"));
    assert_eq!(
        (subscribe.header("Expires"), subscribe.info("mcptt-request-uri")),
        ("4294967295", Some(FIRE))
    );
    assert!(subscribe.list("Accept").contains(&"application/conference-info+xml"));
    assert_eq!(bench.was_told(&["roster"]).users.unwrap(), [ALICE, BOB]);
    bench.ask("NOTIFY", &CONFERENCE, roster(2, "partial", &user(BOB, "disconnected")));
    assert_eq!(bench.was_told(&["roster"]).users.unwrap(), [ALICE]);
}

#[test]
fn a_missing_document_makes_for_a_new_subscription() {
    let (mut bench, first) = following();
    bench.ask("NOTIFY", &CONFERENCE, roster(3, "partial", &user(BOB, "disconnected")));
    let [new, old] = [(); 2].map(|()| bench.request("SUBSCRIBE"));
    assert_ne!(new.header("Call-ID"), first.header("Call-ID"));
    assert_eq!([old.header("Call-ID"), old.header("Expires")], [first.header("Call-ID"), "0"]);
}

#[test]
fn a_subscription_is_refreshed_halfway_and_ended_with_the_call() {
    let (mut bench, first) = following();
    bench.wait(900.0);
    bench.grant("INVITE", &[]);
    bench.wait(899.0);
    assert!(!bench.has_sent("SUBSCRIBE"));
    bench.wait(1.0);
    assert_eq!(
        bench.grant("SUBSCRIBE", &["Expires: 3600"]).header("Call-ID"),
        first.header("Call-ID")
    );
    bench.grant("INVITE", &[]);

    bench.act(Act::HangUp);
    bench.grant("BYE", &[]);
    assert_eq!(bench.grant("SUBSCRIBE", &["Expires: 0"]).header("Expires"), "0");
    let last = ["Event: conference", "Subscription-State: terminated;reason=timeout"];
    assert_eq!(bench.ask("NOTIFY", &last, Parts::new()).status(), Some(200));
    assert!(bench.client(|client, _| client.agent.is_idle()));
    assert_eq!(bench.ask("NOTIFY", &last, Parts::new()).status(), Some(481));
}

#[test]
fn a_notify_may_overtake_the_200_and_a_refusal_is_told() {
    let mut bench = Bench::in_call(dial(CallKind::Prearranged));
    bench.act(Act::FollowRoster);
    bench.refuse("SUBSCRIBE", 403, "");
    bench.was_told(&["refused", "request=roster", "status=403"]);

    bench.act(Act::FollowRoster);
    let subscribe = bench.request("SUBSCRIBE");
    let to = format!("{};tag=server", subscribe.header("To"));
    bench.dialog =
        [subscribe.header("Call-ID").to_owned(), to, subscribe.header("From").to_owned()];
    assert_eq!(
        bench.ask("NOTIFY", &CONFERENCE, roster(1, "full", &user(BOB, "connected"))).status(),
        Some(200)
    );
    bench.respond(&subscribe, 200, &["Expires: 3600"], Parts::new());
    bench.wait(100.0);
    assert_eq!(bench.ask("NOTIFY", &CONFERENCE, roster(2, "full", "")).status(), Some(200));
}

#[test]
fn a_participating_function_affiliates_with_the_groups_owner() {
    let mut bench = Bench::new();
    bench.command(Command::Affiliate(fire(), true));
    let publish = bench.grant("PUBLISH", &[]);
    assert_eq!([publish.header("Event"), publish.header("Expires")], ["presence", "4294967295"]);
    assert_eq!(
        [publish.info("mcptt-request-uri"), publish.info("mcptt-calling-user-id")],
        [Some(FIRE), Some(ALICE)]
    );
    publish
        .has(&format!("entity=\"{FIRE}\""))
        .has(&format!("<tuple id=\"{ALICE}\">"))
        .has("affiliation client=\"urn:uuid:1\"");
    bench.command(Command::Affiliate(fire(), false));
    bench.grant("PUBLISH", &[]).has("\r\nExpires: 0\r\n");
    assert_eq!(
        bench.events(),
        [format!("affiliated group={FIRE}"), format!("deaffiliated group={FIRE}")]
    );
}

#[test]
fn a_client_publishes_all_its_groups_and_learns_the_outcome_by_notify() {
    const NORTH: &str = "sip:north@example.org";
    let mut bench = Bench::plain();
    let notify = |bench: &mut Bench, p_id: u32, groups: &[(&str, &str)]| {
        let listed = groups.iter().map(|(group, status)| {
            format!("<m:affiliation group=\"{group}\" status=\"{status}\"/>")
        });
        let xml = format!(
            "<presence xmlns=\"urn:ietf:params:xml:ns:pidf\" xmlns:m=\"urn:3gpp:ns:mcpttPresInfo:1.0\" entity=\"{ALICE}\">\
             <tuple id=\"urn:uuid:1\"><status>{}</status></tuple><m:p-id>{p_id}</m:p-id></presence>",
            listed.collect::<String>()
        );
        bench.ask(
            "NOTIFY",
            &["Event: presence", "Subscription-State: active"],
            vec![("application/pidf+xml".to_owned(), xml)],
        );
        bench.events()
    };
    bench.command(Command::Affiliate(fire(), true));
    assert_eq!(bench.grant("SUBSCRIBE", &[]).info("mcptt-request-uri"), Some(ALICE));
    assert!(!bench.has_sent("PUBLISH"));
    assert_eq!(
        notify(&mut bench, 0, &[(NORTH, "affiliated")]),
        [format!("affiliated group={NORTH}")]
    );
    let publish = bench.grant("PUBLISH", &[]);
    publish.has(&format!("entity=\"{ALICE}\"")).has("<tuple id=\"urn:uuid:1\">").has(NORTH);
    assert_eq!(notify(&mut bench, 0, &[]), [format!("deaffiliated group={NORTH}")]);
    assert!(notify(&mut bench, 1, &[(FIRE, "affiliating")]).is_empty());
    assert_eq!(
        notify(&mut bench, 1, &[(FIRE, "affiliated")]),
        [format!("affiliated group={FIRE}")]
    );

    bench.command(Command::Affiliate(GroupId(id(NORTH)), true));
    bench
        .grant("PUBLISH", &[])
        .has(&format!("group=\"{FIRE}\""))
        .has(&format!("group=\"{NORTH}\""));
    assert_eq!(
        notify(&mut bench, 2, &[(FIRE, "affiliated")]),
        [format!("refused group={NORTH} request=affiliate")]
    );

    bench.command(Command::Affiliate(fire(), false));
    bench.grant("PUBLISH", &[]).has("\r\nExpires: 0\r\n").lacks("group=");
    assert_eq!(notify(&mut bench, 3, &[]), [format!("deaffiliated group={FIRE}")]);
}

const CHALLENGE: &str = "WWW-Authenticate: Digest realm=\"example.org\", nonce=\"abc\"";

#[test]
fn a_registration_answers_its_challenge_publishes_the_settings_and_is_refreshed() {
    let mut bench = Bench::with(|profile| {
        (profile.is_own_participating, profile.access_token) = (false, Some("a<b".to_owned()));
    });
    bench.command(Command::Register);
    let first = bench.request("REGISTER");
    assert_eq!([first.uri(), first.address("To")], ["sip:example.org", ALICE]);
    assert_eq!(
        [first.info("mcptt-access-token"), first.info("mcptt-client-id")],
        [Some("a&lt;b"), Some("urn:uuid:1")]
    );
    bench.respond(&first, 401, &[CHALLENGE], Parts::new());
    let second = bench.grant(
        "REGISTER",
        &["Contact: <sip:other@127.0.0.1>;expires=9, <sip:alice@127.0.0.1:5071>;expires=600"],
    );
    assert_eq!((second.header("Call-ID"), second.cseq()), (first.header("Call-ID"), 2));
    // Worked out with md5sum, by RFC 2617 3.2.2.1.
    second.has("response=\"3061fe6e1da6caf0930fd7c4cd69e6c7\"");

    let publish = bench.grant("PUBLISH", &[]);
    publish
        .has("\r\nEvent: poc-settings\r\n")
        .has("<answer-mode>automatic</answer-mode>")
        .has("mcptt-access-token");
    assert_eq!(bench.events(), ["registered"]);
    bench.wait(299.0);
    assert!(!bench.has_sent("REGISTER"));
    bench.wait(1.0);
    let third = bench.grant("REGISTER", &[]);
    assert_eq!((third.header("Call-ID"), third.cseq()), (first.header("Call-ID"), 3));
    bench.client(Client::stop);
    bench.grant("REGISTER", &[]).has("\r\nExpires: 0\r\n");
    assert!(!bench.has_sent("PUBLISH"));
}

#[test]
fn a_wrong_password_is_tried_once_and_a_stale_nonce_twice() {
    let mut bench = Bench::plain();
    bench.command(Command::Call(dial(CallKind::Chat)));
    for challenge in
        [CHALLENGE, &format!("{CHALLENGE}, stale=true, qop=\"auth\", algorithm=SHA-256"), CHALLENGE]
    {
        let invite = bench.request("INVITE");
        assert_eq!(
            invite.raw.contains("algorithm=SHA-256, qop=auth, nc=00000001, cnonce="),
            invite.cseq() == 3
        );
        bench.respond(&invite, 401, &[challenge], Parts::new());
    }
    assert!(!bench.has_sent("INVITE"));
    bench.was_told(&["failed", "status=401"]);
}

/// A timer that outlived its subscription would be due for ever, and nothing else would get done.
#[test]
fn a_refresh_that_is_granted_after_the_last_notify_leaves_no_timer() {
    let (mut bench, _) = following();
    bench.wait(900.0);
    bench.grant("INVITE", &[]);
    bench.wait(900.0);
    bench.grant("INVITE", &[]);
    let refresh = bench.request("SUBSCRIBE");
    let last = ["Event: conference", "Subscription-State: terminated;reason=noresource"];
    assert_eq!(bench.ask("NOTIFY", &last, Parts::new()).status(), Some(200));
    bench.respond(&refresh, 200, &["Expires: 3600"], Parts::new());
    bench.act(Act::HangUp);
    bench.grant("BYE", &[]);
    assert_eq!(bench.client(|client, _| client.poll_timeout()), None);
}
