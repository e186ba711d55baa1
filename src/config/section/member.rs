//! A group's `members`.

use foldhash::HashMap;

use crate::config::error::Result;
use crate::config::input::{Node, Value};
use crate::config::keys::{Keys, key};
use crate::config::output::{ToToml, inline_table};
use crate::config::value::{boolean, integer, rights, uri};
use crate::directory::{Member, Members};

pub(super) const KEYS: Keys<Member> = Keys {
    scope: "member",
    rows: &[
        key!(id, uri::user_id),
        key!(required, boolean),
        key!(affiliation_required, boolean),
        key!(affiliated, boolean),
        key!(priority, |node| integer(node, 0..=u8::MAX)),
        key!(receive_only, boolean),
        key!(deny => denied, rights),
    ],
};

pub(super) fn read_all(list: &Node) -> Result<Members> {
    let mut seen = HashMap::default();
    let members = list.list(|node| {
        let member = read(node)?;
        let place = node.place_of("id");
        match seen.insert(member.id.clone(), place.clone()) {
            None => Ok(member),
            Some(other) => {
                Err(place.error(format!("{} is already listed at {other}; keep one", member.id)))
            }
        }
    });
    members.map(Members::from)
}

fn read(node: &Node) -> Result<Member> {
    if !matches!(node.value, Value::Table(_)) {
        return uri::user_id(node).map(Member::new);
    }
    let mut member = Member::new(KEYS.required(node, "id", uri::user_id)?);
    KEYS.apply(&mut member, node)?;
    Ok(member)
}

/// A line for each member, which says only what differs from the defaults.
impl ToToml for Members {
    fn to_toml(&self) -> Option<String> {
        let lines: String =
            self.iter().filter_map(write).map(|member| format!("  {member},\n")).collect();
        Some(if lines.is_empty() { "[]".to_owned() } else { format!("[\n{lines}]") })
    }
}

fn write(member: &Member) -> Option<String> {
    let plain = Member::new(member.id.clone());
    if *member == plain {
        return member.id.to_toml();
    }
    let defaults: Vec<_> = KEYS.values(&plain).filter(|(name, _)| *name != "id").collect();
    Some(inline_table(KEYS.values(member).filter(|value| !defaults.contains(value))))
}
