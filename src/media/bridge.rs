//! Bridges on the relay's ports.

use std::net::SocketAddr;
use std::time::Instant;

use super::Relay;
use super::call::Call;
use super::junction::leg_of;
use super::session::Session;
use crate::floor::bridge::{Anchor, Bridge, ControlSink, End, Voice};
use crate::floor::{FloorSession, LocalMedia, MediaError, Participant, Reservation};
use crate::mcptt::identity::UserId;
use crate::mcptt::sdp::{Description, Format};
use crate::sip::side::Addresses;

struct Span {
    session: Session,
    user: UserId,
    /// The time of the last step, for a release that has no other.
    now: Instant,
}

impl Anchor for Relay {
    fn bridge(&self, now: Instant, id: &str, user: &UserId, sink: ControlSink) -> Box<dyn Bridge> {
        Box::new(Span { session: self.session(Call::bridge(id, sink)), user: user.clone(), now })
    }

    fn carries_packets(&self) -> bool {
        true
    }

    fn is_own(&self, address: SocketAddr) -> bool {
        self.shared.is_own(address)
    }
}

impl Bridge for Span {
    fn reserve(
        &mut self,
        now: Instant,
        end: End,
        signalling: Addresses,
        remote: Option<&Description>,
    ) -> Result<LocalMedia, MediaError> {
        self.free(now, end);
        self.session.reserve(now, &Reservation::new(leg_of(end), signalling, remote))
    }

    fn connect(&mut self, now: Instant, end: End, remote: &Description, offered: &[Format]) {
        self.now = now;
        self.session.change(now, &Participant::at(leg_of(end), &self.user, remote, offered));
    }

    fn free(&mut self, now: Instant, end: End) {
        self.now = now;
        self.session.remove(now, leg_of(end));
    }

    fn set_voice(&mut self, now: Instant, voice: Voice) {
        self.session.with_call(now, |call, _| call.set_voice(voice));
    }

    fn hold_floor_control(&mut self, now: Instant, is_held: bool) {
        self.session.with_call(now, |call, wire| call.hold_floor_control(wire, is_held));
    }

    fn send_control(&mut self, now: Instant, end: End, datagram: &[u8]) {
        self.session.with_call(now, |call, wire| call.send_datagram(wire, leg_of(end), datagram));
    }
}

impl Drop for Span {
    fn drop(&mut self) {
        self.session.release(self.now);
    }
}
