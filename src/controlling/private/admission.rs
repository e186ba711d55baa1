//! Whether an INVITE may start a private call (TS 24.379 11.1.1.4.2).
//!
//! The standard leaves the users' rights to the participating functions. We know them too, and
//! refuse with the same warnings.

use crate::controlling::admission::{acceptable_media, denied, has_right};
use crate::controlling::context::Permit;
use crate::controlling::priority::{
    authorise_raising, check_indicators, check_resource_priority, requested,
};
use crate::controlling::{Context, Inbound};
use crate::directory::Right;
use crate::floor::{CallKind, CallPriority};
use crate::mcptt::info::Info;
use crate::mcptt::resource_list::Entry;
use crate::mcptt::sdp::{Codec, Description};
use crate::mcptt::warning::*;
use crate::sip::name::Name;
use crate::sip::refusal::Refusal;

pub(super) const CLAUSE: &str = "TS 24.379 11.1.1.4.2";
const ORIGINATING: &str = "TS 24.379 11.1.1.3.1.1";

pub(super) fn admit(
    cx: &Context,
    request: &mut Inbound,
) -> Result<(Permit, Entry, Description), Refusal> {
    let is_emergency = requested(&request.info) == CallPriority::Emergency;
    let permit = cx.permit(CallKind::Private, is_emergency)?;
    has_right(cx, request, None, Right::PrivateCall, NO_PRIVATE_CALLS, ORIGINATING)?;
    let callee = called_party(request)?;
    commencement_mode(cx, request)?;
    let offer = acceptable_media(cx, request, &[Codec::AMR_WB], CLAUSE)?;
    check_indicators(cx, &request.info, &mut request.deviations)?;
    no_imminent_peril(&request.info)?;
    authorise_raising(cx, &request.caller, None, &request.info)?;
    check_resource_priority(&cx.settings, &request.incoming, &request.info, CallPriority::Normal)?;
    if !cx.directory.allows(&callee.user, None, Right::ReceivePrivateCall) {
        return Err(
            MAY_NOT_BE_CALLED.refusal("TS 24.379 11.1.1.3.2", denied(Right::ReceivePrivateCall))
        );
    }
    Ok((permit, callee, offer))
}

fn called_party(request: &Inbound) -> Result<Entry, Refusal> {
    match &request.listed[..] {
        [callee] => Ok(callee.clone()),
        listed => Err(NO_CALLED_PARTY.refusal(
            CLAUSE,
            format!("the resource list must name one user, not {}", listed.len()),
        )),
    }
}

fn commencement_mode(cx: &Context, request: &Inbound) -> Result<(), Refusal> {
    let modes = [
        (Name::AnswerMode, "Auto", Right::AutomaticCommencement, NO_AUTOMATIC_COMMENCEMENT),
        (Name::AnswerMode, "Manual", Right::ManualCommencement, NO_MANUAL_COMMENCEMENT),
        (Name::PrivAnswerMode, "Auto", Right::ForceAutoAnswer, NO_FORCED_ANSWER),
    ];
    let mut asked =
        modes.into_iter().filter(|(header, mode, ..)| request.incoming.lists(*header, mode));
    asked.try_for_each(|(_, _, right, warning)| {
        has_right(cx, request, None, right, warning, ORIGINATING)
    })
}

pub(super) fn no_imminent_peril(info: &Info) -> Result<(), Refusal> {
    match info.imminent_peril {
        Some(true) => Err(INVALID_COMBINATION
            .refusal("TS 24.379 F.1.3", "a private call cannot be an imminent peril call")),
        _ => Ok(()),
    }
}
