//! A program that a benchmark has started. It is stopped when this is dropped.

#![expect(clippy::disallowed_methods, reason = "other processes run on the real clock")]

use std::fs::{self, File};
use std::net::SocketAddrV4;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::loopback::{Transport, is_listening};
use super::{CpuTime, Result};

const START_OR_STOP: Duration = Duration::from_secs(20);
/// How much of its output an error repeats.
const LAST_LINES: usize = 40;

pub struct Program {
    name: String,
    child: Child,
    output: PathBuf,
}

impl Program {
    /// Runs it in `folder`, with its output in `<name>.log` there.
    pub fn start(name: &str, command: &mut Command, folder: &Path) -> Result<Self> {
        let output = folder.join(format!("{name}.log"));
        let file = File::create(&output)?;
        command.current_dir(folder).stdin(Stdio::null()).stdout(file.try_clone()?).stderr(file);
        let child = command.spawn().map_err(|error| {
            format!("cannot run {}: {error}; is it installed?", command.get_program().display())
        })?;
        Ok(Self { name: name.to_owned(), child, output })
    }

    /// Waits until it has bound this UDP address.
    pub fn listening(mut self, address: SocketAddrV4) -> Result<Self> {
        let is_bound = || is_listening(Transport::Udp, address);
        wait(START_OR_STOP, || is_bound() || self.has_exited());
        if is_bound() { Ok(self) } else { Err(self.failure("does not listen")) }
    }

    pub fn cpu_time(&mut self) -> Result<CpuTime> {
        if self.has_exited() {
            return Err(self.failure("has died"));
        }
        CpuTime::of_tree(self.child.id())
    }

    /// Waits for its end, which must be a success. Shows progress as a dot for each second.
    pub fn finish(mut self, limit: Duration) -> Result<()> {
        let start = Instant::now();
        while !wait(Duration::from_secs(1), || self.has_exited()) {
            if start.elapsed() > limit {
                return Err(self.failure("has not finished in time"));
            }
            eprint!(".");
        }
        match self.child.wait()? {
            status if status.success() => Ok(()),
            status => Err(self.failure(&format!("has failed with {status}"))),
        }
    }

    fn has_exited(&mut self) -> bool {
        !matches!(self.child.try_wait(), Ok(None))
    }

    fn failure(&self, what: &str) -> Box<dyn std::error::Error> {
        let output = fs::read(&self.output).unwrap_or_default();
        let output = String::from_utf8_lossy(&output);
        let lines: Vec<_> = output.lines().collect();
        let last = lines[lines.len().saturating_sub(LAST_LINES)..].join("\n");
        format!("{} {what}. Its output ends:\n{last}", self.name).into()
    }
}

impl Drop for Program {
    /// SIGTERM first, so that it takes its own children with it.
    fn drop(&mut self) {
        if let (false, Ok(pid)) = (self.has_exited(), self.child.id().try_into()) {
            let _ = kill(Pid::from_raw(pid), Signal::SIGTERM);
        }
        if !wait(START_OR_STOP, || self.has_exited()) {
            let _ = self.child.kill();
            let _ = self.child.wait();
        }
    }
}

/// Returns whether the condition came true in time.
fn wait(limit: Duration, mut condition: impl FnMut() -> bool) -> bool {
    let start = Instant::now();
    while !condition() {
        if start.elapsed() > limit {
            return false;
        }
        std::thread::sleep(Duration::from_millis(20));
    }
    true
}
