//! A request while another talks (6.3.5.4.4).

use super::*;

fn call_with(settings: Settings) -> Call {
    Call::with(settings, &CallSetup::usual(CallKind::Prearranged))
        .of((1..=5).map(Participant::numbered))
}

fn next_talkers(call: &mut Call) -> Vec<u64> {
    let next = || {
        call.receive(call.arbiter.talker()?.0 as u8, &Message::new(Kind::Release));
        Some(call.arbiter.talker()?.0)
    };
    std::iter::from_fn(next).collect()
}

#[test]
fn without_queueing_the_request_is_denied_with_cause_1() {
    let mut call = Call::idle().of([without_queueing(4)]).talking();
    call.request_at(4, 10);
    call.expect(&["4 Deny #1"]);
}

#[test]
fn the_queue_is_by_priority_and_then_by_arrival_and_a_higher_number_alone_does_not_preempt() {
    let mut call = call_with(Settings::usual()).talking();
    [(2, 3), (3, 7), (4, 3), (5, 7)]
        .into_iter()
        .for_each(|(n, priority)| call.request_at(n, priority));
    call.expect(&["2 Position 1", "3 Position 1", "4 Position 3", "5 Position 2"]);
    assert_eq!(next_talkers(&mut call), [3, 5, 2, 4]);
}

#[test]
fn a_repeated_request_keeps_its_place_and_one_of_another_priority_moves() {
    let mut call = call_with(Settings::usual()).talking();
    [(2, 3), (3, 3), (2, 3), (3, 4)]
        .into_iter()
        .for_each(|(n, priority)| call.request_at(n, priority));
    call.expect(&["2 Position 1", "3 Position 2", "2 Position 1", "3 Position 1"]);
}

#[test]
fn a_priority_counts_only_up_to_what_was_negotiated() {
    let mut call = Call::idle();
    call.request_at(1, 200);
    call.request(2);
    let messages = call.messages();
    assert_eq!(messages[0].1.priority, Some(10));
    assert_eq!(messages[3].1.queue_info, Some((1, 0)));
}

#[test]
fn a_full_queue_denies_with_cause_7_and_a_preemptor_pushes_the_last_one_out() {
    let mut call = call_with(Settings { queue_depth: 2, ..Settings::usual() }).talking();
    (2..=4).for_each(|n| call.request(n));
    call.expect(&["2 Position 1", "3 Position 2", "4 Deny #7"]);
    call.upgrade(Participant::numbered(5), CallPriority::Emergency);
    call.expect(&["3 Deny #7", "1 Revoke #4", "5 Position 1"]);
}

#[test]
fn a_request_at_the_threshold_preempts_a_talker_below_it_even_without_queueing() {
    let mut call = call_with(Settings { preempt_priority: Some(8), ..Settings::usual() })
        .of([without_queueing(6)])
        .talking();
    call.request_at(2, 7);
    call.request_at(6, 8);
    call.expect(&["2 Position 1", "1 Revoke #4"]);
    call.release(1);
    assert_eq!(call.arbiter.talker(), Some(id(6)));
    call.outputs();
    call.request_at(3, 10);
    call.expect(&["3 Position 1"]);
}

#[test]
fn emergency_outranks_imminent_peril_which_outranks_the_threshold() {
    let mut call = call_with(Settings { preempt_priority: Some(8), ..Settings::usual() });
    call.request_at(1, 10);
    call.outputs();
    call.upgrade(Participant::numbered(2), CallPriority::ImminentPeril);
    call.release(1);
    assert_eq!(call.arbiter.talker(), Some(id(2)));
    call.outputs();
    call.request_at(4, 10);
    call.expect(&["4 Position 1"]);
    call.upgrade(Participant::numbered(3), CallPriority::Emergency);
    call.expect(&["2 Revoke #4", "3 Position 1"]);
    assert_eq!(next_talkers(&mut call), [3, 4]);
}

#[test]
fn a_user_in_an_emergency_preempts_by_any_request_but_is_not_preempted_by_another() {
    let mut call = Call::idle().talking();
    [2, 3]
        .into_iter()
        .for_each(|n| call.arbiter.set_priority(CallPriority::Emergency, Some(id(n))));
    call.request(2);
    call.release(1);
    call.outputs();
    call.request_at(3, 10);
    call.expect(&["3 Position 1"]);
}

#[test]
fn the_right_to_preempt_ends_with_the_emergency_and_is_not_had_by_claiming_it() {
    let mut call = Call::idle().talking();
    call.arbiter.set_priority(CallPriority::Emergency, Some(id(2)));
    call.receive(3, &Message { indicator: Some(0x1000), ..Message::new(Kind::Request) });
    call.arbiter.set_priority(CallPriority::Normal, None);
    call.request(2);
    call.expect(&["3 Position 1", "2 Position 2"]);
}

#[test]
fn a_second_preemptor_waits_and_one_that_cannot_is_denied() {
    let mut call = call_with(Settings { preempt_priority: Some(8), ..Settings::usual() })
        .of([6, 7].map(without_queueing))
        .talking();
    [6, 7, 2].into_iter().for_each(|n| call.request_at(n, 8));
    call.expect(&["1 Revoke #4", "7 Deny #1", "2 Position 2"]);
    call.upgrade(Participant::numbered(3), CallPriority::Emergency);
    call.expect(&["6 Deny #1", "3 Position 1"]);
}

#[test]
fn with_audio_cut_in_every_request_takes_the_floor_at_once() {
    let setup = CallSetup { has_audio_cut_in: true, ..CallSetup::usual(CallKind::Prearranged) };
    let mut call = Call::with(Settings::usual(), &setup).of([1, 2].map(without_queueing)).talking();
    call.request(2);
    call.expect(&["1 Revoke #4", "2 Granted 30s", "1 Taken by 2"]);
    assert!(!call.speak(1) && call.speak(2));
    call.wait(3.0);
    call.expect(&[]);
}

#[test]
fn listeners_see_the_floor_taken_until_buffered_speech_is_played_unless_it_is_preempted() {
    let playing_out = || {
        let mut call = Call::idle().talking();
        call.arbiter.set_backlog(call.now, true);
        call.release(1);
        call.request(2);
        call.expect(&["1 Idle", "2 Position 1"]);
        call
    };
    let mut call = playing_out();
    call.arbiter.set_backlog(call.now, false);
    call.expect(&["2 Granted 30s", "1 Taken by 2", "3 Taken by 2"]);

    let mut call = playing_out();
    call.upgrade(Participant::numbered(3), CallPriority::Emergency);
    call.expect(&["discard", "3 Granted 30s", "1 Taken by 3", "2 Taken by 3"]);
}
