//! Offer and answer at the two ends of a pre-established session (TS 24.379 8.3, 6.3.2.1.1.2,
//! 6.3.2.2.2.2). An offer goes on to the other end only if it has mcptt-info, as for an emergency.

use bytes::Bytes;

use super::{Session, check_terms};
use crate::floor::bridge::End;
use crate::mcptt::sdp::{Codec, Description, Direction, FloorParams};
use crate::participating::home::Home;
use crate::participating::media::read_sdp;
use crate::participating::passing::{self, Exchange, acceptance, other, with_sdp};
use crate::sip::Method;
use crate::sip::body::{Body, Part, SDP};
use crate::sip::link::Tag;
use crate::sip::message::{Request, Response};
use crate::sip::refusal::Refusal;
use crate::sip::write::Content;

pub(super) fn requests_floor(description: &Description) -> bool {
    description.floor.is_some_and(|floor| floor.params.implicit_request)
}

impl Session {
    fn terms_at(&self, end: End) -> Option<&Description> {
        if end == End::Near { Some(&self.terms) } else { self.call.as_ref().map(|it| &it.terms) }
    }

    pub(super) fn read(
        &self,
        home: &mut Home,
        (end, tag): (End, Tag),
        sdp: Option<&Bytes>,
    ) -> Result<Description, Refusal> {
        let terms = read_sdp(home, tag, sdp, &[Codec::AMR_WB])?;
        if end == End::Near { check_terms(&terms).map(|()| terms) } else { Ok(terms) }
    }

    /// Aims one end as its peer's offer or answer says.
    pub(super) fn take_terms(&mut self, home: &Home, end: End, mut terms: Description) {
        let kept = match (end, &mut self.call) {
            (End::Near, _) => &mut self.terms,
            (End::Far, Some(call)) => &mut call.terms,
            (End::Far, None) => return,
        };
        terms.speech.formats.truncate(1);
        terms.speech.traits.retain(|line| {
            ["b=", "a=ptime:", "a=maxptime:"].iter().any(|kind| line.starts_with(kind))
        });
        // No later SDP of ours may have fewer streams (RFC 3264 8).
        if terms.lines.len() < kept.lines.len() {
            terms.lines.clone_from(&kept.lines);
        }
        self.media.bridge.connect(home.now(), end, &terms, &kept.speech.formats);
        *kept = terms;
    }

    /// Our answer to the offer that was taken last at `end`.
    pub(super) fn answer(&mut self, end: End, implicit_request: bool) -> Option<Part> {
        self.describe(end, self.terms_at(end)?.speech.direction.mirrored(), implicit_request)
    }

    pub(super) fn offer(&mut self, end: End, implicit_request: bool) -> Option<Part> {
        self.describe(end, Direction::BOTH, implicit_request)
    }

    /// Floor control is on the terms that both the client and the peer at `end` have named. A grant
    /// never travels in SDP, since the client sees none of the controlling function's.
    fn describe(&mut self, end: End, direction: Direction, implicit_request: bool) -> Option<Part> {
        let (terms, clients) = (self.terms_at(end)?.clone(), self.terms.floor?.params);
        let floor = terms.floor.map(|floor| FloorParams {
            queueing: floor.params.queueing && clients.queueing,
            priority: floor.params.priority.zip(clients.priority).map(|(a, b)| a.min(b)),
            implicit_request,
            ..FloorParams::default()
        });
        self.media.describe(end, &terms, direction, floor)
    }

    /// Returns the response, unless that waits for the other side's.
    pub(super) fn handle_offer(
        &mut self,
        home: &mut Home,
        from: End,
        request: &Request,
        body: &Body,
    ) -> Result<Option<Content>, Refusal> {
        let tag = self.leg(from).ok_or_else(Refusal::no_dialog)?;
        let (content, has_info) = passing::request(home, from, request, body)?;
        let to = other(from);
        let onward = self.leg(to).filter(|_| has_info && request.is(Method::Invite));
        let offer = match (body.find(SDP), self.terms_at(from)) {
            (None, Some(terms)) if onward.is_some() => terms.clone(),
            (None, _) => return Ok(Some(acceptance(Content::default(), self.offer(from, false)))),
            (sdp, _) => self.read(home, (from, tag), sdp)?,
        };
        let Some(onward) = onward else {
            self.take_terms(home, from, offer);
            return Ok(Some(acceptance(Content::default(), self.answer(from, false))));
        };
        if self.exchange.is_some() || self.is_setting_up(to) || self.is_setting_up(from) {
            return Err(passing::glare());
        }
        let content = with_sdp(content, self.offer(to, to == End::Far && requests_floor(&offer)));
        self.exchange = Some((Exchange::start(home, to, onward, request.method, content), offer));
        Ok(None)
    }

    pub(super) fn send_offer(&mut self, home: &mut Home, end: End, tag: Tag) {
        match self.exchange.as_mut().filter(|(exchange, _)| exchange.to == end) {
            Some((exchange, _)) => exchange.send(home, tag),
            None => home.agent.offer(tag, with_sdp(Content::default(), self.offer(end, false))),
        }
    }

    pub(super) fn handle_answer(
        &mut self,
        home: &mut Home,
        (from, tag): (End, Tag),
        sdp: Option<&Bytes>,
        response: Option<&Response>,
    ) {
        let answer = match sdp.map(|sdp| self.read(home, (from, tag), Some(sdp))).transpose() {
            Ok(answer) => answer,
            Err(refusal) if from == End::Near => return self.end(home, &refusal),
            Err(refusal) => return self.release(home, &refusal),
        };
        let is_request_taken = from == End::Far && answer.as_ref().is_some_and(requests_floor);
        answer.into_iter().for_each(|answer| self.take_terms(home, from, answer));
        let Some(response) = response else { return };
        if let Some(disconnect) = self.abandoned.take() {
            self.control.send(home, &mut *self.media.bridge, disconnect);
        }
        let exchange = self.exchange.take_if(|(exchange, _)| exchange.is_settled_by(from));
        if let (Some((_, offer)), Some(waiting)) = (exchange, self.leg(other(from))) {
            self.take_terms(home, other(from), offer);
            let answer = self.answer(other(from), is_request_taken);
            let content = acceptance(passing::response(home, from, response), answer);
            home.agent.settle_offer(waiting, Ok(content));
        }
    }

    pub(super) fn handle_offer_refusal(&mut self, home: &mut Home, from: End, response: &Response) {
        self.abandoned = None;
        let exchange = self.exchange.take_if(|(exchange, _)| exchange.is_settled_by(from));
        if let Some(waiting) = exchange.and(self.leg(other(from))) {
            let refusal = passing::offer_refusal(home, from, response);
            home.agent.settle_offer(waiting, Err(refusal));
        }
    }
}
