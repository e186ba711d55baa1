//! RTP out and in.

use super::floor::{GRANTED, IDLE, RELEASE, REQUEST, REVOKE, TAKEN, talking};
use super::*;
use crate::mcptt::sdp::Codec;

/// Comfort noise frames (type 9) of 40 bits, each filled with its number.
fn sound(frames: u8) -> Sound {
    let frame = |number| Bytes::from([vec![0x4c], vec![number; 5]].concat());
    Sound { codec: Codec::AMR_WB, frames: (1..=frames).map(frame).collect() }
}

impl Bench {
    fn speech_comes(&mut self, source: &str, sequence: u16, payload: &str) {
        self.speech_of(0, source, sequence, payload);
    }

    pub(super) fn speech_of(&mut self, ssrc: u8, source: &str, sequence: u16, payload: &str) {
        let header = [&[0x80, 96], &sequence.to_be_bytes()[..], &[0; 7], &[ssrc]].concat();
        let packet = [header, bytes(payload)].concat();
        let (name, source) = (self.wire().name.unwrap(), source.parse().unwrap());
        self.client(|client, now| client.handle_speech(now, name, source, &packet));
    }
}

#[test]
fn a_frame_leaves_every_20_ms_in_the_agreed_packing_under_the_granted_ssrc() {
    let mut bench = talking();
    bench.act(Act::Play(sound(3)));
    bench.wait(0.039);
    assert_eq!(bench.wire().speech.len(), 2);
    bench.wait(1.0);
    let packets = bench.wire().speech.clone();
    let number = |packet: &[u8], at: usize, len| {
        packet[at..at + len].iter().fold(0, |sum, &byte| sum << 8 | u32::from(byte))
    };
    for (count, packet) in (0..).zip(&packets) {
        assert_eq!(packet[..2], [0x80, if count == 0 { 0x80 | 96 } else { 96 }]);
        assert_eq!(
            number(packet, 2, 2).wrapping_sub(number(&packets[0], 2, 2)) as u16,
            count as u16
        );
        assert_eq!(number(packet, 4, 4).wrapping_sub(number(&packets[0], 4, 4)), 320 * count);
        assert_eq!(number(packet, 8, 4), 0xa1a2_a3a4);
    }
    // RFC 4867 4.3: CMR 15, F 0, FT 9, Q 1, and then the 40 bits at once.
    assert_eq!(packets[0][12..], bytes("f4c0 4040 4040 40"));
    assert_eq!(bench.events(), ["played call=1 packets=3"]);
    assert!(bench.subtypes_sent().is_empty());
}

#[test]
fn a_turn_presses_waits_for_the_grant_plays_and_releases() {
    let mut bench = Bench::in_call(dial(CallKind::Prearranged));
    bench.act(Act::Talk(sound(5)));
    bench.wait(0.5);
    assert!(bench.wire().speech.is_empty());
    bench.floor(GRANTED, &[]);
    bench.wait(0.5);
    assert_eq!((bench.subtypes_sent(), bench.events().len()), (vec![REQUEST, RELEASE], 1));
    bench.floor(IDLE, &[]);
    assert_eq!(bench.events(), ["idle call=1", "played call=1 packets=5"]);
}

#[test]
fn a_revoke_stops_the_speech_at_once() {
    let mut bench = talking();
    bench.act(Act::Play(sound(50)));
    bench.wait(0.05);
    bench.floor(REVOKE, &[(2, &[0, 2])]);
    bench.wait(0.5);
    bench.floor(IDLE, &[]);
    assert_eq!(bench.wire().speech.len(), 3);
    bench.was_told(&["played", "packets=3", "cut short"]);
}

#[test]
fn nothing_is_played_without_the_floor_or_in_another_codec() {
    let mut bench = Bench::in_call(dial(CallKind::Prearranged));
    let mut play = |sound| bench.attempt(Command::InCall(None, Act::Play(sound))).unwrap_err();
    assert!(play(sound(1)).contains("the floor is not ours"));
    assert!(play(Sound { codec: Codec::PCMU, ..sound(1) }).contains("the call uses AMR-WB"));
}

#[test]
fn without_floor_control_a_sound_is_played_at_once() {
    let mut bench = Bench::in_call(Dial { has_floor_control: false, ..dial(CallKind::Private) });
    bench.act(Act::Talk(sound(2)));
    bench.wait(1.0);
    assert_eq!(
        (bench.events(), bench.subtypes_sent()),
        (vec!["played call=1 packets=2".to_owned()], vec![])
    );
}

#[test]
fn a_burst_is_heard_frame_by_frame_with_a_lost_frame_for_each_gap() {
    let mut bench = Bench::in_call(dial(CallKind::Prearranged));
    bench.floor(TAKEN, &[(8, &[0, 1])]);
    bench.speech_comes(SERVER, 65535, "f4c0 4040 4040 40");
    bench.speech_comes("127.0.0.2:5060", 0, "f4c0 4040 4040 40");
    // Two frames: one of no data, and one of comfort noise.
    bench.speech_comes(SERVER, 1, "ffd3 0202 0202 02");
    bench.speech_comes(SERVER, 0, "f4c0 4040 4040 40");
    bench.speech_comes(SERVER, 2, "f4");
    bench.floor(IDLE, &[(8, &[0, 2])]);
    assert_eq!(bench.heard.concat(), bytes("4c0101010101 74 7c 4c0202020202"));
    assert_eq!(bench.events(), ["taken call=1", "heard call=1 lost=1 packets=2", "idle call=1"]);
}

#[test]
fn speech_that_overtakes_its_floor_taken_or_the_idle_before_it_counts_for_its_own_burst() {
    let mut bench = Bench::in_call(dial(CallKind::Prearranged));
    bench.speech_of(7, SERVER, 1, "f4c0 4040 4040 40");
    bench.floor(TAKEN, &[(8, &[0, 1])]);
    bench.speech_of(7, SERVER, 2, "f4c0 4040 4040 40");
    bench.speech_of(8, SERVER, 50, "f4c0 4040 4040 40");
    bench.floor(IDLE, &[(8, &[0, 2])]);
    bench.floor(TAKEN, &[(8, &[0, 3])]);
    bench.speech_of(8, SERVER, 51, "f4c0 4040 4040 40");
    bench.floor(IDLE, &[(8, &[0, 4])]);
    let (taken, heard, idle) = ("taken call=1", "heard call=1 lost=0 packets=2", "idle call=1");
    assert_eq!(bench.events(), [taken, heard, idle, taken, heard, idle]);
}

#[test]
fn speech_that_overtakes_the_200_is_heard_unless_it_is_old_or_a_strangers() {
    let mut bench = Bench::new();
    bench.command(Command::Call(dial(CallKind::Prearranged)));
    let invite = bench.request("INVITE");
    bench.speech_comes(SERVER, 1, "f4c0 4040 4040 40");
    bench.wait(1.1);
    bench.floor(TAKEN, &[(8, &[0, 1])]);
    bench.speech_comes("127.0.0.2:5060", 7, "f4c0 4040 4040 40");
    bench.speech_comes(SERVER, 8, "f4c0 4040 4040 40");
    bench.respond(&invite, 200, &[], answer("mc_queueing"));
    bench.speech_comes(SERVER, 9, "f4c0 4040 4040 40");
    bench.floor(IDLE, &[(8, &[0, 2])]);
    assert!(bench.events().ends_with(
        &["taken call=1", "heard call=1 lost=0 packets=2", "idle call=1"].map(String::from)
    ));
}

#[test]
fn without_floor_control_a_pause_ends_a_burst() {
    let mut bench = Bench::in_call(Dial { has_floor_control: false, ..dial(CallKind::Private) });
    for sequence in 1..=2 {
        bench.speech_comes(SERVER, sequence, "f4c0 4040 4040 40");
        bench.wait(0.4);
    }
    assert!(bench.events().is_empty());
    bench.wait(0.2);
    assert_eq!(bench.events(), ["heard call=1 lost=0 packets=2"]);
}
