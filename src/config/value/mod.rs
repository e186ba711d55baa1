//! Readers for single values. Each takes a node, and says what would be right if it refuses it.

pub(super) mod address;
pub(super) mod duration;
pub(super) mod uri;

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::path::PathBuf;

use super::error::Result;
use super::input::{Node, Value};
use super::keys::suggestion;
use super::settings::{Plane, Secret};
use crate::directory::{GroupKind, RequiredPolicy, Right, Rights};
use crate::mcptt::sdp::Codec;
use crate::mcptt::tags::AnswerMode;
use crate::transport::ClientCertificates;

pub(super) fn boolean(node: &Node) -> Result<bool> {
    const WHAT: &str = "true or false";
    let spelt = |text: &str| text.to_ascii_lowercase().parse::<bool>();
    match &node.value {
        Value::Boolean(flag) => Ok(*flag),
        Value::Untyped(text) => spelt(text).map_err(|_| node.expected(WHAT)),
        Value::Text(_) => Err(node.expected(&format!("{WHAT} without quotes"))),
        _ => Err(node.expected(WHAT)),
    }
}

pub(super) fn integer<T>(node: &Node, range: RangeInclusive<T>) -> Result<T>
where
    T: TryFrom<i64> + PartialOrd + Display,
{
    let (number, advice) = match &node.value {
        Value::Integer(number) => (Some(*number), ""),
        Value::Untyped(text) => (text.parse().ok(), ""),
        Value::Text(_) => (None, " without quotes"),
        _ => (None, ""),
    };
    let number = number.and_then(|number| T::try_from(number).ok());
    number.filter(|number| range.contains(number)).ok_or_else(|| {
        node.expected(&format!("a whole number from {} to {}{advice}", range.start(), range.end()))
    })
}

/// A number of things. The upper bound is the same on every platform.
pub(super) fn at_least<const LEAST: usize>(node: &Node) -> Result<usize> {
    integer(node, LEAST..=u32::MAX as usize)
}

/// An enum that is written as one of a few words.
pub(super) trait Keyword: Copy + PartialEq + 'static {
    /// What one such word is called in a message.
    const NOUN: &str;
    const WORDS: &[(&str, Self)];

    fn spelling(self) -> &'static str {
        Self::WORDS.iter().find(|(_, value)| *value == self).map_or("", |(word, _)| word)
    }
}

impl Keyword for GroupKind {
    const NOUN: &str = "kind of group";
    const WORDS: &[(&str, Self)] = &[("prearranged", Self::Prearranged), ("chat", Self::Chat)];
}

impl Keyword for RequiredPolicy {
    const NOUN: &str = "policy";
    const WORDS: &[(&str, Self)] = &[("proceed", Self::Proceed), ("abandon", Self::Abandon)];
}

impl Keyword for AnswerMode {
    const NOUN: &str = "answer mode";
    const WORDS: &[(&str, Self)] = &[("automatic", Self::Automatic), ("manual", Self::Manual)];
}

impl Keyword for Plane {
    const NOUN: &str = "plane";
    const WORDS: &[(&str, Self)] = &[("relay", Self::Relay), ("none", Self::None)];
}

impl Keyword for ClientCertificates {
    const NOUN: &str = "policy";
    const WORDS: &[(&str, Self)] =
        &[("off", Self::Off), ("optional", Self::Optional), ("required", Self::Required)];
}

impl Keyword for Right {
    const NOUN: &str = "right";
    const WORDS: &[(&str, Self)] = Self::NAMES;
}

pub(super) fn keyword<K: Keyword>(node: &Node) -> Result<K> {
    let words = K::WORDS.iter().map(|&(word, _)| word);
    let choices = || words.clone().map(|word| format!("\"{word}\"")).collect::<Vec<_>>().join(", ");
    let (Value::Text(text) | Value::Untyped(text)) = &node.value else {
        return Err(node.expected(&format!("one of {}", choices())));
    };
    let typed = squeezed(text).to_ascii_lowercase();
    let known = K::WORDS.iter().find_map(|&(word, value)| (word == typed).then_some(value));
    known.ok_or_else(|| {
        node.refuse(format!("is not a known {}; {}", K::NOUN, suggestion(&typed, words.clone())))
    })
}

pub(super) fn rights(node: &Node) -> Result<Rights> {
    node.list(keyword::<Right>).map(Rights::from_iter)
}

/// No error repeats the value.
pub(super) fn secret(node: &Node) -> Result<Secret> {
    match &node.value {
        Value::Text(text) | Value::Untyped(text)
            if !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_graphic()) =>
        {
            Ok(Secret::new(text.clone()))
        }
        _ => Err(node.place.error(
            "expected a text in quotes, of ASCII letters, digits and punctuation, without spaces",
        )),
    }
}

pub(super) fn path(node: &Node) -> Result<PathBuf> {
    const WHAT: &str = "a path";
    Some(node.text(WHAT)?)
        .filter(|text| !text.is_empty())
        .map(PathBuf::from)
        .ok_or_else(|| node.expected(WHAT))
}

pub(super) fn codecs(node: &Node) -> Result<Vec<Codec>> {
    const WHAT: &str = r#"the name of a codec as in a=rtpmap, such as "AMR-WB" or "PCMU""#;
    let codecs = node.list(|name| {
        Codec::parse(&squeezed(name.text(WHAT)?)).ok_or_else(|| name.expected(WHAT))
    })?;
    if codecs.is_empty() { Err(node.expected("at least one codec")) } else { Ok(codecs) }
}

/// Drops white space next to punctuation, where it cannot mean anything. A space between two words
/// stays, and is then refused: `john doe` may be `john.doe` as well as `johndoe`.
pub(super) fn squeezed(text: &str) -> String {
    const PUNCTUATION: [char; 9] = [':', '@', ';', '=', '/', '-', '.', '[', ']'];
    text.split_whitespace().fold(String::new(), |mut out, word| {
        if !(out.is_empty() || out.ends_with(PUNCTUATION) || word.starts_with(PUNCTUATION)) {
            out.push(' ');
        }
        out + word
    })
}
