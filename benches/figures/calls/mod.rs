//! CPU time for a two-party group call, beside Kamailio relaying the same call.

use std::net::SocketAddrV4;
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use crate::support::{Daemon, Figure, Loopback, Program, Result, group, user};

const FILES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/benches/figures/calls");
const RATE: u32 = 2000;
/// SIPp has no more calls open than this, so it slows down if the machine cannot keep up.
const OPEN_CALLS: u32 = 50;
/// Far more than there are open calls, so that each call finds its group idle.
const GROUPS: u32 = 10_000;
/// Longer than a transaction is kept (64*T1), so that as many then expire as begin.
const WARM_UP_SECONDS: u32 = 35;
const MEASURED_SECONDS: u32 = 15;
/// How many times as long as planned a phase may take.
const SLOWEST: u32 = 4;

/// The two SIPp instances.
struct Ends {
    host: Loopback,
    folder: tempfile::TempDir,
}

pub fn run() -> Result<Vec<Figure>> {
    let ends = Ends { host: Loopback::claim(), folder: tempfile::tempdir()? };
    std::fs::write(
        ends.folder.path().join("groups.csv"),
        format!("SEQUENTIAL,PRINTF={GROUPS}\ngroup%d\n"),
    )?;
    let listen = ends.host.port(5060);
    let theirs = ends.measure(&mut kamailio(listen, ends.member(), ends.folder.path())?, listen)?;

    let users = user("alice", ends.caller()) + &user("bob", ends.member());
    let groups: String =
        (0..GROUPS).map(|n| group(&format!("group{n}"), ["alice", "bob"])).collect();
    let planes =
        [("none", "CPU for a two-party call", 0.5), ("relay", "The same with the relay", 1.0)];
    let figure = |(plane, work, most)| {
        let mut daemon = Daemon::start(&format!("[media]\nplane = '{plane}'\n{users}{groups}"))?;
        Ok(Figure::ratio(
            work,
            ends.measure(&mut daemon.program, daemon.sip)?,
            "Kamailio",
            theirs,
            most,
        ))
    };
    planes.into_iter().map(figure).collect()
}

fn kamailio(listen: SocketAddrV4, member: SocketAddrV4, folder: &Path) -> Result<Program> {
    let mut command = Command::new("kamailio");
    command.args(["-f", &format!("{FILES}/kamailio.cfg"), "-DD", "-E", "-x", "tlsf", "-m", "1024"]);
    command.args(["-l", &format!("udp:{listen}"), "-A", &format!("MEMBER=\"sip:bob@{member}\"")]);
    Program::start("kamailio", command.arg("-Y").arg(folder), folder)?.listening(listen)
}

impl Ends {
    fn caller(&self) -> SocketAddrV4 {
        self.host.port(5071)
    }

    fn member(&self) -> SocketAddrV4 {
        self.host.port(5072)
    }

    fn measure(&self, server: &mut Program, address: SocketAddrV4) -> Result<Duration> {
        self.make_calls(address, WARM_UP_SECONDS)?;
        let (started, before) = (std::time::Instant::now(), server.cpu_time()?);
        let calls = self.make_calls(address, MEASURED_SECONDS)?;
        let time = (server.cpu_time()? - before) / calls;
        eprint!(
            "({}: {:.0} calls/s) ",
            server.name,
            f64::from(calls) / started.elapsed().as_secs_f64()
        );
        Ok(time)
    }

    /// Returns how many it made. It is an error unless every one succeeds at both ends.
    fn make_calls(&self, server: SocketAddrV4, seconds: u32) -> Result<u32> {
        let calls = RATE * seconds;
        let sipp = |role: &str, local: SocketAddrV4, options: &str| {
            let (ip, port) = (local.ip(), local.port());
            let common = format!(
                "-i {ip} -ci {ip} -p {port} -m {calls} -nostdin -buff_size 4194304 -recv_timeout 10000"
            );
            let mut command = Command::new("sipp");
            command.args(["-sf", &format!("{FILES}/{role}.xml")]);
            command.args(common.split(' ').chain(options.split_whitespace()));
            Program::start(&format!("sipp-{role}"), &mut command, self.folder.path())
        };
        let member = sipp("member", self.member(), "")?.listening(self.member())?;
        let caller = sipp(
            "caller",
            self.caller(),
            &format!("-inf groups.csv -r {RATE} -l {OPEN_CALLS} {server}"),
        )?;
        caller.finish(Duration::from_secs(seconds.into()) * SLOWEST)?;
        member.finish(Duration::from_secs(15))?;
        eprint!(".");
        Ok(calls)
    }
}
