//! The fuzz target for a running session: all that reached one server in a run, played to it again.
//!
//! The server draws the same tags as it did then, so each message finds its dialog until a change
//! sends the flow another way. The text is the seed, and then for each entry a line with the time
//! in milliseconds and either `order NUMBER`, or `SOURCE PORT` with the datagram under it.

use std::time::Duration;

use bytes::Bytes;
use memchr::memmem;

use super::site::Site;
use super::{Packet, World, cast, panics, some_instant};
use crate::sip::Transport;
use crate::sip::flow::Flow;
use crate::sip::message::{Parsed, parse};

const MARK: &str = "\n@@ ";
/// Each of these seeds gives one transcript, of this many moves.
const SEEDS: std::ops::Range<u64> = 0..16;
const MOVES: usize = 10;
/// No entry waits longer for the one before it, so that an input takes little time.
const LONGEST_PAUSE: Duration = Duration::from_secs(400);

pub(super) enum Entry {
    Packet(Packet),
    /// For [`Site::operate`].
    Order(u64),
}

pub(super) struct Transcript {
    pub text: Vec<u8>,
    /// What the server has sent meanwhile.
    pub sent: Vec<Packet>,
}

impl Transcript {
    pub fn push(&mut self, at: Duration, entry: &Entry) {
        self.text.extend(format!("{MARK}{} ", at.as_millis()).bytes());
        match entry {
            Entry::Order(number) => self.text.extend(format!("order {number}\n").bytes()),
            Entry::Packet(Packet { from, to, bytes }) => {
                self.text.extend(format!("{from} {}\n", to.port()).bytes());
                // A datagram needs no Content-Length, and with one its body could hardly change.
                let mut bytes = bytes.to_vec();
                if let Some(at) = memmem::find(&bytes, b"Content-Length") {
                    bytes.splice(at..at + "Content".len(), *b"Was");
                }
                self.text.extend(bytes);
            }
        }
    }
}

fn read(record: &[u8]) -> Option<(Duration, Entry)> {
    let (line, bytes) = record.split_at(memchr::memchr(b'\n', record)?);
    let mut words = str::from_utf8(line).ok()?.split(' ');
    let at = Duration::from_millis(words.next()?.parse::<u32>().ok()?.into());
    let entry = match (words.next()?, words.next()?) {
        ("order", number) => Entry::Order(number.parse().ok()?),
        (from, port) => Entry::Packet(Packet {
            from: from.parse().ok()?,
            to: cast::address(0, port.parse().ok()?),
            bytes: Bytes::copy_from_slice(&bytes[1..]),
        }),
    };
    Some((at, entry))
}

pub(crate) fn check(input: &[u8]) {
    panics::watch(|| play(input)).unwrap();
}

/// Returns all that the server has sent.
pub(super) fn play(input: &[u8]) -> Vec<Packet> {
    let mut starts = memmem::find_iter(input, MARK).chain([input.len()]).peekable();
    let seed =
        str::from_utf8(&input[..*starts.peek().unwrap()]).ok().and_then(|it| it.parse().ok());
    let start = some_instant();
    let (mut site, mut now) = (Site::start(start, 0, seed.unwrap_or(0), 0), start);
    let advance = |site: &mut Site, limit| {
        while let Some(at) = site.deadline.filter(|&at| at <= limit) {
            site.serve(at);
        }
        limit
    };
    while let Some((from, &to)) = starts.next().zip(starts.peek()) {
        let Some((at, entry)) = read(&input[from + MARK.len()..to]) else { continue };
        now = advance(&mut site, (start + at).clamp(now, now + LONGEST_PAUSE));
        match entry {
            Entry::Packet(packet) => site.receive(now, packet),
            Entry::Order(number) => drop(site.operate(now, number)),
        }
    }
    // A peer may have asked for a session that lasts for years, so timers alone do not end it all.
    now = advance(&mut site, now + Duration::from_secs(5));
    site.router.stop();
    site.serve(now);
    now = advance(&mut site, now + LONGEST_PAUSE);
    assert_eq!(site.leftovers(now), [""; 0]);

    let is_request = |it: &&Packet| it.from.port() == 5060 && !it.bytes.starts_with(b"SIP/2.0 ");
    for Packet { to, bytes, .. } in site.outbox.iter().filter(is_request) {
        if let Parsed::Malformed(_, why) = parse(bytes.clone(), Flow::new(0, Transport::Udp, *to)) {
            assert_eq!(why.status, 513, "{why:?} in {bytes:?}");
        }
    }
    site.outbox
}

pub(super) fn record(seed: u64) -> Transcript {
    let transcript = Transcript { text: seed.to_string().into_bytes(), sent: Vec::new() };
    let mut world = World { transcript: Some(transcript), ..World::new(seed, false) };
    world.play(MOVES);
    world.advance(Duration::from_millis(100));
    world.transcript.unwrap()
}

pub(crate) fn seeds() -> Vec<Vec<u8>> {
    SEEDS.map(|seed| record(seed).text).collect()
}
