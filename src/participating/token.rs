//! Access tokens as JSON Web Tokens (TS 33.180 B.2.2, RFC 7515, RFC 7519).

use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use serde_json::Value;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, SubjectPublicKeyInfoDer};
use webpki::{EndEntityCert, RawPublicKeyEntity, ring};

use crate::mcptt::identity::{Identity, UserId};

/// How far the issuer's clock may differ from ours.
const LEEWAY: Duration = Duration::from_secs(30);

/// The public key of the identity management server.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct TokenKey {
    pub path: PathBuf,
    key: SubjectPublicKeyInfoDer<'static>,
}

impl TokenKey {
    /// Reads a PEM file with the key or a certificate for it. The error completes a sentence.
    pub fn load(path: PathBuf) -> Result<Self, String> {
        let pem = std::fs::read(&path).map_err(|error| format!("cannot be read: {error}"))?;
        let certified = || {
            let certificate = CertificateDer::from_pem_slice(&pem).ok()?;
            Some(EndEntityCert::try_from(&certificate).ok()?.subject_public_key_info())
        };
        let key = SubjectPublicKeyInfoDer::from_pem_slice(&pem).ok().or_else(certified);
        let key = key.filter(|key| RawPublicKeyEntity::try_from(key).is_ok());
        Ok(Self { path, key: key.ok_or("holds no PUBLIC KEY or CERTIFICATE in PEM form")? })
    }

    /// Whose token it is. The error says why it is worthless, without repeating any of it.
    pub(super) fn verify(&self, token: &str, now: SystemTime) -> Result<UserId, &'static str> {
        const MALFORMED: &str = "the access token is no signed JWT";
        let decode = |text| URL_SAFE_NO_PAD.decode(text).map_err(|_| MALFORMED);
        let json = |text| serde_json::from_slice::<Value>(&decode(text)?).map_err(|_| MALFORMED);
        let (signed, signature) = token.rsplit_once('.').ok_or(MALFORMED)?;
        let (header, claims) = signed.split_once('.').ok_or(MALFORMED)?;
        let (header, signature) = (json(header)?, decode(signature)?);
        let (algorithm, signature) = match header["alg"].as_str() {
            _ if !header["crit"].is_null() => return Err("the access token needs an extension"),
            Some("RS256") => (ring::RSA_PKCS1_2048_8192_SHA256, signature),
            Some("RS384") => (ring::RSA_PKCS1_2048_8192_SHA384, signature),
            Some("RS512") => (ring::RSA_PKCS1_2048_8192_SHA512, signature),
            Some("ES256") if signature.len() == 64 => (ring::ECDSA_P256_SHA256, in_der(&signature)),
            Some("EdDSA") => (ring::ED25519, signature),
            _ => {
                return Err("the access token is not signed by RS256, RS384, RS512, ES256 or EdDSA");
            }
        };
        RawPublicKeyEntity::try_from(&self.key)
            .and_then(|key| key.verify_signature(algorithm, signed.as_bytes(), &signature))
            .map_err(|_| "the access token is not signed with participating.token_key")?;

        let claims = json(claims)?;
        let now = now.duration_since(SystemTime::UNIX_EPOCH).unwrap_or_default().as_secs_f64();
        let (ends, starts) = (claims["exp"].as_f64(), claims["nbf"].as_f64());
        if ends.is_none_or(|ends| ends + LEEWAY.as_secs_f64() <= now) {
            return Err("the access token has expired, or has no exp");
        } else if starts.is_some_and(|starts| now + LEEWAY.as_secs_f64() < starts) {
            return Err("the access token is not valid yet");
        }
        let user = claims["mcptt_id"].as_str().and_then(|id| Identity::parse(id).ok());
        user.map(UserId).ok_or("the access token has no URI in mcptt_id")
    }
}

/// The two halves of an ECDSA signature as a DER sequence of two integers.
fn in_der(signature: &[u8]) -> Vec<u8> {
    let tagged = |tag: u8, value: Vec<u8>| [vec![tag, value.len() as u8], value].concat();
    let integer = |half: &[u8]| {
        let digits = &half[half.iter().take_while(|&&byte| byte == 0).count()..];
        let sign: &[u8] =
            if digits.first().is_none_or(|&first| first >= 0x80) { &[0] } else { &[] };
        tagged(0x02, [sign, digits].concat())
    };
    tagged(0x30, signature.chunks(32).flat_map(integer).collect())
}
