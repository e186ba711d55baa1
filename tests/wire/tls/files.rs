//! What `check` and `run` say about the files of `[tls]`.

use std::fs;
use std::path::Path;

use tempfile::TempDir;

use crate::support::{Authority, LOCALHOST, Listener, Process, mcpttd};

/// The exit status and all that is printed. The paths are on lines 5 to 7 of `lab.toml`.
fn outcome(command: &str, listen: &str, [certificate, key, ca]: [&Path; 3]) -> (i32, String) {
    let folder = TempDir::new().unwrap();
    let file = folder.path().join("lab.toml");
    let toml = format!(
        "[sip]\nlisten = '{LOCALHOST}'\n[tls]\nlisten = '{listen}'\n\
         certificate = {certificate:?}\nkey = {key:?}\nca = {ca:?}\n"
    );
    fs::write(&file, toml).unwrap();
    let mut process = Process::start(mcpttd().arg(command).arg(file));
    (process.wait().code().unwrap(), process.read("stdout") + &process.read("stderr"))
}

#[test]
fn a_bad_file_is_named_with_its_key_its_line_and_its_fault_and_no_key_is_shown() {
    let (authority, folder) = (Authority::new("lab"), TempDir::new().unwrap());
    let (own, other) = (authority.issue("mc.test"), authority.issue("mc.test"));
    let (certificate, key, ca) = (&*own.certificate, &*own.key, &*authority.file());
    let pem = |name: &str, label: &str, content: &str| {
        let path = folder.path().join(name);
        let text = format!("-----BEGIN {label}-----\n{content}\n-----END {label}-----\n");
        fs::write(&path, text).map(|()| path).unwrap()
    };
    let (damaged, hollow) = (pem("a", "CERTIFICATE", "!?"), pem("b", "CERTIFICATE", "AAAA"));
    let (locked, odd) =
        (pem("c", "ENCRYPTED PRIVATE KEY", "AAAA"), pem("d", "PRIVATE KEY", "AAAA"));
    let (missing, secret) = (folder.path().join("missing"), fs::read_to_string(key).unwrap());
    for (files, place, words) in [
        ([&*missing, key, ca], "5: tls.certificate", "cannot read"),
        ([folder.path(), key, ca], "5: tls.certificate", "cannot read"),
        ([key, key, ca], "5: tls.certificate", "holds no certificate"),
        ([&damaged, key, ca], "5: tls.certificate", "is damaged"),
        ([&hollow, key, ca], "5: tls.certificate", "not valid X.509"),
        ([certificate, certificate, ca], "6: tls.key", "holds no private key"),
        ([certificate, &locked, ca], "6: tls.key", "without a passphrase"),
        ([certificate, &odd, ca], "6: tls.key", "cannot be used"),
        ([certificate, &other.key, ca], "6: tls.key", "is not the key of"),
        ([certificate, key, key], "7: tls.ca", "holds no certificate"),
        ([certificate, key, &hollow], "7: tls.ca", "not valid X.509"),
    ] {
        for command in ["check", "run"] {
            let (status, text) = outcome(command, LOCALHOST, files);
            assert_eq!(status, 1, "{text}");
            assert!(
                text.contains(&format!("lab.toml:{place}: ")) && text.contains(words),
                "{text}"
            );
            assert!(!text.contains(secret.lines().nth(1).unwrap()), "{text}");
        }
    }
    let (status, text) = outcome("check", "::1", [certificate, key, ca]);
    assert!(status == 0 && text.contains("listen = [\"[::1]:5061\"]"), "{text}");
}

#[test]
fn a_tls_port_in_use_is_named() {
    let (ca, taken) = (Authority::new("lab"), Listener::bind(LOCALHOST));
    let own = ca.issue("mc.test");
    let (status, text) =
        outcome("run", &taken.address().to_string(), [&own.certificate, &own.key, &ca.file()]);
    assert!(status == 1 && text.contains("lab.toml:4: tls.listen: cannot listen on"), "{text}");
}
