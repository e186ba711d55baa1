//! What passes between the endpoint and the agent of an actor.

use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

use bytes::Bytes;
use bytestring::ByteString;

use super::Method;
use super::address::Address;
use super::body::Body;
use super::deviation::Deviations;
use super::flow::{Flow, Hop};
use super::head::Head;
use super::message::{Message, Request, Response};
use super::name::Name;
use super::refusal::Refusal;
use super::syntax::Shown;
use super::text::{Hex, Text, display, put};
use super::via::MAGIC_COOKIE;
use super::write::{Content, Writer};

/// Names an actor. A number may be used again, so it finds a machine but proves nothing.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct ActorId(pub u32);

/// Our tag in a dialog. It names the actor, so a request finds its owner without a table of
/// dialogs, and it holds a secret, so that only the peer can name the dialog.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Tag {
    pub actor: ActorId,
    pub secret: u64,
}

impl Tag {
    pub fn parse(text: &str) -> Option<Self> {
        let (secret, actor) = text.split_at_checked(16)?;
        Some(Self { secret: hex(secret)?, actor: ActorId(hex(actor)?.try_into().ok()?) })
    }
}

impl fmt::Display for Tag {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        display(self, f)
    }
}

impl Text for Tag {
    fn append_to(&self, out: &mut String) {
        // Nearly all are of one length, since messages of one length can be sent together.
        put!(out, Hex(self.secret, 16), Hex(self.actor.0.into(), 3));
    }
}

fn hex(text: &str) -> Option<u64> {
    let add_digit = |sum: u64, byte| Some(sum << 4 | u64::from(char::from(byte).to_digit(16)?));
    (1..=16).contains(&text.len()).then(|| text.bytes().try_fold(0, add_digit))?
}

/// Names a client transaction.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Branch(pub u64);

impl Branch {
    pub fn parse(text: &str) -> Option<Self> {
        hex(text.strip_prefix(MAGIC_COOKIE)?).map(Self)
    }
}

impl Text for Branch {
    fn append_to(&self, out: &mut String) {
        put!(out, MAGIC_COOKIE, Hex(self.0, 16));
    }
}

/// Names a server transaction.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct ServerId {
    pub(super) serial: u64,
    /// What the request has in common with its copies.
    pub(super) key: u64,
}

/// A request that waits for its final response.
#[derive(Debug, Clone)]
pub(crate) struct Incoming {
    pub id: ServerId,
    /// The tag in To: the one that came with the request, or the one that our responses add.
    pub tag: Tag,
    pub request: Arc<Request>,
}

impl Incoming {
    pub fn reply(&self, status: u16, content: &Content) -> Reply {
        let bytes = Writer::response_to(self, status, self.tag).finish(content);
        Reply { id: self.id, status, bytes }
    }

    /// The response, and the news of it. `agent` names us in the Warning.
    pub fn refusal(&self, refusal: &Refusal, agent: &str) -> (Reply, Refused) {
        (
            self.reply(refusal.status, &refusal.content(agent)),
            Refused::log(self, self.flow, refusal),
        )
    }
}

impl Deref for Incoming {
    type Target = Request;

    fn deref(&self) -> &Request {
        &self.request
    }
}

/// A request that was turned down.
#[derive(Debug, Clone)]
pub(crate) struct Refused {
    /// These three are as the request had them, but cut short and safe to show.
    pub method: ByteString,
    pub call_id: ByteString,
    pub cseq: String,
    pub is_in_dialog: bool,
    pub flow: Flow,
    pub refusal: Refusal,
}

impl Refused {
    pub fn log(request: &Head, flow: Flow, refusal: &Refusal) -> Self {
        let shown = |text: Option<&str>| Shown(text.unwrap_or_default()).to_string();
        let (method, call_id) =
            (shown(request.start_line().split(' ').next()), shown(request.get(Name::CallId)));
        let (status, warning, clause, cause) =
            (refusal.status, refusal.warning, refusal.clause, &*refusal.cause);
        tracing::warn!(%method, status, warning, clause, cause, %call_id, peer = %flow, "refused");
        let is_in_dialog =
            request.get(Name::To).and_then(|to| Address::parse(to).ok()?.tag()).is_some();
        let (cseq, refusal) = (shown(request.get(Name::CSeq)), refusal.clone());
        Self { method: method.into(), call_id: call_id.into(), cseq, is_in_dialog, flow, refusal }
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Reply {
    pub id: ServerId,
    pub status: u16,
    pub bytes: Bytes,
}

/// A request on its way out. It has no Via yet.
#[derive(Debug)]
pub(crate) struct Outgoing {
    pub method: Method,
    pub branch: Branch,
    /// Who hears how it ends, if anyone.
    pub owner: Option<Tag>,
    /// The error says why there is none.
    pub hop: Result<Hop, String>,
    pub bytes: Bytes,
}

/// The deviations in one message of a peer.
#[derive(Debug)]
pub(crate) struct Report {
    pub flow: Flow,
    pub call_id: ByteString,
    pub deviations: Deviations,
}

impl Report {
    pub fn of(message: &Message, deviations: Deviations) -> Self {
        Self { flow: message.flow, call_id: message.call_id.clone(), deviations }
    }
}

/// From an agent to the endpoint.
#[derive(Debug)]
pub(crate) enum Command {
    Reply(Reply),
    /// A final response that is worth no transaction, since anybody can draw it.
    ReplyOnce(Reply),
    Send(Outgoing),
    /// The ACK for the 2xx to `invite`. The endpoint repeats it whenever that 2xx is repeated.
    Ack {
        invite: Branch,
        ack: Outgoing,
    },
    /// Cancels an INVITE as soon as RFC 3261 9.1 allows.
    Cancel(Branch),
    Report(Report),
    Refused(Refused),
}

/// Why a request of ours got no final response.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Failure {
    #[error("no answer")]
    Timeout,
    #[error("{0}")]
    Transport(String),
}

/// A response to a request of ours, or the lack of one. Each request ends in exactly one outcome
/// that is not a provisional response.
pub(crate) type Outcome = Result<Box<Response>, Failure>;

/// From the endpoint to an agent.
#[derive(Debug)]
pub(crate) enum Input {
    /// A request in a dialog.
    Request(Incoming, Box<Body>),
    /// The ACK for a 2xx.
    Ack(Tag, Box<Request>),
    /// The INVITE was cancelled, and the CANCEL has been answered.
    Cancelled(Tag, ServerId),
    Outcome(Tag, Branch, Outcome),
}

impl Input {
    pub fn tag(&self) -> Tag {
        match self {
            Self::Request(incoming, _) => incoming.tag,
            Self::Ack(tag, _) | Self::Cancelled(tag, _) | Self::Outcome(tag, ..) => *tag,
        }
    }
}
