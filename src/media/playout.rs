//! Speech that was said before anyone could hear it (TS 24.380 6.3.2.2).

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::fanout::Source;
use crate::floor::ParticipantId;

/// No pause is played longer than this, so the delay shrinks whenever the talker draws breath.
const LONGEST_PAUSE: Duration = Duration::from_millis(200);
/// What each second of the buffer may hold, at twice the rate of PCMU.
const BYTES_PER_SECOND: f64 = 20_000.0;

#[derive(Debug)]
pub(super) struct Playout {
    caller: ParticipantId,
    limit: Duration,
    packets: VecDeque<Kept>,
    length: Duration,
    bytes: usize,
    last_timestamp: Option<u32>,
    /// When the packet before the next was due. `None` until someone listens.
    clock: Option<Instant>,
}

#[derive(Debug)]
pub(super) struct Kept {
    pub source: Source,
    pub bytes: Vec<u8>,
    /// How long after the one before it is due.
    pause: Duration,
}

impl Playout {
    pub fn new(caller: ParticipantId, limit: Duration) -> Self {
        Self {
            caller,
            limit,
            packets: VecDeque::new(),
            length: Duration::ZERO,
            bytes: 0,
            last_timestamp: None,
            clock: None,
        }
    }

    /// Returns `false` if there is no room. The first words are kept, since they say who is called.
    pub fn keep(&mut self, source: Source, bytes: &[u8], timestamp: u32, clock_rate: u32) -> bool {
        let ticks = self
            .last_timestamp
            .replace(timestamp)
            .map_or(0, |last| timestamp.wrapping_sub(last).cast_signed().max(0));
        let pause = Duration::from_secs_f64(f64::from(ticks) / f64::from(clock_rate.max(1)))
            .min(LONGEST_PAUSE);
        let has_room = self.length + pause <= self.limit
            && (self.bytes + bytes.len()) as f64 <= self.limit.as_secs_f64() * BYTES_PER_SECOND;
        if has_room {
            (self.length, self.bytes) = (self.length + pause, self.bytes + bytes.len());
            self.packets.push_back(Kept { source, bytes: bytes.to_vec(), pause });
        }
        has_room
    }

    pub fn start(&mut self, now: Instant) {
        self.clock.get_or_insert(now);
    }

    pub fn deadline(&self) -> Option<Instant> {
        Some(self.clock? + self.packets.front()?.pause)
    }

    pub fn pop(&mut self, now: Instant) -> Option<Kept> {
        self.clock = Some(self.deadline().filter(|&due| due <= now)?);
        let kept = self.packets.pop_front()?;
        (self.length, self.bytes) = (self.length - kept.pause, self.bytes - kept.bytes.len());
        Some(kept)
    }

    pub fn is_for(&self, talker: ParticipantId) -> bool {
        self.caller == talker
    }

    pub fn is_empty(&self) -> bool {
        self.packets.is_empty()
    }

    pub fn has_started(&self) -> bool {
        self.clock.is_some()
    }
}
