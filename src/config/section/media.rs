//! `[media]`

use std::time::Duration;

use crate::config::input::Node;
use crate::config::keys::{Keys, key};
use crate::config::settings::{Media, Plane};
use crate::config::value::{address, boolean, duration, integer, keyword};

pub(super) const KEYS: Keys<Media> = Keys {
    scope: "media",
    rows: &[
        key!(plane, keyword::<Plane>),
        key!(address, address::unicast),
        key!(ports, address::ports),
        key!(dscp, |node: &Node| integer::<u8>(node, 0..=63)),
        key!(latch, boolean),
        key!(buffer, duration::finite_or_zero),
    ],
};

pub(super) fn defaults() -> Media {
    // DSCP 46 is Expedited Forwarding (RFC 3246).
    let (dscp, buffer) = (46, Duration::from_secs(10));
    Media { plane: Plane::Relay, address: None, ports: 20_000..=29_999, dscp, latch: false, buffer }
}
