//! What a call sends through.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Instant;

use super::counters::{Counters, Loss};
use super::ports::PortSet;
use crate::observe::FloorPacket;
pub(super) use crate::transport::batch::Recipients;
use crate::transport::batch::Sender;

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

    /// Reports a floor control datagram of `[call, user]`, to or from `remote`.
    fn note_floor(
        &mut self,
        _whose: [&Arc<str>; 2],
        _port: &Port,
        _remote: SocketAddr,
        _is_sent: bool,
        _bytes: &[u8],
    ) {
    }

    /// Reports that a request made at this time has just been granted.
    fn note_grant(&mut self, _requested: Instant) {}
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

#[expect(clippy::disallowed_methods, reason = "what is measured is the real time")]
impl Wire for Sockets<'_> {
    fn note_floor(
        &mut self,
        [call, user]: [&Arc<str>; 2],
        port: &Port,
        remote: SocketAddr,
        is_sent: bool,
        bytes: &[u8],
    ) {
        if let Some(tap) = &self.counters.tap {
            let (call, user, local) = (
                call.clone(),
                user.clone(),
                SocketAddr::new(port.address.ip(), port.address.port() + 2),
            );
            let _ = tap.packets.try_send(FloorPacket {
                call,
                user,
                is_sent,
                local,
                remote,
                bytes: bytes.to_vec().into(),
                at: Instant::now(),
            });
        }
    }

    fn note_grant(&mut self, requested: Instant) {
        if let Some(tap) = &self.counters.tap {
            tap.grant_seconds.observe(requested.elapsed().as_secs_f64());
        }
    }

    fn send_floor(&mut self, port: &Port, bytes: &[u8], to: SocketAddr) {
        #[cfg(any(test, feature = "internals"))]
        if port.is_simulated() {
            let from = SocketAddr::new(port.address.ip(), port.address.port() + 2);
            return super::lock(&self.counters.outbox).push((from, to, bytes.to_vec()));
        }
        if port.socket(Channel::Floor).send_to(bytes, to).is_err() {
            self.counters.lose(Loss::Unsent, 1);
        }
    }

    fn send_speech(&mut self, port: &Port, bytes: &[u8], to: &Recipients) {
        #[cfg(any(test, feature = "internals"))]
        if port.is_simulated() {
            let datagrams = to.to_vec().into_iter().map(|to| (port.address, to, bytes.to_vec()));
            return super::lock(&self.counters.outbox).extend(datagrams);
        }
        let unsent = self.sender.send(port.socket(Channel::Speech), bytes, to);
        if unsent > 0 {
            self.counters.lose(Loss::Unsent, unsent);
        }
    }
}
