//! The sockets and the resolver. They carry what the SIP endpoint gives them, and never make it wait.

pub(crate) mod batch;
mod connection;
mod credentials;
mod dns;
mod tcp;
mod tls;
mod train;
mod udp;

use std::io;
use std::net::{SocketAddr, UdpSocket};
use std::task::{Context, Poll};
use std::time::Duration;

use if_addrs::IfAddr;
use ipnet::IpNet;
use socket2::{Domain, Socket, Type};
use tokio::net::TcpListener;

pub(crate) use self::credentials::{ClientCertificates, Credentials, provider};
use self::tcp::{Listener, Tcp};
use self::{dns::Resolver, udp::Udp};
use crate::sip::Transport;
use crate::sip::endpoint::{Arrival, Output};

/// Room for the burst of responses to a large group's invitations. The system may grant less.
const UDP_BUFFER: usize = 8 * 1024 * 1024;
/// How often to look for a port that is free for both transports.
const BIND_ATTEMPTS: usize = 32;
/// After so many arrivals from one source, the others have their turn.
const STREAK: usize = 16;

/// One address, bound for UDP and TCP, or for TLS.
pub(crate) struct Bound {
    udp: Option<UdpSocket>,
    listener: Listener,
}

impl Bound {
    /// With the port that 0 stood for.
    pub fn address(&self) -> SocketAddr {
        self.listener.address
    }
}

pub(crate) struct Settings {
    pub max_connections: usize,
    /// How long the peer of a connection may stall.
    pub patience: Duration,
    pub credentials: Credentials,
    /// Empty for the system's.
    pub name_servers: Vec<SocketAddr>,
}

/// The error names the transport, the address and what may help.
pub(crate) fn bind(address: SocketAddr) -> Result<Bound, String> {
    let attempt = || {
        let udp = bind_udp(address).map_err(|error| explain("UDP", address, &error))?;
        let address = udp.local_addr().map_err(|error| explain("UDP", address, &error))?;
        let socket = bind_tcp(address).map_err(|error| explain("TCP", address, &error))?;
        Ok(Bound {
            udp: Some(udp),
            listener: Listener { address, transport: Transport::Tcp, socket },
        })
    };
    let further = if address.port() == 0 { BIND_ATTEMPTS } else { 0 };
    (0..further).find_map(|_| attempt().ok()).map_or_else(attempt, Ok)
}

pub(crate) fn bind_tls(address: SocketAddr) -> Result<Bound, String> {
    let bound = bind_tcp(address).and_then(|socket| Ok((socket.local_addr()?, socket)));
    let (address, socket) = bound.map_err(|error| explain("TLS", address, &error))?;
    Ok(Bound { udp: None, listener: Listener { address, transport: Transport::Tls, socket } })
}

fn explain(transport: &str, address: SocketAddr, error: &io::Error) -> String {
    let cause = match error.kind() {
        io::ErrorKind::AddrInUse => {
            "the port is in use; stop the program that has it, or choose another".to_owned()
        }
        io::ErrorKind::AddrNotAvailable => {
            let section = if transport == "TLS" { "tls" } else { "sip" };
            format!(
                "this machine has no such address; behind NAT, listen on your own and set {section}.advertise"
            )
        }
        _ => error.to_string(),
    };
    format!("cannot listen on {address} for {transport}: {cause}")
}

fn socket(address: SocketAddr, kind: Type) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), kind, None)?;
    socket.set_nonblocking(true)?;
    if address.is_ipv6() {
        socket.set_only_v6(true)?;
    }
    Ok(socket)
}

fn bind_udp(address: SocketAddr) -> io::Result<UdpSocket> {
    let socket = socket(address, Type::DGRAM)?;
    let _ = socket.set_recv_buffer_size(UDP_BUFFER);
    let _ = socket.set_send_buffer_size(UDP_BUFFER);
    socket.bind(&address.into())?;
    Ok(socket.into())
}

fn bind_tcp(address: SocketAddr) -> io::Result<TcpListener> {
    let socket = socket(address, Type::STREAM)?;
    socket.set_reuse_address(true)?;
    socket.bind(&address.into())?;
    socket.listen(1024)?;
    TcpListener::from_std(socket.into())
}

/// This machine's addresses, each with its subnet.
pub(crate) fn interfaces() -> Vec<IpNet> {
    let net = |address| match address {
        IfAddr::V4(address) => IpNet::new(address.ip.into(), address.prefixlen).ok(),
        IfAddr::V6(address) => IpNet::new(address.ip.into(), address.prefixlen).ok(),
    };
    if_addrs::get_if_addrs()
        .unwrap_or_default()
        .into_iter()
        .filter_map(|interface| net(interface.addr))
        .collect()
}

pub(crate) struct Sockets {
    addresses: Vec<SocketAddr>,
    udp: Vec<Udp>,
    tcp: Tcp,
    resolver: Resolver,
    /// The source that is asked first, and how many arrivals in a row it has had.
    next_source: (usize, usize),
}

impl Sockets {
    /// A flow's listener is an index into `bound`, where those for TLS come last.
    pub fn new(bound: Vec<Bound>, settings: Settings) -> Self {
        let Settings { max_connections, patience, credentials, name_servers } = settings;
        let addresses = bound.iter().map(|bound| bound.listener.address).collect();
        let (udp, listeners): (Vec<_>, _) =
            bound.into_iter().map(|bound| (bound.udp, bound.listener)).unzip();
        let udp = udp.into_iter().flatten().enumerate();
        Self {
            addresses,
            udp: udp.map(|(index, socket)| Udp::new(index, socket)).collect(),
            tcp: Tcp::new(listeners, credentials, max_connections, patience),
            resolver: Resolver::new(name_servers),
            next_source: (0, 0),
        }
    }

    pub fn addresses(&self) -> Vec<SocketAddr> {
        self.addresses.clone()
    }

    /// Whether the caller of [`Self::poll_arrival`] is woken every 2 ms, whatever comes.
    pub fn are_in_rounds(&self) -> bool {
        self.udp.iter().any(Udp::is_in_rounds)
    }

    pub fn poll_arrival(&mut self, cx: &mut Context<'_>) -> Poll<Arrival> {
        let sources = self.udp.len() + 2;
        for _ in 0..sources {
            let (source, streak) = self.next_source;
            let arrival = match source {
                0 => self.tcp.poll_arrival(cx),
                1 => self.resolver.poll_arrival(cx),
                udp => self.udp[udp - 2].poll_arrival(cx),
            };
            let stays = arrival.is_ready() && streak + 1 < STREAK;
            self.next_source =
                if stays { (source, streak + 1) } else { ((source + 1) % sources, 0) };
            if arrival.is_ready() {
                return arrival;
            }
        }
        Poll::Pending
    }

    /// Returns a failure, if one is known at once. [`Self::flush`] must follow the last output.
    pub fn perform(&mut self, cx: &mut Context<'_>, output: Output) -> Option<Arrival> {
        match output {
            Output::Transmit(transmit) if transmit.flow.is_reliable() => self.tcp.send(transmit),
            Output::Transmit(transmit) => self.udp[transmit.flow.listener].send(cx, transmit),
            Output::Resolve(query) => self.resolver.look_up(cx, query),
        }
    }

    /// Sends the datagrams that [`Self::perform`] has held back, up to the first that fails.
    pub fn flush(&mut self, cx: &mut Context<'_>) -> Option<Arrival> {
        self.udp.iter_mut().find_map(|udp| udp.flush(cx))
    }

    /// Gives the connections a moment to write what they still hold.
    pub async fn close(self) {
        self.tcp.close().await;
    }
}
