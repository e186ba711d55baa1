//! The `mcpttd` binary, serving.

use std::io::Write;
use std::net::SocketAddr;
use std::process::Command;

use nix::sys::signal::Signal;
use tempfile::NamedTempFile;

use super::{Process, wait_for};

/// The binary, deaf to the environment of whoever runs the tests.
pub fn mcpttd() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_mcpttd"));
    command.env_clear();
    command
}

pub struct Daemon {
    pub process: Process,
    /// The first of the addresses in the ready line.
    pub address: SocketAddr,
}

impl Daemon {
    pub fn start(config: &str) -> Self {
        Self::start_with(config, &mut mcpttd())
    }

    /// `command` may have options and an environment.
    pub fn start_with(config: &str, command: &mut Command) -> Self {
        let mut file = NamedTempFile::with_suffix(".toml").unwrap();
        file.write_all(config.as_bytes()).unwrap();
        Self::run(command.arg("run").arg(file.path()))
    }

    /// Returns once the server says that it is ready.
    pub fn run(command: &mut Command) -> Self {
        let mut process = Process::start(command);
        let ready = wait_for("the ready line", || {
            assert!(!process.has_exited(), "the server did not start");
            Some(process.read("stdout")).filter(|output| output.ends_with('\n'))
        });
        let addresses = ready.strip_prefix("mcpttd ready sip=").expect("the ready line");
        let address = addresses.split([',', ' ']).next().unwrap().parse().unwrap();
        Self { process, address }
    }

    /// The first of the TLS addresses in the ready line.
    pub fn tls_address(&self) -> SocketAddr {
        let ready = self.process.read("stdout");
        let (_, addresses) = ready.split_once(" tls=").expect("a TLS listener");
        addresses.split([',', ' ']).next().unwrap().parse().unwrap()
    }

    /// Waits for a line of the log that has all of these words.
    #[track_caller]
    pub fn logs(&self, words: &[&str]) -> String {
        wait_for(&format!("{words:?} in the log"), || {
            let log = self.process.read("stderr");
            let mut whole_lines = log.split_inclusive('\n').filter(|line| line.ends_with('\n'));
            whole_lines.find(|line| words.iter().all(|word| line.contains(word))).map(str::to_owned)
        })
    }

    /// Stops the server, which releases its calls, and returns the whole log.
    #[track_caller]
    pub fn stop(&mut self) -> String {
        self.process.signal(Signal::SIGTERM);
        assert_eq!(self.process.wait().code(), Some(0));
        self.process.read("stderr")
    }
}
