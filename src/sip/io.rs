//! What the machines of one actor are given, and where they leave their output.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Instant;

use rand::RngExt;
use rand::rngs::StdRng;

use super::deviation::Deviations;
use super::dialog::{Dialog, Envelope};
use super::digest::Credentials;
use super::event::Event;
use super::link::{ActorId, Branch, Command, Incoming, Outgoing, Reply, Report, Tag};
use super::message::{Message, Response};
use super::refusal::Refusal;
use super::text::{Hex, text, to_string};
use super::write::{Content, Headers};
use super::{Method, Settings};

#[derive(Debug)]
pub(crate) struct Io {
    pub now: Instant,
    pub settings: Arc<Settings>,
    pub rng: StdRng,
    /// Set for a client that can answer a challenge.
    pub credentials: Option<Box<Credentials>>,
    actor: ActorId,
    commands: Vec<Command>,
    pub(super) events: VecDeque<(Tag, Event)>,
}

impl Io {
    pub fn new(now: Instant, settings: Arc<Settings>, rng: StdRng, actor: ActorId) -> Self {
        Self {
            now,
            settings,
            rng,
            credentials: None,
            actor,
            commands: Vec::new(),
            events: VecDeque::new(),
        }
    }

    pub fn take_commands(&mut self) -> Vec<Command> {
        std::mem::take(&mut self.commands)
    }

    /// A fresh, unguessable name that leads back to this actor.
    pub fn new_tag(&mut self) -> Tag {
        Tag { actor: self.actor, secret: self.rng.random() }
    }

    pub(super) fn new_branch(&mut self) -> Branch {
        Branch(self.rng.random())
    }

    pub(super) fn new_call_id(&mut self) -> String {
        let bits: u128 = self.rng.random();
        to_string(text!(Hex((bits >> 64) as u64, 16), Hex(bits as u64, 16)))
    }

    pub(super) fn command(&mut self, command: Command) {
        self.commands.push(command);
    }

    pub(super) fn emit(&mut self, tag: Tag, event: Event) {
        self.events.push_back((tag, event));
    }

    pub fn reply(&mut self, incoming: &Incoming, status: u16, content: &Content) {
        self.repeat(&incoming.reply(status, content));
    }

    pub(super) fn repeat(&mut self, reply: &Reply) {
        self.command(Command::Reply(reply.clone()));
    }

    pub fn refuse(&mut self, incoming: &Incoming, refusal: &Refusal) {
        let (reply, refused) = incoming.refusal(refusal, &self.settings.domain);
        self.commands.extend([Command::Reply(reply), Command::Refused(refused)]);
    }

    pub(super) fn send_in(
        &mut self,
        dialog: &mut Dialog,
        method: Method,
        owner: Option<Tag>,
        content: &Content,
    ) -> Branch {
        let branch = self.new_branch();
        self.command(Command::Send(dialog.request(method, branch, owner, content)));
        branch
    }

    /// Sends a request outside any dialog, without waiting for its response.
    pub fn send(&mut self, method: Method, envelope: &Envelope, content: &Content) {
        let (tag, call_id, branch) = (self.new_tag(), self.new_call_id(), self.new_branch());
        let bytes = envelope.writer(&self.settings, method, tag, &call_id, 1).finish(content);
        let hop = envelope.hop(&self.settings);
        self.command(Command::Send(Outgoing { method, branch, owner: None, hop, bytes }));
    }

    /// What to add to a request to `uri` that got this response, if it is a challenge that we can meet.
    pub(super) fn answer_challenge(
        &mut self,
        response: &Response,
        uri: &str,
        has_tried: bool,
    ) -> Option<Headers> {
        self.credentials.as_ref()?.answer(response, uri, has_tried, self.rng.random())
    }

    /// Reports a message's deviations, and says whether it may be served.
    pub fn judge(&mut self, message: &Message, deviations: Deviations) -> Result<(), Refusal> {
        self.judge_report(Report::of(message, deviations))
    }

    pub(super) fn judge_report(&mut self, report: Report) -> Result<(), Refusal> {
        let verdict = report.deviations.verdict(self.settings.strict);
        if !report.deviations.is_empty() {
            self.command(Command::Report(report));
        }
        verdict
    }
}
