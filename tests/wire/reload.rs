//! SIGHUP, with TOML files and group documents in one folder.

use std::fs;

use nix::sys::signal::Signal;
use tempfile::TempDir;

use crate::support::{Daemon, LOCALHOST, Peer, call, config, hang_up, mcpttd};

const FIRE: &str = include_str!("../data/fire.xml");

struct Lab {
    folder: TempDir,
    server: Daemon,
    alice: Peer,
    bob: Peer,
}

impl Lab {
    fn start() -> Self {
        let (folder, bob) = (TempDir::new().unwrap(), Peer::udp(LOCALHOST));
        fs::write(folder.path().join("lab.toml"), config(LOCALHOST, "", &bob.uri())).unwrap();
        let server = Daemon::run(mcpttd().arg("run").arg(folder.path()));
        Self { folder, alice: Peer::udp_to(server.address), server, bob }
    }

    fn reload_with(&self, files: &[(&str, &str)]) {
        for (name, text) in files {
            fs::write(self.folder.path().join(name), text).unwrap();
        }
        self.server.process.signal(Signal::SIGHUP);
    }

    fn without_bob(&self) -> String {
        config(LOCALHOST, "", &self.bob.uri()).replace(", 'sip:bob@example.org']", "]")
    }
}

#[test]
fn a_call_goes_on_a_new_document_is_served_and_a_changed_setting_waits_for_a_restart() {
    let mut lab = Lab::start();
    let ok = call(&mut lab.alice, &mut lab.bob);
    let setting = "controlling.document_members_affiliated = false";
    lab.reload_with(&[("fire.xml", FIRE), ("more.toml", setting)]);
    lab.server.logs(&["reloaded", "groups=2"]);
    lab.server.logs(&["WARN", "[controlling] has changed", "restart"]);
    hang_up(&mut lab.alice, &ok, &mut lab.bob);

    lab.alice.invite("fire");
    lab.bob.answer();
    lab.alice.confirm();
}

#[test]
fn a_bad_file_keeps_all_of_the_old_configuration_and_once_mended_a_removed_member_gets_bye() {
    let mut lab = Lab::start();
    let ok = call(&mut lab.alice, &mut lab.bob);
    lab.reload_with(&[("lab.toml", &lab.without_bob()), ("fire.xml", &FIRE.replace("200", "900"))]);
    lab.server.logs(&["ERROR", "the old configuration stays", "fire.xml:11: user-priority"]);
    hang_up(&mut lab.alice, &ok, &mut lab.bob);
    call(&mut lab.alice, &mut lab.bob);

    lab.reload_with(&[("fire.xml", FIRE)]);
    lab.bob.grant("BYE");
    lab.server.logs(&["sip:bob@example.org", "removed from the group"]);
}
