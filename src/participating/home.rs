//! All of a served user that outlives their calls.

use std::sync::Arc;
use std::time::Instant;

use super::Function;
use super::affiliation::Affiliations;
use super::bindings::Binding;
use super::identities::Mapping;
use crate::directory::{Right, User};
use crate::mcptt::identity::{Identity, UserId};
use crate::mcptt::warning::Warning;
use crate::role::{Context, News, Permit};
use crate::sip::agent::Agent;
use crate::sip::dialog::{Envelope, Way};
use crate::sip::refusal::Refusal;
use crate::sip::session::Face;
use crate::sip::side::Side;

pub(super) struct Home {
    pub cx: Arc<Context>,
    pub function: Arc<Function>,
    pub user: UserId,
    pub agent: Agent,
    /// Oldest first.
    pub bindings: Vec<Binding>,
    pub affiliations: Affiliations,
    /// Oldest first.
    pub mappings: Vec<Mapping>,
    pub news: News,
    /// How many changes this turn has made to what is kept on the disk.
    pub changes: usize,
}

impl Home {
    pub fn now(&self) -> Instant {
        self.agent.io.now
    }

    pub fn configured(&self) -> Option<&User> {
        self.cx.directory.user(&self.user)
    }

    pub fn public_id(&self) -> &Identity {
        self.configured().and_then(|user| user.account.public_id.as_ref()).unwrap_or(&self.user)
    }

    pub fn has_right(
        &self,
        right: Right,
        warning: Warning,
        clause: &'static str,
    ) -> Result<(), Refusal> {
        match self.cx.directory.allows(&self.user, None, right) {
            true => Ok(()),
            false => Err(denied(right, warning, clause)),
        }
    }

    /// How we show ourselves in a subscription.
    pub fn plain_face(&self, side: Side<'_>) -> Face {
        let contact = format!("<{}:{side}>", side.scheme()).into();
        Face { contact, identity: self.function.psi.as_str().into() }
    }

    /// A share of `limits.calls`.
    pub fn permit(&self, is_emergency: bool, clause: &'static str) -> Result<Permit, Refusal> {
        self.cx.calls.take(is_emergency).map_err(|cause| Refusal::busy(clause, cause))
    }
}

pub(super) fn denied(right: Right, warning: Warning, clause: &'static str) -> Refusal {
    warning.refusal(clause, format!("the user is denied the right {}", right.name()))
}

pub(super) fn is_inner(envelope: &Envelope) -> bool {
    matches!(envelope.way, Way::Over(flow) if flow.is_inner())
}
