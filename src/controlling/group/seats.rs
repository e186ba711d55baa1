//! Who is in a call or on the way into it. Each user has one seat at most.

use std::collections::BTreeMap;

use foldhash::HashMap;

use super::entry::Entry;
use crate::controlling::leg::Leg;
use crate::floor::ParticipantId;
use crate::mcptt::identity::{Identity, UserId};
use crate::sip::link::Tag;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum State {
    Invited,
    /// Invited, and their side has said that it will answer by itself.
    Unconfirmed,
    /// Has called, and is having their Resource-Priority corrected.
    Correcting,
    /// Has started the call, and waits for the members.
    Waiting,
    Joined,
}

#[derive(Debug)]
pub(super) struct Seat {
    pub leg: Leg,
    /// Set through [`Seats::set_state`].
    pub state: State,
    /// Their public user identity.
    pub address: Identity,
    /// The client that called, if it said which.
    pub client_id: Option<String>,
    /// Their INVITE, until it is answered.
    pub entry: Option<Box<Entry>>,
}

#[derive(Debug, Default)]
pub(super) struct Seats {
    by_tag: BTreeMap<Tag, Box<Seat>>,
    by_user: HashMap<UserId, Tag>,
    by_participant: BTreeMap<ParticipantId, Tag>,
    /// For each state, so that nothing has to count.
    counts: [usize; 5],
}

impl Seats {
    pub fn insert(&mut self, seat: Seat) {
        self.counts[seat.state as usize] += 1;
        self.by_user.insert(seat.leg.user().clone(), seat.leg.tag);
        self.by_participant.insert(seat.leg.stream.id, seat.leg.tag);
        self.by_tag.insert(seat.leg.tag, Box::new(seat));
    }

    pub fn remove(&mut self, tag: Tag) -> Option<Box<Seat>> {
        let seat = self.by_tag.remove(&tag)?;
        self.counts[seat.state as usize] -= 1;
        self.by_user.remove(seat.leg.user());
        self.by_participant.remove(&seat.leg.stream.id);
        Some(seat)
    }

    pub fn set_state(&mut self, tag: Tag, state: State) {
        if let Some(seat) = self.by_tag.get_mut(&tag) {
            self.counts[std::mem::replace(&mut seat.state, state) as usize] -= 1;
            self.counts[state as usize] += 1;
        }
    }

    pub fn get(&self, tag: Tag) -> Option<&Seat> {
        self.by_tag.get(&tag).map(Box::as_ref)
    }

    pub fn get_mut(&mut self, tag: Tag) -> Option<&mut Seat> {
        self.by_tag.get_mut(&tag).map(Box::as_mut)
    }

    pub fn of(&self, user: &UserId) -> Option<&Seat> {
        self.get(*self.by_user.get(user)?)
    }

    pub fn of_participant(&self, id: ParticipantId) -> Option<&Seat> {
        self.get(*self.by_participant.get(&id)?)
    }

    /// In the order in which they were taken.
    pub fn in_order(&self) -> impl Iterator<Item = &Seat> {
        self.by_participant.values().filter_map(|&tag| self.get(tag))
    }

    pub fn iter(&self) -> impl Iterator<Item = &Seat> {
        self.by_tag.values().map(Box::as_ref)
    }

    pub fn len(&self) -> usize {
        self.by_tag.len()
    }

    pub fn count(&self, state: State) -> usize {
        self.counts[state as usize]
    }

    /// Those who may yet join without anyone doing anything more.
    pub fn pending(&self) -> usize {
        self.len() - self.count(State::Joined) - self.count(State::Waiting)
    }
}

impl Seat {
    pub fn is_invited(&self) -> bool {
        matches!(self.state, State::Invited | State::Unconfirmed)
    }
}
