//! What the relay has carried and what it has dropped.

use std::sync::atomic::{AtomicU64, Ordering};

use prometheus_client::metrics::histogram::Histogram;
use tokio::sync::mpsc;

use crate::observe::FloorPacket;

/// Where floor control is reported, if anyone watches.
#[derive(Debug)]
pub(crate) struct Tap {
    /// What does not fit is left out of the record. The packets themselves never wait for it.
    pub packets: mpsc::Sender<FloorPacket>,
    pub grant_seconds: Histogram,
}

/// Why a packet went no further.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Loss {
    /// Its source is no participant's address.
    Stranger,
    Malformed,
    /// Its payload type was not negotiated.
    PayloadType,
    NotTalker,
    BufferFull,
    /// The system would not send it.
    Unsent,
    /// Its sender is past their allowance of floor control messages.
    Flood,
}

impl Loss {
    const NAMES: [&str; 7] =
        ["stranger", "malformed", "payload_type", "not_talker", "buffer_full", "unsent", "flood"];
}

#[derive(Debug, Default)]
pub(crate) struct Counters {
    losses: [AtomicU64; Loss::NAMES.len()],
    pub(super) tap: Option<Tap>,
    /// What ports without sockets have sent.
    #[cfg(any(test, feature = "internals"))]
    pub(super) outbox: std::sync::Mutex<Vec<super::simulated::Datagram>>,
}

impl Counters {
    pub(super) fn new(tap: Option<Tap>) -> Self {
        Self { tap, ..Self::default() }
    }

    pub(super) fn lose(&self, loss: Loss, packets: usize) {
        self.losses[loss as usize].fetch_add(packets as u64, Ordering::Relaxed);
    }

    /// Each reason's name, and how many packets it has cost.
    pub fn losses(&self) -> impl Iterator<Item = (&'static str, u64)> {
        Loss::NAMES.into_iter().zip(self.losses.iter().map(|count| count.load(Ordering::Relaxed)))
    }
}
