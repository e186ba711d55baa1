//! The events of calls and groups. Each is one line of the log, and one event of the API.

use bytestring::ByteString;

use crate::floor::{CallKind, CallPriority};
use crate::mcptt::identity::{GroupId, UserId};
use crate::sip::link::Tag;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum What {
    CallStarted(CallKind),
    /// The user's own INVITE to a running call is admitted.
    Calling,
    Invited,
    Joined,
    Left,
    DidNotJoin,
    Subscribed,
    /// The user has the floor; without a user, nobody has.
    Talker,
    CallEnded,
    PriorityChanged(CallPriority),
    AlertRaised,
    AlertCancelled,
    Affiliated,
    Deaffiliated,
}

impl What {
    pub fn words(self) -> &'static str {
        match self {
            Self::CallStarted(_) => "call started",
            Self::Calling => "calling in",
            Self::Invited => "invited",
            Self::Joined => "joined",
            Self::Left => "left",
            Self::DidNotJoin => "did not join",
            Self::Subscribed => "subscribed to the roster",
            Self::Talker => "talker changed",
            Self::CallEnded => "call ended",
            Self::PriorityChanged(_) => "priority changed",
            Self::AlertRaised => "alert raised",
            Self::AlertCancelled => "alert cancelled",
            Self::Affiliated => "affiliated",
            Self::Deaffiliated => "de-affiliated",
        }
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Note {
    pub what: What,
    /// The session identity.
    pub call: Option<Tag>,
    pub group: Option<GroupId>,
    pub user: Option<UserId>,
    pub call_id: Option<ByteString>,
    pub cause: Option<String>,
}

impl Note {
    pub fn new(what: What, user: Option<&UserId>) -> Self {
        Self { what, call: None, group: None, user: user.cloned(), call_id: None, cause: None }
    }

    pub fn in_call(self, call: Tag) -> Self {
        Self { call: Some(call), ..self }
    }

    pub fn call_id(self, call_id: &ByteString) -> Self {
        Self { call_id: Some(call_id.clone()), ..self }
    }

    pub fn because(self, cause: impl Into<String>) -> Self {
        Self { cause: Some(cause.into()), ..self }
    }

    pub fn log(&self) {
        use tracing::field::{debug, display};
        let Self { what, group, user, call_id, cause, .. } = self;
        let priority =
            if let What::PriorityChanged(priority) = what { Some(debug(priority)) } else { None };
        let (group, user, call_id) = (
            group.as_ref().map(display),
            user.as_ref().map(display),
            call_id.as_deref().map(display),
        );
        match what {
            What::CallStarted(CallKind::Private) => {
                tracing::info!(user, call_id, "private call started")
            }
            // Their "joined" or "did not join" follows.
            What::Calling => {}
            _ => tracing::info!(message = what.words(), group, user, call_id, priority, cause),
        }
    }
}
