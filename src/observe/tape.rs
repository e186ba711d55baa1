//! The most recent traffic of all calls in one queue, with what we had to say about it.
//!
//! Nothing is parsed or indexed on the way in. A reader takes the queue away in a few shared
//! pieces, and picks one call out of it on a thread of its own.

use std::collections::{HashMap, HashSet, VecDeque};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use super::{CallRecord, Carrier, Packet};
use crate::sip::deviation::Deviation;
use crate::sip::link::Refused;

/// The tape is shared and forgotten in pieces of about this many bytes.
const PIECE: usize = 64 * 1024;
/// A request may wait so long before its call starts.
const BEFORE: Duration = Duration::from_secs(40);
/// The last repeats of a BYE come well after the end.
const AFTER: Duration = Duration::from_secs(200);

#[derive(Debug, Clone)]
pub(crate) enum Entry {
    Packet(Packet),
    Remark(Box<Remark>),
}

/// What we made of a peer's message.
#[derive(Debug, Clone)]
pub(crate) struct Remark {
    pub at: SystemTime,
    pub remote: SocketAddr,
    /// As [`Shown`](crate::sip::syntax::Shown) gives it.
    pub call_id: String,
    pub verdict: Verdict,
}

#[derive(Debug, Clone)]
pub(crate) enum Verdict {
    Refused(Refused),
    Deviates(Deviation),
}

impl Entry {
    pub fn at(&self) -> SystemTime {
        match self {
            Self::Packet(packet) => packet.at,
            Self::Remark(remark) => remark.at,
        }
    }

    fn size(&self) -> usize {
        let Self::Remark(remark) = self else { return self.packet().map_or(0, Packet::size) };
        let words = match &remark.verdict {
            Verdict::Refused(it) => {
                it.method.len() + it.call_id.len() + it.cseq.len() + it.refusal.cause.len() + 128
            }
            Verdict::Deviates(it) => it.detail.len(),
        };
        size_of::<Self>() + size_of::<Remark>() + remark.call_id.len() + words
    }

    pub fn packet(&self) -> Option<&Packet> {
        if let Self::Packet(packet) = self { Some(packet) } else { None }
    }
}

#[derive(Debug, Default)]
pub(super) struct Tape {
    /// Oldest first, each with its size.
    full: VecDeque<(Arc<[Entry]>, usize)>,
    full_bytes: usize,
    open: Vec<Entry>,
    open_bytes: usize,
    limit: usize,
}

impl Tape {
    /// `limit` is in bytes.
    pub fn new(limit: usize) -> Self {
        Self { limit, ..Self::default() }
    }

    pub fn push(&mut self, entry: Entry) {
        self.open_bytes += entry.size();
        self.open.push(entry);
        if self.open_bytes >= PIECE {
            self.full_bytes += self.open_bytes;
            let piece = self.open.drain(..).collect();
            self.full.push_back((piece, std::mem::take(&mut self.open_bytes)));
        }
        while self.full_bytes + self.open_bytes > self.limit
            && let Some((_, bytes)) = self.full.pop_front()
        {
            self.full_bytes -= bytes;
        }
    }

    pub fn clear(&mut self) {
        *self = Self::new(self.limit);
    }

    pub fn trace(&self, record: Arc<CallRecord>) -> Trace {
        let full = self.full.iter().map(|(piece, _)| piece.clone());
        Trace { record, pieces: full.chain([self.open.as_slice().into()]).collect() }
    }
}

/// A call's record, and the tape as it was at one moment.
#[derive(Debug, Clone)]
pub(crate) struct Trace {
    pub record: Arc<CallRecord>,
    pieces: Vec<Arc<[Entry]>>,
}

/// An entry that belongs to the call.
#[derive(Debug)]
pub(crate) struct Own<'a> {
    pub entry: &'a Entry,
    /// The user at the other end, if that is known.
    pub user: Option<&'a str>,
    /// A SIP message that went the same way before, byte for byte.
    pub is_repeat: bool,
}

impl Trace {
    /// The call's entries, oldest first. It reads every message from around the call's time.
    pub fn entries(&self) -> Vec<Own<'_>> {
        let record = &*self.record;
        let legs: HashMap<_, _> = record
            .legs
            .iter()
            .map(|(id, user)| (&**id, user.as_ref().map(|it| it.as_str())))
            .collect();
        let is_near = |at| {
            at + BEFORE >= record.started && record.ended.is_none_or(|ended| at <= ended + AFTER)
        };
        let mut seen = HashSet::new();
        let near = self.pieces.iter().flat_map(|it| it.iter()).filter(|it| is_near(it.at()));
        let own = near.filter_map(|entry| {
            let (user, is_repeat) = match entry {
                Entry::Remark(remark) => (*legs.get(&*remark.call_id)?, false),
                Entry::Packet(Packet { carrier: Carrier::Floor { call, user }, .. }) => {
                    ((*call == record.id).then_some(Some(&**user))?, false)
                }
                Entry::Packet(packet) => {
                    (*legs.get(&*packet.call_id())?, !seen.insert(packet.fingerprint()))
                }
            };
            Some(Own { entry, user, is_repeat })
        });
        let mut own: Vec<_> = own.collect();
        // Floor control is reported by other threads, so a little late.
        own.sort_by_key(|own| own.entry.at());
        own
    }

    /// Whether the request that began the call is no longer among its `entries`.
    pub fn is_cut(&self, entries: &[Own<'_>]) -> bool {
        let mut packets = entries.iter().filter_map(|own| own.entry.packet());
        packets.next().is_none_or(|first| first.is_sent || first.at > self.record.started)
    }
}
