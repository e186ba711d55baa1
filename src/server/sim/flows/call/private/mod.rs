//! Private calls (TS 24.379 11.1.1.4).

mod admission;
mod emergency;
mod privacy;
mod races;
mod setup;

use super::*;
use crate::floor::CallPriority;

fn alice_calls_bob(lab: &Lab) -> Draft {
    lab.user("alice").call_user("bob")
}

/// Bob is invited, and has not answered yet. Returns the caller's dialog and his.
#[track_caller]
fn ring_bob(lab: &Lab, invite: Draft) -> [Dialog; 2] {
    let (alice, [bob]) = ring_with(invite, lab.users(["bob"]));
    [alice, bob]
}

#[track_caller]
fn talk(lab: &Lab, invite: Draft) -> [Dialog; 2] {
    let [alice, bob] = ring_bob(lab, invite);
    bob.respond(200).send();
    [alice.established(), bob]
}

fn denying(name: &str, rights: &[&str]) -> Setup {
    Setup::default().user(name, &format!("deny = {rights:?}"))
}

fn priority(lab: &Lab) -> CallPriority {
    lab.plane().get().last_call().priority
}

/// A re-INVITE that ends the emergency.
fn cancellation(dialog: &Dialog) -> Draft {
    dialog.reinvite().info("emergency-ind", false).header("Resource-Priority: mcpttp.0")
}

/// Waits for the re-INVITE that says `by` has raised or cancelled the emergency.
#[track_caller]
fn expect_news(dialog: &Dialog, by: &str, is_emergency: bool, alert: Option<bool>) -> Text {
    let news = dialog.receives("INVITE");
    assert_eq!(news.indicators(), [Some(is_emergency), alert, None]);
    assert_eq!(
        news.header("Resource-Priority"),
        if is_emergency { "mcpttp.15" } else { "mcpttp.0" }
    );
    assert_eq!(news.has("m=audio").info("mcptt-calling-user-id"), Some(&*id(by)));
    news
}
