//! The PIDF body between a client and its participating function: the groups to which each of one
//! user's clients is affiliated (TS 24.379 9.3.1, the per-user form).

use std::fmt::Write;
use std::time::SystemTime;

use super::identity::{GroupId, Identity, UserId};
use super::presence::{MCPTT, PIDF, document, malformed, p_id, root};
use super::xml::{Element, Escaped};
use crate::sip::body::Part;
use crate::sip::refusal::Refusal;
use crate::sip::syntax::Shown;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct UserPresence {
    pub user: UserId,
    /// Each client ID with its groups.
    pub clients: Vec<(String, Vec<Affiliation>)>,
    /// Ties the NOTIFY to the PUBLISH that caused it.
    pub p_id: Option<String>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Affiliation {
    pub group: GroupId,
    /// A NOTIFY has these two, and a PUBLISH neither.
    pub status: Option<Status>,
    pub expires: Option<SystemTime>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Status {
    Affiliating,
    Affiliated,
    Deaffiliating,
}

impl Status {
    pub fn word(self) -> &'static str {
        match self {
            Self::Affiliating => "affiliating",
            Self::Affiliated => "affiliated",
            Self::Deaffiliating => "deaffiliating",
        }
    }
}

fn identity(element: &Element, attribute: &str) -> Result<Identity, Refusal> {
    let text = element.attribute(attribute).unwrap_or_default();
    Identity::parse(text)
        .map_err(|error| malformed(format_args!("{attribute} is `{}`: {error}", Shown(text))))
}

impl UserPresence {
    /// It leaves `expires` unread, since an affiliation lasts until it is ended.
    pub fn parse(content: &[u8]) -> Result<Self, Refusal> {
        let root = root(content)?;
        let affiliation = |element: &Element| {
            let mut known =
                [Status::Affiliating, Status::Affiliated, Status::Deaffiliating].into_iter();
            let status = known.find(|status| element.attribute("status") == Some(status.word()));
            Ok(Affiliation { group: GroupId(identity(element, "group")?), status, expires: None })
        };
        let clients = root.children_named(PIDF, "tuple").map(|tuple| {
            let statuses = tuple.children_named(PIDF, "status");
            let listed = statuses.flat_map(|status| status.children_named(MCPTT, "affiliation"));
            let groups = listed.map(affiliation).collect::<Result<_, Refusal>>()?;
            Ok((tuple.attribute("id").unwrap_or_default().to_owned(), groups))
        });
        let clients = clients.collect::<Result<_, Refusal>>()?;
        Ok(Self { user: UserId(identity(&root, "entity")?), clients, p_id: p_id(&root)? })
    }

    pub fn to_part(&self) -> Part {
        let tuples = self.clients.iter().map(|(client, affiliations)| {
            let mut lines = String::new();
            for Affiliation { group, status, expires } in affiliations {
                let _ =
                    write!(lines, "<mcpttPI10:affiliation group=\"{}\"", Escaped(group.as_str()));
                if let Some(status) = status {
                    let _ = write!(lines, " status=\"{}\"", status.word());
                }
                if let Some(expires) = expires.map(humantime::format_rfc3339_seconds) {
                    let _ = write!(lines, " expires=\"{expires}\"");
                }
                lines.push_str("/>\r\n");
            }
            (client.as_str(), lines)
        });
        document(&self.user, tuples, self.p_id.as_deref())
    }
}
