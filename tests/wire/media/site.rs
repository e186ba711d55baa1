//! A server with the relay, and what phones do in its calls.

use std::fs;
use std::net::SocketAddr;
use std::ops::Range;
use std::process::Command;

use tempfile::TempDir;

use crate::http::phone::{Edits, Phone, edited, floor, next_packet};
use crate::support::{Daemon, Loopback, Message, Peer, mcpttd};

/// An address for a server, on which every media port is free.
pub struct Site {
    loopback: Loopback,
    users: String,
}

impl Site {
    pub fn new() -> Self {
        Self { loopback: Loopback::claim(), users: String::new() }
    }

    pub fn user(&mut self, name: &str, contact: &str) {
        self.users += &format!("[[user]]\nid = 'sip:{name}@example.org'\ncontact = '{contact}'\n");
    }

    pub fn phone(&mut self, name: &str) -> Phone {
        let phone = Phone::new(name, Peer::udp_to(self.sip()));
        self.user(name, &phone.sip.uri());
        phone
    }

    pub fn phones<const N: usize>(&mut self, names: [&str; N]) -> [Phone; N] {
        names.map(|name| self.phone(name))
    }

    pub fn sip(&self) -> SocketAddr {
        self.loopback.port(5060).into()
    }

    pub fn start(&self, settings: &[&str]) -> Daemon {
        self.start_with(settings, mcpttd().arg("run"))
    }

    /// Unless `settings` say otherwise no timer runs out, however slow the machine is.
    pub fn start_with(&self, settings: &[&str], run: &mut Command) -> Daemon {
        let usual = format!(
            "[sip]\nlisten = '{}'\nt1 = '30s'\n[controlling]\ninvite_timeout = '10m'\n\
             [floor]\nt1 = '10m'\nt2 = '10m'\nt3 = '10m'\nt4 = '10m'\nt8 = '10m'\nc7 = 1\nc20 = 1\n{}",
            self.sip(),
            self.users
        );
        let folder = TempDir::new().unwrap();
        fs::write(folder.path().join("0.toml"), usual).unwrap();
        fs::write(folder.path().join("1.toml"), settings.join("\n")).unwrap();
        Daemon::run(run.arg(folder.path()))
    }
}

/// The table of a group. Further keys may follow it.
pub fn group(name: &str, members: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    let ids = members.into_iter().map(|member| format!("sip:{}@example.org", member.as_ref()));
    format!("[[group]]\nid = 'sip:{name}@example.org'\nmembers = {:?}", ids.collect::<Vec<_>>())
}

/// Sets up a call that every member answers, and returns the caller's 200.
#[track_caller]
pub fn call<'a>(
    caller: &mut Phone,
    group: &str,
    members: impl IntoIterator<Item = &'a mut Phone>,
) -> Message {
    caller.invite(group, &[]);
    for member in members {
        member.answer("200 OK");
    }
    caller.confirm()
}

/// An RTP packet with 20 ms of speech, which differs from that of every other number.
fn frame(payload_type: u8, ssrc: &[u8], number: u16) -> Vec<u8> {
    // Bandwidth-efficient AMR-WB at 12.65 kbit/s (RFC 4867 4.3), or else PCMU.
    let (ticks, head, length): (u32, &[u8], _) =
        if payload_type == 0 { (160, &[], 160) } else { (320, &[0xf1, 0x40], 31) };
    let marker = if number == 0 { 0x80 } else { 0 };
    let (sequence, timestamp) = (number.to_be_bytes(), (u32::from(number) * ticks).to_be_bytes());
    let speech: Vec<u8> = sequence.into_iter().cycle().take(length).map(|it| it << 1).collect();
    [&[0x80, marker | payload_type][..], &sequence, &timestamp, ssrc, head, &speech].concat()
}

/// The value of a field of a floor control message (TS 24.380 8.1.3).
#[track_caller]
pub fn field(message: &[u8], id: u8) -> &[u8] {
    let mut rest = &message[12..];
    while let [own, length, value @ ..] = rest {
        if *own == id {
            return &value[..usize::from(*length)];
        }
        rest = &rest[(2 + usize::from(*length)).next_multiple_of(4)..];
    }
    panic!("no field {id} in {message:02x?}")
}

impl Phone {
    /// Returns the SSRC that the listeners are to see.
    #[track_caller]
    pub fn take_floor(&self) -> Vec<u8> {
        self.press(floor::REQUEST);
        field(&self.hears(floor::GRANTED), 14)[..4].to_vec()
    }

    pub fn says(&self, frames: Range<u16>) {
        for number in frames {
            let packet = frame(self.format.0, b"talk", number);
            self.speech.send_to(&packet, self.speech_server.unwrap()).unwrap();
        }
    }

    /// The next speech must be exactly these frames.
    #[track_caller]
    pub fn plays(&self, ssrc: &[u8], frames: Range<u16>) {
        for number in frames {
            let expected = frame(self.format.0, ssrc, number);
            assert_eq!(next_packet(&self.speech), expected, "{}, frame {number}", self.name);
        }
    }

    /// Offers its present media anew in the dialog that `ok` began, and returns the 200.
    #[track_caller]
    pub fn reinvite(&mut self, ok: &Message, cseq: u32, edits: Edits<'_>) -> Message {
        let invite = self.invitation("rescue", edits);
        let own = Message::read(&mut invite.as_bytes());
        let line = |of: &Message, name| format!("\n{name}: {}", of.header(name));
        let (target, number) =
            (format!("INVITE {} SIP/2.0", ok.contact()), format!("CSeq: {cseq}"));
        let version = format!("o=- 1 {cseq}");
        self.sip.send(edited(
            &invite,
            &[
                (own.start_line(), &target),
                (&line(&own, "To"), &line(ok, "To")),
                (&line(&own, "Call-ID"), &line(ok, "Call-ID")),
                ("CSeq: 1", &number),
                ("o=- 1 1", &version),
            ],
        ));
        let answer = std::iter::repeat_with(|| self.sip.next()).find(|it| it.kind() != "100");
        let answer = answer.unwrap();
        assert_eq!(answer.kind(), "200", "{answer:#?}");
        self.sip.send_in_dialog(ok, "ACK", cseq);
        answer
    }
}
