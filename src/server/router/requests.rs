//! Whose a request is: the actor that it goes to, or the refusal that it gets.

use super::fetching::LOBBY;
use super::{Router, state};
use crate::controlling::{self, Destination, GroupActor, PrivateCall, Target};
use crate::directory::Group;
use crate::mcptt::{info, regroup};
use crate::observe::About;
use crate::role::{Actor, Inbound, Mail, Order};
use crate::server::assemble::capabilities;
use crate::sip::Method;
use crate::sip::body::Body;
use crate::sip::deviation::Deviations;
use crate::sip::flow::Flow;
use crate::sip::io::Io;
use crate::sip::link::{ActorId, Incoming, Input, Refused, Report, Tag};
use crate::sip::name::Name;
use crate::sip::refusal::Refusal;
use crate::sip::syntax::Shown;
use crate::sip::write::Content;
use rand::SeedableRng;
use rand::rngs::StdRng;
use std::sync::Arc;
use std::time::Instant;

impl Router {
    pub(super) fn handle_request(&mut self, now: Instant, incoming: &Incoming, is_merged: bool) {
        let mut deviations = incoming.deviations.clone();
        let outcome = capabilities(self.gate.is_some())
            .screen(incoming, is_merged, &self.cx.sip)
            .and_then(|mut body| {
                deviations.extend(std::mem::take(&mut body.deviations));
                deviations.verdict(self.cx.sip.strict)?;
                match incoming.to_tag().is_empty() {
                    true => self.route_new(now, incoming, body, &mut deviations),
                    false => self.route_in_dialog(incoming.clone(), body),
                }
            });
        self.observer.deviations(&self.cx, now, &Report::of(incoming, deviations));
        if let Err(refusal) = outcome {
            self.refuse(now, incoming, &refusal, None);
        }
    }

    /// Knowing our tag is proof enough, so the source need not be trusted.
    fn route_in_dialog(&mut self, mut incoming: Incoming, body: Body) -> Result<(), Refusal> {
        let actor = Tag::parse(incoming.to_tag()).ok_or_else(Refusal::no_dialog)?.actor;
        match self.actors.has_room(actor) {
            None => return Err(Refusal::no_dialog()),
            Some(false) => return Err(mailbox_full()),
            Some(true) => self.endpoint.assign(&mut incoming, actor),
        }
        self.actors.send(actor, Mail::Sip(Input::Request(incoming, Box::new(body))));
        Ok(())
    }

    fn route_new(
        &mut self,
        now: Instant,
        incoming: &Incoming,
        body: Body,
        deviations: &mut Deviations,
    ) -> Result<(), Refusal> {
        if self.is_stopping {
            return Err(shutting_down());
        }
        match incoming.method {
            // With mcptt-info it asks the non-controlling function about a user.
            Some(Method::Options) if body.find(info::MEDIA_TYPE).is_some() => {}
            Some(Method::Options) => return self.answer_options(now, incoming),
            _ if self.is_for_users(incoming) => {
                return self.route_to_user(now, incoming, body, deviations);
            }
            Some(Method::Invite | Method::Message | Method::Subscribe | Method::Publish) => {}
            _ => return Err(Refusal::no_dialog()),
        }
        let source = incoming.flow.remote.ip();
        if !self.is_trusted(incoming.flow) {
            return Err(Refusal::new(
                403,
                "RFC 3325 5",
                format!("{source} is not in sip.trusted, so it cannot say who is calling"),
            ));
        }
        if self.is_for_iwf(incoming) {
            return self.route_to_iwf(now, incoming.clone(), body);
        }
        if incoming.is(Method::Publish) && self.saving_failure().is_some() {
            return Err(state::not_saved());
        }
        let target = self.target_of(incoming).or_else(|| self.target_to_fetch(incoming));
        let target = target.ok_or_else(|| self.not_here(incoming))?;
        let (destination, mut request) =
            controlling::route(&self.cx, target, incoming.clone(), body, deviations)?;
        if let Err(refusal) = self.check_not_around_gate(&request) {
            self.turn_away(now, request, &refusal);
            return Ok(());
        }
        let regroup =
            request.body.find(regroup::MEDIA_TYPE).filter(|_| incoming.is(Method::Message));
        if let Some(regroup) = regroup.filter(|_| request.aimed_at.is_none()).cloned() {
            self.route_regroup(now, &regroup, request);
            return Ok(());
        }
        let actor = match destination {
            Destination::Group(id) if self.must_fetch(now, &id) => {
                self.await_group(now, id, request);
                return Ok(());
            }
            Destination::Group(id) => {
                let group = self.groups.get(&id).map(|named| self.taker_of(named, &mut request));
                group.map(|group| self.actor_of(now, group))
            }
            Destination::PrivateCall => Some(self.start_actor(now, None)),
            // Its number may have passed to a user's actor since.
            Destination::Actor(actor) => {
                Some(actor).filter(|&it| self.actors.user_of(it).is_none())
            }
            Destination::Nowhere => None,
        };
        self.hand_over(now, actor, request);
        Ok(())
    }

    pub(super) fn hand_over(
        &mut self,
        now: Instant,
        actor: Option<ActorId>,
        mut request: Box<Inbound>,
    ) {
        let refusal = match actor.and_then(|actor| Some((actor, self.actors.has_room(actor)?))) {
            Some((actor, true)) => {
                self.accept(now, actor, &mut request);
                return self.actors.send(actor, Mail::Request(request));
            }
            Some((_, false)) => mailbox_full(),
            None => controlling::not_found(&self.cx, &mut request),
        };
        self.turn_away(now, request, &refusal);
    }

    pub(super) fn turn_away(&mut self, now: Instant, mut request: Box<Inbound>, refusal: &Refusal) {
        let report = Report::of(&request.incoming, std::mem::take(&mut request.deviations));
        let about = request.about();
        request.span().in_scope(|| self.refuse(now, &request.incoming, refusal, Some(&about)));
        self.observer.deviations(&self.cx, now, &report);
    }

    pub(super) fn target_of(&self, incoming: &Incoming) -> Option<Target> {
        Target::of(&self.cx, &incoming.uri(), |id| self.groups.get(id).is_some())
    }

    /// The group's actor. One that is started for this must be sent mail at once.
    pub(super) fn actor_of(&mut self, now: Instant, group: Arc<Group>) -> ActorId {
        self.actors.of_group(&group.id).unwrap_or_else(|| {
            self.follow_document(now, &group.id);
            let facts = self.groups.dormant.remove(&group.id);
            let patched = self.patchwork.involves(&group.id).then(|| self.patched(&group));
            let actor =
                self.start_actor(now, Some(patched.as_ref().map_or(group, |it| it.0.clone())));
            facts
                .into_iter()
                .for_each(|facts| self.actors.send(actor, Mail::Order(Order::Restore(facts))));
            patched.into_iter().for_each(|it| self.actors.send(actor, Mail::Own(Box::new(it))));
            actor
        })
    }

    pub(super) fn start_actor(&mut self, now: Instant, group: Option<Arc<Group>>) -> ActorId {
        let (cx, rng) = (self.cx.clone(), StdRng::from_rng(&mut self.rng));
        self.actors.insert(group.as_ref().map(|group| group.id.clone()), |id| -> Box<dyn Actor> {
            let io = Io::new(now, cx.sip.clone(), rng, id);
            match group {
                Some(group) => Box::new(GroupActor::new(cx, group, io)),
                None => Box::new(PrivateCall::new(cx, io)),
            }
        })
    }

    /// Makes `actor` the one who owes the final response.
    pub(super) fn accept(&mut self, now: Instant, actor: ActorId, request: &mut Inbound) {
        let has_had_100 = request.incoming.tag.actor == LOBBY;
        self.endpoint.assign(&mut request.incoming, actor);
        if request.incoming.is(Method::Invite) && !has_had_100 {
            self.endpoint.reply(now, &request.incoming.reply(100, &Content::default()));
        }
    }

    /// Health checks call us by all sorts of names, so any URI without a user counts as ours.
    fn answer_options(&mut self, now: Instant, incoming: &Incoming) -> Result<(), Refusal> {
        let (uri, sip) = (incoming.uri(), &self.cx.sip);
        let is_ours = uri.user.is_empty()
            || uri.host.eq_ignore_ascii_case(&sip.domain)
            || sip.listeners.are_named_by(&uri);
        if !is_ours && !self.is_for_iwf(incoming) && self.target_of(incoming).is_none() {
            return Err(self.not_here(incoming));
        }
        let mut content = Content::default();
        capabilities(self.gate.is_some()).describe(&mut content.headers);
        self.reply(now, incoming, 200, &content);
        Ok(())
    }

    pub(super) fn not_here(&self, incoming: &Incoming) -> Refusal {
        let (uri, psi) = (incoming.uri().as_str(), &self.cx.settings.psi);
        Refusal::new(
            404,
            "TS 24.379 6.3.7.1",
            format!("{} is no identity of this server; its PSI is {psi}", Shown(uri)),
        )
    }

    pub(super) fn is_trusted(&self, flow: Flow) -> bool {
        flow.is_inner() || self.trusted.iter().any(|net| net.contains(&flow.remote.ip()))
    }

    pub(super) fn refuse(
        &mut self,
        now: Instant,
        incoming: &Incoming,
        refusal: &Refusal,
        about: Option<&About>,
    ) {
        self.observer.refused(&self.cx, now, Refused::log(incoming, incoming.flow, refusal), about);
        self.reply(now, incoming, refusal.status, &refusal.content(&self.cx.sip.domain));
    }

    /// Strangers get no transaction, so they can neither fill the table nor have us repeat ourselves.
    pub(super) fn reply(
        &mut self,
        now: Instant,
        incoming: &Incoming,
        status: u16,
        content: &Content,
    ) {
        match self.is_trusted(incoming.flow) {
            true => self.endpoint.reply(now, &incoming.reply(status, content)),
            false => self.endpoint.reply_and_forget(incoming, status, content),
        }
    }
}

pub(super) fn mailbox_full() -> Refusal {
    Refusal::busy("RFC 3261 21.5.1", "too many requests for this call are waiting")
}

pub(super) fn shutting_down() -> Refusal {
    Refusal::new(503, "RFC 3261 21.5.4", "the server is shutting down").header(Name::RetryAfter, 5)
}
