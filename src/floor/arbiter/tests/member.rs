//! The machine of each participant (6.3.5).

use super::*;

#[test]
fn a_late_joiner_is_told_how_the_floor_stands() {
    let mut call = Call::idle();
    call.add(&Participant::numbered(4));
    call.expect(&["4 Idle"]);
    let mut call = call.talking();
    call.add(&Participant::numbered(5));
    call.expect(&["5 Taken by 1"]);
}

#[test]
fn a_joiners_implicit_request_is_granted_on_a_free_floor() {
    let mut call = Call::idle();
    assert!(call.add(&Participant::numbered(4).requesting()).is_granted);
    call.expect(&["4 Granted 30s", "1 Taken by 4", "2 Taken by 4", "3 Taken by 4"]);
}

#[test]
fn a_joiners_implicit_request_waits_for_the_talker_and_never_preempts_by_priority() {
    let settings = Settings { preempt_priority: Some(5), ..Settings::usual() };
    let mut call = Call::with(settings, &CallSetup::usual(CallKind::Prearranged))
        .of([1, 2].map(Participant::numbered))
        .talking();
    assert!(!call.add(&Participant::numbered(3).requesting()).is_granted);
    call.expect(&["3 Taken by 1", "3 Position 1"]);
    call.add(&without_queueing(4).requesting());
    call.expect(&["4 Taken by 1"]);
}

#[test]
fn a_joiner_in_an_emergency_preempts() {
    let mut call = Call::idle().talking();
    call.arbiter.set_priority(CallPriority::Emergency, Some(id(4)));
    call.add(&without_queueing(4).requesting());
    call.expect(&["4 Taken by 1", "1 Revoke #4"]);
}

#[test]
fn in_a_broadcast_only_the_initiator_may_talk() {
    let mut call = Call::with(Settings::usual(), &CallSetup::usual(CallKind::Broadcast))
        .of([1, 2].map(Participant::numbered));
    call.request(2);
    call.request(1);
    call.request(2);
    call.expect(&["2 Deny #5", "1 Granted 30s", "2 Taken by 1", "2 Deny #5"]);
}

#[test]
fn a_listeners_release_is_answered_with_the_state_of_the_floor_and_leaves_the_queue() {
    let mut call = Call::idle();
    call.release(2);
    call.expect(&["2 Idle"]);
    let mut call = call.talking();
    call.request(2);
    call.release(2);
    call.release(1);
    call.expect(&["2 Position 1", "2 Taken by 1", "1 Idle", "2 Idle", "3 Idle"]);
}

#[test]
fn a_release_that_asks_for_it_is_acknowledged_first() {
    let mut call = Call::idle().talking();
    call.receive(1, &Message { asks_for_ack: true, ..Message::new(Kind::Release) });
    let messages = call.messages();
    let (to, ack) = &messages[0];
    assert_eq!((*to, ack.kind, ack.source, ack.acknowledges), (id(1), Kind::Ack, Some(2), Some(4)));
    assert!(
        messages[1..]
            .iter()
            .all(|(_, message)| message.kind == Kind::Idle && !message.asks_for_ack)
    );
}

#[test]
fn speech_after_ones_own_release_is_revoked_with_cause_3_but_not_what_was_in_flight() {
    let mut call = Call::idle().talking();
    call.release(1);
    call.outputs();
    call.wait(0.1);
    assert!(!call.speak(1));
    call.wait(0.1);
    assert!(!call.speak(2));
    call.expect(&[]);
    assert!(!call.speak(1));
    call.expect(&["1 Revoke #3"]);
}

#[test]
fn a_queue_position_request_is_answered_only_while_someone_talks() {
    let mut call = Call::idle();
    let ask = Message::new(Kind::QueuePositionRequest);
    call.receive(2, &ask);
    call.expect(&[]);
    let mut call = call.talking();
    call.request(2);
    call.receive(2, &ask);
    call.receive(3, &ask);
    call.expect(&["2 Position 1", "2 Position 1", "3 Position 254"]);
}

#[test]
fn speech_out_of_turn_is_revoked_at_each_t8_until_its_release() {
    let mut call = Call::idle().talking();
    assert!(!call.speak(2) && !call.speak(2));
    call.expect(&["2 Revoke #3"]);
    call.wait(2.0);
    call.expect(&["2 Revoke #3", "2 Revoke #3"]);
    call.release(2);
    call.wait(1.5);
    call.expect(&["2 Taken by 1"]);
}

#[test]
fn someone_who_never_releases_is_a_listener_again_after_five_revokes() {
    let mut call = Call::idle().talking();
    call.speak(2);
    call.release(1);
    call.wait(10.0);
    call.expect(&[
        "2 Revoke #3",
        "1 Idle",
        "3 Idle",
        "2 Revoke #3",
        "2 Revoke #3",
        "2 Revoke #3",
        "2 Revoke #3",
        "2 Idle",
    ]);
}

#[test]
fn a_request_is_answered_even_while_its_sender_is_being_revoked() {
    let mut call = Call::revoking();
    call.request(1);
    call.expect(&["1 Revoke #2"]);
    call.speak(2);
    call.request(2);
    call.expect(&["2 Revoke #3", "2 Taken by 1", "2 Position 1"]);
}

#[test]
fn a_revoked_talker_hears_who_has_the_floor_next_and_t8_stops() {
    let mut call = Call::revoking();
    call.request(2);
    call.wait(3.0);
    call.speak(2);
    call.wait(3.0);
    call.expect(&[
        "2 Position 1",
        "1 Revoke #2",
        "1 Revoke #2",
        "2 Granted 30s",
        "1 Taken by 2",
        "3 Taken by 2",
    ]);
}

#[test]
fn someone_who_leaves_is_out_of_the_queue_and_hears_nothing_more() {
    let mut call = Call::idle().talking();
    call.request(2);
    call.speak(2);
    call.outputs();
    call.arbiter.remove(call.now, id(2));
    call.request(2);
    call.release(1);
    call.wait(10.0);
    call.expect(&["1 Idle", "3 Idle"]);
}

#[test]
fn messages_that_only_a_server_sends_and_an_unasked_ack_are_dropped() {
    let mut call = Call::idle().talking();
    for kind in [
        Kind::Granted,
        Kind::Taken,
        Kind::Deny,
        Kind::Idle,
        Kind::Revoke,
        Kind::QueuePositionInfo,
        Kind::Ack,
    ] {
        call.receive(1, &Message::new(kind));
    }
    call.expect(&[]);
    assert!(call.speak(1));
}

#[test]
fn a_participant_without_a_floor_channel_only_listens() {
    let mut call = Call::idle().of([Participant { floor: None, ..Participant::numbered(4) }]);
    call.request(4);
    call.request(1);
    assert!(!call.speak(4));
    call.expect(&["1 Granted 30s", "2 Taken by 1", "3 Taken by 1"]);
    call.arbiter.change(call.now, &Participant::numbered(4));
    call.expect(&["4 Taken by 1"]);
}
