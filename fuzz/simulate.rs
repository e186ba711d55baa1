//! Runs the simulation of all roles over a range of seeds, on every core. `fuzz/simulate` builds it.

use std::process::ExitCode;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use mcpttd::fuzz::simulate;

const USAGE: &str = "usage: fuzz/simulate [FIRST..END | SEED]";

fn main() -> ExitCode {
    let arguments: Vec<_> = std::env::args().skip(1).collect();
    let words = match &arguments[..] {
        [] => vec!["0", "100000"],
        [seeds] => seeds.split("..").collect(),
        _ => Vec::new(),
    };
    let failures = match words.into_iter().map(str::parse).collect::<Result<Vec<_>, _>>().as_deref()
    {
        Ok(&[seed]) => replay(seed),
        Ok(&[first, end]) if first < end => sweep(first, end),
        _ => {
            eprintln!("{USAGE}");
            return ExitCode::from(2);
        }
    };
    if failures == 0 { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

/// Shows every packet, and the servers' log.
fn replay(seed: u64) -> u64 {
    tracing_subscriber::fmt().without_time().with_ansi(false).with_target(false).init();
    simulate(seed, true).map_err(|why| println!("{why}")).is_err().into()
}

fn sweep(first: u64, end: u64) -> u64 {
    // Each failure is printed once, with its seed.
    std::panic::set_hook(Box::new(|_| {}));
    let [next, packets, failures] = [first, 0, 0].map(AtomicU64::new);
    let work = || {
        while let seed = next.fetch_add(1, Relaxed)
            && seed < end
        {
            match simulate(seed, false) {
                Ok(sent) => _ = packets.fetch_add(sent, Relaxed),
                Err(why) => {
                    failures.fetch_add(1, Relaxed);
                    println!("{why}\n  to replay it: fuzz/simulate {seed}");
                }
            }
            if (seed + 1 - first).is_multiple_of(5000) {
                eprintln!("{} of {} seeds", seed + 1 - first, end - first);
            }
        }
    };
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    std::thread::scope(|scope| (0..cores).for_each(|_| drop(scope.spawn(work))));
    let (packets, failures) = (packets.into_inner(), failures.into_inner());
    println!("{} seeds, {packets} packets, {failures} failed", end - first);
    failures
}
