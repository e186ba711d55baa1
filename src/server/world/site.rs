//! One server: the router and the relay, wired as in the daemon.

use std::collections::HashMap;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant, SystemTime};

use rand::SeedableRng;
use rand::rngs::StdRng;

use super::{Packet, cast};
use crate::floor::ParticipantId;
use crate::floor::bridge::Tidings;
use crate::floor::packet::{Kind, Message};
use crate::media::simulated::SimulatedRelay;
use crate::server::assemble::{self, Surroundings};
use crate::server::router::Router;
use crate::sip::link::Tag;
use crate::sip::timer::earliest;

pub(super) struct Site {
    pub number: usize,
    pub router: Router,
    pub outbox: Vec<Packet>,
    pub deadline: Option<Instant>,
    /// How often the speech that a call relays has passed from one leg to another.
    pub changes_of_talker: u64,
    media: SimulatedRelay,
    tidings: Arc<Mutex<Vec<(Tag, Tidings)>>>,
    /// By call: whose speech it has relayed last, and whether it has moved the floor since.
    talkers: HashMap<u64, (ParticipantId, bool)>,
}

impl Site {
    /// Each `life` has the same configuration, and other tags.
    pub fn start(now: Instant, number: usize, seed: u64, life: u64) -> Self {
        let config = &cast::config(number, seed);
        let rng = &mut StdRng::seed_from_u64(!seed ^ life ^ (number as u64) << 63);
        let bound = config.sip.listen.clone();
        let interfaces = vec![bound[0].ip().into()];
        let settings = assemble::relay_settings(config, &bound, &interfaces);
        let media = SimulatedRelay::new(settings, StdRng::from_rng(rng));
        let tidings: Arc<Mutex<Vec<_>>> = Arc::default();
        let queue = tidings.clone();
        let surroundings = Surroundings {
            bound,
            interfaces,
            plane: media.relay.clone(),
            anchor: media.relay.clone(),
            floor_events: Arc::new(move |call, event| {
                queue.lock().map(|mut queue| queue.push((call, event))).is_ok()
            }),
            epoch: (now, SystemTime::UNIX_EPOCH + Duration::from_secs(1_800_000_000)),
            rng: StdRng::from_rng(rng),
            metrics: Default::default(),
            capture: None,
        };
        let router = assemble::router(config, surroundings);
        let (outbox, deadline, changes_of_talker, talkers) = Default::default();
        let mut site =
            Self { number, router, outbox, deadline, changes_of_talker, media, tidings, talkers };
        site.attach_radio(now, true);
        site
    }

    pub fn receive(&mut self, now: Instant, packet: Packet) {
        if packet.is_sip() {
            self.router.handle_arrival(now, packet.into_arrival());
        } else {
            self.relay(now, &packet);
        }
        self.serve(now);
    }

    /// A call has two talkers if it relays one leg's speech after another's, and has not moved the
    /// floor in between. That is judged by what goes in and out, not by the arbiter's state.
    fn relay(&mut self, now: Instant, packet: &Packet) {
        let sent_before = self.outbox.len();
        self.media.handle(now, packet.from, packet.to, &packet.bytes);
        self.collect_media(now);
        let is_relayed =
            packet.is_speech() && self.outbox[sent_before..].iter().any(Packet::is_speech);
        let leg = || self.media.leg_between(now, packet.to, packet.from);
        let Some((call, talker)) = is_relayed.then(leg).flatten() else {
            // A temporary group's controller moves the floor of the calls under it.
            return self.note_floor(now, packet.to, packet.from, packet);
        };
        if let Some((before, has_moved)) = self.talkers.insert(call, (talker, false))
            && before != talker
        {
            assert!(has_moved, "two talkers: {} is heard beside {before:?}", packet.from);
            self.changes_of_talker += 1;
        }
    }

    fn note_floor(&mut self, now: Instant, ours: SocketAddr, theirs: SocketAddr, packet: &Packet) {
        let mut messages = Message::read_all(&packet.bytes).into_iter().flatten();
        // A call under a controller gives the floor back, and may hear speech before Floor Taken.
        let is_given_back = |kind| kind == Kind::Release && packet.from == ours;
        let moves =
            |kind| matches!(kind, Kind::Granted | Kind::Taken | Kind::Idle) || is_given_back(kind);
        if messages.any(|it| moves(it.kind))
            && let Some((call, _)) = self.media.leg_between(now, ours, theirs)
        {
            self.talkers.entry(call).and_modify(|(_, has_moved)| *has_moved = true);
        }
    }

    fn collect_media(&mut self, now: Instant) {
        for (from, to, bytes) in self.media.take_sent() {
            let packet = Packet { from, to, bytes: bytes.into() };
            self.note_floor(now, from, to, &packet);
            self.outbox.push(packet);
        }
    }

    /// Does all that can be done at this instant.
    pub fn serve(&mut self, now: Instant) {
        loop {
            let media_deadline = self.media.run_timers(now);
            for (call, event) in std::mem::take(&mut *self.tidings.lock().unwrap()) {
                self.router.handle_floor_event(call, event);
            }
            self.router.handle_timeout(now);
            self.collect_media(now);
            if let Some(turn) = self.router.poll_turn(now) {
                self.router.handle_done(now, turn.run(now));
            } else if let Some(output) = self.router.poll_output(now) {
                match Packet::of(cast::sip_address(self.number), output) {
                    Ok(packet) => self.outbox.push(packet),
                    Err(failure) => self.router.handle_arrival(now, *failure),
                }
            } else {
                self.deadline = earliest([media_deadline, self.router.poll_timeout()]);
                return;
            }
        }
    }

    /// What it still holds, in words. Timers count if they are due before `horizon`.
    pub fn leftovers(&mut self, horizon: Instant) -> Vec<String> {
        let ports = self.media.relay.monitor().ports_in_use();
        let mut left = self.router.leftovers();
        left.extend((ports > 0).then(|| format!("{ports} media ports")));
        left.extend(self.deadline.filter(|&at| at < horizon).map(|_| "a timer".to_owned()));
        left
    }
}
