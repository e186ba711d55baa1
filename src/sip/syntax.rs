//! The lexical rules that all headers share (RFC 3261 25.1): tokens, lists, parameters, quoting.

use std::borrow::Cow;
use std::fmt::{self, Write};
use std::str::FromStr;

pub(crate) fn is_token(text: &str) -> bool {
    !text.is_empty() && text.bytes().all(is_token_byte)
}

pub(crate) fn is_token_byte(byte: u8) -> bool {
    const TOKEN: [bool; 256] = alphanumerics_and(b"-.!%*_+`'~");
    TOKEN[usize::from(byte)]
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

/// Where an ASCII character first stands. On the short texts of SIP, a plain loop beats `str::find`.
#[inline]
pub(crate) fn find(text: &str, wanted: u8) -> Option<usize> {
    text.bytes().position(|byte| byte == wanted)
}

/// The same for `str::split_once`.
#[inline]
pub(crate) fn split_once(text: &str, separator: u8) -> Option<(&str, &str)> {
    find(text, separator).map(|at| (&text[..at], &text[at + 1..]))
}

/// A number written in digits alone; `str::parse` would also take a sign.
pub(crate) fn number<T: FromStr>(text: &str) -> Option<T> {
    text.bytes().all(|byte| byte.is_ascii_digit()).then(|| text.parse().ok())?
}

/// The length of the quoted string that `text` starts with, quotes included.
pub(crate) fn quoted_len(text: &str) -> Option<usize> {
    let mut bytes = text.strip_prefix('"')?.bytes().enumerate();
    while let Some((at, byte)) = bytes.next() {
        match byte {
            b'"' => return Some(at + 2),
            b'\\' => drop(bytes.next()),
            _ => {}
        }
    }
    None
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
        at +=
            text.as_bytes()[at..].iter().position(|&b| b == separator || b == b'"' || b == b'<')?;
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

impl fmt::Display for Quoted<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_char('"')?;
        for c in self.0.chars() {
            match c {
                '"' | '\\' => write!(f, "\\{c}")?,
                c if c.is_control() => f.write_char(' ')?,
                c => f.write_char(c)?,
            }
        }
        f.write_char('"')
    }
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

    /// Each name with its value as written; a flag has an empty value.
    pub fn iter(self) -> impl Iterator<Item = (&'a str, &'a str)> + Clone {
        split(self.0, b';').skip(1).map(|param| match split_once(param, b'=') {
            Some((name, value)) => (name.trim_ascii_end(), value.trim_ascii_start()),
            None => (param, ""),
        })
    }

    pub fn get(self, name: &str) -> Option<&'a str> {
        self.iter().find_map(|(key, value)| key.eq_ignore_ascii_case(name).then_some(value))
    }

    pub fn has(self, name: &str) -> bool {
        self.get(name).is_some()
    }

    pub fn as_str(self) -> &'a str {
        self.0
    }

    /// Whether every name is a token and every quote is closed.
    pub fn is_well_formed(self) -> bool {
        const BARE_VALUE: [bool; 256] = alphanumerics_and(b"!#$%&'()*+-./:;=?@[\\]^_`{|}~");
        self.iter().all(|(name, value)| {
            is_token(name)
                && (quoted_len(value) == Some(value.len())
                    || value.bytes().all(|b| BARE_VALUE[usize::from(b)]))
        })
    }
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
