//! `mcpttd demo`

use nix::sys::signal::Signal;

use crate::http::client::Client;
use crate::support::{Call, Process, mcpttd, wait_for};

#[test]
fn the_demo_draws_the_whole_call_and_ends_with_0() {
    assert!(include_str!("../../../README.md").contains("\n    mcpttd demo\n"));
    let mut demo = Process::start(mcpttd().arg("demo"));
    assert_eq!(demo.wait().code(), Some(0));
    let ladder = demo.read("stdout");
    let mut rest = &*ladder;
    for rung in [
        "|<--------|         |         |   INVITE sip:fire@example.org",
        "|-------->|         |         |   200 OK (INVITE)",
        "|========>|         |         |   Floor Granted",
        "|~~~~~~~~~~~~~~~~~~>|         |   25 speech packets delivered",
        "Floor Queue Position Info: position 1",
        "|<----------------------------|   re-INVITE: emergency",
        "|==================>|         |   Floor Revoke: pre-empted (emergency)",
        "|============================>|   Floor Granted (emergency)",
        "|------------------>|         |   BYE",
        "Every message was as it should be.",
    ] {
        rest = rest.split_once(rung).unwrap_or_else(|| panic!("`{rung}` is missing:\n{ladder}")).1;
    }
    assert_eq!(demo.read("stderr"), "");
}

#[test]
fn with_keep_the_console_shows_the_call_and_the_command_that_it_prints_makes_another() {
    let mut demo = Process::start(mcpttd().args(["demo", "--keep"]));
    let text = wait_for("the last line", || {
        Some(demo.read("stdout")).filter(|it| it.ends_with(" fire\n"))
    });
    let console = text.split_once("http://").unwrap().1.split('/').next().unwrap();
    let history = Client::new(console.parse().unwrap()).get("history");
    assert_eq!(history[0]["group"], "sip:fire@example.org");

    let mut alice = Call::start(text.rsplit_once("mcpttd call ").unwrap().1, "");
    alice.event("established");
    demo.signal(Signal::SIGINT);
    assert_eq!(demo.wait().code(), Some(0));
    alice.passes();
}
