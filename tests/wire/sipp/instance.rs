//! One SIPp process.

use std::net::SocketAddrV4;
use std::process::Command;

use nix::sys::signal::Signal;

use crate::support::{Process, Transport, is_listening, wait_for};

#[must_use = "a scenario proves nothing until it has passed"]
pub struct Sipp(Process);

impl Sipp {
    /// Adds the options by which a test watches it. None of them changes what it sends.
    pub fn start(command: &mut Command, local: SocketAddrV4) -> Self {
        command.args(["-nostdin", "-ci", &local.ip().to_string()]);
        command.args([
            "-trace_msg",
            "-message_file",
            "messages",
            "-trace_logs",
            "-log_file",
            "log",
        ]);
        Self(Process::start(command.args(["-trace_err", "-error_file", "errors"])))
    }

    pub fn listening(mut self, transport: Transport, local: SocketAddrV4) -> Self {
        wait_for(&format!("SIPp to listen on {local}"), || {
            assert!(!self.0.has_exited(), "SIPp did not start");
            is_listening(transport, local).then_some(())
        });
        self
    }

    /// Keeps it from answering until [`Self::resume`]. The kernel holds what is sent to it.
    pub fn suspended(self) -> Self {
        self.0.signal(Signal::SIGSTOP);
        self
    }

    pub fn resume(&self) {
        self.0.signal(Signal::SIGCONT);
    }

    /// How many messages with this method or status it has sent and received.
    pub fn count(&self, kind: &str) -> usize {
        let is_status = kind.starts_with(|c: char| c.is_ascii_digit());
        let start = format!(":\n\n{}{kind} ", if is_status { "SIP/2.0 " } else { "" });
        self.0.read("messages").matches(&start).count()
    }

    /// Waits until [`Self::count`] has come so far.
    #[track_caller]
    pub fn reaches(&self, count: usize, kind: &str) {
        wait_for(&format!("{kind} number {count}"), || (self.count(kind) >= count).then_some(()));
    }

    /// The session identity, once the scenario has logged it.
    #[track_caller]
    pub fn session(&self) -> String {
        wait_for("the session identity", || {
            Some(self.0.read("log").split_once("session=")?.1.split_once(' ')?.0.to_owned())
        })
    }

    #[track_caller]
    pub fn passes(&mut self) {
        let status = self.0.wait();
        assert!(status.success(), "SIPp: {status}\n{}", self.0.read("errors"));
    }

    /// As [`Self::passes`], but `None` while it is still running.
    pub fn passed(&mut self) -> Option<()> {
        self.0.has_exited().then(|| self.passes())
    }

    /// Requires a failure, and returns what SIPp says about it.
    #[track_caller]
    pub fn fails(&mut self) -> String {
        assert!(!self.0.wait().success(), "the scenario passed");
        self.0.read("errors")
    }
}
