//! Affiliation at the group's owner (TS 24.379 9.2.2.3, RFC 3903).

use std::collections::HashMap;
use std::time::{Duration, SystemTime};

use super::call::Call;
use super::facts::Subject;
use super::subscribers::Subscribers;
use super::{Home, release};
use crate::controlling::Inbound;
use crate::directory::Member;
use crate::mcptt::identity::UserId;
use crate::mcptt::presence::{self, MAX_CLIENTS, Publication, is_client_id};
use crate::mcptt::warning::NOT_AFFILIATED;
use crate::observe::{Note, What};
use crate::sip::Method;
use crate::sip::event::Event;
use crate::sip::link::Tag;
use crate::sip::name::Name;
use crate::sip::refusal::Refusal;
use crate::sip::screen::check_accept;
use crate::sip::subscription::{FOREVER, expires};
use crate::sip::write::Content;

const CLAUSE: &str = "TS 24.379 9.2.2.3.3";

#[derive(Debug, Default)]
pub(super) struct Affiliations {
    /// A member without a record is as the configuration says.
    pub records: HashMap<UserId, Record>,
    entity_tags: HashMap<Tag, UserId>,
    /// Each with the p-id that its next NOTIFY repeats.
    subscribers: Subscribers<Option<String>>,
}

#[derive(Debug, Clone)]
pub(super) struct Record {
    pub on_any_client: bool,
    pub clients: Vec<String>,
    pub since: SystemTime,
    pub entity_tag: Option<Tag>,
}

impl Affiliations {
    pub fn is_as_configured(&self) -> bool {
        self.records.is_empty()
    }

    /// Leaves the member as the group's definition has them.
    pub fn forget(&mut self, user: &UserId) {
        if let Some(tag) = self.records.remove(user).and_then(|record| record.entity_tag) {
            self.entity_tags.remove(&tag);
        }
    }

    pub fn has_entity_tag(&self, tag: Tag) -> bool {
        self.entity_tags.contains_key(&tag)
    }
}

impl Home {
    pub(super) fn is_member_affiliated(&self, member: &Member) -> bool {
        self.affiliations
            .records
            .get(&member.id)
            .map_or(member.affiliated, |record| record.covers(None))
    }

    /// TS 24.379 6.3.6. Without a client ID, any of the user's clients will do.
    pub(super) fn is_affiliated(&self, user: &UserId, client: Option<&str>) -> bool {
        let record = self.affiliations.records.get(user);
        self.group
            .members
            .get(user)
            .is_some_and(|member| record.map_or(member.affiliated, |record| record.covers(client)))
    }

    pub(super) fn has_enough_affiliated(&self) -> bool {
        let needed = self.group.min_affiliated.saturating_sub(self.ties.patch.branches.len());
        self.group
            .members
            .iter()
            .filter(|member| self.is_member_affiliated(member))
            .take(needed)
            .count()
            == needed
    }

    fn record(&self, user: &UserId) -> Record {
        self.affiliations.records.get(user).cloned().unwrap_or_else(|| Record {
            on_any_client: self.is_affiliated(user, None),
            clients: Vec::new(),
            since: self.cx.epoch.1,
            entity_tag: None,
        })
    }
}

impl Record {
    fn covers(&self, client: Option<&str>) -> bool {
        self.on_any_client
            || self.clients.iter().any(|own| client.is_none_or(|client| own == client))
    }
}

/// Returns Expires: an affiliation lasts for ever or not at all.
pub(super) fn before_the_group(request: &Inbound) -> Result<u32, Refusal> {
    if request.incoming.is(Method::Subscribe) {
        check_accept(&request.incoming, presence::MEDIA_TYPE)?;
    }
    expires(&request.incoming).filter(|seconds| [0, FOREVER].contains(seconds)).ok_or_else(|| {
        Refusal::new(423, CLAUSE, format!("Expires must be 0 or {FOREVER}"))
            .header(Name::MinExpires, FOREVER)
    })
}

pub(super) fn handle_request(
    home: &mut Home,
    call: Option<&mut Call>,
    request: &Inbound,
) -> Result<(), Refusal> {
    let expires = before_the_group(request)?;
    let names_another_group =
        request.info.request_uri.as_ref().is_some_and(|named| *named != home.group.id.0);
    // A refresh has no body to name the user, but its entity tag does.
    let user = match request.aimed_at.and_then(|tag| home.affiliations.entity_tags.get(&tag)) {
        Some(owner) if request.has_info && (*owner != request.caller || names_another_group) => {
            return Err(Refusal::new(
                412,
                "RFC 3903 6 step 3",
                "SIP-If-Match names the publication of another user or group",
            ));
        }
        Some(owner) => owner.clone(),
        None => request.caller.clone(),
    };
    if home.group.members.get(&user).is_none() {
        return Err(Refusal::new(403, CLAUSE, "the user is no member of the group"));
    }
    match request.incoming.is(Method::Publish) {
        true => publish(home, call, request, &user, expires),
        false => {
            subscribe(home, request);
            Ok(())
        }
    }
}

fn publish(
    home: &mut Home,
    call: Option<&mut Call>,
    request: &Inbound,
    user: &UserId,
    expires: u32,
) -> Result<(), Refusal> {
    let pidf = request.body.find(presence::MEDIA_TYPE);
    if pidf.is_none() && request.aimed_at.is_none() && expires > 0 {
        return Err(Refusal::new(400, "RFC 3903 6 step 5", "a first PUBLISH needs a PIDF body"));
    }
    let publication =
        pidf.map(|pidf| Publication::parse(pidf, &home.group.id, user)).transpose()?;
    let entity_tag = home.agent.io.new_tag();
    let mut content = Content::default();
    content.headers.add(Name::Expires, expires).add(Name::SipETag, entity_tag);
    home.agent.io.reply(&request.incoming, 200, &content);
    if publication == Some(None) {
        let call_id = &request.incoming.call_id;
        tracing::warn!(group = %home.group.id, user = %user, %call_id, clause = CLAUSE, "ignored a PIDF about another group or user");
        return Ok(());
    }
    let mut record = Record {
        since: home.cx.date(home.now()),
        entity_tag: (expires > 0).then_some(entity_tag),
        ..home.record(user)
    };
    let (clients, p_id) =
        publication.flatten().map(|publication| (publication.clients, publication.p_id)).unzip();
    if let Some(clients) = if expires == 0 { Some(Vec::new()) } else { clients } {
        record.on_any_client &= !clients.is_empty();
        record.clients = clients;
    }
    update(home, call, user, record, p_id.flatten());
    Ok(())
}

/// TS 24.379 9.2.2.3.7. `call` is for a user who is not about to join it anyway.
pub(super) fn affiliate_implicitly(
    home: &mut Home,
    call: Option<&mut Call>,
    user: &UserId,
    client: Option<&str>,
) {
    if home.is_affiliated(user, client) {
        return;
    }
    let mut record = Record { since: home.cx.date(home.now()), ..home.record(user) };
    match client.filter(|client| is_client_id(client) && record.clients.len() < MAX_CLIENTS) {
        Some(client) => record.clients.push(client.to_owned()),
        None => record.on_any_client = true,
    }
    update(home, call, user, record, None);
}

/// By the operator's hand, so on any client or on none.
pub(super) fn set(home: &mut Home, call: Option<&mut Call>, user: &UserId, is_affiliated: bool) {
    let mut record = Record {
        on_any_client: is_affiliated,
        since: home.cx.date(home.now()),
        ..home.record(user)
    };
    record.clients.retain(|_| is_affiliated);
    update(home, call, user, record, None);
}

/// Stores a record, and does all that follows from it.
fn update(
    home: &mut Home,
    mut call: Option<&mut Call>,
    user: &UserId,
    record: Record,
    p_id: Option<String>,
) {
    let before = home.record(user);
    let was = before.covers(None);
    let has_further_client =
        was && record.clients.iter().any(|client| !before.covers(Some(client)));
    let Affiliations { records, entity_tags, subscribers } = &mut home.affiliations;
    if let Some(old) = before.entity_tag {
        entity_tags.remove(&old);
    }
    entity_tags.extend(record.entity_tag.map(|tag| (tag, user.clone())));
    records.insert(user.clone(), record);
    home.changed.push(Subject::Affiliation(user.clone()));
    for tag in subscribers.of(user) {
        if let Some((_, pending)) = subscribers.get_mut(tag) {
            *pending = p_id.clone().or(pending.take());
        }
    }
    follow_change(home, call.as_deref_mut(), user, was);
    if has_further_client {
        home.tell_outstanding_alerts(user);
        call.into_iter().for_each(|call| call.invite_newcomer(home, user));
    }
}

/// Tells whoever must know of a member's affiliation, and brings the call in line with it.
pub(super) fn follow_change(home: &mut Home, call: Option<&mut Call>, user: &UserId, was: bool) {
    let is = home.is_affiliated(user, None);
    home.affiliations.subscribers.of(user).into_iter().for_each(|tag| home.agent.want_notify(tag));
    if was != is {
        home.note(Note::new(if is { What::Affiliated } else { What::Deaffiliated }, Some(user)));
    }
    if is && !was {
        home.tell_outstanding_alerts(user);
    }
    let Some(call) = call else { return };
    if was {
        call.follow_deaffiliation(home, user);
    }
    if is && !was {
        call.invite_newcomer(home, user);
    }
}

impl Call {
    /// TS 24.379 10.1.1.4.4.3.
    fn follow_deaffiliation(&mut self, home: &mut Home, user: &UserId) {
        let is_gone = !home.is_affiliated(user, None);
        if is_gone {
            self.left_out.retain(|other| other != user);
        }
        if let Some(seat) =
            self.seats.of(user).filter(|seat| !home.is_affiliated(user, seat.client_id.as_deref()))
        {
            self.expel(
                home,
                seat.leg.tag,
                &NOT_AFFILIATED.refusal("TS 24.379 10.1.1.4.4.3", "the user has de-affiliated"),
            );
        }
        if is_gone && !home.has_enough_affiliated() {
            self.release(home, release::TOO_FEW_AFFILIATED);
        }
    }
}

/// TS 24.379 9.2.2.3.4. A subscription is about the one user that it names.
fn subscribe(home: &mut Home, request: &Inbound) {
    let side = home.cx.sip.side_of(&request.incoming);
    let face = home.cx.face(format!("<{}:{side}>", side.scheme()));
    let tag = home.agent.take_subscription(&request.incoming, face, FOREVER);
    if let Some(oldest) = home.affiliations.subscribers.insert(tag, request.caller.clone(), None) {
        end(home, oldest, "rejected");
    }
}

pub(super) fn handle_subscriber(home: &mut Home, tag: Tag, event: &Event) {
    if let (Event::NotifyDue { .. }, Some(content)) = (event, notification(home, tag)) {
        home.agent.notify(tag, content);
    }
    if !matches!(event, Event::NotifyDue { is_last: false, .. }) {
        home.affiliations.subscribers.remove(tag);
    }
}

/// Asks each subscriber to come back at once, and so to find the next server (RFC 6665 4.1.3).
pub(super) fn end_subscriptions(home: &mut Home) {
    for tag in home.affiliations.subscribers.tags() {
        end(home, tag, "deactivated");
    }
}

pub(super) fn end_subscriptions_of(home: &mut Home, user: &UserId) {
    for tag in home.affiliations.subscribers.of(user) {
        end(home, tag, "noresource");
    }
}

fn end(home: &mut Home, tag: Tag, reason: &'static str) {
    if let Some(content) = notification(home, tag) {
        home.agent.end_subscription(tag, reason, content);
    }
    home.affiliations.subscribers.remove(tag);
}

/// TS 24.379 9.2.2.3.5.
fn notification(home: &mut Home, tag: Tag) -> Option<Content> {
    let (user, p_id) = home
        .affiliations
        .subscribers
        .get_mut(tag)
        .map(|(user, p_id)| (user.clone(), p_id.take()))?;
    let Record { on_any_client, clients, since, .. } = home.record(&user);
    let any = (on_any_client && clients.is_empty()).then_some(None);
    let clients = clients.iter().map(|client| Some(client.as_str())).chain(any);
    let expires = since + Duration::from_secs(FOREVER.into());
    Some(Content::of(presence::notification(
        &home.group.id,
        &user,
        clients,
        expires,
        p_id.as_deref(),
    )))
}
