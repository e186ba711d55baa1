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
use super::{Actor, Context, Inbound, Mail, not_found};
use crate::floor::FloorEvent;
use crate::floor::stream::Media;
use crate::mcptt::info::{Info, SessionType};
use crate::mcptt::warning::NO_CONFERENCE_EVENTS;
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
        Self { cx, agent: Agent::new(io), call: None }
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
        request.conclude(&mut self.agent.io, outcome);
    }

    fn set_time(&mut self, now: Instant) {
        self.agent.io.now = now;
        if let Some(call) = &mut self.call {
            call.media.set_time(now);
        }
    }

    fn settle(&mut self) {
        loop {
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
            Event::Ended(end) => {
                self.log(side, "left", Some(end.cause()));
                self.release(agent, "the other party has left");
            }
            Event::Offer { request, body } => self.handle_change(cx, agent, side, &request, &body),
            Event::OfferDue => {
                self.legs[side].send_offer(cx, agent, &self.media, &self.notice, &about())
            }
            Event::Answer(sdp) => self.handle_answer(agent, side, Ok(sdp)),
            Event::OfferRefused(status) => self.handle_answer(agent, side, Err(status)),
            Event::Request(..) | Event::NotifyDue { .. } => {}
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
        self.log(CALLER, "private call ended", Some(&refusal.cause));
    }

    fn log(&self, side: usize, event: &str, cause: Option<&str>) {
        let leg = &self.legs[side];
        tracing::info!(user = %leg.user(), other = %self.legs[1 - side].user(), call_id = %leg.call_id, cause, "{event}");
    }
}

impl Actor for PrivateCall {
    fn handle_mail(&mut self, now: Instant, mail: Mail) {
        self.set_time(now);
        match (mail, &mut self.call) {
            (Mail::Request(request), _) => self.handle_request(request),
            (Mail::Sip(input), _) => self.agent.handle_input(input),
            (Mail::Floor(identity, FloorEvent::Inactive), Some(call))
                if call.identity == identity =>
            {
                call.release(&mut self.agent, "nobody has talked for the hang time (T4)");
            }
            (Mail::Shutdown, Some(call)) => {
                call.release(&mut self.agent, "the server is shutting down")
            }
            (Mail::Floor(..) | Mail::Shutdown, _) => {}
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

    fn is_blank(&self) -> bool {
        self.call.is_none() && self.agent.is_idle()
    }
}
