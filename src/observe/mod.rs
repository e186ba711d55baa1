//! What the server shows of itself: events, recent calls and their traffic, metrics, and live state.
//! It only ever watches, and does no I/O.

mod history;
mod journal;
mod metrics;
mod note;
mod pcap;
mod report;
mod status;
mod tape;
mod traffic;

pub(crate) use self::history::{About, CallOutcome, CallRecord};
pub(crate) use self::journal::{DeviationCount, Event, Journal};
pub(crate) use self::metrics::{Gauges, Metrics};
pub(crate) use self::note::{Note, What};
pub(crate) use self::pcap::Pcap;
pub(crate) use self::report::{Happening, Report};
pub(crate) use self::status::{CallStatus, ParticipantState, ParticipantStatus};
pub(crate) use self::tape::{Entry, Own, Remark, Trace, Verdict};
pub(crate) use self::traffic::{Carrier, FloorPacket, Packet, log_message};

use crate::floor::{CallKind, CallPriority};

/// The word for a kind of call in metrics and in the API.
pub(crate) fn kind_name(kind: CallKind) -> &'static str {
    match kind {
        CallKind::Prearranged => "prearranged",
        CallKind::Broadcast => "broadcast",
        CallKind::Chat => "chat",
        CallKind::Private => "private",
    }
}

pub(crate) fn priority_name(priority: CallPriority) -> &'static str {
    match priority {
        CallPriority::Normal => "normal",
        CallPriority::ImminentPeril => "imminent-peril",
        CallPriority::Emergency => "emergency",
    }
}
