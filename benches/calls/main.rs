//! CPU time for a two-party group call, beside Kamailio relaying the same call.
//!
//! `cargo bench --bench calls [-- CALLS_PER_SECOND]`. `docs/performance.md` has the method.

#![expect(clippy::disallowed_methods, reason = "the call rate is measured on the real clock")]

mod servers;
#[path = "../support/mod.rs"]
mod support;

use std::net::SocketAddrV4;
use std::process::{Command, ExitCode};
use std::time::{Duration, Instant};

use self::servers::Setting;
use self::support::loopback::Loopback;
use self::support::{CpuTime, Program, Result, table};

const FILES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/benches/calls");
const MAX_RATE: u32 = 2000;
/// SIPp has no more calls open than this, so it slows down if the machine cannot keep up.
const OPEN_CALLS: u32 = 50;
/// Far more than there are open calls, so that each call finds its group idle.
const GROUPS: u32 = 10_000;
/// Longer than a transaction is kept (64*T1), so that as many then expire as begin.
const WARM_UP_SECONDS: u32 = 35;
const MEASURED_SECONDS: u32 = 15;
/// How many times as long as planned a phase may take.
const SLOWEST: u32 = 4;

struct Measurement {
    calls: u32,
    elapsed: Duration,
    cpu: CpuTime,
}

fn main() -> ExitCode {
    support::main(|arguments| {
        let rate = match arguments {
            [] => Some(MAX_RATE),
            [rate] => rate.parse().ok().filter(|rate| (1..=MAX_RATE).contains(rate)),
            _ => None,
        };
        let rate = rate.ok_or(format!("the one argument is calls per second, up to {MAX_RATE}"))?;
        let theirs = measure("Kamailio", servers::kamailio, rate)?;
        let ours = measure("mcpttd", servers::mcpttd, rate)?;
        let head = ["Server", "Calls", "Calls/s", "User µs", "System µs", "µs per call", "Ratio"];
        let rows =
            [head.map(str::to_owned), ours.row("mcpttd", &theirs), theirs.row("Kamailio", &theirs)];
        print!("\n{}", table(&rows));
        Ok(())
    })
}

fn measure(name: &str, start: fn(&Setting) -> Result<Program>, rate: u32) -> Result<Measurement> {
    let (host, folder) = (Loopback::claim(), tempfile::tempdir()?);
    let setting =
        Setting { folder: folder.path(), listen: host.port(5060), member: host.port(5072) };
    std::fs::write(
        folder.path().join("groups.csv"),
        format!("SEQUENTIAL,PRINTF={GROUPS}\ngroup%d\n"),
    )?;
    let mut server = start(&setting)?.listening(setting.listen)?;

    eprint!("{name}: warming up ");
    make_calls(&setting, rate, WARM_UP_SECONDS)?;
    eprint!("\n{name}: measuring ");
    let (started, before) = (Instant::now(), server.cpu_time()?);
    let calls = make_calls(&setting, rate, MEASURED_SECONDS)?;
    eprintln!();
    Ok(Measurement { calls, elapsed: started.elapsed(), cpu: server.cpu_time()? - before })
}

/// Returns how many it made. It is an error unless every one succeeds at both ends.
fn make_calls(setting: &Setting, rate: u32, seconds: u32) -> Result<u32> {
    let calls = rate * seconds;
    let sipp = |role: &str, local: SocketAddrV4, options: &str| {
        let (ip, port) = (local.ip(), local.port());
        let common = format!(
            "-i {ip} -ci {ip} -p {port} -m {calls} -nostdin -buff_size 4194304 -recv_timeout 10000"
        );
        let mut command = Command::new("sipp");
        command.args(["-sf", &format!("{FILES}/{role}.xml")]);
        command.args(common.split(' ').chain(options.split_whitespace()));
        Program::start(&format!("sipp-{role}"), &mut command, setting.folder)
    };
    let member = sipp("member", setting.member, "")?.listening(setting.member)?;
    let options = format!("-inf groups.csv -r {rate} -l {OPEN_CALLS} {}", setting.listen);
    let caller = sipp("caller", SocketAddrV4::new(*setting.member.ip(), 5071), &options)?;
    caller.finish(Duration::from_secs(seconds.into()) * SLOWEST)?;
    member.finish(Duration::from_secs(15))?;
    Ok(calls)
}

impl Measurement {
    fn row(&self, name: &str, reference: &Self) -> [String; 7] {
        let calls = f64::from(self.calls);
        let per_call = |time: Duration| format!("{:.0}", time.as_secs_f64() * 1e6 / calls);
        [
            name.to_owned(),
            self.calls.to_string(),
            format!("{:.0}", calls / self.elapsed.as_secs_f64()),
            per_call(self.cpu.user),
            per_call(self.cpu.system),
            per_call(self.cpu.total()),
            format!("{:.2}", self.cpu.total().div_duration_f64(reference.cpu.total())),
        ]
    }
}
