//! The four transaction machines of RFC 3261 17, with the Accepted states of RFC 6026.
//!
//! They decide when to send and what to pass up. The endpoint holds the messages and the addresses.

mod client;
mod server;

pub(super) use self::client::{ClientTransaction, Expiry, Reaction};
pub(super) use self::server::{Alarm, ServerTransaction};
