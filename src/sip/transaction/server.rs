//! Server transactions (RFC 3261 17.2, RFC 6026 7.1).

use std::time::{Duration, Instant};

use bytes::Bytes;

use crate::sip::Settings;
use crate::sip::timer::Timers;

/// An INVITE that is not answered within this time gets 100 (RFC 3261 17.2.1).
const TRYING_DELAY: Duration = Duration::from_millis(200);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    /// Also "Trying", which differs only in having nothing to repeat.
    Proceeding,
    Completed,
    Confirmed,
    Accepted,
    Terminated,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Timer {
    Trying,
    G,
    H,
    I,
    J,
    L,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Alarm {
    SendTrying,
    Retransmit(Bytes),
    NoAck,
}

#[derive(Debug)]
pub(crate) struct ServerTransaction {
    is_invite: bool,
    reliable: bool,
    state: State,
    /// What a repeated request is answered with.
    last: Option<Bytes>,
    interval: Duration,
    timers: Timers<Timer>,
}

impl ServerTransaction {
    pub fn new(now: Instant, settings: &Settings, is_invite: bool, reliable: bool) -> Self {
        let mut timers = Timers::default();
        if is_invite {
            timers.set(Timer::Trying, now + TRYING_DELAY);
        }
        Self {
            is_invite,
            reliable,
            state: State::Proceeding,
            last: None,
            interval: settings.t1,
            timers,
        }
    }

    /// One that [`Self::is_lingering`], made anew from its deadline and its last response.
    pub fn lingering(is_invite: bool, until: Instant, last: Bytes) -> Self {
        let (state, timer) =
            if is_invite { (State::Accepted, Timer::L) } else { (State::Completed, Timer::J) };
        let (last, interval, mut timers) =
            ((!is_invite).then_some(last), Duration::ZERO, Timers::default());
        timers.set(timer, until);
        Self { is_invite, reliable: false, state, last, interval, timers }
    }

    /// The request came again. Returns the response to repeat.
    pub fn handle_retransmission(&self) -> Option<&Bytes> {
        self.last.as_ref()
    }

    /// Returns whether the ACK was this transaction's own. One for a 2xx belongs to the dialog.
    pub fn handle_ack(&mut self, now: Instant, settings: &Settings) -> bool {
        match self.state {
            State::Completed if self.reliable => self.terminate(),
            State::Completed => self.enter(State::Confirmed, Timer::I, now + settings.t4()),
            State::Confirmed => {}
            State::Proceeding | State::Accepted | State::Terminated => return false,
        }
        true
    }

    /// Returns whether the response may be sent.
    pub fn respond(
        &mut self,
        now: Instant,
        settings: &Settings,
        status: u16,
        bytes: &Bytes,
    ) -> bool {
        let patience = now + settings.patience();
        match (self.state, status) {
            (State::Proceeding, ..200) => self.timers.stop(Timer::Trying),
            (State::Proceeding, 200..300) if self.is_invite => {
                self.enter(State::Accepted, Timer::L, patience);
                return true;
            }
            (State::Proceeding, _) if self.is_invite => {
                self.enter(State::Completed, Timer::H, patience);
                if !self.reliable {
                    self.timers.set(Timer::G, now + self.interval);
                }
            }
            (State::Proceeding, _) if self.reliable => self.terminate(),
            (State::Proceeding, _) => self.enter(State::Completed, Timer::J, patience),
            // The dialog repeats its own 2xx, and the transaction only passes it on.
            (State::Accepted, 200..300) => return true,
            _ => return false,
        }
        self.last = Some(bytes.clone());
        true
    }

    fn enter(&mut self, state: State, timer: Timer, until: Instant) {
        self.terminate();
        self.state = state;
        self.timers.set(timer, until);
    }

    pub fn terminate(&mut self) {
        self.state = State::Terminated;
        self.last = None;
        self.timers.clear();
    }

    pub fn handle_timeout(&mut self, now: Instant, settings: &Settings) -> Option<Alarm> {
        match self.timers.pop(now)? {
            Timer::Trying => Some(Alarm::SendTrying),
            Timer::G => {
                self.interval = settings.t2().min(self.interval * 2);
                self.timers.set(Timer::G, now + self.interval);
                self.last.clone().map(Alarm::Retransmit)
            }
            timer @ (Timer::H | Timer::I | Timer::J | Timer::L) => {
                self.terminate();
                (timer == Timer::H).then_some(Alarm::NoAck)
            }
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.timers.next()
    }

    /// Whether nothing is left but Timer L or Timer J.
    pub fn is_lingering(&self) -> bool {
        self.state == State::Accepted || (self.state == State::Completed && !self.is_invite)
    }

    pub fn is_invite(&self) -> bool {
        self.is_invite
    }

    pub fn has_responded(&self) -> bool {
        self.state != State::Proceeding || self.last.is_some()
    }

    pub fn is_terminated(&self) -> bool {
        self.state == State::Terminated
    }
}
