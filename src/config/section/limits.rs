//! `[limits]`

use crate::config::keys::{Keys, key};
use crate::config::settings::Limits;
use crate::config::value::at_least;

pub(super) const KEYS: Keys<Limits> = Keys {
    scope: "limits",
    rows: &[
        key!(calls, at_least::<1>),
        key!(transactions, at_least::<1>),
        key!(connections, at_least::<1>),
    ],
};

pub(super) fn defaults() -> Limits {
    Limits { calls: 100_000, transactions: 1_000_000, connections: 10_000 }
}
