//! The calls in a pre-established session: by REFER (TS 24.379 10.1.1.3.1.2, 11.1.1.3.1.2), incoming
//! (6.3.2.2.5.3, 6.3.2.2.6.3), and their end.

use std::time::Instant;

use bytes::Bytes;

use super::Session;
use super::control::Reception;
use super::offers::requests_floor;
use crate::floor::bridge::End;
use crate::floor::call_control::{Kind, Message};
use crate::mcptt::info::{Info, SessionType};
use crate::mcptt::sdp::{Codec, Description, Direction, Line};
use crate::mcptt::warning::{NO_SUCH_CALL, texts_in};
use crate::participating::call::setup_deadline;
use crate::participating::home::Home;
use crate::participating::identities::mapped_uri;
use crate::participating::media::parse_sdp;
use crate::participating::originating::{self, Placing};
use crate::participating::passing::{self, acceptance, with_sdp};
use crate::participating::request::Wish;
use crate::participating::terminating;
use crate::role::Inbound;
use crate::sip::body::SDP;
use crate::sip::dialog::Way;
use crate::sip::event::Event;
use crate::sip::link::{Incoming, Tag};
use crate::sip::message::Response;
use crate::sip::name::Name;
use crate::sip::refusal::Refusal;
use crate::sip::syntax::Params;
use crate::sip::write::Content;

const CLAUSE: &str = "TS 24.379 11.1.1.3.1.2";
const INCOMING: &str = "TS 24.379 6.3.2.2.5.3";
/// The Reason Cause of a Disconnect (TS 24.380 8.3.3.11).
const BUSY: u16 = 0;

pub(super) struct Carried {
    /// From [`Home::open_call`].
    name: Tag,
    /// The session with the controlling function.
    pub tag: Tag,
    /// That function's SDP. Until it has answered, the model of our offer.
    pub terms: Description,
    /// What the client is told when the call is there.
    connect: Message,
    /// With the time at which it is given up.
    setup: Option<(Setup, Instant)>,
}

enum Setup {
    /// Our INVITE has no final response. It asks for the floor, or does not.
    Placing(Box<Placing>, bool),
    /// The client is sent a re-INVITE first: with this invitation, or else only to wake its streams.
    Asking { invitation: Option<Content>, is_sent: bool },
}

impl Carried {
    pub fn deadline(&self) -> Option<Instant> {
        self.setup.as_ref().map(|&(_, deadline)| deadline)
    }

    fn disconnect(&self) -> Message {
        Message {
            kind: Kind::Disconnect,
            session: self.connect.session.clone(),
            ..Message::default()
        }
    }
}

/// `name` is the session in the Request-URI, if that names one. Without a `wish` the client leaves its call.
pub(in crate::participating) fn handle_refer(
    home: &mut Home,
    sessions: &mut [Session],
    request: &mut Inbound,
    name: Option<Tag>,
    wish: Option<&Wish>,
) -> Result<(), Refusal> {
    let refer = request.incoming.clone();
    let dialog = refer.get(Name::TargetDialog);
    let session = sessions.iter_mut().find(|session| {
        (name.is_some() || dialog.is_some())
            && name.is_none_or(|name| name == session.name)
            && dialog.is_none_or(|dialog| session.is_dialog(dialog))
    });
    let session = session.ok_or_else(|| {
        Refusal::new(481, "RFC 4538 4", "the user has no such pre-established session")
    })?;
    check_no_subscription(&refer)?;
    match wish {
        Some(wish) => session.admit_call(home, request, wish)?,
        None => session.leave(home, request.aimed_at)?,
    }
    let mut content = Content::default();
    content.headers.add(Name::ReferSub, "false").add(Name::Supported, "norefersub");
    home.agent.io.reply(&refer, 200, &content);
    session.send_invite(home);
    Ok(())
}

/// The outcome goes by call control, so we send no NOTIFY (RFC 4488, RFC 7614, RFC 5368 5).
fn check_no_subscription(refer: &Incoming) -> Result<(), Refusal> {
    let is_required = |option| refer.lists(Name::Require, option);
    match refer.lists(Name::ReferSub, "false")
        || is_required("nosub")
        || is_required("multiple-refer")
    {
        true => Ok(()),
        false => Err(Refusal::new(421, CLAUSE, "a REFER needs Refer-Sub: false")
            .header(Name::Require, "norefersub")),
    }
}

impl Session {
    /// Clients differ on whose tag is the local one in Target-Dialog.
    fn is_dialog(&self, target: &str) -> bool {
        let (call_id, params) = Params::cut(target);
        let named = ["local-tag", "remote-tag"].map(|name| params.get(name).unwrap_or_default());
        let (ours, theirs) = (self.invite.tag.to_string(), self.invite.from_tag());
        *call_id == *self.invite.call_id && (named == [&*ours, theirs] || named == [theirs, &*ours])
    }

    fn connect_for(&self, home: &Home, name: Tag, kind: Option<SessionType>) -> Message {
        let identity = mapped_uri(name, home.cx.sip.side_of(&self.invite));
        Message { session: Some((kind, identity)), ..Message::default() }
    }

    fn admit_call(
        &mut self,
        home: &mut Home,
        request: &mut Inbound,
        wish: &Wish,
    ) -> Result<(), Refusal> {
        self.is_silent = false;
        if self.call.is_some() {
            return Err(Refusal::new(486, CLAUSE, "the pre-established session has a call"));
        }
        let (placing, changed) = originating::admit(home, request, wish, |request, _, _| {
            let sdp = request.body.find(SDP);
            sdp.map(|sdp| parse_sdp(Some(sdp), &[Codec::AMR_WB], &mut request.deviations))
                .transpose()
        })?;
        let mut terms = changed.clone().unwrap_or_else(|| self.terms.clone());
        // Only a private call can do without floor control.
        if placing.info.session_type != Some(SessionType::Private) {
            terms.floor = terms.floor.or(self.terms.floor);
        }
        terms.lines = [Line::Speech].into_iter().chain(terms.floor.map(|_| Line::Floor)).collect();
        terms.speech.formats.truncate(1);
        let (name, wants_floor) = (placing.name, requests_floor(&terms));
        if let Some(mut changed) = changed {
            // It has no answer, so the streams stay. A floor request in it is for this call alone.
            let standing = requests_floor(&self.terms);
            (changed.lines, changed.floor) =
                (self.terms.lines.clone(), changed.floor.or(self.terms.floor));
            changed.floor.iter_mut().for_each(|floor| floor.params.implicit_request = standing);
            self.take_terms(home, End::Near, changed);
        }
        let connect = self.connect_for(home, name, placing.info.session_type);
        let setup = Some((Setup::Placing(Box::new(placing), wants_floor), setup_deadline(home)));
        self.call = Some(Carried { name, tag: name, terms, connect, setup });
        // A client that calls has put the last call behind it.
        self.control.stop();
        self.abandoned = None;
        self.reserve_far(home).inspect_err(|refusal| _ = self.drop_call(home, refusal))
    }

    fn placing(&self) -> Option<(&Placing, bool)> {
        match self.call.as_ref()?.setup.as_ref()? {
            (Setup::Placing(placing, wants_floor), _) => Some((placing, *wants_floor)),
            _ => None,
        }
    }

    fn reserve_far(&mut self, home: &mut Home) -> Result<(), Refusal> {
        let Some((placing, _)) = self.placing() else { return Ok(()) };
        let signalling = home.cx.sip.side_towards(&placing.envelope).addresses();
        self.media.reserve(home, End::Far, signalling, None)
    }

    fn send_invite(&mut self, home: &mut Home) {
        let Some((_, wants_floor)) = self.placing() else { return };
        let offer = self.offer(End::Far, wants_floor);
        let sent = self.placing().map(|(placing, _)| placing.send(home, offer));
        self.call.iter_mut().zip(sent).for_each(|(call, tag)| call.tag = tag);
    }

    /// TS 24.379 6.3.2.1.7. While a call is being set up, the client does not know its identity.
    fn leave(&mut self, home: &mut Home, name: Option<Tag>) -> Result<(), Refusal> {
        if self.call.as_ref().is_none_or(|call| name.is_some_and(|name| name != call.name)) {
            return Err(NO_SUCH_CALL.refusal("TS 24.379 6.3.2.1.7", "the session has no such call"));
        }
        self.control.stop();
        self.drop_call(home, &Refusal::new(480, "TS 24.379 6.3.2.1.7", "the user has left"));
        Ok(())
    }

    /// A key for the call could not reach the client, nor can we change what is protected.
    pub fn can_carry(&self, offer: &Description) -> bool {
        offer.speech.profile == self.terms.speech.profile
            && !offer.speech.traits.iter().any(|line| line.starts_with("a=key-mgmt"))
    }

    pub fn take_call(
        &mut self,
        home: &mut Home,
        request: &Inbound,
        mut terms: Description,
        is_automatic: bool,
    ) -> Result<(), Refusal> {
        let signalling = home.cx.sip.side_of(&request.incoming).addresses();
        self.media.reserve(home, End::Far, signalling, Some(&terms))?;
        let name = terminating::open_call(home, request);
        let Info { session_type, calling_group, calling_user, .. } = &request.info;
        let connect = Message {
            group: calling_group.as_ref().map(ToString::to_string),
            inviting_user: calling_user.as_ref().map(ToString::to_string),
            ..self.connect_for(home, name, *session_type)
        };
        let tag = terminating::take_invite(home, request, name, &self.address);
        let invitation = (!is_automatic).then(|| {
            let unrouted =
                || home.route_to(&self.address, &self.address, Way::Over(self.invite.flow));
            terminating::invitation(home, request, &self.route(home).unwrap_or_else(unrouted))
        });
        terms.speech.formats.truncate(1);
        self.call = Some(Carried { name, tag, terms, connect, setup: None });
        match (invitation, &mut self.call) {
            (None, _) if self.terms.speech.direction == Direction::BOTH => {
                self.accept_call(home, Content::default(), false);
            }
            (invitation, Some(call)) => {
                call.setup =
                    Some((Setup::Asking { invitation, is_sent: false }, setup_deadline(home)));
                home.agent.want_offer(self.invite.tag);
            }
            (_, None) => {}
        }
        Ok(())
    }

    /// Whether the events of the session at `end` are those of a call's set-up.
    pub(super) fn is_setting_up(&self, end: End) -> bool {
        match self.call.as_ref().and_then(|call| call.setup.as_ref()) {
            Some((Setup::Placing(..), _)) => end == End::Far,
            Some((Setup::Asking { .. }, _)) => end == End::Near,
            None => false,
        }
    }

    pub(super) fn handle_setup(&mut self, home: &mut Home, end: End, event: Event) {
        let Some(Carried { tag, setup: Some((setup, _)), .. }) = &mut self.call else { return };
        let (near, far) = (self.invite.tag, *tag);
        let outcome = match (event, setup) {
            (Event::Accepted { response, sdp }, _) => {
                self.handle_acceptance(home, &response, sdp.as_ref())
            }
            (Event::Refused(response), Setup::Placing(placing, _)) => {
                match placing.redirect(home, &response) {
                    true => self.reserve_far(home).map(|()| self.send_invite(home)),
                    false => Err(passing::refusal(home, end, Ok(&response), CLAUSE)),
                }
            }
            (Event::Unanswered(failure), _) => {
                Err(passing::refusal(home, end, Err(&failure), CLAUSE))
            }
            (Event::OfferDue, Setup::Asking { invitation, is_sent }) => {
                *is_sent = true;
                let content = invitation.clone().unwrap_or_default();
                home.agent.ring(near, with_sdp(content, self.offer(End::Near, false)));
                Ok(())
            }
            (Event::Progress(response), Setup::Asking { invitation: Some(_), .. }) => {
                let content = passing::response(home, end, &response);
                home.agent.progress(far, response.status, content);
                Ok(())
            }
            (
                Event::Answer { sdp, response: Some(response) },
                Setup::Asking { invitation, is_sent: true },
            ) => {
                let is_manual = invitation.is_some();
                self.handle_answer(home, (end, near), sdp.as_ref(), None);
                if !is_manual && self.terms.speech.direction != Direction::BOTH {
                    Err(not_modified())
                } else {
                    self.accept_call(home, passing::response(home, end, &response), is_manual);
                    Ok(())
                }
            }
            (Event::OfferRefused(response), Setup::Asking { invitation, is_sent: true }) => {
                let refusal =
                    || passing::refusal(home, end, Ok(&response), "TS 24.379 6.3.2.2.6.3");
                Err(if invitation.is_some() { refusal() } else { not_modified() })
            }
            (Event::Answer { sdp, .. }, _) => {
                self.handle_answer(home, (end, near), sdp.as_ref(), None);
                Ok(())
            }
            // The client hears nothing of provisional responses.
            _ => Ok(()),
        };
        outcome.unwrap_or_else(|refusal| self.release(home, &refusal));
    }

    /// The 200 to our INVITE (TS 24.380 9.3.2.4.10).
    fn handle_acceptance(
        &mut self,
        home: &mut Home,
        response: &Response,
        sdp: Option<&Bytes>,
    ) -> Result<(), Refusal> {
        let answer = self.read(home, (End::Far, self.leg(End::Far).unwrap_or(self.name)), sdp)?;
        let Some(call) = &mut self.call else { return Ok(()) };
        if let Some((Setup::Placing(placing, _), _)) = call.setup.take() {
            let Placing { envelope, info, .. } = *placing;
            home.learn_focus(call.name, response, envelope.way);
            call.connect.session.iter_mut().for_each(|(kind, _)| *kind = info.session_type);
            call.connect.group = info.request_uri.map(|group| group.to_string());
        }
        let is_stated = response.get(Name::PAnswerState).is_some();
        call.connect.is_confirmed =
            is_stated.then(|| !response.lists(Name::PAnswerState, "Unconfirmed"));
        call.connect.warning = texts_in(response).next().map(Into::into);
        self.connect(home, answer);
        Ok(())
    }

    /// Connects the client, and answers the controlling function.
    fn accept_call(&mut self, home: &mut Home, mut content: Content, is_confirmed: bool) {
        let Some(call) = &mut self.call else { return };
        call.setup = None;
        let (tag, offer) = (call.tag, call.terms.clone());
        self.connect(home, offer);
        if !is_confirmed {
            content = Content::default();
            content.headers.add(Name::PAnswerState, "Unconfirmed");
        }
        content.headers.copy(Name::Privacy, &self.invite);
        home.agent.answer(tag, acceptance(content, self.answer(End::Far, false)));
    }

    /// Floor control waits until the client has acknowledged the call that it is about.
    fn connect(&mut self, home: &mut Home, terms: Description) {
        let Some(call) = &self.call else { return };
        let number =
            |line| self.terms.lines.iter().position(|it| *it == line).map_or(0, |at| at as u8 + 1);
        let streams = (number(Line::Speech), terms.floor.map_or(0, |_| number(Line::Floor)));
        let uses_all = self.terms.lines.len() == 2 && terms.floor.is_some();
        let message = Message { streams: (!uses_all).then_some(streams), ..call.connect.clone() };
        self.media.bridge.hold_floor_control(home.now(), true);
        // The client may ask for the floor the moment that it has the Connect.
        self.take_terms(home, End::Far, terms);
        self.control.send(home, &mut *self.media.bridge, message);
    }

    pub fn handle_control(&mut self, home: &mut Home, datagram: &[u8]) {
        let reception = self.control.handle_datagram(datagram);
        self.handle_reception(home, reception);
    }

    pub fn handle_timeout(&mut self, home: &mut Home) {
        let reception = self.control.handle_timeout(home, &mut *self.media.bridge);
        self.handle_reception(home, reception);
        if self.call.as_ref().and_then(Carried::deadline).is_some_and(|at| at <= home.now()) {
            self.release(home, &Refusal::new(408, "RFC 3261 16.8", "the call was never answered"));
        }
    }

    /// TS 24.380 9.3.2.4.7 and 9.3.2.4.9.
    fn handle_reception(&mut self, home: &mut Home, reception: Option<Reception>) {
        let refusal = |cause| Refusal::new(480, "TS 24.380 9.3.2.4", cause);
        match reception {
            Some(Reception::Accepted) => self.media.bridge.hold_floor_control(home.now(), false),
            Some(Reception::Refused(code)) => {
                self.release(
                    home,
                    &refusal(format!("the client refused the call with reason {code}")),
                );
            }
            Some(Reception::Unanswered) => {
                self.is_silent = true;
                self.drop_call(
                    home,
                    &refusal("the client has not acknowledged Connect".to_owned()),
                );
            }
            None => {}
        }
    }

    /// Ends the call, and tells the client if it knows of it.
    pub(super) fn release(&mut self, home: &mut Home, refusal: &Refusal) {
        if let Some(disconnect) = self.drop_call(home, refusal) {
            let reason_cause = (refusal.status == 486).then_some(BUSY);
            self.control.send(
                home,
                &mut *self.media.bridge,
                Message { reason_cause, ..disconnect },
            );
        }
    }

    /// Ends the call towards the controlling function. Returns the Disconnect, if one is due.
    pub(super) fn drop_call(&mut self, home: &mut Home, refusal: &Refusal) -> Option<Message> {
        let call = self.call.take()?;
        home.agent.refuse(call.tag, refusal);
        home.close_call(call.name);
        self.media.bridge.free(home.now(), End::Far);
        if self.exchange.take().is_some_and(|(exchange, _)| exchange.to == End::Far) {
            let refusal = Refusal::new(403, CLAUSE, "the call has ended");
            home.agent.settle_offer(self.invite.tag, Err(refusal));
        }
        match &call.setup {
            Some((Setup::Asking { invitation, .. }, _)) => {
                let is_ringing = invitation.is_some() && home.agent.cancel_offer(self.invite.tag);
                self.abandoned = is_ringing.then(|| call.disconnect());
                None
            }
            Some((Setup::Placing(..), _)) => {
                tracing::info!(
                    status = refusal.status,
                    cause = &*refusal.cause,
                    "a call by REFER has failed"
                );
                Some(call.disconnect())
            }
            None => Some(call.disconnect()),
        }
    }
}

fn not_modified() -> Refusal {
    Refusal::new(500, INCOMING, "the client keeps its pre-established session on hold")
}
