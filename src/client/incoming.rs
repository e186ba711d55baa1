//! Requests that come to a client: a call (TS 24.379 6.2.3, 10.1.1.2.1.2, 11.1.1.2.1.2), and what
//! comes inside one.

use std::time::Instant;

use super::Client;
use super::call::{MAX_CALLS, Phase, session_in};
use super::line::Line;
use super::outgoing::read_sdp;
use super::states::Subject;
use crate::floor::CallKind;
use crate::mcptt::identity::{Identity, UserId};
use crate::mcptt::info::{INFO_PACKAGE, Info, SessionType};
use crate::mcptt::tags::{AnswerMode, is_focus};
use crate::mcptt::warning::{NO_FOCUS, NO_SERVICE_SETTINGS};
use crate::observe::{Happening, Report, priority_name};
use crate::sip::Method;
use crate::sip::body::{Body, SDP, TEXT};
use crate::sip::deviation::Deviations;
use crate::sip::dialog::check_can_form_dialog;
use crate::sip::link::{Incoming, Tag};
use crate::sip::message::Request;
use crate::sip::name::Name;
use crate::sip::refusal::Refusal;
use crate::sip::write::Content;

const CLAUSE: &str = "TR 24.883 110.1.1.3.2";

/// The kind of call that an invitation is for, and whom it is with.
pub(super) fn invited_to(request: &Request, info: &Info) -> Result<(CallKind, Subject), Refusal> {
    let kind = match info.session_type {
        Some(SessionType::Private) => CallKind::Private,
        None if info.calling_group.is_none() => CallKind::Private,
        Some(SessionType::Chat) => CallKind::Chat,
        Some(SessionType::Prearranged) | None if info.broadcast == Some(true) => {
            CallKind::Broadcast
        }
        Some(SessionType::Prearranged) | None => CallKind::Prearranged,
        Some(SessionType::Other) => {
            return Err(Refusal::new(
                488,
                "TS 24.379 F.1.3",
                "this <session-type> is not supported",
            ));
        }
    };
    let is_private = kind == CallKind::Private;
    let named = match is_private {
        true => info.calling_user.clone().map(|user| user.0),
        false => info.calling_group.clone().map(|group| group.0),
    };
    let sender = || {
        let address = request.address(Name::PAssertedIdentity).or(request.address(Name::From))?;
        Identity::parse(address.uri.as_str()).ok()
    };
    let id = named.or_else(sender);
    let id =
        id.ok_or_else(|| Refusal::new(400, CLAUSE, "the INVITE does not say who is calling"))?;
    Ok((kind, Subject { id, is_private }))
}

impl Client {
    /// An INVITE or a MESSAGE outside any dialog. It has been assigned to this client's agent.
    pub fn handle_request(&mut self, now: Instant, request: &Incoming, body: &Body) {
        self.step(now, |client| {
            let mut deviations = Deviations::default();
            let outcome = Info::find(body, &mut deviations).and_then(|info| {
                let info = info.unwrap_or_default();
                deviations.verdict(client.agent.io.settings.strict)?;
                match request.method {
                    Some(Method::Invite) => {
                        client.handle_invite(request, body, &info, &mut deviations)
                    }
                    Some(Method::Message) => {
                        client.handle_message(request, &info);
                        Ok(())
                    }
                    _ => Err(Refusal::new(403, "TS 24.379 6.2", "a client takes no such request")),
                }
            });
            let _ = client.agent.io.judge(request, deviations);
            outcome.unwrap_or_else(|refusal| client.agent.io.refuse(request, &refusal));
        });
    }

    fn handle_invite(
        &mut self,
        invite: &Incoming,
        body: &Body,
        info: &Info,
        deviations: &mut Deviations,
    ) -> Result<(), Refusal> {
        check_can_form_dialog(invite)?;
        if self.calls.len() >= MAX_CALLS {
            return Err(Refusal::busy(CLAUSE, format!("the user has {MAX_CALLS} calls already")));
        } else if !is_focus(invite) {
            return Err(NO_FOCUS.refusal(CLAUSE, "Contact lacks isfocus"));
        }
        let setting = self.profile.answer_mode;
        let setting = setting
            .ok_or_else(|| NO_SERVICE_SETTINGS.refusal(CLAUSE, "the user is not available"))?;
        let (kind, subject) = invited_to(invite, info)?;
        let sdp = body.find(SDP).ok_or_else(|| "the INVITE has no SDP offer".to_owned());
        let offer = sdp.and_then(|sdp| read_sdp(sdp, &self.profile.codecs, deviations));
        let offer = offer.map_err(|why| Refusal::new(488, "TS 24.379 6.2.2", why))?;
        let replaces = self.is_replaced_by(invite)?;
        let settings = self.agent.io.settings.clone();
        let side = settings.side_of(invite);
        let line = Line::open(
            &mut self.agent.io,
            &mut *self.host,
            &self.profile,
            side.addresses(),
            Some(&offer),
        );
        let line =
            line.map_err(|why| Refusal::busy(CLAUSE, format!("no media resources: {why}")))?;

        let tag = self.agent.take_invite(invite.clone(), self.face(side));
        self.agent.volunteer_to_refresh(tag);
        if replaces {
            self.renew_pre_established();
        }
        let at = self.add_call(tag, kind, subject, Phase::Ringing(Box::new(offer)), line);
        self.calls[at].session = session_in(invite);
        let is_forced =
            AnswerMode::asked_in(invite, Name::PrivAnswerMode) == Some(AnswerMode::Automatic);
        let asked = AnswerMode::asked_in(invite, Name::AnswerMode);
        self.announce(at, info);
        if is_forced || (setting == AnswerMode::Automatic && asked != Some(AnswerMode::Manual)) {
            self.accept(at);
        } else {
            let status = if kind == CallKind::Private { 180 } else { 183 };
            self.agent.progress(tag, status, self.response());
        }
        Ok(())
    }

    /// Tells the user of a call that has come.
    pub(super) fn announce(&mut self, at: usize, info: &Info) {
        let subject = self.calls[at].subject.clone();
        // An invitation says how things stand, so one without indicators is for a normal call.
        let (emergency, imminent_peril) =
            (info.emergency.or(Some(false)), info.imminent_peril.or(Some(false)));
        self.take_news(&subject, &Info { emergency, imminent_peril, ..info.clone() });
        let report = self.calls[at].report(Happening::Incoming);
        self.tell(Report {
            party: info.calling_user.as_ref().map(UserId::to_string).or(report.party.clone()),
            priority: Some(priority_name(self.states.get(&subject).priority())),
            ..report
        });
    }

    fn response(&self) -> Content {
        let mut content = Content::default();
        if self.profile.privacy {
            content.headers.add(Name::Privacy, "id");
        }
        content
    }

    /// Sends the 200 to a call that is ringing.
    pub(super) fn accept(&mut self, at: usize) {
        let (now, response) = (self.now(), self.response());
        let call = &mut self.calls[at];
        let Phase::Ringing(offer) = std::mem::replace(&mut call.phase, Phase::Established) else {
            return;
        };
        let called_party = Some(self.profile.user.clone()).filter(|_| !self.profile.privacy);
        let mut response = response.with(call.line.answer(now, *offer));
        response.parts.extend(
            called_party.map(|user| Info { called_party: Some(user), ..Info::default() }.to_part()),
        );
        if call.is_carried {
            let by = now + self.agent.io.settings.patience();
            call.phase = Phase::Connecting { by, requests_floor: false, is_ours: false };
            return self.agent.settle_offer(call.tag, Ok(response));
        }
        self.agent.answer(call.tag, response);
        self.establish(at, true, Vec::new());
        self.calls[at].line.catch_up(now);
    }

    /// A request in a session that neither changes nor ends it.
    pub(super) fn handle_request_in_dialog(&mut self, tag: Tag, request: &Incoming, body: &Body) {
        let call = self.calls.iter().find(|call| call.tag == tag);
        let about = call.map(|call| (call.subject.clone(), call.report(Happening::Message)));
        let mut deviations = Deviations::default();
        let info = match (request.method, request.get(Name::InfoPackage)) {
            (Some(Method::Info), Some(_)) if !request.lists(Name::InfoPackage, INFO_PACKAGE) => {
                let refusal = Refusal::new(469, "RFC 6086 4.2.2", "this info package is not taken");
                Err(refusal.header(Name::RecvInfo, INFO_PACKAGE))
            }
            (Some(Method::Info | Method::Message | Method::Options), _) => {
                Info::find(body, &mut deviations)
            }
            _ => {
                Err(Refusal::new(403, "TS 24.379 6.2", "a client takes no such request in a call"))
            }
        };
        let _ = self.agent.io.judge(request, deviations);
        let info = match info {
            Ok(info) => info.filter(|_| request.is(Method::Info)),
            Err(refusal) => return self.agent.io.refuse(request, &refusal),
        };
        self.agent.io.reply(request, 200, &Content::default());
        let Some((subject, message)) = about else { return };
        if let Some(info) = info {
            self.change_states(&subject, None, |states| states.handle_verdict(&info));
        } else if let Some(text) = body.find(TEXT) {
            self.tell(message.saying(String::from_utf8_lossy(text)));
        }
    }
}
