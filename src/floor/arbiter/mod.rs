//! The floor control server of one call (TS 24.380 6.3.4, 6.3.5), without I/O.
//!
//! [`general`] is the machine of the floor itself, [`member`] that of each participant, and
//! [`contention`] decides between a request and the talker. In a temporary group's call, [`remote`]
//! adds the users behind other servers, and [`merged`] leaves the decisions to another.

mod contention;
mod general;
mod member;
mod merged;
mod messages;
mod remote;
#[cfg(test)]
mod tests;

use std::collections::{BTreeMap, HashSet, VecDeque};
use std::time::{Duration, Instant};

use rand::RngExt;
use rand::rngs::SmallRng;

use self::contention::Claim;
use self::general::{Floor, Timer};
use self::member::Member;
use self::merged::Merged;
use super::packet::Message;
use super::{
    CallKind, CallPriority, CallSetup, FloorEvent, FloorStatus, Grant, Participant, ParticipantId,
};
use crate::sip::timer::{Schedule, Timers, earliest};

/// The timers and counters of TS 24.380 11, and our policy.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Settings {
    /// Silence that ends a grant.
    pub t1: Duration,
    /// The longest talk burst.
    pub t2: Duration,
    /// The grace after a revoke.
    pub t3: Duration,
    /// Between repeats of Floor Idle, of Floor Revoke, and of Floor Granted from the queue.
    pub t7: Duration,
    pub t8: Duration,
    pub t20: Duration,
    /// How often Floor Idle and Floor Granted are sent in all.
    pub c7: usize,
    pub c20: usize,
    pub queue_depth: usize,
    /// A request of at least this priority pre-empts a talker below it.
    pub preempt_priority: Option<u8>,
}

#[cfg(test)]
impl Settings {
    /// The standard's values, but with Floor Idle sent only once.
    pub fn usual() -> Self {
        let [t1, t2, t3, t7, t8, t20] = [4, 30, 3, 1, 1, 1].map(Duration::from_secs);
        Self { t1, t2, t3, t7, t8, t20, c7: 1, c20: 3, queue_depth: 10, preempt_priority: None }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Output {
    Send(ParticipantId, Message),
    Event(FloorEvent),
    /// Speech that is still buffered must not be played.
    DiscardSpeech,
}

#[derive(Debug)]
pub(crate) struct Arbiter {
    settings: Settings,
    is_broadcast: bool,
    is_temporary: bool,
    has_cut_in: bool,
    t4: Option<Duration>,
    rng: SmallRng,
    /// Ours, in the header of what we send.
    ssrc: u32,
    priority: CallPriority,
    /// Who asked for that priority.
    raised_by: HashSet<ParticipantId>,
    members: BTreeMap<ParticipantId, Member>,
    /// The name given last to a user behind a function.
    last_remote: ParticipantId,
    merged: Option<Merged>,
    floor: Floor,
    /// The next talker first.
    queue: VecDeque<Claim>,
    timers: Timers<Timer>,
    /// C7 while idle, C20 while taken.
    repeats: usize,
    t8: Schedule<ParticipantId>,
    sequence: u16,
    /// The initiator was answered unconfirmed, and nobody else has come yet.
    awaits_listener: bool,
    /// Some of the talker's speech is still buffered.
    has_backlog: bool,
    outputs: VecDeque<Output>,
}

impl Arbiter {
    pub fn new(settings: Settings, call: &CallSetup, mut rng: SmallRng) -> Self {
        Self {
            settings,
            is_broadcast: call.kind == CallKind::Broadcast,
            is_temporary: call.is_temporary,
            has_cut_in: call.has_audio_cut_in,
            t4: call.hang_time,
            ssrc: rng.random(),
            rng,
            priority: CallPriority::Normal,
            raised_by: HashSet::new(),
            members: BTreeMap::new(),
            last_remote: remote::FIRST_REMOTE,
            merged: None,
            floor: Floor::StartStop,
            queue: VecDeque::new(),
            timers: Timers::default(),
            repeats: 0,
            t8: Schedule::default(),
            sequence: 0,
            awaits_listener: false,
            has_backlog: false,
            outputs: VecDeque::new(),
        }
    }

    /// 6.3.5.2.2, and for the initiator 6.3.4.2.2.
    pub fn add(&mut self, now: Instant, participant: &Participant) -> Grant {
        let id = participant.id;
        self.awaits_listener = participant.is_unconfirmed && self.members.is_empty();
        self.members.insert(id, Member::new(participant, &mut self.rng));
        let request = self.implicit_request(participant);
        match self.floor {
            _ if self.is_controller(id) && !participant.awaits_answer => self.ask_for_state(),
            Floor::StartStop if participant.is_initiator => self.start(now, request),
            Floor::StartStop => {}
            Floor::Idle if request.is_some_and(|claim| self.objection(claim).is_none()) => {
                request.into_iter().for_each(|claim| self.contend(now, claim, true));
            }
            _ => {
                self.announce_to(id);
                // A joiner's request waits if it can, and pre-empts only for an emergency or a peril.
                let is_urgent = self.raised_by.contains(&id);
                if let Some(claim) = request.filter(|&claim| is_urgent || self.can_wait(claim)) {
                    self.contend(now, claim, is_urgent);
                }
            }
        }
        self.grant_of(participant)
    }

    /// New terms for a participant. A request in them is that of an upgrade (6.3.4.3.6, 6.3.4.4.12).
    pub fn change(&mut self, now: Instant, participant: &Participant) -> Grant {
        let Some(member) = self.members.get_mut(&participant.id) else { return Grant::default() };
        let gains_channel = member.update(participant);
        if participant.floor.is_none() || participant.is_receive_only {
            self.withdraw(now, participant.id);
        }
        match self.implicit_request(participant) {
            // The controller must hear of the upgrade first.
            Some(claim) if self.merged.is_some() => self.wish(now, claim, false),
            Some(claim) => self.request(now, claim),
            None if gains_channel => self.announce_to(participant.id),
            None => {}
        }
        self.grant_of(participant)
    }

    /// 6.3.5.8.2, 6.3.4.4.11.
    pub fn remove(&mut self, now: Instant, id: ParticipantId) {
        if self.is_controller(id) {
            return self.split(now);
        }
        let leaving = self.reached_by(id);
        for &id in &leaving {
            self.give_up_wish(now, id);
            self.forget(id);
        }
        leaving.into_iter().for_each(|id| self.withdraw(now, id));
    }

    fn forget(&mut self, id: ParticipantId) {
        self.raised_by.remove(&id);
        self.queue.retain(|claim| claim.who != id);
        if let Some(mut member) = self.members.remove(&id) {
            self.t8.update(id, &mut member.t8, None);
        }
    }

    /// Takes back whatever claim a participant has to the floor.
    fn withdraw(&mut self, now: Instant, id: ParticipantId) {
        self.queue.retain(|claim| claim.who != id);
        if self.merged.is_some() {
            self.give_up_wish(now, id);
        } else if self.is_holder(id) {
            self.cut_burst(now);
        }
    }

    pub fn set_priority(&mut self, priority: CallPriority, by: Option<ParticipantId>) {
        if std::mem::replace(&mut self.priority, priority) != priority {
            self.raised_by.clear();
        }
        self.raised_by.extend(by.filter(|_| priority > CallPriority::Normal));
        self.sort_queue();
        if by.is_some_and(|by| self.is_controller(by)) {
            self.repeat_wishes();
        }
    }

    /// An SSRC that the participant announced is kept, unless it is another's too (14.3.6).
    fn implicit_request(&mut self, participant: &Participant) -> Option<Claim> {
        let (id, channel) =
            (participant.id, participant.floor.filter(|_| participant.floor_request.is_some())?);
        let ssrc = self.members.get(&id)?.audio_ssrc;
        let is_taken =
            self.members.iter().any(|(other, member)| *other != id && member.audio_ssrc == ssrc);
        let member = self.members.get_mut(&id)?;
        member.fix_ssrc(if is_taken { self.rng.random() } else { ssrc });
        Some(Claim { who: id, priority: channel.max_priority })
    }

    fn grant_of(&self, participant: &Participant) -> Grant {
        let member =
            self.members.get(&participant.id).filter(|_| participant.floor_request.is_some());
        Grant {
            is_granted: member.is_some() && self.talker() == Some(participant.id),
            ssrc: member.map(|member| member.audio_ssrc),
            holds_messages: participant.awaits_answer,
        }
    }

    /// Whose speech is forwarded now.
    pub fn talker(&self) -> Option<ParticipantId> {
        match self.floor {
            Floor::Taken(talker) | Floor::PendingRevoke(talker, _) => Some(talker.claim.who),
            _ => None,
        }
    }

    pub fn status(&self) -> FloorStatus {
        let names = [
            ("T1", Timer::T1),
            ("T2", Timer::T2),
            ("T3", Timer::T3),
            ("T4", Timer::T4),
            ("T7", Timer::T7),
            ("T20", Timer::T20),
        ];
        let running = names
            .into_iter()
            .filter_map(|(name, timer)| Some((name, self.timers.deadline(timer)?)));
        let talker = self.floor.holder().map(|talker| talker.claim.who);
        let remote = talker.filter(|&id| self.leg_of(id) != id || self.is_controller(id));
        let waiting = self.queue.iter().copied().chain(self.waiting_wishes());
        FloorStatus {
            talker: talker.map(|id| self.leg_of(id)),
            remote_talker: remote.and_then(|id| Some(self.members.get(&id)?.user.clone())),
            queue: waiting.map(|claim| self.leg_of(claim.who)).collect(),
            timers: running.chain(self.t8.next().map(|deadline| ("T8", deadline))).collect(),
        }
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        while let Some(timer) = self.timers.pop(now) {
            self.handle_timer(now, timer);
        }
        while let Some(id) = self.t8.due(now) {
            self.handle_t8(now, id);
        }
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        earliest([self.timers.next(), self.t8.next()])
    }

    pub fn poll_output(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }
}
