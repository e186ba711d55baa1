//! The calls that are going on or were recently, refused ones too.

use std::collections::{HashMap, VecDeque};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::SystemTime;

use bytestring::ByteString;

use super::{Metrics, Note, What, kind_name};
use crate::floor::CallKind;
use crate::mcptt::identity::{GroupId, UserId};
use crate::sip::link::{Refused, Tag};
use crate::sip::refusal::Refusal;
use crate::sip::syntax::Shown;

/// How many dialogs are remembered of one call. A chat call can go on for months.
const MAX_LEGS: usize = 32 * 1024;
/// How many departures are remembered of one call.
const MAX_DEPARTURES: usize = 1024;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum CallOutcome {
    Live,
    /// The caller was answered, and the call is over.
    Completed,
    /// It was admitted, but the caller was never answered with 200.
    Failed,
    /// The request was not admitted.
    Refused,
}

impl CallOutcome {
    pub fn name(self) -> &'static str {
        match self {
            Self::Live => "live",
            Self::Completed => "completed",
            Self::Failed => "failed",
            Self::Refused => "refused",
        }
    }
}

#[derive(Debug, Clone)]
pub(crate) struct CallRecord {
    /// The session identity's tag, or `refused-` and a number.
    pub id: Arc<str>,
    /// The request that began it: INVITE, unless it is another that was refused.
    pub method: ByteString,
    /// A refused request may not have got far enough for these to be known.
    pub kind: Option<CallKind>,
    pub group: Option<GroupId>,
    pub initiator: Option<UserId>,
    /// Where a refused request came from.
    pub peer: Option<SocketAddr>,
    pub started: SystemTime,
    pub answered: Option<SystemTime>,
    pub ended: Option<SystemTime>,
    pub outcome: CallOutcome,
    /// Why it ended.
    pub cause: Option<String>,
    /// What the caller got in place of a 200.
    pub refusal: Option<Refusal>,
    /// The Call-ID of each dialog as [`Shown`] gives it, and whose it is. The caller's comes first.
    pub legs: VecDeque<(ByteString, Option<UserId>)>,
    /// Oldest first.
    pub departures: VecDeque<Departure>,
}

/// Someone has left the call, or never got in.
#[derive(Debug, Clone)]
pub(crate) struct Departure {
    pub at: SystemTime,
    pub user: UserId,
    pub had_joined: bool,
    pub cause: String,
}

/// A copy of bounded length, which does not keep the whole message alive.
fn shown(call_id: &str) -> ByteString {
    Shown(call_id).to_string().into()
}

impl CallRecord {
    fn new(id: String, method: ByteString, started: SystemTime) -> Self {
        let (kind, group, initiator, answered, ended, cause, refusal, legs) = Default::default();
        Self {
            id: id.into(),
            method,
            kind,
            group,
            initiator,
            peer: None,
            started,
            answered,
            ended,
            outcome: CallOutcome::Live,
            cause,
            refusal,
            legs,
            departures: VecDeque::new(),
        }
    }

    /// It must not change once the call is over, so a refusal counts whether or not there is one.
    fn size(&self) -> usize {
        const REFUSAL: usize = 256;
        let legs = self.legs.iter().map(|(call_id, _)| 64 + call_id.len());
        let departures = self.departures.iter().map(|it| 64 + it.cause.len());
        let words = self.method.len() + 2 * self.cause.as_ref().map_or(0, String::len);
        size_of::<Self>() + REFUSAL + words + legs.chain(departures).sum::<usize>()
    }
}

#[derive(Debug)]
pub(super) struct History {
    live: HashMap<Tag, Arc<CallRecord>>,
    /// Live calls whose caller has no final response yet, by the caller's Call-ID.
    unanswered: HashMap<ByteString, Tag>,
    /// Oldest first.
    past: VecDeque<Arc<CallRecord>>,
    bytes: usize,
    limit: usize,
    refused: u64,
}

impl History {
    pub fn new(limit: usize) -> Self {
        Self {
            live: HashMap::new(),
            unanswered: HashMap::new(),
            past: VecDeque::new(),
            bytes: 0,
            limit,
            refused: 0,
        }
    }

    pub fn note(&mut self, at: SystemTime, note: &Note, metrics: &Metrics) {
        let Some(tag) = note.call else { return };
        if let What::CallStarted(kind) = note.what {
            let record = CallRecord::new(tag.to_string(), ByteString::from_static("INVITE"), at);
            self.live.insert(
                tag,
                Arc::new(CallRecord {
                    kind: Some(kind),
                    group: note.group.clone(),
                    initiator: note.user.clone(),
                    ..record
                }),
            );
            self.unanswered.extend(note.call_id.as_ref().map(|call_id| (shown(call_id), tag)));
        }
        let Some(record) = self.live.get_mut(&tag).map(Arc::make_mut) else { return };
        match (note.what, &note.call_id) {
            (
                What::CallStarted(_) | What::Calling | What::Invited | What::Subscribed,
                Some(call_id),
            ) => {
                if record.legs.len() == MAX_LEGS {
                    record.legs.remove(1);
                }
                record.legs.push_back((shown(call_id), note.user.clone()));
            }
            (What::Left | What::DidNotJoin, _) => {
                if record.departures.len() == MAX_DEPARTURES {
                    record.departures.pop_front();
                }
                let (had_joined, cause) =
                    (note.what == What::Left, note.cause.clone().unwrap_or_default());
                let departure = |user| Departure { at, user, had_joined, cause };
                record.departures.extend(note.user.clone().map(departure));
            }
            (What::Joined, _) if record.answered.is_none() && note.user == record.initiator => {
                record.answered = Some(at);
                metrics
                    .setup_seconds
                    .observe(at.duration_since(record.started).unwrap_or_default().as_secs_f64());
                record.legs.front().map(|(call_id, _)| self.unanswered.remove(call_id));
            }
            (What::CallEnded, _) => self.end(at, tag, note.cause.clone(), metrics),
            _ => {}
        }
    }

    pub fn end(&mut self, at: SystemTime, tag: Tag, cause: Option<String>, metrics: &Metrics) {
        let Some(mut record) = self.live.remove(&tag).map(Arc::unwrap_or_clone) else { return };
        record.legs.front().map(|(call_id, _)| self.unanswered.remove(call_id));
        let outcome =
            if record.answered.is_some() { CallOutcome::Completed } else { CallOutcome::Failed };
        (record.ended, record.outcome, record.cause) = (Some(at), outcome, cause);
        metrics.count_call(record.kind.map_or("unknown", kind_name), outcome.name());
        self.keep(record);
    }

    pub fn replace_leg(&mut self, call: Tag, old: &str, new: &str) {
        let legs = self.live.get_mut(&call).into_iter().flat_map(|it| &mut Arc::make_mut(it).legs);
        if let Some((call_id, _)) = legs.rev().find(|(call_id, _)| **call_id == *old) {
            *call_id = shown(new);
        }
    }

    pub fn live_tags(&self) -> Vec<Tag> {
        self.live.keys().copied().collect()
    }

    /// A refusal either explains a call that failed, or is a record of its own. Returns that record's ID.
    ///
    /// The caller of a failed call is refused in the same turn in which it ends, so it may be over already.
    pub fn refuse(
        &mut self,
        at: SystemTime,
        refused: &Refused,
        about: Option<&About>,
        metrics: &Metrics,
    ) -> Arc<str> {
        let is_its_callers = |record: &CallRecord| {
            record.legs.front().is_some_and(|(call_id, _)| *call_id == refused.call_id)
        };
        let just_failed = self.past.iter_mut().rev().take_while(|record| record.ended == Some(at));
        let mut just_failed = just_failed
            .filter(|record| record.outcome == CallOutcome::Failed && record.refusal.is_none());
        let live = self.unanswered.get(&refused.call_id).and_then(|tag| self.live.get_mut(tag));
        if let Some(record) = live.or_else(|| just_failed.find(|record| is_its_callers(record))) {
            Arc::make_mut(record).refusal = Some(refused.refusal.clone());
            return record.id.clone();
        }
        self.refused += 1;
        let About { kind, group, user } = about.cloned().unwrap_or_default();
        if refused.method == "INVITE" {
            metrics.count_call(kind.map_or("unknown", kind_name), CallOutcome::Refused.name());
        }
        let record = CallRecord {
            kind,
            group,
            legs: [(refused.call_id.clone(), user.clone())].into(),
            initiator: user,
            peer: Some(refused.flow.remote),
            ended: Some(at),
            outcome: CallOutcome::Refused,
            cause: Some(refused.refusal.cause.to_string()),
            refusal: Some(refused.refusal.clone()),
            ..CallRecord::new(format!("refused-{}", self.refused), refused.method.clone(), at)
        };
        let id = record.id.clone();
        self.keep(record);
        id
    }

    /// The newest record stays even if it is over the limit alone.
    fn keep(&mut self, record: CallRecord) {
        self.bytes += record.size();
        self.past.push_back(Arc::new(record));
        while self.bytes > self.limit
            && self.past.len() > 1
            && let Some(oldest) = self.past.pop_front()
        {
            self.bytes -= oldest.size();
        }
    }

    pub fn live(&self, tag: Tag) -> Option<&Arc<CallRecord>> {
        self.live.get(&tag)
    }

    pub fn all_live(&self) -> impl Iterator<Item = &Arc<CallRecord>> {
        self.live.values()
    }

    /// Newest first.
    pub fn past(&self) -> impl Iterator<Item = &Arc<CallRecord>> {
        self.past.iter().rev()
    }

    pub fn clear_past(&mut self) {
        self.past.clear();
        self.bytes = 0;
    }
}

/// What was known of a request when it was refused.
#[derive(Debug, Clone, Default)]
pub(crate) struct About {
    pub kind: Option<CallKind>,
    pub group: Option<GroupId>,
    pub user: Option<UserId>,
}
