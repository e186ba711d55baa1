//! Who exists and what they may do: users, groups, members and rights.

mod account;
pub(crate) mod facts;
mod group;
mod rights;
pub(crate) mod served;
pub(crate) mod temporary;

use std::sync::Arc;
use std::time::Duration;

use foldhash::HashMap;

pub(crate) use self::account::{Account, Secret};
pub(crate) use self::group::{Group, GroupKind, Member, Members, RequiredPolicy};
pub(crate) use self::rights::{Right, Rights};
use crate::mcptt::identity::{GroupId, Identity, UserId};
use crate::mcptt::tags::AnswerMode;

/// How long something may last.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum TimeLimit {
    Finite(Duration),
    Infinite,
}

impl TimeLimit {
    pub fn finite(self) -> Option<Duration> {
        match self {
            Self::Finite(duration) => Some(duration),
            Self::Infinite => None,
        }
    }
}

/// Where the requests for a user go.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Reach {
    /// To the MCPTT ID itself, which takes a next hop.
    Id,
    /// To the user's client at this URI.
    Contact(Identity),
    /// To the user's participating function at this service identity.
    Participating(Identity),
    /// To our own interworking function.
    Iwf,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct User {
    pub id: UserId,
    pub reach: Reach,
    pub dispatcher: bool,
    /// For a user whom this server answers for, unless a call or their client says otherwise.
    pub answer_mode: AnswerMode,
    /// Rights withheld in every group.
    pub denied: Rights,
    pub account: Account,
}

/// The controlling function of another system.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Partner {
    pub psi: Identity,
    /// Where requests for it go, if not the usual way.
    pub contact: Option<Identity>,
    /// Those that are homed there.
    pub groups: Vec<GroupId>,
    /// Its INVITE for a group of ours is refused with the members, for it to invite them itself.
    pub invites_directly: bool,
}

/// All users and groups. It never changes once built, so every actor reads it without a lock.
#[derive(Debug, Default)]
pub(crate) struct Directory {
    users: Vec<User>,
    groups: Vec<Arc<Group>>,
    user_index: HashMap<UserId, usize>,
    group_index: HashMap<GroupId, usize>,
    partners: Vec<Partner>,
    /// The partner at which each foreign group is homed.
    home_index: HashMap<GroupId, usize>,
}

impl Directory {
    /// No ID may occur twice.
    pub fn new(users: Vec<User>, groups: Vec<Arc<Group>>, partners: Vec<Partner>) -> Self {
        let homes = partners.iter().enumerate();
        Self {
            home_index: homes
                .flat_map(|(at, partner)| partner.groups.iter().map(move |id| (id.clone(), at)))
                .collect(),
            partners,
            user_index: users.iter().map(|user| user.id.clone()).zip(0..).collect(),
            group_index: groups.iter().map(|group| group.id.clone()).zip(0..).collect(),
            users,
            groups,
        }
    }

    pub fn users(&self) -> &[User] {
        &self.users
    }

    pub fn groups(&self) -> &[Arc<Group>] {
        &self.groups
    }

    pub fn user(&self, id: &UserId) -> Option<&User> {
        self.user_index.get(id).map(|&at| &self.users[at])
    }

    pub fn group(&self, id: &GroupId) -> Option<&Arc<Group>> {
        self.group_index.get(id).map(|&at| &self.groups[at])
    }

    pub fn partners(&self) -> &[Partner] {
        &self.partners
    }

    pub fn partner(&self, psi: &Identity) -> Option<&Partner> {
        self.partners.iter().find(|partner| partner.psi == *psi)
    }

    pub fn home_of(&self, group: &GroupId) -> Option<&Partner> {
        self.home_index.get(group).map(|&at| &self.partners[at])
    }

    pub fn reach(&self, id: &UserId) -> &Reach {
        self.user(id).map_or(&Reach::Id, |user| &user.reach)
    }

    /// A right holds unless the user's own entry or their entry in the group withholds it.
    pub fn allows(&self, id: &UserId, group: Option<&Group>, right: Right) -> bool {
        let everywhere = self.user(id).map(|user| user.denied);
        let here = group.and_then(|group| group.members.get(id)).map(|member| member.denied);
        everywhere.into_iter().chain(here).all(|denied| !denied.contains(right))
    }
}
