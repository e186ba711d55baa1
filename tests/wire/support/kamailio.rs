//! Kamailio, with a configuration that the project ships.

use std::fs;
use std::net::SocketAddrV4;
use std::os::unix::process::CommandExt;
use std::process::Command;

use nix::sys::signal::{Signal, killpg};
use tempfile::TempDir;

use super::{Process, Transport, is_listening, wait_for};

pub struct Kamailio {
    pub process: Process,
    _folder: TempDir,
}

impl Kamailio {
    /// `files` are put beside `config`. Returns once it listens at `address`.
    pub fn start(
        address: SocketAddrV4,
        config: &str,
        files: &[(&str, &str)],
        defines: &[&str],
    ) -> Self {
        let folder = TempDir::new().unwrap();
        // No packet is lost on loopback, so a retransmission would only mean a slow machine.
        let patient = "modparam(\"tm\", \"retr_timer1\", 30000)\nrequest_route {";
        for (name, text) in
            [("cfg", &*config.replace("request_route {", patient))].iter().chain(files)
        {
            fs::write(folder.path().join(name), text).unwrap();
        }
        let mut command = Command::new("kamailio");
        command.env("PATH", std::env::var("PATH").unwrap() + ":/usr/sbin").process_group(0);
        command.args(["-DD", "-E"]).args(defines.iter().flat_map(|define| ["-A", define]));
        command.arg("-f").arg(folder.path().join("cfg")).arg("-Y").arg(folder.path());
        command.arg("-w").arg(folder.path());
        let mut kamailio = Self { process: Process::start(&mut command), _folder: folder };
        wait_for("Kamailio to listen", || {
            assert!(!kamailio.process.has_exited(), "Kamailio did not start");
            let transports = [Transport::Udp, Transport::Tcp];
            transports.iter().all(|&it| is_listening(it, address)).then_some(())
        });
        kamailio
    }
}

impl Drop for Kamailio {
    /// Kamailio is many processes.
    fn drop(&mut self) {
        let _ = killpg(self.process.id(), Signal::SIGKILL);
    }
}
