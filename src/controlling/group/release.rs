//! Leaving a call, and ending it (TS 24.379 6.3.3.1.5, 6.3.3.2.4, 6.3.8).

use std::fmt::Display;

use super::Home;
use super::call::Call;
use super::seats::{Seat, State};
use crate::floor::CallKind;
use crate::mcptt::identity::UserId;
use crate::observe::{Note, What};
use crate::sip::link::Tag;
use crate::sip::refusal::Refusal;

const CLAUSE: &str = "TS 24.379 6.3.8.1";

pub(super) const TNG3: &str = "the call has reached its maximum duration (TNG3)";
pub(super) const INACTIVITY: &str = "nobody has talked for the hang time (T4)";
pub(super) const TOO_FEW_AFFILIATED: &str = "too few members are affiliated";
const ALONE: &str = "nobody is left to talk to";
const INITIATOR_LEFT: &str = "the initiator has left";
const CALLER_GAVE_UP: &str = "the caller has given up";

/// Why someone is out of the call, or never got in.
#[derive(Debug, Clone)]
pub(super) struct Departure {
    pub cause: String,
    /// What the caller gets if this decides the call.
    pub status: u16,
    pub is_for_lack_of_media: bool,
}

impl Departure {
    pub fn because(cause: impl Display) -> Self {
        Self { cause: cause.to_string(), status: 480, is_for_lack_of_media: false }
    }

    pub fn for_lack_of_media(why: &str) -> Self {
        Self {
            is_for_lack_of_media: true,
            ..Self::because(format_args!("no media resources: {why}"))
        }
    }

    pub fn with_status(self, status: u16) -> Self {
        Self { status, ..self }
    }
}

impl Call {
    /// Frees a seat and its media. What that means for the call is up to the caller.
    fn unseat(&mut self, home: &mut Home, tag: Tag, cause: &str) -> Option<Box<Seat>> {
        let seat = self.seats.remove(tag)?;
        let is_link = self.unlink(home, tag);
        self.media.remove(&seat.leg.stream);
        let what = if seat.state == State::Joined { What::Left } else { What::DidNotJoin };
        home.note(seat.leg.note(what, self.identity).because(cause));
        if seat.state == State::Joined && !is_link {
            self.conference.note(seat.leg.party(), false);
        }
        Some(seat)
    }

    /// Frees the seat that a user who calls is about to take: their own, or that of someone displaced.
    pub(super) fn make_room(&mut self, home: &mut Home, user: &UserId, displaces: Option<Tag>) {
        self.left_out.retain(|other| other != user);
        if let Some(own) = self.seats.of(user) {
            const CAUSE: &str = "the user has called into this call by another dialog";
            end_session(home, own, &Refusal::new(487, "TS 24.379 10.1.1.4.2 step 10", CAUSE));
            self.unseat(home, own.leg.tag, CAUSE);
        }
        const CAUSE: &str = "displaced by a user of higher priority";
        if let Some(seat) = displaces.and_then(|tag| self.unseat(home, tag, CAUSE)) {
            home.agent.hang_up(seat.leg.tag, "TS 24.379 10.1.2.4.1.1 step 11a", CAUSE);
            self.end_subscriptions_of(home, seat.leg.user());
        }
    }

    /// Hangs up on a user, or cancels their invitation.
    pub(super) fn remove(
        &mut self,
        home: &mut Home,
        tag: Tag,
        clause: &'static str,
        cause: &'static str,
    ) {
        self.expel(home, tag, &Refusal::new(480, clause, cause));
    }

    /// As [`Self::remove`], with the response that an INVITE of theirs gets if it is still open.
    pub(super) fn expel(&mut self, home: &mut Home, tag: Tag, refusal: &Refusal) {
        if let Some(seat) = self.seats.get(tag) {
            end_session(home, seat, refusal);
        }
        let status = if refusal.status == 488 { 488 } else { 480 };
        self.depart(home, tag, &Departure::because(&refusal.cause).with_status(status));
    }

    /// A user's session is over. Applies the release policy.
    pub(super) fn depart(&mut self, home: &mut Home, tag: Tag, departure: &Departure) {
        let Some(seat) = self.unseat(home, tag, &departure.cause) else { return };
        let (user, had_joined) = (seat.leg.user(), seat.state == State::Joined);
        let present = self.seats.count(State::Joined) + self.seats.count(State::Correcting);
        if self.is_setting_up_for(user) {
            self.release(home, CALLER_GAVE_UP);
        } else if had_joined && *user == self.initiator && home.group.ends_with_initiator {
            self.release(home, INITIATOR_LEFT);
        } else if had_joined && self.setup.is_none() && present <= 1 && !self.is_merged_chat() {
            self.release(home, ALONE);
        } else if had_joined {
            self.report_to_initiator(home, user);
        } else {
            self.note_failed_invitation(home, user, departure);
        }
        self.end_subscriptions_of(home, user);
        self.fill_seats(home);
        self.advance_setup(home);
        self.release_if_deserted(home);
    }

    /// Its members come and go for as long as the temporary group's call lasts.
    fn is_merged_chat(&self) -> bool {
        self.kind == CallKind::Chat && self.links.is_merged()
    }

    /// The first to join a chat call may wait alone. Any other caller was promised company.
    pub(super) fn release_if_deserted(&mut self, home: &mut Home) {
        let fewest = if self.kind == CallKind::Chat { 1 } else { 2 };
        if self.setup.is_none() && self.seats.pending() == 0 && self.seats.len() < fewest {
            self.release(home, ALONE);
        }
    }

    /// Refuses the waiting caller, and ends the call for whoever is in it already.
    pub(super) fn fail_setup(&mut self, home: &mut Home, refusal: &Refusal) {
        if let Some(seat) = self.seats.of(&self.initiator) {
            end_session(home, seat, refusal);
        }
        self.release(home, "the call could not be set up");
    }

    /// Sends BYE to each participant and CANCEL to each invitee. The media goes with the call.
    pub(super) fn release(&mut self, home: &mut Home, cause: &'static str) {
        if std::mem::replace(&mut self.is_over, true) {
            return;
        }
        home.note(
            Note::new(What::CallEnded, Some(&self.initiator))
                .in_call(self.identity)
                .call_id(&self.call_id)
                .because(cause),
        );
        self.setup = None;
        let refusal = Refusal::new(480, CLAUSE, cause);
        for seat in std::mem::take(&mut self.seats).iter() {
            end_session(home, seat, &refusal);
        }
        self.unlink_all(home);
        self.end_subscriptions(home);
    }
}

/// An INVITE that is still open gets `refusal`, whose line in the log names the group and the user.
fn end_session(home: &mut Home, seat: &Seat, refusal: &Refusal) {
    let (group, user) = (home.group.id.as_str(), seat.leg.user().as_str());
    let _span = seat.entry.as_ref().map(|_| tracing::warn_span!("request", group, user).entered());
    home.agent.refuse(seat.leg.tag, refusal);
}
