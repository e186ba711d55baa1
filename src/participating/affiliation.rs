//! Affiliation at the participating function (TS 24.379 9.2.2.2): what each client wants is
//! published to each group's owner, whose word then decides.

use std::collections::{BTreeMap, HashMap};
use std::time::{Duration, Instant};

use super::home::Home;
use super::request::Wanted;
use crate::directory::served::MembershipFact;
use crate::mcptt::identity::{GroupId, Identity};
use crate::mcptt::info::Info;
use crate::mcptt::presence::{self, MAX_CLIENTS, Publication};
use crate::mcptt::tags::ICSI;
use crate::mcptt::user_presence::{Affiliation, Status, UserPresence};
use crate::mcptt::warning::TOO_MANY_AFFILIATIONS;
use crate::role::Inbound;
use crate::sip::Method;
use crate::sip::event::Event;
use crate::sip::link::{Outcome, Tag};
use crate::sip::name::Name;
use crate::sip::refusal::Refusal;
use crate::sip::screen::check_accept;
use crate::sip::subscriber::{Interest, termination_reason};
use crate::sip::subscription::{FOREVER, expires};
use crate::sip::write::Content;

const CLAUSE: &str = "TS 24.379 9.2.2.2.3";
/// Past this many subscriptions to a user's affiliations, the oldest ends.
const MAX_WATCHERS: usize = 16;
/// The pause before an owner that has ended our subscription, or has not answered, is asked again.
const RETRY: Duration = Duration::from_secs(30);

#[derive(Debug, Default)]
pub(super) struct Affiliations {
    memberships: Vec<Membership>,
    /// Each subscription, with the p-id that its next NOTIFY repeats.
    watchers: Vec<(Tag, Option<String>)>,
    /// The client behind each entity tag that we have given out.
    entity_tags: Vec<(Tag, String)>,
    /// Something is to be sent at the end of this turn.
    is_stirred: bool,
    retry: Option<Instant>,
}

/// The user's clients in one group.
#[derive(Debug)]
struct Membership {
    group: GroupId,
    owner: Identity,
    clients: BTreeMap<String, Status>,
    /// The owner has yet to be sent the clients as they are now.
    is_due: bool,
    publishing: Option<Tag>,
    following: Following,
    /// The clients in the owner's last NOTIFY. `None` stands for any.
    listed: Vec<Option<String>>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Following {
    /// The owner has taken nothing yet.
    NotYet,
    Due,
    By(Tag),
    /// Until the next retry.
    Lost,
    /// The owner takes no subscription, so its 2xx is all that we get.
    Refused,
}

impl Membership {
    fn new(group: GroupId, owner: Identity) -> Self {
        let (clients, is_due, publishing, listed) = Default::default();
        Self { group, owner, clients, is_due, publishing, following: Following::NotYet, listed }
    }

    fn wanted(&self) -> impl Iterator<Item = &String> {
        self.clients.iter().filter(|(_, status)| **status != Status::Deaffiliating).map(|it| it.0)
    }

    fn is_busy(&self) -> bool {
        self.is_due || self.publishing.is_some()
    }

    /// Returns whether the client is new to the group.
    fn add(&mut self, client: &str) -> bool {
        let is_new = self.wanted().all(|own| own != client) && self.clients.len() < MAX_CLIENTS;
        self.clients.extend(is_new.then(|| (client.to_owned(), Status::Affiliating)));
        is_new
    }

    /// 9.2.2.2.7. While a change is under way, what the owner leaves out may only be yet to come.
    fn follow_owner(&mut self, may_drop: bool) {
        let takes_all = self.following == Following::Refused && !self.is_busy();
        self.clients.retain(|client, status| {
            let is_listed = self.listed.iter().any(|it| it.as_ref().is_none_or(|it| it == client));
            if *status == Status::Affiliating && (is_listed || takes_all) {
                *status = Status::Affiliated;
            }
            is_listed || !may_drop || *status != Status::Affiliated
        });
    }
}

impl Affiliations {
    /// One who is affiliating counts (9.2.2.2.11).
    pub fn has(&self, group: &GroupId, client: &str) -> bool {
        self.memberships.iter().any(|it| it.group == *group && it.wanted().any(|own| own == client))
    }

    /// How many groups count towards N2.
    fn count(&self) -> usize {
        self.memberships.iter().filter(|it| it.wanted().next().is_some()).count()
    }

    fn entry(&mut self, group: &GroupId, owner: &Identity) -> &mut Membership {
        let at = self.memberships.iter().position(|it| it.group == *group).unwrap_or_else(|| {
            self.memberships.push(Membership::new(group.clone(), owner.clone()));
            self.memberships.len() - 1
        });
        &mut self.memberships[at]
    }

    pub fn is_blank(&self) -> bool {
        self.memberships.is_empty()
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.retry
    }

    pub fn facts(&self) -> Vec<MembershipFact> {
        let known =
            self.memberships.iter().filter(|it| it.is_busy() || it.following != Following::NotYet);
        let facts = known.map(|it| MembershipFact {
            group: it.group.0.clone(),
            owner: it.owner.clone(),
            clients: it.wanted().cloned().collect(),
            is_settled: !it.is_busy(),
        });
        facts.collect()
    }

    pub fn restore(&mut self, facts: Vec<MembershipFact>) {
        for MembershipFact { group, owner, clients, is_settled } in facts {
            let (status, following) = match is_settled {
                true => (Status::Affiliated, Following::Due),
                false => (Status::Affiliating, Following::NotYet),
            };
            let clients = clients.into_iter().map(|client| (client, status)).collect();
            let blank = Membership::new(GroupId(group), owner);
            self.memberships.push(Membership { clients, is_due: !is_settled, following, ..blank });
        }
        self.is_stirred = true;
    }
}

/// The checks of PUBLISH and SUBSCRIBE. Returns Expires: an affiliation lasts for ever or not at all.
fn admit(request: &Inbound) -> Result<u32, Refusal> {
    if request.info.request_uri.as_ref().is_some_and(|named| *named != request.caller.0) {
        return Err(Refusal::new(403, CLAUSE, "a user has a say only in their own affiliations"));
    }
    expires(&request.incoming).filter(|seconds| [0, FOREVER].contains(seconds)).ok_or_else(|| {
        Refusal::new(423, CLAUSE, format!("Expires must be 0 or {FOREVER}"))
            .header(Name::MinExpires, FOREVER)
    })
}

impl Home {
    fn note_affiliation_change(&mut self) {
        self.changes += 1;
        self.affiliations.is_stirred = true;
    }

    pub fn publish_affiliation(
        &mut self,
        request: &Inbound,
        wanted: Option<Wanted>,
    ) -> Result<(), Refusal> {
        let seconds = admit(request)?;
        let entity_tags = &self.affiliations.entity_tags;
        let tagged = request.incoming.get(Name::SipIfMatch).map(|text| {
            let known = entity_tags.iter().find(|(tag, _)| Some(*tag) == Tag::parse(text));
            known.map(|(_, client)| client.clone()).ok_or_else(|| {
                Refusal::new(412, "RFC 3903 6 step 3", "SIP-If-Match names no publication")
            })
        });
        let tagged = tagged.transpose()?;
        if wanted.is_none() && tagged.is_none() && seconds > 0 {
            return Err(Refusal::new(
                400,
                "RFC 3903 6 step 5",
                "a first PUBLISH needs a PIDF body",
            ));
        }
        let client = wanted.as_ref().and_then(|wanted| wanted.client.clone());
        let client = client.or(tagged).unwrap_or_else(|| self.client_of(request));
        let (entity_tag, entity_tags) =
            (self.agent.io.new_tag(), &mut self.affiliations.entity_tags);
        entity_tags.retain(|(_, own)| *own != client);
        entity_tags.drain(..entity_tags.len().saturating_sub(MAX_CLIENTS - 1));
        entity_tags.extend((seconds > 0).then(|| (entity_tag, client.clone())));
        let mut content = Content::default();
        content.headers.add(Name::Expires, seconds).add(Name::SipETag, entity_tag);
        self.agent.io.reply(&request.incoming, 200, &content);
        match wanted {
            Some(Wanted { user, .. }) if user != self.user => {
                tracing::warn!(clause = CLAUSE, "ignored a PIDF about another user");
            }
            Some(Wanted { groups, p_id, .. }) => {
                self.want(&client, if seconds > 0 { &groups } else { &[] }, p_id.as_ref());
            }
            None if seconds == 0 => self.want(&client, &[], None),
            None => {}
        }
        Ok(())
    }

    /// Makes these the client's groups. Those beyond N2 are left out, the last first.
    fn want(&mut self, client: &str, groups: &[(GroupId, Identity)], p_id: Option<&String>) {
        let (affiliations, most) =
            (&mut self.affiliations, self.function.settings.max_affiliations);
        let mut new: HashMap<_, _> = groups.iter().map(|(group, owner)| (group, owner)).collect();
        for membership in &mut affiliations.memberships {
            let status =
                membership.clients.get_mut(client).filter(|it| **it != Status::Deaffiliating);
            if let Some(status) = status.filter(|_| !new.contains_key(&membership.group)) {
                (*status, membership.is_due) = (Status::Deaffiliating, true);
            } else if membership.wanted().next().is_some()
                && let Some(owner) = new.remove(&membership.group)
            {
                membership.add(client);
                // The owner may have lost it, so what is asked again is sent again.
                (membership.owner, membership.is_due) = (owner.clone(), true);
            }
        }
        // Groups that are being left take no room, up to as many again.
        let room = (most.saturating_sub(affiliations.count()))
            .min(most.saturating_mul(2).saturating_sub(affiliations.memberships.len()));
        for (group, owner) in groups.iter().filter(|(it, _)| new.remove(it).is_some()).take(room) {
            let membership = affiliations.entry(group, owner);
            membership.is_due |= membership.add(client);
        }
        for (_, pending) in &mut affiliations.watchers {
            *pending = p_id.cloned().or(pending.take());
        }
        self.note_affiliation_change();
    }

    /// 9.2.2.2.12. Returns whether the client is new to the group, and so must be settled.
    pub fn affiliate_implicitly(
        &mut self,
        group: &GroupId,
        owner: &Identity,
        client: &str,
    ) -> Result<bool, Refusal> {
        let Affiliations { memberships, .. } = &self.affiliations;
        let most = self.function.settings.max_affiliations;
        let counts =
            memberships.iter().any(|it| it.group == *group && it.wanted().next().is_some());
        if !counts && self.affiliations.count() >= most {
            let cause = format!("the user is affiliated to {most} groups");
            return Err(TOO_MANY_AFFILIATIONS.refusal("TS 24.379 9.2.2.2.12", cause));
        }
        let is_new = self.affiliations.entry(group, owner).add(client);
        self.affiliations.is_stirred |= is_new;
        Ok(is_new)
    }

    /// 9.2.2.2.13 and 9.2.2.2.14. The owner has affiliated the client itself, or has refused it.
    pub fn settle_implicit(&mut self, group: &GroupId, client: &str, is_granted: bool) {
        let mut memberships = self.affiliations.memberships.iter_mut();
        let Some(membership) = memberships.find(|it| it.group == *group) else { return };
        if membership.clients.get(client) != Some(&Status::Affiliating) || membership.is_busy() {
            return;
        } else if !is_granted {
            membership.clients.remove(client);
        } else {
            membership.clients.insert(client.to_owned(), Status::Affiliated);
            if membership.following == Following::NotYet {
                membership.following = Following::Due;
            }
        }
        self.note_affiliation_change();
    }

    /// 9.2.2.2.4.
    pub fn watch_affiliation(&mut self, request: &Inbound) -> Result<(), Refusal> {
        check_accept(&request.incoming, presence::MEDIA_TYPE)?;
        admit(request)?;
        if self.affiliations.watchers.len() == MAX_WATCHERS {
            let (oldest, _) = self.affiliations.watchers.remove(0);
            self.agent.end_subscription(oldest, "rejected", self.presence(None));
        }
        let face = self.plain_face(self.cx.sip.side_of(&request.incoming));
        let tag = self.agent.take_subscription(&request.incoming, face, FOREVER);
        self.affiliations.watchers.push((tag, None));
        Ok(())
    }

    /// 9.2.2.2.5.
    fn presence(&self, p_id: Option<String>) -> Content {
        let expires = Some(self.cx.date(self.now()) + Duration::from_secs(FOREVER.into()));
        let mut clients: BTreeMap<String, Vec<_>> = BTreeMap::new();
        for Membership { group, clients: members, .. } in &self.affiliations.memberships {
            for (client, &status) in members {
                let affiliation =
                    Affiliation { group: group.clone(), status: Some(status), expires };
                clients.entry(client.clone()).or_default().push(affiliation);
            }
        }
        let (user, clients) = (self.user.clone(), clients.into_iter().collect());
        Content::of(UserPresence { user, clients, p_id }.to_part())
    }

    /// Acts on the event if it is about a watcher or an owner.
    pub fn handle_affiliation_event(&mut self, tag: Tag, event: Event) {
        let Affiliations { memberships, watchers, retry, .. } = &mut self.affiliations;
        if let Some(at) = watchers.iter().position(|(own, _)| *own == tag) {
            let p_id = watchers[at].1.take();
            if !matches!(event, Event::NotifyDue { is_last: false, .. }) {
                watchers.remove(at);
            }
            return self.agent.notify(tag, self.presence(p_id));
        }
        let is_its =
            |it: &&mut Membership| it.publishing == Some(tag) || it.following == Following::By(tag);
        let Some(membership) = memberships.iter_mut().find(is_its) else { return };
        let before = (membership.clients.clone(), membership.is_busy());
        match event {
            Event::Settled(outcome) if membership.publishing.take_if(|it| *it == tag).is_some() => {
                settle_publication(membership, &outcome);
            }
            Event::Settled(Ok(response)) if response.is_success() => {}
            Event::Settled(Ok(response)) if response.status < 500 && response.status != 408 => {
                membership.following = Following::Refused;
                membership.follow_owner(false);
            }
            Event::Notified { request, body, is_last } => {
                let pidf = body.find(presence::MEDIA_TYPE);
                if let Some(Ok(listed)) = pidf.map(|pidf| presence::listed_clients(pidf)) {
                    membership.listed = listed;
                    membership.follow_owner(!membership.is_busy());
                }
                if is_last && termination_reason(&request) == Some("noresource") {
                    membership.clients.clear();
                }
                membership.following = if is_last { Following::Lost } else { membership.following };
            }
            _ => membership.following = Following::Lost,
        }
        let has_changed = before != (membership.clients.clone(), membership.is_busy());
        if membership.following == Following::Lost {
            retry.get_or_insert(self.agent.io.now + RETRY);
        }
        if has_changed || membership.is_due || membership.following == Following::Due {
            self.note_affiliation_change();
        }
    }

    /// Sends all that this turn has made due, to owners and to watchers.
    pub fn flush_affiliations(&mut self) {
        let now = self.now();
        let is_retry_due = self.affiliations.retry.take_if(|at| *at <= now).is_some();
        let is_stirred = std::mem::take(&mut self.affiliations.is_stirred);
        if !is_stirred && !is_retry_due {
            return;
        }
        let mut memberships = std::mem::take(&mut self.affiliations.memberships);
        memberships.retain_mut(|membership| {
            let is_empty = membership.clients.is_empty() && !membership.is_busy();
            match membership.following {
                Following::By(tag) if is_empty => self.agent.unsubscribe(tag),
                Following::Due if !is_empty => self.follow(membership),
                Following::Lost if !is_empty && is_retry_due => self.follow(membership),
                _ => {}
            }
            if membership.publishing.is_none() && std::mem::take(&mut membership.is_due) {
                self.publish_to_owner(membership);
            }
            !is_empty
        });
        self.affiliations.retry.take_if(|_| memberships.is_empty());
        self.affiliations.memberships = memberships;
        for &(tag, _) in self.affiliations.watchers.iter().filter(|_| is_stirred) {
            self.agent.want_notify(tag);
        }
    }

    fn to_owner(&self, membership: &Membership) -> Content {
        let (request_uri, calling_user) =
            (Some(membership.group.0.clone()), Some(self.user.clone()));
        let mut content =
            Content::of(Info { request_uri, calling_user, ..Info::default() }.to_part());
        (content.headers.address(Name::PAssertedIdentity, &self.function.psi))
            .add(Name::PAssertedService, ICSI);
        content
    }

    /// 9.2.2.2.6.
    fn publish_to_owner(&mut self, membership: &mut Membership) {
        let p_id = Some(self.agent.io.new_tag().to_string());
        let publication = Publication { clients: membership.wanted().cloned().collect(), p_id };
        let seconds = if publication.clients.is_empty() { 0 } else { FOREVER };
        let mut content =
            self.to_owner(membership).with(publication.to_part(&membership.group, &self.user));
        content.headers.add(Name::Event, presence::EVENT).add(Name::Expires, seconds);
        let envelope = self.cx.to_psi(&membership.owner, &self.function.psi, None);
        membership.publishing = Some(self.agent.request(Method::Publish, envelope, content));
    }

    /// 9.2.2.2.7.
    fn follow(&mut self, membership: &mut Membership) {
        let mut content = self.to_owner(membership);
        content.headers.add(Name::Accept, presence::MEDIA_TYPE);
        let envelope = self.cx.to_psi(&membership.owner, &self.function.psi, None);
        let face = self.plain_face(self.cx.sip.side_towards(&envelope));
        let interest = Interest { package: presence::EVENT, expires: FOREVER, content };
        membership.following = Following::By(self.agent.subscribe(envelope, face, interest));
    }

    /// Asks each watcher to come back at once, and so to find the next server (RFC 6665 4.1.3).
    pub fn end_affiliation_dialogs(&mut self) {
        let last = self.presence(None);
        let Affiliations { memberships, watchers, .. } = std::mem::take(&mut self.affiliations);
        for (tag, _) in watchers {
            self.agent.end_subscription(tag, "deactivated", last.clone());
        }
        for membership in memberships {
            if let Following::By(tag) = membership.following {
                self.agent.unsubscribe(tag);
            }
        }
    }
}

/// With a further change waiting, only its outcome counts.
fn settle_publication(membership: &mut Membership, outcome: &Outcome) {
    if membership.is_due {
        return;
    }
    if !outcome.as_ref().is_ok_and(|response| response.is_success()) {
        let cause = outcome.as_ref().map_or_else(ToString::to_string, |it| it.status.to_string());
        tracing::warn!(group = %membership.group, cause, "the group's owner has not taken an affiliation");
        return membership.clients.retain(|_, status| *status == Status::Affiliated);
    }
    membership.clients.retain(|_, status| *status != Status::Deaffiliating);
    if matches!(membership.following, Following::NotYet | Following::Lost) {
        membership.following = Following::Due;
    }
    membership.follow_owner(false);
}
