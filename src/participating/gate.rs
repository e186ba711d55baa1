//! Whom a request is from or for (TS 24.379 7.3, 6.3.2). Nothing that a client writes into a body
//! has a say in that, but for an access token.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Instant;

use super::authentication::{Authenticator, Failure};
use super::identities::{is_mapped, is_pre_established};
use super::request::{Procedure, Reader, Request};
use super::{Function, Settings, registration};
use crate::directory::served::ServedFact;
use crate::directory::{Group, Partner, Reach, User};
use crate::mcptt::identity::{GroupId, Identity, UserId};
use crate::mcptt::info::{Info, SessionType, access_token};
use crate::mcptt::tags::is_focus;
use crate::mcptt::warning::{NO_FOCUS, NOT_AUTHORISED, UNKNOWN_USER, UNSERVED_USER};
use crate::mcptt::{poc_settings, resource_list};
use crate::role::{Context, Inbound};
use crate::sip::Method;
use crate::sip::address::Address;
use crate::sip::body::Body;
use crate::sip::deviation::Deviations;
use crate::sip::dialog::check_can_form_dialog;
use crate::sip::link::Incoming;
use crate::sip::message::Message;
use crate::sip::name::Name;
use crate::sip::refusal::Refusal;
use crate::sip::subscription::event_package;
use crate::sip::uri::Uri;
use crate::sip::write::Content;

const AUTHORISATION: &str = "TS 24.379 7.3.3";
const TERMINATING: &str = "TS 24.379 10.1.1.3.2";

pub(crate) struct Gate {
    function: Arc<Function>,
    authenticator: Authenticator,
    /// The identities that the configuration gives users besides their IDs.
    configured: HashMap<Identity, UserId>,
    /// The public user identities with an authorised binding, both ways.
    bound: HashMap<Identity, UserId>,
    identities: HashMap<UserId, Vec<Identity>>,
}

/// What the router knows.
pub(crate) struct Surroundings<'a> {
    pub cx: &'a Context,
    pub now: Instant,
    pub is_trusted: bool,
    /// The groups of our own controlling function. With a GMS it may have others too.
    pub find_group: &'a dyn Fn(&GroupId) -> Option<Arc<Group>>,
    pub has_gms: bool,
}

pub(crate) enum Verdict {
    /// For the actor of its user.
    Pass(Box<Request>),
    /// A response that is no refusal.
    Reply(u16, Content),
}

/// Who has sent a request, by the word of the network or by their password.
struct Sender<'a> {
    identity: Identity,
    user: Option<&'a User>,
}

impl Gate {
    pub fn new(
        cx: &Context,
        psi: Identity,
        settings: Settings,
        latches: bool,
        key: [u8; 32],
    ) -> Self {
        let authenticator = Authenticator::new(key, &cx.sip.domain, &settings.digest, cx.epoch.0);
        let function = Arc::new(Function { psi, settings, latches });
        let (configured, bound, identities) = Default::default();
        let mut gate = Self { function, authenticator, configured, bound, identities };
        gate.follow_directory(cx);
        gate
    }

    pub fn function(&self) -> Arc<Function> {
        self.function.clone()
    }

    pub fn follow_directory(&mut self, cx: &Context) {
        let users = || cx.directory.users().iter();
        let contacts = users().filter_map(|user| match &user.reach {
            Reach::Contact(contact) => Some((contact.clone(), user.id.clone())),
            _ => None,
        });
        let public = users().filter_map(|it| Some((it.account.public_id.clone()?, it.id.clone())));
        self.configured = contacts.chain(public).collect();
    }

    /// Takes up a user's bindings. Returns each identity that another user loses by that.
    pub fn follow(
        &mut self,
        user: &UserId,
        served: Option<&ServedFact>,
    ) -> Vec<(UserId, Identity)> {
        let bindings = served.iter().flat_map(|served| &served.bindings);
        let identities: Vec<_> =
            bindings.filter(|it| it.is_authorised).map(|it| it.identity.clone()).collect();
        let before = self.identities.remove(user).unwrap_or_default();
        for gone in before.iter().filter(|identity| !identities.contains(identity)) {
            if self.bound.get(gone) == Some(user) {
                self.bound.remove(gone);
            }
        }
        let new = identities.iter().filter(|identity| !before.contains(identity));
        let lost = new.filter_map(|identity| {
            let former = self.bound.insert(identity.clone(), user.clone())?;
            (former != *user).then(|| (former, identity.clone()))
        });
        let lost = lost.collect();
        self.identities.extend((!identities.is_empty()).then(|| (user.clone(), identities)));
        lost
    }

    /// A configured user is served here unless they belong to another function.
    pub fn served<'a>(&self, cx: &'a Context, id: &UserId) -> Option<&'a User> {
        cx.directory.user(id).filter(|user| match &user.reach {
            Reach::Participating(psi) => cx.is_named(&self.function.psi, &psi.uri()),
            reach => matches!(reach, Reach::Id | Reach::Contact(_)),
        })
    }

    fn user_behind<'a>(&self, cx: &'a Context, identity: &Identity) -> Option<&'a User> {
        let id = UserId(identity.clone());
        let own = cx.directory.user(&id).map(|user| &user.id);
        self.served(cx, self.bound.get(identity).or(own).or(self.configured.get(identity))?)
    }

    /// Whether a request outside any dialog is for this function.
    pub fn takes(&self, cx: &Context, incoming: &Incoming) -> bool {
        match incoming.method {
            Some(Method::Register | Method::Refer) => true,
            Some(Method::Invite | Method::Message | Method::Subscribe | Method::Publish) => {
                self.is_ours(cx, &incoming.uri())
            }
            _ => false,
        }
    }

    fn is_ours(&self, cx: &Context, uri: &Uri<'_>) -> bool {
        cx.is_named(&self.function.psi, uri) || is_mapped(uri) || is_pre_established(uri)
    }

    /// Whether a trusted address may be a handset's, so that it vouches only for the asserted identity.
    fn is_wary(&self, cx: &Context) -> bool {
        self.function.settings.require_authorisation || cx.settings.peers.is_some()
    }

    /// A client of ours must not take a request straight to the controlling function.
    pub fn check_direct(&self, cx: &Context, request: &Inbound) -> Result<(), Refusal> {
        let incoming = &request.incoming;
        if incoming.flow.is_inner() || !self.is_wary(cx) {
            return Ok(());
        }
        let asserted = identities(incoming, Name::PAssertedIdentity);
        let sender = asserted.iter().find_map(|identity| self.user_behind(cx, identity));
        let mut users = sender.into_iter().chain(self.served(cx, &request.caller));
        let is_strict = self.function.settings.require_authorisation;
        match users.find(|user| is_strict || !matches!(user.reach, Reach::Contact(_))) {
            Some(User { id, .. }) if !asserted.iter().any(|it| is_function(cx, it)) => {
                let cause = format!("the requests of {id} must go to {}", self.function.psi);
                Err(Refusal::new(403, "TS 24.379 6.3.1", cause))
            }
            _ => Ok(()),
        }
    }

    pub fn admit(
        &mut self,
        around: &Surroundings<'_>,
        incoming: &Incoming,
        body: Body,
        deviations: &mut Deviations,
    ) -> Result<Verdict, Refusal> {
        let (cx, is_register) = (around.cx, incoming.is(Method::Register));
        let is_for_registrar = is_register && is_domain(cx, &incoming.uri());
        if !is_for_registrar && !self.is_ours(cx, &incoming.uri()) {
            let cause = format!("this function's PSI is {}", self.function.psi);
            return Err(Refusal::new(404, "TS 24.379 6.3.7.1", cause));
        }
        let sender = match around.is_trusted {
            true => self.asserted_sender(cx, incoming)?,
            false => match self.authenticated_sender(around, incoming) {
                Ok(sender) => sender,
                Err(failure) => return self.challenge(around, incoming, &failure),
            },
        };
        if incoming.is(Method::Invite) || incoming.is(Method::Subscribe) {
            check_can_form_dialog(incoming)?;
        }
        let body = if is_register { registration::clients_body(incoming, body)? } else { body };
        let info = Info::find(&body, deviations)?;
        let mut inbound = Inbound {
            incoming: incoming.clone(),
            deviations: Deviations::default(),
            listed: if incoming.is(Method::Refer) {
                vec![]
            } else {
                resource_list::entries(&body)?
            },
            body,
            has_info: info.is_some(),
            info: info.unwrap_or_default(),
            caller: UserId(sender.identity.clone()),
            address: sender.identity.clone(),
            wants_privacy: false,
            group: None,
            aimed_at: None,
        };
        let reader = Reader { around, function: &self.function };
        let (user, procedure) = if around.is_trusted && is_terminating(cx, &inbound) {
            (self.callee(cx, &sender, &mut inbound)?, Procedure::Terminate)
        } else if is_register || is_settings(incoming) {
            let Some((user, is_authorised)) = self.authorise(around, &sender, &inbound)? else {
                return Ok(Verdict::Reply(200, registration::unheeded(incoming)));
            };
            inbound.caller = user.id.clone();
            (user, reader.binding(&inbound, is_authorised)?)
        } else {
            let procedure = reader.procedure(&mut inbound, deviations)?;
            let user = self.bound_user(around, &sender).ok_or_else(|| {
                let is_session = matches!(procedure, Procedure::PreEstablish);
                let warning = if is_session { UNSERVED_USER } else { UNKNOWN_USER };
                warning.refusal("TS 24.379 7.3", format!("{} is bound to no user", sender.identity))
            })?;
            inbound.caller = user.id.clone();
            (user, procedure)
        };
        deviations.verdict(cx.sip.strict)?;
        let (user, is_trusted) = (user.id.clone(), around.is_trusted);
        Ok(Verdict::Pass(Box::new(Request { user, inbound, procedure, is_trusted })))
    }

    fn asserted_sender<'a>(
        &self,
        cx: &'a Context,
        incoming: &Incoming,
    ) -> Result<Sender<'a>, Refusal> {
        // A network may assert both a tel and a SIP URI. One that we know is meant first.
        let senders = claimed(incoming)
            .into_iter()
            .map(|identity| Sender { user: self.user_behind(cx, &identity), identity });
        let rank = |it: &Sender<'_>| {
            (!self.bound.contains_key(&it.identity), it.user.is_none(), !it.identity.uri().is_sip())
        };
        senders.min_by_key(rank).ok_or_else(|| {
            Refusal::new(400, "RFC 3325 9.1", "the sender's identity is no sip: or tel: URI")
        })
    }

    fn authenticated_sender<'a>(
        &mut self,
        around: &Surroundings<'a>,
        incoming: &Incoming,
    ) -> Result<Sender<'a>, Failure> {
        let (cx, claimed) = (around.cx, claimed(incoming));
        // Only the configuration says whose password an identity takes.
        let owner = |identity: &Identity| {
            let user = cx.directory.user(&UserId(identity.clone()));
            user.or_else(|| cx.directory.user(self.configured.get(identity)?))
        };
        let find = |username: &str| {
            let spellings = [
                username.to_owned(),
                format!("sip:{username}"),
                format!("sip:{username}@{}", cx.sip.domain),
            ];
            let named = claimed.iter().filter(|identity| identity.uri().user == username).cloned();
            let spelt = spellings.into_iter().filter_map(|text| Identity::parse(&text).ok());
            named.chain(spelt).find_map(|identity| owner(&identity))
        };
        let is_ours = |uri: &Uri<'_>| is_domain(cx, uri);
        let user = self.authenticator.authenticate(around.now, incoming, find, is_ours)?;
        let is_own = claimed.iter().any(|it| owner(it).is_some_and(|owner| owner.id == user.id));
        if incoming.is(Method::Register) && !is_own {
            return Err(Failure::Wrong(format!("To is no identity of {}", user.id)));
        }
        let identity = user.account.public_id.as_ref().unwrap_or(&user.id).clone();
        Ok(Sender { identity, user: self.served(cx, &user.id) })
    }

    fn challenge(
        &mut self,
        around: &Surroundings<'_>,
        incoming: &Incoming,
        failure: &Failure,
    ) -> Result<Verdict, Refusal> {
        let (source, is_stale) = (incoming.flow.remote.ip(), matches!(failure, Failure::Stale));
        let mut content = Content::default();
        for challenge in self.authenticator.challenges(around.now, source, is_stale) {
            content.headers.add(Name::WwwAuthenticate, challenge);
        }
        match failure {
            Failure::Wrong(cause) => {
                Err(Refusal::new(401, "RFC 3261 22.4", cause.clone()).relaying(content))
            }
            Failure::NoCredentials | Failure::Stale => Ok(Verdict::Reply(401, content)),
        }
    }

    fn needs_binding(&self, around: &Surroundings<'_>) -> bool {
        self.function.settings.require_authorisation || !around.is_trusted
    }

    fn bound_user<'a>(&self, around: &Surroundings<'_>, sender: &Sender<'a>) -> Option<&'a User> {
        let is_bound = |user: &&User| self.bound.get(&sender.identity) == Some(&user.id);
        sender.user.filter(|user| !self.needs_binding(around) || is_bound(user))
    }

    /// Service authorisation (7.3.2 to 7.3.4): whose binding it is to be, and whether it is authorised.
    /// `None` is a handset that a core reports, and whose user may yet show a token.
    fn authorise<'a>(
        &self,
        around: &Surroundings<'a>,
        sender: &Sender<'a>,
        request: &Inbound,
    ) -> Result<Option<(&'a User, bool)>, Refusal> {
        let (cx, key) = (around.cx, self.function.settings.token_key.as_ref());
        let has_tokens = |user: &User| key.is_some() || user.account.token.is_some();
        let is_register = request.incoming.is(Method::Register);
        let Some(token) = access_token(&request.body) else {
            return match sender.user {
                Some(user) if is_register => {
                    Ok(Some((user, !has_tokens(user) || !self.needs_binding(around))))
                }
                None if is_register
                    && around.is_trusted
                    && registration::is_third_party(request) =>
                {
                    Ok(None)
                }
                _ => match self.bound_user(around, sender) {
                    Some(user) => Ok(Some((user, false))),
                    None => Err(UNKNOWN_USER.refusal(
                        "TS 24.379 7.3.4",
                        format!("{} is bound to no user, and shows no token", sender.identity),
                    )),
                },
            };
        };
        let named = request.info.request_uri.clone().and_then(|id| self.served(cx, &UserId(id)));
        let has_it = |user: &&User| user.account.token.as_ref().is_some_and(|own| own.is(&token));
        let user = match (sender.user.into_iter().chain(named).find(has_it), key) {
            (Some(user), _) => Ok(user),
            (None, Some(key)) => key.verify(&token, cx.date(around.now)).and_then(|id| {
                self.served(cx, &id).ok_or("the access token is for a user who is not served here")
            }),
            // There is nothing to check it against, so the configuration alone counts.
            (None, None) => (sender.user.filter(|user| !has_tokens(user)))
                .ok_or("the access token is not the user's"),
        };
        let user = user.map_err(|cause| NOT_AUTHORISED.refusal(AUTHORISATION, cause))?;
        if !around.is_trusted && sender.user.is_none_or(|own| own.id != user.id) {
            return Err(NOT_AUTHORISED.refusal(AUTHORISATION, "the access token is another user's"));
        }
        Ok(Some((user, true)))
    }

    /// The user to whom a controlling function sends.
    fn callee<'a>(
        &self,
        cx: &'a Context,
        sender: &Sender<'_>,
        request: &mut Inbound,
    ) -> Result<&'a User, Refusal> {
        let Inbound { incoming, info, .. } = &*request;
        if incoming.is(Method::Invite) && !is_focus(incoming) {
            return Err(NO_FOCUS.refusal(TERMINATING, "Contact lacks isfocus"));
        }
        // A private call asserts its caller, so only its source shows that it has come through a partner.
        let caller = info.calling_user.as_ref().and_then(|id| self.served(cx, id));
        let is_source =
            |it: &Partner| it.contact.as_ref().unwrap_or(&it.psi).is_at(incoming.flow.remote.ip());
        let may_be_a_partners = incoming.is(Method::Invite)
            && info.session_type == Some(SessionType::Private)
            && cx.directory.partners().iter().any(is_source)
            && sender.user.map(|it| &it.id) == caller.map(|it| &it.id);
        let is_vouched_for = incoming.flow.is_inner() || is_function(cx, &sender.identity);
        if self.is_wary(cx) && !is_vouched_for && !may_be_a_partners {
            let cause =
                format!("{} is neither a partner nor in controlling.peers", sender.identity);
            return Err(Refusal::new(403, TERMINATING, cause));
        }
        let user = info.request_uri.clone().and_then(|id| self.served(cx, &UserId(id)));
        request.caller = info.calling_user.clone().unwrap_or_else(|| request.caller.clone());
        request.group = request.info.calling_group.clone();
        user.ok_or_else(|| {
            Refusal::new(404, TERMINATING, "<mcptt-request-uri> names no user who is served here")
        })
    }
}

fn is_settings(incoming: &Incoming) -> bool {
    incoming.is(Method::Publish) && event_package(incoming) == poc_settings::EVENT
}

/// One PSI serves both sides. Only a controlling function is a focus, or tells one user of another.
fn is_terminating(cx: &Context, Inbound { incoming, info, listed, .. }: &Inbound) -> bool {
    let is_user = |id: &Identity| cx.directory.user(&UserId(id.clone())).is_some();
    let is_to_user = info.calling_user.is_some() && info.request_uri.as_ref().is_some_and(is_user);
    match incoming.method {
        Some(Method::Invite) => is_focus(incoming) || (is_to_user && listed.is_empty()),
        Some(Method::Message) => is_to_user || incoming.flow.is_inner(),
        _ => false,
    }
}

fn is_function(cx: &Context, identity: &Identity) -> bool {
    cx.settings.peers.as_ref().is_some_and(|peers| peers.contains(identity))
        || cx.directory.partners().iter().any(|partner| partner.psi == *identity)
}

fn is_domain(cx: &Context, uri: &Uri<'_>) -> bool {
    uri.host.eq_ignore_ascii_case(&cx.sip.domain) || cx.sip.listeners.are_named_by(uri)
}

/// Who a request says that it is from, or a REGISTER that it is about.
fn claimed(incoming: &Incoming) -> Vec<Identity> {
    let headers: &[Name] = match incoming.is(Method::Register) {
        true => &[Name::To],
        false => &[Name::PAssertedIdentity, Name::PPreferredIdentity, Name::From],
    };
    let first = headers.iter().find(|&&name| incoming.get(name).is_some());
    first.map(|&name| identities(incoming, name)).unwrap_or_default()
}

pub(super) fn identities(message: &Message, header: Name) -> Vec<Identity> {
    let read = |text| Identity::parse(Address::parse(text).ok()?.uri.as_str()).ok();
    message.list(header).take(2).filter_map(read).collect()
}
