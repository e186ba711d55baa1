//! The subscriber's side of a subscription (RFC 6665 4.1).

use std::time::{Duration, Instant};

use super::Method;
use super::body::Body;
use super::dialog::{Dialog, Envelope, check_can_form_dialog};
use super::errand::Errand;
use super::event::{End, Event};
use super::io::Io;
use super::link::{Branch, Incoming, Input, Outcome, Tag};
use super::message::Message;
use super::name::Name;
use super::refusal::Refusal;
use super::session::Face;
use super::subscription::{FOREVER, ends_subscription, event_package, expires};
use super::syntax::{Params, number};
use super::timer::Timers;
use super::write::Content;

/// A notifier cannot make us refresh faster than this.
const SHORTEST_REFRESH: Duration = Duration::from_secs(1);

/// What to subscribe to.
#[derive(Debug, Clone)]
pub(crate) struct Interest {
    pub package: &'static str,
    /// In seconds. 0 fetches the state once.
    pub expires: u32,
    /// Each SUBSCRIBE carries this too.
    pub content: Content,
}

#[derive(Debug)]
pub(super) struct Subscriber {
    tag: Tag,
    face: Face,
    pub interest: Interest,
    /// The first SUBSCRIBE, until its final response.
    first: Option<Errand>,
    /// Made by the 2xx or by a NOTIFY, whichever comes first.
    dialog: Option<Dialog>,
    /// A later SUBSCRIBE without its final response.
    in_flight: Option<Branch>,
    timers: Timers<Timer>,
    state: State,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Timer {
    /// For the NOTIFY that must follow a SUBSCRIBE.
    N,
    Refresh,
    Expiry,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    Wanted,
    /// The owner has lost interest, and the notifier is yet to be told.
    Unwanted,
    /// Only the last NOTIFY is still to come.
    Leaving,
    Terminated,
}

fn subscribe(face: &Face, interest: &Interest, expires: u32) -> Content {
    let mut content = interest.content.clone();
    (content.headers.add(Name::Contact, &face.contact).add(Name::Event, interest.package))
        .add(Name::Expires, expires);
    content
}

impl Subscriber {
    pub fn start(io: &mut Io, tag: Tag, to: Envelope, face: Face, interest: Interest) -> Self {
        let content = subscribe(&face, &interest, interest.expires);
        let first = Some(Errand::start(io, tag, Method::Subscribe, to, content, None));
        let (timers, state) = (Timers::default(), State::Wanted);
        Self { tag, face, interest, first, dialog: None, in_flight: None, timers, state }
    }

    pub fn handle_input(&mut self, io: &mut Io, input: Input) {
        match input {
            Input::Request(incoming, body) => {
                if let Err(refusal) = self.handle_notify(io, &incoming, body) {
                    io.refuse(&incoming, &refusal);
                }
            }
            Input::Outcome(_, branch, outcome) if self.in_flight == Some(branch) => {
                self.handle_later_outcome(io, &outcome);
            }
            Input::Outcome(_, _, outcome) => self.handle_first_outcome(io, outcome),
            Input::Ack(..) | Input::Cancelled(..) => {}
        }
    }

    fn handle_first_outcome(&mut self, io: &mut Io, outcome: Outcome) {
        let Some(first) = &mut self.first else { return };
        let Some(outcome) = first.handle_outcome(io, outcome) else { return };
        let target = first.envelope.uri.clone();
        self.first = None;
        let accepted = outcome.as_ref().ok().filter(|response| response.is_success());
        if let (Some(response), None) = (accepted, &self.dialog) {
            self.dialog = Dialog::as_caller(response, Some(&target));
            self.timers.set(Timer::N, io.now + io.settings.patience());
            self.last_for(io, expires(response).unwrap_or(self.interest.expires));
        }
        let has_failed = accepted.is_none() || self.dialog.is_none();
        self.emit(io, Event::Settled(outcome));
        if has_failed {
            self.terminate();
        }
    }

    /// After most failures of a refresh the subscription lasts as it would have (RFC 6665 4.1.2.2).
    fn handle_later_outcome(&mut self, io: &mut Io, outcome: &Outcome) {
        self.in_flight = None;
        match outcome {
            Ok(response) if response.is_success() && self.state != State::Wanted => {}
            Ok(response) if response.is_success() => {
                self.dialog.iter_mut().for_each(|dialog| dialog.retarget_by_response(response));
                self.last_for(io, expires(response).unwrap_or(self.interest.expires));
            }
            Ok(response) if !ends_subscription(response.status) && self.state == State::Wanted => {}
            _ => self.give_up(io, End::PeerGone),
        }
    }

    fn handle_notify(
        &mut self,
        io: &mut Io,
        notify: &Incoming,
        body: Box<Body>,
    ) -> Result<(), Refusal> {
        let is_ours = notify.is(Method::Notify) && event_package(notify) == self.interest.package;
        let no_such = || Refusal::new(481, "RFC 6665 4.1.3", "there is no such subscription");
        if !is_ours || self.state == State::Terminated {
            return Err(no_such());
        }
        let state = notify.get(Name::SubscriptionState).map(Params::cut);
        let (state, params) = state
            .ok_or_else(|| Refusal::new(400, "RFC 6665 4.1.3", "Subscription-State is missing"))?;
        match (&mut self.dialog, &self.first) {
            (Some(dialog), _) => {
                dialog.admit(notify)?;
                dialog.retarget_by_request(notify);
            }
            (None, Some(first)) if *notify.call_id == *first.call_id => {
                check_can_form_dialog(notify)?;
                self.dialog = Some(Dialog::as_subscriber(notify, first.cseq));
            }
            (None, _) => return Err(no_such()),
        }
        io.reply(notify, 200, &Content::default());
        let is_last = state.eq_ignore_ascii_case("terminated");
        self.emit(io, Event::Notified { request: notify.request.clone(), body, is_last });
        if is_last {
            self.terminate();
        } else if self.state != State::Leaving {
            self.timers.stop(Timer::N);
            let left = params.get("expires").and_then(number::<u64>);
            let known = self.timers.is_running(Timer::Expiry);
            if let Some(left) = left.or((!known).then_some(self.interest.expires.into())) {
                self.last_for(io, left.try_into().unwrap_or(FOREVER));
            }
        }
        Ok(())
    }

    fn last_for(&mut self, io: &Io, seconds: u32) {
        let length = Duration::from_secs(seconds.into());
        self.timers.stop(Timer::Refresh);
        self.timers.set(Timer::Expiry, io.now + length + io.settings.patience());
        if seconds > 0 && self.interest.expires > 0 {
            self.timers.set(Timer::Refresh, io.now + (length / 2).max(SHORTEST_REFRESH));
        }
    }

    pub fn handle_timeout(&mut self, io: &mut Io) {
        while let Some(timer) = self.timers.pop(io.now) {
            match timer {
                Timer::Refresh if self.state == State::Wanted && self.in_flight.is_none() => {
                    self.send(io, self.interest.expires);
                }
                Timer::Refresh => {}
                Timer::N => self.give_up(io, End::PeerGone),
                Timer::Expiry => self.give_up(io, End::Expired),
            }
        }
    }

    pub fn unsubscribe(&mut self) {
        if self.state == State::Wanted {
            self.state = State::Unwanted;
        }
    }

    pub fn advance(&mut self, io: &mut Io) {
        if self.state == State::Unwanted && self.first.is_none() && self.in_flight.is_none() {
            self.state = State::Leaving;
            self.timers.clear();
            self.timers.set(Timer::N, io.now + io.settings.patience());
            self.send(io, 0);
        }
    }

    fn send(&mut self, io: &mut Io, expires: u32) {
        let (content, owner) = (subscribe(&self.face, &self.interest, expires), Some(self.tag));
        self.in_flight = self
            .dialog
            .as_mut()
            .map(|dialog| io.send_in(dialog, Method::Subscribe, owner, &content));
    }

    fn give_up(&mut self, io: &mut Io, end: End) {
        self.emit(io, Event::Ended(end, None));
        self.terminate();
    }

    fn emit(&self, io: &mut Io, event: Event) {
        if self.state == State::Wanted {
            io.emit(self.tag, event);
        }
    }

    fn terminate(&mut self) {
        self.state = State::Terminated;
        self.timers.clear();
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.timers.next()
    }

    pub fn is_over(&self) -> bool {
        self.state == State::Terminated && self.first.is_none() && self.in_flight.is_none()
    }
}

/// Why the notifier has ended a subscription, as its last NOTIFY says (RFC 6665 4.1.3).
pub(crate) fn termination_reason(notify: &Message) -> Option<&str> {
    Params::cut(notify.get(Name::SubscriptionState)?).1.get("reason")
}
