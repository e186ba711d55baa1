//! The router's part in temporary groups. It alone sees all groups, so it tells each actor of those
//! around it, and sends a call to a constituent to where it belongs.

use std::any::Any;
use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use super::regrouping::Made;
use super::{OrderError, Router};
use crate::controlling::{GroupActor, Head, Patch, function_of};
use crate::directory::temporary::{Constituent, Homed, Misfit, Parents, united};
use crate::directory::{Group, GroupKind, Member};
use crate::floor::CallPriority;
use crate::mcptt::conference;
use crate::mcptt::identity::GroupId;
use crate::mcptt::info::SessionType;
use crate::observe::{Note, What};
use crate::role::Order;
use crate::role::{Actor, Inbound, Mail};
use crate::server::groups::Source;
use crate::sip::Method;
use crate::sip::link::ActorId;
use crate::sip::subscription::event_package;

#[derive(Default)]
pub(super) struct Patchwork {
    /// The groups that name others: in `constituents`, in `regrouped_into`, or as a regroup.
    roots: HashSet<GroupId>,
    pub parents: Parents,
    /// By the regroup's ID, a partner's too.
    pub regroups: HashMap<GroupId, Made>,
}

impl Patchwork {
    pub fn involves(&self, id: &GroupId) -> bool {
        !self.roots.is_empty() && (self.roots.contains(id) || self.parents.of(id).is_some())
    }

    /// The group's definition is new. [`Router::rewire`] must follow.
    pub fn note(&mut self, group: &Group) {
        if group.is_temporary() || group.regrouped_into.is_some() {
            self.roots.insert(group.id.clone());
        }
    }

    /// Whether a turn with these notes may have changed who is affiliated or in a call.
    pub fn is_stirred_by(&self, notes: &[Note]) -> bool {
        !self.parents.is_empty()
            && notes.iter().any(|it| !matches!(it.what, What::Talker | What::Subscribed))
    }
}

impl Router {
    pub(super) fn homed(&self, id: &GroupId) -> Homed {
        match self.groups.find(id) {
            Some((_, Source::Configuration | Source::Api | Source::Regroup)) => Homed::Here,
            _ if self.cx.directory.home_of(id).is_some() => Homed::AtPartner,
            _ => Homed::Nowhere,
        }
    }

    pub(super) fn note_all_groups(&mut self) {
        let made = self.groups.by_api.values().flatten();
        self.groups
            .configured
            .groups()
            .iter()
            .chain(made)
            .for_each(|group| self.patchwork.note(group));
    }

    /// The rules that the configuration files have for temporary groups.
    pub(super) fn check_constituents(&self, group: &Group) -> Result<(), OrderError> {
        let (parents, id) = (&self.patchwork.parents, &group.id);
        let fits = |it: &Constituent| parents.check(id, it, self.homed(&it.id));
        let invalid = |key, misfit: Misfit| OrderError::Invalid(format!("{key}: {misfit}"));
        group
            .constituents
            .iter()
            .try_for_each(fits)
            .map_err(|misfit| invalid("constituents", misfit))?;
        let mut locals = group.constituents.iter().filter_map(|it| self.groups.get(&it.id));
        if let Some(other) =
            locals.find(|it| !it.codecs.iter().any(|codec| group.codecs.contains(codec)))
        {
            return Err(OrderError::Invalid(format!(
                "codecs: it has none in common with {}",
                other.id
            )));
        }
        let into = group
            .regrouped_into
            .iter()
            .try_for_each(|it| parents.check_regrouped(id, it, self.homed(it)));
        into.map_err(|misfit| invalid("regrouped_into", misfit))
    }

    pub(super) fn check_unused(&self, id: &GroupId) -> Result<(), OrderError> {
        let has_it = |parent: &&GroupId| self.groups.get(parent).is_some();
        let lends = || self.patchwork.regroups.iter().find(|(_, it)| it.is_based_on(id));
        let cause = match (self.patchwork.parents.of(id).filter(has_it), lends()) {
            (Some(parent), _) => {
                format!("{id} is a constituent of {parent}; take it out of that first")
            }
            (_, Some((regroup, _))) => format!("{regroup} is based on {id}; remove that first"),
            _ => return Ok(()),
        };
        Err(OrderError::Invalid(cause))
    }

    /// Works out anew what is part of what, and tells every actor whom that may concern.
    pub(super) fn rewire(&mut self) {
        self.patchwork.roots.extend(self.patchwork.regroups.keys().cloned());
        let Patchwork { roots, parents, .. } = &self.patchwork;
        let mut concerned: Vec<_> = roots.iter().chain(parents.constituents()).cloned().collect();
        self.derive_regroups();
        let mut roots: Vec<_> = self.patchwork.roots.drain().collect();
        roots.sort_by(|a, b| a.as_str().cmp(b.as_str()));
        let mut parents = Parents::default();
        for id in roots {
            for (parent, constituent, homed) in self.edges_of(&id) {
                // A reload can leave what the API or a MESSAGE has made at odds with the files.
                if let Err(misfit) = parents.add(&parent, &constituent, homed) {
                    tracing::warn!(group = %parent, cause = %misfit, "a constituent is left out");
                }
                self.patchwork.roots.insert(id.clone());
            }
            self.patchwork.roots.extend(self.patchwork.regroups.contains_key(&id).then_some(id));
        }
        concerned.extend(parents.constituents().cloned());
        self.patchwork.parents = parents;
        concerned.sort_by(|a, b| a.as_str().cmp(b.as_str()));
        concerned.dedup();
        concerned.iter().for_each(|id| self.send_patch(id));
    }

    /// What the group or the regroup `id` says is part of what.
    fn edges_of(&self, id: &GroupId) -> Vec<(GroupId, Constituent, Homed)> {
        let plain = |id: &GroupId| Constituent { id: id.clone(), non_controlling: None };
        let below = |it: Constituent| {
            let homed = self.homed(&it.id);
            (id.clone(), it, homed)
        };
        match (self.groups.get(id), self.patchwork.regroups.get(id)) {
            (Some(group), _) => {
                let above =
                    group.regrouped_into.iter().map(|into| (into.clone(), plain(id), Homed::Here));
                group.constituents.iter().cloned().map(below).chain(above).collect()
            }
            (None, Some(made)) => made.regroup.groups.iter().map(plain).map(below).collect(),
            (None, None) => Vec::new(),
        }
    }

    pub(super) fn send_patch(&mut self, id: &GroupId) {
        if let Some((actor, group)) = self.actors.of_group(id).zip(self.groups.get(id)) {
            let patched = self.patched(group);
            self.actors.send(actor, Mail::Own(Box::new(patched)));
        }
    }

    /// Keeps the temporary groups above a group up to date with it.
    pub(super) fn follow_constituent(&mut self, id: &GroupId) {
        for above in self.patchwork.parents.above(id).cloned().collect::<Vec<_>>() {
            self.send_patch(&above);
        }
    }

    /// What is cancelled in one group is cancelled in those of ours above and below it, which it has reached.
    pub(super) fn spread_cancellations(&mut self, id: &GroupId, notes: &[Note]) {
        for note in notes {
            let parents = &self.patchwork.parents;
            let below =
                parents.constituents().filter(|it| parents.above(it).any(|above| above == id));
            let orders: Vec<_> = match (note.what, &note.user) {
                (What::AlertCancelled, Some(user)) => below
                    .chain(parents.above(id))
                    .map(|it| (it, Order::WithdrawAlert(user.clone())))
                    .collect(),
                (What::PriorityChanged(CallPriority::Normal), _) => {
                    below.map(|it| (it, Order::EndEmergency)).collect()
                }
                _ => continue,
            };
            for (group, order) in orders {
                if let Some(actor) = self.actors.of_group(group) {
                    self.actors.send(actor, Mail::Order(order));
                }
            }
        }
    }

    pub(super) fn downcast<T: Actor>(&self, actor: ActorId) -> Option<&T> {
        let actor: &dyn Any = self.actors.at_home(actor)?.0;
        actor.downcast_ref()
    }

    pub(in crate::server) fn group_actor(&self, id: &GroupId) -> Option<&GroupActor> {
        self.downcast(self.actors.of_group(id)?)
    }

    /// The group's members, each affiliated as they are now.
    pub(super) fn present_members<'a>(&'a self, group: &'a Group) -> impl Iterator<Item = Member> {
        let actor = self.group_actor(&group.id);
        group.members.iter().map(move |member| Member {
            affiliated: actor.map_or(member.affiliated, |actor| actor.is_affiliated(member)),
            ..member.clone()
        })
    }

    /// The group with the members of its local constituents, and what its actor must know besides.
    pub(super) fn patched(&self, group: &Arc<Group>) -> (Arc<Group>, Patch) {
        let mut patch = Patch { head: self.head_of(&group.id), ..Patch::default() };
        // Each with whether it is below a call, which then has its branches.
        let mut open = std::collections::VecDeque::from([(group, false)]);
        while let Some((parent, is_covered)) = open.pop_front() {
            let fits = |it: &&Constituent| self.patchwork.parents.of(&it.id) == Some(&parent.id);
            for constituent in parent.constituents.iter().filter(fits) {
                let local = self
                    .groups
                    .get(&constituent.id)
                    .filter(|_| self.homed(&constituent.id) == Homed::Here);
                let running =
                    self.group_actor(&constituent.id).filter(|actor| actor.call().is_some());
                if local.is_none() || running.is_some() {
                    let list = if is_covered { &mut patch.covered } else { &mut patch.branches };
                    list.push(constituent.clone());
                }
                patch.seated.extend(running.iter().flat_map(|actor| actor.seated()).cloned());
                patch.locals.extend(local.cloned());
                open.extend(
                    local.filter(|it| !it.disabled).map(|it| (it, is_covered || running.is_some())),
                );
            }
        }
        if patch.locals.is_empty() {
            return (group.clone(), patch);
        }
        let in_service = patch.locals.iter().filter(|it| !it.disabled && !it.preconfigured_only);
        let members = united(
            group.members.iter().cloned().chain(in_service.flat_map(|it| self.present_members(it))),
        );
        (Arc::new(Group { members, ..(**group).clone() }), patch)
    }

    /// The topmost temporary group of this server above a group, or else the partner's that it is in.
    pub(super) fn head_of(&self, id: &GroupId) -> Option<Head> {
        let parents = &self.patchwork.parents;
        let local = parents.above(id).take_while(|above| self.groups.get(above).is_some()).last();
        let group = local.or(parents.of(id))?;
        let made = self.patchwork.regroups.get(group);
        let host = match made {
            _ if local.is_some() => None,
            Some(made) => made.host.clone(),
            None => Some(self.cx.directory.home_of(group)?.psi.clone()),
        };
        Some(Head { group: group.clone(), host, is_regroup: made.is_some() })
    }

    /// The group that takes a request for `named`. Calls, alerts and rosters are the temporary group's,
    /// but whoever is in a constituent's call stays in that.
    pub(super) fn taker_of(&self, named: &Arc<Group>, request: &mut Inbound) -> Arc<Group> {
        if !self.patchwork.involves(&named.id) || function_of(request).is_some() {
            return named.clone();
        }
        let is_for_the_call = match request.incoming.method {
            Some(Method::Invite) => true,
            Some(Method::Subscribe) => event_package(&request.incoming) == conference::EVENT,
            // What was raised in the constituent can only be cancelled there.
            Some(Method::Message) => {
                let is_calm =
                    |actor: &GroupActor| actor.distress() == (CallPriority::Normal, false);
                request.info.alert == Some(true) || self.group_actor(&named.id).is_none_or(is_calm)
            }
            _ => false,
        };
        let head = self.head_of(&named.id);
        let top = match &head {
            Some(Head { group, host: None, is_regroup: false }) => self.groups.get(group),
            Some(Head { host: None, .. }) => None,
            _ => Some(named),
        };
        let Some(top) = top.filter(|_| is_for_the_call) else { return named.clone() };
        let below =
            self.patchwork.parents.constituents().filter(|_| !request.incoming.is(Method::Message));
        let mut seats = below
            .filter(|id| self.group_actor(id).is_some_and(|it| it.has_seated(&request.caller)));
        let seat = seats.find(|id| self.patchwork.parents.above(id).any(|above| *above == top.id));
        let taker = seat.and_then(|id| self.groups.get(id)).unwrap_or(top);
        if taker.id != named.id {
            let info = &mut request.info;
            if info.session_type == Some(session_type(named)) {
                info.session_type = Some(session_type(taker));
            }
            let is_below = self.patchwork.parents.above(&named.id).any(|above| *above == taker.id);
            info.associated_group =
                Some(named.id.clone()).filter(|_| is_below && !named.is_temporary());
        }
        taker.clone()
    }
}

fn session_type(group: &Group) -> SessionType {
    if group.kind == GroupKind::Chat { SessionType::Chat } else { SessionType::Prearranged }
}
