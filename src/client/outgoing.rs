//! Making a call (TS 24.379 10.1.1.2.1.1, 10.1.2.2.1.1, 11.1.1.2.1.1).

use bytes::Bytes;

use super::call::{MAX_CALLS, Phase, session_in, session_type};
use super::line::Line;
use super::states::{Asked, States, Subject};
use super::{Client, Commencement, Dial, failure, warnings_in};
use crate::floor::{CallKind, CallPriority};
use crate::mcptt::identity::Identity;
use crate::mcptt::info::Info;
use crate::mcptt::resource_list;
use crate::mcptt::sdp::{Codec, Description};
use crate::mcptt::tags::AnswerMode;
use crate::mcptt::warning::INFO_PENDING;
use crate::observe::{Happening, Report};
use crate::sip::deviation::Deviations;
use crate::sip::dialog::{Envelope, Way};
use crate::sip::link::Outcome;
use crate::sip::message::{Message, Response};
use crate::sip::name::Name;
use crate::sip::write::{Content, Headers};

const MAX_REDIRECTS: u32 = 3;

/// An INVITE without its final response.
#[derive(Debug)]
pub(super) struct Attempt {
    dial: Dial,
    /// Its mcptt-info.
    info: Info,
    redirects: u32,
}

impl Client {
    pub(super) fn originate(&mut self, mut dial: Dial) -> Result<u32, String> {
        dial.check()?;
        let subject =
            Subject { id: dial.target.clone(), is_private: dial.kind == CallKind::Private };
        if self.calls.len() >= MAX_CALLS {
            return Err(format!("a user can have {MAX_CALLS} calls at most"));
        } else if self.calls.iter().any(|call| call.subject == subject) {
            return Err(format!("there is a call with {} already", subject.id));
        }
        if dial.kind == CallKind::Prearranged && self.states.get(&subject).is_user_in_emergency() {
            dial.urgency.priority = CallPriority::Emergency;
        }
        let mut envelope = self.host.envelope(subject.group().as_ref());
        if dial.rejoins {
            let past = self.past_sessions.iter().find(|(group, _)| group.0 == subject.id);
            let (_, session) =
                past.ok_or_else(|| format!("there was no call of {}", subject.id))?;
            (envelope.uri, envelope.to) = (session.as_str().into(), session.as_str().into());
        } else if let Some(number) = self.originate_by_refer(&dial, &subject) {
            return Ok(number);
        }
        let signalling = self.agent.io.settings.clone();
        let signalling = signalling.side_towards(&envelope).addresses();
        let mut line =
            Line::open(&mut self.agent.io, &mut *self.host, &self.profile, signalling, None)?;

        let info = self.info_for(&dial, &subject);
        let content = self.invitation(&dial, &subject, &info, &mut line);
        let tag = self.agent.invite(envelope.clone(), self.face_towards(&envelope), content);
        let (kind, attempt) = (dial.kind, Box::new(Attempt { dial, info, redirects: 0 }));
        let at = self.add_call(tag, kind, subject, Phase::Calling(attempt), line);
        self.tell(self.calls[at].report(Happening::Calling));
        Ok(self.calls[at].number)
    }

    /// The mcptt-info of a call that is about to be made. The states move with it.
    pub(super) fn info_for(&mut self, dial: &Dial, subject: &Subject) -> Info {
        let indicators = self.change_states(subject, None, |states| states.raise(dial.urgency));
        self.signed(Info {
            session_type: Some(session_type(dial.kind)),
            request_uri: subject.group().map(|group| group.0),
            broadcast: (dial.kind == CallKind::Broadcast).then_some(true),
            associated_group: dial.associated_group.clone(),
            ..indicators
        })
    }

    /// The headers that the options of a call come to.
    pub(super) fn wishes(&self, dial: &Dial, states: States) -> Vec<(Name, String)> {
        let mode = dial.commencement.map(|commencement| match commencement {
            Commencement::Automatic => (Name::AnswerMode, AnswerMode::Automatic.word()),
            Commencement::Manual => (Name::AnswerMode, AnswerMode::Manual.word()),
            Commencement::Forced => (Name::PrivAnswerMode, AnswerMode::Automatic.word()),
        });
        let priority = Some(states.resource_priority()).filter(|&it| it > CallPriority::Normal);
        let priority = priority
            .map(|it| (Name::ResourcePriority, &*self.profile.resource_priority[it as usize]));
        let wishes = [mode, dial.privacy.then_some((Name::Privacy, "id")), priority];
        wishes.into_iter().flatten().map(|(name, value)| (name, value.to_owned())).collect()
    }

    fn invitation(&self, dial: &Dial, subject: &Subject, info: &Info, line: &mut Line) -> Content {
        let offer =
            line.offer(&self.profile.codecs, dial.has_floor_control, dial.urgency.requests_floor);
        let mut content = self.request().with(offer).with(info.to_part());
        add_all(&mut content.headers, self.wishes(dial, self.states.get(subject)));
        if subject.is_private {
            content.parts.push(resource_list::write([(dial.target.as_str(), dial.anonymize)]));
        }
        content.parts.extend(self.profile.location.clone().filter(|_| info.alert == Some(true)));
        content
    }

    pub(super) fn handle_acceptance(
        &mut self,
        at: usize,
        response: &Response,
        sdp: Option<&Bytes>,
    ) {
        let Phase::Calling(attempt) = &self.calls[at].phase else { return };
        let (requests_floor, now) = (attempt.dial.urgency.requests_floor, self.now());
        let answer = match self.read_answer(response, sdp, &self.profile.codecs.clone()) {
            Ok(answer) => answer,
            Err(why) => {
                self.agent.hang_up(self.calls[at].tag, "RFC 3264 6", "the SDP answer is of no use");
                return self.end_call(at, Report::new(Happening::Failed).saying(why));
            }
        };
        let call = &mut self.calls[at];
        call.session = session_in(response);
        call.line.connect(now, answer);
        let (subject, awaits_info) = (call.subject.clone(), INFO_PENDING.is_in(response));
        self.change_states(&subject, None, |states| {
            states.handle_success(Asked::Call, awaits_info)
        });
        self.establish(at, true, warnings_in(response));
        let call = &mut self.calls[at];
        if requests_floor {
            call.follow_request(now, false);
        }
        call.line.catch_up(now);
    }

    pub(super) fn read_answer(
        &mut self,
        message: &Message,
        sdp: Option<&Bytes>,
        codecs: &[Codec],
    ) -> Result<Description, String> {
        let mut deviations = Deviations::default();
        let answer = read_sdp(sdp.ok_or("the 2xx has no SDP answer")?, codecs, &mut deviations);
        let _ = self.agent.io.judge(message, deviations);
        answer
    }

    pub(super) fn handle_rejection(&mut self, at: usize, outcome: &Outcome) {
        let info = outcome.as_ref().map(|response| self.info_in(response)).unwrap_or_default();
        if outcome.as_ref().is_ok_and(|response| self.redirect(at, response, &info)) {
            return;
        }
        let subject = self.calls[at].subject.clone();
        // A bare 403 is what a raised Resource-Priority gets once the group is back to normal.
        let is_bare = |response: &Response| response.status == 403 && info == Info::default();
        let was_plain = matches!(&self.calls[at].phase, Phase::Calling(it) if it.dial.urgency.priority == CallPriority::Normal);
        if was_plain && outcome.as_deref().is_ok_and(is_bare) {
            self.change_states(&subject, None, States::forget_conditions);
        }
        self.end_call(at, failure(outcome, Report::new(Happening::Failed)).unwrap_or_default());
    }

    /// A participating function follows a 302 to the host of a temporary group (TS 24.379 6.3.2.1.10).
    fn redirect(&mut self, at: usize, response: &Response, told: &Info) -> bool {
        let target = session_in(response)
            .and_then(|uri| Identity::parse(&uri).ok())
            .filter(|it| it.uri().is_sip());
        let is_due = response.status == 302 && self.profile.is_own_participating;
        let (Some(target), Phase::Calling(attempt)) =
            (target.filter(|_| is_due), &self.calls[at].phase)
        else {
            return false;
        };
        if attempt.redirects == MAX_REDIRECTS {
            return false;
        }
        let info = Info {
            request_uri: told.request_uri.clone().or(attempt.info.request_uri.clone()),
            session_type: told.session_type.or(attempt.info.session_type),
            associated_group: attempt
                .info
                .associated_group
                .clone()
                .or(self.calls[at].subject.group()),
            ..attempt.info.clone()
        };
        let attempt =
            Attempt { dial: attempt.dial.clone(), info, redirects: attempt.redirects + 1 };
        let known = self.host.envelope_to(&target);
        let envelope = known.unwrap_or_else(|| Envelope {
            uri: target.as_str().into(),
            to: target.as_str().into(),
            way: Way::Usual,
            ..self.host.envelope(None)
        });
        let mut call = self.calls.remove(at);
        let signalling = self.agent.io.settings.clone();
        let signalling = signalling.side_towards(&envelope).addresses();
        if let Ok(line) =
            Line::open(&mut self.agent.io, &mut *self.host, &self.profile, signalling, None)
        {
            call.line = line;
        }
        let content = self.invitation(&attempt.dial, &call.subject, &attempt.info, &mut call.line);
        call.tag = self.agent.invite(envelope.clone(), self.face_towards(&envelope), content);
        call.phase = Phase::Calling(Box::new(attempt));
        self.calls.insert(at, call);
        true
    }
}

pub(super) fn add_all(headers: &mut Headers, lines: Vec<(Name, String)>) {
    for (name, value) in lines {
        headers.add(name, value);
    }
}

/// A client has no keys, so it takes plain RTP alone.
pub(super) fn read_sdp(
    sdp: &[u8],
    codecs: &[Codec],
    deviations: &mut Deviations,
) -> Result<Description, String> {
    let description = Description::parse(sdp, codecs, deviations)?;
    match &*description.speech.profile {
        "RTP/AVP" => Ok(description),
        other => Err(format!("the speech stream is {other}, and this client has only RTP/AVP")),
    }
}
