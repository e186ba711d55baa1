//! The INVITE to a user (TS 24.379 6.3.3.1.2, 6.3.3.1.7).

use rand::RngExt;

use super::Context;
use super::leg::Leg;
use super::party::Party;
use super::priority::Notice;
use crate::directory::Reach;
use crate::floor::stream::{Media, Profile};
use crate::floor::{CallPriority, MediaError, talk};
use crate::mcptt::identity::Identity;
use crate::mcptt::info::{Info, SessionType};
use crate::mcptt::sdp::Speech;
use crate::mcptt::tags::address_to_mcptt;
use crate::sip::agent::Agent;
use crate::sip::dialog::Envelope;
use crate::sip::link::Tag;
use crate::sip::message::Request;
use crate::sip::name::Name;
use crate::sip::session::Face;
use crate::sip::text::text;
use crate::sip::write::{Content, Headers};

/// Who invites, and all that their invitations have in common.
#[derive(Debug, Clone)]
pub(super) struct Inviter {
    party: Party,
    address: Identity,
    headers: Headers,
    info: Info,
}

impl Inviter {
    /// `request` is what causes the invitations, and `info` what came with it.
    pub fn new(party: Party, address: Identity, request: &Request, info: &Info) -> Self {
        let mut headers = Headers::default();
        address_to_mcptt(&mut headers);
        headers.copy(Name::AnswerMode, request).copy(Name::PrivAnswerMode, request);
        if party.anonymous_id.is_some() {
            headers.add(Name::Privacy, "id");
        }
        let info = Info {
            organization: info.organization.clone(),
            associated_group: info.associated_group.clone(),
            client_id: info.client_id.clone(),
            ..Info::default()
        };
        Self { party, address, headers, info }
    }

    /// Follows a user who has become anonymous, if that is the one who invites.
    pub fn hide(&mut self, hidden: &Party) {
        if self.party.user == hidden.user && self.party != *hidden {
            self.party.clone_from(hidden);
            self.headers.add(Name::Privacy, "id");
        }
    }
}

/// What invitations take from their call.
pub(super) struct Invitation<'a> {
    pub cx: &'a Context,
    pub session: Tag,
    pub inviter: &'a Inviter,
    /// The session type, the group and the broadcast indicator.
    pub about: &'a Info,
    pub notice: &'a Notice,
    pub speech: &'a Speech,
    pub has_floor: bool,
}

/// Why an invitation was not even sent.
#[derive(Debug)]
pub(super) enum NotSent {
    Unreachable(String),
    NoMedia(String),
}

impl Invitation<'_> {
    pub fn send(
        &self,
        agent: &mut Agent,
        media: &mut Media,
        invitee: Profile,
    ) -> Result<Leg, NotSent> {
        let Self { cx, inviter, about, notice, .. } = *self;
        let user = invitee.user.clone();
        let envelope = cx.envelope(&user).map_err(NotSent::Unreachable)?;
        let side = cx.sip.side_towards(&envelope);
        let stream = media.reserve(invitee, side.addresses(), None, agent.io.rng.random());
        let mut stream = stream.map_err(|error| NotSent::NoMedia(error.to_string()))?;

        let shown = cx.shown(&inviter.party, &user);
        let is_hidden = *shown != inviter.party.user;
        let address = if is_hidden { &shown.0 } else { &inviter.address };
        let is_to_function = side.addresses().is_inner
            || matches!(cx.directory.reach(&user), Reach::Participating(_));
        let asserted = if is_to_function && about.session_type != Some(SessionType::Private) {
            &cx.settings.psi
        } else {
            address
        };

        let mut content = Content::of(stream.offer(media, self.speech, self.has_floor));
        (content.headers.extend(&inviter.headers))
            .put(Name::PAssertedIdentity, text!("<", asserted.as_str(), ">"))
            .put(Name::ReferredBy, text!("<", address.as_str(), ">"));
        notice.add_resource_priority(cx, CallPriority::Normal, &mut content);
        let info = Info {
            session_type: about.session_type,
            calling_group: about.calling_group.clone(),
            broadcast: about.broadcast,
            request_uri: Some(user.0.clone()),
            calling_user: Some(shown.clone()),
            // These would tell who is behind an anonymous ID.
            ..if is_hidden { Info::default() } else { inviter.info.clone() }
        };
        notice.tell(cx, &user, notice.replaces(), info, &mut content);
        let tag = agent.invite(envelope, cx.focus(self.session, side), content);
        Ok(Leg::new(agent, tag, stream, notice.priority))
    }
}

impl Invitation<'_> {
    /// The same for the function of another group, whose ID stands in `invitee` (TS 24.379 10.1.1.4.1.2).
    pub fn send_to_function(
        &self,
        agent: &mut Agent,
        media: &mut Media,
        invitee: Profile,
        to: Envelope,
        face: Face,
    ) -> Result<Leg, MediaError> {
        let Self { cx, inviter: Inviter { party, address, headers, .. }, about, notice, .. } =
            *self;
        let (group, signalling) = (invitee.user.clone(), cx.sip.side_towards(&to).addresses());
        let mut stream = media.reserve(invitee, signalling, None, agent.io.rng.random())?;
        stream.is_function = true;
        let mut content = Content::of(stream.offer(media, self.speech, true));
        (content.headers.extend(headers).address(Name::PAssertedIdentity, &face.identity))
            .address(Name::ReferredBy, party.anonymous_id.as_deref().unwrap_or(address))
            .add(Name::RecvInfo, talk::INFO_PACKAGE);
        notice.add_resource_priority(cx, CallPriority::Normal, &mut content);
        let calling_user = Some(cx.shown(party, &group).clone());
        let info = Info { request_uri: Some(group.0.clone()), calling_user, ..about.clone() };
        notice.tell(cx, &group, CallPriority::Normal, info, &mut content);
        let tag = agent.invite(to, face, content);
        Ok(Leg::new(agent, tag, stream, notice.priority))
    }
}

/// Leaves out of the caller's stream whatever free text could name an anonymous caller.
pub(super) fn speech_to_offer(mut speech: Speech, is_anonymous: bool) -> Speech {
    let is_harmless = |line: &String| {
        ["b=", "a=ptime:", "a=maxptime:", "a=key-mgmt:"].iter().any(|kind| line.starts_with(kind))
    };
    speech.traits.retain(|line| !is_anonymous || is_harmless(line));
    speech
}
