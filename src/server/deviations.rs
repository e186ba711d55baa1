//! Logs the deviations of peers, without letting one that repeats itself fill the log.

use std::collections::HashMap;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use crate::sip::deviation::Deviation;
use crate::sip::link::Report;

/// Each rule is logged this seldom for each peer.
const PAUSE: Duration = Duration::from_secs(10);
/// How many pairs of peer and rule are logged within one pause.
const MAX_TRACKED: usize = 4096;

#[derive(Debug, Default)]
pub(super) struct DeviationLog {
    /// When each was last logged, and how often it has come since.
    seen: HashMap<(IpAddr, &'static str), (Instant, u64)>,
    last_sweep: Option<Instant>,
}

impl DeviationLog {
    pub fn record(&mut self, now: Instant, Report { flow, call_id, deviations }: &Report) {
        for Deviation { rule, detail } in deviations.iter() {
            if let Some(unlogged) = self.admit(now, flow.remote.ip(), rule.id) {
                let unlogged = Some(unlogged).filter(|&count| count > 0);
                tracing::warn!(rule = rule.id, clause = rule.clause, detail, %call_id, peer = %flow, unlogged, "deviation");
            }
        }
    }

    /// If this one is to be logged, how many like it were not.
    fn admit(&mut self, now: Instant, peer: IpAddr, rule: &'static str) -> Option<u64> {
        if let Some((logged, since)) = self.seen.get_mut(&(peer, rule)) {
            if now < *logged + PAUSE {
                *since += 1;
                return None;
            }
            *logged = now;
            return Some(std::mem::take(since));
        }
        if self.seen.len() >= MAX_TRACKED
            && self.last_sweep.is_none_or(|sweep| sweep + PAUSE <= now)
        {
            self.last_sweep = Some(now);
            self.seen.retain(|_, (logged, _)| now < *logged + PAUSE);
        }
        (self.seen.len() < MAX_TRACKED).then(|| self.seen.insert((peer, rule), (now, 0))).map(|_| 0)
    }
}
