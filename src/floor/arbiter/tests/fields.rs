//! What the messages carry (8.2).

use super::*;

fn first(messages: &[(ParticipantId, Message)], to: u8, kind: Kind) -> &Message {
    &messages.iter().find(|(reader, message)| *reader == id(to) && message.kind == kind).unwrap().1
}

#[test]
fn taken_and_idle_share_one_sequence_that_wraps() {
    let mut call = Call::idle();
    call.arbiter.sequence = 65_534;
    call.request(1);
    call.release(1);
    call.release(2);
    let to_2 = call.messages().into_iter().filter(|(to, _)| *to == id(2));
    assert_eq!(
        to_2.map(|(_, message)| message.sequence.unwrap()).collect::<Vec<_>>(),
        [65_535, 0, 1]
    );
}

#[test]
fn the_floor_indicator_shows_the_kind_of_call_and_the_readers_queueing() {
    for (kind, priority, bits) in [
        (CallKind::Prearranged, CallPriority::Normal, 0x8000),
        (CallKind::Chat, CallPriority::Emergency, 0x1000),
        (CallKind::Private, CallPriority::ImminentPeril, 0x0800),
        (CallKind::Broadcast, CallPriority::Normal, 0x4000),
        (CallKind::Broadcast, CallPriority::Emergency, 0x5000),
    ] {
        let mut call = Call::with(Settings::usual(), &CallSetup::usual(kind))
            .of([Participant::numbered(1), without_queueing(2)]);
        call.arbiter.set_priority(priority, None);
        call.request(1);
        call.request(2);
        call.speak(2);
        let messages = call.messages();
        assert_eq!(first(&messages, 1, Kind::Granted).indicator, Some(bits | 0x0400));
        let taken = first(&messages, 2, Kind::Taken);
        assert_eq!(
            (taken.indicator, taken.may_request),
            (Some(bits), Some(kind != CallKind::Broadcast))
        );
        for refusal in [Kind::Deny, Kind::Revoke] {
            assert_eq!(
                first(&messages, 2, refusal).indicator,
                Some(bits).filter(|&bits| bits != 0x8000)
            );
        }
        assert!(
            first(&messages, 2, Kind::Deny)
                .cause
                .as_ref()
                .is_some_and(|(_, phrase)| !phrase.is_empty())
        );
    }
}

#[test]
fn an_anonymous_talker_is_named_only_to_a_dispatcher() {
    let talker = Participant {
        anonymous_id: Some("sip:x@anonymous.invalid".to_owned()),
        ..Participant::numbered(1)
    };
    let dispatcher = Participant { is_dispatcher: true, ..Participant::numbered(3) };
    let mut call = Call::empty().of([talker, Participant::numbered(2), dispatcher]);
    call.request(1);
    call.expect(&["1 Granted 30s", "2 Taken by sip:x@anonymous.invalid", "3 Taken by 1"]);
}

#[test]
fn track_info_is_echoed_in_each_reply_to_its_sender_and_to_nobody_else() {
    let track_info = Some(bytes::Bytes::from_static(b"\x01\x03abc\0\0\0\0\x07"));
    let mut call = Call::idle().talking();
    call.receive(2, &Message { track_info: track_info.clone(), ..Message::new(Kind::Request) });
    call.release(1);
    call.receive(
        2,
        &Message {
            track_info: track_info.clone(),
            asks_for_ack: true,
            ..Message::new(Kind::Release)
        },
    );
    let echoed = call.messages().into_iter().filter(|(_, message)| message.track_info.is_some());
    let echoed: Vec<_> =
        echoed.map(|(to, message)| (to, message.kind, message.track_info)).collect();
    assert_eq!(
        echoed,
        [Kind::QueuePositionInfo, Kind::Granted, Kind::Ack].map(|kind| (
            id(2),
            kind,
            track_info.clone()
        ))
    );
}

#[test]
fn listeners_get_the_speech_under_the_ssrc_that_was_announced() {
    let mut unannounced = Participant::numbered(4);
    unannounced.speech.ssrc = None;
    let mut call = Call::idle().of([unannounced]);
    for (announced, used) in [(0xaaaa, 0xbbbb), (0xbbbb, 0xbbbb)] {
        call.receive(4, &Message { ssrc: 0xaaaa, ..Message::new(Kind::Request) });
        let messages = call.messages();
        assert_eq!(first(&messages, 4, Kind::Granted).audio_ssrc, Some(announced));
        assert_eq!(first(&messages, 2, Kind::Taken).audio_ssrc, Some(announced));
        assert_eq!(call.arbiter.handle_speech(call.now, id(4), used), Some(announced));
        call.release(4);
    }
}

#[test]
fn mc_ssrc_is_a_new_value_if_the_offered_one_is_anothers() {
    let mut call = Call::empty().of([Participant::numbered(2)]);
    let mut initiator = Participant::numbered(1).requesting();
    initiator.speech.ssrc = Some(2);
    let ssrc = call.add(&initiator).ssrc;
    assert!(ssrc.is_some_and(|ssrc| ssrc != 2));
    assert_eq!(first(&call.messages(), 2, Kind::Taken).audio_ssrc, ssrc);
}
