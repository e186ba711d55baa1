//! The `MCPT` floor control messages (TS 24.380 8.1, 8.2).

use bytes::Bytes;
use rtcp_types::prelude::*;
use rtcp_types::{App, Compound, Packet, RtcpPacketParserExt};

const NAME: &str = "MCPT";
const APP_HEADER: usize = 12;
pub(super) const ASKS_FOR_ACK: u8 = 0x10;

/// The subtypes that we know. A message of any other is ignored.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Kind {
    #[default]
    Request = 0,
    Granted = 1,
    Taken = 2,
    Deny = 3,
    Release = 4,
    Idle = 5,
    Revoke = 6,
    QueuePositionRequest = 8,
    QueuePositionInfo = 9,
    Ack = 10,
}

impl Kind {
    pub fn name(self) -> &'static str {
        match self {
            Self::Request => "Floor Request",
            Self::Granted => "Floor Granted",
            Self::Taken => "Floor Taken",
            Self::Deny => "Floor Deny",
            Self::Release => "Floor Release",
            Self::Idle => "Floor Idle",
            Self::Revoke => "Floor Revoke",
            Self::QueuePositionRequest => "Floor Queue Position Request",
            Self::QueuePositionInfo => "Floor Queue Position Info",
            Self::Ack => "Floor Ack",
        }
    }

    /// Each with whether it can ask for a Floor Ack.
    const ALL: [(Self, bool); 10] = [
        (Self::Request, false),
        (Self::Granted, true),
        (Self::Taken, true),
        (Self::Deny, true),
        (Self::Release, true),
        (Self::Idle, true),
        (Self::Revoke, false),
        (Self::QueuePositionRequest, false),
        (Self::QueuePositionInfo, true),
        (Self::Ack, false),
    ];
}

/// The bits of the Floor Indicator (8.2.3.15).
pub(crate) mod indicator {
    use crate::floor::CallPriority;

    pub(crate) const NORMAL: u16 = 0x8000;
    pub(crate) const BROADCAST: u16 = 0x4000;
    pub(crate) const EMERGENCY: u16 = 0x1000;
    pub(crate) const IMMINENT_PERIL: u16 = 0x0800;
    pub(crate) const QUEUEING: u16 = 0x0400;
    pub(crate) const TEMPORARY_GROUP: u16 = 0x0100;

    pub(crate) fn of(priority: CallPriority, is_broadcast: bool, queueing: bool) -> u16 {
        let bit = |is_set, bit| if is_set { bit } else { 0 };
        let kind = match priority {
            CallPriority::Emergency => EMERGENCY,
            CallPriority::ImminentPeril => IMMINENT_PERIL,
            CallPriority::Normal => bit(!is_broadcast, NORMAL),
        };
        kind | bit(is_broadcast, BROADCAST) | bit(queueing, QUEUEING)
    }
}

/// The Source of a message from the controlling function (8.2.3.12).
pub(crate) const FROM_CONTROLLING: u16 = 2;
pub(crate) const FROM_NON_CONTROLLING: u16 = 3;
/// The position of someone who is not in the queue (8.2.3.5).
pub(crate) const NOT_QUEUED: u8 = 254;

/// One message, with the fields that we act on. Others are skipped when reading.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Message {
    pub kind: Kind,
    pub asks_for_ack: bool,
    /// The sender's, from the header.
    pub ssrc: u32,
    pub priority: Option<u8>,
    /// In seconds.
    pub duration: Option<u16>,
    /// A number, and a phrase that may be empty.
    pub cause: Option<(u16, String)>,
    /// A position and a priority.
    pub queue_info: Option<(u8, u8)>,
    pub granted_party: Option<String>,
    pub may_request: Option<bool>,
    /// Whom a non-controlling function speaks for.
    pub user_id: Option<String>,
    pub sequence: Option<u16>,
    pub source: Option<u16>,
    /// The whole value, since it is echoed as it came.
    pub track_info: Option<Bytes>,
    /// The subtype that a Floor Ack is for.
    pub acknowledges: Option<u8>,
    pub indicator: Option<u16>,
    pub audio_ssrc: Option<u32>,
}

impl Message {
    pub fn new(kind: Kind) -> Self {
        Self { kind, ..Self::default() }
    }

    /// The floor control messages in a datagram, or `None` if it is not RTCP. Reports, and messages
    /// that we do not know, are passed over.
    pub fn read_all(datagram: &[u8]) -> Option<impl Iterator<Item = Self>> {
        Some(applications(datagram, NAME)?.filter_map(Self::read))
    }

    fn read((subtype, ssrc, data): (u8, u32, &[u8])) -> Option<Self> {
        let asks_for_ack = subtype & ASKS_FOR_ACK != 0;
        let is_it = |&(kind, can_ask): &(Kind, bool)| {
            kind as u8 == subtype & !ASKS_FOR_ACK && (can_ask || !asks_for_ack)
        };
        let (kind, _) = Kind::ALL.into_iter().find(is_it)?;
        let mut message = Self { kind, asks_for_ack, ssrc, ..Self::default() };
        fields(data).for_each(|(id, value)| message.read_field(id, value));
        Some(message)
    }

    /// A field of the wrong size is skipped (8.1.4).
    fn read_field(&mut self, id: u8, value: &[u8]) {
        // The first version of the standard numbered them from 102.
        let id = match id {
            102..=106 => id - 102,
            108..=116 => id - 103,
            _ => id,
        };
        let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
        match (id, value) {
            (0, &[priority, _]) => self.priority = Some(priority),
            (1, &[a, b]) => self.duration = Some(u16::from_be_bytes([a, b])),
            (2, [a, b, phrase @ ..]) => {
                self.cause = Some((u16::from_be_bytes([*a, *b]), text(phrase)))
            }
            (3, &[position, priority]) => self.queue_info = Some((position, priority)),
            (4, id) => self.granted_party = Some(text(id)),
            (5, &[0, may @ (0 | 1)]) => self.may_request = Some(may == 1),
            (6, id) => self.user_id = Some(text(id)),
            (8, &[a, b]) => self.sequence = Some(u16::from_be_bytes([a, b])),
            (10, &[a, b]) => self.source = Some(u16::from_be_bytes([a, b])),
            (11, [_, type_len, rest @ ..]) if rest.len() >= usize::from(*type_len) => {
                self.track_info = Some(Bytes::copy_from_slice(value));
            }
            (12, &[subtype, _]) => self.acknowledges = Some(subtype),
            (13, &[a, b]) => self.indicator = Some(u16::from_be_bytes([a, b])),
            (14, &[a, b, c, d, _, _]) => self.audio_ssrc = Some(u32::from_be_bytes([a, b, c, d])),
            _ => {}
        }
    }

    /// Floor Taken comes out as 4, 5, 8, 13, 14: one client hangs on any other order.
    pub fn write(&self) -> Vec<u8> {
        let mut data = Vec::with_capacity(64);
        let mut put = |id, value: Option<&[u8]>| {
            value.into_iter().for_each(|value| put_field(&mut data, id, value))
        };
        let short = |number: Option<u16>| number.map(u16::to_be_bytes);
        let audio_ssrc = self.audio_ssrc.map(|ssrc| [&ssrc.to_be_bytes()[..], &[0, 0]].concat());
        let (early_ssrc, late_ssrc) =
            if self.kind == Kind::Granted { (audio_ssrc, None) } else { (None, audio_ssrc) };
        put(1, slice(&short(self.duration)));
        put(14, early_ssrc.as_deref());
        put(0, slice(&self.priority.map(|priority| [priority, 0])));
        put(
            2,
            self.cause
                .as_ref()
                .map(|(cause, phrase)| [&cause.to_be_bytes(), phrase.as_bytes()].concat())
                .as_deref(),
        );
        put(3, slice(&self.queue_info.map(<[u8; 2]>::from)));
        put(4, self.granted_party.as_ref().map(String::as_bytes));
        put(5, slice(&short(self.may_request.map(u16::from))));
        put(6, self.user_id.as_ref().map(String::as_bytes));
        put(8, slice(&short(self.sequence)));
        put(10, slice(&short(self.source)));
        put(12, slice(&self.acknowledges.map(|subtype| [subtype, 0])));
        put(11, self.track_info.as_deref());
        put(13, slice(&short(self.indicator)));
        put(14, late_ssrc.as_deref());
        write_application(NAME, self.kind as u8, self.asks_for_ack, self.ssrc, &data)
    }
}

/// The subtype, SSRC and data of each APP packet of this name, or `None` if the datagram is not RTCP.
pub(super) fn applications<'a>(
    datagram: &'a [u8],
    name: &'static str,
) -> Option<impl Iterator<Item = (u8, u32, &'a [u8])>> {
    let mut rest = datagram;
    let packets = Compound::parse(datagram).ok()?.map_while(move |packet| {
        let packet = packet.ok()?;
        Some((rest.split_off(..packet.length())?, packet))
    });
    Some(packets.filter_map(move |(bytes, packet)| match packet {
        Packet::App(app) if app.name() == name.as_bytes() => {
            // The parser does not check that the padding fits behind the header.
            let end = bytes.len().checked_sub(app.padding().unwrap_or(0).into())?;
            Some((app.subtype(), app.ssrc(), bytes.get(APP_HEADER..end)?))
        }
        _ => None,
    }))
}

pub(super) fn write_application(
    name: &str,
    kind: u8,
    asks_for_ack: bool,
    ssrc: u32,
    data: &[u8],
) -> Vec<u8> {
    let subtype = kind | if asks_for_ack { ASKS_FOR_ACK } else { 0 };
    let mut packet = vec![0; APP_HEADER + data.len()];
    let written = App::builder(ssrc, name).subtype(subtype).data(data).write_into(&mut packet);
    debug_assert_eq!(written, Ok(packet.len()));
    packet
}

fn slice(value: &Option<[u8; 2]>) -> Option<&[u8]> {
    value.as_ref().map(|value| &value[..])
}

/// Each field's ID and value, up to the first that runs past the end.
pub(super) fn fields(mut data: &[u8]) -> impl Iterator<Item = (u8, &[u8])> {
    std::iter::from_fn(move || {
        let (id, start, len) = match *data {
            [id @ ..192, len, ..] => (id, 2, usize::from(len)),
            [id, a, b, ..] => (id, 3, usize::from(u16::from_be_bytes([a, b]))),
            _ => return None,
        };
        let value = data.get(start..start + len)?;
        data = data.get((start + len).next_multiple_of(4)..).unwrap_or_default();
        Some((id, value))
    })
}

pub(super) fn put_field(data: &mut Vec<u8>, id: u8, value: &[u8]) {
    let len = u8::try_from(value.len()).unwrap_or(u8::MAX);
    data.extend([id, len].iter().chain(&value[..len.into()]));
    data.resize(data.len().next_multiple_of(4), 0);
}

#[cfg(test)]
mod tests {
    use proptest::option::of;
    use proptest::prelude::*;

    use super::*;

    fn bytes(hex: &str) -> Vec<u8> {
        let digits = hex.replace(' ', "");
        (0..digits.len())
            .step_by(2)
            .map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap())
            .collect()
    }

    fn read(hex: &str) -> Vec<Message> {
        Message::read_all(&bytes(hex)).unwrap().collect()
    }

    #[test]
    fn each_message_has_the_layout_of_clause_8_2() {
        let message = |kind| Message { ssrc: 0x0a0b_0c0d, ..Message::new(kind) };
        let granted = Message {
            asks_for_ack: true,
            duration: Some(20),
            audio_ssrc: Some(0x0102_0304),
            priority: Some(9),
            ..message(Kind::Granted)
        };
        let taken = Message {
            granted_party: Some("sip:a@b".into()),
            may_request: Some(true),
            sequence: Some(258),
            indicator: Some(indicator::EMERGENCY | indicator::QUEUEING),
            audio_ssrc: Some(0x0102_0304),
            ..message(Kind::Taken)
        };
        for (message, hex) in [
            (
                Message { priority: Some(7), ..message(Kind::Request) },
                "80cc0003 0a0b0c0d 4d435054 00020700",
            ),
            (granted, "91cc0006 0a0b0c0d 4d435054 01020014 0e060102 03040000 00020900"),
            (
                taken,
                "82cc000a 0a0b0c0d 4d435054 04077369 703a6140 62000000 05020001 08020102 0d021400 0e060102 03040000",
            ),
            (
                Message { cause: Some((7, "full".into())), ..message(Kind::Deny) },
                "83cc0004 0a0b0c0d 4d435054 02060007 66756c6c",
            ),
            (
                Message { asks_for_ack: true, ..message(Kind::Release) },
                "94cc0002 0a0b0c0d 4d435054",
            ),
            (
                Message { sequence: Some(65_535), ..message(Kind::Idle) },
                "85cc0003 0a0b0c0d 4d435054 0802ffff",
            ),
            (
                Message { cause: Some((2, String::new())), ..message(Kind::Revoke) },
                "86cc0003 0a0b0c0d 4d435054 02020002",
            ),
            (message(Kind::QueuePositionRequest), "88cc0002 0a0b0c0d 4d435054"),
            (
                Message { queue_info: Some((2, 3)), ..message(Kind::QueuePositionInfo) },
                "89cc0003 0a0b0c0d 4d435054 03020203",
            ),
            (
                Message { source: Some(2), acknowledges: Some(4), ..message(Kind::Ack) },
                "8acc0004 0a0b0c0d 4d435054 0a020002 0c020400",
            ),
        ] {
            assert_eq!(message.write(), bytes(hex), "{:?}", message.kind);
            assert_eq!(read(hex), [message]);
        }
    }

    #[test]
    fn what_is_unknown_or_malformed_is_skipped_and_the_rest_is_read() {
        let report = "80c90001 00000001";
        let unknown_subtype = "87cc0002 00000001 4d435054";
        let other_name = "80cc0002 00000001 4d435043";
        // An unknown field, a long one, an indicator of the wrong size, a priority under its old ID, a cut field.
        let request =
            "80cc0008 00000001 4d435054 63010000 c00002aa bb000000 0d01ff00 66020500 0809ffff";
        let messages = read(&[report, unknown_subtype, other_name, request].concat());
        assert_eq!(
            messages,
            [Message { ssrc: 1, priority: Some(5), ..Message::new(Kind::Request) }]
        );
        assert!(Message::read_all(b"not RTCP").is_none());
    }

    #[test]
    fn a_message_is_passed_over_if_its_padding_is_longer_than_it() {
        let count = |text| Message::read_all(&bytes(text)).into_iter().flatten().count();
        assert_eq!(count("a0cc0002 11111111 4d435054"), 0);
        assert_eq!(count("a0cc0003 11111111 4d435054 00000004"), 1);
    }

    proptest! {
        #[test]
        fn any_message_reads_back(
            kind in prop::sample::select(&Kind::ALL[..]),
            shorts in any::<[Option<u16>; 4]>(),
            cause in of((any::<u16>(), "\\PC{0,20}")),
            granted_party in of("[!-~]{0,255}"),
            (ssrc, audio_ssrc, priority, queue_info, may_request) in any::<(u32, Option<u32>, Option<u8>, Option<(u8, u8)>, Option<bool>)>(),
        ) {
            let ([duration, sequence, source, indicator], (kind, asks_for_ack)) = (shorts, kind);
            let message = Message {
                kind, asks_for_ack, ssrc, priority, duration, cause, queue_info, granted_party, may_request, sequence, source, indicator, audio_ssrc,
                ..Message::default()
            };
            prop_assert_eq!(Message::read_all(&message.write()).unwrap().collect::<Vec<_>>(), [message]);
        }

        #[test]
        fn a_packet_of_any_type_count_and_padding_is_read_without_a_panic(
            first in 0x80..0xc0_u8,
            packet_type in 200..208_u8,
            words in prop::collection::vec(any::<[u8; 4]>(), 0..6),
        ) {
            let head = [first, packet_type, 0, words.len() as u8 + 2];
            let packet = [&head[..], &bytes("00000001 4d435054"), words.as_flattened()].concat();
            prop_assert!(Message::read_all(&packet).into_iter().flatten().count() <= 1);
        }

        #[test]
        fn any_fields_leave_the_message_readable(words in prop::collection::vec(any::<[u8; 4]>(), 0..20)) {
            let packet = [&bytes("84cc00")[..], &[words.len() as u8 + 2], &bytes("00000001 4d435054"), words.as_flattened()].concat();
            let kinds: Vec<_> = Message::read_all(&packet).unwrap().map(|message| message.kind).collect();
            prop_assert_eq!(kinds, [Kind::Release]);
        }
    }
}
