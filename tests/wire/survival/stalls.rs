//! Peers that say nothing, say it slowly, or never read.

use super::Scene;
use crate::support::{Peer, wait_for};

/// The server's patience is then its least, 10 s.
const SHORT_T1: &str = "[sip]\nt1 = '150ms'";

/// Asks for `mib` of responses, which repeat From. Stops early if the server closes the connection.
fn ask_without_reading(peer: &mut Peer, mib: usize) {
    let long_from = format!("From: \"{}\" <", "x".repeat(64 * 1024));
    let _ = (0..mib * 16).try_for_each(|_| {
        let options = peer.options().replace("From: <", &long_from);
        peer.try_send(options)
    });
}

#[test]
fn silent_trickling_and_deaf_peers_are_closed_over_tcp_and_tls() {
    let mut scene = Scene::start(SHORT_T1);
    let mut silent = [scene.tcp(), Peer::tcp_to(scene.server.tls_address())];
    let mut trickling = vec![scene.tcp(), scene.tls()];
    for peer in &mut trickling {
        peer.ping();
        peer.send("OPTIONS sip:example.org SIP/2.0\r\nSubject: ");
    }
    // The head of a handshake record of 16 KiB.
    trickling.push(Peer::tcp_to(scene.server.tls_address()));
    trickling[2].send([22, 3, 1, 0x40, 0]);
    let mut deaf = [scene.tcp(), scene.tls()];
    deaf.iter_mut().for_each(|peer| ask_without_reading(peer, 12));
    scene.call_goes_on();

    wait_for("the end of those who trickle", || {
        trickling.retain_mut(|peer| peer.try_send("\x01").is_ok());
        trickling.is_empty().then_some(())
    });
    // They always finish what they say, so only their deafness can be held against them.
    for peer in &mut deaf {
        wait_for("the end of one who is deaf", || peer.try_send("\r\n\r\n").err());
    }
    assert!(silent.iter_mut().all(Peer::is_closed));
    scene.has_survived(24);
}

#[test]
fn deaf_peers_that_fill_every_queue_take_no_room_from_a_peer_that_reads() {
    let scene = Scene::start("");
    // Each has room for 32 MiB, and all together for 128. Pongs fill what gaps are left.
    let mut deaf = [(); 5].map(|()| scene.tcp());
    for peer in &mut deaf {
        ask_without_reading(peer, 40);
        peer.send("\r\n\r\n".repeat(1000));
        has_been_read(&scene, peer);
    }
    scene.has_survived(160);
}

/// Waits until the server has read all that the peer has sent.
fn has_been_read(scene: &Scene, peer: &mut Peer) {
    let last = peer.request("LAST", "", "");
    peer.send(last);
    scene.server.logs(&["LAST", &peer.sent_by]);
}
