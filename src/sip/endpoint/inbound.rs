//! Requests that reach us, and our responses to them.

use std::hash::{BuildHasher, DefaultHasher, Hash, Hasher};
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use rand::RngExt;

use super::backlog::Standing;
use super::locate::Located;
use super::{Endpoint, Event, Key};
use crate::sip::Method;
use crate::sip::deviation::{ACK_BRANCH, Deviations};
use crate::sip::flow::{Flow, Host};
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

#[derive(Debug)]
pub(super) struct Server {
    machine: ServerTransaction,
    serial: u64,
    /// What the index finds it by.
    request_key: RequestKey,
    /// Tells it from the others with that key.
    path: Path,
    way_back: WayBack,
    tag: Tag,
    /// The request, until it has a final response.
    unanswered: Option<Arc<Request>>,
    is_assigned: bool,
    scheduled: Option<Instant>,
    is_lingering: bool,
}

/// Where responses go (RFC 3261 18.2.2, RFC 3581 4).
#[derive(Debug, Clone)]
struct WayBack {
    flow: Flow,
    /// For when the connection is gone.
    listens_at: SocketAddr,
    /// Whom a new TLS connection must prove to be.
    name: Option<Box<Host>>,
}

impl WayBack {
    fn of(via: &Via<'_>, mut flow: Flow) -> Self {
        let listens_at = via.listens_at(flow);
        if !flow.is_reliable() && !via.params.has("rport") {
            flow.remote = listens_at;
        }
        Self { flow, listens_at, name: flow.is_tls().then(|| Host::of(via.host).into()) }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Digest(u32);

impl Digest {
    /// The table takes bits from both ends.
    fn hash(self) -> u64 {
        u64::from(self.0) << 32 | u64::from(self.0)
    }
}

/// What a request has in common with its copies, and an INVITE with its ACK and CANCEL.
#[derive(Debug, PartialEq, Eq)]
struct RequestKey {
    digest: Digest,
    cseq: u32,
    /// The method, the Call-ID and the From tag.
    text: Bytes,
}

/// The way that a request took to us: the matching of RFC 3261 17.2.3, old and new. The source
/// host counts too, or any other could draw the responses to itself by repeating the request.
#[derive(Debug, PartialEq, Eq)]
struct Path {
    source: IpAddr,
    port: u16,
    /// The branch, the host in Via, and for an old branch the Request-URI.
    text: Bytes,
}

impl Path {
    fn of(request: &Request, via: &Via<'_>) -> Self {
        let uri = if request.has_unique_branch() { "" } else { request.uri().as_str() };
        Self {
            source: request.flow.remote.ip().to_canonical(),
            port: via.port.unwrap_or_default(),
            text: [request.branch(), " ", via.host, " ", uri].concat().into(),
        }
    }
}

impl Endpoint {
    pub(super) fn handle_request(&mut self, now: Instant, request: Request, standing: Standing) {
        let via = request.top_via();
        let (path, way_back) = (Path::of(&request, &via), WayBack::of(&via, request.flow));
        if request.is(Method::Ack) {
            return self.handle_ack(now, request, &path);
        }
        let key = self.request_key(&request, request.method_name());
        if let Some(slot) = self.find_server(&key, |server| server.path == path) {
            if self.servers[slot].way_back.flow.is_tls() && !request.flow.is_tls() {
                return tracing::debug!(peer = %request.flow, "a request over TLS is repeated in the clear");
            }
            // Over TCP the repeat may have come on a new connection.
            self.servers[slot].way_back = way_back.clone();
            self.tally.repeats_received += 1;
            if let Some(bytes) = self.servers[slot].machine.handle_retransmission() {
                self.tally.repeats_sent += 1;
                self.send_back(way_back, bytes);
            }
            return;
        }
        let own_tag = Tag::parse(request.to_tag());
        let copies = self.copies(&key).count();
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
        let (request, digest) = (Arc::new(request), key.digest);
        self.next_serial += 1;
        let slot = self.servers.insert(Box::new(Server {
            machine: ServerTransaction::new(
                now,
                &self.settings,
                request.is(Method::Invite),
                request.flow.is_reliable(),
            ),
            serial: self.next_serial,
            request_key: key,
            path,
            way_back,
            tag,
            unanswered: Some(request.clone()),
            is_assigned: false,
            scheduled: None,
            is_lingering: false,
        }));
        self.server_index.insert_unique(digest.hash(), (digest, slot as u32), |it| it.0.hash());
        self.settle_server(slot);
        let incoming = Incoming { id: ServerId { slot, serial: self.next_serial }, tag, request };
        match incoming.is(Method::Cancel) {
            true => self.handle_cancel(now, incoming),
            false => self.events.push_back(Event::Request { incoming, is_merged }),
        }
    }

    fn request_key(&self, request: &Request, method: &str) -> RequestKey {
        let text: Bytes = [method, " ", &request.call_id, " ", request.from_tag()].concat().into();
        let digest = Digest(self.digester.hash_one((request.cseq, &text)) as u32);
        RequestKey { digest, cseq: request.cseq, text }
    }

    /// The slot of each transaction with this key.
    fn copies(&self, key: &RequestKey) -> impl Iterator<Item = usize> {
        let entries = self.server_index.iter_hash(key.digest.hash());
        let slots = entries.filter(|entry| entry.0 == key.digest).map(|entry| entry.1 as usize);
        slots.filter(move |&slot| self.servers[slot].request_key == *key)
    }

    fn find_server(&self, key: &RequestKey, matches: impl Fn(&Server) -> bool) -> Option<usize> {
        let matching = self.copies(key).filter(|&slot| matches(&self.servers[slot]));
        matching.min_by_key(|&slot| self.servers[slot].serial)
    }

    fn handle_ack(&mut self, now: Instant, ack: Request, path: &Path) {
        self.report(&ack, ack.deviations.clone());
        let key = self.request_key(&ack, method_name(Method::Invite));
        let tag = Tag::parse(ack.to_tag());
        let by_path = self.find_server(&key, |server| server.path == *path);
        if let Some(slot) =
            by_path.or_else(|| self.find_server(&key, |server| Some(server.tag) == tag))
            && self.servers[slot].machine.handle_ack(now, &self.settings)
        {
            if by_path.is_none() {
                let mut deviations = Deviations::default();
                deviations
                    .note(&ACK_BRANCH, "the ACK for a refusal does not repeat the INVITE's Via");
                self.report(&ack, deviations);
            }
            return self.settle_server(slot);
        }
        if let Some(tag) = tag {
            self.events.push_back(Event::Input(Input::Ack(tag, Box::new(ack))));
        }
    }

    /// RFC 3261 9.2. Whoever holds the INVITE answers it with 487.
    fn handle_cancel(&mut self, now: Instant, mut cancel: Incoming) {
        self.report(&cancel, cancel.deviations.clone());
        let key = self.request_key(&cancel, method_name(Method::Invite));
        let path = &self.servers[cancel.id.slot].path;
        let Some(slot) = self.find_server(&key, |server| server.path == *path) else {
            let refusal = Refusal::new(481, "RFC 3261 9.2", "the CANCEL matches no INVITE");
            let (reply, refused) = cancel.refusal(&refusal, &self.settings.domain);
            self.events.push_back(Event::Refused(refused));
            return self.reply_once(now, &reply);
        };
        let invite = &self.servers[slot];
        if invite.is_assigned && invite.unanswered.is_some() {
            let id = ServerId { slot, serial: invite.serial };
            self.events.push_back(Event::Input(Input::Cancelled(invite.tag, id)));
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
        if let Some(server) = self.server(incoming.id) {
            (server.tag, server.is_assigned) = (incoming.tag, true);
        }
    }

    /// The request of a transaction that has no final response yet.
    pub fn unanswered(&mut self, id: ServerId) -> Option<Incoming> {
        self.server(id)?.incoming(id.slot)
    }

    /// The requests that an actor has yet to answer.
    pub fn unanswered_by(&self, actor: ActorId) -> Vec<Incoming> {
        let owed = self
            .servers
            .iter()
            .filter(|(_, server)| server.is_assigned && server.tag.actor == actor);
        owed.filter_map(|(slot, server)| server.incoming(slot)).collect()
    }

    pub fn reply(&mut self, now: Instant, reply: &Reply) {
        let Some(server) =
            self.servers.get_mut(reply.id.slot).filter(|server| server.serial == reply.id.serial)
        else {
            return;
        };
        if !server.machine.respond(now, &self.settings, reply.status, &reply.bytes) {
            return;
        }
        self.tally.repeats_sent += u64::from(server.unanswered.is_none());
        if reply.status >= 200 {
            server.unanswered = None;
        }
        let way_back = server.way_back.clone();
        self.send_back(way_back, reply.bytes.clone());
        self.settle_server(reply.id.slot);
    }

    /// Sends a final response that a repeat of the request would earn again, and keeps nothing.
    /// After a provisional response no repeat would come, so then the transaction stays.
    pub(super) fn reply_once(&mut self, now: Instant, reply: &Reply) {
        let Some(server) = self.server(reply.id) else { return };
        if server.machine.has_responded() {
            return self.reply(now, reply);
        }
        server.machine.terminate();
        let way_back = server.way_back.clone();
        self.send_back(way_back, reply.bytes.clone());
        self.settle_server(reply.id.slot);
    }

    /// Answers, and forgets the request, so that it costs no memory (RFC 3261 8.2.7).
    pub fn reply_and_forget(&mut self, incoming: &Incoming, status: u16, content: &Content) {
        if let Some(server) = self.server(incoming.id) {
            server.machine.terminate();
            self.settle_server(incoming.id.slot);
            self.reply_statelessly(incoming, incoming.flow, status, content);
        }
    }

    pub(super) fn refuse_statelessly(&mut self, head: &Head, flow: Flow, refusal: &Refusal) {
        let line = head.start_line();
        let first = line.split_ascii_whitespace().next().unwrap_or_default();
        if is_status_line(first) || first == method_name(Method::Ack) || Via::top(head).is_none() {
            self.tally.malformed += 1;
            let (clause, cause) = (refusal.clause, &*refusal.cause);
            return tracing::warn!(start = %Shown(line), clause, cause, peer = %flow, "dropped");
        }
        self.events.push_back(Event::Refused(Refused::log(head, flow, refusal)));
        self.reply_statelessly(head, flow, refusal.status, &refusal.content(&self.settings.domain));
    }

    pub(super) fn reply_statelessly(
        &mut self,
        head: &Head,
        flow: Flow,
        status: u16,
        content: &Content,
    ) {
        let Some(via) = Via::top(head) else { return };
        // A repeated request must get the same tag.
        let mut hasher = DefaultHasher::new();
        (self.stateless_key, head.get(Name::CallId), via.branch()).hash(&mut hasher);
        let tag = Tag { actor: STATELESS, secret: hasher.finish() };
        let bytes = Writer::response(head, flow.remote, status, tag).finish(content);
        self.send_back(WayBack::of(&via, flow), bytes);
    }

    fn send_back(&mut self, WayBack { flow, listens_at, name }: WayBack, bytes: Bytes) {
        let (flow, name) = match flow.is_reliable() && !self.is_open(&flow) {
            true => (Flow::new(flow.listener, flow.transport, listens_at), name.map(|name| *name)),
            false => (flow, None),
        };
        self.transmit(Located { flow, name, bytes }, None);
    }

    pub(super) fn server_timeout(&mut self, now: Instant, slot: usize) {
        let Some(server) = self.servers.get_mut(slot) else { return };
        let way_back = server.way_back.clone();
        match (server.machine.handle_timeout(now, &self.settings), server.incoming(slot)) {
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
        self.settle_server(slot);
    }

    fn server(&mut self, id: ServerId) -> Option<&mut Server> {
        self.servers.get_mut(id.slot).map(Box::as_mut).filter(|server| server.serial == id.serial)
    }

    /// Brings the schedule and the tables in line with the machine's state.
    fn settle_server(&mut self, slot: usize) {
        let server = &mut self.servers[slot];
        let (key, deadline) = (Key::Server(slot), server.machine.deadline());
        if !server.is_lingering {
            server.is_lingering = server.machine.is_lingering()
                && deadline.is_some_and(|at| self.lingering.take(key, at));
            let is_lingering = server.is_lingering;
            self.schedule.update(key, &mut server.scheduled, deadline.filter(|_| !is_lingering));
            if is_lingering {
                let texts = [&mut server.request_key.text, &mut server.path.text];
                for bytes in texts.into_iter().chain(server.machine.last_response()) {
                    *bytes = self.lingering.keep(bytes);
                }
            }
        }
        if server.machine.is_terminated() {
            let digest = self.servers.remove(slot).request_key.digest;
            let entry = self.server_index.find_entry(digest.hash(), |it| it.1 as usize == slot);
            entry.into_iter().for_each(|entry| _ = entry.remove());
        }
    }
}

impl Server {
    fn incoming(&self, slot: usize) -> Option<Incoming> {
        let id = ServerId { slot, serial: self.serial };
        self.unanswered.clone().map(|request| Incoming { id, tag: self.tag, request })
    }
}
