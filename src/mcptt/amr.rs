//! AMR-WB in its two packings and in a file (RFC 4867 4.3, 4.4, 5). The speech bits are not touched.

use bytes::Bytes;

/// The bits of each frame type (TS 26.201 table 2). Types 10 to 13 are not defined.
const FRAME_BITS: [Option<usize>; 16] = [
    Some(132),
    Some(177),
    Some(253),
    Some(285),
    Some(317),
    Some(365),
    Some(397),
    Some(461),
    Some(477),
    Some(40),
    None,
    None,
    None,
    None,
    Some(0),
    Some(0),
];
const MAX_FRAMES: usize = 32;
/// The frame type and the quality bit of an entry in the table of contents.
const STORED_BITS: u8 = 0x7c;
/// The whole of a frame of the type "speech lost".
pub(crate) const LOST_FRAME: u8 = 14 << 3 | 0x04;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Packing {
    BandwidthEfficient,
    OctetAligned,
}

impl Packing {
    /// From `a=rtpmap` and `a=fmtp`. `None` for another codec.
    pub fn of(encoding: &str, parameters: &str) -> Option<Self> {
        let is_aligned = |param: &str| {
            param.split_once('=').is_some_and(|(name, value)| {
                name.trim().eq_ignore_ascii_case("octet-align") && value.trim() == "1"
            })
        };
        let packing = if parameters.split(';').any(is_aligned) {
            Self::OctetAligned
        } else {
            Self::BandwidthEfficient
        };
        encoding.split('/').next()?.eq_ignore_ascii_case("AMR-WB").then_some(packing)
    }

    /// The position after a field that ends at `bit`.
    fn after(self, bit: usize) -> usize {
        if self == Self::OctetAligned { bit.next_multiple_of(8) } else { bit }
    }
}

/// Appends `payload` to `out` in the packing `to`. `None` if it is malformed.
pub(crate) fn repack(payload: &[u8], from: Packing, to: Packing, out: &mut Vec<u8>) -> Option<()> {
    let mut copier = Copier { payload, from, to, read: 0, written: out.len() * 8, out };
    copier.field(4)?;
    let (mut sizes, mut frames) = ([0; MAX_FRAMES], 0);
    loop {
        let entry = copier.peek(6)?;
        *sizes.get_mut(frames)? = FRAME_BITS[usize::from(entry >> 3 & 0xf)]?;
        frames += 1;
        copier.field(6)?;
        if entry & 0x80 == 0 {
            return sizes[..frames].iter().try_for_each(|&bits| copier.field(bits));
        }
    }
}

/// The size of a frame as a file has it, from its first byte.
pub(crate) fn stored_size(header: u8) -> Option<usize> {
    Some(1 + FRAME_BITS[usize::from(header >> 3 & 0xf)]?.div_ceil(8))
}

/// The payload for one frame of a file. It asks for no mode.
pub(crate) fn payload_of(frame: &[u8], packing: Packing) -> Option<Vec<u8>> {
    let (header, speech) = frame.split_first()?;
    let (aligned, mut payload) = ([&[0xf0, header & STORED_BITS], speech].concat(), Vec::new());
    repack(&aligned, Packing::OctetAligned, packing, &mut payload).map(|()| payload)
}

/// The frames of a payload, as a file has them.
pub(crate) fn frames_in(payload: &[u8], packing: Packing) -> Option<Vec<Bytes>> {
    let mut aligned = Vec::new();
    repack(payload, packing, Packing::OctetAligned, &mut aligned)?;
    let count = aligned.get(1..)?.iter().position(|entry| entry & 0x80 == 0)? + 1;
    let (contents, mut speech) = aligned[1..].split_at(count);
    let frame = |entry: &u8| {
        let own = speech.split_off(..stored_size(*entry)? - 1)?;
        Some([&[entry & STORED_BITS], own].concat().into())
    };
    contents.iter().map(frame).collect()
}

struct Copier<'a> {
    payload: &'a [u8],
    from: Packing,
    to: Packing,
    /// Positions in bits.
    read: usize,
    written: usize,
    out: &'a mut Vec<u8>,
}

impl Copier<'_> {
    /// The next one to eight bits, at the top of a byte.
    fn peek(&self, bits: usize) -> Option<u8> {
        let byte = |at: usize| self.payload.get(at).copied().unwrap_or(0);
        let window =
            u16::from_be_bytes([byte(self.read / 8), byte(self.read / 8 + 1)]) << (self.read % 8);
        (self.read + bits <= self.payload.len() * 8)
            .then(|| window.to_be_bytes()[0] & 0xff << (8 - bits))
    }

    fn field(&mut self, mut bits: usize) -> Option<()> {
        while bits > 0 {
            let step = bits.min(8);
            let [first, second] =
                (u16::from(self.peek(step)?) << (8 - self.written % 8)).to_be_bytes();
            let at = self.written / 8;
            (self.read, self.written, bits) = (self.read + step, self.written + step, bits - step);
            self.out.resize(self.written.div_ceil(8), 0);
            self.out[at] |= first;
            if let Some(next) = self.out.get_mut(at + 1) {
                *next |= second;
            }
        }
        (self.read, self.written) = (self.from.after(self.read), self.to.after(self.written));
        Some(())
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::Packing::{BandwidthEfficient, OctetAligned};
    use super::*;

    /// Packs fields that are written as strings of 0 and 1, as the RFC's figures draw them.
    fn pack(fields: &[String], packing: Packing) -> Vec<u8> {
        let padded =
            |bits: &str| format!("{bits:0<width$}", width = bits.len().next_multiple_of(8));
        let bits: String = fields
            .iter()
            .map(|field| if packing == OctetAligned { padded(field) } else { field.clone() })
            .collect();
        padded(&bits)
            .as_bytes()
            .chunks(8)
            .map(|byte| byte.iter().fold(0, |value, bit| value << 1 | (bit - b'0')))
            .collect()
    }

    fn converted(payload: &[u8], from: Packing, to: Packing) -> Option<Vec<u8>> {
        let mut out = Vec::new();
        repack(payload, from, to, &mut out).map(|()| out)
    }

    #[test]
    fn a_comfort_noise_frame_moves_by_six_bits() {
        let aligned = [0xf0, 0x4c, 0xff, 0x00, 0xff, 0x00, 0xff];
        assert_eq!(
            converted(&aligned, OctetAligned, BandwidthEfficient).unwrap(),
            [0xf4, 0xff, 0xc0, 0x3f, 0xc0, 0x3f, 0xc0]
        );
    }

    #[test]
    fn a_cut_frame_or_an_undefined_type_is_refused() {
        for payload in [&[][..], &[0xf0], &[0xf0, 0x4c, 0xff], &[0xf0, 0x54], &[0xfc; 40]] {
            assert_eq!(converted(payload, OctetAligned, BandwidthEfficient), None, "{payload:x?}");
        }
    }

    proptest! {
        #[test]
        fn every_mix_of_frames_converts_both_ways(
            request in "[01]{4}",
            frames in prop::collection::vec((prop::sample::select(vec![0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 14, 15]), "[01]{478}"), 1..6),
        ) {
            // Twenty milliseconds at each mode's bit rate.
            let size = |kind: usize| [6600, 8850, 12_650, 14_250, 15_850, 18_250, 19_850, 23_050, 23_850, 2000].get(kind).map_or(0, |rate| rate / 50);
            let entries = frames.iter().enumerate().map(|(at, (kind, bits))| format!("{}{kind:04b}{}", u8::from(at + 1 < frames.len()), &bits[477..]));
            let speech = frames.iter().map(|(kind, bits)| bits[..size(*kind)].to_owned());
            let fields: Vec<_> = [request].into_iter().chain(entries).chain(speech).collect();
            let (efficient, aligned) = (pack(&fields, BandwidthEfficient), pack(&fields, OctetAligned));
            prop_assert_eq!(converted(&efficient, BandwidthEfficient, OctetAligned), Some(aligned.clone()));
            prop_assert_eq!(converted(&aligned, OctetAligned, BandwidthEfficient), Some(efficient));
        }
    }
}
