//! Floor control as a client and as tshark see it. The values are those of TS 24.380 8.2.

use nix::sys::signal::SIGTERM;
use tempfile::TempDir;

use super::site::{Site, call, field, group};
use crate::http::capture::{decode, recording};
use crate::http::phone::{EMERGENCY, floor, next_packet};

/// What we call each of tshark's fields.
const FIELDS: [(&str, &str); 13] = [
    ("", "rtcp.app.subtype"),
    ("by=", "rtcp.mcptt.granted_partys_id"),
    ("may_request=", "rtcp.app_data.mcptt.perm_to_req_floor"),
    ("duration=", "rtcp.app_data.mcptt.duration"),
    ("priority=", "rtcp.app_data.mcptt.priority"),
    ("sequence=", "rtcp.app_data.mcptt.msg_seq_num"),
    ("deny=", "rtcp.app_data.mcptt.rej_cause.floor_deny"),
    ("revoke=", "rtcp.app_data.mcptt.rej_cause.floor_revoke"),
    ("position=", "rtcp.app_data.mcptt.queue_pos_inf"),
    ("source=", "rtcp.app_data.mcptt.source"),
    ("of=", "rtcp.app_data.mcptt.msg_type"),
    ("indicator=", "rtcp.app_data.mcptt.floor_ind"),
    ("fault=", "_ws.expert.message"),
];

#[test]
fn tshark_finds_the_fields_of_clause_8_2_in_a_captured_call() {
    let (mut site, folder) = (Site::new(), TempDir::new().unwrap());
    let file = folder.path().join("call.pcap");
    let [mut alice, mut bob, mut carol] = site.phones(["alice", "bob", "carol"]);
    carol.floor_params = "mc_priority=0";
    let rescue = group("rescue", ["alice", "bob", "carol"]);
    let settings = ["[floor]\nt2 = '90s'", &rescue, "min_to_start = 2"];
    let mut server = site.start_with(&settings, &mut recording(&file));
    call(&mut alice, "rescue", [&mut bob, &mut carol]);

    alice.hears(floor::IDLE);
    let ssrc = alice.take_floor();
    alice.says(0..5);
    bob.plays(&ssrc, 0..5);
    carol.press(floor::REQUEST);
    carol.hears(floor::DENY);
    bob.press(floor::REQUEST);
    bob.hears(floor::QUEUE_POSITION_INFO);
    alice.press(floor::RELEASE | floor::ASKS_FOR_ACK);
    alice.hears(floor::ACK);
    bob.hears(floor::GRANTED);
    bob.press(floor::RELEASE);
    carol.hears(floor::IDLE);
    alice.take_floor();
    carol.says(0..1);
    carol.hears(floor::REVOKE);
    server.process.signal(SIGTERM);
    for phone in [&mut alice, &mut bob, &mut carol] {
        phone.sip.grant("BYE");
    }
    assert!(server.process.wait().success());

    let rows = decode(&file, &[&["udp.dstport"], &FIELDS.map(|(_, name)| name)[..]].concat());
    let [to_alice, to_bob, to_carol] = [alice, bob, carol].map(|phone| {
        let port = format!("{}\t", phone.floor.local_addr().unwrap().port());
        let own = rows.iter().filter_map(|row| row.strip_prefix(&port));
        own.map(describe).collect::<Vec<_>>()
    });
    // Subtypes: 1 Granted, 2 Taken, 3 Deny, 5 Idle, 6 Revoke, 9 Queue Position Info, 10 Ack.
    // The indicator is 0x8000 for a normal call, and 0x8400 with queueing.
    assert_eq!(
        to_alice,
        [
            "5 sequence=1 indicator=33792",
            "1 duration=90 priority=0 indicator=33792",
            "10 source=2 of=4",
            "2 by=sip:bob@example.org may_request=1 sequence=3 indicator=33792",
            "5 sequence=4 indicator=33792",
            "1 duration=90 priority=0 indicator=33792",
        ]
    );
    assert_eq!(
        to_bob,
        [
            "5 sequence=1 indicator=33792",
            "2 by=sip:alice@example.org may_request=1 sequence=2 indicator=33792",
            "9 position=1 indicator=33792",
            "1 duration=90 priority=0 indicator=33792",
            "5 sequence=4 indicator=33792",
            "2 by=sip:alice@example.org may_request=1 sequence=5 indicator=33792",
        ]
    );
    assert_eq!(
        to_carol,
        [
            "5 sequence=1 indicator=32768",
            "2 by=sip:alice@example.org may_request=1 sequence=2 indicator=32768",
            "3 deny=1",
            "2 by=sip:bob@example.org may_request=1 sequence=3 indicator=32768",
            "5 sequence=4 indicator=32768",
            "2 by=sip:alice@example.org may_request=1 sequence=5 indicator=32768",
            "6 revoke=3",
        ]
    );
}

fn describe(row: &str) -> String {
    let present = FIELDS.iter().zip(row.split('\t')).filter(|(_, value)| !value.is_empty());
    present.map(|((label, _), value)| format!("{label}{value}")).collect::<Vec<_>>().join(" ")
}

#[test]
fn an_emergency_upgrade_preempts_the_talker() {
    let mut site = Site::new();
    let [mut alice, mut bob] = site.phones(["alice", "bob"]);
    let _server = site.start(&[&group("rescue", ["alice", "bob"])]);
    let ok = call(&mut alice, "rescue", [&mut bob]);
    bob.take_floor();

    alice.floor_params = "mc_implicit_request";
    assert!(alice.reinvite(&ok, 2, EMERGENCY).body.contains("mc_implicit_request"));
    let revoke = bob.hears(floor::REVOKE);
    assert_eq!(field(&revoke, 2), [0, 4], "media burst pre-empted");
    bob.press(floor::RELEASE);
    assert_eq!(field(&alice.hears(floor::GRANTED), 13), [0x10, 0], "an emergency call");
    let taken = bob.hears(floor::TAKEN);
    assert_eq!(field(&taken, 4), b"sip:alice@example.org");
    alice.says(0..5);
    bob.plays(&field(&taken, 14)[..4], 0..5);
}

/// Until then she does not know our port, and may drop what comes from it (TS 24.380 6.3.5).
#[test]
fn a_caller_gets_no_floor_message_before_her_200() {
    for (floor_params, first) in
        [("mc_queueing", floor::IDLE), ("mc_implicit_request", floor::GRANTED)]
    {
        let mut site = Site::new();
        let [mut alice, mut bob] = site.phones(["alice", "bob"]);
        let _server = site.start(&[&group("rescue", ["alice", "bob"])]);
        // One socket gets both the responses and floor control, and so shows their order.
        alice.sip.sent_by = alice.floor.local_addr().unwrap().to_string();
        alice.floor_params = floor_params;
        let invite = alice.invitation("rescue", &[]);
        alice.sip.send(invite);
        bob.answer("200 OK");

        for start in [&b"SIP/2.0 100"[..], b"SIP/2.0 200", &[0x80 | first, 204]] {
            let packet = next_packet(&alice.floor);
            assert!(packet.starts_with(start), "{}", packet.escape_ascii());
        }
    }
}
