//! A message's start line and header fields, found but not yet judged.

use std::ops::Range;

use bytes::Bytes;
use bytestring::ByteString;

use super::deviation::{Deviations, LINE_ENDS, MALFORMED_HEADER};
use super::name::Name;
use super::syntax::{Params, Shown, is_token, number, split, split_once};

pub(crate) const MAX_HEADERS: usize = 256;
const CREDENTIALS: &str = "authorization";

#[derive(Debug, Clone)]
pub(crate) struct Head {
    /// No value in it holds CR or LF: folded lines are joined with spaces.
    text: ByteString,
    start_line: Range<usize>,
    fields: Vec<Field>,
    /// Counts the lines left out of `fields` too.
    lines: usize,
}

#[derive(Debug, Clone)]
struct Field {
    name: Name,
    value: Range<u32>,
}

/// Where the body starts: after the first empty line at or past `from`.
pub(crate) fn body_start(bytes: &[u8], from: usize) -> Option<usize> {
    memchr::memchr_iter(b'\n', &bytes[from..]).find_map(|at| {
        let next = from + at + 1;
        match &bytes[next..] {
            [b'\r', b'\n', ..] => Some(next + 2),
            [b'\n', ..] => Some(next + 1),
            _ => None,
        }
    })
}

impl Head {
    /// Reads whatever it can, so that even a broken request can be answered.
    pub fn parse(bytes: Bytes, deviations: &mut Deviations) -> Self {
        let text = single_lines(bytes, deviations);
        let mut head = Self { text: text.clone(), start_line: 0..0, fields: Vec::new(), lines: 0 };
        head.fields.reserve(24);
        let mut start = 0;
        for end in memchr::memchr_iter(b'\n', text.as_bytes()).chain([text.len()]) {
            let line = &text[start..end];
            let line = line.strip_suffix('\r').unwrap_or_else(|| {
                if end < text.len() {
                    deviations.note(&LINE_ENDS, "a line ends in LF instead of CRLF");
                }
                line
            });
            if start == 0 {
                head.start_line = 0..line.len();
            } else if !line.is_empty() {
                head.add_field(start, line, deviations);
            }
            start = end + 1;
        }
        head
    }

    fn add_field(&mut self, start: usize, line: &str, deviations: &mut Deviations) {
        self.lines += 1;
        let field = split_once(line, b':').map(|(name, value)| (name.trim_ascii_end(), value));
        let Some((name, value)) = field.filter(|(name, _)| is_token(name)) else {
            // What follows this name is a credential, and must not reach the log.
            let secret =
                line.to_ascii_lowercase().find(CREDENTIALS).map(|at| at + CREDENTIALS.len());
            let shown = Shown(&line[..secret.unwrap_or(line.len())]);
            return deviations.note(&MALFORMED_HEADER, format!("`{shown}` is no header"));
        };
        if let Some(name) = Name::parse(name) {
            let from = start + line.len() - value.trim_ascii_start().len();
            let to = from + value.trim_ascii().len();
            self.fields.push(Field { name, value: from as u32..to as u32 });
        }
    }

    pub fn start_line(&self) -> &str {
        &self.text[self.start_line.clone()]
    }

    pub fn header_count(&self) -> usize {
        self.lines
    }

    /// Each line of this header.
    pub fn all(&self, name: Name) -> impl Iterator<Item = &str> + Clone {
        let fields = self.fields.iter().filter(move |field| field.name == name);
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
    let is_fold = |at: usize| matches!(bytes.get(at + 1), Some(b' ' | b'\t'));
    let mut copy: Option<Vec<u8>> = None;
    for at in memchr::memchr2_iter(b'\r', b'\n', &bytes) {
        let blank = match (bytes[at], bytes.get(at + 1)) {
            (b'\n', _) => is_fold(at),
            (_, Some(b'\n')) => is_fold(at + 1),
            _ => {
                deviations.note(&LINE_ENDS, "a header holds a CR that ends no line");
                true
            }
        };
        if blank {
            copy.get_or_insert_with(|| bytes.to_vec())[at] = b' ';
        }
    }
    let bytes = copy.map_or(bytes, Bytes::from);
    ByteString::try_from(bytes.clone()).unwrap_or_else(|_| {
        deviations.note(&MALFORMED_HEADER, "a header is not UTF-8");
        String::from_utf8_lossy(&bytes).into_owned().into()
    })
}
