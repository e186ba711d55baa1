//! The floor participant (TS 24.380 6.2.4). With T1 at 500 ms, T100, T101 and T104 are 1 s and T132 is 2 s.

use super::*;

pub(super) const REQUEST: u8 = 0;
pub(super) const GRANTED: u8 = 1;
pub(super) const TAKEN: u8 = 2;
const DENY: u8 = 3;
pub(super) const RELEASE: u8 = 4;
pub(super) const IDLE: u8 = 5;
pub(super) const REVOKE: u8 = 6;
const POSITION_REQUEST: u8 = 8;
const POSITION_INFO: u8 = 9;
const ACK: u8 = 10;

impl Bench {
    pub(super) fn floor(&mut self, subtype: u8, fields: &[(u8, &[u8])]) {
        self.control("MCPT", subtype, fields);
    }

    pub(super) fn subtypes_sent(&mut self) -> Vec<u8> {
        self.control_sent().into_iter().map(|(subtype, _)| subtype).collect()
    }

    fn floor_state(&mut self) -> &'static str {
        self.client(|client, _| client.calls[0].line.floor.as_ref().unwrap().state_name())
    }
}

fn after(act: Act) -> Bench {
    let mut bench = Bench::in_call(dial(CallKind::Prearranged));
    bench.act(act);
    bench
}

fn queued_by(act: Act) -> Bench {
    let mut bench = after(act);
    bench.floor(POSITION_INFO, &[(3, &[2, 5])]);
    bench.control_sent();
    bench
}

pub(super) fn talking() -> Bench {
    let mut bench = after(Act::Press);
    bench.floor(GRANTED, &[(14, &[0xa1, 0xa2, 0xa3, 0xa4, 0, 0])]);
    bench.control_sent();
    bench.reports.clear();
    bench
}

#[test]
fn a_request_has_the_agreed_priority_and_the_kind_of_call_and_is_sent_three_times() {
    let mut bench = after(Act::Press);
    assert_eq!(bench.control_sent(), [(REQUEST, bytes("00020500 0d028400"))]);
    bench.wait(0.99);
    assert!(bench.subtypes_sent().is_empty());
    bench.wait(1.5);
    assert_eq!((bench.subtypes_sent(), bench.floor_state()), (vec![REQUEST; 2], "requesting"));
    bench.wait(10.0);
    assert_eq!((bench.subtypes_sent(), bench.floor_state()), (vec![], "listening"));
    bench.was_told(&["denied", "no answer"]);

    let mut bench = Bench::in_call(Dial {
        urgency: urgency(CallPriority::Emergency, false),
        ..dial(CallKind::Chat)
    });
    bench.act(Act::Press);
    assert_eq!(bench.control_sent(), [(REQUEST, bytes("00020500 0d021400"))]);
}

#[test]
fn a_grant_or_a_denial_stops_t101() {
    let mut bench = after(Act::Press);
    bench.floor(DENY, &[(2, b"\0\x01taken")]);
    assert_eq!(bench.events(), ["denied call=1 status=1 text=taken"]);
    bench.act(Act::Press);
    bench.floor(GRANTED, &[]);
    bench.floor(GRANTED, &[]);
    bench.wait(10.0);
    assert_eq!(
        (bench.subtypes_sent(), bench.events()),
        (vec![REQUEST; 2], vec!["granted call=1".to_owned()])
    );
}

#[test]
fn a_message_that_asks_for_it_is_acknowledged_in_any_state() {
    let mut bench = Bench::in_call(dial(CallKind::Prearranged));
    bench.floor(0x10 | GRANTED, &[]);
    assert_eq!(bench.control_sent(), [(ACK, bytes("0a020000 0c020100"))]);
    assert_eq!((bench.floor_state(), bench.events().len()), ("listening", 0));
}

#[test]
fn a_release_is_repeated_until_idle_or_taken_or_the_third_time() {
    for (reply, sent) in [(Some(IDLE), 2), (Some(TAKEN), 2), (None, 3)] {
        let mut bench = talking();
        bench.act(Act::Release);
        bench.wait(1.5);
        reply.into_iter().for_each(|subtype| bench.floor(subtype, &[(8, &[0, 1])]));
        bench.wait(10.0);
        assert_eq!(
            (bench.subtypes_sent(), bench.floor_state()),
            (vec![RELEASE; sent], "listening")
        );
    }
}

#[test]
fn a_revoke_is_told_and_answered_with_a_release() {
    let mut bench = talking();
    bench.floor(REVOKE, &[(2, &[0, 4])]);
    assert_eq!(
        (bench.events(), bench.subtypes_sent()),
        (vec!["revoked call=1 status=4".to_owned()], vec![RELEASE])
    );
}

#[test]
fn a_queued_request_outlasts_floor_taken_and_a_held_button_takes_the_grant() {
    let mut bench = queued_by(Act::Press);
    bench.floor(TAKEN, &[(4, BOB.as_bytes()), (8, &[0, 1])]);
    bench.wait(10.0);
    assert_eq!(bench.floor_state(), "queued");
    bench.floor(GRANTED, &[]);
    bench.wait(10.0);
    assert_eq!(
        bench.events(),
        ["queued call=1 position=2", &format!("taken call=1 party={BOB}"), "granted call=1"]
    );
    assert_eq!((bench.floor_state(), bench.subtypes_sent()), ("talking", vec![]));
}

#[test]
fn a_grant_from_the_queue_is_given_back_at_t132_unless_the_user_takes_it() {
    let mut bench = queued_by(Act::Request);
    bench.floor(GRANTED, &[]);
    bench.wait(1.99);
    assert!(bench.subtypes_sent().is_empty());
    bench.wait(0.02);
    assert_eq!(bench.subtypes_sent(), [RELEASE]);

    let mut bench = queued_by(Act::Request);
    bench.floor(GRANTED, &[]);
    bench.act(Act::Press);
    bench.wait(10.0);
    assert_eq!((bench.floor_state(), bench.subtypes_sent()), ("talking", vec![]));
}

#[test]
fn a_position_request_is_repeated_by_t104_and_silence_ends_in_a_release() {
    let mut bench = queued_by(Act::Press);
    bench.act(Act::AskPosition);
    bench.wait(1.5);
    bench.floor(POSITION_INFO, &[(3, &[1, 5])]);
    bench.wait(10.0);
    assert_eq!(bench.subtypes_sent(), [POSITION_REQUEST; 2]);
    bench.was_told(&["queued", "position=1"]);

    bench.act(Act::AskPosition);
    bench.wait(3.5);
    assert_eq!(
        bench.subtypes_sent(),
        [POSITION_REQUEST, POSITION_REQUEST, POSITION_REQUEST, RELEASE]
    );
}

#[test]
fn a_queued_request_ends_by_deny_idle_position_254_or_release() {
    for (subtype, field) in
        [(DENY, (2, [0, 1])), (IDLE, (8, [0, 9])), (POSITION_INFO, (3, [254, 0]))]
    {
        let mut bench = queued_by(Act::Press);
        bench.floor(subtype, &[(field.0, &field.1)]);
        bench.was_told(&["denied"]);
        assert_eq!(bench.floor_state(), "listening");
    }
    let mut bench = queued_by(Act::Press);
    bench.act(Act::Release);
    assert_eq!(bench.subtypes_sent(), [RELEASE]);
}

#[test]
fn repeats_and_overtaken_announcements_are_not_told_and_the_count_may_wrap() {
    let mut bench = Bench::in_call(dial(CallKind::Prearranged));
    for (subtype, number) in
        [(IDLE, 65534u16), (IDLE, 65535), (TAKEN, 1), (IDLE, 0), (TAKEN, 1), (IDLE, 2)]
    {
        bench.floor(subtype, &[(8, &number.to_be_bytes())]);
    }
    assert_eq!(bench.events(), ["idle call=1", "taken call=1", "idle call=1"]);
}

#[test]
fn an_implicit_request_is_granted_in_the_answer_or_waits_or_is_made_aloud() {
    for (params, state, at_once, after_t101) in [
        ("mc_granted;mc_implicit_request", "talking", vec![], vec![]),
        ("mc_implicit_request", "requesting", vec![], vec![REQUEST]),
        ("mc_queueing", "requesting", vec![REQUEST], vec![REQUEST]),
    ] {
        let mut bench = Bench::new();
        let urgency = Urgency { requests_floor: true, ..Urgency::default() };
        bench.command(Command::Call(Dial { urgency, ..dial(CallKind::Prearranged) }));
        let invite = bench.request("INVITE");
        invite.has(";mc_granted;mc_implicit_request\r\n");
        bench.respond(&invite, 200, &[], answer(params));
        assert_eq!((bench.floor_state(), bench.subtypes_sent()), (state, at_once));
        bench.wait(1.0);
        assert_eq!(bench.subtypes_sent(), after_t101);
    }
}

#[test]
fn a_grant_that_overtakes_the_200_counts_and_a_strangers_does_not() {
    let requesting = Urgency { requests_floor: true, ..urgency(CallPriority::Emergency, false) };
    for (source, state) in [(SERVER, "talking"), ("127.0.0.2:5060", "requesting")] {
        let mut first = Bench::new();
        first.command(Command::Call(Dial { urgency: requesting, ..dial(CallKind::Prearranged) }));
        for mut bench in [first, after(Act::Upgrade(requesting))] {
            bench.control_from(source, bytes("81cc0002 02020202 4d435054"));
            let invite = bench.request("INVITE");
            bench.respond(&invite, 200, &[], answer("mc_implicit_request"));
            assert_eq!(bench.floor_state(), state);
        }
    }
}

#[test]
fn a_button_that_is_let_go_while_the_call_is_being_made_gives_the_floor_back_at_once() {
    let mut bench = Bench::new();
    let urgency = Urgency { requests_floor: true, ..Urgency::default() };
    bench.command(Command::Call(Dial { urgency, ..dial(CallKind::Prearranged) }));
    let invite = bench.request("INVITE");
    bench.act(Act::Release);
    bench.respond(&invite, 200, &[], answer("mc_granted;mc_implicit_request"));
    assert_eq!((bench.floor_state(), bench.subtypes_sent()), ("releasing", vec![RELEASE]));
}
