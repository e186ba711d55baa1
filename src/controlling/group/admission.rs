//! Whether an INVITE may start or join the group's call: each procedure's checks, in its order.

use super::Home;
use super::call::Call;
use super::seats::State;
use crate::controlling::admission::{accept_contact, acceptable_media, has_right};
use crate::controlling::context::Permit;
use crate::controlling::priority::{
    authorise_raising, check_indicators, check_resource_priority, requested,
};
use crate::controlling::{Context, Inbound};
use crate::directory::{Group, GroupKind, Member, Right};
use crate::floor::{CallKind, CallPriority};
use crate::mcptt::info::SessionType;
use crate::mcptt::sdp::{Codec, Description};
use crate::mcptt::tags::{Tags, is_focus};
use crate::mcptt::warning::*;
use crate::sip::Method;
use crate::sip::link::Tag;
use crate::sip::message::Request;
use crate::sip::refusal::Refusal;

pub(super) const BOTH_TAGS: Tags = Tags { mcptt: true, icsi: true };

/// What admission has found out. Nothing has been changed yet.
pub(super) struct Admitted {
    pub offer: Description,
    /// Held if the request starts a call.
    pub permit: Option<Permit>,
    /// Who has to give up their seat.
    pub displaces: Option<Tag>,
}

pub(super) fn admit(
    home: &Home,
    call: Option<&Call>,
    request: &mut Inbound,
) -> Result<Admitted, Refusal> {
    match call {
        Some(call) if request.aimed_at.is_some() => rejoin(home, call, request),
        _ => {
            let (permit, offer) = before_the_group(&home.cx, request, Some(&home.group), call)?;
            match offer {
                Some(offer) => prearranged(home, call, request, permit, offer),
                None => chat(home, call, request, permit),
            }
        }
    }
}

/// The steps that need no group document. A chat call looks at its offer only later.
pub(super) fn before_the_group(
    cx: &Context,
    request: &mut Inbound,
    group: Option<&Group>,
    call: Option<&Call>,
) -> Result<(Option<Permit>, Option<Description>), Refusal> {
    let is_chat = match request.info.session_type {
        Some(asked) => asked == SessionType::Chat,
        None => group.is_some_and(|group| group.kind == GroupKind::Chat),
    };
    let kind = if is_chat { CallKind::Chat } else { CallKind::Prearranged };
    let is_emergency = requested(&request.info) == CallPriority::Emergency;
    let permit = call.is_none().then(|| cx.permit(kind, is_emergency)).transpose()?;
    let offer = if is_chat {
        accept_contact(cx, request, BOTH_TAGS, "TS 24.379 10.1.2.4.1.1 step 2")?;
        no_focus(request)?;
        None
    } else {
        let offer =
            acceptable_media(cx, request, codecs(group, call), "TS 24.379 10.1.1.4.2 step 2")?;
        accept_contact(cx, request, BOTH_TAGS, "TS 24.379 10.1.1.4.2 step 3")?;
        has_right(
            cx,
            request,
            group,
            Right::PrearrangedCall,
            NO_PREARRANGED_CALLS,
            "TS 24.379 10.1.1.4.2 step 5",
        )?;
        Some(offer)
    };
    check_indicators(cx, &request.info, &mut request.deviations)?;
    Ok((permit, offer))
}

/// TS 24.379 10.1.1.4.2, from step 6.
fn prearranged(
    home: &Home,
    call: Option<&Call>,
    request: &Inbound,
    permit: Option<Permit>,
    offer: Description,
) -> Result<Admitted, Refusal> {
    let (cx, group) = (&*home.cx, Some(&*home.group));
    let member = group_document(home, request)?;
    session_type(home, request)?;
    priority(home, request)?;
    affiliated(home, request, "TS 24.379 10.1.1.4.2 steps 9a and 10a")?;
    let Some(call) = call else {
        has_right(
            cx,
            request,
            group,
            Right::Initiate,
            MAY_NOT_INITIATE,
            "TS 24.379 10.1.1.4.2 step 9b",
        )?;
        enough_affiliated(home, member)?;
        return Ok(Admitted { offer, permit, displaces: None });
    };
    has_right(cx, request, group, Right::Join, MAY_NOT_JOIN, "TS 24.379 10.1.1.4.2 step 10b")?;
    let displaces = seat(home, call, request, member, "TS 24.379 10.1.1.4.2 step 10d")?;
    Ok(Admitted { offer, permit, displaces })
}

/// TS 24.379 10.1.2.4.1.1, from step 4. Step 5 refuses nobody, as any member can be affiliated implicitly.
fn chat(
    home: &Home,
    call: Option<&Call>,
    request: &mut Inbound,
    permit: Option<Permit>,
) -> Result<Admitted, Refusal> {
    let (cx, group) = (&*home.cx, Some(&*home.group));
    let member = group_document(home, request)?;
    session_type(home, request)?;
    has_right(cx, request, group, Right::ChatCall, NO_CHAT_CALLS, "TS 24.379 10.1.2.3.1.1")?;
    has_right(cx, request, group, Right::Join, MAY_NOT_JOIN, "TS 24.379 6.3.5.3")?;
    priority(home, request)?;
    let offer =
        acceptable_media(cx, request, codecs(group, call), "TS 24.379 10.1.2.4.1.1 step 9")?;
    let displaces = call.map_or(Ok(None), |call| {
        seat(home, call, request, member, "TS 24.379 10.1.2.4.1.1 step 11")
    })?;
    Ok(Admitted { offer, permit, displaces })
}

/// TS 24.379 10.1.1.4.5.1, from step 3.
fn rejoin(home: &Home, call: &Call, request: &mut Inbound) -> Result<Admitted, Refusal> {
    const MAY_JOIN: &str = "TS 24.379 10.1.1.4.5.1 step 6";
    let (cx, group) = (&*home.cx, Some(&*home.group));
    let offer =
        acceptable_media(cx, request, call.media.codecs(), "TS 24.379 10.1.1.4.5.1 step 3")?;
    accept_contact(cx, request, BOTH_TAGS, "TS 24.379 10.1.1.4.5.1 step 4")?;
    check_indicators(cx, &request.info, &mut request.deviations)?;
    let member = home.group.members.get(&request.caller);
    let member = member
        .ok_or_else(|| MAY_NOT_JOIN.refusal(MAY_JOIN, "the user is no member of the group"))?;
    let kind =
        if home.group.kind == GroupKind::Chat { Right::ChatCall } else { Right::PrearrangedCall };
    has_right(cx, request, group, Right::Join, MAY_NOT_JOIN, MAY_JOIN)?;
    // Knowing the session identity must be no way around this right, but an invitation is.
    if !call.conference.has_seen(&home.anonymous_ids.party(&member.id))
        && call.seats.of(&member.id).is_none()
    {
        has_right(cx, request, group, kind, MAY_NOT_JOIN, MAY_JOIN)?;
    }
    priority(home, request)?;
    affiliated(home, request, "TS 24.379 10.1.1.4.5.1 step 8")?;
    let displaces = seat(home, call, request, member, "TS 24.379 10.1.1.4.5.1 step 10")?;
    Ok(Admitted { offer, permit: None, displaces })
}

/// A call may begin with any of the group's codecs, and then keeps that one.
pub(super) fn codecs<'a>(group: Option<&'a Group>, call: Option<&'a Call>) -> &'a [Codec] {
    static USUAL: [Codec; 1] = [Codec::AMR_WB];
    call.map(|call| call.media.codecs()).or(group.map(|group| &group.codecs[..])).unwrap_or(&USUAL)
}

fn no_focus(request: &Inbound) -> Result<(), Refusal> {
    match is_focus(&request.incoming) {
        true => Err(Refusal::new(403, "TS 24.379 10.1.2.4.1.1 step 2c", "Contact has isfocus")),
        false => Ok(()),
    }
}

/// TS 24.379 6.3.5.2.
pub(super) fn group_document<'a>(home: &'a Home, request: &Inbound) -> Result<&'a Member, Refusal> {
    is_in_service(&home.group, &request.incoming)?;
    let member = home.group.members.get(&request.caller);
    member.ok_or_else(|| {
        NOT_A_MEMBER.refusal("TS 24.379 6.3.5.2", "the user is no member of the group")
    })
}

pub(super) fn is_in_service(group: &Group, request: &Request) -> Result<(), Refusal> {
    const TEMPLATE: &str = "the group is only for regroups to be based on";
    let (warning, cause) = match group.preconfigured_only {
        _ if group.disabled => (GROUP_DISABLED, "the group is disabled"),
        true if request.is(Method::Message) => (NO_ALERT_ON_PRECONFIGURED, TEMPLATE),
        true => (NO_CALL_ON_PRECONFIGURED, TEMPLATE),
        false => return Ok(()),
    };
    Err(warning.refusal("TS 24.379 6.3.5.2", cause))
}

/// A request without mcptt-info cannot say, and is taken to mean the group's kind.
fn session_type(home: &Home, request: &Inbound) -> Result<(), Refusal> {
    let (needed, warning, cause) = match home.group.kind {
        GroupKind::Prearranged => {
            (SessionType::Prearranged, GROUP_IS_PREARRANGED, "<session-type> is not prearranged")
        }
        GroupKind::Chat => (SessionType::Chat, GROUP_IS_CHAT, "<session-type> is not chat"),
    };
    match !request.has_info || request.info.session_type == Some(needed) {
        true => Ok(()),
        false => Err(warning.refusal("TS 24.379 6.3.5.2", cause)),
    }
}

fn priority(home: &Home, request: &Inbound) -> Result<(), Refusal> {
    authorise_raising(&home.cx, &request.caller, Some(&home.group), &request.info)?;
    check_resource_priority(
        &home.cx.settings,
        &request.incoming,
        &request.info,
        home.emergency.priority(),
    )
}

/// An authorised priority request affiliates its sender, so it passes.
fn affiliated(home: &Home, request: &Inbound, clause: &'static str) -> Result<(), Refusal> {
    let client = request.info.client_id.as_deref();
    match requested(&request.info) > CallPriority::Normal
        || home.is_affiliated(&request.caller, client)
    {
        true => Ok(()),
        false => {
            Err(NOT_AFFILIATED
                .refusal(clause, "the user, or this client of theirs, is not affiliated"))
        }
    }
}

/// The caller counts, since they are affiliated or about to be.
fn enough_affiliated(home: &Home, caller: &Member) -> Result<(), Refusal> {
    const CLAUSE: &str = "TS 24.379 10.1.1.4.2";
    let group = &home.group;
    let is_there = |member: &Member| member.id == caller.id || home.is_member_affiliated(member);
    if let Some(member) =
        group.members.iter().find(|member| member.affiliation_required && !is_there(member))
    {
        return Err(
            ABANDONED.refusal(CLAUSE, format!("{} must be affiliated and is not", member.id))
        );
    }
    // Nobody knows how many are behind another group's function.
    let company = if home.ties.has_other_groups() { 0 } else { group.min_to_start };
    let needed = group.min_affiliated.max(company.saturating_add(1));
    match group.members.iter().filter(|member| is_there(member)).take(needed).count() {
        found if found < needed => Err(ABANDONED.refusal(
            CLAUSE,
            format!("the call needs {needed} affiliated members and has {found}"),
        )),
        _ => Ok(()),
    }
}

/// Finds the user a seat, and says whose it was if the call is full.
///
/// An emergency displaces anyone who is not in one. In a chat call, so does a higher priority.
/// The lowest priority goes first, and among those an open invitation.
fn seat(
    home: &Home,
    call: &Call,
    request: &Inbound,
    member: &Member,
    clause: &'static str,
) -> Result<Option<Tag>, Refusal> {
    if call.has_room(home) || call.seats.of(&member.id).is_some() {
        return Ok(None);
    }
    let is_emergency = requested(&request.info) == CallPriority::Emergency;
    let outranks = |priority| {
        is_emergency || (home.group.kind == GroupKind::Chat && member.priority > priority)
    };
    let may_go = call.seats.iter().filter(|seat| {
        let is_on_the_way_in = matches!(seat.state, State::Correcting | State::Waiting);
        !is_on_the_way_in
            && !seat.leg.stream.is_function
            && !home.emergency.is_in_emergency(seat.leg.user())
            && outranks(seat.leg.stream.profile.priority)
    });
    match may_go.min_by_key(|seat| {
        (
            seat.leg.stream.profile.priority,
            seat.state == State::Joined,
            std::cmp::Reverse(seat.leg.stream.id),
        )
    }) {
        Some(seat) => Ok(Some(seat.leg.tag)),
        None => Err(TOO_MANY_PARTICIPANTS
            .refusal(clause, format!("all {} seats are taken", call.seats.len()))),
    }
}
