//! A message's start line and header fields, found but not yet judged.

use bytes::Bytes;
use bytestring::ByteString;

use super::deviation::{Deviations, LINE_ENDS, MALFORMED_HEADER};
use super::name::Name;
use super::syntax::{
    Params, Place, Shown, TOKEN, find_any, holds_for_all, is_token_byte, number, span, split,
};

pub(crate) const MAX_HEADERS: usize = 256;
const USUAL_HEADERS: usize = 20;
const CREDENTIALS: &str = "authorization";

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Head {
    /// No value in it holds CR or LF: folded lines are joined with spaces.
    text: ByteString,
    start_line: Place,
    fields: Vec<Field>,
    /// The names in `fields`. Most headers that are asked for are absent, and most others come once.
    names: Names,
    /// Counts the lines left out of `fields` too.
    lines: usize,
}

#[derive(Debug, Clone, PartialEq, Eq)]
struct Field {
    name: Name,
    value: Place,
}

/// A bit for each [`Name`], and the index of its first field.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
struct Names {
    present: u64,
    repeated: u64,
    first: [u16; u64::BITS as usize],
}

impl Names {
    const NONE: Self = Self { present: 0, repeated: 0, first: [0; _] };

    /// A name that first comes so late belongs to a message that is refused for its size.
    #[inline]
    fn add(&mut self, name: Name, at: usize) {
        if self.present & name.bit() != 0 {
            self.repeated |= name.bit();
        } else if let Ok(at) = at.try_into() {
            (self.first[name as usize], self.present) = (at, self.present | name.bit());
        }
    }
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
        Some(Self {
            name: Name::parse(name.as_bytes())?,
            value: Place { start: from as u32, end: to as u32 },
        })
    }
}

impl Head {
    /// The head of a message whose faults are of no concern.
    pub fn parse(message: &Bytes) -> Self {
        Self::read(message, &mut Deviations::default()).0
    }

    /// Reads whatever it can, so that even a broken request can be answered. It also returns where
    /// the body starts, if an empty line says so.
    pub fn read(message: &Bytes, deviations: &mut Deviations) -> (Self, Option<usize>) {
        if let Some(head) = Self::read_plain(message) {
            let end = head.text.len();
            return (head, Some(end));
        }
        let end = body_start(message, 0);
        (Self::read_any(message.slice(..end.unwrap_or(message.len())), deviations), end)
    }

    /// The usual head, in one pass: each line is `Name: value` and ends in CRLF. It gives up on all else.
    fn read_plain(message: &Bytes) -> Option<Self> {
        let bytes: &[u8] = message;
        let line_at = |start: usize| {
            let rest = bytes.get(start..)?;
            let (line, end) = rest.split_at(find_any(rest, *b"\r\n")?);
            end.starts_with(b"\r\n").then_some(line)
        };
        let start_line = Place { start: 0, end: line_at(0)?.len() as u32 };
        let (mut fields, mut names, mut lines) =
            (Vec::with_capacity(USUAL_HEADERS), Names::NONE, 0);
        let mut start = start_line.end as usize + 2;
        while let line @ [_, ..] = line_at(start)? {
            let (name, rest) = line.split_at(find_any(&bytes[start..], *b":")?.min(line.len()));
            let value = rest.strip_prefix(b":")?.trim_ascii_start();
            match Name::parse(name) {
                Some(name) => {
                    let from = start + line.len() - value.len();
                    let to = from + value.trim_ascii_end().len();
                    names.add(name, fields.len());
                    fields
                        .push(Field { name, value: Place { start: from as u32, end: to as u32 } });
                }
                None if !name.is_empty() && name.iter().all(|&byte| is_token_byte(byte)) => {}
                None => return None,
            }
            (start, lines) = (start + line.len() + 2, lines + 1);
        }
        let text = ByteString::try_from(message.slice(..start + 2)).ok()?;
        Some(Self { text, start_line, fields, names, lines })
    }

    #[cold]
    fn read_any(bytes: Bytes, deviations: &mut Deviations) -> Self {
        let text = single_lines(bytes, deviations);
        let mut fields = Vec::with_capacity(USUAL_HEADERS);
        let (mut start, mut start_line, mut lines) = (0, Place::default(), 0);
        while start < text.len() {
            let rest = &text[start..];
            let end = find_any(rest.as_bytes(), *b"\n");
            let whole = &rest[..end.unwrap_or(rest.len())];
            let line = whole.strip_suffix('\r').unwrap_or(whole);
            if end.is_some() && line.len() == whole.len() {
                deviations.note(&LINE_ENDS, "a line ends in LF instead of CRLF");
            }
            if start == 0 {
                start_line.end = line.len() as u32;
            } else if !line.is_empty() {
                lines += 1;
                fields.extend(Field::parse(start, line, deviations));
            }
            start += whole.len() + 1;
        }
        let mut names = Names::NONE;
        fields.iter().enumerate().for_each(|(at, field)| names.add(field.name, at));
        Self { text, start_line, fields, names, lines }
    }

    pub fn start_line(&self) -> &str {
        self.start_line.within(&self.text)
    }

    /// The whole of it, to which each [`Place`] refers.
    pub fn text(&self) -> &str {
        &self.text
    }

    pub fn header_count(&self) -> usize {
        self.lines
    }

    /// Each line of this header.
    pub fn all(&self, name: Name) -> impl Iterator<Item = &str> + Clone {
        let mut at = self.first_index(name);
        std::iter::from_fn(move || {
            let this = at?;
            at = self.repeats(name).then(|| self.next_index(name, this)).flatten();
            Some(self.value(this))
        })
    }

    #[inline]
    pub fn get(&self, name: Name) -> Option<&str> {
        self.first_index(name).map(|at| self.value(at))
    }

    #[inline]
    fn first_index(&self, name: Name) -> Option<usize> {
        (self.names.present & name.bit() != 0).then(|| self.names.first[name as usize].into())
    }

    #[inline(never)]
    fn next_index(&self, name: Name, after: usize) -> Option<usize> {
        (after + 1..self.fields.len()).find(|&at| self.fields[at].name == name)
    }

    #[inline(never)]
    fn value(&self, at: usize) -> &str {
        self.fields[at].value.within(&self.text)
    }

    /// Whether this header has more than one line.
    pub fn repeats(&self, name: Name) -> bool {
        self.names.repeated & name.bit() != 0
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
        fn the_short_cut_reads_alike(
            text in "a?\r\n((To|v|X-y|é| |) ?:? ?[b: \t]{0,3}(\r\n|\r\n|\r\n|\r|\n)){0,3}(\r\n)?x?",
        ) {
            let (bytes, mut deviations) = (Bytes::from(text), Deviations::default());
            if let Some(head) = Head::read_plain(&bytes) {
                let end = body_start(&bytes, 0).unwrap();
                prop_assert_eq!(head, Head::read_any(bytes.slice(..end), &mut deviations));
                prop_assert!(deviations.is_empty());
            }
        }

        #[test]
        fn a_head_is_unfolded_whenever_that_changes_it(text in "(a{1,20}|\r\n|[\r\n \t]){0,8}") {
            let unfolded = unfold(text.as_bytes(), &mut Deviations::default());
            prop_assert_eq!(has_inner_breaks(text.as_bytes()), unfolded != text.as_bytes());
        }
    }
}
