//! A group, with what TS 24.481 keeps in its group document.

use std::time::Duration;

use foldhash::HashMap;

use super::temporary::Constituent;
use super::{Rights, TimeLimit};
use crate::mcptt::identity::{GroupId, UserId};
use crate::mcptt::sdp::Codec;

const LONGEST_WITHOUT_INDEX: usize = 16;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum GroupKind {
    Prearranged,
    Chat,
}

/// What becomes of a call when a required member does not take part in its set-up.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum RequiredPolicy {
    Proceed,
    Abandon,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Group {
    pub id: GroupId,
    pub kind: GroupKind,
    /// The caller and pending invitations count.
    pub max_participants: Option<usize>,
    /// Acceptances needed before the caller is answered.
    pub min_to_start: usize,
    /// Affiliated members, the caller among them, needed for a call.
    pub min_affiliated: usize,
    /// TNG1.
    pub required_timeout: TimeLimit,
    pub on_required_timeout: RequiredPolicy,
    /// TNG3.
    pub max_duration: TimeLimit,
    /// Floor timer T4. `None` leaves it to the media plane.
    pub hang_time: Option<TimeLimit>,
    /// Best first. Never empty.
    pub codecs: Vec<Codec>,
    /// Every floor request takes the floor from the talker.
    pub audio_cut_in: bool,
    pub ends_with_initiator: bool,
    pub disabled: bool,
    /// It only lends its settings to regroups.
    pub preconfigured_only: bool,
    /// The partner's temporary group that it is part of.
    pub regrouped_into: Option<GroupId>,
    pub constituents: Vec<Constituent>,
    pub members: Members,
}

impl Group {
    /// A group with every setting at its default.
    pub fn new(id: GroupId, kind: GroupKind, members: Members) -> Self {
        Self {
            id,
            kind,
            max_participants: None,
            min_to_start: 1,
            min_affiliated: 1,
            required_timeout: TimeLimit::Finite(Duration::from_secs(5)),
            on_required_timeout: RequiredPolicy::Proceed,
            max_duration: match kind {
                GroupKind::Prearranged => TimeLimit::Finite(Duration::from_secs(3600)),
                GroupKind::Chat => TimeLimit::Infinite,
            },
            hang_time: None,
            codecs: vec![Codec::AMR_WB],
            audio_cut_in: false,
            ends_with_initiator: false,
            disabled: false,
            preconfigured_only: false,
            regrouped_into: None,
            constituents: Vec::new(),
            members,
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Member {
    pub id: UserId,
    /// Must answer before the caller is answered (TNG1).
    pub required: bool,
    /// Must be affiliated for a call to start.
    pub affiliation_required: bool,
    /// Affiliated from the start, on any client.
    pub affiliated: bool,
    pub priority: u8,
    pub receive_only: bool,
    pub denied: Rights,
}

impl Member {
    /// A member with every setting at its default.
    pub fn new(id: UserId) -> Self {
        Self {
            id,
            required: false,
            affiliation_required: false,
            affiliated: true,
            priority: 0,
            receive_only: false,
            denied: Rights::default(),
        }
    }
}

/// A group's members in their listed order, with look-up by ID. No ID may occur twice.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Members {
    list: Vec<Member>,
    /// Empty for a short list, which is as quick to search and takes less room.
    index: HashMap<UserId, usize>,
}

impl Members {
    pub fn get(&self, id: &UserId) -> Option<&Member> {
        match self.index.is_empty() {
            true => self.list.iter().rfind(|member| member.id == *id),
            false => self.index.get(id).map(|&at| &self.list[at]),
        }
    }

    /// Puts an equal ID in the place of each.
    pub fn swap_ids(&mut self, mut swap: impl FnMut(&mut UserId)) {
        self.list.iter_mut().for_each(|member| swap(&mut member.id));
        *self = std::mem::take(&mut self.list).into();
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &Member> + Clone {
        self.list.iter()
    }
}

impl From<Vec<Member>> for Members {
    fn from(mut list: Vec<Member>) -> Self {
        list.shrink_to_fit();
        let indexed = if list.len() > LONGEST_WITHOUT_INDEX { &list[..] } else { &[] };
        Self { index: indexed.iter().map(|member| member.id.clone()).zip(0..).collect(), list }
    }
}
