//! Reading a request outside any dialog, and finding out who sent it.

use super::party::wants_privacy;
use super::{Context, Inbound};
use crate::directory::Reach;
use crate::mcptt::identity::{GroupId, Identity, UserId};
use crate::mcptt::info::Info;
use crate::mcptt::resource_list;
use crate::sip::Method;
use crate::sip::address::Address;
use crate::sip::body::Body;
use crate::sip::deviation::{Deviations, Rule};
use crate::sip::link::Incoming;
use crate::sip::name::Name;
use crate::sip::refusal::Refusal;
use crate::sip::syntax::Shown;

static NO_INFO: Rule = Rule { id: "info-missing", clause: "TS 24.379 10.1.1.4.2" };

impl Inbound {
    /// The source of `incoming` must be trusted.
    pub(super) fn read(
        cx: &Context,
        incoming: Incoming,
        body: Body,
        deviations: &mut Deviations,
    ) -> Result<Self, Refusal> {
        let info = Info::find(&body, deviations)?;
        let has_info = info.is_some();
        if !has_info && incoming.is(Method::Invite) {
            deviations.note(&NO_INFO, "the INVITE has no mcptt-info body");
        }
        let info = info.unwrap_or_default();
        let listed = resource_list::entries(&body)?;
        let (caller, address) = identify(cx, &incoming, &info)?;
        let group = info.request_uri.clone().map(GroupId);
        let (wants_privacy, deviations) = (wants_privacy(&incoming), Deviations::default());
        Ok(Self {
            incoming,
            deviations,
            body,
            info,
            has_info,
            listed,
            caller,
            address,
            wants_privacy,
            group,
            aimed_at: None,
        })
    }

    /// The sender if they ask for privacy, and each user whom they list for it.
    pub(super) fn to_hide(&self) -> impl Iterator<Item = &UserId> {
        let listed = self.listed.iter().filter(|entry| entry.anonymize).map(|entry| &entry.user);
        listed.chain(self.wants_privacy.then_some(&self.caller))
    }
}

/// The caller's MCPTT ID and public user identity (TS 24.379 10.1.1.4.2 step 4).
fn identify(cx: &Context, request: &Incoming, info: &Info) -> Result<(UserId, Identity), Refusal> {
    let identity = |name, text| {
        let uri = Address::parse(text).map_err(|error| error.to_string());
        let identity = uri.and_then(|address| {
            Identity::parse(address.uri.as_str()).map_err(|error| error.to_string())
        });
        identity.map_err(|why| {
            Refusal::new(
                400,
                "RFC 3325 9.1",
                format!("{name} `{}` names nobody: {why}", Shown(text)),
            )
        })
    };
    let asserted = request
        .list(Name::PAssertedIdentity)
        .take(2)
        .map(|text| identity(Name::PAssertedIdentity, text));
    let mut asserted = asserted.collect::<Result<Vec<_>, _>>()?;
    // A network may assert both a tel and a SIP URI. A configured user is meant first, then the SIP URI.
    asserted
        .sort_by_key(|id| (cx.directory.user(&UserId(id.clone())).is_none(), !id.uri().is_sip()));
    let caller = match (&info.calling_user, asserted.first()) {
        (Some(user), _) => user.clone(),
        (None, Some(asserted)) => UserId(asserted.clone()),
        (None, None) => UserId(identity(Name::From, request.get(Name::From).unwrap_or_default())?),
    };
    let reach = cx.directory.reach(&caller);
    let is_peer =
        |id: &Identity| cx.settings.peers.as_ref().is_some_and(|peers| peers.contains(id));
    let public_id = cx.directory.user(&caller).and_then(|user| user.account.public_id.as_ref());
    let is_caller = |id: &Identity| {
        *id == caller.0
            || public_id == Some(id)
            || matches!(reach, Reach::Contact(contact) if contact == id)
    };
    let needs_proof = cx.settings.peers.is_some() && !request.flow.is_inner();
    if needs_proof && !asserted.iter().any(|id| is_caller(id) || is_peer(id)) {
        let cause = format!("P-Asserted-Identity is neither {caller} nor in controlling.peers");
        return Err(Refusal::new(403, "TS 24.379 10.1.1.4.2 step 4", cause));
    }
    let is_function =
        |id: &Identity| is_peer(id) || matches!(reach, Reach::Participating(psi) if psi == id);
    let address =
        asserted.into_iter().find(|id| !is_function(id)).unwrap_or_else(|| caller.0.clone());
    Ok((caller, address))
}
