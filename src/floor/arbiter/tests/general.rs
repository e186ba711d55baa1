//! The general machine (6.3.4).

use super::*;

const ALL_IDLE: [&str; 3] = ["1 Idle", "2 Idle", "3 Idle"];

#[test]
fn a_call_that_starts_with_an_implicit_request_is_taken() {
    let mut call = Call::empty().of([Participant::numbered(2)]);
    let grant = call.add(&Participant::numbered(1).requesting());
    assert_eq!((grant.is_granted, grant.ssrc), (true, Some(1)));
    call.expect(&["1 Granted 30s", "2 Taken by 1"]);
}

#[test]
fn a_call_that_starts_without_a_request_is_idle() {
    let mut call = Call::empty();
    call.add(&Participant::numbered(2));
    call.expect(&[]);
    call.request(2);
    call.expect(&["2 Deny #255"]);
    assert_eq!(call.add(&Participant::numbered(1)), Grant::default());
    call.expect(&["1 Idle", "2 Idle"]);
}

#[test]
fn the_only_participant_is_denied_with_cause_3() {
    let mut call = Call::empty();
    assert!(!call.add(&Participant::numbered(1).requesting()).is_granted);
    call.expect(&["1 Deny #3", "1 Idle"]);
    call.request(1);
    call.expect(&["1 Deny #3"]);
    assert!(!call.upgrade(Participant::numbered(1), CallPriority::Emergency).is_granted);
    call.expect(&["1 Deny #3"]);
}

#[test]
fn a_receive_only_member_is_denied_with_cause_5_whether_or_not_someone_talks() {
    let mut call =
        Call::idle().of([Participant { is_receive_only: true, ..Participant::numbered(4) }]);
    call.request(4);
    call.expect(&["4 Deny #5"]);
    let mut call = call.talking();
    call.request(4);
    call.expect(&["4 Deny #5"]);
}

#[test]
fn a_request_on_an_idle_floor_is_granted_and_stops_t7_and_t4() {
    let settings = Settings { c7: 10, ..Settings::usual() };
    let mut call = Call::with(settings, &CallSetup::usual(CallKind::Prearranged))
        .of([1, 2, 3].map(Participant::numbered));
    call.wait(0.5);
    call.request(2);
    call.expect(&["2 Granted 30s", "1 Taken by 2", "3 Taken by 2"]);
    call.keep_talking(2, 29);
    call.wait(0.9);
    call.expect(&[]);
}

#[test]
fn t7_repeats_floor_idle_until_c7() {
    let mut call = Call::with(
        Settings { c7: 3, ..Settings::usual() },
        &CallSetup::usual(CallKind::Prearranged),
    );
    call.add(&Participant::numbered(1));
    call.wait(0.9);
    call.expect(&["1 Idle"]);
    call.wait(0.1);
    call.expect(&["1 Idle"]);
    call.wait(20.0);
    call.expect(&["1 Idle"]);
}

#[test]
fn t4_reports_inactivity_and_starts_again() {
    let mut call = Call::idle();
    call.wait(29.9);
    call.expect(&[]);
    call.wait(0.1);
    call.expect(&["inactive"]);
    call.wait(30.0);
    call.expect(&["inactive"]);
}

#[test]
fn an_upgrade_on_an_idle_floor_is_granted() {
    let mut call = Call::idle();
    assert!(call.upgrade(Participant::numbered(3), CallPriority::ImminentPeril).is_granted);
    call.expect(&["3 Granted 30s", "1 Taken by 3", "2 Taken by 3"]);
}

#[test]
fn t1_ends_a_turn_four_seconds_after_the_last_speech_or_the_grant() {
    let mut call = Call::idle().talking();
    call.keep_talking(1, 10);
    call.wait(2.9);
    call.expect(&[]);
    call.wait(0.1);
    call.expect(&ALL_IDLE);
    assert!(!call.speak(1));

    call.request(2);
    call.outputs();
    call.wait(4.0);
    call.expect(&ALL_IDLE);
}

#[test]
fn t2_runs_from_the_first_speech_and_revokes_with_cause_2() {
    let mut call = Call::idle();
    call.request(1);
    call.wait(3.0);
    call.outputs();
    call.keep_talking(1, 29);
    call.expect(&[]);
    call.keep_talking(1, 1);
    call.expect(&["1 Revoke #2"]);
}

#[test]
fn the_talkers_release_frees_the_floor_for_all() {
    let mut call = Call::idle().talking();
    call.release(1);
    call.expect(&ALL_IDLE);
    assert!(!call.speak(1));
    call.wait(29.0);
    call.expect(&[]);
}

#[test]
fn with_someone_queued_the_floor_passes_on_without_floor_idle() {
    let mut call = Call::idle().talking();
    call.request(3);
    call.release(1);
    call.expect(&["3 Position 1", "3 Granted 30s", "1 Taken by 3", "2 Taken by 3"]);
}

#[test]
fn a_request_from_the_talker_is_granted_again_with_what_is_left_of_t2() {
    let mut call = Call::idle().talking();
    call.keep_talking(1, 12);
    call.request(1);
    call.expect(&["1 Granted 18s"]);
}

#[test]
fn t20_repeats_a_grant_from_the_queue_until_c20_or_until_speech() {
    for (speaks, repeats) in [(false, &["2 Granted 30s"; 2][..]), (true, &[])] {
        let mut call = Call::idle().talking();
        call.request(2);
        call.release(1);
        call.outputs();
        assert!(!speaks || call.speak(2));
        call.receive(2, &Message { acknowledges: Some(1), ..Message::new(Kind::Ack) });
        call.wait(3.9);
        call.expect(repeats);
        call.wait(0.1);
        call.expect(&ALL_IDLE);
    }
}

#[test]
fn a_talker_who_leaves_frees_the_floor_even_while_being_revoked() {
    for mut call in [Call::idle().talking(), Call::revoking()] {
        call.arbiter.remove(call.now, id(1));
        call.expect(&["2 Idle", "3 Idle"]);
        assert!(!call.speak(1));
        call.wait(10.0);
        call.expect(&[]);
    }
}

#[test]
fn an_upgrade_revokes_the_talker_with_cause_4_and_goes_first() {
    let mut call = Call::idle().talking();
    call.request_at(2, 10);
    assert!(!call.upgrade(Participant::numbered(3), CallPriority::Emergency).is_granted);
    call.expect(&["2 Position 1", "1 Revoke #4", "3 Position 1"]);
    call.release(1);
    call.expect(&["3 Granted 30s", "1 Taken by 3", "2 Taken by 3"]);
}

#[test]
fn a_revoked_talker_is_heard_until_t3_expires() {
    let mut call = Call::revoking();
    call.keep_talking(1, 3);
    call.expect(&["1 Revoke #2", "1 Revoke #2", "1 Idle", "2 Idle", "3 Idle"]);
    assert!(!call.speak(1));
}

#[test]
fn a_revoked_talkers_release_ends_the_turn_and_stops_t3_and_t8() {
    let mut call = Call::revoking();
    call.release(1);
    call.wait(10.0);
    call.expect(&ALL_IDLE);
}

#[test]
fn t1_ends_a_revoked_turn_before_a_long_t3_does() {
    let settings =
        Settings { t3: Duration::from_secs(20), t8: Duration::from_secs(60), ..Settings::usual() };
    let mut call = Call::with(settings, &CallSetup::usual(CallKind::Prearranged))
        .of([1, 2, 3].map(Participant::numbered))
        .talking();
    call.keep_talking(1, 31);
    call.expect(&["1 Revoke #2"]);
    call.wait(3.0);
    call.expect(&ALL_IDLE);
}

#[test]
fn call_control_hears_of_each_change_of_talker() {
    let mut call = Call::idle();
    call.request(2);
    call.request(3);
    call.release(2);
    call.release(3);
    let events: Vec<_> =
        call.outputs().into_iter().filter(|output| matches!(output, Output::Event(_))).collect();
    assert_eq!(
        events,
        [Some(id(2)), Some(id(3)), None].map(|talker| Output::Event(FloorEvent::Talker(talker)))
    );
}
