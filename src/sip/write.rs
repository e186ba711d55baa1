//! Writing messages.

use std::fmt::Display;
use std::net::SocketAddr;

use bytes::Bytes;
use smallvec::SmallVec;

use super::Method;
use super::address::Address;
use super::body::{MULTIPART, Part, boundary_for, write_multipart};
use super::head::Head;
use super::link::Tag;
use super::message::Request;
use super::name::{Name, method_name};
use super::status::reason_phrase;
use super::syntax::{Quoted, find_any, split};
use super::text::{FromFn, Text, put, text};
use super::via::Via;

/// Enough for most heads. A message is copied out of it, so that one that is kept has no spare room.
const HEAD_ROOM: usize = 1024;
const HEADERS_ROOM: usize = 512;

/// Header lines. Whatever a value holds, it stays on its one line.
#[derive(Debug, Clone, Default)]
pub(crate) struct Headers(String);

impl Headers {
    pub fn add(&mut self, name: Name, value: impl Display) -> &mut Self {
        self.put(name, format_args!("{value}"))
    }

    /// The same at less cost, for the headers that every call needs.
    #[inline]
    pub fn put(&mut self, name: Name, value: impl Text) -> &mut Self {
        self.put_any(name.label(), &value)
    }

    fn put_any(&mut self, label: &str, value: &dyn Text) -> &mut Self {
        if self.0.capacity() == 0 {
            self.0.reserve(HEADERS_ROOM);
        }
        self.0.push_str(label);
        let start = self.0.len();
        value.append_to(&mut self.0);
        if find_any(&self.0.as_bytes()[start..], *b"\r\n").is_some() {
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
            self.put(name, value);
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
        let mut text = String::with_capacity(HEAD_ROOM);
        put!(&mut text, method_name(method), " ", uri, " SIP/2.0\r\nMax-Forwards: 70\r\n");
        Self { headers: Headers(text) }
    }

    /// Starts a response with what it repeats of the request (RFC 3261 8.2.6.2).
    pub fn response_to(request: &Request, status: u16, tag: Tag) -> Self {
        let others = (!request.has_one_via()).then(|| vias(request).skip(1)).into_iter().flatten();
        let new_tag = request.to_tag().is_empty().then_some(tag);
        Self::status(status)
            .with_vias(Some(request.top_via()), others, request.flow.remote)
            .repeating(request, status, new_tag)
    }

    /// The same for a request that may be malformed.
    pub fn response(request: &Head, source: SocketAddr, status: u16, tag: Tag) -> Self {
        let own_tag = request.get(Name::To).and_then(|to| Address::parse(to).ok()?.tag());
        let mut vias = vias(request);
        let top = vias.next().and_then(Via::parse);
        let new_tag = own_tag.is_none().then_some(tag);
        Self::status(status).with_vias(top, vias, source).repeating(request, status, new_tag)
    }

    fn status(status: u16) -> Self {
        let mut text = String::with_capacity(HEAD_ROOM);
        put!(&mut text, "SIP/2.0 ", status, " ", reason_phrase(status), "\r\n");
        Self { headers: Headers(text) }
    }

    fn with_vias<'a>(
        mut self,
        top: Option<Via<'_>>,
        others: impl Iterator<Item = &'a str>,
        source: SocketAddr,
    ) -> Self {
        if let Some(top) = top {
            self.headers.put(Name::Via, FromFn(|out: &mut String| top.write_stamped(out, source)));
        }
        others.for_each(|via| _ = self.headers.put(Name::Via, via));
        self
    }

    /// A [`Head`] has no line break in any value, so none is looked for.
    fn repeating(mut self, request: &Head, status: u16, new_tag: Option<Tag>) -> Self {
        let out = &mut self.headers.0;
        for name in [Name::From, Name::To, Name::CallId, Name::CSeq] {
            let Some(value) = request.get(name) else { continue };
            put!(out, name.label(), value);
            if let Some(tag) = new_tag.filter(|_| name == Name::To && status > 100) {
                put!(out, ";tag=", tag);
            }
            put!(out, "\r\n");
        }
        if status == 100 {
            self.headers.copy(Name::Timestamp, request);
        }
        self
    }

    pub fn finish(mut self, content: &Content) -> Bytes {
        let mut multipart = Vec::new();
        self.headers.extend(&content.headers);
        let body: &[u8] = match &content.parts[..] {
            [] => &[],
            [part] => {
                self.headers.put(Name::ContentType, &part.media_type);
                &part.content
            }
            parts => {
                let boundary = boundary_for(parts);
                multipart.reserve(parts.iter().map(|part| part.content.len() + 128).sum());
                write_multipart(&mut multipart, parts, &boundary);
                self.headers.put(Name::ContentType, text!(MULTIPART, ";boundary=", *boundary));
                &multipart
            }
        };
        put!(&mut self.headers.0, Name::ContentLength.label(), body.len(), "\r\n\r\n");
        [self.headers.0.as_bytes(), body].concat().into()
    }
}

/// Each Via that can be read.
fn vias(request: &Head) -> impl Iterator<Item = &str> {
    let all = request.all(Name::Via).flat_map(|line| split(line, b','));
    all.filter(|text| Via::parse(text).is_some())
}

/// Completes a request from [`Writer::request`] with its Via.
pub(crate) fn with_via(request: &[u8], via: impl Text) -> Bytes {
    let (line, rest) = request.split_at(find_any(request, *b"\n").map_or(0, |at| at + 1));
    let mut header = String::with_capacity(128);
    put!(&mut header, "Via: ", via, "\r\n");
    [line, header.as_bytes(), rest].concat().into()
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
