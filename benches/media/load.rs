//! The talkers and listeners. The same ones use both relays.

use std::io::{self, ErrorKind};
use std::net::{Ipv4Addr, SocketAddr, UdpSocket};
use std::ops::Range;
use std::thread::sleep;
use std::time::{Duration, Instant};

use crate::support::Result;

/// How long a relay may take to answer a request.
const PATIENCE: Duration = Duration::from_secs(5);
const FRAME: Duration = Duration::from_millis(20);
const SAMPLES_PER_FRAME: u32 = 320;
/// How long the last packets of a turn are waited for.
const LINGER: Duration = Duration::from_millis(100);
const PAYLOAD_TYPE: u8 = 97;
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

    /// Sends these frames of each stream to its input, and returns how many arrive intact.
    /// The streams are spread evenly over the 20 ms, as those of independent talkers are.
    pub fn play(&self, inputs: &[SocketAddr], frames: Range<u32>) -> Result<u64> {
        let step = FRAME / u32::try_from(self.streams.len())?;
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
        Ok(Self { speech, floor: control_socket(ip)? })
    }

    /// With speech only.
    pub fn sdp(&self) -> Result<String> {
        let address = self.speech.local_addr()?;
        let (ip, port) = (address.ip(), address.port());
        Ok(format!(
            "v=0\r\no=- 1 1 IN IP4 {ip}\r\ns=-\r\nc=IN IP4 {ip}\r\nt=0 0\r\n\
             m=audio {port} RTP/AVP {PAYLOAD_TYPE}\r\ni=speech\r\n\
             a=rtpmap:{PAYLOAD_TYPE} AMR-WB/16000/1\r\na=fmtp:{PAYLOAD_TYPE} octet-align=1\r\n"
        ))
    }
}

pub fn control_socket(ip: Ipv4Addr) -> Result<UdpSocket> {
    let socket = UdpSocket::bind((ip, 0))?;
    socket.set_read_timeout(Some(PATIENCE))?;
    Ok(socket)
}

/// The first datagram that is wanted. `what` names it in an error.
pub fn receive(socket: &UdpSocket, what: &str, wanted: impl Fn(&[u8]) -> bool) -> Result<Vec<u8>> {
    let (start, mut buffer) = (Instant::now(), [0; 8192]);
    while start.elapsed() < PATIENCE {
        let length = socket.recv(&mut buffer).map_err(|error| format!("no {what}: {error}"))?;
        if wanted(&buffer[..length]) {
            return Ok(buffer[..length].to_vec());
        }
    }
    Err(format!("no {what}").into())
}

/// The port of a medium in a message that carries SDP.
pub fn port_of(medium: &str, message: &str) -> Result<u16> {
    let line = message.split_once(&format!("\nm={medium} "));
    let port = line.and_then(|(_, rest)| rest.split(' ').next()?.parse().ok());
    Ok(port.filter(|&port| port > 0).ok_or_else(|| format!("no {medium} port in:\n{message}"))?)
}
