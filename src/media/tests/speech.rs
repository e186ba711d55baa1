//! Who hears what, in which form, and when.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::{Duration, Instant};

use rand::SeedableRng;
use rand::rngs::SmallRng;

use super::{no_events, rtp};
use crate::floor::arbiter::Settings;
use crate::floor::packet::{Kind, Message};
use crate::floor::{CallKind, CallSetup, Participant, ParticipantId};
use crate::media::call::Call;
use crate::media::counters::{Counters, Loss};
use crate::media::ports::PortSet;
use crate::media::wire::{Channel, Port, Recipients, Sockets, Wire};

/// One comfort noise frame in each packing (RFC 4867 4.3, 4.4).
const EFFICIENT: [u8; 7] = [0xf4, 0xff, 0xc0, 0x3f, 0xc0, 0x3f, 0xc0];
const ALIGNED: [u8; 7] = [0xf0, 0x4c, 0xff, 0x00, 0xff, 0x00, 0xff];

/// Records each packet with its reader's number and the time.
#[derive(Default)]
struct Tape {
    millis: u64,
    speech: Vec<(u8, u64, Vec<u8>)>,
    floor: Vec<(u8, u64, Kind)>,
    batches: usize,
}

fn number(address: SocketAddr) -> u8 {
    match address.ip() {
        IpAddr::V4(ip) => ip.octets()[3],
        IpAddr::V6(_) => 0,
    }
}

impl Wire for Tape {
    fn send_floor(&mut self, _: &Port, bytes: &[u8], to: SocketAddr) {
        self.floor.extend(
            Message::read_all(bytes)
                .unwrap()
                .map(|message| (number(to), self.millis, message.kind)),
        );
    }

    fn send_speech(&mut self, _: &Port, bytes: &[u8], to: &Recipients) {
        self.batches += 1;
        self.speech.extend(
            to.to_vec().into_iter().map(|address| (number(address), self.millis, bytes.to_vec())),
        );
    }
}

struct Bench {
    call: Call,
    tape: Tape,
    start: Instant,
    port: Port,
}

impl Bench {
    fn with(setup: &CallSetup) -> Self {
        let call = Call::new(
            setup,
            Settings::usual(),
            Duration::from_secs(2),
            no_events(),
            SmallRng::seed_from_u64(1),
        );
        let port = Arc::new(PortSet::bind(0, "127.0.0.1:0".parse().unwrap(), 0).unwrap());
        Self { call, tape: Tape::default(), start: Instant::now(), port }
    }

    /// Participant 1 has the floor.
    fn of(participants: impl IntoIterator<Item = Participant>) -> Self {
        let mut bench = Self::with(&CallSetup::usual(CallKind::Prearranged));
        participants.into_iter().for_each(|participant| bench.admit(&participant));
        bench.send_floor(1, Kind::Request);
        bench
    }

    fn unconfirmed() -> Self {
        Self::of([Participant { is_unconfirmed: true, ..Participant::numbered(1) }])
    }

    fn now(&self) -> Instant {
        self.start + Duration::from_millis(self.tape.millis)
    }

    fn admit(&mut self, participant: &Participant) {
        let addresses =
            [Some(participant.speech.address), participant.floor.map(|channel| channel.address)];
        self.call.admit(self.now(), &mut self.tape, participant, self.port.clone(), addresses);
    }

    fn send(&mut self, n: u8, channel: Channel, bytes: &[u8]) -> Result<(), Loss> {
        self.call.handle_packet(self.now(), &mut self.tape, ParticipantId(n.into()), channel, bytes)
    }

    fn send_floor(&mut self, n: u8, kind: Kind) {
        self.send(n, Channel::Floor, &Message::new(kind).write()).unwrap();
    }

    fn speak(&mut self, n: u8, number: u16) -> Result<(), Loss> {
        self.send(n, Channel::Speech, &rtp(96, number, n.into(), &EFFICIENT))
    }

    fn wait(&mut self, millis: u64) {
        for _ in 0..millis {
            self.tape.millis += 1;
            if self.call.deadline().is_some_and(|deadline| deadline <= self.now()) {
                self.call.handle_timeout(self.now(), &mut self.tape);
            }
        }
    }

    fn heard(&mut self) -> Vec<(u8, Vec<u8>)> {
        self.tape.speech.drain(..).map(|(n, _, bytes)| (n, bytes)).collect()
    }

    /// The number and the time of each packet that a listener got.
    fn timeline(&self, listener: u8) -> Vec<(u16, u64)> {
        let own = self.tape.speech.iter().filter(|(n, ..)| *n == listener);
        own.map(|(_, millis, bytes)| (u16::from_be_bytes([bytes[2], bytes[3]]), *millis)).collect()
    }
}

fn with_format(n: u8, payload_type: u8, encoding: &str, parameters: &str) -> Participant {
    let mut participant = Participant::numbered(n);
    let format = &mut participant.speech.formats[0];
    (format.payload_type, format.encoding, format.parameters) =
        (payload_type, encoding.to_owned(), parameters.to_owned());
    participant
}

#[test]
fn the_talker_and_only_the_talker_reaches_everyone_else_in_one_batch() {
    let mut bench = Bench::of((1..=4).map(Participant::numbered));
    assert_eq!((bench.speak(2, 9), bench.speak(1, 7)), (Err(Loss::NotTalker), Ok(())));
    assert_eq!(bench.heard(), [2, 3, 4].map(|n| (n, rtp(96, 7, 1, &EFFICIENT))));
    assert_eq!(bench.tape.batches, 1);
}

#[test]
fn each_listener_gets_its_own_payload_type_and_packing_with_the_marker_kept() {
    let aligned = with_format(3, 110, "AMR-WB/16000/1", "mode-set=0,1; octet-align=1");
    let mut bench = Bench::of([
        Participant::numbered(1),
        with_format(2, 97, "amr-wb/16000", "octet-align=0"),
        aligned,
    ]);
    bench.send(1, Channel::Speech, &rtp(0x80 | 96, 1, 1, &EFFICIENT)).unwrap();
    assert_eq!(
        bench.heard(),
        [(2, rtp(0x80 | 97, 1, 1, &EFFICIENT)), (3, rtp(0x80 | 110, 1, 1, &ALIGNED))]
    );

    bench.send_floor(1, Kind::Release);
    bench.send_floor(3, Kind::Request);
    bench.send(3, Channel::Speech, &rtp(110, 2, 3, &ALIGNED)).unwrap();
    assert_eq!(bench.heard(), [(1, rtp(96, 2, 3, &EFFICIENT)), (2, rtp(97, 2, 3, &EFFICIENT))]);
}

#[test]
fn another_codec_and_srtp_pass_unchanged() {
    let mut pcmu = Bench::of([1, 2].map(|n| with_format(n, 0, "PCMU/8000", "")));
    pcmu.send(1, Channel::Speech, &rtp(0, 1, 1, &[0x55; 160])).unwrap();
    assert_eq!(pcmu.heard(), [(2, rtp(0, 1, 1, &[0x55; 160]))]);

    let mut talker = Participant::numbered(1);
    talker.speech.is_protected = true;
    let mut srtp = Bench::of([talker, with_format(2, 97, "AMR-WB/16000", "octet-align=1")]);
    srtp.send(1, Channel::Speech, &rtp(96, 1, 99, b"ciphertext")).unwrap();
    assert_eq!(srtp.heard(), [(2, rtp(96, 1, 99, b"ciphertext"))]);
}

#[test]
fn what_is_not_the_negotiated_speech_is_dropped_and_offends_nobody() {
    let mut bench = Bench::of([1, 2].map(Participant::numbered));
    bench.tape.floor.clear();
    assert_eq!(bench.send(1, Channel::Speech, b"junk"), Err(Loss::Malformed));
    assert_eq!(
        bench.send(2, Channel::Speech, &rtp(101, 1, 2, &[1, 2, 3, 4])),
        Err(Loss::PayloadType)
    );
    assert_eq!(bench.send(2, Channel::Speech, &rtp(96, 1, 2, &[])), Ok(()));
    assert_eq!(bench.send(2, Channel::Floor, b"junk"), Err(Loss::Malformed));
    assert_eq!(bench.send(2, Channel::Floor, &[0x80, 201, 0, 1, 0, 0, 0, 2]), Ok(()));
    assert!(bench.heard().is_empty() && bench.tape.floor.is_empty());
}

#[test]
fn hold_a_new_address_and_leaving_take_effect_with_the_next_packet() {
    let mut bench = Bench::of((1..=4).map(Participant::numbered));
    bench.speak(1, 1).unwrap();
    bench.heard();
    let [mut held, mut moved] = [2, 3].map(Participant::numbered);
    held.speech.receives = false;
    moved.speech.address = "127.0.0.33:4000".parse().unwrap();
    [held, moved].iter().for_each(|participant| bench.admit(participant));
    bench.call.remove(bench.now(), &mut bench.tape, ParticipantId(4));
    bench.speak(1, 2).unwrap();
    assert_eq!(bench.heard(), [(33, rtp(96, 2, 1, &EFFICIENT))]);
}

#[test]
fn without_floor_control_both_are_heard_at_once() {
    let mut bench =
        Bench::with(&CallSetup { has_floor_control: false, ..CallSetup::usual(CallKind::Private) });
    [1, 2]
        .into_iter()
        .for_each(|n| bench.admit(&Participant { floor: None, ..Participant::numbered(n) }));
    assert_eq!((bench.speak(1, 1), bench.speak(2, 1)), (Ok(()), Ok(())));
    assert_eq!(bench.heard(), [(2, rtp(96, 1, 1, &EFFICIENT)), (1, rtp(96, 1, 2, &EFFICIENT))]);
}

#[test]
fn after_the_release_of_the_call_nothing_is_sent_or_timed() {
    let mut bench = Bench::of([1, 2].map(Participant::numbered));
    bench.tape.floor.clear();
    bench.call.release();
    assert_eq!((bench.speak(1, 1), bench.call.deadline()), (Err(Loss::Stranger), None));
    assert!(bench.heard().is_empty() && bench.tape.floor.is_empty());
}

#[test]
fn the_first_to_answer_hears_an_unconfirmed_caller_from_the_first_word_at_its_own_pace() {
    let mut bench = Bench::unconfirmed();
    (0..5).for_each(|number| bench.speak(1, number).unwrap());
    bench.wait(1000);
    bench.admit(&Participant::numbered(2));
    bench.wait(30);
    bench.speak(1, 5).unwrap();
    bench.wait(200);
    bench.speak(1, 6).unwrap();
    assert_eq!(
        bench.timeline(2),
        [(0, 1000), (1, 1020), (2, 1040), (3, 1060), (4, 1080), (5, 1100), (6, 1230)]
    );
    assert_eq!(bench.tape.floor.last(), Some(&(2, 1000, Kind::Taken)));
}

#[test]
fn a_turn_that_ended_before_anyone_answered_is_played_before_the_floor_is_idle() {
    let mut bench = Bench::unconfirmed();
    (0..3).for_each(|number| bench.speak(1, number).unwrap());
    bench.send_floor(1, Kind::Release);
    assert_eq!(bench.tape.floor.pop(), Some((1, 0, Kind::Idle)));
    bench.wait(500);
    bench.tape.floor.clear();
    bench.admit(&Participant::numbered(2));
    bench.wait(100);
    assert_eq!(bench.timeline(2), [(0, 500), (1, 520), (2, 540)]);
    assert_eq!(
        bench.tape.floor,
        [(2, 500, Kind::Taken), (1, 540, Kind::Idle), (2, 540, Kind::Idle)]
    );
}

#[test]
fn the_buffer_is_bounded_in_time_and_in_bytes_and_keeps_the_beginning() {
    let mut bench = Bench::unconfirmed();
    let kept = (0..200).filter(|&number| bench.speak(1, number).is_ok()).count();
    assert_eq!((kept, bench.speak(1, 200)), (101, Err(Loss::BufferFull)));
    bench.admit(&Participant::numbered(2));
    bench.wait(3000);
    assert_eq!(
        bench.timeline(2),
        (0..=100).map(|number| (number, 20 * u64::from(number))).collect::<Vec<_>>()
    );

    let mut bench = Bench::unconfirmed();
    let kept = (0..200)
        .filter(|_| bench.send(1, Channel::Speech, &rtp(96, 0, 1, &[0; 988])).is_ok())
        .count();
    assert_eq!(kept, 40);
}

#[test]
fn a_packet_to_many_listeners_allocates_nothing() {
    let sink = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
    let mut bench = Bench::of((1..=100).map(|n| {
        let mut participant =
            with_format(n, 96, "AMR-WB/16000", if n % 2 == 0 { "octet-align=1" } else { "" });
        participant.speech.address = sink.local_addr().unwrap();
        participant
    }));
    let (counters, packet, now) = (Counters::default(), rtp(96, 1, 1, &EFFICIENT), bench.now());
    let mut sockets = Sockets::new(&counters);
    let mut forward = || {
        bench
            .call
            .handle_packet(now, &mut sockets, ParticipantId(1), Channel::Speech, &packet)
            .unwrap()
    };
    assert!(
        allocation_counter::measure(&mut forward).count_total > 0,
        "the first packet makes the batches"
    );
    assert_eq!(allocation_counter::measure(|| (0..10).for_each(|_| forward())).count_total, 0);
    assert!(counters.losses().all(|(_, count)| count == 0));
}

#[test]
fn a_participant_may_send_50_floor_messages_at_once_and_then_20_a_second() {
    let function = Participant { is_function: true, ..Participant::numbered(4) };
    let mut bench = Bench::of((1..=3).map(Participant::numbered).chain([function]));
    let taken = |bench: &mut Bench, n, per_datagram: usize| {
        let datagram = Message::new(Kind::Release).write().repeat(per_datagram);
        let outcomes = (0..1000).map(|_| bench.send(n, Channel::Floor, &datagram));
        outcomes.filter(|outcome| *outcome != Err(Loss::Flood)).count() * per_datagram
    };
    assert_eq!(taken(&mut bench, 2, 1), 50);
    bench.admit(&Participant::numbered(2));
    bench.wait(1000);
    assert_eq!(taken(&mut bench, 2, 4), 20);
    assert_eq!([3, 4].map(|n| taken(&mut bench, n, 1)), [50, 1000]);
}
