//! Client transactions (RFC 3261 17.1, RFC 6026 7.2).

use std::time::{Duration, Instant};

use crate::sip::Settings;
use crate::sip::timer::Timers;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    /// "Trying", for a request other than INVITE.
    Calling,
    Proceeding,
    Completed,
    Accepted,
    Terminated,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Timer {
    A,
    B,
    D,
    E,
    F,
    K,
    M,
    /// See [`ClientTransaction::expect_response_by`].
    Silence,
}

/// What to do with a response.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Reaction {
    Absorb,
    PassUp,
    /// The first refusal of an INVITE.
    AckAndPassUp,
    /// A repeat of that refusal.
    AckAgain,
    /// A 2xx after the first: a repeat, or another fork's.
    FurtherSuccess,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Expiry {
    Retransmit,
    /// No final response came.
    Timeout,
    /// No response at all has come in the time given. The transaction goes on.
    Silence,
}

#[derive(Debug)]
pub(crate) struct ClientTransaction {
    is_invite: bool,
    reliable: bool,
    state: State,
    interval: Duration,
    timers: Timers<Timer>,
}

impl ClientTransaction {
    /// The request has just been sent for the first time.
    pub fn new(now: Instant, settings: &Settings, is_invite: bool, reliable: bool) -> Self {
        let (retransmit, timeout) =
            if is_invite { (Timer::A, Timer::B) } else { (Timer::E, Timer::F) };
        let mut timers = Timers::default();
        timers.set(timeout, now + settings.patience());
        if !reliable {
            timers.set(retransmit, now + settings.t1);
        }
        Self { is_invite, reliable, state: State::Calling, interval: settings.t1, timers }
    }

    /// One that [`Self::is_lingering`], made anew from its deadline.
    pub fn lingering(is_invite: bool, until: Instant) -> Self {
        let (state, timer) =
            if is_invite { (State::Accepted, Timer::M) } else { (State::Completed, Timer::K) };
        let mut timers = Timers::default();
        timers.set(timer, until);
        Self { is_invite, reliable: false, state, interval: Duration::ZERO, timers }
    }

    pub fn handle_response(&mut self, now: Instant, settings: &Settings, status: u16) -> Reaction {
        match (self.state, self.is_invite) {
            (State::Calling | State::Proceeding, true) => {
                self.invite_pending(now, settings, status)
            }
            (State::Calling | State::Proceeding, false) => {
                self.other_pending(now, settings, status)
            }
            (State::Completed, true) if status >= 300 => Reaction::AckAgain,
            // A 2xx after a refusal is a fork that answered too late. It must still be ended.
            (State::Completed | State::Accepted, true) if (200..300).contains(&status) => {
                Reaction::FurtherSuccess
            }
            _ => Reaction::Absorb,
        }
    }

    fn invite_pending(&mut self, now: Instant, settings: &Settings, status: u16) -> Reaction {
        match status {
            ..200 if self.state == State::Calling => {
                self.state = State::Proceeding;
                self.timers.clear();
            }
            ..200 => {}
            200..300 => self.enter(State::Accepted, Timer::M, now + settings.patience()),
            300.. => {
                self.complete(Timer::D, now + settings.patience().max(Duration::from_secs(32)));
                return Reaction::AckAndPassUp;
            }
        }
        Reaction::PassUp
    }

    fn other_pending(&mut self, now: Instant, settings: &Settings, status: u16) -> Reaction {
        if status < 200 {
            self.state = State::Proceeding;
            return Reaction::Absorb;
        }
        self.complete(Timer::K, now + settings.t4());
        Reaction::PassUp
    }

    /// Completed only soaks up retransmissions, of which a reliable transport has none.
    fn complete(&mut self, timer: Timer, until: Instant) {
        if self.reliable { self.terminate() } else { self.enter(State::Completed, timer, until) }
    }

    fn enter(&mut self, state: State, timer: Timer, until: Instant) {
        self.state = state;
        self.timers.clear();
        self.timers.set(timer, until);
    }

    pub fn terminate(&mut self) {
        self.state = State::Terminated;
        self.timers.clear();
    }

    /// A cancelled INVITE is not waited for without end (RFC 3261 9.1).
    pub fn handle_cancel_sent(&mut self, now: Instant, settings: &Settings) {
        self.timers.set(Timer::B, now + settings.patience());
    }

    /// For an INVITE that has somewhere else to go.
    pub fn expect_response_by(&mut self, deadline: Instant) {
        self.timers.set(Timer::Silence, deadline);
    }

    pub fn stop_repeating(&mut self) {
        self.timers.stop(Timer::A);
    }

    pub fn handle_timeout(&mut self, now: Instant, settings: &Settings) -> Option<Expiry> {
        let timer = self.timers.pop(now)?;
        self.interval = match timer {
            Timer::Silence => return Some(Expiry::Silence),
            Timer::A => self.interval * 2,
            Timer::E if self.state == State::Proceeding => settings.t2(),
            Timer::E => settings.t2().min(self.interval * 2),
            Timer::B | Timer::F | Timer::D | Timer::K | Timer::M => {
                self.terminate();
                return matches!(timer, Timer::B | Timer::F).then_some(Expiry::Timeout);
            }
        };
        self.timers.set(timer, now + self.interval);
        Some(Expiry::Retransmit)
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.timers.next()
    }

    /// Nothing at all has come back yet.
    pub fn is_calling(&self) -> bool {
        self.state == State::Calling
    }

    pub fn is_proceeding(&self) -> bool {
        self.state == State::Proceeding
    }

    /// Whether nothing is left but Timer M or Timer K.
    pub fn is_lingering(&self) -> bool {
        self.state == State::Accepted || (self.state == State::Completed && !self.is_invite)
    }

    pub fn is_terminated(&self) -> bool {
        self.state == State::Terminated
    }
}
