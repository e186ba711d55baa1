//! The talkers and listeners. The same ones use both relays.

use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::ops::Range;
use std::thread::sleep;
use std::time::{Duration, Instant};

use crate::support::Result;
use crate::support::sip::{self, PAYLOAD_TYPE};

const FRAME: Duration = Duration::from_millis(20);
const SAMPLES_PER_FRAME: u32 = 320;
/// How long the last packets of a turn are waited for.
const LINGER: Duration = Duration::from_millis(100);
const HEADER: usize = 12;
/// With one octet-aligned AMR-WB frame of 23.85 kbit/s.
const PACKET: usize = HEADER + 62;

pub struct Load {
    pub ip: Ipv4Addr,
    pub streams: Vec<Stream>,
}

pub struct Stream {
    pub ssrc: u32,
    pub talker: Client,
    pub listeners: Vec<Client>,
}

pub struct Client {
    pub speech: UdpSocket,
    pub floor: UdpSocket,
}

impl Load {
    pub fn new(ip: Ipv4Addr, streams: usize, listeners: usize) -> Result<Self> {
        let stream = |ssrc| {
            let listeners = (0..listeners).map(|_| Client::new(ip)).collect::<Result<_>>()?;
            Ok(Stream { ssrc, talker: Client::new(ip)?, listeners })
        };
        Ok(Self { ip, streams: (1..).take(streams).map(stream).collect::<Result<_>>()? })
    }

    /// How many packets arrive if each stream plays so many frames.
    pub fn deliveries(&self, frames: u32) -> u64 {
        self.streams.iter().map(|stream| stream.listeners.len() as u64 * u64::from(frames)).sum()
    }

    /// Sends these frames of each stream that has an input, and returns how many arrive intact.
    /// The streams are spread evenly over the 20 ms, as those of independent talkers are.
    pub fn play(&self, inputs: &[SocketAddr], frames: Range<u32>) -> Result<u64> {
        let step = FRAME / u32::try_from(inputs.len())?;
        let (mut due, mut delivered) = (Instant::now(), 0);
        for frame in frames {
            for (stream, input) in self.streams.iter().zip(inputs) {
                sleep(due.saturating_duration_since(Instant::now()));
                due += step;
                delivered += stream.collect()?;
                stream.talker.speech.send_to(&stream.packet(frame), input)?;
            }
        }
        sleep(LINGER);
        Ok(delivered + self.streams.iter().map(Stream::collect).sum::<io::Result<u64>>()?)
    }
}

impl Stream {
    fn packet(&self, frame: u32) -> [u8; PACKET] {
        let mut packet = [0; PACKET];
        packet[..2].copy_from_slice(&[0x80, PAYLOAD_TYPE]);
        packet[2..4].copy_from_slice(&(frame as u16).to_be_bytes());
        packet[4..8].copy_from_slice(&(frame * SAMPLES_PER_FRAME).to_be_bytes());
        packet[8..12].copy_from_slice(&self.ssrc.to_be_bytes());
        // No mode request, one good frame of type 8, and speech bits that name the stream.
        packet[12..14].copy_from_slice(&[0xf0, 0x44]);
        packet[14..18].copy_from_slice(&self.ssrc.to_be_bytes());
        packet
    }

    /// Counts what is waiting. No listener blocks, so a relay never pays for waking one.
    fn collect(&self) -> io::Result<u64> {
        let (sent, mut buffer, mut intact) = (self.packet(0), [0; 2 * PACKET], 0);
        for listener in &self.listeners {
            loop {
                match listener.speech.recv(&mut buffer) {
                    Ok(length) => {
                        intact += u64::from(buffer.get(HEADER..length) == Some(&sent[HEADER..]));
                    }
                    Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                    Err(error) => return Err(error),
                }
            }
        }
        Ok(intact)
    }
}

impl Client {
    fn new(ip: Ipv4Addr) -> Result<Self> {
        let speech = UdpSocket::bind((ip, 0))?;
        speech.set_nonblocking(true)?;
        Ok(Self { speech, floor: sip::socket(ip)? })
    }

    pub fn sdp(&self, ip: Ipv4Addr, has_floor: bool) -> Result<String> {
        let floor = self.floor.local_addr()?.port();
        Ok(sip::sdp(ip, self.speech.local_addr()?.port(), has_floor.then_some(floor)))
    }
}
