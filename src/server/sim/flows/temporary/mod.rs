//! Temporary groups, partners, the non-controlling function and regrouping.

mod authorisation;
mod cancelling;
mod controlling;
mod local;
mod non_controlling;
mod priority;
mod regroup;
mod served;

use std::collections::BTreeSet;

use super::{Dialog, Lab, PSI, Setup, call_with, id};
use crate::config::group_from_toml;
use crate::floor::{FloorEvent, Talk};
use crate::mcptt::identity::{GroupId, Identity};
use crate::server::router::OrderError;
use crate::server::sim::request::{Draft, TAGS};
use crate::server::sim::text::between;
use crate::server::sim::{Text, User, seconds};

const NCF: &str = "sip:ncf@example.org";
/// It has the group `police`, and the temporary group `joint`.
const PARTNER: &str = "[[partner]]\npsi = 'sip:partner@example.org'\ncontact = '127.0.0.1:5090'\n\
                       groups = ['sip:police@example.org', 'sip:joint@example.org']";
const FLOOR_REQUEST: &str = "application/vnd.3gpp.mcptt-floor-request+xml";
const YES: Option<bool> = Some(true);
const NO: Option<bool> = Some(false);

/// The group `fire` with these keys, and the partner, which is never probed.
fn with_partner(fire: &str) -> Setup {
    Setup::fire(&format!("{fire}\n{PARTNER}")).set("controlling", "partner_timeout = '300h'")
}

fn pair_and_partner() -> Setup {
    with_partner(r#"members = ["alice", "bob"]"#)
}

fn constituents(names: &[&str]) -> String {
    format!("constituents = {:?}", names.iter().map(|name| id(name)).collect::<Vec<_>>())
}

/// `incident` is made of `fire`, with Alice and Bob, and the partner's `police`.
fn incident(keys: &str) -> Setup {
    pair_and_partner().group("incident", &format!("{keys}\n{}", constituents(&["fire", "police"])))
}

fn partner(lab: &Lab) -> User {
    lab.user_at("partner", ([127, 0, 0, 1], 5090).into())
}

impl Draft {
    fn focused(self) -> Self {
        self.set_header(&format!("Contact: <sip:session@127.0.0.1:5090>;{TAGS};isfocus"))
    }
}

/// The INVITE from the function of the partner's group `from` to our group `to`, in Pat's name.
fn function_invite(lab: &Lab, from: &str, to: &str) -> Draft {
    let invite = partner(lab).call(to).focused().info("mcptt-calling-user-id", id("pat"));
    invite.info("mcptt-calling-group-id", id(from))
}

/// Alice calls `incident`, and Bob and the partner accept.
#[track_caller]
fn incident_call(lab: &Lab) -> [Dialog; 3] {
    let [bob, police] = [lab.user("bob"), partner(lab)];
    let alice = lab.user("alice").call("incident").send();
    let (bob, police) = (bob.accepts(), police.invited().respond(200).focused().send());
    [alice.established(), bob, police]
}

/// Alice and Bob have a call, which the partner then merges into `joint`.
#[track_caller]
fn merged_call(lab: &Lab) -> [Dialog; 3] {
    let (alice, [bob]) = call_with(lab, ["bob"]);
    [alice, bob, function_invite(lab, "joint", "fire").to(NCF).send().established()]
}

fn group_id(name: &str) -> GroupId {
    GroupId(Identity::parse(&id(name)).unwrap())
}

fn put_group(lab: &Lab, name: &str, keys: &str) -> Result<bool, OrderError> {
    let group = group_from_toml(&format!("[[group]]\nid = '{}'\n{keys}", id(name))).unwrap();
    lab.network().command(|router, now| router.put_group(now, group))
}

fn delete_group(lab: &Lab, name: &str) -> Result<(), OrderError> {
    lab.network().command(|router, now| router.delete_group(now, &group_id(name)))
}

/// Who the media plane has in the latest call of a group, and whether that is merged into another.
#[track_caller]
fn in_call(lab: &Lab, group: &str) -> (Vec<String>, bool) {
    let plane = lab.plane();
    let calls = &plane.get().calls;
    let call = calls.iter().rfind(|call| call.setup.group == Some(id(group))).expect("a call");
    (call.names(), call.controller.is_some())
}

#[track_caller]
fn expect_call(lab: &Lab, group: &str, names: &[&str], is_merged: bool) {
    let names = names.iter().map(|name| name.to_string()).collect();
    assert_eq!(in_call(lab, group), (names, is_merged), "in {group}");
}

#[track_caller]
fn expect_refusal(request: Draft, status: u16, warning: &str) -> Text {
    let refusal = request.gets(status);
    assert!(matches!(refusal.warnings()[..], [only] if only.contains(warning)), "{refusal}");
    refusal
}

/// Subscribes to a group's roster.
#[track_caller]
fn watch(user: &User, group: &str) -> Dialog {
    user.about(group, "SUBSCRIBE").header("Event: conference").send().established()
}

/// Takes the NOTIFY requests that have come. The last must list just these.
#[track_caller]
fn expect_roster(subscription: &Dialog, names: &[&str]) {
    let is_notify =
        |it: &Text| it.is_request("NOTIFY") && it.header("Call-ID") == subscription.call_id;
    let first = subscription.receives("NOTIFY");
    let last = std::iter::from_fn(|| subscription.user.take(is_notify)).last().unwrap_or(first);
    let users = last.part("conference-info").split("<user ").skip(1);
    let listed: BTreeSet<_> =
        users.filter_map(|user| between(user, "entity=\"sip:", "@")).collect();
    assert_eq!(listed, names.iter().copied().collect(), "in:\n{last}");
}

/// The partner takes our subscription to its roster.
#[track_caller]
fn is_watched(lab: &Lab) -> Dialog {
    let partner = partner(lab);
    let subscription = Dialog::incoming(&partner, partner.receives("SUBSCRIBE"));
    subscription.respond(200).header("Expires: 3600").send()
}

/// The partner says who is in its call.
#[track_caller]
fn tell_roster(subscription: &Dialog, version: u32, names: &[&str]) {
    let user = |name: &&str| {
        format!(
            "<user entity='{}'><endpoint><status>connected</status></endpoint></user>",
            id(name)
        )
    };
    let document = format!(
        "<conference-info xmlns='urn:ietf:params:xml:ns:conference-info' entity='x' version='{version}'>\
         <users>{}</users></conference-info>",
        names.iter().map(user).collect::<String>()
    );
    let notify = subscription
        .request("NOTIFY")
        .header("Event: conference")
        .header("Subscription-State: active");
    notify.part("application/conference-info+xml", &document).gets(200);
}

/// Takes our SUBSCRIBE that ends a subscription, and sends the last NOTIFY.
#[track_caller]
fn is_unwatched(subscription: &Dialog) {
    let subscribe = subscription.receives("SUBSCRIBE");
    assert_eq!(subscribe.header("Expires"), "0");
    subscription.respond_to(&subscribe, 200).send();
    let notify = subscription.request("NOTIFY").header("Event: conference");
    notify.header("Subscription-State: terminated;reason=timeout").gets(200);
}

fn talk_of(user: &str) -> Talk {
    Talk {
        user: id(user),
        ssrc: 77,
        priority: 5,
        indicator: 0x8400,
        queueing: true,
        references: vec![9],
    }
}

/// Answers probes for a while, then none. Returns the BYE, which must come within 8 s of that.
#[track_caller]
fn falls_silent(lab: &Lab, link: &Dialog) -> Text {
    for _ in 0..10 {
        link.respond_to(&link.receives("OPTIONS"), 200).send();
    }
    let start = lab.now();
    link.receives("OPTIONS");
    let bye = link.receives("BYE");
    bye.came_after(start, 8.0).has("fallen silent");
    bye
}
