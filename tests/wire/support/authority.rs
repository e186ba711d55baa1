//! A certification authority that lasts for one test.

#![expect(deprecated, reason = "ring is the only provider in this build, so none need be named")]

use std::fs;
use std::path::PathBuf;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use tempfile::TempDir;
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::server::WebPkiClientVerifier;
use tokio_rustls::rustls::{ClientConfig, RootCertStore, ServerConfig};

pub struct Authority {
    issuer: CertifiedIssuer<'static, KeyPair>,
    folder: TempDir,
}

/// The PEM files of a certificate and of its key.
pub struct Issued {
    pub certificate: PathBuf,
    pub key: PathBuf,
}

impl Authority {
    pub fn new(name: &str) -> Self {
        let mut params = CertificateParams::default();
        params.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        params.distinguished_name.push(DnType::CommonName, name);
        let issuer = CertifiedIssuer::self_signed(params, KeyPair::generate().unwrap()).unwrap();
        let authority = Self { issuer, folder: TempDir::new().unwrap() };
        fs::write(authority.file(), authority.issuer.pem()).unwrap();
        authority
    }

    /// Its own certificate.
    pub fn file(&self) -> PathBuf {
        self.folder.path().join("ca.pem")
    }

    /// `name` is a host name or an IP address.
    pub fn issue(&self, name: &str) -> Issued {
        self.issue_until(name, 4000)
    }

    pub fn issue_until(&self, name: &str, year: i32) -> Issued {
        let mut params = CertificateParams::new([name.to_owned()]).unwrap();
        params.not_after = rcgen::date_time_ymd(year, 1, 1);
        let (key, folder) =
            (KeyPair::generate().unwrap(), TempDir::new_in(&self.folder).unwrap().keep());
        let issued = Issued { certificate: folder.join("cert.pem"), key: folder.join("key.pem") };
        fs::write(&issued.certificate, params.signed_by(&key, &self.issuer).unwrap().pem())
            .unwrap();
        fs::write(&issued.key, key.serialize_pem()).unwrap();
        issued
    }

    fn roots(&self) -> RootCertStore {
        let mut roots = RootCertStore::empty();
        roots.add(self.issuer.der().clone()).unwrap();
        roots
    }

    /// A client that trusts this authority, and shows `own` if it is asked.
    pub fn client(&self, own: Option<&Issued>) -> ClientConfig {
        let builder = ClientConfig::builder().with_root_certificates(self.roots());
        match own {
            Some(own) => builder.with_client_auth_cert(own.chain(), own.secret()).unwrap(),
            None => builder.with_no_client_auth(),
        }
    }

    /// A server for `name` that insists on a client certificate from this authority.
    pub fn demanding_server(&self, name: &str) -> ServerConfig {
        let (own, verifier) =
            (self.issue(name), WebPkiClientVerifier::builder(self.roots().into()));
        let builder = ServerConfig::builder().with_client_cert_verifier(verifier.build().unwrap());
        builder.with_single_cert(own.chain(), own.secret()).unwrap()
    }
}

impl Issued {
    /// The keys of `[tls]` that make it the daemon's.
    pub fn toml(&self) -> String {
        format!("certificate = {:?}\nkey = {:?}\n", self.certificate, self.key)
    }

    pub fn server(&self) -> ServerConfig {
        let builder = ServerConfig::builder().with_no_client_auth();
        builder.with_single_cert(self.chain(), self.secret()).unwrap()
    }

    fn chain(&self) -> Vec<CertificateDer<'static>> {
        vec![CertificateDer::from_pem_file(&self.certificate).unwrap()]
    }

    fn secret(&self) -> PrivateKeyDer<'static> {
        PrivateKeyDer::from_pem_file(&self.key).unwrap()
    }
}
