//! The server's side of digest authentication (RFC 3261 22.4, RFC 7616, RFC 8760).
//!
//! A nonce carries its own date and proof of origin, so a challenge costs no memory. Only a nonce
//! that has been answered with the right password is remembered, until it is too old anyway.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use crate::directory::{Secret, User};
use crate::sip::digest::{Algorithm, Fields, Proof};
use crate::sip::message::Request;
use crate::sip::name::Name;
use crate::sip::syntax::{Quoted, Shown};
use crate::sip::uri::Uri;

const LIFETIME: Duration = Duration::from_mins(5);
/// Past this many nonces in use, the oldest expire early.
const MAX_REMEMBERED: usize = 256 * 1024;

pub(super) struct Authenticator {
    key: [u8; 32],
    realm: String,
    algorithms: Vec<Algorithm>,
    start: Instant,
    issued: u64,
    /// The highest count that each nonce has come with.
    used: BTreeMap<Nonce, u32>,
    /// No nonce up to this one is valid.
    forgotten: Nonce,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
struct Nonce {
    /// Since the start, in seconds.
    date: u64,
    serial: u64,
}

/// Why a request is challenged.
#[derive(Debug)]
pub(super) enum Failure {
    NoCredentials,
    /// The password is right, but the nonce is too old, used up or not ours.
    Stale,
    /// The cause is for the log alone, since it tells whether the user exists.
    Wrong(String),
}

impl Authenticator {
    pub fn new(key: [u8; 32], realm: &str, algorithms: &[Algorithm], start: Instant) -> Self {
        let (realm, algorithms) = (realm.to_owned(), algorithms.to_vec());
        let (used, forgotten) = Default::default();
        Self { key, realm, algorithms, start, issued: 0, used, forgotten }
    }

    /// The values of WWW-Authenticate.
    pub fn challenges(&mut self, now: Instant, source: IpAddr, is_stale: bool) -> Vec<String> {
        self.issued += 1;
        let nonce = Nonce { date: self.date(now), serial: self.issued };
        let (realm, nonce) = (Quoted(&self.realm), self.spell(nonce, source));
        let stale = if is_stale { ", stale=true" } else { "" };
        let challenge = |algorithm: &Algorithm| {
            let name = algorithm.name();
            format!(
                "Digest realm={realm}, nonce=\"{nonce}\", algorithm={name}, qop=\"auth\"{stale}"
            )
        };
        self.algorithms.iter().map(challenge).collect()
    }

    /// Who has sent the request. `find` gives the user behind a username, and `is_ours` says whether a
    /// URI names this server: some clients sum that up in place of the Request-URI.
    pub fn authenticate<'a>(
        &mut self,
        now: Instant,
        request: &Request,
        find: impl FnOnce(&str) -> Option<&'a User>,
        is_ours: impl FnOnce(&Uri<'_>) -> bool,
    ) -> Result<&'a User, Failure> {
        let mut answers = request.all(Name::Authorization).filter_map(Fields::parse);
        let fields = answers
            .find(|fields| fields.get("realm").is_some_and(|realm| realm == self.realm))
            .ok_or(Failure::NoCredentials)?;
        let [username, nonce, uri, response, qop, count, own_nonce] =
            ["username", "nonce", "uri", "response", "qop", "nc", "cnonce"]
                .map(|name| fields.get(name).unwrap_or_default());
        // An IMS client names itself in its first request (TS 24.229 5.1.1.2).
        if response.is_empty() {
            return Err(Failure::NoCredentials);
        }
        let wrong = |why: &str| Failure::Wrong(format!("`{}` {why}", Shown(&username)));
        let algorithm = fields.algorithm().filter(|named| self.algorithms.contains(named));
        let algorithm = algorithm.ok_or_else(|| wrong("uses an algorithm that was not offered"))?;
        let (counted, number) = match (&*qop, u32::from_str_radix(&count, 16)) {
            // Without a count, a nonce is good for one request.
            ("", _) => (None, u32::MAX),
            ("auth", Ok(number)) => (Some((&*count, &*own_nonce)), number),
            _ => return Err(wrong("has a wrong qop or nc")),
        };
        if uri != request.uri().as_str() && !Uri::parse(&uri).is_ok_and(|uri| is_ours(&uri)) {
            return Err(wrong("has summed up another URI"));
        }
        let user = find(&username);
        let password = user.and_then(|user| user.account.password.as_ref());
        let (realm, method) = (&*self.realm, request.method_name());
        let proof = Proof {
            algorithm,
            username: &username,
            realm,
            nonce: &nonce,
            method,
            uri: &uri,
            counted,
        };
        // A stranger takes as long as a user.
        let expected = proof.response(password.map_or("", Secret::expose));
        let is_right = expected.as_bytes().ct_eq(response.to_ascii_lowercase().as_bytes()).into();
        match user.filter(|_| password.is_some()) {
            None => Err(wrong("is no served user with a password")),
            Some(user) if is_right => {
                let source = request.flow.remote.ip();
                self.spend(now, &nonce, source, number).map(|()| user).ok_or(Failure::Stale)
            }
            Some(_) => Err(wrong("has the wrong password")),
        }
    }

    fn spend(&mut self, now: Instant, text: &str, source: IpAddr, count: u32) -> Option<()> {
        let number = |at: usize| u64::from_str_radix(text.get(at..at + 16)?, 16).ok();
        let nonce = Nonce { date: number(0)?, serial: number(16)? };
        let oldest = self.date(now).saturating_sub(LIFETIME.as_secs());
        while let Some((&first, _)) = self.used.first_key_value()
            && (first.date < oldest || self.used.len() >= MAX_REMEMBERED)
        {
            self.used.pop_first();
            self.forgotten = first;
        }
        let is_ours: bool = self.spell(nonce, source).as_bytes().ct_eq(text.as_bytes()).into();
        if !is_ours || nonce.date < oldest || nonce <= self.forgotten {
            return None;
        }
        let last = self.used.entry(nonce).or_default();
        (count > *last).then(|| *last = count)
    }

    fn date(&self, now: Instant) -> u64 {
        now.saturating_duration_since(self.start).as_secs()
    }

    /// Half of the sum is left out, so nothing can be appended to what it covers.
    fn spell(&self, Nonce { date, serial }: Nonce, source: IpAddr) -> String {
        let mut text = format!("{date:016x}{serial:016x}");
        let sum = Sha256::new().chain_update(self.key).chain_update(&text);
        let sum = sum.chain_update(source.to_string()).finalize();
        text.extend(sum[..16].iter().map(|byte| format!("{byte:02x}")));
        text
    }
}
