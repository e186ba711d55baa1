//! `[state]` on a real disk.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use nix::sys::signal::Signal;
use redb::{Database, TableDefinition};
use rlimit::Resource;
use tempfile::TempDir;

use crate::support::{Daemon, Peer, Process, mcpttd};

const USERS: usize = 2000;

/// A group whose members, numbered from 0, have yet to affiliate.
struct Site(TempDir);

impl Site {
    fn new() -> Self {
        let folder = TempDir::new().unwrap();
        let member = |user| format!("{{ id = 'sip:{user}@lab', affiliated = false }},\n");
        let members: String = (0..USERS).map(member).collect();
        let config = format!(
            "sip = {{ listen = '127.0.0.1:0', t1 = '4s' }}\nmedia.plane = 'none'\nstate.dir = {:?}\n\
             [[group]]\nid = 'sip:fire@lab'\nmembers = [{members}]",
            folder.path().join("state")
        );
        fs::write(folder.path().join("lab.toml"), config).unwrap();
        Self(folder)
    }

    fn file(&self) -> PathBuf {
        self.0.path().join("state/state.redb")
    }

    fn command(&self) -> Command {
        let mut command = mcpttd();
        command.arg("run").arg(self.0.path());
        command
    }

    fn start(&self) -> (Daemon, Peer) {
        let server = Daemon::run(&mut self.command());
        let peer = Peer::tcp_to(server.address);
        (server, peer)
    }

    /// The server must exit with one line that has these words, and leave the file as it is.
    #[track_caller]
    fn assert_refused(&self, words: &str) {
        let before = fs::read(self.file()).unwrap();
        let mut process = Process::start(&mut self.command());
        assert_eq!(process.wait().code(), Some(1));
        let log = process.read("stderr");
        let last = log.lines().last().unwrap();
        assert!(
            last.starts_with("error: ") && last.contains("state.redb") && last.contains(words),
            "{log}"
        );
        assert!(!log.contains("panicked"), "{log}");
        assert!(fs::read(self.file()).unwrap() == before, "the file was changed");
    }
}

fn request(peer: &mut Peer, method: &str, user: usize, expires: u32, pidf: &str) -> String {
    let headers = format!(
        "Contact: <{}>\r\nP-Asserted-Identity: <sip:{user}@lab>\r\nEvent: presence\r\nExpires: {expires}\r\n{}",
        peer.uri(),
        if pidf.is_empty() { "" } else { "Content-Type: application/pidf+xml\r\n" }
    );
    peer.request(method, &headers, pidf).replacen("sip:controlling@example.org", "sip:fire@lab", 1)
}

/// Sends a PUBLISH that takes about 4 kB on the disk, and returns its Call-ID.
fn affiliate(peer: &mut Peer, user: usize) -> String {
    let client = |it| format!("<m:affiliation client='urn:client:{user}:{it:0>230}'/>");
    let pidf = format!(
        "<presence xmlns='urn:ietf:params:xml:ns:pidf' xmlns:m='urn:3gpp:ns:mcpttPresInfo:1.0' \
         entity='sip:fire@lab'><tuple id='sip:{user}@lab'><status>{}</status></tuple></presence>",
        (0..16).map(client).collect::<String>()
    );
    let publish = request(peer, "PUBLISH", user, u32::MAX, &pidf);
    peer.send(&publish);
    publish.lines().find_map(|line| line.strip_prefix("Call-ID: ")).unwrap().to_owned()
}

#[track_caller]
fn assert_affiliated(peer: &mut Peer, users: impl IntoIterator<Item = usize>) {
    for user in users {
        let subscribe = request(peer, "SUBSCRIBE", user, 0, "");
        peer.send(subscribe);
        peer.receive("200");
        let notify = peer.grant("NOTIFY");
        assert!(notify.body.contains(&format!("urn:client:{user}:")), "{user}: {}", notify.body);
    }
}

#[test]
fn kill_9_in_a_stream_of_affiliations_loses_none_that_was_acknowledged() {
    let site = Site::new();
    let (mut users, mut acknowledged) = (0..USERS, Vec::new());
    for count in [1, 20, 45, 70] {
        let (mut server, mut peer) = site.start();
        let mut open = std::collections::HashMap::new();
        for _ in 0..count {
            for user in users.by_ref().take(16 - open.len()) {
                open.insert(affiliate(&mut peer, user), user);
            }
            acknowledged.push(open.remove(peer.receive("200").header("Call-ID")).unwrap());
        }
        server.process.signal(Signal::SIGKILL);
        server.process.wait();
    }
    let (_server, mut peer) = site.start();
    assert_affiliated(&mut peer, acknowledged);
}

#[test]
fn a_damaged_truncated_empty_newer_or_locked_file_is_refused_and_left_as_it_is() {
    let site = Site::new();
    let (mut server, mut peer) = site.start();
    affiliate(&mut peer, 7);
    peer.receive("200");
    site.assert_refused("is in use by another server");
    server.stop();

    let whole = fs::read(site.file()).unwrap();
    let mut changed = whole.clone();
    memchr::memmem::find_iter(&whole, b"urn:client:7").for_each(|at| changed[at] = b'x');
    let mut headless = whole.clone();
    headless[4096..].fill(0xff);
    for bytes in [&changed, &headless, &whole[..whole.len() / 2], &whole[..100], b"text", b""] {
        fs::write(site.file(), bytes).unwrap();
        site.assert_refused("is damaged");
    }

    fs::write(site.file(), &whole).unwrap();
    let database = Database::open(site.file()).unwrap();
    let transaction = database.begin_write().unwrap();
    let meta = TableDefinition::<&str, u32>::new("meta");
    transaction.open_table(meta).unwrap().insert("version", 2).unwrap();
    transaction.commit().unwrap();
    drop(database);
    site.assert_refused("has format version 2");
}

/// Lets the file grow no further, and affiliates until that is refused. Returns how many were not.
fn fill_the_disk(site: &Site, server: &Daemon, peer: &mut Peer) -> usize {
    // The limit holds for the log too.
    let size = site.file().metadata().unwrap().len().max(256 * 1024);
    limit_file_size(server, size);
    let is_refused = |&user: &usize| {
        affiliate(peer, user);
        peer.next().kind() == "500"
    };
    let count = (0..USERS).find(is_refused).expect("the disk fills");
    server.logs(&["ERROR", "the state cannot be written", "state.redb", "File too large"]);
    assert!(count > 0);
    count
}

fn limit_file_size(server: &Daemon, size: u64) {
    let (_, hard) = Resource::FSIZE.get().unwrap();
    rlimit::prlimit(
        server.process.id().as_raw(),
        Resource::FSIZE,
        Some((size.min(hard), hard)),
        None,
    )
    .unwrap();
}

#[test]
fn a_kill_on_a_full_disk_loses_nothing() {
    let site = Site::new();
    let (server, mut peer) = site.start();
    let count = fill_the_disk(&site, &server, &mut peer);
    drop(server);
    let (_server, mut peer) = site.start();
    assert_affiliated(&mut peer, 0..count);
}

#[test]
fn the_server_recovers_by_itself_when_the_disk_has_room_again() {
    let site = Site::new();
    let (server, mut peer) = site.start();
    let count = fill_the_disk(&site, &server, &mut peer);
    limit_file_size(&server, u64::MAX);
    server.logs(&["the state is being written again"]);
    affiliate(&mut peer, count);
    peer.receive("200");
    drop(server);
    let (_server, mut peer) = site.start();
    assert_affiliated(&mut peer, 0..=count);
}
