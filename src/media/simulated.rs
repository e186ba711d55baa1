//! The relay without its thread and its sockets, for a network that is made up.

use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use rand::rngs::StdRng;

use super::ports::{Bound, Pool};
use super::relay::Shared;
use super::wire::{Channel, Port};
use super::worker::Worker;
use super::{Relay, Settings, lock};
use crate::floor::ParticipantId;

/// Source, destination and content.
pub(crate) type Datagram = (SocketAddr, SocketAddr, Vec<u8>);

pub(crate) struct SimulatedRelay {
    pub relay: Arc<Relay>,
    bound: Bound,
}

impl SimulatedRelay {
    pub fn new(settings: Settings, rng: StdRng) -> Self {
        let bound = Bound::default();
        let pool = Pool::new(settings.ports.clone(), settings.dscp, None, bound.clone());
        let shared = Arc::new(Shared::new(settings, pool, None, None));
        Self { relay: Arc::new(Relay { shared, rng: Mutex::new(rng) }), bound }
    }

    fn port_at(&self, address: SocketAddr) -> Option<(Port, Channel)> {
        lock(&self.bound).iter().find_map(|set| {
            match address.port().wrapping_sub(set.address.port()) {
                0 => Some((set.clone(), Channel::Speech)),
                2 => Some((set.clone(), Channel::Floor)),
                _ => None,
            }
        })
    }

    pub fn handle(&self, now: Instant, source: SocketAddr, to: SocketAddr, bytes: &[u8]) {
        if let Some((set, channel)) = self.port_at(to) {
            Worker::new(&self.relay.shared, now).handle(now, &set, channel, source, bytes);
        }
    }

    /// Returns when the next timer is due.
    pub fn run_timers(&self, now: Instant) -> Option<Instant> {
        Worker::new(&self.relay.shared, now).run_timers(now)
    }

    pub fn take_sent(&self) -> Vec<Datagram> {
        std::mem::take(&mut lock(&self.relay.shared.counters.outbox))
    }

    /// The number of the call and the leg between these two addresses, if that call has a floor.
    pub fn leg_between(
        &self,
        now: Instant,
        ours: SocketAddr,
        theirs: SocketAddr,
    ) -> Option<(u64, ParticipantId)> {
        let (set, channel) = self.port_at(ours)?;
        let route = set.routes().find(channel, theirs)?;
        let has_floor = self.relay.shared.with_call(now, &route.call, |it| it.has_floor_control());
        has_floor.then_some((route.call.number, route.participant))
    }
}
