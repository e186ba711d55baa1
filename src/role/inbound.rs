//! A request outside any dialog, with its bodies read and its sender known.

use super::{Context, News};
use crate::floor::CallKind;
use crate::mcptt::identity::{GroupId, Identity, UserId};
use crate::mcptt::info::{Info, SessionType};
use crate::mcptt::resource_list::Entry;
use crate::observe::About;
use crate::sip::body::Body;
use crate::sip::deviation::Deviations;
use crate::sip::io::Io;
use crate::sip::link::{Incoming, Tag};
use crate::sip::refusal::Refusal;

#[derive(Debug)]
pub(crate) struct Inbound {
    pub incoming: Incoming,
    /// Found so far, and yet to be reported.
    pub deviations: Deviations,
    pub body: Body,
    /// Empty if the request has none.
    pub info: Info,
    pub has_info: bool,
    pub listed: Vec<Entry>,
    pub caller: UserId,
    /// The caller's public user identity, as far as it is known.
    pub address: Identity,
    pub wants_privacy: bool,
    pub group: Option<GroupId>,
    /// The session identity or the entity tag that the request is aimed at.
    pub aimed_at: Option<Tag>,
}

impl Inbound {
    /// Refuses for what has been found so far, if we are strict.
    pub fn tolerate(&self, cx: &Context) -> Result<(), Refusal> {
        self.deviations.verdict(cx.sip.strict)
    }

    /// Reports the deviations, and sends the refusal if that is the outcome.
    pub fn conclude<T>(
        &mut self,
        io: &mut Io,
        news: &mut News,
        outcome: Result<T, Refusal>,
    ) -> Option<T> {
        news.refused
            .extend(outcome.is_err().then(|| (self.incoming.call_id.clone(), self.about())));
        let _ = io.judge(&self.incoming, std::mem::take(&mut self.deviations));
        outcome.map_err(|refusal| self.span().in_scope(|| io.refuse(&self.incoming, &refusal))).ok()
    }

    pub fn about(&self) -> About {
        let kind = self.info.session_type.and_then(|session_type| match session_type {
            SessionType::Prearranged if self.info.broadcast == Some(true) => {
                Some(CallKind::Broadcast)
            }
            SessionType::Prearranged => Some(CallKind::Prearranged),
            SessionType::Chat => Some(CallKind::Chat),
            SessionType::Private => Some(CallKind::Private),
            SessionType::Other => None,
        });
        About { kind, group: self.group.clone(), user: Some(self.caller.clone()) }
    }

    /// Puts the group and the user into the log line of a refusal.
    pub fn span(&self) -> tracing::Span {
        tracing::warn_span!(
            "request",
            group = self.group.as_ref().map(|id| id.as_str()),
            user = self.caller.as_str()
        )
    }
}
