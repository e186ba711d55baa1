//! The two servers, each set up to put alice's calls through to the member.

use std::fmt::Write;
use std::fs;
use std::net::SocketAddrV4;
use std::path::Path;
use std::process::Command;

use crate::support::{Program, Result};
use crate::{FILES, GROUPS};

pub struct Setting<'a> {
    pub folder: &'a Path,
    pub listen: SocketAddrV4,
    pub member: SocketAddrV4,
}

/// At its default log level, with the log going to a file.
pub fn mcpttd(&Setting { folder, listen, member }: &Setting) -> Result<Program> {
    let mut config = format!(
        "[sip]\nlisten = '{listen}'\n[media]\nplane = 'none'\n\
         [[user]]\nid = 'sip:alice@example.org'\ncontact = 'sip:alice@{}:5071'\n\
         [[user]]\nid = 'sip:bob@example.org'\ncontact = 'sip:bob@{member}'\n",
        member.ip()
    );
    for group in 0..GROUPS {
        writeln!(config, "[[group]]\nid = 'sip:group{group}@example.org'")?;
        writeln!(config, "members = ['sip:alice@example.org', 'sip:bob@example.org']")?;
    }
    fs::write(folder.join("mcpttd.toml"), config)?;
    let mut command = Command::new(env!("CARGO_BIN_EXE_mcpttd"));
    Program::start("mcpttd", command.env_clear().args(["run", "mcpttd.toml"]), folder)
}

pub fn kamailio(&Setting { folder, listen, member }: &Setting) -> Result<Program> {
    let mut command = Command::new("kamailio");
    command.env("PATH", std::env::var("PATH")? + ":/usr/sbin");
    command.args(["-f", &format!("{FILES}/kamailio.cfg"), "-DD", "-E", "-x", "tlsf", "-m", "1024"]);
    command.args(["-l", &format!("udp:{listen}"), "-A", &format!("MEMBER=\"sip:bob@{member}\"")]);
    Program::start("kamailio", command.arg("-Y").arg(folder), folder)
}
