//! `[[user]]`

use crate::config::Config;
use crate::config::error::Result;
use crate::config::input::Node;
use crate::config::keys::{Key, Keys, key};
use crate::config::output::{ToToml, table};
use crate::config::value::{boolean, keyword, rights, secret, uri};
use crate::directory::{Account, Reach, Rights, User};
use crate::mcptt::tags::AnswerMode;
use crate::sip::flow::{Hop, is_sips};

/// The row for a key that only the participating function reads.
macro_rules! account_key {
    ($name:ident, $read:expr) => {
        Key {
            name: stringify!($name),
            read: |user, node| $read(node).map(|value| user.account.$name = Some(value)),
            write: |user| user.account.$name.to_toml(),
        }
    };
}

pub(super) const KEYS: Keys<User> = Keys {
    scope: "user",
    rows: &[
        key!(id, uri::user_id),
        Key {
            name: "contact",
            read: |user, node| set_reach(user, Reach::Contact(uri::target(node)?), node),
            write: |user| match &user.reach {
                Reach::Contact(target) => target.to_toml(),
                _ => None,
            },
        },
        Key {
            name: "participating",
            read: |user, node| set_reach(user, Reach::Participating(uri::target(node)?), node),
            write: |user| match &user.reach {
                Reach::Participating(target) => target.to_toml(),
                _ => None,
            },
        },
        Key {
            name: "iwf",
            read: |user, node| {
                if boolean(node)? { set_reach(user, Reach::Iwf, node) } else { Ok(()) }
            },
            write: |user| (user.reach == Reach::Iwf).then(|| true.to_string()),
        },
        key!(dispatcher, boolean),
        key!(answer_mode, keyword::<AnswerMode>),
        key!(deny => denied, rights),
        account_key!(public_id, uri::identity),
        account_key!(password, secret),
        account_key!(token, secret),
        account_key!(callees, |node: &Node| node.list(uri::user_id)),
    ],
};

pub(super) fn read(node: &Node) -> Result<User> {
    let id = KEYS.required(node, "id", uri::user_id)?;
    let mut user = User {
        id,
        reach: Reach::Id,
        dispatcher: false,
        answer_mode: AnswerMode::Automatic,
        denied: Rights::default(),
        account: Account::default(),
    };
    KEYS.apply(&mut user, node)?;
    Ok(user)
}

pub(super) fn write(user: &User) -> String {
    table("[[user]]", KEYS.values(user))
}

fn set_reach(user: &mut User, reach: Reach, node: &Node) -> Result<()> {
    match std::mem::replace(&mut user.reach, reach) {
        Reach::Id => Ok(()),
        _ => {
            Err(node.place.error("a user has only one of contact, participating and iwf; keep one"))
        }
    }
}

/// By itself the server can send only to SIP and SIPS URIs, and to the latter only over TLS.
pub(super) fn check_route(
    user: &User,
    node: &Node,
    Config { sip, iwf, .. }: &Config,
) -> Result<()> {
    let (key, target) = match &user.reach {
        Reach::Iwf if iwf.is_none() => {
            return Err(node
                .place_of("iwf")
                .error("there is no IWF; add an [iwf] section")
                .under("iwf"));
        }
        Reach::Id | Reach::Iwf => return Ok(()),
        Reach::Contact(target) => ("contact", target),
        Reach::Participating(target) => ("participating", target),
    };
    let first = sip.next_hop.as_ref().unwrap_or(target);
    let message = match Hop::on_the_way(first.as_str(), is_sips(target.as_str())) {
        Ok(_) => return Ok(()),
        Err(_) if sip.next_hop.is_some() => {
            format!("{target} needs TLS, and sip.next_hop says UDP; make that a sips: URI")
        }
        Err(_) => format!(
            "{target} can be reached only through a proxy; set sip.next_hop or use a sip: URI"
        ),
    };
    Err(node.place_of(key).error(message).under(key))
}
