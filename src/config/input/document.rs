//! From TOML, as people type it, to a layer.

use std::borrow::Cow;
use std::collections::HashMap;

use toml::de::{DeTable, DeValue};
use toml_parser::lexer::TokenKind;

use super::{Lines, Node, Value, plain};
use crate::config::error::{ConfigError, Place, Result, all};
use crate::sip::syntax::Shown;

/// A longer text is parsed in pieces of about this many bytes.
const PIECE: usize = 32 * 1024;
/// More than a valid file has.
const MOST_SECTIONS: usize = 64;

pub(in crate::config) fn parse(file: &str, text: &str) -> Result<Node> {
    // Some Windows tools still end a file with Ctrl-Z.
    let typed = plain(text.trim_end_matches('\u{1a}'));
    let lines = Lines::of(file, &typed);
    lines.check_legible(&typed)?;
    let text = fold_bare_words(&typed);
    if let Some(root) = lines.read_in_pieces(&text, PIECE) {
        return Ok(root);
    }
    let root = DeTable::parse(&text).map_err(|error| lines.syntax_error(&typed, &error))?;
    lines.node(0, 0, DeValue::Table(root.into_inner()))
}

/// Where the next `[[group]]` or `[[user]]` starts a line, at or past `from`.
fn next_entry(text: &str, from: usize) -> Option<usize> {
    let rest = text.as_bytes().get(from..)?;
    let is_entry =
        |&at: &usize| [&b"[[group]]"[..], b"[[user]]"].iter().any(|it| rest[at..].starts_with(it));
    memchr::memchr_iter(b'\n', rest).map(|at| at + 1).find(is_entry).map(|at| from + at)
}

/// Lower-cases what stands outside quotes and comments, which moves nothing.
///
/// This has to precede parsing: `True` is not TOML, and `[[Group.Members]]` has to find the
/// `[[group]]` above it.
fn fold_bare_words(typed: &str) -> Cow<'_, str> {
    let mut text = Cow::Borrowed(typed);
    for token in toml_parser::Source::new(typed).lex().filter(|it| it.kind() == TokenKind::Atom) {
        let span = token.span().start()..token.span().end();
        if typed
            .get(span.clone())
            .is_some_and(|word| word.contains(|c: char| c.is_ascii_uppercase()))
        {
            text.to_mut()[span].make_ascii_lowercase();
        }
    }
    text
}

impl Lines {
    /// A letter lost in decoding, now or in some earlier conversion, is harmless only in a comment.
    fn check_legible(&self, typed: &str) -> Result<()> {
        const CAUSE: &str = "this line is not text in the file's one encoding (UTF-8, UTF-16 or \
                             Windows-1252); check its letters and save the file as UTF-8";
        let lost = toml_parser::Source::new(typed).lex().find_map(|token| {
            let span = token.span().start()..token.span().end();
            let at = typed.get(span.clone())?.find(['\0', char::REPLACEMENT_CHARACTER])?;
            (token.kind() != TokenKind::Comment).then_some(span.start + at)
        });
        lost.map_or(Ok(()), |offset| Err(self.place(offset).error(CAUSE)))
    }

    /// The parser takes many times the memory of its text. So a long one is cut between users and groups,
    /// and their lists are joined. `None` for a short one, a fault, or pieces that may depend on each other.
    fn read_in_pieces(&self, text: &str, piece: usize) -> Option<Node> {
        let read = |start: usize, end: usize| {
            let table = DeTable::parse(&text[start..end]).ok()?.into_inner();
            let is_plain = |key: &str| key.bytes().all(|byte| byte.is_ascii_lowercase());
            table
                .keys()
                .all(|key| is_plain(key.get_ref()))
                .then(|| self.entries(start, table).ok())?
        };
        let first = if text.starts_with("[[") { Some(0) } else { next_entry(text, 0) };
        let mut start = first.filter(|_| text.len() > piece)?;
        let mut root = read(0, start)?;
        let before_entries = root.len();
        while start < text.len() {
            let end = next_entry(text, start + piece).unwrap_or(text.len());
            for (name, node) in read(start, end)? {
                let Some(at) = root.iter().position(|(known, _)| *known == name) else {
                    (root.len() < MOST_SECTIONS).then(|| root.push((name, node)))?;
                    continue;
                };
                match (&mut root[at].1.value, node.value) {
                    (Value::List(all), Value::List(more)) if at >= before_entries => {
                        all.extend(more)
                    }
                    _ => return None,
                }
            }
            start = end;
        }
        Some(Node { place: self.place(0), value: Value::Table(root) })
    }

    /// `base` is where the parsed text starts. The parser bounds the depth of nesting, and with it this recursion.
    fn node(&self, base: usize, offset: usize, value: DeValue<'_>) -> Result<Node> {
        let place = self.place(offset);
        let too_large = || place.error("this number is too large");
        let value = match value {
            DeValue::String(text) => Value::Text(text.trim().to_owned()),
            DeValue::Integer(number) => Value::Integer(
                i64::from_str_radix(number.as_str(), number.radix()).map_err(|_| too_large())?,
            ),
            DeValue::Float(number) => {
                Value::Float(number.as_str().parse().map_err(|_| too_large())?)
            }
            DeValue::Boolean(flag) => Value::Boolean(flag),
            DeValue::Datetime(_) => Value::Date,
            DeValue::Array(items) => Value::List(all(items
                .into_iter()
                .map(|item| self.node(base, base + item.span().start, item.into_inner())))?),
            DeValue::Table(table) => Value::Table(self.entries(base, table)?),
        };
        Ok(Node { place, value })
    }

    fn entries(&self, base: usize, table: DeTable<'_>) -> Result<Vec<(String, Node)>> {
        let mut entries: Vec<_> = table.into_iter().collect();
        entries.sort_by_key(|(key, _)| key.span().start);
        let mut seen = HashMap::new();
        all(entries.into_iter().map(|(key, value)| {
            let offset = base + key.span().start;
            let name = key.get_ref().trim().to_ascii_lowercase();
            let node = match seen.insert(name.clone(), offset) {
                None => self.node(base, offset, value.into_inner()),
                Some(first) => {
                    let message = format!("already set at {}; keep one", self.place(first));
                    Err(self.place(offset).error(message))
                }
            };
            node.map_err(|error| error.under(&name)).map(|node| (name, node))
        }))
    }

    fn syntax_error(&self, typed: &str, error: &toml::de::Error) -> ConfigError {
        let cause = Shown(error.message());
        let Some(span) = error.span() else {
            return Place::Named(self.file.clone()).error(format!("not valid TOML: {cause}"));
        };
        let offset = span.start.min(typed.trim_end().len());
        let line = typed.lines().nth(self.index(offset)).unwrap_or_default().trim();
        let advice = if line.contains(['“', '”', '„', '‘', '’']) {
            "; TOML needs straight quotes (\") in place of curly ones"
        } else if line.starts_with('<') {
            "; the name of a group document must end in .xml"
        } else {
            ""
        };
        self.place(offset).error(format!("not valid TOML at `{}`: {cause}{advice}", Shown(line)))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const LINES: &str = "((\\[\\[(group|user|group|user|group\\.members|partner|'Group')\\]\\]|\
        \\[(sip|sip\\.x|group\\.x|user)\\]|[a-f] = 1|[a-f] = \\[\n2\\]|group = \\[\\{\\}\\]|sip\\.y = 1|\
        g = \'\'\'\n\\[\\[user\\]\\]\n\'\'\'|# c)\n){0,8}";

    #[test]
    fn usual_files_are_read_in_pieces() {
        let entries = "[[user]]\nid = 1\n[[group]]\n[[group.members]]\nid = 2\n".repeat(3);
        for text in [format!("[sip]\nstrict = true\n{entries}"), entries + "[floor]\n"] {
            let root = Lines::of("f", &text).read_in_pieces(&text, 1).unwrap();
            assert_eq!(["user", "group"].map(|key| root.get(key).unwrap().items().len()), [3, 3]);
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(4096))]

        #[test]
        fn pieces_read_as_the_whole_does(text in LINES, piece in 1..30usize) {
            if let Some(root) = Lines::of("f", &text).read_in_pieces(&text, piece) {
                prop_assert_eq!(format!("{:?}", parse("f", &text).ok()), format!("{:?}", Some(root)));
            }
        }
    }
}
