//! Which ports a leg gets, and whose packets count. Each test has a loopback address of its own.

use std::collections::HashSet;
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::ops::RangeInclusive;
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use rand::SeedableRng;
use rand::rngs::StdRng;

use super::{no_events, rtp};
use crate::floor::packet::{Kind, Message};
use crate::floor::{
    CallKind, CallSetup, EventSink, FloorControl, FloorEvent, FloorSession, LocalMedia, MediaError,
    Participant, ParticipantId, Reservation, arbiter,
};
use crate::media::{Relay, Settings, lock};

struct Site {
    relay: Relay,
    ip: IpAddr,
}

struct Client {
    speech: UdpSocket,
    floor: UdpSocket,
    server: LocalMedia,
}

fn socket(ip: IpAddr) -> UdpSocket {
    let socket = UdpSocket::bind((ip, 0)).unwrap();
    socket.set_read_timeout(Some(Duration::from_secs(20))).unwrap();
    socket
}

/// An address that the site gives out but does not have. Nothing is sent to it.
const NAT: IpAddr = IpAddr::V4(std::net::Ipv4Addr::new(203, 0, 113, 1));

impl Site {
    fn new(number: u8, ports: RangeInclusive<u16>, latch: bool) -> Self {
        let [_, _, high, low] = std::process::id().to_be_bytes();
        let ip = IpAddr::from([127, 128 | high, low, number]);
        let (floor, sip) = (arbiter::Settings::usual(), vec![SocketAddr::new(ip, 5060)]);
        let (advertised, interfaces) = (vec![NAT], Vec::new());
        let settings = Settings {
            address: None,
            ports,
            dscp: 34,
            latch,
            buffer: None,
            floor,
            hang_time: None,
            sip,
            advertised,
            interfaces,
        };
        Self { relay: Relay::start(settings, None, StdRng::seed_from_u64(1)).unwrap(), ip }
    }

    fn open(&self) -> Box<dyn FloorSession> {
        self.relay.open(&CallSetup::usual(CallKind::Prearranged), no_events()).unwrap()
    }

    /// `remote` is the port of their speech, if they have called. `peer` is the port of their signalling.
    fn reserve(
        &self,
        call: &mut dyn FloorSession,
        n: u64,
        remote: Option<u16>,
        peer: u16,
    ) -> Result<u16, MediaError> {
        let at = |port| SocketAddr::from(([127, 0, 0, 2], port));
        let remote = [remote.map(at), remote.map(|port| at(port + 1))];
        let reservation = Reservation {
            is_inner: false,
            participant: ParticipantId(n),
            signalling_address: self.ip,
            signalling_peer: Some(at(peer)),
            remote,
        };
        call.reserve(Instant::now(), &reservation).map(|local| local.speech_port)
    }

    fn join(
        &self,
        call: &mut dyn FloorSession,
        n: u8,
        adjust: impl FnOnce(&mut Participant, LocalMedia),
    ) -> Client {
        let (speech, floor, mut participant) =
            (socket(self.ip), socket(self.ip), Participant::numbered(n));
        let remote = [&speech, &floor].map(|socket| socket.local_addr().ok());
        let reservation = Reservation {
            is_inner: false,
            participant: participant.id,
            signalling_address: self.ip,
            signalling_peer: None,
            remote,
        };
        let server = call.reserve(Instant::now(), &reservation).unwrap();
        participant.speech.address = speech.local_addr().unwrap();
        participant.floor.as_mut().unwrap().address = floor.local_addr().unwrap();
        adjust(&mut participant, server);
        call.add(Instant::now(), &participant);
        Client { speech, floor, server }
    }

    fn losses(&self, reason: &str) -> u64 {
        self.relay.shared.counters.losses().find(|(name, _)| *name == reason).unwrap().1
    }
}

impl Client {
    fn send_floor(&self, kind: Kind) {
        self.floor
            .send_to(&Message::new(kind).write(), (self.server.address, self.server.floor_port))
            .unwrap();
    }

    fn speak(&self, number: u16) {
        self.speech
            .send_to(&rtp(96, number, 1, b"speech"), (self.server.address, self.server.speech_port))
            .unwrap();
    }

    fn next_floor_message(&self) -> Kind {
        let mut buffer = [0; 512];
        let len = self.floor.recv(&mut buffer).unwrap();
        Message::read_all(&buffer[..len]).unwrap().next().unwrap().kind
    }

    fn next_speech(&self) -> u16 {
        let mut buffer = [0; 512];
        let (_, source) = self.speech.recv_from(&mut buffer).unwrap();
        assert_eq!(source, SocketAddr::new(self.server.address, self.server.speech_port));
        u16::from_be_bytes([buffer[2], buffer[3]])
    }

    fn take_the_floor(&self) {
        self.send_floor(Kind::Request);
        while self.next_floor_message() != Kind::Granted {}
    }

    /// The same participant, from other ports on `ip`.
    fn elsewhere(&self, ip: IpAddr) -> Self {
        Self { speech: socket(ip), floor: socket(ip), server: self.server }
    }
}

#[test]
fn legs_whose_addresses_differ_share_ports_and_those_with_one_address_do_not() {
    let site = Site::new(1, 20_000..=20_099, false);
    let mut call = site.open();
    let ports = [4000, 4002, 4000, 4004]
        .into_iter()
        .zip(1..)
        .map(|(remote, n)| site.reserve(&mut *call, n, Some(remote), 5070).unwrap());
    assert_eq!(ports.collect::<Vec<_>>(), [20_000, 20_000, 20_004, 20_000]);
}

#[test]
fn invitees_behind_one_sip_peer_get_ports_of_their_own_while_there_are_plenty() {
    let site = Site::new(2, 20_000..=20_399, false);
    let mut call = site.open();
    let ports: HashSet<_> =
        (0..40).map(|n| site.reserve(&mut *call, n, None, 5070).unwrap()).collect();
    assert_eq!(ports.len(), 40);
    assert!(
        (100..140).all(|n| ports.contains(&site.reserve(&mut *call, n, None, n as u16).unwrap()))
    );
}

#[test]
fn the_default_range_carries_ten_thousand_participants_behind_one_host() {
    rlimit::increase_nofile_limit(16_384).unwrap();
    let site = Site::new(3, 20_000..=29_999, false);
    let mut large = site.open();
    assert!((0..10_000).all(|n| site.reserve(&mut *large, n, None, 5070).is_ok()));
    large.release(Instant::now());

    let mut pairs = HashSet::new();
    let mut calls: Vec<_> = (0..5000).map(|_| site.open()).collect();
    for n in 0..10_000 {
        let remote = 32_000 + 2 * n;
        assert!(pairs.insert((
            site.reserve(&mut *calls[usize::from(n / 2)], n.into(), Some(remote), 5070).unwrap(),
            remote
        )));
    }
}

#[test]
fn with_no_ports_left_a_reservation_fails_until_a_leg_goes() {
    let site = Site::new(4, 20_000..=20_007, false);
    let mut calls = [(); 3].map(|()| site.open());
    let ports = calls.each_mut().map(|call| site.reserve(&mut **call, 1, Some(4000), 5070).ok());
    assert_eq!(ports, [Some(20_000), Some(20_004), None]);
    assert!(site.reserve(&mut *calls[2], 2, Some(4002), 5070).is_ok());
    calls[0].remove(Instant::now(), ParticipantId(1));
    assert_eq!(site.reserve(&mut *calls[2], 3, Some(4000), 5070), Ok(20_000));
}

#[test]
fn ports_that_another_program_holds_or_a_local_peer_names_are_passed_over() {
    let site = Site::new(5, 20_000..=20_099, false);
    let _other = UdpSocket::bind((site.ip, 20_001)).unwrap();
    let mut call = site.open();
    let ports = [1, 2].map(|n| site.reserve(&mut *call, n, Some(20_008), 5070).unwrap());
    assert_eq!(ports, [20_004, 20_012]);
}

#[test]
fn a_strangers_packets_are_dropped_and_counted() {
    let site = Site::new(6, 20_000..=20_099, false);
    let mut call = site.open();
    let [talker, listener] = [1, 2].map(|n| site.join(&mut *call, n, |_, _| {}));
    let stranger = talker.elsewhere(site.ip);
    stranger.send_floor(Kind::Request);
    talker.take_the_floor();
    stranger.speak(666);
    talker.speak(1);
    assert_eq!((listener.next_speech(), site.losses("stranger")), (1, 2));
}

#[test]
fn with_latching_a_leg_follows_its_first_packet_once_and_only_on_its_own_host() {
    let site = Site::new(7, 20_000..=20_099, true);
    let mut call = site.open();
    let [in_sdp, listener] = [1, 2].map(|n| site.join(&mut *call, n, |_, _| {}));
    let (stranger, behind_nat, latecomer) = (
        in_sdp.elsewhere([127, 0, 0, 77].into()),
        in_sdp.elsewhere(site.ip),
        in_sdp.elsewhere(site.ip),
    );
    stranger.send_floor(Kind::Request);
    behind_nat.take_the_floor();
    for (client, number) in
        [(&stranger, 666), (&behind_nat, 1), (&latecomer, 667), (&in_sdp, 668), (&behind_nat, 2)]
    {
        client.speak(number);
    }
    assert_eq!([listener.next_speech(), listener.next_speech()], [1, 2]);
    assert_eq!(site.losses("stranger"), 4);
}

#[test]
fn with_latching_a_late_packet_does_not_undo_a_move() {
    let site = Site::new(41, 20_000..=20_099, true);
    let (mut call, mut talker) = (site.open(), Participant::numbered(1));
    let before = site.join(&mut *call, 1, |participant, _| talker = participant.clone());
    let (after, listener) = (before.elsewhere(site.ip), site.join(&mut *call, 2, |_, _| {}));
    before.take_the_floor();
    talker.speech.address = after.speech.local_addr().unwrap();
    call.change(Instant::now(), &talker);
    before.speak(666);
    after.speak(1);
    assert_eq!(listener.next_speech(), 1);
}

#[test]
fn our_sip_port_is_ours_at_the_advertised_address_too() {
    let site = Site::new(42, 20_000..=20_099, false);
    let is_own = |port| site.relay.shared.is_own(SocketAddr::new(NAT, port));
    assert!(is_own(5060) && !is_own(5062));
}

#[test]
fn only_four_floor_messages_of_a_datagram_are_read() {
    let site = Site::new(43, 20_000..=20_099, false);
    let mut call = site.open();
    let [talker, listener] = [1, 2].map(|n| site.join(&mut *call, n, |_, _| {}));
    let turn = [Kind::Request, Kind::Release].map(|kind| Message::new(kind).write()).concat();
    talker.floor.send_to(&turn.repeat(9), (site.ip, talker.server.floor_port)).unwrap();
    let mut heard = std::iter::repeat_with(|| listener.next_floor_message());
    heard.by_ref().filter(|&kind| kind == Kind::Taken).nth(1);
    listener.send_floor(Kind::Request);
    assert!(heard.take_while(|&kind| kind != Kind::Granted).all(|kind| kind != Kind::Taken));
}

#[test]
fn nothing_is_sent_to_our_own_media_or_sip_ports() {
    let site = Site::new(8, 20_000..=20_099, false);
    let sip = UdpSocket::bind((site.ip, 5060)).unwrap();
    let mut call = site.open();
    let talker = site.join(&mut *call, 1, |_, _| {});
    site.join(&mut *call, 2, |participant, ours| {
        participant.speech.address = SocketAddr::new(site.ip, ours.speech_port);
        participant.floor.as_mut().unwrap().address = SocketAddr::new(site.ip, ours.floor_port);
    });
    site.join(&mut *call, 3, |participant, _| {
        participant.speech.address = sip.local_addr().unwrap()
    });
    let listener = site.join(&mut *call, 4, |_, _| {});
    talker.take_the_floor();
    for number in 1..=3 {
        talker.speak(number);
        assert_eq!(listener.next_speech(), number);
    }
    sip.set_nonblocking(true).unwrap();
    assert!(sip.recv(&mut [0; 64]).is_err());
    assert!(site.relay.shared.counters.losses().all(|(_, count)| count == 0));
}

#[test]
fn the_media_thread_runs_a_timer_that_call_control_has_set() {
    let site = Site::new(9, 20_000..=20_099, false);
    let (sender, events) = std::sync::mpsc::channel();
    let setup = CallSetup {
        hang_time: Some(Duration::from_millis(5)),
        ..CallSetup::usual(CallKind::Prearranged)
    };
    let mut call = site
        .relay
        .open(
            &setup,
            crate::floor::EventSink(std::sync::Arc::new(move |event| sender.send(event).is_ok())),
        )
        .unwrap();
    site.join(&mut *call, 1, |_, _| {});
    assert_eq!(
        events.recv_timeout(Duration::from_secs(20)),
        Ok(crate::floor::FloorEvent::Inactive)
    );
    call.release(Instant::now());
    assert!(lock(&site.relay.shared.agenda).calls.is_empty());
}

#[test]
fn the_sockets_mark_their_packets_with_the_dscp() {
    let set = crate::media::ports::PortSet::bind(0, "127.0.0.1:0".parse().unwrap(), 34).unwrap();
    for channel in [crate::media::wire::Channel::Speech, crate::media::wire::Channel::Floor] {
        assert_eq!(socket2::SockRef::from(set.socket(channel)).tos_v4().unwrap(), 0b1000_1000);
    }
}

/// A call whose callee has asked for the floor before either of its two participants is added.
fn with_early_request(site: &Site) -> (Box<dyn FloorSession>, [(Client, Participant); 2]) {
    let mut call = site.open();
    let both = [1, 2].map(|n| {
        let (speech, floor) = (socket(site.ip), socket(site.ip));
        let mut participant = Participant::numbered(n);
        participant.speech.address = speech.local_addr().unwrap();
        participant.floor.as_mut().unwrap().address = floor.local_addr().unwrap();
        let port = site.reserve(&mut *call, participant.id.0, None, 5060).unwrap();
        (Client { speech, floor, server: LocalMedia::new(site.ip, port, port + 2) }, participant)
    });
    let [(caller, _), (callee, _)] = &both;
    send_and_wait_until_read(site, callee, Kind::Request, caller);
    (call, both)
}

/// The relay reads in rounds. When it has dropped two packets of `stranger` in turn, it has read this too.
fn send_and_wait_until_read(site: &Site, sender: &Client, kind: Kind, stranger: &Client) {
    sender.send_floor(kind);
    for _ in 0..2 {
        let before = site.losses("stranger");
        stranger.speak(1);
        while site.losses("stranger") == before {
            std::thread::yield_now();
        }
    }
}

fn first_but_idle(client: &Client) -> Option<Kind> {
    std::iter::repeat_with(|| client.next_floor_message()).find(|&kind| kind != Kind::Idle)
}

#[test]
fn a_request_that_overtakes_the_answer_to_an_invitation_is_granted_once_the_caller_is_in() {
    let site = Site::new(99, 20000..=20099, false);
    let (mut call, [(caller, calling), (callee, called)]) = with_early_request(&site);
    let now = Instant::now();
    for participant in [called, calling] {
        call.add(now, &participant);
    }
    assert_eq!([&callee, &caller].map(first_but_idle), [Some(Kind::Granted), Some(Kind::Taken)]);
}

#[test]
fn what_the_first_to_answer_sends_before_the_caller_is_in_waits_in_order() {
    let site = Site::new(98, 20000..=20099, false);
    let (mut call, [(caller, calling), (callee, called)]) = with_early_request(&site);
    call.add(Instant::now(), &called);
    send_and_wait_until_read(&site, &callee, Kind::Release, &caller);
    call.add(Instant::now(), &calling);
    let heard = [(); 3].map(|()| callee.next_floor_message());
    assert_eq!(heard, [Kind::Idle, Kind::Granted, Kind::Idle]);
}

#[test]
fn the_first_to_answer_is_denied_if_the_caller_does_not_follow_at_once() {
    let site = Site::new(96, 20000..=20099, false);
    let (mut call, [_, (callee, called)]) = with_early_request(&site);
    assert!(call.add(Instant::now(), &called).holds_messages);
    call.answered(Instant::now(), called.id);
    assert_eq!(callee.next_floor_message(), Kind::Deny);
}

#[test]
fn a_panic_on_the_media_thread_is_reported_to_its_call_and_harms_no_other() {
    let (site, (sender, events)) = (Site::new(97, 20000..=20099, false), mpsc::channel());
    let sink = EventSink(Arc::new(move |event| {
        assert!(!matches!(event, FloorEvent::Talker(_)), "this sink has a bug");
        sender.send(event).is_ok()
    }));
    let jinxed = site.relay.open(&CallSetup::usual(CallKind::Prearranged), sink).unwrap();
    let calls = [jinxed, site.open()]
        .map(|mut call| ([1, 2].map(|n| site.join(&mut *call, n, |_, _| {})), call));
    let [([jinx, _], _), ([talker, listener], _)] = &calls;
    jinx.send_floor(Kind::Request);
    assert_eq!(events.recv_timeout(Duration::from_secs(20)), Ok(FloorEvent::Failed));
    talker.take_the_floor();
    talker.speak(7);
    assert_eq!(listener.next_speech(), 7);
}
