//! The `MCPC` messages, which start and end a call in a pre-established session (TS 24.380 8.3).

use super::packet::{ASKS_FOR_ACK, applications, fields, put_field, write_application};
use crate::mcptt::info::SessionType;

const NAME: &str = "MCPC";

/// The Reason Code of an Acknowledge (8.3.3.8).
pub(crate) const ACCEPTED: u16 = 0;
pub(crate) const BUSY: u16 = 1;
pub(crate) const NOT_ACCEPTED: u16 = 2;

const SESSION_TYPES: [(u8, SessionType); 3] =
    [(1, SessionType::Private), (3, SessionType::Prearranged), (4, SessionType::Chat)];

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Kind {
    #[default]
    Connect = 0,
    Disconnect = 1,
    Acknowledge = 2,
}

/// One message, with the fields that we act on. Others are skipped when reading.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Message {
    pub kind: Kind,
    pub asks_for_ack: bool,
    /// The sender's, from the header.
    pub ssrc: u32,
    /// The session identity, and its type if that is known.
    pub session: Option<(Option<SessionType>, String)>,
    pub group: Option<String>,
    /// The numbers of the `m=` lines for speech and for floor control, which is 0 for none.
    pub streams: Option<(u8, u8)>,
    pub warning: Option<String>,
    pub is_confirmed: Option<bool>,
    pub inviting_user: Option<String>,
    pub reason_code: Option<u16>,
    pub reason_cause: Option<u16>,
}

/// Whether a datagram holds any such message.
pub(crate) fn is_in(datagram: &[u8]) -> bool {
    applications(datagram, NAME).is_some_and(|mut found| found.next().is_some())
}

impl Message {
    /// Those in a datagram that we know.
    pub fn read_all(datagram: &[u8]) -> impl Iterator<Item = Self> {
        applications(datagram, NAME).into_iter().flatten().filter_map(|(subtype, ssrc, data)| {
            let mut kinds = [Kind::Connect, Kind::Disconnect, Kind::Acknowledge].into_iter();
            let kind = kinds.find(|&kind| kind as u8 == subtype & !ASKS_FOR_ACK)?;
            let asks_for_ack = subtype & ASKS_FOR_ACK != 0;
            let mut message = Self { kind, asks_for_ack, ssrc, ..Self::default() };
            fields(data).for_each(|(id, value)| message.read_field(id, value));
            Some(message)
        })
    }

    fn read_field(&mut self, id: u8, value: &[u8]) {
        let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
        match (id, value) {
            (0, &[speech, floor]) => self.streams = Some((speech, floor)),
            (1, [code, identity @ ..]) => {
                let known = SESSION_TYPES.into_iter().find(|(known, _)| known == code);
                self.session = Some((known.map(|(_, kind)| kind), text(identity)));
            }
            (2, warning) => self.warning = Some(text(warning)),
            (3, group) => self.group = Some(text(group)),
            (4, &[0, state @ (0 | 1)]) => self.is_confirmed = Some(state == 1),
            (5, user) => self.inviting_user = Some(text(user)),
            (6, &[a, b]) => self.reason_code = Some(u16::from_be_bytes([a, b])),
            (7, &[a, b]) => self.reason_cause = Some(u16::from_be_bytes([a, b])),
            _ => {}
        }
    }

    pub fn write(&self) -> Vec<u8> {
        let session = self.session.as_ref().map(|(kind, identity)| {
            let known = SESSION_TYPES.into_iter().find(|(_, known)| Some(*known) == *kind);
            [&[known.map_or(0, |(code, _)| code)], identity.as_bytes()].concat()
        });
        let text = |text: &Option<String>| text.clone().map(String::into_bytes);
        let short = |number: Option<u16>| number.map(|number| number.to_be_bytes().to_vec());
        let values = [
            (1, session),
            (3, text(&self.group)),
            (0, self.streams.map(|(speech, floor)| vec![speech, floor])),
            (2, text(&self.warning)),
            (4, short(self.is_confirmed.map(u16::from))),
            (5, text(&self.inviting_user)),
            (6, short(self.reason_code)),
            (7, short(self.reason_cause)),
        ];
        let mut data = Vec::new();
        for (id, value) in values {
            value.into_iter().for_each(|value| put_field(&mut data, id, &value));
        }
        write_application(NAME, self.kind as u8, self.asks_for_ack, self.ssrc, &data)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_connect_is_laid_out_as_8_3_4_has_it() {
        let connect = Message {
            asks_for_ack: true,
            ssrc: 0x0102_0304,
            session: Some((Some(SessionType::Chat), "sip:s@a".to_owned())),
            group: Some("sip:g@a".to_owned()),
            is_confirmed: Some(false),
            ..Message::default()
        };
        let bytes: &[u8] = b"\x90\xcc\x00\x09\x01\x02\x03\x04MCPC\
            \x01\x08\x04sip:s@a\0\0\x03\x07sip:g@a\0\0\0\x04\x02\0\0";
        assert_eq!(connect.write(), bytes);
        assert_eq!(Message::read_all(bytes).collect::<Vec<_>>(), [connect]);
        assert!(is_in(bytes) && !is_in(b"\x80\xcc\x00\x02\x01\x02\x03\x04MCPT"));
    }
}
