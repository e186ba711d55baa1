//! Why a request is turned down, and the response that says so.

use std::borrow::Cow;
use std::fmt::Display;
use std::ops::Deref;

use super::body::Part;
use super::name::Name;
use super::write::Content;

/// How long we ask a peer to wait when we are out of room, in seconds.
const RETRY_AFTER: u32 = 5;

/// Boxed, because it travels in the `Err` of every check.
#[derive(Debug, Clone)]
pub(crate) struct Refusal(Box<Grounds>);

#[derive(Debug, Clone)]
pub(crate) struct Grounds {
    pub status: u16,
    /// The text that a standard prescribes. Without one, the Warning header carries the cause.
    pub warning: Option<&'static str>,
    pub clause: &'static str,
    pub cause: Cow<'static, str>,
    extra: Content,
    is_explained: bool,
}

impl Refusal {
    #[cold]
    pub fn new(status: u16, clause: &'static str, cause: impl Into<Cow<'static, str>>) -> Self {
        let (cause, extra) = (cause.into(), Content::default());
        Self(Box::new(Grounds { status, warning: None, clause, cause, extra, is_explained: false }))
    }

    /// 500 with Retry-After: we lack the room, and the same request may succeed later.
    pub fn busy(clause: &'static str, cause: impl Into<Cow<'static, str>>) -> Self {
        Self::new(500, clause, cause).header(Name::RetryAfter, RETRY_AFTER)
    }

    pub fn no_dialog() -> Self {
        Self::new(481, "RFC 3261 12.2.2", "no dialog has this Call-ID and these tags")
    }

    pub fn warning(mut self, text: &'static str) -> Self {
        self.0.warning = Some(text);
        self
    }

    pub fn header(mut self, name: Name, value: impl Display) -> Self {
        self.0.extra.headers.add(name, value);
        self
    }

    pub fn part(mut self, part: Part) -> Self {
        self.0.extra.parts.push(part);
        self
    }

    /// Passes on another's refusal. If that has warnings, they stand in place of ours.
    pub fn relaying(mut self, content: Content) -> Self {
        self.0.is_explained = !content.headers.is_empty();
        self.0.extra = content;
        self
    }

    /// What the response carries. `agent` names us in the Warning.
    pub fn content(&self, agent: &str) -> Content {
        let mut content = Content::default();
        if !self.is_explained {
            content.headers.warn(agent, self.warning.unwrap_or(&self.cause));
        }
        content.extend(&self.extra);
        content
    }
}

impl Deref for Refusal {
    type Target = Grounds;

    fn deref(&self) -> &Grounds {
        &self.0
    }
}
