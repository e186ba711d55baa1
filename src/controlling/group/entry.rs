//! A user's own INVITE, from its admission to its 200: starting, joining or rejoining.

use rand::RngExt;

use super::admission::{Admitted, admit};
use super::call::Call;
use super::emergency::Raising;
use super::seats::{Seat, State};
use super::{Home, affiliation, emergency};
use crate::controlling::Inbound;
use crate::controlling::context::no_media;
use crate::controlling::invitation::Inviter;
use crate::controlling::leg::{Leg, acceptance};
use crate::controlling::priority::{announce_info, has_resource_priority, requested};
use crate::floor::stream::Terms;
use crate::floor::{CallKind, CallPriority};
use crate::mcptt::info::Info;
use crate::mcptt::warning::SESSION_EXISTS;
use crate::observe::What;
use crate::sip::link::Tag;
use crate::sip::name::Name;
use crate::sip::refusal::Refusal;
use crate::sip::write::Content;

/// What the 200 to an admitted INVITE will need.
#[derive(Debug)]
pub(super) struct Entry {
    inviter: Inviter,
    raising: Raising,
    /// The 200 so far.
    pub response: Content,
    may_request_floor: bool,
    correction: Correction,
    /// What was asked and not granted, for the INFO after the 200.
    refused: Option<Info>,
    /// The caller requires 100rel, which we take as a wish to hear of progress.
    pub wants_progress: bool,
}

impl Entry {
    /// Another group's function asks for neither the floor nor a priority of its own.
    pub fn of_function(inviter: Inviter) -> Self {
        Self {
            inviter,
            raising: Raising::default(),
            response: acceptance(),
            may_request_floor: false,
            correction: Correction::NotNeeded,
            refused: None,
            wants_progress: false,
        }
    }
}

/// How a missing or wrong Resource-Priority is put right.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Correction {
    NotNeeded,
    /// By a reliable 183 and an UPDATE (TS 24.379 6.3.3.1.8).
    Early,
    /// By a re-INVITE after the 200, for a caller that cannot take a reliable 183.
    Late,
}

pub(super) fn handle_invite(
    home: &mut Home,
    slot: &mut Option<Box<Call>>,
    request: &mut Inbound,
) -> Result<(), Refusal> {
    let Admitted { offer, permit, displaces } = admit(home, slot.as_deref(), request)?;
    let mut opened =
        permit.map(|permit| Call::open(home, request, &offer.speech, permit)).transpose()?;
    let is_new = opened.is_some();
    let Some(call) = opened.as_mut().or(slot.as_mut()) else { return Err(Refusal::no_dialog()) };
    let cx = home.cx.clone();
    let side = cx.sip.side_of(&request.incoming);
    let profile = call.profile(home, &request.caller);
    let mut stream = call
        .media
        .reserve(profile, side.addresses(), Some(&offer), home.agent.io.rng.random())
        .map_err(|error| no_media(call.kind, error))?;

    // Nothing can refuse the request from here on.
    stream.take_offer(offer);
    home.grant_privacy(Some(call), request);
    let tag = home.agent.take_invite(request.incoming.clone(), cx.focus(call.identity, side));
    call.make_room(home, &request.caller, displaces);
    let entry = Some(Box::new(call.entry(home, request)));
    let leg =
        Leg::new(&home.agent, tag, stream, requested(&request.info).max(home.emergency.priority()));
    home.note(
        leg.note(if is_new { What::CallStarted(call.kind) } else { What::Calling }, call.identity),
    );
    let (address, client_id) = (request.address.clone(), request.info.client_id.clone());
    call.seats.insert(Seat { leg, state: State::Correcting, address, client_id, entry });
    affiliation::affiliate_implicitly(
        home,
        None,
        &request.caller,
        request.info.client_id.as_deref(),
    );
    call.correct_or_proceed(home, tag);
    if is_new {
        *slot = opened;
    }
    Ok(())
}

impl Call {
    fn entry(&self, home: &Home, request: &Inbound) -> Entry {
        let invite = &request.incoming;
        let asked = requested(&request.info);
        let priority = asked.max(home.emergency.priority());
        let correction = match priority {
            CallPriority::Normal => Correction::NotNeeded,
            _ if has_resource_priority(&home.cx.settings, invite, priority) => {
                Correction::NotNeeded
            }
            _ if invite.supports("100rel") => Correction::Early,
            _ => Correction::Late,
        };
        let starts = self.is_setting_up_for(&request.caller);
        let mut response = acceptance();
        if !starts && self.kind != CallKind::Chat && request.aimed_at.is_none() {
            response.headers.warn(&home.cx.sip.domain, SESSION_EXISTS.text);
        }
        let party = home.anonymous_ids.party(&request.caller);
        Entry {
            inviter: Inviter::new(party, request.address.clone(), invite, &request.info),
            raising: Raising::of(&request.info, &request.body),
            response,
            may_request_floor: starts || asked > CallPriority::Normal,
            correction,
            refused: None,
            wants_progress: invite.lists(Name::Require, "100rel"),
        }
    }

    fn correct_or_proceed(&mut self, home: &mut Home, tag: Tag) {
        let Some(Seat { leg, entry: Some(entry), .. }) = self.seats.get_mut(tag) else { return };
        if entry.correction != Correction::Early {
            return self.proceed(home, tag);
        }
        let terms = Terms { may_request_floor: entry.may_request_floor, ..Terms::default() };
        let mut content = Content::default();
        content.parts.extend(leg.stream.answer_early(&self.media, terms));
        home.agent.progress(tag, 183, content);
        home.agent.want_offer(tag);
    }

    /// The steps after any correction: the priority that was asked for, then the members or the 200.
    pub(super) fn proceed(&mut self, home: &mut Home, tag: Tag) {
        let Some(Seat { leg, entry: Some(entry), .. }) = self.seats.get(tag) else { return };
        let (user, mut inviter, raising) =
            (leg.user().clone(), entry.inviter.clone(), entry.raising.clone());
        inviter.hide(&home.anonymous_ids.party(&user));
        let starts = self.is_setting_up_for(&user);
        let opens_chat = self.kind == CallKind::Chat && self.inviter.is_none();
        if starts || opens_chat {
            self.inviter = Some(inviter.clone());
        }
        let refused = emergency::raise(home, self, &user, raising, inviter);
        if let Some(Seat { entry: Some(entry), .. }) = self.seats.get_mut(tag) {
            entry.refused = refused;
        }
        if starts {
            self.seats.set_state(tag, State::Waiting);
            self.begin_setup(home);
        } else {
            self.answer(home, tag, false);
        }
        if opens_chat {
            self.invite_other_groups(home);
        }
        self.advance_setup(home);
    }

    /// Sends the 200. The media plane has the participant before it leaves.
    pub(super) fn answer(&mut self, home: &mut Home, tag: Tag, is_unconfirmed: bool) {
        if !self.prepare_answer(home, tag) {
            return;
        }
        let is_first = self.seats.count(State::Joined) == 0;
        let Some(Seat { leg, entry, .. }) = self.seats.get_mut(tag) else { return };
        let Some(entry) = entry.take() else { return };
        let Entry { mut response, may_request_floor, correction, refused, .. } = *entry;
        if self.kind == CallKind::Chat && is_first {
            self.initiator = leg.user().clone();
        }
        leg.stream.profile.is_initiator = *leg.user() == self.initiator;
        leg.stream.profile.anonymous_id = home.anonymous_ids.party(leg.user()).anonymous_id;
        let terms = Terms { may_request_floor, is_unconfirmed };
        match correction {
            Correction::Early => leg.stream.join(&mut self.media, terms),
            _ => {
                let sdp = leg.stream.join_and_answer(&mut self.media, terms);
                sdp.into_iter().for_each(|sdp| response.parts.insert(0, sdp));
            }
        }
        if is_unconfirmed {
            response.headers.add(Name::PAnswerState, "Unconfirmed");
        }
        if let Some(refused) = &refused {
            announce_info(&mut home.agent, tag, &mut response, refused);
        }
        home.agent.answer(tag, response);
        if correction == Correction::Late {
            home.agent.want_offer(tag);
        }
        self.mark_joined(home, tag);
    }
}
