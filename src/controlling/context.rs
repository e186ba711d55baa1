//! What the controlling function makes of the context.

use std::sync::Arc;
use std::time::Instant;

use super::Context;
use super::party::Party;
use crate::directory::Reach;
use crate::floor::bridge::Tidings;
use crate::floor::stream::Media;
use crate::floor::{CallKind, CallSetup, EventSink};
use crate::mcptt::identity::UserId;
use crate::mcptt::sdp::Codec;
use crate::mcptt::tags::focus_contact;
pub(super) use crate::role::Permit;
use crate::sip::dialog::{Envelope, Way};
use crate::sip::flow::InnerEnd;
use crate::sip::link::Tag;
use crate::sip::refusal::Refusal;
use crate::sip::session::Face;
use crate::sip::side::Side;
use crate::sip::text::text;

/// Starts the user part of a session identity. The call's tag follows.
pub(super) const SESSION_PREFIX: &str = "session-";

impl Context {
    /// How we show ourselves in a call: by its session identity, a temporary GRUU (TS 24.379 4.5).
    pub(super) fn focus(&self, session: Tag, side: Side<'_>) -> Face {
        let scheme = side.scheme();
        self.face(focus_contact(text!(scheme, ":", SESSION_PREFIX, session, "@", side, ";gr")))
    }

    pub(super) fn face(&self, contact: String) -> Face {
        Face { contact: contact.into(), identity: self.settings.psi.as_str().into() }
    }

    /// Addresses a request from us to a user. The error says why there is no way.
    pub(super) fn envelope(&self, user: &UserId) -> Result<Envelope, String> {
        self.to_own_function(user).unwrap_or_else(|| self.envelope_outward(user))
    }

    /// Our IWF serves the users homed in it, and our participating function those with no other way.
    fn to_own_function(&self, user: &UserId) -> Option<Result<Envelope, String>> {
        let psi = match self.directory.user(user)?.reach {
            Reach::Iwf => self.iwf.as_ref().ok_or("the IWF starts only with the server"),
            Reach::Id => Ok(self.participating.as_ref()?),
            _ => return None,
        };
        Some(psi.map_err(str::to_owned).map(|psi| Envelope {
            uri: psi.as_str().into(),
            from: self.settings.psi.as_str().into(),
            to: psi.as_str().into(),
            way: Way::Over(self.sip.inner_flow(InnerEnd::Controlling, None)),
        }))
    }

    fn envelope_outward(&self, user: &UserId) -> Result<Envelope, String> {
        let (uri, to) = match self.directory.reach(user) {
            Reach::Contact(contact) => (contact, &user.0),
            Reach::Participating(psi) => (psi, psi),
            Reach::Id if self.sip.next_hop.is_some() => (&user.0, &user.0),
            Reach::Id | Reach::Iwf => return Err(
                "the user has no contact or participating function, and sip.next_hop is not set"
                    .to_owned(),
            ),
        };
        let (from, way) = (self.settings.psi.as_str().into(), Way::Usual);
        Ok(Envelope { uri: uri.uri().without_headers().into(), from, to: to.as_str().into(), way })
    }

    pub(super) fn is_dispatcher(&self, user: &UserId) -> bool {
        self.directory.user(user).is_some_and(|user| user.dispatcher)
    }

    /// The ID under which `viewer` may see `party` (TS 24.379 6.3.3.4).
    pub(super) fn shown<'a>(&self, party: &'a Party, viewer: &UserId) -> &'a UserId {
        let hides = |_: &&UserId| party.user != *viewer && !self.is_dispatcher(viewer);
        party.anonymous_id.as_ref().filter(hides).unwrap_or(&party.user)
    }

    pub(super) fn permit(&self, kind: CallKind, is_emergency: bool) -> Result<Permit, Refusal> {
        self.calls.take(is_emergency).map_err(|cause| no_resources(kind, cause))
    }

    pub(super) fn open_media(
        &self,
        now: Instant,
        session: Tag,
        call: &CallSetup,
        codec: &Codec,
    ) -> Result<Media, Refusal> {
        let floor_events = self.floor_events.clone();
        let events = EventSink(Arc::new(move |event| floor_events(session, Tidings::Floor(event))));
        Media::open(now, &*self.plane, call, codec.clone(), events)
            .map_err(|error| no_media(call.kind, error))
    }
}

pub(super) fn no_media(kind: CallKind, error: impl std::fmt::Display) -> Refusal {
    no_resources(kind, format!("no media resources: {error}"))
}

fn no_resources(kind: CallKind, cause: String) -> Refusal {
    let clause = match kind {
        CallKind::Prearranged | CallKind::Broadcast => "TS 24.379 10.1.1.4.2 step 1",
        CallKind::Chat => "TS 24.379 10.1.2.4.1.1 step 1",
        CallKind::Private => "TS 24.379 11.1.1.4.2",
    };
    Refusal::busy(clause, cause)
}
