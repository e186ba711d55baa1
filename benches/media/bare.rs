//! The least that a fan-out can do: one `recv` and one `sendmmsg` for each packet.

use std::io::IoSlice;
use std::net::{SocketAddrV4, UdpSocket};
use std::os::fd::AsRawFd;
use std::path::Path;
use std::process::Command;

use nix::sys::socket::{MsgFlags, MultiHeaders, SockaddrIn, sendmmsg};

use crate::load::Load;
use crate::relay::Relay;
use crate::support::Result;
use crate::support::loopback::Loopback;

/// The argument with which the benchmark starts itself as this loop.
pub const MODE: &str = "bare-loop";

/// For a load of one stream.
pub fn start(load: &Load, host: &Loopback, folder: &Path) -> Result<Relay> {
    let listen = host.port(20000);
    let mut command = Command::new(std::env::current_exe()?);
    command.args(["--bench", MODE, &listen.to_string()]);
    for listener in load.streams.iter().flat_map(|stream| &stream.listeners) {
        command.arg(listener.speech.local_addr()?.to_string());
    }
    let mut relay = Relay::start("sendmmsg", &mut command, folder, listen)?;
    relay.inputs.push(listen.into());
    Ok(relay)
}

/// Relays from the first address to the others, until it is stopped.
pub fn run(addresses: &[String]) -> Result<()> {
    let parse = |address: &String| Ok(address.parse()?);
    let addresses: Vec<SocketAddrV4> = addresses.iter().map(parse).collect::<Result<_>>()?;
    let (listen, listeners) = addresses.split_first().ok_or("no address is given")?;
    let to: Vec<_> = listeners.iter().map(|&address| Some(SockaddrIn::from(address))).collect();
    let socket = UdpSocket::bind(listen)?;
    let (mut headers, mut buffer) = (MultiHeaders::preallocate(to.len(), None), [0; 2048]);
    loop {
        let length = socket.recv(&mut buffer)?;
        let packet = [IoSlice::new(&buffer[..length])];
        let packets = std::iter::repeat_n(&packet, to.len());
        sendmmsg(socket.as_raw_fd(), &mut headers, packets, &to, [], MsgFlags::empty())?;
    }
}
