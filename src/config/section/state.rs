//! `[state]`

use crate::config::keys::{Keys, key};
use crate::config::settings::State;
use crate::config::value::path;

pub(super) const KEYS: Keys<State> = Keys { scope: "state", rows: &[key!(dir, path)] };

pub(super) fn defaults() -> State {
    State { dir: "state".into() }
}
