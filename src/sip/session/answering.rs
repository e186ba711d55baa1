//! The peer's first INVITE, until we answer it (RFC 3261 13.3.1, RFC 3262 3).

use std::time::{Duration, Instant};

use rand::RngExt;

use super::established::Timer;
use super::{Established, has_sdp};
use crate::sip::body::{Body, SDP};
use crate::sip::event::End;
use crate::sip::io::Io;
use crate::sip::link::{Incoming, Reply, ServerId};
use crate::sip::name::Name;
use crate::sip::refusal::Refusal;
use crate::sip::syntax::number;
use crate::sip::timer::Backoff;
use crate::sip::write::Content;

const PROGRESS_INTERVAL: Duration = Duration::from_secs(60);

#[derive(Debug)]
pub(super) struct Answering {
    pub invite: Incoming,
    /// The last RSeq used.
    rseq: Option<u32>,
    /// Our answer has gone out in a provisional response, and that was acknowledged.
    pub is_negotiated: bool,
    /// A response that waits for the PRACK of the one before.
    held: Option<(u16, Content)>,
    /// Each provisional response goes reliably, and the 200 waits for its PRACK.
    pub insists_on_prack: bool,
}

/// A reliable provisional response without its PRACK.
#[derive(Debug)]
pub(super) struct Provisional {
    rseq: u32,
    cseq: u32,
    has_sdp: bool,
    /// `None` once a final response has made repeating needless. The PRACK may still come.
    repeat: Option<(Reply, Backoff)>,
}

impl Provisional {
    pub fn deadline(&self) -> Option<Instant> {
        self.repeat.as_ref().map(|(_, backoff)| backoff.deadline())
    }

    fn is_acknowledged_by(&self, rack: &str) -> bool {
        let words: Vec<_> = rack.split_ascii_whitespace().collect();
        matches!(words[..], [rseq, cseq, "INVITE"] if number(rseq) == Some(self.rseq) && number(cseq) == Some(self.cseq))
    }
}

impl Established {
    pub(super) fn hold(&mut self, io: &Io, invite: Incoming) {
        self.answering = Some(Box::new(Answering {
            invite,
            rseq: None,
            is_negotiated: false,
            held: None,
            insists_on_prack: false,
        }));
        self.timers.set(Timer::Progress, io.now + PROGRESS_INTERVAL);
    }

    pub fn progress(&mut self, io: &mut Io, status: u16, mut content: Content) {
        let Some(answering) = &mut self.answering else { return };
        self.timers.set(Timer::Progress, io.now + PROGRESS_INTERVAL);
        let has_sdp = has_sdp(&content);
        let is_reliable = has_sdp
            || answering.insists_on_prack
            || answering.invite.lists(Name::Require, "100rel");
        if is_reliable && self.provisional.is_some() {
            if has_sdp || answering.held.is_none() {
                answering.held = Some((status, content));
            }
            return;
        }
        let invite = &answering.invite;
        self.face.show_in(&mut content.headers);
        content.headers.copy(Name::RecordRoute, invite).add(Name::Allow, &io.settings.allow);
        if !is_reliable {
            return io.reply(invite, status, &content);
        }
        let rseq = answering.rseq.map_or_else(|| io.rng.random_range(1..1 << 30), |last| last + 1);
        answering.rseq = Some(rseq);
        content.headers.add(Name::Require, "100rel").add(Name::RSeq, rseq);
        let reply = invite.reply(status, &content);
        io.repeat(&reply);
        let patience = io.settings.patience();
        let repeat = Some((reply, Backoff::new(io.now, io.settings.t1, patience, patience)));
        self.provisional = Some(Box::new(Provisional { rseq, cseq: invite.cseq, has_sdp, repeat }));
    }

    pub fn answer(&mut self, io: &mut Io, content: Content) {
        let Some(mut answering) = self.answering.take() else { return };
        self.timers.stop(Timer::Progress);
        if let Some(provisional) = &mut self.provisional {
            if provisional.has_sdp || answering.insists_on_prack {
                answering.held = Some((200, content));
                self.answering = Some(answering);
                return;
            }
            provisional.repeat = None;
        }
        self.accept(io, &answering.invite, content, false);
    }

    pub(super) fn handle_prack(
        &mut self,
        io: &mut Io,
        prack: &Incoming,
        body: Box<Body>,
    ) -> Result<(), Refusal> {
        let rack = prack
            .get(Name::RAck)
            .ok_or_else(|| Refusal::new(400, "RFC 3262 7.2", "RAck is missing"))?;
        let Some(provisional) = self.provisional.take_if(|sent| sent.is_acknowledged_by(rack))
        else {
            return Err(Refusal::new(
                481,
                "RFC 3262 3",
                "RAck names no response that waits for a PRACK",
            ));
        };
        if provisional.has_sdp && body.find(SDP).is_some() {
            self.pass_offer(io, prack, body);
        } else {
            io.reply(prack, 200, &Content::default());
        }
        let Some(answering) = &mut self.answering else { return Ok(()) };
        answering.is_negotiated |= provisional.has_sdp;
        match answering.held.take() {
            Some((200, content)) => self.answer(io, content),
            Some((status, content)) => self.progress(io, status, content),
            None => {}
        }
        Ok(())
    }

    pub(super) fn repeat_provisional(&mut self, io: &mut Io) {
        let repeat = self.provisional.as_mut().and_then(|sent| sent.repeat.as_mut());
        let Some((reply, backoff)) = repeat.filter(|(_, backoff)| backoff.deadline() <= io.now)
        else {
            return;
        };
        match backoff.advance(io.now) {
            true => io.repeat(reply),
            false => self.give_up(io, End::NoPrack),
        }
    }

    /// A re-INVITE is not cancelled: its owner is about to settle it either way.
    pub(super) fn handle_cancel(&mut self, io: &mut Io, invite: ServerId) {
        if self.answering.as_ref().is_some_and(|answering| answering.invite.id == invite) {
            self.close_for_peer(io, End::Cancelled, None);
        }
    }
}
