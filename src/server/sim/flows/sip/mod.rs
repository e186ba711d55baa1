//! The SIP layer, seen from outside: what any call stands on.

mod cancel;
mod deviations;
mod dialogs;
mod equipment;
mod isolation;
mod limits;
mod mutations;
mod offers;
mod overload;
mod prack;
mod refusals;
mod rfc4475;
mod session_timers;
mod spellings;
mod transactions;
mod transport;

use super::*;
use crate::server::sim::request::{Draft, TAGS};
use crate::server::sim::{Text, User, schema, seconds};

/// What a row of a table does to a message that was right.
type Change = fn(Draft) -> Draft;

const CHAT: &str = r#"kind = "chat"
members = ["carol", "dave"]"#;

/// Alice and Bob in `fire`, where Bob is reached at this URI.
fn bob_at(contact: &str) -> Setup {
    Setup::pair().user("bob", &format!("contact = \"{contact}\""))
}

fn peer_at(lab: &Lab, name: &str, address: &str) -> User {
    lab.user_at(name, address.parse().unwrap())
}

/// Sends an INVITE for `fire`, which Bob accepts. Returns the caller's dialog and Bob's.
#[track_caller]
fn connect(invite: Draft, bob: &User) -> (Dialog, Dialog) {
    let alice = invite.send();
    let bob = bob.accepts();
    (alice.established(), bob)
}

/// Alice calls `fire`, and Bob has yet to answer.
#[track_caller]
fn ringing(lab: &Lab) -> (Dialog, Dialog) {
    let bob = lab.user("bob");
    (lab.user("alice").call("fire").send(), bob.invited())
}

/// Shows that a call of two has been running all along, by ending it.
#[track_caller]
fn hang_up(one: &Dialog, other: &Dialog) {
    one.user.lab.expect_no_request();
    one.hang_up();
    other.receives("BYE");
}

/// Has the server send a re-INVITE to the others in the call.
#[track_caller]
fn raise_emergency(dialog: &Dialog) {
    dialog.reinvite().emergency(false).gets(200);
}

/// Each copy that the server has sent of the messages that start so.
fn copies(lab: &Lab, start: &str) -> Vec<Text> {
    lab.sent().into_iter().filter(|message| message.raw.starts_with(start)).collect()
}

/// When each was sent, in seconds after the first.
fn times(messages: &[Text]) -> Vec<f64> {
    messages.iter().map(|message| (message.at - messages[0].at).as_secs_f64()).collect()
}

/// From T1, doubling up to T2, for 64*T1.
const UP_TO_T2: [f64; 11] = [0.0, 0.5, 1.5, 3.5, 7.5, 11.5, 15.5, 19.5, 23.5, 27.5, 31.5];
/// From T1, doubling without a bound, for 64*T1.
const DOUBLING: [f64; 7] = [0.0, 0.5, 1.5, 3.5, 7.5, 15.5, 31.5];

fn transaction_count(lab: &Lab) -> usize {
    lab.network().router.load().0
}

/// Checks that a refusal says why in one Warning, and is logged with its clause.
#[track_caller]
fn expect_explained(lab: &Lab, refusal: &Text, cause: &str, clause: &str) {
    assert!(refusal.header("Warning").starts_with("399 example.org \""), "{refusal}");
    assert!(matches!(refusal.warnings()[..], [text] if text.contains(cause)), "{refusal}");
    let status = format!("status={}", refusal.status().unwrap());
    let clause = format!("clause=\"{clause}\"");
    lab.expect_log(&["refused", &status, &clause, refusal.header("Call-ID")]);
}

fn reference_file(path: &str) -> Vec<u8> {
    let folder = schema::reference_data().expect("MCPTTD_REFERENCE_DATA is set");
    std::fs::read(folder.join(path)).unwrap()
}
