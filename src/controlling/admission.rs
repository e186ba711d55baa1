//! The checks that more than one procedure has. Each procedure lists them in its own order.

use super::{Context, Inbound};
use crate::directory::{Group, Right};
use crate::mcptt::sdp::{Codec, Description};
use crate::mcptt::tags::Tags;
use crate::mcptt::warning::Warning;
use crate::sip::body::SDP;
use crate::sip::refusal::Refusal;

/// The offer, if it has one of `codecs` on terms that we can meet.
pub(super) fn acceptable_media(
    cx: &Context,
    request: &mut Inbound,
    codecs: &[Codec],
    clause: &'static str,
) -> Result<Description, Refusal> {
    let sdp = request
        .body
        .find(SDP)
        .ok_or_else(|| Refusal::new(488, clause, "the INVITE has no SDP offer"))?;
    let offer = Description::parse(sdp, codecs, &mut request.deviations)
        .map_err(|why| Refusal::new(488, clause, why))?;
    request.tolerate(cx).map(|()| offer)
}

pub(super) fn accept_contact(
    cx: &Context,
    request: &mut Inbound,
    needed: Tags,
    clause: &'static str,
) -> Result<(), Refusal> {
    let found = Tags::in_accept_contact(&request.incoming, &mut request.deviations);
    if needed.mcptt && !found.mcptt {
        return Err(Refusal::new(403, clause, "Accept-Contact lacks +g.3gpp.mcptt"));
    }
    if needed.icsi && !found.icsi {
        return Err(Refusal::new(
            403,
            clause,
            "Accept-Contact lacks +g.3gpp.icsi-ref with the MCPTT ICSI",
        ));
    }
    request.tolerate(cx)
}

pub(super) fn has_right(
    cx: &Context,
    request: &Inbound,
    group: Option<&Group>,
    right: Right,
    warning: Warning,
    clause: &'static str,
) -> Result<(), Refusal> {
    match cx.directory.allows(&request.caller, group, right) {
        true => Ok(()),
        false => Err(warning.refusal(clause, denied(right))),
    }
}

pub(super) fn denied(right: Right) -> String {
    format!("the user is denied the right {}", right.name())
}
