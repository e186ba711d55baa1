//! A user with SIP, floor control and speech.

use std::net::{SocketAddr, UdpSocket};

use crate::support::{LOCALHOST, Message, PATIENCE, Peer, uninterrupted};

/// Subtypes of TS 24.380 8.2.2.
pub mod floor {
    pub const REQUEST: u8 = 0;
    pub const GRANTED: u8 = 1;
    pub const TAKEN: u8 = 2;
    pub const DENY: u8 = 3;
    pub const RELEASE: u8 = 4;
    pub const IDLE: u8 = 5;
    pub const REVOKE: u8 = 6;
    pub const QUEUE_POSITION_INFO: u8 = 9;
    pub const ACK: u8 = 10;
    /// Added to a subtype.
    pub const ASKS_FOR_ACK: u8 = 0x10;
}

/// Pieces of a message to replace, each with its replacement.
pub type Edits<'a> = &'a [(&'a str, &'a str)];

/// What makes an INVITE an emergency call with an alert.
pub const EMERGENCY: Edits<'_> = &[
    ("CSeq:", "Resource-Priority: mcpttp.15\r\nCSeq:"),
    (
        "</mcptt-Params>",
        "<emergency-ind><mcpttBoolean>true</mcpttBoolean></emergency-ind>\
         <alert-ind><mcpttBoolean>true</mcpttBoolean></alert-ind></mcptt-Params>",
    ),
];

/// What makes it depart from TS 24.379 F.1.
pub const NO_NAMESPACE: Edits<'_> = &[(" xmlns=\"urn:3gpp:ns:mcpttInfo:1.0\"", "")];

pub struct Phone {
    pub name: String,
    pub sip: Peer,
    pub floor: UdpSocket,
    pub speech: UdpSocket,
    /// The payload type and the encoding in its SDP.
    pub format: (u8, &'static str),
    pub direction: &'static str,
    pub floor_params: &'static str,
    /// The server's floor control port in the last call.
    pub floor_server: Option<SocketAddr>,
    pub speech_server: Option<SocketAddr>,
}

pub fn media_socket() -> UdpSocket {
    let socket = UdpSocket::bind(LOCALHOST).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket
}

#[track_caller]
pub fn next_packet(socket: &UdpSocket) -> Vec<u8> {
    let mut packet = [0; 4096];
    let length = uninterrupted(|| socket.recv(&mut packet)).expect("a packet");
    packet[..length].to_vec()
}

/// Puts Content-Length right too.
#[track_caller]
pub fn edited(message: &str, edits: Edits<'_>) -> String {
    let message = edits.iter().fold(message.to_owned(), |message, (old, new)| {
        assert!(message.contains(old), "no {old:?} in {message}");
        message.replacen(old, new, 1)
    });
    let (head, rest) = message.split_once("Content-Length: ").unwrap();
    let body = rest.split_once("\r\n\r\n").unwrap().1;
    format!("{head}Content-Length: {}\r\n\r\n{body}", body.len())
}

impl Phone {
    pub fn new(name: &str, sip: Peer) -> Self {
        Self {
            name: name.to_owned(),
            sip,
            floor: media_socket(),
            speech: media_socket(),
            format: (97, "AMR-WB/16000/1"),
            direction: "sendrecv",
            floor_params: "mc_queueing",
            floor_server: None,
            speech_server: None,
        }
    }

    fn media_lines(&self) -> String {
        let Self { format: (number, encoding), direction, floor_params, .. } = self;
        let [speech, floor] = [&self.speech, &self.floor].map(|it| it.local_addr().unwrap().port());
        format!(
            "m=audio {speech} RTP/AVP {number}\r\ni=speech\r\na=rtpmap:{number} {encoding}\r\n\
             a={direction}\r\nm=application {floor} udp MCPTT\r\na=fmtp:MCPTT {floor_params}\r\n"
        )
    }

    pub fn note_server(&mut self, message: &Message) {
        let value = |start| message.body.split_once(start)?.1.split_whitespace().next();
        [self.speech_server, self.floor_server] = ["m=audio ", "m=application "]
            .map(|line| Some(format!("{}:{}", value("c=IN IP4 ")?, value(line)?).parse().unwrap()));
    }

    pub fn invitation(&mut self, group: &str, edits: Edits<'_>) -> String {
        let (from, media) = (format!("<sip:{}@", self.name), self.media_lines());
        let usual = "m=audio 6000 RTP/AVP 97\r\ni=speech\r\na=rtpmap:97 AMR-WB/16000/1\r\n\
                     m=application 6002 udp MCPTT\r\n";
        let own = [("<sip:alice@", &*from), (usual, &*media)];
        edited(&self.sip.invitation(group), &[&own, edits].concat())
    }

    #[track_caller]
    pub fn invite(&mut self, group: &str, edits: Edits<'_>) {
        let invite = self.invitation(group, edits);
        self.sip.send(invite);
        self.sip.receive("100");
    }

    #[track_caller]
    pub fn confirm(&mut self) -> Message {
        let ok = self.sip.confirm();
        self.note_server(&ok);
        ok
    }

    /// Sends an INVITE that must get this refusal, and acknowledges that.
    #[track_caller]
    pub fn is_refused(&mut self, group: &str, edits: Edits<'_>, status: &str) -> Message {
        let invite = self.invitation(group, edits);
        self.sip.send(invite);
        self.take_refusal(status)
    }

    /// Passes over a 100.
    #[track_caller]
    pub fn take_refusal(&mut self, status: &str) -> Message {
        let refusal =
            std::iter::repeat_with(|| self.sip.next()).find(|it| it.kind() != "100").unwrap();
        assert_eq!(refusal.kind(), status, "{refusal:#?}");
        let [via, from, to, call_id] =
            ["Via", "From", "To", "Call-ID"].map(|name| refusal.header(name));
        self.sip.send(format!(
            "ACK sip:controlling@example.org SIP/2.0\r\nVia: {via}\r\nMax-Forwards: 70\r\nFrom: {from}\r\n\
             To: {to}\r\nCall-ID: {call_id}\r\nCSeq: 1 ACK\r\nContent-Length: 0\r\n\r\n"
        ));
        refusal
    }

    pub fn respond(&mut self, invite: &Message, status: &str) {
        let [via, from, to, call_id, cseq] =
            ["Via", "From", "To", "Call-ID", "CSeq"].map(|name| invite.header(name));
        let sdp = format!(
            "Content-Type: application/sdp\r\nContent-Length: 0\r\n\r\n\
             v=0\r\no=- 1 1 IN IP4 127.0.0.1\r\ns=-\r\nc=IN IP4 127.0.0.1\r\nt=0 0\r\n{}",
            self.media_lines()
        );
        let rest = if status.starts_with("200") { &sdp } else { "Content-Length: 0\r\n\r\n" };
        let response = format!(
            "SIP/2.0 {status}\r\nVia: {via}\r\nFrom: {from}\r\nTo: {to};tag=b\r\nCall-ID: {call_id}\r\n\
             CSeq: {cseq}\r\nContact: <{}>;+g.3gpp.mcptt;\
             +g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt\"\r\n{rest}",
            self.sip.uri()
        );
        self.sip.send(edited(&response, &[]));
    }

    /// Takes an INVITE, gives it this final response, and takes the ACK.
    #[track_caller]
    pub fn answer(&mut self, status: &str) -> Message {
        let invite = self.sip.receive("INVITE");
        self.note_server(&invite);
        self.respond(&invite, status);
        self.sip.receive("ACK");
        invite
    }

    /// Sends a floor control message without fields.
    pub fn press(&self, subtype: u8) {
        let packet = [&[0x80 | subtype, 204, 0, 2], &self.name.as_bytes()[..3], b"\0MCPT"].concat();
        self.floor.send_to(&packet, self.floor_server.unwrap()).unwrap();
    }

    /// Waits for a floor control message, and passes over others.
    #[track_caller]
    pub fn hears(&self, subtype: u8) -> Vec<u8> {
        loop {
            let packet = next_packet(&self.floor);
            if packet[0] & 0x0f == subtype {
                return packet;
            }
        }
    }
}
