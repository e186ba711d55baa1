//! Speech in and out of RTP (RFC 3550, RFC 3551, RFC 4867).

use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use rtp_types::{RtpPacket, RtpPacketBuilder};

use crate::mcptt::amr::{self, Packing};
use crate::mcptt::sdp::{Codec, Format};

/// Each frame is this long, and goes in a packet of its own.
pub(super) const FRAME_TIME: Duration = Duration::from_millis(20);
/// A silence this long ends a burst that floor control has not announced.
const PAUSE: Duration = Duration::from_millis(500);
/// The size of a frame of PCMU.
pub(crate) const PCMU_FRAME: usize = 160;
/// How many lost packets in a row are made up for with silence.
const LONGEST_GAP: u16 = 50;
/// A sequence number further ahead than this starts a new count (RFC 3550 A.1).
const MAX_DROPOUT: u16 = 3000;
/// One up to this far behind is late, or a duplicate.
const MAX_MISORDER: u16 = 100;

/// A frame of AMR-WB is as a file has it (RFC 4867 5.3), and one of PCMU is its samples.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Sound {
    pub codec: Codec,
    pub frames: Arc<[Bytes]>,
}

impl Sound {
    pub fn length(&self) -> Duration {
        FRAME_TIME.saturating_mul(self.frames.len().try_into().unwrap_or(u32::MAX))
    }
}

/// What a client offers for a codec, best first.
pub(super) fn formats(codec: &Codec) -> Vec<Format> {
    let format = |payload_type, encoding: &str, parameters: &str| Format {
        payload_type,
        encoding: encoding.to_owned(),
        parameters: parameters.to_owned(),
    };
    match *codec == Codec::AMR_WB {
        true => vec![
            format(96, "AMR-WB/16000/1", "mode-change-capability=2;max-red=0"),
            format(97, "AMR-WB/16000/1", "mode-change-capability=2;max-red=0;octet-align=1"),
        ],
        false => vec![format(0, "PCMU/8000", "")],
    }
}

/// One AMR-WB frame in each packet, octet-aligned, or PCMU.
pub(crate) fn plain_format(codec: &Codec) -> Option<Format> {
    formats(codec).pop()
}

fn packing(format: &Format) -> Option<Packing> {
    Packing::of(&format.encoding, &format.parameters)
}

#[derive(Debug)]
pub(super) struct Sender {
    sequence: u16,
    /// The RTP time at which the stream's clock began.
    origin: u32,
}

impl Sender {
    pub fn new(sequence: u16, origin: u32) -> Self {
        Self { sequence, origin }
    }

    /// `at` is when the frame is due, counted from the start of the call.
    pub fn packet(
        &mut self,
        format: &Format,
        ssrc: u32,
        at: Duration,
        frame: &[u8],
        is_first: bool,
    ) -> Option<Vec<u8>> {
        let (payload, ticks) = match packing(format) {
            Some(packing) => (amr::payload_of(frame, packing)?, 320),
            None => (frame.to_vec(), PCMU_FRAME as u32),
        };
        let frames = (at.as_millis() / FRAME_TIME.as_millis()) as u32;
        self.sequence = self.sequence.wrapping_add(1);
        (RtpPacketBuilder::<&[u8], &[u8]>::new().payload_type(format.payload_type))
            .marker_bit(is_first)
            .sequence_number(self.sequence)
            .timestamp(self.origin.wrapping_add(frames.wrapping_mul(ticks)))
            .ssrc(ssrc)
            .payload(&payload[..])
            .write_vec()
            .ok()
    }
}

/// One talk burst, as it is heard.
#[derive(Debug, Clone, Default)]
pub(super) struct Burst {
    /// The SSRC and the sequence number of the last packet.
    last: Option<(u32, u16)>,
    pub packets: u64,
    pub lost: u64,
    /// A Floor Taken has named its talker. The first packets may come before that does.
    pub is_announced: bool,
    /// When it counts as over, unless it is announced or a packet comes before.
    pub over_at: Option<Instant>,
    /// The count of packets when that was set.
    timed: u64,
}

impl Burst {
    pub fn has_paused(&mut self, now: Instant) -> bool {
        if std::mem::replace(&mut self.timed, self.packets) != self.packets {
            self.over_at = Some(now + PAUSE);
        }
        self.over_at.take_if(|_| self.is_announced);
        self.over_at.is_some_and(|at| at <= now)
    }

    /// Whether a packet is from another source than the ones so far.
    pub fn is_ended_by(&self, bytes: &[u8]) -> bool {
        let sources = self.last.zip(RtpPacket::parse(bytes).ok());
        sources.is_some_and(|((known, _), packet)| known != packet.ssrc())
    }

    /// The frames in a packet, after silence for any that are missing. Late packets give none.
    pub fn hear<'a>(
        &mut self,
        bytes: &[u8],
        mut formats: impl Iterator<Item = &'a Format>,
    ) -> Option<Vec<Bytes>> {
        let packet = RtpPacket::parse(bytes).ok().filter(|packet| !packet.payload().is_empty())?;
        let format = formats.find(|format| format.payload_type == packet.payload_type())?;
        let (frames, silence) = match packing(format) {
            Some(packing) => (amr::frames_in(packet.payload(), packing)?, &[amr::LOST_FRAME][..]),
            None => (vec![Bytes::copy_from_slice(packet.payload())], &[0xff; PCMU_FRAME][..]),
        };
        let (ssrc, sequence) = (packet.ssrc(), packet.sequence_number());
        let last = self.last.filter(|&(known, _)| known == ssrc).map(|(_, last)| last);
        if last.is_some_and(|last| last.wrapping_sub(sequence) <= MAX_MISORDER) {
            return None;
        }
        let missing = last.map(|last| sequence.wrapping_sub(last) - 1);
        let missing = missing.filter(|&missing| missing < MAX_DROPOUT).unwrap_or(0);
        self.last = Some((ssrc, sequence));
        (self.packets, self.lost) = (self.packets + 1, self.lost + u64::from(missing));
        let gap = std::iter::repeat_n(Bytes::from_static(silence), missing.min(LONGEST_GAP).into());
        Some(gap.chain(frames).collect())
    }
}
