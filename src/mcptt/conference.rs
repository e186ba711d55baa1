//! The conference-info body (RFC 4575), as TS 24.379 6.3.3.4 narrows it.

use std::fmt::Write;

use super::identity::{GroupId, UserId};
use super::xml::{DECLARATION, Escaped};
use crate::sip::body::Part;

pub(crate) const MEDIA_TYPE: &str = "application/conference-info+xml";
pub(crate) const EVENT: &str = "conference";
/// RFC 4575 3.3, in seconds.
pub(crate) const DEFAULT_EXPIRES: u32 = 3600;

/// A document being written: the whole roster, or changes to the one before.
pub(crate) struct Roster(String);

impl Roster {
    pub fn new(group: &GroupId, version: u32, is_partial: bool) -> Self {
        let (group, state) = (Escaped(group.as_str()), if is_partial { "partial" } else { "full" });
        Self(format!(
            "{DECLARATION}<conference-info xmlns=\"urn:ietf:params:xml:ns:conference-info\" \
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
