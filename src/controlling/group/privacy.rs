//! Giving members their anonymous IDs (TS 24.379 10.1.1.4.1.1, 6.3.3.4).

use super::Home;
use super::call::Call;
use super::facts::Subject;
use super::seats::State;
use crate::controlling::Inbound;
use crate::controlling::invitation::speech_to_offer;
use crate::controlling::party::Party;
use crate::mcptt::identity::UserId;

impl Home {
    /// Hides each member for whom the request asks it.
    pub(super) fn grant_privacy(&mut self, mut call: Option<&mut Call>, request: &Inbound) {
        request.to_hide().for_each(|user| self.hide(call.as_deref_mut(), user));
    }

    /// A member may be known by name already, so all that is kept of them takes the anonymous ID too.
    pub(super) fn hide(&mut self, call: Option<&mut Call>, user: &UserId) {
        let is_hidden = self.anonymous_ids.party(user).anonymous_id.is_some();
        if is_hidden || self.group.members.get(user).is_none() {
            return;
        }
        self.anonymous_ids.hide(&mut self.agent.io, user);
        let hidden = self.anonymous_ids.party(user);
        let notice = &mut self.emergency.notice;
        let kept = notice.by.iter_mut().chain(&mut notice.originated_by);
        for party in kept.chain(self.emergency.alerts.owners()).filter(|party| party.user == *user)
        {
            party.clone_from(&hidden);
        }
        if self.emergency.alerts.has(user) {
            self.changed.push(Subject::Alert(user.clone()));
        }
        if self.emergency.raised_by.contains(user) {
            self.changed.push(Subject::Priority);
        }
        if let Some(call) = call {
            call.hide(hidden);
        }
    }
}

impl Call {
    fn hide(&mut self, hidden: Party) {
        if let Some(inviter) = &mut self.inviter {
            inviter.hide(&hidden);
        }
        if hidden.user == self.initiator {
            self.speech = speech_to_offer(self.speech.clone(), true);
        }
        let joined = self.seats.of(&hidden.user).filter(|seat| seat.state == State::Joined);
        if let Some(seat) = joined.map(|seat| seat.leg.tag).and_then(|tag| self.seats.get_mut(tag))
        {
            self.conference.note(seat.leg.party(), false);
            seat.leg.stream.hide(&mut self.media, hidden.anonymous_id.clone());
            self.conference.note(hidden, true);
        }
    }
}
