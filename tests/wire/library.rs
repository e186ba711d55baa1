//! The public API: a server inside another program, with that program's own media plane.

use std::net::{Ipv4Addr, UdpSocket};
use std::sync::mpsc::{Receiver, Sender, channel};
use std::time::Instant;

use mcpttd::floor::{
    CallPriority, CallSetup, EventSink, FloorControl, FloorEvent, FloorSession, Grant, LocalMedia,
    MediaError, Participant, ParticipantId, Reservation,
};
use mcpttd::{Config, Server};
use tokio::task::spawn_blocking;

use crate::http::client::Client;
use crate::http::phone::edited;
use crate::support::{LOCALHOST, PATIENCE, Peer, call, config, group, hang_up};

/// Hands each call over to the test. It has no room once the test stops listening.
struct Plane(Sender<Opened>);

struct Opened {
    setup: CallSetup,
    events: EventSink,
    steps: Receiver<String>,
}

struct Session(Sender<String>);

impl FloorControl for Plane {
    fn open(
        &self,
        call: &CallSetup,
        events: EventSink,
    ) -> Result<Box<dyn FloorSession>, MediaError> {
        let (sender, steps) = channel();
        let opened = Opened { setup: call.clone(), events, steps };
        self.0.send(opened).map_err(|_| MediaError::new("the mixer is full"))?;
        Ok(Box::new(Session(sender)))
    }
}

impl FloorSession for Session {
    fn reserve(&mut self, _: Instant, wanted: &Reservation) -> Result<LocalMedia, MediaError> {
        let ports =
            [wanted.speech_address(), wanted.floor_address()].map(|it| it.map(|it| it.port()));
        assert!(matches!(ports, [None, None] | [Some(6000), Some(6002)]), "{ports:?}");
        Ok(LocalMedia::new(Ipv4Addr::new(127, 0, 0, 7).into(), 7000, 7002))
    }

    fn add(&mut self, _: Instant, participant: &Participant) -> Grant {
        assert_ne!(participant.user, "sip:jinx@example.org", "this plane has a bug");
        let _ = self.0.send(format!("add {} at {}", participant.user, participant.speech.address));
        Grant::default()
    }

    fn change(&mut self, _: Instant, _: &Participant) -> Grant {
        Grant::default()
    }

    fn remove(&mut self, _: Instant, _: ParticipantId) {}

    fn set_priority(&mut self, _: Instant, _: CallPriority, _: Option<ParticipantId>) {}

    fn release(&mut self, _: Instant) {
        let _ = self.0.send("release".to_owned());
    }
}

/// The server, alice, bob, and the calls that the plane opens.
async fn start() -> (Server, Peer, Peer, Receiver<Opened>) {
    let (bob, (plane, calls)) = (Peer::udp(LOCALHOST), channel());
    let config = Config::from_toml(&config(LOCALHOST, "", &bob.uri())).unwrap();
    let server = Server::start_with(config, Plane(plane)).await.unwrap();
    let alice = Peer::udp_to(server.sip_addresses()[0]);
    (server, alice, bob, calls)
}

#[tokio::test]
async fn a_plane_of_ones_own_supplies_the_ports_and_can_end_the_call() {
    let (_server, mut alice, mut bob, calls) = start().await;
    let peers = spawn_blocking(move || {
        let ok = call(&mut alice, &mut bob);
        for line in ["c=IN IP4 127.0.0.7\r\n", "m=audio 7000 ", "m=application 7002 "] {
            assert!(ok.body.contains(line), "{ok:#?}");
        }
        let Opened { setup, events, steps } = calls.try_recv().unwrap();
        assert_eq!(setup.group.as_deref(), Some("sip:rescue@example.org"));
        // Both were added before the 200 left.
        let added =
            ["bob", "alice"].map(|name| format!("add sip:{name}@example.org at 127.0.0.1:6000"));
        assert_eq!(steps.try_iter().collect::<Vec<_>>(), added);

        assert!(events.send(FloorEvent::Inactive));
        alice.grant("BYE");
        bob.grant("BYE");
        assert_eq!(steps.recv_timeout(PATIENCE).unwrap(), "release");
    });
    peers.await.unwrap();
}

#[tokio::test]
async fn a_plane_without_room_has_the_call_refused_with_500_and_retry_after() {
    let (_server, mut alice, _bob, calls) = start().await;
    drop(calls);
    let refusal = spawn_blocking(move || {
        alice.invite("rescue");
        alice.receive("500")
    });
    let refusal = refusal.await.unwrap();
    assert!(refusal.header("Retry-After").parse::<u32>().is_ok());
    assert!(refusal.header("Warning").contains("the mixer is full"));
}

#[tokio::test]
async fn shutdown_releases_calls_and_their_media() {
    let (server, mut alice, mut bob, calls) = start().await;
    let in_a_call = spawn_blocking(move || {
        call(&mut alice, &mut bob);
        [alice, bob]
    });
    let peers = in_a_call.await.unwrap();
    let byes = spawn_blocking(move || peers.map(|mut peer| peer.grant("BYE")));
    server.shutdown().await;
    byes.await.unwrap();
    assert_eq!(calls.try_recv().unwrap().steps.try_iter().last().unwrap(), "release");
}

#[tokio::test]
async fn a_port_in_use_is_an_error_that_names_the_setting() {
    let taken = UdpSocket::bind(LOCALHOST).unwrap();
    let config = config(&taken.local_addr().unwrap().to_string(), "", "sip:bob@127.0.0.1:9");
    let error = Server::start(Config::from_toml(&config).unwrap()).await.unwrap_err().to_string();
    assert!(error.contains("sip.listen") && error.contains("in use"), "{error}");
}

/// The panic comes from the plane, since the server has no way to provoke one.
#[tokio::test]
async fn a_panic_releases_its_own_call_alone_and_is_counted() {
    let ([mut bob, mut carol], (plane, calls)) = ([LOCALHOST; 2].map(Peer::udp), channel());
    let config = config(LOCALHOST, "[http]\nlisten = '127.0.0.1:0'", &bob.uri())
        .replace("bob@example.org']", "bob@example.org', { id = 'sip:jinx@example.org' }]")
        + &group("fire", "carol", &carol.uri());
    let server = Server::start_with(Config::from_toml(&config).unwrap(), Plane(plane)).await;
    let server = server.unwrap();
    let http = Client::new(server.http_address().unwrap());
    let [mut alice, mut other, mut jinx, mut watcher] =
        [server.sip_addresses()[0]; 4].map(Peer::udp_to);
    let peers = spawn_blocking(move || {
        other.invite("fire");
        carol.answer();
        let others_ok = other.confirm();
        let ok = call(&mut alice, &mut bob);
        let headers = format!("Contact: <{}>\r\nEvent: conference\r\n", watcher.uri());
        let subscribe = watcher.request("SUBSCRIBE", &headers, "");
        watcher.send(subscribe.replacen("sip:controlling@example.org", ok.contact(), 1));
        watcher.receive("200");
        watcher.grant("NOTIFY");
        watcher.ping();

        let invite = edited(&jinx.invitation("rescue"), &[("<sip:alice@", "<sip:jinx@")]);
        jinx.send(invite);
        jinx.receive("100");
        jinx.receive("500");
        for member in [&mut alice, &mut bob] {
            assert!(member.grant("BYE").header("Reason").contains("internal error"));
        }
        // RFC 6665 4.1.3: the subscriber is to try again at once.
        let last = watcher.grant("NOTIFY");
        assert_eq!(last.header("Subscription-State"), "terminated;reason=deactivated");
        let metrics = http.ask("GET /metrics").text();
        assert!(metrics.contains("\nmcpttd_panics_total 1\n"), "{metrics}");

        hang_up(&mut other, &others_ok, &mut carol);
        let ok = call(&mut alice, &mut bob);
        hang_up(&mut alice, &ok, &mut bob);

        // A panic on a thread of the plane's own.
        call(&mut alice, &mut bob);
        assert!(calls.try_iter().last().unwrap().events.send(FloorEvent::Failed));
        for member in [&mut alice, &mut bob] {
            assert!(member.grant("BYE").header("Reason").contains("internal error"));
        }
        assert!(http.ask("GET /metrics").text().contains("\nmcpttd_panics_total 2\n"));
    });
    peers.await.unwrap();
}
