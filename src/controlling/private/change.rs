//! Offers in a private call. An upgrade to an emergency, or its cancellation, is answered once the
//! other party has taken it (TS 24.379 11.1.1.4.3 to 11.1.1.4.6).

use bytes::Bytes;

use super::admission::no_imminent_peril;
use super::setup::raising;
use super::{CALLEE, CALLER, Call};
use crate::controlling::Context;
use crate::controlling::admission::denied;
use crate::controlling::leg::Change;
use crate::controlling::priority::{
    Notice, announce_info, authorise_raising, check_resource_priority, forbidden,
    has_resource_priority, indicators,
};
use crate::directory::Right;
use crate::floor::CallPriority::{Emergency, Normal};
use crate::floor::stream::Terms;
use crate::mcptt::info::Info;
use crate::mcptt::sdp::Description;
use crate::observe::What;
use crate::sip::agent::Agent;
use crate::sip::body::Body;
use crate::sip::message::Request;
use crate::sip::refusal::Refusal;

const CANCELLING: &str = "TS 24.379 11.1.1.4.4";

/// A change of priority that waits for the other party.
#[derive(Debug)]
pub(super) struct Relayed {
    from: usize,
    offer: Option<Description>,
    /// What was asked and not granted, for the INFO after the 200.
    refused: Option<Info>,
    /// What holds again if the other party refuses.
    before: Notice,
}

impl Call {
    pub(super) fn handle_change(
        &mut self,
        cx: &Context,
        agent: &mut Agent,
        side: usize,
        request: &Request,
        body: &Body,
    ) {
        if let Err(refusal) = self.apply_change(cx, agent, side, request, body) {
            let span = tracing::warn_span!("request", user = self.legs[side].user().as_str());
            span.in_scope(|| agent.settle_offer(self.legs[side].tag, Err(refusal)));
        }
    }

    fn apply_change(
        &mut self,
        cx: &Context,
        agent: &mut Agent,
        side: usize,
        request: &Request,
        body: &Body,
    ) -> Result<(), Refusal> {
        let Change { offer, info } = Change::read(cx, &mut agent.io, &self.media, request, body)?;
        let user = self.legs[side].user();
        no_imminent_peril(&info)?;
        authorise_raising(cx, user, None, &info)?;
        // Until the other party's change is settled, nobody can say what this one would change.
        if info.emergency.is_some() && self.relayed.is_some() {
            return Err(Refusal::new(
                491,
                "RFC 3261 14.2",
                "the other party's change of priority is under way",
            ));
        }
        let known = self.legs[side].told.max(self.notice.priority);
        check_resource_priority(&cx.settings, request, &info, known)?;
        let (news, refused) = match (self.notice.priority, info.emergency) {
            (_, Some(true)) => {
                let (notice, refused) = raising(cx, &self.anonymous_ids, user, &info, body);
                ((notice.alert > self.alerts[side]).then_some(notice), refused)
            }
            (Emergency, Some(false)) => {
                let (notice, refused) = self.cancelling(cx, side, request, &info)?;
                (Some(notice), refused)
            }
            _ => (None, None),
        };
        let Some(notice) = news else {
            let is_in_call =
                if side == CALLER { self.unanswered.is_none() } else { self.has_callee };
            self.accept_change(agent, side, offer, is_in_call.then(Terms::default), refused);
            return Ok(());
        };
        // A further emergency is told just as the first was.
        self.legs[1 - side].set_back(if notice.priority == Emergency { Normal } else { Emergency });
        let before = std::mem::replace(&mut self.notice, notice);
        self.relayed = Some(Relayed { from: side, offer, refused, before });
        // A callee who has yet to answer is told when they do.
        match side == CALLEE || self.has_callee {
            true => self.legs[1 - side].catch_up(agent, self.notice.priority),
            false => self.complete_relayed(agent),
        }
        Ok(())
    }

    fn accept_change(
        &mut self,
        agent: &mut Agent,
        side: usize,
        offer: Option<Description>,
        terms: Option<Terms>,
        refused: Option<Info>,
    ) {
        let leg = &mut self.legs[side];
        let mut response = leg.answer_change(&mut self.media, offer, terms);
        if let Some(refused) = &refused {
            announce_info(agent, leg.tag, &mut response, refused);
        }
        agent.settle_offer(leg.tag, Ok(response));
    }

    fn cancelling(
        &self,
        cx: &Context,
        side: usize,
        request: &Request,
        info: &Info,
    ) -> Result<(Notice, Option<Info>), Refusal> {
        let user = self.legs[side].user();
        let with_alert = info.alert == Some(false);
        let keeps_alert = with_alert && !cx.directory.allows(user, None, Right::CancelAlert);
        if !cx.directory.allows(user, None, Right::CancelEmergency) {
            let stays = indicators(Some(true), keeps_alert.then_some(true), None);
            return Err(forbidden(
                "TS 24.379 6.3.3.1.13.4",
                denied(Right::CancelEmergency),
                &stays,
            ));
        }
        if has_resource_priority(&cx.settings, request, Emergency) {
            return Err(Refusal::new(
                403,
                CANCELLING,
                "the request ends the emergency but keeps its Resource-Priority",
            ));
        }
        let owner = info.originated_by.as_ref().filter(|_| with_alert && !keeps_alert);
        let notice = Notice {
            by: Some(self.anonymous_ids.party(user)),
            alert: with_alert.then_some(keeps_alert),
            originated_by: owner
                .map(|id| self.anonymous_ids.party(self.anonymous_ids.user_behind(id))),
            ..Notice::default()
        };
        Ok((notice, keeps_alert.then(|| indicators(None, Some(true), None))))
    }

    /// The peer on `side` has taken our offer, or refused it with a status.
    pub(super) fn handle_answer(
        &mut self,
        agent: &mut Agent,
        side: usize,
        outcome: Result<Option<Bytes>, u16>,
    ) {
        let leg = &mut self.legs[side];
        leg.end_offer();
        let decides = leg.told == self.notice.priority
            && self.relayed.as_ref().is_some_and(|relayed| relayed.from != side);
        match outcome.map(|sdp| leg.take_answer(agent, &mut self.media, sdp.as_ref())) {
            Ok(Err(refusal)) => return self.end(agent, &refusal),
            Ok(Ok(())) if decides => self.complete_relayed(agent),
            Err(status) if decides => self.undo_relayed(agent, status),
            _ => {}
        }
        if self.relayed.as_ref().is_none_or(|relayed| relayed.from != side) {
            self.legs[side].catch_up(agent, self.notice.priority);
        }
    }

    fn complete_relayed(&mut self, agent: &mut Agent) {
        let Some(Relayed { from, offer, refused, .. }) = self.relayed.take() else { return };
        let (leg, priority) = (&mut self.legs[from], self.notice.priority);
        match priority {
            Emergency => self.alerts[from] = self.notice.alert,
            _ => self.alerts = [None; 2],
        }
        leg.knows(priority);
        self.media.set_priority(priority, Some(&leg.stream).filter(|_| priority == Emergency));
        let terms = Terms { may_request_floor: priority == Emergency, ..Terms::default() };
        self.accept_change(agent, from, offer, Some(terms), refused);
        self.note(from, What::PriorityChanged(priority));
    }

    fn undo_relayed(&mut self, agent: &mut Agent, status: u16) {
        let Some(Relayed { from, before, .. }) = self.relayed.take() else { return };
        self.notice = before;
        self.legs[1 - from].knows(self.notice.priority);
        // Most other statuses would end the requester's dialog (RFC 5057 5.1), which goes on.
        let relayed =
            if matches!(status, 403 | 486 | 488 | 500 | 603 | 606) { status } else { 403 };
        let refusal = Refusal::new(
            relayed,
            "TS 24.379 11.1.1.4.3",
            format!("the other party answered {status}"),
        );
        agent.settle_offer(self.legs[from].tag, Err(refusal));
    }
}
