//! The users on the other side of a link, in our roster (TS 24.379 10.1.3.4.3, 10.1.3.5).

use super::asserted;
use super::link::Link;
use crate::controlling::Inbound;
use crate::controlling::group::Home;
use crate::controlling::group::call::Call;
use crate::mcptt::conference::{DEFAULT_EXPIRES, EVENT, Followed, MEDIA_TYPE};
use crate::mcptt::identity::UserId;
use crate::mcptt::info::Info;
use crate::mcptt::tags::address_to_mcptt;
use crate::sip::dialog::Envelope;
use crate::sip::event::Event;
use crate::sip::link::Tag;
use crate::sip::name::Name;
use crate::sip::subscriber::Interest;
use crate::sip::write::Content;

/// How many subscriptions in a row may come to nothing before we do without.
const MAX_FAILURES: u32 = 3;

/// Our subscription to the other function's roster.
#[derive(Debug, Default)]
pub(super) struct Watch {
    subscription: Option<Tag>,
    roster: Followed,
    failures: u32,
}

impl Call {
    /// Keeps a subscription for as long as anyone but that function itself would hear of its users.
    pub(super) fn watch_roster(&mut self, home: &mut Home, tag: Tag) {
        let Some(link) = self.links.get(tag) else { return };
        let is_wanted =
            self.conference.has_readers_besides(&link.name()) && link.watch.failures < MAX_FAILURES;
        match (link.watch.subscription, &link.session) {
            (None, Some(session)) if is_wanted => {
                let settings = &home.cx.settings;
                let psi = if link.is_head { &settings.non_controlling_psi } else { &settings.psi };
                let (uri, from) = (session.as_str().into(), psi.as_str().into());
                let to = Envelope { uri, from, to: session.as_str().into(), way: link.way.clone() };
                let (request_uri, calling_group) =
                    (Some(link.group.0.clone()), Some(home.group.id.clone()));
                let mut content =
                    Content::of(Info { request_uri, calling_group, ..Info::default() }.to_part());
                address_to_mcptt(&mut content.headers);
                content.headers.address(Name::PAssertedIdentity, psi).add(Name::Accept, MEDIA_TYPE);
                let face = self.face(home, home.cx.sip.side_towards(&to), link.is_head);
                let interest = Interest { package: EVENT, expires: DEFAULT_EXPIRES, content };
                let subscription = Some(home.agent.subscribe(to, face, interest));
                self.links
                    .get_mut(tag)
                    .into_iter()
                    .for_each(|link| link.watch.subscription = subscription);
            }
            (Some(_), _) if !is_wanted => self.end_watch(home, tag, 0),
            _ => {}
        }
    }

    /// The link whose roster a subscription of ours is to.
    pub fn watched_by(&self, subscription: Tag) -> Option<Tag> {
        self.links
            .iter()
            .find(|link| link.watch.subscription == Some(subscription))
            .map(|link| link.tag)
    }

    pub fn handle_watch_event(&mut self, home: &mut Home, tag: Tag, event: &Event) {
        let Some(link) = self.links.get_mut(tag) else { return };
        match event {
            Event::Settled(Ok(response)) if response.is_success() => {}
            Event::Notified { body, is_last: false, .. } => {
                let Some(document) = body.find(MEDIA_TYPE) else { return };
                if let Err(cause) = link.watch.roster.apply(document) {
                    tracing::warn!(group = %home.group.id, of = %link.group, cause, "cannot read a roster");
                    return self.end_watch(home, tag, 1);
                }
                let (name, users) = (link.name(), &link.watch.roster.users);
                // Another vendor's roster may list our own users, or the link itself.
                let is_own =
                    |user: &UserId| self.seats.of(user).is_some() || user.0 == home.group.id.0;
                self.conference.show_outsiders(&name, users, is_own);
            }
            Event::Notified { .. } | Event::Ended(..) => self.end_watch(home, tag, 1),
            Event::Settled(_) => self.end_watch(home, tag, MAX_FAILURES),
            _ => {}
        }
    }

    fn end_watch(&mut self, home: &mut Home, tag: Tag, failures: u32) {
        if let Some(link) = self.links.get_mut(tag) {
            link.watch.failures += failures;
            link.watch.end(home);
            self.conference.hide_outsiders(&link.name());
        }
    }

    pub(super) fn stop_watching(&mut self, home: &mut Home, link: &mut Link) {
        link.watch.end(home);
        self.conference.hide_outsiders(&link.name());
    }

    /// The seat of the function that has sent a SUBSCRIBE, if one has.
    pub fn subscribing_link(&self, request: &Inbound) -> Option<UserId> {
        let is_sender = |link: &&Link| {
            let is_known = asserted(&request.incoming).any(|id| link.identities.contains(&id));
            let named = request.info.calling_group.as_ref();
            is_known && named.is_none_or(|group| *group == link.group)
        };
        self.links.iter().find(is_sender).map(Link::name)
    }
}

impl Watch {
    fn end(&mut self, home: &mut Home) {
        self.subscription.take().into_iter().for_each(|tag| home.agent.unsubscribe(tag));
        self.roster = Followed::default();
    }
}
