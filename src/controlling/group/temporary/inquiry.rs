//! Whether a user of one system may call another's temporary group, asked by OPTIONS
//! (TS 24.379 6.3.3.1.13.7, 10.1.1.5.4).

use std::collections::VecDeque;
use std::time::Instant;

use super::non_controlling::known_partner;
use super::{Head, asserted};
use crate::controlling::Inbound;
use crate::controlling::admission::has_right;
use crate::controlling::group::Home;
use crate::controlling::group::admission::{before_the_group, group_document, is_in_service};
use crate::controlling::group::call::Call;
use crate::directory::temporary::Constituent;
use crate::directory::{GroupKind, Right};
use crate::mcptt::identity::{GroupId, Identity};
use crate::mcptt::info::{Info, SessionType};
use crate::mcptt::tags::address_to_mcptt;
use crate::mcptt::warning::*;
use crate::sip::Method;
use crate::sip::body::Body;
use crate::sip::deviation::Deviations;
use crate::sip::event::Event;
use crate::sip::link::Tag;
use crate::sip::message::Response;
use crate::sip::name::Name;
use crate::sip::refusal::Refusal;
use crate::sip::write::Content;

const CLAUSE: &str = "TS 24.379 6.3.3.1.13.7";
const MAX_INQUIRIES: usize = 256;

/// Oldest first, and so in the order of their deadlines.
#[derive(Debug, Default)]
pub(super) struct Inquiries(VecDeque<Inquiry>);

#[derive(Debug)]
struct Inquiry {
    invite: Tag,
    deadline: Instant,
    /// Each OPTIONS that is unanswered, the group that it is about, and where it went.
    open: Vec<(Tag, GroupId, String)>,
    /// What the caller gets if nobody vouches for them.
    refusal: Refusal,
}

impl Inquiries {
    pub fn deadline(&self) -> Option<Instant> {
        self.0.front().map(|inquiry| inquiry.deadline)
    }
}

/// The partners' constituents that a caller may belong to.
fn candidates<'a>(home: &'a Home, request: &'a Inbound) -> impl Iterator<Item = &'a Constituent> {
    let named = request.info.associated_group.as_ref();
    let foreign =
        home.ties.patch.branches.iter().filter(|branch| home.ties.local(&branch.id).is_none());
    foreign.filter(move |branch| named.is_none_or(|id| *id == branch.id))
}

pub(super) fn is_needed(home: &Home, request: &Inbound) -> bool {
    let is_known = || match request.info.associated_group {
        Some(_) => home.ties.guests.contains(&request.caller),
        None => home.group.members.get(&request.caller).is_some(),
    };
    candidates(home, request).next().is_some() && request.aimed_at.is_none() && !is_known()
}

pub(super) fn begin(
    home: &mut Home,
    call: Option<&Call>,
    request: &mut Inbound,
) -> Result<(), Refusal> {
    let cx = home.cx.clone();
    before_the_group(&cx, request, Some(&home.group), call)?;
    is_in_service(&home.group, &request.incoming)?;
    if home.ties.inquiries.0.len() >= MAX_INQUIRIES {
        return Err(Refusal::busy(CLAUSE, "too many callers are waiting for a partner's word"));
    }
    let mut open = Vec::new();
    for constituent in candidates(home, request).cloned().collect::<Vec<_>>() {
        let info = Info {
            request_uri: Some(constituent.id.0.clone()),
            calling_user: Some(request.caller.clone()),
            calling_group: Some(home.group.id.clone()),
            ..Info::default()
        };
        let (mut content, to) = (Content::of(info.to_part()), cx.to_non_controlling(&constituent));
        address_to_mcptt(&mut content.headers);
        content.headers.address(Name::PAssertedIdentity, &cx.settings.psi);
        let uri = to.uri.to_string();
        open.push((home.agent.request(Method::Options, to, content), constituent.id, uri));
    }
    let side = cx.sip.side_of(&request.incoming);
    let invite = home
        .agent
        .take_invite(request.incoming.clone(), cx.face(format!("<{}:{side}>", side.scheme())));
    let refusal =
        Refusal::new(403, CLAUSE, "no constituent's non-controlling function vouches for the user");
    let deadline = home.now() + cx.settings.partner_timeout;
    home.ties.inquiries.0.push_back(Inquiry { invite, deadline, open, refusal });
    Ok(())
}

/// Takes the outcome of an OPTIONS. The first 200 with warning 147 decides.
pub(in crate::controlling::group) fn handle_inquiry_event(
    home: &mut Home,
    tag: Tag,
    event: &Event,
) {
    let inquiries = &mut home.ties.inquiries.0;
    let asked = |inquiry: &Inquiry| inquiry.open.iter().position(|(own, ..)| *own == tag);
    let found = inquiries.iter().enumerate().find_map(|(at, it)| Some((at, asked(it)?)));
    let (Event::Settled(outcome), Some((at, question))) = (event, found) else { return };
    let inquiry = &mut inquiries[at];
    let (_, group, uri) = inquiry.open.swap_remove(question);
    match outcome {
        Ok(response) if response.is_success() && MAY_CALL_TEMPORARY_GROUP.is_in(response) => {
            inquiry.open.clear();
            inquiry.refusal = redirection(response, group, uri);
        }
        Ok(response) if inquiry.refusal.status != 404 => {
            let passed_on = [NO_SUCH_GROUP, MAY_NOT_JOIN_CHAT, PREARRANGED_DENIED]
                .into_iter()
                .find(|it| it.is_in(response));
            let cause = format!("the function of {group} answered {}", response.status);
            passed_on
                .into_iter()
                .for_each(|warning| inquiry.refusal = warning.refusal(CLAUSE, cause.clone()));
        }
        _ => {}
    }
    if inquiry.open.is_empty()
        && let Some(Inquiry { invite, refusal, .. }) = inquiries.remove(at)
    {
        home.agent.refuse(invite, &refusal);
    }
}

fn redirection(response: &Response, group: GroupId, asked: String) -> Refusal {
    let info = Body::of(response).and_then(|body| Info::find(&body, &mut Deviations::default()));
    let Info { session_type, request_uri, .. } = info.ok().flatten().unwrap_or_default();
    let function = asserted(response).find(|id| id.uri().is_sip());
    let function = function.as_ref().map_or(&*asked, Identity::as_str);
    let cause = format!("the user takes part through {group}");
    let info = Info { session_type, request_uri: request_uri.or(Some(group.0)), ..Info::default() };
    Refusal::new(302, CLAUSE, cause)
        .header(Name::Contact, format_args!("<{function}>"))
        .part(info.to_part())
}

pub(in crate::controlling::group) fn handle_inquiry_timeout(home: &mut Home) {
    let now = home.now();
    home.ties.asked_by.take_if(|(_, until)| *until <= now);
    while let Some(Inquiry { invite, .. }) =
        home.ties.inquiries.0.pop_front_if(|it| it.deadline <= now)
    {
        let cause =
            "a constituent's non-controlling function has not said whether the user may call";
        home.agent.refuse(invite, &Refusal::new(480, CLAUSE, cause));
    }
}

pub(in crate::controlling::group) fn end_inquiries(home: &mut Home, cause: &'static str) {
    for Inquiry { invite, .. } in std::mem::take(&mut home.ties.inquiries.0) {
        home.agent.hang_up(invite, CLAUSE, cause);
    }
}

/// Answers a partner's OPTIONS. The user's INVITE comes next, and is then joined to the temporary group.
pub(in crate::controlling::group) fn authorise(
    home: &mut Home,
    request: &Inbound,
) -> Result<(), Refusal> {
    const CLAUSE: &str = "TS 24.379 10.1.1.5.4";
    let cx = home.cx.clone();
    let host = Some(known_partner(&cx, request, CLAUSE)?.psi.clone());
    group_document(home, request)?;
    let (session_type, right, warning) = match home.group.kind {
        GroupKind::Chat => (SessionType::Chat, Right::Join, MAY_NOT_JOIN_CHAT),
        GroupKind::Prearranged => (SessionType::Prearranged, Right::Initiate, MAY_NOT_INITIATE),
    };
    has_right(&cx, request, Some(&home.group), right, warning, CLAUSE)?;
    if let Some(group) = request.info.calling_group.clone() {
        if let Some(other) = home.ties.patch.head.as_ref().filter(|head| head.group != group) {
            return Err(REGROUPED.refusal(CLAUSE, format!("the group is part of {}", other.group)));
        }
        home.ties.asked_by =
            Some((Head { group, host, is_regroup: false }, home.now() + cx.sip.patience()));
    }
    let info = Info {
        session_type: Some(session_type),
        request_uri: Some(home.group.id.0.clone()),
        ..Info::default()
    };
    let mut content = Content::of(info.to_part());
    (content.headers.address(Name::PAssertedIdentity, &cx.settings.non_controlling_psi))
        .warn(&cx.sip.domain, MAY_CALL_TEMPORARY_GROUP.text);
    home.agent.io.reply(&request.incoming, 200, &content);
    Ok(())
}
