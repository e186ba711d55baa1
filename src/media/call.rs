//! The media of one call: its floor, its listeners and its buffer. It sends through a [`Wire`] and
//! is given the time, so it runs as well in virtual time.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use rand::rngs::SmallRng;
use rtp_types::RtpPacket;
use smallvec::SmallVec;

use super::allowance::Allowance;
use super::amr::Packing;
use super::counters::Loss;
use super::fanout::{Fanout, Form, Source};
use super::junction::{Junction, leg_of};
use super::playout::Playout;
use super::wire::{Channel, Port, Wire};
use crate::floor::arbiter::{self, Arbiter, Output};
use crate::floor::bridge::{ControlSink, End, Voice};
use crate::floor::packet::{Kind, Message};
use crate::floor::{
    CallPriority, CallSetup, EventSink, FloorEvent, FloorStatus, Grant, Participant, ParticipantId,
};
use crate::sip::timer::earliest;

const MESSAGES_PER_DATAGRAM: usize = 4;
/// How many datagrams of the first to answer wait for the caller.
const MOST_WAITING: usize = 16;

pub(super) struct Call {
    id: Arc<str>,
    /// `None` for a call without floor control, in which everyone is heard.
    arbiter: Option<Arbiter>,
    legs: BTreeMap<ParticipantId, Leg>,
    /// For the one or two who have spoken last. Emptied whenever a leg changes.
    fanouts: SmallVec<[(ParticipantId, Fanout); 2]>,
    scratch: Vec<u8>,
    buffer_limit: Duration,
    /// From an unconfirmed answer until the buffer has been played.
    playout: Option<Playout>,
    events: EventSink,
    /// Set for a bridge.
    junction: Option<Junction>,
    /// The first to answer is added just before the caller is. What they send meanwhile waits here,
    /// since they would be denied the floor for being alone.
    first: Option<(ParticipantId, Vec<Bytes>)>,
}

#[derive(Debug)]
struct Leg {
    user: Arc<str>,
    /// When they first asked for the floor, while they wait for it.
    requested: Option<Instant>,
    port: Port,
    /// By [`Channel`]. `None` where nothing may be sent.
    addresses: [Option<SocketAddr>; 2],
    /// What they may send, each with its clock rate. They are sent the first.
    forms: SmallVec<[(Form, u32); 2]>,
    sends: bool,
    receives: bool,
    is_protected: bool,
    /// `None` for another server, which speaks for many and bounds each of them itself.
    allowance: Option<Allowance>,
}

impl Leg {
    fn spend_allowance(&mut self, now: Instant) -> Result<(), Loss> {
        let is_allowed = self.allowance.as_mut().is_none_or(|allowance| allowance.take(now));
        is_allowed.then_some(()).ok_or(Loss::Flood)
    }
}

impl Call {
    pub fn new(
        setup: &CallSetup,
        floor: arbiter::Settings,
        buffer_limit: Duration,
        events: EventSink,
        rng: SmallRng,
    ) -> Self {
        let arbiter = setup.has_floor_control.then(|| Arbiter::new(floor, setup, rng));
        Self { arbiter, buffer_limit, ..Self::empty(&setup.id, events) }
    }

    pub fn bridge(id: &str, sink: ControlSink) -> Self {
        Self {
            junction: Some(Junction::new(sink)),
            ..Self::empty(id, EventSink(Arc::new(|_| true)))
        }
    }

    fn empty(id: &str, events: EventSink) -> Self {
        Self {
            id: id.into(),
            arbiter: None,
            legs: BTreeMap::new(),
            fanouts: SmallVec::new(),
            scratch: Vec::new(),
            buffer_limit: Duration::ZERO,
            playout: None,
            events,
            junction: None,
            first: None,
        }
    }

    /// Adds a participant, or changes their terms. `addresses` are those that we may send to.
    pub fn admit(
        &mut self,
        now: Instant,
        wire: &mut impl Wire,
        participant: &Participant,
        port: Port,
        addresses: [Option<SocketAddr>; 2],
    ) -> Grant {
        let speech = &participant.speech;
        let forms = speech.formats.iter().map(|format| {
            let clock_rate = format
                .encoding
                .split('/')
                .nth(1)
                .and_then(|rate| rate.parse().ok())
                .unwrap_or(8000);
            (
                Form {
                    payload_type: format.payload_type,
                    packing: Packing::of(&format.encoding, &format.parameters),
                },
                clock_rate,
            )
        });
        let requested = participant
            .floor_request
            .map(|_| now)
            .or(self.legs.get(&participant.id).and_then(|leg| leg.requested));
        let is_server = participant.is_function
            || (self.junction.is_some() && participant.id == leg_of(End::Far));
        let allowance = self.legs.get(&participant.id).and_then(|leg| leg.allowance);
        let leg = Leg {
            user: participant.user.as_str().into(),
            requested,
            port,
            addresses,
            forms: forms.collect(),
            sends: speech.sends,
            receives: speech.receives,
            is_protected: speech.is_protected,
            allowance: (!is_server).then(|| allowance.unwrap_or(Allowance::new(now))),
        };
        let is_new = self.legs.insert(participant.id, leg).is_none();
        self.fanouts.clear();
        if is_new && participant.is_unconfirmed && self.legs.len() == 1 {
            self.playout = Some(Playout::new(participant.id, self.buffer_limit));
        } else if let Some(playout) = self.playout.as_mut().filter(|_| self.legs.len() > 1) {
            playout.start(now);
        }
        let admit = if is_new { Arbiter::add } else { Arbiter::change };
        let grant = self.arbiter.as_mut().map(|arbiter| admit(arbiter, now, participant));
        self.handle_timeout(now, wire);
        let is_first = is_new && self.legs.len() == 1 && !participant.is_initiator;
        match grant {
            Some(grant) if is_first => {
                self.first = Some((participant.id, Vec::new()));
                Grant { holds_messages: true, ..grant }
            }
            grant => {
                self.hear_first(now, wire);
                grant.unwrap_or_default()
            }
        }
    }

    fn hear_first(&mut self, now: Instant, wire: &mut impl Wire) {
        let Some((id, datagrams)) = self.first.take() else { return };
        for bytes in datagrams {
            let _ = self.handle_packet(now, wire, id, Channel::Floor, &bytes);
        }
    }

    #[cfg(any(test, feature = "internals"))]
    pub fn has_floor_control(&self) -> bool {
        self.arbiter.is_some()
    }

    /// The step in which the participant was added is over.
    pub fn send_held(&mut self, now: Instant, wire: &mut impl Wire, id: ParticipantId) {
        self.hear_first(now, wire);
        self.arbiter.iter_mut().for_each(|arbiter| arbiter.send_held(id));
        self.flush(wire);
    }

    pub fn remove(&mut self, now: Instant, wire: &mut impl Wire, id: ParticipantId) {
        self.legs.remove(&id);
        self.junction.iter_mut().for_each(|junction| junction.forget(id));
        self.fanouts.clear();
        if let Some(arbiter) = &mut self.arbiter {
            arbiter.remove(now, id);
        }
        self.flush(wire);
    }

    pub fn set_priority(
        &mut self,
        wire: &mut impl Wire,
        priority: CallPriority,
        by: Option<ParticipantId>,
    ) {
        if let Some(arbiter) = &mut self.arbiter {
            arbiter.set_priority(priority, by);
        }
        self.flush(wire);
    }

    /// `None` for a call without floor control.
    pub fn with_arbiter<T>(
        &mut self,
        wire: &mut impl Wire,
        act: impl FnOnce(&mut Arbiter) -> T,
    ) -> Option<T> {
        let outcome = self.arbiter.as_mut().map(act);
        self.flush(wire);
        outcome
    }

    pub fn set_voice(&mut self, voice: Voice) {
        self.junction.iter_mut().for_each(|junction| junction.voice = voice);
    }

    pub fn hold_floor_control(&mut self, wire: &mut impl Wire, is_held: bool) {
        let freed = self.junction.as_mut().map(|junction| junction.hold(is_held));
        for datagram in freed.unwrap_or_default() {
            self.send_datagram(wire, leg_of(End::Near), &datagram);
        }
    }

    /// Drops everything, without a word to anyone (TS 24.380 6.3.4.6.2).
    pub fn release(&mut self) {
        (self.arbiter, self.playout) = (None, None);
        self.legs.clear();
        self.fanouts.clear();
    }

    /// After a panic. Call control hears of it, and ends the call.
    pub fn fail(&mut self) {
        self.release();
        self.events.send(FloorEvent::Failed);
    }

    /// The participant turns out to be at another address than their SDP said.
    pub fn latch(&mut self, id: ParticipantId, channel: Channel, address: SocketAddr) {
        self.legs.entry(id).and_modify(|leg| leg.addresses[channel as usize] = Some(address));
        self.fanouts.clear();
    }

    pub fn handle_packet(
        &mut self,
        now: Instant,
        wire: &mut impl Wire,
        id: ParticipantId,
        channel: Channel,
        bytes: &[u8],
    ) -> Result<(), Loss> {
        let outcome = match channel {
            Channel::Speech => self.handle_speech(now, wire, id, bytes),
            Channel::Floor => self.handle_floor(now, wire, id, bytes),
        };
        self.flush(wire);
        outcome
    }

    fn handle_floor(
        &mut self,
        now: Instant,
        wire: &mut impl Wire,
        id: ParticipantId,
        bytes: &[u8],
    ) -> Result<(), Loss> {
        if let Some((_, waiting)) = self.first.as_mut().filter(|(first, _)| *first == id) {
            let has_room = waiting.len() < MOST_WAITING;
            return has_room
                .then(|| waiting.push(Bytes::copy_from_slice(bytes)))
                .ok_or(Loss::Flood);
        }
        self.legs.get_mut(&id).ok_or(Loss::Stranger)?.spend_allowance(now)?;
        if let Some(junction) = &mut self.junction {
            Message::read_all(bytes).map(drop).ok_or(Loss::Malformed)?;
            let channel = |id| self.legs.get(&id).and_then(|leg| Some((leg, leg.addresses[1]?)));
            let (leg, address) = channel(id).ok_or(Loss::Stranger)?;
            wire.note_floor([&self.id, &leg.user], &leg.port, address, false, bytes);
            let onward = junction.route(id, bytes, |other| channel(other).is_some());
            onward.into_iter().for_each(|other| self.send_datagram(wire, other, bytes));
            return Ok(());
        }
        let (arbiter, leg) =
            self.arbiter.as_mut().zip(self.legs.get_mut(&id)).ok_or(Loss::Stranger)?;
        let mut messages = Message::read_all(bytes).ok_or(Loss::Malformed)?.peekable();
        if let (Some(_), Some(address)) = (messages.peek(), leg.addresses[Channel::Floor as usize])
        {
            wire.note_floor([&self.id, &leg.user], &leg.port, address, false, bytes);
        }
        // Each may be passed on to the whole call, and other calls wait meanwhile.
        for (index, message) in messages.take(MESSAGES_PER_DATAGRAM).enumerate() {
            if index > 0 {
                leg.spend_allowance(now)?;
            }
            match message.kind {
                Kind::Request if arbiter.talker() != Some(id) => {
                    leg.requested = leg.requested.or(Some(now))
                }
                Kind::Release => leg.requested = None,
                _ => {}
            }
            arbiter.handle_message(now, id, &message);
        }
        Ok(())
    }

    fn handle_speech(
        &mut self,
        now: Instant,
        wire: &mut impl Wire,
        id: ParticipantId,
        bytes: &[u8],
    ) -> Result<(), Loss> {
        let leg = self.legs.get(&id).ok_or(Loss::Stranger)?;
        let packet = RtpPacket::parse(bytes).map_err(|_| Loss::Malformed)?;
        if packet.payload().is_empty() {
            return Ok(()); // It only keeps a NAT open (RFC 6263).
        }
        let &(form, clock_rate) = leg
            .forms
            .iter()
            .find(|(form, _)| form.payload_type == packet.payload_type())
            .ok_or(Loss::PayloadType)?;
        let ssrc = match &mut self.arbiter {
            _ if !leg.sends => None,
            Some(arbiter) => arbiter.handle_speech(now, id, packet.ssrc()),
            None => (self.junction.as_ref())
                .map_or(Some(packet.ssrc()), |junction| junction.ssrc_for(id, packet.ssrc())),
        };
        let ssrc = ssrc.ok_or(Loss::NotTalker)?;
        let source =
            Source { talker: id, packing: form.packing, ssrc: (!leg.is_protected).then_some(ssrc) };
        // In a call without floor control, the one who answers is heard at once.
        let is_delayed = |playout: &&mut Playout| playout.is_for(id);
        let Some(playout) = self.playout.as_mut().filter(is_delayed) else {
            return self.forward(wire, source, bytes);
        };
        if !playout.keep(source, bytes, packet.timestamp(), clock_rate) {
            return Err(Loss::BufferFull);
        }
        self.arbiter.iter_mut().for_each(|arbiter| arbiter.set_backlog(now, true));
        Ok(())
    }

    fn forward(&mut self, wire: &mut impl Wire, source: Source, bytes: &[u8]) -> Result<(), Loss> {
        let at =
            self.fanouts.iter().position(|(talker, _)| *talker == source.talker).unwrap_or_else(
                || {
                    let listeners =
                        self.legs.iter().filter(|(id, leg)| **id != source.talker && leg.receives);
                    let listeners = listeners.filter_map(|(_, leg)| {
                        Some((
                            leg.forms.first()?.0,
                            leg.port.clone(),
                            leg.addresses[Channel::Speech as usize]?,
                        ))
                    });
                    self.fanouts.truncate(1);
                    self.fanouts.insert(0, (source.talker, Fanout::new(listeners)));
                    0
                },
            );
        self.fanouts[at]
            .1
            .send(wire, &mut self.scratch, source, bytes)
            .then_some(())
            .ok_or(Loss::Malformed)
    }

    pub fn handle_timeout(&mut self, now: Instant, wire: &mut impl Wire) {
        // Floor Taken goes ahead of the speech that it announces.
        self.flush(wire);
        while let Some(kept) = self.playout.as_mut().and_then(|playout| playout.pop(now)) {
            let _ = self.forward(wire, kept.source, &kept.bytes);
        }
        let has_caught_up =
            self.playout.take_if(|playout| playout.has_started() && playout.is_empty()).is_some();
        if let Some(arbiter) = &mut self.arbiter {
            if has_caught_up {
                arbiter.set_backlog(now, false);
            }
            arbiter.handle_timeout(now);
        }
        self.flush(wire);
    }

    pub fn deadline(&self) -> Option<Instant> {
        earliest([
            self.arbiter.as_ref().and_then(Arbiter::poll_timeout),
            self.playout.as_ref().and_then(Playout::deadline),
        ])
    }

    pub fn status(&self) -> FloorStatus {
        self.arbiter.as_ref().map(Arbiter::status).unwrap_or_default()
    }

    /// Sends from a leg's floor control port.
    pub fn send_datagram(&self, wire: &mut impl Wire, id: ParticipantId, bytes: &[u8]) {
        if let Some(Leg { user, port, addresses: [_, Some(address)], .. }) = self.legs.get(&id) {
            wire.send_floor(port, bytes, *address);
            wire.note_floor([&self.id, user], port, *address, true, bytes);
        }
    }

    fn send(&mut self, wire: &mut impl Wire, id: ParticipantId, message: &Message) {
        self.send_datagram(wire, id, &message.write());
        let Some(Leg { requested, .. }) = self.legs.get_mut(&id) else { return };
        let answered = requested.take_if(|_| matches!(message.kind, Kind::Granted | Kind::Deny));
        answered
            .into_iter()
            .filter(|_| message.kind == Kind::Granted)
            .for_each(|requested| wire.note_grant(requested));
    }

    fn flush(&mut self, wire: &mut impl Wire) {
        while let Some(output) = self.arbiter.as_mut().and_then(Arbiter::poll_output) {
            match output {
                Output::Send(id, message) => self.send(wire, id, &message),
                Output::Event(event) => drop(self.events.send(event)),
                Output::DiscardSpeech => self.playout = None,
            }
        }
    }
}
