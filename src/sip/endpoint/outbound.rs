//! Requests that we send, and the responses to them.

use std::collections::BTreeSet;
use std::time::Instant;

use bytes::Bytes;
use compact_str::CompactString;
use rand::RngExt;
use smallvec::SmallVec;

use super::locate::{Located, Locating, Waiting};
use super::search::Search;
use super::{Endpoint, Event};
use crate::sip::Method;
use crate::sip::dialog::Dialog;
use crate::sip::flow::{Flow, Host};
use crate::sip::head::Head;
use crate::sip::link::{ActorId, Branch, Failure, Input, Outcome, Outgoing, Report, Tag};
use crate::sip::message::Response;
use crate::sip::name::Name;
use crate::sip::transaction::{ClientTransaction, Expiry, Reaction};
use crate::sip::write::{Content, invite_companion};

/// How many forks of one INVITE are acknowledged.
const MAX_FORKS: usize = 16;
/// How many provisional responses to one INVITE are passed up.
const MAX_PROVISIONALS: u32 = 64;
/// For how many T1 an INVITE may go without even a 100 while another address is left. An invitation
/// is given up before Timer B, so waiting for that would never let it reach a backup.
const SILENCE: u32 = 8;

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
    /// The branch of the first try, which is the one that the owner knows.
    known_as: Branch,
    /// What another try takes, while there may be another address.
    spare: Option<Box<(Outgoing, Search)>>,
    /// Another try has taken its place, so whatever it still sets up must be ended.
    is_replaced: bool,
    /// It has lingered once, and does not again, or each repeat would leave a record behind.
    is_revived: bool,
    /// `None` while the next hop is looked up.
    sent: Option<Sent>,
    cancel: Cancel,
    provisionals: u32,
    /// The To tag of each 2xx, and the ACK that it was given.
    accepted: SmallVec<[(CompactString, Option<Located>); 1]>,
    scheduled: Option<Instant>,
}

/// What is kept of one that lingers. Its text is the To tag of an INVITE's 2xx, and then the ACK.
#[derive(Debug)]
pub(super) struct Finished {
    method: Method,
    provisionals: u32,
    tag_len: usize,
    /// As in [`Located`], for the ACK.
    flow: Flow,
    name: Option<Box<Host>>,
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
    fn new(method: Method, owner: Option<Tag>, known_as: Branch) -> Box<Self> {
        Box::new(Self {
            method,
            owner,
            known_as,
            spare: None,
            is_replaced: false,
            is_revived: false,
            sent: None,
            cancel: Cancel::No,
            provisionals: 0,
            accepted: SmallVec::new(),
            scheduled: None,
        })
    }
}

fn companion(invite: &Bytes, method: Method, to: Option<&str>) -> Bytes {
    invite_companion(&Head::parse(invite), method, to)
}

impl Endpoint {
    pub(super) fn send(&mut self, now: Instant, request: Outgoing) {
        let key = ClientKey::of(request.branch, request.method);
        let is_full = self.is_full(true);
        self.clients.insert(key, Client::new(request.method, request.owner, request.branch));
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
        request: Outgoing,
        rest: Option<Search>,
        located: Result<(Located, Option<Located>), Outcome>,
    ) {
        let key = ClientKey::of(request.branch, request.method);
        let Some(client) = self.clients.get_mut(&key) else { return };
        match located {
            Ok((first, over_udp)) => {
                client.spare = rest.map(|search| Box::new((request, search)));
                self.launch(now, key, first, over_udp);
            }
            Err(outcome) => {
                self.tell_owner(key, outcome);
                self.forget_client(key);
            }
        }
    }

    /// Sends the request to its next address as a new transaction (RFC 3263 4.3). If there is none,
    /// the owner gets `outcome`.
    fn fail_over(&mut self, now: Instant, key: ClientKey, outcome: Outcome) {
        let Some(client) = self.clients.get_mut(&key) else { return };
        let Some(spare) = client.spare.take() else { return self.tell_owner(key, outcome) };
        let (mut request, search) = *spare;
        let cause = outcome.as_ref().map_or_else(ToString::to_string, |it| it.status.to_string());
        let peer = client.sent.as_ref().map(|sent| tracing::field::display(sent.last.flow));
        tracing::warn!(method = %client.method, peer, cause, "trying the next address");
        (client.is_replaced, client.cancel) = (true, Cancel::Wanted);
        let next = Client::new(client.method, client.owner.take(), client.known_as);
        request.branch = Branch(self.rng.random());
        self.moved.insert(next.known_as, request.branch);
        self.clients.insert(ClientKey::of(request.branch, request.method), next);
        let waiting = Waiting::Request(request);
        self.advance(now, Locating { waiting, search, earlier: Some(outcome) });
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
        let mut machine =
            ClientTransaction::new(now, &self.settings, is_invite, request.flow.is_reliable());
        // One that is on TCP for its size alone has its turn on UDP first.
        if is_invite && client.spare.is_some() && over_udp.is_none() {
            machine.expect_response_by(now + SILENCE * self.settings.t1);
        }
        client.sent =
            Some(Sent { machine, last: request.clone(), over_udp: over_udp.map(Box::new) });
        self.transmit(request, Some(key));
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
                self.fail_over(now, key, Err(Failure::Transport(why)));
                self.forget_client(key);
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
        (client.cancel, client.spare) = (Cancel::Wanted, None);
        let Some(sent) = &mut client.sent else {
            return self.fail(key, Failure::Transport("cancelled before it was sent".to_owned()));
        };
        if !sent.machine.is_proceeding() {
            return;
        }
        client.cancel = Cancel::Sent;
        sent.machine.handle_cancel_sent(now, &self.settings);
        let bytes = companion(&sent.last.bytes, Method::Cancel, None);
        let cancel = Located { bytes, ..sent.last.clone() };
        self.settle_client(key);
        let key = ClientKey::of(invite, Method::Cancel);
        self.clients.insert(key, Client::new(Method::Cancel, None, invite));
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
        let key = Branch::parse(response.branch()).zip(response.method);
        let key = key
            .filter(|_| response.has_one_via())
            .map(|(branch, method)| ClientKey::of(branch, method));
        if let Some(key) = key.filter(|key| !self.clients.contains_key(key)) {
            self.revive(key.branch);
        }
        let client = key
            .and_then(|key| self.clients.get_mut(&key))
            .filter(|client| response.is(client.method));
        let (Some(key), Some(client)) = (key, client.filter(|client| client.sent.is_some())) else {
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
                self.transmit(ack, None);
            }
            Reaction::AckAndPassUp => {
                sent.last.bytes = companion(&sent.last.bytes, Method::Ack, response.get(Name::To));
                let ack = sent.last.clone();
                self.transmit(ack, None);
                self.pass_up(now, key, response);
            }
            Reaction::PassUp if response.is_provisional() => {
                let is_cancelled = client.cancel == Cancel::Wanted;
                if response.status > 100 && client.provisionals < MAX_PROVISIONALS {
                    client.provisionals += 1;
                    self.pass_up(now, key, response);
                }
                if is_cancelled {
                    self.cancel(now, key.branch);
                }
            }
            Reaction::PassUp if client.is_replaced => {
                self.handle_further_success(now, key, &response)
            }
            Reaction::PassUp => {
                sent.last.bytes = Bytes::new();
                if client.method == Method::Invite {
                    client.accepted.push((CompactString::new(response.to_tag()), None));
                }
                self.pass_up(now, key, response);
            }
        }
        self.settle_client(key);
    }

    /// A repeated 2xx gets its ACK again. Another fork's gets an ACK and a BYE (RFC 3261 13.2.2.4).
    fn handle_further_success(&mut self, now: Instant, key: ClientKey, response: &Response) {
        let Some(client) = self.clients.get_mut(&key) else { return };
        if let Some((_, ack)) = client.accepted.iter().find(|(tag, _)| **tag == *response.to_tag())
        {
            if let Some(ack) = ack.clone() {
                self.transmit(ack, None);
            }
            return;
        }
        let Some(mut dialog) =
            Dialog::as_caller(response, None).filter(|_| client.accepted.len() < MAX_FORKS)
        else {
            return;
        };
        let fork = client.accepted.len();
        client.accepted.push((CompactString::new(response.to_tag()), None));
        // Each provisional response may have drawn a PRACK in this dialog, with a CSeq of its own.
        dialog.skip_cseqs(client.provisionals);
        tracing::info!(call_id = %response.call_id, peer = %response.flow, "ending a further fork of an INVITE");
        let ack = dialog.ack(Branch(self.rng.random()), response.cseq, &Content::default());
        self.locate(now, Waiting::Ack { invite: key.branch, fork, ack });
        let bye = dialog.request(Method::Bye, Branch(self.rng.random()), None, &Content::default());
        self.send(now, bye);
    }

    pub(super) fn send_ack(&mut self, invite: Branch, fork: usize, ack: Located) {
        let key = ClientKey::of(invite, Method::Invite);
        if let Some((_, kept)) = self.clients.get_mut(&key).and_then(|it| it.accepted.get_mut(fork))
        {
            *kept = Some(ack.clone());
        }
        self.transmit(ack, None);
        self.settle_client(key);
    }

    pub(super) fn client_timeout(&mut self, now: Instant, key: ClientKey) {
        let Some(sent) = self.clients.get_mut(&key).and_then(|client| client.sent.as_mut()) else {
            return;
        };
        let is_silent = sent.machine.is_calling();
        match sent.machine.handle_timeout(now, &self.settings) {
            Some(Expiry::Retransmit) => {
                self.tally.repeats_sent += 1;
                let request = sent.last.clone();
                self.transmit(request, Some(key));
            }
            Some(Expiry::Timeout) if is_silent => self.fail_over(now, key, Err(Failure::Timeout)),
            Some(Expiry::Silence) => self.handle_silence(now, key),
            Some(Expiry::Timeout) => self.fail(key, Failure::Timeout),
            None => {}
        }
        self.settle_client(key);
    }

    /// The transaction stays, to cancel or end whatever a late response brings.
    fn handle_silence(&mut self, now: Instant, key: ClientKey) {
        if let Some(Client { sent: Some(sent), spare: Some(_), .. }) =
            self.clients.get_mut(&key).map(Box::as_mut)
        {
            sent.machine.stop_repeating();
            self.fail_over(now, key, Err(Failure::Timeout));
        }
    }

    fn pass_up(&mut self, now: Instant, key: ClientKey, response: Response) {
        if !response.deviations.is_empty() {
            self.events
                .push_back(Event::Report(Report::of(&response, response.deviations.clone())));
        }
        match response.status {
            503 => self.fail_over(now, key, Ok(Box::new(response))),
            _ => self.tell_owner(key, Ok(Box::new(response))),
        }
    }

    fn tell_owner(&mut self, key: ClientKey, outcome: Outcome) {
        let Some(client) = self.clients.get_mut(&key) else { return };
        let is_final = !outcome.as_ref().is_ok_and(|response| response.is_provisional());
        client.spare.take_if(|_| is_final);
        if let Some(owner) = if is_final { client.owner.take() } else { client.owner } {
            self.events.push_back(Event::Input(Input::Outcome(owner, client.known_as, outcome)));
        }
    }

    fn fail(&mut self, key: ClientKey, failure: Failure) {
        self.tell_owner(key, Err(failure));
        self.forget_client(key);
    }

    fn forget_client(&mut self, key: ClientKey) {
        let Some(mut client) = self.clients.remove(&key) else { return };
        self.schedule.update(key, &mut client.scheduled, None);
        if client.known_as != key.branch && !client.is_replaced {
            self.moved.remove(&client.known_as);
        }
    }

    /// Brings the schedule and the table in line with the machine's state.
    fn settle_client(&mut self, key: ClientKey) {
        let Some(client) = self.clients.get_mut(&key) else { return };
        let Some(Sent { machine, last, .. }) = &client.sent else { return };
        let (deadline, is_invite) = (machine.deadline(), client.method == Method::Invite);
        let lingering = &mut self.lingering[usize::from(is_invite)];
        let is_plain = machine.is_lingering()
            && client.known_as == key.branch
            && !client.is_replaced
            && !client.is_revived;
        // One that is forked, or whose ACK has yet to find its way, stays as it is.
        let rest = match &client.accepted[..] {
            [] if !is_invite => Some(("", last)),
            [(tag, Some(ack))] => Some((tag.as_str(), ack)),
            _ => None,
        };
        if let Some(until) = deadline.filter(|&at| is_plain && lingering.admits(at))
            && let Some((tag, Located { flow, name, bytes })) = rest
        {
            let (method, provisionals) = (client.method, client.provisionals);
            let (tag_len, flow, name) = (tag.len(), *flow, name.clone().map(Box::new));
            let finished = Finished { method, provisionals, tag_len, flow, name };
            lingering.push(key.branch.0, until, finished, &[tag.as_bytes(), bytes]);
        } else if !machine.is_terminated() {
            return self.schedule.update(key, &mut client.scheduled, deadline);
        }
        self.forget_client(key);
    }

    /// Brings back those with this branch that linger. Nothing else finds them.
    #[cold]
    fn revive(&mut self, branch: Branch) {
        while let Some((until, finished, mut bytes)) =
            self.lingering.iter_mut().find_map(|lingering| lingering.take(branch.0))
        {
            let Finished { method, provisionals, tag_len, flow, name } = finished;
            let (key, is_invite) = (ClientKey::of(branch, method), method == Method::Invite);
            let tag = CompactString::from_utf8_lossy(&bytes.split_to(tag_len));
            let last = Located { flow, name: name.map(|name| *name), bytes };
            let mut client = Client::new(method, None, branch);
            (client.provisionals, client.is_revived) = (provisionals, true);
            client.accepted.extend(is_invite.then(|| (tag, Some(last.clone()))));
            let machine = ClientTransaction::lingering(is_invite, until);
            client.sent = Some(Sent { machine, last, over_udp: None });
            self.schedule.update(key, &mut client.scheduled, Some(until));
            self.clients.insert(key, client);
        }
    }
}
