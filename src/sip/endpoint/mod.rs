//! Every transaction of the server: it matches messages to them, runs their timers, and finds
//! the way to each next hop.

mod backlog;
mod inbound;
mod lingering;
mod locate;
mod outbound;
mod search;
mod servers;

use std::collections::{HashMap, HashSet, VecDeque};
use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use rand::RngExt;
use rand::rngs::StdRng;

use self::backlog::Backlog;
use self::lingering::Lingering;
use self::locate::{Located, Locating, Waiting};
pub(crate) use self::outbound::ClientKey;
use self::outbound::{Client, Finished};
pub(crate) use self::search::{Answer, Query, Service};
use self::servers::Servers;
use super::Settings;
use super::flow::{ConnectionKey, Flow, Host};
use super::link::{Branch, Command, Incoming, Input, Refused, Report};
use super::message::{self, Parsed};
use super::timer::{Schedule, earliest};

/// Work for the sockets.
#[derive(Debug)]
pub(crate) enum Output {
    Transmit(Transmit),
    /// It must end in [`Arrival::Resolved`].
    Resolve(Query),
}

#[derive(Debug)]
pub(crate) struct Transmit {
    pub flow: Flow,
    /// Over TLS, whom the peer must prove to be. Without it, only the flow's own connection will do.
    pub name: Option<Host>,
    pub bytes: Bytes,
    /// The transaction that fails if this cannot be sent.
    pub receipt: Option<ClientKey>,
}

impl Transmit {
    pub fn undelivered(self, why: impl std::fmt::Display) -> Arrival {
        Arrival::Undelivered(self, why.to_string())
    }
}

/// News from the sockets.
#[derive(Debug)]
pub(crate) enum Arrival {
    /// One datagram, or one message cut from a stream.
    Message(Flow, Bytes),
    /// No connection is left for this flow.
    Closed(Flow),
    Undelivered(Transmit, String),
    Resolved(Query, Answer),
}

/// Work for the router.
#[derive(Debug)]
pub(crate) enum Event {
    /// A new request other than ACK or CANCEL. It must be given a final response.
    Request {
        incoming: Incoming,
        /// The same request is already here by another path (RFC 3261 8.2.2.2).
        is_merged: bool,
    },
    Input(Input),
    Report(Report),
    Refused(Refused),
}

/// Messages since the start that were repeats, or came to nothing.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Tally {
    pub repeats_sent: u64,
    pub repeats_received: u64,
    /// Too broken to be answered.
    pub malformed: u64,
    /// Responses to no request of ours.
    pub stray: u64,
    pub unsent: u64,
    /// Requests that were refused for overload, or at the transaction limit.
    pub shed: u64,
}

#[derive(Debug)]
pub(crate) struct Endpoint {
    settings: Arc<Settings>,
    rng: StdRng,
    servers: Servers,
    /// Keys the tags of responses that no transaction remembers.
    stateless_key: u64,
    clients: foldhash::HashMap<ClientKey, Box<Client>>,
    schedule: Schedule<ClientKey>,
    /// The client transactions that wait for Timer K, and those that wait for Timer M.
    lingering: [Lingering<Finished>; 2],
    expired_at: Option<Instant>,
    /// For each request that has failed over: the branch that its owner knows, and its present one.
    moved: HashMap<Branch, Branch>,
    lookups: HashMap<Query, Vec<Locating>>,
    /// The connections that we have heard from and that are still open.
    connections: HashSet<ConnectionKey>,
    outputs: VecDeque<Output>,
    /// What one role has sent to another.
    inner: VecDeque<(Flow, Bytes)>,
    events: VecDeque<Event>,
    tally: Tally,
    backlog: Backlog,
    /// Whether a request must be served however busy we are.
    is_urgent: fn(&[u8]) -> bool,
}

impl Endpoint {
    pub fn new(settings: Arc<Settings>, mut rng: StdRng, is_urgent: fn(&[u8]) -> bool) -> Self {
        Self {
            backlog: Backlog::default(),
            is_urgent,
            settings,
            stateless_key: rng.random(),
            rng,
            servers: Servers::default(),
            clients: Default::default(),
            moved: HashMap::new(),
            lookups: HashMap::new(),
            connections: HashSet::new(),
            schedule: Schedule::default(),
            lingering: Default::default(),
            expired_at: None,
            outputs: VecDeque::new(),
            inner: VecDeque::new(),
            events: VecDeque::new(),
            tally: Tally::default(),
        }
    }

    pub fn handle_arrival(&mut self, now: Instant, arrival: Arrival) {
        self.tally.unsent += u64::from(matches!(arrival, Arrival::Undelivered(..)));
        match arrival {
            Arrival::Message(flow, bytes) => self.handle_message(now, flow, bytes),
            Arrival::Closed(flow) => drop(self.connections.remove(&flow.connection())),
            Arrival::Undelivered(Transmit { receipt: Some(key), .. }, why) => {
                self.handle_undelivered(now, key, &why)
            }
            Arrival::Undelivered(Transmit { flow, .. }, cause) => {
                tracing::warn!(peer = %flow, cause, "a message could not be sent")
            }
            Arrival::Resolved(query, answer) => self.handle_resolved(now, &query, &answer),
        }
    }

    fn handle_message(&mut self, now: Instant, flow: Flow, bytes: Bytes) {
        if flow.is_reliable() && !flow.is_inner() {
            self.connections.insert(flow.connection());
        }
        if is_keep_alive(&bytes) || self.is_ack_for_shed(now, &bytes) {
            return;
        }
        self.expire(now);
        match message::parse(bytes.clone(), flow) {
            Parsed::Request(request) => self.handle_or_put_off(now, request, &bytes),
            Parsed::Response(response) => self.handle_response(now, response),
            Parsed::Malformed(head, refusal) => self.refuse_statelessly(&head, flow, &refusal),
        }
    }

    pub fn handle_command(&mut self, now: Instant, command: Command) {
        match command {
            Command::Reply(reply) => self.reply(now, &reply),
            Command::ReplyOnce(reply) => self.reply_once(now, &reply),
            Command::Send(request) => self.send(now, request),
            Command::Ack { invite, ack } => {
                self.locate(now, Waiting::Ack { invite: self.present(invite), fork: 0, ack })
            }
            Command::Cancel(invite) => self.cancel(now, self.present(invite)),
            Command::Report(report) => self.events.push_back(Event::Report(report)),
            Command::Refused(refused) => self.events.push_back(Event::Refused(refused)),
        }
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        self.expire(now);
        while let Some(id) = self.servers.due(now) {
            self.server_timeout(now, id);
        }
        while let Some(key) = self.schedule.due(now) {
            self.client_timeout(now, key);
        }
    }

    /// Forgets the transactions that have lingered long enough.
    fn expire(&mut self, now: Instant) {
        if self.expired_at.replace(now) != Some(now) {
            self.servers.expire(now);
            self.lingering.iter_mut().for_each(|lingering| lingering.expire(now));
        }
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        let [short, long] = self.lingering.each_ref().map(Lingering::next);
        earliest([self.servers.next(), self.schedule.next(), short, long])
    }

    pub fn poll_output(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }

    /// A message on an inner flow. It must come back as an arrival at the other end.
    pub fn poll_inner(&mut self) -> Option<(Flow, Bytes)> {
        self.inner.pop_front()
    }

    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    pub fn tally(&self) -> Tally {
        self.tally
    }

    pub fn connections(&self) -> usize {
        self.connections.len()
    }

    pub fn transactions(&self) -> usize {
        self.servers.len()
            + self.clients.len()
            + self.lingering.iter().map(Lingering::len).sum::<usize>()
    }

    /// New work stops at the limit. Running calls may use as much again.
    fn is_full(&self, for_running_call: bool) -> bool {
        let factor = if for_running_call { 2 } else { 1 };
        self.transactions() >= self.settings.max_transactions.saturating_mul(factor)
    }

    fn is_open(&self, flow: &Flow) -> bool {
        flow.is_inner() || self.connections.contains(&flow.connection())
    }

    fn present(&self, branch: Branch) -> Branch {
        self.moved.get(&branch).copied().unwrap_or(branch)
    }

    fn transmit(&mut self, Located { flow, name, bytes }: Located, receipt: Option<ClientKey>) {
        match flow.is_inner() {
            true => self.inner.push_back((flow, bytes)),
            false => {
                self.outputs.push_back(Output::Transmit(Transmit { flow, name, bytes, receipt }))
            }
        }
    }
}

/// Some clients keep a NAT open with datagrams of line ends or zeros.
pub(crate) fn is_keep_alive(bytes: &[u8]) -> bool {
    bytes.iter().all(|byte| byte.is_ascii_whitespace() || *byte == 0)
}
