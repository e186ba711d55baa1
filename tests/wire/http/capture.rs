//! `--pcap` and a call's pcap, as tshark reads them; and the secrets that neither may hold.

use std::fs;
use std::net::UdpSocket;
use std::path::Path;
use std::process::Command;

use tempfile::TempDir;

use super::client::column;
use super::lab::{Lab, TOKEN};
use super::phone::Phone;
use crate::support::{Daemon, LOCALHOST, Peer, Process, config, mcpttd, wait_for};

/// These fields of each packet, with tabs between them. No packet may be at fault.
#[track_caller]
pub fn decode(file: &Path, fields: &[&str]) -> Vec<String> {
    let faults = ["_ws.malformed", "tcp.analysis.flags"];
    let mut tshark = Command::new("tshark");
    tshark.args(["-n", "-T", "fields", "-r"]).arg(file);
    // A peer's port is any that the system picks, and may be that of another protocol.
    tshark.args(["-oudp.try_heuristic_first:TRUE", "-otcp.try_heuristic_first:TRUE"]);
    tshark.args(fields.iter().chain(&faults).flat_map(|field| ["-e", field]));
    let output = tshark.output().expect("tests/run installs tshark");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    let rows = String::from_utf8(output.stdout).unwrap();
    let no_fault = "\t".repeat(faults.len());
    rows.lines().map(|row| row.strip_suffix(&no_fault).expect(&rows).to_owned()).collect()
}

/// The transport and the name of each SIP and floor control message.
#[track_caller]
pub fn dissect(file: &Path) -> Vec<String> {
    let fields = [
        "ip.proto",
        "ipv6.nxt",
        "sip.Method",
        "sip.Status-Code",
        "rtcp.app.name",
        "rtcp.app.subtype",
    ];
    let words = |row: &str| row.split_whitespace().collect::<Vec<_>>().join(" ");
    decode(file, &fields)
        .iter()
        .map(|row| words(row).replacen("17 ", "udp ", 1).replacen("6 ", "tcp ", 1))
        .collect()
}

fn count(messages: &[String], name: &str) -> usize {
    messages.iter().filter(|message| *message == name).count()
}

pub fn recording(file: &Path) -> Command {
    let mut command = mcpttd();
    command.args(["run", "--pcap"]).arg(file);
    command
}

fn holds(file: &Path, text: &str) -> bool {
    String::from_utf8_lossy(&fs::read(file).unwrap()).contains(text)
}

#[test]
fn the_capture_has_all_signalling_and_a_calls_pcap_has_that_calls() {
    let folder = TempDir::new().unwrap();
    let file = folder.path().join("all.pcap");
    fs::write(&file, vec![b'x'; 1 << 20]).unwrap();
    let mut lab = Lab::start_with("", &mut recording(&file));
    lab.alice = Phone::new("alice", Peer::tcp_to(lab.daemon.address));
    lab.call(&[]);
    lab.contend();
    let call = lab.live_call();
    lab.get_when(&format!("{call}/ladder"), |it| it.to_string().contains("Queue Position Info"));
    lab.alice.sip.ping();
    wait_for("the file to be written while the server runs", || {
        holds(&file, "OPTIONS sip:").then_some(())
    });

    let pcap = lab.http.ask(&format!("GET /api/v1/{call}/pcap")).is(200);
    assert_eq!(pcap.header("content-type"), Some("application/vnd.tcpdump.pcap"));
    fs::write(lab.path("call.pcap"), pcap.body).unwrap();
    let own = dissect(&lab.path("call.pcap"));
    assert_eq!(own[..3], ["tcp INVITE", "tcp 100", "udp INVITE"]);
    // Two Floor Requests, one Floor Granted, and Floor Taken for the two others.
    let names = ["udp ACK", "tcp ACK", "udp MCPT 0", "udp MCPT 1", "udp MCPT 2", "tcp OPTIONS"];
    assert_eq!(names.map(|name| count(&own, name)), [2, 1, 2, 1, 2, 0], "{own:?}");

    lab.daemon.process.signal(nix::sys::signal::SIGTERM);
    lab.all_get_bye();
    assert_eq!(lab.daemon.process.wait().code(), Some(0));
    let all = dissect(&file);
    assert_eq!(names.map(|name| count(&all, name)), [2, 1, 2, 1, 2, 1], "{all:?}");
    assert_eq!(
        ["udp BYE", "tcp BYE", "udp 200", "tcp 200"].map(|name| count(&all, name)),
        [2, 1, 4, 3]
    );
}

#[test]
fn ipv6_and_a_message_too_large_for_one_segment_are_captured_without_http() {
    let folder = TempDir::new().unwrap();
    let (file, settings) = (folder.path().join("all.pcap"), folder.path().join("mcpttd.toml"));
    fs::write(&settings, config("[::1]:0", "", "sip:bob@[::1]:9")).unwrap();
    let mut daemon = Daemon::run(recording(&file).arg(settings));
    Peer::udp_to(daemon.address).ping();
    let mut peer = Peer::tcp_to(daemon.address);
    let large = peer.request("OPTIONS", &format!("Subject: {}\r\n", "x".repeat(65_000)), "");
    peer.send(large);
    peer.receive("200");
    daemon.stop();
    assert_eq!(dissect(&file), ["udp OPTIONS", "udp 200", "6", "tcp OPTIONS", "tcp 200"]);
}

#[test]
fn a_file_that_cannot_be_written_is_a_start_error() {
    for file in ["no/such/folder.pcap", ".", "/dev/full"] {
        let mut process =
            Process::start(recording(Path::new(file)).env("MCPTTD__SIP__LISTEN", LOCALHOST));
        assert_eq!(process.wait().code(), Some(1));
        assert!(process.read("stderr").contains(&format!("error: --pcap: cannot write {file}: ")));
        assert_eq!(process.read("stdout"), "");
    }
}

#[test]
fn a_server_that_cannot_start_leaves_the_file_as_it_was() {
    let (folder, taken) = (TempDir::new().unwrap(), UdpSocket::bind(LOCALHOST).unwrap());
    let (file, address) = (folder.path().join("all.pcap"), taken.local_addr().unwrap());
    fs::write(&file, "another's").unwrap();
    let mut process =
        Process::start(recording(&file).env("MCPTTD__SIP__LISTEN", address.to_string()));
    assert_eq!(process.wait().code(), Some(1));
    assert_eq!(fs::read_to_string(file).unwrap(), "another's");
}

/// A pipe whose reader has gone fails each write, as a full disk does.
#[test]
fn a_write_that_fails_later_is_logged_and_calls_go_on() {
    let folder = TempDir::new().unwrap();
    let pipe = folder.path().join("pipe");
    assert!(Command::new("mkfifo").arg(&pipe).status().unwrap().success());
    let mut reader = Process::start(Command::new("head").args(["-c", "24"]).arg(&pipe));
    let mut lab = Lab::start_with("", &mut recording(&pipe));
    assert!(reader.wait().success());
    lab.alice.sip.ping();
    lab.daemon.logs(&["ERROR", "the capture has stopped", "--pcap: cannot write"]);
    lab.call(&[]);
    wait_for("the loss to be counted", || {
        lab.alice.sip.ping();
        (!lab.http.ask("GET /metrics").text().contains("\"uncaptured\"} 0")).then_some(())
    });
}

#[test]
fn no_log_capture_or_response_holds_a_token_or_credentials() {
    let folder = TempDir::new().unwrap();
    let file = folder.path().join("all.pcap");
    let settings = format!("[http]\ntoken = '{TOKEN}'");
    let mut lab = Lab::start_with(&settings, recording(&file).env("RUST_LOG", "trace"));
    let http = lab.http.with(&format!("Authorization: Bearer {TOKEN}"));
    let headers = "Authorization: Digest username=\"alice\",\r\n response=\"s3cret\"\r\n\
                   proxy-authorization : Bearer s3cret\r\nAuthorization Bearer s3cret\r\nCSeq:";
    let token = "<mcptt-Params><mcptt-access-token type=\"Normal\"><mcpttString>s3cret</mcpttString>\
                 </mcptt-access-token>";
    let secrets = [("CSeq:", headers), ("<mcptt-Params>", token)];
    lab.call(&secrets);
    http.order("DELETE", &format!("calls/{}", column(&http.get("calls"), "id")[0]));
    lab.all_get_bye();
    lab.alice.is_refused("nowhere", &secrets, "404");
    for broken in ["s3cret</mcpttString>", "&s3cret;", "s3cret&</mcpttString>"] {
        lab.alice.is_refused("rescue", &[secrets[1], ("s3cret", broken)], "400");
    }

    let lists = ["history", "deviations", "groups", "openapi.json"].map(String::from);
    let calls = column(&http.get("history"), "id").into_iter();
    let calls = calls.flat_map(|id| ["ladder", "pcap"].map(|part| format!("calls/{id}/{part}")));
    for path in lists.into_iter().chain(calls) {
        let answer = http.ask(&format!("GET /api/v1/{path}")).is(200).text();
        assert!(!answer.contains("s3cret"), "{path}: {answer}");
        assert!(!path.starts_with("calls/") || answer.contains("mcptt-access-token"), "{path}");
    }
    let log = lab.daemon.stop();
    assert!(log.contains("proxy-authorization : ***") && !log.contains("s3cret"), "{log}");
    assert!(holds(&file, "<mcpttString>******<") && !holds(&file, "s3cret"));
}
