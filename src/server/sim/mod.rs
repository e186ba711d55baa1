//! The server in virtual time, with scripted peers on a network that can lose, delay, duplicate and
//! reorder packets. An hour passes in microseconds, and a seed replays any run.
//!
//! [`Setup::run`] plays a flow once on a perfect network and then under several seeds of loss.
//! Peers look after their own transactions, so the same script serves for both. At the end every
//! flow is checked for requests that it did not expect, and for anything left behind.

mod bridges;
mod dialog;
mod flows;
mod lab;
mod log;
mod network;
mod outside;
mod peer;
mod plane;
pub(crate) mod request;
pub(crate) mod schema;
mod setup;
pub(crate) mod text;
mod user;

use self::dialog::Dialog;
use self::lab::Lab;
use self::setup::Setup;
use self::text::Text;
use self::user::User;

const PSI: &str = "sip:controlling@example.org";
const SERVER: &str = "127.0.0.1:5060";

/// The ID of a user or a group with this short name.
fn id(name: &str) -> String {
    format!("sip:{name}@example.org")
}

fn seconds(seconds: f64) -> std::time::Duration {
    std::time::Duration::from_secs_f64(seconds)
}
