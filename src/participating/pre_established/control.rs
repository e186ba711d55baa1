//! Call control in a pre-established session: Connect and Disconnect, each repeated until the client
//! acknowledges it (TS 24.380 9.3.2).

use std::time::Instant;

use crate::floor::bridge::{Bridge, End};
use crate::floor::call_control::{ACCEPTED, Kind, Message};
use crate::participating::home::Home;

#[derive(Debug)]
pub(super) struct Control {
    ssrc: u32,
    waiting: Option<Waiting>,
}

/// A message without its Acknowledge.
#[derive(Debug)]
struct Waiting {
    message: Message,
    /// C55 or C56.
    count: usize,
    /// T55 or T56.
    deadline: Instant,
}

/// What has become of a Connect.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Reception {
    Accepted,
    /// With the Reason Code.
    Refused(u16),
    Unanswered,
}

impl Control {
    pub fn new(ssrc: u32) -> Self {
        Self { ssrc, waiting: None }
    }

    pub fn is_waiting(&self) -> bool {
        self.waiting.is_some()
    }

    pub fn stop(&mut self) {
        self.waiting = None;
    }

    /// Where no packet is carried, none is waited for.
    pub fn send(&mut self, home: &Home, bridge: &mut dyn Bridge, message: Message) {
        let message = Message { asks_for_ack: true, ssrc: self.ssrc, ..message };
        let waiting = Waiting { message, count: 0, deadline: home.now() };
        self.waiting = home.cx.anchor.carries_packets().then_some(waiting);
        self.handle_timeout(home, bridge);
    }

    /// An Acknowledge does not say what it is for. Only the state does.
    pub fn handle_datagram(&mut self, datagram: &[u8]) -> Option<Reception> {
        let ack = Message::read_all(datagram).find(|message| message.kind == Kind::Acknowledge)?;
        self.waiting.take().filter(|waiting| waiting.message.kind == Kind::Connect)?;
        Some(match ack.reason_code.unwrap_or(ACCEPTED) {
            ACCEPTED => Reception::Accepted,
            code => Reception::Refused(code),
        })
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.waiting.as_ref().map(|waiting| waiting.deadline)
    }

    pub fn handle_timeout(&mut self, home: &Home, bridge: &mut dyn Bridge) -> Option<Reception> {
        let (now, settings) = (home.now(), &home.function.settings);
        let waiting = self.waiting.as_mut().filter(|waiting| waiting.deadline <= now)?;
        let is_connect = waiting.message.kind == Kind::Connect;
        let (pause, limit) =
            if is_connect { (settings.t55, settings.c55) } else { (settings.t56, settings.c56) };
        if waiting.count == limit {
            self.waiting = None;
            return is_connect.then_some(Reception::Unanswered);
        }
        (waiting.count, waiting.deadline) = (waiting.count + 1, now + pause);
        bridge.send_control(now, End::Near, &waiting.message.write());
        None
    }
}
