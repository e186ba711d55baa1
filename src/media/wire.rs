//! What a call sends through.

use std::net::SocketAddr;
use std::sync::Arc;

pub(super) use super::batch::Recipients;
use super::batch::Sender;
use super::counters::{Counters, Loss};
use super::ports::PortSet;

/// A participant's two flows of packets.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Channel {
    Speech,
    Floor,
}

pub(super) type Port = Arc<PortSet>;

pub(super) trait Wire {
    fn send_floor(&mut self, port: &Port, bytes: &[u8], to: SocketAddr);

    fn send_speech(&mut self, port: &Port, bytes: &[u8], to: &Recipients);
}

/// The real sockets. A packet that the system will not take at once is lost, as it would be on the way.
pub(super) struct Sockets<'a> {
    counters: &'a Counters,
    sender: Sender,
}

impl<'a> Sockets<'a> {
    pub fn new(counters: &'a Counters) -> Self {
        Self { counters, sender: Sender::default() }
    }
}

impl Wire for Sockets<'_> {
    fn send_floor(&mut self, port: &Port, bytes: &[u8], to: SocketAddr) {
        if port.socket(Channel::Floor).send_to(bytes, to).is_err() {
            self.counters.lose(Loss::Unsent, 1);
        }
    }

    fn send_speech(&mut self, port: &Port, bytes: &[u8], to: &Recipients) {
        let unsent = self.sender.send(port.socket(Channel::Speech), bytes, to);
        if unsent > 0 {
            self.counters.lose(Loss::Unsent, unsent);
        }
    }
}
