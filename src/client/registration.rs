//! Registration, service authorisation and service settings (RFC 3261 10.2, TS 24.379 7.2).

use std::time::{Duration, Instant};

use super::{Client, Errand, failure, refused};
use crate::mcptt::info::Info;
use crate::mcptt::tags::AnswerMode;
use crate::mcptt::xml::{DECLARATION, Escaped};
use crate::observe::{Happening, Report};
use crate::sip::Method;
use crate::sip::address::Address;
use crate::sip::body::Part;
use crate::sip::dialog::Envelope;
use crate::sip::errand::Series;
use crate::sip::link::Outcome;
use crate::sip::message::Response;
use crate::sip::name::Name;
use crate::sip::subscription::{FOREVER, expires};
use crate::sip::syntax::number;
use crate::sip::write::Content;

/// What an IMS client asks for, in seconds (TS 24.229 5.1.1.2.1).
const EXPIRES: u32 = 600_000;
const SETTINGS_TYPE: &str = "application/poc-settings+xml";

#[derive(Debug)]
pub(super) struct Registration {
    /// `None` until a REGISTER has been accepted.
    series: Option<Series>,
    pub refresh_at: Option<Instant>,
}

impl Client {
    pub(super) fn register(&mut self) -> Result<(), String> {
        if self.registration.is_some() {
            return Err("the user is registered already".to_owned());
        } else if !self.profile.user.uri().is_sip() {
            return Err("only a sip: identity can be registered".to_owned());
        }
        self.registration = Some(Registration { series: None, refresh_at: None });
        self.send_register(None, EXPIRES, Errand::Register);
        Ok(())
    }

    pub(super) fn refresh_registration(&mut self) {
        let now = self.now();
        if let Some(registration) = &mut self.registration
            && registration.refresh_at.take_if(|at| *at <= now).is_some()
        {
            let series = registration.series.clone();
            self.send_register(series, EXPIRES, Errand::Register);
        }
    }

    pub(super) fn unregister(&mut self) {
        if let Some(Registration { series: series @ Some(_), .. }) = self.registration.take() {
            self.send_register(series, 0, Errand::Farewell);
        }
    }

    fn to_registrar(&self) -> Envelope {
        let user = &self.profile.user;
        let uri = format!("sip:{}", user.uri().host).into();
        Envelope { uri, to: user.as_str().into(), ..self.host.envelope(None) }
    }

    fn credentials(&self, info: Info) -> Part {
        self.signed(info).to_part_with(self.profile.access_token.as_deref())
    }

    fn send_register(&mut self, series: Option<Series>, seconds: u32, errand: Errand) {
        let (envelope, mut content) =
            (self.to_registrar(), Content::of(self.credentials(Info::default())));
        content
            .headers
            .add(Name::Contact, self.face_towards(&envelope).contact)
            .add(Name::Expires, seconds);
        let tag = self.agent.request_in(series, Method::Register, envelope, content);
        self.errands.insert(tag, errand);
    }

    pub(super) fn handle_register_outcome(&mut self, outcome: &Outcome) {
        let (Ok(response), None) = (outcome, failure(outcome, Report::default())) else {
            self.registration = None;
            return failure(outcome, refused("register", None))
                .into_iter()
                .for_each(|it| self.tell(it));
        };
        let refresh_at =
            self.now() + Duration::from_secs(self.granted_in(response).max(2).into()) / 2;
        let series = Some((response.call_id.to_string(), response.cseq));
        let Some(registration) = &mut self.registration else {
            return self.send_register(series, 0, Errand::Farewell);
        };
        registration.refresh_at = Some(refresh_at);
        if std::mem::replace(&mut registration.series, series).is_none() {
            self.publish_settings();
        }
    }

    /// For how many seconds the registrar has bound our own contact (RFC 3261 10.2.4).
    fn granted_in(&self, response: &Response) -> u32 {
        let face = self.face_towards(&self.to_registrar());
        let own = Address::parse(&face.contact).map(|own| own.uri.comparison_key()).ok();
        let mut bound = response.list(Name::Contact).filter_map(|value| Address::parse(value).ok());
        let ours = bound.find(|contact| Some(contact.uri.comparison_key()) == own);
        ours.and_then(|it| number(it.params.get("expires")?)).or(expires(response)).unwrap_or(3600)
    }

    /// RFC 4354.
    fn publish_settings(&mut self) {
        let mode = if self.profile.answer_mode == Some(AnswerMode::Manual) {
            "manual"
        } else {
            "automatic"
        };
        let settings = format!(
            "{DECLARATION}<poc-settings xmlns=\"urn:oma:params:xml:ns:poc:poc-settings\">\r\n\
             <entity id=\"{}\"><am-settings><answer-mode>{mode}</answer-mode></am-settings></entity>\r\n\
             </poc-settings>",
            Escaped(&self.profile.client_id)
        );
        let request_uri = self.profile.access_token.is_none().then(|| self.profile.user.0.clone());
        let info = self.credentials(Info { request_uri, ..Info::default() });
        let mut content = self.request().with(info).with(Part::new(SETTINGS_TYPE, settings));
        content.headers.add(Name::Event, "poc-settings").add(Name::Expires, FOREVER);
        let tag = self.agent.request(Method::Publish, self.host.envelope(None), content);
        self.errands.insert(tag, Errand::Settings);
    }

    pub(super) fn handle_settings_outcome(&mut self, outcome: &Outcome) {
        self.tell(
            failure(outcome, refused("register", None))
                .unwrap_or(Report::new(Happening::Registered)),
        );
    }
}
