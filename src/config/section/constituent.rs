//! A group's `constituents`.

use std::collections::HashSet;

use crate::config::error::Result;
use crate::config::input::{Node, Value};
use crate::config::keys::{Keys, key};
use crate::config::output::{ToToml, inline_table};
use crate::config::value::uri;
use crate::directory::temporary::{Constituent, MAX_CONSTITUENTS};
use crate::mcptt::identity::Identity;

pub(super) const KEYS: Keys<Constituent> = Keys {
    scope: "constituent",
    rows: &[key!(id, uri::group_id), key!(non_controlling, function)],
};

pub(super) fn read_all(list: &Node) -> Result<Vec<Constituent>> {
    if list.items().len() > MAX_CONSTITUENTS {
        return Err(list.place.error(format!("a group may have {MAX_CONSTITUENTS} at most")));
    }
    let mut seen = HashSet::new();
    list.list(|node| match read(node)? {
        constituent if seen.insert(constituent.id.clone()) => Ok(constituent),
        Constituent { id, .. } => {
            Err(node.place_of("id").error(format!("{id} is listed twice; keep one")))
        }
    })
}

fn read(node: &Node) -> Result<Constituent> {
    if !matches!(node.value, Value::Table(_)) {
        return uri::group_id(node).map(|id| Constituent { id, non_controlling: None });
    }
    let id = KEYS.required(node, "id", uri::group_id)?;
    let mut constituent = Constituent { id, non_controlling: None };
    KEYS.apply(&mut constituent, node)?;
    Ok(constituent)
}

fn function(node: &Node) -> Result<Identity> {
    uri::service(node).and_then(|_| uri::target(node))
}

impl ToToml for Constituent {
    fn to_toml(&self) -> Option<String> {
        match self.non_controlling {
            Some(_) => Some(inline_table(KEYS.values(self))),
            None => self.id.to_toml(),
        }
    }
}
