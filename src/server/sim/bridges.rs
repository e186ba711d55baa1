//! Bridges that record what they are told, and pass on the datagrams that a test makes up.

use std::net::SocketAddr;
use std::time::Instant;

use super::plane::Recorder;
use crate::floor::bridge::{Anchor, Bridge, ControlSink, End, Voice};
use crate::floor::{LocalMedia, MediaError};
use crate::mcptt::identity::UserId;
use crate::mcptt::sdp::{Description, Format};
use crate::sip::side::Addresses;

pub struct RecordedBridge {
    pub user: String,
    /// By end: where its speech goes.
    pub peers: [Option<SocketAddr>; 2],
    pub holds_floor_control: bool,
    /// What it has sent to the user, and when.
    pub sent: Vec<(Instant, Vec<u8>)>,
    pub sink: ControlSink,
    pub is_released: bool,
}

struct Span(Recorder, usize);

impl Anchor for Recorder {
    fn bridge(&self, _: Instant, _: &str, user: &UserId, sink: ControlSink) -> Box<dyn Bridge> {
        let bridges = &mut self.get().bridges;
        bridges.push(RecordedBridge {
            user: user.to_string(),
            peers: [None; 2],
            holds_floor_control: false,
            sent: Vec::new(),
            sink,
            is_released: false,
        });
        Box::new(Span(self.clone(), bridges.len() - 1))
    }

    fn carries_packets(&self) -> bool {
        true
    }

    fn is_own(&self, address: SocketAddr) -> bool {
        address.ip().is_loopback() && (20_000..30_000).contains(&address.port())
    }
}

impl Span {
    fn with(&self, act: impl FnOnce(&mut RecordedBridge)) {
        act(&mut self.0.get().bridges[self.1]);
    }
}

impl Bridge for Span {
    /// The near end has the ports 28000 and 28002, and the far end 29000 and 29002.
    fn reserve(
        &mut self,
        _: Instant,
        end: End,
        signalling: Addresses,
        _: Option<&Description>,
    ) -> Result<LocalMedia, MediaError> {
        if self.0.get().capacity == Some(0) {
            return Err(MediaError::new("no ports are left"));
        }
        let port = 28_000 + 1000 * end as u16;
        Ok(LocalMedia::new(signalling.ours, port, port + 2))
    }

    fn connect(&mut self, _: Instant, end: End, remote: &Description, _: &[Format]) {
        self.with(|bridge| bridge.peers[end as usize] = Some(remote.speech.address));
    }

    fn free(&mut self, _: Instant, end: End) {
        self.with(|bridge| bridge.peers[end as usize] = None);
    }

    fn set_voice(&mut self, _: Instant, _: Voice) {}

    fn hold_floor_control(&mut self, _: Instant, is_held: bool) {
        self.with(|bridge| bridge.holds_floor_control = is_held);
    }

    fn send_control(&mut self, now: Instant, end: End, datagram: &[u8]) {
        self.with(|bridge| {
            bridge.sent.extend((end == End::Near).then(|| (now, datagram.to_vec())))
        });
    }
}

impl Drop for Span {
    fn drop(&mut self) {
        self.with(|bridge| bridge.is_released = true);
    }
}
