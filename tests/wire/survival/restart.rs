//! `kill -9`, and a new server at the same address.

use nix::sys::signal::Signal;
use tempfile::TempDir;

use crate::media::site::{Site, call, group};
use crate::support::Peer;

#[test]
fn after_kill_9_requests_in_dead_dialogs_get_481_and_new_calls_work_at_once() {
    let (mut site, state) = (Site::new(), TempDir::new().unwrap());
    let [mut alice, mut bob] = site.phones(["alice", "bob"]);
    let settings =
        [&*format!("[state]\ndir = {:?}", state.path()), &group("rescue", ["alice", "bob"])];
    let mut server = site.start(&settings);
    let dead = call(&mut alice, "rescue", [&mut bob]);
    // The system keeps the port of a connection for a while, which must not hinder the next server.
    let mut connected = Peer::tcp_to(site.sip());
    connected.ping();
    server.process.signal(Signal::SIGKILL);
    server.process.wait();

    let _server = site.start(&settings);
    let mut cseqs = 2..;
    let mut get_481 = |peer: &mut Peer| {
        for (method, cseq) in ["UPDATE", "INFO", "OPTIONS", "BYE"].into_iter().zip(&mut cseqs) {
            peer.send_in_dialog(&dead, method, cseq);
            peer.receive("481");
        }
    };
    get_481(&mut Peer::tcp_to(site.sip()));
    let ok = call(&mut alice, "rescue", [&mut bob]);
    // The old tags now lead to the new call's actor, which they must not touch.
    get_481(&mut alice.sip);
    alice.is_refused("rescue", &[("sip:controlling@example.org", dead.contact())], "404");
    let ssrc = alice.take_floor();
    alice.says(0..5);
    bob.plays(&ssrc, 0..5);
    alice.sip.bye(&ok);
    bob.sip.grant("BYE");
}
