//! Requests that reach us, and our responses to them.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use rand::RngExt;

use super::backlog::Standing;
use super::locate::Located;
use super::servers::{Server, WayBack};
use super::{Endpoint, Event};
use crate::sip::Method;
use crate::sip::deviation::{ACK_BRANCH, Deviations};
use crate::sip::flow::Flow;
use crate::sip::head::Head;
use crate::sip::link::{ActorId, Incoming, Input, Refused, Reply, Report, ServerId, Tag};
use crate::sip::message::{Request, is_status_line};
use crate::sip::name::{Name, method_name};
use crate::sip::refusal::Refusal;
use crate::sip::syntax::Shown;
use crate::sip::transaction::{Alarm, ServerTransaction};
use crate::sip::via::Via;
use crate::sip::write::{Content, Writer};

/// How many copies of one request, by different paths, get a transaction each.
const MAX_PATHS: usize = 8;
/// In the tag of a response that no transaction remembers.
pub(super) const STATELESS: ActorId = ActorId(u32::MAX - 1);

impl Endpoint {
    pub(super) fn handle_request(&mut self, now: Instant, request: Request, standing: Standing) {
        if request.is(Method::Ack) {
            return self.handle_ack(now, request);
        }
        let (key, path) =
            (self.servers.key(&request, request.method_name()), self.servers.path(&request));
        let way_back = WayBack::of(&request.top_via(), request.flow);
        self.servers.revive(key);
        if let Some(id) = self.servers.find(key, |server| server.path == path) {
            return self.handle_repeat(id, way_back);
        }
        let own_tag = Tag::parse(request.to_tag());
        let copies = self.servers.copies(key).count();
        if copies >= MAX_PATHS {
            let refusal =
                Refusal::new(482, "RFC 3261 8.2.2.2", "too many copies of this request came");
            return self.refuse_statelessly(&request, request.flow, &refusal);
        }
        if standing == Standing::Stale {
            return self.refuse_for_load(now, &request, "the server is overloaded");
        } else if self.is_full(
            own_tag.is_some() || request.is(Method::Cancel) || standing == Standing::Urgent,
        ) {
            return self.refuse_for_load(now, &request, "the transaction limit is reached");
        }
        let is_merged = copies > 0 && request.to_tag().is_empty();
        let tag =
            own_tag.unwrap_or_else(|| Tag { actor: ActorId::default(), secret: self.rng.random() });
        let (is_invite, is_reliable) = (request.is(Method::Invite), request.flow.is_reliable());
        let machine = ServerTransaction::new(now, &self.settings, is_invite, is_reliable);
        let request = Arc::new(request);
        let id = self.servers.insert(machine, [key, path], way_back, tag, request.clone());
        let incoming = Incoming { id, tag, request };
        match incoming.is(Method::Cancel) {
            true => self.handle_cancel(now, incoming, path),
            false => self.events.push_back(Event::Request { incoming, is_merged }),
        }
    }

    #[cold]
    fn handle_repeat(&mut self, id: ServerId, way_back: WayBack) {
        let Some(server) = self.servers.get(id) else { return };
        if server.way_back.flow.is_tls() && !way_back.flow.is_tls() {
            return tracing::debug!(peer = %way_back.flow, "a request over TLS is repeated in the clear");
        }
        // Over TCP the repeat may have come on a new connection.
        server.way_back = way_back.clone();
        self.tally.repeats_received += 1;
        if let Some(bytes) = server.machine.handle_retransmission().cloned() {
            self.tally.repeats_sent += 1;
            self.send_back(way_back, bytes);
        }
    }

    fn handle_ack(&mut self, now: Instant, ack: Request) {
        self.report(&ack, ack.deviations.clone());
        let key = self.servers.key(&ack, method_name(Method::Invite));
        // One that lingers has sent a 2xx. It matters only if a copy could take its ACK.
        if self.servers.copies(key).next().is_some() {
            self.servers.revive(key);
        }
        let tag = Tag::parse(ack.to_tag());
        let by_path = self.servers.find(key, |server| server.path == self.servers.path(&ack));
        if let Some(id) =
            by_path.or_else(|| self.servers.find(key, |server| Some(server.tag) == tag))
            && self.servers.get(id).is_some_and(|it| it.machine.handle_ack(now, &self.settings))
        {
            if by_path.is_none() {
                let mut deviations = Deviations::default();
                deviations
                    .note(&ACK_BRANCH, "the ACK for a refusal does not repeat the INVITE's Via");
                self.report(&ack, deviations);
            }
            return self.servers.settle(id);
        }
        if let Some(tag) = tag {
            self.events.push_back(Event::Input(Input::Ack(tag, Box::new(ack))));
        }
    }

    /// RFC 3261 9.2. Whoever holds the INVITE answers it with 487.
    #[cold]
    fn handle_cancel(&mut self, now: Instant, mut cancel: Incoming, path: u64) {
        self.report(&cancel, cancel.deviations.clone());
        let key = self.servers.key(&cancel, method_name(Method::Invite));
        self.servers.revive(key);
        let invite = self.servers.find(key, |server| server.path == path);
        let Some(invite) = invite.and_then(|id| self.servers.get(id)) else {
            let refusal = Refusal::new(481, "RFC 3261 9.2", "the CANCEL matches no INVITE");
            let (reply, refused) = cancel.refusal(&refusal, &self.settings.domain);
            self.events.push_back(Event::Refused(refused));
            return self.reply_once(now, &reply);
        };
        if invite.is_assigned && invite.unanswered.is_some() {
            self.events.push_back(Event::Input(Input::Cancelled(invite.tag, invite.id)));
        }
        cancel.tag = invite.tag;
        self.reply(now, &cancel.reply(200, &Content::default()));
    }

    fn report(&mut self, request: &Request, deviations: Deviations) {
        if !deviations.is_empty() {
            self.events.push_back(Event::Report(Report::of(request, deviations)));
        }
    }

    /// Hands a request to an actor, which then owes the final response and hears of a CANCEL.
    pub fn assign(&mut self, incoming: &mut Incoming, actor: ActorId) {
        incoming.tag.actor = actor;
        if let Some(server) = self.servers.get(incoming.id) {
            (server.tag, server.is_assigned) = (incoming.tag, true);
        }
    }

    /// The request of a transaction that has no final response yet.
    pub fn unanswered(&mut self, id: ServerId) -> Option<Incoming> {
        self.servers.get(id)?.incoming()
    }

    /// The requests that an actor has yet to answer.
    pub fn unanswered_by(&self, actor: ActorId) -> Vec<Incoming> {
        let owed = self.servers.iter().filter(|it| it.is_assigned && it.tag.actor == actor);
        let mut owed: Vec<_> = owed.filter_map(Server::incoming).collect();
        owed.sort_by_key(|incoming| incoming.id);
        owed
    }

    pub fn reply(&mut self, now: Instant, reply: &Reply) {
        if self.servers.get(reply.id).is_none() {
            self.servers.revive(reply.id.key);
        }
        let Some(server) = self.servers.get(reply.id) else { return };
        if !server.machine.respond(now, &self.settings, reply.status, &reply.bytes) {
            return;
        }
        self.tally.repeats_sent += u64::from(server.unanswered.is_none());
        if reply.status >= 200 {
            server.unanswered = None;
        }
        let way_back = server.way_back.clone();
        self.send_back(way_back, reply.bytes.clone());
        self.servers.settle(reply.id);
    }

    /// Sends a final response that a repeat of the request would earn again, and keeps nothing.
    /// After a provisional response no repeat would come, so then the transaction stays.
    pub(super) fn reply_once(&mut self, now: Instant, reply: &Reply) {
        let Some(server) = self.servers.get(reply.id) else { return };
        if server.machine.has_responded() {
            return self.reply(now, reply);
        }
        server.machine.terminate();
        let way_back = server.way_back.clone();
        self.send_back(way_back, reply.bytes.clone());
        self.servers.settle(reply.id);
    }

    /// Answers, and forgets the request, so that it costs no memory (RFC 3261 8.2.7).
    pub fn reply_and_forget(&mut self, incoming: &Incoming, status: u16, content: &Content) {
        if let Some(server) = self.servers.get(incoming.id) {
            server.machine.terminate();
            self.servers.settle(incoming.id);
            self.reply_statelessly(incoming, status, content);
        }
    }

    pub(super) fn refuse_statelessly(&mut self, head: &Head, flow: Flow, refusal: &Refusal) {
        let line = head.start_line();
        let first = line.split_ascii_whitespace().next().unwrap_or_default();
        let is_request = !is_status_line(first) && first != method_name(Method::Ack);
        let Some(via) = Via::top(head).filter(|_| is_request) else {
            self.tally.malformed += 1;
            let (clause, cause) = (refusal.clause, &*refusal.cause);
            return tracing::warn!(start = %Shown(line), clause, cause, peer = %flow, "dropped");
        };
        self.events.push_back(Event::Refused(Refused::log(head, flow, refusal)));
        let tag = self.stateless_tag(head.get(Name::CallId).unwrap_or_default(), via.branch());
        let writer = Writer::response(head, flow.remote, refusal.status, tag);
        self.send_back(
            WayBack::of(&via, flow),
            writer.finish(&refusal.content(&self.settings.domain)),
        );
    }

    pub(super) fn reply_statelessly(&mut self, request: &Request, status: u16, content: &Content) {
        let tag = self.stateless_tag(&request.call_id, request.branch());
        let bytes = Writer::response_to(request, status, tag).finish(content);
        self.send_back(WayBack::of(&request.top_via(), request.flow), bytes);
    }

    /// A repeated request must get the same tag.
    fn stateless_tag(&self, call_id: &str, branch: &str) -> Tag {
        let mut hasher = DefaultHasher::new();
        (self.stateless_key, call_id, branch).hash(&mut hasher);
        Tag { actor: STATELESS, secret: hasher.finish() }
    }

    fn send_back(&mut self, way_back: WayBack, bytes: Bytes) {
        let (listens_at, WayBack { flow, name, .. }) = (way_back.listens_at(), way_back);
        let (flow, name) = match flow.is_reliable() && !self.is_open(&flow) {
            true => (Flow::new(flow.listener, flow.transport, listens_at), name.map(|name| *name)),
            false => (flow, None),
        };
        self.transmit(Located { flow, name, bytes }, None);
    }

    pub(super) fn server_timeout(&mut self, now: Instant, id: ServerId) {
        let Some(server) = self.servers.get(id) else { return };
        let way_back = server.way_back.clone();
        match (server.machine.handle_timeout(now, &self.settings), server.incoming()) {
            (Some(Alarm::Retransmit(bytes)), _) => {
                self.tally.repeats_sent += 1;
                self.send_back(way_back, bytes);
            }
            (Some(Alarm::SendTrying), Some(invite)) => {
                self.reply(now, &invite.reply(100, &Content::default()))
            }
            (Some(Alarm::NoAck), _) => {
                tracing::debug!(peer = %way_back.flow, "a refusal got no ACK")
            }
            _ => {}
        }
        self.servers.settle(id);
    }
}
