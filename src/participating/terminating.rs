//! A controlling function's INVITE to a served user: its checks, and how the call is to commence
//! (TS 24.379 10.1.1.3.2, 11.1.1.3.2, 6.3.2.2).

use super::bindings::Route;
use super::call::Call;
use super::home::Home;
use super::identities::mapped_uri;
use super::media::parse_sdp;
use super::passing;
use super::pre_established::Session;
use crate::directory::Right;
use crate::mcptt::identity::Identity;
use crate::mcptt::info::SessionType;
use crate::mcptt::resource_list;
use crate::mcptt::sdp::Codec;
use crate::mcptt::tags::{AnswerMode, address_to_mcptt, client_contact};
use crate::mcptt::warning::{MAY_NOT_BE_CALLED, NO_SERVICE_SETTINGS};
use crate::role::Inbound;
use crate::sip::body::SDP;
use crate::sip::deviation::Deviations;
use crate::sip::dialog::Way;
use crate::sip::link::Tag;
use crate::sip::name::Name;
use crate::sip::refusal::Refusal;
use crate::sip::session::Face;
use crate::sip::write::Content;

pub(super) const CLAUSE: &str = "TS 24.379 10.1.1.3.2";

/// Returns the call if it is one on demand. Otherwise one of `sessions` has taken it.
pub(super) fn handle_invite(
    home: &mut Home,
    sessions: &mut [Session],
    request: &mut Inbound,
) -> Result<Option<Call>, Refusal> {
    let incoming = request.incoming.clone();
    let route = home.route(request.group.as_ref());
    // A client that is affiliated to the group goes before another's session.
    let is_in =
        |client: &str| request.group.as_ref().is_some_and(|it| home.affiliations.has(it, client));
    let has_member = route.as_ref().and_then(|route| route.client_id.as_deref()).is_some_and(is_in);
    let idle =
        sessions.iter_mut().rev().find(|it| it.is_idle() && (!has_member || is_in(&it.client)));
    let route = route.or_else(|| idle.as_ref()?.route(home));
    let setting = home.answer_mode(route.as_ref().and_then(|route| route.client_id.as_deref()));
    let setting = setting
        .ok_or_else(|| NO_SERVICE_SETTINGS.refusal(CLAUSE, "the user has published no settings"))?;
    let no_binding = || Refusal::new(404, CLAUSE, "the user has no binding");
    if route.is_none() && idle.is_none() {
        return Err(no_binding());
    } else if request.info.session_type == Some(SessionType::Private) {
        home.has_right(Right::ReceivePrivateCall, MAY_NOT_BE_CALLED, "TS 24.379 11.1.1.3.2")?;
    }
    let [forced, asked] =
        [Name::PrivAnswerMode, Name::AnswerMode].map(|name| AnswerMode::asked_in(&incoming, name));
    let mode = forced.or(asked).unwrap_or(setting);
    // Only the client knows whether it will do as Answer-Mode asks, against its own setting.
    let is_sure = mode == AnswerMode::Automatic && (forced.is_some() || setting == mode);

    let is_urgent = [request.info.emergency, request.info.imminent_peril].contains(&Some(true));
    let mut replaced = None;
    match idle {
        Some(session) if is_urgent || forced.is_some() => replaced = Some(session),
        Some(session) => {
            let sdp = request.body.find(SDP);
            let offer = parse_sdp(sdp, &[Codec::AMR_WB], &mut Deviations::default());
            if let Some(offer) = offer.ok().filter(|offer| session.can_carry(offer)) {
                return session.take_call(home, request, offer, is_sure).map(|()| None);
            } else if home.route(request.group.as_ref()).is_none() {
                let cause = "the user's pre-established session cannot carry this offer";
                return Err(Refusal::new(488, "TS 24.379 6.3.2.2.5.3 step 1", cause));
            }
        }
        None => {}
    }
    let own_route = replaced.as_ref().and_then(|session| session.route(home));
    let route = own_route.or(route).ok_or_else(no_binding)?;
    let mut content = invitation(home, request, &route);
    content.headers.copy(Name::AnswerMode, &incoming).copy(Name::PrivAnswerMode, &incoming);
    address_to_mcptt(content.headers.extend(&route.headers));
    content.headers.add(Name::Supported, "tdialog, norefersub");
    replaced
        .iter()
        .for_each(|session| _ = content.headers.add(Name::Replaces, session.dialog_id()));
    Call::terminate(home, request, route, content, is_sure).map(Some)
}

/// What tells the client of the call, be it in an INVITE or in a re-INVITE (6.3.2.2.3).
pub(super) fn invitation(home: &Home, request: &Inbound, route: &Route) -> Content {
    let mut content = Content::of(request.info.to_part());
    let list = || resource_list::write([(home.user.as_str(), false)]);
    content.parts.extend(home.function.settings.resource_list.then(list));
    content.parts.extend(passing::opaque_parts(&request.body));
    let incoming = &request.incoming;
    passing::copy_identity(incoming, route.is_through_core, &mut content.headers);
    content.headers.copy(Name::ResourcePriority, incoming).copy(Name::RecvInfo, incoming);
    content
}

/// Gives the call its name. It must be closed, or else [`take_invite`] must follow.
pub(super) fn open_call(home: &mut Home, request: &Inbound) -> Tag {
    let is_private = request.info.session_type == Some(SessionType::Private);
    home.open_call(request.info.session_type, request.group.clone().filter(|_| !is_private))
}

/// We stand for the user towards the controlling function, under their public identity.
pub(super) fn take_invite(
    home: &mut Home,
    request: &Inbound,
    name: Tag,
    identity: &Identity,
) -> Tag {
    let invite = &request.incoming;
    let way = if invite.flow.is_inner() { Way::Over(invite.flow) } else { Way::Usual };
    home.learn_focus(name, invite, way);
    let contact = client_contact(mapped_uri(name, home.cx.sip.side_of(invite))).into();
    home.agent.take_invite(invite.clone(), Face { contact, identity: identity.as_str().into() })
}
