//! A server with HTTP and the relay, and three users in its group `rescue`.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::process::Command;

use serde_json::Value;
use tempfile::TempDir;

use super::client::{Client, column};
use super::phone::{Edits, Phone, floor};
use crate::support::{Daemon, Loopback, Message, Peer, mcpttd, wait_for};

pub const TOKEN: &str = "s3cret-bearer";

pub struct Lab {
    pub daemon: Daemon,
    /// It has no token.
    pub http: Client,
    pub alice: Phone,
    pub bob: Phone,
    pub carol: Phone,
    /// Holds the configuration. A file whose name sorts after `0.toml` overrides it.
    pub folder: TempDir,
    _loopback: Loopback,
}

pub fn http_address(daemon: &Daemon) -> SocketAddr {
    let ready = daemon.process.read("stdout");
    let address = ready.split_whitespace().find_map(|word| word.strip_prefix("http="));
    address.expect("http= in the ready line").parse().unwrap()
}

impl Lab {
    /// `more` is written to `more.toml`.
    pub fn start(more: &str) -> Self {
        Self::start_with(more, mcpttd().arg("run"))
    }

    pub fn start_with(more: &str, run: &mut Command) -> Self {
        let (loopback, folder) = (Loopback::claim(), TempDir::new().unwrap());
        let sip = SocketAddr::from(loopback.port(5060));
        let phones = ["alice", "bob", "carol"].map(|name| Phone::new(name, Peer::udp_to(sip)));
        let users = phones.iter().map(|Phone { name, sip, .. }| {
            format!("[[user]]\nid = 'sip:{name}@example.org'\ncontact = '{}'\n", sip.uri())
        });
        // No timer runs out, however slow the machine is.
        let config = format!(
            "[sip]\nlisten = '{sip}'\nt1 = '30s'\n[controlling]\ninvite_timeout = '10m'\n\
             [http]\nlisten = '127.0.0.1:0'\n\
             [floor]\nt1 = '10m'\nt2 = '10m'\nt4 = '10m'\nc7 = 1\nc20 = 1\n{}\
             [[group]]\nid = 'sip:rescue@example.org'\n\
             members = ['sip:alice@example.org', 'sip:bob@example.org', 'sip:carol@example.org']\n",
            users.collect::<String>()
        );
        std::fs::write(folder.path().join("0.toml"), config).unwrap();
        std::fs::write(folder.path().join("more.toml"), format!("{more}\n[limits]")).unwrap();
        let daemon = Daemon::run(run.arg(folder.path()));
        let ([alice, bob, carol], http) = (phones, Client::new(http_address(&daemon)));
        Self { daemon, http, alice, bob, carol, folder, _loopback: loopback }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// Alice calls `rescue`, and both others answer. Returns her 200.
    #[track_caller]
    pub fn call(&mut self, edits: Edits<'_>) -> Message {
        self.alice.invite("rescue", edits);
        self.bob.answer("200 OK");
        let ok = self.alice.confirm();
        self.carol.answer("200 OK");
        ok
    }

    /// Alice takes the floor, and bob queues for it.
    #[track_caller]
    pub fn contend(&self) {
        self.alice.press(floor::REQUEST);
        self.alice.hears(floor::GRANTED);
        self.bob.hears(floor::TAKEN);
        self.bob.press(floor::REQUEST);
        self.bob.hears(floor::QUEUE_POSITION_INFO);
    }

    #[track_caller]
    pub fn all_get_bye(&mut self) {
        for phone in [&mut self.alice, &mut self.bob, &mut self.carol] {
            phone.sip.grant("BYE");
        }
    }

    /// The path of the one live call, below `/api/v1/`.
    #[track_caller]
    pub fn live_call(&self) -> String {
        let [id] = &column(&self.http.get("calls"), "id")[..] else { panic!("not one call") };
        format!("calls/{id}")
    }

    /// Gets `path` until the answer is as wanted.
    #[track_caller]
    pub fn get_when(&self, path: &str, is_wanted: impl Fn(&Value) -> bool) -> Value {
        wait_for(&format!("a change of {path}"), || Some(self.http.get(path)).filter(&is_wanted))
    }
}

/// `sip:NAME@example.org` for each.
pub fn ids<const N: usize>(names: [&str; N]) -> [String; N] {
    names.map(|name| format!("sip:{name}@example.org"))
}
