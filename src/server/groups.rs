//! The groups that are served: the API's, then those of the configuration, then those of the GMS.

use std::collections::HashMap;
use std::sync::Arc;

use crate::directory::facts::Fact;
use crate::directory::{Directory, Group};
use crate::mcptt::identity::GroupId;
use crate::xcap::Cache;

/// Where a group's definition comes from.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Source {
    Configuration,
    Api,
    /// Fetched from the group management server.
    Gms,
    /// Made by a MESSAGE. It is kept among those of the API.
    Regroup,
}

pub(super) struct Groups {
    pub configured: Arc<Directory>,
    /// `None` hides a group of another source. These outlast a reload, and a reset drops them.
    pub by_api: HashMap<GroupId, Option<Arc<Group>>>,
    /// `None` without a GMS.
    pub fetched: Option<Cache>,
    /// The facts of groups that have no actor to hold them, as when a reload has dropped the group.
    /// They are handed to its next actor, so a slip in a file loses nobody's affiliation.
    pub dormant: HashMap<GroupId, Vec<Fact>>,
}

impl Groups {
    pub fn new(configured: Arc<Directory>, fetched: Option<Cache>) -> Self {
        Self { configured, by_api: HashMap::new(), fetched, dormant: HashMap::new() }
    }

    pub fn find(&self, id: &GroupId) -> Option<(&Arc<Group>, Source)> {
        match self.by_api.get(id) {
            Some(group) => Some((group.as_ref()?, Source::Api)),
            None => self.beneath_api(id),
        }
    }

    /// The group as it would be without the API.
    pub fn beneath_api(&self, id: &GroupId) -> Option<(&Arc<Group>, Source)> {
        match self.configured.group(id) {
            Some(group) => Some((group, Source::Configuration)),
            None => Some((self.fetched.as_ref()?.group(id)?, Source::Gms)),
        }
    }

    /// Whether the GMS has no say on this ID.
    pub fn is_local(&self, id: &GroupId) -> bool {
        self.by_api.contains_key(id) || self.configured.group(id).is_some()
    }

    fn of_gms(&self) -> impl Iterator<Item = &Arc<Group>> {
        self.fetched.iter().flat_map(Cache::groups).filter(|group| !self.is_local(&group.id))
    }

    pub fn get(&self, id: &GroupId) -> Option<&Arc<Group>> {
        self.find(id).map(|(group, _)| group)
    }

    /// In no order.
    pub fn ids(&self) -> impl Iterator<Item = &GroupId> {
        let configured = self.configured.groups().iter().map(|group| &group.id);
        let made = self.by_api.values().flatten().chain(self.of_gms()).map(|group| &group.id);
        configured.filter(|id| self.by_api.is_empty() || !self.by_api.contains_key(id)).chain(made)
    }

    pub fn len(&self) -> usize {
        let replaced = self.by_api.keys().filter(|id| self.configured.group(id).is_some()).count();
        let others = self.by_api.values().flatten().chain(self.of_gms()).count();
        self.configured.groups().len() - replaced + others
    }
}
