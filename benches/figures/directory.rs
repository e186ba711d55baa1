//! Many idle groups: the time to load and reload them, and the memory that they take.

use std::thread::sleep;
use std::time::Duration;

use nix::sys::signal::Signal;

use crate::support::{Daemon, Figure, Result, group, quantile};

const SIZES: [usize; 2] = [10_000, 100_000];
const MEMBERS: usize = 10;
/// Each user is in this many groups.
const GROUPS_PER_USER: usize = 10;
const REPEATS: usize = 9;
/// Time for the allocator to give back what reading the file took.
const SETTLING: Duration = Duration::from_secs(2);

pub fn run() -> Result<Vec<Figure>> {
    let files = SIZES.map(tables);
    let (mut times, mut memory) = (SIZES.map(|_| [Vec::new(), Vec::new()]), [0.0; 2]);
    // The two sizes take turns, so that other work on the machine weighs on both alike.
    for repeat in 0..REPEATS {
        for ((file, [loads, reloads]), memory) in files.iter().zip(&mut times).zip(&mut memory) {
            let mut daemon = Daemon::start(file)?;
            loads.push(daemon.program.cpu_time()?);
            if repeat == 0 {
                sleep(SETTLING);
                *memory = daemon.program.resident_memory()?;
            }
            let before = daemon.program.cpu_time()?;
            daemon.program.signal(Signal::SIGHUP)?;
            daemon.program.await_text("reloaded", 1)?;
            reloads.push(daemon.program.cpu_time()? - before);
        }
        eprint!(".");
    }
    let [few, many] = times.map(|both| both.map(|mut samples| quantile(&mut samples, 0.5)));
    let kilobytes = (memory[1] - memory[0]) / (SIZES[1] - SIZES[0]) as f64 / 1000.0;
    Ok(vec![
        Figure::ratio("CPU to load 100,000 groups", many[0], "10,000 groups", few[0], 12.0),
        Figure::ratio("CPU to reload them", many[1], "10,000 groups", few[1], 12.0),
        Figure::new("Memory for an idle group of ten", format!("{kilobytes:.2} KB"))
            .target("≤ 2 KB", kilobytes <= 2.0),
    ])
}

fn tables(groups: usize) -> String {
    let users = groups * MEMBERS / GROUPS_PER_USER;
    let members = |number: usize| {
        (0..MEMBERS).map(move |n| format!("user{}", (number * MEMBERS + n) % users))
    };
    let tables: String = (0..groups).map(|n| group(&format!("group{n}"), members(n))).collect();
    format!("next_hop = '{{host}}:5070'\n{tables}")
}
