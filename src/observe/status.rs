//! A live call at one moment. What never changes in it is in its record.

use std::time::Instant;

use bytestring::ByteString;

use crate::floor::CallPriority;
use crate::mcptt::identity::UserId;
use crate::sip::link::Tag;

#[derive(Debug, Clone)]
pub(crate) struct CallStatus {
    /// The session identity.
    pub id: Tag,
    pub priority: CallPriority,
    pub participants: Vec<ParticipantStatus>,
    pub talker: Option<UserId>,
    /// The next talker first.
    pub queue: Vec<UserId>,
    /// Each running timer's name and deadline.
    pub timers: Vec<(&'static str, Instant)>,
}

#[derive(Debug, Clone)]
pub(crate) struct ParticipantStatus {
    pub user: UserId,
    pub anonymous_id: Option<UserId>,
    pub state: ParticipantState,
    pub call_id: ByteString,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum ParticipantState {
    /// We wait for their answer.
    Invited,
    /// They wait for ours.
    Calling,
    Joined,
}
