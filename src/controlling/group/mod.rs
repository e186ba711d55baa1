//! The actor of one group. Each procedure has a file of its own.

mod admission;
mod affiliation;
mod alert;
mod call;
mod change;
mod conference;
mod emergency;
mod entry;
mod facts;
mod invite;
mod orders;
mod privacy;
mod release;
mod seats;
mod setup;
mod subscribers;
mod temporary;

use std::sync::Arc;
use std::time::Instant;

use self::affiliation::Affiliations;
use self::call::Call;
use self::emergency::Emergency;
use self::facts::Changes;
use self::temporary::Ties;
pub(crate) use self::temporary::{Head, Patch, function_of};
use super::leg::answer_other;
use super::party::AnonymousIds;
use super::{Actor, Context, Inbound, Mail, News, not_found};
use crate::directory::facts::Fact;
use crate::directory::{Group, Right};
use crate::floor::CallPriority;
use crate::mcptt::identity::UserId;
use crate::mcptt::{conference as conference_info, warning};
use crate::observe::{CallStatus, Note};
use crate::sip::Method;
use crate::sip::agent::Agent;
use crate::sip::event::Event;
use crate::sip::io::Io;
use crate::sip::link::Tag;
use crate::sip::refusal::Refusal;
use crate::sip::subscription::event_package;
use crate::sip::timer::earliest;

pub(crate) struct GroupActor {
    home: Home,
    call: Option<Box<Call>>,
}

/// All of a group that outlives its calls.
struct Home {
    cx: Arc<Context>,
    group: Arc<Group>,
    agent: Agent,
    affiliations: Affiliations,
    emergency: Emergency,
    anonymous_ids: AnonymousIds,
    news: News,
    changed: Changes,
    ties: Ties,
}

impl Home {
    fn now(&self) -> Instant {
        self.agent.io.now
    }

    fn note(&mut self, note: Note) {
        self.news.note(Note { group: Some(self.group.id.clone()), ..note });
    }

    fn allows(&self, user: &UserId, right: Right) -> bool {
        self.cx.directory.allows(user, Some(&self.group), right)
    }
}

/// What a request outside a dialog asks of a group.
enum Procedure {
    Call,
    Alert,
    Conference,
    Affiliation,
    /// Whether a user may call a partner's temporary group.
    Authorisation,
}

impl Procedure {
    fn of(request: &Inbound) -> Self {
        match request.incoming.method {
            Some(Method::Invite) => Self::Call,
            Some(Method::Message) => Self::Alert,
            Some(Method::Options) => Self::Authorisation,
            _ if event_package(&request.incoming) == conference_info::EVENT => Self::Conference,
            _ => Self::Affiliation,
        }
    }
}

/// Why a request's group is not at hand, in words.
pub(super) enum Absence {
    Certain(&'static str),
    Unknowable(String),
}

/// Runs the checks that come before the group is looked for, and refuses either way.
pub(super) fn refuse_for_unknown_group(
    cx: &Context,
    request: &mut Inbound,
    absence: Absence,
) -> Refusal {
    const CLAUSE: &str = "TS 24.379 6.3.5.2";
    let procedure = Procedure::of(request);
    let checked = match procedure {
        Procedure::Call => admission::before_the_group(cx, request, None, None).map(drop),
        Procedure::Alert => alert::before_the_group(cx, request),
        Procedure::Conference => conference::before_the_group(request),
        Procedure::Affiliation => affiliation::before_the_group(request).map(drop),
        Procedure::Authorisation => Ok(()),
    };
    match (checked, absence, procedure) {
        (Err(refusal), ..) => refusal,
        _ if request.group.is_none() => Refusal::new(
            400,
            "TS 24.379 6.3.1",
            "the request names no group in <mcptt-request-uri>",
        ),
        (_, Absence::Unknowable(cause), _) => warning::NO_GROUP_DOCUMENT.refusal(CLAUSE, cause),
        (_, _, Procedure::Affiliation) => {
            Refusal::new(403, "TS 24.379 9.2.2.3.3", "there is no such group")
        }
        (_, Absence::Certain(cause), _) => warning::NO_SUCH_GROUP.refusal(CLAUSE, cause),
    }
}

impl GroupActor {
    pub fn new(cx: Arc<Context>, group: Arc<Group>, io: Io) -> Self {
        let (affiliations, emergency, anonymous_ids, news, changed, ties) = Default::default();
        Self {
            home: Home {
                cx,
                group,
                agent: Agent::new(io),
                affiliations,
                emergency,
                anonymous_ids,
                news,
                changed,
                ties,
            },
            call: None,
        }
    }

    fn handle_request(&mut self, mut request: Box<Inbound>) {
        let Self { home, call } = self;
        let procedure = Procedure::of(&request);
        let is_here = request.aimed_at.is_none_or(|tag| match procedure {
            Procedure::Call | Procedure::Conference => {
                call.as_ref().is_some_and(|call| call.identity == tag)
            }
            Procedure::Affiliation => home.affiliations.has_entity_tag(tag),
            Procedure::Alert | Procedure::Authorisation => false,
        });
        if is_here {
            request.group = Some(home.group.id.clone());
        }
        let changes = home.changed.count();
        let outcome = match procedure {
            _ if !is_here => Err(not_found(&home.cx, &mut request)),
            Procedure::Call => temporary::handle_invite(home, call, &mut request),
            Procedure::Authorisation => temporary::authorise(home, &request),
            Procedure::Alert => alert::handle_message(home, call.as_deref_mut(), &mut request),
            Procedure::Conference => {
                conference::handle_subscribe(home, call.as_deref_mut(), &mut request)
            }
            Procedure::Affiliation => {
                affiliation::handle_request(home, call.as_deref_mut(), &request)
            }
        };
        home.news.causes.extend((home.changed.count() > changes).then_some(request.incoming.id));
        request.conclude(&mut home.agent.io, &mut home.news, outcome);
    }

    fn handle_event(&mut self, tag: Tag, event: Event) {
        let Self { home, call } = self;
        let watched = call.as_ref().and_then(|call| call.watched_by(tag));
        match (event, call) {
            (event, Some(call)) if call.links.has(tag) => call.handle_link_event(home, tag, event),
            (event, Some(call)) if watched.is_some() => {
                watched.into_iter().for_each(|link| call.handle_watch_event(home, link, &event))
            }
            (event @ Event::Settled(_), _) => temporary::handle_inquiry_event(home, tag, &event),
            (Event::Request(request, body), _) => answer_other(&mut home.agent.io, &request, &body),
            (event, Some(call)) if call.seats.get(tag).is_some() => {
                call.handle_event(home, tag, event)
            }
            (event, Some(call)) if call.conference.has(tag) => {
                call.handle_subscriber(home, tag, &event)
            }
            (event, _) => affiliation::handle_subscriber(home, tag, &event),
        }
    }

    /// Acts on all that the last step set off.
    fn settle(&mut self) {
        loop {
            if self.call.take_if(|call| call.is_over).is_some() || self.call.is_none() {
                let Home { anonymous_ids, emergency, .. } = &mut self.home;
                anonymous_ids.retain(|user| emergency.speaks_of(user));
                self.home.dismiss_guests();
            }
            let Some((tag, event)) = self.home.agent.poll_event() else { return };
            self.handle_event(tag, event);
        }
    }

    fn set_time(&mut self, now: Instant) {
        self.home.agent.io.now = now;
        if let Some(call) = &mut self.call {
            call.media.set_time(now);
        }
    }
}

impl Actor for GroupActor {
    fn handle_mail(&mut self, now: Instant, mail: Mail) {
        self.set_time(now);
        let home = &mut self.home;
        match (mail, &mut self.call) {
            (Mail::Request(request), _) => self.handle_request(request),
            (Mail::Sip(input), _) => home.agent.handle_input(input),
            (Mail::Floor(identity, event), Some(call)) if call.identity == identity => {
                call.handle_floor_event(home, event)
            }
            (Mail::Own(own), _) => {
                let patches = own.downcast::<(Arc<Group>, Patch)>().into_iter().map(|own| *own);
                patches.for_each(|(group, patch)| self.handle_patch(group, patch));
            }
            (Mail::Floor(..) | Mail::Control(..), _) => {}
            (Mail::Order(order), _) => self.handle_order(order),
        }
        self.settle();
    }

    fn handle_timeout(&mut self, now: Instant) {
        self.set_time(now);
        temporary::handle_inquiry_timeout(&mut self.home);
        emergency::handle_timeout(&mut self.home, self.call.as_deref_mut());
        if let Some(call) = &mut self.call {
            call.handle_timeout(&mut self.home);
        }
        self.settle();
        while self.home.agent.handle_timeout() {
            self.settle();
        }
        // Last, so that one NOTIFY covers all that this turn has changed.
        if let Some(call) = &mut self.call {
            call.announce_changes(&mut self.home);
        }
        self.settle();
    }

    fn poll_timeout(&self) -> Option<Instant> {
        let call = self.call.as_ref().and_then(|call| call.deadline());
        earliest([
            self.home.agent.poll_timeout(),
            self.home.emergency.tng2,
            self.home.ties.deadline(),
            call,
        ])
    }

    fn agent(&mut self) -> &mut Agent {
        &mut self.home.agent
    }

    fn take_news(&mut self) -> News {
        let mut news = std::mem::take(&mut self.home.news);
        news.facts.extend(self.home.take_changed_facts());
        news
    }

    fn call(&self) -> Option<Tag> {
        self.call.as_ref().map(|call| call.identity)
    }

    fn status(&self) -> Option<CallStatus> {
        self.call.as_ref().map(|call| call.status(&self.home))
    }

    fn dialogs(&self) -> usize {
        self.home.agent.dialogs()
    }

    fn facts(&self) -> Vec<Fact> {
        self.home.all_facts()
    }

    fn distress(&self) -> (CallPriority, bool) {
        (self.home.emergency.priority(), !self.home.emergency.alerts.is_empty())
    }

    fn is_blank(&self) -> bool {
        let Home { agent, affiliations, emergency, ties, .. } = &self.home;
        self.call.is_none()
            && agent.is_idle()
            && affiliations.is_as_configured()
            && ties.deadline().is_none()
            && emergency.is_blank()
    }
}
