//! The value of From, To, Contact, Route and their like (RFC 3261 20.10).

use super::syntax::{Params, Place, is_token_byte, quoted_len, split_once};
use super::uri::{Uri, UriError, UriPlaces};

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

/// An [`Address`] that has been read, without a borrow of its text.
#[derive(Debug, Clone, Copy)]
pub(crate) struct AddressPlaces(UriPlaces, Place);

impl AddressPlaces {
    pub fn of(Address { uri, params }: &Address<'_>, text: &str) -> Self {
        Self(UriPlaces::of(uri, text), Place::of(params.as_str(), text))
    }

    pub fn within<'a>(&self, text: &'a str) -> Address<'a> {
        Address { uri: self.0.within(text), params: Params::within(self.1, text) }
    }
}

impl<'a> Address<'a> {
    pub fn parse(text: &'a str) -> Result<Self, AddressError> {
        Self::parse_with_tag(text).map(|(address, _)| address)
    }

    /// With the tag as it is written, even if that is empty.
    pub fn parse_with_tag(text: &'a str) -> Result<(Self, Option<&'a str>), AddressError> {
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
        let tag = params.get_if_well_formed("tag").ok_or(AddressError::Params)?;
        Ok((Self { uri: Uri::parse(uri)?, params }, tag))
    }

    pub fn tag(&self) -> Option<&'a str> {
        self.params.get("tag").filter(|tag| !tag.is_empty())
    }
}

/// What follows the opening bracket, or `None` for a bare URI.
fn after_display_name(text: &str) -> Result<Option<&str>, AddressError> {
    if let Some(rest) = text.strip_prefix('<') {
        return Ok(Some(rest));
    } else if text.starts_with('"') {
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
