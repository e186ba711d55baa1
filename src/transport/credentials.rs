//! Our certificate and the authorities that we trust, from PEM files.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::sync::{Arc, OnceLock};

use tokio_rustls::rustls::crypto::{CryptoProvider, ring};
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::server::WebPkiClientVerifier;
use tokio_rustls::rustls::sign::{CertifiedKey, SingleCertAndKey};
use tokio_rustls::rustls::{ClientConfig, Error, RootCertStore, ServerConfig};

/// Many times a bundle of all public authorities.
const LARGEST_FILE: u64 = 8 << 20;

/// What is asked of those who connect to us.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum ClientCertificates {
    #[default]
    Off,
    /// A client may come without one, but not with a bad one.
    Optional,
    Required,
}

/// The setting at fault, and what is wrong. It repeats nothing of a file's content.
pub(crate) type Fault = (&'static str, String);

#[derive(Default)]
pub(crate) struct Credentials {
    own: Option<Arc<SingleCertAndKey>>,
    /// If none are given, the system's are read when they are first needed.
    roots: OnceLock<Arc<RootCertStore>>,
    client: OnceLock<Result<Arc<ClientConfig>, Error>>,
    /// `None` without a certificate.
    pub(super) server: Option<Arc<ServerConfig>>,
}

impl Credentials {
    /// `own` is the file of our certificate chain, and the file of its key.
    pub fn load(
        own: Option<(&Path, &Path)>,
        ca: Option<&Path>,
        clients: ClientCertificates,
    ) -> Result<Self, Fault> {
        let mut loaded = Self::default();
        if let Some(ca) = ca {
            loaded.roots = Arc::new(authorities(ca).map_err(|why| ("tls.ca", why))?).into();
        }
        if let Some((certificate, key)) = own {
            let own = Arc::new(SingleCertAndKey::from(certified_key(certificate, key)?));
            let server = loaded.server_config(own.clone(), clients);
            loaded.server = Some(server.map_err(|why| ("tls.client_certificates", why))?);
            loaded.own = Some(own);
        }
        Ok(loaded)
    }

    fn server_config(
        &self,
        own: Arc<SingleCertAndKey>,
        clients: ClientCertificates,
    ) -> Result<Arc<ServerConfig>, String> {
        let checking = || WebPkiClientVerifier::builder_with_provider(self.roots(), provider());
        let verifier = match clients {
            ClientCertificates::Off => Ok(WebPkiClientVerifier::no_client_auth()),
            ClientCertificates::Optional => checking().allow_unauthenticated().build(),
            ClientCertificates::Required => checking().build(),
        };
        let verifier = verifier.map_err(|_| "the system trusts no authority; set tls.ca")?;
        let builder = ServerConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .map_err(|error| error.to_string())?;
        Ok(Arc::new(builder.with_client_cert_verifier(verifier).with_cert_resolver(own)))
    }

    /// The first call may read the system's roots from the disk.
    pub(super) fn client_config(&self) -> Result<Arc<ClientConfig>, Error> {
        let build = || {
            let builder = ClientConfig::builder_with_provider(provider())
                .with_safe_default_protocol_versions()?
                .with_root_certificates(self.roots());
            Ok(Arc::new(match self.own.clone() {
                Some(own) => builder.with_client_cert_resolver(own),
                None => builder.with_no_client_auth(),
            }))
        };
        self.client.get_or_init(build).clone()
    }

    fn roots(&self) -> Arc<RootCertStore> {
        let of_the_system = || {
            let mut roots = RootCertStore::empty();
            roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
            Arc::new(roots)
        };
        self.roots.get_or_init(of_the_system).clone()
    }
}

#[expect(deprecated, reason = "ring lacks post-quantum key exchange, but is the simplest to build")]
pub(crate) fn provider() -> Arc<CryptoProvider> {
    Arc::new(ring::default_provider())
}

fn authorities(path: &Path) -> Result<RootCertStore, String> {
    let mut roots = RootCertStore::empty();
    match roots.add_parsable_certificates(certificates(path)?) {
        (_, 0) => Ok(roots),
        _ => Err(format!("{} holds a certificate that is not valid X.509", path.display())),
    }
}

fn certified_key(certificate: &Path, key: &Path) -> Result<CertifiedKey, Fault> {
    let chain = certificates(certificate).map_err(|why| ("tls.certificate", why))?;
    let pem = read(key).map_err(|why| ("tls.key", why))?;
    let (certificate, key) = (certificate.display(), key.display());
    let secret = PrivateKeyDer::from_pem_slice(&pem).map_err(|_| {
        ("tls.key", format!("{key} holds no private key in PEM form without a passphrase"))
    })?;
    let signer = provider().key_provider.load_private_key(secret).map_err(|_| {
        let kinds = "RSA of 2048 to 4096 bits, ECDSA on P-256 or P-384, or Ed25519";
        ("tls.key", format!("the key in {key} cannot be used; it must be {kinds}"))
    })?;
    let certified = CertifiedKey::new(chain, signer);
    match certified.keys_match() {
        Ok(()) => Ok(certified),
        Err(Error::InconsistentKeys(_)) => Err((
            "tls.key",
            format!("{key} is not the key of the first certificate in {certificate}"),
        )),
        Err(_) => Err((
            "tls.certificate",
            format!("the first certificate in {certificate} is not valid X.509 version 3"),
        )),
    }
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    match CertificateDer::pem_slice_iter(&read(path)?).collect::<Result<Vec<_>, _>>() {
        Ok(found) if found.is_empty() => {
            Err(format!("{} holds no certificate in PEM form", path.display()))
        }
        Ok(found) => Ok(found),
        Err(_) => Err(format!("{} is damaged: its PEM cannot be decoded", path.display())),
    }
}

fn read(path: &Path) -> Result<Vec<u8>, String> {
    let mut bytes = Vec::new();
    match File::open(path).and_then(|file| file.take(LARGEST_FILE + 1).read_to_end(&mut bytes)) {
        Ok(length) if length as u64 <= LARGEST_FILE => Ok(bytes),
        Ok(_) => Err(format!("{} is larger than {} MiB", path.display(), LARGEST_FILE >> 20)),
        Err(error) => Err(format!("cannot read {}: {error}", path.display())),
    }
}
