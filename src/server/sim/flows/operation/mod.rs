//! What changes a server's groups while it runs, and what it keeps when it dies.

mod gms;
mod orders;
mod reload;
mod restart;
mod saving;

use super::call_with;
use crate::config::group_from_toml;
use crate::directory::Group;
use crate::mcptt::identity::{GroupId, Identity, UserId};
use crate::server::router::OrderError;
use crate::server::sim::request::Draft;
use crate::server::sim::{Dialog, Lab, Setup, Text, User, id, seconds};

const TRIO: &str = r#"members = ["alice", "bob", "carol"]"#;
/// Bob has yet to affiliate.
const WITHOUT_BOB: &str = r#"members = ["alice", { id = "bob", affiliated = false }, "carol"]"#;
const FOREVER: &str = "Expires: 4294967295";
const LOCATION: &str = "<location-info>here</location-info>";

fn with_state(fire: &str) -> Setup {
    Setup::fire(fire).set("state", "")
}

fn group_id(name: &str) -> GroupId {
    GroupId(Identity::parse(&id(name)).unwrap())
}

fn user_id(name: &str) -> UserId {
    UserId(Identity::parse(&id(name)).unwrap())
}

fn group(name: &str, members: &[&str]) -> Group {
    let members: Vec<_> = members.iter().map(|member| id(member)).collect();
    group_from_toml(&format!("[[group]]\nid = '{}'\nmembers = {members:?}", id(name))).unwrap()
}

fn affiliation(user: &User, group: &str) -> Draft {
    let pidf = format!(
        "<presence xmlns='urn:ietf:params:xml:ns:pidf' entity='{}'><tuple id='{}'><status>\
         <affiliation xmlns='urn:3gpp:ns:mcpttPresInfo:1.0' client='urn:uuid:1'/>\
         </status></tuple></presence>",
        id(group),
        user.id()
    );
    let publish = user.about(group, "PUBLISH").header("Event: presence").header(FOREVER);
    publish.part("application/pidf+xml", &pidf)
}

fn deaffiliation(user: &User) -> Draft {
    user.about("fire", "PUBLISH").header("Event: presence").header("Expires: 0")
}

/// A subscription to the user's own affiliation, with its first NOTIFY taken.
fn watch_affiliation(user: &User) -> Dialog {
    let subscribe = user.about("fire", "SUBSCRIBE").header("Event: presence").header(FOREVER);
    let subscription = subscribe.send().established();
    subscription.receives("NOTIFY");
    subscription
}

fn alert(user: &User) -> Draft {
    let message = user.about("fire", "MESSAGE").info("alert-ind", true);
    message.part("application/vnd.3gpp.mcptt-location-info+xml", LOCATION)
}

/// Takes one MESSAGE from each, and returns its emergency, alert and imminent peril indicators.
fn messages<const N: usize>(lab: &Lab, names: [&str; N]) -> [[Option<bool>; 3]; N] {
    lab.users(names).map(|user| user.receives("MESSAGE").indicators())
}

/// Alice and Bob have a call, begun by `invite` and ended again.
fn short_call(lab: &Lab, invite: Draft) -> Text {
    let bob = lab.user("bob");
    let (alice, bob) = (invite.send(), bob.accepts());
    alice.established().hang_up();
    bob.receives("BYE");
    bob.first()
}

fn reload(lab: &Lab, setup: &Setup) {
    lab.network().command(|router, now| router.reload(now, setup.config().directory));
}

fn restart(lab: &Lab, setup: &Setup) {
    lab.network().restart(setup, seconds(0.0));
}

fn put_group(lab: &Lab, group: Group) -> Result<bool, OrderError> {
    lab.network().command(|router, now| router.put_group(now, group))
}

fn delete_group(lab: &Lab, name: &str) -> Result<(), OrderError> {
    lab.network().command(|router, now| router.delete_group(now, &group_id(name)))
}

fn reset(lab: &Lab) {
    lab.network().command(|router, now| router.reset(now)).unwrap();
}

/// The indicators of a call that Alice begins as a normal one, and that is given this priority.
fn indicators_of_call(lab: &Lab, priority: &str) -> [Option<bool>; 3] {
    let alice = lab.user("alice");
    let invitation = short_call(lab, alice.call("fire"));
    // TS 24.379 6.3.3.1.8.
    let correction = alice.take(|message| message.is_request("UPDATE")).expect("an UPDATE");
    assert_eq!(correction.header("Resource-Priority"), priority);
    invitation.indicators()
}

/// The warning with which the user's call is refused.
#[track_caller]
fn refusal(lab: &Lab, user: &str, group: &str, status: u16) -> u16 {
    lab.user(user).call(group).gets(status).warning_codes()[0]
}

/// What a subscription says of the user in the group `fire`.
fn is_affiliated(user: &User) -> bool {
    let subscribe = user.about("fire", "SUBSCRIBE").header("Event: presence").header("Expires: 0");
    subscribe.send().established().receives("NOTIFY").body().contains("affiliation ")
}
