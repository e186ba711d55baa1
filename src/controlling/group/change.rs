//! Offers in a running session, the peer's and ours (TS 24.379 10.1.1.4.7, 10.1.1.4.8, 10.1.2.4.1.2).

use bytes::Bytes;

use super::Home;
use super::call::Call;
use super::emergency::{self, Raising};
use super::seats::{Seat, State};
use crate::controlling::invitation::Inviter;
use crate::controlling::leg::Change;
use crate::controlling::party::wants_privacy;
use crate::controlling::priority::{
    Notice, announce_info, authorise_raising, check_resource_priority, requested,
};
use crate::floor::CallPriority;
use crate::floor::stream::Terms;
use crate::sip::body::Body;
use crate::sip::link::Tag;
use crate::sip::message::Request;
use crate::sip::refusal::Refusal;
use crate::sip::write::Content;

impl Call {
    pub(super) fn handle_change(
        &mut self,
        home: &mut Home,
        tag: Tag,
        request: &Request,
        body: &Body,
    ) {
        let Some(user) = self.seats.get(tag).map(|seat| seat.leg.user().clone()) else { return };
        let response = self.apply_change(home, tag, request, body);
        let _span = response.is_err().then(|| {
            tracing::warn_span!("request", group = home.group.id.as_str(), user = user.as_str())
                .entered()
        });
        home.agent.settle_offer(tag, response);
    }

    fn apply_change(
        &mut self,
        home: &mut Home,
        tag: Tag,
        request: &Request,
        body: &Body,
    ) -> Result<Content, Refusal> {
        let Change { offer, info } =
            Change::read(&home.cx, &mut home.agent.io, &self.media, request, body)?;
        let Seat { leg, state, address, .. } =
            self.seats.get_mut(tag).ok_or_else(Refusal::no_dialog)?;
        if *state != State::Joined {
            return Ok(leg.answer_change(&mut self.media, offer, None));
        }
        let (user, address) = (leg.user().clone(), address.clone());
        authorise_raising(&home.cx, &user, Some(&home.group), &info)?;
        check_resource_priority(&home.cx.settings, request, &info, home.emergency.priority())?;
        let cancelling = emergency::authorise_cancelling(home, Some(self), &user, &info)?;

        // Nothing can refuse the request from here on.
        if wants_privacy(request) {
            home.hide(Some(self), &user);
        }
        let asked = requested(&info);
        let outcome = if cancelling.is_some() {
            CallPriority::Normal
        } else {
            asked.max(home.emergency.priority())
        };
        let is_granted = asked > CallPriority::Normal && asked == outcome;
        // A peer that is behind may cancel one state while it still holds the other.
        if let Some(seat) = self.seats.get_mut(tag)
            && (asked > CallPriority::Normal || cancelling == Some(seat.leg.told))
        {
            seat.leg.knows(outcome);
        }
        let refused = match asked {
            CallPriority::Normal => emergency::cancel_in_call(home, self, &user, cancelling, &info),
            _ => {
                let inviter =
                    Inviter::new(home.anonymous_ids.party(&user), address, request, &info);
                emergency::raise(home, self, &user, Raising::of(&info, body), inviter)
            }
        };
        let leg = &mut self.seats.get_mut(tag).ok_or_else(Refusal::no_dialog)?.leg;
        let terms = Terms { may_request_floor: is_granted, ..Terms::default() };
        let mut response = leg.answer_change(&mut self.media, offer, Some(terms));
        if let Some(refused) = &refused {
            announce_info(&mut home.agent, tag, &mut response, refused);
        }
        Ok(response)
    }

    pub(super) fn send_offer(&mut self, home: &mut Home, tag: Tag) {
        let Some(Seat { leg, state, .. }) = self.seats.get_mut(tag) else { return };
        // A correction gives the priority that is being granted, which the group may not have yet.
        let granted = Notice { priority: leg.told, ..Notice::default() };
        let notice = if *state == State::Correcting { &granted } else { &home.emergency.notice };
        leg.send_offer(&home.cx, &mut home.agent, &self.media, notice, &self.about);
    }

    /// The peer has taken our offer, or refused it with a status. A refusal does not end its leg.
    pub(super) fn handle_answer(
        &mut self,
        home: &mut Home,
        tag: Tag,
        outcome: Result<Option<Bytes>, u16>,
    ) {
        let Some(Seat { leg, state, .. }) = self.seats.get_mut(tag) else { return };
        leg.end_offer();
        match outcome.map(|sdp| leg.take_answer(&mut home.agent, &mut self.media, sdp.as_ref())) {
            Ok(Err(refusal)) => return self.expel(home, tag, &refusal),
            Ok(Ok(())) => {}
            Err(status) => {
                tracing::warn!(group = %home.group.id, user = %leg.user(), call_id = %leg.call_id, status, "our offer was refused");
            }
        }
        match state {
            State::Correcting => self.proceed(home, tag),
            _ => leg.catch_up(&mut home.agent, home.emergency.priority()),
        }
    }
}
