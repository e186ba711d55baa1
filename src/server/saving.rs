//! Holds an acknowledgement back until what it acknowledges is on the disk.
//!
//! One write is under way at a time, and whatever changes meanwhile makes up the next. Only a message
//! that tells of an unwritten change waits, so a call that changes nothing never does.

use std::collections::{BTreeMap, HashMap, HashSet, VecDeque};
use std::time::{Duration, Instant};

use crate::directory::facts::Fact;
use crate::mcptt::identity::GroupId;
use crate::sip::Method;
use crate::sip::link::{ActorId, Command, ServerId};
use crate::sip::timer::earliest;
use crate::store::Entry;

const RETRY: Duration = Duration::from_secs(1);
/// A call or an alert goes ahead after this long, written or not.
const CALL_PATIENCE: Duration = Duration::from_secs(1);
/// A write that takes this long counts as failed until it ends.
const WRITE_PATIENCE: Duration = Duration::from_secs(10);

type Batch = BTreeMap<(String, &'static str, String), Fact>;

#[derive(Debug, Default)]
pub(super) struct Saving {
    /// The latest fact on each subject, so it is no larger than the state itself.
    unwritten: Batch,
    writing: Option<Batch>,
    /// How many writes have ended, well or badly.
    ended: u64,
    /// Each group as it is spelt on the disk, whatever the configuration makes of it later.
    spellings: HashSet<GroupId>,
    /// These three give the count of ended writes at which a change is on the disk: the change that a
    /// request has made, an actor's last, and its last to an emergency or an alert.
    of_request: BTreeMap<ServerId, u64>,
    of_actor: HashMap<ActorId, u64>,
    of_emergency: HashMap<ActorId, u64>,
    /// What waits for as long as the write takes, and what goes at its own deadline.
    patient: VecDeque<(u64, Command)>,
    hurried: VecDeque<(u64, Instant, Command)>,
    /// When the write under way is given up on, or the one that failed is tried again.
    deadline: Option<Instant>,
    failure: Option<String>,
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
        self.failure.as_deref()
    }

    pub fn is_settled(&self) -> bool {
        self.horizon() == self.ended || self.failure.is_some()
    }

    /// The first spelling of a group is the one that stays.
    pub fn spelling(&mut self, group: &GroupId) -> String {
        self.spellings.insert(group.clone());
        self.spellings.get(group).unwrap_or(group).to_string()
    }

    /// For a group that has no fact left.
    pub fn forget(&mut self, group: &GroupId) {
        self.spellings.remove(group);
    }

    pub fn forget_all(&mut self) {
        self.spellings.clear();
    }

    pub fn record(&mut self, group: &GroupId, facts: Vec<Fact>) {
        let group = self.spelling(group);
        for fact in facts {
            let (kind, user) = fact.subject();
            self.unwritten.insert((group.clone(), kind, user.to_owned()), fact);
        }
    }

    /// Records what one turn has changed. `causes` are the requests that had a part in it.
    pub fn record_turn(
        &mut self,
        actor: ActorId,
        group: &GroupId,
        facts: Vec<Fact>,
        causes: &[ServerId],
    ) {
        let is_emergency = facts.iter().any(|it| matches!(it, Fact::Priority(_) | Fact::Alert(..)));
        self.record(group, facts);
        if self.failure.is_none() {
            let until = self.horizon();
            self.of_request.extend(causes.iter().map(|&request| (request, until)));
            self.of_actor.insert(actor, until);
            self.of_emergency.extend(is_emergency.then_some((actor, until)));
        }
    }

    /// Whether [`Self::hold`] would keep anything of this actor's.
    pub fn is_behind_for(&self, actor: ActorId) -> bool {
        self.of_actor.contains_key(&actor)
    }

    /// Returns the command if it may go now. `grants` is the method of the request that it grants.
    /// An INVITE acknowledges nothing, so an emergency call goes out without waiting.
    pub fn hold(
        &mut self,
        now: Instant,
        actor: ActorId,
        command: Command,
        grants: Option<Method>,
    ) -> Option<Command> {
        let (until, is_patient) = match (&command, grants) {
            (Command::Reply(reply), Some(Method::Publish)) => {
                (self.of_request.get(&reply.id), true)
            }
            (
                Command::Reply(reply),
                Some(Method::Invite | Method::Update | Method::Message | Method::Register),
            ) => (self.of_request.get(&reply.id).max(self.of_emergency.get(&actor)), false),
            (Command::Send(it), _) if it.method == Method::Notify => {
                (self.of_actor.get(&actor), true)
            }
            (Command::Send(it), _) if it.method == Method::Message && it.owner.is_none() => {
                (self.of_emergency.get(&actor), false)
            }
            _ => (None, false),
        };
        match (until, is_patient) {
            (None, _) => return Some(command),
            (Some(&until), true) => self.patient.push_back((until, command)),
            (Some(&until), false) => self.hurried.push_back((until, now + CALL_PATIENCE, command)),
        }
        None
    }

    pub fn poll_write(&mut self, now: Instant) -> Option<Vec<Entry>> {
        if self.writing.is_some()
            || self.unwritten.is_empty()
            || self.deadline.is_some_and(|retry| now < retry)
        {
            return None;
        }
        self.deadline = Some(now + WRITE_PATIENCE);
        let writing = self.writing.insert(std::mem::take(&mut self.unwritten));
        Some(writing.iter().map(|((group, ..), fact)| (group.clone(), fact.clone())).collect())
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        earliest([self.deadline, self.hurried.front().map(|&(_, deadline, _)| deadline)])
    }

    /// Returns the commands that wait no longer.
    pub fn handle_timeout(&mut self, now: Instant) -> Vec<Command> {
        if self.writing.is_some() && self.deadline.take_if(|deadline| *deadline <= now).is_some() {
            self.fail(format!("a write has not ended after {} s", WRITE_PATIENCE.as_secs()));
            return self.release();
        }
        let late = std::iter::from_fn(|| self.hurried.pop_front_if(|(_, at, _)| *at <= now));
        late.map(|(.., command)| command).collect()
    }

    /// Returns the commands that have waited for this write. If it has failed, that is all of them.
    pub fn handle_written(&mut self, now: Instant, outcome: Result<(), String>) -> Vec<Command> {
        let mut batch = self.writing.take().unwrap_or_default();
        self.ended += 1;
        self.deadline = outcome.is_err().then_some(now + RETRY);
        match outcome {
            Ok(()) if self.failure.take().is_some() => {
                tracing::info!("the state is being written again")
            }
            Ok(()) => {}
            Err(cause) => {
                self.fail(cause);
                batch.append(&mut self.unwritten);
                self.unwritten = batch;
            }
        }
        self.release()
    }

    fn fail(&mut self, cause: String) {
        if self.failure.is_none() {
            tracing::error!(
                cause,
                "the state cannot be written; affiliation changes are refused until it can"
            );
        }
        self.failure = Some(cause);
    }

    fn release(&mut self) -> Vec<Command> {
        let ended = if self.failure.is_some() { u64::MAX } else { self.ended };
        self.of_request.retain(|_, until| *until > ended);
        self.of_actor.retain(|_, until| *until > ended);
        self.of_emergency.retain(|_, until| *until > ended);
        let (hurried, patient): (VecDeque<_>, VecDeque<_>);
        (hurried, self.hurried) = self.hurried.drain(..).partition(|(until, ..)| *until <= ended);
        (patient, self.patient) = self.patient.drain(..).partition(|(until, _)| *until <= ended);
        let patient = patient.into_iter().map(|(_, command)| command);
        hurried.into_iter().map(|(.., command)| command).chain(patient).collect()
    }
}
