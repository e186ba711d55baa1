//! A pre-established session (TS 24.379 8): one dialog and one pair of streams with the client, which
//! carry call after call.
//!
//! Its SDP is ours to negotiate at both ends, and a bridge joins them for as long as a call lasts.

mod calls;
mod control;
mod offers;

use std::time::Instant;

use rand::RngExt;

use self::calls::Carried;
pub(super) use self::calls::handle_refer;
use self::control::Control;
use super::bindings::Route;
use super::home::Home;
use super::identities::pre_established_uri;
use super::media::{Anchorage, parse_sdp};
use super::passing::{self, Exchange, acceptance};
use crate::floor::bridge::End;
use crate::floor::call_control::Message;
use crate::mcptt::identity::Identity;
use crate::mcptt::sdp::{Codec, Description};
use crate::mcptt::tags::client_contact;
use crate::mcptt::warning::TOO_MANY_SESSIONS;
use crate::role::{Inbound, Permit};
use crate::sip::body::SDP;
use crate::sip::dialog::Way;
use crate::sip::event::Event;
use crate::sip::link::{Incoming, Tag};
use crate::sip::name::Name;
use crate::sip::refusal::Refusal;
use crate::sip::session::Face;
use crate::sip::timer::earliest;
use crate::sip::write::Content;

const CLAUSE: &str = "TS 24.379 8.2.2";
/// For one user.
const MAX_SESSIONS: usize = 16;

pub(super) struct Session {
    /// In its URI, and of its bridge.
    pub name: Tag,
    /// The INVITE that has set it up, which has our tag.
    invite: Incoming,
    /// The client's public user identity.
    address: Identity,
    pub client: String,
    /// The client has left a Connect unanswered, and has made no call since. It has probably gone.
    is_silent: bool,
    is_trusted: bool,
    media: Anchorage,
    /// The client's SDP, with the one format that is in use.
    terms: Description,
    control: Control,
    call: Option<Carried>,
    /// With the offer that it passes on.
    exchange: Option<(Exchange, Description)>,
    /// A call that has ended while it was ringing. If the client answers yet, it is sent this.
    abandoned: Option<Message>,
    _permit: Permit,
    pub is_over: bool,
}

/// Call control needs the floor control channel, even for a call without floor control.
fn check_terms(terms: &Description) -> Result<(), Refusal> {
    let cause = "a pre-established session needs an m=application line for MCPTT";
    terms.floor.map(drop).ok_or_else(|| Refusal::new(488, CLAUSE, cause))
}

impl Session {
    /// `others` is how many the user has.
    pub fn establish(
        home: &mut Home,
        request: &mut Inbound,
        others: usize,
        is_trusted: bool,
    ) -> Result<Self, Refusal> {
        if others >= MAX_SESSIONS {
            return Err(TOO_MANY_SESSIONS.refusal(CLAUSE, format!("the user has {others}")));
        }
        let terms = parse_sdp(request.body.find(SDP), &[Codec::AMR_WB], &mut request.deviations)?;
        request.tolerate(&home.cx).and_then(|()| check_terms(&terms))?;
        let _permit = home.permit(false, CLAUSE)?;
        let (invite, sip, name) =
            (request.incoming.clone(), home.cx.sip.clone(), home.agent.io.new_tag());
        let (side, mut media) = (sip.side_of(&invite), Anchorage::new(home, name));
        media.reserve(home, End::Near, side.addresses(), Some(&terms))?;
        let contact = client_contact(pre_established_uri(name, side)).into();
        let face = Face { contact, identity: home.function.psi.as_str().into() };
        let tag = home.agent.take_invite(invite.clone(), face);
        let mut session = Self {
            name,
            invite,
            address: request.address.clone(),
            client: home.client_of(request),
            is_silent: false,
            is_trusted,
            media,
            terms: terms.clone(),
            control: Control::new(home.agent.io.rng.random()),
            call: None,
            exchange: None,
            abandoned: None,
            _permit,
            is_over: false,
        };
        session.take_terms(home, End::Near, terms);
        home.agent.answer(tag, acceptance(Content::default(), session.answer(End::Near, false)));
        tracing::info!(call_id = %session.invite.call_id, "pre-established session set up");
        Ok(session)
    }

    pub fn has(&self, tag: Tag) -> bool {
        [End::Near, End::Far].into_iter().any(|end| self.leg(end) == Some(tag))
    }

    fn leg(&self, end: End) -> Option<Tag> {
        if end == End::Near { Some(self.invite.tag) } else { self.call.as_ref().map(|it| it.tag) }
    }

    /// "Not in use" (TS 24.380 9.3.2.3), and so fit for an incoming call.
    pub fn is_idle(&self) -> bool {
        self.call.is_none()
            && self.abandoned.is_none()
            && !self.control.is_waiting()
            && !self.is_silent
    }

    /// The dialog as Replaces names it to the client (RFC 3891 3).
    pub fn dialog_id(&self) -> String {
        let Incoming { request, tag, .. } = &self.invite;
        format!("{};to-tag={};from-tag={tag}", request.call_id, request.from_tag())
    }

    /// The way to this client for a request outside the dialog.
    pub fn route(&self, home: &Home) -> Option<Route> {
        let invite = &self.invite;
        let contact = Identity::parse(invite.address(Name::Contact)?.uri.as_str()).ok()?;
        let is_direct = invite.list(Name::Via).count() == 1;
        let (uri, way) = if !self.is_trusted || (is_direct && invite.flow.is_reliable()) {
            (&contact, Way::Over(invite.flow))
        } else if is_direct {
            (&contact, Way::To(contact.as_str().into()))
        } else {
            (home.cx.sip.next_hop.as_ref().map(|_| &self.address)?, Way::Usual)
        };
        Some(home.route_to(uri, &self.address, way))
    }

    pub fn handle_event(&mut self, home: &mut Home, tag: Tag, event: Event) {
        let end = if tag == self.invite.tag { End::Near } else { End::Far };
        match event {
            Event::Offer { request, body } => {
                if let Some(response) = self.handle_offer(home, end, &request, &body).transpose() {
                    home.agent.settle_offer(tag, response);
                }
            }
            Event::Request(incoming, body) => {
                passing::other_request(home, end, self.leg(passing::other(end)), &incoming, &body);
            }
            // A call in it ends first (8.4).
            Event::Ended(ending, bye) if end == End::Near => {
                if let Some(far) = self.leg(End::Far) {
                    passing::hang_up(home, far, end, ending, bye.as_deref());
                }
                self.end(home, &Refusal::new(480, "TS 24.379 8.4", ending.cause()));
            }
            event if self.is_setting_up(end) => self.handle_setup(home, end, event),
            Event::Ended(..) => self.release(home, &Refusal::no_dialog()),
            Event::OfferDue => self.send_offer(home, end, tag),
            Event::Answer { sdp, response } => {
                self.handle_answer(home, (end, tag), sdp.as_ref(), response.as_deref());
            }
            Event::OfferRefused(response) => self.handle_offer_refusal(home, end, &response),
            _ => {}
        }
    }

    pub fn end(&mut self, home: &mut Home, refusal: &Refusal) {
        self.drop_call(home, refusal);
        home.agent.refuse(self.invite.tag, refusal);
        self.is_over = true;
        tracing::info!(call_id = %self.invite.call_id, cause = &*refusal.cause, "pre-established session released");
    }

    pub fn deadline(&self) -> Option<Instant> {
        earliest([self.control.deadline(), self.call.as_ref().and_then(Carried::deadline)])
    }
}
