//! What the benchmarks share.

pub mod bare;
mod daemon;
mod figure;
#[path = "../../../tests/wire/support/loopback.rs"]
#[expect(dead_code, clippy::expect_used, reason = "the tests use all of it")]
mod loopback;
mod program;
pub mod sip;
pub mod traffic;
mod usage;

use std::time::Duration;

pub use self::daemon::{Daemon, group, user};
pub use self::figure::{Figure, table};
pub use self::loopback::Loopback;
pub use self::program::{Program, wait};

pub type Result<T> = std::result::Result<T, Box<dyn std::error::Error + Send + Sync>>;

/// The sample that this share of all samples does not exceed.
pub fn quantile(samples: &mut [Duration], share: f64) -> Duration {
    samples.sort_unstable();
    samples[((samples.len() as f64 * share).ceil() as usize).max(1) - 1]
}
