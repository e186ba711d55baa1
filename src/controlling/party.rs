//! Privacy: a user, and the anonymous ID that stands for them (TS 24.379 10.1.1.4.1.1).

use std::collections::HashMap;

use rand::RngExt;

use crate::mcptt::identity::{Identity, UserId};
use crate::sip::io::Io;
use crate::sip::message::Message;
use crate::sip::name::Name;

/// Someone whom a message speaks of. [`Context::shown`](super::Context::shown) picks the ID for each reader.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct Party {
    pub user: UserId,
    pub anonymous_id: Option<UserId>,
}

/// Whether the sender wants its identity withheld (RFC 3325 9.3).
pub(super) fn wants_privacy(message: &Message) -> bool {
    let mut values = message.all(Name::Privacy).flat_map(|line| line.split([';', ',']));
    values.any(|value| value.trim_ascii().eq_ignore_ascii_case("id"))
}

/// Whoever has asked for privacy once keeps it, and the same ID, for as long as this table lasts.
#[derive(Debug, Default)]
pub(super) struct AnonymousIds(HashMap<UserId, UserId>);

impl AnonymousIds {
    pub fn hide(&mut self, io: &mut Io, user: &UserId) {
        if !self.0.contains_key(user) {
            let text = format!("sip:anonymous-{:016x}@anonymous.invalid", io.rng.random::<u64>());
            self.0.extend(Identity::parse(&text).map(|id| (user.clone(), UserId(id))));
        }
    }

    /// Takes over an anonymous ID that was given out earlier.
    pub fn adopt(&mut self, party: &Party) {
        self.0.extend(party.anonymous_id.clone().map(|id| (party.user.clone(), id)));
    }

    pub fn party(&self, user: &UserId) -> Party {
        Party { user: user.clone(), anonymous_id: self.0.get(user).cloned() }
    }

    /// The user behind an ID that a peer names, be it anonymous or real.
    pub fn user_behind<'a>(&'a self, id: &'a UserId) -> &'a UserId {
        self.0.iter().find(|(_, anonymous)| *anonymous == id).map_or(id, |(user, _)| user)
    }

    pub fn retain(&mut self, mut keep: impl FnMut(&UserId) -> bool) {
        self.0.retain(|user, _| keep(user));
    }
}
