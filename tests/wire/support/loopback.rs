//! Loopback addresses that nobody else uses, so that fixed ports are free on them.

use std::net::{Ipv4Addr, SocketAddrV4, UdpSocket};

/// Whoever has bound this port has the address.
const CLAIM_PORT: u16 = 5059;

/// One address in 127.64.0.0/10, held against other threads and processes until it is dropped.
pub struct Loopback {
    pub ip: Ipv4Addr,
    _claim: UdpSocket,
}

impl Loopback {
    pub fn claim() -> Self {
        let [high, low, ..] = std::process::id().to_le_bytes();
        let mut candidates = (1..255).map(|host| Ipv4Addr::new(127, 64 + low % 64, high, host));
        candidates
            .find_map(|ip| Some(Self { ip, _claim: UdpSocket::bind((ip, CLAIM_PORT)).ok()? }))
            .expect("all of 127.0.0.0/8 should be on the loopback interface, as it is on Linux")
    }

    pub fn port(&self, port: u16) -> SocketAddrV4 {
        SocketAddrV4::new(self.ip, port)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Transport {
    Udp,
    Tcp,
}

/// Asks the kernel, since a probe would disturb the listener or take its port.
pub fn is_listening(transport: Transport, address: SocketAddrV4) -> bool {
    let (table, state) = match transport {
        Transport::Udp => ("/proc/net/udp", "07"),
        Transport::Tcp => ("/proc/net/tcp", "0A"),
    };
    let (ip, port) = (u32::from_ne_bytes(address.ip().octets()), address.port());
    let row = format!(" {ip:08X}:{port:04X} 00000000:0000 {state} ");
    std::fs::read_to_string(table).expect("Linux lists its sockets").contains(&row)
}
