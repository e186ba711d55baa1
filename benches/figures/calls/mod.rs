//! CPU time for a two-party group call, beside Kamailio relaying the same call.

use std::net::SocketAddrV4;
use std::path::Path;
use std::process::Command;
use std::thread::sleep;
use std::time::{Duration, Instant};

use crate::support::{Daemon, Figure, Loopback, Program, Result, group, user};

const FILES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/benches/figures/calls");
const RATE: u32 = 2000;
/// SIPp has no more calls open than this, so it slows down if the machine cannot keep up.
const OPEN_CALLS: u32 = 50;
/// Far more than there are open calls, so that each call finds its group idle.
const GROUPS: u32 = CALLS_PER_TURN;
const TURN: Duration = Duration::from_secs(2);
const CALLS_PER_TURN: u32 = RATE * TURN.as_secs() as u32;
/// Time for a server to finish starting.
const SETTLING: Duration = Duration::from_secs(2);
/// Each server has one turn in this time, so that other work on the machine weighs on all alike.
/// It divides the 32 s for which a transaction is kept (64*T1), so those of a turn expire in a later one.
const CYCLE: Duration = Duration::from_secs(8);
/// Only after those 32 s do as many transactions expire as begin.
const WARM_UP_CYCLES: u32 = 4;
const MEASURED_CYCLES: u32 = 8;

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
    let mut kamailio = kamailio(listen, ends.member(), ends.folder.path())?;

    let users = user("alice", ends.caller()) + &user("bob", ends.member());
    let groups: String =
        (0..GROUPS).map(|n| group(&format!("group{n}"), ["alice", "bob"])).collect();
    let start = |plane| Daemon::start(&format!("[media]\nplane = '{plane}'\n{users}{groups}"));
    let (mut plain, mut relay) = (start("none")?, start("relay")?);
    let [theirs, plain, relay] = ends.measure([
        (&mut kamailio, listen),
        (&mut plain.program, plain.sip),
        (&mut relay.program, relay.sip),
    ])?;
    Ok(vec![
        Figure::ratio("CPU for a two-party call", plain, "Kamailio", theirs, 0.5),
        Figure::ratio("The same with the relay", relay, "Kamailio", theirs, 1.0),
    ])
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

    /// A server's time between its turns counts too, so no work that it puts off is missed. What it
    /// would have used then without any calls does not.
    fn measure(&self, mut servers: [(&mut Program, SocketAddrV4); 3]) -> Result<[Duration; 3]> {
        let addresses = servers.each_ref().map(|(_, address)| *address);
        let mut times = || -> Result<[Duration; 3]> {
            let [first, second, third] = servers.each_mut().map(|(server, _)| server.cpu_time());
            Ok([first?, second?, third?])
        };
        sleep(SETTLING);
        let started = times()?;
        sleep(CYCLE - TURN);
        let idled = times()?;
        self.take_turns(addresses, WARM_UP_CYCLES)?;
        let before = times()?;
        let late = self.take_turns(addresses, MEASURED_CYCLES)?;
        let after = times()?;
        eprint!(" ({late} of {} turns ended late)", 3 * MEASURED_CYCLES);
        let per_cycle = |at: usize| (after[at] - before[at]) / MEASURED_CYCLES;
        Ok([0, 1, 2]
            .map(|at| per_cycle(at).saturating_sub(idled[at] - started[at]) / CALLS_PER_TURN))
    }

    /// Returns how many turns held up the next, because the machine did not keep up.
    fn take_turns(&self, servers: [SocketAddrV4; 3], cycles: u32) -> Result<u32> {
        let (mut next_turn, mut late) = (Instant::now(), 0);
        for _ in 0..cycles {
            for server in servers {
                self.make_calls(server)?;
                next_turn += CYCLE / 3;
                let rest = next_turn.checked_duration_since(Instant::now());
                late += u32::from(rest.is_none());
                sleep(rest.unwrap_or_default());
            }
            eprint!(".");
        }
        Ok(late)
    }

    /// It is an error unless every call succeeds at both ends.
    fn make_calls(&self, server: SocketAddrV4) -> Result<()> {
        let sipp = |role: &str, local: SocketAddrV4, options: &str| {
            let (ip, port) = (local.ip(), local.port());
            let common = format!(
                "-i {ip} -ci {ip} -p {port} -m {CALLS_PER_TURN} -nostdin -buff_size 4194304 -recv_timeout 10000"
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
        caller.finish(CYCLE)?;
        member.finish(Duration::from_secs(15))
    }
}
