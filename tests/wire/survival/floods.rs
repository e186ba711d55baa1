//! Too many connections, and too much floor control.

use super::{CHAT, Scene};
use crate::http::client::Client;
use crate::http::lab::http_address;
use crate::http::phone::{Phone, floor};
use crate::support::{Peer, wait_for};

#[test]
fn a_flood_of_connections_is_closed_past_the_limit_and_leaves_nothing_behind() {
    let mut scene = Scene::start("[limits]\nconnections = 102");
    // Each holds as much of a message as one can.
    let unfinished = format!("OPTIONS sip:example.org SIP/2.0\r\nSubject: {}", "x".repeat(130_000));
    let mut admitted = Vec::new();
    for open in [Scene::tcp, Scene::tls].repeat(50) {
        let mut peer = open(&scene);
        peer.ping();
        peer.send(&unfinished);
        admitted.push(peer);
    }
    for _ in 0..4 {
        for address in [scene.server.address, scene.server.tls_address()].repeat(250) {
            assert!(Peer::tcp_to(address).is_closed());
        }
        scene.call_goes_on();
    }
    let mut carol = Phone::new("carol", Peer::udp_to(scene.server.address));
    carol.invite("yard", &[CHAT]);
    carol.confirm();

    drop(admitted);
    let descriptors = format!("/proc/{}/fd", scene.server.process.id());
    wait_for("the descriptors to be closed", || {
        (std::fs::read_dir(&descriptors).unwrap().count() < 50).then_some(())
    });
    scene.tls().ping();
    scene.has_survived(0);
}

#[test]
fn a_flood_of_floor_requests_is_dropped_and_counted() {
    let mut scene = Scene::start("[http]\nlisten = '127.0.0.1:0'");
    let mut carol = Phone::new("carol", scene.tcp());
    carol.invite("yard", &[CHAT]);
    carol.confirm();
    let http = Client::new(http_address(&scene.server));
    wait_for("the flood to be counted", || {
        // Few enough for the socket's buffer, which the other call shares.
        [floor::REQUEST, floor::RELEASE].repeat(40).into_iter().for_each(|it| carol.press(it));
        scene.call_goes_on();
        let metrics = http.ask("GET /metrics").text();
        let count = metrics.split_once("media_drops_total{reason=\"flood\"} ").unwrap().1;
        (!count.starts_with('0')).then_some(())
    });
    scene.has_survived(0);
}
