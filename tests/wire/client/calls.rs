//! One `mcpttd call` to another, through the daemon.

use std::io::Write;
use std::process::Stdio;

use nix::sys::signal::Signal;

use super::Site;
use crate::support::{Call, mcpttd};

#[test]
fn speech_played_by_one_client_is_recorded_intact_for_each_user_of_another() {
    for (kind, codec) in [("awb", "AMR-WB"), ("wav", "PCMU")] {
        let site = Site::start(&format!("codecs = ['{codec}']\nends_with_initiator = true"));
        let mut others = site.others(&format!("--calls 2 --record @{{user}}.{kind}"), "");
        site.alice(&format!("fire --play @speech.{kind}"), "").passes();
        others.passes();
        site.sounds.expect_intact(&format!("bob.{kind}"));
        site.sounds.expect_intact(&format!("carol.{kind}"));
    }
}

#[test]
fn a_private_call_over_tcp_is_answered_by_hand_and_carries_speech_both_ways() {
    let site = Site::start("");
    let script = "expect incoming kind=private party=alice\nanswer\nexpect heard\ntalk @speech.awb\nexpect ended";
    let mut bob = site.client(5072, "--user bob --answer manual --record @bob.awb", script);
    let options = format!(
        "--user alice --server sip:{};transport=tcp --record @alice.awb",
        site.daemon.address
    );
    let script = "call bob --private --commencement manual\nexpect ringing status=180\n\
                  expect established\ntalk @speech.awb\nexpect heard packets=20 lost=0";
    Call::start(&site.sounds.at(&options), &site.sounds.at(script)).passes();
    bob.passes();
    site.sounds.expect_intact("alice.awb");
    site.sounds.expect_intact("bob.awb");
}

#[test]
fn a_script_plays_many_users_through_a_roster_an_alert_and_an_emergency() {
    let site = Site::start("");
    let script = "bob: deaffiliate fire\nbob: expect deaffiliated\nbob: affiliate fire\nbob: expect affiliated group=fire\n\
        all: call lobby --chat\nall: expect established kind=chat\n\
        carol: roster\ncarol: expect roster users=bob users=carol\n\
        bob: press\nbob: expect granted\n\
        carol: upgrade --emergency --alert --floor\nbob: expect revoked status=4\ncarol: expect granted\n\
        bob: expect alert party=carol\ncarol: expect states states=MEG2 states=MEGC3 states=MEA3\n\
        carol: cancel --alert\nall: expect priority priority=normal\n\
        bob: alert fire\ncarol: expect alert group=fire party=bob\nbob: expect alert party=bob\n\
        carol: cancel-alert fire --originated-by bob\nbob: expect states states=MEA1 group=fire";
    site.others("", script).passes();
}

#[test]
fn a_refusal_is_status_1_with_its_warning_unless_the_script_expects_it() {
    let site = Site::start("disabled = true");
    let why = site.alice("fire", "").fails();
    assert!(why.contains("status=403") && why.contains("115 group is disabled"), "{why}");
    site.alice("", "call fire\nexpect failed status=403 warnings=115").passes();
    assert!(site.alice("", "call fire\nexpect failed status=404").fails().contains("status=403"));
    assert!(site.alice("", "alert fire").fails().contains("request=alert"));
    assert!(
        site.alice("--timeout 50ms", "expect incoming")
            .fails()
            .contains("did not come within 50ms")
    );
}

#[test]
fn a_user_who_never_answers_refuses_with_146() {
    let site = Site::start("");
    let mut others = site.others("--answer never", "");
    site.alice("", "call bob --private\nexpect failed status=480 warnings=146").passes();
    others.process.signal(Signal::SIGINT);
    others.passes();
}

#[test]
fn a_signal_ends_the_calls_properly_and_fails_a_script() {
    let site = Site::start("");
    let mut others = site.others("--calls 1", "");
    let mut alice = site.alice("", "call bob --private\nexpect established\nwait 1h");
    alice.event("established");
    alice.process.signal(Signal::SIGTERM);
    assert!(alice.fails().contains("stopped by a signal"));
    assert_eq!(others.passes().event("ended")["text"], "the other party has left");
}

#[test]
fn the_space_bar_presses_and_releases_on_a_terminal() {
    let site = Site::start("");
    let mut others = site.others("--calls 1", "");
    let terminal = nix::pty::openpty(None, None).unwrap();
    // Only the terminal's foreground takes its keys, so the client gets a session of its own.
    let mut command = std::process::Command::new("setsid");
    command.arg("--ctty").arg(mcpttd().get_program());
    command.args([
        "call",
        "--json",
        "--t1",
        "30s",
        "--user",
        "alice",
        "--private",
        "bob",
        "--server",
    ]);
    command.arg(site.daemon.address.to_string());
    let mut alice = Call {
        process: crate::support::Process::start_with_input(
            &mut command,
            Stdio::from(terminal.slave),
        ),
    };
    let mut keys = std::fs::File::from(terminal.master);

    alice.event("idle");
    keys.write_all(b" ").unwrap();
    assert_eq!(others.event("taken")["party"], "sip:alice@example.org");
    alice.event("granted");
    keys.write_all(b" ").unwrap();
    let idles = || others.events().iter().filter(|event| event["type"] == "idle").count();
    crate::support::wait_for("the floor to be idle again", || (idles() == 2).then_some(()));
    keys.write_all(b"e").unwrap();
    assert_eq!(others.event("priority")["priority"], "emergency");
    keys.write_all(b"q").unwrap();
    alice.passes();
    others.passes();
}

#[test]
fn a_last_step_that_fails_and_a_refusal_too_many_fail_the_run() {
    let site = Site::start("");
    assert!(site.alice("", "call nosuch").fails().contains("status=404"));
    assert!(
        site.alice("", "call lobby --chat\nexpect established\npress").fails().contains("denied")
    );
    let twice = "all: alert nosuch\nbob: expect refused";
    assert!(site.others("", twice).fails().contains("carol@example.org: refused"));
}

#[test]
fn whoever_joins_a_call_in_an_emergency_knows_it_and_can_cancel_it() {
    let site = Site::start("");
    let script = "bob: call lobby --chat --emergency\nbob: expect established\nbob: expect priority priority=normal";
    let mut others = site.others("", script);
    others.event("established");
    site.alice("", "call lobby --chat\nexpect established priority=emergency\ncancel").passes();
    others.passes();
}

#[test]
fn a_users_emergency_state_outlasts_the_call_until_they_cancel_it() {
    let site = Site::start("");
    let _others = site.others("", "");
    let script = "call bob --private --emergency\nexpect established\nhang-up\nexpect ended\n\
                  cancel\ncall fire\nexpect established priority=normal";
    site.alice("", script).passes();
}
