//! One call as call control sees it: which ports each leg gets, and where its packets may go.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::{Duration, Instant};

use foldhash::HashMap;

use super::call::Call;
use super::lock;
use super::relay::{Shared, SharedCall};
use super::wire::{Channel, Port, Sockets};
use crate::floor::{
    CallPriority, FloorSession, FloorStatus, Grant, LocalMedia, MediaError, Participant,
    ParticipantId, Reservation, Talk,
};

/// How many of its own sets a call looks at for a new leg.
const CANDIDATES: usize = 8;
/// Up to this many legs, those that might turn out to have one address are kept apart at any cost.
const SMALL_CALL: usize = 8;

pub(super) struct Session {
    shared: Arc<Shared>,
    call: Arc<SharedCall>,
    /// In order, so that a seed settles which ports are free first.
    legs: BTreeMap<ParticipantId, Leg>,
    /// The sets that this call holds, by index.
    held: BTreeMap<usize, Held>,
}

struct Leg {
    port: Port,
    peer: Option<SocketAddr>,
    /// Its ports, if it is on this machine.
    local_ports: Vec<u16>,
    is_inner: bool,
}

struct Held {
    port: Port,
    /// How many of our legs on it signal through each peer.
    peers: HashMap<Option<SocketAddr>, usize>,
}

impl Session {
    pub fn new(shared: Arc<Shared>, call: Arc<SharedCall>) -> Self {
        Self { shared, call, legs: BTreeMap::new(), held: BTreeMap::new() }
    }

    /// Legs on one set are told apart by their remote addresses, and one system call serves them all.
    ///
    /// An invitee's address is not known yet. Those behind one SIP peer may well give the same, as SIPp
    /// does, so each gets a set of its own while there are plenty.
    fn choose(
        &self,
        now: Instant,
        ip: IpAddr,
        reservation: &Reservation,
    ) -> Result<Port, MediaError> {
        let (addresses, peer) = (reservation.remote, reservation.signalling_peer);
        let own = self.held.values().filter(|held| held.port.address.ip() == ip).take(CANDIDATES);
        let mut without_clash = own.filter(|held| !held.port.routes().has_any(addresses));
        let is_neighbour = |other: &Option<SocketAddr>| {
            other.map(|other| other.ip()) == peer.map(|peer| peer.ip())
        };
        let is_safe = |held: &&Held| match addresses {
            _ if self.shared.settings.latch => false,
            [Some(_), _] => true,
            _ if self.legs.len() < SMALL_CALL => !held.peers.keys().any(is_neighbour),
            _ => !held.peers.contains_key(&peer),
        };
        if let Some(held) = without_clash.clone().find(is_safe) {
            return Ok(held.port.clone());
        }
        let mut pool = lock(&self.shared.pool);
        let thrifty = without_clash.clone().next().filter(|_| {
            pool.is_scarce(ip) && self.legs.len() >= SMALL_CALL && !self.shared.settings.latch
        });
        let chosen = (thrifty.map(|held| held.port.clone()))
            .or_else(|| pool.take_free(now, ip))
            .or_else(|| without_clash.next().map(|held| held.port.clone()))
            .or_else(|| pool.find_shared(ip, addresses));
        let port = chosen.ok_or_else(|| match &pool.last_error {
            Some(error) => MediaError::new(format!(
                "no port in media.ports is left on {ip}; binding last failed with: {error}"
            )),
            None => MediaError::new("no port in media.ports is left for this address"),
        })?;
        if !self.held.contains_key(&port.index()) {
            pool.hold(&port);
        }
        Ok(port)
    }

    /// Points a leg at the addresses in its SDP. Returns those that we may send to.
    fn aim(
        &mut self,
        id: ParticipantId,
        addresses: [Option<SocketAddr>; 2],
    ) -> [Option<SocketAddr>; 2] {
        let Some(leg) = self.legs.get_mut(&id) else { return [None; 2] };
        let addresses = addresses.map(|address| {
            let is_allowed = |address| leg.is_inner || !self.shared.is_own(address);
            address.filter(|address| !address.ip().is_unspecified() && is_allowed(*address))
        });
        let on_this_machine =
            addresses.iter().flatten().filter(|address| self.shared.is_this_machine(address.ip()));
        let before = std::mem::replace(
            &mut leg.local_ports,
            on_this_machine.map(SocketAddr::port).collect(),
        );
        if before != leg.local_ports {
            let mut pool = lock(&self.shared.pool);
            before.into_iter().for_each(|port| pool.note_named(port, false));
            leg.local_ports.iter().for_each(|&port| pool.note_named(port, true));
        }
        leg.port.routes().aim((self.call.number, id), addresses)
    }

    fn admit(&mut self, now: Instant, participant: &Participant) -> Grant {
        let (id, user) = (participant.id, &participant.user);
        let asked =
            [Some(participant.speech.address), participant.floor.map(|channel| channel.address)];
        let addresses = self.aim(id, asked);
        let Some(port) = self.legs.get(&id).map(|leg| leg.port.clone()) else {
            return Grant::default();
        };
        let mut barred = asked.into_iter().zip(addresses).filter(|(_, taken)| taken.is_none());
        if let Some(address) =
            barred.find_map(|(asked, _)| asked.filter(|it| self.shared.is_own(*it)))
        {
            tracing::warn!(%user, %address, "the SDP names one of this server's own ports, so nothing is sent there");
        } else if participant.speech.address.is_ipv4() != port.address.is_ipv4() {
            tracing::warn!(%user, address = %participant.speech.address, "the SDP has another IP version than ours, so no media can flow");
        } else if port.routes().is_shadowed((self.call.number, id)) {
            tracing::warn!(%user, "another leg on the same ports has the same address, so this one can only listen");
        }
        // Under one lock, so that the reply to what the admission sends cannot overtake what came early.
        self.with_call(now, |call, wire| {
            let grant = call.admit(now, wire, participant, port.clone(), addresses);
            // A peer may send floor control as soon as it has sent its SDP, which takes longer to get here.
            let early = port.routes().take_early((self.call.number, id));
            for bytes in early {
                let _ = call.handle_packet(now, wire, id, Channel::Floor, &bytes);
            }
            grant
        })
    }

    pub fn with_call<T>(
        &self,
        now: Instant,
        act: impl FnOnce(&mut Call, &mut Sockets<'_>) -> T,
    ) -> T {
        let mut sockets = Sockets::new(&self.shared.counters);
        self.shared.with_call(now, &self.call, |call| act(call, &mut sockets))
    }

    fn free(&mut self, now: Instant, id: ParticipantId) {
        self.aim(id, [None; 2]);
        let Some(Leg { port, peer, .. }) = self.legs.remove(&id) else { return };
        port.routes().remove((self.call.number, id));
        let Some(Held { peers, .. }) = self.held.get_mut(&port.index()) else { return };
        if let Some(others @ 1..) = peers.remove(&peer).map(|legs| legs - 1) {
            peers.insert(peer, others);
        }
        if peers.is_empty() {
            self.held.remove(&port.index());
            lock(&self.shared.pool).let_go(now, port);
        }
    }
}

impl FloorSession for Session {
    fn reserve(
        &mut self,
        now: Instant,
        reservation: &Reservation,
    ) -> Result<LocalMedia, MediaError> {
        let (id, peer) = (reservation.participant, reservation.signalling_peer);
        let (advertised, ip) = self.shared.settings.addresses_for(reservation);
        // Such a leg may name our ports, so it must not be given the very one that it has named.
        let named = reservation.remote.into_iter().flatten().filter(|_| reservation.is_inner);
        let note = |is_named| {
            named.clone().for_each(|it| lock(&self.shared.pool).note_named(it.port(), is_named));
        };
        note(true);
        let port = self.choose(now, ip, reservation);
        note(false);
        let port = port?;
        let held = self
            .held
            .entry(port.index())
            .or_insert_with(|| Held { port: port.clone(), peers: HashMap::default() });
        *held.peers.entry(peer).or_default() += 1;
        port.routes().insert((self.call.number, id), self.call.clone(), peer.map(|peer| peer.ip()));
        if reservation.speech_address().is_none() {
            port.routes().expect((self.call.number, id));
        }
        let speech_port = port.address.port();
        self.legs.insert(
            id,
            Leg { port, peer, local_ports: Vec::new(), is_inner: reservation.is_inner },
        );
        self.aim(id, reservation.remote);
        Ok(LocalMedia::new(advertised, speech_port, speech_port + 2))
    }

    fn add(&mut self, now: Instant, participant: &Participant) -> Grant {
        self.admit(now, participant)
    }

    fn answered(&mut self, now: Instant, participant: ParticipantId) {
        self.with_call(now, |call, wire| call.send_held(now, wire, participant));
    }

    fn change(&mut self, now: Instant, participant: &Participant) -> Grant {
        self.admit(now, participant)
    }

    fn remove(&mut self, now: Instant, participant: ParticipantId) {
        self.free(now, participant);
        self.with_call(now, |call, wire| call.remove(now, wire, participant));
    }

    fn set_priority(&mut self, now: Instant, priority: CallPriority, by: Option<ParticipantId>) {
        self.with_call(now, |call, wire| call.set_priority(wire, priority, by));
    }

    fn merge(
        &mut self,
        now: Instant,
        controller: ParticipantId,
        patience: Duration,
    ) -> Result<Option<Talk>, MediaError> {
        self.with_call(now, |call, wire| {
            call.with_arbiter(wire, |it| it.merge(now, controller, patience))
        })
        .ok_or_else(|| MediaError::new("the call has no floor control"))
    }

    fn split(&mut self, now: Instant) {
        self.with_call(now, |call, wire| call.with_arbiter(wire, |it| it.split(now)));
    }

    fn inherit(&mut self, now: Instant, function: ParticipantId, talk: &Talk) {
        self.with_call(now, |call, wire| {
            call.with_arbiter(wire, |it| it.inherit(now, function, talk))
        });
    }

    fn status(&self) -> FloorStatus {
        self.call.status()
    }

    fn release(&mut self, now: Instant) {
        self.shared.with_call(now, &self.call, |call| call.release());
        for id in self.legs.keys().copied().collect::<Vec<_>>() {
            self.free(now, id);
        }
    }
}
