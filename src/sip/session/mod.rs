//! One INVITE session from its first message to its last, on either side.
//!
//! A session keeps the rules of SIP: who may offer when, what is repeated and what is timed.
//! What goes into an offer or an answer is up to its owner.

mod answering;
mod calling;
mod established;
mod offers;
mod refresh;
mod relaying;

use std::time::Instant;

use bytes::Bytes;
use bytestring::ByteString;

pub(super) use self::calling::Calling;
pub(super) use self::established::Established;
pub(super) use self::refresh::check_session_interval;
use super::Method;
use super::body::{Body, SDP};
use super::dialog::Dialog;
use super::io::Io;
use super::link::Input;
use super::message::{Message, Response};
use super::name::Name;
use super::syntax::{Quoted, number};
use super::text::text;
use super::write::{Content, Headers};

/// How we show ourselves in a session.
#[derive(Debug, Clone)]
pub(crate) struct Face {
    /// The whole value of Contact.
    pub contact: ByteString,
    /// The URI that we assert (RFC 3325). Empty for a client, which asserts none.
    pub identity: ByteString,
}

impl Face {
    pub(super) fn show_in(&self, headers: &mut Headers) {
        headers.put(Name::Contact, &self.contact);
        if !self.identity.is_empty() {
            headers.put(Name::PAssertedIdentity, text!("<", self.identity, ">"));
        }
    }
}

#[derive(Debug)]
pub(super) enum Session {
    /// Our INVITE has no final response yet.
    Calling(Box<Calling>),
    /// There is one dialog: a confirmed one, or the early one of an INVITE that we took.
    Established(Box<Established>),
    Over,
}

impl Session {
    pub fn handle_input(&mut self, io: &mut Io, input: Input) {
        match self {
            Self::Calling(calling) => {
                if let Some(next) = calling.handle_input(io, input) {
                    *self = next;
                }
            }
            Self::Established(session) => session.handle_input(io, input),
            Self::Over => {}
        }
    }

    /// Does whatever the last step has made possible.
    pub fn advance(&mut self, io: &mut Io) {
        if let Self::Established(session) = self {
            session.advance(io);
            if session.is_over() {
                *self = Self::Over;
            }
        }
    }

    pub fn deadline(&self) -> Option<Instant> {
        match self {
            Self::Established(session) => session.deadline(),
            Self::Calling(_) | Self::Over => None,
        }
    }

    pub fn dialog(&self) -> Option<&Dialog> {
        match self {
            Self::Calling(calling) => calling.latest_dialog(),
            Self::Established(session) => Some(&session.dialog),
            Self::Over => None,
        }
    }

    pub fn call_id(&self) -> &str {
        match self {
            Self::Calling(calling) => &calling.call_id,
            _ => self.dialog().map_or("", |dialog| &dialog.call_id),
        }
    }
}

/// What our BYE carries: the cause in words (RFC 3326).
pub(super) fn farewell(why: &str) -> Content {
    let mut content = Content::default();
    content.headers.put(Name::Reason, text!("SIP;text=", Quoted(why)));
    content
}

/// The SDP in a response or an ACK. A body that cannot be read holds none.
fn sdp_in(io: &mut Io, message: &Message) -> Option<Bytes> {
    let mut body = Body::of(message).ok()?;
    io.judge(message, std::mem::take(&mut body.deviations)).ok()?;
    body.find(SDP).cloned()
}

fn has_sdp(content: &Content) -> bool {
    content.parts.iter().any(|part| part.is(SDP))
}

/// The number of a provisional response that was sent reliably (RFC 3262 4).
fn rseq(response: &Response) -> Option<u32> {
    response.get(Name::RSeq).and_then(number).filter(|_| response.lists(Name::Require, "100rel"))
}

/// Acknowledges a reliable provisional response if it is the next after `last`. Returns whether it was.
fn prack(io: &mut Io, dialog: &mut Dialog, last: &mut Option<u32>, rseq: u32, cseq: u32) -> bool {
    if last.is_some_and(|last| last.checked_add(1) != Some(rseq)) {
        return false;
    }
    *last = Some(rseq);
    let mut content = Content::default();
    content.headers.add(Name::RAck, format_args!("{rseq} {cseq} INVITE"));
    io.send_in(dialog, Method::PRack, None, &content);
    true
}
