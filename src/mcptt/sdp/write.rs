//! Writing our own SDP.

use std::fmt::{self, Write};
use std::hash::{DefaultHasher, Hash, Hasher};
use std::net::IpAddr;

use super::{Direction, FloorParams, Format, Line};
use crate::sip::body::{Part, SDP};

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
    pub fn new(id: u32) -> Self {
        Self { id, version: 0, last: None }
    }

    pub fn write(&mut self, outline: &Outline<'_>) -> Part {
        let mut streams = String::with_capacity(320);
        let _ = outline.write_streams(&mut streams);
        let mut hasher = DefaultHasher::new();
        streams.hash(&mut hasher);
        if self.last.replace(hasher.finish()) != Some(hasher.finish()) {
            self.version += 1;
        }
        let (Self { id, version, .. }, address) = (self, outline.address);
        let family = if address.is_ipv4() { "IP4" } else { "IP6" };
        let session = format!(
            "v=0\r\no=- {id} {version} IN {family} {address}\r\ns=-\r\nc=IN {family} {address}\r\nt=0 0\r\n"
        );
        Part::new(SDP, session + &streams)
    }
}

impl Outline<'_> {
    fn write_streams(&self, out: &mut String) -> fmt::Result {
        self.lines.iter().try_for_each(|line| match (line, self.floor) {
            (Line::Speech, _) => self.write_speech(out),
            (Line::Floor, Some(params)) => {
                write!(out, "m=application {} udp MCPTT\r\n", self.floor_port)?;
                if params == FloorParams::default() {
                    Ok(())
                } else {
                    write!(out, "a=fmtp:MCPTT {params}\r\n")
                }
            }
            (Line::Floor, None) => out.write_str("m=application 0 udp MCPTT\r\n"),
            (Line::Declined(line), _) => write!(out, "m={line}\r\n"),
        })
    }

    fn write_speech(&self, out: &mut String) -> fmt::Result {
        write!(out, "m=audio {} {}", self.speech_port, self.profile)?;
        self.formats.iter().try_for_each(|format| write!(out, " {}", format.payload_type))?;
        out.push_str("\r\ni=speech\r\n");
        let traits = |kind| {
            self.traits
                .iter()
                .filter(move |line| line.starts_with(kind))
                .flat_map(|line| [line, "\r\n"])
        };
        out.extend(traits("b="));
        for Format { payload_type, encoding, parameters } in self.formats {
            write!(out, "a=rtpmap:{payload_type} {encoding}\r\n")?;
            if !parameters.is_empty() {
                write!(out, "a=fmtp:{payload_type} {parameters}\r\n")?;
            }
        }
        out.extend(traits("a="));
        let direction =
            Direction::NAMES.iter().filter(|(_, direction)| *direction == self.direction);
        out.extend(direction.flat_map(|(name, _)| ["a=", name, "\r\n"]));
        Ok(())
    }
}
