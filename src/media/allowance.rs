//! How many floor control messages one participant may send.
//!
//! Each may be passed on to the whole call, and the media of all other calls waits meanwhile.

use std::time::{Duration, Instant};

/// So many at once, and then one for each pause. No finger on a button comes near either.
const BURST: u32 = 50;
const PAUSE: Duration = Duration::from_millis(50);

#[derive(Debug, Clone, Copy)]
pub(super) struct Allowance {
    /// When the whole burst will be allowed again.
    full_at: Instant,
}

impl Allowance {
    pub fn new(now: Instant) -> Self {
        Self { full_at: now }
    }

    /// Returns whether one more message is allowed.
    pub fn take(&mut self, now: Instant) -> bool {
        let full_at = self.full_at.max(now) + PAUSE;
        let is_allowed = full_at <= now + BURST * PAUSE;
        if is_allowed {
            self.full_at = full_at;
        }
        is_allowed
    }
}
