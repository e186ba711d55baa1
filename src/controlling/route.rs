//! Telling requests apart (TS 24.379 6.3.1).

use super::context::SESSION_PREFIX;
use super::group::{Absence, refuse_for_unknown_group};
use super::{Context, Inbound};
use crate::mcptt::identity::{GroupId, Identity};
use crate::mcptt::info::SessionType;
use crate::mcptt::warning::NO_SUCH_CALL;
use crate::sip::Method;
use crate::sip::body::Body;
use crate::sip::deviation::Deviations;
use crate::sip::dialog::check_can_form_dialog;
use crate::sip::link::{ActorId, Incoming, Tag};
use crate::sip::name::Name;
use crate::sip::refusal::Refusal;
use crate::sip::uri::{Scheme, Uri};

/// What a Request-URI can name at the controlling function.
#[derive(Debug)]
pub(crate) enum Target {
    Service,
    /// `None` if it is like a session identity but cannot be one.
    Session(Option<Tag>),
    /// The older way to name a group.
    Group(GroupId),
}

impl Target {
    pub fn of(cx: &Context, uri: &Uri<'_>, is_group: impl Fn(&GroupId) -> bool) -> Option<Self> {
        let psi = &cx.settings.psi;
        if uri.as_str() == psi.as_str()
            || (psi.uri().has_same_user(uri) && cx.sip.listeners.are_named_by(uri))
        {
            return Some(Self::Service);
        }
        // Proxies and test tools add a transport to a Request-URI without meaning anything by it.
        let without_params =
            uri.as_str().strip_suffix(uri.params.as_str()).filter(|_| uri.params.has("transport"));
        let exactly = |text: &str| match Identity::parse(text).ok()? {
            id if id == *psi => Some(Self::Service),
            id => Some(GroupId(id)).filter(&is_group).map(Self::Group),
        };
        // Whatever has a SIP URI can be reached by the same as a SIPS URI (RFC 3261 19.1).
        let named = |text: &str| {
            let rest = text.split_once(':').filter(|_| uri.scheme == Scheme::Sips);
            exactly(text).or_else(|| exactly(&format!("sip:{}", rest?.1)))
        };
        let session =
            || uri.user.strip_prefix(SESSION_PREFIX).map(|tag| Self::Session(Tag::parse(tag)));
        let non_controlling = || cx.is_non_controlling_psi(uri).then_some(Self::Service);
        named(uri.as_str())
            .or_else(|| named(without_params?))
            .or_else(session)
            .or_else(non_controlling)
    }
}

impl Context {
    pub(crate) fn is_non_controlling_psi(&self, uri: &Uri<'_>) -> bool {
        self.is_named(&self.settings.non_controlling_psi, uri)
    }
}

/// Who takes a request.
#[derive(Debug)]
pub(crate) enum Destination {
    /// The actor of this group, if there is such a group.
    Group(GroupId),
    /// A new actor.
    PrivateCall,
    /// This actor, if it is still there.
    Actor(ActorId),
    /// Nobody: [`not_found`] gives the refusal.
    Nowhere,
}

/// Reads a request from a trusted source. Its deviations end up in the result, or else in `deviations`.
pub(crate) fn route(
    cx: &Context,
    target: Target,
    incoming: Incoming,
    body: Body,
    deviations: &mut Deviations,
) -> Result<(Destination, Box<Inbound>), Refusal> {
    if incoming.is(Method::Invite) || incoming.is(Method::Subscribe) {
        check_can_form_dialog(&incoming)?;
    }
    let mut request = Box::new(Inbound::read(cx, incoming, body, deviations)?);
    deviations.verdict(cx.sip.strict)?;
    request.deviations = std::mem::take(deviations);
    let is_private = request.incoming.is(Method::Invite)
        && request.info.session_type == Some(SessionType::Private);
    let entity_tag =
        request.incoming.get(Name::SipIfMatch).filter(|_| request.incoming.is(Method::Publish));
    if entity_tag.is_some() && request.incoming.list(Name::SipIfMatch).count() != 1 {
        return Err(Refusal::new(400, "RFC 3903 6 step 3", "SIP-If-Match needs exactly one tag"));
    }
    let aim = |request: &mut Inbound, tag: Option<Tag>| {
        request.aimed_at = Some(tag.unwrap_or(Tag { actor: ActorId(u32::MAX), secret: 0 }));
        tag.map_or(Destination::Nowhere, |tag| Destination::Actor(tag.actor))
    };
    let destination = match (target, entity_tag.map(Tag::parse)) {
        (_, Some(tag)) | (Target::Session(tag), _) => aim(&mut request, tag),
        (Target::Service, _) if is_private => {
            request.group = None;
            Destination::PrivateCall
        }
        (target, _) => {
            if let Target::Group(id) = target {
                request.group = Some(id);
            }
            request.group.clone().map_or(Destination::Nowhere, Destination::Group)
        }
    };
    Ok((destination, request))
}

/// The refusal for a request whose group, session or publication does not exist.
pub(crate) fn not_found(cx: &Context, request: &mut Inbound) -> Refusal {
    match (request.aimed_at, request.incoming.method) {
        (None, _) => {
            refuse_for_unknown_group(cx, request, Absence::Certain("no such group is configured"))
        }
        (Some(_), Some(Method::Publish)) if request.incoming.get(Name::SipIfMatch).is_some() => {
            Refusal::new(412, "RFC 3903 6 step 3", "SIP-If-Match names no publication")
        }
        (Some(_), Some(Method::Subscribe)) => {
            NO_SUCH_CALL.refusal("TS 24.379 10.1.3.4.1", "the session is over")
        }
        (Some(_), _) => {
            Refusal::new(404, "TS 24.379 10.1.1.4.5.1 step 2", "no call has this session identity")
        }
    }
}

/// The refusal for a request whose group the GMS does not have, or with a `failure` could not give.
pub(crate) fn not_fetched(cx: &Context, request: &mut Inbound, failure: Option<String>) -> Refusal {
    let absence = Absence::Certain("the GMS has no document for the group");
    refuse_for_unknown_group(cx, request, failure.map_or(absence, Absence::Unknowable))
}
