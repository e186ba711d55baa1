//! Twenty minutes of mixed calls. Memory and descriptors must level off, and the gauges return to zero.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;
use std::thread;
use std::time::{Duration, Instant};

use crate::support::traffic::{Pace, Traffic};
use crate::support::{Daemon, Figure, Loopback, Program, Result, group, wait};

const MINUTE: Duration = Duration::from_secs(60);
const MINUTES: usize = 20;
const CALLS_PER_SECOND: f64 = 100.0;
const EMERGENCIES_PER_SECOND: f64 = 0.5;
/// How far the highest value of the last quarter may be above that of the second.
const SLACK: f64 = 1.1;
/// Transactions are kept for 32 s.
const DRAINING: Duration = Duration::from_secs(90);
const GAUGES: [&str; 5] = ["live_calls", "dialogs", "transactions", "connections", "media_ports"];
const HTTP_PORT: u16 = 8080;

/// The clients of each round: on demand over UDP and over TCP, and in pre-established sessions.
const WAYS: [(&str, &str); 3] = [("", ""), (";transport=tcp", ""), ("", "--pre-established")];
const SCRIPT: &str = "\
    all: affiliate fire\nall: expect affiliated\n\
    alice: call fire\nall: expect established\nalice: roster\nalice: expect roster\n\
    alice: talk speech.awb\nbob: expect heard\nbob: talk speech.awb\n\
    carol: upgrade --emergency\ncarol: expect priority priority=emergency\n\
    carol: cancel\ncarol: expect priority priority=normal\n\
    alice: hang-up\nalice: expect ended\nbob: hang-up\nbob: expect ended\ncarol: expect ended\n\
    all: call lobby --chat\nall: expect established\ncarol: talk speech.awb\nall: hang-up\nall: expect ended\n\
    alice: call bob --private\nalice: expect established\nalice: talk speech.awb\n\
    alice: hang-up\nalice: expect ended\nbob: expect ended\n\
    bob: call incident\nall: expect established\nbob: talk speech.awb\n\
    alice: hang-up\nalice: expect ended\nbob: hang-up\nbob: expect ended\ncarol: expect ended\n\
    carol: call closed\ncarol: expect failed\n\
    alice: alert fire\nall: expect alert\nalice: cancel-alert fire\nall: expect alert-cancelled";
/// An affiliation is followed by a subscription, which would count as a dialog.
const FAREWELL: &str = "all: deaffiliate fire\nall: expect deaffiliated\nall: deaffiliate lobby\nall: expect deaffiliated";

pub fn run() -> Result<Vec<Figure>> {
    let host = Loopback::claim();
    let mut traffic = Traffic::new(host.ip)?;
    let mut daemon = Daemon::start(&(config() + &traffic.directory()?))?;
    let (server, folder) = (daemon.sip, daemon.folder.path().to_owned());
    fs::write(
        folder.join("speech.awb"),
        [&b"#!AMR-WB\n"[..], &[0x4c, 1, 2, 3, 4, 5].repeat(10)].concat(),
    )?;
    fs::write(folder.join("script"), SCRIPT)?;
    let round = |(transport, option): (&str, &str)| {
        let mut command = Daemon::command();
        let options = format!(
            "call -u alice -u bob -u carol --register --script script -s sip:{server}{transport} {option}"
        );
        Program::start("clients", command.args(options.split_whitespace()), &folder)?.finish(MINUTE)
    };

    let (mut samples, mut rounds, mut offered, mut completed) = (Vec::new(), 0, 0, 0);
    for _ in 0..MINUTES {
        let (start, pace) = (Instant::now(), Pace::PerSecond(CALLS_PER_SECOND));
        let tally = thread::scope(|scope| {
            let calls = scope.spawn(|| traffic.run(server, pace, EMERGENCIES_PER_SECOND, MINUTE));
            while start.elapsed() < MINUTE {
                round(WAYS[rounds % WAYS.len()])?;
                rounds += 1;
            }
            calls.join().unwrap_or(Err("the callers have panicked".into()))
        })?;
        offered += tally.offered.iter().sum::<usize>();
        completed += tally.completed.iter().sum::<usize>();
        let sample =
            [daemon.program.resident_memory()? / 1e6, daemon.program.descriptors()? as f64];
        eprint!("({:.0} MB, {} descriptors) ", sample[0], sample[1]);
        samples.push(sample);
    }

    fs::write(folder.join("script"), FAREWELL)?;
    round(WAYS[0])?;
    let mut left = Ok(Vec::new());
    wait(DRAINING, || {
        left = above_zero(&daemon);
        left.as_ref().is_ok_and(Vec::is_empty)
    });
    let left = left?;
    let level = |work: &str, index: usize| {
        let highest = |quarter: usize| {
            let minutes = samples.iter().skip(quarter * MINUTES / 4).take(MINUTES / 4);
            minutes.map(|sample| sample[index]).fold(0.0, f64::max)
        };
        let (early, late) = (highest(1), highest(3));
        Figure::new(work, format!("{late:.0}"))
            .beside(format!("{early:.0}, minutes 6 to 10"))
            .result(format!("{:.2} ×", late / early))
            .target(format!("≤ {SLACK} ×"), late <= SLACK * early)
    };
    Ok(vec![
        Figure::new("Two-party calls completed", format!("{completed} of {offered}"))
            .target("all", completed == offered),
        Figure::new("Rounds of the clients' script passed", rounds),
        level("Memory in minutes 16 to 20, MB", 0),
        level("Descriptors in minutes 16 to 20", 1),
        Figure::new("Gauges and panics above zero at the end", format!("{left:?}"))
            .target("none", left.is_empty()),
    ])
}

fn config() -> String {
    let all = ["alice", "bob", "carol"];
    let users = all.map(|name| format!("[[user]]\nid = 'sip:{name}@example.org'\n")).concat();
    let groups = [
        group("fire", all) + "min_to_start = 2\n",
        group("lobby", all) + "kind = 'chat'\n",
        group("closed", all) + "disabled = true\n",
        group("west", ["alice", "bob"]),
        group("east", ["carol"]),
        group("incident", [""; 0])
            + "constituents = ['sip:west@example.org', 'sip:east@example.org']\n",
    ];
    format!(
        "[participating]\n[state]\n[http]\nlisten = '{{host}}:{HTTP_PORT}'\n{users}{}",
        groups.concat()
    )
}

fn above_zero(daemon: &Daemon) -> Result<Vec<String>> {
    let (mut stream, mut metrics) =
        (TcpStream::connect(daemon.host.port(HTTP_PORT))?, String::new());
    stream.write_all(b"GET /metrics HTTP/1.1\r\nHost: localhost\r\nConnection: close\r\n\r\n")?;
    stream.read_to_string(&mut metrics)?;
    let line = |name: &str| {
        let line = metrics.lines().find(|line| line.starts_with(&format!("mcpttd_{name} ")));
        Ok(line.ok_or(format!("there is no metric {name}"))?.to_owned())
    };
    let lines: Vec<_> =
        GAUGES.into_iter().chain(["panics_total"]).map(line).collect::<Result<_>>()?;
    Ok(lines.into_iter().filter(|line| !line.ends_with(" 0")).collect())
}
