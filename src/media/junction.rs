//! What makes a call of two legs a bridge: where floor control goes, and whether the user is heard.

use std::collections::VecDeque;

use bytes::Bytes;

use crate::floor::ParticipantId;
use crate::floor::bridge::{ControlSink, End, Voice};
use crate::floor::call_control;

/// How many floor control datagrams wait while they are held. The oldest go first.
const MOST_HELD: usize = 8;

pub(super) struct Junction {
    sink: ControlSink,
    pub voice: Voice,
    held: Option<VecDeque<Bytes>>,
}

pub(super) fn leg_of(end: End) -> ParticipantId {
    ParticipantId(end as u64)
}

impl Junction {
    pub fn new(sink: ControlSink) -> Self {
        Self { sink, voice: Voice::default(), held: None }
    }

    /// Takes a datagram from a floor control port. Returns the leg that it goes on to at once, if any.
    pub fn route(
        &mut self,
        from: ParticipantId,
        datagram: &[u8],
        has_channel: impl Fn(ParticipantId) -> bool,
    ) -> Option<ParticipantId> {
        let (end, other) =
            if from == leg_of(End::Near) { (End::Near, End::Far) } else { (End::Far, End::Near) };
        if call_control::is_in(datagram) || !has_channel(leg_of(other)) {
            (self.sink)(end, Bytes::copy_from_slice(datagram));
            return None;
        }
        let Some(held) = self.held.as_mut().filter(|_| end == End::Far) else {
            return Some(leg_of(other));
        };
        if held.len() == MOST_HELD {
            held.pop_front();
        }
        held.push_back(Bytes::copy_from_slice(datagram));
        None
    }

    /// What was held is of a call that is over.
    pub fn forget(&mut self, leg: ParticipantId) {
        self.held.take_if(|_| leg == leg_of(End::Far));
    }

    /// Returns what is to go to the near end now.
    pub fn hold(&mut self, is_held: bool) -> VecDeque<Bytes> {
        let waiting = self.held.take().unwrap_or_default();
        if is_held {
            self.held = Some(waiting);
            return VecDeque::new();
        }
        waiting
    }

    /// The SSRC under which a leg's speech goes on, unless it stops here.
    pub fn ssrc_for(&self, from: ParticipantId, ssrc: u32) -> Option<u32> {
        match self.voice {
            _ if from != leg_of(End::Near) => Some(ssrc),
            Voice::AsItIs => Some(ssrc),
            Voice::Muted => None,
            Voice::As(ssrc) => Some(ssrc),
        }
    }
}
