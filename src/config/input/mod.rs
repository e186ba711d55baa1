//! Files and environment variables, read into trees whose nodes know where they were written.

pub(super) mod document;
pub(super) mod encoding;
pub(super) mod environment;
pub(super) mod files;
pub(super) mod group_document;
pub(super) mod json;

use std::borrow::Cow;
use std::sync::Arc;

use super::error::{ConfigError, Place, Result, all};
use crate::sip::syntax::{Shown, holds_for_all};

#[derive(Debug, Clone)]
pub(super) struct Node {
    pub place: Place,
    pub value: Value,
}

#[derive(Debug, Clone)]
pub(super) enum Value {
    /// Without white space at either end.
    Text(String),
    /// The text of an environment variable, which has whatever type its key takes.
    Untyped(String),
    Integer(i64),
    Float(f64),
    Boolean(bool),
    Date,
    List(Vec<Node>),
    /// In the order of writing. The keys are in lower case and all different.
    Table(Vec<(String, Node)>),
}

impl Node {
    pub fn get(&self, key: &str) -> Option<&Self> {
        let Value::Table(entries) = &self.value else { return None };
        entries.iter().find_map(|(name, node)| (name == key).then_some(node))
    }

    pub fn entries(&self) -> Result<&[(String, Self)]> {
        match &self.value {
            Value::Table(entries) => Ok(entries),
            _ => Err(self.expected("a table of keys")),
        }
    }

    /// The text of a string. `what` describes a good value, for the error.
    pub fn text(&self, what: &str) -> Result<&str> {
        match &self.value {
            Value::Text(text) | Value::Untyped(text) => Ok(text),
            _ => Err(self.expected(what)),
        }
    }

    /// The items of a list. A single value is a list of one, and a variable is split at commas.
    pub fn items(&self) -> Cow<'_, [Self]> {
        let item = |text: &str| Self {
            place: self.place.clone(),
            value: Value::Untyped(text.trim().to_owned()),
        };
        match &self.value {
            Value::List(items) => Cow::Borrowed(items),
            Value::Untyped(text) => text.split(',').map(item).collect(),
            _ => Cow::Borrowed(std::slice::from_ref(self)),
        }
    }

    pub fn list<T>(&self, read: impl FnMut(&Self) -> Result<T>) -> Result<Vec<T>> {
        all(self.items().iter().map(read))
    }

    /// The place of `key` in this table, or of the table itself if the key is absent.
    pub fn place_of(&self, key: &str) -> &Place {
        &self.get(key).unwrap_or(self).place
    }

    pub fn expected(&self, what: &str) -> ConfigError {
        self.place.error(format!("expected {what}, found {}", self.shown()))
    }

    /// An error that reads as one sentence with the value for its subject.
    pub fn refuse(&self, predicate: impl AsRef<str>) -> ConfigError {
        self.place.error(format!("{} {}", self.shown(), predicate.as_ref()))
    }

    pub fn shown(&self) -> String {
        match &self.value {
            Value::Text(text) | Value::Untyped(text) => format!("\"{}\"", Shown(text)),
            Value::Integer(number) => number.to_string(),
            Value::Float(number) => format!("{number:?}"),
            Value::Boolean(flag) => flag.to_string(),
            Value::Date => "a date or a time of day".to_owned(),
            Value::List(items) if items.is_empty() => "an empty list".to_owned(),
            Value::List(_) => "a list".to_owned(),
            Value::Table(_) => "a table".to_owned(),
        }
    }
}

/// Turns offsets in one file into places.
struct Lines {
    file: Arc<str>,
    line_ends: Vec<usize>,
}

impl Lines {
    fn of(file: &str, text: &str) -> Self {
        Self { file: file.into(), line_ends: memchr::memchr_iter(b'\n', text.as_bytes()).collect() }
    }

    fn index(&self, offset: usize) -> usize {
        self.line_ends.partition_point(|&end| end < offset)
    }

    fn place(&self, offset: usize) -> Place {
        Place::Line(self.file.clone(), self.index(offset) + 1)
    }
}

/// Makes text what it looks like: every kind of space a plain one, every line end a line feed, and
/// the invisible marks that come along with pasted text gone.
fn plain(text: &str) -> Cow<'_, str> {
    if holds_for_all(text.bytes(), |byte| matches!(byte, b' '..=b'~') | (byte == b'\n')) {
        return text.into();
    }
    let visible = |c: char| match c {
        '\u{ad}' | '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{2060}' | '\u{feff}' => None,
        '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => None,
        '\r' | '\n' => Some('\n'),
        c if c.is_whitespace() => Some(' '),
        c => Some(c),
    };
    text.replace("\r\n", "\n").chars().filter_map(visible).collect()
}
