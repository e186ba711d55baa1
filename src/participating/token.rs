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
                return Err(
                    "the access token is not signed by RS256, RS384, RS512, ES256 or EdDSA",
                );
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

#[cfg(test)]
mod tests {
    use std::process::Command;

    use super::*;

    /// OpenSSL makes the key and the signature.
    #[test]
    fn tokens_signed_with_rsa_or_ecdsa_are_verified_against_a_key_or_a_certificate() {
        let folder = tempfile::tempdir().unwrap();
        let openssl = |arguments: &str| {
            let mut command = Command::new("openssl");
            let output = command.args(arguments.split(' ')).current_dir(&folder).output().unwrap();
            assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
            output.stdout
        };
        openssl("genpkey -algorithm RSA -out rsa");
        openssl("req -x509 -key rsa -subj /CN=idms -out rsa.pem");
        openssl("genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256 -out ec");
        openssl("pkey -in ec -pubout -out ec.pem");
        assert!(TokenKey::load(folder.path().join("rsa")).is_err(), "a private key is refused");

        for (algorithm, key) in
            [("RS256", "rsa"), ("RS384", "rsa"), ("RS512", "rsa"), ("ES256", "ec")]
        {
            let header = format!(r#"{{"alg":"{algorithm}"}}"#);
            let parts = [&header, r#"{"mcptt_id":"sip:ann@lab","exp":100}"#];
            let signed = parts.map(|json| URL_SAFE_NO_PAD.encode(json)).join(".");
            std::fs::write(folder.path().join("signed"), &signed).unwrap();
            let mut signature =
                openssl(&format!("dgst -sha{} -sign {key} signed", &algorithm[2..]));
            if key == "ec" {
                let (r, s) = signature[4..].split_at(signature[3].into());
                let fixed = |it: &[u8]| [&[0; 32], it].concat().split_off(it.len());
                signature = [fixed(r), fixed(&s[2..])].concat();
            }
            let key = TokenKey::load(folder.path().join(format!("{key}.pem"))).unwrap();
            let verify = |signature: &[u8]| {
                let token = format!("{signed}.{}", URL_SAFE_NO_PAD.encode(signature));
                key.verify(&token, SystemTime::UNIX_EPOCH).map(|user| user.to_string())
            };
            assert_eq!(verify(&signature).as_deref(), Ok("sip:ann@lab"), "{algorithm}");
            signature[9] ^= 1;
            assert!(verify(&signature).is_err(), "{algorithm}");
        }
    }

    /// X.690 8.3.
    #[test]
    fn an_integer_in_der_is_as_short_as_its_sign_allows() {
        let signature = [[[0; 31].as_slice(), &[0x7f]].concat(), vec![0x80; 32]].concat();
        let expected = [&[0x30, 38, 2, 1, 0x7f, 2, 33, 0][..], &[0x80; 32]].concat();
        assert_eq!(in_der(&signature), expected);
    }
}
