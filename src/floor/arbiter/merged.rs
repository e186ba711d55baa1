//! The floor of a call that is part of a temporary group's (TS 24.380 6.5).
//!
//! Requests go to the controller, which runs the timers. Its word sets the same state that the
//! machine of 6.3.4 would, so the members hear of it in our own sequence, and a split can go on from it.

use std::time::{Duration, Instant};

use super::contention::Claim;
use super::general::{Floor, Talker, Timer};
use super::member::State;
use super::messages::{Deny, Revoke};
use super::remote::message_of;
use super::{Arbiter, Output};
use crate::floor::announcements::{Announcements, News};
use crate::floor::packet::{FROM_NON_CONTROLLING, Kind, Message, indicator};
use crate::floor::{CallPriority, FloorEvent, ParticipantId, Talk};

/// What the controller has not answered is sent again after this long.
const REPEAT: Duration = Duration::from_millis(500);
/// More than any controller can queue (8.2.3.5).
const MAX_WISHES: usize = 256;
const ANONYMOUS: &str = "sip:anonymous@anonymous.invalid";

#[derive(Debug)]
pub(super) struct Merged {
    pub controller: ParticipantId,
    patience: Duration,
    /// The requests that stand, the talker's among them, oldest first.
    wishes: Vec<Wish>,
    /// The talker's Floor Release, until the floor has moved on.
    release: Option<Message>,
    /// Our talker goes on from before the merge, and the controller has yet to say whether they may.
    is_handing_over: bool,
    /// The controller's last Floor Taken or Floor Idle meanwhile.
    deferred: Option<Message>,
    announcements: Announcements,
}

#[derive(Debug, Clone, Copy)]
struct Wish {
    claim: Claim,
    is_answered: bool,
}

impl Arbiter {
    /// Returns the talker's request, for call control to take to the controller.
    pub fn merge(
        &mut self,
        now: Instant,
        controller: ParticipantId,
        patience: Duration,
    ) -> Option<Talk> {
        match self.floor {
            Floor::PendingRevoke(..) | Floor::PlayingOut(_) => self.cut_burst(now),
            Floor::StartStop => self.floor = Floor::Idle,
            Floor::Idle | Floor::Taken(_) => {}
        }
        self.timers.clear();
        let talker = self.floor.holder().map(|talker| talker.claim);
        let claims = talker.into_iter().chain(self.queue.drain(..));
        let wishes = claims.map(|claim| Wish { claim, is_answered: false }).collect();
        let (release, deferred, announcements) = Default::default();
        let is_handing_over = talker.is_some();
        self.merged = Some(Merged {
            controller,
            patience,
            wishes,
            release,
            is_handing_over,
            deferred,
            announcements,
        });
        self.await_controller(now);
        self.talk_of(talker?)
    }

    /// A talker of ours goes on, and each request that stands is decided here.
    pub fn split(&mut self, now: Instant) {
        let Some(Merged { controller, wishes, .. }) = self.merged.take() else { return };
        self.forget(controller);
        self.timers.clear();
        match self.talker().filter(|&talker| talker != controller) {
            Some(_) => self.timers.set(Timer::T1, now + self.settings.t1),
            None => self.enter_idle(now),
        }
        for Wish { claim, is_answered } in wishes {
            if !is_answered || !self.is_holder(claim.who) {
                self.request(now, claim);
            }
        }
    }

    pub(super) fn is_controller(&self, id: ParticipantId) -> bool {
        self.merged.as_ref().is_some_and(|merged| merged.controller == id)
    }

    pub(super) fn has_wish(&self, id: ParticipantId) -> bool {
        self.wishes().any(|wish| wish.claim.who == id)
    }

    fn wishes(&self) -> impl Iterator<Item = &Wish> {
        self.merged.iter().flat_map(|merged| &merged.wishes)
    }

    /// Those who wait for the controller's floor.
    pub(super) fn waiting_wishes(&self) -> impl Iterator<Item = Claim> {
        self.wishes().map(|wish| wish.claim).filter(|claim| !self.is_holder(claim.who))
    }

    fn is_handing_over(&self) -> bool {
        self.merged.as_ref().is_some_and(|merged| merged.is_handing_over)
    }

    /// A request as the controller is to see it, with our temporary identifier on top.
    fn talk_of(&self, claim: Claim) -> Option<Talk> {
        let member = self.members.get(&claim.who)?;
        let theirs = member.behind.iter().flat_map(|behind| &behind.references);
        let kind = match self.priority {
            CallPriority::Emergency if self.has_raised(claim.who) => indicator::EMERGENCY,
            CallPriority::ImminentPeril if self.has_raised(claim.who) => indicator::IMMINENT_PERIL,
            _ => indicator::NORMAL,
        };
        Some(Talk {
            user: member.anonymous_id.as_ref().unwrap_or(&member.user).clone(),
            ssrc: member.audio_ssrc,
            priority: claim.priority,
            indicator: kind | if member.can_queue() { indicator::QUEUEING } else { 0 },
            queueing: member.can_queue(),
            references: theirs.copied().chain([member.reference]).collect(),
        })
    }

    fn send_up(&mut self, message: Option<Message>) {
        if let Some((merged, message)) = self.merged.as_ref().zip(message) {
            self.deliver(merged.controller, message);
        }
    }

    fn forward(&mut self, kind: Kind, claim: Claim) {
        self.send_up(self.talk_of(claim).map(|talk| message_of(kind, &talk)));
    }

    /// The controller's first word may have overtaken its SDP. A Floor Release draws it again (6.3.5.3.7).
    pub(super) fn ask_for_state(&mut self) {
        if !self.is_handing_over() {
            self.send_up(Some(Message { ssrc: self.ssrc, ..Message::new(Kind::Release) }));
        }
    }

    /// Takes a member's request. Unless it `goes_at_once`, it waits for [`Self::repeat_wishes`].
    pub(super) fn wish(&mut self, now: Instant, claim: Claim, goes_at_once: bool) {
        let is_full = self.wishes().count() >= MAX_WISHES && !self.has_wish(claim.who);
        if let Some(objection) = self.objection(claim).or(is_full.then_some(Deny::QueueFull)) {
            return self.deny(claim.who, objection);
        }
        let Some(Merged { wishes, is_handing_over, .. }) = &mut self.merged else { return };
        let wish = Wish { claim, is_answered: false };
        match wishes.iter_mut().find(|known| known.claim.who == claim.who) {
            Some(known) => *known = wish,
            None => wishes.push(wish),
        }
        // Nobody may get ahead of the talker's own request.
        if goes_at_once && !*is_handing_over {
            self.forward(Kind::Request, claim);
        }
        self.await_controller(now);
    }

    /// Sends all that the controller has yet to answer.
    pub(super) fn repeat_wishes(&mut self) {
        self.send_up(self.merged.as_ref().and_then(|merged| merged.release.clone()));
        let is_due = |wish: &&Wish| {
            !wish.is_answered && (!self.is_handing_over() || self.is_holder(wish.claim.who))
        };
        for claim in self.wishes().filter(is_due).map(|wish| wish.claim).collect::<Vec<_>>() {
            self.forward(Kind::Request, claim);
        }
    }

    /// A member releases the floor, leaves the queue, or is about to leave the call.
    pub(super) fn give_up_wish(&mut self, now: Instant, id: ParticipantId) {
        let Some(claim) = self.drop_wish(id) else { return };
        let release = self.talk_of(claim).map(|talk| message_of(Kind::Release, &talk));
        self.send_up(release.clone());
        if let (Floor::Taken(talker), Some(merged)) = (self.floor, &mut self.merged)
            && talker.claim.who == id
        {
            (merged.release, self.floor) = (release, Floor::PlayingOut(talker));
            self.note_floor_lost(now, id);
            self.end_handover();
        }
        self.await_controller(now);
    }

    fn drop_wish(&mut self, id: ParticipantId) -> Option<Claim> {
        let wishes = &mut self.merged.as_mut()?.wishes;
        Some(wishes.remove(wishes.iter().position(|wish| wish.claim.who == id)?).claim)
    }

    pub(super) fn ask_for_position(&mut self, id: ParticipantId) {
        let claim = self.waiting_wishes().find(|claim| claim.who == id);
        match claim {
            Some(claim) => self.forward(Kind::QueuePositionRequest, claim),
            None => self.send_position(id),
        }
    }

    /// Returns what the controller has said of the floor meanwhile.
    fn end_handover(&mut self) -> Option<Message> {
        let merged = self.merged.as_mut().filter(|merged| merged.is_handing_over)?;
        merged.is_handing_over = false;
        let deferred = merged.deferred.take();
        self.repeat_wishes();
        deferred
    }

    /// Keeps the timers running for as long as anything is unanswered.
    fn await_controller(&mut self, now: Instant) {
        let Some(Merged { wishes, release, patience, .. }) = &self.merged else { return };
        if release.is_none() && wishes.iter().all(|wish| wish.is_answered) {
            return self.timers.clear();
        }
        // Whoever pre-empts a talker may hear nothing until that one's grace is over.
        let grace = if self.talker().is_some() { self.settings.t3 } else { Duration::ZERO };
        for (timer, length) in [(Timer::Repeat, REPEAT), (Timer::Patience, *patience + grace)] {
            if !self.timers.is_running(timer) {
                self.timers.set(timer, now + length);
            }
        }
    }

    pub(super) fn handle_silence(&mut self, now: Instant, timer: Timer) {
        match timer {
            Timer::Patience => self.outputs.push_back(Output::Event(FloorEvent::ControllerSilent)),
            _ => self.repeat_wishes(),
        }
        self.await_controller(now);
    }

    pub(super) fn handle_controllers_message(&mut self, now: Instant, message: &Message) {
        if message.asks_for_ack {
            self.send_up(Some(Message {
                ssrc: self.ssrc,
                source: Some(FROM_NON_CONTROLLING),
                acknowledges: Some(message.kind as u8),
                track_info: message.track_info.clone(),
                ..Message::new(Kind::Ack)
            }));
        }
        let (before, addressee) = (self.floor, self.addressee(message));
        match (message.kind, addressee) {
            (Kind::Taken | Kind::Idle, _) if self.is_news(message) => {
                self.handle_state(now, message)
            }
            (Kind::Granted, Some(claim)) => self.handle_grant(now, claim, message),
            // Whoever asked for it is gone, or has thought better of it.
            (Kind::Granted, None) => {
                let (ssrc, track_info) = (self.ssrc, message.track_info.clone());
                self.send_up(Some(Message { ssrc, track_info, ..Message::new(Kind::Release) }));
            }
            (Kind::Deny | Kind::QueuePositionInfo, Some(claim)) => {
                self.handle_no_grant(now, claim, message)
            }
            (Kind::Revoke, Some(claim)) => self.pass_down(claim.who, message),
            _ => {}
        }
        // A repeated announcement does not show that the controller hears us.
        if addressee.is_some() || before != self.floor {
            self.timers.stop(Timer::Patience);
        }
        self.await_controller(now);
    }

    /// A late or second copy of an announcement must not take the floor from a talker of ours.
    fn is_news(&mut self, announcement: &Message) -> bool {
        let is_ours = self.talker().is_some_and(|talker| !self.is_controller(talker));
        match self.merged.as_mut().map(|merged| merged.announcements.take(announcement)) {
            Some(News::Fresh) => true,
            Some(News::Repeat) => !is_ours,
            Some(News::Overtaken) | None => false,
        }
    }

    /// The request that a reply is to, which counts as answered from now on.
    fn addressee(&mut self, message: &Message) -> Option<Claim> {
        let is_reply = matches!(
            message.kind,
            Kind::Granted | Kind::Deny | Kind::Revoke | Kind::QueuePositionInfo
        );
        let track_info = message.track_info.as_ref().filter(|_| is_reply)?;
        let reference = Talk::in_track_info(track_info)?.references.pop()?;
        let is_it = |who| self.members.get(&who).is_some_and(|it| it.reference == reference);
        let wish = self.merged.as_mut()?.wishes.iter_mut().find(|wish| is_it(wish.claim.who))?;
        wish.is_answered = true;
        Some(wish.claim)
    }

    fn pass_down(&mut self, id: ParticipantId, message: &Message) {
        let mut message = Message { asks_for_ack: false, user_id: None, ..message.clone() };
        if let (Kind::Deny, Some((_, phrase))) = (message.kind, &mut message.cause)
            && phrase.is_empty()
        {
            "the temporary group's floor is not yours".clone_into(phrase);
        }
        self.send(id, message);
    }

    fn handle_grant(&mut self, now: Instant, claim: Claim, granted: &Message) {
        let Some(own) = self.members.get(&claim.who).map(|member| member.audio_ssrc) else {
            return;
        };
        let goes_on = self.floor.holder().filter(|_| self.talker() == Some(claim.who));
        let ssrc = goes_on.map(|talker| talker.ssrc).or(granted.audio_ssrc).unwrap_or(own);
        self.pass_down(claim.who, &Message { audio_ssrc: Some(ssrc), ..granted.clone() });
        if goes_on.is_none() {
            self.set_state(claim.who, State::Permitted);
            self.move_floor(now, Floor::Taken(Talker { claim, ssrc }));
        }
        self.end_handover();
    }

    /// A talker who is not granted the floor at the merge has to stop, since another has it.
    fn handle_no_grant(&mut self, now: Instant, claim: Claim, reply: &Message) {
        if self.is_handing_over() && self.is_holder(claim.who) {
            self.send_revoke(claim.who, Revoke::Preempted);
            let state = self.end_handover().unwrap_or_else(|| Message::new(Kind::Idle));
            self.handle_state(now, &state);
        } else if self.talker() != Some(claim.who) {
            self.pass_down(claim.who, reply);
            if reply.kind == Kind::Deny {
                self.drop_wish(claim.who);
            }
        }
    }

    fn handle_state(&mut self, now: Instant, state: &Message) {
        let ours = self
            .talker()
            .filter(|&id| !self.is_controller(id))
            .and_then(|id| self.members.get(&id));
        let shown = ours.map(|talker| talker.anonymous_id.as_ref().unwrap_or(&talker.user));
        // It may answer one member's Floor Release, or name our own talker.
        let is_no_news = shown.is_some()
            && (state.track_info.is_some() || state.granted_party.as_ref() == shown);
        let Some(merged) = self.merged.as_mut().filter(|_| state.kind == Kind::Idle || !is_no_news)
        else {
            return;
        };
        if merged.is_handing_over {
            merged.deferred = Some(state.clone());
            return;
        }
        let who = merged.controller;
        let Some(controller) = self.members.get_mut(&who).filter(|_| state.kind == Kind::Taken)
        else {
            return self.move_floor(now, Floor::Idle);
        };
        state.granted_party.as_deref().unwrap_or(ANONYMOUS).clone_into(&mut controller.user);
        let ssrc = state.audio_ssrc.unwrap_or(controller.audio_ssrc);
        self.move_floor(now, Floor::Taken(Talker { claim: Claim { who, priority: 0 }, ssrc }));
    }

    fn move_floor(&mut self, now: Instant, floor: Floor) {
        let (former, before) = (self.talker(), std::mem::replace(&mut self.floor, floor));
        if let Some(former) = former {
            self.drop_wish(former);
            self.note_floor_lost(now, former);
        }
        self.merged.iter_mut().for_each(|merged| merged.release = None);
        self.announce_to_all();
        if before != floor {
            let talker = self.talker().map(|talker| self.leg_of(talker));
            self.outputs.push_back(Output::Event(FloorEvent::Talker(talker)));
        }
    }

    /// Its speech may overtake its Floor Taken, so it is held back only while one of ours talks.
    pub(super) fn handle_controllers_speech(&self, ssrc: u32) -> Option<u32> {
        match self.floor {
            Floor::Taken(talker) => self.is_controller(talker.claim.who).then_some(talker.ssrc),
            _ => Some(ssrc),
        }
    }
}
