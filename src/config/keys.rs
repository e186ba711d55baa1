//! Tables of keys. One row is all it takes to read a key, to print it and to suggest it.

use super::error::{ConfigError, Result, each};
use super::input::Node;

/// One key of a TOML table that is read into a `T`.
pub(super) struct Key<T> {
    pub name: &'static str,
    pub read: fn(&mut T, &Node) -> Result<()>,
    /// The value as TOML. `None` leaves the key out.
    pub write: fn(&T) -> Option<String>,
}

/// The row for a key that fills one field: `key!(name, reader)`, or `key!(name => field, reader)`.
macro_rules! key {
    ($name:ident, $read:expr) => {
        key!($name => $name, $read)
    };
    ($name:ident => $($field:ident).+, $read:expr) => {
        $crate::config::keys::Key {
            name: stringify!($name),
            read: |target, node| $read(node).map(|value| target.$($field).+ = value.into()),
            write: |source| $crate::config::output::ToToml::to_toml(&source.$($field).+),
        }
    };
}
pub(super) use key;

/// The keys of one kind of table.
pub(super) struct Keys<T: 'static> {
    /// The name of the table.
    pub scope: &'static str,
    pub rows: &'static [Key<T>],
}

impl<T> Keys<T> {
    /// Sets what `table` sets, and leaves the rest of `target` as it is.
    pub fn apply(&self, target: &mut T, table: &Node) -> Result<()> {
        each(table.entries()?.iter().map(|(name, node)| {
            match self.rows.iter().find(|key| key.name == name) {
                Some(key) => (key.read)(target, node),
                None => Err(self.unknown(name, node)),
            }
            .map_err(|error| error.under(name))
        }))
    }

    /// Reads a key without which there is no `T` to apply the others to.
    pub fn required<V>(&self, table: &Node, name: &str, read: fn(&Node) -> Result<V>) -> Result<V> {
        let entries = table.entries()?;
        if let Some(node) = table.get(name) {
            return read(node).map_err(|error| error.under(name));
        }
        // It may be there under a wrong name.
        let strangers = entries.iter().filter(|(name, _)| self.names().all(|known| known != name));
        each(strangers.map(|(name, node)| Err(self.unknown(name, node).under(name))))?;
        Err(table.place.error(format!("missing; every {} needs one", self.scope)).under(name))
    }

    /// Each key that `source` has a value for, with that value as TOML.
    pub fn values(&self, source: &T) -> impl Iterator<Item = (&'static str, String)> {
        self.rows.iter().filter_map(move |key| Some((key.name, (key.write)(source)?)))
    }

    pub fn names(&self) -> impl Iterator<Item = &'static str> + Clone + use<T> {
        self.rows.iter().map(|key| key.name)
    }

    fn unknown(&self, name: &str, node: &Node) -> ConfigError {
        node.place.error(format!("unknown key; {}", suggestion(name, self.names())))
    }
}

/// The known name nearest to `name`, and all the others too if even that one is far off.
pub(super) fn suggestion<'a>(name: &str, known: impl Iterator<Item = &'a str> + Clone) -> String {
    let name: String = name.chars().take(64).collect();
    let likeness = |other: &str| strsim::normalized_damerau_levenshtein(&name, other);
    let nearest = known.clone().max_by(|a, b| likeness(a).total_cmp(&likeness(b)));
    let nearest = nearest.unwrap_or_default();
    if likeness(nearest) >= 0.5 {
        return format!("did you mean \"{nearest}\"?");
    }
    format!("the nearest is \"{nearest}\", out of: {}", known.collect::<Vec<_>>().join(", "))
}
