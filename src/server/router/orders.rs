//! What an operator can ask of the router. Each of these needs every actor at home, and has had its
//! full effect when it returns.

use std::sync::Arc;
use std::time::Instant;

use super::Router;
use super::regrouping::Made;
use crate::config;
use crate::directory::facts::{DefinitionFact, Fact};
use crate::directory::{Directory, Group};
use crate::floor::CallPriority;
use crate::mcptt::identity::{GroupId, Identity, UserId};
use crate::observe::{CallStatus, Gauges};
use crate::role::{Mail, Order};
use crate::server::groups::Source;
use crate::server::saving::Saving;
use crate::sip::link::{ActorId, Tag};
use crate::sip::refusal::Refusal;
use crate::store::Entry;

/// How many groups the API may make or hide.
const MAX_API_GROUPS: usize = 1_000_000;

/// Why an order was not carried out. The text says so in words.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub(crate) enum OrderError {
    #[error("{0}")]
    NotFound(String),
    /// It is at odds with the rest of the configuration, or the new configuration is bad.
    #[error("{0}")]
    Invalid(String),
    /// It does not fit how things stand.
    #[error("{0}")]
    Conflict(String),
    /// The state cannot be written.
    #[error("{0}")]
    NotSaved(String),
    #[error("the server is shutting down")]
    Stopped,
}

/// A group that is served.
#[derive(Debug)]
pub(crate) struct GroupState {
    pub group: Arc<Group>,
    /// The same with the members of its constituents.
    pub served: Arc<Group>,
    /// The temporary group that it is part of.
    pub part_of: Option<GroupId>,
    pub source: Source,
    pub facts: Vec<Fact>,
    pub call: Option<Tag>,
}

/// What is going on in a group.
#[derive(Debug)]
pub(crate) struct Activity {
    pub group: GroupId,
    pub has_call: bool,
    pub priority: CallPriority,
    pub has_alert: bool,
}

impl Router {
    /// Takes up what the store holds. An error names a definition that this version cannot serve.
    pub fn restore(&mut self, now: Instant, entries: Vec<Entry>) -> Result<(), String> {
        for (id, fact) in entries {
            let id = GroupId(
                Identity::parse(&id)
                    .map_err(|error| format!("a stored group ID is malformed: {error}"))?,
            );
            self.saving.iter_mut().for_each(|saving| drop(saving.spelling(&id)));
            match fact {
                Fact::Definition(Some(DefinitionFact::Deleted)) => {
                    drop(self.groups.by_api.insert(id, None))
                }
                Fact::Definition(Some(DefinitionFact::Toml(text))) => {
                    let group = config::group_from_toml(&text)
                        .map_err(|error| format!("the stored group {id} is invalid: {error}"))?;
                    self.groups.by_api.insert(id, Some(Arc::new(group)));
                }
                Fact::Definition(Some(DefinitionFact::Regroup(fact))) => {
                    let made = Made::of_fact(id.clone(), &fact)
                        .map_err(|error| format!("the stored regroup {id} is invalid: {error}"))?;
                    self.patchwork.regroups.insert(id, made);
                }
                Fact::Served(_) => self.restore_user(now, &UserId(id.0), fact),
                fact => self.groups.dormant.entry(id).or_default().push(fact),
            }
        }
        self.note_all_groups();
        self.rewire();
        self.wake_dormant(now);
        self.settle_directory(now);
        Ok(())
    }

    /// A group with facts has an actor, so that its TNG2 runs.
    fn wake_dormant(&mut self, now: Instant) {
        let mut ids: Vec<_> = self.groups.dormant.keys().cloned().collect();
        ids.sort_by(|a, b| a.as_str().cmp(b.as_str()));
        for id in ids {
            match self.groups.get(&id) {
                Some(group) => drop(self.actor_of(now, group.clone())),
                None => self.follow_document(now, &id),
            }
        }
    }

    /// Gives every actor that has mail its turn, here and now. It must come before any order.
    pub fn run_ready(&mut self, now: Instant) {
        while let Some(turn) = self.poll_turn(now) {
            self.handle_done(now, turn.run(now));
        }
    }

    fn order(&mut self, now: Instant, actor: ActorId, order: Order) {
        self.actors.send(actor, Mail::Order(order));
        self.run_ready(now);
    }

    fn group(&self, id: &GroupId) -> Result<Arc<Group>, OrderError> {
        self.groups.get(id).cloned().ok_or_else(|| no_group(id))
    }

    /// Refuses a change that could not be kept.
    fn check_saving(&self) -> Result<(), OrderError> {
        if self.is_stopping {
            return Err(OrderError::Stopped);
        }
        self.saving_failure().map_or(Ok(()), |why| Err(OrderError::NotSaved(why.to_owned())))
    }

    pub fn group_ids(&self) -> Vec<GroupId> {
        self.groups.ids().cloned().collect()
    }

    /// Of each group that has an actor. Nothing is going on in the others.
    pub fn activities(&self) -> Vec<Activity> {
        let actors = self.actors.ids().into_iter().filter_map(|id| self.actors.at_home(id));
        let activities = actors.filter_map(|(actor, group)| {
            let ((priority, has_alert), has_call) = (actor.distress(), actor.call().is_some());
            Some(Activity { group: group?.clone(), has_call, priority, has_alert })
        });
        activities.collect()
    }

    pub fn group_state(&self, id: &GroupId) -> Result<GroupState, OrderError> {
        let (group, source) = self.groups.find(id).ok_or_else(|| no_group(id))?;
        let actor = self.actors.of_group(id).and_then(|actor| self.actors.at_home(actor));
        let (facts, call) = actor.map(|(it, _)| (it.facts(), it.call())).unwrap_or_default();
        let source =
            if self.patchwork.regroups.contains_key(id) { Source::Regroup } else { source };
        let (served, part_of) = (self.patched(group).0, self.patchwork.parents.of(id).cloned());
        Ok(GroupState { group: group.clone(), served, part_of, source, facts, call })
    }

    pub fn call(&self, id: &str) -> Result<CallStatus, OrderError> {
        let status = Tag::parse(id).and_then(|tag| {
            self.actors.at_home(tag.actor)?.0.status().filter(|call| call.id == tag)
        });
        status.ok_or_else(|| OrderError::NotFound("no call with this ID is going on".to_owned()))
    }

    pub fn gauges(&self) -> Gauges {
        let mut gauges = Gauges { groups: self.groups.len(), ..Gauges::default() };
        for (actor, _) in self.actors.ids().into_iter().filter_map(|id| self.actors.at_home(id)) {
            gauges.calls += usize::from(actor.call().is_some());
            gauges.dialogs += actor.dialogs();
        }
        let tally = self.endpoint.tally();
        (gauges.transactions, gauges.connections) =
            (self.endpoint.transactions(), self.endpoint.connections());
        gauges.retransmissions = [tally.repeats_sent, tally.repeats_received];
        gauges.sip_drops = vec![
            ("malformed", tally.malformed),
            ("stray", tally.stray),
            ("unsent", tally.unsent),
            ("overload", tally.shed),
            ("uncaptured", self.observer.uncaptured),
        ];
        gauges
    }

    pub fn affiliate(
        &mut self,
        now: Instant,
        group: &GroupId,
        user: UserId,
        is_affiliated: bool,
    ) -> Result<(), OrderError> {
        let group = self.group(group)?;
        if group.members.get(&user).is_none() {
            return Err(OrderError::NotFound(format!("{user} is no member of {}", group.id)));
        }
        self.check_saving()?;
        let actor = self.actor_of(now, group);
        self.order(now, actor, Order::Affiliate(user, is_affiliated));
        Ok(())
    }

    /// `user` is a participant's own ID or their anonymous one.
    pub fn remove_participant(
        &mut self,
        now: Instant,
        call: &str,
        user: &UserId,
    ) -> Result<(), OrderError> {
        let call = self.call(call)?;
        let named = call
            .participants
            .into_iter()
            .find(|it| it.user == *user || it.anonymous_id.as_ref() == Some(user));
        let participant =
            named.ok_or_else(|| OrderError::NotFound(format!("{user} is not in this call")))?;
        self.order(now, call.id.actor, Order::Remove(participant.user));
        Ok(())
    }

    pub fn release_call(&mut self, now: Instant, call: &str) -> Result<(), OrderError> {
        let actor = self.call(call)?.id.actor;
        self.order(now, actor, Order::Release("released by the operator"));
        Ok(())
    }

    /// Ends the group's emergency or imminent peril, and cancels its alerts.
    pub fn clear_emergency(&mut self, now: Instant, group: &GroupId) -> Result<(), OrderError> {
        let actor = self.actor_of(now, self.group(group)?);
        self.order(now, actor, Order::ClearEmergency);
        Ok(())
    }

    /// Returns whether the group is new.
    pub fn put_group(&mut self, now: Instant, group: Group) -> Result<bool, OrderError> {
        self.check_fits(&group)?;
        self.check_constituents(&group)?;
        self.check_saving()?;
        self.patchwork.note(&group);
        let (id, is_new) = (group.id.clone(), self.groups.get(&group.id).is_none());
        self.define(
            &id,
            Some(DefinitionFact::Toml(config::group_to_toml(&group))),
            Some(Arc::new(group)),
        );
        self.follow_definition(now, &id);
        Ok(is_new)
    }

    /// Does for one group, which is new, changed or gone, what a reload does for all.
    pub(super) fn follow_definition(&mut self, now: Instant, id: &GroupId) {
        if let Some(actor) = self.actors.of_group(id) {
            self.follow_directory(actor);
        } else if let Some(group) =
            self.groups.get(id).filter(|_| self.groups.dormant.contains_key(id))
        {
            self.actor_of(now, group.clone());
        }
        self.finish_directory_change(now);
    }

    /// The rules that the configuration files have between users, groups and the PSI.
    fn check_fits(&self, group: &Group) -> Result<(), OrderError> {
        let is_group =
            |id: &Identity| *id == group.id.0 || self.groups.get(&GroupId(id.clone())).is_some();
        let cause = if group.id.0 == self.cx.settings.psi
            || self.cx.directory.user(&UserId(group.id.0.clone())).is_some()
        {
            format!("{} is the PSI or a user; a group needs an ID of its own", group.id)
        } else if self.patchwork.regroups.contains_key(&group.id) {
            format!("{} is a regroup; remove that first", group.id)
        } else if let Some(member) = group.members.iter().find(|member| is_group(&member.id)) {
            format!("{} is a group; a member must be a user", member.id)
        } else if self.groups.by_api.len() >= MAX_API_GROUPS
            && !self.groups.by_api.contains_key(&group.id)
        {
            format!("the API has made {MAX_API_GROUPS} groups, which is the limit")
        } else {
            return Ok(());
        };
        Err(OrderError::Invalid(cause))
    }

    pub fn delete_group(&mut self, now: Instant, id: &GroupId) -> Result<(), OrderError> {
        // A partner's regroup is no group here, but its removal may have been lost.
        let regroup = self.patchwork.regroups.get_key_value(id).map(|(id, _)| id.clone());
        let id = regroup.map_or_else(|| self.group(id).map(|group| group.id.clone()), Ok)?;
        self.check_unused(&id)?;
        self.check_saving()?;
        self.drop_group(&id);
        self.finish_directory_change(now);
        Ok(())
    }

    pub(super) fn drop_group(&mut self, id: &GroupId) {
        let must_hide = self.groups.beneath_api(id).is_some();
        self.define(id, must_hide.then_some(DefinitionFact::Deleted), None);
        if let Some(actor) = self.actors.of_group(id) {
            self.follow_directory(actor);
        }
        self.erase_dormant(id);
        if let Some(saving) = self.saving.as_mut().filter(|_| !must_hide) {
            saving.forget(id);
        }
    }

    fn define(&mut self, id: &GroupId, fact: Option<DefinitionFact>, group: Option<Arc<Group>>) {
        self.patchwork.regroups.remove(id);
        match fact {
            Some(_) => self.groups.by_api.insert(id.clone(), group),
            None => self.groups.by_api.remove(id),
        };
        self.save(id, vec![Fact::Definition(fact)]);
    }

    fn erase_dormant(&mut self, id: &GroupId) {
        let facts = self.groups.dormant.remove(id).unwrap_or_default();
        self.save(id, facts.into_iter().map(Fact::erased).collect());
    }

    /// Puts other users and groups in place of the configured ones. Calls go on.
    pub fn reload(&mut self, now: Instant, directory: Arc<Directory>) {
        self.cx = Arc::new(self.cx.with_directory(directory.clone()));
        self.groups.configured = directory;
        self.note_all_groups();
        self.follow_users();
        self.groups.fetched.iter_mut().for_each(|cache| cache.expire(now));
        self.actors.ids().into_iter().for_each(|actor| self.follow_directory(actor));
        self.wake_dormant(now);
        self.finish_directory_change(now);
    }

    /// Ends every call and subscription, and forgets all that is not in the configuration.
    pub fn reset(&mut self, now: Instant) -> Result<(), OrderError> {
        const CAUSE: &str = "the server has been reset";
        self.check_saving()?;
        self.actors.ids().into_iter().for_each(|actor| self.forget_user(actor));
        self.actors.ids().into_iter().for_each(|actor| self.retire(actor, CAUSE));
        let made = self.groups.by_api.keys().chain(self.patchwork.regroups.keys());
        for id in made.cloned().collect::<Vec<_>>() {
            self.define(&id, None, None);
        }
        for id in self.groups.dormant.keys().cloned().collect::<Vec<_>>() {
            self.erase_dormant(&id);
        }
        self.saving.iter_mut().for_each(Saving::forget_all);
        self.note_all_groups();
        self.refuse_all_waiting(now, &Refusal::new(480, "RFC 3261 21.4.18", CAUSE));
        self.groups.fetched.iter_mut().for_each(|cache| cache.sweep(|_| false));
        self.finish_directory_change(now);
        self.observer.with_journal(|journal| journal.clear());
        Ok(())
    }

    fn follow_directory(&mut self, actor: ActorId) {
        match self
            .actors
            .at_home(actor)
            .and_then(|(_, group)| group)
            .map(|id| self.groups.get(id).cloned())
        {
            Some(None) => self.retire(actor, "the group has been removed"),
            group => {
                // A temporary group comes with its constituents' members, once those are known.
                let group = group.flatten().filter(|group| !group.is_temporary());
                self.actors.send(actor, Mail::Order(Order::Reconfigure(self.cx.clone(), group)));
            }
        }
    }

    /// The actor sees its dialogs out, but stands for no group from now on. Its facts lie dormant.
    pub(super) fn retire(&mut self, id: ActorId, cause: &'static str) {
        let facts = self.actors.at_home(id).map(|(actor, _)| actor.facts()).unwrap_or_default();
        if let Some(group) = self.actors.detach(id).filter(|_| !facts.is_empty()) {
            self.groups.dormant.insert(group, facts);
        }
        self.actors.send(id, Mail::Order(Order::Retire(cause)));
    }

    fn settle_directory(&mut self, now: Instant) {
        self.run_ready(now);
        self.rewire();
        self.run_ready(now);
    }

    fn finish_directory_change(&mut self, now: Instant) {
        self.settle_directory(now);
        let at = self.cx.date(now);
        self.observer.with_journal(|journal| journal.directory_changed(at));
    }
}

fn no_group(id: &GroupId) -> OrderError {
    OrderError::NotFound(format!("there is no group {id}"))
}
