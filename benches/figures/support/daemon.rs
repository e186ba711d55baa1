//! The real binary, at its default log level, with the log going to a file.

use std::fs;
use std::net::SocketAddrV4;
use std::process::Command;

use tempfile::TempDir;

use super::{Loopback, Program, Result};

pub struct Daemon {
    pub program: Program,
    pub sip: SocketAddrV4,
    pub host: Loopback,
    pub folder: TempDir,
}

impl Daemon {
    /// `config` goes on in the table `[sip]`.
    pub fn start(config: &str) -> Result<Self> {
        let (host, folder) = (Loopback::claim(), tempfile::tempdir()?);
        let sip = host.port(5060);
        let config = config.replace("{host}", &host.ip.to_string());
        fs::write(folder.path().join("mcpttd.toml"), format!("[sip]\nlisten = '{sip}'\n{config}"))?;
        let mut program =
            Program::start("mcpttd", Self::command().args(["run", "mcpttd.toml"]), folder.path())?;
        program.await_text("mcpttd ready", 1)?;
        Ok(Self { program, sip, host, folder })
    }

    pub fn command() -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_mcpttd"));
        command.env_clear();
        command
    }
}

pub fn user(name: &str, contact: impl std::fmt::Display) -> String {
    format!("[[user]]\nid = 'sip:{name}@example.org'\ncontact = 'sip:{name}@{contact}'\n")
}

/// More keys of the group may follow it.
pub fn group(name: &str, members: impl IntoIterator<Item = impl std::fmt::Display>) -> String {
    let members: Vec<_> = members.into_iter().map(|it| format!("sip:{it}@example.org")).collect();
    format!("[[group]]\nid = 'sip:{name}@example.org'\nmembers = {members:?}\n")
}
