//! What a radio user's client runs on: the server's own SIP, and a bridge to the gateway for speech.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use super::Attachment;
use crate::client::{Host, Ports};
use crate::floor::LocalMedia;
use crate::floor::bridge::{Bridge, End, Voice};
use crate::mcptt::identity::{GroupId, Identity, UserId};
use crate::mcptt::sdp::{Description, Direction, Format, Line, Speech};
use crate::role::Context;
use crate::sip::Transport;
use crate::sip::dialog::Envelope;
use crate::sip::link::Tag;
use crate::sip::side::Addresses;

pub(super) struct Gateway {
    pub cx: Arc<Context>,
    pub user: UserId,
    pub attachment: Option<Attachment>,
}

struct Crossing {
    bridge: Box<dyn Bridge>,
    /// Our ports towards the gateway, and towards the controlling function.
    near: LocalMedia,
    far: LocalMedia,
}

impl Attachment {
    /// What the gateway's SDP would say, if it spoke SIP.
    fn description(&self) -> Description {
        let speech = Speech {
            address: self.speech,
            profile: "RTP/AVP".to_owned(),
            codec: self.codec.clone(),
            formats: vec![self.format.clone()],
            direction: Direction::BOTH,
            ssrc: None,
            traits: Vec::new(),
        };
        Description { lines: vec![Line::Speech], speech, floor: None }
    }
}

impl Host for Gateway {
    fn envelope(&self, group: Option<&GroupId>) -> Envelope {
        self.cx.to_controller(group, &self.user, None)
    }

    fn envelope_to(&self, psi: &Identity) -> Option<Envelope> {
        Some(self.cx.to_psi(psi, &self.user, None))
    }

    fn open_ports(
        &mut self,
        now: Instant,
        name: Tag,
        signalling: Addresses,
        offer: Option<&Description>,
    ) -> Result<Box<dyn Ports>, String> {
        let gateway = self.attachment.as_ref().ok_or("the user has no gateway")?.description();
        let address = gateway.speech.address;
        let ours = self.cx.sip.listeners.local_for(Some(address.ip()), Transport::Udp).address.ip();
        let towards_gateway = Addresses { ours, theirs: Some(address), is_inner: false };
        let mut bridge = self.cx.bridge(now, name, &self.user);
        let far =
            bridge.reserve(now, End::Far, signalling, offer).map_err(|error| error.to_string())?;
        let near = bridge
            .reserve(now, End::Near, towards_gateway, Some(&gateway))
            .map_err(|error| error.to_string())?;
        bridge.connect(now, End::Near, &gateway, &[]);
        Ok(Box::new(Crossing { bridge, near, far }))
    }
}

impl Ports for Crossing {
    fn local(&self) -> LocalMedia {
        self.far
    }

    fn connect(&mut self, now: Instant, remote: &Description, offered: &[Format]) {
        self.bridge.connect(now, End::Far, remote, offered);
    }

    fn send_control(&mut self, now: Instant, datagram: &[u8]) {
        self.bridge.send_control(now, End::Far, datagram);
    }

    fn set_voice(&mut self, now: Instant, voice: Voice) {
        self.bridge.set_voice(now, voice);
    }

    fn speech_inlet(&self) -> Option<SocketAddr> {
        Some(SocketAddr::new(self.near.address, self.near.speech_port))
    }
}
