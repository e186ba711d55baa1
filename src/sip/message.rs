//! Requests and responses whose core headers are known to be sound.

use std::borrow::Cow;
use std::ops::Deref;
use std::time::Duration;

use bytes::{Buf, Bytes};
use bytestring::ByteString;

use super::address::{Address, AddressPlaces};
use super::deviation::{
    Deviations, LINE_ENDS, MALFORMED_HEADER, MISSING_HEADER, OLD_BRANCH, START_LINE,
};
use super::flow::Flow;
use super::head::{Head, MAX_HEADERS};
use super::name::{Name, parse_method};
use super::refusal::Refusal;
use super::syntax::{Place, Shown, holds_for_all, is_named, is_token, number, split};
use super::uri::{Uri, UriPlaces};
use super::via::{MAGIC_COOKIE, Via, ViaPlaces};
use super::{MAX_MESSAGE, Method};

/// What requests and responses have in common. It derefs to its headers.
#[derive(Debug)]
pub(crate) struct Message {
    head: Head,
    pub body: Bytes,
    pub flow: Flow,
    pub call_id: ByteString,
    pub cseq: u32,
    /// The method in CSeq; `None` for one that we do not know.
    pub method: Option<Method>,
    core: Core,
    contact: Option<AddressPlaces>,
    pub deviations: Deviations,
}

#[derive(Debug)]
pub(crate) struct Request {
    message: Message,
    uri: UriPlaces,
}

#[derive(Debug)]
pub(crate) struct Response {
    message: Message,
    pub status: u16,
}

#[derive(Debug)]
pub(crate) enum Parsed {
    Request(Request),
    Response(Response),
    /// Beyond repair. If it is a request, its head may still be good enough to answer.
    Malformed(Head, Refusal),
}

/// Reads one datagram, or one message cut from a stream.
pub(crate) fn parse(mut bytes: Bytes, flow: Flow) -> Parsed {
    bytes.advance(bytes.iter().take_while(|byte| b"\r\n".contains(byte)).count());
    let mut deviations = Deviations::default();
    let (head, end) = Head::read(&bytes, &mut deviations);
    if end.is_none() {
        let mut first = Deviations::default();
        first.note(&LINE_ENDS, "no empty line follows the headers");
        first.extend(deviations);
        deviations = first;
    }
    let head_len = end.unwrap_or(bytes.len());
    bytes.advance(head_len);
    let length = head.content_length();
    let checked = within_limits(&head, head_len, length.ok().flatten()).and_then(|()| {
        let start = StartLine::parse(&head, &mut deviations)?;
        let core = Core::parse(&head, &start)?;
        let length = length.map_err(|cause| bad("RFC 3261 20.14", cause))?;
        Ok((start, core, cut_body(&head, bytes, length, flow, &mut deviations)?))
    });
    let (start, core, body) = match checked {
        Ok(parts) => parts,
        Err(refusal) => return Parsed::Malformed(head, refusal),
    };
    check_unused_headers(&head, &mut deviations);
    let text = head.text();
    let contact = head.list(Name::Contact).next().and_then(|value| Address::parse(value).ok());
    let mut message = Message {
        body,
        flow,
        call_id: head.share(core.call_id.within(text)),
        cseq: core.cseq,
        method: parse_method(core.method_name.within(text)),
        contact: contact.map(|contact| AddressPlaces::of(&contact, text)),
        core,
        head,
        deviations,
    };
    match start {
        StartLine::Response(status) => Parsed::Response(Response { message, status }),
        StartLine::Request { uri, .. } => {
            message.note_what_a_request_lacks();
            Parsed::Request(Request { message, uri })
        }
    }
}

fn bad(clause: &'static str, cause: impl Into<Cow<'static, str>>) -> Refusal {
    Refusal::new(400, clause, cause)
}

fn within_limits(head: &Head, head_len: usize, body_len: Option<usize>) -> Result<(), Refusal> {
    let cause = if head_len.saturating_add(body_len.unwrap_or_default()) > MAX_MESSAGE {
        format!("the message is longer than {MAX_MESSAGE} bytes")
    } else if head.header_count() > MAX_HEADERS {
        format!("the message has more than {MAX_HEADERS} header lines")
    } else {
        return Ok(());
    };
    Err(Refusal::new(513, "RFC 3261 21.5.7", cause))
}

enum StartLine {
    Request { method: Place, uri: UriPlaces },
    Response(u16),
}

pub(crate) fn is_status_line(line: &str) -> bool {
    line.get(..4).is_some_and(|start| start.eq_ignore_ascii_case("SIP/"))
}

impl StartLine {
    fn parse(head: &Head, deviations: &mut Deviations) -> Result<Self, Refusal> {
        let line = head.start_line();
        let mut words = line.split_ascii_whitespace();
        if is_status_line(line) {
            check_version(words.next().unwrap_or_default())?;
            let status = words.next().filter(|code| code.len() == 3).and_then(number);
            let status = status.filter(|status| (100..700).contains(status));
            let fault = || bad("RFC 3261 7.2", "the status code is not from 100 to 699");
            return status.map(Self::Response).ok_or_else(fault);
        }
        let (Some(method), Some(uri), Some(version), None) =
            (words.next(), words.next(), words.next(), words.next())
        else {
            return Err(bad(
                "RFC 3261 7.1",
                "the request line is not a method, a URI and a version",
            ));
        };
        check_version(version)?;
        if !is_token(method) {
            return Err(bad("RFC 3261 7.1", "the method is not a token"));
        }
        match Uri::parse(uri) {
            Err(error) => {
                Err(bad("RFC 3261 7.1", format!("the Request-URI is malformed: {error}")))
            }
            Ok(uri) if !uri.headers.is_empty() => {
                Err(bad("RFC 3261 19.1.1", "the Request-URI holds headers"))
            }
            Ok(parsed) => {
                if line.len() != method.len() + uri.len() + version.len() + 2 {
                    deviations.note(&START_LINE, "the request line has extra white space");
                }
                let text = head.text();
                Ok(Self::Request {
                    method: Place::of(method, text),
                    uri: UriPlaces::of(&parsed, text),
                })
            }
        }
    }
}

fn check_version(version: &str) -> Result<(), Refusal> {
    if is_named(version, "SIP/2.0") {
        return Ok(());
    }
    let status = if is_status_line(version) { 505 } else { 400 };
    let cause = format!("the version is `{}`, not {}", Shown(version), rsip::Version::V2);
    Err(Refusal::new(status, "RFC 3261 7.1", cause))
}

/// The headers that transactions and dialogs are told apart by.
#[derive(Debug)]
struct Core {
    call_id: Place,
    cseq: u32,
    method_name: Place,
    from_tag: Place,
    to_tag: Place,
    via: ViaPlaces,
    branch: Place,
    has_one_via: bool,
}

impl Core {
    fn parse(head: &Head, start: &StartLine) -> Result<Self, Refusal> {
        let sound = |text| {
            let via = Via::parse(text)?;
            Some((via, via.params.get_if_well_formed("branch")?.unwrap_or_default()))
        };
        let mut vias = head.all(Name::Via).flat_map(|line| split(line, b',')).map(sound);
        let (top, mut has_one_via) = (vias.next().flatten(), true);
        let top = top.filter(|_| vias.inspect(|_| has_one_via = false).all(|via| via.is_some()));
        let place = |part| Place::of(part, head.text());
        let (top, branch) =
            top.ok_or_else(|| bad("RFC 3261 20.42", "Via is missing or malformed"))?;
        let is_request = matches!(start, StartLine::Request { .. });
        let tag = |name| match Address::parse_with_tag(only(head, name)?).map(|(_, tag)| tag) {
            // Our own tag would stand behind it, where the peer does not look.
            Ok(Some("")) if is_request && name == Name::To => {
                Err(bad("RFC 3261 25.1", "the tag in To is empty"))
            }
            Ok(tag) => Ok(place(tag.unwrap_or_default())),
            Err(error) => Err(bad("RFC 3261 20.10", format!("{name} is malformed: {error}"))),
        };
        let (from_tag, to_tag) = (tag(Name::From)?, tag(Name::To)?);
        let call_id = only(head, Name::CallId)?;
        if call_id.is_empty() || !holds_for_all(call_id.bytes(), |byte| byte.is_ascii_graphic()) {
            return Err(bad("RFC 3261 20.8", "Call-ID is empty, or not one word of ASCII"));
        }
        let cseq = only(head, Name::CSeq)?.split_once([' ', '\t']).and_then(|(cseq, method)| {
            Some((
                number(cseq)?,
                Some(method.trim_ascii_start()).filter(|method| is_token(method))?,
            ))
        });
        let (cseq, cseq_method) =
            cseq.ok_or_else(|| bad("RFC 3261 20.16", "CSeq is not a 32-bit number and a method"))?;
        if let StartLine::Request { method, .. } = start
            && let method = method.within(head.text())
            && method != cseq_method
        {
            let status = if parse_method(method).is_some() { 400 } else { 501 };
            let cause =
                format!("the method is {} but CSeq says {}", Shown(method), Shown(cseq_method));
            return Err(Refusal::new(status, "RFC 3261 8.1.1.5", cause));
        }
        Ok(Self {
            call_id: place(call_id),
            cseq,
            method_name: place(cseq_method),
            from_tag,
            to_tag,
            via: ViaPlaces::of(&top, head.text()),
            branch: place(branch),
            has_one_via,
        })
    }
}

fn only(head: &Head, name: Name) -> Result<&str, Refusal> {
    match head.get(name) {
        Some(value) if !head.repeats(name) => Ok(value),
        None => Err(bad("RFC 3261 8.1.1", format!("{name} is missing"))),
        _ => Err(bad("RFC 3261 7.3.1", format!("there is more than one {name}"))),
    }
}

fn cut_body(
    head: &Head,
    mut rest: Bytes,
    length: Option<usize>,
    flow: Flow,
    deviations: &mut Deviations,
) -> Result<Bytes, Refusal> {
    const CLAUSE: &str = "RFC 3261 18.3";
    match length {
        Some(0) => Ok(Bytes::new()),
        Some(length) if length <= rest.len() => {
            rest.truncate(length);
            Ok(rest)
        }
        Some(length) => Err(bad(
            CLAUSE,
            format!("Content-Length is {length} but the body has {} bytes", rest.len()),
        )),
        None if !flow.is_reliable() => Ok(rest),
        None if head.get(Name::ContentType).is_some() => {
            Err(bad(CLAUSE, "a body over TCP needs Content-Length"))
        }
        None => {
            deviations.note(&MISSING_HEADER, "a message over TCP has no Content-Length");
            Ok(Bytes::new())
        }
    }
}

/// We never act on these, so a fault in one is only a deviation (RFC 3261 8.2.2).
fn check_unused_headers(head: &Head, deviations: &mut Deviations) {
    let mut check = |name, is_sound: fn(&str) -> bool| {
        if let Some(value) = head.all(name).find(|value| !is_sound(value)) {
            deviations.note(&MALFORMED_HEADER, format!("`{name}: {}` is malformed", Shown(value)));
        }
    };
    check(Name::MaxForwards, |hops| number::<u8>(hops).is_some());
    check(Name::Date, |date| date.len() == 29 && date.ends_with(" GMT"));
    check(Name::Expires, |seconds| number::<u32>(seconds).is_some());
    for name in [Name::Route, Name::PPreferredIdentity, Name::ReferredBy] {
        check(name, |line| split(line, b',').all(|value| Address::parse(value).is_ok()));
    }
}

impl Message {
    fn note_what_a_request_lacks(&mut self) {
        if !self.has_unique_branch() {
            let detail = format!("the Via branch is not {MAGIC_COOKIE} followed by a unique value");
            self.deviations.note(&OLD_BRANCH, detail);
        }
        if self.from_tag().is_empty() {
            self.deviations.note(&MISSING_HEADER, "From has no tag");
        }
        if self.get(Name::MaxForwards).is_none() {
            self.deviations.note(&MISSING_HEADER, "Max-Forwards is missing");
        }
    }

    /// As CSeq spells it.
    pub fn method_name(&self) -> &str {
        self.core.method_name.within(self.text())
    }

    /// Empty if there is none, as are [`Self::to_tag`] and [`Self::branch`].
    #[expect(clippy::wrong_self_convention, reason = "From is the header")]
    pub fn from_tag(&self) -> &str {
        self.core.from_tag.within(self.text())
    }

    pub fn to_tag(&self) -> &str {
        self.core.to_tag.within(self.text())
    }

    pub fn branch(&self) -> &str {
        self.core.branch.within(self.text())
    }

    pub fn top_via(&self) -> Via<'_> {
        self.core.via.within(self.text())
    }

    pub fn has_one_via(&self) -> bool {
        self.core.has_one_via
    }

    pub fn has_unique_branch(&self) -> bool {
        self.branch().strip_prefix(MAGIC_COOKIE).is_some_and(|rest| !rest.is_empty())
    }

    pub fn is(&self, method: Method) -> bool {
        self.method == Some(method)
    }

    /// The first value of a header that holds addresses, if it is well-formed.
    pub fn address(&self, name: Name) -> Option<Address<'_>> {
        match name {
            Name::Contact => Some(self.contact.as_ref()?.within(self.text())),
            _ => Address::parse(self.list(name).next()?).ok(),
        }
    }

    /// Whether the sender supports an extension, or even requires it.
    pub fn supports(&self, option: &str) -> bool {
        self.lists(Name::Supported, option) || self.lists(Name::Require, option)
    }
}

impl Request {
    pub fn uri(&self) -> Uri<'_> {
        self.uri.within(self.text())
    }
}

impl Response {
    pub fn is_provisional(&self) -> bool {
        self.status < 200
    }

    pub fn is_success(&self) -> bool {
        (200..300).contains(&self.status)
    }

    pub fn retry_after(&self) -> Option<Duration> {
        let seconds: u32 = number(self.get(Name::RetryAfter)?.split([' ', '(', ';']).next()?)?;
        Some(Duration::from_secs(seconds.into()))
    }
}

impl Deref for Message {
    type Target = Head;

    fn deref(&self) -> &Head {
        &self.head
    }
}

impl Deref for Request {
    type Target = Message;

    fn deref(&self) -> &Message {
        &self.message
    }
}

impl Deref for Response {
    type Target = Message;

    fn deref(&self) -> &Message {
        &self.message
    }
}
