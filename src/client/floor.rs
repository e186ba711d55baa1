//! The floor participant (TS 24.380 6.2.4).

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use crate::floor::announcements::{Announcements, News};
use crate::floor::packet::{Kind, Message, NOT_QUEUED};
use crate::observe::{Happening, Report};

/// C100, C101 and C104: how often a message is sent in all.
const TRIES: u32 = 3;
/// The Source of our Floor Ack (8.2.3.12).
const FROM_PARTICIPANT: u16 = 0;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    NoPermission,
    /// T101 runs.
    PendingRequest,
    /// T104 runs while we ask for our position.
    Queued,
    /// Granted from the queue, and still "U: queued" until the user takes it up. T132 runs.
    Offered,
    Permitted,
    /// T100 runs.
    PendingRelease,
}

#[derive(Debug, PartialEq, Eq)]
pub(super) enum Output {
    Send(Message),
    Tell(Report),
}

#[derive(Debug)]
pub(super) struct Participant {
    state: State,
    /// T100, T101 and T104. T132 is twice as long.
    interval: Duration,
    /// The one timer that the state has, and how often it has been started.
    timer: Option<(Instant, u32)>,
    /// The user holds the button down, and so takes up any grant.
    is_held: bool,
    /// In the header of our messages.
    ssrc: u32,
    /// What our speech goes under. The server may name another (6.2.4.4.2).
    pub audio_ssrc: u32,
    /// As negotiated.
    pub priority: Option<u8>,
    /// The Floor Indicator for the call as it is now.
    pub indicator: Option<u16>,
    announcements: Announcements,
    /// What the user was last told: who talks, or that nobody does.
    told: Option<Report>,
    outputs: VecDeque<Output>,
}

impl Participant {
    pub fn new(ssrc: u32, interval: Duration) -> Self {
        Self {
            state: State::NoPermission,
            interval,
            timer: None,
            is_held: false,
            ssrc,
            audio_ssrc: ssrc,
            priority: None,
            indicator: None,
            announcements: Announcements::default(),
            told: None,
            outputs: VecDeque::new(),
        }
    }

    pub fn may_talk(&self) -> bool {
        self.state == State::Permitted
    }

    /// Whether we neither have the floor, nor want it, nor are giving it back.
    pub fn is_at_rest(&self) -> bool {
        self.state == State::NoPermission
    }

    pub fn is_requesting(&self) -> bool {
        self.state == State::PendingRequest
    }

    pub fn is_releasing(&self) -> bool {
        self.state == State::PendingRelease
    }

    pub fn state_name(&self) -> &'static str {
        match self.state {
            State::NoPermission => "listening",
            State::PendingRequest => "requesting",
            State::Queued | State::Offered => "queued",
            State::Permitted => "talking",
            State::PendingRelease => "releasing",
        }
    }

    /// 6.2.4.3.5, 6.2.4.9.12.
    pub fn press(&mut self, now: Instant, holds: bool) {
        self.is_held |= holds;
        match self.state {
            State::NoPermission | State::PendingRelease => self.start(now, State::PendingRequest),
            State::Offered => self.enter(State::Permitted),
            State::PendingRequest | State::Queued | State::Permitted => {}
        }
    }

    /// An offer with a request in it is on its way. T101 waits for the answer.
    pub fn expect_grant(&mut self) {
        if matches!(self.state, State::NoPermission | State::PendingRelease) {
            self.enter(State::PendingRequest);
        }
        self.is_held = true;
    }

    /// Whether nothing has come of [`Self::expect_grant`] yet.
    pub fn is_expecting_grant(&self) -> bool {
        self.state == State::PendingRequest && self.timer.is_none()
    }

    /// The request in our offer has not been accepted.
    pub fn expect_no_grant(&mut self) {
        if self.is_expecting_grant() {
            self.enter(State::NoPermission);
        }
    }

    /// The server has accepted a request made in SDP, and perhaps granted it there (6.2.4.2.2).
    pub fn requested_implicitly(&mut self, now: Instant, is_granted: bool, ssrc: Option<u32>) {
        self.is_held = true;
        self.audio_ssrc = ssrc.unwrap_or(self.audio_ssrc);
        if matches!(self.state, State::NoPermission | State::PendingRelease) {
            (self.state, self.timer) = (State::PendingRequest, Some((now + self.interval, 1)));
        }
        if is_granted {
            self.handle_granted(now, &Message::new(Kind::Granted));
        }
    }

    /// 6.2.4.4.8, 6.2.4.5.3, 6.2.4.9.6.
    pub fn release(&mut self, now: Instant) {
        self.is_held = false;
        if !matches!(self.state, State::NoPermission | State::PendingRelease) {
            self.start(now, State::PendingRelease);
        }
    }

    /// 6.2.4.9.9. Returns whether we are in the queue.
    pub fn ask_position(&mut self, now: Instant) -> bool {
        let is_queued = self.state == State::Queued;
        if is_queued {
            self.start(now, State::Queued);
        }
        is_queued
    }

    /// Enters a state, and sends the message that is repeated in it.
    fn start(&mut self, now: Instant, state: State) {
        (self.state, self.told) = (state, None);
        self.transmit(now, 1);
    }

    fn transmit(&mut self, now: Instant, count: u32) {
        let (priority, indicator) = (self.priority, self.indicator);
        self.send(match self.state {
            State::PendingRequest => Message { priority, indicator, ..Message::new(Kind::Request) },
            State::Queued => Message::new(Kind::QueuePositionRequest),
            _ => Message { indicator, ..Message::new(Kind::Release) },
        });
        self.timer = Some((now + self.interval, count));
    }

    fn enter(&mut self, state: State) {
        (self.state, self.timer) = (state, None);
        self.is_held &= state != State::NoPermission;
    }

    /// A message for which the state has no procedure is dropped, but acknowledged if it asks for that.
    pub fn handle_message(&mut self, now: Instant, message: &Message) {
        use State::{Offered, PendingRequest, Permitted, Queued};
        if message.asks_for_ack {
            let (source, acknowledges) = (Some(FROM_PARTICIPANT), Some(message.kind as u8));
            self.send(Message { source, acknowledges, ..Message::new(Kind::Ack) });
        }
        let with_cause = |what| {
            let (status, phrase) = message.cause.clone().unzip();
            Report { status, text: phrase.filter(|it| !it.is_empty()), ..Report::new(what) }
        };
        match (message.kind, self.state) {
            (Kind::Granted, _) => self.handle_granted(now, message),
            (Kind::Taken | Kind::Idle, _) => self.handle_announcement(message),
            // 6.2.4.4.4, 6.2.4.9.5
            (Kind::Deny, PendingRequest | Queued) => {
                self.enter(State::NoPermission);
                self.tell(with_cause(Happening::Denied));
            }
            // 6.2.4.5.4
            (Kind::Revoke, Permitted | Offered) => {
                self.tell(with_cause(Happening::Revoked));
                self.release(now);
            }
            // 6.2.4.4.9, 6.2.4.9.7
            (Kind::QueuePositionInfo, PendingRequest | Queued) => match message.queue_info {
                Some((NOT_QUEUED, _)) => self.give_up("the request is not in the queue"),
                place => {
                    self.enter(Queued);
                    let position =
                        place.map(|(position, _)| position).filter(|&it| it < NOT_QUEUED);
                    self.tell(Report { position, ..Report::new(Happening::Queued) });
                }
            },
            _ => {}
        }
    }

    /// 6.2.4.4.2, 6.2.4.9.4.
    fn handle_granted(&mut self, now: Instant, message: &Message) {
        match self.state {
            State::Queued if !self.is_held => {
                (self.state, self.timer) = (State::Offered, Some((now + 2 * self.interval, 1)));
            }
            State::PendingRequest | State::Queued => self.enter(State::Permitted),
            _ => return,
        }
        (self.audio_ssrc, self.told) = (message.audio_ssrc.unwrap_or(self.audio_ssrc), None);
        self.tell(Report::new(Happening::Granted));
    }

    /// Floor Taken or Floor Idle. Neither answers a request that is still on its way.
    fn handle_announcement(&mut self, message: &Message) {
        let news = self.announcements.take(message);
        match (self.state, message.kind) {
            _ if news == News::Overtaken => return,
            (State::PendingRequest, _) | (State::Queued, Kind::Taken) => {}
            (State::Permitted | State::Offered | State::Queued, _) if news == News::Repeat => {
                return;
            }
            (State::Queued, _) => self.give_up("the floor is idle, so the request is lost"),
            _ => self.enter(State::NoPermission),
        }
        let what = if message.kind == Kind::Taken { Happening::Taken } else { Happening::Idle };
        let report = Report { party: message.granted_party.clone(), ..Report::new(what) };
        if self.told.replace(report.clone()).as_ref() != Some(&report) {
            self.tell(report);
        }
    }

    fn give_up(&mut self, why: &str) {
        self.enter(State::NoPermission);
        self.tell(Report::new(Happening::Denied).saying(why));
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        let Some((_, count)) = self.timer.take_if(|(at, _)| *at <= now) else { return };
        match self.state {
            // 6.2.4.9.13
            State::Offered => self.release(now),
            // 6.2.4.4.5, 6.2.4.6.2, 6.2.4.9.10
            _ if count < TRIES => self.transmit(now, count + 1),
            // 6.2.4.4.6
            State::PendingRequest => self.give_up("the floor request got no answer"),
            // 6.2.4.9.11
            State::Queued => {
                self.tell(
                    Report::new(Happening::Denied).saying("the position request got no answer"),
                );
                self.release(now);
            }
            // 6.2.4.6.3
            _ => self.enter(State::NoPermission),
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.timer.map(|(at, _)| at)
    }

    fn send(&mut self, message: Message) {
        self.outputs.push_back(Output::Send(Message { ssrc: self.ssrc, ..message }));
    }

    fn tell(&mut self, report: Report) {
        self.outputs.push_back(Output::Tell(report));
    }

    pub fn poll_output(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }
}
