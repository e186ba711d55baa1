//! What a group has come to know while serving, beyond its configuration. It is what `[state]` keeps.
//!
//! These types are the stored format. A field may be added with a default; none may change its meaning.

use std::time::{Duration, SystemTime};

use serde::{Deserialize, Serialize};

use super::served::ServedFact;

/// One fact about a group, or with `None` its absence.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Fact {
    /// By the user's ID. Without one, the member is as the configuration says.
    Affiliation(String, Option<AffiliationFact>),
    /// About a user of the participating function, whose ID stands where a group's would.
    Served(Option<ServedFact>),
    /// By the user's ID.
    Alert(String, Option<AlertFact>),
    Priority(Option<PriorityFact>),
    Definition(Option<DefinitionFact>),
}

/// Milliseconds since 1970.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Moment(u64);

impl From<SystemTime> for Moment {
    fn from(time: SystemTime) -> Self {
        Self(time.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_millis() as u64)
    }
}

impl From<Moment> for SystemTime {
    fn from(Moment(millis): Moment) -> Self {
        // No date that we write is past the year 4000, and none that we read may be.
        Self::UNIX_EPOCH + Duration::from_millis(millis.min(1 << 46))
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct AffiliationFact {
    pub on_any_client: bool,
    pub clients: Vec<String>,
    pub since: Moment,
}

impl AffiliationFact {
    pub fn is_affiliated(&self) -> bool {
        self.on_any_client || !self.clients.is_empty()
    }
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct AlertFact {
    pub since: Moment,
    pub anonymous_id: Option<String>,
    pub organization: Option<String>,
    /// The location body, in Base64.
    pub location: Option<String>,
}

/// The group is in an emergency, or else in imminent peril.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct PriorityFact {
    pub is_emergency: bool,
    /// Whoever began it first.
    pub raised_by: Vec<RaiserFact>,
    /// When TNG2 expires. Time passes while the server is down.
    pub ends: Option<Moment>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct RaiserFact {
    pub user: String,
    pub anonymous_id: Option<String>,
}

/// What the API has done to the group.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum DefinitionFact {
    /// Its `[[group]]` table.
    Toml(String),
    /// It is in the configuration, and is not to be served.
    Deleted,
    /// A MESSAGE has made it.
    Regroup(RegroupFact),
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct RegroupFact {
    pub preconfigured: String,
    pub groups: Vec<String>,
    pub users: Vec<String>,
    /// The PSI of the partner whose regroup it is. `groups` are then those of ours in it.
    pub host: Option<String>,
}

impl Fact {
    /// What the fact is about. A later one with the same subject replaces it.
    pub fn subject(&self) -> (&'static str, &str) {
        match self {
            Self::Affiliation(user, _) => ("affiliation", user),
            Self::Served(_) => ("served", ""),
            Self::Alert(user, _) => ("alert", user),
            Self::Priority(_) => ("priority", ""),
            Self::Definition(_) => ("definition", ""),
        }
    }

    /// The absence of this fact.
    pub fn erased(self) -> Self {
        match self {
            Self::Affiliation(user, _) => Self::Affiliation(user, None),
            Self::Served(_) => Self::Served(None),
            Self::Alert(user, _) => Self::Alert(user, None),
            Self::Priority(_) => Self::Priority(None),
            Self::Definition(_) => Self::Definition(None),
        }
    }
}
