//! Whose packet it is: the legs on one set of ports, by their remote addresses.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use bytes::Bytes;
use foldhash::{HashMap, HashSet};
use smallvec::SmallVec;

use super::relay::SharedCall;
use super::wire::Channel;
use crate::floor::ParticipantId;

/// How many floor control datagrams wait for some leg's SDP. The oldest go first.
const MOST_EARLY: usize = 16;

/// Names a leg among those of all calls.
pub(super) type LegKey = (u64, ParticipantId);

#[derive(Default)]
pub(super) struct Routes {
    legs: HashMap<LegKey, Leg>,
    /// By [`Channel`]. If two legs give the same address, the first keeps it while it lasts.
    by_address: [HashMap<SocketAddr, SmallVec<[LegKey; 1]>>; 2],
    /// What was found last, until an address changes. A set mostly has one talker at a time.
    latest: Option<(Channel, SocketAddr, Route)>,
    /// The legs whose floor control may overtake their SDP, and what has come meanwhile.
    expected: HashSet<LegKey>,
    early: Vec<(SocketAddr, Bytes)>,
}

struct Leg {
    call: Arc<SharedCall>,
    /// Where its signalling comes from or goes to.
    signalling_ip: Option<IpAddr>,
    /// By [`Channel`].
    remotes: [Option<Remote>; 2],
}

#[derive(Clone, Copy)]
struct Remote {
    in_sdp: SocketAddr,
    in_use: SocketAddr,
    is_heard: bool,
    /// Where it was before its SDP moved it. A late packet from there must not latch it back.
    former: Option<SocketAddr>,
}

#[derive(Clone)]
pub(super) struct Route {
    pub call: Arc<SharedCall>,
    pub participant: ParticipantId,
}

impl Routes {
    pub fn insert(&mut self, key: LegKey, call: Arc<SharedCall>, signalling_ip: Option<IpAddr>) {
        self.legs.insert(key, Leg { call, signalling_ip, remotes: [None; 2] });
    }

    pub fn remove(&mut self, key: LegKey) {
        self.aim(key, [None; 2]);
        self.legs.remove(&key);
        self.take_early(key);
    }

    /// Floor control that may be this leg's is kept from now on, until [`Self::take_early`].
    pub fn expect(&mut self, key: LegKey) {
        self.expected.insert(key);
    }

    /// Returns whether a floor control datagram is kept for a leg that is not ready for it.
    pub fn keep_early(&mut self, source: SocketAddr, bytes: &[u8]) -> bool {
        let owner = self.by_address[Channel::Floor as usize].get(&source).and_then(|it| it.first());
        let is_kept = owner.map_or(!self.expected.is_empty(), |it| self.expected.contains(it));
        if is_kept {
            self.early.drain(..self.early.len().saturating_sub(MOST_EARLY - 1));
            self.early.push((source, Bytes::copy_from_slice(bytes)));
        }
        is_kept
    }

    /// What has come from the leg's floor control address.
    pub fn take_early(&mut self, key: LegKey) -> Vec<Bytes> {
        if !self.expected.remove(&key) {
            return Vec::new();
        }
        let remote = self.legs.get(&key).and_then(|leg| leg.remotes[Channel::Floor as usize]);
        let is_own = |(source, _): &mut (_, _)| remote.is_some_and(|it| it.in_use == *source);
        let own = self.early.extract_if(.., is_own).map(|(_, bytes)| bytes).collect();
        if self.expected.is_empty() {
            self.early.clear();
        }
        own
    }

    /// Whether some leg has one of these addresses.
    pub fn has_any(&self, addresses: [Option<SocketAddr>; 2]) -> bool {
        addresses
            .iter()
            .zip(&self.by_address)
            .any(|(address, table)| address.is_some_and(|address| table.contains_key(&address)))
    }

    /// Sets the addresses that a leg's SDP gives, and returns those in use: one that the SDP only
    /// repeats stays latched.
    pub fn aim(
        &mut self,
        key: LegKey,
        addresses: [Option<SocketAddr>; 2],
    ) -> [Option<SocketAddr>; 2] {
        [Channel::Speech, Channel::Floor].map(|channel| {
            let (address, present) =
                (addresses[channel as usize], self.legs.get(&key)?.remotes[channel as usize]);
            if present.map(|remote| remote.in_sdp) == address {
                return present.map(|remote| remote.in_use);
            }
            let former = present.map(|remote| remote.in_use);
            self.point(
                key,
                channel,
                address.map(|in_sdp| Remote { in_sdp, in_use: in_sdp, is_heard: false, former }),
            );
            address
        })
    }

    /// Whether another leg would be taken for this one.
    pub fn is_shadowed(&self, key: LegKey) -> bool {
        let remotes = self
            .legs
            .get(&key)
            .into_iter()
            .flat_map(|leg| leg.remotes.iter().zip(&self.by_address));
        remotes
            .filter_map(|(remote, table)| table.get(&remote.as_ref()?.in_use)?.first())
            .any(|first| *first != key)
    }

    fn point(&mut self, key: LegKey, channel: Channel, remote: Option<Remote>) {
        self.latest = None;
        let Some(leg) = self.legs.get_mut(&key) else { return };
        let table = &mut self.by_address[channel as usize];
        if let Some(old) = std::mem::replace(&mut leg.remotes[channel as usize], remote)
            && let Some(mut keys) = table.remove(&old.in_use).filter(|keys| keys.len() > 1)
        {
            keys.retain(|other| *other != key);
            table.insert(old.in_use, keys);
        }
        if let Some(remote) = remote {
            table.entry(remote.in_use).or_default().push(key);
        }
    }

    pub fn find(&mut self, channel: Channel, source: SocketAddr) -> Option<Route> {
        if let Some((on, from, route)) = &self.latest
            && (*on, *from) == (channel, source)
        {
            return Some(route.clone());
        }
        let key = *self.by_address[channel as usize].get(&source)?.first()?;
        let leg = self.legs.get_mut(&key)?;
        leg.remotes[channel as usize].as_mut()?.is_heard = true;
        let route = Route { call: leg.call.clone(), participant: key.1 };
        self.latest = Some((channel, source, route.clone()));
        Some(route)
    }

    /// Gives an unknown source to the one leg that it can belong to: a leg not yet heard from, whose
    /// SDP or signalling has that host. So a leg moves once at most, and never to a stranger's host.
    pub fn latch(&mut self, channel: Channel, source: SocketAddr) -> Option<Route> {
        let mut candidates = self.legs.iter().filter_map(|(key, leg)| {
            let remote = leg.remotes[channel as usize]
                .filter(|remote| !remote.is_heard && remote.former != Some(source))?;
            (remote.in_sdp.ip() == source.ip() || leg.signalling_ip == Some(source.ip()))
                .then_some((*key, remote))
        });
        let (Some((key, remote)), None) = (candidates.next(), candidates.next()) else {
            return None;
        };
        self.point(key, channel, Some(Remote { in_use: source, ..remote }));
        self.find(channel, source)
    }
}
