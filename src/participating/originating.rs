//! A client's call, be it by INVITE or by REFER: its checks, and our INVITE to the controlling function
//! (TS 24.379 10.1.1.3.1, 10.1.2.3.1, 11.1.1.3.1, 6.3.2.1.3).

use super::home::{Home, denied, is_inner};
use super::identities::mapped_uri;
use super::passing;
use super::request::{Controller, Wish};
use crate::directory::Right;
use crate::mcptt::identity::{GroupId, Identity};
use crate::mcptt::info::{Info, SessionType};
use crate::mcptt::resource_list;
use crate::mcptt::sdp::Codec;
use crate::mcptt::tags::{AnswerMode, ICSI, client_contact, require_mcptt};
use crate::mcptt::warning::*;
use crate::role::{Inbound, Permit};
use crate::sip::body::{Body, Part};
use crate::sip::deviation::Deviations;
use crate::sip::dialog::Envelope;
use crate::sip::flow::Flow;
use crate::sip::head::Head;
use crate::sip::link::Tag;
use crate::sip::message::Response;
use crate::sip::name::Name;
use crate::sip::refusal::Refusal;
use crate::sip::session::Face;
use crate::sip::write::Content;

pub(super) const GROUP: &str = "TS 24.379 10.1.1.3.1.1";
const PRIVATE: &str = "TS 24.379 11.1.1.3.1.1";
const MAX_REDIRECTIONS: usize = 3;

/// Our INVITE, but for its offer.
pub(super) struct Placing {
    /// From [`Home::open_call`].
    pub name: Tag,
    pub envelope: Envelope,
    pub info: Info,
    pub permit: Option<Permit>,
    content: Content,
    address: Identity,
    client: Flow,
    redirections: usize,
}

/// The headers of a request for a call. Those in a referred URI come before the REFER's own.
#[derive(Clone, Copy)]
struct Asked<'a>(&'a Head, Option<&'a Head>);

impl<'a> Asked<'a> {
    fn source(self, name: Name) -> &'a Head {
        self.1.filter(|referred| referred.get(name).is_some()).unwrap_or(self.0)
    }

    /// The first text of the standard spelt it "Automatic" in a REFER.
    fn mode(self, name: Name) -> Option<AnswerMode> {
        let asks = |word| self.source(name).lists(name, word);
        match (asks("Auto") || asks("Automatic"), asks("Manual")) {
            (true, _) => Some(AnswerMode::Automatic),
            (_, is_manual) => is_manual.then_some(AnswerMode::Manual),
        }
    }
}

/// Runs the checks in the standard's order. `media` is the one of the offer, which is given the codecs
/// that will do, and whether the call stays in this server.
pub(super) fn admit<T>(
    home: &mut Home,
    request: &mut Inbound,
    wish: &Wish,
    media: impl FnOnce(&mut Inbound, &[Codec], bool) -> Result<T, Refusal>,
) -> Result<(Placing, T), Refusal> {
    let incoming = request.incoming.clone();
    let asked = Asked(&incoming, wish.referred.as_ref());
    let (mut kind, mut controller) = (wish.kind, wish.controller.clone());
    let mut envelope = (controller.as_ref())
        .map(|it| home.cx.to_psi(&it.psi, &request.address, Some(incoming.flow)));
    if let Some(name) = request.aimed_at {
        envelope = home.to_focus(name, &request.address, incoming.flow);
        let mapping = home.mapping(name).filter(|it| it.group.is_some() && envelope.is_some());
        let mapping = mapping.ok_or_else(|| {
            NO_SUCH_CALL
                .refusal("TS 24.379 10.1.1.3.5.1", "no group call has this session identity")
        })?;
        controller = controller.filter(|_| request.group == mapping.group);
        (kind, request.group) = (mapping.kind, mapping.group.clone());
    }
    let (is_private, is_emergency) =
        (kind == Some(SessionType::Private), request.info.emergency == Some(true));
    let clause = if is_private { PRIVATE } else { GROUP };
    let is_local = envelope.as_ref().is_some_and(is_inner);
    // Our own controlling function counts its calls itself, and a group's may be running already.
    let permit = (is_private || !is_local).then(|| resources(home, asked, is_emergency, clause));
    let permit = permit.transpose()?.filter(|_| !is_local);

    let known = controller.as_ref().and_then(|it| it.group.clone());
    let known = known.or_else(|| home.cx.directory.group(request.group.as_ref()?).cloned());
    let codecs = known.as_ref().map_or(vec![Codec::AMR_WB], |group| group.codecs.clone());
    match kind {
        _ if request.aimed_at.is_some() => {}
        Some(SessionType::Private) => may_call_in_private(home, request, asked)?,
        Some(SessionType::Other) | None => {
            return Err(UNSERVED_SESSION_TYPE.refusal(clause, "this kind of call is not served"));
        }
        Some(kind) => {
            let (right, warning) = match kind {
                SessionType::Chat => (Right::ChatCall, NO_CHAT_CALLS),
                _ => (Right::PrearrangedCall, PREARRANGED_DENIED),
            };
            if !home.cx.directory.allows(&home.user, known.as_deref(), right) {
                return Err(denied(right, warning, clause));
            }
        }
    }
    let offer = media(request, &codecs, is_local)?;
    request.tolerate(&home.cx)?;
    if is_private && asked.mode(Name::PrivAnswerMode) == Some(AnswerMode::Automatic) {
        home.has_right(Right::ForceAutoAnswer, NO_FORCED_ANSWER, PRIVATE)?;
    } else if !is_private && !is_emergency {
        room_for_group_call(home, request.group.as_ref())?;
    }
    let envelope = envelope
        .ok_or_else(|| NO_CONTROLLER.refusal(clause, "no controlling function has this group"))?;
    let affiliates = affiliate(home, request, kind, controller.as_ref())?;

    let name = home.open_call(kind, request.group.clone());
    home.mappings.last_mut().into_iter().for_each(|it| it.affiliates.clone_from(&affiliates));
    let request_uri = request.group.clone().map(|group| group.0);
    let info =
        passing::signed(home, Info { session_type: kind, request_uri, ..request.info.clone() });
    let (content, address) = (content(request, asked, is_private), request.address.clone());
    let client = incoming.flow;
    Ok((Placing { name, envelope, info, permit, content, address, client, redirections: 0 }, offer))
}

/// With no room left, a request that names its priority learns that this one is too low (RFC 4412 4.6.5).
fn resources(
    home: &Home,
    asked: Asked<'_>,
    is_emergency: bool,
    clause: &'static str,
) -> Result<Permit, Refusal> {
    let has_priority = asked.source(Name::ResourcePriority).get(Name::ResourcePriority).is_some();
    home.permit(is_emergency, clause).map_err(|busy| match has_priority {
        true => {
            Refusal::new(503, clause, format!("{}, and Resource-Priority is too low", busy.cause))
        }
        false => busy,
    })
}

fn may_call_in_private(home: &Home, request: &Inbound, asked: Asked<'_>) -> Result<(), Refusal> {
    let most = home.function.settings.max_private_calls;
    let calls = home.mappings.iter().filter(|it| it.is_live() && it.group.is_none()).count();
    if calls >= most && request.info.emergency != Some(true) {
        return Err(TOO_MANY_PRIVATE_CALLS.refusal(PRIVATE, format!("the user is in {calls}")));
    }
    let [callee] = &request.listed[..] else {
        let cause = format!("the resource list must name one user, not {}", request.listed.len());
        return Err(NO_CALLED_PARTY.refusal(PRIVATE, cause));
    };
    home.has_right(Right::PrivateCall, NO_PRIVATE_CALLS, PRIVATE)?;
    match asked.mode(Name::AnswerMode) {
        Some(AnswerMode::Automatic) => {
            home.has_right(Right::AutomaticCommencement, NO_AUTOMATIC_COMMENCEMENT, PRIVATE)?;
        }
        Some(AnswerMode::Manual) => {
            home.has_right(Right::ManualCommencement, NO_MANUAL_COMMENCEMENT, PRIVATE)?;
        }
        None => {}
    }
    let callees = home.configured().and_then(|user| user.account.callees.as_ref());
    match callees.is_none_or(|callees| callees.contains(&callee.user)) {
        true => Ok(()),
        false => {
            Err(MAY_NOT_CALL_THEM.refusal(PRIVATE, "the callee is not among the user's callees"))
        }
    }
}

/// A call to a group in whose call the user is takes the place of that one.
fn room_for_group_call(home: &Home, group: Option<&GroupId>) -> Result<(), Refusal> {
    let live = home.mappings.iter().filter(|mapping| mapping.is_live());
    let calls = live.filter(|it| it.group.is_some() && it.group.as_ref() != group).count();
    match calls < home.function.settings.max_group_calls {
        true => Ok(()),
        false => Err(TOO_MANY_GROUP_CALLS.refusal(GROUP, format!("the user is in {calls}"))),
    }
}

/// A chat call affiliates its caller, and so does a priority call that they may make. Returns the
/// client, if that is new to the group.
fn affiliate(
    home: &mut Home,
    request: &Inbound,
    kind: Option<SessionType>,
    controller: Option<&Controller>,
) -> Result<Option<String>, Refusal> {
    let (Some(group), Some(controller)) = (&request.group, controller) else { return Ok(None) };
    let raises = |indicator, right| {
        indicator == Some(true)
            && home.cx.directory.allows(&home.user, controller.group.as_deref(), right)
    };
    let is_implicit = kind == Some(SessionType::Chat)
        || raises(request.info.emergency, Right::EmergencyCall)
        || raises(request.info.imminent_peril, Right::ImminentPerilCall);
    let client = home.client_of(request);
    let is_new = is_implicit && home.affiliate_implicitly(group, &controller.psi, &client)?;
    Ok(is_new.then_some(client))
}

/// What the INVITE takes from the request, besides its SDP and its mcptt-info.
fn content(request: &Inbound, asked: Asked<'_>, is_private: bool) -> Content {
    let mut content = Content::default();
    let Content { headers, parts } = &mut content;
    let copied = [
        Name::AcceptContact,
        Name::RejectContact,
        Name::ResourcePriority,
        Name::Privacy,
        Name::RecvInfo,
    ];
    for name in copied {
        headers.copy(name, asked.source(name));
    }
    if asked.1.is_some() && asked.source(Name::AcceptContact).get(Name::AcceptContact).is_none() {
        require_mcptt(headers);
    }
    (headers.address(Name::PAssertedIdentity, &request.address))
        .add(Name::PAssertedService, ICSI)
        .add(Name::Supported, "tdialog");
    // Only the mode whose right has been checked goes on.
    let mode = |name| asked.mode(name).filter(|_| is_private).map(|mode| (name, mode));
    let forced = mode(Name::PrivAnswerMode).filter(|(_, mode)| *mode == AnswerMode::Automatic);
    if let Some((name, mode)) = forced.or(mode(Name::AnswerMode)) {
        let value = asked.source(name).list(name).next().unwrap_or_default();
        let params = value.find(';').map_or("", |at| &value[at..]);
        headers.add(name, format_args!("{}{params}", mode.word()));
    }
    let listed = request.listed.iter().map(|entry| (entry.user.as_str(), entry.anonymize));
    parts.extend((!request.listed.is_empty()).then(|| resource_list::write(listed)));
    parts.extend(passing::opaque_parts(&request.body));
    content
}

impl Placing {
    pub fn send(&self, home: &mut Home, offer: Option<Part>) -> Tag {
        let mut content = self.content.clone();
        content.parts.insert_many(0, offer.into_iter().chain([self.info.to_part()]));
        let uri = mapped_uri(self.name, home.cx.sip.side_towards(&self.envelope));
        let face = Face { contact: client_contact(uri).into(), identity: Default::default() };
        home.agent.invite(self.envelope.clone(), face, content)
    }

    /// Aims the INVITE where a 302 says (6.3.2.1.10). Returns whether it is to be sent again.
    pub fn redirect(&mut self, home: &mut Home, response: &Response) -> bool {
        let contact = response.address(Name::Contact).map(|it| Identity::parse(it.uri.as_str()));
        let (Some(Ok(psi)), 302) = (contact, response.status) else { return false };
        self.redirections += 1;
        if self.redirections > MAX_REDIRECTIONS || home.cx.is_named(&home.function.psi, &psi.uri())
        {
            return false;
        }
        let info =
            Body::of(response).and_then(|body| Info::find(&body, &mut Deviations::default()));
        let Info { request_uri, session_type, .. } = info.ok().flatten().unwrap_or_default();
        self.envelope = home.cx.to_psi(&psi, &self.address, Some(self.client));
        self.info.session_type = session_type.or(self.info.session_type);
        if let Some(group) = request_uri.filter(|_| self.info.request_uri.is_some()) {
            home.redirect_call(self.name, self.info.session_type, GroupId(group.clone()));
            self.info.request_uri = Some(group);
        }
        true
    }
}
