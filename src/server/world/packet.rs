//! A datagram on the made-up network. That has no TCP and no names.

use std::fmt;
use std::net::SocketAddr;

use bytes::Bytes;

use super::cast;
use crate::floor::{call_control, packet::Message};
use crate::sip::Transport;
use crate::sip::endpoint::{Answer, Arrival, Output};
use crate::sip::flow::Flow;

#[derive(Clone)]
pub(super) struct Packet {
    pub from: SocketAddr,
    pub to: SocketAddr,
    pub bytes: Bytes,
}

impl Packet {
    /// The error is what the sender is told at once.
    pub fn of(from: SocketAddr, output: Output) -> Result<Self, Box<Arrival>> {
        Err(Box::new(match output {
            Output::Transmit(it) if it.flow.is_reliable() => it.undelivered("connection refused"),
            Output::Transmit(it) => return Ok(Self { from, to: it.flow.remote, bytes: it.bytes }),
            Output::Resolve(query) => {
                Arrival::Resolved(query, Answer::Failed("there is no such host".to_owned()))
            }
        }))
    }

    pub fn is_sip(&self) -> bool {
        self.to.port() == cast::sip_address(0).port()
    }

    pub fn is_speech(&self) -> bool {
        !self.is_sip() && self.from.port().is_multiple_of(4)
    }

    pub fn into_arrival(self) -> Arrival {
        Arrival::Message(Flow::new(0, Transport::Udp, self.from), self.bytes)
    }
}

impl fmt::Display for Packet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} > {} ", self.from, self.to)?;
        if self.is_sip() {
            let text = String::from_utf8_lossy(&self.bytes);
            let mut lines = text.lines();
            f.write_str(lines.next().unwrap_or_default())?;
            let is_telling = |line: &&str| {
                ["Call-ID:", "CSeq:", "Event:", "Expires:", "Warning:"]
                    .iter()
                    .any(|it| line.starts_with(it))
            };
            return lines.filter(is_telling).try_for_each(|line| write!(f, " | {line}"));
        } else if self.is_speech() {
            return f.write_str("speech");
        }
        let mut floor = Message::read_all(&self.bytes).into_iter().flatten();
        floor.try_for_each(|message| f.write_str(message.kind.name()))?;
        call_control::Message::read_all(&self.bytes).try_for_each(|it| write!(f, "{:?}", it.kind))
    }
}
