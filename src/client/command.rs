//! What a user can ask of a client.

use super::speech::Sound;
use crate::floor::{CallKind, CallPriority};
use crate::mcptt::identity::{GroupId, Identity, UserId};

#[derive(Debug, Clone)]
pub(crate) enum Command {
    Call(Dial),
    /// About the call with this number, or else the newest that it can apply to.
    InCall(Option<u32>, Act),
    Alert(GroupId),
    CancelAlert(GroupId, Withdrawal),
    Affiliate(GroupId, bool),
    Register,
    PreEstablish,
}

#[derive(Debug, Clone)]
pub(crate) enum Act {
    Answer,
    Decline,
    HangUp,
    /// Asks for the floor, and holds the button down.
    Press,
    /// Asks for the floor. A grant from the queue must be taken up within T132.
    Request,
    Release,
    AskPosition,
    /// Plays as soon as the floor is ours.
    Play(Sound),
    /// Presses, plays and releases.
    Talk(Sound),
    Upgrade(Urgency),
    /// Ends the emergency, or else the imminent peril. The user's own alert ends with it if `Some`.
    Cancel(Option<Withdrawal>),
    FollowRoster,
}

/// A call to make.
#[derive(Debug, Clone)]
pub(crate) struct Dial {
    /// A group, or for a private call a user.
    pub target: Identity,
    pub kind: CallKind,
    pub urgency: Urgency,
    /// `false` only for a private call in which both may talk at once.
    pub has_floor_control: bool,
    pub commencement: Option<Commencement>,
    /// Withholds the caller's identity.
    pub privacy: bool,
    /// Withholds the callee's.
    pub anonymize: bool,
    /// The caller's own constituent of a temporary group.
    pub associated_group: Option<GroupId>,
    /// Goes to the session identity of our last call in this group.
    pub rejoins: bool,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Urgency {
    pub priority: CallPriority,
    /// Only with an emergency.
    pub with_alert: bool,
    /// The implicit floor request (TS 24.379 6.4).
    pub requests_floor: bool,
}

/// How the callee is asked to answer (RFC 5373).
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum, serde::Deserialize, utoipa::ToSchema,
)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Commencement {
    Automatic,
    Manual,
    /// Automatic, whatever the callee has set.
    Forced,
}

/// The cancellation of an alert.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Withdrawal {
    /// Whose alert, if not the user's own.
    pub originated_by: Option<UserId>,
    /// In a MESSAGE: the group's emergency is to end too.
    pub with_emergency: bool,
}

impl Dial {
    /// With every option at its default.
    pub fn new(target: Identity, kind: CallKind) -> Self {
        Self {
            target,
            kind,
            urgency: Urgency::default(),
            has_floor_control: true,
            commencement: None,
            privacy: false,
            anonymize: false,
            associated_group: None,
            rejoins: false,
        }
    }

    /// Refuses options that would have no effect.
    pub fn check(&self) -> Result<(), String> {
        let is_private = self.kind == CallKind::Private;
        self.urgency.check(self.kind, self.has_floor_control)?;
        Err(if !is_private && (self.anonymize || !self.has_floor_control) {
            "only a private call can anonymize its callee, or do without floor control"
        } else if is_private && (self.associated_group.is_some() || self.rejoins) {
            "a private call has no associated group, and cannot be rejoined"
        } else {
            return Ok(());
        }
        .to_owned())
    }
}

impl Urgency {
    pub(super) fn check(self, kind: CallKind, has_floor_control: bool) -> Result<(), String> {
        Err(if self.with_alert && self.priority != CallPriority::Emergency {
            "an alert goes only with an emergency"
        } else if kind == CallKind::Private && self.priority == CallPriority::ImminentPeril {
            "a private call cannot be an imminent peril call"
        } else if self.requests_floor && !has_floor_control {
            "there is no floor to ask for in a call without floor control"
        } else {
            return Ok(());
        }
        .to_owned())
    }
}
