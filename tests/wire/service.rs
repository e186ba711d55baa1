//! What a service manager and a package need of the binary.

use std::fs;
use std::os::unix::net::UnixDatagram;

use nix::sys::signal::Signal;
use tempfile::TempDir;

use crate::support::{Daemon, LOCALHOST, Peer, Process, config, mcpttd, wait_for};

#[test]
fn the_service_manager_hears_of_readiness_each_reload_and_the_stop() {
    let folder = TempDir::new().unwrap();
    let (socket, file) = (folder.path().join("notify"), folder.path().join("lab.toml"));
    let manager = UnixDatagram::bind(&socket).unwrap();
    manager.set_nonblocking(true).unwrap();
    let news = || {
        let mut datagram = [0; 256];
        let length = wait_for("a notification", || manager.recv(&mut datagram).ok());
        String::from_utf8_lossy(&datagram[..length]).into_owned()
    };
    let good = config(LOCALHOST, "", "sip:bob@127.0.0.1:9");
    fs::write(&file, &good).unwrap();
    let mut server = Daemon::run(mcpttd().env("NOTIFY_SOCKET", &socket).arg("run").arg(&file));
    assert_eq!(news(), "READY=1\n");
    for (content, outcome) in [(&*good, "reloaded"), ("[broken", "reload failed")] {
        fs::write(&file, content).unwrap();
        server.process.signal(Signal::SIGHUP);
        assert!(news().starts_with("RELOADING=1\nMONOTONIC_USEC="));
        assert_eq!(news(), "READY=1\n");
        server.logs(&[outcome]);
    }
    server.stop();
    assert_eq!(news(), "STOPPING=1\n");
}

#[test]
fn a_service_manager_that_has_gone_does_not_stop_the_server() {
    let folder = TempDir::new().unwrap();
    let config = config(LOCALHOST, "", "sip:bob@127.0.0.1:9");
    let server =
        Daemon::start_with(&config, mcpttd().env("NOTIFY_SOCKET", folder.path().join("x")));
    server.logs(&["cannot notify the service manager"]);
    Peer::udp_to(server.address).ping();
}

#[test]
fn generate_writes_the_man_pages_and_completions_that_the_package_takes() {
    let mut process = Process::start(mcpttd().args(["generate", "out"]));
    assert_eq!(process.wait().code(), Some(0));
    assert!(process.read("out/mcpttd-run.1").contains(".SH SYNOPSIS"));
    for name in ["mcpttd.1", "mcpttd.bash", "mcpttd.fish", "_mcpttd"] {
        let text = process.read(&format!("out/{name}")).replace("\\-", "-");
        assert!(text.contains("check") && text.contains("log-format"), "{name}: {text}");
    }
}
