//! A pre-established session, and the calls that it carries one after another (TS 24.379 8.2.1,
//! 10.1.1.2.2, 11.1.1.2.2; TS 24.380 9.2).

use std::time::Duration;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, utf8_percent_encode};

use super::call::{Call, Phase, session_in};
use super::change::renegotiate;
use super::incoming::invited_to;
use super::line::Line;
use super::outgoing::read_sdp;
use super::states::{Asked, Subject};
use super::{Client, Dial, Errand, failure, refused};
use crate::floor::CallKind;
use crate::floor::call_control::{self, ACCEPTED, BUSY, Kind, NOT_ACCEPTED};
use crate::mcptt::identity::{Identity, UserId};
use crate::mcptt::info::{Info, SessionType};
use crate::mcptt::resource_list;
use crate::observe::{Happening, Report};
use crate::sip::Method;
use crate::sip::body::{Body, MULTIPART, SDP, boundary_for, write_multipart};
use crate::sip::deviation::Deviations;
use crate::sip::dialog::Envelope;
use crate::sip::event::Event;
use crate::sip::link::{Outcome, Tag};
use crate::sip::message::Request;
use crate::sip::name::Name;
use crate::sip::refusal::Refusal;
use crate::sip::syntax::Params;
use crate::sip::write::Content;

/// How long a call may ring at the other end. No provisional response tells us that it does.
const RINGING_TIME: Duration = Duration::from_secs(180);
/// What must be escaped in a header of a URI (RFC 3261 25.1).
const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.');

pub(super) struct PreEstablished {
    pub tag: Tag,
    /// What identifies it, once it is set up.
    uri: Option<String>,
    /// `None` while a call has it.
    pub line: Option<Line>,
    /// A call was given up before its session identity was known, so its Connect is to be turned down.
    has_abandoned: bool,
}

impl Client {
    pub(super) fn pre_establish(&mut self) -> Result<(), String> {
        if self.pre_established.is_some() {
            return Err("there is a pre-established session already".to_owned());
        }
        let (envelope, settings) = (self.host.envelope(None), self.agent.io.settings.clone());
        let side = settings.side_towards(&envelope);
        let mut line =
            Line::open(&mut self.agent.io, &mut *self.host, &self.profile, side.addresses(), None)?;
        let content = self.request().with(line.offer(&self.profile.codecs, true, false));
        let tag = self.agent.invite(envelope, self.face(side), content);
        self.pre_established =
            Some(PreEstablished { tag, uri: None, line: Some(line), has_abandoned: false });
        Ok(())
    }

    /// Any call in it goes with it.
    pub(super) fn end_pre_established(&mut self, why: &'static str) {
        let Some(session) = self.pre_established.take() else { return };
        self.agent.hang_up(session.tag, "TS 24.379 8.4.1", why);
        if let Some(at) = self.carried() {
            self.end_call(at, Report::new(Happening::Ended).saying(why));
        }
    }

    fn carried(&self) -> Option<usize> {
        self.calls.iter().position(|call| call.is_carried)
    }

    /// Whether an INVITE takes the place of the pre-established session (RFC 3891 3).
    pub(super) fn is_replaced_by(&self, invite: &Request) -> Result<bool, Refusal> {
        let Some((call_id, tags)) = invite.get(Name::Replaces).map(Params::cut) else {
            return Ok(false);
        };
        let is_named =
            self.pre_established.as_ref().is_some_and(|PreEstablished { tag, .. }| {
                self.agent.call_id(*tag) == call_id
                    && tags.get("to-tag").and_then(Tag::parse) == Some(*tag)
                    && tags.get("from-tag") == self.agent.remote_tag(*tag)
            });
        is_named
            .then_some(true)
            .ok_or_else(|| Refusal::new(481, "RFC 3891 3", "Replaces names no dialog"))
    }

    pub(super) fn renew_pre_established(&mut self) {
        self.end_pre_established("the session has been replaced");
        if let Err(why) = self.pre_establish() {
            self.tell(refused("pre-establish", None).saying(why));
        }
    }

    /// What happens in the session while no call has it.
    pub(super) fn handle_pre_established_event(&mut self, event: Event) {
        let (now, codecs) = (self.now(), self.profile.codecs.clone());
        let Some(PreEstablished { tag, line: Some(line), .. }) = &mut self.pre_established else {
            return;
        };
        let (tag, trouble) = (*tag, refused("pre-establish", None));
        let report = match event {
            Event::Accepted { response, sdp } => {
                match self.read_answer(&response, sdp.as_ref(), &codecs) {
                    Ok(answer) => {
                        let Some(PreEstablished { uri, line: Some(line), .. }) =
                            &mut self.pre_established
                        else {
                            return;
                        };
                        *uri = session_in(&response);
                        line.connect(now, answer);
                        line.catch_up(now);
                        let session = uri.clone();
                        return self
                            .tell(Report { session, ..Report::new(Happening::PreEstablished) });
                    }
                    Err(why) => Some(trouble.saying(why)),
                }
            }
            Event::Refused(response) => failure(&Ok(response), trouble),
            Event::Unanswered(why) => failure(&Err(why), trouble),
            Event::Ended(end, _) => Some(Report::new(Happening::Ended).saying(end.cause())),
            Event::Offer { request, body } => return self.handle_idle_offer(tag, &request, &body),
            Event::OfferDue => {
                return self.agent.offer(tag, Content::of(line.offer(&codecs, true, false)));
            }
            Event::Answer { sdp, .. } => {
                let answer =
                    sdp.and_then(|sdp| read_sdp(&sdp, &codecs, &mut Deviations::default()).ok());
                return answer.into_iter().for_each(|answer| line.connect(now, answer));
            }
            _ => return,
        };
        self.end_pre_established("the session is of no use");
        report.into_iter().for_each(|report| self.tell(report));
    }

    /// A re-INVITE that names a caller offers a call to be answered by hand (TS 24.379 6.3.2.2.6.3).
    fn handle_idle_offer(&mut self, tag: Tag, request: &Request, body: &Body) {
        let (codecs, deviations) = (&self.profile.codecs, &mut Deviations::default());
        let info =
            Info::find(body, deviations).ok().flatten().filter(|info| info.calling_user.is_some());
        let offer = body.find(SDP).and_then(|sdp| read_sdp(sdp, codecs, deviations).ok());
        let call = info
            .zip(offer)
            .and_then(|(info, offer)| Some((invited_to(request, &info).ok()?, info, offer)));
        let Some(PreEstablished { line: slot, .. }) = &mut self.pre_established else { return };
        let Some(mut line) = slot.take() else { return };
        if let Some(((kind, subject), info, offer)) = call {
            let at = self.add_call(tag, kind, subject, Phase::Ringing(Box::new(offer)), line);
            return self.announce(at, &info);
        }
        let outcome = renegotiate(&mut self.agent.io, &mut line, codecs, request, body);
        *slot = Some(line);
        self.agent.settle_offer(tag, outcome.map(|(content, _)| content));
    }

    /// Returns the call's number, unless there is no session that is free for it.
    pub(super) fn originate_by_refer(&mut self, dial: &Dial, subject: &Subject) -> Option<u32> {
        let session =
            self.pre_established.as_mut().filter(|it| it.uri.is_some() && !it.has_abandoned);
        let session = session.filter(|_| dial.has_floor_control)?;
        let (tag, mut line, requests_floor) =
            (session.tag, session.line.take()?, dial.urgency.requests_floor);
        let info = self.info_for(dial, subject);
        let offer = requests_floor.then(|| line.offer(&self.profile.codecs, true, true));
        let location = self.profile.location.clone().filter(|_| info.alert == Some(true));
        let parts: Vec<_> = offer.into_iter().chain([info.to_part()]).chain(location).collect();

        // The entry's URI holds the headers and the body that an INVITE would have.
        let mut headers = self.wishes(dial, self.states.get(subject));
        let mut body = Vec::new();
        let boundary = boundary_for(&parts);
        write_multipart(&mut body, &parts, &boundary);
        headers.push((Name::ContentType, format!("{MULTIPART};boundary={boundary}")));
        let pairs = headers
            .iter()
            .map(|(name, value)| format!("{name}={}&", utf8_percent_encode(value, ESCAPED)));
        let body = percent_encoding::percent_encode(&body, ESCAPED);
        let entry = format!("{}?{}body={body}", dial.target, pairs.collect::<String>());

        let id = format!("{}@{}", line.name, self.agent.io.settings.domain);
        let mut content = self.request().with(resource_list::write([(&*entry, dial.anonymize)]));
        (content
            .headers
            .add(Name::ReferTo, format_args!("<cid:{id}>"))
            .address(Name::ContentId, &id))
        .add(Name::ContentDisposition, "recipient-list")
        .add(Name::Require, "multiple-refer");
        if let Some((name, value)) =
            headers.iter().find(|(name, _)| *name == Name::ResourcePriority)
        {
            content.headers.add(*name, value);
        }
        let phase =
            Phase::Connecting { by: self.now() + RINGING_TIME, requests_floor, is_ours: true };
        let at = self.add_call(tag, dial.kind, subject.clone(), phase, line);
        let number = self.calls[at].number;
        self.refer(content, Errand::Refer(number));
        self.tell(self.calls[at].report(Happening::Calling));
        Some(number)
    }

    fn refer(&mut self, mut content: Content, errand: Errand) {
        let Some(PreEstablished { tag, uri: Some(uri), .. }) = &self.pre_established else {
            return;
        };
        let envelope = Envelope {
            uri: uri.as_str().into(),
            to: uri.as_str().into(),
            ..self.host.envelope(None)
        };
        // The tags are named as the recipient sees them (RFC 4538 3).
        let (call_id, theirs) =
            (self.agent.call_id(*tag), self.agent.remote_tag(*tag).unwrap_or_default());
        (content.headers.add(Name::Contact, self.face_towards(&envelope).contact))
            .add(Name::ReferSub, "false")
            .add(Name::Supported, "norefersub")
            .add(Name::TargetDialog, format_args!("{call_id};local-tag={theirs};remote-tag={tag}"));
        let tag = self.agent.request(Method::Refer, envelope, content);
        self.errands.insert(tag, errand);
    }

    pub(super) fn handle_refer_outcome(&mut self, number: u32, outcome: &Outcome) {
        let Some(report) = failure(outcome, Report::new(Happening::Failed)) else { return };
        match self.position_of(number) {
            Some(at) => self.end_call(at, report),
            None => {
                self.pre_established.iter_mut().for_each(|session| session.has_abandoned = false)
            }
        }
    }

    /// TS 24.379 6.2.4.2.
    pub(super) fn leave_by_refer(&mut self, at: usize) {
        let Some(session) = &self.calls[at].session else {
            return self
                .pre_established
                .iter_mut()
                .for_each(|session| session.has_abandoned = true);
        };
        let mut content = self.request();
        content.headers.add(Name::ReferTo, format_args!("<{session};method=BYE>"));
        self.refer(content, Errand::Farewell);
    }

    pub(super) fn expire_referral(&mut self) {
        let now = self.now();
        let is_late = |call: &Call| matches!(call.phase, Phase::Connecting { by, .. } if by <= now);
        if let Some(at) = self.calls.iter().position(is_late) {
            self.end_call(at, Report::new(Happening::Failed).saying("no Connect has come"));
        }
    }

    pub(super) fn handle_call_control(&mut self, message: &call_control::Message) {
        let (now, carried) = (self.now(), self.carried());
        let Some(session) = &mut self.pre_established else { return };
        let (tag, identity) = (session.tag, message.session.as_ref().map(|(_, it)| it.clone()));
        let is_known =
            |at: usize| self.calls[at].session.is_none() || self.calls[at].session == identity;
        let code = match (message.kind, carried) {
            (Kind::Acknowledge, _) => return,
            (Kind::Disconnect, _) => ACCEPTED,
            (Kind::Connect, Some(at)) if is_known(at) => ACCEPTED,
            (Kind::Connect, Some(_)) => BUSY,
            (Kind::Connect, None)
                if session.has_abandoned || self.profile.answer_mode.is_none() =>
            {
                NOT_ACCEPTED
            }
            (Kind::Connect, None) => connected_to(message).map_or(NOT_ACCEPTED, |_| ACCEPTED),
        };
        session.has_abandoned &= message.kind != Kind::Disconnect;
        let line = carried.map(|at| &mut self.calls[at].line).or(session.line.as_mut());
        line.into_iter().for_each(|line| line.acknowledge(now, code));
        let warnings: Vec<_> = message.warning.iter().cloned().collect();
        match (message.kind, carried, code) {
            (Kind::Connect, Some(at), ACCEPTED) => self.connect(at, message),
            (Kind::Connect, None, ACCEPTED) => {
                let Some(((kind, subject, info), line)) =
                    connected_to(message).zip(session.line.take())
                else {
                    return;
                };
                let phase = Phase::Connecting { by: now, requests_floor: false, is_ours: false };
                let at = self.add_call(tag, kind, subject, phase, line);
                self.announce(at, &info);
                self.connect(at, message);
            }
            (Kind::Disconnect, Some(at), _) if self.calls[at].is_ended_by(identity.as_ref()) => {
                let has_begun =
                    !matches!(self.calls[at].phase, Phase::Connecting { is_ours: true, .. });
                let what = if has_begun { Happening::Ended } else { Happening::Failed };
                let report = Report { status: message.reason_cause, warnings, ..Report::new(what) };
                self.end_call(at, report.saying("the server has sent Disconnect"));
            }
            _ => {}
        }
    }

    fn connect(&mut self, at: usize, message: &call_control::Message) {
        let (now, call) = (self.now(), &mut self.calls[at]);
        let Phase::Connecting { requests_floor, is_ours, .. } = call.phase else { return };
        call.session = message.session.as_ref().map(|(_, identity)| identity.clone());
        // It goes into a header when we leave.
        call.session.take_if(|identity| Identity::parse(identity).is_err());
        let awaits_info = message.warning.as_ref().is_some_and(|text| text.starts_with("149 "));
        let subject = call.subject.clone();
        if is_ours {
            self.change_states(&subject, None, |states| {
                states.handle_success(Asked::Call, awaits_info)
            });
        }
        let has_floor = message.streams.is_none_or(|(_, floor)| floor != 0);
        self.establish(at, has_floor, message.warning.iter().cloned().collect());
        let call = &mut self.calls[at];
        if requests_floor {
            call.follow_request(now, true);
        }
        call.line.catch_up(now);
    }
}

impl Call {
    /// A Disconnect may be a repeat, for the call before this one.
    fn is_ended_by(&self, identity: Option<&String>) -> bool {
        self.session.is_none()
            || identity.is_none_or(|it| it.is_empty() || Some(it) == self.session.as_ref())
    }
}

/// The call that a Connect brings, if it says enough.
fn connected_to(message: &call_control::Message) -> Option<(CallKind, Subject, Info)> {
    let parsed = |text: &Option<String>| Identity::parse(text.as_ref()?).ok();
    let (group, user) = (parsed(&message.group), parsed(&message.inviting_user));
    let kind = match (message.session.as_ref()?.0, &group) {
        (Some(SessionType::Private), _) | (_, None) => CallKind::Private,
        (Some(SessionType::Chat), _) => CallKind::Chat,
        _ => CallKind::Prearranged,
    };
    let is_private = kind == CallKind::Private;
    let subject = Subject { id: if is_private { user.clone() } else { group }?, is_private };
    Some((kind, subject, Info { calling_user: user.map(UserId), ..Info::default() }))
}
