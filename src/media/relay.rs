//! What the signalling side and the media thread share.
//!
//! Each call has a lock of its own, and the few common ones are held only for a look-up. So call
//! control acts on a call's floor directly, and no speech elsewhere waits for it.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use mio::Waker;

use super::call::Call;
use super::counters::{Counters, Tap};
use super::ports::Pool;
use super::{Settings, lock};
use crate::floor::FloorStatus;

pub(super) struct Shared {
    pub settings: Settings,
    pub pool: Mutex<Pool>,
    pub counters: Counters,
    pub agenda: Mutex<Agenda>,
    /// `None` in a simulation, which has no thread.
    waker: Option<Waker>,
    pub calls_opened: AtomicU64,
    pub is_stopping: AtomicBool,
}

/// When each call next needs the media thread.
#[derive(Default)]
pub(super) struct Agenda {
    pub calls: BTreeMap<(Instant, u64), Arc<SharedCall>>,
    /// Set while the thread sleeps: until when, or `None` for no end.
    pub asleep_until: Option<Option<Instant>>,
}

pub(super) struct SharedCall {
    pub number: u64,
    state: Mutex<(Call, Option<Instant>)>,
}

impl SharedCall {
    pub fn status(&self) -> FloorStatus {
        lock(&self.state).0.status()
    }

    pub fn new(number: u64, call: Call) -> Arc<Self> {
        Arc::new(Self { number, state: Mutex::new((call, None)) })
    }
}

impl Shared {
    pub fn new(settings: Settings, pool: Pool, tap: Option<Tap>, waker: Option<Waker>) -> Self {
        let (pool, counters) = (Mutex::new(pool), Counters::new(tap));
        let (agenda, calls_opened, is_stopping) = Default::default();
        Self { settings, pool, counters, agenda, waker, calls_opened, is_stopping }
    }

    pub fn wake(&self) {
        let _ = self.waker.as_ref().map(Waker::wake);
    }

    /// Acts on a call, and keeps its place in the agenda. Each speech packet puts T1 off, so an entry
    /// that has become too early is left to expire and is renewed then.
    pub fn with_call<T>(
        &self,
        now: Instant,
        shared: &Arc<SharedCall>,
        act: impl FnOnce(&mut Call) -> T,
    ) -> T {
        let (call, entered) = &mut *lock(&shared.state);
        let result = act(call);
        let deadline = call.deadline();
        let is_good = match (*entered, deadline) {
            (Some(entered), Some(deadline)) => now < entered && entered <= deadline,
            (entered, deadline) => entered == deadline,
        };
        if !is_good {
            self.reschedule(shared, std::mem::replace(entered, deadline), deadline);
        }
        result
    }

    fn reschedule(&self, call: &Arc<SharedCall>, old: Option<Instant>, new: Option<Instant>) {
        let mut agenda = lock(&self.agenda);
        if let Some(old) = old {
            agenda.calls.remove(&(old, call.number));
        }
        let Some(new) = new else { return };
        agenda.calls.insert((new, call.number), call.clone());
        if agenda.asleep_until.take_if(|until| until.is_none_or(|until| new < until)).is_some() {
            drop(agenda);
            self.wake();
        }
    }

    pub fn is_this_machine(&self, ip: IpAddr) -> bool {
        ip.is_loopback()
            || self.settings.interfaces.contains(&ip)
            || self.settings.behind_nat(ip).is_some()
    }

    /// Whether a packet to this address would come back to this server.
    pub fn is_own(&self, address: SocketAddr) -> bool {
        // An address that we advertise but do not have leads to us through a NAT.
        let inside = SocketAddr::new(
            self.settings.behind_nat(address.ip()).unwrap_or(address.ip()),
            address.port(),
        );
        let is_sip = |sip: &SocketAddr| {
            [address, inside].contains(sip)
                || (sip.port() == address.port() && sip.ip().is_unspecified())
        };
        self.is_this_machine(address.ip())
            && (self.settings.sip.iter().any(is_sip) || lock(&self.pool).owns(inside))
    }
}
