//! `[floor]`

use std::time::Duration;

use crate::config::input::Node;
use crate::config::keys::{Keys, key};
use crate::config::settings::Floor;
use crate::config::value::{at_least, duration, integer};
use crate::directory::TimeLimit;
use crate::floor::arbiter;

pub(super) const KEYS: Keys<Floor> = Keys {
    scope: "floor",
    rows: &[
        key!(t1 => arbiter.t1, duration::finite),
        key!(t2 => arbiter.t2, duration::finite),
        key!(t3 => arbiter.t3, duration::finite),
        key!(t4, duration::limit),
        key!(t7 => arbiter.t7, duration::finite),
        key!(t8 => arbiter.t8, duration::finite),
        key!(t20 => arbiter.t20, duration::finite),
        key!(c7 => arbiter.c7, at_least::<1>),
        key!(c20 => arbiter.c20, at_least::<1>),
        // Positions from 254 up have other meanings (TS 24.380 8.2.3.5).
        key!(queue_depth => arbiter.queue_depth, |node: &Node| integer::<usize>(node, 1..=253)),
        key!(preempt_priority => arbiter.preempt_priority, |node: &Node| integer::<u8>(node, 1..=255)),
    ],
};

/// Those of TS 24.380 11. It gives none for T7.
pub(super) fn defaults() -> Floor {
    let seconds = Duration::from_secs;
    let arbiter = arbiter::Settings {
        t1: seconds(4),
        t2: seconds(30),
        t3: seconds(3),
        t7: seconds(1),
        t8: seconds(1),
        t20: seconds(1),
        c7: 10,
        c20: 3,
        queue_depth: 10,
        preempt_priority: None,
    };
    Floor { arbiter, t4: TimeLimit::Finite(seconds(30)) }
}
