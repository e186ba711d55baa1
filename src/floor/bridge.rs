//! Media that passes through this server on its way between a user and a floor control server: at a
//! participating function (TS 24.380 6.4), and at an interworking function.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;

use super::{FloorEvent, LocalMedia, MediaError};
use crate::mcptt::identity::UserId;
use crate::mcptt::sdp::{Description, Format};
use crate::sip::side::Addresses;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum End {
    /// Towards the user.
    Near,
    /// Towards the controlling function.
    Far,
}

/// What becomes of the near end's speech.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Voice {
    #[default]
    AsItIs,
    Muted,
    /// It goes on under this SSRC.
    As(u32),
}

/// What any part of the media plane tells an actor.
#[derive(Debug, Clone)]
pub(crate) enum Tidings {
    Floor(FloorEvent),
    /// A datagram on a bridge's floor control port that is for the bridge's owner.
    Control(End, Bytes),
}

/// Takes [`Tidings::Control`] from any thread, and never blocks.
pub(crate) type ControlSink = Arc<dyn Fn(End, Bytes) + Send + Sync>;

/// Makes bridges. One serves the whole server.
pub(crate) trait Anchor: Send + Sync {
    /// `id` and `user` label its floor control packets in a capture.
    fn bridge(&self, now: Instant, id: &str, user: &UserId, sink: ControlSink) -> Box<dyn Bridge>;

    /// `false` if ports are only named and never opened, so that no datagram will ever come.
    fn carries_packets(&self) -> bool;

    /// Whether a packet to this address would come back to this server. A role may name such an
    /// address to another, so it must not pass on a peer's SDP that does.
    fn is_own(&self, address: SocketAddr) -> bool;
}

/// Two ends, each with ports of its own. Dropping it frees them.
///
/// Speech passes once both are connected, in the payload type and the packing of whoever gets it.
/// Floor control passes if both have a channel for it. If not, it goes to the sink, as `MCPC` always does.
pub(crate) trait Bridge: Send {
    /// `remote` is the peer's SDP, if that is known already. An end that has ports is freed first.
    fn reserve(
        &mut self,
        now: Instant,
        end: End,
        signalling: Addresses,
        remote: Option<&Description>,
    ) -> Result<LocalMedia, MediaError>;

    /// Aims an end at the peer, which is sent its first format. It may send in `offered` too.
    fn connect(&mut self, now: Instant, end: End, remote: &Description, offered: &[Format]);

    fn free(&mut self, now: Instant, end: End);

    fn set_voice(&mut self, now: Instant, voice: Voice);

    /// While this is set, the far end's latest floor control messages wait, to be passed on after it.
    fn hold_floor_control(&mut self, now: Instant, is_held: bool);

    /// Sends from an end's floor control port.
    fn send_control(&mut self, now: Instant, end: End, datagram: &[u8]);
}
