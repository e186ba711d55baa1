//! The command line: what each command prints, and its exit status.

use std::fs;
use std::net::{TcpListener, UdpSocket};
use std::process::Command;

use tempfile::TempDir;

use crate::support::{Daemon, LOCALHOST, Loopback, Peer, Process, config, mcpttd};

struct Outcome {
    status: i32,
    stdout: String,
    stderr: String,
}

fn outcome(command: &mut Command) -> Outcome {
    let mut process = Process::start(command);
    let status = process.wait().code().expect("an exit status");
    Outcome { status, stdout: process.read("stdout"), stderr: process.read("stderr") }
}

/// A folder with `lab.toml` in it.
fn folder_with(text: &str) -> TempDir {
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("lab.toml"), text).unwrap();
    folder
}

#[track_caller]
fn assert_fails_saying(outcome: &Outcome, words: &[&str]) {
    assert_eq!((outcome.status, &*outcome.stdout), (1, ""), "{}", outcome.stderr);
    let says_all = |line: &str| words.iter().all(|word| line.contains(word));
    assert!(outcome.stderr.lines().any(says_all), "{words:?} is not in: {}", outcome.stderr);
}

#[test]
fn run_without_a_path_serves_the_example_on_udp_and_tcp_and_prints_one_line() {
    let mut command = mcpttd();
    command.env("MCPTTD__SIP__LISTEN", LOCALHOST).env("MCPTTD__MEDIA__PLANE", "none");
    let mut server = Daemon::run(command.arg("run"));
    Peer::udp_to(server.address).ping();
    Peer::tcp_to(server.address).ping();
    server.stop();
    assert_eq!(server.process.read("stdout").lines().count(), 1);
}

#[test]
fn what_check_prints_loads_back_unchanged_and_runs() {
    let source = folder_with(&config(LOCALHOST, "domain = 'lab.test'", "sip:bob@127.0.0.1:9"));
    for arguments in [vec![], vec![source.path()]] {
        let first = outcome(mcpttd().arg("check").args(arguments));
        assert_eq!(first.status, 0, "{}", first.stderr);
        assert!(first.stdout.contains("sip:rescue@example.org"));
        let second = outcome(mcpttd().arg("check").arg(folder_with(&first.stdout).path()));
        assert_eq!((second.status, second.stdout), (0, first.stdout));
    }
    let server = Daemon::start(&outcome(mcpttd().arg("check").arg(source.path())).stdout);
    assert!(server.process.read("stdout").contains("psi=sip:controlling@lab.test"));
}

#[test]
fn init_writes_the_example_that_is_built_in() {
    let parent = TempDir::new().unwrap();
    let folder = parent.path().join("new/lab");
    assert_eq!(outcome(mcpttd().arg("init").arg(&folder)).status, 0);
    let written = outcome(mcpttd().arg("check").arg(&folder));
    assert_eq!((written.status, written.stdout), (0, outcome(mcpttd().arg("check")).stdout));
}

#[test]
fn init_overwrites_nothing_and_leaves_no_half_of_the_example() {
    let folder = TempDir::new().unwrap();
    let mine = folder.path().join("groups.toml");
    fs::write(&mine, "# mine").unwrap();
    assert_fails_saying(&outcome(mcpttd().arg("init").arg(folder.path())), &["groups.toml"]);
    assert_eq!(fs::read_to_string(mine).unwrap(), "# mine");
    assert_eq!(fs::read_dir(&folder).unwrap().count(), 1);
}

#[test]
fn wrong_usage_exits_with_2() {
    for arguments in [&[][..], &["serve"], &["run", "--fast"], &["run", "--log-format", "xml"]] {
        let Outcome { status, stdout, stderr } = outcome(mcpttd().args(arguments));
        assert_eq!((status, &*stdout), (2, ""), "{arguments:?}");
        assert!(stderr.contains("--help"), "{stderr}");
    }
}

#[test]
fn help_and_version_exit_with_0() {
    for (option, text) in [("--help", "check"), ("--version", env!("CARGO_PKG_VERSION"))] {
        let Outcome { status, stdout, .. } = outcome(mcpttd().arg(option));
        assert!(status == 0 && stdout.contains(text), "{status}: {stdout}");
    }
}

#[test]
fn a_bad_configuration_exits_with_1_and_gives_file_line_and_cause() {
    let folder = folder_with("# a slip\n[sip]\nlisen = '127.0.0.1:0'\n");
    for command in ["run", "check"] {
        let outcome = outcome(mcpttd().arg(command).arg(folder.path()));
        assert_fails_saying(&outcome, &["lab.toml:3:", "sip.lisen", "unknown key", "listen"]);
    }
}

#[test]
fn a_missing_file_exits_with_1_and_is_named() {
    assert_fails_saying(&outcome(mcpttd().args(["run", "absent.toml"])), &["absent.toml"]);
}

#[test]
fn a_port_in_use_exits_with_1_and_gives_file_line_and_cause() {
    let host = Loopback::claim();
    let _taken = (UdpSocket::bind(host.port(5060)).unwrap(), TcpListener::bind(host.port(5061)));
    for (address, transport) in [(host.port(5060), "UDP"), (host.port(5061), "TCP")] {
        let address = address.to_string();
        let folder = folder_with(&config(&address, "", "sip:bob@127.0.0.1:9"));
        let outcome = outcome(mcpttd().arg("run").arg(folder.path()));
        assert_fails_saying(
            &outcome,
            &["lab.toml:2:", "sip.listen", &address, transport, "in use"],
        );
    }
}

#[test]
fn the_environment_overrides_a_file() {
    let host = Loopback::claim();
    let mut command = mcpttd();
    command.env("MCPTTD__SIP__LISTEN", host.port(5070).to_string());
    let server = Daemon::start_with(&config(LOCALHOST, "", "sip:bob@127.0.0.1:9"), &mut command);
    assert_eq!(server.address, host.port(5070).into());
    Peer::udp_to(server.address).ping();
}

#[test]
fn a_bad_value_in_the_environment_exits_with_1_and_names_the_variable() {
    let outcome = outcome(mcpttd().arg("check").env("MCPTTD__SIP__T1", "soon"));
    assert_fails_saying(&outcome, &["MCPTTD__SIP__T1", "soon"]);
}

#[test]
fn run_raises_its_limit_of_descriptors_and_says_if_that_is_too_little() {
    let mut shell = Command::new("/bin/sh");
    let script = r#"ulimit -Sn 256 && ulimit -Hn 1000 && exec "$0" "$@""#;
    shell.env_clear().args(["-c", script, env!("CARGO_BIN_EXE_mcpttd")]);
    let server = Daemon::start_with(&config(LOCALHOST, "", "sip:bob@127.0.0.1:9"), &mut shell);
    server.logs(&["file descriptors", "the system allows 1000"]);
    let limits = fs::read_to_string(format!("/proc/{}/limits", server.process.id())).unwrap();
    let files = limits.lines().find_map(|line| line.strip_prefix("Max open files")).unwrap();
    assert_eq!(files.split_whitespace().next(), Some("1000"));
}
