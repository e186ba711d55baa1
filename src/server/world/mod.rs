//! Every role at once, in virtual time: two servers with their relays, and the product's own clients,
//! on a network that loses, duplicates and reorders packets, and on which hosts vanish.
//!
//! A seed settles the configuration, the moves and the fate of each packet. [`simulate`] checks that
//! nothing panics, that no call has two talkers, and that nothing is left in the end.

#![allow(clippy::unwrap_used, reason = "a panic is how a check fails")]

mod cast;
mod handset;
mod moves;
mod packet;
mod panics;
pub(crate) mod replay;
mod site;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash};
use std::time::{Duration, Instant};

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use self::cast::{Access, DOMAINS, PEOPLE};
use self::handset::Handset;
use self::packet::Packet;
use self::replay::{Entry, Transcript};
use self::site::Site;
use crate::client::Command;
use crate::observe::Happening;

const LOSS: f64 = 0.2;
const DUPLICATION: f64 = 0.1;
/// One packet in ten may take longer than SIP's T1, and the others up to a tenth of that.
const LONGEST_DELAY_MILLIS: u64 = 800;
const MOVES: usize = 30;
/// Longer than any session or roster subscription lasts without a refresh.
const AFTERMATH: Duration = Duration::from_hours(3);
/// Longer than a registration lasts. Only what was asked for without an end outlasts it.
const YEAR: Duration = Duration::from_hours(365 * 24);
const SITES: usize = DOMAINS.len();
const HOSTS: usize = SITES + PEOPLE.len();

/// Plays one seed, and with `is_traced` prints every step. Returns how many packets were sent.
///
/// # Errors
///
/// If a check fails. The text names the seed.
pub fn simulate(seed: u64, is_traced: bool) -> Result<u64, String> {
    let play = || {
        let mut world = World { is_traced, ..World::new(seed, true) };
        world.play(MOVES);
        world.finish();
        world.packets
    };
    panics::watch(play).map_err(|why| format!("seed {seed}: {why}"))
}

#[expect(
    clippy::disallowed_methods,
    reason = "an Instant cannot be made from nothing; only differences count"
)]
fn some_instant() -> Instant {
    Instant::now()
}

struct World {
    seed: u64,
    rng: StdRng,
    start: Instant,
    now: Instant,
    sites: [Site; SITES],
    /// By their place in [`PEOPLE`]. `None` for a radio, and for one that is gone.
    handsets: [Option<Handset>; PEOPLE.len()],
    /// By host: until when it is cut off.
    silences: [Instant; HOSTS],
    under_way: BTreeMap<(Instant, u64), Packet>,
    is_hostile: bool,
    is_traced: bool,
    /// All that has reached the first server, if that is wanted.
    transcript: Option<Transcript>,
    packets: u64,
    /// Of every packet and its time.
    digest: DefaultHasher,
    /// What users have been told.
    happenings: Vec<(Access, Happening)>,
}

impl World {
    fn new(seed: u64, is_hostile: bool) -> Self {
        let (now, mut rng) = (some_instant(), StdRng::seed_from_u64(seed));
        let handsets = std::array::from_fn(|number| {
            (PEOPLE[number].access != Access::Radio).then(|| Handset::new(now, number, &mut rng))
        });
        Self {
            seed,
            rng,
            start: now,
            now,
            sites: std::array::from_fn(|number| Site::start(now, number, seed, 0)),
            handsets,
            silences: [now; HOSTS],
            under_way: BTreeMap::new(),
            is_hostile,
            is_traced: false,
            transcript: None,
            packets: 0,
            digest: DefaultHasher::new(),
            happenings: Vec::new(),
        }
    }

    fn trace(&self, what: std::fmt::Arguments<'_>) {
        if self.is_traced {
            println!("{:9.3} {what}", (self.now - self.start).as_secs_f64());
        }
    }

    fn play(&mut self, moves: usize) {
        (0..HOSTS).for_each(|host| self.serve(host));
        self.advance(Duration::from_secs(2));
        for number in (0..PEOPLE.len()).filter(|&it| PEOPLE[it].access == Access::PreEstablished) {
            self.command(number, Command::PreEstablish);
        }
        for step in 0..moves {
            let longest = cast::pick(&mut self.rng, &[20, 500, 500, 2000, 2000, 8000]);
            let pause = Duration::from_millis(self.rng.random_range(0..longest));
            self.advance(pause);
            self.make_move();
            self.speak(step as u16);
        }
    }

    fn make_move(&mut self) {
        let number = self.rng.random_range(0..PEOPLE.len());
        let (person, site) = (&PEOPLE[number], self.rng.random_range(0..3) / 2);
        match (self.rng.random_range(0..100), &self.handsets[number]) {
            (0..4, _) if self.is_hostile => self.befall(),
            (_, Some(handset)) => {
                let command = moves::command(&mut self.rng, person, handset.has_call());
                self.command(number, command);
            }
            (_, None) => {
                let order = self.rng.random();
                self.record(site, || Entry::Order(order));
                let what = self.sites[site].operate(self.now, order);
                self.trace(format_args!("at {}, {what}", DOMAINS[site]));
                self.serve(site);
            }
        }
    }

    fn command(&mut self, number: usize, command: Command) {
        self.trace(format_args!("{}: {command:?}", PEOPLE[number].name));
        self.handsets[number].iter_mut().for_each(|it| it.command(self.now, command.clone()));
        self.serve(SITES + number);
    }

    /// A host is cut off for a while, starts afresh with no memory, or vanishes. A server is then
    /// replaced after an hour, since its partner rightly never stops asking for its affiliations.
    fn befall(&mut self) {
        let host = self.rng.random_range(0..HOSTS);
        let fate = cast::pick(&mut self.rng, &["is cut off", "restarts", "vanishes"]);
        self.trace(format_args!("{} {fate}", cast::sip_address(host).ip()));
        match (fate, host.checked_sub(SITES)) {
            ("is cut off", _) => {
                self.silences[host] = self.now + Duration::from_secs(self.rng.random_range(1..60));
            }
            (_, None) => {
                if fate == "vanishes" {
                    self.silences[host] = self.now + AFTERMATH / 3;
                }
                self.sites[host] = Site::start(self.now, host, self.seed, self.rng.random());
            }
            (_, Some(number)) => {
                let is_back = fate == "restarts" && PEOPLE[number].access != Access::Radio;
                self.handsets[number] =
                    is_back.then(|| Handset::new(self.now, number, &mut self.rng));
            }
        }
        self.serve(host);
    }

    /// Whoever believes to have the floor talks. Now and then everyone does, as if they had it.
    fn speak(&mut self, sequence: u16) {
        let is_rude = self.rng.random_bool(0.1);
        for number in 0..PEOPLE.len() {
            self.handsets[number].iter_mut().for_each(|it| it.speak(sequence, is_rude));
            self.serve(SITES + number);
        }
        for site in 0..SITES {
            self.sites[site].speech_of_radio(sequence).into_iter().for_each(|it| self.send(it));
        }
    }

    /// Those who are still there switch off, and every timer runs out.
    fn finish(&mut self) {
        self.advance(Duration::from_secs(5));
        self.trace(format_args!("everyone switches off"));
        self.handsets.iter_mut().flatten().for_each(|handset| handset.stop(self.now));
        self.sites.iter_mut().for_each(|site| site.attach_radio(self.now, false));
        (0..HOSTS).for_each(|host| self.serve(host));
        self.advance(AFTERMATH);
        self.expect_nothing_left(self.now);
        self.advance(YEAR);
        self.expect_nothing_left(self.now + YEAR);
    }

    fn expect_nothing_left(&mut self, horizon: Instant) {
        let sites = self.sites.iter_mut().map(|it| (DOMAINS[it.number], it.leftovers(horizon)));
        let handsets = self.handsets.iter().zip(&PEOPLE);
        let handsets = handsets.filter_map(|(it, who)| Some((who.name, it.as_ref()?.leftovers())));
        let left: Vec<_> = sites.chain(handsets).filter(|(_, left)| !left.is_empty()).collect();
        assert!(left.is_empty(), "something is left: {left:?}");
    }

    fn advance(&mut self, by: Duration) {
        let limit = self.now + by;
        loop {
            let handsets = self.handsets.iter().map(|it| it.as_ref()?.deadline());
            let deadlines = self.sites.iter().map(|site| site.deadline).chain(handsets);
            let timer = deadlines.enumerate().filter_map(|(host, at)| Some((at?, host))).min();
            let timer = timer.filter(|&(at, _)| at <= limit);
            let until = timer.map_or(limit, |(at, _)| at);
            if let Some(entry) = self.under_way.first_entry().filter(|it| it.key().0 <= until) {
                let ((at, _), packet) = entry.remove_entry();
                self.now = at;
                self.deliver(packet);
            } else if let Some((at, host)) = timer {
                assert!(at > self.now, "a timer of host {host} has run, and is still due");
                self.now = at;
                (0..HOSTS).for_each(|host| self.serve_if_due(host));
            } else {
                return self.now = limit;
            }
        }
    }

    fn serve_if_due(&mut self, host: usize) {
        let deadline = match host.checked_sub(SITES) {
            None => self.sites[host].deadline,
            Some(number) => self.handsets[number].as_ref().and_then(Handset::deadline),
        };
        if deadline.is_some_and(|at| at <= self.now) {
            self.serve(host);
        }
    }

    fn deliver(&mut self, packet: Packet) {
        (0..HOSTS).for_each(|host| self.serve_if_due(host));
        let Some(host) = cast::host_of(packet.to) else { return };
        self.trace(format_args!("{packet}"));
        self.record(host, || Entry::Packet(packet.clone()));
        match host.checked_sub(SITES).map(|number| &mut self.handsets[number]) {
            None => self.sites[host].receive(self.now, packet),
            Some(Some(handset)) => handset.receive(self.now, packet),
            Some(None) => {}
        }
        self.serve(host);
    }

    fn record(&mut self, host: usize, entry: impl FnOnce() -> Entry) {
        if let Some(transcript) = self.transcript.as_mut().filter(|_| host == 0) {
            transcript.push(self.now - self.start, &entry());
        }
    }

    /// Runs a host's timers, and takes what it has sent.
    fn serve(&mut self, host: usize) {
        let packets = match host.checked_sub(SITES) {
            None => {
                self.sites[host].serve(self.now);
                if let Some(transcript) = self.transcript.as_mut().filter(|_| host == 0) {
                    transcript.sent.extend_from_slice(&self.sites[host].outbox);
                }
                std::mem::take(&mut self.sites[host].outbox)
            }
            Some(number) => {
                let Some(handset) = &mut self.handsets[number] else { return };
                let (packets, reports) = handset.serve(self.now);
                for report in reports {
                    self.trace(format_args!("{report}"));
                    self.happenings.push((PEOPLE[number].access, report.what));
                }
                packets
            }
        };
        packets.into_iter().for_each(|packet| self.send(packet));
    }

    fn send(&mut self, packet: Packet) {
        (self.now - self.start, packet.to, &packet.bytes).hash(&mut self.digest);
        let is_silent = |end| cast::host_of(end).is_none_or(|host| self.now < self.silences[host]);
        // Between two roles of one server, media goes over loopback.
        let is_exposed = self.is_hostile && packet.from.ip() != packet.to.ip();
        let copies = match is_exposed {
            true if is_silent(packet.from)
                || is_silent(packet.to)
                || self.rng.random_bool(LOSS) =>
            {
                0
            }
            true => 1 + u64::from(self.rng.random_bool(DUPLICATION)),
            false => 1,
        };
        self.packets += 1;
        if copies == 0 {
            self.trace(format_args!("lost: {packet}"));
        }
        for copy in 0..copies {
            let longest = LONGEST_DELAY_MILLIS / if self.rng.random_bool(0.1) { 1 } else { 10 };
            let delay = if is_exposed { self.rng.random_range(0..longest) } else { 0 };
            let key = (self.now + Duration::from_millis(delay), 2 * self.packets + copy);
            self.under_way.insert(key, packet.clone());
        }
    }
}
