//! Timers as data. Nothing here reads a clock.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use smallvec::SmallVec;

/// The few named timers of one machine.
#[derive(Debug)]
pub(crate) struct Timers<T>(SmallVec<[(T, Instant); 2]>);

impl<T> Default for Timers<T> {
    fn default() -> Self {
        Self(SmallVec::new())
    }
}

impl<T: Copy + PartialEq> Timers<T> {
    /// Starts the timer, or starts it again.
    pub fn set(&mut self, timer: T, at: Instant) {
        self.stop(timer);
        self.0.push((timer, at));
    }

    pub fn stop(&mut self, timer: T) {
        if let Some(at) = self.0.iter().position(|(running, _)| *running == timer) {
            self.0.remove(at);
        }
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }

    pub fn deadline(&self, timer: T) -> Option<Instant> {
        self.0.iter().find(|(running, _)| *running == timer).map(|&(_, at)| at)
    }

    pub fn is_running(&self, timer: T) -> bool {
        self.deadline(timer).is_some()
    }

    pub fn next(&self) -> Option<Instant> {
        self.0.iter().map(|&(_, at)| at).min()
    }

    /// Takes the timer that expired first. Of two with one deadline, the one set first wins.
    pub fn pop(&mut self, now: Instant) -> Option<T> {
        let first = self.next().filter(|&at| at <= now)?;
        let index = self.0.iter().position(|&(_, at)| at == first)?;
        Some(self.0.remove(index).0)
    }
}

/// The next deadline of each of many machines, in order. No two may have the same key.
#[derive(Debug)]
pub(crate) struct Schedule<K> {
    /// Most schedules are those of small calls, which this spares the tree. It is in no order.
    few: SmallVec<[(Instant, K); FEW]>,
    rest: BTreeSet<(Instant, K)>,
}

const FEW: usize = 2;

impl<K> Default for Schedule<K> {
    fn default() -> Self {
        Self { few: SmallVec::new(), rest: BTreeSet::new() }
    }
}

impl<K: Copy + Ord> Schedule<K> {
    /// Moves a machine's entry. The machine keeps `entered`, the deadline that it stands under.
    pub fn update(&mut self, key: K, entered: &mut Option<Instant>, deadline: Option<Instant>) {
        if *entered == deadline {
            return;
        }
        if let Some(old) = std::mem::replace(entered, deadline) {
            match self.few.iter().position(|entry| entry.1 == key) {
                Some(at) => _ = self.few.swap_remove(at),
                None => _ = self.rest.remove(&(old, key)),
            }
        }
        match deadline {
            Some(new) if self.few.len() < FEW => self.few.push((new, key)),
            Some(new) => _ = self.rest.insert((new, key)),
            None => {}
        }
    }

    fn first(&self) -> Option<(Instant, K)> {
        self.few.iter().chain(self.rest.first()).min().copied()
    }

    pub fn next(&self) -> Option<Instant> {
        self.first().map(|(at, _)| at)
    }

    /// A machine whose deadline has come. It stays until [`Self::update`] moves it.
    pub fn due(&self, now: Instant) -> Option<K> {
        self.first().filter(|&(at, _)| at <= now).map(|(_, key)| key)
    }
}

/// The earliest of some deadlines.
pub(crate) fn earliest(deadlines: impl IntoIterator<Item = Option<Instant>>) -> Option<Instant> {
    deadlines.into_iter().fold(None, |earliest, deadline| match (earliest, deadline) {
        (Some(earliest), Some(deadline)) => Some(deadline.min(earliest)),
        _ => earliest.or(deadline),
    })
}

/// Retransmissions at doubling intervals, until patience runs out.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Backoff {
    next: Instant,
    interval: Duration,
    longest: Duration,
    give_up: Instant,
}

impl Backoff {
    pub fn new(now: Instant, first: Duration, longest: Duration, patience: Duration) -> Self {
        Self { next: now + first, interval: first, longest, give_up: now + patience }
    }

    pub fn deadline(&self) -> Instant {
        self.next.min(self.give_up)
    }

    /// To be called at the deadline. `true` means send again, `false` means give up.
    pub fn advance(&mut self, now: Instant) -> bool {
        self.interval = self.longest.min(self.interval * 2);
        self.next = now + self.interval;
        now < self.give_up
    }
}
