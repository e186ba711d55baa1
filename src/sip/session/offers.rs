//! Changing and refreshing a session by re-INVITE or UPDATE (RFC 3261 14, RFC 3311).

use std::time::Duration;

use rand::RngExt;

use super::established::{Timer, shows_peer_gone};
use super::{Established, prack, rseq, sdp_in};
use crate::sip::Method;
use crate::sip::body::{Body, SDP};
use crate::sip::event::{End, Event};
use crate::sip::io::Io;
use crate::sip::link::{Branch, Command, Incoming, Outcome};
use crate::sip::message::Response;
use crate::sip::name::Name;
use crate::sip::refusal::Refusal;
use crate::sip::write::Content;

/// How often one offer is tried again before it counts as refused.
const MAX_POSTPONEMENTS: u32 = 8;
/// The longest Retry-After that is worth waiting for, in seconds (RFC 3261 14.2).
const LONGEST_RETRY_AFTER: u64 = 10;

/// An offer also refreshes the session, so it stands above a refresh.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Wanted {
    Nothing,
    Refresh,
    Offer,
}

/// Our re-INVITE or UPDATE, until its final response.
#[derive(Debug)]
pub(super) struct OfferOut {
    pub branch: Branch,
    pub method: Method,
    cseq: u32,
    /// `false` for an UPDATE that only refreshes.
    has_sdp: bool,
    rseq: Option<u32>,
    early_answer: Option<bytes::Bytes>,
    /// The owner hears of provisional responses.
    pub is_followed: bool,
}

impl Established {
    pub(super) fn handle_reinvite(
        &mut self,
        io: &mut Io,
        invite: &Incoming,
        body: Box<Body>,
    ) -> Result<(), Refusal> {
        if self.answering.is_some() || self.offer_in.is_some() || self.awaits_answer_in_ack() {
            return Err(not_yet(io, "RFC 3261 14.2"));
        }
        if self.has_offer_out() {
            return Err(glare("RFC 3261 14.2"));
        }
        self.pass_offer(io, invite, body);
        Ok(())
    }

    pub(super) fn handle_update(
        &mut self,
        io: &mut Io,
        update: &Incoming,
        body: Box<Body>,
    ) -> Result<(), Refusal> {
        if body.find(SDP).is_none() {
            self.accept(io, update, Content::default(), false);
        } else if self.has_offer_out() || self.awaits_answer_in_ack() {
            return Err(glare("RFC 3311 5.2"));
        } else if self.offer_in.is_some() || !self.is_negotiated() {
            return Err(not_yet(io, "RFC 3311 5.2"));
        } else {
            self.pass_offer(io, update, body);
        }
        Ok(())
    }

    pub(super) fn pass_offer(&mut self, io: &mut Io, incoming: &Incoming, body: Box<Body>) {
        self.offer_in = Some((incoming.clone(), body.find(SDP).is_some()));
        io.emit(self.tag, Event::Offer { request: incoming.request.clone(), body });
    }

    pub fn settle_offer(&mut self, io: &mut Io, response: Result<Content, Refusal>) {
        let Some((incoming, had_sdp)) = self.offer_in.take() else { return };
        match response {
            Ok(content) if incoming.is(Method::PRack) => io.reply(&incoming, 200, &content),
            Ok(content) => self.accept(io, &incoming, content, !had_sdp),
            Err(refusal) => io.refuse(&incoming, &refusal),
        }
    }

    pub fn want_offer(&mut self) {
        self.wanted = Wanted::Offer;
    }

    pub(super) fn start_wanted_offer(&mut self, io: &mut Io) {
        if self.wanted == Wanted::Nothing || !self.may_offer() {
            return;
        }
        match std::mem::replace(&mut self.wanted, Wanted::Nothing) {
            Wanted::Refresh if self.peer_takes_update => {
                self.send_offer(io, Method::Update, Content::default())
            }
            _ => io.emit(self.tag, Event::OfferDue),
        }
    }

    pub fn offer(&mut self, io: &mut Io, content: Content) {
        match (self.may_offer(), &self.answering) {
            (false, _) => self.want_offer(),
            (true, Some(_)) => self.send_offer(io, Method::Update, content),
            (true, None) => self.send_offer(io, Method::Invite, content),
        }
    }

    pub(super) fn send_offer(&mut self, io: &mut Io, method: Method, mut content: Content) {
        content.headers.add(Name::Contact, &self.face.contact);
        if self.answering.is_none() {
            self.session_timer.propose(false, &mut content.headers);
        }
        if method == Method::Invite {
            content.headers.add(Name::Allow, &io.settings.allow);
            self.timers.set(Timer::Reinvite, io.now + io.settings.patience());
        }
        let branch = io.send_in(&mut self.dialog, method, Some(self.tag), &content);
        let (cseq, has_sdp) = (self.dialog.local_cseq(), super::has_sdp(&content));
        self.offer_out = Some(OfferOut {
            branch,
            method,
            cseq,
            has_sdp,
            rseq: None,
            early_answer: None,
            is_followed: false,
        });
    }

    pub(super) fn handle_offer_outcome(&mut self, io: &mut Io, outcome: Outcome) {
        let Some(mut offer) = self.offer_out.take() else { return };
        let is_gone = shows_peer_gone(&outcome);
        match outcome {
            Ok(response) if response.is_provisional() => {
                if rseq(&response).is_some_and(|rseq| {
                    prack(io, &mut self.dialog, &mut offer.rseq, rseq, offer.cseq)
                }) {
                    offer.early_answer = offer.early_answer.or_else(|| sdp_in(io, &response));
                }
                if offer.is_followed && self.is_open() {
                    io.emit(self.tag, Event::Progress(response));
                }
                self.offer_out = Some(offer);
                return;
            }
            Ok(response) if response.is_success() => self.handle_offer_success(io, offer, response),
            Ok(response) if !is_gone && self.is_open() => {
                self.handle_offer_refusal(io, &offer, response)
            }
            _ => self.give_up(io, End::PeerGone),
        }
        self.timers.stop(Timer::Reinvite);
    }

    fn handle_offer_success(&mut self, io: &mut Io, offer: OfferOut, response: Box<Response>) {
        self.dialog.retarget_by_response(&response);
        self.postponements = 0;
        if offer.method == Method::Invite {
            let ack = self.dialog.ack(io.new_branch(), offer.cseq, &Content::default());
            io.command(Command::Ack { invite: offer.branch, ack });
        }
        if !self.is_open() {
            return;
        }
        if self.answering.is_none() {
            self.session_timer.handle_success(&response);
            self.restart_session_timer(io);
        }
        if offer.has_sdp {
            let sdp = sdp_in(io, &response).or(offer.early_answer);
            io.emit(self.tag, Event::Answer { sdp, response: Some(response) });
        }
    }

    fn handle_offer_refusal(&mut self, io: &mut Io, offer: &OfferOut, response: Box<Response>) {
        let wait = self
            .wait_before_retry(io, offer, &response)
            .filter(|_| self.postponements < MAX_POSTPONEMENTS);
        let Some(wait) = wait else {
            self.postponements = 0;
            if offer.has_sdp {
                io.emit(self.tag, Event::OfferRefused(response));
            }
            return;
        };
        self.postponements += 1;
        self.wanted = self.wanted.max(if offer.has_sdp { Wanted::Offer } else { Wanted::Refresh });
        if !wait.is_zero() {
            self.timers.set(Timer::Retry, io.now + wait);
        }
    }

    /// `None` if the same request would only be refused again.
    fn wait_before_retry(
        &mut self,
        io: &mut Io,
        offer: &OfferOut,
        response: &Response,
    ) -> Option<Duration> {
        match response.status {
            // The two sides pick from ranges that do not meet (RFC 3261 14.1).
            491 => {
                let range = if self.is_caller { 210..=400 } else { 0..=200 };
                Some(Duration::from_millis(10 * io.rng.random_range(range)))
            }
            500 | 503 => {
                response.retry_after().filter(|wait| wait.as_secs() <= LONGEST_RETRY_AFTER)
            }
            422 => self.session_timer.handle_too_small(response).then_some(Duration::ZERO),
            405 | 501 if !offer.has_sdp => {
                self.peer_takes_update = false;
                Some(Duration::ZERO)
            }
            _ => None,
        }
    }

    pub(super) fn may_offer(&self) -> bool {
        let is_busy = self.offer_in.is_some()
            || self.offer_out.is_some()
            || self.in_flight.is_some()
            || !self.unacknowledged.is_empty();
        self.is_open() && self.is_negotiated() && !is_busy && !self.timers.is_running(Timer::Retry)
    }

    /// Whether the first offer has had its answer.
    fn is_negotiated(&self) -> bool {
        self.answering.as_ref().is_none_or(|answering| answering.is_negotiated)
    }

    fn has_offer_out(&self) -> bool {
        self.offer_out.as_ref().is_some_and(|offer| offer.has_sdp)
    }

    fn awaits_answer_in_ack(&self) -> bool {
        self.unacknowledged.iter().any(|sent| sent.awaits_answer)
    }
}

fn glare(clause: &'static str) -> Refusal {
    Refusal::new(491, clause, "our own offer has no answer yet")
}

fn not_yet(io: &mut Io, clause: &'static str) -> Refusal {
    let seconds = io.rng.random_range(0..=LONGEST_RETRY_AFTER);
    Refusal::new(500, clause, "the request before this one is not finished")
        .header(Name::RetryAfter, seconds)
}
