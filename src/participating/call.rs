//! A call on demand: one session with the client and one with the controlling function, back to back
//! (TS 24.379 6.3.2.1, 6.3.2.2.5.2, 6.3.2.2.6.2).

use std::time::{Duration, Instant};

use bytes::Bytes;

use super::bindings::Route;
use super::home::{Home, is_inner};
use super::identities::mapped_uri;
use super::media::{Path, parse_sdp};
use super::originating::{self, Placing};
use super::passing::{self, Exchange, acceptance, other, with_sdp};
use super::request::Wish;
use super::terminating;
use crate::floor::bridge::End;
use crate::mcptt::info::Info;
use crate::mcptt::sdp::{Codec, Description};
use crate::mcptt::tags::{check_invitee_contact, focus_contact};
use crate::role::{Inbound, Permit};
use crate::sip::body::{Body, Part, SDP};
use crate::sip::deviation::Deviations;
use crate::sip::event::Event;
use crate::sip::link::{Incoming, Tag};
use crate::sip::message::{Message, Request, Response};
use crate::sip::name::Name;
use crate::sip::refusal::Refusal;
use crate::sip::session::Face;
use crate::sip::timer::earliest;
use crate::sip::write::Content;

/// How much longer than an invitation a call may go unanswered: Timer C of RFC 3261 16.6.
const PATIENCE: Duration = Duration::from_mins(3);
/// Those that another's controlling function may have chosen for a group.
const CODECS: [&str; 6] = ["AMR-WB", "EVS", "AMR", "G722", "PCMA", "PCMU"];

pub(super) struct Call {
    name: Tag,
    /// The sessions, by end.
    legs: [Tag; 2],
    /// The end whose INVITE we have taken.
    caller: End,
    path: Path,
    /// Until the caller has its 200.
    setup: Option<Box<Setup>>,
    exchange: Option<Exchange>,
    /// The exchange is our own, so nobody waits for its answer.
    is_exchange_ours: bool,
    _permit: Option<Permit>,
    pub is_over: bool,
}

struct Setup {
    invite: Incoming,
    deadline: Instant,
    /// For a client's call: our INVITE, and the client's offer as it came and as it was read.
    placed: Option<(Placing, Bytes, Description)>,
    /// The answer that has come in a reliable provisional response, and whether the caller has it.
    early_answer: Option<(Option<Part>, bool)>,
    is_unconfirmed: bool,
}

pub(super) fn setup_deadline(home: &Home) -> Instant {
    home.now() + home.cx.settings.invite_timeout + PATIENCE
}

/// Has the record of a call of our own controlling function show the dialog `near` with the client, in
/// place of the one in which that function has sent `focus`.
fn show_client(home: &mut Home, focus: &Message, near: Tag) {
    let contact = focus.address(Name::Contact).filter(|_| focus.flow.is_inner());
    let call = contact.and_then(|contact| Tag::parse(contact.uri.user.rsplit('-').next()?));
    let call_ids = || [focus.call_id.clone(), home.agent.call_id(near).into()];
    let relayed = call.map(|call| (call, call_ids()));
    home.news.relayed.extend(relayed);
}

impl Setup {
    fn new(home: &Home, invite: &Incoming) -> Box<Self> {
        let (invite, deadline) = (invite.clone(), setup_deadline(home));
        Box::new(Self { invite, deadline, placed: None, early_answer: None, is_unconfirmed: false })
    }

    /// Sends a client's call on, over a path that fits where it goes.
    fn place(&self, home: &mut Home) -> Result<(Tag, Path), Refusal> {
        let (placing, sdp, offer) = self.placed.as_ref().ok_or_else(Refusal::no_dialog)?;
        let sip = home.cx.sip.clone();
        let sides = [sip.side_of(&self.invite), sip.side_towards(&placing.envelope)];
        let mut path = match is_inner(&placing.envelope) {
            true => Path::direct(),
            false => {
                Path::bridged(home, placing.name, End::Near, offer, sides.map(|it| it.addresses()))?
            }
        };
        // Its deviations were reported when it was admitted, so it goes by a name that has no session.
        let offer = path.offer(home, (End::Near, placing.name), Some(sdp))?;
        Ok((placing.send(home, offer), path))
    }
}

impl Call {
    fn new(name: Tag, legs: [Tag; 2], caller: End, path: Path, setup: Box<Setup>) -> Self {
        let (setup, exchange, _permit) = (Some(setup), None, None);
        Self {
            name,
            legs,
            caller,
            path,
            setup,
            exchange,
            is_exchange_ours: false,
            _permit,
            is_over: false,
        }
    }

    pub fn originate(home: &mut Home, request: &mut Inbound, wish: &Wish) -> Result<Self, Refusal> {
        let (mut placing, (sdp, offer)) =
            originating::admit(home, request, wish, |request, codecs, is_local| {
                // Our own controlling function gets the same SDP, and reports on it.
                let (sdp, mut unreported) = (request.body.find(SDP), Deviations::default());
                let deviations = if is_local { &mut unreported } else { &mut request.deviations };
                Ok((sdp.cloned().unwrap_or_default(), parse_sdp(sdp, codecs, deviations)?))
            })?;
        let (name, _permit) = (placing.name, placing.permit.take());
        let mut setup = Setup::new(home, &request.incoming);
        setup.placed = Some((placing, sdp, offer));
        let (far, path) = setup.place(home).inspect_err(|_| home.close_call(name))?;
        let uri = mapped_uri(name, home.cx.sip.side_of(&request.incoming));
        let face = Face { contact: focus_contact(uri).into(), identity: Default::default() };
        let near = home.agent.take_invite(request.incoming.clone(), face);
        Ok(Self { _permit, ..Self::new(name, [near, far], End::Near, path, setup) })
    }

    /// `content` is our INVITE to the client, but for its offer.
    pub fn terminate(
        home: &mut Home,
        request: &mut Inbound,
        route: Route,
        content: Content,
        is_unconfirmed: bool,
    ) -> Result<Self, Refusal> {
        let (invite, sip) = (request.incoming.clone(), home.cx.sip.clone());
        let is_emergency = request.info.emergency == Some(true);
        let permit =
            (!invite.flow.is_inner()).then(|| home.permit(is_emergency, terminating::CLAUSE));
        let _permit = permit.transpose()?;
        let (name, side) =
            (terminating::open_call(home, request), sip.side_towards(&route.envelope));
        let mut open = |home: &mut Home| {
            let sdp = request.body.find(SDP);
            let mut path = Path::direct();
            if !invite.flow.is_inner() || home.function.latches {
                let known = request.group.as_ref().and_then(|id| home.cx.directory.group(id));
                let own = known.into_iter().flat_map(|group| group.codecs.clone());
                let codecs: Vec<_> =
                    CODECS.into_iter().filter_map(Codec::parse).chain(own).collect();
                let offer = parse_sdp(sdp, &codecs, &mut request.deviations)?;
                request.tolerate(&home.cx)?;
                let signalling = [side.addresses(), sip.side_of(&invite).addresses()];
                path = Path::bridged(home, name, End::Far, &offer, signalling)?;
            }
            path.offer(home, (End::Far, name), sdp).map(|offer| (path, offer))
        };
        let (path, offer) = open(home).inspect_err(|_| home.close_call(name))?;
        let far = terminating::take_invite(home, request, name, &route.identity);
        if is_unconfirmed {
            let is_reliable = home.function.settings.reliable_183 && invite.supports("100rel");
            if is_reliable || invite.lists(Name::Require, "100rel") {
                home.agent.insist_on_prack(far);
            }
            let mut progress = Content::default();
            progress.headers.add(Name::PAnswerState, "Unconfirmed");
            home.agent.progress(far, 183, progress);
        }
        let contact = focus_contact(mapped_uri(name, side)).into();
        let face = Face { contact, identity: Default::default() };
        let near = home.agent.invite(route.envelope, face, with_sdp(content, offer));
        let setup = Box::new(Setup { is_unconfirmed, ..*Setup::new(home, &invite) });
        show_client(home, &invite, near);
        Ok(Self { _permit, ..Self::new(name, [near, far], End::Far, path, setup) })
    }

    pub fn has(&self, tag: Tag) -> bool {
        self.legs.contains(&tag)
    }

    fn leg(&self, end: End) -> Tag {
        self.legs[end as usize]
    }

    pub fn handle_event(&mut self, home: &mut Home, tag: Tag, event: Event) {
        let end = if tag == self.leg(End::Near) { End::Near } else { End::Far };
        let clause =
            if self.caller == End::Near { originating::GROUP } else { terminating::CLAUSE };
        let outcome = match event {
            Event::Progress(response) => self.handle_progress(home, &response),
            Event::Accepted { response, sdp } => {
                self.handle_acceptance(home, &response, sdp.as_ref())
            }
            Event::Refused(response) => self
                .follow_redirection(home, &response)
                .unwrap_or_else(|| Err(passing::refusal(home, end, Ok(&response), clause))),
            Event::Unanswered(failure) => Err(passing::refusal(home, end, Err(&failure), clause)),
            Event::Offer { request, body } => {
                if let Some(response) = self.handle_offer(home, end, &request, &body).transpose() {
                    home.agent.settle_offer(tag, response);
                }
                Ok(())
            }
            Event::OfferDue => {
                match self.exchange.as_mut().filter(|exchange| exchange.to == end) {
                    Some(exchange) => exchange.send(home, tag),
                    None => {
                        home.agent.offer(tag, with_sdp(Content::default(), self.path.told(end)))
                    }
                }
                Ok(())
            }
            Event::Answer { sdp, response } => {
                self.handle_answer(home, end, sdp.as_ref(), response.as_deref())
            }
            Event::OfferRefused(response) => {
                if self.exchange.take_if(|exchange| exchange.is_settled_by(end)).is_some() {
                    self.path.drop_offer();
                    self.settle_offer(
                        home,
                        other(end),
                        Err(passing::offer_refusal(home, end, &response)),
                    );
                }
                Ok(())
            }
            Event::Request(incoming, body) => {
                passing::other_request(home, end, Some(self.leg(other(end))), &incoming, &body);
                Ok(())
            }
            Event::Ended(ending, bye) => {
                passing::hang_up(home, self.leg(other(end)), end, ending, bye.as_deref());
                return self.close(home);
            }
            _ => Ok(()),
        };
        outcome.unwrap_or_else(|refusal| self.end(home, &refusal));
    }

    /// Ends both sessions. A caller who still waits gets `refusal`.
    pub fn end(&mut self, home: &mut Home, refusal: &Refusal) {
        self.legs.into_iter().for_each(|leg| home.agent.refuse(leg, refusal));
        self.close(home);
    }

    fn close(&mut self, home: &mut Home) {
        self.is_over = true;
        home.close_call(self.name);
    }

    /// `None` if there is none to follow.
    fn follow_redirection(
        &mut self,
        home: &mut Home,
        response: &Response,
    ) -> Option<Result<(), Refusal>> {
        let setup = self.setup.as_mut().filter(|setup| setup.early_answer.is_none())?;
        setup.placed.as_mut()?.0.redirect(home, response).then(|| {
            self.path = Path::direct();
            (self.legs[End::Far as usize], self.path) = setup.place(home)?;
            Ok(())
        })
    }

    fn handle_progress(&mut self, home: &mut Home, response: &Response) -> Result<(), Refusal> {
        let callee = (other(self.caller), self.leg(other(self.caller)));
        let Some(setup) = self.setup.as_mut().filter(|_| response.status != 199) else {
            return Ok(());
        };
        let mut content = passing::response(home, callee.0, response);
        let is_reliable = response.lists(Name::Require, "100rel") && setup.early_answer.is_none();
        let body = Body::of(response).unwrap_or_default();
        if let Some(sdp) = body.find(SDP).filter(|_| is_reliable) {
            let answer = self.path.answer(home, callee, Some(sdp))?;
            let is_passed_on = setup.invite.supports("100rel");
            content = with_sdp(content, answer.clone().filter(|_| is_passed_on));
            setup.early_answer = Some((answer, is_passed_on));
        }
        home.agent.progress(self.legs[self.caller as usize], response.status, content);
        Ok(())
    }

    fn handle_acceptance(
        &mut self,
        home: &mut Home,
        response: &Response,
        sdp: Option<&Bytes>,
    ) -> Result<(), Refusal> {
        let (callee, caller) = (other(self.caller), self.leg(self.caller));
        let Some(setup) = self.setup.take() else { return Ok(()) };
        if callee == End::Near {
            let mut deviations = Deviations::default();
            check_invitee_contact(response, &mut deviations);
            let _ = Body::of(response).map(|it| Info::find(&it, &mut deviations));
            home.agent.io.judge(response, deviations)?;
        }
        let answer = match setup.early_answer {
            Some((answer, is_passed_on)) => answer.filter(|_| !is_passed_on),
            None => self.path.answer(home, (callee, self.leg(callee)), sdp)?,
        };
        let mut content = passing::response(home, callee, response);
        if setup.is_unconfirmed {
            content.headers.add(Name::PAnswerState, "Confirmed");
        }
        if let Some((placing, ..)) = setup.placed {
            home.learn_focus(self.name, response, placing.envelope.way);
            show_client(home, response, caller);
        }
        home.agent.answer(caller, acceptance(content, answer));
        Ok(())
    }

    /// Returns the response, unless that waits for the other side's.
    fn handle_offer(
        &mut self,
        home: &mut Home,
        from: End,
        request: &Request,
        body: &Body,
    ) -> Result<Option<Content>, Refusal> {
        if self.exchange.is_some() || (self.setup.is_some() && from == self.caller) {
            return Err(passing::glare());
        }
        let (content, has_info) = passing::request(home, from, request, body)?;
        let is_caller_ready =
            self.setup.as_ref().is_none_or(|setup| matches!(setup.early_answer, Some((_, true))));
        let sdp = body.find(SDP).or(self.path.heard(from).filter(|_| has_info)).cloned();
        // Nothing changes, or the caller cannot take an offer yet.
        let Some(sdp) = sdp.filter(|_| is_caller_ready) else {
            return Ok(Some(with_sdp(Content::default(), self.path.told(from))));
        };
        let offer = self.path.offer(home, (from, self.leg(from)), Some(&sdp))?;
        let (to, content) = (other(from), with_sdp(content, offer));
        self.exchange = Some(Exchange::start(home, to, self.leg(to), request.method, content));
        self.is_exchange_ours = false;
        Ok(None)
    }

    fn handle_answer(
        &mut self,
        home: &mut Home,
        from: End,
        sdp: Option<&Bytes>,
        response: Option<&Response>,
    ) -> Result<(), Refusal> {
        let (source, to) = ((from, self.leg(from)), other(from));
        let Some(response) =
            response.filter(|_| self.exchange.take_if(|it| it.is_settled_by(from)).is_some())
        else {
            // It answers a refresh, and the other side need only hear of new addresses.
            if self.exchange.is_none() && sdp.is_some_and(|sdp| self.path.has_moved(from, sdp)) {
                let content = with_sdp(Content::default(), self.path.offer(home, source, sdp)?);
                self.exchange = Some(Exchange::start(home, to, self.leg(to), None, content));
                self.is_exchange_ours = true;
            }
            return Ok(());
        };
        let sdp = sdp.or(self.path.heard(from)).cloned();
        let answer = self.path.answer(home, source, sdp.as_ref())?;
        self.settle_offer(
            home,
            to,
            Ok(acceptance(passing::response(home, from, response), answer)),
        );
        Ok(())
    }

    fn settle_offer(&self, home: &mut Home, end: End, response: Result<Content, Refusal>) {
        if !self.is_exchange_ours {
            home.agent.settle_offer(self.leg(end), response);
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        earliest([self.setup.as_ref().map(|setup| setup.deadline), self.path.deadline()])
    }

    pub fn handle_timeout(&mut self, home: &mut Home) {
        self.path.handle_timeout(home.now());
        if self.setup.as_ref().is_some_and(|setup| setup.deadline <= home.now()) {
            self.end(home, &Refusal::new(408, "RFC 3261 16.8", "the call was never answered"));
        }
    }
}
