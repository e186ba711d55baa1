//! A session with one dialog: its requests, its timers and its end (RFC 3261 12, 13.3.1.4, 15).

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Instant;

use super::answering::{Answering, Provisional};
use super::offers::{OfferOut, Wanted};
use super::refresh::SessionTimer;
use super::{Face, farewell, sdp_in};
use crate::sip::Method;
use crate::sip::body::Body;
use crate::sip::dialog::Dialog;
use crate::sip::event::{End, Event};
use crate::sip::io::Io;
use crate::sip::link::{Branch, Command, Incoming, Input, Outcome, Reply, Tag};
use crate::sip::message::{Message, Request, Response};
use crate::sip::name::Name;
use crate::sip::refusal::Refusal;
use crate::sip::timer::{Backoff, Timers, earliest};
use crate::sip::write::Content;

/// How many 2xx responses are repeated at once. A peer that sends more re-INVITEs has seen the older.
const MAX_UNACKNOWLEDGED: usize = 4;
/// How many INFO and MESSAGE requests may wait for their turn. Further ones are dropped.
const MAX_QUEUED: usize = 16;

#[derive(Debug)]
pub(crate) struct Established {
    pub(super) tag: Tag,
    pub(super) dialog: Dialog,
    pub(super) face: Face,
    pub(super) life: Life,
    /// We sent the first INVITE, and so wait longer after glare.
    pub(super) is_caller: bool,
    pub(super) peer_takes_update: bool,
    pub(super) session_timer: SessionTimer,
    pub(super) timers: Timers<Timer>,
    /// The peer's first INVITE, until it has a final response.
    pub(super) answering: Option<Box<Answering>>,
    pub(super) provisional: Option<Box<Provisional>>,
    /// Oldest first.
    pub(super) unacknowledged: Vec<Unacknowledged>,
    /// The peer's offer that the owner has yet to settle, and whether it really holds SDP.
    pub(super) offer_in: Option<(Incoming, bool)>,
    pub(super) offer_out: Option<OfferOut>,
    pub(super) wanted: Wanted,
    /// Attempts at the present offer that the peer has put off.
    pub(super) postponements: u32,
    queue: VecDeque<(Method, Content)>,
    /// The request from the queue that has no final response yet.
    pub(super) in_flight: Option<Branch>,
}

#[derive(Debug)]
pub(super) enum Life {
    Open,
    /// The BYE must wait for the ACK of our first 2xx (RFC 3261 15).
    Closing(Box<Content>),
    /// Only our own requests are still to finish; the BYE among them, if this holds its branch.
    Closed(Option<Branch>),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Timer {
    /// Keeps proxies from giving up on an INVITE that we hold (RFC 3261 13.3.1.1).
    Progress,
    /// Holds our next offer back.
    Retry,
    /// Cancels a re-INVITE that gets only provisional responses.
    Reinvite,
    Refresh,
    Expiry,
}

/// A 2xx to an INVITE, repeated until its ACK comes.
#[derive(Debug)]
pub(super) struct Unacknowledged {
    cseq: u32,
    reply: Reply,
    backoff: Backoff,
    is_first: bool,
    /// It holds an offer, so the ACK holds the answer.
    pub(super) awaits_answer: bool,
}

impl Established {
    fn new(
        tag: Tag,
        dialog: Dialog,
        face: Face,
        session_timer: SessionTimer,
        peer: &Message,
    ) -> Self {
        Self {
            tag,
            dialog,
            face,
            life: Life::Open,
            is_caller: false,
            peer_takes_update: peer.lists(Name::Allow, "UPDATE"),
            session_timer,
            timers: Timers::default(),
            answering: None,
            provisional: None,
            unacknowledged: Vec::new(),
            offer_in: None,
            offer_out: None,
            wanted: Wanted::Nothing,
            postponements: 0,
            queue: VecDeque::new(),
            in_flight: None,
        }
    }

    pub fn as_callee(io: &Io, invite: Incoming, face: Face) -> Self {
        let timer = SessionTimer::new(&io.settings, false);
        let mut session = Self::new(invite.tag, Dialog::as_callee(&invite), face, timer, &invite);
        session.hold(io, invite);
        session
    }

    pub(super) fn as_caller(
        io: &Io,
        tag: Tag,
        dialog: Dialog,
        face: Face,
        timer: SessionTimer,
        response: &Response,
    ) -> Self {
        let mut session = Self { is_caller: true, ..Self::new(tag, dialog, face, timer, response) };
        session.restart_session_timer(io);
        session
    }

    pub(super) fn handle_input(&mut self, io: &mut Io, input: Input) {
        match input {
            Input::Request(incoming, body) => {
                if let Err(refusal) = self.handle_request(io, &incoming, body) {
                    io.refuse(&incoming, &refusal);
                }
            }
            Input::Ack(_, ack) => self.handle_ack(io, &ack),
            Input::Cancelled(_, id) => self.handle_cancel(io, id),
            Input::Outcome(_, branch, outcome) => self.handle_outcome(io, branch, outcome),
        }
    }

    fn handle_request(
        &mut self,
        io: &mut Io,
        incoming: &Incoming,
        body: Box<Body>,
    ) -> Result<(), Refusal> {
        self.dialog.admit(incoming)?;
        match incoming.method {
            Some(Method::Bye) => {
                io.reply(incoming, 200, &Content::default());
                self.close_for_peer(io, End::Bye, Some(incoming.request.clone()));
            }
            _ if !self.is_open() => {
                return Err(Refusal::new(481, "RFC 3261 15.1.1", "the session has ended"));
            }
            Some(Method::Invite) => self.handle_reinvite(io, incoming, body)?,
            Some(Method::Update) => self.handle_update(io, incoming, body)?,
            Some(Method::PRack) => self.handle_prack(io, incoming, body)?,
            _ => io.emit(self.tag, Event::Request(incoming.clone(), body)),
        }
        Ok(())
    }

    /// Sends the 2xx to an INVITE or UPDATE, which refreshes the target and the session.
    pub(super) fn accept(
        &mut self,
        io: &mut Io,
        incoming: &Incoming,
        mut content: Content,
        awaits_answer: bool,
    ) {
        let is_first = incoming.to_tag().is_empty();
        self.face.show_in(&mut content.headers);
        if is_first {
            content.headers.copy(Name::RecordRoute, incoming).put(Name::Allow, &io.settings.allow);
        } else {
            self.dialog.retarget_by_request(incoming);
        }
        if self.answering.is_none() {
            self.session_timer.accept(incoming, &mut content.headers);
            self.restart_session_timer(io);
        }
        let reply = incoming.reply(200, &content);
        io.repeat(&reply);
        if incoming.is(Method::Invite) {
            if self.unacknowledged.len() == MAX_UNACKNOWLEDGED {
                self.unacknowledged.remove(0);
            }
            let backoff =
                Backoff::new(io.now, io.settings.t1, io.settings.t2(), io.settings.patience());
            self.unacknowledged.reserve_exact(1);
            self.unacknowledged.push(Unacknowledged {
                cseq: incoming.cseq,
                reply,
                backoff,
                is_first,
                awaits_answer,
            });
        }
    }

    pub(super) fn restart_session_timer(&mut self, io: &Io) {
        self.timers.set(Timer::Expiry, io.now + self.session_timer.expires_after(&io.settings));
        match self.session_timer.refresh_after(&io.settings) {
            Some(after) => self.timers.set(Timer::Refresh, io.now + after),
            None => self.timers.stop(Timer::Refresh),
        }
        if self.wanted == Wanted::Refresh {
            self.wanted = Wanted::Nothing;
        }
    }

    fn handle_ack(&mut self, io: &mut Io, ack: &Request) {
        let waiting = self.unacknowledged.iter().position(|sent| sent.cseq == ack.cseq);
        let Some(at) = waiting.filter(|_| self.dialog.owns(ack)) else { return };
        if self.unacknowledged.remove(at).awaits_answer && self.is_open() {
            let sdp = sdp_in(io, ack);
            io.emit(self.tag, Event::Answer { sdp, response: None });
        }
    }

    fn handle_outcome(&mut self, io: &mut Io, branch: Branch, outcome: Outcome) {
        if self.offer_out.as_ref().is_some_and(|offer| offer.branch == branch) {
            self.handle_offer_outcome(io, outcome);
        } else if self.in_flight == Some(branch) {
            self.in_flight = None;
            if shows_peer_gone(&outcome) {
                self.give_up(io, End::PeerGone);
            }
        } else if matches!(self.life, Life::Closed(Some(bye)) if bye == branch) {
            self.life = Life::Closed(None);
        }
    }

    pub fn handle_timeout(&mut self, io: &mut Io) {
        self.repeat_provisional(io);
        self.repeat_successes(io);
        while let Some(timer) = self.timers.pop(io.now) {
            match timer {
                Timer::Progress => self.progress(io, 183, Content::default()),
                Timer::Retry => {}
                Timer::Reinvite => self.cancel_reinvite(io),
                Timer::Refresh => self.wanted = self.wanted.max(Wanted::Refresh),
                Timer::Expiry => self.give_up(io, End::Expired),
            }
        }
    }

    fn repeat_successes(&mut self, io: &mut Io) {
        let newest = self.unacknowledged.last().map(|sent| sent.cseq);
        let mut is_silent = false;
        self.unacknowledged.retain_mut(|sent| {
            if sent.backoff.deadline() > io.now {
                return true;
            }
            let again = sent.backoff.advance(io.now);
            if again {
                io.repeat(&sent.reply);
            }
            is_silent |= !again && Some(sent.cseq) == newest;
            again
        });
        if is_silent {
            self.give_up(io, End::NoAck);
        }
    }

    pub(super) fn deadline(&self) -> Option<Instant> {
        let successes = self.unacknowledged.iter().map(|sent| Some(sent.backoff.deadline()));
        let provisional = self.provisional.as_ref().and_then(|sent| sent.deadline());
        earliest(successes.chain([provisional, self.timers.next()]))
    }

    /// We refresh, unless the peer's INVITE has said who does.
    pub fn volunteer_to_refresh(&mut self) {
        self.session_timer.we_refresh = true;
    }

    pub fn enqueue(&mut self, method: Method, content: Content) {
        if self.is_open() && self.queue.len() < MAX_QUEUED {
            self.queue.push_back((method, content));
        }
    }

    pub fn has_requests_open(&self) -> bool {
        self.in_flight.is_some() || !self.queue.is_empty()
    }

    pub(super) fn advance(&mut self, io: &mut Io) {
        if matches!(self.life, Life::Closing(_)) && !self.awaits_first_ack() {
            if let Life::Closing(farewell) = std::mem::replace(&mut self.life, Life::Closed(None)) {
                self.say_goodbye(io, *farewell);
            }
        } else if self.is_open() {
            // One at a time, so that none overtakes another and is refused for its CSeq.
            let is_free = self.in_flight.is_none() && self.offer_out.is_none();
            if is_free
                && self.answering.is_none()
                && self.unacknowledged.is_empty()
                && let Some((method, content)) = self.queue.pop_front()
            {
                self.in_flight =
                    Some(io.send_in(&mut self.dialog, method, Some(self.tag), &content));
            }
            self.start_wanted_offer(io);
        }
    }

    /// Ends the session for its owner: by `refusal` if the INVITE is still open, or else by BYE.
    pub fn hang_up(&mut self, io: &mut Io, refusal: &Refusal, farewell: Content) {
        if !self.is_open() {
            return;
        }
        if let Some(answering) = self.answering.take() {
            io.refuse(&answering.invite, refusal);
            self.close(io);
        } else {
            self.stop_everything_but_repeats(io);
            self.life = Life::Closing(Box::new(farewell));
        }
    }

    /// Sends BYE if the INVITE has been answered, even before the ACK.
    pub fn abandon(&mut self, io: &mut Io, farewell: Content) {
        if self.answering.is_none() && !matches!(self.life, Life::Closed(_)) {
            self.say_goodbye(io, farewell);
        }
    }

    /// Ends the session because the peer has failed it.
    pub(super) fn give_up(&mut self, io: &mut Io, end: End) {
        if self.is_open() {
            self.hang_up(io, &Refusal::new(500, "RFC 3262 3", end.cause()), farewell(end.cause()));
            io.emit(self.tag, Event::Ended(end, None));
        }
    }

    pub(super) fn say_goodbye(&mut self, io: &mut Io, farewell: Content) {
        self.stop_everything_but_repeats(io);
        self.unacknowledged.clear();
        let bye = io.send_in(&mut self.dialog, Method::Bye, Some(self.tag), &farewell);
        self.life = Life::Closed(Some(bye));
    }

    /// The peer has sent BYE or CANCEL. It asked for this itself, so a 487 is no refusal to be logged.
    pub(super) fn close_for_peer(&mut self, io: &mut Io, end: End, bye: Option<Arc<Request>>) {
        if let Some(answering) = self.answering.take() {
            let cause =
                if end == End::Bye { "the dialog has ended" } else { "the INVITE was cancelled" };
            io.reply(&answering.invite, 487, &terminated(cause).content(&io.settings.domain));
        }
        if self.is_open() {
            io.emit(self.tag, Event::Ended(end, bye));
        }
        self.close(io);
    }

    /// Ends the session without a BYE of ours.
    fn close(&mut self, io: &mut Io) {
        self.stop_everything_but_repeats(io);
        self.unacknowledged.clear();
        if !matches!(self.life, Life::Closed(_)) {
            self.life = Life::Closed(None);
        }
    }

    fn stop_everything_but_repeats(&mut self, io: &mut Io) {
        if let Some((offer, _)) = self.offer_in.take() {
            io.refuse(&offer, &terminated("the session has ended"));
        }
        self.provisional = None;
        self.queue.clear();
        self.timers.clear();
        if self.offer_out.as_ref().is_some_and(|offer| offer.method == Method::Invite) {
            self.timers.set(Timer::Reinvite, io.now + io.settings.patience());
        }
    }

    pub(super) fn cancel_reinvite(&mut self, io: &mut Io) {
        if let Some(offer) = &self.offer_out {
            io.command(Command::Cancel(offer.branch));
        }
    }

    fn awaits_first_ack(&self) -> bool {
        self.unacknowledged.first().is_some_and(|sent| sent.is_first)
    }

    pub(super) fn is_open(&self) -> bool {
        matches!(self.life, Life::Open)
    }

    /// A re-INVITE is waited for even now, since its 2xx would need an ACK.
    pub(super) fn is_over(&self) -> bool {
        matches!(self.life, Life::Closed(None)) && self.offer_out.is_none()
    }
}

fn terminated(cause: &'static str) -> Refusal {
    Refusal::new(487, "RFC 3261 21.4.25", cause)
}

/// RFC 3261 12.2.1.2.
pub(super) fn shows_peer_gone(outcome: &Outcome) -> bool {
    outcome.as_ref().map_or(true, |response| matches!(response.status, 408 | 481))
}
