//! Conference events: who is in the call (TS 24.379 10.1.3.4, 6.3.3.4; RFC 4575).

use std::collections::{BTreeMap, HashMap, HashSet};
use std::time::Instant;

use super::Home;
use super::call::Call;
use super::subscribers::Subscribers;
use crate::controlling::Inbound;
use crate::controlling::admission::has_right;
use crate::controlling::party::Party;
use crate::directory::Right;
use crate::floor::CallKind;
use crate::mcptt::conference::{DEFAULT_EXPIRES, MEDIA_TYPE, Roster};
use crate::mcptt::identity::UserId;
use crate::mcptt::info::Info;
use crate::mcptt::presence;
use crate::mcptt::tags::ICSI;
use crate::mcptt::warning::{NO_BROADCAST_SUBSCRIPTION, NO_CONFERENCE_EVENTS, NO_SUCH_CALL};
use crate::observe::{Note, What};
use crate::sip::Method;
use crate::sip::agent::Agent;
use crate::sip::event::Event;
use crate::sip::link::Tag;
use crate::sip::name::Name;
use crate::sip::refusal::Refusal;
use crate::sip::screen::{bad_event, check_accept};
use crate::sip::subscription::event_package;
use crate::sip::write::Content;

const CLAUSE: &str = "TS 24.379 10.1.3.4.1";
/// Up to this many users, every NOTIFY lists them all. Past it, only the changes.
const SMALL_ROSTER: usize = 32;
/// A subscriber on UDP gets a longer roster in pieces of about this many bytes.
const DATAGRAM_ROSTER: usize = 48 * 1024;

/// Once a call has seen this many parties, no further ones from other systems are listed.
const MAX_PARTIES: usize = 64 * 1024;

#[derive(Debug, Default)]
pub(super) struct Conference {
    /// Each party's last change, by serial number: whether it is in the call. So what a subscriber
    /// has yet to hear is a range of this, however much has happened.
    changes: BTreeMap<u64, (Party, bool)>,
    last_change: foldhash::HashMap<Party, u64>,
    serial: u64,
    announced: u64,
    /// Changes are kept back until then, or until the talker stops.
    pub held_until: Option<Instant>,
    connected: usize,
    /// Those who are in the call through another group's function, each with that group.
    outsiders: HashMap<UserId, UserId>,
    subscribers: Subscribers<Subscriber>,
}

#[derive(Debug)]
struct Subscriber {
    version: u32,
    /// The serial number of the last change that it was sent.
    heard: u64,
    is_on_udp: bool,
}

/// What a NOTIFY lists.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Scope {
    Changes,
    Whole,
    /// All in one piece, as no further NOTIFY can follow.
    Last,
    /// The call is over.
    Nobody,
}

impl Conference {
    pub fn note(&mut self, party: Party, is_connected: bool) {
        if !self.outsiders.is_empty() {
            self.outsiders.remove(&party.user);
        }
        self.serial += 1;
        let earlier = self.last_change.insert(party.clone(), self.serial);
        let earlier = earlier.and_then(|serial| self.changes.remove(&serial));
        self.changes.insert(self.serial, (party, is_connected));
        self.connected += usize::from(is_connected);
        self.connected -= usize::from(earlier.is_some_and(|(_, was_connected)| was_connected));
    }

    /// Lists these `users` as behind the function of `group`, and no others.
    pub fn show_outsiders(
        &mut self,
        group: &UserId,
        users: &HashSet<UserId>,
        is_own: impl Fn(&UserId) -> bool,
    ) {
        let gone = self.outsiders.iter().filter(|(user, by)| *by == group && !users.contains(user));
        let new = users.iter().filter(|user| !self.outsiders.contains_key(user) && !is_own(user));
        let gone = gone.map(|(user, _)| (user.clone(), false));
        let mut changes: Vec<_> = gone.chain(new.map(|user| (user.clone(), true))).collect();
        changes.sort_by(|(a, _), (b, _)| a.as_str().cmp(b.as_str()));
        for (user, is_connected) in changes {
            if !is_connected || self.last_change.len() < MAX_PARTIES {
                self.note(Party { user: user.clone(), anonymous_id: None }, is_connected);
                self.outsiders.extend(is_connected.then(|| (user, group.clone())));
            }
        }
    }

    pub fn hide_outsiders(&mut self, group: &UserId) {
        self.show_outsiders(group, &HashSet::new(), |_| false);
    }

    pub fn has_readers_besides(&self, user: &UserId) -> bool {
        self.subscribers.len() > self.subscribers.of(user).len()
    }

    /// Whether this party is or was in the call.
    pub fn has_seen(&self, party: &Party) -> bool {
        self.last_change.contains_key(party)
    }

    pub fn has(&self, subscription: Tag) -> bool {
        self.subscribers.has(subscription)
    }

    fn announce_changes(&mut self, agent: &mut Agent) {
        (self.announced, self.held_until) = (self.serial, None);
        for tag in self.subscribers.tags() {
            if self
                .subscribers
                .get_mut(tag)
                .is_some_and(|(_, subscriber)| subscriber.heard < self.serial)
            {
                agent.want_notify(tag);
            }
        }
    }

    /// The next NOTIFY for a subscriber, and whether more is left to tell.
    fn notification(&mut self, home: &Home, tag: Tag, scope: Scope) -> Option<(Content, bool)> {
        let (reader, subscriber) = self.subscribers.get_mut(tag)?;
        // The last one cannot be cut into pieces, so on UDP it builds on those before, if any.
        let may_build = scope == Scope::Changes
            || (scope == Scope::Last && subscriber.is_on_udp && subscriber.version > 0);
        let is_partial = may_build && self.connected > SMALL_ROSTER;
        subscriber.version = subscriber.version.wrapping_add(1);
        let mut roster = Roster::new(&home.group.id, subscriber.version, is_partial);
        let from = match scope {
            Scope::Nobody => self.serial,
            _ if is_partial => subscriber.heard,
            _ => 0,
        };
        for (&serial, (party, is_connected)) in self.changes.range(from + 1..) {
            if subscriber.is_on_udp && scope != Scope::Last && roster.size() > DATAGRAM_ROSTER {
                break;
            }
            subscriber.heard = serial;
            // A function is not told of its own users, or each side would keep the other's alive.
            if !self.outsiders.is_empty() && self.outsiders.get(&party.user) == Some(reader) {
                continue;
            }
            let shown = home.cx.shown(party, reader);
            if *is_connected {
                roster.connected(shown);
            } else if is_partial {
                // A user who came back anonymously is still the same one to a reader who sees through that.
                let now = home.anonymous_ids.party(&party.user);
                if now == *party
                    || !self.last_change.contains_key(&now)
                    || home.cx.shown(&now, reader) != shown
                {
                    roster.deleted(shown);
                }
            }
        }
        let info = Info {
            request_uri: Some(reader.0.clone()),
            calling_group: Some(home.group.id.clone()),
            ..Info::default()
        };
        let mut content = Content::of(info.to_part()).with(roster.finish());
        content.headers.add(Name::Expires, DEFAULT_EXPIRES).add(Name::PPreferredService, ICSI);
        Some((content, subscriber.heard < self.serial))
    }

    fn end(&mut self, home: &mut Home, tag: Tag, reason: &'static str, scope: Scope) {
        if let Some((content, _)) = self.notification(home, tag, scope) {
            home.agent.end_subscription(tag, reason, content);
        }
        self.subscribers.remove(tag);
    }
}

pub(super) fn before_the_group(request: &Inbound) -> Result<(), Refusal> {
    if !request.incoming.is(Method::Subscribe) {
        return Err(bad_event(event_package(&request.incoming), &[presence::EVENT]));
    }
    check_accept(&request.incoming, MEDIA_TYPE)
}

pub(super) fn handle_subscribe(
    home: &mut Home,
    call: Option<&mut Call>,
    request: &mut Inbound,
) -> Result<(), Refusal> {
    before_the_group(request)?;
    let call = call.ok_or_else(|| NO_SUCH_CALL.refusal(CLAUSE, "the group has no call"))?;
    call.subscribing_link(request).into_iter().for_each(|function| request.caller = function);
    if call.kind == CallKind::Broadcast {
        return Err(NO_BROADCAST_SUBSCRIPTION.refusal(CLAUSE, "the call is a broadcast"));
    }
    has_right(
        &home.cx,
        request,
        Some(&home.group),
        Right::ConferenceState,
        NO_CONFERENCE_EVENTS,
        CLAUSE,
    )?;
    // An invitee's SUBSCRIBE may overtake its 200, so any seat will do.
    if call.seats.of(&request.caller).is_none() {
        return Err(NO_CONFERENCE_EVENTS.refusal(CLAUSE, "the user is not in the call"));
    }
    let subscribe = &request.incoming;
    let face = home.cx.focus(call.identity, home.cx.sip.side_of(subscribe));
    let tag = home.agent.take_subscription(subscribe, face, DEFAULT_EXPIRES);
    home.note(
        Note::new(What::Subscribed, Some(&request.caller))
            .in_call(call.identity)
            .call_id(&subscribe.call_id),
    );
    // Another role of ours reads no more than fits one message either.
    let is_on_udp = !subscribe.flow.is_reliable() || subscribe.flow.is_inner();
    let subscriber = Subscriber { version: 0, heard: 0, is_on_udp };
    if let Some(oldest) =
        call.conference.subscribers.insert(tag, request.caller.clone(), subscriber)
    {
        call.conference.end(home, oldest, "rejected", Scope::Last);
    }
    Ok(())
}

impl Call {
    /// A NOTIFY competes with speech on the radio link, so it may wait for a pause (TS 24.379 6.3.3.4).
    pub(super) fn announce_changes(&mut self, home: &mut Home) {
        let conference = &mut self.conference;
        if conference.announced == conference.serial {
            return;
        }
        let held_until =
            *conference.held_until.get_or_insert(home.now() + home.cx.settings.notify_hold);
        if self.talker.is_none() || held_until <= home.now() {
            conference.announce_changes(&mut home.agent);
        }
    }

    pub(super) fn handle_subscriber(&mut self, home: &mut Home, tag: Tag, event: &Event) {
        let scope = match *event {
            Event::NotifyDue { is_last: true, .. } => Some(Scope::Last),
            Event::NotifyDue { is_whole: true, .. } => Some(Scope::Whole),
            Event::NotifyDue { .. } => Some(Scope::Changes),
            _ => None,
        };
        if let Some((content, has_more)) =
            scope.and_then(|scope| self.conference.notification(home, tag, scope))
        {
            home.agent.notify(tag, content);
            if has_more {
                home.agent.want_notify(tag);
            }
        }
        if scope.is_none_or(|scope| scope == Scope::Last) {
            self.conference.subscribers.remove(tag);
        }
    }

    /// The roster is for participants alone.
    pub(super) fn end_subscriptions_of(&mut self, home: &mut Home, user: &UserId) {
        for tag in self.conference.subscribers.of(user) {
            self.conference.end(home, tag, "noresource", Scope::Changes);
        }
    }

    /// RFC 4575 3.3.
    pub(super) fn end_subscriptions(&mut self, home: &mut Home) {
        for tag in self.conference.subscribers.tags() {
            self.conference.end(home, tag, "noresource", Scope::Nobody);
        }
    }
}
