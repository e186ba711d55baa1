//! The whole server without its I/O: messages in, messages and turns of actors out.

mod fetching;
#[cfg(any(test, feature = "internals"))]
mod leftovers;
mod orders;
mod patching;
mod radios;
mod regrouping;
mod requests;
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
use self::requests::{mailbox_full, shutting_down};
use super::actors::{Actors, Done, Turn};
use super::groups::Groups;
use super::observer::{Events, Observer};
use super::saving::Saving;
use crate::floor::FloorEvent;
use crate::floor::bridge::Tidings;
use crate::mcptt::identity::GroupId;
use crate::mcptt::info;
use crate::observe::{FloorPacket, Journal};
use crate::participating::Gate;
use crate::role::{Context, INTERNAL_ERROR, Inbound, Mail, News, Order};
use crate::sip::endpoint::{Arrival, Endpoint, Event, Output, is_keep_alive};
use crate::sip::flow::InnerEnd;
use crate::sip::link::{Command, Input, ServerId, Tag};
use crate::sip::refusal::Refusal;
use crate::sip::timer::earliest;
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
        if matches!(tidings, Tidings::Floor(FloorEvent::Failed)) {
            tracing::error!("a call's media has failed, and the call is released");
            self.observer.with_journal(|journal| journal.metrics.count_panic());
        }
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
}
