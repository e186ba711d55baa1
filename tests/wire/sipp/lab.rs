//! A server with the configuration in `tests/sipp`, moved to a loopback address of its own.

use std::fs;
use std::net::SocketAddrV4;
use std::path::{Path, PathBuf};
use std::process::Command;

use super::instance::Sipp;
use crate::support::{Daemon, Loopback, Transport, mcpttd, wait_for};

pub const ALICE: &str = "sip:alice@example.org";
pub const BOB: &str = "sip:bob@example.org";
pub const CAROL: &str = "sip:carol@example.org";
pub const DAVE: &str = "sip:dave@example.org";
pub const ERIN: &str = "sip:erin@example.org";
pub const FIRE: &str = "sip:fire@example.org";

/// A name and a value for `-set`.
pub type Setting<'a> = (&'a str, &'a str);
/// The scenario waits for the server's BYE.
pub const STAY: Setting = ("stay", "1");

pub struct Lab {
    pub server: Daemon,
    transport: Transport,
    host: Loopback,
    next_port: u16,
}

impl Lab {
    pub fn start(transport: Transport) -> Self {
        let host = Loopback::claim();
        Self { server: serve(transport, &host, &[]), transport, host, next_port: 7000 }
    }

    /// Starts afresh, with variables that override the configuration.
    pub fn restart_with(&mut self, environment: &[(&str, &str)]) {
        self.server = serve(self.transport, &self.host, environment);
    }

    /// The same with the configuration that has a participating function.
    pub fn serve_clients(&mut self, environment: &[(&str, &str)]) {
        self.server = serve_files(&["participating.toml"], &self.host, environment);
    }

    /// Plays a scenario that waits for a request, where the server looks for `user`.
    pub fn at(&self, user: &str, scenario: &str, settings: &[Setting]) -> Sipp {
        let local = self.host.port(match user {
            ALICE => 5071,
            BOB => 5072,
            CAROL => 5073,
            _ => 5062,
        });
        let mut command = self.command(scenario, local, settings);
        Sipp::start(&mut command, local).listening(self.transport, local)
    }

    /// Has `user` accept a call to `group`.
    pub fn member(&self, user: &str, group: &str, settings: &[Setting]) -> Sipp {
        self.at(user, "member", &[&[("user", user), ("group", group)], settings].concat())
    }

    /// Plays a scenario that begins with a request to the server.
    pub fn play(&mut self, scenario: &str, settings: &[Setting]) -> Sipp {
        self.next_port += 1;
        let local = self.host.port(self.next_port);
        let mut command = self.command(scenario, local, settings);
        Sipp::start(command.arg(self.server.address.to_string()), local)
    }

    /// Has `user` call `group`.
    pub fn caller(&mut self, user: &str, group: &str, settings: &[Setting]) -> Sipp {
        self.play("caller", &[&[("user", user), ("group", group)], settings].concat())
    }

    /// Takes a participant out of the call, at a moment of the test's choosing.
    #[track_caller]
    pub fn deaffiliate(&mut self, user: &str, group: &str) {
        let settings = [("user", user), ("group", group), ("expires", "0")];
        self.play("affiliation-publish", &settings).passes();
    }

    /// Ends the call by stopping the server, and requires that all pass.
    #[track_caller]
    pub fn release<const N: usize>(&mut self, participants: [Sipp; N]) {
        self.server.stop();
        all_pass(participants);
    }

    fn command(&self, scenario: &str, local: SocketAddrV4, settings: &[Setting]) -> Command {
        let mut command = Command::new("sipp");
        command.arg("-sf").arg(shipped(&format!("{scenario}.xml")));
        command.args(["-t", if self.transport == Transport::Udp { "u1" } else { "t1" }]);
        command.args(["-i", &local.ip().to_string(), "-p", &local.port().to_string()]);
        // No packet is lost on loopback, so a retransmission would only mean a slow machine.
        command.args(["-m", "1", "-r", "1000", "-nr"]);
        for (name, value) in settings {
            command.args(["-set", name, value]);
        }
        command
    }
}

/// Reports the first to fail, rather than those that then wait for it.
#[track_caller]
pub fn all_pass<const N: usize>(mut scenarios: [Sipp; N]) {
    wait_for("the scenarios to end", || {
        (scenarios.iter_mut().filter_map(Sipp::passed).count() == N).then_some(())
    });
}

/// An indicator for the `info` setting.
pub fn indicator(name: &str, value: bool) -> String {
    format!("<{name} type=\"Normal\"><mcpttBoolean>{value}</mcpttBoolean></{name}>")
}

fn shipped(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/sipp").join(name)
}

fn serve(transport: Transport, host: &Loopback, environment: &[(&str, &str)]) -> Daemon {
    let users = if transport == Transport::Udp { "users-udp.toml" } else { "users-tcp.toml" };
    serve_files(&["mcpttd.toml", users], host, environment)
}

fn serve_files(names: &[&str], host: &Loopback, environment: &[(&str, &str)]) -> Daemon {
    let files: Vec<_> = names.iter().map(|it| fs::read_to_string(shipped(it)).unwrap()).collect();
    let mut command = mcpttd();
    command.env("MCPTTD__SIP__LISTEN", host.port(0).to_string()).env("MCPTTD__SIP__T1", "30s");
    // Users take the scenarios as models, so these must not bend the standard.
    command.env("MCPTTD__SIP__STRICT", "true").envs(environment.iter().copied());
    Daemon::start_with(&files.concat().replace("127.0.0.1", &host.ip.to_string()), &mut command)
}
