//! The tests, a file for each behaviour.

mod call;
mod events;
mod failover;
mod operation;
mod participating;
mod priority;
mod sip;
mod sips;
mod temporary;

use super::{Dialog, Lab, PSI, SERVER, Setup, id};

/// Alice calls `fire`, and each of the others accepts. Returns their dialogs, Alice's first.
#[track_caller]
fn call_with<const N: usize>(lab: &Lab, others: [&str; N]) -> (Dialog, [Dialog; N]) {
    let others = lab.users(others);
    let alice = lab.user("alice").call("fire").send();
    let others = others.map(|user| user.accepts());
    (alice.established(), others)
}
