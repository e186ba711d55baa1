//! Telling requests apart (TS 24.379 6.3.1), and finding the controlling function for each.

use std::sync::Arc;

use super::gate::Surroundings;
use super::identities::{is_mapped, name_in};
use super::referral::{self, Referral};
use super::{Function, message};
use crate::directory::{Group, GroupKind};
use crate::mcptt::identity::{GroupId, Identity, UserId};
use crate::mcptt::info::SessionType;
use crate::mcptt::presence::{self, is_client_id};
use crate::mcptt::user_presence::UserPresence;
use crate::mcptt::{conference, poc_settings};
use crate::role::Inbound;
use crate::sip::Method;
use crate::sip::deviation::Deviations;
use crate::sip::head::Head;
use crate::sip::link::Tag;
use crate::sip::name::Name;
use crate::sip::refusal::Refusal;
use crate::sip::screen::bad_event;
use crate::sip::subscription::event_package;

pub(crate) struct Request {
    /// The served user whom it is from or for.
    pub user: UserId,
    pub inbound: Inbound,
    pub(super) procedure: Procedure,
    /// If not, the client is reached only where it has sent from.
    pub(super) is_trusted: bool,
}

pub(super) enum Procedure {
    Register {
        is_authorised: bool,
    },
    PublishSettings {
        is_authorised: bool,
    },
    PublishAffiliation(Option<Wanted>),
    WatchAffiliation,
    WatchRoster,
    Call(Wish),
    Message(Option<Controller>),
    PreEstablish,
    /// A REFER that starts a call in the pre-established session with this name, or else leaves one.
    Refer(Option<Tag>, Option<Wish>),
    /// An INVITE or a MESSAGE from a controlling function.
    Terminate,
}

/// The controlling function for a request.
#[derive(Debug, Clone)]
pub(super) struct Controller {
    pub psi: Identity,
    /// The group, if it is one of this server's.
    pub group: Option<Arc<Group>>,
}

/// What a call needs besides the bodies of its request.
pub(super) struct Wish {
    /// `None` if the request neither says it nor names anyone.
    pub kind: Option<SessionType>,
    pub controller: Option<Controller>,
    /// The headers in the URI that a REFER refers to.
    pub referred: Option<Head>,
}

/// All the groups of one client, each with the PSI of its owner.
pub(super) struct Wanted {
    pub user: UserId,
    pub client: Option<String>,
    pub groups: Vec<(GroupId, Identity)>,
    pub p_id: Option<String>,
}

pub(super) struct Reader<'a> {
    pub around: &'a Surroundings<'a>,
    pub function: &'a Function,
}

impl Reader<'_> {
    pub fn binding(&self, request: &Inbound, is_authorised: bool) -> Result<Procedure, Refusal> {
        if request.incoming.is(Method::Register) {
            return Ok(Procedure::Register { is_authorised });
        }
        match &request.info.request_uri {
            Some(named) if *named != request.caller.0 => Err(Refusal::new(
                403,
                "TS 24.379 7.3.4",
                "<mcptt-request-uri> is not the sender's MCPTT ID",
            )),
            _ => Ok(Procedure::PublishSettings { is_authorised }),
        }
    }

    /// For a client's request other than one for a binding.
    pub fn procedure(
        &self,
        request: &mut Inbound,
        deviations: &mut Deviations,
    ) -> Result<Procedure, Refusal> {
        let incoming = request.incoming.clone();
        request.aimed_at = name_in(&incoming.uri()).filter(|_| is_mapped(&incoming.uri()));
        request.group = request.info.request_uri.clone().map(GroupId);
        let Inbound { info, listed, aimed_at, .. } = &*request;
        let names_nothing = info.session_type.is_none() && info.request_uri.is_none();
        Ok(match (incoming.method, event_package(&incoming)) {
            (Some(Method::Invite), _)
                if names_nothing && listed.is_empty() && aimed_at.is_none() =>
            {
                Procedure::PreEstablish
            }
            (Some(Method::Invite), _) => Procedure::Call(self.wish(request, None)),
            (Some(Method::Refer), _) => {
                let wish = match referral::read(self, request, deviations)? {
                    Referral::Call(head) => Some(self.wish(request, Some(*head))),
                    Referral::Leave => None,
                };
                Procedure::Refer(name_in(&incoming.uri()), wish)
            }
            (Some(Method::Message), _) => {
                let controller = request.group.as_ref().and_then(|id| self.controller_of(id));
                // The group of a regroup may be one that is yet to be made.
                let for_regroup = || message::is_regroup(request).then(|| self.usual_controller());
                Procedure::Message(controller.or_else(for_regroup))
            }
            (Some(Method::Subscribe), conference::EVENT) => Procedure::WatchRoster,
            (Some(Method::Subscribe), presence::EVENT) => Procedure::WatchAffiliation,
            (Some(Method::Subscribe), other) => {
                return Err(bad_event(other, &[conference::EVENT, presence::EVENT]));
            }
            (_, presence::EVENT) => Procedure::PublishAffiliation(self.wanted(request)?),
            (_, other) => return Err(bad_event(other, &[presence::EVENT, poc_settings::EVENT])),
        })
    }

    fn wish(&self, request: &mut Inbound, referred: Option<Head>) -> Wish {
        let controller = request.group.as_ref().and_then(|id| self.controller_of(id));
        let known = controller.as_ref().and_then(|controller| controller.group.as_ref());
        let kind = request.info.session_type.or(match (known, &request.group) {
            (Some(group), _) if group.kind == GroupKind::Chat => Some(SessionType::Chat),
            (_, Some(_)) => Some(SessionType::Prearranged),
            (_, None) => (!request.listed.is_empty()).then_some(SessionType::Private),
        });
        if kind == Some(SessionType::Private) {
            request.group = None;
            return Wish { kind, controller: Some(self.usual_controller()), referred };
        }
        Wish { kind, controller, referred }
    }

    fn usual_controller(&self) -> Controller {
        let psi = self.function.settings.controlling.as_ref();
        Controller { psi: psi.unwrap_or(&self.around.cx.settings.psi).clone(), group: None }
    }

    pub fn is_known_group(&self, id: &GroupId) -> bool {
        self.around.cx.directory.home_of(id).is_some() || (self.around.find_group)(id).is_some()
    }

    fn controller_of(&self, id: &GroupId) -> Option<Controller> {
        let Surroundings { cx, find_group, has_gms, .. } = self.around;
        match (cx.directory.home_of(id), find_group(id)) {
            (Some(partner), _) => Some(Controller { psi: partner.psi.clone(), group: None }),
            (None, group @ Some(_)) => Some(Controller { psi: cx.settings.psi.clone(), group }),
            (None, None) => (self.function.settings.controlling.is_some() || *has_gms)
                .then(|| self.usual_controller()),
        }
    }

    /// A group without an owner is left out, as it would be after a refusal (9.2.2.2.6).
    fn wanted(&self, request: &mut Inbound) -> Result<Option<Wanted>, Refusal> {
        const CLAUSE: &str = "TS 24.379 9.3.1";
        request.group = None;
        let Some(pidf) = request.body.find(presence::MEDIA_TYPE) else { return Ok(None) };
        let UserPresence { user, mut clients, p_id } = UserPresence::parse(pidf)?;
        let (client, groups) = clients.pop().unzip();
        if !clients.is_empty() {
            return Err(Refusal::new(400, CLAUSE, "a client publishes one tuple, its own"));
        } else if client.as_deref().is_some_and(|client| !is_client_id(client)) {
            return Err(Refusal::new(400, CLAUSE, "the id of the tuple is no client ID"));
        } else if request.incoming.list(Name::SipIfMatch).count() > 1 {
            return Err(Refusal::new(
                400,
                "RFC 3903 6 step 3",
                "SIP-If-Match needs exactly one tag",
            ));
        }
        let groups = groups.into_iter().flatten().filter_map(|affiliation| {
            let owner = self.controller_of(&affiliation.group)?.psi;
            Some((affiliation.group, owner))
        });
        Ok(Some(Wanted { user, client, groups: groups.collect(), p_id }))
    }
}
