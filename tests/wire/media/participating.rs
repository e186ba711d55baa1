//! Floor control and speech through participating functions.

use super::site::{Site, field, group};
use crate::http::phone::{Phone, edited, floor, next_packet};
use crate::support::{Daemon, LOCALHOST, Message, Peer};

const TO_PF: (&str, &str) =
    ("sip:controlling@example.org SIP", "sip:participating@example.org SIP");
/// Subtypes of `MCPC` (TS 24.380 8.3.2).
const CONNECT: u8 = 0;
const DISCONNECT: u8 = 1;

impl Site {
    /// Starts a participating function for one user. Their calls go to the server at `controller`.
    fn serve(&self, name: &str, controller: impl std::fmt::Display) -> (Daemon, Phone) {
        let psi = format!("'sip:controlling@{controller}'");
        let partner =
            format!("[participating]\ncontrolling = {psi}\n{PATIENT}\n[[partner]]\npsi = {psi}");
        let server = self.start(&[&partner, &user(name)]);
        (server, self.register(name))
    }

    fn register(&self, name: &str) -> Phone {
        let mut phone = Phone::new(name, Peer::udp_to(self.sip()));
        let contact = format!("Contact: <{}>\r\n", phone.sip.uri());
        let register = phone.own_request("REGISTER", &contact, "");
        let to = format!("To: <sip:{name}@");
        phone.sip.send(edited(&register, &[("To: <sip:controlling@", &to)]));
        phone.sip.receive("200");
        phone
    }
}

fn user(name: &str) -> String {
    format!("[[user]]\nid = 'sip:{name}@example.org'")
}

impl Phone {
    fn own_request(&mut self, method: &str, headers: &str, body: &str) -> String {
        let from = format!("<sip:{}@", self.name);
        edited(&self.sip.request(method, headers, body), &[TO_PF, ("<sip:alice@", &from)])
    }

    /// Returns the 200.
    fn pre_establish(&mut self) -> Message {
        let about = "<session-type>prearranged</session-type><mcptt-request-uri>\
                     <mcpttURI>sip:none@example.org</mcpttURI></mcptt-request-uri>";
        self.invite("none", &[TO_PF, (about, "")]);
        self.confirm()
    }

    fn refer(&mut self, session: &Message, to: &str) {
        let refer =
            self.own_request("REFER", &format!("Refer-To: <{to}>\r\nRefer-Sub: false\r\n"), "");
        self.sip.send(refer.replacen("sip:participating@example.org", session.contact(), 1));
        self.sip.receive("200");
    }

    /// Acknowledges a message of call control, and returns its session identity. No floor control may
    /// come ahead of a Connect.
    #[track_caller]
    fn acknowledge(&self, subtype: u8) -> String {
        let mut packets = std::iter::repeat_with(|| next_packet(&self.floor));
        let packet = packets.find(|it| subtype == CONNECT || it[8..12] == *b"MCPC").unwrap();
        assert_eq!((packet[0], &packet[8..12]), (0x90 | subtype, &b"MCPC"[..]));
        let accepted = [&[0x82, 204, 0, 3, 0, 0, 0, 1][..], b"MCPC", &[6, 2, 0, 0]].concat();
        self.floor.send_to(&accepted, self.floor_server.unwrap()).unwrap();
        String::from_utf8(field(&packet, 1)[1..].to_vec()).unwrap()
    }
}

/// The URI that a REFER for a call to `rescue` refers to.
const RESCUE: &str = "sip:rescue@example.org?body=%3Cmcpttinfo%20xmlns%3D%22urn:3gpp:ns:mcpttInfo:1.0%22%3E%3Cmcptt-Params%3E\
     %3Csession-type%3Eprearranged%3C/session-type%3E%3C/mcptt-Params%3E%3C/mcpttinfo%3E";

#[track_caller]
fn talk(talker: &Phone, listener: &Phone) {
    let ssrc = talker.take_floor();
    let id = format!("sip:{}@example.org", talker.name);
    assert_eq!(field(&listener.hears(floor::TAKEN), 4), id.as_bytes());
    talker.says(0..25);
    listener.plays(&ssrc, 0..25);
    talker.press(floor::RELEASE);
    talker.hears(floor::IDLE);
    listener.hears(floor::IDLE);
}

/// Connect and Disconnect are not repeated, however slow the machine is.
const PATIENT: &str = "t55 = '10m'\nt56 = '10m'";

#[test]
fn speech_goes_from_end_to_end_through_two_participating_daemons_and_a_controlling_one() {
    let [west, centre, east] = [(); 3].map(|()| Site::new());
    let behind = |name, site: &Site| {
        format!("{}\nparticipating = 'sip:participating@{}'", user(name), site.sip())
    };
    let users = [behind("alice", &west), behind("bob", &east)].join("\n");
    // Without buffering, the caller's 200 tells that the other is in the call.
    let _controlling =
        centre.start(&["media.buffer = 0", &users, &group("rescue", ["alice", "bob"])]);
    let (_west, mut alice) = west.serve("alice", centre.sip());
    let (_east, mut bob) = east.serve("bob", centre.sip());

    alice.invite("rescue", &[TO_PF]);
    bob.format.0 = 104;
    bob.answer("200 OK");
    let ok = alice.confirm();
    for (phone, site) in [(&alice, &west), (&bob, &east)] {
        assert_eq!(phone.speech_server.unwrap().ip(), site.sip().ip());
    }
    talk(&alice, &bob);
    talk(&bob, &alice);
    alice.sip.bye(&ok);
    bob.sip.grant("BYE");

    let session = bob.pre_establish();
    bob.refer(&session, RESCUE);
    alice.answer("200 OK");
    let identity = bob.acknowledge(CONNECT);
    talk(&bob, &alice);
    bob.refer(&session, &format!("{identity};method=BYE"));
    alice.sip.grant("BYE");
}

#[test]
fn pre_established_sessions_carry_floor_control_and_speech_call_after_call() {
    let site = Site::new();
    let users = [user("alice"), user("bob")].join("\n");
    let _server =
        site.start(&["[participating]", PATIENT, &users, &group("rescue", ["alice", "bob"])]);
    let [mut caller, mut callee] = ["alice", "bob"].map(|name| site.register(name));
    callee.format.0 = 104;
    let [mut own, mut other] = [caller.pre_establish(), callee.pre_establish()];
    for _ in 0..3 {
        caller.refer(&own, RESCUE);
        let identity = caller.acknowledge(CONNECT);
        callee.acknowledge(CONNECT);
        caller.hears(floor::IDLE);
        callee.hears(floor::IDLE);
        talk(&caller, &callee);
        talk(&callee, &caller);
        caller.refer(&own, &format!("{identity};method=BYE"));
        callee.acknowledge(DISCONNECT);
        (caller, callee, own, other) = (callee, caller, other, own);
    }
}

#[test]
fn with_our_own_controlling_function_a_call_on_demand_takes_one_media_hop() {
    let site = Site::new();
    let users = [user("alice"), user("bob")].join("\n");
    let _server = site.start(&[
        "media.buffer = 0\n[participating]",
        &users,
        &group("rescue", ["alice", "bob"]),
    ]);
    let [mut alice, mut bob] = ["alice", "bob"].map(|name| site.register(name));
    alice.invite("rescue", &[TO_PF]);
    bob.answer("200 OK");
    alice.confirm();
    talk(&alice, &bob);
    // A bridge has ports of its own, while those in one call can share the call's.
    assert_eq!(alice.speech_server, bob.speech_server);
}

#[test]
fn floor_control_that_overtakes_a_partners_200_still_reaches_the_client() {
    let (site, mut partner) = (Site::new(), Phone::new("partner", Peer::udp(LOCALHOST)));
    let (_server, mut alice) = site.serve("alice", &partner.sip.sent_by);
    alice.invite("rescue", &[TO_PF]);
    let invite = partner.sip.receive("INVITE");
    partner.note_server(&invite);
    let mut stranger = Phone::new("stranger", Peer::udp(LOCALHOST));
    stranger.note_server(&invite);
    stranger.press(floor::REVOKE);
    partner.press(floor::GRANTED);
    partner.respond(&invite, "200 OK");
    alice.confirm();
    assert_eq!(next_packet(&alice.floor)[0], 0x80 | floor::GRANTED);
}
