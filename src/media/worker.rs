//! The media thread: it reads every media socket and runs every call's timers.

#![expect(clippy::disallowed_methods, reason = "here the real clock comes in")]

use std::net::SocketAddr;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use mio::{Events, Poll, Token};

use super::call::Call;
use super::counters::Loss;
use super::lock;
use super::ports::{Bound, PortSet};
use super::relay::{Shared, SharedCall};
use super::routes::Route;
use super::wire::{Channel, Port, Sockets};
use crate::transport::batch::Receiver;

pub(super) const WAKE: Token = Token(usize::MAX);
/// Speech and floor control packets are far shorter. A longer datagram is cut, and then dropped.
const MAX_PACKET: usize = 4096;
/// Dropped packets are logged this seldom.
const REPORT_PAUSE: Duration = Duration::from_secs(10);

/// While packets come thick and fast, the thread rests this long after each round. Waking it costs
/// more than relaying a packet does, and this way one wake serves many. Floor control ends the rest.
const GATHER: Duration = Duration::from_millis(2);

/// How many batches of a set's speech are read ahead of its floor control.
const SPEECH_AHEAD: usize = 16;

pub(super) struct Worker<'a> {
    shared: &'a Shared,
    sockets: Sockets<'a>,
    next_report: Instant,
}

pub(super) fn run(shared: &Shared, mut poll: Poll, mut floor_poll: Poll, bound: &Bound) {
    let mut worker = Worker::new(shared, Instant::now());
    let (mut events, mut receiver) = (Events::with_capacity(1024), Receiver::new(MAX_PACKET));
    let (mut sets, mut ready) = (Vec::<Port>::new(), Vec::new());
    let mut last_round = Instant::now();
    while !shared.is_stopping.load(Ordering::Relaxed) {
        let now = Instant::now();
        let deadline = worker.run_timers(now);
        let timeout = if ready.is_empty() {
            deadline.map(|deadline| deadline.saturating_duration_since(now))
        } else {
            Some(Duration::ZERO)
        };
        if poll.poll(&mut events, timeout).is_err() {
            continue; // Interrupted by a signal.
        }
        let has_leftovers = !ready.is_empty();
        ready.extend(events.iter().map(mio::event::Event::token).filter(|&token| token != WAKE));
        // Floor control goes first, so that a grant never waits for other calls' speech.
        let is_speech = |token| PortSet::of_token(token).1 == Channel::Speech;
        if has_leftovers || !ready.iter().copied().all(is_speech) {
            ready.sort_unstable_by_key(|&token| (is_speech(token), token));
            ready.dedup();
        }
        let now = Instant::now();
        let is_busy =
            !ready.is_empty() && now - std::mem::replace(&mut last_round, now) < 2 * GATHER;
        ready.retain(|&token| {
            let (index, channel) = PortSet::of_token(token);
            if index >= sets.len() {
                sets.extend_from_slice(&lock(bound)[sets.len()..]);
            }
            // A set that is not listed yet will be by the next round.
            sets.get(index).is_none_or(|set| {
                let mut read = |channel| {
                    receiver.receive(set.socket(channel), set.address.is_ipv4(), |source, bytes| {
                        worker.handle(now, set, channel, source, bytes)
                    })
                };
                // When we are behind, a Floor Release must not overtake the speech before it.
                if channel == Channel::Floor {
                    let _ = (0..SPEECH_AHEAD).all(|_| read(Channel::Speech));
                }
                read(channel)
            })
        });
        if is_busy && ready.is_empty() {
            let _ = floor_poll.poll(&mut events, Some(GATHER));
        }
    }
}

impl<'a> Worker<'a> {
    pub fn new(shared: &'a Shared, now: Instant) -> Self {
        Self { shared, sockets: Sockets::new(&shared.counters), next_report: now }
    }

    /// Returns when the next timer is due, and has the thread woken if an earlier one is set meanwhile.
    pub fn run_timers(&mut self, now: Instant) -> Option<Instant> {
        loop {
            let mut agenda = lock(&self.shared.agenda);
            let next = agenda.calls.first_key_value().map(|(&(at, _), _)| at);
            let Some(call) = agenda
                .calls
                .first_entry()
                .filter(|entry| entry.key().0 <= now)
                .map(|entry| entry.get().clone())
            else {
                agenda.asleep_until = Some(next);
                return next;
            };
            agenda.asleep_until = None;
            drop(agenda);
            self.act(now, &call, |call, sockets| call.handle_timeout(now, sockets));
        }
    }

    /// A panic ends one call, and no other.
    fn act<T>(
        &mut self,
        now: Instant,
        call: &Arc<SharedCall>,
        act: impl FnOnce(&mut Call, &mut Sockets<'_>) -> T,
    ) -> Option<T> {
        self.shared.with_call(now, call, |call| {
            let outcome = catch_unwind(AssertUnwindSafe(|| act(call, &mut self.sockets)));
            outcome.map_err(|_| call.fail()).ok()
        })
    }

    pub fn handle(
        &mut self,
        now: Instant,
        set: &PortSet,
        channel: Channel,
        source: SocketAddr,
        bytes: &[u8],
    ) {
        if channel == Channel::Floor && set.routes().keep_early(source, bytes) {
            return;
        }
        let known = set.routes().find(channel, source);
        let outcome = match known.or_else(|| self.latch(now, set, channel, source, bytes)) {
            None => Err(Loss::Stranger),
            Some(_) if bytes.len() == MAX_PACKET => Err(Loss::Malformed),
            Some(Route { call, participant }) => {
                let handled = self.act(now, &call, |call, sockets| {
                    call.handle_packet(now, sockets, participant, channel, bytes)
                });
                handled.unwrap_or(Err(Loss::Malformed))
            }
        };
        if let Err(loss) = outcome {
            self.shared.counters.lose(loss, 1);
            self.report(now, loss, set, source);
        }
    }

    fn latch(
        &mut self,
        now: Instant,
        set: &PortSet,
        channel: Channel,
        source: SocketAddr,
        bytes: &[u8],
    ) -> Option<Route> {
        let is_rtp_or_rtcp = bytes.len() >= 8 && bytes[0] >> 6 == 2;
        if !self.shared.settings.latch || !is_rtp_or_rtcp || self.shared.is_own(source) {
            return None;
        }
        let route = set.routes().latch(channel, source)?;
        tracing::info!(?channel, address = %source, "a participant's media comes from another address than its SDP gave, and is sent there");
        self.act(now, &route.call, |call, _| call.latch(route.participant, channel, source));
        Some(route)
    }

    /// Speech just after the end of a turn is everyday, so it is only counted.
    fn report(&mut self, now: Instant, loss: Loss, set: &PortSet, source: SocketAddr) {
        if loss != Loss::NotTalker && self.next_report <= now {
            self.next_report = now + REPORT_PAUSE;
            let totals = self.shared.counters.losses().filter(|&(_, count)| count > 0);
            let totals =
                totals.map(|(name, count)| format!("{name}={count}")).collect::<Vec<_>>().join(" ");
            tracing::warn!(?loss, from = %source, ports = %set.address, totals, "a media packet was dropped");
        }
    }
}
