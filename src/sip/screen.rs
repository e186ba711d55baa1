//! The checks that every request passes before its meaning is looked at (RFC 3261 8.2).

use super::body::{Body, SDP, cut_media_type};
use super::message::Request;
use super::name::{Name, method_name};
use super::refusal::Refusal;
use super::session::check_session_interval;
use super::subscription::event_package;
use super::syntax::Shown;
use super::uri::Scheme;
use super::write::Headers;
use super::{Method, Settings};

/// What the server as a whole can do.
#[derive(Debug)]
pub(crate) struct Capabilities {
    pub methods: &'static [Method],
    pub extensions: &'static [&'static str],
    pub events: &'static [&'static str],
    /// The body types that we announce.
    pub media_types: &'static [&'static str],
    /// Further spellings of those, which we only read.
    pub aliases: &'static [&'static str],
}

impl Capabilities {
    pub fn allow(&self) -> String {
        self.methods.iter().map(|&method| method_name(method)).collect::<Vec<_>>().join(", ")
    }

    /// What a 200 to OPTIONS says (RFC 3261 11.2).
    pub fn describe(&self, headers: &mut Headers) {
        (headers.add(Name::Allow, self.allow()))
            .add(Name::AllowEvents, self.events.join(", "))
            .add(Name::Accept, self.media_types.join(", "))
            .add(Name::AcceptEncoding, "identity")
            .add(Name::Supported, self.extensions.join(", "));
    }

    /// Returns the request's body, cut into its parts.
    pub fn screen(
        &self,
        request: &Request,
        is_merged: bool,
        settings: &Settings,
    ) -> Result<Body, Refusal> {
        self.check_method(request)?;
        check_scheme(request)?;
        if is_merged {
            return Err(Refusal::new(
                482,
                "RFC 3261 8.2.2.2",
                "this request has already come by another path",
            ));
        }
        self.check_extensions(request)?;
        self.check_event(request)?;
        let body = self.read_body(request)?;
        if request.is(Method::Invite) {
            check_accept(request, SDP)?;
        }
        if request.is(Method::Invite) || request.is(Method::Update) {
            check_session_interval(request, settings)?;
        }
        Ok(body)
    }

    fn check_method(&self, request: &Request) -> Result<(), Refusal> {
        let name = Shown(request.method_name());
        let refusal = match request.method {
            Some(method) if self.methods.contains(&method) => return Ok(()),
            Some(_) => Refusal::new(405, "RFC 3261 8.2.1", format!("this server takes no {name}")),
            None => Refusal::new(501, "RFC 3261 21.5.2", format!("the method {name} is unknown")),
        };
        Err(refusal.header(Name::Allow, self.allow()))
    }

    fn check_extensions(&self, request: &Request) -> Result<(), Refusal> {
        let is_known =
            |tag: &str| self.extensions.iter().any(|known| known.eq_ignore_ascii_case(tag));
        let unknown: Vec<_> = request.list(Name::Require).filter(|tag| !is_known(tag)).collect();
        if unknown.is_empty() {
            return Ok(());
        }
        let unknown = unknown.join(", ");
        let cause = format!("Require names what this server lacks: {}", Shown(&unknown));
        Err(Refusal::new(420, "RFC 3261 8.2.2.3", cause).header(Name::Unsupported, unknown))
    }

    fn check_event(&self, request: &Request) -> Result<(), Refusal> {
        let package = event_package(request);
        if !(request.is(Method::Subscribe) || request.is(Method::Publish))
            || self.events.contains(&package)
        {
            return Ok(());
        }
        Err(bad_event(package, self.events))
    }

    fn read_body(&self, request: &Request) -> Result<Body, Refusal> {
        let mut encodings =
            request.list(Name::ContentEncoding).filter(|_| !request.body.is_empty());
        if let Some(encoding) = encodings.find(|name| !name.eq_ignore_ascii_case("identity")) {
            let cause = format!("the body has the encoding {}", Shown(encoding));
            return Err(
                Refusal::new(415, "RFC 3261 8.2.3", cause).header(Name::AcceptEncoding, "identity")
            );
        }
        let body = Body::of(request)?;
        let is_known = |name: &str| {
            self.media_types
                .iter()
                .chain(self.aliases)
                .any(|known| known.eq_ignore_ascii_case(name))
        };
        match body.required.iter().find(|name| !is_known(name)) {
            Some(unknown) => Err(unsupported_type(unknown, self.media_types)),
            None => Ok(body),
        }
    }
}

pub(crate) fn bad_event(package: &str, acceptable: &[&str]) -> Refusal {
    let cause = format!("the event package `{}` is not served here", Shown(package));
    Refusal::new(489, "RFC 6665 8.3.2", cause).header(Name::AllowEvents, acceptable.join(", "))
}

pub(crate) fn unsupported_type(media_type: &str, acceptable: &[&str]) -> Refusal {
    let cause = format!("a body of type {} is of no use here", Shown(media_type));
    Refusal::new(415, "RFC 3261 8.2.3", cause).header(Name::Accept, acceptable.join(", "))
}

fn check_scheme(request: &Request) -> Result<(), Refusal> {
    let cause = match request.uri().scheme {
        Scheme::Sip | Scheme::Tel => return Ok(()),
        Scheme::Sips if request.flow.is_tls() => return Ok(()),
        Scheme::Sips => "a request to a sips: URI must come over TLS",
        Scheme::Other => "the Request-URI is not sip:, sips: or tel:",
    };
    Err(Refusal::new(416, "RFC 3261 8.2.2.1", cause))
}

/// Checks that the sender takes this type in return. Without Accept, it takes the usual one.
pub(crate) fn check_accept(request: &Request, media_type: &str) -> Result<(), Refusal> {
    let family = media_type.split('/').next().unwrap_or_default();
    let covers = |range: &str| {
        let (range, params) = cut_media_type(range);
        let is_wildcard = range
            .strip_suffix("/*")
            .is_some_and(|name| name == "*" || name.eq_ignore_ascii_case(family));
        let is_excluded = params.get("q").is_some_and(|q| q.parse() == Ok(0.0f32));
        (is_wildcard || range.eq_ignore_ascii_case(media_type)) && !is_excluded
    };
    match request.get(Name::Accept).is_none() || request.list(Name::Accept).any(covers) {
        true => Ok(()),
        false => {
            Err(Refusal::new(406, "RFC 3261 21.4.7", format!("Accept leaves out {media_type}")))
        }
    }
}
