//! Speech codecs, as far as a relay has to know them.

use bytestring::ByteString;

use super::lines::pieces;
use crate::sip::syntax::is_token;

/// Those with a payload type of their own, which need no `a=rtpmap` (RFC 3551 6).
const STATIC: [(u8, &str); 6] = [
    (0, "PCMU/8000"),
    (3, "GSM/8000"),
    (4, "G723/8000"),
    (8, "PCMA/8000"),
    (9, "G722/8000"),
    (18, "G729/8000"),
];

/// An encoding name, in upper case.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Codec(ByteString);

impl Codec {
    /// The MCPTT speech codec (TS 26.179).
    pub const AMR_WB: Self = Self(ByteString::from_static("AMR-WB"));

    pub const PCMU: Self = Self(ByteString::from_static("PCMU"));

    pub fn parse(name: &str) -> Option<Self> {
        (is_token(name) && name.len() <= 32).then(|| Self(name.to_ascii_uppercase().into()))
    }

    /// Whether a format is of this codec, and one that can be relayed to any other that is.
    pub(super) fn covers(&self, encoding: &str, parameters: &str) -> bool {
        let mut pieces = pieces(encoding, b'/');
        let (name, rate, channels) =
            (pieces.next().unwrap_or_default(), pieces.next().unwrap_or_default(), pieces.next());
        let is_sound = name.eq_ignore_ascii_case(&self.0)
            && rate.parse::<u32>().is_ok()
            && channels.is_none_or(|count| count.parse::<u8>().is_ok());
        is_sound
            && pieces.next().is_none()
            && (*self != Self::AMR_WB || is_plain_amr_wb(rate, channels, parameters))
    }
}

/// Mono, and without the options that change the payload's layout (RFC 4867 8.2).
fn is_plain_amr_wb(rate: &str, channels: Option<&str>, parameters: &str) -> bool {
    let changes_layout = |(name, value): (&str, &str)| {
        ["crc", "robust-sorting", "interleaving"]
            .iter()
            .any(|option| name.trim().eq_ignore_ascii_case(option))
            && value.trim() != "0"
    };
    rate == "16000"
        && channels.is_none_or(|count| count == "1")
        && !pieces(parameters, b';').filter_map(|param| param.split_once('=')).any(changes_layout)
}

pub(super) fn static_encoding(payload_type: u8) -> Option<&'static str> {
    STATIC.iter().find(|(number, _)| *number == payload_type).map(|&(_, encoding)| encoding)
}

impl std::fmt::Display for Codec {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}
