//! The transactions of a scripted peer: it repeats what it sends, ignores repeats of what it
//! receives, and gives the answers that no flow is about.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use super::Text;
use super::request::{TAGS, sdp};
use super::text::compose;
use crate::sip::Transport;
use crate::sip::flow::Flow;

/// Whoever receives these answers 200 by itself, unless the method is listed in [`Peer::manual`].
/// `"re-INVITE"` is an INVITE in a dialog. `"100"`, `"487"`, `"ACK"` and `"PRACK"` can be listed too,
/// to stop the peer from sending those.
const ROUTINE: [&str; 8] =
    ["BYE", "CANCEL", "PRACK", "UPDATE", "re-INVITE", "NOTIFY", "MESSAGE", "INFO"];

pub struct Peer {
    pub name: String,
    t1: Duration,
    /// New messages that the flow has yet to look at.
    pub inbox: Vec<Text>,
    pub outbox: Vec<(Flow, String)>,
    pub manual: HashSet<&'static str>,
    /// Hears nothing and says nothing.
    pub is_gone: bool,
    pub takes_tcp: bool,
    /// Our requests by Call-ID, CSeq and method, and the last CSeq of each Call-ID.
    requests: HashMap<Key, Text>,
    pub cseqs: HashMap<String, u32>,
    /// What a message that comes again is answered with.
    seen: HashMap<String, Option<String>>,
    /// INVITEs that we have not answered finally, by branch.
    open_invites: HashMap<String, Text>,
    repeats: Vec<Repeat>,
    /// The final statuses that each INVITE of ours got.
    pub invite_outcomes: HashMap<String, HashSet<u16>>,
}

type Key = (String, u32, String);

fn key(message: &Text) -> Key {
    (message.header("Call-ID").to_owned(), message.cseq(), message.method().to_owned())
}

/// The same for every copy of a message.
fn identity(message: &Text) -> String {
    let (branch, tag) = (message.param("Via", "branch"), message.param("To", "tag"));
    format!("{branch} {} {:?} {tag} {}", message.method(), message.status(), message.header("RSeq"))
}

struct Repeat {
    message: Text,
    next: Duration,
    interval: Duration,
    left: u32,
}

impl Peer {
    pub fn new(name: &str, t1: Duration) -> Self {
        Self {
            name: name.to_owned(),
            t1,
            inbox: Vec::new(),
            outbox: Vec::new(),
            manual: HashSet::new(),
            is_gone: false,
            takes_tcp: false,
            requests: HashMap::new(),
            cseqs: HashMap::new(),
            seen: HashMap::new(),
            open_invites: HashMap::new(),
            repeats: Vec::new(),
            invite_outcomes: HashMap::new(),
        }
    }

    pub fn contact(&self, flow: Flow) -> String {
        let transport = match flow.transport {
            Transport::Udp => "",
            Transport::Tls => ";transport=tls",
            _ => ";transport=tcp",
        };
        format!("Contact: <sip:{}@{}{transport}>;{TAGS}", self.name, flow.remote)
    }

    /// What any response to `request` starts with.
    pub fn response_headers(&self, request: &Text) -> Vec<String> {
        let copy =
            |name| request.headers(name).into_iter().map(move |value| format!("{name}: {value}"));
        let tag = if request.param("To", "tag").is_empty() {
            format!(";tag={}", self.name)
        } else {
            String::new()
        };
        let to = format!("To: {}{tag}", request.header("To"));
        copy("Via")
            .chain(copy("From"))
            .chain([to])
            .chain(copy("Call-ID"))
            .chain(copy("CSeq"))
            .collect()
    }

    pub fn send_request(&mut self, request: Text) {
        if request.is_request("INVITE") {
            self.invite_outcomes.entry(request.param("Via", "branch").to_owned()).or_default();
        }
        self.requests.insert(key(&request), request.clone());
        self.transmit(request.clone(), !request.is_request("ACK"));
    }

    pub fn send_response(&mut self, request: &Text, response: Text) {
        let is_final = response.status() >= Some(200);
        if is_final && request.is_request("INVITE") {
            self.open_invites.remove(request.param("Via", "branch"));
            self.repeats.retain(|repeat| {
                key(&repeat.message) != key(request) || repeat.message.status().is_none()
            });
        }
        self.seen.insert(identity(request), Some(response.raw.clone()));
        let is_repeated =
            request.is_request("INVITE") && (is_final || !response.header("RSeq").is_empty());
        self.transmit(response, is_repeated);
    }

    /// Whether an INVITE still waits for our final response.
    pub fn is_open(&self, invite: &Text) -> bool {
        self.open_invites.contains_key(invite.param("Via", "branch"))
    }

    fn transmit(&mut self, message: Text, is_repeated: bool) {
        if self.is_gone {
            return;
        }
        self.outbox.push((message.flow, message.raw.clone()));
        if is_repeated && !message.flow.is_reliable() {
            self.repeats.push(Repeat {
                next: message.at + self.t1,
                interval: self.t1,
                left: 6,
                message,
            });
        }
    }

    pub fn receive(&mut self, message: Text) {
        if self.is_gone {
            return;
        }
        self.stop_repeats(&message);
        if let Some(answer) = self.seen.get(&identity(&message)) {
            return self.outbox.extend(answer.clone().map(|raw| (message.flow, raw)));
        }
        self.seen.insert(identity(&message), None);
        match message.status() {
            Some(status) => self.receive_response(&message, status),
            None => self.receive_request(&message),
        }
        self.inbox.push(message);
    }

    fn stop_repeats(&mut self, message: &Text) {
        self.repeats.retain(|Repeat { message: sent, .. }| {
            let is_ended = match (sent.status(), message.status()) {
                (None, Some(status)) => {
                    key(sent) == key(message) && (status >= 200 || sent.is_request("INVITE"))
                }
                (Some(200..), None) => message.is_request("ACK") && sent.cseq() == message.cseq(),
                (Some(_), None) => {
                    message.header("RAck").starts_with(&format!("{} ", sent.header("RSeq")))
                }
                _ => false,
            };
            !is_ended || sent.header("Call-ID") != message.header("Call-ID")
        });
    }

    fn receive_request(&mut self, request: &Text) {
        let branch = request.param("Via", "branch");
        let is_in_dialog = !request.param("To", "tag").is_empty();
        let kind = if request.is_request("INVITE") && is_in_dialog {
            "re-INVITE"
        } else {
            request.method()
        };
        if request.is_request("INVITE") {
            self.open_invites.insert(branch.to_owned(), request.clone());
        }
        if ROUTINE.contains(&kind) && !self.manual.contains(kind) {
            self.answer(request, 200);
        } else if request.is_request("INVITE") && !self.manual.contains("100") {
            self.answer(request, 100);
        }
        if let Some(invite) = self
            .open_invites
            .get(branch)
            .filter(|_| kind == "CANCEL" && !self.manual.contains("487"))
        {
            self.answer(&invite.clone(), 487);
        }
    }

    fn answer(&mut self, request: &Text, status: u16) {
        let mut headers = self.response_headers(request);
        let mut parts = Vec::new();
        if status == 200 && !request.part("sdp").is_empty() {
            headers.push(self.contact(request.flow));
            parts.push(("application/sdp".to_owned(), sdp(request.flow.remote, "mc_queueing")));
        }
        let raw = compose(&format!("SIP/2.0 {status} Routine"), &headers, &parts);
        self.send_response(request, Text { raw, ..request.clone() });
    }

    fn receive_response(&mut self, response: &Text, status: u16) {
        let Some(invite) = self
            .requests
            .get(&key(response))
            .filter(|request| request.is_request("INVITE"))
            .cloned()
        else {
            return;
        };
        let (cseq, rseq) = (invite.cseq(), response.header("RSeq"));
        if status >= 200 {
            self.invite_outcomes
                .entry(response.param("Via", "branch").to_owned())
                .or_default()
                .insert(status);
        }
        if status >= 200 && !self.manual.contains("ACK") {
            let (uri, via) = match status {
                200..300 => (
                    response.address("Contact"),
                    invite.header("Via").replace("z9hG4bK", "z9hG4bK-ack"),
                ),
                _ => (invite.uri(), invite.header("Via").to_owned()),
            };
            let ack = follow_up(response, "ACK", uri, &via, cseq, None);
            self.seen.insert(identity(response), Some(ack.raw.clone()));
            self.transmit(ack, false);
        } else if status < 200 && !rseq.is_empty() && !self.manual.contains("PRACK") {
            let next = self.cseqs.entry(invite.header("Call-ID").to_owned()).or_insert(cseq);
            *next += 1;
            let via = invite.header("Via").replace("z9hG4bK", &format!("z9hG4bK-prack{rseq}"));
            let rack = format!("RAck: {rseq} {cseq} INVITE");
            let prack =
                follow_up(response, "PRACK", response.address("Contact"), &via, *next, Some(rack));
            self.send_request(prack);
        }
    }

    pub fn deadline(&self) -> Option<Duration> {
        self.repeats.iter().map(|repeat| repeat.next).min()
    }

    /// The retransmissions that are due.
    pub fn repeat(&mut self, now: Duration) -> Vec<(Flow, String)> {
        let mut due = Vec::new();
        for repeat in self.repeats.iter_mut().filter(|repeat| repeat.next <= now) {
            repeat.interval *= 2;
            (repeat.next, repeat.left) = (now + repeat.interval, repeat.left - 1);
            due.push((repeat.message.flow, repeat.message.raw.clone()));
        }
        self.repeats.retain(|repeat| repeat.left > 0 && !self.is_gone);
        due
    }
}

fn follow_up(
    response: &Text,
    method: &str,
    uri: &str,
    via: &str,
    cseq: u32,
    extra: Option<String>,
) -> Text {
    let mut headers = vec![
        format!("Via: {via}"),
        "Max-Forwards: 70".to_owned(),
        format!("CSeq: {cseq} {method}"),
    ];
    headers
        .extend(["From", "To", "Call-ID"].map(|name| format!("{name}: {}", response.header(name))));
    headers.extend(extra);
    Text { raw: compose(&format!("{method} {uri} SIP/2.0"), &headers, &[]), ..response.clone() }
}
