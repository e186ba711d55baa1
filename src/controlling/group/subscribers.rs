//! The subscriptions to one event package, by tag and by user.

use std::collections::{BTreeMap, HashMap};

use smallvec::SmallVec;

use crate::mcptt::identity::UserId;
use crate::sip::link::Tag;

/// One more ends the user's oldest, which a restarted client will have forgotten.
const MAX_PER_USER: usize = 4;

#[derive(Debug)]
pub(super) struct Subscribers<T> {
    by_tag: BTreeMap<Tag, (UserId, T)>,
    /// Oldest first.
    by_user: HashMap<UserId, SmallVec<[Tag; 1]>>,
}

impl<T> Default for Subscribers<T> {
    fn default() -> Self {
        Self { by_tag: BTreeMap::new(), by_user: HashMap::new() }
    }
}

impl<T> Subscribers<T> {
    /// Returns a subscription that the caller must end to make room.
    pub fn insert(&mut self, tag: Tag, user: UserId, state: T) -> Option<Tag> {
        let own = self.by_user.entry(user.clone()).or_default();
        own.push(tag);
        self.by_tag.insert(tag, (user, state));
        own.first().copied().filter(|_| own.len() > MAX_PER_USER)
    }

    pub fn remove(&mut self, tag: Tag) -> Option<(UserId, T)> {
        let (user, state) = self.by_tag.remove(&tag)?;
        if let Some(mut own) = self.by_user.remove(&user).filter(|own| own.len() > 1) {
            own.retain(|other| *other != tag);
            self.by_user.insert(user.clone(), own);
        }
        Some((user, state))
    }

    pub fn len(&self) -> usize {
        self.by_tag.len()
    }

    pub fn has(&self, tag: Tag) -> bool {
        self.by_tag.contains_key(&tag)
    }

    pub fn get_mut(&mut self, tag: Tag) -> Option<(&UserId, &mut T)> {
        self.by_tag.get_mut(&tag).map(|(user, state)| (&*user, state))
    }

    pub fn of(&self, user: &UserId) -> SmallVec<[Tag; 1]> {
        self.by_user.get(user).cloned().unwrap_or_default()
    }

    pub fn tags(&self) -> Vec<Tag> {
        self.by_tag.keys().copied().collect()
    }
}
