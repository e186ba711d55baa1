//! The media plane `"none"`: it negotiates as a real one would, but opens no socket.

use std::net::IpAddr;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use super::{
    CallPriority, CallSetup, EventSink, FloorControl, FloorEvent, FloorSession, FloorStatus, Grant,
    LocalMedia, MediaError, Participant, ParticipantId, Reservation, speech_ports,
};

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

    fn next_speech_port(&self) -> u16 {
        let mut choices = speech_ports(&self.ports);
        let turn = self.handed_out.fetch_add(1, Ordering::Relaxed) % choices.len().max(1);
        choices.nth(turn).unwrap_or(*self.ports.start())
    }
}

impl FloorControl for SignallingOnly {
    fn open(
        &self,
        call: &CallSetup,
        events: EventSink,
    ) -> Result<Box<dyn FloorSession>, MediaError> {
        Ok(Box::new(Session { plane: self.clone(), hang_time: call.hang_time, t4: None, events }))
    }

    fn queues(&self) -> bool {
        true
    }

    /// Nobody can take the floor here, so a default hang time would cut every call short.
    fn default_hang_time(&self) -> Option<Duration> {
        None
    }
}

struct Session {
    plane: SignallingOnly,
    hang_time: Option<Duration>,
    t4: Option<Instant>,
    events: EventSink,
}

impl FloorSession for Session {
    fn reserve(&mut self, _: Instant, reservation: &Reservation) -> Result<LocalMedia, MediaError> {
        let (address, port) = (self.plane.address, self.plane.next_speech_port());
        Ok(LocalMedia::new(address.unwrap_or(reservation.signalling_address), port, port + 2))
    }

    fn add(&mut self, now: Instant, participant: &Participant) -> Grant {
        if participant.is_initiator {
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
