//! rtpengine in user space, with a call for each stream, set up over its ng protocol.

use std::fs;
use std::net::UdpSocket;
use std::path::Path;
use std::process::Command;

use super::{Load, Relay};
use crate::support::sip::{self, port_of, receive};
use crate::support::{Loopback, Program, Result};

/// For streams with one listener each.
pub fn start(load: &Load, host: &Loopback, folder: &Path) -> Result<Relay> {
    let listen = host.port(2223);
    // An empty file keeps it from reading the system's.
    fs::write(folder.join("rtpengine.conf"), "[rtpengine]\n")?;
    let mut command = Command::new("rtpengine");
    command.args(["--config-file=rtpengine.conf", "--table=-1", "--foreground", "--log-stderr"]);
    command.args(["--num-threads=1", "--port-min=20000", "--port-max=29999"]);
    command.args([format!("--interface={}", host.ip), format!("--listen-ng={listen}")]);
    let program = Program::start("rtpengine", &mut command, folder)?.listening(listen)?;
    let mut relay = Relay { program, inputs: Vec::new() };

    let ng = sip::socket(load.ip)?;
    ng.connect(listen)?;
    for stream in &load.streams {
        let call = stream.ssrc.to_string();
        let (offer, answer) =
            (stream.talker.sdp(load.ip, false)?, stream.listeners[0].sdp(load.ip, false)?);
        ask(&ng, "offer", &call, &[("sdp", &offer)])?;
        let port = ask(&ng, "answer", &call, &[("sdp", &answer), ("to-tag", "listener")])?;
        relay.inputs.push(host.port(port).into());
    }
    Ok(relay)
}

/// Sends a cookie and a bencoded dictionary. Returns the speech port in the reply.
fn ask(ng: &UdpSocket, command: &str, call: &str, more: &[(&str, &str)]) -> Result<u16> {
    let common = [("call-id", call), ("command", command), ("from-tag", "talker")];
    let entry = |(key, value): &(&str, &str)| format!("{}:{key}{}:{value}", key.len(), value.len());
    let entries: String = common.iter().chain(more).map(entry).collect();
    let cookie = format!("{command}{call} ");
    ng.send(format!("{cookie}d{entries}e").as_bytes())?;
    let reply = receive(ng, "reply from rtpengine", |reply| reply.starts_with(cookie.as_bytes()))?;
    port_of("audio", &String::from_utf8(reply)?)
}
