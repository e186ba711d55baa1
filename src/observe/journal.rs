//! The server's memory of what has happened. Each part of it is bounded, the largest in bytes.

use std::collections::{BTreeMap, VecDeque};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::SystemTime;

use bytestring::ByteString;

use super::history::{About, History};
use super::{CallRecord, Metrics, Note, Packet};
use crate::sip::deviation::Rule;
use crate::sip::link::{ActorId, Refused, Report, Tag};

/// How many pairs of peer and rule are counted. Further ones push out the one seen longest ago.
const MAX_DEVIATIONS: usize = 1024;
/// How many refusals can be shown beside their messages.
const MAX_REFUSALS: usize = 4096;

/// Something that a watcher may want to hear of at once.
#[derive(Debug, Clone)]
pub(crate) enum Event {
    Note(Note),
    Refused {
        refused: Refused,
        /// The record that it belongs to, if the request was outside any dialog.
        record: Option<Arc<str>>,
    },
    /// The first of its kind from this peer.
    Deviation(DeviationCount),
    /// Users or groups have changed by a reload, a reset or the API.
    DirectoryChanged,
}

#[derive(Debug, Clone)]
pub(crate) struct DeviationCount {
    pub peer: IpAddr,
    pub rule: &'static Rule,
    pub count: u64,
    /// These three are of the last time.
    pub at: SystemTime,
    pub detail: String,
    pub call_id: ByteString,
}

/// What the journal has on one call.
#[derive(Debug, Clone)]
pub(crate) struct Trace {
    pub record: Arc<CallRecord>,
    /// All traffic from around its time, oldest first. Picking the call's own out is left to the
    /// reader's thread, so that no message is parsed or indexed for the journal's sake.
    pub packets: Vec<Packet>,
    pub refusals: Vec<Refused>,
    /// Its first messages have been pushed out.
    pub is_cut: bool,
}

#[derive(Debug)]
pub(crate) struct Journal {
    pub metrics: Metrics,
    history: History,
    packets: VecDeque<Packet>,
    packet_bytes: usize,
    packet_limit: usize,
    /// The time of the newest packet that was pushed out.
    forgotten_until: Option<SystemTime>,
    refusals: VecDeque<Refused>,
    deviations: BTreeMap<(IpAddr, &'static str), DeviationCount>,
    /// Emptied after each step of the router.
    events: VecDeque<(SystemTime, Event)>,
}

impl Journal {
    /// `limit` is in bytes, for traffic and records together.
    pub fn new(limit: usize, metrics: Metrics) -> Self {
        let (packets, forgotten_until, refusals, deviations, events) = Default::default();
        let (history, packet_limit) = (History::new(limit / 8), limit - limit / 8);
        Self {
            metrics,
            history,
            packets,
            packet_bytes: 0,
            packet_limit,
            forgotten_until,
            refusals,
            deviations,
            events,
        }
    }

    pub fn packet(&mut self, packet: Packet) {
        self.packet_bytes += packet.size();
        self.packets.push_back(packet);
        while self.packet_bytes > self.packet_limit
            && let Some(oldest) = self.packets.pop_front()
        {
            self.packet_bytes -= oldest.size();
            self.forgotten_until = Some(oldest.at);
        }
    }

    pub fn note(&mut self, at: SystemTime, note: Note) {
        self.history.note(at, &note, &self.metrics);
        self.events.push_back((at, Event::Note(note)));
    }

    pub fn refused(&mut self, at: SystemTime, refused: Refused, about: Option<&About>) {
        self.metrics.count_refusal(refused.refusal.status, refused.refusal.warning);
        let record = (!refused.is_in_dialog)
            .then(|| self.history.refuse(at, &refused, about, &self.metrics));
        if self.refusals.len() == MAX_REFUSALS {
            self.refusals.pop_front();
        }
        self.refusals.push_back(refused.clone());
        self.events.push_back((at, Event::Refused { refused, record }));
    }

    pub fn deviations(&mut self, at: SystemTime, Report { flow, call_id, deviations }: &Report) {
        for deviation in deviations.iter() {
            let (peer, rule) = (flow.remote.ip(), deviation.rule);
            self.metrics.count_deviation(rule.id);
            let count = self.deviations.get(&(peer, rule.id)).map_or(1, |known| known.count + 1);
            let call_id = call_id.chars().take(256).collect::<String>().into();
            let latest =
                DeviationCount { peer, rule, count, at, detail: deviation.detail.clone(), call_id };
            if count == 1 {
                self.events.push_back((at, Event::Deviation(latest.clone())));
            }
            self.deviations.insert((peer, rule.id), latest);
            if self.deviations.len() > MAX_DEVIATIONS {
                let oldest =
                    self.deviations.iter().min_by_key(|(_, known)| known.at).map(|(key, _)| *key);
                oldest.map(|key| self.deviations.remove(&key));
            }
        }
    }

    pub fn directory_changed(&mut self, at: SystemTime) {
        self.events.push_back((at, Event::DirectoryChanged));
    }

    /// An actor is gone without having ended its call.
    pub fn lose_actor(&mut self, at: SystemTime, actor: ActorId) {
        self.metrics.count_panic();
        for tag in self.history.live_tags().into_iter().filter(|tag| tag.actor == actor) {
            self.history.end(at, tag, Some("an internal error".to_owned()), &self.metrics);
        }
    }

    /// Forgets past calls and deviations, so that what comes next stands alone. Metrics go on.
    pub fn clear(&mut self) {
        self.history.clear_past();
        self.deviations.clear();
    }

    pub fn poll_event(&mut self) -> Option<(SystemTime, Event)> {
        self.events.pop_front()
    }

    pub fn live_call(&self, id: Tag) -> Option<Arc<CallRecord>> {
        self.history.live(id).cloned()
    }

    /// Newest first.
    pub fn past_calls(&self) -> Vec<Arc<CallRecord>> {
        self.history.past().cloned().collect()
    }

    pub fn deviation_counts(&self) -> Vec<DeviationCount> {
        self.deviations.values().cloned().collect()
    }

    pub fn trace(&self, id: &str) -> Option<Trace> {
        // A request is here a moment before its call starts, and the last repeats of a BYE come well after its end.
        const BEFORE: std::time::Duration = std::time::Duration::from_secs(40);
        const AFTER: std::time::Duration = std::time::Duration::from_secs(200);
        let live = Tag::parse(id).and_then(|tag| self.history.live(tag));
        let record = live.or_else(|| self.history.past().find(|record| *record.id == *id))?.clone();
        let is_near = |packet: &&Packet| {
            packet.at + BEFORE >= record.started
                && record.ended.is_none_or(|ended| packet.at <= ended + AFTER)
        };
        Some(Trace {
            packets: self.packets.iter().filter(is_near).cloned().collect(),
            refusals: self.refusals.iter().cloned().collect(),
            is_cut: self.forgotten_until.is_some_and(|forgotten| forgotten >= record.started),
            record,
        })
    }
}
