//! Waiting for something that another process does.

#![expect(clippy::disallowed_methods, reason = "other processes run on the real clock")]

use std::time::{Duration, Instant};

/// How long anything may take on a busy machine. Only a failure waits this long.
pub const PATIENCE: Duration = Duration::from_secs(20);

/// Asks until there is an answer.
#[track_caller]
pub fn wait_for<T>(what: &str, mut outcome: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(outcome) = outcome() {
            return outcome;
        }
        assert!(start.elapsed() < PATIENCE, "waited in vain for {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}
