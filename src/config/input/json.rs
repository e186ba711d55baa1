//! From JSON to a tree that the readers of TOML take.

use serde_json::Value as Json;

use super::{Node, Value, plain};
use crate::config::error::{Place, Result, all};

/// A key whose value is `null` counts as absent. The JSON parser has bounded the depth.
pub(in crate::config) fn node(place: &Place, json: &Json) -> Result<Node> {
    let value = match json {
        Json::Null => return Err(place.error("null is no value; leave it out")),
        Json::Bool(flag) => Value::Boolean(*flag),
        Json::Number(number) => match number.as_i64() {
            Some(whole) => Value::Integer(whole),
            None => Value::Float(number.as_f64().unwrap_or(f64::INFINITY)),
        },
        Json::String(text) => Value::Text(plain(text).trim().to_owned()),
        Json::Array(items) => Value::List(all(items.iter().map(|item| node(place, item)))?),
        Json::Object(entries) => {
            let set = entries.iter().filter(|(_, value)| !value.is_null());
            Value::Table(all(set.map(|(key, value)| {
                let read = match key.contains(|c: char| c.is_ascii_uppercase()) {
                    true => Err(place.error("a key is written in lower case")),
                    false => node(place, value),
                };
                read.map(|node| (key.clone(), node)).map_err(|error| error.under(key))
            }))?)
        }
    };
    Ok(Node { place: place.clone(), value })
}
