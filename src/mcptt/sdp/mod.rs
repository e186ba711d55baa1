//! SDP for an MCPTT session: one speech stream and one floor control channel (TS 24.379 6.3.3.1.1,
//! 6.3.3.2.1; RFC 3264).

mod codec;
mod floor_params;
mod lines;
mod read;
mod write;

use std::net::SocketAddr;

pub(crate) use self::codec::Codec;
pub(crate) use self::floor_params::FloorParams;
pub(crate) use self::read::destinations;
pub(crate) use self::write::{Origin, Outline};
use crate::sip::deviation::Rule;

pub(crate) static NO_FLOOR_LINE: Rule = Rule { id: "sdp-no-floor-line", clause: "RFC 3264 6" };
pub(crate) static NO_ANSWER: Rule = Rule { id: "sdp-no-answer", clause: "RFC 3261 13.2.1" };

/// A peer's offer or answer, cut down to what we can take part in.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Description {
    /// Every `m=` line, in order. An answer and each later offer must keep it.
    pub lines: Vec<Line>,
    pub speech: Speech,
    pub floor: Option<Floor>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Line {
    Speech,
    Floor,
    /// A stream that we turn down: its `m=` value with port 0.
    Declined(String),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Speech {
    pub address: SocketAddr,
    pub profile: String,
    pub codec: Codec,
    /// Those of that codec, best first. Never empty.
    pub formats: Vec<Format>,
    pub direction: Direction,
    pub ssrc: Option<u32>,
    /// The `b=` and `a=` lines that describe the stream and not its sender, as whole lines.
    pub traits: Vec<String>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Format {
    pub payload_type: u8,
    /// The value of `a=rtpmap` after the payload type, such as `AMR-WB/16000/1`.
    pub encoding: String,
    /// The value of `a=fmtp` after the payload type; empty if there is none.
    pub parameters: String,
}

/// As the description's author sees it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Direction {
    pub sends: bool,
    pub receives: bool,
}

impl Direction {
    pub const BOTH: Self = Self { sends: true, receives: true };

    const NAMES: [(&str, Self); 4] = [
        ("sendrecv", Self::BOTH),
        ("sendonly", Self { sends: true, receives: false }),
        ("recvonly", Self { sends: false, receives: true }),
        ("inactive", Self { sends: false, receives: false }),
    ];

    pub fn mirrored(self) -> Self {
        Self { sends: self.receives, receives: self.sends }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Floor {
    pub address: SocketAddr,
    pub params: FloorParams,
}
