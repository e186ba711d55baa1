//! The server's memory of what has happened. Each part of it is bounded, the largest in bytes.

use std::collections::{BTreeMap, VecDeque};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::SystemTime;

use super::history::{About, History};
use super::tape::Tape;
use super::{CallRecord, Entry, Metrics, Note, Packet, Remark, Trace, Verdict};
use crate::sip::deviation::Rule;
use crate::sip::link::{ActorId, Refused, Report, Tag};
use crate::sip::refusal::Refusal;
use crate::sip::syntax::Shown;

/// How many pairs of peer and rule are counted. Further ones push out the one seen longest ago.
const MAX_DEVIATIONS: usize = 1024;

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
    /// What a user who is homed in the IWF is told.
    Iwf(Box<super::Report>),
}

#[derive(Debug, Clone)]
pub(crate) struct DeviationCount {
    pub peer: IpAddr,
    pub rule: &'static Rule,
    pub count: u64,
    /// These three are of the last time.
    pub at: SystemTime,
    pub detail: String,
    pub call_id: String,
}

#[derive(Debug)]
pub(crate) struct Journal {
    pub metrics: Metrics,
    history: History,
    tape: Tape,
    deviations: BTreeMap<(IpAddr, &'static str), DeviationCount>,
    /// Emptied after each step of the router.
    events: VecDeque<(SystemTime, Event)>,
}

impl Journal {
    /// `limit` is in bytes, for traffic and records together.
    pub fn new(limit: usize, metrics: Metrics) -> Self {
        let (history, tape) = (History::new(limit / 8), Tape::new(limit - limit / 8));
        Self { metrics, history, tape, deviations: BTreeMap::new(), events: VecDeque::new() }
    }

    pub fn packet(&mut self, packet: Packet) {
        self.tape.push(Entry::Packet(packet));
    }

    pub fn note(&mut self, at: SystemTime, note: Note) {
        self.history.note(at, &note, &self.metrics);
        self.events.push_back((at, Event::Note(note)));
    }

    /// Has the record of each call name the second Call-ID in place of the first.
    pub fn relayed(&mut self, dialogs: &[(Tag, [bytestring::ByteString; 2])]) {
        dialogs.iter().for_each(|(call, [old, new])| self.history.replace_leg(*call, old, new));
    }

    pub fn refused(&mut self, at: SystemTime, mut refused: Refused, about: Option<&About>) {
        // The headers and bodies of its response are on the tape already, and may be large.
        let full = &refused.refusal;
        let bare = Refusal::new(full.status, full.clause, full.cause.clone());
        refused.refusal = full.warning.into_iter().fold(bare, Refusal::warning);

        self.metrics.count_refusal(refused.refusal.status, refused.refusal.warning);
        let record = (!refused.is_in_dialog)
            .then(|| self.history.refuse(at, &refused, about, &self.metrics));
        let (remote, call_id) = (refused.flow.remote, refused.call_id.to_string());
        self.remark(Remark { at, remote, call_id, verdict: Verdict::Refused(refused.clone()) });
        self.events.push_back((at, Event::Refused { refused, record }));
    }

    pub fn deviations(&mut self, at: SystemTime, Report { flow, call_id, deviations }: &Report) {
        for deviation in deviations.iter() {
            let (peer, rule) = (flow.remote.ip(), deviation.rule);
            self.metrics.count_deviation(rule.id);
            let count = self.deviations.get(&(peer, rule.id)).map_or(1, |known| known.count + 1);
            let (call_id, verdict) =
                (Shown(call_id).to_string(), Verdict::Deviates(deviation.clone()));
            self.remark(Remark { at, remote: flow.remote, call_id: call_id.clone(), verdict });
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

    fn remark(&mut self, remark: Remark) {
        self.tape.push(Entry::Remark(Box::new(remark)));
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

    /// Forgets past calls, traffic and deviations, so that what comes next stands alone. Metrics go on.
    pub fn clear(&mut self) {
        self.history.clear_past();
        self.tape.clear();
        self.deviations.clear();
    }

    pub fn poll_event(&mut self) -> Option<(SystemTime, Event)> {
        self.events.pop_front()
    }

    /// In no order.
    pub fn live_calls(&self) -> Vec<Arc<CallRecord>> {
        self.history.all_live().cloned().collect()
    }

    /// Newest first.
    pub fn past_calls(&self) -> Vec<Arc<CallRecord>> {
        self.history.past().cloned().collect()
    }

    pub fn deviation_counts(&self) -> Vec<DeviationCount> {
        self.deviations.values().cloned().collect()
    }

    /// A live or a past call.
    pub fn record(&self, id: &str) -> Option<Arc<CallRecord>> {
        let live = Tag::parse(id).and_then(|tag| self.history.live(tag));
        live.or_else(|| self.history.past().find(|record| *record.id == *id)).cloned()
    }

    pub fn trace(&self, id: &str) -> Option<Trace> {
        self.record(id).map(|record| self.tape.trace(record))
    }
}
