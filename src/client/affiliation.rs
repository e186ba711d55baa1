//! Affiliating (TS 24.379 9.2.1). A participating function does it with each group's owner (9.2.2.2.6).

use std::collections::HashSet;

use super::{Client, Errand, failure, refused};
use crate::mcptt::identity::GroupId;
use crate::mcptt::info::Info;
use crate::mcptt::presence::{EVENT, MEDIA_TYPE, Publication};
use crate::mcptt::user_presence::{Affiliation, Status, UserPresence};
use crate::observe::{Happening, Report};
use crate::sip::Method;
use crate::sip::event::Event;
use crate::sip::link::{Outcome, Tag};
use crate::sip::name::Name;
use crate::sip::subscriber::Interest;
use crate::sip::subscription::FOREVER;
use crate::sip::write::Content;

const MAX_GROUPS: usize = 512;

/// Empty for a client that is its own participating function.
#[derive(Debug, Default)]
pub(super) struct Affiliations {
    /// Each PUBLISH lists them all.
    wanted: Vec<GroupId>,
    /// What each group that we have asked about is to become, until a NOTIFY says how it went.
    open: Vec<(GroupId, bool)>,
    confirmed: HashSet<GroupId>,
    subscription: Option<Tag>,
    /// The p-id of the last PUBLISH, and whether a NOTIFY has repeated it.
    published: (u64, bool),
    /// What has been asked for before the first NOTIFY. A PUBLISH would end the affiliations that it
    /// does not list, so we wait to hear of them.
    put_off: Vec<(GroupId, bool)>,
    has_heard: bool,
}

impl Affiliations {
    pub fn is_settled(&self) -> bool {
        self.put_off.is_empty() && (self.open.is_empty() || self.subscription.is_none())
    }
}

fn changed(group: &GroupId, is_affiliated: bool) -> Report {
    let what = if is_affiliated { Happening::Affiliated } else { Happening::Deaffiliated };
    Report { group: Some(group.to_string()), ..Report::new(what) }
}

fn refusal(group: &GroupId, is_wanted: bool) -> Report {
    refused(if is_wanted { "affiliate" } else { "deaffiliate" }, Some(group))
}

impl Client {
    pub(super) fn affiliate(&mut self, group: GroupId, is_wanted: bool) -> Result<(), String> {
        let (user, client) = (self.profile.user.clone(), self.profile.client_id.clone());
        let (mut content, is_empty) = if self.profile.is_own_participating {
            let clients = is_wanted.then_some(client).into_iter().collect();
            let info = self.signed(Info { request_uri: Some(group.0.clone()), ..Info::default() });
            let pidf = Publication { clients, p_id: None }.to_part(&group, &user);
            (self.request().with(info.to_part()).with(pidf), !is_wanted)
        } else if !self.affiliations.has_heard && self.affiliations.put_off.len() < MAX_GROUPS {
            self.affiliations.put_off.push((group, is_wanted));
            self.follow_affiliations();
            return Ok(());
        } else {
            let Affiliations { wanted, open, published, .. } = &mut self.affiliations;
            if is_wanted && wanted.len() >= MAX_GROUPS || open.len() >= MAX_GROUPS {
                return Err(format!("a client can be affiliated to {MAX_GROUPS} groups at most"));
            }
            wanted.retain(|other| *other != group);
            wanted.extend(is_wanted.then(|| group.clone()));
            open.retain(|(other, _)| *other != group);
            open.push((group.clone(), is_wanted));
            *published = (published.0 + 1, false);
            let listed = wanted.iter().map(|it| Affiliation {
                group: it.clone(),
                status: None,
                expires: None,
            });
            let (clients, p_id) = (vec![(client, listed.collect())], Some(published.0.to_string()));
            let is_empty = wanted.is_empty();
            self.follow_affiliations();
            (self.about_ourselves().with(UserPresence { user, clients, p_id }.to_part()), is_empty)
        };
        content
            .headers
            .add(Name::Event, EVENT)
            .add(Name::Expires, if is_empty { 0 } else { FOREVER });
        let tag = self.agent.request(Method::Publish, self.host.envelope(Some(&group)), content);
        self.errands.insert(tag, Errand::Affiliation(group, is_wanted));
        Ok(())
    }

    fn about_ourselves(&self) -> Content {
        let request_uri = Some(self.profile.user.0.clone());
        self.request().with(self.signed(Info { request_uri, ..Info::default() }).to_part())
    }

    /// A participating function's 200 only acknowledges. The outcome comes by NOTIFY.
    pub(super) fn handle_publish_outcome(
        &mut self,
        group: &GroupId,
        is_wanted: bool,
        outcome: &Outcome,
    ) {
        if let Some(report) = failure(outcome, refusal(group, is_wanted)) {
            self.affiliations.open.retain(|(other, _)| other != group);
            self.affiliations.wanted.retain(|other| other != group);
            self.tell(report);
        } else if self.profile.is_own_participating {
            self.tell(changed(group, is_wanted));
        }
    }

    fn follow_affiliations(&mut self) {
        if self.affiliations.subscription.is_none() {
            let (envelope, mut content) = (self.host.envelope(None), self.about_ourselves());
            content.headers.add(Name::Accept, MEDIA_TYPE);
            let (face, interest) = (
                self.face_towards(&envelope),
                Interest { package: EVENT, expires: FOREVER, content },
            );
            self.affiliations.subscription = Some(self.agent.subscribe(envelope, face, interest));
        }
    }

    pub(super) fn stop_following_affiliations(&mut self) {
        self.affiliations.put_off.clear();
        self.affiliations
            .subscription
            .take()
            .into_iter()
            .for_each(|tag| self.agent.unsubscribe(tag));
    }

    pub(super) fn handle_affiliation_event(&mut self, tag: Tag, event: Event) {
        if self.affiliations.subscription != Some(tag) {
            return;
        }
        match event {
            Event::Settled(outcome) => {
                let Some(report) = failure(&outcome, refused("affiliate", None)) else { return };
                self.affiliations.subscription = None;
                self.tell(report);
            }
            Event::Notified { body, is_last: false, .. } => {
                match body.find(MEDIA_TYPE).map(|document| UserPresence::parse(document)) {
                    Some(Ok(presence)) => self.take_affiliations(presence),
                    Some(Err(refusal)) => {
                        self.tell(refused("affiliate", None).saying(&refusal.cause))
                    }
                    None => {}
                }
            }
            _ => self.affiliations.subscription = None,
        }
        self.affiliations.has_heard = true;
        for (group, is_wanted) in std::mem::take(&mut self.affiliations.put_off) {
            let outcome = self.affiliate(group.clone(), is_wanted);
            outcome
                .err()
                .into_iter()
                .for_each(|why| self.tell(refusal(&group, is_wanted).saying(why)));
        }
    }

    fn take_affiliations(&mut self, UserPresence { clients, p_id, .. }: UserPresence) {
        let own = clients.into_iter().filter(|(client, _)| *client == self.profile.client_id);
        let listed: Vec<_> = own.flat_map(|(_, listed)| listed).take(MAX_GROUPS).collect();
        let status =
            |group: &GroupId| listed.iter().find(|it| it.group == *group).and_then(|it| it.status);
        let Affiliations { wanted, open, confirmed, published, .. } = &mut self.affiliations;
        published.1 |= p_id == Some(published.0.to_string());
        let is_current = published.1;
        let mut reports = Vec::new();
        let groups: Vec<_> = listed
            .iter()
            .map(|it| &it.group)
            .chain(confirmed.iter())
            .chain(open.iter().map(|(it, _)| it))
            .cloned()
            .collect();
        for group in groups {
            let is_affiliated = match status(&group) {
                Some(Status::Affiliating | Status::Deaffiliating) => continue,
                status => status.is_some(),
            };
            let asked = open.iter().position(|(other, _)| *other == group);
            // A NOTIFY from before our PUBLISH says nothing of how that went.
            if asked.is_some_and(|at| open[at].1 != is_affiliated && !is_current) {
                continue;
            }
            let has_changed = if is_affiliated {
                confirmed.insert(group.clone())
            } else {
                confirmed.remove(&group)
            };
            reports.extend(match asked.map(|at| open.swap_remove(at).1) {
                Some(is_wanted) if is_wanted != is_affiliated => Some(refusal(&group, is_wanted)),
                asked => (has_changed || asked.is_some()).then(|| changed(&group, is_affiliated)),
            });
            wanted.retain(|other| *other != group);
            wanted.extend(is_affiliated.then_some(group));
        }
        reports.into_iter().for_each(|report| self.tell(report));
    }
}
