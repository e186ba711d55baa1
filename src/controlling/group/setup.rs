//! When the initiator of a prearranged call is answered: TNG1 and the minimum to start
//! (TS 24.379 6.3.3.3, 10.1.1.4.2).

use std::collections::HashSet;
use std::time::Instant;

use super::Home;
use super::call::Call;
use super::release::Departure;
use super::seats::{Seat, State};
use crate::controlling::leg::warnings_in;
use crate::directory::RequiredPolicy;
use crate::mcptt::identity::UserId;
use crate::mcptt::warning::{ABANDONED, ABANDONED_BY_ONE, PROCEEDED, TOO_MANY_PARTICIPANTS};
use crate::sip::Method;
use crate::sip::body::{Part, TEXT};
use crate::sip::link::Tag;
use crate::sip::message::Response;
use crate::sip::name::Name;
use crate::sip::refusal::Refusal;
use crate::sip::timer::earliest;
use crate::sip::write::Content;

const TNG1_CLAUSE: &str = "TS 24.379 6.3.3.3";
const CLAUSE: &str = "TS 24.379 10.1.1.4.2";
/// How many of the members' warnings reach the caller.
const MAX_WARNINGS: usize = 8;

#[derive(Debug, Default)]
pub(super) struct Setup {
    /// When the caller gets a final response at the latest. `None` until the members are invited.
    deadline: Option<Instant>,
    tng1: Tng1,
    /// The required members who have not joined.
    awaited: HashSet<UserId>,
    required_has_failed: bool,
    failures: usize,
    /// The last failure, with the status that all have had, or else 480.
    last_failure: Option<Departure>,
    warnings: Vec<String>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
enum Tng1 {
    #[default]
    Stopped,
    /// Without a deadline if the group's time-out is infinite.
    Running(Option<Instant>),
    Expired,
}

impl Setup {
    pub fn has_begun(&self) -> bool {
        self.deadline.is_some()
    }

    pub fn deadline(&self) -> Option<Instant> {
        match self.tng1 {
            Tng1::Running(tng1) => earliest([tng1, self.deadline]),
            _ => self.deadline,
        }
    }

    pub fn tng1(&self) -> Option<Instant> {
        if let Tng1::Running(deadline) = self.tng1 { deadline } else { None }
    }

    pub fn note_joined(&mut self, user: &UserId) {
        self.awaited.remove(user);
    }

    pub fn keep_warnings(&mut self, response: &Response) {
        for warning in warnings_in(response) {
            if self.warnings.len() < MAX_WARNINGS
                && self.warnings.iter().all(|kept| kept != warning)
            {
                self.warnings.push(warning.to_owned());
            }
        }
    }

    fn is_tng1_running(&self) -> bool {
        matches!(self.tng1, Tng1::Running(_))
    }

    /// A refusal for the caller, followed by the members' own warnings.
    fn refusal(&self, own: Refusal) -> Refusal {
        self.warnings.iter().fold(own, |refusal, warning| refusal.header(Name::Warning, warning))
    }
}

impl Call {
    pub(super) fn is_setting_up_for(&self, user: &UserId) -> bool {
        self.setup.is_some() && *user == self.initiator
    }

    /// Starts TNG1 if the group has required members, and then invites.
    pub(super) fn begin_setup(&mut self, home: &mut Home) {
        let Some(setup) = self.setup.as_mut().filter(|setup| !setup.has_begun()) else { return };
        let has_joined = |user| self.seats.of(user).is_some_and(|seat| seat.state == State::Joined);
        let required = home
            .group
            .members
            .iter()
            .filter(|member| member.required && home.is_member_affiliated(member));
        setup.awaited = required
            .map(|member| &member.id)
            .filter(|user| {
                **user != self.initiator
                    && !has_joined(user)
                    && !home.ties.patch.seated.contains(user)
            })
            .cloned()
            .collect();
        setup.deadline = Some(home.now() + home.cx.settings.invite_timeout);
        if !setup.awaited.is_empty() {
            setup.tng1 = Tng1::Running(
                home.group.required_timeout.finite().map(|timeout| home.now() + timeout),
            );
        }
        self.invite_other_groups(home);
        self.invite_absent_members(home);
    }

    /// A member has not made it into the call. If they were required, that may be the end of it.
    pub(super) fn note_failed_invitation(
        &mut self,
        home: &mut Home,
        user: &UserId,
        departure: &Departure,
    ) {
        let Some(setup) = &mut self.setup else { return };
        let is_like_the_rest =
            setup.last_failure.as_ref().is_none_or(|last| last.status == departure.status);
        setup.last_failure = Some(departure.clone().with_status(if is_like_the_rest {
            departure.status
        } else {
            480
        }));
        setup.failures += 1;
        if !setup.is_tng1_running() || !setup.awaited.contains(user) {
            return;
        }
        setup.required_has_failed = true;
        if departure.is_for_lack_of_media
            && home.group.on_required_timeout == RequiredPolicy::Abandon
        {
            self.fail_setup(home, &Refusal::busy(CLAUSE, departure.cause.clone()));
        } else if home.group.on_required_timeout == RequiredPolicy::Abandon {
            let cause = format!("the required member {user} is missing: {}", departure.cause);
            self.fail_setup(
                home,
                &ABANDONED_BY_ONE.with_status(departure.status).refusal(TNG1_CLAUSE, cause),
            );
        }
    }

    /// Answers or refuses the caller, if what has happened so far settles it.
    pub(super) fn advance_setup(&mut self, home: &mut Home) {
        let has_enough = self.has_enough(home);
        let Some(setup) = self.setup.as_mut().filter(|setup| setup.has_begun()) else { return };
        let (joined, pending) = (self.seats.count(State::Joined), self.seats.pending());
        // Only invitations that were sent are waited for. The required are first in line for a seat.
        let unseated = self.left_out.iter().take_while(|user| setup.awaited.contains(user));
        if unseated.count() == setup.awaited.len() {
            setup.awaited.clear();
        }
        let all_others_accepted = setup.required_has_failed && setup.failures == 1 && pending == 0;
        if setup.is_tng1_running() && (setup.awaited.is_empty() || all_others_accepted) {
            setup.tng1 = Tng1::Stopped;
        }
        if pending == 0 && (!has_enough || (joined == 0 && setup.failures > 0)) {
            let refusal = match &setup.last_failure {
                Some(last) if last.is_for_lack_of_media => {
                    Refusal::busy(CLAUSE, last.cause.clone())
                }
                Some(last) if joined == 0 => Refusal::new(
                    last.status,
                    CLAUSE,
                    format!("no member accepted the call; last, {}", last.cause),
                ),
                _ => too_few(home, joined),
            };
            let refusal = setup.refusal(refusal);
            self.fail_setup(home, &refusal);
        } else if has_enough && !setup.is_tng1_running() && !self.links.awaits_talker() {
            self.complete_setup(home);
        }
    }

    /// With buffering, a member who is sure to answer counts as one who has (TS 24.380 6.3.2.2).
    fn has_enough(&self, home: &Home) -> bool {
        let unconfirmed =
            if home.cx.plane.buffers() { self.seats.count(State::Unconfirmed) } else { 0 };
        self.seats.count(State::Joined) + unconfirmed >= home.group.min_to_start
    }

    /// TNG1 cannot outlast the invitations, so the caller's deadline ends it too.
    pub(super) fn handle_setup_timeout(&mut self, home: &mut Home) {
        let now = home.now();
        let Some(setup) =
            self.setup.as_mut().filter(|setup| setup.deadline().is_some_and(|at| at <= now))
        else {
            return;
        };
        if setup.is_tng1_running() {
            setup.tng1 = Tng1::Expired;
            tracing::info!(group = %home.group.id, user = %self.initiator, call_id = %self.call_id, missing = setup.awaited.len(), "TNG1 expired");
            if home.group.on_required_timeout == RequiredPolicy::Abandon {
                return self.fail_setup(
                    home,
                    &ABANDONED.refusal(TNG1_CLAUSE, "TNG1 expired without every required member"),
                );
            }
        }
        self.advance_setup(home);
        if let Some(setup) =
            self.setup.as_ref().filter(|setup| setup.deadline.is_some_and(|at| at <= now))
        {
            let refusal = setup.refusal(too_few(home, self.seats.count(State::Joined)));
            self.fail_setup(home, &refusal);
        }
    }

    /// The initiator's leg, while their INVITE has no final response.
    fn waiting_initiator(&self) -> Option<Tag> {
        let seat = self.seats.of(&self.initiator)?;
        (seat.state == State::Waiting).then_some(seat.leg.tag)
    }

    fn complete_setup(&mut self, home: &mut Home) {
        let Some(tag) = self.waiting_initiator() else { return };
        let is_unconfirmed = self.seats.count(State::Joined) < home.group.min_to_start
            || (self.seats.count(State::Joined) == 0 && home.cx.plane.buffers());
        let (Some(setup), Some(Seat { entry: Some(entry), .. })) =
            (self.setup.take(), self.seats.get_mut(tag))
        else {
            return;
        };
        let (headers, agent) = (&mut entry.response.headers, &home.cx.sip.domain);
        if !setup.awaited.is_empty() {
            headers.warn(agent, PROCEEDED.text);
        }
        if !self.left_out.is_empty() {
            headers.warn(agent, TOO_MANY_PARTICIPANTS.text);
        }
        for warning in &setup.warnings {
            headers.add(Name::Warning, warning);
        }
        self.answer(home, tag, is_unconfirmed);
        self.has_proceeded = setup.tng1 == Tng1::Expired && !setup.awaited.is_empty();
    }

    /// Gives a caller who asked for it one reliable 183, at the first sign of life from a member.
    pub(super) fn relay_progress(&mut self, home: &mut Home) {
        let Some(tag) = self.waiting_initiator() else { return };
        if let Some(Seat { entry: Some(entry), .. }) = self.seats.get_mut(tag)
            && std::mem::take(&mut entry.wants_progress)
        {
            home.agent.progress(tag, 183, Content::default());
        }
    }

    /// After a call has gone ahead at TNG1's expiry, the initiator hears of each coming and going.
    pub(super) fn report_to_initiator(&self, home: &mut Home, about: &UserId) {
        if let Some(seat) = self
            .seats
            .of(&self.initiator)
            .filter(|_| self.has_proceeded && *about != self.initiator)
        {
            let words = PROCEEDED.text.trim_start_matches(|c: char| !c.is_alphabetic());
            home.agent.send_in_dialog(
                seat.leg.tag,
                Method::Message,
                Content::of(Part::new(TEXT, words)),
            );
        }
    }
}

fn too_few(home: &Home, joined: usize) -> Refusal {
    let cause = match joined {
        0 => "no member answered the call".to_owned(),
        _ => format!(
            "only {joined} accepted the call, and the group needs {}",
            home.group.min_to_start
        ),
    };
    Refusal::new(480, CLAUSE, cause)
}
