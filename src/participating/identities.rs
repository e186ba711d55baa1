//! The session identities that we give a client in place of the controlling function's (TS 24.379 4.5),
//! and the URIs of pre-established sessions.

use std::time::{Duration, Instant};

use super::home::{Home, is_inner};
use crate::mcptt::identity::{GroupId, Identity};
use crate::mcptt::info::SessionType;
use crate::sip::dialog::{Envelope, Way};
use crate::sip::flow::{Flow, InnerEnd};
use crate::sip::link::Tag;
use crate::sip::message::Message;
use crate::sip::name::Name;
use crate::sip::side::Side;
use crate::sip::uri::Uri;

const MAPPED: &str = "call-";
const PRE_ESTABLISHED: &str = "pre-established-";
/// How long a user can rejoin a group call that they have left, and how many of those.
const KEPT_FOR: Duration = Duration::from_hours(1);
const MAX_KEPT: usize = 16;

/// One call of the user's.
#[derive(Debug)]
pub(super) struct Mapping {
    pub name: Tag,
    pub kind: Option<SessionType>,
    /// `None` for a private call.
    pub group: Option<GroupId>,
    /// The way to the controlling function's own session identity, once that is known.
    focus: Option<Envelope>,
    /// The client whose affiliation stands or falls with the call.
    pub affiliates: Option<String>,
    /// Set once the user has left.
    kept_until: Option<Instant>,
}

fn name_after(prefix: &str, uri: &Uri<'_>) -> Option<Tag> {
    Tag::parse(uri.user.strip_prefix(prefix)?)
}

pub(super) fn is_mapped(uri: &Uri<'_>) -> bool {
    name_after(MAPPED, uri).is_some()
}

pub(super) fn is_pre_established(uri: &Uri<'_>) -> bool {
    name_after(PRE_ESTABLISHED, uri).is_some()
}

/// The name in a URI of either kind.
pub(super) fn name_in(uri: &Uri<'_>) -> Option<Tag> {
    name_after(MAPPED, uri).or_else(|| name_after(PRE_ESTABLISHED, uri))
}

pub(super) fn mapped_uri(name: Tag, side: Side<'_>) -> String {
    format!("{}:{MAPPED}{name}@{side};gr", side.scheme())
}

pub(super) fn pre_established_uri(name: Tag, side: Side<'_>) -> String {
    format!("{}:{PRE_ESTABLISHED}{name}@{side};gr", side.scheme())
}

impl Mapping {
    pub fn is_live(&self) -> bool {
        self.kept_until.is_none()
    }
}

impl Home {
    /// Each name must be given back by [`Self::close_call`].
    pub fn open_call(&mut self, kind: Option<SessionType>, group: Option<GroupId>) -> Tag {
        let name = self.agent.io.new_tag();
        let (focus, affiliates, kept_until) = Default::default();
        self.mappings.push(Mapping { name, kind, group, focus, affiliates, kept_until });
        name
    }

    pub fn mapping(&self, name: Tag) -> Option<&Mapping> {
        self.mappings.iter().find(|mapping| mapping.name == name)
    }

    /// `message` is the controlling function's INVITE or 2xx, and `way` leads to that function.
    pub fn learn_focus(&mut self, name: Tag, message: &Message, way: Way) {
        let Some(mapping) = self.mappings.iter_mut().find(|it| it.name == name) else { return };
        mapping.focus = message.address(Name::Contact).map(|contact| {
            let uri = contact.uri.without_headers();
            Envelope { uri: uri.into(), from: Default::default(), to: uri.into(), way }
        });
        if let (Some(client), Some(group)) = (mapping.affiliates.take(), mapping.group.clone()) {
            self.settle_implicit(&group, &client, true);
        }
    }

    /// Addresses a request to the session that stands behind `name`.
    pub fn to_focus(&self, name: Tag, from: &Identity, client: Flow) -> Option<Envelope> {
        let mut envelope = self.mapping(name)?.focus.clone()?;
        envelope.from = from.as_str().into();
        if is_inner(&envelope) {
            envelope.way = Way::Over(self.cx.sip.inner_flow(InnerEnd::Other, Some(client)));
        }
        Some(envelope)
    }

    /// The call goes to another group, to which the first one's implicit affiliation does not extend.
    pub fn redirect_call(&mut self, name: Tag, kind: Option<SessionType>, group: GroupId) {
        let Some(mapping) = self.mappings.iter_mut().find(|it| it.name == name) else { return };
        mapping.kind = kind;
        if let Some(first) = mapping.group.replace(group.clone()).filter(|first| *first != group)
            && let Some(client) = mapping.affiliates.take()
        {
            self.settle_implicit(&first, &client, false);
        }
    }

    pub fn close_call(&mut self, name: Tag) {
        let Some(at) = self.mappings.iter().position(|it| it.name == name) else { return };
        let mut mapping = self.mappings.remove(at);
        if let (Some(client), Some(group)) = (mapping.affiliates.take(), &mapping.group) {
            self.settle_implicit(group, &client, false);
        }
        if mapping.group.is_some() && mapping.focus.is_some() {
            self.mappings.push(Mapping { kept_until: Some(self.now() + KEPT_FOR), ..mapping });
        }
        let kept = self.mappings.iter().filter(|mapping| !mapping.is_live()).count();
        if let Some(oldest) = self.mappings.iter().position(|it| !it.is_live() && kept > MAX_KEPT) {
            self.mappings.remove(oldest);
        }
    }

    pub fn expire_mappings(&mut self) {
        let now = self.now();
        self.mappings.retain(|mapping| mapping.kept_until.is_none_or(|until| now < until));
    }

    pub fn mappings_deadline(&self) -> Option<Instant> {
        self.mappings.iter().filter_map(|mapping| mapping.kept_until).min()
    }
}
