//! One call of a client: its state, what the user can do in it, and its end.

use std::time::{Duration, Instant};

use serde::Serialize;
use utoipa::ToSchema;

use super::change::Change;
use super::floor::Participant;
use super::line::Line;
use super::outgoing::Attempt;
use super::states::{Asked, States, Subject};
use super::{Act, Client, warnings_in};
use crate::floor::{CallKind, CallPriority};
use crate::mcptt::conference::Followed;
use crate::mcptt::info::{Info, SessionType};
use crate::mcptt::sdp::Description;
use crate::mcptt::warning::DECLINED;
use crate::observe::{Happening, Report, kind_name, priority_name};
use crate::sip::event::Event;
use crate::sip::link::Tag;
use crate::sip::message::Message;
use crate::sip::name::Name;
use crate::sip::refusal::Refusal;
use crate::sip::syntax::{Params, unquote};
use crate::sip::timer::earliest;

pub(super) const MAX_CALLS: usize = 16;
/// For how many groups the last session identity is kept.
const MAX_PAST: usize = 64;

/// A caller gives up long before this, but its CANCEL may be lost. It is Timer C of RFC 3261 16.6.
const LONGEST_RINGING: Duration = Duration::from_mins(3);

pub(super) struct Call {
    began: Instant,
    pub number: u32,
    /// Its SIP session, which is the pre-established one if that carries it.
    pub tag: Tag,
    pub is_carried: bool,
    pub kind: CallKind,
    pub subject: Subject,
    pub phase: Phase,
    /// The session identity.
    pub session: Option<String>,
    pub line: Line,
    pub change: Option<Change>,
    pub roster: Option<(Tag, Followed)>,
    has_rung: bool,
    /// The user has released the button while the call was being made.
    is_let_go: bool,
}

pub(super) enum Phase {
    Calling(Box<Attempt>),
    /// The user has yet to answer this offer.
    Ringing(Box<Description>),
    /// Asked for or answered in a pre-established session. Connect must come by then.
    Connecting {
        by: Instant,
        requests_floor: bool,
        is_ours: bool,
    },
    Established,
}

/// A call as it stands.
#[derive(Debug, Serialize, ToSchema)]
pub(crate) struct CallView {
    pub call: u32,
    kind: &'static str,
    group: Option<String>,
    /// The other user of a private call.
    party: Option<String>,
    /// `calling`, `ringing` or `established`.
    state: &'static str,
    priority: &'static str,
    /// `listening`, `requesting`, `queued`, `talking` or `releasing`.
    pub floor: Option<&'static str>,
    /// Where the gateway sends this call's speech, and what it comes from.
    pub address: Option<String>,
    /// Each state of TS 24.379 annex G that applies, such as `MEG2`.
    states: Vec<String>,
}

pub(super) fn session_type(kind: CallKind) -> SessionType {
    match kind {
        CallKind::Prearranged | CallKind::Broadcast => SessionType::Prearranged,
        CallKind::Chat => SessionType::Chat,
        CallKind::Private => SessionType::Private,
    }
}

/// The session identity in a message's Contact.
pub(super) fn session_in(message: &Message) -> Option<String> {
    message.address(Name::Contact).map(|contact| contact.uri.without_headers().to_owned())
}

impl Call {
    pub fn report(&self, what: Happening) -> Report {
        Report {
            call: Some(self.number),
            kind: Some(kind_name(self.kind)),
            ..self.subject.report(what)
        }
    }

    /// What each mcptt-info of ours says of the call, beside these indicators.
    pub fn about(&self, indicators: Info) -> Info {
        let request_uri = self.subject.group().map(|group| group.0);
        Info { session_type: Some(session_type(self.kind)), request_uri, ..indicators }
    }

    pub fn follow_priority(&mut self, priority: CallPriority) {
        self.line.set_indicator(priority, self.kind == CallKind::Broadcast);
    }

    pub fn follows_roster_by(&self, tag: Tag) -> bool {
        self.roster.as_ref().is_some_and(|(own, _)| *own == tag)
    }

    pub fn deadline(&self) -> Option<Instant> {
        let connect_by =
            if let Phase::Connecting { by, .. } = self.phase { Some(by) } else { None };
        earliest([self.line.deadline(), connect_by, self.rings_until()])
    }

    fn rings_until(&self) -> Option<Instant> {
        matches!(self.phase, Phase::Ringing(_)).then(|| self.began + LONGEST_RINGING)
    }

    pub fn view(&self, states: States) -> CallView {
        let Report { group, party, .. } = self.subject.report(Happening::States);
        CallView {
            call: self.number,
            kind: kind_name(self.kind),
            group,
            party,
            state: match self.phase {
                Phase::Calling(_) | Phase::Connecting { .. } => "calling",
                Phase::Ringing(_) => "ringing",
                Phase::Established => "established",
            },
            priority: priority_name(states.priority()),
            floor: self.line.floor.as_ref().map(Participant::state_name),
            address: self.line.ports.speech_inlet().map(|address| address.to_string()),
            states: states.names(self.subject.is_private),
        }
    }

    /// A call that rings at the other end counts as settled, since a script may end by giving it up.
    pub fn is_settled(&self) -> bool {
        (!self.is_being_made() || self.has_rung) && self.change.is_none() && self.line.is_settled()
    }

    fn is_being_made(&self) -> bool {
        matches!(self.phase, Phase::Calling(_) | Phase::Connecting { is_ours: true, .. })
    }

    /// Acts on the floor request that came with the call, now that it is established.
    pub fn follow_request(&mut self, now: Instant, is_unanswered: bool) {
        self.line.follow_request(now, is_unanswered);
        if self.is_let_go {
            self.line.floor.iter_mut().for_each(|floor| floor.release(now));
        }
    }

    fn allows(&self, act: &Act) -> bool {
        match act {
            Act::HangUp => true,
            Act::Release if self.is_being_made() => true,
            Act::Answer | Act::Decline => matches!(self.phase, Phase::Ringing(_)),
            _ => matches!(self.phase, Phase::Established),
        }
    }
}

impl Client {
    pub(super) fn add_call(
        &mut self,
        tag: Tag,
        kind: CallKind,
        subject: Subject,
        phase: Phase,
        line: Line,
    ) -> usize {
        self.calls_so_far = self.calls_so_far.wrapping_add(1);
        let is_carried = self.pre_established.as_ref().is_some_and(|session| session.tag == tag);
        let (number, session, change, roster) = (self.calls_so_far, None, None, None);
        self.calls.push(Call {
            began: self.now(),
            number,
            tag,
            is_carried,
            kind,
            subject,
            phase,
            session,
            line,
            change,
            roster,
            has_rung: false,
            is_let_go: false,
        });
        self.calls.len() - 1
    }

    pub(super) fn position_of(&self, number: u32) -> Option<usize> {
        self.calls.iter().position(|call| call.number == number)
    }

    pub(super) fn act(&mut self, number: Option<u32>, act: Act) -> Result<u32, String> {
        let is_meant = |call: &Call| number.is_none_or(|it| it == call.number) && call.allows(&act);
        let at = self.calls.iter().rposition(is_meant).ok_or_else(|| {
            let state = match act {
                Act::HangUp => "going on",
                Act::Answer | Act::Decline => "ringing",
                _ => "established",
            };
            number.map_or_else(
                || format!("no call is {state}"),
                |it| format!("call {it} is not {state}"),
            )
        })?;
        let (now, call) = (self.now(), &mut self.calls[at]);
        if matches!(act, Act::Release) && call.is_being_made() {
            call.is_let_go = true;
            return Ok(call.number);
        }
        let (number, floor) = (call.number, call.line.floor.as_mut());
        let floor = floor.ok_or_else(|| "the call has no floor control".to_owned());
        match act {
            Act::Answer => self.accept(at),
            Act::Decline | Act::HangUp => self.hang_up(number),
            Act::Press | Act::Request => floor?.press(now, matches!(act, Act::Press)),
            Act::Release => floor?.release(now),
            Act::AskPosition => {
                floor?.ask_position(now).then_some(()).ok_or("no floor request is queued")?;
            }
            Act::Play(sound) => call.line.play(now, sound, false)?,
            Act::Talk(sound) => call.line.play(now, sound, true)?,
            Act::Upgrade(urgency) => self.upgrade(at, urgency)?,
            Act::Cancel(alert) => self.cancel(at, alert.as_ref())?,
            Act::FollowRoster => self.follow_roster(at)?,
        }
        Ok(number)
    }

    pub(super) fn handle_call_event(&mut self, at: usize, event: Event) {
        match event {
            Event::Progress(response) => {
                self.calls[at].has_rung |= response.status == 180;
                let (status, warnings) = (Some(response.status), warnings_in(&response));
                self.tell(Report { status, warnings, ..self.calls[at].report(Happening::Ringing) });
            }
            Event::Accepted { response, sdp } => {
                self.handle_acceptance(at, &response, sdp.as_ref())
            }
            Event::Refused(response) => self.handle_rejection(at, &Ok(response)),
            Event::Unanswered(why) => self.handle_rejection(at, &Err(why)),
            Event::Offer { request, body } => self.handle_offer(at, &request, &body),
            Event::OfferDue => self.send_offer(at),
            Event::Answer { sdp, response } => {
                self.handle_answer(at, sdp.as_ref(), response.as_deref())
            }
            Event::OfferRefused(response) => self.handle_offer_refusal(at, response),
            Event::Ended(end, bye) => {
                let reason =
                    bye.as_ref().and_then(|bye| Params::cut(bye.get(Name::Reason)?).1.get("text"));
                let text = reason.map_or(end.cause().into(), unquote).into_owned();
                if self.calls[at].is_carried {
                    self.pre_established = None;
                }
                self.end_call(at, Report::new(Happening::Ended).saying(text));
            }
            Event::Request(..)
            | Event::NotifyDue { .. }
            | Event::Settled(_)
            | Event::Notified { .. } => {}
        }
    }

    /// Both sides have agreed, so floor control and speech begin.
    pub(super) fn establish(&mut self, at: usize, has_floor: bool, warnings: Vec<String>) {
        let (now, interval) = (self.now(), 2 * self.agent.io.settings.t1);
        let call = &mut self.calls[at];
        let priority = self.states.get(&call.subject).priority();
        call.phase = Phase::Established;
        call.line.begin(now, interval, has_floor);
        call.follow_priority(priority);
        let report = Report {
            priority: Some(priority_name(priority)),
            session: call.session.clone(),
            address: call.line.ports.speech_inlet().map(|address| address.to_string()),
            warnings,
            ..call.report(Happening::Established)
        };
        self.tell(report);
    }

    /// Leaves the call in whatever state it is.
    pub(super) fn hang_up(&mut self, number: u32) {
        let Some(at) = self.position_of(number) else { return };
        let Call { tag, is_carried, phase, .. } = &self.calls[at];
        let declined = DECLINED.refusal("TS 24.379 6.2.3.2", "the user has declined the call");
        match (phase, is_carried) {
            (Phase::Ringing(_), false) => self.agent.refuse(*tag, &declined),
            (Phase::Ringing(_), true) => self.agent.settle_offer(*tag, Err(declined)),
            (_, false) => self.agent.hang_up(*tag, "TS 24.379 6.2.4", "the user has left the call"),
            (_, true) => self.leave_by_refer(at),
        }
        self.end_call(at, Report::new(Happening::Ended).saying("the user has hung up"));
    }

    pub(super) fn expire_ringing(&mut self) {
        const CAUSE: &str = "the user has not answered";
        let now = self.now();
        let is_late = |call: &Call| call.rings_until().is_some_and(|until| until <= now);
        while let Some(at) = self.calls.iter().position(is_late) {
            let (call, refusal) = (&self.calls[at], Refusal::new(480, "RFC 3261 21.4.18", CAUSE));
            match call.is_carried {
                true => self.agent.settle_offer(call.tag, Err(refusal)),
                false => self.agent.refuse(call.tag, &refusal),
            }
            self.end_call(at, Report::new(Happening::Ended).saying(CAUSE));
        }
    }

    /// Forgets a call whose SIP side has been seen to. `report` says how it has ended.
    pub(super) fn end_call(&mut self, at: usize, report: Report) {
        let now = self.now();
        let Call { number, subject, line, change, phase, .. } = &mut self.calls[at];
        let is_asking =
            matches!(phase, Phase::Calling(_) | Phase::Connecting { is_ours: true, .. });
        let open = change.take().map(|change| change.asked).or(is_asking.then_some(Asked::Call));
        let (number, subject) = (*number, subject.clone());
        line.end(now);
        // A Disconnect among them ends this very call, and with that its place in the list.
        for output in std::iter::from_fn(|| line.poll_output()).collect::<Vec<_>>() {
            self.pass_on(Some(number), output);
        }
        let Some(at) = self.position_of(number) else { return };
        let is_last = self.calls.iter().filter(|call| call.subject == subject).count() == 1;
        self.change_states(&subject, None, |states| {
            open.into_iter().for_each(|asked| states.handle_failure(asked, &Info::default()));
            if is_last {
                states.handle_end(subject.is_private);
            }
        });
        let call = self.calls.remove(at);
        let Report { status, warnings, text, .. } = report;
        self.tell(Report { status, warnings, text, ..call.report(report.what) });
        call.roster.into_iter().for_each(|(tag, _)| self.agent.unsubscribe(tag));
        if let Some((group, session)) = subject.group().zip(call.session) {
            self.past_sessions.retain(|(other, _)| *other != group);
            self.past_sessions.push_back((group, session));
            self.past_sessions.drain(..self.past_sessions.len().saturating_sub(MAX_PAST));
        }
        if let Some(session) = self.pre_established.as_mut().filter(|it| it.tag == call.tag) {
            session.line = Some(call.line);
        }
    }
}
