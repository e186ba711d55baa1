//! The notifier's side of a subscription (RFC 6665 4.2).
//!
//! One NOTIFY is under way at a time. Its content is asked for only when it can be sent, so changes
//! that come meanwhile are coalesced and nothing queues up.

use std::time::{Duration, Instant};

use super::Method;
use super::dialog::Dialog;
use super::event::{End, Event};
use super::io::Io;
use super::link::{Branch, Incoming, Input, Outcome, Tag};
use super::message::{Message, Request};
use super::name::Name;
use super::refusal::Refusal;
use super::session::Face;
use super::syntax::Params;
use super::timer::Timers;
use super::write::Content;

/// The value of Expires that stands for no end.
pub(crate) const FOREVER: u32 = u32::MAX;
/// The bounds within which a subscriber's Retry-After is followed.
const SHORTEST_RETRY: Duration = Duration::from_secs(1);
const LONGEST_RETRY: Duration = Duration::from_secs(60);

/// The package that Event names; empty if there is none.
pub(crate) fn event_package(request: &Request) -> &str {
    Params::cut(request.get(Name::Event).unwrap_or_default()).0
}

/// The value of Expires. One too large for 32 bits counts as the largest (RFC 3261 10.2.1).
pub(crate) fn expires(message: &Message) -> Option<u32> {
    let text = message.get(Name::Expires).filter(|text| !text.is_empty())?;
    text.bytes().all(|byte| byte.is_ascii_digit()).then(|| text.parse().unwrap_or(FOREVER))
}

/// The package with any `id`, which together tell subscriptions in one dialog apart.
fn event_of(request: &Request) -> String {
    match Params::cut(request.get(Name::Event).unwrap_or_default()) {
        (package, params) if params.has("id") => {
            format!("{package};id={}", params.get("id").unwrap_or_default())
        }
        (package, _) => package.to_owned(),
    }
}

/// A 408 is a proxy's word for the time-out that would end it as well.
pub(super) fn ends_subscription(status: u16) -> bool {
    matches!(status, 404 | 405 | 408 | 410 | 416 | 480..=485 | 489 | 501 | 604)
}

#[derive(Debug)]
pub(super) struct Subscription {
    tag: Tag,
    dialog: Dialog,
    face: Face,
    pub event: String,
    default_expires: u32,
    expires_at: Instant,
    timers: Timers<Timer>,
    state: State,
    turn: Turn,
    due: Due,
    /// The subscriber refused the last NOTIFY, so the next cannot build on it.
    is_behind: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Timer {
    Expiry,
    Retry,
}

#[derive(Debug)]
enum State {
    Active,
    /// It has run out. The owner is yet to give the last NOTIFY.
    Expired,
    /// The owner has ended it, with this reason and last NOTIFY.
    Ending(&'static str, Box<Content>),
    Terminated,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Turn {
    Free,
    /// The owner has been asked for a NOTIFY.
    Asked,
    Sent(Branch),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Due {
    Nothing,
    Changes,
    Whole,
}

impl Subscription {
    pub fn accept(io: &mut Io, subscribe: &Incoming, face: Face, default_expires: u32) -> Self {
        let mut subscription = Self {
            tag: subscribe.tag,
            dialog: Dialog::as_callee(subscribe),
            face,
            event: event_of(subscribe),
            default_expires,
            expires_at: io.now,
            timers: Timers::default(),
            state: State::Active,
            turn: Turn::Free,
            due: Due::Nothing,
            is_behind: false,
        };
        subscription.grant(io, subscribe);
        subscription
    }

    /// Answers a first or a refreshing SUBSCRIBE. Either one is followed by the whole state.
    fn grant(&mut self, io: &mut Io, subscribe: &Incoming) {
        let seconds = expires(subscribe).unwrap_or(self.default_expires);
        let mut content = Content::default();
        self.face.show_in(&mut content.headers);
        content.headers.copy(Name::RecordRoute, subscribe).add(Name::Expires, seconds);
        io.reply(subscribe, 200, &content);
        self.due = Due::Whole;
        self.expires_at = io.now + Duration::from_secs(seconds.into());
        self.timers.clear();
        match seconds {
            0 => self.state = State::Expired,
            FOREVER => {}
            _ => self.timers.set(Timer::Expiry, self.expires_at),
        }
    }

    pub fn handle_input(&mut self, io: &mut Io, input: Input) {
        match input {
            Input::Request(incoming, _) => match self.admit(&incoming) {
                Ok(()) => {
                    self.dialog.retarget_by_request(&incoming);
                    self.grant(io, &incoming);
                }
                Err(refusal) => io.refuse(&incoming, &refusal),
            },
            Input::Outcome(_, branch, outcome) if self.turn == Turn::Sent(branch) => {
                self.handle_outcome(io, &outcome)
            }
            _ => {}
        }
    }

    fn admit(&mut self, request: &Request) -> Result<(), Refusal> {
        self.dialog.admit(request)?;
        let is_subscribe = request.is(Method::Subscribe);
        if is_subscribe && event_of(request) != self.event {
            return Err(Refusal::new(
                403,
                "RFC 6665 4.5.2",
                "a dialog holds one subscription only",
            ));
        }
        match self.state {
            State::Active if is_subscribe => Ok(()),
            _ => Err(Refusal::new(
                481,
                "RFC 6665 4.2.1.2",
                "this dialog holds no such subscription or session",
            )),
        }
    }

    /// Only some failures of a NOTIFY end the subscription (RFC 6665 4.2.2).
    fn handle_outcome(&mut self, io: &mut Io, outcome: &Outcome) {
        self.turn = Turn::Free;
        self.is_behind = !outcome.as_ref().is_ok_and(|response| response.is_success());
        match outcome {
            Ok(response) if response.is_success() => self.dialog.retarget_by_response(response),
            Ok(response) if !ends_subscription(response.status) => {
                if let (Some(wait), State::Active) = (response.retry_after(), &self.state) {
                    self.due = Due::Whole;
                    self.timers
                        .set(Timer::Retry, io.now + wait.clamp(SHORTEST_RETRY, LONGEST_RETRY));
                }
            }
            _ => {
                if matches!(self.state, State::Active | State::Expired) {
                    io.emit(self.tag, Event::Ended(End::PeerGone, None));
                }
                self.terminate();
            }
        }
    }

    pub fn handle_timeout(&mut self, io: &mut Io) {
        while let Some(timer) = self.timers.pop(io.now) {
            if timer == Timer::Expiry {
                (self.state, self.due) = (State::Expired, Due::Whole);
                self.timers.clear();
            }
        }
    }

    pub fn pin(&mut self) {
        self.dialog.is_pinned = true;
    }

    pub fn want_notify(&mut self) {
        self.due = self.due.max(Due::Changes);
    }

    pub fn end(&mut self, reason: &'static str, content: Content) {
        if matches!(self.state, State::Active | State::Expired) {
            self.state = State::Ending(reason, Box::new(content));
            self.timers.clear();
            if self.turn == Turn::Asked {
                self.turn = Turn::Free;
            }
        }
    }

    pub fn advance(&mut self, io: &mut Io) {
        if self.turn != Turn::Free || self.timers.is_running(Timer::Retry) {
            return;
        }
        match &mut self.state {
            State::Ending(reason, content) => {
                let (reason, content) = (*reason, std::mem::take(&mut **content));
                self.send_last(io, reason, content);
            }
            State::Active | State::Expired if self.due != Due::Nothing => {
                let is_whole =
                    std::mem::replace(&mut self.due, Due::Nothing) == Due::Whole || self.is_behind;
                self.turn = Turn::Asked;
                io.emit(
                    self.tag,
                    Event::NotifyDue { is_whole, is_last: matches!(self.state, State::Expired) },
                );
            }
            _ => {}
        }
    }

    pub fn notify(&mut self, io: &mut Io, content: Content) {
        match (self.turn, &self.state) {
            (Turn::Asked, State::Expired) => self.send_last(io, "timeout", content),
            (Turn::Asked, _) => {
                let left = self.expires_at.saturating_duration_since(io.now).as_secs_f64().ceil();
                self.send(io, format_args!("active;expires={left}"), content);
            }
            _ => {}
        }
    }

    fn send_last(&mut self, io: &mut Io, reason: &str, content: Content) {
        self.send(io, format_args!("terminated;reason={reason}"), content);
        self.terminate();
    }

    fn send(&mut self, io: &mut Io, state: std::fmt::Arguments<'_>, mut content: Content) {
        self.face.show_in(&mut content.headers);
        content.headers.add(Name::Event, &self.event).add(Name::SubscriptionState, state);
        self.turn =
            Turn::Sent(io.send_in(&mut self.dialog, Method::Notify, Some(self.tag), &content));
    }

    fn terminate(&mut self) {
        self.state = State::Terminated;
        self.timers.clear();
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.timers.next()
    }

    pub fn is_over(&self) -> bool {
        matches!(self.state, State::Terminated) && self.turn == Turn::Free
    }
}
