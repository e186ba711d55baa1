//! XCAP, against a group management server that each test plays by hand.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::Command;
use std::sync::Arc;

use tokio_rustls::rustls::crypto::ring;
use tokio_rustls::rustls::pki_types::PrivateKeyDer;
use tokio_rustls::rustls::{ServerConfig, ServerConnection, StreamOwned};

use crate::support::{
    Daemon, LOCALHOST, Listener, PATIENCE, Peer, call, config, hang_up, mcpttd, wait_for,
};

const FIRE: &str = include_str!("../data/fire.xml");
const TOKEN: &str = "s3cret-t0ken";

struct Lab {
    gms: Listener,
    server: Daemon,
    alice: Peer,
    bob: Peer,
}

impl Lab {
    fn start(scheme: &str, keys: &str, command: &mut Command) -> Self {
        let (gms, bob) = (Listener::bind(LOCALHOST), Peer::udp(LOCALHOST));
        let config = format!(
            "{}[gms]\nxcap_root = '{scheme}://{}/root/'\ntoken = '{TOKEN}'\n{keys}",
            config(LOCALHOST, "", &bob.uri()),
            gms.address()
        );
        let server = Daemon::start_with(&config, command);
        Self { gms, alice: Peer::tcp_to(server.address), server, bob }
    }

    fn connection(&self) -> TcpStream {
        let stream = wait_for("a GET", || self.gms.waiting());
        stream.set_nonblocking(false).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream
    }

    /// Alice's call must be refused with 114, and the log must give this cause.
    #[track_caller]
    fn expect_114(&mut self, cause: &str) {
        let refusal = self.alice.receive("500");
        assert!(refusal.header("Warning").ends_with("\"114 unable to retrieve group document\""));
        self.server.logs(&["refused", refusal.header("Call-ID"), cause]);
    }
}

/// Reads a request and answers it. `head` is the status, and any header lines. Returns the request.
fn answer(mut stream: impl Read + Write, head: &str, body: impl AsRef<[u8]>) -> String {
    let lines = BufReader::new(&mut stream).lines().map_while(Result::ok);
    let request: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
    let length = body.as_ref().len();
    let head = format!("HTTP/1.1 {head}\r\nConnection: close\r\nContent-Length: {length}\r\n\r\n");
    // The server may have seen enough.
    let _ = stream.write_all(&[head.as_bytes(), body.as_ref()].concat());
    request.join("\n") + "\n"
}

#[test]
fn a_document_is_fetched_with_the_token_revalidated_by_etag_and_its_change_reaches_the_call() {
    let proxy = Listener::bind(LOCALHOST);
    let mut command = mcpttd();
    command.envs(["http_proxy", "ALL_PROXY"].map(|it| (it, format!("http://{}", proxy.address()))));
    let mut lab =
        Lab::start("http", "cache_time = '1s'\ntimeout = '20s'", command.env("RUST_LOG", "trace"));
    lab.alice.invite("fire");
    let (waiting, mut other) = (lab.connection(), Peer::udp_to(lab.server.address));
    let ok = call(&mut other, &mut lab.bob);
    hang_up(&mut other, &ok, &mut lab.bob);

    let get = answer(waiting, "200 OK\r\nETag: \"v1\"", FIRE);
    let path = "/root/org.openmobilealliance.groups/global/byGroupID/sip%3Afire%40example.org";
    assert!(get.starts_with(&format!("GET {path} HTTP/1.1\n")), "{get}");
    assert!(get.contains(&format!("authorization: Bearer {TOKEN}\n")) && !get.contains("if-none"));
    lab.bob.answer();
    lab.alice.confirm();

    let without_bob = FIRE.replace("sip:bob@", "sip:nobody@");
    for (head, body) in [("304 Not Modified", ""), ("503 Busy", ""), ("200 OK", &without_bob)] {
        assert!(answer(lab.connection(), head, body).contains("if-none-match: \"v1\"\n"));
    }
    lab.bob.grant("BYE");
    lab.alice.grant("BYE");
    assert!(proxy.waiting().is_none());
    assert!(!lab.server.stop().contains(TOKEN));
}

#[test]
fn a_404_gives_113_and_every_other_failure_114_with_its_cause_in_the_log() {
    let mut lab = Lab::start("http", "timeout = '20s'", &mut mcpttd());
    lab.alice.invite("fire");
    answer(lab.connection(), "404 Not Found", "");
    assert!(lab.alice.receive("404").header("Warning").contains("\"113 "));

    let elsewhere = Listener::bind(LOCALHOST);
    let redirect = format!("302 Found\r\nLocation: http://{}/", elsewhere.address());
    for (head, body, cause) in [
        ("401 Unauthorized", String::new(), "check gms.token"),
        ("500 Oops", String::new(), "the GMS answered 500"),
        (&redirect, String::new(), "redirects are not followed"),
        ("304 Not Modified", String::new(), "304 to a plain GET"),
        ("nonsense", String::new(), "the exchange with the GMS failed"),
        ("200 OK", "<html/>".to_owned(), "not a group document"),
        ("200 OK", FIRE.replace("200", "900"), ":11: user-priority"),
        ("200 OK", FIRE.replace("sip:fire", "sip:ems"), "has the uri sip:fire@example.org"),
        ("200 OK", " ".repeat(17 << 20), "larger than 16 MiB"),
    ] {
        lab.alice.invite("fire");
        answer(lab.connection(), head, body);
        lab.expect_114(cause);
    }
    assert!(elsewhere.waiting().is_none());
}

#[test]
fn a_gms_that_says_nothing_gives_114() {
    let mut lab = Lab::start("http", "timeout = '100ms'", &mut mcpttd());
    lab.alice.invite("fire");
    lab.expect_114("did not answer within gms.timeout");
}

#[test]
fn the_charset_of_the_response_and_the_key_on_affiliation_apply_to_a_fetched_document() {
    let keys = "timeout = '20s'\n[controlling]\ndocument_members_affiliated = false";
    let mut lab = Lab::start("http", keys, &mut mcpttd());
    let invite = lab.alice.invitation("fire").replace("alice@example.org", "zo%C3%A9@example.net");
    lab.alice.send(invite);
    lab.alice.receive("100");
    let head = "200 OK\r\nContent-Type: application/xml; charset=\"macintosh\"";
    answer(lab.connection(), head, encoding_rs::MACINTOSH.encode(FIRE).0);
    assert!(lab.alice.receive("403").header("Warning").contains("\"120 "));
}

#[test]
#[expect(deprecated, reason = "ring is the provider that we build")]
fn https_needs_a_trusted_certificate_for_the_right_name() {
    let [trusted, misnamed, unknown] = ["127.0.0.1", "gms.test", "127.0.0.1"].map(|name| {
        let key = rcgen::KeyPair::generate().unwrap();
        (rcgen::CertificateParams::new([name.to_owned()]).unwrap().self_signed(&key).unwrap(), key)
    });
    let mut roots = tempfile::NamedTempFile::new().unwrap();
    write!(roots, "{}{}", trusted.0.pem(), misnamed.0.pem()).unwrap();
    let mut lab =
        Lab::start("https", "timeout = '20s'", mcpttd().env("SSL_CERT_FILE", roots.path()));
    let serve = |lab: &mut Lab, (certificate, key): (rcgen::Certificate, rcgen::KeyPair)| {
        lab.alice.invite("fire");
        let key = PrivateKeyDer::Pkcs8(key.serialize_der().into());
        let tls = ServerConfig::builder_with_provider(Arc::new(ring::default_provider()))
            .with_safe_default_protocol_versions()
            .unwrap()
            .with_no_client_auth()
            .with_single_cert(vec![certificate.into()], key);
        let connection = ServerConnection::new(Arc::new(tls.unwrap())).unwrap();
        answer(StreamOwned::new(connection, lab.connection()), "200 OK", FIRE)
    };
    for certificate in [unknown, misnamed] {
        assert!(!serve(&mut lab, certificate).contains(TOKEN));
        lab.expect_114("certificate");
    }
    assert!(serve(&mut lab, trusted).contains(TOKEN));
    lab.bob.answer();
    lab.alice.confirm();
}
