//! Holds an acknowledgement back until what it acknowledges is on the disk.
//!
//! One write is under way at a time, and whatever changes meanwhile makes up the next. An actor that
//! has changed nothing never waits.

use std::collections::{BTreeMap, HashMap, VecDeque};
use std::time::{Duration, Instant};

use crate::directory::facts::Fact;
use crate::sip::Method;
use crate::sip::link::{ActorId, Command};
use crate::store::Entry;

const RETRY: Duration = Duration::from_secs(1);

type Subject = (String, &'static str, String);

#[derive(Debug, Default)]
pub(super) struct Saving {
    /// The latest fact on each subject, so it is no larger than the state itself.
    unwritten: BTreeMap<Subject, Fact>,
    writing: Option<BTreeMap<Subject, Fact>>,
    /// How many writes have ended, well or badly.
    ended: u64,
    /// In order, each with the count of writes that it waits for.
    held: VecDeque<(u64, ActorId, Vec<Command>)>,
    /// The last such count of each actor in `held`.
    waits_for: HashMap<ActorId, u64>,
    /// Why the last write failed, and when to try again.
    failure: Option<(String, Instant)>,
}

impl Saving {
    /// The count of ended writes at which all that is known now has been written or has failed to be.
    pub fn horizon(&self) -> u64 {
        self.ended + u64::from(self.writing.is_some()) + u64::from(!self.unwritten.is_empty())
    }

    pub fn ended(&self) -> u64 {
        self.ended
    }

    pub fn failure(&self) -> Option<&str> {
        self.failure.as_ref().map(|(why, _)| &**why)
    }

    pub fn is_settled(&self) -> bool {
        self.horizon() == self.ended || self.failure.is_some()
    }

    pub fn record(&mut self, group: &str, facts: impl IntoIterator<Item = Fact>) {
        for fact in facts {
            let (kind, user) = fact.subject();
            self.unwritten.insert((group.to_owned(), kind, user.to_owned()), fact);
        }
    }

    /// Returns the commands that may go now. An INVITE acknowledges nothing, so an emergency is
    /// announced without waiting; and while the disk is failing, no call waits for it.
    pub fn hold(
        &mut self,
        actor: ActorId,
        has_changed: bool,
        commands: Vec<Command>,
    ) -> Vec<Command> {
        let until =
            if has_changed { Some(self.horizon()) } else { self.waits_for.get(&actor).copied() };
        let Some(until) = until.filter(|_| self.failure.is_none() && !commands.is_empty()) else {
            return commands;
        };
        let is_first = self.waits_for.insert(actor, until).is_none();
        let may_go = |command: &Command| {
            is_first
                && matches!(command, Command::Send(request) if request.method == Method::Invite)
        };
        let (now, later) = commands.into_iter().partition(may_go);
        self.held.push_back((until, actor, later));
        now
    }

    pub fn poll_write(&mut self, now: Instant) -> Option<Vec<Entry>> {
        if self.writing.is_some()
            || self.unwritten.is_empty()
            || self.failure.as_ref().is_some_and(|(_, retry)| now < *retry)
        {
            return None;
        }
        let writing = self.writing.insert(std::mem::take(&mut self.unwritten));
        Some(writing.iter().map(|((group, ..), fact)| (group.clone(), fact.clone())).collect())
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.failure.as_ref().filter(|_| self.writing.is_none()).map(|&(_, retry)| retry)
    }

    /// Returns the commands that have waited for this write. If it has failed, that is all of them.
    pub fn handle_written(&mut self, now: Instant, outcome: Result<(), String>) -> Vec<Command> {
        let written = self.writing.take().unwrap_or_default();
        self.ended += 1;
        match outcome {
            Ok(()) if self.failure.take().is_some() => {
                tracing::info!("the state is being written again")
            }
            Ok(()) => {}
            Err(cause) => {
                if self.failure.is_none() {
                    tracing::error!(
                        cause,
                        "the state cannot be written; affiliation changes are refused until it can"
                    );
                }
                self.failure = Some((cause, now + RETRY));
                written.into_iter().for_each(|(subject, fact)| {
                    drop(self.unwritten.entry(subject).or_insert(fact))
                });
            }
        }
        let is_due = |until: u64| self.failure.is_some() || until <= self.ended;
        let (due, later) = std::mem::take(&mut self.held)
            .into_iter()
            .partition::<VecDeque<_>, _>(|(until, ..)| is_due(*until));
        self.waits_for.retain(|_, until| !is_due(*until));
        self.held = later;
        due.into_iter().flat_map(|(.., commands)| commands).collect()
    }
}
