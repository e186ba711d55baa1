//! A program that a benchmark has started. It is stopped when this is dropped.

use std::fs::{self, File};
use std::net::SocketAddrV4;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

use super::loopback::{Transport, is_listening};
use super::{Result, usage};

const START_OR_STOP: Duration = Duration::from_secs(60);
/// How much of its output an error repeats.
const LAST_LINES: usize = 40;

pub struct Program {
    pub name: String,
    child: Child,
    output: PathBuf,
}

impl Program {
    /// Runs it in `folder`, with its output in `<name>.log` there.
    pub fn start(name: &str, command: &mut Command, folder: &Path) -> Result<Self> {
        let output = folder.join(format!("{name}.log"));
        let file = File::create(&output)?;
        command.current_dir(folder).stdin(Stdio::null()).stdout(file.try_clone()?).stderr(file);
        command.env("PATH", std::env::var("PATH").unwrap_or_default() + ":/usr/sbin");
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

    /// Waits until its output has had this text so many times.
    pub fn await_text(&mut self, text: &str, times: usize) -> Result<()> {
        let has_it = |program: &Self| program.output().matches(text).count() >= times;
        wait(START_OR_STOP, || has_it(self) || self.has_exited());
        if has_it(self) { Ok(()) } else { Err(self.failure(&format!("has not said `{text}`"))) }
    }

    pub fn cpu_time(&mut self) -> Result<Duration> {
        usage::cpu_time(self.pid()?)
    }

    pub fn resident_memory(&mut self) -> Result<f64> {
        usage::resident_memory(self.pid()?)
    }

    pub fn descriptors(&mut self) -> Result<usize> {
        usage::descriptors(self.pid()?)
    }

    pub fn signal(&mut self, signal: Signal) -> Result<()> {
        Ok(kill(Pid::from_raw(self.pid()?.try_into()?), signal)?)
    }

    /// Waits for its end, which must be a success.
    pub fn finish(mut self, limit: Duration) -> Result<()> {
        if !wait(limit, || self.has_exited()) {
            return Err(self.failure("has not finished in time"));
        }
        match self.child.wait()? {
            status if status.success() => Ok(()),
            status => Err(self.failure(&format!("has failed with {status}"))),
        }
    }

    fn pid(&mut self) -> Result<u32> {
        if self.has_exited() { Err(self.failure("has died")) } else { Ok(self.child.id()) }
    }

    fn has_exited(&mut self) -> bool {
        !matches!(self.child.try_wait(), Ok(None))
    }

    fn output(&self) -> String {
        String::from_utf8_lossy(&fs::read(&self.output).unwrap_or_default()).into_owned()
    }

    fn failure(&self, what: &str) -> Box<dyn std::error::Error + Send + Sync> {
        let output = self.output();
        let lines: Vec<_> = output.lines().collect();
        let last = lines[lines.len().saturating_sub(LAST_LINES)..].join("\n");
        format!("{} {what}. Its output ends:\n{last}", self.name).into()
    }
}

impl Drop for Program {
    /// SIGTERM first, so that it takes its own children with it.
    fn drop(&mut self) {
        let _ = self.signal(Signal::SIGTERM);
        if !wait(START_OR_STOP, || self.has_exited()) {
            let _ = self.child.kill();
            let _ = self.child.wait();
        }
    }
}

/// Returns whether the condition came true in time.
pub fn wait(limit: Duration, mut condition: impl FnMut() -> bool) -> bool {
    let start = Instant::now();
    while !condition() {
        if start.elapsed() > limit {
            return false;
        }
        std::thread::sleep(Duration::from_millis(20));
    }
    true
}
