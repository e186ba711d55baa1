//! What the floor control server sends (TS 24.380 8.2).

use std::time::Instant;

use super::general::{Floor, Timer};
use super::member::State;
use super::remote::FIRST_REMOTE;
use super::{Arbiter, Output};
use crate::floor::packet::{
    FROM_CONTROLLING, FROM_NON_CONTROLLING, Kind, Message, NOT_QUEUED, indicator,
};
use crate::floor::{CallPriority, ParticipantId};

/// 8.2.6.2.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Deny {
    Taken = 1,
    Alone = 3,
    ReceiveOnly = 5,
    QueueFull = 7,
    NotStarted = 255,
}

impl Deny {
    /// The standard leaves it optional, but one client crashes without it.
    fn phrase(self) -> &'static str {
        match self {
            Self::Taken => "someone else has the floor",
            Self::Alone => "nobody else is in the call",
            Self::ReceiveOnly => "you may only listen",
            Self::QueueFull => "the queue is full",
            Self::NotStarted => "the call is still being set up",
        }
    }
}

/// 8.2.10.2.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Revoke {
    TooLong = 2,
    NoPermission = 3,
    Preempted = 4,
}

impl Arbiter {
    /// Floor Taken or Floor Idle to everyone but the talker, and those who are being told to stop.
    pub(super) fn announce_to_all(&mut self) {
        self.sequence = self.sequence.wrapping_add(1);
        let talkers_leg = self.talker().map(|talker| self.leg_of(talker));
        let listeners = self.members.range(..FIRST_REMOTE).filter(|(id, member)| {
            Some(**id) != talkers_leg
                && matches!(member.state, State::NotPermittedIdle | State::NotPermittedTaken)
        });
        for id in listeners.map(|(&id, _)| id).collect::<Vec<_>>() {
            self.send_state(id);
        }
    }

    /// Tells one listener how the floor stands. Clients drop a number that they have seen, so it takes a new one.
    pub(super) fn announce_to(&mut self, id: ParticipantId) {
        if self.floor != Floor::StartStop && self.talker() != Some(id) {
            self.sequence = self.sequence.wrapping_add(1);
            self.send_state(id);
        }
    }

    fn send_state(&mut self, id: ParticipantId) {
        if self.is_controller(id) {
            return;
        }
        let talker = self.floor.holder().filter(|talker| talker.claim.who != id);
        let mut message = Message { sequence: Some(self.sequence), ..Message::new(Kind::Idle) };
        if let Some((talker, holder)) =
            talker.and_then(|talker| Some((talker, self.members.get(&talker.claim.who)?)))
        {
            let sees_through = self.members.get(&id).is_some_and(|reader| reader.is_dispatcher);
            message.kind = Kind::Taken;
            message.granted_party = Some(
                holder
                    .anonymous_id
                    .as_ref()
                    .filter(|_| !sees_through)
                    .unwrap_or(&holder.user)
                    .clone(),
            );
            message.may_request = Some(!self.is_broadcast);
            message.audio_ssrc = Some(talker.ssrc);
        }
        self.set_state(
            id,
            if message.kind == Kind::Taken {
                State::NotPermittedTaken
            } else {
                State::NotPermittedIdle
            },
        );
        self.send(id, message);
    }

    /// Duration is what is left of T2.
    pub(super) fn send_granted(&mut self, now: Instant) {
        let Some(talker) = self.floor.holder() else { return };
        let left = self
            .timers
            .deadline(Timer::T2)
            .map_or(self.settings.t2, |deadline| deadline.saturating_duration_since(now));
        let duration = Some(left.as_secs_f64().ceil().min(u16::MAX.into()) as u16);
        let granted = Message {
            duration,
            priority: Some(talker.claim.priority),
            audio_ssrc: Some(talker.ssrc),
            ..Message::new(Kind::Granted)
        };
        self.send(talker.claim.who, granted);
    }

    pub(super) fn deny(&mut self, id: ParticipantId, cause: Deny) {
        self.send(
            id,
            Message {
                cause: Some((cause as u16, cause.phrase().to_owned())),
                ..Message::new(Kind::Deny)
            },
        );
    }

    pub(super) fn send_revoke(&mut self, id: ParticipantId, cause: Revoke) {
        self.send(
            id,
            Message { cause: Some((cause as u16, String::new())), ..Message::new(Kind::Revoke) },
        );
    }

    pub(super) fn send_position(&mut self, id: ParticipantId) {
        let place = self.queue.iter().zip(1..NOT_QUEUED).find(|(claim, _)| claim.who == id);
        let queue_info =
            Some(place.map_or((NOT_QUEUED, 0), |(claim, position)| (position, claim.priority)));
        self.send(id, Message { queue_info, ..Message::new(Kind::QueuePositionInfo) });
    }

    pub(super) fn send_position_if_queueing(&mut self, id: ParticipantId) {
        if self.members.get(&id).is_some_and(|member| member.can_queue())
            && self.queue.iter().any(|claim| claim.who == id)
        {
            self.send_position(id);
        }
    }

    pub(super) fn send_ack(&mut self, id: ParticipantId, of: Kind) {
        self.send(
            id,
            Message {
                source: Some(if self.merged.is_some() {
                    FROM_NON_CONTROLLING
                } else {
                    FROM_CONTROLLING
                }),
                acknowledges: Some(of as u8),
                ..Message::new(Kind::Ack)
            },
        );
    }

    /// Adds what depends on the reader and on the call.
    pub(super) fn send(&mut self, id: ParticipantId, mut message: Message) {
        let Some(member) = self.members.get(&id).filter(|member| member.channel.is_some()) else {
            return;
        };
        let kind_of_call = match self.priority {
            CallPriority::Emergency => indicator::EMERGENCY,
            CallPriority::ImminentPeril => indicator::IMMINENT_PERIL,
            CallPriority::Normal => 0,
        } | if self.is_broadcast { indicator::BROADCAST } else { 0 };
        let queueing = if member.can_queue() { indicator::QUEUEING } else { 0 };
        let is_temporary = self.is_temporary || self.merged.is_some();
        let traits = queueing | if is_temporary { indicator::TEMPORARY_GROUP } else { 0 };
        message.indicator = match (message.kind, kind_of_call) {
            // One client misreads a normal call's Deny or Revoke that has the field.
            (Kind::Ack, _) | (Kind::Deny | Kind::Revoke, 0) => None,
            (_, 0) => Some(indicator::NORMAL | traits),
            _ => Some(kind_of_call | traits),
        };
        if member.behind.is_some() || !matches!(message.kind, Kind::Taken | Kind::Idle) {
            message.track_info.clone_from(&member.track_info);
        }
        message.ssrc = self.ssrc;
        self.deliver(self.leg_of(id), message);
    }

    pub(super) fn deliver(&mut self, id: ParticipantId, message: Message) {
        match self.members.get_mut(&id).map(|member| &mut member.held) {
            Some(Some(held)) => held.push(message),
            Some(None) => self.outputs.push_back(Output::Send(id, message)),
            None => {}
        }
    }

    /// The 200 has left, which is when a caller's part in floor control begins (6.3.5).
    pub fn send_held(&mut self, id: ParticipantId) {
        let held = self.members.get_mut(&id).and_then(|member| member.held.take());
        self.outputs.extend(held.into_iter().flatten().map(|message| Output::Send(id, message)));
    }
}
