//! Loops that do the least that a job takes. Each is this program, started again.

use std::fs;
use std::io::IoSlice;
use std::net::{SocketAddrV4, UdpSocket};
use std::os::fd::AsRawFd;
use std::path::Path;
use std::process::Command;

use nix::sys::socket::{MsgFlags, MultiHeaders, SockaddrIn, sendmmsg};

use super::{Program, Result};

pub const MODE: &str = "bare-loop";
/// Sends each datagram on to all the addresses, with one `recv` and one `sendmmsg`.
pub const RELAY: &str = "sendmmsg";
/// Sends each datagram back.
pub const ECHO: &str = "echo";
/// For each datagram, sends those of the file [`BURST`] to the addresses in turn.
pub const BURST: &str = "burst";
/// Stands between the datagrams of that file.
pub const SEPARATOR: &str = "\0";

pub fn start(job: &str, listen: SocketAddrV4, to: &[String], folder: &Path) -> Result<Program> {
    let mut command = Command::new(std::env::current_exe()?);
    command.args(["--bench", MODE, job, &listen.to_string()]).args(to);
    Program::start(job, &mut command, folder)?.listening(listen)
}

/// Runs until it is stopped.
pub fn run(arguments: &[String]) -> Result<()> {
    let [job, listen, to @ ..] = arguments else { return Err("no job is given".into()) };
    let to: Vec<SocketAddrV4> = to.iter().map(|it| Ok(it.parse()?)).collect::<Result<_>>()?;
    let names: Vec<_> = to.iter().map(|&address| Some(SockaddrIn::from(address))).collect();
    let burst = if job == BURST { fs::read_to_string(BURST)? } else { String::new() };
    let burst: Vec<_> = burst.split(SEPARATOR).zip(to.iter().cycle()).collect();
    let socket = UdpSocket::bind(listen)?;
    let (mut headers, mut buffer) = (MultiHeaders::preallocate(to.len(), None), [0; 4096]);
    loop {
        let (length, source) = socket.recv_from(&mut buffer)?;
        match &**job {
            ECHO => drop(socket.send_to(&buffer[..length], source)?),
            BURST => burst
                .iter()
                .try_for_each(|(text, to)| socket.send_to(text.as_bytes(), to).map(drop))?,
            _ => {
                let packet = [IoSlice::new(&buffer[..length])];
                let packets = std::iter::repeat_n(&packet, to.len());
                sendmmsg(socket.as_raw_fd(), &mut headers, packets, &names, [], MsgFlags::empty())?;
            }
        }
    }
}
