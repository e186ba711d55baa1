//! What a client runs on: the way to its server, and its media ports.

use std::net::SocketAddr;
use std::time::Instant;

use bytes::Bytes;

use crate::floor::LocalMedia;
use crate::floor::bridge::Voice;
use crate::mcptt::identity::{GroupId, Identity};
use crate::mcptt::sdp::{Description, Format};
use crate::sip::dialog::Envelope;
use crate::sip::link::Tag;
use crate::sip::side::Addresses;

pub(crate) trait Host: Send {
    /// Addresses a request to the server, or to the one that has this group.
    fn envelope(&self, group: Option<&GroupId>) -> Envelope;

    /// The same for a function that a redirection names, if there is a special way to it.
    fn envelope_to(&self, _psi: &Identity) -> Option<Envelope> {
        None
    }

    /// What comes to the floor control port must reach the client under `name`.
    fn open_ports(
        &mut self,
        now: Instant,
        name: Tag,
        signalling: Addresses,
        offer: Option<&Description>,
    ) -> Result<Box<dyn Ports>, String>;
}

/// The media ports of one session. Speech either goes through the client, or past it.
pub(crate) trait Ports: Send {
    fn local(&self) -> LocalMedia;

    /// `offered` are the formats of our own offer, if we made one.
    fn connect(&mut self, now: Instant, remote: &Description, offered: &[Format]);

    fn send_control(&mut self, now: Instant, datagram: &[u8]);

    fn send_speech(&mut self, _packet: &[u8]) {}

    /// What has come to the speech port and has not been handed to the client yet.
    fn waiting_speech(&mut self) -> Vec<(SocketAddr, Bytes)> {
        Vec::new()
    }

    /// For speech that goes past the client: whether it may go on.
    fn set_voice(&mut self, _now: Instant, _voice: Voice) {}

    /// Where such speech is to be sent.
    fn speech_inlet(&self) -> Option<SocketAddr> {
        None
    }
}
