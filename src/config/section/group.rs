//! `[[group]]`

use super::{constituent, member};
use crate::config::error::Result;
use crate::config::input::Node;
use crate::config::keys::{Keys, key};
use crate::config::output::table;
use crate::config::value::{at_least, boolean, codecs, duration, keyword, uri};
use crate::directory::{Group, GroupKind, Member, Members, RequiredPolicy};

pub(super) const KEYS: Keys<Group> = Keys {
    scope: "group",
    rows: &[
        key!(id, uri::group_id),
        key!(kind, keyword::<GroupKind>),
        key!(max_participants, at_least::<1>),
        key!(min_to_start, at_least::<0>),
        key!(min_affiliated, at_least::<1>),
        key!(required_timeout, duration::limit),
        key!(on_required_timeout, keyword::<RequiredPolicy>),
        key!(max_duration, duration::limit),
        key!(hang_time, duration::limit),
        key!(codecs, codecs),
        key!(audio_cut_in, boolean),
        key!(ends_with_initiator, boolean),
        key!(disabled, boolean),
        key!(preconfigured_only, boolean),
        key!(regrouped_into, uri::group_id),
        key!(constituents, constituent::read_all),
        key!(members, member::read_all),
    ],
};

/// Keys about inviting members or ending their call. A chat group's members come and go by
/// themselves.
const PREARRANGED_ONLY: [&str; 5] =
    ["min_to_start", "required_timeout", "on_required_timeout", "hang_time", "ends_with_initiator"];

/// The group, and a warning if some of its settings have no effect.
pub(in crate::config) fn read(node: &Node) -> Result<(Group, Option<String>)> {
    let id = KEYS.required(node, "id", uri::group_id)?;
    // Defaults depend on the kind. A wrong one is reported below, along with any other fault.
    let kind = node.get("kind").and_then(|kind| keyword(kind).ok());
    let mut group = Group::new(id, kind.unwrap_or(GroupKind::Prearranged), Members::default());
    KEYS.apply(&mut group, node)?;
    match group.kind {
        GroupKind::Prearranged => check_room(&group, node).map(|()| (group, None)),
        GroupKind::Chat => {
            let warning = without_effect(&group, node);
            Ok((as_chat(group), warning))
        }
    }
}

/// The same for a table made from a group document, which cannot say who is affiliated.
pub(in crate::config) fn read_documented(
    node: &Node,
    affiliated: bool,
) -> Result<(Group, Option<String>)> {
    let (group, warning) = read(node)?;
    let members = group.members.iter().map(|member| Member { affiliated, ..member.clone() });
    Ok((Group { members: members.collect::<Vec<_>>().into(), ..group }, warning))
}

pub(in crate::config) fn write(group: &Group) -> String {
    let applies = |name| match name {
        "constituents" => group.is_temporary(),
        "preconfigured_only" => group.preconfigured_only,
        _ => group.kind == GroupKind::Prearranged || !PREARRANGED_ONLY.contains(&name),
    };
    table("[[group]]", KEYS.values(group).filter(|&(name, _)| applies(name)))
}

/// A prearranged call must have room for everyone it needs in order to start.
fn check_room(group: &Group, node: &Node) -> Result<()> {
    let Some(room) = group.max_participants else { return Ok(()) };
    let required = group.members.iter().filter(|member| member.required).count();
    let min_to_start = group.min_to_start;
    let (least, whom) = if room < 2 {
        (2, "the caller and one other member".to_owned())
    } else if room <= min_to_start {
        let whom = format!("the caller and the {min_to_start} members of min_to_start");
        (min_to_start.saturating_add(1), whom)
    } else if room < required {
        (required, format!("the {required} required members"))
    } else {
        return Ok(());
    };
    let message = format!("{room} is too few for {whom}; it must be at least {least}");
    Err(node.place_of("max_participants").error(message).under("max_participants"))
}

fn without_effect(chat: &Group, node: &Node) -> Option<String> {
    let mut keys: Vec<_> =
        PREARRANGED_ONLY.into_iter().filter(|key| node.get(key).is_some()).collect();
    if chat.members.iter().any(|member| member.required) {
        keys.push("members.required");
    }
    let place = node.place_of(keys.first()?);
    let (id, keys) = (&chat.id, keys.join(", "));
    Some(format!("{place}: {id} is a chat group, so these settings have no effect: {keys}"))
}

/// Puts what applies only to a prearranged group back to its default.
fn as_chat(group: Group) -> Group {
    let Group { min_to_start, required_timeout, on_required_timeout, .. } =
        Group::new(group.id.clone(), GroupKind::Chat, Members::default());
    let members = group.members.iter().map(|member| Member { required: false, ..member.clone() });
    Group {
        min_to_start,
        required_timeout,
        on_required_timeout,
        hang_time: None,
        ends_with_initiator: false,
        members: members.collect::<Vec<_>>().into(),
        ..group
    }
}
