//! A message's start line and header fields, found but not yet judged.

use std::ops::Range;

use bytes::Bytes;
use bytestring::ByteString;

use super::deviation::{Deviations, LINE_ENDS, MALFORMED_HEADER};
use super::name::Name;
use super::syntax::{Params, Shown, TOKEN, find_any, holds_for_all, number, span, split};

pub(crate) const MAX_HEADERS: usize = 256;
const CREDENTIALS: &str = "authorization";

#[derive(Debug, Clone)]
pub(crate) struct Head {
    /// No value in it holds CR or LF: folded lines are joined with spaces.
    text: ByteString,
    start_line: Range<usize>,
    fields: Vec<Field>,
    /// The [`bit`] of each name in `fields`. Most headers that are asked for are absent.
    names: u64,
    /// Counts the lines left out of `fields` too.
    lines: usize,
}

#[derive(Debug, Clone)]
struct Field {
    name: Name,
    value: Range<u32>,
}

/// Names may share one, which only costs a search.
fn bit(name: Name) -> u64 {
    1 << (name as u32 % u64::BITS)
}

/// Where the body starts: after the first empty line at or past `from`.
pub(crate) fn body_start(bytes: &[u8], from: usize) -> Option<usize> {
    let mut rest = &bytes[from..];
    loop {
        rest = &rest[find_any(rest, *b"\n")? + 1..];
        if let [b'\r', b'\n', body @ ..] | [b'\n', body @ ..] = rest {
            return Some(bytes.len() - body.len());
        }
    }
}

impl Field {
    /// `start` is where in the head the line starts.
    fn parse(start: usize, line: &str, deviations: &mut Deviations) -> Option<Self> {
        let (name, rest) = line.split_at(span(line, TOKEN));
        let Some(value) = rest.trim_ascii_start().strip_prefix(':').filter(|_| !name.is_empty())
        else {
            // What follows this name is a credential, and must not reach the log.
            let secret =
                line.to_ascii_lowercase().find(CREDENTIALS).map(|at| at + CREDENTIALS.len());
            let shown = Shown(&line[..secret.unwrap_or(line.len())]);
            deviations.note(&MALFORMED_HEADER, format!("`{shown}` is no header"));
            return None;
        };
        let value = value.trim_ascii_start();
        let from = start + line.len() - value.len();
        let to = from + value.trim_ascii_end().len();
        Some(Self { name: Name::parse(name)?, value: from as u32..to as u32 })
    }
}

impl Head {
    /// Reads whatever it can, so that even a broken request can be answered.
    pub fn parse(bytes: Bytes, deviations: &mut Deviations) -> Self {
        let text = single_lines(bytes, deviations);
        let mut fields = Vec::with_capacity((text.len() / 24).min(MAX_HEADERS));
        let (mut start, mut start_line, mut lines) = (0, 0..0, 0);
        while start < text.len() {
            let rest = &text[start..];
            let end = find_any(rest.as_bytes(), *b"\n");
            let whole = &rest[..end.unwrap_or(rest.len())];
            let line = whole.strip_suffix('\r').unwrap_or(whole);
            if end.is_some() && line.len() == whole.len() {
                deviations.note(&LINE_ENDS, "a line ends in LF instead of CRLF");
            }
            if start == 0 {
                start_line = 0..line.len();
            } else if !line.is_empty() {
                lines += 1;
                fields.extend(Field::parse(start, line, deviations));
            }
            start += whole.len() + 1;
        }
        let names = fields.iter().fold(0, |names, field| names | bit(field.name));
        Self { text, start_line, fields, names, lines }
    }

    pub fn start_line(&self) -> &str {
        &self.text[self.start_line.clone()]
    }

    pub fn header_count(&self) -> usize {
        self.lines
    }

    /// Each line of this header.
    pub fn all(&self, name: Name) -> impl Iterator<Item = &str> + Clone {
        let fields = if self.names & bit(name) == 0 { &[] } else { &self.fields[..] };
        let fields = fields.iter().filter(move |field| field.name == name);
        fields.map(|field| &self.text[field.value.start as usize..field.value.end as usize])
    }

    pub fn get(&self, name: Name) -> Option<&str> {
        self.all(name).next()
    }

    /// Each value of a header that holds a list, be it on one line or several.
    pub fn list(&self, name: Name) -> impl Iterator<Item = &str> + Clone {
        self.all(name).flat_map(|line| split(line, b',')).filter(|value| !value.is_empty())
    }

    /// Whether a list such as Supported holds `token`, with or without parameters.
    pub fn lists(&self, name: Name, token: &str) -> bool {
        self.list(name).any(|value| Params::cut(value).0.eq_ignore_ascii_case(token))
    }

    /// The length that the body is said to have, or why it cannot be told.
    pub fn content_length(&self) -> Result<Option<usize>, &'static str> {
        let mut values = self.all(Name::ContentLength);
        match (values.next(), values.next()) {
            (None, _) => Ok(None),
            (Some(value), None) => number(value).map(Some).ok_or("Content-Length is no byte count"),
            _ => Err("there is more than one Content-Length"),
        }
    }

    /// A part of this head that outlives the borrow.
    pub fn share(&self, part: &str) -> ByteString {
        self.text.slice_ref(part)
    }
}

/// Makes the head valid text in which only the end of a header breaks a line. Copies only if it must.
fn single_lines(bytes: Bytes, deviations: &mut Deviations) -> ByteString {
    let bytes = if has_inner_breaks(&bytes) { unfold(&bytes, deviations).into() } else { bytes };
    ByteString::try_from(bytes.clone()).unwrap_or_else(|_| {
        deviations.note(&MALFORMED_HEADER, "a header is not UTF-8");
        String::from_utf8_lossy(&bytes).into_owned().into()
    })
}

/// Whether there is a folded line or a lone CR.
fn has_inner_breaks(bytes: &[u8]) -> bool {
    let is_inner = |(&byte, &next): (&u8, &u8)| {
        (byte == b'\r') & (next != b'\n') | (byte == b'\n') & ((next == b' ') | (next == b'\t'))
    };
    let pairs = bytes.iter().zip(bytes.get(1..).unwrap_or_default());
    !holds_for_all(pairs, |pair| !is_inner(pair)) || bytes.ends_with(b"\r")
}

/// Puts spaces in the place of each line break that ends no header.
fn unfold(bytes: &[u8], deviations: &mut Deviations) -> Vec<u8> {
    let is_fold = |at: usize| matches!(bytes.get(at + 1), Some(b' ' | b'\t'));
    let mut copy = bytes.to_vec();
    for at in memchr::memchr2_iter(b'\r', b'\n', bytes) {
        let blank = match (bytes[at], bytes.get(at + 1)) {
            (b'\n', _) => is_fold(at),
            (_, Some(b'\n')) => is_fold(at + 1),
            _ => {
                deviations.note(&LINE_ENDS, "a header holds a CR that ends no line");
                true
            }
        };
        if blank {
            copy[at] = b' ';
        }
    }
    copy
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn a_head_is_unfolded_whenever_that_changes_it(text in "(a{1,20}|\r\n|[\r\n \t]){0,8}") {
            let unfolded = unfold(text.as_bytes(), &mut Deviations::default());
            prop_assert_eq!(has_inner_breaks(text.as_bytes()), unfolded != text.as_bytes());
        }
    }
}
