//! The media plane `"relay"`: floor control and speech on real sockets, on a thread of its own.

mod allowance;
mod bridge;
mod call;
mod counters;
mod fanout;
mod junction;
mod playout;
mod ports;
mod relay;
mod routes;
mod session;
#[cfg(any(test, feature = "internals"))]
pub(crate) mod simulated;
#[cfg(test)]
mod tests;
mod wire;
mod worker;

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::ops::RangeInclusive;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use mio::{Poll, Waker};
use rand::SeedableRng;
use rand::rngs::{SmallRng, StdRng};

use self::call::Call;
pub(crate) use self::counters::Tap;
use self::ports::{Bound, Pool, Registries};
use self::relay::{Shared, SharedCall};
use self::session::Session;
use crate::floor::{
    CallSetup, EventSink, FloorControl, FloorSession, MediaError, Reservation, arbiter,
};
use crate::mcptt::amr;

#[derive(Debug, Clone)]
pub(crate) struct Settings {
    /// The address in our SDP. `None` takes the one that SIP advertises.
    pub address: Option<IpAddr>,
    pub ports: RangeInclusive<u16>,
    pub dscp: u8,
    pub latch: bool,
    /// How much speech is kept for a member who has yet to answer. `None` keeps none.
    pub buffer: Option<Duration>,
    pub floor: arbiter::Settings,
    /// T4 where a group sets none.
    pub hang_time: Option<Duration>,
    /// Where SIP is bound.
    pub sip: Vec<SocketAddr>,
    /// The addresses that we give out, be they this machine's or a NAT's.
    pub advertised: Vec<IpAddr>,
    pub interfaces: Vec<IpAddr>,
}

impl Settings {
    /// The address to give a participant, and the one to bind for it.
    fn addresses_for(&self, reservation: &Reservation) -> (IpAddr, IpAddr) {
        let usual = self.address.unwrap_or(reservation.signalling_address);
        // A peer may signal over one IP version and offer media on the other.
        let other_version = reservation
            .speech_address()
            .filter(|remote| remote.is_ipv4() != usual.is_ipv4())
            .and_then(|remote| {
                let bound = self.sip.iter().map(SocketAddr::ip).filter(|ip| !ip.is_unspecified());
                let mut ours = self.advertised.iter().copied().chain(bound);
                ours.find(|ip| ip.is_ipv4() == remote.is_ipv4())
            });
        let advertised = other_version.unwrap_or(usual);
        (advertised, self.behind_nat(advertised).unwrap_or(advertised))
    }

    /// For an address that we give out but do not have, the one that SIP listens on in its place.
    fn behind_nat(&self, ip: IpAddr) -> Option<IpAddr> {
        if ip.is_loopback() || self.interfaces.contains(&ip) || !self.advertised.contains(&ip) {
            return None;
        }
        let any =
            if ip.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
        let listening =
            self.sip.iter().map(SocketAddr::ip).filter(|own| own.is_ipv4() == ip.is_ipv4());
        Some(listening.min_by_key(IpAddr::is_loopback).unwrap_or(any))
    }
}

/// Dropping it ends the thread.
pub(crate) struct Relay {
    shared: Arc<Shared>,
    rng: Mutex<StdRng>,
}

impl Relay {
    pub fn start(settings: Settings, tap: Option<Tap>, rng: StdRng) -> io::Result<Self> {
        let (poll, floor_poll, bound) = (Poll::new()?, Poll::new()?, Bound::default());
        let pool = Pool::new(
            settings.ports.clone(),
            settings.dscp,
            Some(Registries {
                all: poll.registry().try_clone()?,
                floor: floor_poll.registry().try_clone()?,
            }),
            bound.clone(),
        );
        let waker = Waker::new(poll.registry(), worker::WAKE)?;
        let shared = Arc::new(Shared::new(settings, pool, tap, Some(waker)));
        let for_thread = shared.clone();
        std::thread::Builder::new()
            .name("media".to_owned())
            .spawn(move || worker::run(&for_thread, poll, floor_poll, &bound))?;
        Ok(Self { shared, rng: Mutex::new(rng) })
    }

    fn session(&self, call: Call) -> Session {
        let call = SharedCall::new(self.shared.calls_opened.fetch_add(1, Ordering::Relaxed), call);
        Session::new(self.shared.clone(), call)
    }

    pub fn monitor(&self) -> Monitor {
        Monitor(self.shared.clone())
    }
}

/// Reads the relay's figures from any thread.
#[derive(Clone)]
pub(crate) struct Monitor(Arc<Shared>);

impl Monitor {
    pub fn ports_in_use(&self) -> usize {
        3 * lock(&self.0.pool).sets_in_use()
    }

    /// Dropped packets, by reason.
    pub fn losses(&self) -> Vec<(&'static str, u64)> {
        self.0.counters.losses().collect()
    }
}

impl Drop for Relay {
    fn drop(&mut self) {
        self.shared.is_stopping.store(true, Ordering::Relaxed);
        self.shared.wake();
    }
}

impl FloorControl for Relay {
    fn open(
        &self,
        setup: &CallSetup,
        events: EventSink,
    ) -> Result<Box<dyn FloorSession>, MediaError> {
        let Settings { floor, buffer, .. } = self.shared.settings;
        let call = Call::new(
            setup,
            floor,
            buffer.unwrap_or_default(),
            events,
            SmallRng::from_rng(&mut *lock(&self.rng)),
        );
        Ok(Box::new(self.session(call)))
    }

    fn buffers(&self) -> bool {
        self.shared.settings.buffer.is_some()
    }

    fn queues(&self) -> bool {
        true
    }

    fn default_hang_time(&self) -> Option<Duration> {
        self.shared.settings.hang_time
    }
}

/// A panic elsewhere must not spread through a lock.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
