//! A client against a scripted server, in virtual time. The server's messages are written out here,
//! and the client's are read as text, so that the two share no code.

mod answering;
mod calling;
mod floor;
mod pre_established;
mod priority;
mod services;
mod speech;

use std::collections::{BTreeSet, VecDeque};
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use rand::SeedableRng;
use rand::rngs::StdRng;

use super::*;
use crate::floor::{CallKind, CallPriority, LocalMedia};
use crate::mcptt::identity::Identity;
use crate::mcptt::sdp::{Description, Format};
use crate::server::sim::request::sdp;
use crate::server::sim::schema;
use crate::server::sim::text::{Text, compose};
use crate::sip::Transport;
use crate::sip::dialog::Way;
use crate::sip::digest::Credentials;
use crate::sip::endpoint::{self, Arrival};
use crate::sip::flow::Flow;
use crate::sip::side::Addresses;

const SERVER: &str = "127.0.0.1:5060";
const SESSION: &str = "sip:session-1@127.0.0.1:5060;gr";
const ALICE: &str = "sip:alice@example.org";
const BOB: &str = "sip:bob@example.org";
const FIRE: &str = "sip:fire@example.org";
const INFO_PENDING: &str = "Warning: 399 example.org \"149 SIP INFO request pending\"";
const TAGS: &str = ";+g.3gpp.mcptt;+g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt\"";

type Parts = Vec<(String, String)>;

fn id(text: &str) -> Identity {
    Identity::parse(text).unwrap()
}

fn fire() -> GroupId {
    GroupId(id(FIRE))
}

fn dial(kind: CallKind) -> Dial {
    Dial::new(id(if kind == CallKind::Private { BOB } else { FIRE }), kind)
}

fn urgency(priority: CallPriority, with_alert: bool) -> Urgency {
    Urgency { priority, with_alert, requests_floor: false }
}

fn answer(floor_params: &str) -> Parts {
    vec![("application/sdp".to_owned(), sdp(SERVER.parse().unwrap(), floor_params))]
}

/// An mcptt-info of `name=value` words, which must be in the schema's order.
fn info(elements: &str) -> Parts {
    let element = |word: &str| {
        let (name, value) = word.split_once('=').unwrap();
        let wrapper = match (name, value) {
            ("session-type" | "broadcast-ind", _) => return format!("<{name}>{value}</{name}>"),
            ("mcptt-client-id", _) => "mcpttString",
            (_, "true" | "false") => "mcpttBoolean",
            _ => "mcpttURI",
        };
        format!("<{name} type=\"Normal\"><{wrapper}>{value}</{wrapper}></{name}>")
    };
    let elements: String = elements.split_whitespace().map(element).collect();
    let xml = format!(
        "<mcpttinfo xmlns=\"urn:3gpp:ns:mcpttInfo:1.0\"><mcptt-Params>{elements}</mcptt-Params></mcpttinfo>"
    );
    (!elements.is_empty())
        .then(|| ("application/vnd.3gpp.mcptt-info+xml".to_owned(), xml))
        .into_iter()
        .collect()
}

fn bytes(hex: &str) -> Vec<u8> {
    let digits: Vec<_> = hex.chars().filter_map(|digit| digit.to_digit(16)).collect();
    digits.chunks(2).map(|pair| (pair[0] << 4 | pair[1]) as u8).collect()
}

/// What has left the client's media ports.
#[derive(Default)]
struct Wire {
    /// Of the ports that were opened last.
    name: Option<Tag>,
    open: usize,
    control: VecDeque<Vec<u8>>,
    speech: Vec<Vec<u8>>,
}

#[derive(Clone, Default)]
struct Fake(Arc<Mutex<Wire>>);

struct FakePorts(Fake);

impl Host for Fake {
    fn envelope(&self, _: Option<&GroupId>) -> Envelope {
        Envelope {
            uri: "sip:psi@example.org".into(),
            from: ALICE.into(),
            to: "sip:psi@example.org".into(),
            way: Way::Usual,
        }
    }

    fn open_ports(
        &mut self,
        _: Instant,
        name: Tag,
        _: Addresses,
        _: Option<&Description>,
    ) -> Result<Box<dyn Ports>, String> {
        let mut wire = self.0.lock().unwrap();
        (wire.name, wire.open) = (Some(name), wire.open + 1);
        Ok(Box::new(FakePorts(self.clone())))
    }
}

impl Ports for FakePorts {
    fn local(&self) -> LocalMedia {
        LocalMedia::new([127, 0, 0, 1].into(), 4000, 4002)
    }

    fn connect(&mut self, _: Instant, _: &Description, _: &[Format]) {}

    fn send_control(&mut self, _: Instant, datagram: &[u8]) {
        self.0.0.lock().unwrap().control.push_back(datagram.to_vec());
    }

    fn send_speech(&mut self, packet: &[u8]) {
        self.0.0.lock().unwrap().speech.push(packet.to_vec());
    }
}

impl Drop for FakePorts {
    fn drop(&mut self) {
        self.0.0.lock().unwrap_or_else(std::sync::PoisonError::into_inner).open -= 1;
    }
}

/// Alice's client, and the server's view of it.
struct Bench {
    station: Station,
    start: Instant,
    now: Duration,
    fake: Fake,
    /// What the client has sent and the test has not looked at. Retransmissions are left out.
    sent: Vec<Text>,
    all_sent: BTreeSet<String>,
    reports: Vec<Report>,
    heard: Vec<Bytes>,
    /// Call-ID, From and To of the server's requests in the latest dialog.
    dialog: [String; 3],
    cseq: u32,
}

impl Drop for Bench {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            let texts: Vec<_> = self.all_sent.iter().map(|raw| self.text(raw.clone())).collect();
            let parts = texts.iter().flat_map(Text::parts);
            // There is no schema for the settings, and a location is the user's own.
            let is_ours = |name: &str| {
                name.ends_with("+xml") && !name.contains("poc-") && !name.contains("location")
            };
            schema::validate(
                &parts.filter(|(name, _)| is_ours(name)).map(|(_, xml)| xml.to_owned()).collect(),
            );
        }
    }
}

impl Bench {
    /// One that is its own participating function, as in the IWF.
    fn new() -> Self {
        Self::with(|_| {})
    }

    /// One behind a participating function, with the password `secret`.
    fn plain() -> Self {
        Self::with(|profile| profile.is_own_participating = false)
    }

    #[expect(clippy::disallowed_methods, reason = "an Instant cannot be made from nothing")]
    fn with(change: impl FnOnce(&mut Profile)) -> Self {
        let (address, server) = ("127.0.0.1:5071".parse().unwrap(), format!("sip:{SERVER}"));
        let settings = Station::settings(
            address,
            Vec::new(),
            "example.org",
            server,
            Duration::from_millis(500),
        );
        let (mut station, start, fake) =
            (Station::new(settings, StdRng::seed_from_u64(1)), Instant::now(), Fake::default());
        let mut profile =
            Profile { client_id: "urn:uuid:1".to_owned(), ..Profile::new(UserId(id(ALICE))) };
        change(&mut profile);
        let credentials =
            Credentials { username: "alice".to_owned(), password: "secret".to_owned() };
        station.add(start, profile, Box::new(fake.clone()), Some(credentials));
        let (now, sent, all_sent, reports, heard, dialog, cseq) = Default::default();
        Self { station, start, now, fake, sent, all_sent, reports, heard, dialog, cseq }
    }

    fn flow() -> Flow {
        Flow::new(0, Transport::Udp, SERVER.parse().unwrap())
    }

    fn text(&self, raw: String) -> Text {
        Text { raw, at: self.now, flow: Self::flow() }
    }

    fn collect(&mut self) {
        while let Some(endpoint::Output::Transmit(transmit)) = self.station.poll_transmit() {
            let text = self.text(String::from_utf8_lossy(&transmit.bytes).into_owned());
            schema::check_message(&text);
            self.sent.extend(self.all_sent.insert(text.raw.clone()).then_some(text));
        }
        while let Some((_, output)) = self.station.poll_output() {
            match output {
                Output::Report(report) => self.reports.push(report),
                Output::Speech(sound) => self.heard.extend(sound.frames.iter().cloned()),
            }
        }
    }

    fn client<T>(&mut self, act: impl FnOnce(&mut Client, Instant) -> T) -> T {
        let now = self.start + self.now;
        let result = self.station.with(now, 0, |client| act(client, now)).unwrap();
        self.collect();
        result
    }

    fn attempt(&mut self, command: Command) -> Result<Option<u32>, String> {
        self.client(|client, now| client.handle_command(now, command))
    }

    #[track_caller]
    fn command(&mut self, command: Command) {
        self.attempt(command).unwrap();
    }

    #[track_caller]
    fn act(&mut self, act: Act) {
        self.command(Command::InCall(None, act));
    }

    fn wait(&mut self, seconds: f64) {
        let end = self.now + Duration::from_secs_f64(seconds);
        while let Some(next) =
            self.station.poll_timeout().map(|at| at - self.start).filter(|&at| at <= end)
        {
            self.now = self.now.max(next);
            self.station.handle_timeout(self.start + self.now);
            self.collect();
        }
        self.now = end;
    }

    fn arrive(&mut self, raw: String) {
        self.station
            .handle_arrival(self.start + self.now, Arrival::Message(Self::flow(), raw.into()));
        self.collect();
    }

    /// The client's next request with this method.
    #[track_caller]
    fn request(&mut self, method: &str) -> Text {
        let at = self.sent.iter().position(|text| text.is_request(method));
        self.sent.remove(at.unwrap_or_else(|| panic!("no {method} among {:?}", self.sent)))
    }

    fn has_sent(&self, method: &str) -> bool {
        self.sent.iter().any(|text| text.is_request(method))
    }

    fn respond(&mut self, request: &Text, status: u16, headers: &[&str], parts: Parts) {
        let tag = if request.param("To", "tag").is_empty() { ";tag=server" } else { "" };
        let to = format!("{}{tag}", request.header("To"));
        let copied = ["Via", "From", "Call-ID", "CSeq"]
            .map(|name| format!("{name}: {}", request.header(name)));
        let contact = (!headers.iter().any(|line| line.starts_with("Contact")))
            .then(|| format!("Contact: <{SESSION}>{TAGS};isfocus"));
        let lines = copied
            .into_iter()
            .chain([format!("To: {to}")])
            .chain(contact)
            .chain(headers.iter().map(|&line| line.to_owned()));
        if status == 200 && !tag.is_empty() && matches!(request.method(), "INVITE" | "SUBSCRIBE") {
            self.dialog =
                [request.header("Call-ID").to_owned(), to, request.header("From").to_owned()];
        }
        self.arrive(compose(
            &format!("SIP/2.0 {status} Scripted"),
            &lines.collect::<Vec<_>>(),
            &parts,
        ));
    }

    /// Responds to the client's next request with this method, and returns that. A 200 answers any offer.
    #[track_caller]
    fn grant(&mut self, method: &str, headers: &[&str]) -> Text {
        let request = self.request(method);
        let parts = if request.is_request("INVITE") {
            answer("mc_queueing;mc_priority=5")
        } else {
            Parts::new()
        };
        self.respond(&request, 200, headers, parts);
        request
    }

    #[track_caller]
    fn refuse(&mut self, method: &str, status: u16, elements: &str) -> Text {
        let request = self.request(method);
        self.respond(&request, status, &[], info(elements));
        request
    }

    /// Sends a request in the latest dialog, and returns the first response. A 200 to an INVITE gets its ACK.
    #[track_caller]
    fn ask(&mut self, method: &str, headers: &[&str], parts: Parts) -> Text {
        self.cseq += 1;
        self.send(method, headers, parts);
        self.response()
    }

    /// The same outside any dialog. An INVITE makes the latest one.
    #[track_caller]
    fn ask_anew(&mut self, method: &str, headers: &[&str], parts: Parts) -> Text {
        let fresh = [
            format!("call-{}", self.cseq),
            "<sip:psi@example.org>;tag=server".to_owned(),
            format!("<{ALICE}>"),
        ];
        let before = std::mem::replace(&mut self.dialog, fresh);
        let response = self.ask(method, headers, parts);
        if method != "INVITE" {
            self.dialog = before;
        }
        response
    }

    fn send(&mut self, method: &str, headers: &[&str], parts: Parts) {
        let ([call_id, from, to], cseq) = (&self.dialog, self.cseq);
        let suffix = if method == "ACK" { "-ack" } else { "" };
        let mut lines = vec![
            format!("Via: SIP/2.0/UDP {SERVER};branch=z9hG4bK{cseq}{suffix}"),
            format!(
                "Max-Forwards: 70\r\nFrom: {from}\r\nTo: {to}\r\nCall-ID: {call_id}\r\nCSeq: {cseq} {method}"
            ),
        ];
        let has_contact = headers.iter().any(|line| line.starts_with("Contact"));
        lines.extend((!has_contact).then(|| format!("Contact: <{SESSION}>{TAGS};isfocus")));
        lines.extend(headers.iter().map(|&line| line.to_owned()));
        self.arrive(compose(&format!("{method} sip:alice@127.0.0.1:5071 SIP/2.0"), &lines, &parts));
    }

    #[track_caller]
    fn response(&mut self) -> Text {
        let at = self.sent.iter().position(|text| text.status().is_some());
        let response = self.sent.remove(at.expect("a response"));
        if response.status() == Some(200) && response.method() == "INVITE" {
            self.dialog[2] = response.header("To").to_owned();
            self.send("ACK", &[], Parts::new());
        }
        response
    }

    /// Bob invites Alice to a call of this type, with these further elements in its mcptt-info.
    #[track_caller]
    fn invite(&mut self, session_type: &str, headers: &[&str], more: &str) -> Text {
        let group = if session_type == "private" {
            String::new()
        } else {
            format!("mcptt-calling-group-id={FIRE}")
        };
        let about = format!(
            "session-type={session_type} mcptt-request-uri={ALICE} mcptt-calling-user-id={BOB} {group} {more}"
        );
        self.ask_anew(
            "INVITE",
            headers,
            [answer("mc_queueing;mc_priority=5"), info(&about)].concat(),
        )
    }

    /// With a call of Alice's that is established. What it took to get there is forgotten.
    fn in_call(dial: Dial) -> Self {
        let mut bench = Self::new();
        bench.command(Command::Call(dial));
        bench.grant("INVITE", &[]);
        bench.reports.clear();
        bench
    }

    /// The events since this was last called, without the user's name.
    fn events(&mut self) -> Vec<String> {
        let reports = self.reports.drain(..);
        reports.map(|report| Report { user: String::new(), ..report }.to_string()).collect()
    }

    /// Takes the first event that has all these words.
    #[track_caller]
    fn was_told(&mut self, words: &[&str]) -> Report {
        let has_all = |report: &Report| words.iter().all(|word| report.to_string().contains(word));
        let at = self.reports.iter().position(has_all);
        self.reports
            .remove(at.unwrap_or_else(|| panic!("no event has {words:?}: {:#?}", self.reports)))
    }

    fn states(&mut self, subject: &str) -> String {
        let subject = Subject { id: id(subject), is_private: subject == BOB };
        self.client(|client, _| client.states.get(&subject).names(subject.is_private).join(" "))
    }

    fn wire(&self) -> std::sync::MutexGuard<'_, Wire> {
        self.fake.0.lock().unwrap()
    }

    fn control_from(&mut self, source: &str, datagram: Vec<u8>) {
        let (name, source) = (self.wire().name.unwrap(), source.parse::<SocketAddr>().unwrap());
        self.client(|client, now| client.handle_control(now, name, Some(source), datagram.into()));
    }

    /// The server sends an APP packet of this name and subtype, with these fields.
    fn control(&mut self, name: &str, subtype: u8, fields: &[(u8, &[u8])]) {
        let mut packet = [&[0x80 | subtype, 204, 0, 0, 2, 2, 2, 2], name.as_bytes()].concat();
        for (id, value) in fields {
            packet.extend([&[*id, value.len() as u8], *value].concat());
            packet.resize(packet.len().next_multiple_of(4), 0);
        }
        packet[3] = (packet.len() / 4 - 1) as u8;
        self.control_from(SERVER, packet);
    }

    /// The subtype and the fields of each APP packet that the client has sent since this was last called.
    fn control_sent(&mut self) -> Vec<(u8, Vec<u8>)> {
        self.wire()
            .control
            .drain(..)
            .map(|packet| (packet[0] & 0x1f, packet[12..].to_vec()))
            .collect()
    }
}
