//! Group and private calls, from admission to release.

mod addressing;
mod admission;
mod basic_call;
mod broadcast;
mod cap;
mod chat;
mod failure;
mod invitation;
mod joining;
mod log;
mod plane;
mod private;
mod release;
mod sdp;
mod tng1;
mod unconfirmed;

use super::*;
use crate::floor::{CallKind, FloorEvent, Participant};
use crate::server::sim::request::Draft;
use crate::server::sim::{Text, User};

/// How the Contact of a controlling function ends.
const FOCUS: &str =
    ">;+g.3gpp.mcptt;+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt\";isfocus";

const PROCEEDED: &str = "111 group call proceeded without all required group members";
const ABANDONED: &str =
    "112 group call abandoned due to required group members not part of the group session";
const TOO_MANY: &str = "122 too many participants";
const EXISTS: &str = "123 MCPTT session already exists";

/// With the group `fire` of Alice, Bob and Carol, whose other keys `toml` gives.
fn trio(toml: &str) -> Setup {
    Setup::fire(&format!("{toml}\nmembers = [\"alice\", \"bob\", \"carol\"]"))
}

/// Alice calls `fire`, and the others are invited. Nobody has answered yet.
#[track_caller]
fn ring<const N: usize>(lab: &Lab, others: [&str; N]) -> (Dialog, [Dialog; N]) {
    ring_with(lab.user("alice").call("fire"), lab.users(others))
}

#[track_caller]
fn ring_with<const N: usize>(invite: Draft, others: [User; N]) -> (Dialog, [Dialog; N]) {
    (invite.send(), others.map(|user| user.invited()))
}

/// Bob is invited by this INVITE, and accepts. Returns the caller's 200, and Bob's dialog.
#[track_caller]
fn bob_accepts(lab: &Lab, invite: Draft) -> (Text, Dialog) {
    let (caller, [bob]) = ring_with(invite, lab.users(["bob"]));
    bob.respond(200).send();
    (caller.expect(200), bob)
}

/// What a participating function says for a user who will answer automatically.
fn promise(invitee: &Dialog) -> Draft {
    invitee.respond(183).header("P-Answer-State: Unconfirmed")
}

/// Checks that there is one warning: the standard's if `text` has a number, or else one that holds `text`.
#[track_caller]
fn expect_warning(response: &Text, text: &str) {
    if text.starts_with(|first: char| first.is_ascii_digit()) {
        assert_eq!(response.headers("Warning"), [format!("399 example.org \"{text}\"")]);
    } else {
        let is_right = |only: &str| only.starts_with("399 example.org \"") && only.contains(text);
        assert!(matches!(response.headers("Warning")[..], [only] if is_right(only)), "{response}");
        assert!(response.warning_codes().is_empty(), "{response}");
    }
}

/// Checks that each gets this request, and that the server then holds nothing.
#[track_caller]
fn expect_end(lab: &Lab, requests: &[(&Dialog, &str)]) {
    for (dialog, method) in requests {
        dialog.receives(method);
    }
    lab.expect_nothing_left();
}

/// Who the media plane has in the latest call.
fn in_call(lab: &Lab) -> Vec<String> {
    lab.plane().get().last_call().names()
}

#[track_caller]
fn participant(lab: &Lab, name: &str) -> Participant {
    lab.plane().get().last_call().participant(name)
}

/// The media plane reports on the latest call.
fn report(lab: &Lab, event: FloorEvent) {
    lab.plane().get().last_call().send(event);
    lab.wait(0.0);
}
