//! From Floor Request to Floor Granted while other calls talk, beside a UDP echo at the same time.

use std::thread;
use std::time::{Duration, Instant};

use super::Load;
use super::mcpttd::{self, RELEASE_AND_IDLE, REQUEST_AND_GRANTED, exchange, floor_message};
use crate::support::{Daemon, Figure, Loopback, Result, bare, quantile, sip};

const TALKING_CALLS: usize = 100;
/// Further calls take turns to ask, since the server drops a flood from any one participant.
const ASKING_CALLS: usize = 10;
const LISTENERS: usize = 9;
/// 30 s of speech.
const FRAMES: u32 = 1500;
/// Before each probe. It is no divisor of a frame, so that the probes meet every phase of the load.
const PAUSE: Duration = Duration::from_micros(7300);
const MOST_ADDED: f64 = 1.0;

pub fn run() -> Result<Vec<Figure>> {
    let [clients, host] = [(); 2].map(|()| Loopback::claim());
    let load = Load::new(clients.ip, TALKING_CALLS + ASKING_CALLS, LISTENERS)?;
    let daemon = Daemon::start(&mcpttd::config(&load))?;
    let inputs = mcpttd::set_up(&daemon, &load)?;
    let _echo = bare::start(bare::ECHO, host.port(7000), &[], daemon.folder.path())?;
    let to_echo = sip::socket(clients.ip)?;
    to_echo.connect(host.port(7000))?;

    let (mut grants, mut echoes) = (Vec::new(), Vec::new());
    let delivered = thread::scope(|scope| {
        let talk = scope.spawn(|| load.play(&inputs[..TALKING_CALLS], 0..FRAMES));
        for probe in
            load.streams[TALKING_CALLS..].iter().cycle().take_while(|_| !talk.is_finished())
        {
            exchange(probe, RELEASE_AND_IDLE)?;
            grants.push(timed(|| exchange(probe, REQUEST_AND_GRANTED))?);
            echoes.push(timed(|| {
                to_echo.send(&floor_message(probe, 0))?;
                sip::receive(&to_echo, "echo", |_| true).map(drop)
            })?);
            if grants.len() % 200 == 0 {
                eprint!(".");
            }
        }
        talk.join().unwrap_or(Err("the talkers have panicked".into()))
    })?;
    let due = (TALKING_CALLS * LISTENERS) as u64 * u64::from(FRAMES);
    if delivered < due - due / super::LOSS_ONE_IN {
        return Err(format!("only {delivered} packets of {due} were delivered meanwhile").into());
    }
    let (ours, theirs) = (quantile(&mut grants, 0.99), quantile(&mut echoes, 0.99));
    let added = (ours.as_secs_f64() - theirs.as_secs_f64()) * 1e3;
    let figure = Figure::of_times(
        "Floor Request to Granted, p99, 100 calls talking",
        ours,
        "a UDP echo",
        theirs,
    );
    Ok(vec![
        figure
            .result(format!("{added:+.2} ms"))
            .target(format!("≤ +{MOST_ADDED} ms"), added <= MOST_ADDED),
    ])
}

fn timed(probe: impl FnOnce() -> Result<()>) -> Result<Duration> {
    thread::sleep(PAUSE);
    let start = Instant::now();
    probe().map(|()| start.elapsed())
}
