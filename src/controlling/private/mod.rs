//! The actor of one private call (TS 24.379 11.1.1.4).

mod admission;
mod change;
mod setup;

use std::sync::Arc;
use std::time::Instant;

use self::change::Relayed;
use self::setup::Unanswered;
use super::context::Permit;
use super::leg::{Leg, answer_other};
use super::party::AnonymousIds;
use super::priority::Notice;
use super::{Actor, Context, Inbound, Mail, News, Order, not_found};
use crate::floor::stream::Media;
use crate::floor::{FloorEvent, FloorStatus};
use crate::mcptt::info::{Info, SessionType};
use crate::mcptt::warning::NO_CONFERENCE_EVENTS;
use crate::observe::{CallStatus, Note, ParticipantState, What};
use crate::role::INTERNAL_ERROR;
use crate::sip::Method;
use crate::sip::agent::Agent;
use crate::sip::event::Event;
use crate::sip::io::Io;
use crate::sip::link::Tag;
use crate::sip::refusal::Refusal;
use crate::sip::timer::{Timers, earliest};

const RELEASE: &str = "TS 24.379 6.3.8.2";
const CALLER: usize = 0;
const CALLEE: usize = 1;

pub(crate) struct PrivateCall {
    cx: Arc<Context>,
    agent: Agent,
    /// `None` before the INVITE is admitted, and once the call is over.
    call: Option<Box<Call>>,
    news: News,
}

struct Call {
    identity: Tag,
    media: Media,
    /// By [`CALLER`] and [`CALLEE`].
    legs: [Leg; 2],
    anonymous_ids: AnonymousIds,
    /// Until the caller has their 200.
    unanswered: Option<Unanswered>,
    has_callee: bool,
    notice: Notice,
    /// For each party who is in an emergency, whether they have raised an alert with it.
    alerts: [Option<bool>; 2],
    relayed: Option<Relayed>,
    timers: Timers<Timer>,
    notes: Vec<Note>,
    is_over: bool,
    _permit: Permit,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Timer {
    Invitation,
    MaxDuration,
}

/// What each mcptt-info that we send says of the call.
fn about() -> Info {
    Info { session_type: Some(SessionType::Private), ..Info::default() }
}

impl PrivateCall {
    pub fn new(cx: Arc<Context>, io: Io) -> Self {
        Self { cx, agent: Agent::new(io), call: None, news: News::default() }
    }

    fn handle_request(&mut self, mut request: Box<Inbound>) {
        let is_here =
            self.call.as_ref().is_some_and(|call| Some(call.identity) == request.aimed_at);
        let outcome = match request.aimed_at {
            None => Call::start(&self.cx, &mut self.agent, &mut request)
                .map(|call| self.call = Some(call)),
            Some(_) if is_here && request.incoming.is(Method::Subscribe) => {
                Err(NO_CONFERENCE_EVENTS
                    .refusal("TS 24.379 10.1.3.4.1", "a private call has no roster"))
            }
            Some(_) if is_here => {
                Err(Refusal::new(403, "TS 24.379 11.1.1.4.2", "a private call cannot be joined"))
            }
            Some(_) => Err(not_found(&self.cx, &mut request)),
        };
        request.conclude(&mut self.agent.io, &mut self.news, outcome);
    }

    fn set_time(&mut self, now: Instant) {
        self.agent.io.now = now;
        if let Some(call) = &mut self.call {
            call.media.set_time(now);
        }
    }

    fn settle(&mut self) {
        loop {
            self.call
                .iter_mut()
                .flat_map(|call| call.notes.drain(..))
                .for_each(|note| self.news.note(note));
            self.call.take_if(|call| call.is_over);
            match (self.agent.poll_event(), &mut self.call) {
                (None, _) => return,
                (Some((_, Event::Request(request, body))), _) => {
                    answer_other(&mut self.agent.io, &request, &body)
                }
                (Some((tag, event)), Some(call)) => {
                    call.handle_event(&self.cx, &mut self.agent, tag, event)
                }
                (Some(_), None) => {}
            }
        }
    }
}

impl Call {
    fn handle_event(&mut self, cx: &Context, agent: &mut Agent, tag: Tag, event: Event) {
        let side = if tag == self.legs[CALLER].tag { CALLER } else { CALLEE };
        match event {
            Event::Progress(response) => self.handle_progress(cx, agent, &response),
            Event::Accepted { response, sdp } => {
                self.handle_acceptance(agent, &response, sdp.as_ref())
            }
            Event::Refused(response) => self.handle_refusal(agent, &response),
            Event::Unanswered(failure) => self.end(
                agent,
                &Refusal::new(
                    480,
                    admission::CLAUSE,
                    format!("the callee was not reached: {failure}"),
                ),
            ),
            Event::Ended(end, _) => {
                self.notes
                    .push(self.legs[side].note(What::Left, self.identity).because(end.cause()));
                self.release(agent, "the other party has left");
            }
            Event::Offer { request, body } => self.handle_change(cx, agent, side, &request, &body),
            Event::OfferDue => {
                self.legs[side].send_offer(cx, agent, &self.media, &self.notice, &about())
            }
            Event::Answer { sdp, .. } => self.handle_answer(agent, side, Ok(sdp)),
            Event::OfferRefused(response) => self.handle_answer(agent, side, Err(response.status)),
            Event::Request(..)
            | Event::NotifyDue { .. }
            | Event::Settled(_)
            | Event::Notified { .. } => {}
        }
    }

    fn release(&mut self, agent: &mut Agent, cause: &'static str) {
        self.end(agent, &Refusal::new(480, RELEASE, cause));
    }

    /// Ends both legs. A caller who still waits gets `refusal`.
    fn end(&mut self, agent: &mut Agent, refusal: &Refusal) {
        self.is_over = true;
        let _span =
            tracing::warn_span!("request", user = self.legs[CALLER].user().as_str()).entered();
        self.legs.iter().for_each(|leg| agent.refuse(leg.tag, refusal));
        drop(_span);
        self.notes
            .push(self.legs[CALLER].note(What::CallEnded, self.identity).because(&*refusal.cause));
    }

    fn note(&mut self, side: usize, what: What) {
        self.notes.push(self.legs[side].note(what, self.identity));
    }

    fn handle_floor_event(&mut self, agent: &mut Agent, event: FloorEvent) {
        match event {
            FloorEvent::Inactive => self.release(agent, "nobody has talked for the hang time (T4)"),
            FloorEvent::Failed => self.release(agent, INTERNAL_ERROR),
            FloorEvent::ControllerSilent => {}
            FloorEvent::Talker(talker) => {
                match self.legs.iter().position(|leg| Some(leg.stream.id) == talker) {
                    Some(side) => self.note(side, What::Talker),
                    None => self.notes.push(Note::new(What::Talker, None).in_call(self.identity)),
                }
            }
        }
    }

    fn status(&self) -> CallStatus {
        let FloorStatus { talker, queue, mut timers, .. } = self.media.status();
        timers.extend(
            self.timers
                .deadline(Timer::MaxDuration)
                .map(|deadline| ("private call timer", deadline)),
        );
        let user =
            |id| self.legs.iter().find(|leg| leg.stream.id == id).map(|leg| leg.user().clone());
        let caller = if self.unanswered.is_some() {
            ParticipantState::Calling
        } else {
            ParticipantState::Joined
        };
        let callee =
            if self.has_callee { ParticipantState::Joined } else { ParticipantState::Invited };
        CallStatus {
            id: self.identity,
            priority: self.notice.priority,
            participants: vec![self.legs[CALLER].status(caller), self.legs[CALLEE].status(callee)],
            talker: talker.and_then(user),
            queue: queue.into_iter().filter_map(user).collect(),
            timers,
        }
    }
}

impl Actor for PrivateCall {
    fn handle_mail(&mut self, now: Instant, mail: Mail) {
        self.set_time(now);
        match (mail, &mut self.call) {
            (Mail::Request(request), _) => self.handle_request(request),
            (Mail::Sip(input), _) => self.agent.handle_input(input),
            (Mail::Floor(identity, event), Some(call)) if call.identity == identity => {
                call.handle_floor_event(&mut self.agent, event)
            }
            (Mail::Order(Order::Reconfigure(cx, _)), _) => self.cx = cx,
            (Mail::Order(Order::Remove(_)), Some(call)) => {
                call.release(&mut self.agent, "a party was removed by the operator")
            }
            (Mail::Order(Order::Release(cause) | Order::Retire(cause)), Some(call)) => {
                call.release(&mut self.agent, cause)
            }
            (Mail::Floor(..) | Mail::Control(..) | Mail::Order(_) | Mail::Own(_), _) => {}
        }
        self.settle();
    }

    fn handle_timeout(&mut self, now: Instant) {
        self.set_time(now);
        if let Some(call) = &mut self.call {
            match call.timers.pop(now) {
                Some(Timer::Invitation) => {
                    call.release(&mut self.agent, "the callee did not answer in time")
                }
                Some(Timer::MaxDuration) => {
                    call.release(&mut self.agent, "the call has reached its maximum duration")
                }
                None => call.media.handle_timeout(),
            }
        }
        self.settle();
        while self.agent.handle_timeout() {
            self.settle();
        }
    }

    fn poll_timeout(&self) -> Option<Instant> {
        let call = self
            .call
            .as_ref()
            .and_then(|call| earliest([call.timers.next(), call.media.deadline()]));
        earliest([self.agent.poll_timeout(), call])
    }

    fn agent(&mut self) -> &mut Agent {
        &mut self.agent
    }

    fn take_news(&mut self) -> News {
        std::mem::take(&mut self.news)
    }

    fn call(&self) -> Option<Tag> {
        self.call.as_ref().map(|call| call.identity)
    }

    fn status(&self) -> Option<CallStatus> {
        self.call.as_deref().map(Call::status)
    }

    fn dialogs(&self) -> usize {
        self.agent.dialogs()
    }

    fn is_blank(&self) -> bool {
        self.call.is_none() && self.agent.is_idle()
    }
}
