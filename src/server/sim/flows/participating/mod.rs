//! The participating function, with our own controlling function and with a scripted one.

mod affiliation;
mod authorisation;
mod incoming_calls;
mod keeping;
mod originating;
mod pre_established;
mod referring;
mod registrar;
mod relaying;
mod samples;
mod terminating;

use super::*;
use crate::server::sim::request::{Draft, TAGS};
use crate::server::sim::{Text, User};

const PF: &str = "sip:participating@example.org";
/// A partner, at whom the group `police` is homed.
const CF: &str = "sip:cf@127.0.0.1:5090";
const CF_SESSION: &str = "sip:session@127.0.0.1:5090";
const FOREVER: &str = "Expires: 4294967295";

/// Alice, Bob and Carol are served here. Alice and Bob are the group `fire`, and `lobby` is their chat.
fn served() -> Setup {
    Setup::pair()
        .group(
            "lobby",
            r#"kind = "chat"
            members = [{ id = "alice", affiliated = false }, { id = "bob", affiliated = false }]"#,
        )
        .serving(&["alice", "bob", "carol"])
        .set("[partner]", &format!("psi = '{CF}'\ngroups = ['{}']", id("police")))
}

fn served_with(toml: &str) -> Setup {
    served().set("participating", toml)
}

fn partner(lab: &Lab) -> User {
    lab.user_at("cf", "127.0.0.1:5090".parse().unwrap())
}

fn register(user: &User) -> Draft {
    user.request("REGISTER").to("sip:example.org").set_header(&format!("To: <{}>", user.id()))
}

#[track_caller]
fn registered<const N: usize>(lab: &Lab, names: [&str; N]) -> [User; N] {
    lab.users(names).map(|user| {
        register(&user).header("Expires: 600000").gets(200);
        user
    })
}

/// As a client sends it: to the participating function, and without a word on who calls.
fn via_pf(request: Draft) -> Draft {
    request.to(PF).without("mcptt-calling-user-id")
}

fn settings(user: &User, mode: &str) -> Draft {
    let document = format!(
        "<poc-settings xmlns=\"urn:oma:params:xml:ns:poc:poc-settings\"><entity id=\"1\">\
         <am-settings><answer-mode>{mode}</answer-mode></am-settings></entity></poc-settings>"
    );
    let publish = user.request("PUBLISH").to(PF).header("Event: poc-settings").header(FOREVER);
    publish.part("application/poc-settings+xml", &document)
}

fn focus_contact() -> String {
    format!("Contact: <{CF_SESSION}>;{TAGS};isfocus")
}

/// The partner invites a user to a call of `police` that Zoe has started.
fn invitation(lab: &Lab, name: &str) -> Draft {
    (partner(lab).call("police").to(PF).set_header(&focus_contact()))
        .set_header(&format!("P-Asserted-Identity: <{CF}>"))
        .info("mcptt-request-uri", id(name))
        .info("mcptt-calling-user-id", id("zoe"))
        .info("mcptt-calling-group-id", id("police"))
}

fn private_invitation(lab: &Lab, name: &str) -> Draft {
    (invitation(lab, name).info("session-type", "private").without("mcptt-calling-group-id"))
        .set_header(&format!("P-Asserted-Identity: <{}>", id("zoe")))
}

/// The 200 of a controlling function.
fn focus_accepts(invited: &Dialog) -> Draft {
    invited
        .respond(200)
        .set_header(&focus_contact())
        .header(&format!("P-Asserted-Identity: <{CF}>"))
}

/// Alice calls `police`. Returns her dialog and the partner's.
#[track_caller]
fn call_police(lab: &Lab) -> (Dialog, Dialog) {
    let alice = via_pf(lab.user("alice").call("police")).send();
    let cf = partner(lab).invited();
    focus_accepts(&cf).send();
    (alice.established(), cf)
}

/// Checks a response's status, and that its one warning is this.
#[track_caller]
fn expect_refusal(request: Draft, status: u16, warning: &str) {
    assert_eq!(request.gets(status).warnings(), [warning]);
}

/// The port of the speech stream.
#[track_caller]
fn speech_port(message: &Text) -> u16 {
    message.sdp("m=audio ").and_then(|rest| rest.split(' ').next()?.parse().ok()).expect("speech")
}

/// Lets registrations and session identities run out, after which nothing must be left.
#[track_caller]
fn expect_all_gone(lab: &Lab) {
    lab.wait(600_001.0);
    lab.expect_nothing_left();
}
