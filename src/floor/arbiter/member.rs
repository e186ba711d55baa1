//! The floor as each participant knows it (TS 24.380 6.3.5).

use std::time::{Duration, Instant};

use bytes::Bytes;
use rand::RngExt;
use rand::rngs::SmallRng;

use super::Arbiter;
use super::contention::Claim;
use super::general::Floor;
use super::messages::Revoke;
use super::remote::Behind;
use crate::floor::packet::{Kind, Message};
use crate::floor::{FloorChannel, Participant, ParticipantId};

/// Speech that was already on its way when the floor was lost is no offence for this long.
const IN_FLIGHT: Duration = Duration::from_millis(200);
/// How often someone who talks out of turn is told to stop, before they count as a listener again.
const MOST_REVOKES: usize = 5;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum State {
    /// Also "Start-stop", while the floor has not opened.
    #[default]
    NotPermittedIdle,
    NotPermittedTaken,
    Permitted,
    PendingRevoke,
    SendsMedia,
}

#[derive(Debug, Default)]
pub(super) struct Member {
    pub user: String,
    pub anonymous_id: Option<String>,
    pub is_function: bool,
    pub behind: Option<Behind>,
    /// Their temporary identifier, by which the controller of a merged call knows them.
    pub reference: u32,
    pub is_dispatcher: bool,
    pub is_initiator: bool,
    pub is_receive_only: bool,
    /// Without one they can only listen.
    pub channel: Option<FloorChannel>,
    pub state: State,
    /// Our best knowledge of the SSRC of their speech.
    pub audio_ssrc: u32,
    is_ssrc_known: bool,
    /// From their last message, to be echoed in our replies.
    pub track_info: Option<Bytes>,
    /// What they are to be sent once they have our SDP. `None` when they have.
    pub held: Option<Vec<Message>>,
    pub t8: Option<Instant>,
    revokes: usize,
    lost_floor_at: Option<Instant>,
    /// They gave the floor up themselves, and have not had it since.
    has_released: bool,
}

impl Member {
    pub fn new(participant: &Participant, rng: &mut SmallRng) -> Self {
        Self {
            user: participant.user.clone(),
            anonymous_id: participant.anonymous_id.clone(),
            is_function: participant.is_function,
            is_dispatcher: participant.is_dispatcher,
            is_initiator: participant.is_initiator,
            is_receive_only: participant.is_receive_only,
            channel: participant.floor,
            audio_ssrc: participant.speech.ssrc.unwrap_or(rng.random()),
            is_ssrc_known: participant.speech.ssrc.is_some(),
            reference: rng.random(),
            held: participant.awaits_answer.then(Vec::new),
            ..Self::default()
        }
    }

    /// Someone behind `function`, on its terms. They go by its name until they give their own.
    pub fn behind(function: &Self, behind: Behind, rng: &mut SmallRng) -> Self {
        Self {
            user: function.user.clone(),
            behind: Some(behind),
            is_initiator: function.is_initiator,
            channel: function.channel,
            reference: rng.random(),
            ..Self::default()
        }
    }

    /// Returns whether they have a channel at an address that has heard nothing from us yet.
    pub fn update(&mut self, participant: &Participant) -> bool {
        self.anonymous_id.clone_from(&participant.anonymous_id);
        self.is_receive_only = participant.is_receive_only;
        participant.speech.ssrc.into_iter().for_each(|ssrc| self.fix_ssrc(ssrc));
        let before = std::mem::replace(&mut self.channel, participant.floor);
        self.channel.is_some_and(|now| before.is_none_or(|before| before.address != now.address))
    }

    pub fn fix_ssrc(&mut self, ssrc: u32) {
        (self.audio_ssrc, self.is_ssrc_known) = (ssrc, true);
    }

    pub fn can_queue(&self) -> bool {
        self.channel.is_some_and(|channel| channel.queueing)
    }
}

impl Arbiter {
    /// A message for which the participant's state has no procedure is dropped.
    pub fn handle_message(&mut self, now: Instant, id: ParticipantId, message: &Message) {
        if self.is_controller(id) {
            return self.handle_controllers_message(now, message);
        }
        let Some(id) = self.author(id, message) else { return };
        let Some(member) = self.members.get_mut(&id) else { return };
        let (Some(channel), Kind::Request | Kind::Release | Kind::QueuePositionRequest) =
            (member.channel, message.kind)
        else {
            return;
        };
        member.track_info.clone_from(&message.track_info);
        if !member.is_ssrc_known {
            // Many clients use one SSRC for everything.
            member.audio_ssrc = message.ssrc;
        }
        let is_remote = member.behind.is_some();
        match (message.kind, member.state) {
            (Kind::Request, _) => {
                self.request(
                    now,
                    Claim {
                        who: id,
                        priority: message.priority.unwrap_or(0).min(channel.max_priority),
                    },
                );
            }
            (Kind::Release, state) => self.handle_release(now, id, state, message.asks_for_ack),
            _ if self.merged.is_some() => self.ask_for_position(id),
            _ if is_remote => self.send_position(id),
            // 6.3.5.4.7
            (_, State::NotPermittedTaken) => self.send_position(id),
            _ => {}
        }
    }

    /// A request always gets an answer, even where the standard has no procedure for it.
    pub(super) fn request(&mut self, now: Instant, claim: Claim) {
        let is_holder = self.is_holder(claim.who) && self.merged.is_none();
        match self.floor {
            // 6.3.4.4.8
            Floor::Taken(_) if is_holder => self.send_granted(now),
            Floor::PendingRevoke(_, cause) if is_holder => self.send_revoke(claim.who, cause),
            _ => {
                if self
                    .members
                    .get(&claim.who)
                    .is_some_and(|member| member.state == State::SendsMedia)
                {
                    self.resume_listening(claim.who);
                }
                self.contend(now, claim, true);
            }
        }
    }

    fn handle_release(
        &mut self,
        now: Instant,
        id: ParticipantId,
        state: State,
        asks_for_ack: bool,
    ) {
        if asks_for_ack {
            self.send_ack(id, Kind::Release);
        }
        self.queue.retain(|claim| claim.who != id);
        self.give_up_wish(now, id);
        match state {
            State::Permitted if self.merged.is_some() => {}
            // 6.3.5.5.3, 6.3.5.6.5
            State::Permitted | State::PendingRevoke => {
                self.end_burst(now);
                self.members.entry(id).and_modify(|member| member.has_released = true);
            }
            // 6.3.5.3.7, 6.3.5.4.5, 6.3.5.7.4
            _ => self.resume_listening(id),
        }
    }

    fn resume_listening(&mut self, id: ParticipantId) {
        self.set_state(id, State::NotPermittedIdle);
        self.announce_to(id);
    }

    /// A speech packet has come. Returns the SSRC under which to forward it, if it is the talker's.
    pub fn handle_speech(&mut self, now: Instant, id: ParticipantId, ssrc: u32) -> Option<u32> {
        if self.is_controller(id) {
            return self.handle_controllers_speech(ssrc);
        }
        let id = self.talker().filter(|&talker| self.leg_of(talker) == id).unwrap_or(id);
        let member = self.members.get_mut(&id)?;
        // A function tells its own users to stop.
        let is_late = member.channel.is_some()
            && !member.is_function
            && member.lost_floor_at.is_none_or(|lost| lost + IN_FLIGHT <= now);
        match member.state {
            State::Permitted | State::PendingRevoke => {
                member.fix_ssrc(ssrc);
                return self.handle_talkers_speech(now);
            }
            // 6.3.5.3.8
            State::NotPermittedIdle if is_late && member.has_released => {}
            // 6.3.5.4.6
            State::NotPermittedTaken if is_late => {}
            _ => return None,
        }
        self.start_revoking(now, id, State::SendsMedia, Revoke::NoPermission);
        None
    }

    /// 6.3.5.5.5, 6.3.5.7.2.
    pub(super) fn start_revoking(
        &mut self,
        now: Instant,
        id: ParticipantId,
        state: State,
        cause: Revoke,
    ) {
        self.set_state(id, state);
        self.repeat_revoke(now, id, cause);
    }

    fn repeat_revoke(&mut self, now: Instant, id: ParticipantId, cause: Revoke) {
        self.send_revoke(id, cause);
        if let Some(member) = self.members.get_mut(&id) {
            member.revokes += 1;
            self.t8.update(id, &mut member.t8, Some(now + self.settings.t8));
        }
    }

    /// 6.3.5.6.3, 6.3.5.7.3.
    pub(super) fn handle_t8(&mut self, now: Instant, id: ParticipantId) {
        match (self.members.get(&id).map(|member| (member.state, member.revokes)), self.floor) {
            (Some((State::PendingRevoke, _)), Floor::PendingRevoke(_, cause)) => {
                self.repeat_revoke(now, id, cause)
            }
            (Some((State::SendsMedia, ..MOST_REVOKES)), _) => {
                self.repeat_revoke(now, id, Revoke::NoPermission)
            }
            _ => self.resume_listening(id),
        }
    }

    pub(super) fn note_floor_lost(&mut self, now: Instant, id: ParticipantId) {
        self.set_state(id, State::NotPermittedIdle);
        self.members.entry(id).and_modify(|member| member.lost_floor_at = Some(now));
    }

    /// Any change of state stops T8.
    pub(super) fn set_state(&mut self, id: ParticipantId, state: State) {
        let Some(member) = self.members.get_mut(&id) else { return };
        (member.state, member.revokes) = (state, 0);
        member.has_released &= state == State::NotPermittedIdle;
        self.t8.update(id, &mut member.t8, None);
    }
}
