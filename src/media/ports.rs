//! The media ports. They are bound on first use and then kept, so a call costs no system call.

use std::collections::VecDeque;
use std::io;
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::ops::RangeInclusive;
use std::os::fd::AsRawFd;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use foldhash::{HashMap, HashSet};
use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};
use socket2::SockRef;

use super::lock;
use super::routes::Routes;
use super::wire::{Channel, Port};
use crate::floor::speech_ports;

/// A set rests this long between calls if it can, so that late packets of one do not reach the next.
const REST: Duration = Duration::from_secs(1);
/// Ports that another program holds are tried again after this long.
const RETRY: Duration = Duration::from_secs(10);
/// Room for one packet to each member of a large group. The system may grant less.
const SOCKET_BUFFER: usize = 4 * 1024 * 1024;

/// RTP, RTCP and floor control on three ports in a row. Any number of legs can share it.
pub(super) struct PortSet {
    index: usize,
    /// That of RTP.
    pub address: SocketAddr,
    /// By [`Channel`], and then RTCP: reports are of no use to a relay, but must draw no ICMP error.
    /// A simulation has none.
    sockets: Vec<UdpSocket>,
    routes: Mutex<Routes>,
}

impl PortSet {
    pub fn bind(index: usize, address: SocketAddr, dscp: u8) -> io::Result<Self> {
        let bind = |offset: u16, buffer| {
            let port = if address.port() == 0 { 0 } else { address.port() + offset };
            let socket = UdpSocket::bind(SocketAddr::new(address.ip(), port))?;
            socket.set_nonblocking(true)?;
            let (options, class) = (SockRef::from(&socket), u32::from(dscp) << 2);
            let _ = (options.set_recv_buffer_size(buffer), options.set_send_buffer_size(buffer));
            if address.is_ipv4() { options.set_tos_v4(class) } else { options.set_tclass_v6(class) }
                .map(|()| socket)
        };
        let sockets = vec![bind(0, SOCKET_BUFFER)?, bind(2, SOCKET_BUFFER)?, bind(1, 0)?];
        Ok(Self { index, address, sockets, routes: Mutex::default() })
    }

    #[cfg(any(test, feature = "internals"))]
    pub fn is_simulated(&self) -> bool {
        self.sockets.is_empty()
    }

    pub fn index(&self) -> usize {
        self.index
    }

    pub fn socket(&self, channel: Channel) -> &UdpSocket {
        &self.sockets[channel as usize]
    }

    pub fn routes(&self) -> MutexGuard<'_, Routes> {
        lock(&self.routes)
    }

    /// The set and the channel that a readiness event is about.
    pub fn of_token(Token(token): Token) -> (usize, Channel) {
        (token / 2, if token % 2 == 0 { Channel::Speech } else { Channel::Floor })
    }

    fn register(&self, Registries { all, floor }: &Registries) -> io::Result<()> {
        let watches = [(all, Channel::Speech), (all, Channel::Floor), (floor, Channel::Floor)];
        watches.into_iter().try_for_each(|(registry, channel)| {
            let (socket, token) = (self.socket(channel), Token(self.index * 2 + channel as usize));
            registry.register(&mut SourceFd(&socket.as_raw_fd()), token, Interest::READABLE)
        })
    }
}

/// Where the media thread learns of packets.
pub(super) struct Registries {
    pub all: Registry,
    /// Floor control alone, which cuts the thread's rest short.
    pub floor: Registry,
}

impl std::fmt::Debug for PortSet {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.address.fmt(f)
    }
}

/// Every set that is bound, by its index. It only grows.
pub(super) type Bound = Arc<Mutex<Vec<Port>>>;

pub(super) struct Pool {
    range: RangeInclusive<u16>,
    dscp: u8,
    /// `None` in a simulation, which binds nothing.
    registries: Option<Registries>,
    bound: Bound,
    /// How many calls hold each set.
    holders: Vec<usize>,
    hosts: HashMap<IpAddr, Host>,
    /// The RTP address of each set.
    own: HashSet<SocketAddr>,
    /// Ports in our range that peers on this machine have named, and how many legs do.
    named_by_peers: HashMap<u16, usize>,
    /// Why binding failed last.
    pub last_error: Option<io::Error>,
}

/// The range on one of our addresses.
struct Host {
    /// RTP ports, each with the time before which it is not worth trying.
    unbound: VecDeque<(u16, Option<Instant>)>,
    /// Bound and held by no call, each with the time since when.
    free: VecDeque<(Port, Instant)>,
    all: Vec<Port>,
    next_to_share: usize,
}

impl Pool {
    pub fn new(
        range: RangeInclusive<u16>,
        dscp: u8,
        registries: Option<Registries>,
        bound: Bound,
    ) -> Self {
        let (holders, hosts, own, named_by_peers) = Default::default();
        Self {
            range,
            dscp,
            registries,
            bound,
            holders,
            hosts,
            own,
            named_by_peers,
            last_error: None,
        }
    }

    fn host(&mut self, ip: IpAddr) -> &mut Host {
        self.hosts.entry(ip).or_insert_with(|| Host {
            unbound: speech_ports(&self.range).map(|port| (port, None)).collect(),
            free: VecDeque::new(),
            all: Vec::new(),
            next_to_share: 0,
        })
    }

    /// Whether more than half of the range is in use.
    pub fn is_scarce(&mut self, ip: IpAddr) -> bool {
        let host = self.host(ip);
        host.all.len() - host.free.len() > host.free.len() + host.unbound.len()
    }

    /// A set that no call holds. It must be held at once.
    pub fn take_free(&mut self, now: Instant, ip: IpAddr) -> Option<Port> {
        let is_rested = self.host(ip).free.front().is_some_and(|(_, since)| *since + REST <= now);
        let fresh = if is_rested { None } else { self.bind_next(now, ip) };
        fresh.or_else(|| Some(self.host(ip).free.pop_front()?.0))
    }

    fn bind_next(&mut self, now: Instant, ip: IpAddr) -> Option<Port> {
        while let Some((port, _)) = self
            .host(ip)
            .unbound
            .pop_front_if(|(_, not_before)| not_before.is_none_or(|at| at <= now))
        {
            let is_named = (port..port + 3).any(|port| self.named_by_peers.contains_key(&port));
            let address = SocketAddr::new(ip, port);
            let error = match if is_named {
                Err(io::ErrorKind::AddrInUse.into())
            } else {
                self.bind(address)
            } {
                Ok(set) => return Some(set),
                Err(error) => error,
            };
            self.host(ip).unbound.push_back((port, Some(now + RETRY)));
            // Any other cause, such as a lack of descriptors, would fail the next port too.
            if self.last_error.insert(error).kind() != io::ErrorKind::AddrInUse {
                break;
            }
        }
        None
    }

    fn bind(&mut self, address: SocketAddr) -> io::Result<Port> {
        let index = self.holders.len();
        let set = Arc::new(match &self.registries {
            Some(_) => PortSet::bind(index, address, self.dscp)?,
            None => PortSet { index, address, sockets: Vec::new(), routes: Mutex::default() },
        });
        self.registries.iter().try_for_each(|registries| set.register(registries))?;
        lock(&self.bound).push(set.clone());
        self.holders.push(0);
        self.own.insert(address);
        self.host(address.ip()).all.push(set.clone());
        Ok(set)
    }

    /// A set that another call holds, and on which nobody has these addresses.
    pub fn find_shared(&mut self, ip: IpAddr, addresses: [Option<SocketAddr>; 2]) -> Option<Port> {
        let Host { all, next_to_share, .. } = self.hosts.get_mut(&ip)?;
        (0..all.len()).find_map(|_| {
            *next_to_share = (*next_to_share + 1) % all.len();
            let set = &all[*next_to_share];
            (self.holders[set.index] > 0 && !set.routes().has_any(addresses)).then(|| set.clone())
        })
    }

    pub fn sets_in_use(&self) -> usize {
        self.hosts.values().map(|host| host.all.len() - host.free.len()).sum()
    }

    pub fn hold(&mut self, set: &Port) {
        self.holders[set.index] += 1;
    }

    pub fn let_go(&mut self, now: Instant, set: Port) {
        self.holders[set.index] -= 1;
        if self.holders[set.index] == 0 {
            self.host(set.address.ip()).free.push_back((set, now));
        }
    }

    /// Whether a packet to this address of this machine would reach one of our media sockets.
    pub fn owns(&self, address: SocketAddr) -> bool {
        let reached = self.hosts.keys().filter(|ip| {
            **ip == address.ip() || (ip.is_unspecified() && ip.is_ipv4() == address.is_ipv4())
        });
        let mut starts = reached.flat_map(|&ip| {
            (0..3).filter_map(move |offset| {
                Some(SocketAddr::new(ip, address.port().checked_sub(offset)?))
            })
        });
        starts.any(|start| self.own.contains(&start))
    }

    /// Keeps us from binding a port that a peer on this machine is sent media at, or lets us again.
    pub fn note_named(&mut self, port: u16, is_named: bool) {
        let legs = self.named_by_peers.remove(&port).unwrap_or(0);
        let legs = if is_named { legs + 1 } else { legs.saturating_sub(1) };
        if legs > 0 && self.range.contains(&port) {
            self.named_by_peers.insert(port, legs);
        }
    }
}
