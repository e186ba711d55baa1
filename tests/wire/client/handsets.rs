//! `mcpttd call` as a handset, which knows only the participating function.

use super::PATIENT;
use crate::support::{Call, Daemon, Loopback, Sounds};

/// A server that trusts no source on IPv4, so that each request is challenged.
struct Site {
    daemon: Daemon,
    sounds: Sounds,
    _host: Loopback,
}

impl Site {
    fn start() -> Self {
        let host = Loopback::claim();
        let users = ["alice", "bob"].map(|name| {
            format!("[[user]]\nid = 'sip:{name}@example.org'\npassword = 'p-{name}'\ntoken = 't-{name}'\n")
        });
        let config = format!(
            "[sip]\nlisten = '{}'\nt1 = '30s'\nstrict = true\ntrusted = ['::1']\n{PATIENT}\
             [participating]\nt55 = '10m'\nt56 = '10m'\n{}\
             [[group]]\nid = 'sip:fire@example.org'\nmembers = ['sip:alice@example.org', 'sip:bob@example.org']",
            host.port(5060),
            users.concat(),
        );
        Self { daemon: Daemon::start(&config), sounds: Sounds::new(), _host: host }
    }

    fn start_with(&self, options: &str, script: &str) -> Call {
        let options = format!("--server {} --register {options}", self.daemon.address);
        Call::start(&self.sounds.at(&options), &self.sounds.at(script))
    }

    fn handset(&self, name: &str, options: &str, script: &str) -> Call {
        self.start_with(
            &format!("--user {name} --password p-{name} --token t-{name} {options}"),
            script,
        )
    }
}

#[test]
fn handsets_authenticate_and_talk_call_after_call_on_demand_or_in_pre_established_sessions() {
    let ways = [("", "registered"), ("--pre-established", "pre-established")];
    for ((alices, _), (bobs, is_ready)) in ways.into_iter().flat_map(|a| ways.map(|b| (a, b))) {
        let site = Site::start();
        // The listener hangs up. The talker's speech may be buffered, and would end with the call.
        let script = "expect established kind=prearranged\nexpect heard packets=20 lost=0\nhang-up\nexpect ended\n\
                      expect established kind=private\ntalk @speech.awb\nexpect ended";
        let mut bob = site.handset("bob", &format!("{bobs} --record @bob.awb"), script);
        bob.event(is_ready);
        let script = "call fire\nexpect established\ntalk @speech.awb\nexpect ended\n\
                      call bob --private\nexpect established\nexpect heard packets=20 lost=0";
        site.handset("alice", &format!("{alices} --record @alice.awb"), script).passes();
        bob.passes();
        site.sounds.expect_intact("alice.awb");
        site.sounds.expect_intact("bob.awb");
    }
}

#[test]
fn a_handset_affiliates_follows_the_roster_and_raises_an_emergency_and_an_alert() {
    let site = Site::start();
    let script = "expect incoming\nanswer\nexpect priority priority=emergency\nexpect priority priority=normal\n\
                  hang-up\nexpect alert party=alice";
    let mut bob = site.handset("bob", "--answer manual", script);
    bob.event("registered");
    let script = "affiliate fire\nexpect affiliated\ncall fire --commencement manual\nexpect established\n\
                  roster\nexpect roster users=alice users=bob\n\
                  upgrade --emergency\nexpect priority priority=emergency\ncancel\nexpect priority priority=normal\n\
                  expect ended\nalert fire\nexpect alert\ndeaffiliate fire\nexpect deaffiliated";
    site.handset("alice", "", script).passes();
    bob.passes();
}

#[test]
fn a_wrong_password_or_token_fails_the_run_with_the_servers_answer() {
    let site = Site::start();
    let why = site.start_with("--user alice --password p-bob", "wait 1ms").fails();
    assert!(why.contains("--register") && why.contains("status=40"), "{why}");
    let why = site.start_with("--user alice --password p-alice --token t-bob", "wait 1ms").fails();
    assert!(why.contains("status=403") && why.contains("101 "), "{why}");
}
