//! The lexical rules that all headers share (RFC 3261 25.1): tokens, lists, parameters, quoting.

use std::borrow::Cow;
use std::fmt::{self, Write};
use std::num::NonZero;

use wide::u8x16;

use super::text::{Text, display, put};

pub(crate) const TOKEN: &[bool; 256] = &alphanumerics_and(b"-.!%*_+`'~");

pub(crate) fn is_token(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(is_token_byte)
}

pub(crate) fn is_token_byte(byte: u8) -> bool {
    TOKEN[usize::from(byte)]
}

/// Compares without regard to case. Nearly every peer spells a name as its standard does.
#[inline]
pub(crate) fn is_named(text: &str, name: &str) -> bool {
    text.len() == name.len() && (text == name || text.eq_ignore_ascii_case(name))
}

/// A class of bytes as a table.
pub(crate) const fn alphanumerics_and(others: &[u8]) -> [bool; 256] {
    let (mut table, mut at) = ([false; 256], 0);
    while at < table.len() {
        table[at] = (at as u8).is_ascii_alphanumeric();
        at += 1;
    }
    at = 0;
    while at < others.len() {
        table[others[at] as usize] = true;
        at += 1;
    }
    table
}

/// How many bytes at the start of `text` are of a class.
#[inline(never)]
pub(crate) fn span(text: &str, class: &[bool; 256]) -> usize {
    let end_in = |bytes: &[u8]| bytes.iter().position(|&byte| !class[usize::from(byte)]);
    // A loop over a block of fixed size is unrolled.
    let (blocks, rest) = text.as_bytes().as_chunks::<8>();
    let found = blocks.iter().enumerate().find_map(|(index, it)| Some(8 * index + end_in(it)?));
    found.unwrap_or_else(|| text.len() - rest.len() + end_in(rest).unwrap_or(rest.len()))
}

/// Where a part stands in a text, so that it need not be looked for again.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Place {
    pub start: u32,
    pub end: u32,
}

impl Place {
    /// `part` is a slice of `text`, or empty.
    pub fn of(part: &str, text: &str) -> Self {
        if part.is_empty() {
            return Self::default();
        }
        let start = part.as_ptr().addr() - text.as_ptr().addr();
        Self { start: start as u32, end: (start + part.len()) as u32 }
    }

    #[inline]
    pub fn within(self, text: &str) -> &str {
        &text[self.start as usize..self.end as usize]
    }
}

/// Where an ASCII character first stands.
#[inline(never)]
pub(crate) fn find(text: &str, wanted: u8) -> Option<usize> {
    find_any(text.as_bytes(), [wanted])
}

/// Looks at 16 bytes at a time. The texts of SIP are too short to repay the set-up of `memchr`.
#[inline]
pub(crate) fn find_any<const N: usize>(bytes: &[u8], wanted: [u8; N]) -> Option<usize> {
    let first_in = |block: [u8; 16]| {
        let matches = |byte| u8x16::from_array(block).simd_eq(u8x16::splat(byte));
        let hits = wanted.into_iter().fold(u8x16::ZERO, |hits, byte| hits | matches(byte));
        NonZero::new(hits.to_bitmask()).map(|hits| hits.trailing_zeros() as usize)
    };
    // The last block overlaps the one before it, and the halves of a short one each other.
    if let Some(&last) = bytes.last_chunk() {
        let mut blocks = bytes.as_chunks().0.iter().enumerate();
        let found = blocks.find_map(|(index, &block)| Some(16 * index + first_in(block)?));
        found.or_else(|| Some(bytes.len() - 16 + first_in(last)?))
    } else if let (Some(&front), Some(&back)) = (bytes.first_chunk::<8>(), bytes.last_chunk()) {
        let at = first_in(*[front, back].as_flattened().first_chunk()?)?;
        Some(if at < 8 { at } else { bytes.len() + at - 16 })
    } else {
        bytes.iter().position(|byte| wanted.iter().any(|wanted| wanted == byte))
    }
}

/// Whether a test holds for each item. It never stops early, so the compiler can vectorise it.
#[inline]
pub(crate) fn holds_for_all<T>(items: impl Iterator<Item = T>, test: impl Fn(T) -> bool) -> bool {
    items.fold(0, |failures, item| failures | u8::from(!test(item))) == 0
}

/// Cuts at the first of an ASCII character.
#[inline]
pub(crate) fn split_once(text: &str, separator: u8) -> Option<(&str, &str)> {
    find(text, separator).map(|at| (&text[..at], &text[at + 1..]))
}

/// A number written in digits alone; `str::parse` would also take a sign.
pub(crate) fn number<T: TryFrom<u64>>(text: &str) -> Option<T> {
    let add_digit = |sum: u64, byte: u8| {
        let digit = byte.wrapping_sub(b'0');
        sum.checked_mul(10)?.checked_add(digit.into()).filter(|_| digit < 10)
    };
    text.bytes().try_fold(0, add_digit).filter(|_| !text.is_empty())?.try_into().ok()
}

/// The length of the quoted string that `text` starts with, quotes included.
pub(crate) fn quoted_len(text: &str) -> Option<usize> {
    let mut rest = text.as_bytes().strip_prefix(b"\"")?;
    loop {
        match &rest[find_any(rest, *b"\"\\")?..] {
            [b'"', after @ ..] => return Some(text.len() - after.len()),
            escape => rest = escape.get(2..)?,
        }
    }
}

/// Splits at each `separator` that stands outside quotes and angle brackets, and trims the pieces.
pub(crate) fn split(text: &str, separator: u8) -> impl Iterator<Item = &str> + Clone {
    let mut rest = Some(text);
    std::iter::from_fn(move || {
        let text = rest?;
        let end = find_separator(text, separator);
        rest = end.map(|end| &text[end + 1..]);
        Some(text[..end.unwrap_or(text.len())].trim_ascii())
    })
}

fn find_separator(text: &str, separator: u8) -> Option<usize> {
    let mut at = 0;
    loop {
        at += find_any(&text.as_bytes()[at..], [separator, b'"', b'<'])?;
        at += match text.as_bytes()[at] {
            b'"' => quoted_len(&text[at..])?,
            b'<' => find(&text[at..], b'>')?,
            _ => return Some(at),
        };
    }
}

/// The content of a quoted string; any other text comes back as it is.
pub(crate) fn unquote(text: &str) -> Cow<'_, str> {
    if quoted_len(text) != Some(text.len()) {
        return Cow::Borrowed(text);
    }
    let inner = &text[1..text.len() - 1];
    if !inner.contains('\\') {
        return Cow::Borrowed(inner);
    }
    let mut chars = inner.chars();
    std::iter::from_fn(|| match chars.next()? {
        '\\' => chars.next(),
        plain => Some(plain),
    })
    .collect()
}

/// Writes any text as one quoted string. Control characters become spaces, so it cannot end a line.
pub(crate) struct Quoted<'a>(pub &'a str);

impl Text for Quoted<'_> {
    fn append_to(&self, out: &mut String) {
        if needs_no_escape(self.0) {
            return put!(out, "\"", self.0, "\"");
        }
        out.push('"');
        for c in self.0.chars() {
            match c {
                '"' | '\\' => out.extend(['\\', c]),
                c if c.is_control() => out.push(' '),
                c => out.push(c),
            }
        }
        out.push('"');
    }
}

impl fmt::Display for Quoted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        display(self, f)
    }
}

/// Whether text is printable ASCII that can stand between quotes as it is.
pub(crate) fn needs_no_escape(text: &str) -> bool {
    holds_for_all(text.bytes(), |byte| {
        matches!(byte, b' '..=b'~') & (byte != b'"') & (byte != b'\\')
    })
}

/// Shows a peer's text inside one of our sentences: cut short, and with control characters escaped.
pub(crate) struct Shown<'a>(pub &'a str);

impl fmt::Display for Shown<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const LONGEST: usize = 160;
        let mut chars = self.0.chars();
        for c in chars.by_ref().take(LONGEST) {
            if c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}') {
                write!(f, "{}", c.escape_default())?;
            } else {
                f.write_char(c)?;
            }
        }
        chars.next().map_or(Ok(()), |_| f.write_str("..."))
    }
}

/// A run of `;name=value` parameters.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Params<'a>(&'a str);

impl<'a> Params<'a> {
    /// Cuts `value;params` in two.
    pub fn cut(text: &'a str) -> (&'a str, Self) {
        let (value, params) = text.split_at(find(text, b';').unwrap_or(text.len()));
        (value.trim_ascii(), Self(params))
    }

    /// Those that [`Self::as_str`] once gave.
    pub fn within(place: Place, text: &'a str) -> Self {
        Self(place.within(text))
    }

    /// Each name with its value as written; a flag has an empty value.
    pub fn iter(self) -> impl Iterator<Item = (&'a str, &'a str)> + Clone {
        let mut rest = self.0.strip_prefix(';');
        std::iter::from_fn(move || {
            let (name, value, after) = first_param(rest?);
            rest = after;
            Some((name, value))
        })
    }

    pub fn get(self, name: &str) -> Option<&'a str> {
        self.iter().find_map(|(key, value)| is_named(key, name).then_some(value))
    }

    pub fn has(self, name: &str) -> bool {
        self.get(name).is_some()
    }

    pub fn as_str(self) -> &'a str {
        self.0
    }

    /// As [`Self::get`] inside, but `None` unless every name is a token and every quote is closed.
    pub fn get_if_well_formed(self, wanted: &str) -> Option<Option<&'a str>> {
        const BARE_VALUE: [bool; 256] = alphanumerics_and(b"!#$%&'()*+-./:=?@[\\]^_`{|}~");
        let (mut rest, mut found) = (self.0, None);
        while let Some(param) = rest.strip_prefix(';').map(str::trim_ascii_start) {
            let (name, after) = param.split_at(NonZero::new(span(param, TOKEN))?.get());
            let mut value = "";
            rest = after.trim_ascii_start();
            if let Some(text) = rest.strip_prefix('=').map(str::trim_ascii_start) {
                let length = quoted_len(text).unwrap_or_else(|| span(text, &BARE_VALUE));
                (value, rest) = (&text[..length], text[length..].trim_ascii_start());
            }
            found = found.or_else(|| is_named(name, wanted).then_some(value));
        }
        rest.is_empty().then_some(found)
    }
}

/// The name and the value of the first parameter, and what follows its semicolon.
fn first_param(text: &str) -> (&str, &str, Option<&str>) {
    let (name, rest) = text.split_at(find_any(text.as_bytes(), *b"=;\"<").unwrap_or(text.len()));
    match rest.as_bytes().first() {
        None => (name.trim_ascii(), "", None),
        Some(b';') => (name.trim_ascii(), "", Some(&rest[1..])),
        Some(b'=') => {
            let end = find_separator(rest, b';');
            let value = &rest[1..end.unwrap_or(rest.len())];
            (name.trim_ascii(), value.trim_ascii(), end.map(|end| &rest[end + 1..]))
        }
        Some(_) => first_odd_param(text),
    }
}

/// The same for a name with a quote or a bracket in it.
#[cold]
fn first_odd_param(text: &str) -> (&str, &str, Option<&str>) {
    let end = find_separator(text, b';');
    let param = &text[..end.unwrap_or(text.len())];
    let (name, value) = split_once(param, b'=').unwrap_or((param, ""));
    (name.trim_ascii(), value.trim_ascii(), end.map(|end| &text[end + 1..]))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_list_is_not_split_inside_quotes_or_brackets() {
        let list: Vec<_> = split(r#""a,\"b" <sip:c,d@e>;f="g,h" , i"#, b',').collect();
        assert_eq!(list, [r#""a,\"b" <sip:c,d@e>;f="g,h""#, "i"]);
    }

    #[test]
    fn parameter_names_ignore_case_and_white_space() {
        let (value, params) = Params::cut("1800 ; Refresher = uac;lr");
        assert_eq!(value, "1800");
        assert_eq!(params.get("refresher"), Some("uac"));
        assert_eq!(params.get("lr"), Some(""));
        assert_eq!(params.get("l"), None);
    }

    proptest! {
        #[test]
        fn parameters_are_well_formed_if_each_is(text in r#"(; ?[a!]{0,2} ?(= ?("[a;\\"]{0,2}"|[a=<>", ]{0,2}))? ?){0,3}"#) {
            let is_sound = |(name, value): (&str, &str)| {
                is_token(name)
                    && (quoted_len(value) == Some(value.len()) || !value.contains([' ', '"', '<', '>', ',']))
            };
            let params = Params::cut(&text).1;
            prop_assert_eq!(params.get_if_well_formed("A"), params.iter().all(is_sound).then(|| params.get("a")));
        }

        #[test]
        fn the_short_way_to_a_parameter_finds_the_same(text in r#"[a=;"<>\\ ]{0,24}"#) {
            prop_assert_eq!(first_param(&text), first_odd_param(&text));
        }

        #[test]
        fn a_search_by_words_finds_what_one_by_bytes_does(
            bytes in prop::collection::vec(prop::sample::select(&b"\0\x01:;<\x80\xbb\xffaaaaaaaaaaaaaaaaaaaaaaaa"[..]), 0..60),
        ) {
            prop_assert_eq!(find_any(&bytes, *b";"), memchr::memchr(b';', &bytes));
            prop_assert_eq!(find_any(&bytes, *b"<\0"), memchr::memchr2(b'<', 0, &bytes));
        }

        #[test]
        fn a_number_is_what_std_reads_without_a_sign(text in "[0-9]{0,22}|[0-9+a é-]{0,4}") {
            let is_unsigned = !text.starts_with('+');
            prop_assert_eq!(number::<u64>(&text), text.parse().ok().filter(|_| is_unsigned));
            prop_assert_eq!(number::<u8>(&text), text.parse().ok().filter(|_| is_unsigned));
        }

        #[test]
        fn any_text_quotes_to_one_string_on_one_line(text in "(?s).*") {
            let quoted = Quoted(&text).to_string();
            prop_assert_eq!(quoted_len(&quoted), Some(quoted.len()));
            prop_assert_eq!(unquote(&quoted), text.replace(char::is_control, " "));
        }

        #[test]
        fn shown_text_has_no_control_character(text in "(?s).*") {
            prop_assert!(!Shown(&text).to_string().contains(char::is_control));
        }
    }
}
