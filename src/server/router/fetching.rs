//! The router's part in fetching group documents: a request waits here until its group is known.

use std::time::Instant;

use super::Router;
use crate::controlling::{self, Target};
use crate::mcptt::identity::{GroupId, Identity, UserId};
use crate::role::Inbound;
use crate::server::groups::Source;
use crate::sip::link::{ActorId, Incoming, ServerId};
use crate::sip::refusal::Refusal;
use crate::xcap::{Answer, Fetch, Settled};

/// Holds the requests that wait, and so hears of their CANCEL. No actor has this number.
pub(super) const LOBBY: ActorId = ActorId(u32::MAX);

impl Router {
    fn could_be_fetched(&self, id: &GroupId) -> bool {
        self.groups.fetched.is_some()
            && !self.groups.is_local(id)
            && id.0 != self.cx.settings.psi
            && self.cx.directory.user(&UserId(id.0.clone())).is_none()
    }

    /// A Request-URI that names nothing here may name a group of the GMS.
    pub(super) fn target_to_fetch(&self, incoming: &Incoming) -> Option<Target> {
        let uri = incoming.uri();
        let bare =
            uri.as_str().strip_suffix(uri.params.as_str()).filter(|_| uri.params.has("transport"));
        let id = GroupId(Identity::parse(bare.unwrap_or(uri.as_str())).ok()?);
        self.could_be_fetched(&id).then_some(Target::Group(id))
    }

    pub(super) fn must_fetch(&self, now: Instant, id: &GroupId) -> bool {
        self.groups.fetched.as_ref().is_some_and(|cache| !cache.is_fresh(now, id))
            && self.actors.of_group(id).is_none()
            && self.could_be_fetched(id)
    }

    pub(super) fn await_group(&mut self, now: Instant, id: GroupId, mut request: Box<Inbound>) {
        let server = request.incoming.id;
        if !self.groups.fetched.as_mut().is_some_and(|cache| cache.wait(now, &id, server)) {
            let cause = "too many requests are waiting for group documents";
            return self.turn_away(now, request, &Refusal::busy("RFC 3261 21.5.1", cause));
        }
        self.accept(now, LOBBY, &mut request);
        self.lobby.insert(server, (id, request));
    }

    /// Keeps the group's document up to date from now on, if it is one of the GMS.
    pub(super) fn follow_document(&mut self, now: Instant, id: &GroupId) {
        if self.could_be_fetched(id)
            && let Some(cache) = &mut self.groups.fetched
        {
            cache.follow(now, id);
        }
    }

    pub(super) fn cancel_waiting(&mut self, now: Instant, invite: ServerId) {
        if let Some((_, request)) = self.lobby.remove(&invite) {
            let cause = "cancelled while the group document was being fetched";
            self.turn_away(now, request, &Refusal::new(487, "RFC 3261 9.2", cause));
        }
    }

    pub(super) fn refuse_all_waiting(&mut self, now: Instant, refusal: &Refusal) {
        for (_, request) in std::mem::take(&mut self.lobby).into_values() {
            self.turn_away(now, request, refusal);
        }
    }

    /// A document to fetch. The answer must come back through [`Self::handle_fetched`].
    pub fn poll_fetch(&mut self) -> Option<Fetch> {
        self.groups.fetched.as_mut().filter(|_| !self.is_stopping)?.poll_fetch()
    }

    /// Like an order, it needs every actor at home.
    pub fn handle_fetched(&mut self, now: Instant, id: &GroupId, answer: Answer) {
        let Some(cache) = self.groups.fetched.as_mut().filter(|_| !self.is_stopping) else {
            return;
        };
        let settled = cache.handle_answer(now, id, answer, |id| self.actors.of_group(id).is_some());
        if settled.has_changed && !self.groups.is_local(id) {
            self.follow_definition(now, id);
        }
        self.end_wait(now, settled);
    }

    pub(super) fn handle_fetch_timeout(&mut self, now: Instant) {
        let Some(cache) = &mut self.groups.fetched else { return };
        let settled = cache.handle_timeout(now, |id| self.actors.of_group(id).is_some());
        self.end_wait(now, settled);
    }

    fn end_wait(&mut self, now: Instant, Settled { waiters, failure, .. }: Settled) {
        for waiter in waiters {
            let Some((id, mut request)) = self.lobby.remove(&waiter) else { continue };
            // A reload or the API may have defined the group meanwhile.
            let found = self.groups.find(&id);
            match found.filter(|(_, source)| failure.is_none() || *source != Source::Gms) {
                Some((group, _)) => {
                    let actor = self.actor_of(now, group.clone());
                    self.hand_over(now, Some(actor), request);
                }
                None => {
                    let refusal = controlling::not_fetched(&self.cx, &mut request, failure.clone());
                    self.turn_away(now, request, &refusal);
                }
            }
        }
    }
}
