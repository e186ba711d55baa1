//! One user's session in a call: its media, and what it has been told of the call's priority.

use bytes::Bytes;
use bytestring::ByteString;

use super::Context;
use super::party::Party;
use super::priority::{Notice, check_indicators};
use crate::floor::CallPriority;
use crate::floor::stream::{Media, Stream, Terms};
use crate::mcptt::identity::UserId;
use crate::mcptt::info::Info;
use crate::mcptt::sdp::{Description, NO_ANSWER};
use crate::mcptt::tags::check_invitee_contact;
pub(super) use crate::mcptt::warning::warnings_in;
use crate::observe::{Note, ParticipantState, ParticipantStatus, What};
use crate::sip::Method;
use crate::sip::agent::Agent;
use crate::sip::body::{Body, SDP};
use crate::sip::deviation::Deviations;
use crate::sip::io::Io;
use crate::sip::link::{Incoming, Tag};
use crate::sip::message::{Request, Response};
use crate::sip::name::Name;
use crate::sip::refusal::Refusal;
use crate::sip::screen::unsupported_type;
pub(super) use crate::sip::status::forwardable;
use crate::sip::write::Content;

#[derive(Debug)]
pub(super) struct Leg {
    pub tag: Tag,
    /// For the log.
    pub call_id: ByteString,
    pub stream: Stream,
    /// The priority at which the peer knows the call.
    pub told: CallPriority,
    /// The priority that our offer under way tells it.
    telling: Option<CallPriority>,
}

/// What a re-INVITE or an UPDATE asks for.
#[derive(Debug)]
pub(super) struct Change {
    /// `None` asks for an offer.
    pub offer: Option<Description>,
    /// Empty if there is none.
    pub info: Info,
}

fn not_acceptable(why: impl Into<String>) -> Refusal {
    Refusal::new(488, "RFC 3264 6", why.into())
}

impl Leg {
    pub fn new(agent: &Agent, tag: Tag, stream: Stream, told: CallPriority) -> Self {
        Self { tag, call_id: agent.call_id(tag).into(), stream, told, telling: None }
    }

    pub fn user(&self) -> &UserId {
        &self.stream.profile.user
    }

    pub fn party(&self) -> Party {
        Party { user: self.user().clone(), anonymous_id: self.stream.profile.anonymous_id.clone() }
    }

    pub fn note(&self, what: What, call: Tag) -> Note {
        Note::new(what, Some(self.user())).in_call(call).call_id(&self.call_id)
    }

    pub fn status(&self, state: ParticipantState) -> ParticipantStatus {
        let Party { user, anonymous_id } = self.party();
        ParticipantStatus { user, anonymous_id, state, call_id: self.call_id.clone() }
    }

    /// Takes the 200 of an invited user, and lets them in.
    pub fn accept_invitee(
        &mut self,
        io: &mut Io,
        media: &mut Media,
        response: &Response,
        sdp: Option<&Bytes>,
    ) -> Result<(), Refusal> {
        let mut deviations = Deviations::default();
        check_invitee_contact(response, &mut deviations);
        // Its mcptt-info is of no use to us, but a client under test may still get it wrong.
        if sdp != Some(&response.body) {
            let _ = Body::of(response).map(|body| Info::find(&body, &mut deviations));
        }
        let answer = sdp
            .ok_or_else(|| "the 200 has no SDP answer".to_owned())
            .and_then(|sdp| self.stream.take_answer(media, sdp, &mut deviations));
        io.judge(response, deviations)?;
        // Those of its headers were reported when it arrived.
        response.deviations.verdict(io.settings.strict)?;
        self.stream.apply_answer(media, answer.map_err(not_acceptable)?);
        self.stream.join(media, Terms::default());
        Ok(())
    }

    /// Has the peer told, if the call's priority is news to it.
    pub fn catch_up(&self, agent: &mut Agent, priority: CallPriority) {
        if self.told != priority && self.telling.is_none() {
            agent.want_offer(self.tag);
        }
    }

    /// Offers the media in use, with the news if there is any (TS 24.379 6.3.3.1.6, .10, .15).
    pub fn send_offer(
        &mut self,
        cx: &Context,
        agent: &mut Agent,
        media: &Media,
        notice: &Notice,
        about: &Info,
    ) {
        let mut content = Content::default();
        content.headers.address(Name::PAssertedIdentity, &cx.settings.psi);
        notice.add_resource_priority(cx, self.told, &mut content);
        if self.told != notice.priority {
            let info = Info { request_uri: Some(self.user().0.clone()), ..about.clone() };
            notice.tell(cx, self.user(), self.told, info, &mut content);
        }
        self.offer_with(agent, media, content, notice.priority);
    }

    /// Offers the media in use, along with `content`, which gives the priority `telling`.
    pub fn offer_with(
        &mut self,
        agent: &mut Agent,
        media: &Media,
        mut content: Content,
        telling: CallPriority,
    ) {
        self.stream.reoffer(media).into_iter().for_each(|sdp| content.parts.insert(0, sdp));
        self.telling = Some(telling);
        agent.offer(self.tag, content);
    }

    /// Our offer is settled. A peer that refused the news is not told again.
    pub fn end_offer(&mut self) {
        self.told = self.telling.take().unwrap_or(self.told);
    }

    /// The peer has set the priority itself, which outdates any offer of ours that was put off.
    pub fn knows(&mut self, priority: CallPriority) {
        (self.told, self.telling) = (priority, None);
    }

    /// The peer is to be told as one who knows the call at `priority`, whatever our offer under way says.
    pub fn set_back(&mut self, priority: CallPriority) {
        (self.told, self.telling) = (priority, self.telling.and(Some(priority)));
    }

    /// Takes the answer to a later offer of ours. An error ends the leg.
    pub fn take_answer(
        &mut self,
        agent: &mut Agent,
        media: &mut Media,
        sdp: Option<&Bytes>,
    ) -> Result<(), Refusal> {
        let mut deviations = Deviations::default();
        if sdp.is_none() {
            deviations.note(&NO_ANSWER, "our offer was accepted without an SDP answer");
        }
        let answer =
            sdp.map(|sdp| self.stream.take_answer(media, sdp, &mut deviations)).transpose();
        agent.judge(self.tag, deviations)?;
        if let Some(answer) = answer.map_err(not_acceptable)? {
            self.stream.apply_answer(media, answer);
        }
        Ok(())
    }

    /// The 200 to a change. Without `terms`, the leg is not in the call yet.
    pub fn answer_change(
        &mut self,
        media: &mut Media,
        offer: Option<Description>,
        terms: Option<Terms>,
    ) -> Content {
        // Any offer of ours was put off, so an answer in the ACK must not pass for the answer to it.
        self.telling = None;
        let mut content = Content::default();
        content.headers.add(Name::Supported, "timer, norefersub, tdialog");
        content.parts.extend(match offer {
            None => self.stream.reoffer(media),
            Some(offer) => {
                self.stream.take_offer(offer);
                match terms {
                    Some(terms) => self.stream.change_and_answer(media, terms),
                    None => self.stream.answer_early(media, Terms::default()),
                }
            }
        });
        content
    }
}

impl Change {
    /// Reads and checks a request. It changes nothing.
    pub fn read(
        cx: &Context,
        io: &mut Io,
        media: &Media,
        request: &Request,
        body: &Body,
    ) -> Result<Self, Refusal> {
        Self::read_any(io, media, request, body, |info, found| check_indicators(cx, info, found))
    }

    /// The same with another check of the indicators.
    pub fn read_any(
        io: &mut Io,
        media: &Media,
        request: &Request,
        body: &Body,
        check: impl Fn(&Info, &mut Deviations) -> Result<(), Refusal>,
    ) -> Result<Self, Refusal> {
        let mut deviations = Deviations::default();
        let mut read = || {
            let offer = body
                .find(SDP)
                .map(|sdp| Description::parse(sdp, media.codecs(), &mut deviations))
                .transpose();
            let offer = offer.map_err(|why| Refusal::new(488, "TS 24.379 10.1.1.4.7", why))?;
            // Only a re-INVITE changes a call's priority.
            let info = Info::find(body, &mut deviations)?
                .filter(|_| request.is(Method::Invite))
                .unwrap_or_default();
            check(&info, &mut deviations)?;
            Ok(Self { offer, info })
        };
        let change = read();
        let verdict = io.judge(request, deviations);
        change.and_then(|change| verdict.map(|()| change))
    }
}

/// What every 200 to an initial INVITE starts from (TS 24.379 6.3.3.2.3.2). The session adds the
/// Contact, the asserted identity and the session timer.
pub(super) fn acceptance() -> Content {
    let mut content = Content::default();
    content.headers.put(Name::Supported, "timer, tdialog, norefersub, explicitsub, nosub");
    content
}

/// Whether the callee's side will answer by itself, but has not yet (RFC 4964).
pub(super) fn is_unconfirmed(response: &Response) -> bool {
    response.lists(Name::PAnswerState, "Unconfirmed")
}

/// Answers a request in a session that neither changes nor ends it.
pub(super) fn answer_other(io: &mut Io, request: &Incoming, body: &Body) {
    let refusal = match (request.method, request.get(Name::InfoPackage), body.parts.first()) {
        (Some(Method::Options), ..) | (Some(Method::Info), None, None) => {
            let mut content = Content::default();
            content.headers.add(Name::Allow, &io.settings.allow);
            return io.reply(request, 200, &content);
        }
        (Some(Method::Info), Some(_), _) => {
            Refusal::new(469, "RFC 6086 4.2.2", "no info package is taken in this session")
                .header(Name::RecvInfo, "")
        }
        (Some(Method::Info), None, Some(part)) => unsupported_type(&part.media_type, &[]),
        _ => Refusal::new(403, "TS 24.379 6.3.1", "this request is served only outside a dialog"),
    };
    io.refuse(request, &refusal);
}
