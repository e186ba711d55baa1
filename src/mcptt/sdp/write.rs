//! Writing our own SDP.

use std::hash::BuildHasher;
use std::net::IpAddr;

use foldhash::quality::FixedState;

use super::{Direction, FloorParams, Format, Line};
use crate::sip::body::{Part, SDP};
use crate::sip::text::put;

/// What one offer or answer of ours says.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Outline<'a> {
    pub address: IpAddr,
    pub speech_port: u16,
    pub floor_port: u16,
    pub lines: &'a [Line],
    pub profile: &'a str,
    pub formats: &'a [Format],
    pub traits: &'a [String],
    pub direction: Direction,
    /// `None` turns the floor control line down.
    pub floor: Option<FloorParams>,
}

/// The `o=` line of one session. Its version goes up when, and only when, the rest changes (RFC 3264 8).
#[derive(Debug, Clone)]
pub(crate) struct Origin {
    id: u32,
    version: u32,
    last: Option<u64>,
}

impl Origin {
    /// Every ID gets ten digits, since messages of one length can be sent together.
    pub fn new(id: u32) -> Self {
        Self { id: id | 1 << 30, version: 0, last: None }
    }

    pub fn write(&mut self, outline: &Outline<'_>) -> Part {
        let mut streams = String::with_capacity(320);
        outline.write_streams(&mut streams);
        let digest = FixedState::default().hash_one(&streams);
        if self.last.replace(digest) != Some(digest) {
            self.version += 1;
        }
        let mut sdp = String::with_capacity(160 + streams.len());
        let family = if outline.address.is_ipv4() { "IN IP4 " } else { "IN IP6 " };
        put!(&mut sdp, "v=0\r\no=- ", self.id, " ", self.version, " ");
        let start = sdp.len();
        put!(&mut sdp, family, outline.address, "\r\n");
        let address = start..sdp.len();
        put!(&mut sdp, "s=-\r\nc=");
        sdp.extend_from_within(address);
        put!(&mut sdp, "t=0 0\r\n", streams);
        Part::new(SDP, sdp)
    }
}

impl Outline<'_> {
    fn write_streams(&self, out: &mut String) {
        for line in self.lines {
            match (line, self.floor) {
                (Line::Speech, _) => self.write_speech(out),
                (Line::Floor, Some(params)) => {
                    put!(out, "m=application ", self.floor_port, " udp MCPTT\r\n");
                    if params != FloorParams::default() {
                        put!(out, "a=fmtp:MCPTT ", params, "\r\n");
                    }
                }
                (Line::Floor, None) => put!(out, "m=application 0 udp MCPTT\r\n"),
                (Line::Declined(line), _) => put!(out, "m=", line, "\r\n"),
            }
        }
    }

    fn write_speech(&self, out: &mut String) {
        put!(out, "m=audio ", self.speech_port, " ", self.profile);
        self.formats.iter().for_each(|format| put!(out, " ", format.payload_type));
        put!(out, "\r\ni=speech\r\n");
        let traits = |kind| self.traits.iter().filter(move |line| line.starts_with(kind));
        traits("b=").for_each(|line| put!(out, line, "\r\n"));
        for Format { payload_type, encoding, parameters } in self.formats {
            put!(out, "a=rtpmap:", payload_type, " ", encoding, "\r\n");
            if !parameters.is_empty() {
                put!(out, "a=fmtp:", payload_type, " ", parameters, "\r\n");
            }
        }
        traits("a=").for_each(|line| put!(out, line, "\r\n"));
        if let Some((name, _)) = Direction::NAMES.iter().find(|(_, it)| *it == self.direction) {
            put!(out, "a=", name, "\r\n");
        }
    }
}
