//! Outside judges of what the server sends: rsip reads each message, and xmllint each XML body.

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::process::Command;
use std::sync::Mutex;

use rsip::prelude::{HasHeaders, UntypedHeader};

use super::Text;

/// The folder with the schemas, the RFC 4475 messages and the samples.
pub fn reference_data() -> Option<PathBuf> {
    std::env::var_os("MCPTTD_REFERENCE_DATA").map(PathBuf::from)
}

pub fn check_message(message: &Text) {
    for name in ["P-Asserted-Service", "Contact", "Content-Type", "Session-Expires", "Event"] {
        let is_single = message.headers(name).len() <= 1 || message.method() == "REGISTER";
        assert!(is_single, "{name} is repeated in:\n{message}");
    }
    assert_eq!(
        message.header("Content-Length"),
        message.body().len().to_string(),
        "in:\n{message}"
    );
    // rsip cannot read these Request-URIs, nor the odd text that a test has us repeat.
    let head = message.raw.split("\r\n\r\n").next().unwrap_or_default();
    if message.uri().contains(['[', ';']) || message.uri().starts_with("tel:") || !head.is_ascii() {
        return;
    }
    let second = rsip::SipMessage::try_from(&*message.raw)
        .unwrap_or_else(|error| panic!("{error} in:\n{message}"));
    let call_id = second.headers().iter().find_map(|header| match header {
        rsip::Header::CallId(call_id) => Some(call_id.value()),
        _ => None,
    });
    assert_eq!(
        (call_id.unwrap_or_default(), &second.body()[..]),
        (message.header("Call-ID"), message.body().as_bytes())
    );
}

/// Validates the bodies that no flow has had validated yet. Returns whether the schemas are there.
pub fn validate(bodies: &BTreeSet<String>) -> bool {
    static VALID: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());
    let Some(reference) = reference_data() else { return false };
    let new: Vec<_> = bodies.difference(&VALID.lock().unwrap()).cloned().collect();
    let folder = tempfile::tempdir().unwrap();
    for batch in new.chunks(500) {
        let mut xmllint = Command::new("xmllint");
        xmllint.args(["--nonet", "--noout", "--schema"]).arg(reference.join("spec/xsd/all.xsd"));
        for (index, body) in batch.iter().enumerate() {
            let path = folder.path().join(format!("{index}.xml"));
            std::fs::write(&path, body).unwrap();
            xmllint.arg(path);
        }
        let output = xmllint.output().expect("xmllint is installed");
        assert!(
            output.status.success(),
            "{}\n{}",
            String::from_utf8_lossy(&output.stderr),
            batch.join("\n\n")
        );
    }
    VALID.lock().unwrap().extend(new);
    true
}
