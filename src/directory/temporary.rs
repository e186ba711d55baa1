//! Temporary groups: which group is part of which, and who is a member through them.

use std::collections::HashMap;
use std::collections::hash_map::Entry;

use super::{Group, Member, Members};
use crate::mcptt::identity::{GroupId, Identity};

/// How many constituents one group may list.
pub(crate) const MAX_CONSTITUENTS: usize = 256;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Constituent {
    pub id: GroupId,
    /// The service identity of its non-controlling function, if it is homed elsewhere.
    pub non_controlling: Option<Identity>,
}

/// Where a group ID is at home.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Homed {
    Here,
    AtPartner,
    Nowhere,
}

/// Why a group cannot be a constituent. It displays as a sentence.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Misfit {
    #[error(
        "{0} is no group here; define it, list it in a partner's groups, or give its non_controlling"
    )]
    Unknown(GroupId),
    #[error("{0} is a group here, so it needs no non_controlling")]
    NotForeign(GroupId),
    #[error("{0} is already a constituent of {1}; a group can be part of one only")]
    Taken(GroupId, GroupId),
    #[error("{0} is in no partner's groups; list it there")]
    NoPartner(GroupId),
    #[error("the groups form a cycle: {0}")]
    Cycle(String),
}

/// The temporary group of each constituent. It never holds a cycle.
#[derive(Debug, Clone, Default)]
pub(crate) struct Parents(HashMap<GroupId, GroupId>);

impl Parents {
    pub fn of(&self, id: &GroupId) -> Option<&GroupId> {
        self.0.get(id)
    }

    /// The temporary groups that a group is part of, the nearest first.
    pub fn above<'a>(&'a self, id: &GroupId) -> impl Iterator<Item = &'a GroupId> + use<'a> {
        std::iter::successors(self.of(id), |id| self.of(id))
    }

    pub fn constituents(&self) -> impl Iterator<Item = &GroupId> {
        self.0.keys()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Whether `constituent`, which is `homed` so, can be part of `group`.
    pub fn check(
        &self,
        group: &GroupId,
        constituent: &Constituent,
        homed: Homed,
    ) -> Result<(), Misfit> {
        let id = &constituent.id;
        let upwards = || std::iter::once(group).chain(self.above(group));
        if let Some(depth) = upwards().position(|above| above == id) {
            let ring: Vec<_> =
                upwards().take(depth + 1).chain([group]).map(|it| it.as_str()).collect();
            return Err(Misfit::Cycle(ring.join(" is in ")));
        }
        match (homed, &constituent.non_controlling, self.of(id)) {
            (Homed::Nowhere, None, _) => Err(Misfit::Unknown(id.clone())),
            (Homed::Here, Some(_), _) => Err(Misfit::NotForeign(id.clone())),
            (.., Some(other)) if other != group => Err(Misfit::Taken(id.clone(), other.clone())),
            _ => Ok(()),
        }
    }

    /// Whether `group` can be part of a partner's temporary group `into`, which is `homed` so.
    pub fn check_regrouped(
        &self,
        group: &GroupId,
        into: &GroupId,
        homed: Homed,
    ) -> Result<(), Misfit> {
        match self.of(group) {
            _ if homed != Homed::AtPartner => Err(Misfit::NoPartner(into.clone())),
            Some(other) if other != into => Err(Misfit::Taken(group.clone(), other.clone())),
            _ => Ok(()),
        }
    }

    /// Makes `constituent` part of `group`, if it fits.
    pub fn add(
        &mut self,
        group: &GroupId,
        constituent: &Constituent,
        homed: Homed,
    ) -> Result<(), Misfit> {
        self.check(group, constituent, homed)?;
        self.0.insert(constituent.id.clone(), group.clone());
        Ok(())
    }
}

impl Group {
    pub fn is_temporary(&self) -> bool {
        !self.constituents.is_empty()
    }
}

/// One entry for each user, with the best that any of their entries gives them.
pub(crate) fn united(entries: impl Iterator<Item = Member>) -> Members {
    let (mut list, mut index) = (Vec::<Member>::new(), HashMap::new());
    for entry in entries {
        match index.entry(entry.id.clone()) {
            Entry::Vacant(free) => {
                free.insert(list.len());
                list.push(entry);
            }
            Entry::Occupied(at) => {
                let member = &mut list[*at.get()];
                member.required |= entry.required;
                member.affiliation_required |= entry.affiliation_required;
                member.affiliated |= entry.affiliated;
                member.priority = member.priority.max(entry.priority);
                member.receive_only &= entry.receive_only;
                member.denied = member.denied & entry.denied;
            }
        }
    }
    list.into()
}
