//! Two servers whose running calls are merged into a temporary group of the first.

use std::net::SocketAddr;

use serde_json::json;

use super::site::{Site, call, field, group};
use crate::http::client::{Client, encoded};
use crate::http::phone::{Edits, Phone, floor};
use crate::support::{Daemon, Message};

const EMERGENCY: Edits<'_> = &[
    ("CSeq:", "Resource-Priority: mcpttp.15\r\nCSeq:"),
    (
        "</mcptt-Params>",
        "<emergency-ind><mcpttBoolean>true</mcpttBoolean></emergency-ind>\
         <alert-ind><mcpttBoolean>false</mcpttBoolean></alert-ind></mcptt-Params>",
    ),
];

/// Alice and Bob are in a call of `rescue` on the first server, and Carol and Dave in one of `police` on
/// the second.
struct Systems {
    servers: [Daemon; 2],
    phones: [Phone; 4],
    carols_200: Message,
    http: Client,
    sites: [Site; 2],
}

impl Systems {
    fn start(partner_timeout: &str) -> Self {
        let [mut first, mut second] = [Site::new(), Site::new()];
        let ([mut alice, mut bob], [mut carol, mut dave]) =
            (first.phones(["alice", "bob"]), second.phones(["carol", "dave"]));
        let (psi, http) =
            (format!("sip:controlling@{}", first.sip()), SocketAddr::new(first.sip().ip(), 8080));
        let timeout = format!("[controlling]\npartner_timeout = '{partner_timeout}'");
        let servers = [
            first.start(&[
                &timeout,
                &format!("psi = '{psi}'\n[http]\nlisten = '{http}'"),
                &group("rescue", ["alice", "bob"]),
            ]),
            second.start(&[
                &timeout,
                &format!("[[partner]]\npsi = '{psi}'"),
                &group("police", ["carol", "dave"]),
            ]),
        ];
        alice.invite("rescue", &[("sip:controlling@example.org", &psi)]);
        bob.answer("200 OK");
        alice.confirm();
        let carols_200 = call(&mut carol, "police", [&mut dave]);
        Self {
            servers,
            phones: [alice, bob, carol, dave],
            carols_200,
            http: Client::new(http),
            sites: [first, second],
        }
    }

    fn merge(&self) {
        let function = format!("sip:ncf@{}", self.sites[1].sip());
        let police = json!({"id": "sip:police@example.org", "non_controlling": function});
        let keys = json!({"constituents": ["sip:rescue@example.org", police]});
        self.http
            .send(&format!("PUT /api/v1/groups/{}", encoded("incident")), &keys.to_string())
            .is(201);
        self.servers[0].logs(&[" joined ", "group=sip:incident@", "user=sip:police@"]);
    }
}

/// Waits until each has heard that `talker` has the floor, and has them say something that each must get.
#[track_caller]
fn is_heard<const N: usize>(talker: &Phone, ssrc: &[u8], listeners: [&Phone; N]) {
    let id = format!("sip:{}@example.org", talker.name);
    for listener in listeners {
        let mut announcements = std::iter::repeat_with(|| listener.hears(floor::TAKEN));
        let taken = announcements.find(|taken| field(taken, 4) == id.as_bytes()).unwrap();
        assert_eq!(&field(&taken, 14)[..4], ssrc);
    }
    talker.says(0..5);
    listeners.iter().for_each(|listener| listener.plays(ssrc, 0..5));
}

#[test]
fn two_servers_merge_running_calls_share_the_floor_and_an_emergency_and_split() {
    let mut systems = Systems::start("10m");
    let ssrc = systems.phones[2].take_floor();
    systems.merge();
    let [alice, bob, carol, dave] = &mut systems.phones;
    carol.hears(floor::GRANTED);
    is_heard(carol, &ssrc, [alice, bob, dave]);

    alice.press(floor::REQUEST);
    assert_eq!(field(&alice.hears(floor::QUEUE_POSITION_INFO), 3)[0], 1);
    dave.press(floor::REQUEST);
    assert_eq!(field(&dave.hears(floor::QUEUE_POSITION_INFO), 3)[0], 2);
    dave.press(floor::RELEASE);
    carol.press(floor::RELEASE);
    let ssrc = field(&alice.hears(floor::GRANTED), 14)[..4].to_vec();
    is_heard(alice, &ssrc, [bob, carol, dave]);

    carol.floor_params = "mc_queueing;mc_implicit_request";
    carol.reinvite(&systems.carols_200, 2, EMERGENCY);
    for phone in [&mut *alice, &mut *bob, &mut *dave] {
        let told = phone.answer("200 OK");
        assert_eq!(told.header("Resource-Priority"), "mcpttp.15");
        assert!(told.body.contains("sip:carol@example.org"), "{told:#?}");
    }
    assert_eq!(field(&alice.hears(floor::REVOKE), 2), [0, 4], "media burst pre-empted");
    alice.press(floor::RELEASE);
    let granted = carol.hears(floor::GRANTED);
    assert_eq!(
        field(&granted, 13),
        [0x15, 0],
        "an emergency call of a temporary group, with queueing"
    );
    let ssrc = &field(&granted, 14)[..4];
    is_heard(carol, ssrc, [alice, bob, dave]);

    systems.http.order("DELETE", &format!("groups/{}", encoded("incident")));
    systems.servers[1].logs(&[" left ", "user=sip:incident@"]);
    for phone in [&mut *alice, &mut *bob] {
        assert_eq!(phone.answer("200 OK").header("Resource-Priority"), "mcpttp.0");
    }
    // Carol has never stopped, and now Bob can talk at the same time.
    let bobs = bob.take_floor();
    carol.says(5..10);
    dave.plays(ssrc, 5..10);
    is_heard(bob, &bobs, [alice]);
}

#[test]
fn the_members_talk_on_when_the_controlling_server_dies() {
    let systems = Systems::start("6s");
    systems.merge();
    let Systems { servers: [first, second], phones: [_, _, carol, dave], sites: _sites, .. } =
        systems;
    drop(first);
    is_heard(&carol, &carol.take_floor(), [&dave]);
    second.logs(&[" left ", "user=sip:incident@"]);
}

#[test]
fn the_members_talk_on_when_the_non_controlling_server_dies_with_the_floor() {
    let systems = Systems::start("6s");
    let ssrc = systems.phones[2].take_floor();
    systems.merge();
    let Systems { servers: [first, second], phones: [alice, bob, carol, _], sites: _sites, .. } =
        systems;
    is_heard(&carol, &ssrc, [&alice, &bob]);
    drop(second);
    is_heard(&alice, &alice.take_floor(), [&bob]);
    first.logs(&[" left ", "user=sip:police@"]);
}
