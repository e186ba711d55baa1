//! MCPTT IDs, group IDs and service identities.

use std::fmt;
use std::hash::{BuildHasher, Hash, Hasher};
use std::net::IpAddr;
use std::sync::{Arc, LazyLock};

use foldhash::quality::RandomState;
use percent_encoding::{AsciiSet, utf8_percent_encode};

use crate::sip::uri::{Scheme, Uri, UriError};

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub(crate) enum IdentityError {
    #[error(transparent)]
    Uri(#[from] UriError),
    #[error("its scheme is not sip:, sips: or tel:")]
    Scheme,
    #[error("it is longer than {MAX_LEN} bytes")]
    TooLong,
}

/// A floor control message gives an identity one length octet (TS 24.380 8.2.3).
const MAX_LEN: usize = 255;

/// A `sip:`, `sips:` or `tel:` URI that names someone or something. Cheap to clone.
///
/// Two identities are equal by the rules of their scheme, not as strings. The text is printable
/// ASCII without quotes or angle brackets, so it can go into a header or a log as it is.
#[derive(Clone)]
pub(crate) struct Identity(Arc<Spellings>);

struct Spellings {
    /// The text, and after it the key, unless the text is its own, as it nearly always is.
    both: Box<str>,
    text_len: usize,
    /// That of the key. One call looks the same few identities up dozens of times.
    hash: u64,
}

impl Identity {
    /// Lower-cases the scheme and the host, and percent-encodes what is not ASCII.
    pub fn parse(text: &str) -> Result<Self, IdentityError> {
        let uri = Uri::parse(text)?;
        if uri.scheme == Scheme::Other {
            return Err(IdentityError::Scheme);
        }
        if uri.is_own_key() && text.len() <= MAX_LEN {
            return Ok(Self::new(text, ""));
        }
        let mut spelt = text.to_owned();
        let scheme_end = text.find(':').unwrap_or_default();
        spelt[..scheme_end].make_ascii_lowercase();
        if uri.is_sip() {
            let host = text.find('@').unwrap_or(scheme_end) + 1;
            spelt[host..host + uri.host.len()].make_ascii_lowercase();
        }
        if !spelt.is_ascii() {
            spelt = utf8_percent_encode(&spelt, &AsciiSet::EMPTY).collect();
        }
        if spelt.len() > MAX_LEN {
            return Err(IdentityError::TooLong);
        }
        let key = Some(uri.comparison_key()).filter(|key| *key != spelt);
        Ok(Self::new(&spelt, &key.unwrap_or_default()))
    }

    fn new(text: &str, key: &str) -> Self {
        static HASHER: LazyLock<RandomState> = LazyLock::new(RandomState::default);
        let (both, hash) = match key {
            "" => (text.into(), HASHER.hash_one(text)),
            _ => ([text, key].concat().into(), HASHER.hash_one(key)),
        };
        Self(Arc::new(Spellings { both, text_len: text.len(), hash }))
    }

    pub fn as_str(&self) -> &str {
        &self.0.both[..self.0.text_len]
    }

    #[expect(clippy::expect_used, reason = "the text parsed when the identity was made")]
    pub fn uri(&self) -> Uri<'_> {
        Uri::parse(self.as_str()).expect("an identity is a valid URI")
    }

    /// Whether its host is this very address.
    pub fn is_at(&self, address: IpAddr) -> bool {
        self.uri().host.trim_matches(['[', ']']).parse() == Ok(address.to_canonical())
    }

    fn key(&self) -> &str {
        if self.is_own_key() { &self.0.both } else { &self.0.both[self.0.text_len..] }
    }

    fn is_own_key(&self) -> bool {
        self.0.both.len() == self.0.text_len
    }
}

impl PartialEq for Identity {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
            || self.0.hash == other.0.hash
                && self.key() == other.key()
                && (self.is_own_key()
                    || self.as_str() == other.as_str()
                    || self.uri().has_no_conflict_with(&other.uri()))
    }
}

impl Eq for Identity {}

impl Hash for Identity {
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write_u64(self.0.hash);
    }
}

impl fmt::Display for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

impl fmt::Debug for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.as_str())
    }
}

macro_rules! identity_type {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Debug, Clone, PartialEq, Eq, Hash)]
        pub(crate) struct $name(pub Identity);

        impl std::ops::Deref for $name {
            type Target = Identity;

            fn deref(&self) -> &Identity {
                &self.0
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.0.fmt(f)
            }
        }
    };
}

identity_type! {
    /// The MCPTT ID of a user.
    UserId
}
identity_type! {
    /// An MCPTT group ID.
    GroupId
}

#[cfg(test)]
mod tests {
    use std::collections::HashSet;

    use proptest::prelude::*;

    use super::*;

    fn same(a: &str, b: &str) -> bool {
        let (a, b) = (Identity::parse(a).unwrap(), Identity::parse(b).unwrap());
        assert_eq!(a.eq(&b), b.eq(&a));
        assert_eq!(a == b, HashSet::from([a.clone()]).contains(&b));
        a == b
    }

    #[test]
    fn sip_identities_compare_by_rfc_3261() {
        assert!(same("sip:%61nn@lab.test;transport=TCP", "SIP:ann@LAB.test;Transport=tcp"));
        assert!(same("sip:ann@lab.test", "sip:ann@lab.test;x=5"));
        assert!(same("sip:ann@lab.test;y=1", "sip:ann@lab.test;x=5"));
        assert!(same("sip:lab.test;ttl=1;user=ip?a=b&c=d", "sip:lab.test;user=ip;ttl=1?c=d&a=b"));
        assert!(same("sip:ann@[2001:db8::1]", "sip:ann@[2001:DB8:0:0::1]"));
        assert!(same("sip:zoé@lab.test", "sip:zo%c3%a9@lab.test"));
        for other in [
            "sip:Ann@lab.test",
            "sips:ann@lab.test",
            "sip:ann@lab.test:5060",
            "sip:ann@lab.test;transport=udp",
            "sip:ann@lab.test;user=phone",
            "sip:ann@lab.test?subject=x",
            "sip:ann:secret@lab.test",
        ] {
            assert!(!same("sip:ann@lab.test", other), "{other}");
        }
        assert!(!same("sip:ann@lab.test;x=1", "sip:ann@lab.test;x=2"));
        assert!(!same("sip:a;b@lab.test", "sip:a%3Bb@lab.test"));
    }

    #[test]
    fn tel_identities_compare_by_rfc_3966() {
        assert!(same("tel:+44-20-(7946).0000", "tel:+442079460000"));
        assert!(same("tel:7A;ext=1-2;phone-context=+4-4", "TEL:7a;phone-context=+44;EXT=12"));
        assert!(!same("tel:+4420", "tel:4420"));
        assert!(!same("tel:+4420", "tel:+4420;ext=1"));
        assert!(!same("tel:1;phone-context=a-b.test", "tel:1;phone-context=ab.test"));
    }

    proptest! {
        #[test]
        fn an_identity_is_ascii_and_equals_its_own_text(text in "(?i)(sip|tel):\\PC{1,12}(@lab)?") {
            if let Ok(identity) = Identity::parse(&text) {
                prop_assert!(identity.uri().as_str().bytes().all(|byte| byte.is_ascii_graphic()));
                prop_assert!(same(&text, identity.as_str()));
            }
        }
    }
}
