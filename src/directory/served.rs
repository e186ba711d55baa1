//! What the participating function has come to know of a user. As in [`facts`](super::facts), these
//! types are the stored format.

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use super::facts::Moment;
use crate::mcptt::identity::Identity;

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct ServedFact {
    /// Oldest first.
    pub bindings: Vec<BindingFact>,
    pub memberships: Vec<MembershipFact>,
}

/// Ties a public user identity, and perhaps one client, to the user.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct BindingFact {
    pub identity: Identity,
    pub client_id: Option<String>,
    /// It came with service authorisation, or needed none.
    pub is_authorised: bool,
    pub ends: Option<Moment>,
    pub source: BindingSource,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum BindingSource {
    /// The client's own REGISTER.
    Client {
        contact: Identity,
        /// The URI to which requests go first.
        first_hop: String,
        /// The values of Path (RFC 3327).
        path: Vec<String>,
        call_id: String,
        cseq: u32,
    },
    /// A third-party REGISTER from this S-CSCF.
    Core { contact: Identity },
    /// A PUBLISH of service settings.
    Settings { entity_tag: String, answers_manually: Option<bool> },
}

/// The user's clients in one group.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct MembershipFact {
    pub group: Identity,
    /// The PSI of the group's controlling function.
    pub owner: Identity,
    pub clients: Vec<String>,
    /// The owner has taken this list. If not, it is sent again.
    pub is_settled: bool,
}

impl Serialize for Identity {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(self.as_str())
    }
}

impl<'de> Deserialize<'de> for Identity {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::parse(&String::deserialize(deserializer)?).map_err(de::Error::custom)
    }
}
