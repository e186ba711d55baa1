//! What an agent tells its owner about a session or a subscription.

use std::sync::Arc;

use bytes::Bytes;

use super::body::Body;
use super::link::{Failure, Incoming, Outcome};
use super::message::{Request, Response};

/// An offer, a request or a due NOTIFY must be acted on before the next input is handled.
#[derive(Debug)]
pub(crate) enum Event {
    /// A provisional response to our INVITE. Any PRACK has been sent.
    Progress(Box<Response>),
    /// A 2xx to our INVITE. The ACK has been sent. The answer may have come earlier.
    Accepted { response: Box<Response>, sdp: Option<Bytes> },
    /// Our INVITE was refused. The session is over.
    Refused(Box<Response>),
    /// Our INVITE got no final response. The session is over.
    Unanswered(Failure),
    /// A re-INVITE, or an UPDATE or PRACK with SDP. The owner must settle it: with an answer, or
    /// if the body holds no SDP, with an offer.
    Offer { request: Arc<Request>, body: Box<Body> },
    /// The session wants an offer from its owner now: one that was asked for, or for a refresh.
    OfferDue,
    /// The peer took our offer, with this answer if it sent any. An ACK brings no `response`.
    Answer { sdp: Option<Bytes>, response: Option<Box<Response>> },
    /// The peer refused our offer, and the session stays as it was.
    OfferRefused(Box<Response>),
    /// Any other request in the dialog. The owner must respond to it.
    Request(Incoming, Box<Body>),
    /// The subscription wants a NOTIFY from its owner now.
    NotifyDue {
        /// The subscriber cannot build on what it was told before.
        is_whole: bool,
        /// The subscription ends with it.
        is_last: bool,
    },
    /// How a request outside a dialog has ended. After a 2xx to SUBSCRIBE the subscription goes on.
    Settled(Outcome),
    /// A NOTIFY to a subscription of ours, which has been answered. It may overtake [`Self::Settled`].
    Notified { request: Arc<Request>, body: Box<Body>, is_last: bool },
    /// The session or subscription is over, and not by its owner's wish. With the BYE, if one came.
    Ended(End, Option<Arc<Request>>),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum End {
    Bye,
    Cancelled,
    NoAck,
    NoPrack,
    Expired,
    /// A request in the dialog got 408, 481 or nothing.
    PeerGone,
}

impl End {
    pub fn cause(self) -> &'static str {
        match self {
            Self::Bye => "the peer sent BYE",
            Self::Cancelled => "the peer cancelled its INVITE",
            Self::NoAck => "our 200 got no ACK (RFC 3261 13.3.1.4)",
            Self::NoPrack => "our provisional response got no PRACK (RFC 3262 3)",
            Self::Expired => "the session was not refreshed (RFC 4028 10)",
            Self::PeerGone => "the peer no longer answers in the dialog (RFC 3261 12.2.1.2)",
        }
    }
}
