//! From TOML, as people type it, to a layer.

use std::collections::HashMap;

use toml::de::{DeTable, DeValue};
use toml_parser::lexer::TokenKind;

use super::{Lines, Node, Value, plain};
use crate::config::error::{ConfigError, Place, Result, all};
use crate::sip::syntax::Shown;

pub(in crate::config) fn parse(file: &str, text: &str) -> Result<Node> {
    // Some Windows tools still end a file with Ctrl-Z.
    let typed = plain(text.trim_end_matches('\u{1a}'));
    let lines = Lines::of(file, &typed);
    lines.check_legible(&typed)?;
    let text = fold_bare_words(&typed);
    let root = DeTable::parse(&text).map_err(|error| lines.syntax_error(&typed, &error))?;
    lines.node(0, DeValue::Table(root.into_inner()))
}

/// Lower-cases what stands outside quotes and comments, which moves nothing.
///
/// This has to precede parsing: `True` is not TOML, and `[[Group.Members]]` has to find the
/// `[[group]]` above it.
fn fold_bare_words(typed: &str) -> String {
    let mut text = typed.to_owned();
    for token in toml_parser::Source::new(typed).lex() {
        if token.kind() == TokenKind::Atom
            && let Some(word) = text.get_mut(token.span().start()..token.span().end())
        {
            word.make_ascii_lowercase();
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

    /// The parser bounds the depth of nesting, and with it this recursion.
    fn node(&self, offset: usize, value: DeValue<'_>) -> Result<Node> {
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
                .map(|item| self.node(item.span().start, item.into_inner())))?),
            DeValue::Table(table) => Value::Table(self.entries(table)?),
        };
        Ok(Node { place, value })
    }

    fn entries(&self, table: DeTable<'_>) -> Result<Vec<(String, Node)>> {
        let mut entries: Vec<_> = table.into_iter().collect();
        entries.sort_by_key(|(key, _)| key.span().start);
        let mut seen = HashMap::new();
        all(entries.into_iter().map(|(key, value)| {
            let offset = key.span().start;
            let name = key.get_ref().trim().to_ascii_lowercase();
            let node = match seen.insert(name.clone(), offset) {
                None => self.node(offset, value.into_inner()),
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
