//! The media plane `"none"`: it negotiates as a real one would, but opens no socket.

use std::net::{IpAddr, SocketAddr};
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use super::bridge::{Anchor, Bridge, ControlSink, End, Voice};
use super::{
    CallPriority, CallSetup, EventSink, FloorControl, FloorEvent, FloorSession, FloorStatus, Grant,
    LocalMedia, MediaError, Participant, ParticipantId, Reservation, Talk, speech_ports,
};
use crate::mcptt::identity::UserId;
use crate::mcptt::sdp::{Description, Format};
use crate::sip::side::Addresses;

#[derive(Debug, Clone)]
pub(crate) struct SignallingOnly {
    address: Option<IpAddr>,
    ports: RangeInclusive<u16>,
    /// Nothing is bound, so the ports are handed out round and round.
    handed_out: Arc<AtomicUsize>,
}

impl SignallingOnly {
    /// `ports` holds at least four.
    pub fn new(address: Option<IpAddr>, ports: RangeInclusive<u16>) -> Self {
        Self { address, ports, handed_out: Arc::default() }
    }

    fn next_ports(&self, signalling_address: IpAddr) -> LocalMedia {
        let mut choices = speech_ports(&self.ports);
        let turn = self.handed_out.fetch_add(1, Ordering::Relaxed) % choices.len().max(1);
        let port = choices.nth(turn).unwrap_or(*self.ports.start());
        LocalMedia::new(self.address.unwrap_or(signalling_address), port, port + 2)
    }
}

impl FloorControl for SignallingOnly {
    fn open(
        &self,
        call: &CallSetup,
        events: EventSink,
    ) -> Result<Box<dyn FloorSession>, MediaError> {
        Ok(Box::new(Session {
            plane: self.clone(),
            hang_time: call.hang_time,
            t4: None,
            is_merged: false,
            events,
        }))
    }

    fn queues(&self) -> bool {
        true
    }

    /// Nobody can take the floor here, so a default hang time would cut every call short.
    fn default_hang_time(&self) -> Option<Duration> {
        None
    }
}

impl Anchor for SignallingOnly {
    fn bridge(&self, _: Instant, _: &str, _: &UserId, _: ControlSink) -> Box<dyn Bridge> {
        Box::new(self.clone())
    }

    fn carries_packets(&self) -> bool {
        false
    }

    fn is_own(&self, _: SocketAddr) -> bool {
        false
    }
}

impl Bridge for SignallingOnly {
    fn reserve(
        &mut self,
        _: Instant,
        _: End,
        signalling: Addresses,
        _: Option<&Description>,
    ) -> Result<LocalMedia, MediaError> {
        Ok(self.next_ports(signalling.ours))
    }

    fn connect(&mut self, _: Instant, _: End, _: &Description, _: &[Format]) {}

    fn free(&mut self, _: Instant, _: End) {}

    fn set_voice(&mut self, _: Instant, _: Voice) {}

    fn hold_floor_control(&mut self, _: Instant, _: bool) {}

    fn send_control(&mut self, _: Instant, _: End, _: &[u8]) {}
}

struct Session {
    plane: SignallingOnly,
    hang_time: Option<Duration>,
    t4: Option<Instant>,
    is_merged: bool,
    events: EventSink,
}

impl FloorSession for Session {
    fn reserve(&mut self, _: Instant, reservation: &Reservation) -> Result<LocalMedia, MediaError> {
        Ok(self.plane.next_ports(reservation.signalling_address))
    }

    fn add(&mut self, now: Instant, participant: &Participant) -> Grant {
        if participant.is_initiator && !self.is_merged {
            self.t4 = self.hang_time.map(|hang_time| now + hang_time);
        }
        self.change(now, participant)
    }

    fn change(&mut self, _: Instant, participant: &Participant) -> Grant {
        let is_granted = participant.floor_request.is_some() && !participant.is_receive_only;
        Grant { is_granted, ..Grant::default() }
    }

    fn remove(&mut self, _: Instant, _: ParticipantId) {}

    fn set_priority(&mut self, _: Instant, _: CallPriority, _: Option<ParticipantId>) {}

    fn merge(
        &mut self,
        _: Instant,
        _: ParticipantId,
        _: Duration,
    ) -> Result<Option<Talk>, MediaError> {
        (self.t4, self.is_merged) = (None, true);
        Ok(None)
    }

    fn split(&mut self, now: Instant) {
        (self.t4, self.is_merged) = (self.hang_time.map(|hang_time| now + hang_time), false);
    }

    fn release(&mut self, _: Instant) {}

    fn status(&self) -> FloorStatus {
        FloorStatus {
            timers: self.t4.map(|deadline| ("T4", deadline)).into_iter().collect(),
            ..FloorStatus::default()
        }
    }

    fn deadline(&self) -> Option<Instant> {
        self.t4
    }

    fn handle_timeout(&mut self, now: Instant) {
        self.events.send(FloorEvent::Inactive);
        self.t4 = self.hang_time.map(|hang_time| now + hang_time);
    }
}
