//! CPU time for a delivered speech packet, beside a bare `sendmmsg` loop and beside rtpengine.

pub mod grant;
mod load;
pub mod mcpttd;
mod rtpengine;

use std::net::SocketAddr;
use std::path::Path;
use std::time::Duration;

pub use self::load::Load;
use crate::support::{Daemon, Figure, Loopback, Program, Result, bare};

/// The two relays take turns, so that other work on the machine weighs on both alike.
const TURNS: u32 = 10;
const FRAMES_PER_TURN: u32 = 50;
/// A relay may lose one packet in so many.
const LOSS_ONE_IN: u64 = 1000;

/// The peer that we are measured beside.
struct Relay {
    program: Program,
    /// Where the talker of each stream sends to.
    inputs: Vec<SocketAddr>,
}

/// Starts one on a host, with its files in a folder, and sets it up to carry the load.
type Start = fn(&Load, &Loopback, &Path) -> Result<Relay>;

pub fn run() -> Result<Vec<Figure>> {
    Ok(vec![
        compare(
            "CPU for a speech packet, 200 one-to-one streams",
            [200, 1],
            rtpengine::start,
            0.5,
        )?,
        compare("CPU for a delivered packet, 1 to 100", [1, 100], bare_loop, 1.3)?,
    ])
}

/// For a load of one stream.
fn bare_loop(load: &Load, host: &Loopback, folder: &Path) -> Result<Relay> {
    let (listen, listeners) = (host.port(20000), load.streams.iter().flat_map(|it| &it.listeners));
    let to: Vec<_> =
        listeners.map(|it| Ok(it.speech.local_addr()?.to_string())).collect::<Result<_>>()?;
    Ok(Relay {
        program: bare::start(bare::RELAY, listen, &to, folder)?,
        inputs: vec![listen.into()],
    })
}

fn compare(
    work: &str,
    [streams, listeners]: [usize; 2],
    start: Start,
    most: f64,
) -> Result<Figure> {
    let [clients, host] = [(); 2].map(|()| Loopback::claim());
    let load = Load::new(clients.ip, streams, listeners)?;
    let mut daemon = Daemon::start(&mcpttd::config(&load))?;
    let inputs = mcpttd::set_up(&daemon, &load)?;
    let mut peer = start(&load, &host, daemon.folder.path())?;

    let mut sides = [(&mut daemon.program, &inputs), (&mut peer.program, &peer.inputs)];
    let mut totals = [(Duration::ZERO, 0); 2];
    for turn in 0..=TURNS {
        for ((program, inputs), (cpu, delivered)) in sides.iter_mut().zip(&mut totals) {
            let before = program.cpu_time()?;
            let packets =
                load.play(inputs, turn * FRAMES_PER_TURN..(turn + 1) * FRAMES_PER_TURN)?;
            // The first turn is the warm-up.
            if turn > 0 {
                (*cpu, *delivered) = (*cpu + (program.cpu_time()? - before), *delivered + packets);
            }
        }
        eprint!(".");
    }
    let due = load.deliveries(TURNS * FRAMES_PER_TURN);
    for ((program, _), (_, delivered)) in sides.iter().zip(totals) {
        if delivered.abs_diff(due) > due / LOSS_ONE_IN {
            return Err(format!("{} delivered {delivered} packets of {due}", program.name).into());
        }
    }
    let [ours, theirs] = totals.map(|(cpu, delivered)| cpu.div_f64(delivered as f64));
    Ok(Figure::ratio(work, ours, &peer.program.name, theirs, most))
}
