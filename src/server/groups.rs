//! The groups that are served: those of the configuration, with what the API has made of them.

use std::collections::HashMap;
use std::sync::Arc;

use crate::directory::facts::Fact;
use crate::directory::{Directory, Group};
use crate::mcptt::identity::GroupId;

/// Where a group's definition comes from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Source {
    Configuration,
    Api,
}

pub(super) struct Groups {
    pub configured: Arc<Directory>,
    /// `None` hides a configured group. These outlast a reload, and a reset drops them.
    pub by_api: HashMap<GroupId, Option<Arc<Group>>>,
    /// The facts of groups that have no actor to hold them, as when a reload has dropped the group.
    /// They are handed to its next actor, so a slip in a file loses nobody's affiliation.
    pub dormant: HashMap<GroupId, Vec<Fact>>,
}

impl Groups {
    pub fn new(configured: Arc<Directory>) -> Self {
        Self { configured, by_api: HashMap::new(), dormant: HashMap::new() }
    }

    pub fn find(&self, id: &GroupId) -> Option<(&Arc<Group>, Source)> {
        match self.by_api.get(id) {
            Some(group) => Some((group.as_ref()?, Source::Api)),
            None => Some((self.configured.group(id)?, Source::Configuration)),
        }
    }

    pub fn get(&self, id: &GroupId) -> Option<&Arc<Group>> {
        self.find(id).map(|(group, _)| group)
    }

    /// In no order.
    pub fn ids(&self) -> impl Iterator<Item = &GroupId> {
        let configured = self.configured.groups().iter().map(|group| &group.id);
        let made = self.by_api.values().flatten().map(|group| &group.id);
        configured.filter(|id| self.by_api.is_empty() || !self.by_api.contains_key(id)).chain(made)
    }

    pub fn len(&self) -> usize {
        let replaced = self.by_api.keys().filter(|id| self.configured.group(id).is_some()).count();
        self.configured.groups().len() - replaced + self.by_api.values().flatten().count()
    }
}
