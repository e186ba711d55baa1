//! Offer and answer for one participant, kept in step with the media plane (RFC 3264, TS 24.380 14).

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::{
    CallPriority, CallSetup, EventSink, FloorChannel, FloorControl, FloorRequest, FloorSession,
    FloorStatus, Grant, LocalMedia, MediaError, Participant, ParticipantId, Reservation, Talk,
};
use crate::mcptt::identity::UserId;
use crate::mcptt::sdp::{
    Codec, Description, Direction, FloorParams, Format, Line, NO_FLOOR_LINE, Origin, Outline,
    Speech,
};
use crate::sip::body::Part;
use crate::sip::deviation::Deviations;
use crate::sip::side::Addresses;
use crate::sip::timer::earliest;

/// What a turn has written leaves before the next turn, and so before any later time comes.
const NEXT_TURN: Duration = Duration::from_nanos(1);

/// The media of one call. However the call ends, the plane is told exactly once.
pub(crate) struct Media {
    session: Box<dyn FloorSession>,
    /// Nothing is transcoded, so everyone has the codec that the call began with.
    codec: Codec,
    queues: bool,
    reserved: u64,
    /// Whose floor control is held back, each with the time by which any SDP answer will have left.
    answering: VecDeque<(Instant, ParticipantId)>,
    /// The time of the last step, for a release that has no other.
    now: Instant,
}

/// Who a participant is to the media plane.
#[derive(Debug, Clone)]
pub(crate) struct Profile {
    pub user: UserId,
    pub anonymous_id: Option<UserId>,
    pub is_dispatcher: bool,
    pub is_initiator: bool,
    pub is_receive_only: bool,
    pub priority: u8,
}

/// On what footing an offer is taken.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Terms {
    /// An implicit floor request in it counts (TS 24.380 14.3.5).
    pub may_request_floor: bool,
    pub is_unconfirmed: bool,
}

/// One participant's media.
#[derive(Debug)]
pub(crate) struct Stream {
    pub id: ParticipantId,
    pub profile: Profile,
    /// The peer stands for the users of another group.
    pub is_function: bool,
    local: LocalMedia,
    origin: Origin,
    /// The streams of the last offer, whoever made it.
    lines: Vec<Line>,
    /// The formats of our first offer. An invitee may send in those, whatever numbers its answer has.
    offered: Vec<Format>,
    /// The peer's last description that we took.
    remote: Option<Description>,
    is_added: bool,
    /// A floor request whose answer has gone out before the participant could be added.
    early_request: bool,
}

impl Media {
    pub fn open(
        now: Instant,
        plane: &dyn FloorControl,
        call: &CallSetup,
        codec: Codec,
        events: EventSink,
    ) -> Result<Self, MediaError> {
        let queues = plane.queues() && !call.has_audio_cut_in;
        let (session, answering) = (plane.open(call, events)?, VecDeque::new());
        Ok(Self { session, codec, queues, reserved: 0, answering, now })
    }

    pub fn codecs(&self) -> &[Codec] {
        std::slice::from_ref(&self.codec)
    }

    /// Sets the time for the steps that follow.
    pub fn set_time(&mut self, now: Instant) {
        self.now = now;
    }

    /// `offer` is the participant's own, if they have called.
    pub fn reserve(
        &mut self,
        profile: Profile,
        signalling: Addresses,
        offer: Option<&Description>,
        origin_id: u32,
    ) -> Result<Stream, MediaError> {
        self.reserved += 1;
        let id = ParticipantId(self.reserved);
        let local = self.session.reserve(self.now, &Reservation::new(id, signalling, offer))?;
        let origin = Origin::new(origin_id);
        Ok(Stream {
            id,
            profile,
            is_function: false,
            local,
            origin,
            lines: Vec::new(),
            offered: Vec::new(),
            remote: None,
            is_added: false,
            early_request: false,
        })
    }

    pub fn remove(&mut self, stream: &Stream) {
        self.answering.retain(|&(_, id)| id != stream.id);
        self.session.remove(self.now, stream.id);
    }

    pub fn set_priority(&mut self, priority: CallPriority, by: Option<&Stream>) {
        self.session.set_priority(self.now, priority, by.map(|stream| stream.id));
    }

    pub fn merge(
        &mut self,
        controller: &Stream,
        patience: Duration,
    ) -> Result<Option<Talk>, MediaError> {
        self.session.merge(self.now, controller.id, patience)
    }

    pub fn split(&mut self) {
        self.session.split(self.now);
    }

    pub fn inherit(&mut self, function: &Stream, talk: &Talk) {
        self.session.inherit(self.now, function.id, talk);
    }

    pub fn status(&self) -> FloorStatus {
        self.session.status()
    }

    pub fn deadline(&self) -> Option<Instant> {
        earliest([self.session.deadline(), self.answering.front().map(|&(at, _)| at)])
    }

    pub fn handle_timeout(&mut self) {
        while let Some((_, id)) = self.answering.pop_front_if(|(at, _)| *at <= self.now) {
            self.session.answered(self.now, id);
        }
        if self.session.deadline().is_some_and(|deadline| deadline <= self.now) {
            self.session.handle_timeout(self.now);
        }
    }
}

impl Drop for Media {
    fn drop(&mut self) {
        self.session.release(self.now);
    }
}

impl Stream {
    /// Our first offer, modelled on the speech stream that the caller offered.
    pub fn offer(&mut self, media: &Media, model: &Speech, has_floor: bool) -> Part {
        self.lines = [Line::Speech].into_iter().chain(has_floor.then_some(Line::Floor)).collect();
        self.offered.clone_from(&model.formats);
        let floor = FloorParams {
            queueing: media.queues,
            priority: self.ceiling(),
            ..FloorParams::default()
        };
        self.origin
            .write(&Outline { floor: Some(floor), ..outline(self.local, &self.lines, model) })
    }

    /// An offer of the media in use. `None` before there is any.
    pub fn reoffer(&mut self, media: &Media) -> Option<Part> {
        let floor = self.agreed_floor(media);
        self.describe(Direction::BOTH, floor)
    }

    /// Takes the peer's answer to our offer. The error says why it is of no use.
    pub fn take_answer(
        &self,
        media: &Media,
        sdp: &[u8],
        deviations: &mut Deviations,
    ) -> Result<Description, String> {
        let answer = Description::parse(sdp, media.codecs(), deviations)?;
        if self.lines.contains(&Line::Floor)
            && answer.floor.is_none()
            && answer.lines.len() < self.lines.len()
        {
            deviations.note(&NO_FLOOR_LINE, "the SDP answer leaves out the m=application line");
        }
        Ok(answer)
    }

    /// Puts an answer from [`Self::take_answer`] to use.
    pub fn apply_answer(&mut self, media: &mut Media, mut answer: Description) {
        answer.floor = answer.floor.filter(|_| self.lines.contains(&Line::Floor));
        if self.remote.as_ref() != Some(&answer) {
            self.keep(answer);
            self.update(media, None);
        }
    }

    /// Notes the peer's offer. Nothing reaches the media plane yet.
    pub fn take_offer(&mut self, offer: Description) {
        self.lines.clone_from(&offer.lines);
        self.keep(offer);
    }

    /// Answers the offer without letting the participant in: for a provisional response, or an UPDATE
    /// before the final one.
    pub fn answer_early(&mut self, media: &Media, terms: Terms) -> Option<Part> {
        let request = self.floor_request(terms);
        self.early_request |= request.is_some();
        self.answer(media, request, Grant::default())
    }

    /// Lets the participant in on the offer that was taken, and answers it.
    pub fn join_and_answer(&mut self, media: &mut Media, terms: Terms) -> Option<Part> {
        let request = self.floor_request(terms);
        let grant = self.add(media, request, terms, true);
        self.answer(media, request, grant)
    }

    /// Lets the participant in when offer and answer have both been exchanged.
    pub fn join(&mut self, media: &mut Media, terms: Terms) {
        let request = self.early_request.then_some(FloorRequest { takes_grant_in_answer: false });
        self.add(media, request, terms, false);
    }

    /// Applies the later offer that was taken, and answers it.
    pub fn change_and_answer(&mut self, media: &mut Media, terms: Terms) -> Option<Part> {
        // Only an initial offer can ask for a grant in the answer (TS 24.380 14.2.4).
        let request =
            self.floor_request(terms).map(|_| FloorRequest { takes_grant_in_answer: false });
        let grant = self.update(media, request);
        self.answer(media, request, grant)
    }

    /// The group has changed its mind about this member. A higher floor priority than was agreed is
    /// theirs only as far as their own SDP asked for it.
    pub fn set_rights(&mut self, media: &mut Media, priority: u8, is_receive_only: bool) {
        if (self.profile.priority, self.profile.is_receive_only) != (priority, is_receive_only) {
            (self.profile.priority, self.profile.is_receive_only) = (priority, is_receive_only);
            self.update(media, None);
        }
    }

    /// Gives a participant who is in the call already an anonymous ID.
    pub fn hide(&mut self, media: &mut Media, anonymous_id: Option<UserId>) {
        self.profile.anonymous_id = anonymous_id;
        self.update(media, None);
    }

    /// Only the traits of the stream itself are repeated to the peer.
    fn keep(&mut self, mut description: Description) {
        description.speech.traits.retain(|line| {
            ["b=", "a=ptime:", "a=maxptime:"].iter().any(|kind| line.starts_with(kind))
        });
        self.remote = Some(description);
    }

    fn add(
        &mut self,
        media: &mut Media,
        request: Option<FloorRequest>,
        terms: Terms,
        awaits_answer: bool,
    ) -> Grant {
        self.is_added = true;
        let participant = self.participant(media, request, terms);
        let grant = participant.map_or_else(Grant::default, |participant| {
            media.session.add(media.now, &Participant { awaits_answer, ..participant })
        });
        if grant.holds_messages {
            media.answering.push_back((media.now + NEXT_TURN, self.id));
        }
        grant
    }

    fn update(&self, media: &mut Media, request: Option<FloorRequest>) -> Grant {
        let participant =
            self.is_added.then(|| self.participant(media, request, Terms::default())).flatten();
        participant.map_or_else(Grant::default, |participant| {
            media.session.change(media.now, &participant)
        })
    }

    fn answer(
        &mut self,
        media: &Media,
        request: Option<FloorRequest>,
        grant: Grant,
    ) -> Option<Part> {
        let floor = self.agreed_floor(media).map(|agreed| FloorParams {
            implicit_request: request.is_some(),
            granted: grant.is_granted
                && request.is_some_and(|request| request.takes_grant_in_answer),
            ssrc: grant.ssrc.filter(|_| request.is_some()),
            ..agreed
        });
        self.describe(self.remote.as_ref()?.speech.direction.mirrored(), floor)
    }

    fn describe(&mut self, direction: Direction, floor: Option<FloorParams>) -> Option<Part> {
        let speech = &self.remote.as_ref()?.speech;
        let formats = speech.formats.get(..1)?;
        Some(self.origin.write(&Outline {
            formats,
            direction,
            floor,
            ..outline(self.local, &self.lines, speech)
        }))
    }

    /// The highest floor priority that this member may have, unless that is the lowest there is.
    fn ceiling(&self) -> Option<u8> {
        Some(self.profile.priority)
            .filter(|&priority| priority > 0 && !self.profile.is_receive_only)
    }

    /// What both sides can do (TS 24.380 14.3).
    fn agreed_floor(&self, media: &Media) -> Option<FloorParams> {
        let theirs = self.remote.as_ref()?.floor?.params;
        let priority =
            theirs.priority.zip(self.ceiling()).map(|(wanted, ceiling)| wanted.min(ceiling));
        Some(FloorParams {
            queueing: theirs.queueing && media.queues,
            priority,
            ..FloorParams::default()
        })
    }

    fn floor_request(&self, terms: Terms) -> Option<FloorRequest> {
        let offered = self.remote.as_ref()?.floor?.params;
        let is_accepted =
            offered.implicit_request && terms.may_request_floor && !self.profile.is_receive_only;
        is_accepted.then_some(FloorRequest { takes_grant_in_answer: offered.granted })
    }

    fn participant(
        &self,
        media: &Media,
        floor_request: Option<FloorRequest>,
        terms: Terms,
    ) -> Option<Participant> {
        let (remote, profile) = (self.remote.as_ref()?, &self.profile);
        let channel = remote.floor.zip(self.agreed_floor(media));
        Some(Participant {
            anonymous_id: profile.anonymous_id.as_ref().map(|id| id.as_str().to_owned()),
            is_function: self.is_function,
            is_dispatcher: profile.is_dispatcher,
            is_initiator: profile.is_initiator,
            is_unconfirmed: terms.is_unconfirmed,
            is_receive_only: profile.is_receive_only,
            priority: profile.priority,
            floor: channel.map(|(theirs, agreed)| FloorChannel {
                address: theirs.address,
                queueing: agreed.queueing,
                max_priority: agreed.priority.unwrap_or(0),
            }),
            floor_request,
            ..Participant::at(self.id, &profile.user, remote, &self.offered)
        })
    }
}

/// Our SDP for a speech stream like this one, with the floor control line turned down.
pub(crate) fn outline<'a>(local: LocalMedia, lines: &'a [Line], speech: &'a Speech) -> Outline<'a> {
    Outline {
        address: local.address,
        speech_port: local.speech_port,
        floor_port: local.floor_port,
        lines,
        profile: &speech.profile,
        formats: &speech.formats,
        traits: &speech.traits,
        direction: Direction::BOTH,
        floor: None,
    }
}
