//! The binary formats. What has been read must read the same once we have written it.

use crate::floor::packet::{Kind, Message};
use crate::floor::{Talk, call_control};
use crate::mcptt::amr::{self, Packing};

pub(super) fn check(input: &[u8]) {
    for message in Message::read_all(input).into_iter().flatten() {
        let again: Vec<_> = Message::read_all(&message.write()).unwrap().collect();
        assert_same(&again, &message);
        if let Some(talk) = message.track_info.as_deref().and_then(Talk::in_track_info) {
            assert_eq!(Talk::in_track_info(&talk.track_info()), Some(talk));
        }
    }
    for message in call_control::Message::read_all(input) {
        assert!(call_control::is_in(input));
        let again: Vec<_> = call_control::Message::read_all(&message.write()).collect();
        assert_same(&again, &message);
    }
    let packings = [Packing::of("AMR-WB/16000", ""), Packing::of("AMR-WB/16000", "octet-align=1")];
    let [a, b] = packings.map(Option::unwrap);
    for (from, to) in [(a, b), (b, a)] {
        let mut repacked = Vec::new();
        if amr::repack(input, from, to, &mut repacked).is_some() {
            assert_eq!(amr::frames_in(&repacked, to), amr::frames_in(input, from));
        }
    }
}

/// Text that was not UTF-8 grows as it is mended, and may then be cut to fit its field.
fn assert_same<T: PartialEq + std::fmt::Debug>(again: &[T], first: &T) {
    assert_eq!(again.len(), 1);
    if again[0] != *first {
        let is_mended = format!("{first:?}").contains(char::REPLACEMENT_CHARACTER);
        assert!(is_mended, "{first:?} has become {again:?}");
    }
}

pub(super) fn seeds() -> Vec<Vec<u8>> {
    let user = || Some("sip:u@h".to_owned());
    let taken = Message {
        asks_for_ack: true,
        granted_party: user(),
        may_request: Some(true),
        sequence: Some(1),
        indicator: Some(0x8400),
        audio_ssrc: Some(2),
        ..Message::new(Kind::Taken)
    };
    let request = Message {
        priority: Some(3),
        user_id: user(),
        track_info: Some(Talk { references: vec![4, 5], ..Talk::default() }.track_info()),
        ..Message::new(Kind::Request)
    };
    let deny = Message { cause: Some((1, "busy".to_owned())), ..Message::new(Kind::Deny) };
    let connect = call_control::Message {
        session: Some((None, "sip:s@h".to_owned())),
        group: user(),
        streams: Some((1, 2)),
        is_confirmed: Some(true),
        reason_code: Some(0),
        ..Default::default()
    };
    let receiver_report = vec![0x80, 201, 0, 1, 0, 0, 0, 1];
    vec![
        taken.write(),
        connect.write(),
        [receiver_report, request.write(), deny.write()].concat(),
        vec![0xf4, 0xff, 0xc0, 0x3f, 0xc0, 0x3f, 0xc0],
        vec![0xf0, 0x4c, 0xff, 0x00, 0xff, 0x00, 0xff],
    ]
}
