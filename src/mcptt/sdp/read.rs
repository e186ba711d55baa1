//! Reading a peer's SDP.

use std::borrow::Cow;
use std::net::SocketAddr;

use super::codec::static_encoding;
use super::lines::{Attribute, Media, Session};
use super::{Codec, Description, Direction, Floor, FloorParams, Format, Line, Speech};
use crate::sip::deviation::Deviations;
use crate::sip::syntax::{Shown, is_named, number};
use crate::sip::text::{text, to_string};
use crate::sip::uri::parse_ip;

const MAX_STREAMS: usize = 16;
const MAX_FORMATS: usize = 8;
/// Bounds what one offer adds to each invitation, in bytes.
const MAX_TRAITS: usize = 4096;
const MAX_PARAMETERS: usize = 255;

/// Attributes about the sender, its transport or single formats. Those of other names are passed on.
const NOT_TRAITS: &[&str] = &[
    "rtpmap",
    "fmtp",
    "imageattr",
    "rtcp-fb",
    "sendrecv",
    "sendonly",
    "recvonly",
    "inactive",
    "ssrc",
    "ssrc-group",
    "msid",
    "mid",
    "label",
    "rtcp",
    "rtcp-mux",
    "candidate",
    "remote-candidates",
    "end-of-candidates",
    "ice-ufrag",
    "ice-pwd",
    "ice-options",
    "crypto",
    "fingerprint",
    "setup",
    "curr",
    "des",
    "conf",
    "tcap",
    "acap",
    "pcfg",
    "acfg",
    "altc",
];

impl Description {
    /// Takes the first of `codecs` that the SDP has. The error says in words why no session can be had.
    pub fn parse(
        sdp: &[u8],
        codecs: &[Codec],
        deviations: &mut Deviations,
    ) -> Result<Self, String> {
        let sdp = sdp.trim_ascii();
        let text = str::from_utf8(sdp).map_or_else(|_| String::from_utf8_lossy(sdp), Cow::Borrowed);
        let session = Session::parse(sdp, &text)
            .map_err(|error| format!("the SDP is malformed: {}", Shown(&error.to_string())))?;
        if session.medias.len() > MAX_STREAMS {
            return Err(format!("the SDP has more than {MAX_STREAMS} streams"));
        }
        let with_codec = |codec| {
            let mut offered =
                session.medias.iter().map(|media| speech_formats(media, codec)).enumerate();
            offered
                .find(|(_, formats)| !formats.is_empty())
                .map(|(at, formats)| (at, codec, formats))
        };
        let (speech_at, codec, formats) = codecs.iter().find_map(with_codec).ok_or_else(|| {
            let names: Vec<_> = codecs.iter().map(Codec::to_string).collect();
            format!(
                "the SDP has no RTP audio stream with {} in a form that can be relayed",
                names.join(" or ")
            )
        })?;
        let speech = read_speech(&session, &session.medias[speech_at], codec.clone(), formats)?;
        let (mut lines, mut floor) = (Vec::with_capacity(session.medias.len()), None);
        for (at, media) in session.medias.iter().enumerate() {
            lines.push(if at == speech_at {
                Line::Speech
            } else if media.port != 0 && floor.is_none() && is_floor(media) {
                floor = Some(read_floor(&session, media, deviations)?);
                Line::Floor
            } else {
                declined(media)
            });
        }
        Ok(Self { lines, speech, floor })
    }
}

/// Where each stream of an SDP wants its packets, whatever its kind. Empty if it cannot be read.
pub(crate) fn destinations(sdp: &[u8]) -> Vec<SocketAddr> {
    let sdp = sdp.trim_ascii();
    let text = String::from_utf8_lossy(sdp);
    let Ok(session) = Session::parse(sdp, &text) else { return Vec::new() };
    session.medias.iter().filter_map(|media| address_of(&session, media).ok()).collect()
}

/// Our answer repeats these fields, and must be well-formed whatever they hold.
fn declined(media: &Media<'_>) -> Line {
    let [kind, proto, formats] = [media.media, media.proto, media.fmt].map(|field| {
        let field = field.trim_ascii();
        if field.is_empty() { "-".to_owned() } else { field.replace(char::is_control, "-") }
    });
    Line::Declined(format!("{kind} 0 {proto} {formats}"))
}

fn one_line(text: &str) -> String {
    text.trim_matches(|c: char| c == ' ' || c.is_control()).replace(char::is_control, " ")
}

fn values<'a>(attributes: &'a [Attribute<'a>], name: &'a str) -> impl Iterator<Item = &'a str> {
    let named = attributes.iter().filter(move |attribute| is_named(attribute.name, name));
    named.filter_map(|attribute| attribute.value)
}

/// The value of `a=<name>:<format> <value>`.
fn value_for<'a>(media: &'a Media<'_>, name: &'a str, format: &str) -> Option<&'a str> {
    values(&media.level.attributes, name).find_map(|value| {
        let (subject, rest) = value.trim_ascii().split_at_checked(format.len())?;
        (is_named(subject, format) && rest.starts_with([' ', '\t'])).then(|| rest.trim_ascii())
    })
}

fn speech_formats(media: &Media<'_>, codec: &Codec) -> Vec<Format> {
    let is_rtp = ["RTP/AVP", "RTP/AVPF", "RTP/SAVP", "RTP/SAVPF"]
        .iter()
        .any(|name| is_named(media.proto, name));
    if !is_rtp || media.port == 0 || !is_named(media.media, "audio") {
        return Vec::new();
    }
    let read = |format: &str| {
        let payload_type = number(format).filter(|&number: &u8| number < 128)?;
        let encoding =
            value_for(media, "rtpmap", format).or_else(|| static_encoding(payload_type))?;
        // What is judged must be what is passed on.
        let parameters = value_for(media, "fmtp", format).map(one_line).unwrap_or_default();
        (parameters.len() <= MAX_PARAMETERS && codec.covers(encoding, &parameters))
            .then(|| Format { payload_type, encoding: encoding.to_owned(), parameters })
    };
    media.fmt.split_ascii_whitespace().take(128).filter_map(read).take(MAX_FORMATS).collect()
}

fn read_speech(
    session: &Session<'_>,
    media: &Media<'_>,
    codec: Codec,
    formats: Vec<Format>,
) -> Result<Speech, String> {
    let address = address_of(session, media)?;
    let named = |attribute: &Attribute<'_>| {
        Direction::NAMES.iter().find(|(name, _)| *name == attribute.name.trim_ascii())
    };
    let stated = media.level.attributes.iter().chain(&session.level.attributes).find_map(named);
    let mut direction = stated.map_or(Direction::BOTH, |&(_, direction)| direction);
    // The old way to hold a stream (RFC 3264 8.4).
    direction.receives &= !address.ip().is_unspecified();
    let ssrc =
        values(&media.level.attributes, "ssrc").find_map(|value| number(value.split(' ').next()?));
    Ok(Speech {
        address,
        profile: media.proto.to_ascii_uppercase(),
        codec,
        formats,
        direction,
        ssrc,
        traits: traits(session, media),
    })
}

fn traits(session: &Session<'_>, media: &Media<'_>) -> Vec<String> {
    let bandwidths = media
        .level
        .bandwidths
        .iter()
        .map(|&(name, limit)| to_string(text!("b=", name, ":", limit)));
    // A private call's key may be offered for the whole session (RFC 4567).
    let key = session.level.attributes.iter().filter(|attribute| attribute.name == "key-mgmt");
    let is_trait = |attribute: &&Attribute<'_>| {
        !NOT_TRAITS.iter().any(|name| name.eq_ignore_ascii_case(attribute.name.trim_ascii()))
    };
    let attributes = media.level.attributes.iter().filter(is_trait).chain(key).map(
        |&Attribute { name, value }| match value {
            Some(value) => ["a=", name, ":", value].concat(),
            None => ["a=", name].concat(),
        },
    );
    let mut room = MAX_TRAITS;
    let fits = |line: &String| room.checked_sub(line.len()).map(|left| room = left).is_some();
    bandwidths
        .chain(attributes)
        .filter(|line| !line.contains(char::is_control))
        .filter(fits)
        .collect()
}

fn is_floor(media: &Media<'_>) -> bool {
    [(media.media, "application"), (media.proto, "udp"), (media.fmt, "MCPTT")]
        .iter()
        .all(|(written, name)| is_named(written.trim_ascii(), name))
}

fn read_floor(
    session: &Session<'_>,
    media: &Media<'_>,
    deviations: &mut Deviations,
) -> Result<Floor, String> {
    let params =
        FloorParams::parse(value_for(media, "fmtp", "MCPTT").unwrap_or_default(), deviations);
    Ok(Floor { address: address_of(session, media)?, params })
}

fn address_of(session: &Session<'_>, media: &Media<'_>) -> Result<SocketAddr, String> {
    let connection = media.level.connection.or(session.level.connection);
    let text = connection.ok_or("a stream in the SDP has no c= line")?.trim_ascii();
    match parse_ip(text.trim_start_matches('[').trim_end_matches(']')) {
        Some(ip) if !ip.is_multicast() => Ok(SocketAddr::new(ip.to_canonical(), media.port)),
        _ => Err(format!("the SDP's address `{}` is no unicast IP address", Shown(text))),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const PIECES: &str = "(m=audio [0-9] RTP/AVP 0 96 97\r\n|m=application [0-9] udp MCPTT\n|m=video 1 x y\r\n|\
        a=rtpmap:9[67] AMR-WB/16000\r\n|a=fmtp:(96|MCPTT) [a-z_=;:\r0-9é]{0,12}\r\n|a=[a-z:\r é]{0,9}\r\n|\
        c=IN IP4 (0.0.0.0|127.0.0.1|224.0.0.1|x)\r\n|b=AS:[0-9x]\r\n|.{0,3}\r\n){0,9}";

    #[test]
    fn a_control_character_does_not_get_a_format_past_the_check_of_its_parameters() {
        let parameters_of = |fmtp: &str| {
            let sdp = format!(
                "v=0\r\nc=IN IP6 ::1\r\nm=audio 2 RTP/AVP 96\r\na=rtpmap:96 AMR-WB/16000\r\na=fmtp:96 {fmtp}"
            );
            let read =
                Description::parse(sdp.as_bytes(), &[Codec::AMR_WB], &mut Deviations::default());
            read.ok().map(|it| it.speech.formats[0].parameters.clone())
        };
        assert_eq!(parameters_of("octet-align=1\x11").as_deref(), Some("octet-align=1"));
        assert_eq!([parameters_of("crc=1"), parameters_of("\x11crc=1")], [None, None]);
    }

    #[test]
    fn a_declined_stream_keeps_its_four_fields_whatever_they_hold() {
        for (offered, answered) in
            [("vi\x01deo 4 x y\x02", "vi-deo 0 x y-"), ("a 4 x \t", "a 0 x -")]
        {
            let sdp = format!("v=0\r\nc=IN IP6 ::1\r\nm={offered}\r\nm=audio 2 RTP/AVP 0");
            let read =
                Description::parse(sdp.as_bytes(), &[Codec::PCMU], &mut Deviations::default());
            assert_eq!(read.unwrap().lines[0], Line::Declined(answered.to_owned()));
        }
    }

    proptest! {
        #[test]
        fn whatever_is_accepted_has_one_speech_stream_and_only_single_lines(rest in PIECES) {
            let sdp = format!("v=0\r\nc=IN IP6 ::1\r\n{rest}");
            if let Ok(Description { lines, speech, floor }) = Description::parse(sdp.as_bytes(), &[Codec::AMR_WB], &mut Deviations::default()) {
                let count = |kind| lines.iter().filter(|line| **line == kind).count();
                prop_assert_eq!((count(Line::Speech), count(Line::Floor)), (1, floor.iter().count()));
                let mut texts = speech.traits.iter().chain(speech.formats.iter().map(|format| &format.parameters));
                prop_assert!(!texts.any(|text| text.contains(char::is_control)));
                prop_assert!(speech.address.port() != 0 && !speech.formats.is_empty());
            }
        }
    }
}
