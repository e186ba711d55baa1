//! A user's bindings: their service settings (TS 24.379 7.3.3 to 7.3.5, RFC 3903), and the way to
//! their client.

use std::net::SocketAddr;
use std::time::{Duration, Instant, SystemTime};

use super::home::Home;
use crate::directory::Reach;
use crate::directory::facts::Moment;
use crate::directory::served::{BindingFact, BindingSource};
use crate::mcptt::identity::{GroupId, Identity};
use crate::mcptt::poc_settings;
use crate::mcptt::presence::is_client_id;
use crate::mcptt::tags::AnswerMode;
use crate::mcptt::warning::TOO_MANY_BINDINGS;
use crate::role::Inbound;
use crate::sip::Transport;
use crate::sip::dialog::{Envelope, Way};
use crate::sip::flow::Flow;
use crate::sip::name::Name;
use crate::sip::refusal::Refusal;
use crate::sip::subscription::{FOREVER, expires};
use crate::sip::write::{Content, Headers};

/// Registrations and publications together.
const MAX_BINDINGS: usize = 32;
/// For a request that does not say, in seconds.
pub(super) const DEFAULT_EXPIRES: u32 = 3600;

#[derive(Debug, Clone)]
pub(super) struct Binding {
    pub fact: BindingFact,
    /// The flow on which the client is reached. It does not outlast a restart.
    pub flow: Option<Flow>,
}

/// The way to one client.
#[derive(Debug, Clone)]
pub(super) struct Route {
    pub envelope: Envelope,
    /// Those that a request on this way needs.
    pub headers: Headers,
    pub identity: Identity,
    pub client_id: Option<String>,
    /// A core sees to what the client may be shown.
    pub is_through_core: bool,
}

impl Binding {
    pub fn is_registration(&self) -> bool {
        !matches!(self.fact.source, BindingSource::Settings { .. })
    }

    fn has_entity_tag(&self, tag: &str) -> bool {
        matches!(&self.fact.source, BindingSource::Settings { entity_tag, .. } if entity_tag == tag)
    }
}

impl Home {
    pub fn moment_in(&self, seconds: u32) -> Option<Moment> {
        let length = Duration::from_secs(seconds.into());
        (seconds != FOREVER).then(|| (self.cx.date(self.now()) + length).into())
    }

    /// Puts `bindings` in place of the present ones, if there is room.
    pub fn set_bindings(&mut self, bindings: Vec<Binding>) -> Result<(), Refusal> {
        if bindings.len() > MAX_BINDINGS {
            let cause = format!("a user has {MAX_BINDINGS} registrations and publications at most");
            return Err(TOO_MANY_BINDINGS.refusal("TS 24.379 7.3.3", cause));
        }
        self.bindings = bindings;
        self.changes += 1;
        Ok(())
    }

    pub fn unbind(&mut self, is_gone: impl Fn(&BindingFact) -> bool) {
        self.changes += self.bindings.extract_if(.., |binding| is_gone(&binding.fact)).count();
    }

    pub fn expire_bindings(&mut self) {
        let now = Moment::from(self.cx.date(self.now()));
        self.unbind(|binding| binding.ends.is_some_and(|ends| ends <= now));
    }

    pub fn bindings_deadline(&self) -> Option<Instant> {
        let first = SystemTime::from(self.bindings.iter().filter_map(|it| it.fact.ends).min()?);
        self.cx.epoch.0.checked_add(first.duration_since(self.cx.epoch.1).unwrap_or_default())
    }

    pub fn publish_settings(&mut self, request: &Inbound, has_token: bool) -> Result<(), Refusal> {
        let Inbound { incoming, info, address, .. } = request;
        let seconds = expires(incoming).unwrap_or(DEFAULT_EXPIRES);
        let document = request.body.find(poc_settings::MEDIA_TYPE);
        let mode = document.map(|document| poc_settings::answer_mode(document)).transpose()?;
        let mut bindings = self.bindings.clone();
        let earlier = match incoming.get(Name::SipIfMatch) {
            Some(tag) => {
                Some(bindings.iter().position(|it| it.has_entity_tag(tag)).ok_or_else(|| {
                    Refusal::new(412, "RFC 3903 6 step 3", "SIP-If-Match names no publication")
                })?)
            }
            None if document.is_none() && !request.has_info && seconds > 0 => {
                return Err(Refusal::new(400, "RFC 3903 6 step 5", "a first PUBLISH needs a body"));
            }
            // A client that has restarted knows its entity tag no more.
            None => bindings.iter().position(|it| {
                let BindingFact { identity, client_id, .. } = &it.fact;
                !it.is_registration() && (identity, client_id) == (address, &info.client_id)
            }),
        };
        let earlier =
            earlier.map(|at| bindings.remove(at).fact).filter(|it| it.identity == *address);
        let answers_manually = match (mode, earlier.as_ref().map(|it| &it.source)) {
            (None, Some(BindingSource::Settings { answers_manually, .. })) => *answers_manually,
            (mode, _) => mode.flatten().map(|mode| mode == AnswerMode::Manual),
        };
        let entity_tag = self.agent.io.new_tag().to_string();
        let mut content = Content::default();
        content.headers.add(Name::Expires, seconds).add(Name::SipETag, &entity_tag);
        let fact = BindingFact {
            identity: address.clone(),
            is_authorised: has_token || earlier.as_ref().is_some_and(|it| it.is_authorised),
            client_id: info.client_id.clone().or(earlier.and_then(|it| it.client_id)),
            ends: self.moment_in(seconds),
            source: BindingSource::Settings { entity_tag, answers_manually },
        };
        match seconds {
            // The client logs off (7.3.5), whichever request has authorised it.
            0 if self.function.settings.require_authorisation => {
                let own = bindings.iter_mut().filter(|it| is_same_client(&it.fact, &fact));
                own.for_each(|binding| binding.fact.is_authorised = false);
            }
            0 => {}
            _ => bindings.push(Binding { fact, flow: None }),
        }
        self.set_bindings(bindings)?;
        self.agent.io.reply(incoming, 200, &content);
        Ok(())
    }

    /// As the client has published it, or else as configured. `None` if settings must have been
    /// published and are not.
    pub fn answer_mode(&self, client_id: Option<&str>) -> Option<AnswerMode> {
        let published = self.bindings.iter().filter_map(|binding| match &binding.fact.source {
            BindingSource::Settings { answers_manually, .. } => {
                Some((binding.fact.client_id.as_deref(), *answers_manually))
            }
            _ => None,
        });
        let is_theirs = |own: &Option<&str>| own.zip(client_id).is_none_or(|(a, b)| a == b);
        match published.rev().find(|(own, _)| is_theirs(own)) {
            Some((_, Some(true))) => Some(AnswerMode::Manual),
            Some((_, Some(false))) => Some(AnswerMode::Automatic),
            None if self.function.settings.require_authorisation => None,
            _ => self.configured().map(|user| user.answer_mode),
        }
    }

    /// The name under which a request's client is affiliated. The user's ID stands in for a lack of one.
    pub fn client_of(&self, request: &Inbound) -> String {
        let bound = self.bindings.iter().rev().filter(|it| it.fact.identity == request.address);
        let known = bound.filter_map(|binding| binding.fact.client_id.as_ref());
        let mut names = request.info.client_id.iter().chain(known);
        let name = names.find(|name| is_client_id(name));
        name.cloned().unwrap_or_else(|| self.user.to_string())
    }

    /// The client that has registered last, of those that are affiliated to `group` if any is.
    pub fn route(&self, group: Option<&GroupId>) -> Option<Route> {
        let is_authorised = |binding: &&Binding| {
            let mut others = self.bindings.iter().map(|other| &other.fact);
            others.any(|other| other.is_authorised && is_same_client(other, &binding.fact))
        };
        let rank = |route: &(bool, Route)| {
            let member = group.zip(route.1.client_id.as_deref());
            (member.is_some_and(|(group, client)| self.affiliations.has(group, client)), route.0)
        };
        let routes = self.bindings.iter().filter(is_authorised);
        let routes = routes.filter_map(|it| Some((it.is_registration(), self.route_of(it)?)));
        routes.max_by_key(rank).map(|(_, route)| route).or_else(|| self.configured_route())
    }

    fn route_of(&self, Binding { fact, flow }: &Binding) -> Option<Route> {
        let mut route = match (&fact.source, &self.cx.sip.next_hop) {
            (BindingSource::Client { contact, first_hop, path, .. }, _) => {
                // After a restart, a bare address tells of a client that is reached where it sends from.
                let restored = first_hop
                    .strip_prefix("sip:")
                    .and_then(|it| it.parse::<SocketAddr>().ok())
                    .map(|remote| {
                        let listener =
                            self.cx.sip.listeners.listener_for(Some(remote.ip()), Transport::Udp);
                        Flow::new(listener, Transport::Udp, remote)
                    });
                let way = match flow.or(restored) {
                    Some(flow) if flow.is_reliable() => {
                        Way::Connected(flow, first_hop.as_str().into())
                    }
                    Some(flow) => Way::Over(flow),
                    None => Way::To(first_hop.as_str().into()),
                };
                let mut route = self.route_to(contact, &fact.identity, way);
                path.iter().for_each(|value| _ = route.headers.add(Name::Route, value));
                route
            }
            (_, Some(_)) => self.route_to(&fact.identity, &fact.identity, Way::Usual),
            (BindingSource::Core { contact }, None) => {
                let way = Way::To(contact.as_str().into());
                Route {
                    is_through_core: true,
                    ..self.route_to(&fact.identity, &fact.identity, way)
                }
            }
            (BindingSource::Settings { .. }, None) => return None,
        };
        route.client_id.clone_from(&fact.client_id);
        Some(route)
    }

    /// For a user without a binding.
    fn configured_route(&self) -> Option<Route> {
        let user = self.configured().filter(|_| !self.function.settings.require_authorisation)?;
        let uri = match &user.reach {
            Reach::Contact(contact) => contact,
            _ => self.cx.sip.next_hop.as_ref().map(|_| self.public_id())?,
        };
        Some(self.route_to(uri, self.public_id(), Way::Usual))
    }

    pub fn route_to(&self, uri: &Identity, identity: &Identity, way: Way) -> Route {
        let is_through_core = matches!(way, Way::Usual) && self.cx.sip.next_hop.is_some();
        let (uri, from) = (uri.uri().without_headers().into(), self.function.psi.as_str().into());
        let envelope = Envelope { uri, from, to: identity.as_str().into(), way };
        let (headers, identity) = (Headers::default(), identity.clone());
        Route { envelope, headers, identity, client_id: None, is_through_core }
    }
}

/// A binding that names no client may be any client's.
pub(super) fn is_same_client(a: &BindingFact, b: &BindingFact) -> bool {
    let ids = a.client_id.as_ref().zip(b.client_id.as_ref());
    a.identity == b.identity && ids.is_none_or(|(a, b)| a == b)
}
