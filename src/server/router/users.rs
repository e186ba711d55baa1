//! The router's part in the participating function: each request goes past the gate to the actor of
//! its user.

use std::any::Any;
use std::time::Instant;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::{Router, mailbox_full, state};
use crate::directory::facts::Fact;
use crate::mcptt::identity::{GroupId, UserId};
use crate::participating::{Gate, Letter, Settings, Surroundings, UserActor, Verdict};
use crate::role::{Inbound, Mail, Order};
use crate::server::actors::Done;
use crate::sip::Method;
use crate::sip::body::Body;
use crate::sip::deviation::Deviations;
use crate::sip::io::Io;
use crate::sip::link::{ActorId, Incoming};
use crate::sip::refusal::Refusal;

impl Router {
    /// `latches` is whether the relay follows a client behind a NAT.
    pub fn serving_users(mut self, settings: Option<Settings>, latches: bool) -> Self {
        self.gate = (settings.zip(self.cx.participating.clone()))
            .map(|(settings, psi)| Gate::new(&self.cx, psi, settings, latches, self.rng.random()));
        self
    }

    pub(super) fn is_for_users(&self, incoming: &Incoming) -> bool {
        self.gate.as_ref().is_some_and(|gate| gate.takes(&self.cx, incoming))
    }

    pub(super) fn check_not_around_gate(&self, request: &Inbound) -> Result<(), Refusal> {
        self.gate.as_ref().map_or(Ok(()), |gate| gate.check_direct(&self.cx, request))
    }

    pub(super) fn route_to_user(
        &mut self,
        now: Instant,
        incoming: &Incoming,
        body: Body,
        deviations: &mut Deviations,
    ) -> Result<(), Refusal> {
        let surroundings = Surroundings {
            cx: &self.cx,
            now,
            is_trusted: self.is_trusted(incoming.flow),
            find_group: &|id| self.groups.get(id).cloned(),
            has_gms: self.groups.fetched.is_some(),
        };
        let Some(gate) = &mut self.gate else { return Ok(()) };
        let mut request = match gate.admit(&surroundings, incoming, body, deviations)? {
            Verdict::Pass(request) => request,
            Verdict::Reply(status, content) => {
                self.reply(now, incoming, status, &content);
                return Ok(());
            }
        };
        if incoming.is(Method::Publish) && self.saving_failure().is_some() {
            return Err(state::not_saved());
        }
        let Some(actor) = self.actor_for(now, &request.user) else { return Ok(()) };
        if self.actors.has_room(actor) != Some(true) {
            return Err(mailbox_full());
        }
        request.inbound.deviations = std::mem::take(deviations);
        self.accept(now, actor, &mut request.inbound);
        self.actors.send(actor, Mail::Own(Box::new(Letter::Request(request))));
        Ok(())
    }

    /// One that is started for this must be sent mail at once.
    fn actor_for(&mut self, now: Instant, user: &UserId) -> Option<ActorId> {
        // A reload may have moved the user here from another role, whose actor sees its dialogs out.
        if let Some(id) = self.actors.of_user(user)
            && self.actors.at_home(id).is_some()
            && self.user_served_by(id).is_none()
        {
            self.actors.detach_user(id);
        }
        self.actors.of_user(user).or_else(|| {
            let (cx, function) = (self.cx.clone(), self.gate.as_ref()?.function());
            let rng = StdRng::from_rng(&mut self.rng);
            Some(self.actors.insert_for(user, |id| {
                let io = Io::new(now, cx.sip.clone(), rng, id);
                Box::new(UserActor::new(cx, function, user.clone(), io))
            }))
        })
    }

    /// Tells the gate what a turn has made of a user's bindings, and has that written to the disk.
    pub(super) fn follow_bindings(&mut self, done: &Done) {
        let (Some(gate), Some(user)) = (&mut self.gate, self.actors.user_of(done.id).cloned())
        else {
            return;
        };
        let served = match (done.news.facts.last(), done.salvaged.last()) {
            // A panic has lost them, so the clients must bind anew.
            (_, Some(Fact::Served(_))) => None,
            (Some(Fact::Served(served)), _) => served.as_ref(),
            _ => return,
        };
        for (former, identity) in gate.follow(&user, served) {
            if let Some(actor) = self.actors.of_user(&former) {
                self.actors.send(actor, Mail::Own(Box::new(Letter::Unbind(identity))));
            }
        }
        if let Some(saving) = &mut self.saving {
            let facts = vec![Fact::Served(served.cloned())];
            saving.record_turn(done.id, &GroupId(user.0), facts, &done.news.causes);
        }
    }

    /// What is stored of someone who is not served now stays on the disk for a later start.
    pub(super) fn restore_user(&mut self, now: Instant, user: &UserId, fact: Fact) {
        if self.gate.as_ref().is_some_and(|gate| gate.served(&self.cx, user).is_some())
            && let Some(actor) = self.actor_for(now, user)
        {
            self.actors.send(actor, Mail::Order(Order::Restore(vec![fact])));
        }
    }

    /// After a reload, whoever is no longer served loses their calls and their bindings.
    pub(super) fn follow_users(&mut self) {
        self.gate.iter_mut().for_each(|gate| gate.follow_directory(&self.cx));
        for actor in self.actors.ids() {
            let user = self.gate.as_ref().zip(self.user_served_by(actor));
            if user.is_some_and(|(gate, user)| gate.served(&self.cx, &user).is_none()) {
                self.forget_user(actor);
                self.retire(actor, "the user is no longer served");
            }
        }
    }

    /// Other roles have actors for users too.
    fn user_served_by(&self, id: ActorId) -> Option<UserId> {
        let actor: &dyn Any = self.actors.at_home(id)?.0;
        self.actors.user_of(id).filter(|_| actor.is::<UserActor>()).cloned()
    }

    /// The actor must be retired next. One that is not a served user's is left alone.
    pub(super) fn forget_user(&mut self, actor: ActorId) {
        if let (Some(user), Some(gate)) = (self.user_served_by(actor), &mut self.gate) {
            gate.follow(&user, None);
            self.actors.detach_user(actor);
            self.save(&GroupId(user.0), vec![Fact::Served(None)]);
        }
    }
}
