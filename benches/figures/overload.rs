//! Three times as many calls as the server can take, with emergencies and speech among them.

use std::thread;
use std::time::Duration;

use crate::speech::{Load, mcpttd};
use crate::support::traffic::{Pace, Traffic};
use crate::support::{Daemon, Figure, Loopback, Result, quantile};

/// Enough to keep the server busy, and too few for any to be refused.
const OPEN_CALLS: usize = 200;
const FACTOR: f64 = 3.0;
const EMERGENCIES_PER_SECOND: f64 = 10.0;
/// Longer than a transaction is kept (64*T1), so that as many then expire as begin.
const WARM_UP: Duration = Duration::from_secs(35);
const PEAK: Duration = Duration::from_secs(10);
const FLOOD: Duration = Duration::from_secs(40);
const RECOVERY: Duration = Duration::from_secs(5);
const FRAMES_PER_SECOND: u32 = 50;

pub fn run() -> Result<Vec<Figure>> {
    let host = Loopback::claim();
    let (mut traffic, speech) = (Traffic::new(host.ip)?, Load::new(host.ip, 1, 9)?);
    // The limit is raised so that it is the processor that runs out.
    let limits = "[limits]\ntransactions = 5000000\n";
    let mut daemon =
        Daemon::start(&format!("{limits}{}{}", mcpttd::config(&speech), traffic.directory()?))?;
    let server = daemon.sip;
    let mut phase = |pace, emergencies, time| {
        traffic.run(server, pace, emergencies, time).inspect(|_| eprint!("."))
    };

    phase(Pace::Open(OPEN_CALLS), 0.0, WARM_UP)?;
    let peak = phase(Pace::Open(OPEN_CALLS), 0.0, PEAK)?.completed[0] as f64 / PEAK.as_secs_f64();
    let at_peak = daemon.program.resident_memory()?;

    let inputs = mcpttd::set_up(&daemon, &speech)?;
    let frames = FLOOD.as_secs() as u32 * FRAMES_PER_SECOND;
    let (flood, delivered) = thread::scope(|scope| {
        let talk = scope.spawn(|| speech.play(&inputs, 0..frames));
        let flood = phase(Pace::PerSecond(FACTOR * peak), EMERGENCIES_PER_SECOND, FLOOD);
        (flood, talk.join().unwrap_or(Err("the talker has panicked".into())))
    });
    let (mut flood, delivered) = (flood?, delivered?);
    let flooded = daemon.program.resident_memory()?;
    let after = phase(Pace::PerSecond(peak / 2.0), 0.0, RECOVERY)?;

    let per_second = |count: usize| count as f64 / FLOOD.as_secs_f64();
    let (offered, completed) = (per_second(flood.offered[0]), per_second(flood.completed[0]));
    let (rest, refused) = (flood.offered[0] - flood.completed[0], flood.refusals.len());
    if refused == 0 {
        return Err("nothing was refused, so the server was not overloaded".into());
    }
    let (wait, due) = (quantile(&mut flood.refusals, 0.99), speech.deliveries(frames));
    let all = |work: &str, count: usize, of: usize| {
        Figure::new(work, format!("{count} of {of}")).target("all", count == of)
    };
    Ok(vec![
        Figure::new(
            format!("Calls completed when offered {:.2} × the peak", offered / peak),
            format!("{completed:.0}/s"),
        )
        .beside(format!("{peak:.0}/s, the peak"))
        .result(format!("{:.0} %", 100.0 * completed / peak))
        .target("≥ 80 % at 3 ×", completed >= 0.8 * peak && offered >= 0.99 * FACTOR * peak),
        all("Of the rest, refused with Retry-After", refused, rest)
            .result(format!("p99 {} ms", wait.as_millis())),
        all("Emergency calls completed meanwhile", flood.completed[1], flood.offered[1]),
        all("Speech packets delivered meanwhile", delivered as usize, due as usize),
        Figure::new("Memory after it", format!("{:.0} MB", flooded / 1e6))
            .beside(format!("{:.0} MB, at the peak", at_peak / 1e6))
            .result(format!("{:.2} ×", flooded / at_peak))
            .target("≤ 1.25 ×", flooded <= 1.25 * at_peak),
        all("Calls completed right after, at half the peak", after.completed[0], after.offered[0]),
    ])
}
