//! Users behind a non-controlling function, who are told apart by Track Info (TS 24.380 6.3.5, 6.5).
//!
//! Each is a member of their own for as long as they have a claim, so the queue and the timers need
//! not know of them. Their function hears Floor Taken and Floor Idle for them all, except while the
//! talker is one of its own: then it tells the others, and gives them the speech, itself.

use std::time::Instant;

use super::Arbiter;
use super::member::Member;
use crate::floor::packet::{Kind, Message, indicator};
use crate::floor::{ParticipantId, Talk};

/// Call control counts its participants from 1, and so never gets here.
pub(super) const FIRST_REMOTE: ParticipantId = ParticipantId(1 << 63);

/// Where a member is who has no leg of their own.
#[derive(Debug, Clone)]
pub(super) struct Behind {
    pub function: ParticipantId,
    pub references: Vec<u32>,
    /// Their request says that it is for an emergency or an imminent peril.
    pub is_urgent: bool,
}

impl Arbiter {
    /// The participant by whom a member is reached.
    pub(super) fn leg_of(&self, id: ParticipantId) -> ParticipantId {
        self.members.get(&id).and_then(|it| it.behind.as_ref()).map_or(id, |it| it.function)
    }

    /// Whether call control has said that this member asked for the call's priority. Of the users
    /// behind a function that has, only the function knows which.
    pub(super) fn has_raised(&self, id: ParticipantId) -> bool {
        match self.members.get(&id).and_then(|member| member.behind.as_ref()) {
            Some(behind) => behind.is_urgent && self.raised_by.contains(&behind.function),
            None => self.raised_by.contains(&id),
        }
    }

    /// Whose message it is that has come from the participant `id`.
    pub(super) fn author(&mut self, id: ParticipantId, message: &Message) -> Option<ParticipantId> {
        let is_function = self.members.get(&id)?.is_function;
        let Some(track_info) = message.track_info.as_ref().filter(|_| is_function) else {
            return Some(id);
        };
        let Talk { queueing, references, .. } = Talk::in_track_info(track_info)?;
        let author =
            self.find_remote(id, &references).or_else(|| self.add_remote(id, references))?;
        if message.kind == Kind::Request {
            let can_queue = queueing && self.members.get(&id)?.can_queue();
            let member = self.members.get_mut(&author)?;
            member.channel.as_mut()?.queueing = can_queue;
            member.behind.as_mut()?.is_urgent = message
                .indicator
                .is_some_and(|bits| bits & (indicator::EMERGENCY | indicator::IMMINENT_PERIL) != 0);
            message.user_id.iter().for_each(|user| member.user.clone_from(user));
        }
        Some(author)
    }

    fn remotes(&self) -> impl Iterator<Item = (ParticipantId, &Behind)> {
        self.members.range(FIRST_REMOTE..).filter_map(|(&id, it)| Some((id, it.behind.as_ref()?)))
    }

    fn find_remote(&self, function: ParticipantId, references: &[u32]) -> Option<ParticipantId> {
        let is_it =
            |behind: &Behind| behind.function == function && behind.references == references;
        self.remotes().find(|(_, behind)| is_it(behind)).map(|(id, _)| id)
    }

    /// Those without a claim make room, so there are never more of them than the queue holds.
    fn add_remote(
        &mut self,
        function: ParticipantId,
        references: Vec<u32>,
    ) -> Option<ParticipantId> {
        let has_claim = |id| {
            self.is_holder(id) || self.queue.iter().any(|it| it.who == id) || self.has_wish(id)
        };
        for id in self.remotes().map(|(id, _)| id).filter(|&id| !has_claim(id)).collect::<Vec<_>>()
        {
            self.forget(id);
        }
        let behind = Behind { function, references, is_urgent: false };
        let member = Member::behind(self.members.get(&function)?, behind, &mut self.rng);
        self.last_remote.0 += 1;
        self.members.insert(self.last_remote, member);
        Some(self.last_remote)
    }

    /// A participant, and all who are behind it.
    pub(super) fn reached_by(&self, id: ParticipantId) -> Vec<ParticipantId> {
        let behind = self.remotes().filter(|(_, it)| it.function == id);
        behind.map(|(id, _)| id).chain([id]).collect()
    }

    /// The talker of a call that has just been merged asks for the floor (6.3.4.3.3, 6.3.5.4.4).
    pub fn inherit(&mut self, now: Instant, function: ParticipantId, talk: &Talk) {
        self.handle_message(now, function, &message_of(Kind::Request, talk));
    }
}

/// What a non-controlling function sends for one of its users.
pub(super) fn message_of(kind: Kind, talk: &Talk) -> Message {
    Message {
        ssrc: talk.ssrc,
        priority: (kind == Kind::Request).then_some(talk.priority),
        user_id: Some(talk.user.clone()),
        track_info: Some(talk.track_info()),
        indicator: (kind != Kind::QueuePositionRequest).then_some(talk.indicator),
        ..Message::new(kind)
    }
}
