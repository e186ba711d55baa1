//! A group's call: its state, and where each event goes.

use std::collections::VecDeque;
use std::time::Instant;

use bytestring::ByteString;

use super::Home;
use super::conference::Conference;
use super::release::{self, Departure};
use super::seats::{Seats, State};
use super::setup::Setup;
use super::temporary::Links;
use crate::controlling::Inbound;
use crate::controlling::context::Permit;
use crate::controlling::invitation::{Inviter, speech_to_offer};
use crate::directory::{GroupKind, TimeLimit};
use crate::floor::stream::{Media, Profile};
use crate::floor::{CallKind, CallPriority, CallSetup, FloorEvent, FloorStatus, ParticipantId};
use crate::mcptt::identity::{Identity, UserId};
use crate::mcptt::info::{Info, SessionType};
use crate::mcptt::sdp::Speech;
use crate::observe::{CallStatus, Note, ParticipantState, What};
use crate::role::INTERNAL_ERROR;
use crate::sip::event::Event;
use crate::sip::link::Tag;
use crate::sip::refusal::Refusal;
use crate::sip::timer::earliest;

pub(super) struct Call {
    /// The session identity.
    pub identity: Tag,
    /// That of the INVITE that started it, for the log.
    pub call_id: ByteString,
    pub kind: CallKind,
    /// What each mcptt-info that we send says of the call.
    pub about: Info,
    pub media: Media,
    /// The caller's speech stream, on which every invitation's offer is modelled.
    pub speech: Speech,
    pub initiator: UserId,
    /// In whose name members are invited: the initiator's, or whoever raised the priority last.
    pub inviter: Option<Inviter>,
    pub seats: Seats,
    /// The seats that are those of other groups' functions.
    pub links: Links,
    /// Members to invite as soon as there is a seat for them.
    pub left_out: VecDeque<UserId>,
    /// When each invitation runs out. All last equally long, so this is in order.
    pub invitations: VecDeque<(Instant, Tag)>,
    /// Until the initiator of a prearranged call is answered.
    pub setup: Option<Setup>,
    /// TNG1 ran out and the call went ahead, so the initiator is told who comes and goes.
    pub has_proceeded: bool,
    pub tng3: Option<Instant>,
    pub talker: Option<ParticipantId>,
    pub conference: Conference,
    pub is_over: bool,
    _permit: Permit,
}

impl Call {
    pub fn open(
        home: &mut Home,
        request: &Inbound,
        speech: &Speech,
        permit: Permit,
    ) -> Result<Box<Self>, Refusal> {
        let (kind, session_type) = match home.group.kind {
            GroupKind::Chat => (CallKind::Chat, SessionType::Chat),
            GroupKind::Prearranged if request.info.broadcast == Some(true) => {
                (CallKind::Broadcast, SessionType::Prearranged)
            }
            GroupKind::Prearranged => (CallKind::Prearranged, SessionType::Prearranged),
        };
        let hang_time = home
            .group
            .hang_time
            .map_or_else(|| home.cx.plane.default_hang_time(), TimeLimit::finite);
        let identity = home.agent.io.new_tag();
        let setup = CallSetup {
            id: identity.to_string(),
            group: Some(home.group.id.as_str().to_owned()),
            is_temporary: home.group.is_temporary(),
            kind,
            has_floor_control: true,
            has_audio_cut_in: home.group.audio_cut_in,
            hang_time: hang_time.filter(|_| kind != CallKind::Chat),
        };
        let about = Info {
            session_type: Some(session_type),
            calling_group: Some(home.group.id.clone()),
            broadcast: (kind == CallKind::Broadcast).then_some(true),
            ..Info::default()
        };
        let mut call = Box::new(Self {
            identity,
            call_id: request.incoming.call_id.to_string().into(),
            kind,
            about,
            media: home.cx.open_media(home.now(), identity, &setup, &speech.codec)?,
            speech: speech_to_offer(
                speech.clone(),
                request.to_hide().next().is_some()
                    || home.anonymous_ids.party(&request.caller).anonymous_id.is_some(),
            ),
            initiator: request.caller.clone(),
            inviter: None,
            seats: Seats::default(),
            links: Links::default(),
            left_out: VecDeque::new(),
            invitations: VecDeque::new(),
            setup: (kind != CallKind::Chat).then(Setup::default),
            has_proceeded: false,
            tng3: None,
            talker: None,
            conference: Conference::default(),
            is_over: false,
            _permit: permit,
        });
        call.restart_tng3(home);
        if home.emergency.priority() > CallPriority::Normal {
            call.media.set_priority(home.emergency.priority(), None);
        }
        Ok(call)
    }

    /// TNG3 stands still while the group is in an emergency, and then starts afresh (TS 24.379 6.3.3.5).
    pub fn restart_tng3(&mut self, home: &Home) {
        let limit = home
            .group
            .max_duration
            .finite()
            .filter(|_| home.emergency.priority() != CallPriority::Emergency);
        self.tng3 = limit.map(|limit| home.now() + limit);
    }

    pub fn has_room(&self, home: &Home) -> bool {
        let users = self.seats.len() - self.links.len() + home.ties.patch.seated.len();
        home.group.max_participants.is_none_or(|most| users < most)
    }

    pub fn profile(&self, home: &Home, user: &UserId) -> Profile {
        let member = home.group.members.get(user);
        Profile {
            user: user.clone(),
            anonymous_id: None,
            is_dispatcher: home.cx.is_dispatcher(user),
            is_initiator: false,
            is_receive_only: member.is_some_and(|member| member.receive_only),
            priority: member.map_or(0, |member| member.priority),
        }
    }

    /// Counts a user in, now that both the session and the media are there.
    pub fn mark_joined(&mut self, home: &mut Home, tag: Tag) {
        self.seats.set_state(tag, State::Joined);
        let Some(seat) = self.seats.get(tag) else { return };
        let party = seat.leg.party();
        home.note(seat.leg.note(What::Joined, self.identity));
        seat.leg.catch_up(&mut home.agent, home.emergency.priority());
        if let Some(setup) = &mut self.setup {
            setup.note_joined(&party.user);
        }
        self.report_to_initiator(home, &party.user);
        if !self.links.has(tag) {
            self.conference.note(party, true);
        }
    }

    pub fn handle_event(&mut self, home: &mut Home, tag: Tag, event: Event) {
        match event {
            Event::Progress(response) => self.handle_progress(home, tag, &response),
            Event::Accepted { response, sdp } => {
                self.handle_acceptance(home, tag, &response, sdp.as_ref())
            }
            Event::Refused(response) => self.handle_refusal(home, tag, &response),
            Event::Unanswered(failure) => self.depart(home, tag, &Departure::because(failure)),
            Event::Ended(end, _) => self.depart(home, tag, &Departure::because(end.cause())),
            Event::Offer { request, body } => self.handle_change(home, tag, &request, &body),
            Event::OfferDue => self.send_offer(home, tag),
            Event::Answer { sdp, .. } => self.handle_answer(home, tag, Ok(sdp)),
            Event::OfferRefused(response) => self.handle_answer(home, tag, Err(response.status)),
            Event::Request(..)
            | Event::NotifyDue { .. }
            | Event::Settled(_)
            | Event::Notified { .. } => {}
        }
    }

    pub fn handle_floor_event(&mut self, home: &mut Home, event: FloorEvent) {
        match event {
            FloorEvent::Talker(talker) => {
                self.talker = talker;
                let leg = talker
                    .and_then(|talker| self.seats.of_participant(talker))
                    .map(|seat| &seat.leg);
                home.note(leg.map_or_else(
                    || Note::new(What::Talker, None).in_call(self.identity),
                    |leg| leg.note(What::Talker, self.identity),
                ));
                // The temporary group's call may have ended before this one.
                if talker.is_some() {
                    self.call_head(home);
                    self.recall_lost_branches(home);
                }
            }
            FloorEvent::ControllerSilent => self.handle_silent_controller(home),
            FloorEvent::Failed => self.release(home, INTERNAL_ERROR),
            FloorEvent::Inactive if self.kind == CallKind::Chat => {}
            FloorEvent::Inactive => self.release(home, release::INACTIVITY),
        }
    }

    pub fn handle_timeout(&mut self, home: &mut Home) {
        let now = home.now();
        if self.tng3.is_some_and(|deadline| deadline <= now) {
            return self.release(home, release::TNG3);
        }
        self.handle_setup_timeout(home);
        self.expire_invitations(home);
        self.tend_links(home);
        self.media.handle_timeout();
    }

    pub fn deadline(&self) -> Option<Instant> {
        let invitation = self.invitations.front().map(|&(deadline, _)| deadline);
        earliest([
            self.tng3,
            invitation,
            self.setup.as_ref().and_then(Setup::deadline),
            self.media.deadline(),
            self.links.deadline(),
            self.conference.held_until,
        ])
    }

    pub fn status(&self, home: &Home) -> CallStatus {
        let FloorStatus { talker, remote_talker, queue, mut timers } = self.media.status();
        let user = |id| self.seats.of_participant(id).map(|seat| seat.leg.user().clone());
        let own = [
            ("TNG1", self.setup.as_ref().and_then(Setup::tng1)),
            ("TNG2", home.emergency.tng2),
            ("TNG3", self.tng3),
        ];
        timers.extend(own.into_iter().filter_map(|(name, deadline)| Some((name, deadline?))));
        let participants = self.seats.in_order().map(|seat| {
            seat.leg.status(match seat.state {
                State::Invited | State::Unconfirmed => ParticipantState::Invited,
                State::Correcting | State::Waiting => ParticipantState::Calling,
                State::Joined => ParticipantState::Joined,
            })
        });
        CallStatus {
            id: self.identity,
            priority: home.emergency.priority(),
            participants: participants.collect(),
            talker: (remote_talker.and_then(|id| Identity::parse(&id).ok()).map(UserId))
                .or_else(|| talker.and_then(user)),
            queue: queue.into_iter().filter_map(user).collect(),
            timers,
        }
    }
}
