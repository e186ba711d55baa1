//! A client's affiliations, and what each group's owner hears of them.

use super::*;

pub fn publish(user: &User, client: &str, groups: &[&str]) -> Draft {
    let groups: String =
        groups.iter().map(|name| format!("<m:affiliation group=\"{}\"/>", id(name))).collect();
    let pidf = format!(
        "<presence xmlns=\"urn:ietf:params:xml:ns:pidf\" xmlns:m=\"urn:3gpp:ns:mcpttPresInfo:1.0\" \
         entity=\"{}\"><tuple id=\"{client}\"><status>{groups}</status></tuple><m:p-id>p7</m:p-id></presence>",
        user.id()
    );
    about_oneself(user, "PUBLISH").part("application/pidf+xml", &pidf)
}

pub fn about_oneself(user: &User, method: &str) -> Draft {
    via_pf(user.about(&user.name, method)).header("Event: presence").header(FOREVER)
}

#[track_caller]
pub fn watch(user: &User) -> Dialog {
    about_oneself(user, "SUBSCRIBE").send().established()
}

/// Each `group status` in the latest NOTIFY.
#[track_caller]
pub fn latest(watcher: &Dialog) -> Vec<String> {
    let mut notify = watcher.receives("NOTIFY");
    let is_later = |message: &Text| {
        message.is_request("NOTIFY") && message.header("Call-ID") == watcher.call_id
    };
    while let Some(later) = watcher.user.take(is_later) {
        notify = later;
    }
    let entries = notify.body().split("affiliation group=\"sip:").skip(1);
    let words = entries.map(|entry| entry.split(['@', '"']).collect::<Vec<_>>());
    words.map(|words| format!("{} {}", words[0], words[3])).collect()
}

/// The clients that our own controlling function has in `lobby`.
pub fn at_owner(lab: &Lab) -> Vec<String> {
    use crate::directory::facts::Fact;
    use crate::mcptt::identity::{GroupId, Identity};
    let lobby = GroupId(Identity::parse(&id("lobby")).unwrap());
    let facts = lab.network().command(|router, _| router.group_state(&lobby)).unwrap().facts;
    let clients = facts.into_iter().filter_map(|fact| match fact {
        Fact::Affiliation(_, fact) => Some(fact?.clients),
        _ => None,
    });
    clients.flatten().collect()
}

#[test]
fn each_client_affiliates_and_deaffiliates_at_our_own_controlling_function() {
    served().run(|lab| {
        let alice = lab.user("alice");
        let watcher = watch(&alice);
        assert_eq!(latest(&watcher), [""; 0]);
        let ok = publish(&alice, "urn:1", &["lobby", "unheard-of"]).gets(200);
        assert_eq!(ok.header("Expires"), "4294967295");
        watcher
            .receives("NOTIFY")
            .has("status=\"affiliating\"")
            .has("p-id>p7<")
            .has("<tuple id=\"urn:1\">");
        assert_eq!(latest(&watcher), ["lobby affiliated"]);
        publish(&alice, "urn:2", &["lobby"]).gets(200);
        assert_eq!(latest(&watcher), ["lobby affiliated"; 2]);
        assert_eq!(at_owner(lab), ["urn:1", "urn:2"]);

        publish(&alice, "urn:2", &[]).gets(200);
        watcher.receives("NOTIFY").has("status=\"deaffiliating\"");
        assert_eq!((latest(&watcher).len(), at_owner(lab)), (1, vec!["urn:1".to_owned()]));
        let remove = || about_oneself(&alice, "PUBLISH").set_header("Expires: 0");
        remove().header("SIP-If-Match: 1").gets(412);
        remove().header(&format!("SIP-If-Match: {}", ok.header("SIP-ETag"))).gets(200);
        assert_eq!((latest(&watcher).len(), at_owner(lab).len()), (0, 0));
    });
}

#[test]
fn a_partner_is_told_of_an_affiliation_and_its_word_decides() {
    served().run(|lab| {
        let (alice, cf) = (lab.user("alice"), partner(lab));
        let watcher = watch(&alice);
        publish(&alice, "urn:1", &["police"]).gets(200);
        let told = Dialog::incoming(&cf, cf.receives("PUBLISH"));
        let request = told.first();
        assert_eq!((request.uri(), request.address("P-Asserted-Identity")), (CF, PF));
        assert_eq!((request.header("Event"), request.header("Expires")), ("presence", "4294967295"));
        assert_eq!(request.info("mcptt-request-uri"), Some(&*id("police")));
        assert_eq!(request.info("mcptt-calling-user-id"), Some(&*id("alice")));
        request.has("entity=\"sip:police@example.org\"").has("<tuple id=\"sip:alice@example.org\">").has("client=\"urn:1\"");
        told.respond(200).send();

        let subscribed = || Dialog::incoming(&cf, cf.receives("SUBSCRIBE")).respond(200).header(FOREVER).send();
        let notify = |following: &Dialog, state: &str, status: &str| {
            let pidf = format!(
                "<presence xmlns=\"urn:ietf:params:xml:ns:pidf\" xmlns:m=\"urn:3gpp:ns:mcpttPresInfo:1.0\">\
                 <tuple id=\"a\"><status>{status}</status></tuple></presence>"
            );
            (following.request("NOTIFY").header("Event: presence").header(&format!("Subscription-State: {state}")))
                .part("application/pidf+xml", &pidf)
                .gets(200)
        };
        let (following, listed) = (subscribed(), "<m:affiliation client=\"urn:1\"/>");
        assert_eq!(latest(&watcher), ["police affiliating"]);
        notify(&following, "active", listed);
        assert_eq!(latest(&watcher), ["police affiliated"]);

        let ended = notify(&following, "terminated;reason=deactivated", listed);
        let following = subscribed();
        following.first().came_after(ended.at, 30.0);
        notify(&following, "terminated;reason=noresource", "");
        assert_eq!(latest(&watcher), [""; 0]);
    });
}

#[test]
fn an_affiliation_that_its_owner_refuses_or_ignores_is_dropped() {
    served().run(|lab| {
        let carol = lab.user("carol");
        let watcher = watch(&carol);
        partner(lab).vanish();
        publish(&carol, "urn:1", &["lobby", "police"]).gets(200);
        lab.wait(33.0);
        assert_eq!(latest(&watcher), [""; 0]);
        watcher.request("SUBSCRIBE").header("Event: presence").header("Expires: 0").gets(200);
        watcher.receives("NOTIFY").has("terminated");
        lab.expect_nothing_left();
    });
}

#[test]
fn an_owner_that_takes_no_subscription_confirms_by_its_200() {
    served().run(|lab| {
        let (alice, cf) = (lab.user("alice"), partner(lab));
        publish(&alice, "urn:1", &["police"]).gets(200);
        Dialog::incoming(&cf, cf.receives("PUBLISH")).respond(200).send();
        Dialog::incoming(&cf, cf.receives("SUBSCRIBE")).respond(489).send();
        let fetch =
            about_oneself(&alice, "SUBSCRIBE").set_header("Expires: 0").send().established();
        assert_eq!(latest(&fetch), ["police affiliated"]);
    });
}

#[test]
fn a_request_about_another_user_or_with_another_expires_is_refused() {
    served().run(|lab| {
        let alice = lab.user("alice");
        for request in
            [|user| publish(user, "urn:1", &["lobby"]), |user| about_oneself(user, "SUBSCRIBE")]
        {
            request(&alice).info("mcptt-request-uri", id("bob")).gets(403);
            assert_eq!(
                request(&alice).set_header("Expires: 60").gets(423).header("Min-Expires"),
                "4294967295"
            );
        }
        about_oneself(&alice, "PUBLISH").gets(400);
        publish(&alice, "no client", &["lobby"]).gets(400);
        publish(&alice, "urn:1", &["lobby"])
            .replace("entity=\"sip:alice", "entity=\"sip:bob")
            .gets(200);
        lab.expect_nothing_left();
    });
}

#[test]
fn a_chat_call_affiliates_implicitly_unless_it_is_refused() {
    served().run(|lab| {
        let [alice, carol] = lab.users(["alice", "carol"]);
        let watchers = [watch(&alice), watch(&carol)];
        via_pf(alice.chat("lobby")).info("mcptt-client-id", "urn:1").send().established().hang_up();
        via_pf(carol.chat("lobby")).gets(403);
        assert_eq!(watchers.each_ref().map(latest), [vec!["lobby affiliated"], vec![]]);
        assert_eq!(at_owner(lab), ["urn:1"]);
        publish(&alice, "urn:1", &[]).gets(200);
        assert_eq!((latest(&watchers[0]).len(), at_owner(lab).len()), (0, 0));
    });
}

#[test]
fn the_limit_trims_a_publication_and_refuses_an_implicit_affiliation_with_102() {
    served_with("max_affiliations = 1").run(|lab| {
        let alice = lab.user("alice");
        let watcher = watch(&alice);
        publish(&alice, "urn:1", &["fire", "lobby"]).gets(200);
        assert_eq!(latest(&watcher), ["fire affiliated"]);
        for request in [alice.chat("lobby"), alice.call("police").emergency(false)] {
            expect_refusal(via_pf(request), 486, "102 too many simultaneous affiliations");
        }
        publish(&alice, "urn:1", &["lobby"]).gets(200);
        assert_eq!(latest(&watcher), ["lobby affiliated"]);
    });
}

#[test]
fn a_group_call_goes_to_the_client_that_is_affiliated() {
    served().run(|lab| {
        let (radio, desk) =
            (lab.user("bob"), lab.user_at("bob", "127.0.0.1:6072".parse().unwrap()));
        register(&radio).info("mcptt-client-id", "urn:radio").gets(200);
        register(&desk).info("mcptt-client-id", "urn:desk").gets(200);
        publish(&radio, "urn:radio", &["fire"]).gets(200);
        via_pf(lab.user("alice").call("fire")).send();
        assert_eq!(radio.accepts().first().uri(), "sip:bob@127.0.0.1:5072");
    });
}
