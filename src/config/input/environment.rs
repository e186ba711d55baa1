//! From `MCPTTD__SECTION__KEY` variables to one layer for each.

use std::collections::HashMap;
use std::ffi::OsString;

use ::config::{Environment, Source};

use super::{Node, Value, plain};
use crate::config::error::{Place, Result, all};

const PREFIX: &str = "MCPTTD";
const SEPARATOR: &str = "__";

pub(in crate::config) fn read(
    variables: impl IntoIterator<Item = (OsString, OsString)>,
) -> Result<Vec<Node>> {
    let mut variables: Vec<_> = variables.into_iter().collect();
    variables.sort();
    let mut seen = HashMap::new();
    all(variables.iter().filter_map(|(name, value)| {
        let name = name.to_string_lossy();
        let key = key_of(&name)?;
        let place = Place::Named(name.into());
        let text = value.to_str().map(|text| plain(text).trim().to_owned());
        Some(match (seen.insert(key.clone(), place.clone()), text) {
            (Some(other), _) => Err(place.error(format!("{other} sets the same key; unset one"))),
            (None, None) => Err(place.error("the value is not valid UTF-8")),
            (None, Some(text)) if text.is_empty() => {
                Err(place.error("the value is empty; give one, or unset the variable"))
            }
            (None, Some(text)) => layer(&key, Node { place, value: Value::Untyped(text) }),
        })
    }))
}

/// The dotted key that a variable overrides, if it is one of ours. Asking for one variable at a
/// time keeps its name at hand for errors.
fn key_of(name: &str) -> Option<String> {
    let variable = [(name.to_owned(), String::new())].into_iter().collect();
    let source = Environment::with_prefix(PREFIX).separator(SEPARATOR).source(Some(variable));
    source.collect().ok()?.into_keys().next()
}

/// Wraps a value in one table for each part of its key.
fn layer(key: &str, value: Node) -> Result<Node> {
    /// No key lies deeper than `controlling.resource_priority.normal`.
    const DEEPEST: usize = 3;
    if matches!(key.split('.').next(), Some("user" | "group")) {
        return Err(value.place.error("users and groups can be defined only in files"));
    }
    let parts: Vec<_> = key.splitn(DEEPEST, '.').collect();
    Ok(parts.into_iter().rfold(value, |inner, part| Node {
        place: inner.place.clone(),
        value: Value::Table(vec![(part.to_owned(), inner)]),
    }))
}
