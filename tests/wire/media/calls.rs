//! What the media plane means for call control.

use super::site::{Site, call, group};
use crate::http::phone::{Edits, Phone, edited, floor};
use crate::support::{Daemon, Message};

const CHAT: Edits<'_> = &[("prearranged", "chat")];

/// To bob, with automatic commencement.
const PRIVATE: Edits<'_> = &[
    ("prearranged", "private"),
    ("CSeq:", "Answer-Mode: Auto\r\nCSeq:"),
    (
        "--part--",
        "--part\r\nContent-Type: application/resource-lists+xml\r\n\
         Content-Disposition: recipient-list\r\n\r\n\
         <resource-lists xmlns=\"urn:ietf:params:xml:ns:resource-lists\">\
         <list><entry uri=\"sip:bob@example.org\"/></list></resource-lists>\r\n--part--",
    ),
];

#[test]
fn with_no_ports_left_a_new_call_gets_500_and_the_running_one_goes_on() {
    let mut site = Site::new();
    let [mut alice, mut bob, mut carol, mut dave] = site.phones(["alice", "bob", "carol", "dave"]);
    let groups = [group("rescue", ["alice", "bob"]), group("fire", ["carol", "dave"])];
    let _server = site.start(&["[media]\nports = '20000-20003'", &groups[0], &groups[1]]);
    let ok = call(&mut alice, "rescue", [&mut bob]);
    let ssrc = alice.take_floor();

    // Legs at different addresses would share the one set of ports.
    carol.speech = alice.speech.try_clone().unwrap();
    let refusal = carol.is_refused("fire", &[], "500");
    assert!(refusal.header("Retry-After").parse::<u32>().is_ok());
    alice.says(0..25);
    bob.plays(&ssrc, 0..25);

    alice.sip.bye(&ok);
    bob.sip.grant("BYE");
    call(&mut carol, "fire", [&mut dave]);
}

#[test]
fn t4_releases_a_prearranged_call_but_not_while_someone_has_the_floor() {
    let mut site = Site::new();
    let [mut alice, mut bob, mut carol, mut dave] = site.phones(["alice", "bob", "carol", "dave"]);
    let (groups, t4) =
        ([group("rescue", ["alice", "bob"]), group("fire", ["carol", "dave"])], "hang_time = 0.2");
    let _server = site.start(&[&groups[0], t4, &groups[1], t4]);
    alice.floor_params = "mc_implicit_request";
    call(&mut alice, "rescue", [&mut bob]);

    // The end of a later call shows that the time is up.
    call(&mut carol, "fire", [&mut dave]);
    carol.sip.grant("BYE");
    dave.sip.grant("BYE");
    alice.press(floor::RELEASE);
    bob.hears(floor::IDLE);
    alice.sip.grant("BYE");
    bob.sip.grant("BYE");
}

#[test]
fn t4_releases_a_private_call_but_not_a_chat_call() {
    let mut site = Site::new();
    let [mut alice, mut bob, mut carol, mut dave] = site.phones(["alice", "bob", "carol", "dave"]);
    let lounge = group("lounge", ["carol", "dave"]);
    let _server = site.start(&["[floor]\nt4 = '200ms'", &lounge, "kind = 'chat'"]);
    for phone in [&mut carol, &mut dave] {
        phone.invite("lounge", CHAT);
        phone.confirm();
    }

    alice.invite("bob", PRIVATE);
    bob.answer("200 OK");
    alice.confirm();
    alice.sip.grant("BYE");
    bob.sip.grant("BYE");

    // The chat call has been idle for longer than that one.
    let ssrc = carol.take_floor();
    carol.says(0..5);
    dave.plays(&ssrc, 0..5);
}

/// Alice has the floor and bob follows the roster. Then carol joins.
fn join_while_alice_talks(site: &mut Site, notify_hold: &str) -> (Daemon, [Phone; 3]) {
    let [mut alice, mut bob, mut carol] = site.phones(["alice", "bob", "carol"]);
    let hold = format!("[controlling]\nnotify_hold = '{notify_hold}'");
    let server = site.start(&[&hold, &group("rescue", ["alice", "bob", "carol"])]);
    alice.floor_params = "mc_implicit_request";
    let ok = call(&mut alice, "rescue", [&mut bob]);
    subscribe(&mut bob, &ok);
    assert!(!bob.sip.grant("NOTIFY").body.contains("sip:carol@"));
    carol.answer("200 OK");
    (server, [alice, bob, carol])
}

fn subscribe(phone: &mut Phone, ok: &Message) {
    let headers = format!(
        "Contact: <{}>\r\nEvent: conference\r\nContent-Type: application/vnd.3gpp.mcptt-info+xml\r\n",
        phone.sip.uri()
    );
    let info = "<mcpttinfo xmlns=\"urn:3gpp:ns:mcpttInfo:1.0\"><mcptt-Params><mcptt-request-uri>\
                <mcpttURI>sip:rescue@example.org</mcpttURI></mcptt-request-uri></mcptt-Params></mcpttinfo>";
    let request = phone.sip.request("SUBSCRIBE", &headers, info);
    let from = format!("<sip:{}@", phone.name);
    let edits = [("sip:controlling@example.org", ok.contact()), ("<sip:alice@", &from)];
    phone.sip.send(edited(&request, &edits));
    phone.sip.receive("200");
}

#[test]
fn notify_hold_keeps_a_roster_back_until_the_talker_has_finished() {
    let mut site = Site::new();
    let (_server, [alice, mut bob, _carol]) = join_while_alice_talks(&mut site, "10m");
    // A NOTIFY that was not held would come before these answers.
    bob.sip.ping();
    bob.sip.ping();
    alice.press(floor::RELEASE);
    assert!(bob.sip.grant("NOTIFY").body.contains("sip:carol@"));
}

#[test]
fn notify_hold_ends_though_the_talker_goes_on() {
    let mut site = Site::new();
    let (_server, [alice, mut bob, _carol]) = join_while_alice_talks(&mut site, "200ms");
    assert!(bob.sip.grant("NOTIFY").body.contains("sip:carol@"));
    let ssrc = alice.take_floor();
    alice.says(0..5);
    bob.plays(&ssrc, 0..5);
}
