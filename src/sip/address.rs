//! The value of From, To, Contact, Route and their like (RFC 3261 20.10).

use super::syntax::{Params, is_token_byte, quoted_len, split_once};
use super::uri::{Uri, UriError};

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub(crate) enum AddressError {
    #[error("its display name is not closed, or needs quotes")]
    DisplayName,
    #[error("its URI needs a pair of angle brackets")]
    Brackets,
    #[error("its parameters are malformed")]
    Params,
    #[error("its URI is malformed: {0}")]
    Uri(#[from] UriError),
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Address<'a> {
    pub uri: Uri<'a>,
    /// The header's parameters, not the URI's.
    pub params: Params<'a>,
}

impl<'a> Address<'a> {
    pub fn parse(text: &'a str) -> Result<Self, AddressError> {
        let (uri, params) = match after_display_name(text)? {
            Some(rest) => {
                let (uri, rest) = split_once(rest, b'>').ok_or(AddressError::Brackets)?;
                match Params::cut(rest) {
                    ("", params) => (uri, params),
                    _ => return Err(AddressError::Params),
                }
            }
            None => match Params::cut(text) {
                (uri, _) if uri.contains(['?', ',', '<']) => return Err(AddressError::Brackets),
                bare => bare,
            },
        };
        if !params.is_well_formed() {
            return Err(AddressError::Params);
        }
        Ok(Self { uri: Uri::parse(uri)?, params })
    }

    pub fn tag(&self) -> Option<&'a str> {
        self.params.get("tag").filter(|tag| !tag.is_empty())
    }
}

/// What follows the opening bracket, or `None` for a bare URI.
fn after_display_name(text: &str) -> Result<Option<&str>, AddressError> {
    if text.starts_with('"') {
        let name = quoted_len(text).ok_or(AddressError::DisplayName)?;
        let rest = text[name..].trim_ascii_start().strip_prefix('<');
        return rest.map(Some).ok_or(AddressError::Brackets);
    }
    let in_name = |byte: u8| is_token_byte(byte) || byte.is_ascii_whitespace() || !byte.is_ascii();
    let end = text.bytes().position(|byte| !in_name(byte)).unwrap_or(text.len());
    match text.as_bytes().get(end) {
        Some(b'<') => Ok(Some(&text[end + 1..])),
        Some(b':') | None => Ok(None),
        Some(_) if text.contains('<') => Err(AddressError::DisplayName),
        Some(_) => Ok(None),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parameters_after_a_bare_uri_belong_to_the_header() {
        let bare = Address::parse("sip:a@b ; tag = 1;+sip.instance=\"<urn:x>\"").unwrap();
        assert_eq!((bare.uri.as_str(), bare.tag()), ("sip:a@b", Some("1")));
        let bracketed = Address::parse("\"<a>;tag=2\"<sip:a@b;tag=1>").unwrap();
        assert_eq!((bracketed.uri.as_str(), bracketed.tag()), ("sip:a@b;tag=1", None));
    }
}
