//! One speech packet to every listener, each in their own payload type and packing.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use rtp_types::RtpPacket;

use super::amr::{Packing, repack};
use super::wire::{Port, Recipients, Wire};
use crate::floor::ParticipantId;

/// What a speech packet is, and how it is to appear.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) struct Source {
    pub talker: ParticipantId,
    pub packing: Option<Packing>,
    /// `None` for SRTP, in which no bit may change.
    pub ssrc: Option<u32>,
}

/// How one listener takes speech.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Form {
    pub payload_type: u8,
    pub packing: Option<Packing>,
}

/// The listeners of one talker, sorted into batches. It is worked out when the call changes, so that
/// a packet costs no allocation and no search.
#[derive(Debug)]
pub(super) struct Fanout {
    /// Those of one form follow each other, so that each form is written once.
    batches: Vec<(Form, Port, Recipients)>,
}

impl Fanout {
    pub fn new(listeners: impl Iterator<Item = (Form, Port, SocketAddr)>) -> Self {
        let mut batches: BTreeMap<(Form, usize), (Port, Recipients)> = BTreeMap::new();
        for (form, port, address) in listeners {
            batches
                .entry((form, port.index()))
                .or_insert_with(|| (port, Recipients::default()))
                .1
                .push(address);
        }
        Self {
            batches: batches
                .into_iter()
                .map(|((form, _), (port, recipients))| (form, port, recipients))
                .collect(),
        }
    }

    /// Returns `false` if the packet could not be converted for someone.
    pub fn send(
        &self,
        wire: &mut impl Wire,
        scratch: &mut Vec<u8>,
        source: Source,
        bytes: &[u8],
    ) -> bool {
        let mut written = None;
        let mut is_sound = true;
        for (form, port, recipients) in &self.batches {
            let Some(ssrc) = source.ssrc else {
                wire.send_speech(port, bytes, recipients);
                continue;
            };
            if written != Some(*form) {
                written = rewrite(bytes, source.packing, ssrc, *form, scratch).map(|()| *form);
            }
            match written {
                Some(_) => wire.send_speech(port, scratch, recipients),
                None => is_sound = false,
            }
        }
        is_sound
    }
}

fn rewrite(
    bytes: &[u8],
    packing: Option<Packing>,
    ssrc: u32,
    form: Form,
    out: &mut Vec<u8>,
) -> Option<()> {
    const PADDING: u8 = 0x20;
    const MARKER: u8 = 0x80;
    out.clear();
    match packing.zip(form.packing).filter(|(from, to)| from != to) {
        None => out.extend_from_slice(bytes),
        Some((from, to)) => {
            let packet = RtpPacket::parse(bytes).ok()?;
            out.extend_from_slice(&bytes[..packet.payload_offset()]);
            out[0] &= !PADDING;
            repack(packet.payload(), from, to, out)?;
        }
    }
    out[1] = out[1] & MARKER | form.payload_type;
    out[8..12].copy_from_slice(&ssrc.to_be_bytes());
    Some(())
}
