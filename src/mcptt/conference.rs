//! The conference-info body (RFC 4575), as TS 24.379 6.3.3.4 narrows it.

use std::collections::HashSet;
use std::fmt::Write;

use super::identity::{GroupId, Identity, UserId};
use super::xml::{DECLARATION, Element, Escaped};
use crate::sip::body::Part;

pub(crate) const MEDIA_TYPE: &str = "application/conference-info+xml";
pub(crate) const EVENT: &str = "conference";
/// RFC 4575 3.3, in seconds.
pub(crate) const DEFAULT_EXPIRES: u32 = 3600;

const NAMESPACE: &str = "urn:ietf:params:xml:ns:conference-info";
/// How many users of another's roster are kept.
const MAX_FOLLOWED: usize = 16 * 1024;

/// A document being written: the whole roster, or changes to the one before.
pub(crate) struct Roster(String);

impl Roster {
    pub fn new(group: &GroupId, version: u32, is_partial: bool) -> Self {
        let (group, state) = (Escaped(group.as_str()), if is_partial { "partial" } else { "full" });
        Self(format!(
            "{DECLARATION}<conference-info xmlns=\"{NAMESPACE}\" \
             entity=\"{group}\" state=\"{state}\" version=\"{version}\">\r\n<users state=\"{state}\">\r\n"
        ))
    }

    /// The endpoint bears the user's own name. Any address of the device could give an anonymous user away.
    pub fn connected(&mut self, user: &UserId) {
        let user = Escaped(user.as_str());
        let _ = write!(
            self.0,
            "<user entity=\"{user}\"><endpoint entity=\"{user}\"><status>connected</status></endpoint></user>\r\n"
        );
    }

    pub fn deleted(&mut self, user: &UserId) {
        let _ =
            write!(self.0, "<user entity=\"{}\" state=\"deleted\"/>\r\n", Escaped(user.as_str()));
    }

    pub fn size(&self) -> usize {
        self.0.len()
    }

    pub fn finish(self) -> Part {
        Part::new(MEDIA_TYPE, self.0 + "</users>\r\n</conference-info>")
    }
}

/// Another's roster, as its documents have built it up (RFC 4575 4.6).
#[derive(Debug, Default)]
pub(crate) struct Followed {
    version: Option<u32>,
    /// Those who are connected.
    pub users: HashSet<UserId>,
}

impl Followed {
    pub fn has_begun(&self) -> bool {
        self.version.is_some()
    }

    /// The error says why the document is of no use. A new subscription then gets the whole roster again.
    pub fn apply(&mut self, content: &[u8]) -> Result<(), String> {
        let root = Element::parse(content)?;
        if !root.is(NAMESPACE, "conference-info") {
            return Err(format!("its root is not <conference-info> in {NAMESPACE}"));
        }
        let version = root.attribute("version").and_then(|text| text.parse::<u32>().ok());
        let is_partial = |element: &Element| element.attribute("state") == Some("partial");
        if self.version.zip(version).is_some_and(|(known, new)| new <= known) {
            return Ok(());
        } else if is_partial(&root) && self.version.and_then(|it| it.checked_add(1)) != version {
            return Err("a document before it is missing".to_owned());
        }
        self.version = version;
        let lists = || root.children_named(NAMESPACE, "users");
        if !is_partial(&root) || !lists().all(is_partial) {
            self.users.clear();
        }
        for user in lists().flat_map(|list| list.children_named(NAMESPACE, "user")) {
            let Some(Ok(id)) = user.attribute("entity").map(Identity::parse) else { continue };
            let endpoints = user.children_named(NAMESPACE, "endpoint");
            let mut statuses =
                endpoints.flat_map(|it| it.children_named(NAMESPACE, "status")).peekable();
            let is_known = statuses.peek().is_some();
            let is_in = |status: &Element| {
                matches!(status.text(), "connected" | "on-hold" | "muted-via-focus")
            };
            if user.attribute("state") == Some("deleted") || (is_known && !statuses.any(is_in)) {
                self.users.remove(&UserId(id));
            } else if self.users.len() < MAX_FOLLOWED && (is_known || !is_partial(user)) {
                self.users.insert(UserId(id));
            }
        }
        Ok(())
    }
}
