//! The router, the peers and the packets between them, on one virtual clock.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant, SystemTime};

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::outside::{Disk, Gms};
use super::peer::Peer;
use super::plane::Recorder;
use super::{Setup, Text, schema};
use crate::config::Config;
use crate::floor::bridge::Tidings;
use crate::server::assemble::{self, Surroundings};
use crate::server::router::Router;
use crate::sip::endpoint::{Answer, Arrival, Output, Query, Service};
use crate::sip::flow::Flow;
use crate::sip::link::Tag;

const LOSS: f64 = 0.25;
const DUPLICATION: f64 = 0.1;
/// No message is lost more often than this, so that every transaction gets through in the end.
const MOST_LOSSES: u32 = 2;
const LONGEST_DELAY_MICROS: u64 = 4000;

/// The bodies that are only passed on, or whose schema is not among the reference data.
const NO_SCHEMA: [&str; 3] = ["location", "floor-request", "regroup"];

pub struct Network {
    pub router: Router,
    pub plane: Recorder,
    pub disk: Disk,
    pub gms: Gms,
    pub peers: BTreeMap<SocketAddr, Peer>,
    /// Everything that the server has sent, lost or not, with the time of sending.
    pub sent: Vec<Text>,
    pub now: Duration,
    pub t1: Duration,
    /// What the resolver knows. Any other name does not exist.
    pub hosts: HashMap<String, Vec<IpAddr>>,
    pub services: HashMap<String, Vec<Service>>,
    /// Names for which the name servers fail.
    pub broken_names: Vec<String>,
    /// Every look-up so far.
    pub queries: Vec<Query>,
    pub lookup_time: Duration,
    /// While set, actors get no turn, as on a server that is far behind.
    pub are_actors_stalled: bool,
    pub is_lossy: bool,
    rng: StdRng,
    start: Instant,
    under_way: BTreeMap<(Duration, u64), Packet>,
    serial: u64,
    losses: HashMap<String, u32>,
    /// Messages that were lost and have not come through since, with the time of the last loss.
    missing: HashMap<String, Duration>,
    floor_events: Arc<Mutex<Vec<(Tag, Tidings)>>>,
}

enum Packet {
    ToServer(Arrival),
    ToPeer(Text),
}

fn new_router(
    setup: &Setup,
    config: &Config,
    plane: &Recorder,
    floor_events: &Arc<Mutex<Vec<(Tag, Tidings)>>>,
    start: Instant,
    rng: &mut StdRng,
) -> Router {
    let queue = floor_events.clone();
    let surroundings = Surroundings {
        bound: (config.sip.listen.iter())
            .chain(config.tls.iter().flat_map(|tls| &tls.listen))
            .copied()
            .collect(),
        interfaces: ["127.0.0.1/8", "192.0.2.1/24", "::1/128"]
            .map(|net| net.parse().unwrap())
            .into(),
        plane: if setup.uses_configured_plane {
            assemble::signalling_only(config)
        } else {
            Arc::new(plane.clone())
        },
        anchor: if setup.uses_configured_plane {
            assemble::signalling_only(config)
        } else {
            Arc::new(plane.clone())
        },
        floor_events: Arc::new(move |call, event| {
            queue.lock().map(|mut queue| queue.push((call, event))).is_ok()
        }),
        epoch: (start, SystemTime::UNIX_EPOCH + Duration::from_secs(1_800_000_000)),
        rng: StdRng::from_rng(rng),
        metrics: Default::default(),
        capture: None,
    };
    assemble::router(config, surroundings)
}

impl Network {
    #[expect(
        clippy::disallowed_methods,
        reason = "an Instant cannot be made from nothing; only differences count"
    )]
    pub fn new(setup: &Setup, seed: Option<u64>) -> Self {
        let (config, start, plane) = (setup.config(), Instant::now(), Recorder::default());
        plane.get().buffers = setup.buffers;
        let mut rng = StdRng::seed_from_u64(seed.unwrap_or_default());
        let floor_events: Arc<Mutex<Vec<_>>> = Arc::default();
        let router = new_router(setup, &config, &plane, &floor_events, start, &mut rng);
        Self {
            router,
            plane,
            disk: Disk::default(),
            gms: Gms::default(),
            peers: BTreeMap::new(),
            sent: Vec::new(),
            now: Duration::ZERO,
            t1: config.sip.t1,
            hosts: HashMap::new(),
            services: HashMap::new(),
            broken_names: Vec::new(),
            queries: Vec::new(),
            lookup_time: Duration::ZERO,
            are_actors_stalled: false,
            is_lossy: seed.is_some(),
            rng,
            start,
            under_way: BTreeMap::new(),
            serial: 0,
            losses: HashMap::new(),
            missing: HashMap::new(),
            floor_events,
        }
    }

    /// Kills the server, and after `downtime` starts another on the same disk.
    pub fn restart(&mut self, setup: &Setup, downtime: Duration) {
        self.now += downtime;
        let setup = setup.clone().set("sip", &format!("t1 = {}", self.t1.as_secs_f64()));
        let Self { plane, floor_events, start, rng, .. } = self;
        self.router = new_router(&setup, &setup.config(), plane, floor_events, *start, rng);
        self.gms.drop_fetches();
        self.router.restore(self.start + self.now, self.disk.reopen()).unwrap();
    }

    /// Gives the router an order, with every actor at home.
    pub fn command<T>(&mut self, order: impl FnOnce(&mut Router, Instant) -> T) -> T {
        let now = self.start + self.now;
        self.router.run_ready(now);
        let outcome = order(&mut self.router, now);
        self.settle();
        outcome
    }

    pub fn unique(&mut self) -> u64 {
        self.serial += 1;
        self.serial
    }

    pub fn arrive(&mut self, after: Duration, arrival: Arrival) {
        self.put(after, Packet::ToServer(arrival));
    }

    fn put(&mut self, after: Duration, packet: Packet) {
        let key = (self.now + after, self.unique());
        self.under_way.insert(key, packet);
    }

    pub fn send_to_server(&mut self, flow: Flow, raw: &str) {
        for delay in self.fate(&Text { raw: raw.to_owned(), at: self.now, flow }) {
            self.arrive(delay, Arrival::Message(flow, raw.to_owned().into()));
        }
    }

    /// The delay of each copy that arrives.
    fn fate(&mut self, message: &Text) -> Vec<Duration> {
        if !self.is_lossy || message.flow.is_reliable() {
            return vec![Duration::ZERO];
        }
        // Nothing would repeat an unreliable provisional response, and flows depend on theirs.
        let is_repeated = message.status().is_none_or(|status| status >= 200)
            || !message.header("RSeq").is_empty();
        let losses = self.losses.entry(message.raw.clone()).or_default();
        if is_repeated && *losses < MOST_LOSSES && self.rng.random_bool(LOSS) {
            *losses += 1;
            self.missing.insert(message.raw.clone(), self.now);
            return Vec::new();
        }
        self.missing.remove(&message.raw);
        let copies = 1 + usize::from(self.rng.random_bool(DUPLICATION));
        (0..copies)
            .map(|_| Duration::from_micros(self.rng.random_range(0..LONGEST_DELAY_MICROS)))
            .collect()
    }

    /// Lets the server do all that it can do at this instant.
    fn serve(&mut self) {
        let now = self.start + self.now;
        loop {
            for (call, event) in std::mem::take(&mut *self.floor_events.lock().unwrap()) {
                self.router.handle_floor_event(call, event);
            }
            self.router.handle_timeout(now);
            self.disk.serve(&mut self.router, now);
            self.gms.serve(&mut self.router, now);
            while let Some(output) = self.router.poll_output(now) {
                self.perform(output);
            }
            let Some(turn) =
                (!self.are_actors_stalled).then(|| self.router.poll_turn(now)).flatten()
            else {
                return;
            };
            self.router.handle_done(now, turn.run(now));
        }
    }

    fn perform(&mut self, output: Output) {
        match output {
            Output::Resolve(query) => {
                let failed = |why: &str| Answer::Failed(why.to_owned());
                let answer = match &query {
                    Query::Addresses(name) | Query::Services(name)
                        if self.broken_names.contains(name) =>
                    {
                        failed("the name servers do not answer")
                    }
                    Query::Addresses(name) => (self.hosts.get(name).cloned())
                        .map_or_else(|| failed("there is no such host"), Answer::Addresses),
                    Query::Services(name) => {
                        Answer::Services(self.services.get(name).cloned().unwrap_or_default())
                    }
                };
                self.queries.push(query.clone());
                self.arrive(self.lookup_time, Arrival::Resolved(query, answer));
            }
            Output::Transmit(transmit) => {
                let message = Text {
                    raw: String::from_utf8_lossy(&transmit.bytes).into_owned(),
                    at: self.now,
                    flow: transmit.flow,
                };
                schema::check_message(&message);
                self.sent.push(message.clone());
                if message.flow.is_reliable()
                    && !self.peers.get(&message.flow.remote).is_some_and(|peer| peer.takes_tcp)
                {
                    return self.arrive(Duration::ZERO, transmit.undelivered("connection refused"));
                }
                for delay in self.fate(&message) {
                    self.put(delay, Packet::ToPeer(message.clone()));
                }
            }
        }
    }

    fn next_event(&self) -> Option<Duration> {
        let packet = self.under_way.first_key_value().map(|(&(at, _), _)| at);
        let server = [self.router.poll_timeout(), self.disk.deadline(), self.gms.deadline()];
        let server = server.into_iter().flatten().map(|at| at - self.start);
        // Peers repeat themselves only on a lossy network.
        let peers = self.peers.values().take_while(|_| self.is_lossy).filter_map(Peer::deadline);
        packet.into_iter().chain(server).chain(peers).min()
    }

    /// Moves on to the next thing that happens, unless that is after `limit`. Returns whether it did.
    pub fn step(&mut self, limit: Duration) -> bool {
        self.serve();
        let Some(at) = self.next_event().filter(|&at| at <= limit) else { return false };
        self.now = self.now.max(at);
        let mut answers = Vec::new();
        match self
            .under_way
            .first_entry()
            .filter(|entry| entry.key().0 <= self.now)
            .map(|entry| entry.remove())
        {
            Some(Packet::ToServer(arrival)) => {
                self.router.handle_arrival(self.start + self.now, arrival)
            }
            Some(Packet::ToPeer(message)) => {
                if let Some(peer) = self.peers.get_mut(&message.flow.remote) {
                    peer.receive(Text { at: self.now, ..message });
                    answers.append(&mut peer.outbox);
                }
            }
            None => self.peers.values_mut().for_each(|peer| answers.extend(peer.repeat(self.now))),
        }
        answers.into_iter().for_each(|(flow, raw)| self.send_to_server(flow, &raw));
        self.serve();
        true
    }

    pub fn advance(&mut self, by: Duration) {
        let limit = self.now + by;
        while self.step(limit) {}
        self.now = limit;
    }

    /// Runs until no packet is under way, and what was lost has been repeated or never will be.
    pub fn settle(&mut self) {
        loop {
            self.serve();
            let packets = self
                .under_way
                .iter()
                .filter(|(_, packet)| !matches!(packet, Packet::ToServer(Arrival::Resolved(..))));
            let last_packet = packets.map(|(&(at, _), _)| at).next_back();
            let last_repeat = self.missing.values().max().map(|&lost| lost + 17 * self.t1);
            if !self.step(last_packet.max(last_repeat).unwrap_or_default().max(self.now)) {
                return self.missing.clear();
            }
        }
    }

    /// The XML documents that the server has written itself.
    pub fn xml_bodies(&self) -> BTreeSet<String> {
        let parts = self.sent.iter().flat_map(Text::parts);
        parts
            .filter(|(name, _)| {
                name.ends_with("+xml") && !NO_SCHEMA.iter().any(|it| name.contains(it))
            })
            .map(|(_, xml)| xml.to_owned())
            .collect()
    }
}
