//! Regroups based on a preconfigured group (TS 24.379 16): whether a MESSAGE may create or remove one,
//! and keeping those that there are.

use std::sync::Arc;
use std::time::Instant;

use rand::SeedableRng;
use rand::rngs::StdRng;

use super::Router;
use crate::controlling::{Regrouping, Verdict};
use crate::directory::facts::{DefinitionFact, Fact, RegroupFact};
use crate::directory::temporary::{Constituent, Homed, MAX_CONSTITUENTS, Misfit, united};
use crate::directory::{Group, GroupKind, Member, Members, Right};
use crate::mcptt::identity::{GroupId, Identity, IdentityError, UserId};
use crate::mcptt::regroup::Regroup;
use crate::mcptt::warning::*;
use crate::role::{Inbound, Mail};
use crate::sip::io::Io;
use crate::sip::link::{ActorId, ServerId};
use crate::sip::refusal::Refusal;

const CREATION: &str = "TS 24.379 16.2.3.1";
const REMOVAL: &str = "TS 24.379 16.2.3.2";
const MAX_REGROUPS: usize = 1024;

/// A regroup that exists.
#[derive(Debug, Clone)]
pub(super) struct Made {
    pub regroup: Regroup,
    /// The partner whose regroup it is. Only the groups that are homed here are then listed.
    pub host: Option<Identity>,
}

impl Made {
    pub fn is_based_on(&self, id: &GroupId) -> bool {
        self.host.is_none() && self.regroup.preconfigured.as_ref() == Some(id)
    }

    fn fact(&self) -> DefinitionFact {
        let Regroup { preconfigured, groups, users, .. } = &self.regroup;
        DefinitionFact::Regroup(RegroupFact {
            preconfigured: preconfigured.iter().map(GroupId::to_string).collect(),
            groups: groups.iter().map(GroupId::to_string).collect(),
            users: users.iter().map(UserId::to_string).collect(),
            host: self.host.as_ref().map(Identity::to_string),
        })
    }

    pub fn of_fact(id: GroupId, fact: &RegroupFact) -> Result<Self, IdentityError> {
        let all = |texts: &[String]| {
            texts.iter().map(|it| Identity::parse(it)).collect::<Result<Vec<_>, _>>()
        };
        let regroup = Regroup {
            is_removal: false,
            id,
            preconfigured: Some(GroupId(Identity::parse(&fact.preconfigured)?)),
            groups: all(&fact.groups)?.into_iter().map(GroupId).collect(),
            users: all(&fact.users)?.into_iter().map(UserId).collect(),
        };
        Ok(Self { regroup, host: fact.host.as_deref().map(Identity::parse).transpose()? })
    }
}

fn constituent(id: &GroupId) -> Constituent {
    Constituent { id: id.clone(), non_controlling: None }
}

impl Router {
    pub(super) fn route_regroup(&mut self, now: Instant, body: &[u8], request: Box<Inbound>) {
        let judged =
            Regroup::parse(body).and_then(|regroup| Ok((self.judge(&request, &regroup)?, regroup)));
        let (made, regroup) = match judged {
            Ok(judged) => judged,
            Err(refusal) => return self.turn_away(now, request, &refusal),
        };
        let foreign = made.regroup.groups.iter().filter(|id| self.homed(id) == Homed::AtPartner);
        let (partners, cx) = (foreign.map(constituent).collect(), self.cx.clone());
        let rng = StdRng::from_rng(&mut self.rng);
        // Those who hear of a removal are told what it was of.
        let regroup =
            if regroup.is_removal { Regroup { is_removal: true, ..made.regroup } } else { regroup };
        let actor = self.actors.insert(None, |id| {
            let io = Io::new(now, cx.sip.clone(), rng, id);
            Box::new(Regrouping::new(cx, io, regroup, partners))
        });
        self.hand_over(now, Some(actor), request);
    }

    /// The partners have had their say. Much may have changed meanwhile, so the request is judged again.
    pub(super) fn decide_regroup(&mut self, now: Instant, actor: ActorId) {
        let Some((request, regroup)) =
            self.downcast::<Regrouping>(actor).and_then(Regrouping::agreed)
        else {
            return;
        };
        let (cause, is_removal) = (request.incoming.id, regroup.is_removal);
        let verdict = self
            .judge(request, regroup)
            .map(|made| self.apply(now, (actor, cause), made, is_removal));
        self.actors.send(actor, Mail::Own(Box::new(Verdict(verdict))));
    }

    /// Returns who is to be told.
    fn apply(
        &mut self,
        now: Instant,
        (actor, cause): (ActorId, ServerId),
        made: Made,
        is_removal: bool,
    ) -> Vec<UserId> {
        let id = made.regroup.id.clone();
        let is_repeated = !is_removal && self.patchwork.regroups.contains_key(&id);
        let groups = made
            .regroup
            .groups
            .iter()
            .filter_map(|id| self.groups.get(id))
            .map(|it| self.patched(it).0);
        let members =
            united(groups.collect::<Vec<_>>().iter().flat_map(|group| self.present_members(group)));
        let affiliated = members.iter().filter(|member| member.affiliated && !is_repeated);
        let readers =
            affiliated.map(|member| &member.id).chain(&made.regroup.users).cloned().collect();
        let what = if is_removal { "regroup removed" } else { "regroup created" };
        tracing::info!(group = %id, host = made.host.as_ref().map(Identity::as_str), "{what}");
        let fact = Fact::Definition((!is_removal).then(|| made.fact()));
        self.saving
            .iter_mut()
            .for_each(|saving| saving.record_turn(actor, &id, vec![fact.clone()], &[cause]));
        match is_removal {
            true => self.drop_group(&id),
            false => drop(self.patchwork.regroups.insert(id, made)),
        }
        self.rewire();
        let at = self.cx.date(now);
        self.observer.with_journal(|journal| journal.directory_changed(at));
        readers
    }

    /// The regroup that a request would create or remove, if it may.
    fn judge(&self, request: &Inbound, regroup: &Regroup) -> Result<Made, Refusal> {
        let host = self.cx.partner_behind(&request.incoming).map(|partner| partner.psi.clone());
        if host.is_none() && self.cx.is_non_controlling_psi(&request.incoming.uri()) {
            return Err(Refusal::new(
                403,
                "TS 24.379 16.2.4",
                "P-Asserted-Identity is the psi of no [[partner]]",
            ));
        } else if self.saving_failure().is_some() {
            return Err(Refusal::busy(CREATION, "the regroup cannot be written to the disk"));
        }
        let known = self.patchwork.regroups.get(&regroup.id).filter(|made| made.host == host);
        let basis = known.filter(|_| regroup.is_removal).map_or(regroup, |made| &made.regroup);
        let template = basis.preconfigured.as_ref().and_then(|id| self.groups.get(id));
        if host.is_none()
            && !self.cx.directory.allows(&request.caller, template.map(Arc::as_ref), Right::Regroup)
        {
            let (warning, clause) = match regroup.is_removal {
                true => (MAY_NOT_REMOVE_REGROUP, "TS 24.379 16.2.2.3"),
                false => (MAY_NOT_CREATE_REGROUP, "TS 24.379 16.2.2.2"),
            };
            return Err(warning.refusal(clause, "the user is denied the right regroup"));
        }
        if regroup.is_removal {
            let cause = || format!("{} is no regroup", regroup.id);
            let made = known.cloned().ok_or_else(|| NO_SUCH_REGROUP.refusal(REMOVAL, cause()))?;
            return match self.patchwork.parents.of(&regroup.id) {
                Some(parent) => {
                    Err(REGROUPED.refusal(REMOVAL, format!("it is a constituent of {parent}")))
                }
                None => Ok(made),
            };
        }
        let mut made = Made { regroup: regroup.clone(), host };
        match made.host {
            Some(_) => self.keep_own_groups(&mut made.regroup)?,
            None => self.check_template(regroup)?,
        }
        // A partner may ask once for each of its constituents here.
        if !(made.host.is_some()
            && known.is_some_and(|known| known.regroup.groups == made.regroup.groups))
        {
            self.check_free(&made)?;
        }
        self.check_parts(&made.regroup).map(|()| made)
    }

    fn keep_own_groups(&self, regroup: &mut Regroup) -> Result<(), Refusal> {
        regroup.groups.retain(|id| self.homed(id) == Homed::Here);
        match regroup.groups.is_empty() {
            true => Err(NO_SUCH_GROUP
                .refusal("TS 24.379 16.2.4.1", "none of the regroup's groups is homed here")),
            false => Ok(()),
        }
    }

    fn check_template(&self, regroup: &Regroup) -> Result<(), Refusal> {
        let template = regroup.preconfigured.as_ref().filter(|id| self.homed(id) == Homed::Here);
        let is_plain =
            |it: &&Arc<Group>| !it.is_temporary() && !self.patchwork.regroups.contains_key(&it.id);
        match template.and_then(|id| self.groups.get(id)).filter(is_plain).filter(|it| !it.disabled)
        {
            Some(_) => Ok(()),
            None => Err(Refusal::new(
                480,
                CREATION,
                "the preconfigured group is unknown here, disabled or temporary",
            )),
        }
    }

    fn check_free(&self, Made { regroup: Regroup { id, .. }, host }: &Made) -> Result<(), Refusal> {
        let (directory, settings) = (&self.cx.directory, &self.cx.settings);
        let is_taken = self.groups.get(id).is_some()
            || self.groups.is_local(id)
            || self.patchwork.regroups.contains_key(id)
            || directory.home_of(id).is_some_and(|partner| Some(&partner.psi) != host.as_ref())
            || directory.user(&UserId(id.0.clone())).is_some()
            || [&settings.psi, &settings.non_controlling_psi].contains(&&id.0);
        if is_taken {
            Err(REGROUP_ID_IN_USE.refusal(CREATION, format!("{id} is in use")))
        } else if self.patchwork.regroups.len() >= MAX_REGROUPS {
            Err(Refusal::busy(
                CREATION,
                format!("there are {MAX_REGROUPS} regroups, which is the limit"),
            ))
        } else {
            Ok(())
        }
    }

    fn check_parts(&self, Regroup { id, groups, users, .. }: &Regroup) -> Result<(), Refusal> {
        let is_group =
            |user: &&UserId| user.0 == id.0 || self.groups.get(&GroupId(user.0.clone())).is_some();
        if let Some(user) = users.iter().find(is_group) {
            return Err(Refusal::new(480, CREATION, format!("{user} is a group, and no user")));
        } else if groups.len() > MAX_CONSTITUENTS {
            return Err(Refusal::new(
                480,
                CREATION,
                format!("a regroup may have {MAX_CONSTITUENTS} groups at most"),
            ));
        }
        let fits = |it| self.patchwork.parents.check(id, &constituent(it), self.homed(it));
        groups.iter().try_for_each(fits).map_err(|misfit| match misfit {
            Misfit::Taken(..) => REGROUPED.refusal(CREATION, misfit.to_string()),
            Misfit::Unknown(group) => {
                Refusal::new(480, CREATION, format!("{group} is no group here or at a partner"))
            }
            _ => Refusal::new(480, CREATION, misfit.to_string()),
        })
    }

    /// Gives each regroup of ours the settings that its preconfigured group has now. If that is gone,
    /// it keeps those that it had.
    pub(super) fn derive_regroups(&mut self) {
        for (id, Made { regroup, .. }) in
            self.patchwork.regroups.iter().filter(|(_, it)| it.host.is_none())
        {
            let template = regroup.preconfigured.as_ref().and_then(|id| self.groups.get(id));
            let plain = Group::new(id.clone(), GroupKind::Prearranged, Members::default());
            let template = template.or(self.groups.get(id)).map_or(&plain, Arc::as_ref);
            let entry = |user: &UserId| match template.members.get(user) {
                Some(member) => Member { affiliated: true, ..member.clone() },
                None => Member::new(user.clone()),
            };
            let group = Group {
                id: id.clone(),
                preconfigured_only: false,
                regrouped_into: None,
                constituents: regroup.groups.iter().map(constituent).collect(),
                members: regroup.users.iter().map(entry).collect::<Vec<_>>().into(),
                ..template.clone()
            };
            self.groups.by_api.insert(id.clone(), Some(Arc::new(group)));
        }
    }
}
