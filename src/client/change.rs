//! Offers in a running call: an upgrade, a cancellation or a refresh of ours, and the server's
//! (TS 24.379 10.1.1.2.1.3 to 10.1.1.2.1.6, 10.1.2.2.1.4, 11.1.1.2.1.3 to 11.1.1.2.1.5).

use bytes::Bytes;

use super::call::Phase;
use super::line::Line;
use super::outgoing::read_sdp;
use super::states::{Asked, Subject};
use super::{Client, Urgency, Withdrawal, failure, refused};
use crate::floor::CallPriority;
use crate::mcptt::identity::UserId;
use crate::mcptt::info::Info;
use crate::mcptt::sdp::Codec;
use crate::mcptt::warning::INFO_PENDING;
use crate::observe::{Happening, Report};
use crate::sip::body::{Body, SDP};
use crate::sip::deviation::Deviations;
use crate::sip::io::Io;
use crate::sip::message::{Request, Response};
use crate::sip::name::Name;
use crate::sip::refusal::Refusal;
use crate::sip::write::Content;

/// A change of priority that we have asked for.
#[derive(Debug)]
pub(super) struct Change {
    pub asked: Asked,
    indicators: Info,
    requests_floor: bool,
    /// The offer under way carries it. Until then, an answer is for an offer from before.
    is_sent: bool,
}

/// Answers an offer, or makes one if the request has none. It changes nothing if it refuses.
pub(super) fn renegotiate(
    io: &mut Io,
    line: &mut Line,
    codecs: &[Codec],
    request: &Request,
    body: &Body,
) -> Result<(Content, Info), Refusal> {
    let mut deviations = Deviations::default();
    let info = Info::find(body, &mut deviations);
    let offer = body.find(SDP).map(|sdp| read_sdp(sdp, codecs, &mut deviations)).transpose();
    io.judge(request, deviations)?;
    let info = info?.unwrap_or_default();
    let sdp = match offer.map_err(|why| Refusal::new(488, "TS 24.379 6.2.2", why))? {
        Some(offer) => line.answer(io.now, offer),
        None => line.offer(codecs, true, false),
    };
    Ok((Content::of(sdp), info))
}

impl Client {
    pub(super) fn upgrade(&mut self, at: usize, urgency: Urgency) -> Result<(), String> {
        let call = &self.calls[at];
        urgency.check(call.kind, call.line.floor.is_some())?;
        let subject = self.free_to_change(at)?;
        let indicators = self.change_states(&subject, None, |states| states.raise(urgency));
        self.start_change(at, Asked::Call, indicators, urgency.requests_floor);
        Ok(())
    }

    pub(super) fn cancel(&mut self, at: usize, alert: Option<&Withdrawal>) -> Result<(), String> {
        let subject = self.free_to_change(at)?;
        let (asked, indicators) =
            self.change_states(&subject, None, |states| states.cancel(alert))?;
        // With the group back to normal already, only the user's own emergency state had to end.
        if asked != Asked::Call {
            self.start_change(at, asked, indicators, false);
        }
        Ok(())
    }

    fn free_to_change(&self, at: usize) -> Result<Subject, String> {
        match self.calls[at].change {
            Some(_) => Err("another change of priority is under way".to_owned()),
            None => Ok(self.calls[at].subject.clone()),
        }
    }

    fn start_change(&mut self, at: usize, asked: Asked, indicators: Info, requests_floor: bool) {
        self.calls[at].change = Some(Change { asked, indicators, requests_floor, is_sent: false });
        self.agent.want_offer(self.calls[at].tag);
    }

    pub(super) fn send_offer(&mut self, at: usize) {
        let call = &self.calls[at];
        let info =
            call.change.as_ref().map(|change| self.signed(call.about(change.indicators.clone())));
        let mut content = if info.is_some() { self.request() } else { Content::default() };
        let priority = self.states.get(&call.subject).resource_priority();
        if info.is_some() || priority > CallPriority::Normal {
            content
                .headers
                .add(Name::ResourcePriority, &self.profile.resource_priority[priority as usize]);
        }
        let call = &mut self.calls[at];
        let requests_floor = call.change.as_mut().is_some_and(|change| {
            change.is_sent = true;
            change.requests_floor
        });
        content.parts.push(call.line.offer(&self.profile.codecs, true, requests_floor));
        content.parts.extend(info.as_ref().map(Info::to_part));
        let has_alert = info.is_some_and(|info| info.alert == Some(true));
        content.parts.extend(self.profile.location.clone().filter(|_| has_alert));
        // Floor Granted may overtake the answer, so the request is pending from now on.
        if let Some(floor) = call.line.floor.as_mut().filter(|_| requests_floor) {
            floor.expect_grant();
        }
        self.agent.offer(call.tag, content);
    }

    pub(super) fn handle_answer(
        &mut self,
        at: usize,
        sdp: Option<&Bytes>,
        response: Option<&Response>,
    ) {
        let codecs = self.codecs_of(at);
        let answer = match response {
            Some(response) => self.read_answer(response, sdp, &codecs).ok(),
            None => sdp.and_then(|sdp| read_sdp(sdp, &codecs, &mut Deviations::default()).ok()),
        };
        let (now, call) = (self.now(), &mut self.calls[at]);
        answer.into_iter().for_each(|answer| call.line.connect(now, answer));
        let Some((response, change)) =
            response.and_then(|it| Some((it, call.change.take_if(|it| it.is_sent)?)))
        else {
            return;
        };
        let (subject, awaits_info) = (call.subject.clone(), INFO_PENDING.is_in(response));
        let user = self.profile.user.clone();
        self.change_states(&subject, Some(&user), |states| {
            states.handle_success(change.asked, awaits_info)
        });
        let line = &mut self.calls[at].line;
        if change.requests_floor
            && line.floor.as_ref().is_some_and(|floor| floor.is_expecting_grant())
        {
            line.follow_request(now, false);
        }
    }

    pub(super) fn handle_offer_refusal(&mut self, at: usize, response: Box<Response>) {
        let call = &mut self.calls[at];
        let Some(Change { asked, .. }) = call.change.take_if(|change| change.is_sent) else {
            return;
        };
        call.line.floor.iter_mut().for_each(|floor| floor.expect_no_grant());
        let (subject, number, info) = (call.subject.clone(), call.number, self.info_in(&response));
        self.change_states(&subject, None, |states| states.handle_failure(asked, &info));
        let request = if asked == Asked::Call { "upgrade" } else { "cancel" };
        let report = Report { call: Some(number), ..refused(request, subject.group().as_ref()) };
        failure(&Ok(response), report).into_iter().for_each(|report| self.tell(report));
    }

    /// A re-INVITE or an UPDATE. The answer mode plays no part in it.
    pub(super) fn handle_offer(&mut self, at: usize, request: &Request, body: &Body) {
        let codecs = self.codecs_of(at);
        let call = &mut self.calls[at];
        let outcome = renegotiate(&mut self.agent.io, &mut call.line, &codecs, request, body);
        let (subject, info) =
            (call.subject.clone(), outcome.as_ref().ok().map(|(_, info)| info.clone()));
        self.agent.settle_offer(call.tag, outcome.map(|(content, _)| content));
        let Some(mut info) = info else { return };
        // Whoever joins a call in distress learns that only from the corrected Resource-Priority.
        if matches!(self.calls[at].phase, Phase::Calling(_))
            && self.states.get(&subject).resource_priority() == CallPriority::Normal
        {
            let values = &self.profile.resource_priority;
            let has = |it: CallPriority| {
                request.lists(Name::ResourcePriority, &values[it as usize]).then_some(true)
            };
            info.emergency = info.emergency.or(has(CallPriority::Emergency));
            info.imminent_peril = info.imminent_peril.or(has(CallPriority::ImminentPeril));
        }
        self.take_news(&subject, &info);
    }

    /// A call keeps the codec that it began with.
    fn codecs_of(&self, at: usize) -> Vec<Codec> {
        let own = self.calls[at].line.codec();
        own.map_or_else(|| self.profile.codecs.clone(), |codec| vec![codec.clone()])
    }

    /// Follows the indicators in what the server sends of its own accord.
    pub(super) fn take_news(&mut self, subject: &Subject, info: &Info) {
        let user = self.profile.user.clone();
        self.change_states(subject, info.calling_user.as_ref(), |states| {
            states.handle_news(info, &user)
        });
        // Beside a raised emergency, a false indicator only says that there is no alert.
        let what = match (info.alert, info.emergency) {
            (Some(true), None | Some(true)) => Happening::Alert,
            (Some(false), None | Some(false)) if info.imminent_peril != Some(true) => {
                Happening::AlertCancelled
            }
            _ => return,
        };
        let party =
            info.originated_by.as_ref().or(info.calling_user.as_ref()).map(UserId::to_string);
        self.tell(Report { party, ..subject.report(what) });
    }
}
