//! A running relay, and the CPU time that it has used.

use std::fs;
use std::net::{SocketAddr, SocketAddrV4};
use std::path::Path;
use std::process::Command;
use std::time::Duration;

use crate::load::Load;
use crate::support::loopback::Loopback;
use crate::support::{Program, Result};

/// Starts a relay on a host, with its files in a folder, and sets it up to carry the load.
pub type Start = fn(&Load, &Loopback, &Path) -> Result<Relay>;

pub struct Relay {
    pub name: &'static str,
    /// Where the talker of each stream sends to.
    pub inputs: Vec<SocketAddr>,
    program: Program,
    pid: u32,
}

impl Relay {
    pub fn start(
        name: &'static str,
        command: &mut Command,
        folder: &Path,
        listen: SocketAddrV4,
    ) -> Result<Self> {
        let program = Program::start(name, command, folder)?.listening(listen)?;
        // The youngest is listed last.
        let children = fs::read_to_string("/proc/thread-self/children")?;
        let pid = children.split_whitespace().last().ok_or("no child is listed")?.parse()?;
        Ok(Self { name, inputs: Vec::new(), program, pid })
    }

    /// Of all its threads, in nanoseconds. Clock ticks are too coarse for one stream.
    pub fn cpu_time(&mut self) -> Result<Duration> {
        self.program.cpu_time()?; // If it has died, this fails with its output.
        let threads = fs::read_dir(format!("/proc/{}/task", self.pid))?;
        threads
            .map(|thread| {
                let stat = fs::read_to_string(thread?.path().join("schedstat"))?;
                Ok(Duration::from_nanos(stat.split(' ').next().unwrap_or_default().parse()?))
            })
            .sum()
    }
}
