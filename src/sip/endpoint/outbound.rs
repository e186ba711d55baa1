//! Requests that we send, and the responses to them.

use std::collections::BTreeSet;
use std::time::Instant;

use bytes::Bytes;
use rand::RngExt;
use smallvec::SmallVec;

use super::locate::{Located, Waiting};
use super::{Endpoint, Event, Key};
use crate::sip::Method;
use crate::sip::deviation::Deviations;
use crate::sip::dialog::Dialog;
use crate::sip::head::{Head, body_start};
use crate::sip::link::{ActorId, Branch, Failure, Input, Outcome, Outgoing, Report, Tag};
use crate::sip::message::Response;
use crate::sip::name::Name;
use crate::sip::transaction::{ClientTransaction, Expiry, Reaction};
use crate::sip::write::{Content, invite_companion};

/// How many forks of one INVITE are acknowledged.
const MAX_FORKS: usize = 16;
/// How many provisional responses to one INVITE are passed up.
const MAX_PROVISIONALS: u32 = 64;

/// Names a client transaction. A CANCEL shares its branch with the INVITE.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct ClientKey {
    branch: Branch,
    is_cancel: bool,
}

impl ClientKey {
    fn of(branch: Branch, method: Method) -> Self {
        Self { branch, is_cancel: method == Method::Cancel }
    }
}

#[derive(Debug)]
pub(super) struct Client {
    method: Method,
    /// Taken when the final outcome is passed up.
    owner: Option<Tag>,
    /// `None` while the next hop is looked up.
    sent: Option<Sent>,
    cancel: Cancel,
    provisionals: u32,
    /// The To tag of each 2xx, and the ACK that it was given.
    accepted: SmallVec<[(Box<str>, Option<Located>); 1]>,
    scheduled: Option<Instant>,
}

#[derive(Debug)]
struct Sent {
    machine: ClientTransaction,
    /// The request. After a final response only an ACK is worth keeping here.
    last: Located,
    over_udp: Option<Box<Located>>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Cancel {
    No,
    Wanted,
    Sent,
}

impl Client {
    fn new(method: Method, owner: Option<Tag>) -> Self {
        let (cancel, accepted) = (Cancel::No, SmallVec::new());
        Self { method, owner, sent: None, cancel, provisionals: 0, accepted, scheduled: None }
    }
}

fn companion(invite: &Bytes, method: Method, to: Option<&str>) -> Bytes {
    let head = invite.slice(..body_start(invite, 0).unwrap_or(invite.len()));
    invite_companion(&Head::parse(head, &mut Deviations::default()), method, to)
}

impl Endpoint {
    pub(super) fn send(&mut self, now: Instant, request: Outgoing) {
        let key = ClientKey::of(request.branch, request.method);
        let is_full = self.is_full(true);
        self.clients.insert(key, Client::new(request.method, request.owner));
        match is_full {
            true => {
                self.fail(key, Failure::Transport("the transaction limit is reached".to_owned()))
            }
            false => self.locate(now, Waiting::Request(request)),
        }
    }

    pub(super) fn start_client(
        &mut self,
        now: Instant,
        request: &Outgoing,
        located: Result<(Located, Option<Located>), String>,
    ) {
        let key = ClientKey::of(request.branch, request.method);
        match located {
            Ok((first, over_udp)) => self.launch(now, key, first, over_udp),
            Err(why) => self.fail(key, Failure::Transport(why)),
        }
    }

    fn launch(
        &mut self,
        now: Instant,
        key: ClientKey,
        request: Located,
        over_udp: Option<Located>,
    ) {
        let Some(client) = self.clients.get_mut(&key) else { return };
        let is_invite = client.method == Method::Invite;
        let machine =
            ClientTransaction::new(now, &self.settings, is_invite, request.flow.is_reliable());
        client.sent =
            Some(Sent { machine, last: request.clone(), over_udp: over_udp.map(Box::new) });
        self.transmit(request.flow, request.bytes, Some(key));
        self.settle_client(key);
    }

    /// The transport could not send a request (RFC 3261 17.1.4).
    pub(super) fn handle_undelivered(&mut self, now: Instant, key: ClientKey, why: &str) {
        let sent = self.clients.get_mut(&key).and_then(|client| client.sent.as_mut());
        let Some(sent) = sent.filter(|sent| sent.machine.is_calling()) else { return };
        match sent.over_udp.take() {
            Some(request) => self.launch(now, key, *request, None),
            None => {
                let why = format!("cannot send to {}: {why}", sent.last.flow);
                self.fail(key, Failure::Transport(why));
            }
        }
    }

    pub(super) fn cancel(&mut self, now: Instant, invite: Branch) {
        let key = ClientKey::of(invite, Method::Invite);
        let Some(client) =
            self.clients.get_mut(&key).filter(|client| client.cancel != Cancel::Sent)
        else {
            return;
        };
        client.cancel = Cancel::Wanted;
        let Some(sent) = &mut client.sent else {
            return self.fail(key, Failure::Transport("cancelled before it was sent".to_owned()));
        };
        if !sent.machine.is_proceeding() {
            return;
        }
        client.cancel = Cancel::Sent;
        sent.machine.handle_cancel_sent(now, &self.settings);
        let cancel = Located {
            flow: sent.last.flow,
            bytes: companion(&sent.last.bytes, Method::Cancel, None),
        };
        self.settle_client(key);
        let key = ClientKey::of(invite, Method::Cancel);
        self.clients.insert(key, Client::new(Method::Cancel, None));
        self.launch(now, key, cancel, None);
    }

    /// Cancels the INVITEs of an actor that is lost. Nothing else would end one that is ringing.
    pub fn cancel_invites_of(&mut self, now: Instant, actor: ActorId) {
        let is_orphan = |client: &Client| {
            client.method == Method::Invite && client.owner.is_some_and(|tag| tag.actor == actor)
        };
        let orphans = self.clients.iter().filter(|(_, client)| is_orphan(client));
        for invite in orphans.map(|(key, _)| key.branch).collect::<BTreeSet<_>>() {
            self.cancel(now, invite);
        }
    }

    pub(super) fn handle_response(&mut self, now: Instant, response: Response) {
        // More than one Via means that it was meant for someone behind us (RFC 3261 8.1.3.3).
        let key = Branch::parse(&response.branch).zip(response.method);
        let key = key
            .filter(|_| response.list(Name::Via).count() == 1)
            .map(|(branch, method)| ClientKey::of(branch, method));
        let client = key
            .and_then(|key| self.clients.get_mut(&key))
            .filter(|client| response.is(client.method));
        let (Some(key), Some(client @ Client { sent: Some(_), .. })) = (key, client) else {
            self.tally.stray += 1;
            return tracing::debug!(call_id = %response.call_id, peer = %response.flow, "a response matches no request");
        };
        let Some(sent) = &mut client.sent else { return };
        let reaction = sent.machine.handle_response(now, &self.settings, response.status);
        sent.over_udp = None;
        self.tally.repeats_received += u64::from(
            !response.is_provisional()
                && !matches!(reaction, Reaction::PassUp | Reaction::AckAndPassUp),
        );
        match reaction {
            Reaction::Absorb => {}
            Reaction::FurtherSuccess => self.handle_further_success(now, key, &response),
            Reaction::AckAgain => {
                let ack = sent.last.clone();
                self.transmit(ack.flow, ack.bytes, None);
            }
            Reaction::AckAndPassUp => {
                sent.last.bytes = companion(&sent.last.bytes, Method::Ack, response.get(Name::To));
                let ack = sent.last.clone();
                self.transmit(ack.flow, ack.bytes, None);
                self.pass_up(key, response);
            }
            Reaction::PassUp if response.is_provisional() => {
                let is_cancelled = client.cancel == Cancel::Wanted;
                if response.status > 100 && client.provisionals < MAX_PROVISIONALS {
                    client.provisionals += 1;
                    self.pass_up(key, response);
                }
                if is_cancelled {
                    self.cancel(now, key.branch);
                }
            }
            Reaction::PassUp => {
                sent.last.bytes = Bytes::new();
                if client.method == Method::Invite {
                    client.accepted.push((Box::from(&*response.to_tag), None));
                }
                self.pass_up(key, response);
            }
        }
        self.settle_client(key);
    }

    /// A repeated 2xx gets its ACK again. Another fork's gets an ACK and a BYE (RFC 3261 13.2.2.4).
    fn handle_further_success(&mut self, now: Instant, key: ClientKey, response: &Response) {
        let Some(client) = self.clients.get_mut(&key) else { return };
        if let Some((_, ack)) = client.accepted.iter().find(|(tag, _)| **tag == *response.to_tag) {
            if let Some(ack) = ack.clone() {
                self.transmit(ack.flow, ack.bytes, None);
            }
            return;
        }
        let Some(mut dialog) =
            Dialog::as_caller(response, None).filter(|_| client.accepted.len() < MAX_FORKS)
        else {
            return;
        };
        let fork = client.accepted.len();
        client.accepted.push((Box::from(&*response.to_tag), None));
        // Each provisional response may have drawn a PRACK in this dialog, with a CSeq of its own.
        dialog.skip_cseqs(client.provisionals);
        tracing::info!(call_id = %response.call_id, peer = %response.flow, "ending a further fork of an INVITE");
        let ack = dialog.ack(Branch(self.rng.random()), response.cseq, &Content::default());
        self.locate(now, Waiting::Ack { invite: key.branch, fork, ack });
        let bye = dialog.request(Method::Bye, Branch(self.rng.random()), None, &Content::default());
        self.send(now, bye);
    }

    pub(super) fn send_ack(&mut self, invite: Branch, fork: usize, ack: Result<Located, String>) {
        let ack = match ack {
            Ok(ack) => ack,
            Err(cause) => return tracing::warn!(cause, "an ACK could not be sent"),
        };
        if let Some(client) = self.clients.get_mut(&ClientKey::of(invite, Method::Invite))
            && let Some((_, kept)) = client.accepted.get_mut(fork)
        {
            *kept = Some(ack.clone());
        }
        self.transmit(ack.flow, ack.bytes, None);
    }

    pub(super) fn client_timeout(&mut self, now: Instant, key: ClientKey) {
        let Some(sent) = self.clients.get_mut(&key).and_then(|client| client.sent.as_mut()) else {
            return;
        };
        match sent.machine.handle_timeout(now, &self.settings) {
            Some(Expiry::Retransmit) => {
                self.tally.repeats_sent += 1;
                let request = sent.last.clone();
                self.transmit(request.flow, request.bytes, Some(key));
            }
            Some(Expiry::Timeout) => self.fail(key, Failure::Timeout),
            None => {}
        }
        self.settle_client(key);
    }

    fn pass_up(&mut self, key: ClientKey, response: Response) {
        if !response.deviations.is_empty() {
            self.events
                .push_back(Event::Report(Report::of(&response, response.deviations.clone())));
        }
        self.tell_owner(key, Ok(Box::new(response)));
    }

    fn tell_owner(&mut self, key: ClientKey, outcome: Outcome) {
        let Some(client) = self.clients.get_mut(&key) else { return };
        let is_final = !outcome.as_ref().is_ok_and(|response| response.is_provisional());
        if let Some(owner) = if is_final { client.owner.take() } else { client.owner } {
            self.events.push_back(Event::Input(Input::Outcome(owner, key.branch, outcome)));
        }
    }

    fn fail(&mut self, key: ClientKey, failure: Failure) {
        self.tell_owner(key, Err(failure));
        if let Some(mut client) = self.clients.remove(&key) {
            self.schedule.update(Key::Client(key), &mut client.scheduled, None);
        }
    }

    /// Brings the schedule and the table in line with the machine's state.
    fn settle_client(&mut self, key: ClientKey) {
        let Some(Client { sent: Some(sent), scheduled, .. }) = self.clients.get_mut(&key) else {
            return;
        };
        self.schedule.update(Key::Client(key), scheduled, sent.machine.deadline());
        if sent.machine.is_terminated() {
            self.clients.remove(&key);
        }
    }
}
