//! Digest authentication (RFC 3261 22, RFC 7616, RFC 8760): the sums, and the client's side.

use std::borrow::Cow;
use std::fmt::{self, Write};

use md5::Md5;
use sha2::{Digest, Sha256};

use super::message::Response;
use super::name::Name;
use super::syntax::{Quoted, split, unquote};
use super::write::Headers;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Algorithm {
    Sha256,
    Md5,
}

impl Algorithm {
    /// The stronger first.
    pub const ALL: [Self; 2] = [Self::Sha256, Self::Md5];

    pub fn name(self) -> &'static str {
        match self {
            Self::Sha256 => "SHA-256",
            Self::Md5 => "MD5",
        }
    }

    /// The hash of the pieces with colons between them, in hexadecimal.
    fn hash(self, pieces: &[&str]) -> String {
        let text = pieces.join(":");
        let sum = match self {
            Self::Sha256 => Sha256::digest(text).to_vec(),
            Self::Md5 => Md5::digest(text).to_vec(),
        };
        sum.iter().fold(String::new(), |mut hex, byte| {
            let _ = write!(hex, "{byte:02x}");
            hex
        })
    }
}

/// The parameters of one challenge, or of one answer to it.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Fields<'a>(&'a str);

impl<'a> Fields<'a> {
    /// `None` for a scheme other than Digest.
    pub fn parse(value: &'a str) -> Option<Self> {
        let (scheme, rest) = value.split_once([' ', '\t'])?;
        scheme.eq_ignore_ascii_case("Digest").then_some(Self(rest))
    }

    pub fn get(self, name: &str) -> Option<Cow<'a, str>> {
        let mut fields = split(self.0, b',').filter_map(|field| field.split_once('='));
        let (_, value) = fields.find(|(key, _)| key.trim_ascii().eq_ignore_ascii_case(name))?;
        Some(unquote(value.trim_ascii()))
    }

    /// `None` for one that we lack.
    pub fn algorithm(self) -> Option<Algorithm> {
        let Some(name) = self.get("algorithm") else { return Some(Algorithm::Md5) };
        Algorithm::ALL.into_iter().find(|known| known.name().eq_ignore_ascii_case(&name))
    }
}

/// All that a response is worked out from, but for the password.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Proof<'a> {
    pub algorithm: Algorithm,
    pub username: &'a str,
    pub realm: &'a str,
    pub nonce: &'a str,
    pub method: &'a str,
    pub uri: &'a str,
    /// The nonce count and the client's nonce, with `qop=auth`.
    pub counted: Option<(&'a str, &'a str)>,
}

impl Proof<'_> {
    /// RFC 7616 3.4.1.
    pub fn response(&self, password: &str) -> String {
        let secret = self.algorithm.hash(&[self.username, self.realm, password]);
        let request = self.algorithm.hash(&[self.method, self.uri]);
        match self.counted {
            Some((count, own)) => {
                self.algorithm.hash(&[&secret, self.nonce, count, own, "auth", &request])
            }
            None => self.algorithm.hash(&[&secret, self.nonce, &request]),
        }
    }
}

/// What a client answers challenges with.
#[derive(Clone)]
pub(crate) struct Credentials {
    pub username: String,
    pub password: String,
}

impl fmt::Debug for Credentials {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Credentials")
    }
}

impl Credentials {
    /// The header that answers the first challenge of a 401 or a 407 that we can meet (RFC 8760 2.4).
    /// After an answer that has failed, only a challenge that calls the nonce stale is worth another.
    pub(super) fn answer(
        &self,
        response: &Response,
        uri: &str,
        has_tried: bool,
        own_nonce: u128,
    ) -> Option<Headers> {
        let (asked, given) = match response.status {
            401 => (Name::WwwAuthenticate, Name::Authorization),
            407 => (Name::ProxyAuthenticate, Name::ProxyAuthorization),
            _ => return None,
        };
        let mut challenges = response.all(asked).filter_map(Fields::parse);
        let (challenge, algorithm) = challenges.find_map(|it| Some((it, it.algorithm()?)))?;
        if has_tried && !challenge.get("stale").is_some_and(|it| it.eq_ignore_ascii_case("true")) {
            return None;
        }
        let (realm, nonce) = (challenge.get("realm")?, challenge.get("nonce")?);
        let offers_auth = |qop: Cow<'_, str>| qop.split(',').any(|it| it.trim_ascii() == "auth");
        let own_nonce = format!("{own_nonce:032x}");
        let counted = challenge.get("qop").is_some_and(offers_auth);
        let counted = counted.then_some(("00000001", &*own_nonce));
        let (username, method) = (&*self.username, response.method_name());
        let proof =
            Proof { algorithm, username, realm: &realm, nonce: &nonce, method, uri, counted };

        let mut value = format!(
            "Digest username={}, realm={}, nonce={}, uri={}, response=\"{}\", algorithm={}",
            Quoted(username),
            Quoted(&realm),
            Quoted(&nonce),
            Quoted(uri),
            proof.response(&self.password),
            algorithm.name(),
        );
        if let Some((count, own)) = counted {
            let _ = write!(value, ", qop=auth, nc={count}, cnonce=\"{own}\"");
        }
        if let Some(opaque) = challenge.get("opaque") {
            let _ = write!(value, ", opaque={}", Quoted(&opaque));
        }
        let mut headers = Headers::default();
        headers.add(given, value);
        Some(headers)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_sums_are_those_of_rfc_7616_3_9_1() {
        let proof = |algorithm| Proof {
            algorithm,
            username: "Mufasa",
            realm: "http-auth@example.org",
            nonce: "7ypf/xlj9XXwfDPEoM4URrv/xwf94BcCAzFZH4GiTo0v",
            method: "GET",
            uri: "/dir/index.html",
            counted: Some(("00000001", "f2/wE4q74E6zIJEtWaHKaf5wv/H5QzzpXusqGemxURZJ")),
        };
        assert_eq!(
            Algorithm::ALL.map(|algorithm| proof(algorithm).response("Circle of Life")),
            [
                "753927fa0e85d155564e2e272a28d1802ca10daf4496794697cf8db5856cb6c1",
                "8ca523f5e9506fed4657c9700eebdbec"
            ]
        );
    }

    #[test]
    fn a_comma_inside_quotes_does_not_end_a_field() {
        let fields = Fields::parse("digest qop=\"auth-int, auth\", REALM = \"a\\\"b\"").unwrap();
        assert_eq!(fields.get("qop").unwrap(), "auth-int, auth");
        assert_eq!(fields.get("realm").unwrap(), "a\"b");
        assert_eq!(fields.algorithm(), Some(Algorithm::Md5));
    }
}
