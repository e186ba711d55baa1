//! `[media]`

use crate::config::keys::{Keys, key};
use crate::config::settings::{Media, Plane};
use crate::config::value::{address, keyword};

pub(super) const KEYS: Keys<Media> = Keys {
    scope: "media",
    rows: &[
        key!(plane, keyword::<Plane>),
        key!(address, address::unicast),
        key!(ports, address::ports),
    ],
};

pub(super) fn defaults() -> Media {
    Media { plane: Plane::None, address: None, ports: 20_000..=29_999 }
}
