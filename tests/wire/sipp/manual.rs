//! The first call that a new user makes.

use std::process::Command;

use super::instance::Sipp;
use crate::support::{Daemon, Loopback, Transport, mcpttd};

const MEMBER: &str = "sipp -sf tests/sipp/member.xml -i 127.0.0.1 -p 5072 -m 1";
const CALLER: &str = "sipp -sf tests/sipp/caller.xml -i 127.0.0.1 -p 5071 -m 1 127.0.0.1:5060";

#[test]
fn the_two_documented_commands_make_a_call_through_the_example() {
    let manual = include_str!("../../../docs/sipp.md");
    assert!(manual.contains(MEMBER) && manual.contains(CALLER));

    let host = Loopback::claim();
    let moved = |text: &str| text.replace("127.0.0.1", &host.ip.to_string());
    let sipp = |line: &str, port| {
        let mut command = Command::new("sipp");
        let scenarios = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/");
        command.args(line.split(' ').skip(1).map(|word| moved(word).replace("tests/", scenarios)));
        Sipp::start(&mut command, host.port(port))
    };
    let built_in = String::from_utf8(mcpttd().arg("check").output().unwrap().stdout).unwrap();
    let server =
        Daemon::start_with(&moved(&built_in), mcpttd().env("MCPTTD__MEDIA__PLANE", "none"));

    let mut bob = sipp(MEMBER, 5072).listening(Transport::Udp, host.port(5072));
    sipp(CALLER, 5071).passes();
    bob.passes();
    server.logs(&["call ended", "sip:rescue@example.org"]);
}
