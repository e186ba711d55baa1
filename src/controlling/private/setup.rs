//! Inviting the callee, and passing on what they answer (TS 24.379 11.1.1.4.1, 11.1.1.4.2).

use bytes::Bytes;
use rand::RngExt;

use super::admission::{CLAUSE, admit};
use super::{CALLEE, CALLER, Call, Timer, about};
use crate::controlling::context::no_media;
use crate::controlling::invitation::{Invitation, Inviter, NotSent, speech_to_offer};
use crate::controlling::leg::{Leg, acceptance, forwardable, is_unconfirmed, warnings_in};
use crate::controlling::party::{AnonymousIds, wants_privacy};
use crate::controlling::priority::{Notice, announce_info, indicators, location, requested};
use crate::controlling::{Context, Inbound};
use crate::directory::Right;
use crate::floor::stream::{Profile, Terms};
use crate::floor::{CallKind, CallPriority, CallSetup};
use crate::mcptt::identity::UserId;
use crate::mcptt::info::Info;
use crate::observe::What;
use crate::sip::agent::Agent;
use crate::sip::body::Body;
use crate::sip::deviation::Deviations;
use crate::sip::message::Response;
use crate::sip::name::Name;
use crate::sip::refusal::Refusal;
use crate::sip::timer::Timers;
use crate::sip::write::Content;

/// What the caller's 200 will need.
#[derive(Debug)]
pub(super) struct Unanswered {
    /// What was asked and not granted, for the INFO after it.
    refused: Option<Info>,
}

/// The notice of an emergency that `user` raises, and the indicators for an INFO if its alert is refused.
pub(super) fn raising(
    cx: &Context,
    ids: &AnonymousIds,
    user: &UserId,
    info: &Info,
    body: &Body,
) -> (Notice, Option<Info>) {
    let with_alert = info.alert == Some(true);
    let has_alert = with_alert && cx.directory.allows(user, None, Right::EmergencyAlert);
    let notice = Notice {
        priority: CallPriority::Emergency,
        by: Some(ids.party(user)),
        alert: Some(has_alert),
        location: location(body),
        ..Notice::default()
    };
    (notice, (with_alert && !has_alert).then(|| indicators(Some(true), Some(false), None)))
}

impl Call {
    pub(super) fn start(
        cx: &Context,
        agent: &mut Agent,
        request: &mut Inbound,
    ) -> Result<Box<Self>, Refusal> {
        let (permit, callee, offer) = admit(cx, request)?;
        let mut anonymous_ids = AnonymousIds::default();
        for (user, hides) in
            [(&request.caller, request.wants_privacy), (&callee.user, callee.anonymize)]
        {
            if hides {
                anonymous_ids.hide(&mut agent.io, user);
            }
        }
        let (notice, refused) = match requested(&request.info) {
            CallPriority::Emergency => {
                raising(cx, &anonymous_ids, &request.caller, &request.info, &request.body)
            }
            _ => (Notice::default(), None),
        };
        let (identity, now, has_floor) = (agent.io.new_tag(), agent.io.now, offer.floor.is_some());
        let hang_time = cx.plane.default_hang_time().filter(|_| has_floor);
        let setup = CallSetup {
            id: identity.to_string(),
            group: None,
            is_temporary: false,
            kind: CallKind::Private,
            has_floor_control: has_floor,
            has_audio_cut_in: false,
            hang_time,
        };
        let mut media = cx.open_media(now, identity, &setup, &offer.speech.codec)?;
        let profile = |user: &UserId, is_initiator| Profile {
            user: user.clone(),
            anonymous_id: anonymous_ids.party(user).anonymous_id,
            is_dispatcher: cx.is_dispatcher(user),
            is_initiator,
            is_receive_only: false,
            priority: 0,
        };
        let side = cx.sip.side_of(&request.incoming);
        let mut stream = media
            .reserve(
                profile(&request.caller, true),
                side.addresses(),
                Some(&offer),
                agent.io.rng.random(),
            )
            .map_err(|error| no_media(CallKind::Private, error))?;
        let party = anonymous_ids.party(&request.caller);
        let invitation = Invitation {
            cx,
            session: identity,
            inviter: &Inviter::new(
                party,
                request.address.clone(),
                &request.incoming,
                &request.info,
            ),
            about: &about(),
            notice: &notice,
            speech: &speech_to_offer(offer.speech.clone(), request.wants_privacy),
            has_floor,
        };
        let callee =
            invitation.send(agent, &mut media, profile(&callee.user, false)).map_err(|error| {
                match error {
                    NotSent::Unreachable(why) => Refusal::new(
                        404,
                        CLAUSE,
                        format!("{} cannot be reached: {why}", callee.user),
                    ),
                    NotSent::NoMedia(why) => no_media(CallKind::Private, why),
                }
            })?;
        if notice.priority > CallPriority::Normal {
            media.set_priority(notice.priority, Some(&stream));
        }
        stream.take_offer(offer);
        let tag = agent.take_invite(request.incoming.clone(), cx.focus(identity, side));
        let mut timers = Timers::default();
        timers.set(Timer::Invitation, now + cx.settings.invite_timeout);
        if let Some(limit) = cx.settings.private_max_duration {
            timers.set(Timer::MaxDuration, now + limit);
        }
        let mut call = Self {
            identity,
            media,
            legs: [Leg::new(agent, tag, stream, notice.priority), callee],
            anonymous_ids,
            unanswered: Some(Unanswered { refused }),
            has_callee: false,
            alerts: [notice.alert, None],
            notice,
            relayed: None,
            timers,
            notes: Vec::new(),
            is_over: false,
            _permit: permit,
        };
        call.note(CALLER, What::CallStarted(CallKind::Private));
        call.note(CALLEE, What::Invited);
        Ok(Box::new(call))
    }

    pub(super) fn handle_progress(&mut self, cx: &Context, agent: &mut Agent, response: &Response) {
        let mut content = self.pass_on(agent, response);
        let is_unconfirmed = response.status == 183 && is_unconfirmed(response);
        if is_unconfirmed {
            content.headers.add(Name::PAnswerState, "Unconfirmed");
        }
        if is_unconfirmed && cx.plane.buffers() {
            self.answer(agent, &content, true);
        } else if response.status != 199 {
            agent.progress(self.legs[CALLER].tag, response.status, content);
        }
    }

    pub(super) fn handle_acceptance(
        &mut self,
        agent: &mut Agent,
        response: &Response,
        sdp: Option<&Bytes>,
    ) {
        let mut content = self.pass_on(agent, response);
        if let Err(refusal) =
            self.legs[CALLEE].accept_invitee(&mut agent.io, &mut self.media, response, sdp)
        {
            return self.end(
                agent,
                &Refusal::new(
                    488,
                    refusal.clause,
                    format!("the callee's answer is of no use: {}", refusal.cause),
                ),
            );
        }
        self.has_callee = true;
        self.timers.stop(Timer::Invitation);
        self.note(CALLEE, What::Joined);
        if is_unconfirmed(response) {
            content.headers.add(Name::PAnswerState, "Unconfirmed");
        }
        self.answer(agent, &content, false);
        self.legs[CALLEE].catch_up(agent, self.notice.priority);
    }

    pub(super) fn handle_refusal(&mut self, agent: &mut Agent, response: &Response) {
        let content = self.pass_on(agent, response);
        let cause = format!("the callee answered {}", response.status);
        self.end(
            agent,
            &Refusal::new(forwardable(response.status), CLAUSE, cause).relaying(content),
        );
    }

    /// What the caller may see of a response: its warnings, and the indicators of its mcptt-info.
    fn pass_on(&mut self, agent: &mut Agent, response: &Response) -> Content {
        let callee = &mut self.legs[CALLEE];
        if wants_privacy(response) {
            self.anonymous_ids.hide(&mut agent.io, callee.user());
            callee.stream.profile.anonymous_id =
                self.anonymous_ids.party(callee.user()).anonymous_id;
        }
        let mut content = Content::default();
        for warning in warnings_in(response) {
            match callee.stream.profile.anonymous_id {
                // The agent in a warning may be the callee's device.
                Some(_) => content.headers.add(
                    Name::Warning,
                    format_args!(
                        "399 {} {}",
                        agent.io.settings.domain,
                        warning.splitn(3, ' ').last().unwrap_or_default()
                    ),
                ),
                None => content.headers.add(Name::Warning, warning),
            };
        }
        let info = Body::of(response)
            .and_then(|body| Info::find(&body, &mut Deviations::default()))
            .ok()
            .flatten();
        let info = info.map(|info| indicators(info.emergency, info.alert, info.imminent_peril));
        content.parts.extend(
            info.filter(|info| *info != Info::default() && !response.is_success())
                .map(|info| info.to_part()),
        );
        content
    }

    /// Sends the caller's 200, unless it has gone already.
    fn answer(&mut self, agent: &mut Agent, passed_on: &Content, is_unconfirmed: bool) {
        let Some(Unanswered { refused }) = self.unanswered.take() else { return };
        let caller = &mut self.legs[CALLER];
        let mut response = acceptance();
        response.parts.extend(
            caller.stream.join_and_answer(
                &mut self.media,
                Terms { may_request_floor: true, is_unconfirmed },
            ),
        );
        if let Some(refused) = &refused {
            announce_info(agent, caller.tag, &mut response, refused);
        }
        response.headers.extend(&passed_on.headers);
        agent.answer(caller.tag, response);
        self.note(CALLER, What::Joined);
    }
}
