//! What a media plane is told about each participant.

use std::net::SocketAddr;

use crate::mcptt::identity::UserId;
use crate::mcptt::sdp::{Description, Format};

/// Names a participant within one call. Someone who rejoins gets a new one.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ParticipantId(pub(crate) u64);

/// A participant, on the terms that were negotiated.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Participant {
    /// The name under which the ports were reserved.
    pub id: ParticipantId,
    /// The MCPTT ID.
    pub user: String,
    /// If set, the only ID that may be shown to a participant who is no dispatcher.
    pub anonymous_id: Option<String>,
    /// Is the function of another group, with users behind it. `user` is that group's ID.
    pub is_function: bool,
    /// Sees through anonymous IDs.
    pub is_dispatcher: bool,
    /// Started the call.
    pub is_initiator: bool,
    /// Was answered before anyone else had joined, so their speech must be buffered.
    pub is_unconfirmed: bool,
    /// Has yet to be sent our SDP, and so would not know where a floor control message is from.
    pub awaits_answer: bool,
    /// May listen but not talk.
    pub is_receive_only: bool,
    /// Their priority in the group. Higher wins.
    pub priority: u8,
    /// Their RTP stream.
    pub speech: SpeechStream,
    /// Their floor control channel, if they have one.
    pub floor: Option<FloorChannel>,
    /// The implicit floor request that came with this offer, if it is accepted (TS 24.379 6.4).
    pub floor_request: Option<FloorRequest>,
}

impl Participant {
    /// Someone of whom only the SDP is known. They may send in the formats that were `offered` too.
    pub(crate) fn at(
        id: ParticipantId,
        user: &UserId,
        sdp: &Description,
        offered: &[Format],
    ) -> Self {
        let speech = &sdp.speech;
        let formats = speech.formats.iter().chain(offered).cloned();
        let formats = formats.map(|Format { payload_type, encoding, parameters }| SpeechFormat {
            payload_type,
            encoding,
            parameters,
        });
        Self {
            id,
            user: user.as_str().to_owned(),
            anonymous_id: None,
            is_function: false,
            is_dispatcher: false,
            is_initiator: false,
            is_unconfirmed: false,
            awaits_answer: false,
            is_receive_only: false,
            priority: 0,
            speech: SpeechStream {
                address: speech.address,
                formats: formats.collect(),
                is_protected: speech.profile.starts_with("RTP/SAVP"),
                sends: speech.direction.sends,
                receives: speech.direction.receives,
                ssrc: speech.ssrc,
            },
            floor: sdp.floor.map(|floor| FloorChannel {
                address: floor.address,
                queueing: false,
                max_priority: 0,
            }),
            floor_request: None,
        }
    }
}

/// The participant's end of the speech stream.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct SpeechStream {
    /// Where their RTP goes and comes from.
    pub address: SocketAddr,
    /// The formats in which they may send, all of the call's one codec. They expect the first.
    pub formats: Vec<SpeechFormat>,
    /// It is SRTP from end to end, so no bit of a packet may change.
    pub is_protected: bool,
    /// Whether they may send speech.
    pub sends: bool,
    /// Whether they want speech. `false` while they hold the call.
    pub receives: bool,
    /// The SSRC that their SDP announced.
    pub ssrc: Option<u32>,
}

/// One payload type of a speech stream.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct SpeechFormat {
    /// The number in the RTP header.
    pub payload_type: u8,
    /// The codec as in `a=rtpmap`, such as `AMR-WB/16000/1`.
    pub encoding: String,
    /// The codec's parameters as in `a=fmtp`; empty if there are none.
    pub parameters: String,
}

/// The participant's end of the floor control channel.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct FloorChannel {
    /// Where their floor control messages go and come from.
    pub address: SocketAddr,
    /// Whether both sides agreed on queueing.
    pub queueing: bool,
    /// The highest floor priority that they may ask for; 0 if none was agreed.
    pub max_priority: u8,
}

/// A floor request made in SDP.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct FloorRequest {
    /// Whether a grant can travel in our SDP answer. If not, it takes a Floor Granted message.
    pub takes_grant_in_answer: bool,
}

#[cfg(test)]
impl Participant {
    /// `sip:user<n>@lab` at 127.0.0.`n`, with queueing, priority 10 and SSRC `n`. Number 1 is the initiator.
    pub(crate) fn numbered(n: u8) -> Self {
        let at = |port| SocketAddr::from(([127, 0, 0, n], port));
        let format = SpeechFormat {
            payload_type: 96,
            encoding: "AMR-WB/16000".to_owned(),
            parameters: String::new(),
        };
        Self {
            id: ParticipantId(n.into()),
            user: format!("sip:user{n}@lab"),
            anonymous_id: None,
            is_function: false,
            is_dispatcher: false,
            is_initiator: n == 1,
            is_unconfirmed: false,
            awaits_answer: false,
            is_receive_only: false,
            priority: 10,
            speech: SpeechStream {
                address: at(4000),
                formats: vec![format],
                is_protected: false,
                sends: true,
                receives: true,
                ssrc: Some(n.into()),
            },
            floor: Some(FloorChannel { address: at(4002), queueing: true, max_priority: 10 }),
            floor_request: None,
        }
    }

    pub(crate) fn requesting(self) -> Self {
        Self { floor_request: Some(FloorRequest { takes_grant_in_answer: true }), ..self }
    }
}
