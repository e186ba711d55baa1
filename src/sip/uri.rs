//! SIP, SIPS and tel URIs: reading them, and comparing them (RFC 3261 19.1.4, RFC 3966 4).

use std::fmt::{self, Write};
use std::net::{IpAddr, Ipv6Addr};

use super::syntax::{
    Params, Place, alphanumerics_and, find_any, holds_for_all, number, span, split_once,
};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Scheme {
    Sip,
    Sips,
    Tel,
    Other,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub(crate) enum UriError {
    #[error("it does not start with a scheme such as sip:")]
    Scheme,
    #[error("it holds a space, a quote, an angle bracket or a control character")]
    Character,
    #[error("a % is not followed by two hexadecimal digits")]
    Escape,
    #[error("its user part is empty")]
    User,
    #[error("its host is neither a name nor an IP address")]
    Host,
    #[error("its port is not a number from 0 to 65535")]
    Port,
    #[error("one of its parameters has no name")]
    Parameter,
    #[error("it holds no telephone number")]
    Number,
}

/// A view of a URI's parts. Escapes are left as they are written.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Uri<'a> {
    text: &'a str,
    pub scheme: Scheme,
    /// The user part with any password, or the number of a tel URI. Empty if there is none.
    pub user: &'a str,
    /// An IPv6 address keeps its brackets.
    pub host: &'a str,
    pub port: Option<u16>,
    pub params: Params<'a>,
    pub headers: &'a str,
}

/// A [`Uri`] that has been read, without a borrow of its text.
#[derive(Debug, Clone, Copy)]
pub(crate) struct UriPlaces {
    scheme: Scheme,
    port: Option<u16>,
    parts: [Place; 5],
}

impl UriPlaces {
    pub fn of(uri: &Uri<'_>, text: &str) -> Self {
        let parts = [uri.text, uri.user, uri.host, uri.params.as_str(), uri.headers];
        Self { scheme: uri.scheme, port: uri.port, parts: parts.map(|part| Place::of(part, text)) }
    }

    #[inline]
    pub fn within<'a>(&self, text: &'a str) -> Uri<'a> {
        let Self { scheme, port, parts: [whole, user, host, params, headers] } = *self;
        let [whole, user, host, headers] = [whole, user, host, headers].map(|it| it.within(text));
        Uri { text: whole, scheme, user, host, port, params: Params::within(params, text), headers }
    }
}

const HOST: [bool; 256] = alphanumerics_and(b"-._");

/// Parameters that make two SIP URIs differ even when only one of them has it.
const DECISIVE_PARAMS: [&str; 5] = ["maddr", "method", "transport", "ttl", "user"];

impl<'a> Uri<'a> {
    pub fn parse(text: &'a str) -> Result<Self, UriError> {
        Self::parse_plain(text).map_or_else(|| Self::parse_any(text), Ok)
    }

    /// The usual `sip:user@host:port;params`, in one pass. It gives up on all else.
    fn parse_plain(text: &'a str) -> Option<Self> {
        const WORD: [bool; 256] = alphanumerics_and(b"-._+:=");
        let rest = text.strip_prefix("sip:")?;
        let (user, rest) = rest.split_at(span(rest, &WORD));
        let rest = rest.strip_prefix('@').filter(|_| !user.is_empty())?;
        let (host, mut rest) = rest.split_at(span(rest, &HOST));
        host.as_bytes().first().filter(|first| first.is_ascii_alphanumeric())?;
        let mut port = None;
        if let Some(after) = rest.strip_prefix(':') {
            let digits;
            (digits, rest) = after.split_at(after.bytes().take_while(u8::is_ascii_digit).count());
            port = Some(number(digits)?);
        }
        let params = Params::within(Place::of(rest, text), text);
        while let Some(param) = rest.strip_prefix(';') {
            param.as_bytes().first().filter(|first| first.is_ascii_alphanumeric())?;
            rest = &param[span(param, &WORD)..];
        }
        let scheme = Scheme::Sip;
        rest.is_empty().then_some(Self { text, scheme, user, host, port, params, headers: "" })
    }

    #[inline(never)]
    fn parse_any(text: &'a str) -> Result<Self, UriError> {
        let (scheme, rest) =
            cut_scheme(text).filter(|(_, rest)| !rest.is_empty()).ok_or(UriError::Scheme)?;
        check_characters(rest)?;
        let params = Params::default();
        let mut uri = Self { text, scheme, user: "", host: "", port: None, params, headers: "" };
        match scheme {
            Scheme::Sip | Scheme::Sips => uri.read_sip(rest)?,
            Scheme::Tel => uri.read_tel(rest)?,
            Scheme::Other => {}
        }
        if uri.params.iter().any(|(name, _)| name.is_empty()) {
            return Err(UriError::Parameter);
        }
        Ok(uri)
    }

    fn read_sip(&mut self, mut rest: &'a str) -> Result<(), UriError> {
        // The user part may hold ';' and '?', but nothing after it may hold '@'.
        if let Some((user, after)) = split_once(rest, b'@') {
            if user.is_empty() {
                return Err(UriError::User);
            }
            (self.user, rest) = (user, after);
        }
        if find_any(rest.as_bytes(), *b"?;").is_some() {
            (rest, self.headers) = split_once(rest, b'?').unwrap_or((rest, ""));
            (rest, self.params) = Params::cut(rest);
        }
        (self.host, self.port) = parse_host_port(rest)?;
        Ok(())
    }

    fn read_tel(&mut self, rest: &'a str) -> Result<(), UriError> {
        (self.user, self.params) = Params::cut(rest);
        let digits = self.user.strip_prefix('+').unwrap_or(self.user);
        let is_digit = |c: char| c.is_ascii_hexdigit() || c == '*' || c == '#';
        let valid = digits.contains(is_digit)
            && digits.chars().all(|c| is_digit(c) || is_visual_separator(c));
        valid.then_some(()).ok_or(UriError::Number)
    }

    pub fn as_str(&self) -> &'a str {
        self.text
    }

    pub fn is_sip(&self) -> bool {
        matches!(self.scheme, Scheme::Sip | Scheme::Sips)
    }

    /// The URI as it may stand in a request line (RFC 3261 19.1.1).
    pub fn without_headers(&self) -> &'a str {
        let text = &self.text[..self.text.len() - self.headers.len()];
        text.strip_suffix('?').unwrap_or(text)
    }

    pub fn has_same_user(&self, other: &Uri<'_>) -> bool {
        self.user == other.user || unescaped(self.user) == unescaped(other.user)
    }

    /// Whether it is plain to see that the URI is spelt as its [`Self::comparison_key`].
    pub fn is_own_key(&self) -> bool {
        const USER: [bool; 256] = alphanumerics_and(b"-._+");
        self.text.starts_with("sip:")
            && self.text.len() == "sip:@".len() + self.user.len() + self.host.len()
            && !self.user.is_empty()
            && span(self.user, &USER) == self.user.len()
            && !self.host.bytes().any(|byte| byte.is_ascii_uppercase() || byte == b'[')
    }

    /// A text that equal URIs share. It leaves out what [`Self::has_no_conflict_with`] compares.
    pub fn comparison_key(&self) -> String {
        let mut key = String::with_capacity(self.text.len());
        let mut params: Vec<String> = Vec::new();
        match self.scheme {
            Scheme::Sip | Scheme::Sips => {
                key.push_str(if self.scheme == Scheme::Sip { "sip:" } else { "sips:" });
                if !self.user.is_empty() {
                    push_unescaped(&mut key, self.user);
                    key.push('@');
                }
                match parse_ip(self.host) {
                    Some(IpAddr::V6(ip)) => drop(write!(key, "[{ip}]")),
                    _ => key.extend(self.host.chars().map(|c| c.to_ascii_lowercase())),
                }
                if let Some(port) = self.port {
                    let _ = write!(key, ":{port}");
                }
                let decisive =
                    self.folded_params().filter(|(name, _)| DECISIVE_PARAMS.contains(&&**name));
                params.extend(decisive.map(|(name, value)| format!(";{name}={value}")));
                let headers = self.headers.split('&').filter(|header| !header.is_empty());
                params.extend(headers.map(|header| format!("?{}", folded(header))));
            }
            Scheme::Tel => {
                key.push_str("tel:");
                key.push_str(&folded(self.user).replace(is_visual_separator, ""));
                params.extend(self.folded_params().map(|(name, value)| {
                    let is_number = name == "ext" || value.starts_with('+');
                    let value = value.replace(|c| is_number && is_visual_separator(c), "");
                    format!(";{name}={value}")
                }));
            }
            Scheme::Other => key.push_str(self.text),
        }
        params.sort();
        key.extend(params);
        key
    }

    /// Whether each parameter that both SIP URIs have has the same value in both.
    pub fn has_no_conflict_with(&self, other: &Uri<'_>) -> bool {
        !self.is_sip()
            || self.folded_params().all(|(name, value)| {
                other.folded_params().all(|(theirs, other)| theirs != name || other == value)
            })
    }

    fn folded_params(&self) -> impl Iterator<Item = (String, String)> + use<'a> {
        self.params.iter().map(|(name, value)| (folded(name), folded(value)))
    }
}

impl fmt::Display for Uri<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.text)
    }
}

fn cut_scheme(text: &str) -> Option<(Scheme, &str)> {
    if let Some(rest) = text.strip_prefix("sip:") {
        return Some((Scheme::Sip, rest));
    }
    let (name, rest) = split_once(text, b':')?;
    let known = [("sip", Scheme::Sip), ("sips", Scheme::Sips), ("tel", Scheme::Tel)];
    let is_name = || {
        name.starts_with(|c: char| c.is_ascii_alphabetic())
            && name.bytes().all(|b| b.is_ascii_alphanumeric() || b"+-.".contains(&b))
    };
    known
        .into_iter()
        .find_map(|(text, scheme)| name.eq_ignore_ascii_case(text).then_some(scheme))
        .or_else(|| is_name().then_some(Scheme::Other))
        .map(|scheme| (scheme, rest))
}

fn check_characters(text: &str) -> Result<(), UriError> {
    const PLAIN: [bool; 256] = alphanumerics_and(b"-._:@;=+");
    if holds_for_all(text.bytes(), |byte| PLAIN[usize::from(byte)]) {
        return Ok(());
    }
    for (at, c) in text.char_indices() {
        match c {
            '%' if escape_at(text.as_bytes(), at).is_none() => return Err(UriError::Escape),
            '"' | '<' | '>' => return Err(UriError::Character),
            c if c.is_control() || c.is_whitespace() => return Err(UriError::Character),
            _ => {}
        }
    }
    Ok(())
}

/// Reads `host` or `host:port`, as in a URI or a Via.
pub(crate) fn parse_host_port(text: &str) -> Result<(&str, Option<u16>), UriError> {
    let (end, valid) = match text.starts_with('[') {
        true => {
            let end = text.find(']').ok_or(UriError::Host)? + 1;
            (end, parse_ip(&text[..end]).is_some())
        }
        false => {
            (span(text, &HOST), text.as_bytes().first().is_some_and(u8::is_ascii_alphanumeric))
        }
    };
    let (host, rest) = (&text[..end], text[end..].trim_ascii_start());
    match rest.strip_prefix(':') {
        Some(port) if valid => Ok((host, Some(number(port.trim_ascii()).ok_or(UriError::Port)?))),
        None if valid && rest.is_empty() => Ok((host, None)),
        _ => Err(UriError::Host),
    }
}

/// The address that a host spells out, unless it is a name.
pub(crate) fn parse_ip(host: &str) -> Option<IpAddr> {
    match host.strip_prefix('[') {
        Some(rest) => rest.strip_suffix(']')?.parse::<Ipv6Addr>().ok().map(IpAddr::V6),
        None => parse_ipv4(host).or_else(|| host.contains(':').then(|| host.parse().ok())?),
    }
}

/// As `str::parse` has it, in a fraction of the code.
fn parse_ipv4(text: &str) -> Option<IpAddr> {
    let (mut address, mut octet, mut dots, mut digits) = (0u32, 0u32, 0, 0);
    for byte in text.bytes() {
        match byte {
            b'0'..=b'9' if digits == 0 || (1..26).contains(&octet) => {
                (octet, digits) = (10 * octet + u32::from(byte - b'0'), digits + 1);
            }
            b'.' if digits > 0 && octet < 256 && dots < 3 => {
                (address, octet, dots, digits) = (address << 8 | octet, 0, dots + 1, 0);
            }
            _ => return None,
        }
    }
    (dots == 3 && digits > 0 && octet < 256).then(|| (address << 8 | octet).to_be_bytes().into())
}

fn is_visual_separator(c: char) -> bool {
    matches!(c, '-' | '.' | '(' | ')')
}

fn escape_at(bytes: &[u8], at: usize) -> Option<u8> {
    let digit = |offset: usize| char::from(*bytes.get(at + offset)?).to_digit(16);
    u8::try_from(digit(1)? * 16 + digit(2)?).ok()
}

/// Gives each character one spelling. A reserved character and its escape stay different.
fn push_unescaped(out: &mut String, text: &str) {
    let bytes = text.as_bytes();
    let mut at = 0;
    while let Some(&written) = bytes.get(at) {
        let escaped = (written == b'%').then(|| escape_at(bytes, at)).flatten();
        let byte = escaped.unwrap_or(written);
        if !byte.is_ascii_graphic() || (escaped.is_some() && b";/?:@&=+$,%".contains(&byte)) {
            let _ = write!(out, "%{byte:02X}");
        } else {
            out.push(char::from(byte));
        }
        at += if escaped.is_some() { 3 } else { 1 };
    }
}

fn unescaped(text: &str) -> String {
    let mut out = String::with_capacity(text.len());
    push_unescaped(&mut out, text);
    out
}

fn folded(text: &str) -> String {
    unescaped(text).to_ascii_lowercase()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn parts(text: &str) -> (&str, &str, Option<u16>, &str) {
        let uri = Uri::parse(text).unwrap();
        (uri.user, uri.host, uri.port, uri.params.as_str())
    }

    #[test]
    fn uris_of_ims_networks_are_read_whole() {
        assert_eq!(parts("sip:psi.example.org"), ("", "psi.example.org", None, ""));
        assert_eq!(parts("sip:john.doe@lab"), ("john.doe", "lab", None, ""));
        assert_eq!(parts("sip:a@[2001:db8::1]:5070"), ("a", "[2001:db8::1]", Some(5070), ""));
        assert_eq!(parts("sip:a@b;gr=urn:uuid:1-2"), ("a", "b", None, ";gr=urn:uuid:1-2"));
        assert_eq!(
            parts("sip:112;phone-context=ims.test@b;user=phone"),
            ("112;phone-context=ims.test", "b", None, ";user=phone")
        );
        assert_eq!(parts("tel:+44-20;ext=1"), ("+44-20", "", None, ";ext=1"));
    }

    #[test]
    fn a_bad_uri_says_what_is_wrong() {
        for (text, error) in [
            ("alice@example.org", UriError::Scheme),
            ("sip:", UriError::Scheme),
            ("sip:a b@c", UriError::Character),
            ("sip:a>@c", UriError::Character),
            ("sip:a%4@c", UriError::Escape),
            ("sip:@c", UriError::User),
            ("sip:a@", UriError::Host),
            ("sip:a@b@c", UriError::Host),
            ("sip:a@[::1", UriError::Host),
            ("sip:a@c:65536", UriError::Port),
            ("sip:a@c;;lr", UriError::Parameter),
            ("tel:+", UriError::Number),
        ] {
            assert_eq!(Uri::parse(text).unwrap_err(), error, "{text}");
        }
    }

    proptest! {
        #[test]
        fn an_address_reads_as_std_reads_it(text in "((0|1|01|25[56]|7|99|1000|x|)\\.){2,4}(0|00|255|256|8|)|::1") {
            prop_assert_eq!(parse_ip(&text), text.parse().ok());
        }

        #[test]
        fn the_short_cut_reads_alike(text in "sip:[a:=+;]{0,2}@?[b.-]{0,2}(:[0-9]{0,5})?(;[x=:%]{0,3}){0,2}[?@ é]?") {
            prop_assert_eq!(Uri::parse(&text), Uri::parse_any(&text));
            if let Ok(uri) = Uri::parse(&text) {
                prop_assert_eq!(UriPlaces::of(&uri, &text).within(&text), uri);
            }
        }

        #[test]
        fn a_uri_that_is_its_own_key_has_that_key(text in "(sips?|SIP):([aA+é]{1,2}(%41)?@)?[bB1.]{1,3}(:0?1|;x|\\?)?") {
            if let Some(uri) = Uri::parse(&text).ok().filter(Uri::is_own_key) {
                prop_assert_eq!(uri.comparison_key(), uri.as_str());
            }
        }

        #[test]
        fn whatever_parses_fits_between_angle_brackets(text in "(sips?|tel|x):(?s).{0,30}") {
            if let Ok(uri) = Uri::parse(&text) {
                prop_assert!(!text.contains(['<', '>', '"', ' ', '\r', '\n']));
                prop_assert!(uri.has_no_conflict_with(&uri) || uri.params.iter().count() > 1);
                prop_assert!(text.starts_with(uri.without_headers()));
            }
        }

        #[test]
        fn parts_come_back_as_written(
            user in "[a-zA-Z0-9;?/.+=-]{1,12}",
            host in "[a-z][a-z0-9.-]{0,12}",
            port in any::<u16>(),
            params in "(;[a-z]{1,4}(=[a-z:0-9]{1,6})?){0,3}",
        ) {
            let text = format!("sip:{user}@{host}:{port}{params}");
            prop_assert_eq!(parts(&text), (&*user, &*host, Some(port), &*params));
        }
    }
}
