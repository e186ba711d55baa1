//! A client's subscription to the roster of its call, served from one of ours at the controlling
//! function (TS 24.379 10.1.3.3).
//!
//! We keep the roster and write each NOTIFY anew, so a slow client makes nothing queue up.

use std::collections::HashSet;

use super::home::Home;
use super::identities::mapped_uri;
use super::passing;
use crate::floor::bridge::End;
use crate::mcptt::conference::{DEFAULT_EXPIRES, EVENT, Followed, MEDIA_TYPE, Roster};
use crate::mcptt::identity::{GroupId, UserId};
use crate::mcptt::info::Info;
use crate::mcptt::tags::{ICSI, address_to_mcptt, focus_contact};
use crate::mcptt::warning::{NO_CONFERENCE_EVENTS, NO_SUCH_CALL};
use crate::role::Inbound;
use crate::sip::event::Event;
use crate::sip::link::{Incoming, Tag};
use crate::sip::name::Name;
use crate::sip::refusal::Refusal;
use crate::sip::screen::check_accept;
use crate::sip::session::Face;
use crate::sip::subscriber::{Interest, termination_reason};
use crate::sip::subscription::{FOREVER, expires};
use crate::sip::write::Content;

const CLAUSE: &str = "TS 24.379 10.1.3.3";
/// Up to this many users, every NOTIFY lists them all. Past it, only the changes.
const SMALL_ROSTER: usize = 32;
/// A longer roster goes in pieces of about this many bytes, which fit a datagram.
const PIECE: usize = 48 * 1024;

pub(super) struct Watch {
    /// The client's SUBSCRIBE, until the controlling function has answered ours.
    pending: Option<Incoming>,
    is_trusted: bool,
    near: Tag,
    far: Tag,
    name: Tag,
    group: GroupId,
    roster: Followed,
    /// The roster as the client knows it.
    told: HashSet<UserId>,
    version: u32,
    pub is_over: bool,
}

impl Watch {
    pub fn start(home: &mut Home, request: &Inbound, is_trusted: bool) -> Result<Self, Refusal> {
        let incoming = &request.incoming;
        check_accept(incoming, MEDIA_TYPE)?;
        // A client that sends to the PSI names its call by the group.
        let mut mappings = home.mappings.iter().rev();
        let mapping = mappings.find(|mapping| match request.aimed_at {
            Some(name) => mapping.name == name,
            None => mapping.is_live() && mapping.group.is_some() && mapping.group == request.group,
        });
        let focus = mapping.and_then(|it| home.to_focus(it.name, &request.address, incoming.flow));
        let (mapping, envelope) = (mapping.zip(focus))
            .ok_or_else(|| NO_SUCH_CALL.refusal(CLAUSE, "the user has no such call"))?;
        let group = (mapping.group.clone())
            .ok_or_else(|| NO_CONFERENCE_EVENTS.refusal(CLAUSE, "a private call has no roster"))?;
        let (request_uri, calling_user) = (Some(group.0.clone()), Some(home.user.clone()));
        let mut content =
            Content::of(Info { request_uri, calling_user, ..Info::default() }.to_part());
        address_to_mcptt(&mut content.headers);
        (content.headers.address(Name::PAssertedIdentity, &request.address))
            .add(Name::Accept, MEDIA_TYPE);
        let expires = if expires(incoming) == Some(0) { 0 } else { FOREVER };
        let (name, face) = (mapping.name, home.plain_face(home.cx.sip.side_towards(&envelope)));
        let far =
            home.agent.subscribe(envelope, face, Interest { package: EVENT, expires, content });
        let (pending, near) = (Some(incoming.clone()), incoming.tag);
        let (roster, told) = Default::default();
        Ok(Self {
            pending,
            is_trusted,
            near,
            far,
            name,
            group,
            roster,
            told,
            version: 0,
            is_over: false,
        })
    }

    pub fn has(&self, tag: Tag) -> bool {
        tag == self.near || tag == self.far
    }

    pub fn handle_event(&mut self, home: &mut Home, tag: Tag, event: Event) {
        match event {
            Event::Settled(Ok(response)) if response.is_success() => {}
            Event::Settled(outcome) => {
                let refusal = passing::refusal(home, End::Far, outcome.as_deref(), CLAUSE);
                self.end_with(home, &refusal, "noresource");
            }
            Event::Notified { request, body, is_last } => {
                let applied = body.find(MEDIA_TYPE).map(|document| self.roster.apply(document));
                let is_news = self.pending.is_none() && self.told != self.roster.users;
                if let Some(subscribe) = self.pending.take() {
                    let uri = mapped_uri(self.name, home.cx.sip.side_of(&subscribe));
                    let identity = home.function.psi.as_str().into();
                    let face = Face { contact: focus_contact(uri).into(), identity };
                    home.agent.take_subscription(&subscribe, face, DEFAULT_EXPIRES);
                    if !self.is_trusted {
                        home.agent.pin(self.near);
                    }
                }
                match termination_reason(&request) {
                    // A new subscription gets the whole roster.
                    _ if matches!(applied, Some(Err(_))) => self.end(home, "deactivated"),
                    _ if !is_last && is_news => home.agent.want_notify(self.near),
                    _ if !is_last => {}
                    reason => {
                        let mut known = ["timeout", "rejected", "deactivated"].into_iter();
                        self.end(home, known.find(|it| reason == Some(it)).unwrap_or("noresource"));
                    }
                }
            }
            Event::NotifyDue { is_whole, is_last } => {
                let content = self.notification(home, is_whole && (!is_last || self.version == 0));
                home.agent.notify(self.near, content);
                if is_last {
                    self.end(home, "timeout");
                } else if self.told != self.roster.users {
                    home.agent.want_notify(self.near);
                }
            }
            _ => self.end(home, if tag == self.far { "deactivated" } else { "timeout" }),
        }
    }

    /// Neither subscription has an end of its own, and the NOTIFY that ends ours may never come.
    pub fn end_if_forgotten(&mut self, home: &mut Home) {
        if home.mapping(self.name).is_none() {
            self.end(home, "noresource");
        }
    }

    /// `reason` is one of RFC 6665 4.1.3.
    pub fn end(&mut self, home: &mut Home, reason: &'static str) {
        let refusal = Refusal::new(480, CLAUSE, "the controlling function has sent no roster");
        self.end_with(home, &refusal, reason);
    }

    fn end_with(&mut self, home: &mut Home, refusal: &Refusal, reason: &'static str) {
        self.is_over = true;
        home.agent.unsubscribe(self.far);
        match self.pending.take() {
            Some(subscribe) => home.agent.io.refuse(&subscribe, refusal),
            None => {
                let last = self.notification(home, self.version == 0);
                home.agent.end_subscription(self.near, reason, last);
            }
        }
    }

    fn notification(&mut self, home: &Home, is_whole: bool) -> Content {
        let is_partial = !is_whole && self.roster.users.len() > SMALL_ROSTER;
        if !is_partial {
            self.told.clear();
        }
        self.version = self.version.wrapping_add(1);
        let mut roster = Roster::new(&self.group, self.version, is_partial);
        let mut changed: Vec<_> =
            self.told.symmetric_difference(&self.roster.users).cloned().collect();
        changed.sort_by(|a, b| a.as_str().cmp(b.as_str()));
        for user in changed {
            if roster.size() > PIECE {
                break;
            } else if self.told.remove(&user) {
                roster.deleted(&user);
            } else {
                roster.connected(&user);
                self.told.insert(user);
            }
        }
        let (request_uri, calling_group) = (Some(home.user.0.clone()), Some(self.group.clone()));
        let info = Info { request_uri, calling_group, ..Info::default() };
        let mut content = Content::of(info.to_part()).with(roster.finish());
        content.headers.add(Name::Expires, DEFAULT_EXPIRES).add(Name::PPreferredService, ICSI);
        content
    }
}
