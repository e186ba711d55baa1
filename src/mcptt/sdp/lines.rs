//! The lines of an SDP that we act on, as slices of it.
//!
//! `sdp-types` is the judge of what is well-formed, but it copies every field. So it is asked only
//! about an SDP that has a line of a rare kind, or one that is not plainly right.

use crate::sip::syntax::{holds_for_all, number, split_once};

#[derive(Debug, Default)]
pub(super) struct Session<'a> {
    pub level: Level<'a>,
    pub medias: Vec<Media<'a>>,
}

/// What both the session and each stream may have.
#[derive(Debug, Default)]
pub(super) struct Level<'a> {
    /// The address in the first `c=` line.
    pub connection: Option<&'a str>,
    pub bandwidths: Vec<(&'a str, u64)>,
    pub attributes: Vec<Attribute<'a>>,
    /// A bit for each kind of line so far, from `a` on.
    kinds: u32,
}

#[derive(Debug)]
pub(super) struct Media<'a> {
    pub media: &'a str,
    pub port: u16,
    pub proto: &'a str,
    pub fmt: &'a str,
    pub level: Level<'a>,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Attribute<'a> {
    pub name: &'a str,
    pub value: Option<&'a str>,
}

impl<'a> Session<'a> {
    /// `text` is `sdp` with whatever is not UTF-8 replaced.
    pub fn parse(sdp: &[u8], text: &'a str) -> Result<Self, sdp_types::ParserError> {
        let mut session = Self::default();
        let mut lines = lines(text);
        let mut is_plain = lines.next() == Some("v=0") && text.as_bytes() == sdp && is_clean(sdp);
        lines.for_each(|line| is_plain &= session.add(line).is_some());
        if !is_plain {
            sdp_types::Session::parse(sdp)?;
        }
        Ok(session)
    }

    /// Returns `None` unless the line is plainly right.
    fn add(&mut self, line: &'a str) -> Option<()> {
        let &[kind @ b'a'..=b'z', b'=', ..] = line.as_bytes() else { return None };
        let value = &line[2..];
        let is_in_stream = !self.medias.is_empty();
        let level = self.medias.last_mut().map_or(&mut self.level, |media| &mut media.level);
        let is_first = level.kinds & 1 << (kind - b'a') == 0;
        level.kinds |= 1 << (kind - b'a');
        let is_number = |text| number::<u64>(text).is_some();
        let is_plain = match kind {
            b'a' => {
                let (name, value) = split_once(value, b':')
                    .map_or((value, None), |(name, rest)| (name, Some(rest)));
                level.attributes.push(Attribute { name, value });
                true
            }
            b'b' => {
                let (name, limit) = split_once(value, b':')?;
                level.bandwidths.push((name, limit.parse().ok()?));
                true
            }
            b'c' => {
                let [network, family, address] = words(value)?;
                level.connection.get_or_insert(address);
                is_internet(network, family) && (is_first || is_in_stream)
            }
            b'm' => {
                self.medias.push(Media::parse(value)?);
                true
            }
            b'o' => {
                let [_, _, version, network, family, _] = words(value)?;
                is_number(version) && is_internet(network, family) && is_first
            }
            b't' => words(value).is_some_and(|[start, stop]| is_number(start) && is_number(stop)),
            b'i' | b's' => is_first,
            _ => false,
        };
        is_plain.then_some(())
    }
}

impl<'a> Media<'a> {
    fn parse(value: &'a str) -> Option<Self> {
        let (media, rest) = split_once(value, b' ')?;
        let (ports, rest) = split_once(rest, b' ')?;
        let (proto, fmt) = split_once(rest, b' ')?;
        let (port, count) = split_once(ports, b'/').unwrap_or((ports, "1"));
        count.parse::<u16>().ok()?;
        Some(Self { media, port: port.parse().ok()?, proto, fmt, level: Level::default() })
    }
}

/// Whether it has no NUL, and no CR but before an LF.
fn is_clean(sdp: &[u8]) -> bool {
    let pairs = sdp.iter().zip(sdp.get(1..).unwrap_or_default());
    holds_for_all(pairs, |(&byte, &next)| (next != 0) & ((byte != b'\r') | (next == b'\n')))
        && !sdp.ends_with(b"\r")
}

/// Those that are not empty, without their CRLF or LF.
fn lines(text: &str) -> impl Iterator<Item = &str> {
    let lines = pieces(text, b'\n').map(|line| line.strip_suffix('\r').unwrap_or(line));
    lines.filter(|line| !line.is_empty())
}

/// Exactly `N` words.
fn words<const N: usize>(text: &str) -> Option<[&str; N]> {
    let mut words = pieces(text, b' ').filter(|word| !word.is_empty());
    let all = [(); N].map(|()| words.next().unwrap_or_default());
    (!all.contains(&"") && words.next().is_none()).then_some(all)
}

/// As `str::split`, which takes longer to start than these short texts take to search.
pub(super) fn pieces(text: &str, separator: u8) -> impl Iterator<Item = &str> {
    let mut rest = Some(text);
    std::iter::from_fn(move || {
        let text = rest?;
        let cut = split_once(text, separator);
        rest = cut.map(|(_, after)| after);
        Some(cut.map_or(text, |(piece, _)| piece))
    })
}

fn is_internet(network: &str, family: &str) -> bool {
    network == "IN" && matches!(family, "IP4" | "IP6")
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const SDP: &str = "(v=0\r\n|v=0\n|\nv=0\n|v=0\r\n|v=0\r\n|v=1\n|)((\
        o=- 1 [1-9x] {1,2}IN IP4 h|[si]=.?|c=(IN|x) IP[46] [ab]( |  c)?|t=0 [0-3+]|b=(AS)?:\\+?[0-9x]|\
        m=audio \\+?[0-9](/[0-9x])? RTP/AVP( 0 1| | 8)?|m=audio 1 x y|a=[a: é]{0,4}|a=b:c|\
        [a-z]=[0-9 \r\x00]{0,3}|.?)\r?\n){0,6}";

    fn assert_same(
        ours: &Level<'_>,
        connection: Option<&sdp_types::Connection>,
        bandwidths: &[sdp_types::Bandwidth],
        attributes: &[sdp_types::Attribute],
    ) {
        assert_eq!(ours.connection, connection.map(|it| &*it.connection_address));
        let bandwidths = bandwidths.iter().map(|it| (&*it.bwtype, it.bandwidth));
        assert_eq!(ours.bandwidths, Vec::from_iter(bandwidths));
        let attributes = attributes.iter().map(|it| (&*it.attribute, it.value.as_deref()));
        assert!(ours.attributes.iter().map(|it| (it.name, it.value)).eq(attributes));
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(4096))]

        #[test]
        fn an_sdp_reads_as_sdp_types_reads_it(sdp in SDP, is_latin1: bool) {
            let bytes = match is_latin1 {
                true => sdp.chars().map(|c| c as u8).collect(),
                false => sdp.into_bytes(),
            };
            let (sdp, text) = (bytes.trim_ascii(), String::from_utf8_lossy(bytes.trim_ascii()));
            match (Session::parse(sdp, &text), sdp_types::Session::parse(sdp)) {
                (Ok(ours), Ok(it)) => {
                    assert_same(&ours.level, it.connection.as_ref(), &it.bandwidths, &it.attributes);
                    prop_assert_eq!(ours.medias.len(), it.medias.len());
                    for (ours, it) in ours.medias.iter().zip(&it.medias) {
                        prop_assert_eq!(
                            (ours.media, ours.port, ours.proto, ours.fmt),
                            (&*it.media, it.port, &*it.proto, &*it.fmt)
                        );
                        assert_same(&ours.level, it.connections.first(), &it.bandwidths, &it.attributes);
                    }
                }
                (ours, theirs) => prop_assert_eq!(ours.err(), theirs.err()),
            }
        }
    }
}
