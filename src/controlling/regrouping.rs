//! The actor of one MESSAGE that creates or removes a regroup (TS 24.379 16.2.3, 16.3.3).
//!
//! The server keeps the groups, so it decides. This asks the partners beforehand, and tells everyone after.

use std::collections::HashSet;
use std::sync::Arc;
use std::time::Instant;

use super::{Actor, Context, Inbound, Mail, News, Order};
use crate::directory::temporary::Constituent;
use crate::mcptt::identity::{Identity, UserId};
use crate::mcptt::info::Info;
use crate::mcptt::regroup::Regroup;
use crate::mcptt::tags::address_to_mcptt;
use crate::observe::CallStatus;
use crate::sip::Method;
use crate::sip::agent::Agent;
use crate::sip::body::Part;
use crate::sip::dialog::Envelope;
use crate::sip::event::Event;
use crate::sip::io::Io;
use crate::sip::link::Tag;
use crate::sip::name::Name;
use crate::sip::refusal::Refusal;
use crate::sip::timer::earliest;
use crate::sip::write::Content;

const CLAUSE: &str = "TS 24.379 16.2.3.1";

pub(crate) struct Regrouping {
    cx: Arc<Context>,
    agent: Agent,
    /// Until it is answered.
    request: Option<Box<Inbound>>,
    regroup: Regroup,
    /// One constituent for each partner's function that has to know.
    partners: Vec<Constituent>,
    /// The partners that have yet to answer, and until when they may.
    asked: Vec<(Tag, Constituent)>,
    deadline: Option<Instant>,
    news: News,
}

/// The server's decision: whom to tell, or why not.
pub(crate) struct Verdict(pub Result<Vec<UserId>, Refusal>);

impl Regrouping {
    pub fn new(cx: Arc<Context>, io: Io, regroup: Regroup, mut partners: Vec<Constituent>) -> Self {
        let mut seen = HashSet::new();
        partners.retain(|partner| seen.insert(cx.to_non_controlling(partner).uri));
        let (request, asked, deadline, news) = Default::default();
        Self { cx, agent: Agent::new(io), request, regroup, partners, asked, deadline, news }
    }

    /// The request, once no partner stands in its way. A [`Verdict`] must follow.
    pub fn agreed(&self) -> Option<(&Inbound, &Regroup)> {
        Some((self.request.as_deref().filter(|_| self.asked.is_empty())?, &self.regroup))
    }

    fn ask_partners(&mut self, request: Box<Inbound>) {
        if !self.regroup.is_removal {
            let body = self.regroup.to_part();
            for partner in self.partners.clone() {
                let to = self.cx.to_non_controlling(&partner);
                let content = self.content(&request, &partner.id, &body);
                self.asked.push((self.agent.request(Method::Message, to, content), partner));
            }
            self.deadline = Some(self.agent.io.now + self.cx.settings.partner_timeout);
        }
        self.request = Some(request);
    }

    fn content(&self, request: &Inbound, reader: &Identity, body: &Part) -> Content {
        let (request_uri, calling_user) = (Some(reader.clone()), Some(request.caller.clone()));
        let info = Info { request_uri, calling_user, ..Info::default() };
        let mut content = Content::of(info.to_part()).with(body.clone());
        address_to_mcptt(&mut content.headers);
        content.headers.address(Name::PAssertedIdentity, &self.cx.settings.psi);
        content
    }

    fn tell(&mut self, request: &Inbound, to: &Envelope, reader: &Identity, body: &Part) {
        let content = self.content(request, reader, body);
        self.agent.io.send(Method::Message, to, &content);
    }

    fn handle_event(&mut self, tag: Tag, event: &Event) {
        let at = self.asked.iter().position(|(own, _)| *own == tag);
        let (Event::Settled(outcome), Some(at)) = (event, at) else { return };
        let (_, partner) = self.asked.swap_remove(at);
        let cause = match outcome {
            Ok(response) if response.is_success() => return,
            Ok(response) => format!("the function of {} answered {}", partner.id, response.status),
            Err(failure) => format!("the function of {} was not reached: {failure}", partner.id),
        };
        self.partners.retain(|other| *other != partner);
        self.conclude(Err(Refusal::new(480, CLAUSE, cause)));
    }

    /// A creation that fails is taken back from every partner that may have accepted it.
    fn conclude(&mut self, verdict: Result<Vec<UserId>, Refusal>) {
        let Some(mut request) = self.request.take() else { return };
        (self.asked, self.deadline) = Default::default();
        let readers = request.conclude(&mut self.agent.io, &mut self.news, verdict);
        if readers.is_some() {
            self.agent.io.reply(&request.incoming, 200, &Content::default());
        }
        if readers.is_some() == self.regroup.is_removal {
            let body = Regroup { is_removal: true, ..self.regroup.clone() }.to_part();
            for partner in std::mem::take(&mut self.partners) {
                self.tell(&request, &self.cx.to_non_controlling(&partner), &partner.id, &body);
            }
        }
        // One user of a regroup need not learn of the others.
        let body = Regroup { users: Vec::new(), ..self.regroup.clone() };
        let shared = body.to_part();
        for reader in readers.unwrap_or_default() {
            let own = || Regroup { users: vec![reader.clone()], ..body.clone() }.to_part();
            let body = if self.regroup.users.is_empty() { shared.clone() } else { own() };
            match self.cx.envelope(&reader) {
                Ok(to) => self.tell(&request, &to, &reader, &body),
                Err(cause) => {
                    tracing::warn!(group = %self.regroup.id, user = %reader, cause, "cannot notify")
                }
            }
        }
    }
}

impl Actor for Regrouping {
    fn handle_mail(&mut self, now: Instant, mail: Mail) {
        self.agent.io.now = now;
        match mail {
            Mail::Request(request) if self.request.is_none() && request.aimed_at.is_none() => {
                self.ask_partners(request)
            }
            Mail::Request(mut request) => {
                let refusal = super::not_found(&self.cx, &mut request);
                request.conclude::<()>(&mut self.agent.io, &mut self.news, Err(refusal));
            }
            Mail::Sip(input) => self.agent.handle_input(input),
            Mail::Own(own) => {
                own.downcast::<Verdict>().into_iter().for_each(|it| self.conclude(it.0))
            }
            Mail::Order(Order::Retire(cause)) => {
                self.conclude(Err(Refusal::new(480, CLAUSE, cause)))
            }
            Mail::Order(_) | Mail::Floor(..) | Mail::Control(..) => {}
        }
        while let Some((tag, event)) = self.agent.poll_event() {
            self.handle_event(tag, &event);
        }
    }

    fn handle_timeout(&mut self, now: Instant) {
        self.agent.io.now = now;
        if self.deadline.take_if(|at| *at <= now).is_some()
            && let Some((_, partner)) = self.asked.first()
        {
            let cause = format!("the function of {} has not answered", partner.id);
            self.conclude(Err(Refusal::new(480, CLAUSE, cause)));
        }
    }

    fn poll_timeout(&self) -> Option<Instant> {
        earliest([self.deadline, self.agent.poll_timeout()])
    }

    fn agent(&mut self) -> &mut Agent {
        &mut self.agent
    }

    fn take_news(&mut self) -> News {
        let needs_verdict = self.agreed().is_some();
        News { needs_verdict, ..std::mem::take(&mut self.news) }
    }

    fn call(&self) -> Option<Tag> {
        None
    }

    fn status(&self) -> Option<CallStatus> {
        None
    }

    fn dialogs(&self) -> usize {
        0
    }

    fn is_blank(&self) -> bool {
        self.request.is_none() && self.agent.is_idle()
    }
}
