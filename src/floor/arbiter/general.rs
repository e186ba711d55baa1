//! The state of the floor (TS 24.380 6.3.4).

use std::time::Instant;

use super::contention::Claim;
use super::member::State;
use super::messages::Revoke;
use super::{Arbiter, Output};
use crate::floor::{FloorEvent, ParticipantId};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Floor {
    /// The initiator has not been answered yet.
    StartStop,
    Idle,
    Taken(Talker),
    PendingRevoke(Talker, Revoke),
    /// The talker has finished, but the listeners have yet to hear the buffered rest. To them the
    /// floor is still taken. The standard asks for the playing out and gives it no state.
    PlayingOut(Talker),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Talker {
    pub claim: Claim,
    /// What Floor Taken announces, and so what the listeners must see.
    pub ssrc: u32,
}

impl Floor {
    /// Whom the listeners take for the talker.
    pub fn holder(self) -> Option<Talker> {
        match self {
            Self::Taken(talker) | Self::PendingRevoke(talker, _) | Self::PlayingOut(talker) => {
                Some(talker)
            }
            Self::StartStop | Self::Idle => None,
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Timer {
    T1,
    T2,
    T3,
    T4,
    T7,
    T20,
    /// These two wait for the controller of a merged call.
    Repeat,
    Patience,
}

impl Arbiter {
    /// 6.3.4.2.2.
    pub(super) fn start(&mut self, now: Instant, request: Option<Claim>) {
        match request.map(|claim| (claim, self.objection(claim))) {
            Some((claim, None)) => self.enter_taken(now, claim, false),
            Some((claim, Some(objection))) => {
                self.deny(claim.who, objection);
                self.enter_idle(now);
            }
            None => self.enter_idle(now),
        }
    }

    /// 6.3.4.3.2. With someone in the queue the floor passes straight on, and no Floor Idle is sent.
    pub(super) fn enter_idle(&mut self, now: Instant) {
        if let Some(next) = self.queue.pop_front() {
            return self.enter_taken(now, next, true);
        }
        if std::mem::replace(&mut self.floor, Floor::Idle).holder().is_some() {
            self.outputs.push_back(Output::Event(FloorEvent::Talker(None)));
        }
        self.timers.clear();
        self.repeats = 0;
        self.send_idle_to_all(now);
        self.start_t4(now);
    }

    fn send_idle_to_all(&mut self, now: Instant) {
        self.announce_to_all();
        self.repeats += 1;
        if self.repeats < self.settings.c7 {
            self.timers.set(Timer::T7, now + self.settings.t7);
        }
    }

    fn start_t4(&mut self, now: Instant) {
        if let Some(t4) = self.t4 {
            self.timers.set(Timer::T4, now + t4);
        }
    }

    /// 6.3.4.4.2. T2 waits for the first speech.
    pub(super) fn enter_taken(&mut self, now: Instant, claim: Claim, is_from_queue: bool) {
        let Some(ssrc) = self.members.get(&claim.who).map(|member| member.audio_ssrc) else {
            return;
        };
        self.floor = Floor::Taken(Talker { claim, ssrc });
        self.timers.clear();
        self.timers.set(Timer::T1, now + self.settings.t1);
        self.set_state(claim.who, State::Permitted);
        self.send_granted(now);
        self.repeats = 1;
        if is_from_queue {
            self.start_t20(now);
        }
        self.announce_to_all();
        self.outputs.push_back(Output::Event(FloorEvent::Talker(Some(self.leg_of(claim.who)))));
    }

    fn start_t20(&mut self, now: Instant) {
        if self.repeats < self.settings.c20 {
            self.timers.set(Timer::T20, now + self.settings.t20);
        }
    }

    /// 6.3.4.5.2. With audio cut-in there is no grace.
    pub(super) fn revoke(&mut self, now: Instant, talker: Talker, cause: Revoke) {
        self.floor = Floor::PendingRevoke(talker, cause);
        self.timers.clear();
        self.timers.set(Timer::T3, now + self.settings.t3);
        self.start_revoking(now, talker.claim.who, State::PendingRevoke, cause);
        if self.has_cut_in {
            self.end_burst(now);
        }
    }

    /// The talker's speech has come (6.3.4.4.5, 6.3.4.5.3). Returns the SSRC under which to forward it.
    pub(super) fn handle_talkers_speech(&mut self, now: Instant) -> Option<u32> {
        if self.merged.is_some() {
            return self.floor.holder().map(|talker| talker.ssrc);
        }
        self.timers.set(Timer::T1, now + self.settings.t1);
        if matches!(self.floor, Floor::Taken(_)) && !self.timers.is_running(Timer::T2) {
            self.timers.stop(Timer::T20);
            self.timers.set(Timer::T2, now + self.settings.t2);
        }
        self.floor.holder().map(|talker| talker.ssrc)
    }

    /// The talker stops. What they have said is still played, unless another is to be heard at once.
    pub(super) fn end_burst(&mut self, now: Instant) {
        let Some(talker) = self.floor.holder() else { return };
        if !self.has_backlog || self.queue.front().is_some_and(|&next| self.preempts(next, talker))
        {
            return self.cut_burst(now);
        }
        self.note_floor_lost(now, talker.claim.who);
        self.floor = Floor::PlayingOut(talker);
        self.timers.clear();
        self.start_t4(now);
        self.announce_to(talker.claim.who);
    }

    /// The talker stops, and whatever is buffered goes unheard.
    pub(super) fn cut_burst(&mut self, now: Instant) {
        if std::mem::take(&mut self.has_backlog) {
            self.outputs.push_back(Output::DiscardSpeech);
        }
        if let Some(talker) = self.talker() {
            self.note_floor_lost(now, talker);
        }
        self.enter_idle(now);
    }

    /// Says whether speech is buffered.
    pub fn set_backlog(&mut self, now: Instant, has_backlog: bool) {
        self.has_backlog = has_backlog;
        if !has_backlog && self.merged.is_none() && matches!(self.floor, Floor::PlayingOut(_)) {
            self.enter_idle(now);
        }
    }

    pub(super) fn handle_timer(&mut self, now: Instant, timer: Timer) {
        match (timer, self.floor) {
            // 6.3.4.4.3, 6.3.4.5.5, 6.3.4.5.6
            (Timer::T1 | Timer::T3, _) => self.end_burst(now),
            // 6.3.4.4.4
            (Timer::T2, Floor::Taken(talker)) => self.revoke(now, talker, Revoke::TooLong),
            (Timer::T2, _) => {}
            // 6.3.4.3.5. Speech that is being heard is no inactivity.
            (Timer::T4, floor) => {
                if floor == Floor::Idle || self.awaits_listener {
                    self.outputs.push_back(Output::Event(FloorEvent::Inactive));
                }
                self.start_t4(now);
            }
            (Timer::Repeat | Timer::Patience, _) => self.handle_silence(now, timer),
            // 6.3.4.3.4
            (Timer::T7, _) => self.send_idle_to_all(now),
            // 6.3.4.4.9
            (Timer::T20, _) => {
                self.send_granted(now);
                self.repeats += 1;
                self.start_t20(now);
            }
        }
    }

    pub(super) fn is_holder(&self, id: ParticipantId) -> bool {
        self.floor.holder().is_some_and(|talker| talker.claim.who == id)
    }
}
