//! Signalling as a pcap file. We see messages, not packets, so the IP, UDP and TCP headers are made up
//! from the true addresses.

use std::collections::HashMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::SystemTime;

use etherparse::PacketBuilder;
use pcap_file::pcap::{PcapHeader, PcapTsResolution};
use pcap_file::{DataLink, Endianness};

use super::{Carrier, Packet};
use crate::sip::Transport;

/// The most that one TCP segment carries, so that it fits an IP packet.
const SEGMENT: usize = 65_000;
/// How many directions of TCP connections keep their sequence numbers.
const MAX_STREAMS: usize = 64 * 1024;

/// Turns packets into the bytes of a file.
pub(crate) struct Pcap {
    /// The next sequence number, by source and destination.
    streams: HashMap<[SocketAddr; 2], u32>,
    /// A stream starts here, so one that was forgotten goes on past its old numbers, and a reader
    /// does not take it for a retransmission.
    streamed: u32,
    written: Vec<u8>,
}

impl Pcap {
    pub fn new() -> Self {
        let header = PcapHeader {
            snaplen: 1 << 18,
            datalink: DataLink::RAW,
            ts_resolution: PcapTsResolution::MicroSecond,
            endianness: Endianness::Little,
            ..PcapHeader::default()
        };
        let mut written = Vec::new();
        let _ = header.write_to(&mut written);
        Self { streams: HashMap::new(), streamed: 0, written }
    }

    /// What has been added since the last time: at first the file's header, then whole packets.
    pub fn take(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.written)
    }

    pub fn add(&mut self, packet: &Packet) {
        let (local, remote, payload) = (packet.local, packet.remote, packet.bytes());
        let ends = if packet.is_sent { [local, remote] } else { [remote, local] };
        match packet.carrier {
            Carrier::Sip(Transport::Udp) | Carrier::Floor { .. } => {
                self.write(packet.at, ends, None, &payload)
            }
            Carrier::Sip(_) => {
                for segment in payload.chunks(SEGMENT) {
                    let numbers = self.advance(ends, segment.len() as u32);
                    self.write(packet.at, ends, Some(numbers), segment);
                }
            }
        }
    }

    /// The sequence and acknowledgment numbers of the next segment.
    fn advance(&mut self, [from, to]: [SocketAddr; 2], length: u32) -> [u32; 2] {
        if self.streams.len() >= MAX_STREAMS {
            self.streams.clear();
        }
        let acknowledged = *self.streams.entry([to, from]).or_insert(self.streamed);
        let next = self.streams.entry([from, to]).or_insert(self.streamed);
        self.streamed = self.streamed.wrapping_add(length);
        [std::mem::replace(next, next.wrapping_add(length)), acknowledged]
    }

    /// Leaves out what no IP packet could have carried.
    fn write(&mut self, at: SystemTime, ends: [SocketAddr; 2], tcp: Option<[u32; 2]>, data: &[u8]) {
        const HOPS: u8 = 64;
        let ip = match ends.map(|end| end.ip().to_canonical()) {
            [IpAddr::V6(from), IpAddr::V6(to)] => {
                PacketBuilder::ipv6(from.octets(), to.octets(), HOPS)
            }
            // Only a socket on `::` has peers of the other family.
            ips => {
                let [from, to] = ips.map(|ip| match ip {
                    IpAddr::V4(ip) => ip.octets(),
                    IpAddr::V6(Ipv6Addr::LOCALHOST) => Ipv4Addr::LOCALHOST.octets(),
                    IpAddr::V6(_) => Ipv4Addr::UNSPECIFIED.octets(),
                });
                PacketBuilder::ipv4(from, to, HOPS)
            }
        };
        let ([from, to], mut frame) = (ends.map(|end| end.port()), Vec::new());
        let built = match tcp {
            None => ip.udp(from, to).write_to_vec(&mut frame, data),
            Some([sequence, acknowledged]) => {
                let header = ip.tcp(from, to, sequence, u16::MAX).psh().ack(acknowledged);
                header.write_to_vec(&mut frame, data)
            }
        };
        let time = at.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default();
        if built.is_ok() {
            // The record's header: the time, then the length as kept and as it was.
            let (seconds, length) = (time.as_secs() as u32, frame.len() as u32);
            let header = [seconds, time.subsec_micros(), length, length].map(u32::to_le_bytes);
            self.written.extend_from_slice(header.as_flattened());
            self.written.extend_from_slice(&frame);
        }
    }
}
