//! Writing messages.

use std::fmt::{Display, Write};
use std::net::SocketAddr;

use bytes::Bytes;
use smallvec::SmallVec;

use super::Method;
use super::address::Address;
use super::body::{MULTIPART, Part, write_multipart};
use super::head::Head;
use super::link::Tag;
use super::name::{Name, method_name};
use super::status::reason_phrase;
use super::syntax::{Quoted, split};
use super::via::Via;

/// Header lines. Whatever a value holds, it stays on its one line.
#[derive(Debug, Clone, Default)]
pub(crate) struct Headers(String);

impl Headers {
    pub fn add(&mut self, name: Name, value: impl Display) -> &mut Self {
        if self.0.is_empty() {
            self.0.reserve(512);
        }
        self.0.push_str(name.as_str());
        self.0.push_str(": ");
        let start = self.0.len();
        let _ = write!(self.0, "{value}");
        if memchr::memchr2(b'\r', b'\n', &self.0.as_bytes()[start..]).is_some() {
            let line = self.0.split_off(start).replace(['\r', '\n'], " ");
            self.0.push_str(&line);
        }
        self.0.push_str("\r\n");
        self
    }

    /// Adds a URI in angle brackets.
    pub fn address(&mut self, name: Name, uri: impl Display) -> &mut Self {
        self.add(name, format_args!("<{uri}>"))
    }

    /// Adds a Warning with the code for free text (RFC 3261 20.43).
    pub fn warn(&mut self, agent: &str, text: &str) -> &mut Self {
        self.add(Name::Warning, format_args!("399 {agent} {}", Quoted(text)))
    }

    /// Adds each line that `from` has of this header.
    pub fn copy(&mut self, name: Name, from: &Head) -> &mut Self {
        for value in from.all(name) {
            self.add(name, value);
        }
        self
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn extend(&mut self, other: &Self) -> &mut Self {
        self.0.push_str(&other.0);
        self
    }
}

/// What a message carries besides the headers of its transaction and dialog.
#[derive(Debug, Clone, Default)]
pub(crate) struct Content {
    pub headers: Headers,
    pub parts: SmallVec<[Part; 2]>,
}

impl Content {
    pub fn of(part: Part) -> Self {
        Self::default().with(part)
    }

    pub fn with(mut self, part: Part) -> Self {
        self.parts.push(part);
        self
    }

    pub fn extend(&mut self, other: &Self) {
        self.headers.extend(&other.headers);
        self.parts.extend(other.parts.iter().cloned());
    }
}

/// A message being written.
pub(crate) struct Writer {
    pub headers: Headers,
}

impl Writer {
    /// Starts a request. Via is left out, since only the choice of a transport settles it.
    pub fn request(method: Method, uri: &str) -> Self {
        let mut text = String::with_capacity(512);
        text.extend([method_name(method), " ", uri, " SIP/2.0\r\nMax-Forwards: 70\r\n"]);
        Self { headers: Headers(text) }
    }

    /// Starts a response with what it repeats of the request (RFC 3261 8.2.6.2).
    pub fn response(request: &Head, source: SocketAddr, status: u16, tag: Tag) -> Self {
        let mut headers = Headers(String::with_capacity(512));
        let _ = write!(headers.0, "SIP/2.0 {status} {}\r\n", reason_phrase(status));
        let mut vias = request
            .all(Name::Via)
            .flat_map(|line| split(line, b','))
            .filter_map(|text| Some((text, Via::parse(text)?)));
        if let Some((_, top)) = vias.next() {
            headers.add(Name::Via, top.stamped(source));
        }
        for (text, _) in vias {
            headers.add(Name::Via, text);
        }
        for name in [Name::From, Name::To, Name::CallId, Name::CSeq] {
            let Some(value) = request.get(name) else { continue };
            let lacks_tag = || !Address::parse(value).is_ok_and(|to| to.tag().is_some());
            if name == Name::To && status > 100 && lacks_tag() {
                headers.add(name, format_args!("{value};tag={tag}"));
            } else {
                headers.add(name, value);
            }
        }
        if status == 100 {
            headers.copy(Name::Timestamp, request);
        }
        Self { headers }
    }

    pub fn finish(mut self, content: &Content) -> Bytes {
        let mut multipart = Vec::new();
        self.headers.extend(&content.headers);
        let body: &[u8] = match &content.parts[..] {
            [] => &[],
            [part] => {
                self.headers.add(Name::ContentType, &part.media_type);
                &part.content
            }
            parts => {
                multipart.reserve(parts.iter().map(|part| part.content.len() + 128).sum());
                let boundary = write_multipart(&mut multipart, parts);
                self.headers
                    .add(Name::ContentType, format_args!("{MULTIPART};boundary={boundary}"));
                &multipart
            }
        };
        self.headers.add(Name::ContentLength, body.len());
        [self.headers.0.as_bytes(), b"\r\n", body].concat().into()
    }
}

/// Completes a request from [`Writer::request`] with its Via.
pub(crate) fn with_via(request: &[u8], via: impl Display) -> Bytes {
    let (line, rest) = request.split_at(memchr::memchr(b'\n', request).map_or(0, |at| at + 1));
    let mut bytes = Vec::with_capacity(request.len() + 128);
    bytes.extend_from_slice(line);
    let _ = std::io::Write::write_fmt(&mut bytes, format_args!("Via: {via}\r\n"));
    bytes.extend_from_slice(rest);
    bytes.into()
}

/// The CANCEL for an INVITE that we sent, or with `to` the ACK for its refusal. Both repeat the
/// INVITE's Request-URI, Via and Route (RFC 3261 9.1, 17.1.1.3).
pub(crate) fn invite_companion(invite: &Head, method: Method, to: Option<&str>) -> Bytes {
    let value = |name| invite.get(name).unwrap_or_default();
    let mut writer =
        Writer::request(method, invite.start_line().split(' ').nth(1).unwrap_or_default());
    let cseq = value(Name::CSeq).trim_end_matches(method_name(Method::Invite));
    (writer.headers.copy(Name::Route, invite).copy(Name::From, invite))
        .add(Name::To, to.unwrap_or(value(Name::To)))
        .copy(Name::CallId, invite)
        .add(Name::CSeq, format_args!("{cseq}{}", method_name(method)));
    with_via(&writer.finish(&Content::default()), value(Name::Via))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn no_value_can_start_another_header(value in "(?s)(.|\r|\n){0,20}") {
            let mut headers = Headers::default();
            headers.add(Name::Reason, &value);
            prop_assert!(!headers.0.strip_suffix("\r\n").unwrap().contains(['\r', '\n']));
        }
    }
}
