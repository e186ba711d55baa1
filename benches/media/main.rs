//! CPU time for a delivered speech packet, beside a bare `sendmmsg` loop and beside rtpengine.
//!
//! `cargo bench --bench media`. `docs/performance.md` has the method.

#![expect(clippy::disallowed_methods, reason = "speech is paced by the real clock")]

mod bare;
mod load;
mod mcpttd;
mod relay;
mod rtpengine;
#[path = "../support/mod.rs"]
#[allow(dead_code, unused_imports, reason = "other benchmarks use the rest")]
mod support;

use std::process::ExitCode;
use std::time::Duration;

use self::load::Load;
use self::relay::{Relay, Start};
use self::support::loopback::Loopback;
use self::support::{Result, table};

/// The two relays take turns, so that other work on the machine weighs on both alike.
const TURNS: u32 = 10;
const FRAMES_PER_TURN: u32 = 50;
/// A relay may lose one packet in so many.
const LOSS_ONE_IN: u64 = 1000;
const DESCRIPTORS: u64 = 4096;

struct Comparison {
    name: &'static str,
    streams: usize,
    listeners: usize,
    reference: Start,
    /// The highest ratio that is good enough.
    target: f64,
}

const COMPARISONS: [Comparison; 2] = [
    Comparison {
        name: "1 to 100",
        streams: 1,
        listeners: 100,
        reference: bare::start,
        target: 1.5,
    },
    Comparison {
        name: "200 × 1 to 1",
        streams: 200,
        listeners: 1,
        reference: rtpengine::start,
        target: 0.6,
    },
];

#[derive(Clone, Copy, Default)]
struct Measurement {
    delivered: u64,
    cpu: Duration,
}

fn main() -> ExitCode {
    support::main(|arguments| match arguments {
        [] => compare_all(),
        [mode, addresses @ ..] if mode == bare::MODE => bare::run(addresses),
        _ => Err("this benchmark takes no arguments".into()),
    })
}

fn compare_all() -> Result<()> {
    rtpengine::check_installed()?;
    rlimit::increase_nofile_limit(DESCRIPTORS)?;
    let head = ["Load", "Relay", "Delivered", "Lost", "µs per packet", "Ratio", "Target"];
    let mut rows = vec![head.map(str::to_owned)];
    for comparison in &COMPARISONS {
        rows.extend(comparison.run()?);
    }
    print!("\n{}", table(&rows));
    Ok(())
}

impl Comparison {
    fn run(&self) -> Result<[[String; 7]; 2]> {
        let folder = tempfile::tempdir()?;
        let [clients, ours, theirs] = [(); 3].map(|()| Loopback::claim());
        let load = Load::new(clients.ip, self.streams, self.listeners)?;
        let mut relays = [
            mcpttd::start(&load, &ours, folder.path())?,
            (self.reference)(&load, &theirs, folder.path())?,
        ];
        let totals = self.measure(&load, &mut relays)?;
        Ok([0, 1].map(|side| {
            let total = totals[side];
            let ratio = total.micros_per_packet() / totals[1].micros_per_packet();
            let verdict = if ratio <= self.target { "met" } else { "missed" };
            [
                self.name.to_owned(),
                relays[side].name.to_owned(),
                total.delivered.to_string(),
                self.due().saturating_sub(total.delivered).to_string(),
                format!("{:.2}", total.micros_per_packet()),
                format!("{ratio:.2}"),
                if side == 0 { format!("{}, {verdict}", self.target) } else { String::new() },
            ]
        }))
    }

    fn measure(&self, load: &Load, relays: &mut [Relay; 2]) -> Result<[Measurement; 2]> {
        eprint!("{} ", self.name);
        let mut totals = [Measurement::default(); 2];
        for turn in 0..=TURNS {
            let frames = turn * FRAMES_PER_TURN..(turn + 1) * FRAMES_PER_TURN;
            for (relay, total) in relays.iter_mut().zip(&mut totals) {
                let before = relay.cpu_time()?;
                let delivered = load.play(&relay.inputs, frames.clone())?;
                // The first turn is the warm-up.
                if turn > 0 {
                    total.delivered += delivered;
                    total.cpu += relay.cpu_time()? - before;
                }
            }
            eprint!(".");
        }
        eprintln!();
        let due = self.due();
        for (Relay { name, .. }, Measurement { delivered, .. }) in relays.iter().zip(totals) {
            if delivered.abs_diff(due) > due / LOSS_ONE_IN {
                return Err(format!("{name} delivered {delivered} packets of {due}").into());
            }
        }
        Ok(totals)
    }

    /// How many packets each relay has to deliver.
    fn due(&self) -> u64 {
        (self.streams * self.listeners) as u64 * u64::from(TURNS * FRAMES_PER_TURN)
    }
}

impl Measurement {
    fn micros_per_packet(self) -> f64 {
        self.cpu.as_secs_f64() * 1e6 / self.delivered as f64
    }
}
