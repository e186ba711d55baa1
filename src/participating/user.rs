//! The actor of one served user.

use std::sync::Arc;
use std::time::Instant;

use super::bindings::Binding;
use super::call::Call;
use super::home::Home;
use super::message::Forwarded;
use super::pre_established::{self, Session};
use super::request::{Procedure, Request};
use super::roster::Watch;
use super::{Function, passing, terminating};
use crate::directory::facts::Fact;
use crate::directory::served::ServedFact;
use crate::floor::bridge::End;
use crate::mcptt::identity::{Identity, UserId};
use crate::observe::CallStatus;
use crate::role::{Actor, Context, Inbound, Mail, News, Order};
use crate::sip::Method;
use crate::sip::agent::Agent;
use crate::sip::event::Event;
use crate::sip::io::Io;
use crate::sip::link::Tag;
use crate::sip::refusal::Refusal;
use crate::sip::timer::earliest;

/// How many rosters a user may watch. A further subscription ends the oldest.
const MAX_WATCHES: usize = 128;
/// How many MESSAGE requests of one user may wait for their response, in each direction together.
const MAX_FORWARDED: usize = 1024;

/// What the router has for a user's actor.
pub(crate) enum Letter {
    Request(Box<Request>),
    /// Another user has bound this public user identity.
    Unbind(Identity),
}

pub(crate) struct UserActor {
    home: Home,
    calls: Vec<Call>,
    sessions: Vec<Session>,
    watches: Vec<Watch>,
    forwarded: Vec<Forwarded>,
    /// It only sees its dialogs out.
    is_retired: bool,
}

impl UserActor {
    pub fn new(cx: Arc<Context>, function: Arc<Function>, user: UserId, io: Io) -> Self {
        let (bindings, affiliations, mappings, news) = Default::default();
        let agent = Agent::new(io);
        let home =
            Home { cx, function, user, agent, bindings, affiliations, mappings, news, changes: 0 };
        let (calls, sessions, watches, forwarded) = Default::default();
        Self { home, calls, sessions, watches, forwarded, is_retired: false }
    }

    fn handle_request(&mut self, Request { mut inbound, procedure, is_trusted, .. }: Request) {
        let before = self.home.changes;
        let outcome = self.serve(&mut inbound, procedure, is_trusted);
        if !is_trusted {
            self.home.agent.pin(inbound.incoming.tag);
        }
        let Home { agent, news, changes, .. } = &mut self.home;
        news.causes.extend((*changes > before).then_some(inbound.incoming.id));
        inbound.conclude(&mut agent.io, news, outcome);
    }

    fn serve(
        &mut self,
        request: &mut Inbound,
        procedure: Procedure,
        is_trusted: bool,
    ) -> Result<(), Refusal> {
        let Self { home, calls, sessions, watches, forwarded, .. } = self;
        if request.incoming.is(Method::Message) && forwarded.len() >= MAX_FORWARDED {
            return Err(Refusal::busy(
                "RFC 3261 21.5.1",
                "too many of the user's messages are waiting",
            ));
        }
        match procedure {
            Procedure::Register { is_authorised } => {
                home.register(request, is_authorised, is_trusted)?;
            }
            Procedure::PublishSettings { is_authorised } => {
                home.publish_settings(request, is_authorised)?;
            }
            Procedure::PublishAffiliation(wanted) => home.publish_affiliation(request, wanted)?,
            Procedure::WatchAffiliation => home.watch_affiliation(request)?,
            Procedure::WatchRoster => {
                watches.push(Watch::start(home, request, is_trusted)?);
                if watches.len() > MAX_WATCHES {
                    watches.remove(0).end(home, "rejected");
                }
            }
            Procedure::Call(wish) => calls.push(Call::originate(home, request, &wish)?),
            Procedure::Message(to) => forwarded.push(Forwarded::originate(home, request, to)?),
            Procedure::PreEstablish => {
                sessions.push(Session::establish(home, request, sessions.len(), is_trusted)?);
            }
            Procedure::Refer(name, wish) => {
                pre_established::handle_refer(home, sessions, request, name, wish.as_ref())?;
            }
            Procedure::Terminate if request.incoming.is(Method::Message) => {
                forwarded.push(Forwarded::terminate(home, request)?);
            }
            Procedure::Terminate => {
                calls.extend(terminating::handle_invite(home, sessions, request)?)
            }
        }
        Ok(())
    }

    fn handle_event(&mut self, tag: Tag, event: Event) {
        let Self { home, calls, sessions, watches, forwarded, .. } = self;
        if let Some(call) = calls.iter_mut().find(|call| call.has(tag)) {
            call.handle_event(home, tag, event);
        } else if let Some(session) = sessions.iter_mut().find(|session| session.has(tag)) {
            session.handle_event(home, tag, event);
        } else if let Some(watch) = watches.iter_mut().find(|watch| watch.has(tag)) {
            watch.handle_event(home, tag, event);
        } else if let Event::Request(incoming, body) = &event {
            passing::other_request(home, End::Near, None, incoming, body);
        } else if let Some(at) = forwarded.iter().position(|message| message.tag == tag)
            && let Event::Settled(outcome) = &event
        {
            forwarded.swap_remove(at).settle(home, outcome);
        } else {
            home.handle_affiliation_event(tag, event);
        }
    }

    fn handle_order(&mut self, order: Order) {
        let home = &mut self.home;
        match order {
            Order::Restore(facts) => {
                for fact in facts {
                    let Fact::Served(Some(ServedFact { bindings, memberships })) = fact else {
                        continue;
                    };
                    home.bindings
                        .extend(bindings.into_iter().map(|fact| Binding { fact, flow: None }));
                    home.affiliations.restore(memberships);
                    home.changes += 1;
                }
            }
            Order::Reconfigure(cx, _) => home.cx = cx,
            Order::Retire(cause) => {
                let refusal = Refusal::new(480, "RFC 3261 21.4.18", cause);
                self.calls.drain(..).for_each(|mut call| call.end(home, &refusal));
                self.sessions.drain(..).for_each(|mut session| session.end(home, &refusal));
                self.watches.drain(..).for_each(|mut watch| watch.end(home, "noresource"));
                home.end_affiliation_dialogs();
                (home.bindings, home.mappings) = Default::default();
                self.is_retired = true;
            }
            _ => {}
        }
    }

    /// Acts on all that the last step set off.
    fn settle(&mut self) {
        loop {
            self.calls.retain(|call| !call.is_over);
            self.sessions.retain(|session| !session.is_over);
            self.watches.retain(|watch| !watch.is_over);
            let Some((tag, event)) = self.home.agent.poll_event() else { return };
            self.handle_event(tag, event);
        }
    }

    fn fact(&self) -> Fact {
        let served = ServedFact {
            bindings: self.home.bindings.iter().map(|binding| binding.fact.clone()).collect(),
            memberships: self.home.affiliations.facts(),
        };
        Fact::Served(Some(served).filter(|served| *served != ServedFact::default()))
    }
}

impl Actor for UserActor {
    fn handle_mail(&mut self, now: Instant, mail: Mail) {
        self.home.agent.io.now = now;
        let _span = tracing::warn_span!("served", user = self.home.user.as_str()).entered();
        match mail {
            Mail::Own(letter) => match letter.downcast().map(|letter| *letter) {
                Ok(Letter::Request(request)) => self.handle_request(*request),
                Ok(Letter::Unbind(identity)) => self.home.unbind(|it| it.identity == identity),
                Err(_) => {}
            },
            Mail::Sip(input) => self.home.agent.handle_input(input),
            Mail::Control(name, End::Near, datagram) => {
                let session = self.sessions.iter_mut().find(|session| session.name == name);
                session.into_iter().for_each(|it| it.handle_control(&mut self.home, &datagram));
            }
            Mail::Order(order) => self.handle_order(order),
            Mail::Request(_) | Mail::Floor(..) | Mail::Control(..) => {}
        }
        self.settle();
    }

    fn handle_timeout(&mut self, now: Instant) {
        let home = &mut self.home;
        home.agent.io.now = now;
        home.expire_bindings();
        home.expire_mappings();
        self.watches.iter_mut().for_each(|watch| watch.end_if_forgotten(home));
        self.calls.iter_mut().for_each(|call| call.handle_timeout(home));
        self.sessions.iter_mut().for_each(|session| session.handle_timeout(home));
        self.settle();
        while self.home.agent.handle_timeout() {
            self.settle();
        }
        // Last, so that one NOTIFY covers all that this turn has changed.
        self.home.flush_affiliations();
        self.settle();
    }

    fn poll_timeout(&self) -> Option<Instant> {
        let home = &self.home;
        let own = [
            home.agent.poll_timeout(),
            home.bindings_deadline(),
            home.mappings_deadline(),
            home.affiliations.deadline(),
        ];
        let calls = self.calls.iter().map(Call::deadline);
        earliest(calls.chain(self.sessions.iter().map(Session::deadline)).chain(own))
    }

    fn agent(&mut self) -> &mut Agent {
        &mut self.home.agent
    }

    fn take_news(&mut self) -> News {
        let mut news = std::mem::take(&mut self.home.news);
        let has_changed = std::mem::take(&mut self.home.changes) > 0 && !self.is_retired;
        news.facts.extend(has_changed.then(|| self.fact()));
        news
    }

    /// The calls are those of their controlling functions.
    fn call(&self) -> Option<Tag> {
        None
    }

    fn status(&self) -> Option<CallStatus> {
        None
    }

    fn dialogs(&self) -> usize {
        self.home.agent.dialogs()
    }

    fn facts(&self) -> Vec<Fact> {
        vec![self.fact()]
    }

    fn is_blank(&self) -> bool {
        let Home { agent, bindings, mappings, affiliations, .. } = &self.home;
        agent.is_idle() && bindings.is_empty() && mappings.is_empty() && affiliations.is_blank()
    }
}
