//! SIP without I/O. It knows nothing of MCPTT.
//!
//! The [`Endpoint`](endpoint::Endpoint) holds the transactions of the whole server. Each actor has
//! an [`Agent`](agent::Agent) that holds its dialogs. They talk in [`link`] messages.

pub(crate) mod address;
pub(crate) mod agent;
pub(crate) mod body;
pub(crate) mod deviation;
pub(crate) mod dialog;
pub(crate) mod digest;
pub(crate) mod endpoint;
pub(crate) mod errand;
pub(crate) mod event;
pub(crate) mod flow;
pub(crate) mod framing;
pub(crate) mod head;
pub(crate) mod io;
pub(crate) mod link;
pub(crate) mod listener;
pub(crate) mod message;
pub(crate) mod name;
pub(crate) mod refusal;
pub(crate) mod screen;
pub(crate) mod session;
pub(crate) mod side;
pub(crate) mod status;
pub(crate) mod subscriber;
pub(crate) mod subscription;
pub(crate) mod syntax;
pub(crate) mod text;
pub(crate) mod timer;
mod transaction;
pub(crate) mod uri;
pub(crate) mod via;
pub(crate) mod write;

use std::time::Duration;

pub(crate) use rsip::{Method, Transport};

/// The longest message that we read, in bytes.
pub(crate) const MAX_MESSAGE: usize = 128 * 1024;
/// The most that one UDP datagram holds.
pub(crate) const MAX_DATAGRAM: usize = 65_507;

#[derive(Debug)]
pub(crate) struct Settings {
    pub listeners: listener::Listeners,
    /// The agent named in Warning headers.
    pub domain: String,
    /// The value of our Allow header.
    pub allow: String,
    pub t1: Duration,
    /// Refuse deviations instead of serving them.
    pub strict: bool,
    /// The URI of the proxy that takes every request outside a dialog.
    pub next_hop: Option<String>,
    pub max_udp_request: usize,
    pub max_transactions: usize,
    /// Session intervals (RFC 4028), in seconds.
    pub session_expires: u32,
    pub min_session_expires: u32,
}

impl Settings {
    /// The longest pause between retransmissions.
    pub fn t2(&self) -> Duration {
        self.t1.max(Duration::from_secs(4))
    }

    /// How long the network may hold a message.
    pub fn t4(&self) -> Duration {
        Duration::from_secs(5)
    }

    /// 64*T1, after which a peer counts as silent.
    pub fn patience(&self) -> Duration {
        64 * self.t1
    }
}
