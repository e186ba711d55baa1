//! The whole server without its I/O: messages in, messages and turns of actors out.

mod fetching;
mod orders;
mod patching;
mod radios;
mod regrouping;
mod state;
mod users;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Instant;

use ipnet::IpNet;
use rand::SeedableRng;
use rand::rngs::StdRng;

use self::fetching::LOBBY;
pub(crate) use self::orders::{Activity, GroupState, OrderError};
use self::patching::Patchwork;
pub(crate) use self::radios::RadioState;
use super::actors::{Actors, Done, INTERNAL_ERROR, Turn};
use super::assemble::capabilities;
use super::groups::Groups;
use super::observer::{Events, Observer};
use super::saving::Saving;
use crate::controlling::{self, Destination, GroupActor, PrivateCall, Target};
use crate::directory::Group;
use crate::floor::bridge::Tidings;
use crate::mcptt::identity::GroupId;
use crate::mcptt::{info, regroup};
use crate::observe::{About, FloorPacket, Journal};
use crate::participating::Gate;
use crate::role::{Actor, Context, Inbound, Mail, News, Order};
use crate::sip::Method;
use crate::sip::body::Body;
use crate::sip::deviation::Deviations;
use crate::sip::endpoint::{Arrival, Endpoint, Event, Output, is_keep_alive};
use crate::sip::flow::{Flow, InnerEnd};
use crate::sip::io::Io;
use crate::sip::link::{ActorId, Command, Incoming, Input, Refused, Report, ServerId, Tag};
use crate::sip::name::Name;
use crate::sip::refusal::Refusal;
use crate::sip::syntax::Shown;
use crate::sip::timer::earliest;
use crate::sip::write::Content;
use crate::xcap::Cache;

/// How many requests that were put off are served before the sockets are read again.
const TAKEN_UP_AT_ONCE: usize = 16;

pub(super) struct Router {
    cx: Arc<Context>,
    trusted: Vec<IpNet>,
    rng: StdRng,
    endpoint: Endpoint,
    groups: Groups,
    patchwork: Patchwork,
    actors: Actors,
    /// The requests that wait for the document of a group.
    lobby: BTreeMap<ServerId, (GroupId, Box<Inbound>)>,
    /// `None` without a participating function.
    gate: Option<Gate>,
    observer: Observer,
    /// `None` if no state is kept.
    saving: Option<Saving>,
    is_stopping: bool,
}

impl Router {
    pub fn new(
        cx: Arc<Context>,
        trusted: Vec<IpNet>,
        mut rng: StdRng,
        observer: Observer,
        keeps_state: bool,
        documents: Option<Cache>,
    ) -> Self {
        let endpoint =
            Endpoint::new(cx.sip.clone(), StdRng::from_rng(&mut rng), info::may_be_emergency);
        let (groups, actors, saving) = (
            Groups::new(cx.directory.clone(), documents),
            Actors::default(),
            keeps_state.then(Saving::default),
        );
        let mut router = Self {
            cx,
            trusted,
            rng,
            endpoint,
            groups,
            patchwork: Patchwork::default(),
            actors,
            lobby: BTreeMap::new(),
            gate: None,
            observer,
            saving,
            is_stopping: false,
        };
        router.note_all_groups();
        router.rewire();
        router
    }

    pub fn handle_arrival(&mut self, now: Instant, arrival: Arrival) {
        if let Arrival::Message(flow, bytes) = &arrival
            && !is_keep_alive(bytes)
        {
            self.observer.message(&self.cx, now, false, *flow, bytes);
        }
        self.endpoint.handle_arrival(now, arrival);
        self.dispatch(now);
    }

    /// While more messages are waiting to be read, new work is put off. Otherwise some of it is taken up.
    /// Returns whether any is left.
    pub fn handle_backlog(&mut self, now: Instant, is_behind: bool) -> bool {
        self.endpoint.set_behind(is_behind);
        if !is_behind && self.endpoint.has_backlog() {
            (0..TAKEN_UP_AT_ONCE).for_each(|_| self.endpoint.take_up(now));
            self.dispatch(now);
        }
        self.endpoint.has_backlog()
    }

    pub fn handle_floor_packet(&mut self, packet: FloorPacket) {
        self.observer.floor_packet(&self.cx, packet);
    }

    /// A full mailbox drops it. The plane repeats T4, and the next talker puts the talker right.
    pub fn handle_floor_event(&mut self, name: Tag, tidings: Tidings) {
        let mail = match tidings {
            Tidings::Floor(event) => Mail::Floor(name, event),
            Tidings::Control(end, datagram) => Mail::Control(name, end, datagram),
        };
        if self.actors.has_room(name.actor) == Some(true) {
            self.actors.send(name.actor, mail);
        }
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        self.actors.handle_timeout(now);
        if self.is_stopping {
            self.refuse_all_waiting(now, &shutting_down());
        }
        self.handle_fetch_timeout(now);
        self.handle_saving_timeout(now);
        self.endpoint.handle_timeout(now);
        self.dispatch(now);
    }

    pub fn handle_done(&mut self, now: Instant, mut done: Done) {
        self.follow_bindings(&done);
        let (actor, News { notes, reports, refused, relayed, facts, causes, needs_verdict }) =
            (done.id, std::mem::take(&mut done.news));
        let stirred =
            self.actors.group_of(actor).filter(|_| self.patchwork.is_stirred_by(&notes)).cloned();
        stirred.iter().for_each(|group| self.spread_cancellations(group, &notes));
        self.observer.notes(&self.cx, now, notes);
        self.observer.reports(&self.cx, now, reports);
        self.observer.journal.iter_mut().for_each(|journal| journal.relayed(&relayed));
        self.save_turn(actor, facts, &causes);
        for command in std::mem::take(&mut done.commands) {
            match command {
                Command::Refused(it) => {
                    let about = refused
                        .iter()
                        .find(|(call_id, _)| *call_id == it.call_id)
                        .map(|(_, about)| about);
                    self.observer.refused(&self.cx, now, it, about);
                }
                command => self.carry_out_when_saved(now, actor, command),
            }
        }
        if let Some(group) = self.actors.group_of(actor).filter(|_| !done.salvaged.is_empty()) {
            self.groups.dormant.insert(group.clone(), std::mem::take(&mut done.salvaged));
        }
        if let Some(lost) = self.actors.handle_done(done) {
            tracing::error!("an actor has panicked, and its call is lost");
            let at = self.cx.date(now);
            self.observer.with_journal(|journal| journal.lose_actor(at, lost));
            self.endpoint.cancel_invites_of(now, lost);
            for incoming in self.endpoint.unanswered_by(lost) {
                self.refuse(
                    now,
                    &incoming,
                    &Refusal::new(500, "RFC 3261 21.5.1", INTERNAL_ERROR),
                    None,
                );
            }
        }
        stirred.into_iter().for_each(|group| self.follow_constituent(&group));
        if needs_verdict {
            self.decide_regroup(now, actor);
        }
        self.dispatch(now);
    }

    /// Refuses new work from now on, and has every call released.
    pub fn stop(&mut self) {
        self.is_stopping = true;
        for id in self.actors.ids() {
            self.actors.send(id, Mail::Order(Order::Retire("the server is shutting down")));
        }
    }

    /// Whether a stop would cut nothing short.
    pub fn has_no_dialogs(&self) -> bool {
        self.actors.are_quiet() && self.saving.as_ref().is_none_or(Saving::is_settled)
    }

    pub fn poll_output(&mut self, now: Instant) -> Option<Output> {
        let output = self.endpoint.poll_output()?;
        if let Output::Transmit(transmit) = &output {
            self.observer.message(&self.cx, now, true, transmit.flow, &transmit.bytes);
        }
        Some(output)
    }

    pub fn journal(&self) -> Option<&Journal> {
        self.observer.journal.as_ref()
    }

    pub fn events(&self) -> Events {
        self.observer.events.clone()
    }

    /// Each turn must come back through [`Self::handle_done`].
    pub fn poll_turn(&mut self, now: Instant) -> Option<Turn> {
        loop {
            if let Some(turn) = self.actors.poll_turn() {
                return Some(turn);
            }
            // One at a time, so that a fan-out to our own users fills no mailbox with their answers.
            let (flow, bytes) = self.endpoint.poll_inner()?;
            let is_sent = flow.is_inner_end(InnerEnd::Controlling);
            self.observer.message(&self.cx, now, is_sent, flow, &bytes);
            self.endpoint.handle_arrival(now, Arrival::Message(flow.other_end(), bytes));
            self.dispatch(now);
        }
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        earliest([
            self.endpoint.poll_timeout(),
            self.actors.poll_timeout(),
            self.groups.fetched.as_ref().and_then(Cache::poll_timeout),
            self.saving.as_ref().and_then(Saving::poll_timeout),
        ])
    }

    #[cfg(test)]
    pub fn only_call(&self) -> Tag {
        let actors = self.actors.ids().into_iter().filter_map(|id| self.actors.at_home(id));
        let calls: Vec<_> = actors.filter_map(|(actor, _)| actor.call()).collect();
        assert_eq!(calls.len(), 1);
        calls[0]
    }

    #[cfg(test)]
    pub fn load(&self) -> (usize, usize) {
        (self.endpoint.transactions(), self.actors.ids().len())
    }

    fn dispatch(&mut self, now: Instant) {
        while let Some(event) = self.endpoint.poll_event() {
            match event {
                Event::Request { incoming, is_merged } => {
                    self.handle_request(now, &incoming, is_merged)
                }
                Event::Report(report) => self.observer.deviations(&self.cx, now, &report),
                Event::Refused(refused) => self.observer.refused(&self.cx, now, refused, None),
                Event::Input(Input::Cancelled(tag, invite)) if tag.actor == LOBBY => {
                    self.cancel_waiting(now, invite)
                }
                // A dropped ACK is asked for again by our next 2xx.
                Event::Input(Input::Ack(tag, _))
                    if self.actors.has_room(tag.actor) != Some(true) => {}
                // The rest always fits: each transaction causes only so many, and those are limited.
                Event::Input(input) => self.actors.send(input.tag().actor, Mail::Sip(input)),
            }
        }
    }

    fn handle_request(&mut self, now: Instant, incoming: &Incoming, is_merged: bool) {
        let mut deviations = incoming.deviations.clone();
        let outcome = capabilities(self.gate.is_some())
            .screen(incoming, is_merged, &self.cx.sip)
            .and_then(|mut body| {
                deviations.extend(std::mem::take(&mut body.deviations));
                deviations.verdict(self.cx.sip.strict)?;
                match incoming.to_tag.is_empty() {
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
        let actor = Tag::parse(&incoming.to_tag).ok_or_else(Refusal::no_dialog)?.actor;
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

    fn hand_over(&mut self, now: Instant, actor: Option<ActorId>, mut request: Box<Inbound>) {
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

    fn turn_away(&mut self, now: Instant, mut request: Box<Inbound>, refusal: &Refusal) {
        let report = Report::of(&request.incoming, std::mem::take(&mut request.deviations));
        let about = request.about();
        request.span().in_scope(|| self.refuse(now, &request.incoming, refusal, Some(&about)));
        self.observer.deviations(&self.cx, now, &report);
    }

    fn target_of(&self, incoming: &Incoming) -> Option<Target> {
        Target::of(&self.cx, &incoming.uri(), |id| self.groups.get(id).is_some())
    }

    /// The group's actor. One that is started for this must be sent mail at once.
    fn actor_of(&mut self, now: Instant, group: Arc<Group>) -> ActorId {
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

    fn start_actor(&mut self, now: Instant, group: Option<Arc<Group>>) -> ActorId {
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
    fn accept(&mut self, now: Instant, actor: ActorId, request: &mut Inbound) {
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

    fn not_here(&self, incoming: &Incoming) -> Refusal {
        let (uri, psi) = (incoming.uri().as_str(), &self.cx.settings.psi);
        Refusal::new(
            404,
            "TS 24.379 6.3.7.1",
            format!("{} is no identity of this server; its PSI is {psi}", Shown(uri)),
        )
    }

    fn is_trusted(&self, flow: Flow) -> bool {
        flow.is_inner() || self.trusted.iter().any(|net| net.contains(&flow.remote.ip()))
    }

    fn refuse(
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
    fn reply(&mut self, now: Instant, incoming: &Incoming, status: u16, content: &Content) {
        match self.is_trusted(incoming.flow) {
            true => self.endpoint.reply(now, &incoming.reply(status, content)),
            false => self.endpoint.reply_and_forget(incoming, status, content),
        }
    }
}

fn mailbox_full() -> Refusal {
    Refusal::busy("RFC 3261 21.5.1", "too many requests for this call are waiting")
}

fn shutting_down() -> Refusal {
    Refusal::new(503, "RFC 3261 21.5.4", "the server is shutting down").header(Name::RetryAfter, 5)
}
