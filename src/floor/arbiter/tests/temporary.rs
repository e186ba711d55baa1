//! A temporary group's floor: at its controller, and in a merged call (6.5).

use bytes::Bytes;

use super::*;
use crate::floor::Talk;

/// The participant that is the other function.
const OTHER: u8 = 9;
const PATIENCE: Duration = Duration::from_secs(2);

fn function() -> Participant {
    Participant { is_function: true, awaits_answer: true, ..Participant::numbered(OTHER) }
}

/// 8.2.3.13, for someone who can queue and has no participant type.
fn track(reference: u8) -> Option<Bytes> {
    Some(vec![1, 0, 0, 0, 0, reference].into())
}

fn remote(kind: Kind, n: u8) -> Message {
    Message {
        ssrc: n.into(),
        user_id: Some(format!("sip:user{n}@lab")),
        track_info: track(n),
        ..Message::new(kind)
    }
}

fn taken_by(n: u8) -> Message {
    Message {
        granted_party: Some(format!("sip:user{n}@lab")),
        audio_ssrc: Some(n.into()),
        sequence: Some(900),
        ..Message::new(Kind::Taken)
    }
}

impl Call {
    fn with_function(mut self) -> Self {
        self.add(&function());
        self.arbiter.send_held(id(OTHER));
        self.outputs();
        self
    }

    fn merged(mut self) -> Self {
        self.arbiter.merge(self.now, id(OTHER), PATIENCE);
        self.with_function()
    }

    /// The one message that has been sent since the last look.
    #[track_caller]
    fn only_message(&mut self) -> (u8, Message) {
        let [(to, message)] = <[_; 1]>::try_from(self.messages()).unwrap();
        (to.0 as u8, message)
    }

    /// Has a member of a merged call ask, and returns a Floor Granted for them.
    #[track_caller]
    fn ask_controller(&mut self, n: u8) -> Message {
        self.request(n);
        let (to, request) = self.only_message();
        assert_eq!((to, request.kind), (OTHER, Kind::Request));
        Message {
            track_info: request.track_info,
            duration: Some(20),
            ..Message::new(Kind::Granted)
        }
    }

    /// Merges a call in which participant 1 talks, and returns the Track Info of their request.
    fn hand_over(&mut self) -> Option<Bytes> {
        let talk = self.arbiter.merge(self.now, id(OTHER), PATIENCE).unwrap();
        assert_eq!((&*talk.user, talk.ssrc, talk.references.len()), ("sip:user1@lab", 1, 1));
        self.add(&function());
        self.arbiter.send_held(id(OTHER));
        Some(talk.track_info())
    }
}

#[test]
fn users_behind_one_function_each_have_their_own_claim_and_place() {
    let mut call = Call::idle().with_function();
    call.receive(OTHER, &remote(Kind::Request, 21));
    call.expect(&["9 Granted 30s", "1 Taken by 21", "2 Taken by 21", "3 Taken by 21"]);
    assert_eq!(call.arbiter.handle_speech(call.now, id(OTHER), 5), Some(21));
    assert_eq!(call.arbiter.status().remote_talker.unwrap(), "sip:user21@lab");
    for (message, who, position) in [
        (remote(Kind::Request, 22), 22, 1),
        (Message { priority: Some(5), ..remote(Kind::Request, 23) }, 23, 1),
        (remote(Kind::QueuePositionRequest, 22), 22, 2),
    ] {
        call.receive(OTHER, &message);
        let (_, reply) = call.only_message();
        assert_eq!((reply.track_info, reply.queue_info.unwrap().0), (track(who), position));
    }
    call.receive(
        OTHER,
        &Message { track_info: Some(vec![0, 0, 0, 0, 0, 24].into()), ..remote(Kind::Request, 24) },
    );
    call.expect(&["9 Deny #1"]);
    call.receive(OTHER, &remote(Kind::Release, 22));
    assert_eq!(call.only_message().1.track_info, track(22));
    call.receive(OTHER, &remote(Kind::Release, 21));
    call.expect(&["9 Granted 30s", "1 Taken by 23", "2 Taken by 23", "3 Taken by 23"]);
    call.receive(OTHER, &remote(Kind::Release, 23));
    call.expect(&["1 Idle", "2 Idle", "3 Idle", "9 Idle"]);
}

#[test]
fn a_function_takes_its_users_claims_along_and_leaves_nothing_behind() {
    let mut call = Call::idle().with_function();
    (10..=255).for_each(|n| call.receive(OTHER, &remote(Kind::Request, n)));
    assert!(call.arbiter.members.len() <= 4 + 1 + 10 + 1, "the talker, the queue and one more");
    call.outputs();
    call.arbiter.remove(call.now, id(OTHER));
    call.expect(&["1 Idle", "2 Idle", "3 Idle"]);
    assert_eq!(call.arbiter.members.len(), 3);
}

#[test]
fn a_remote_user_preempts_only_if_their_function_has_raised_the_emergency_and_says_that_it_is_theirs()
 {
    let mut call = Call::idle().with_function().talking();
    let urgent = Message { indicator: Some(0x1000), ..remote(Kind::Request, 21) };
    call.receive(OTHER, &urgent);
    call.arbiter.set_priority(CallPriority::Emergency, Some(id(OTHER)));
    call.receive(OTHER, &remote(Kind::Request, 22));
    call.expect(&["9 Position 1", "9 Position 2"]);
    call.receive(OTHER, &urgent);
    call.expect(&["1 Revoke #4", "9 Position 1"]);
}

#[test]
fn an_inherited_talker_opens_the_floor_ahead_of_the_caller() {
    let mut call = Call::empty().with_function();
    let talk = Talk {
        user: "sip:user21@lab".to_owned(),
        ssrc: 21,
        references: vec![21],
        ..Talk::default()
    };
    call.arbiter.inherit(call.now, id(OTHER), &talk);
    assert!(!call.add(&Participant::numbered(1).requesting()).is_granted);
    call.expect(&["9 Granted 30s", "1 Taken by 21", "1 Position 1"]);
}

#[test]
fn a_merged_call_passes_requests_up_with_track_info_and_announces_in_its_own_sequence() {
    let mut call = Call::idle().merged();
    call.request_at(2, 200);
    let (_, request) = call.only_message();
    assert_eq!(
        (request.ssrc, request.priority, request.user_id.as_deref()),
        (2, Some(10), Some("sip:user2@lab"))
    );
    assert!(request.track_info.unwrap().starts_with(b"\x01\x07unknown\0"));
    let (granted, before) = (call.ask_controller(2), call.arbiter.sequence);
    assert_ne!(call.ask_controller(3).track_info, granted.track_info);
    assert!(!call.speak(2));
    call.receive(OTHER, &granted);
    call.expect(&["2 Granted 20s", "1 Taken by 2", "3 Taken by 2"]);
    assert!(call.speak(2) && !call.speak(OTHER));
    call.receive(2, &Message { asks_for_ack: true, ..Message::new(Kind::Release) });
    assert_eq!(
        call.messages().iter().map(|(_, it)| (it.kind, it.source)).collect::<Vec<_>>(),
        [(Kind::Ack, Some(3)), (Kind::Release, None)]
    );
    call.receive(OTHER, &taken_by(21));
    let (to, taken) = call.messages().remove(0);
    assert_eq!(
        (to, taken.sequence, taken.indicator, taken.track_info),
        (id(1), Some(before + 2), Some(0x8500), None)
    );
    assert_eq!(call.arbiter.handle_speech(call.now, id(OTHER), 5), Some(21));
}

#[test]
fn a_late_or_second_copy_of_the_controllers_announcement_leaves_our_talker_the_floor() {
    let mut call = Call::idle().merged();
    let idle = |number| Message { sequence: Some(number), ..Message::new(Kind::Idle) };
    call.receive(OTHER, &idle(901));
    call.outputs();
    let granted = call.ask_controller(2);
    call.receive(OTHER, &granted);
    call.outputs();
    for stale in [idle(901), idle(899), taken_by(21)] {
        call.receive(OTHER, &stale);
        call.expect(&[]);
        assert!(call.speak(2));
    }
    call.receive(OTHER, &idle(902));
    call.expect(&["1 Idle", "2 Idle", "3 Idle"]);
}

#[test]
fn the_controllers_replies_reach_only_whom_they_name() {
    let mut call = Call::idle().merged();
    let [two, three] = [2, 3].map(|n| call.ask_controller(n).track_info);
    call.receive(
        OTHER,
        &Message {
            track_info: two.clone(),
            cause: Some((1, String::new())),
            asks_for_ack: true,
            ..Message::new(Kind::Deny)
        },
    );
    call.receive(
        OTHER,
        &Message {
            track_info: three,
            queue_info: Some((4, 0)),
            ..Message::new(Kind::QueuePositionInfo)
        },
    );
    call.expect(&["9 Ack", "2 Deny #1", "3 Position 4"]);
    call.receive(OTHER, &Message { track_info: two, ..Message::new(Kind::Granted) });
    call.arbiter.remove(call.now, id(3));
    call.wait(100.0);
    call.expect(&["9 Release", "9 Release"]);
}

#[test]
fn a_talker_goes_on_through_a_merge_and_the_queue_follows_them() {
    let mut call = Call::idle().talking();
    call.request(2);
    call.outputs();
    let track_info = call.hand_over();
    call.receive(OTHER, &Message::new(Kind::Idle));
    assert!(call.speak(1));
    call.expect(&[]);
    call.receive(OTHER, &Message { track_info, duration: Some(20), ..Message::new(Kind::Granted) });
    call.receive(OTHER, &taken_by(1));
    call.expect(&["1 Granted 20s", "9 Request"]);
    assert!(call.speak(1));
}

#[test]
fn a_talker_who_meets_another_at_the_merge_is_revoked() {
    let mut call = Call::idle().talking();
    let track_info = call.hand_over();
    call.receive(OTHER, &taken_by(21));
    call.receive(
        OTHER,
        &Message { track_info, cause: Some((1, String::new())), ..Message::new(Kind::Deny) },
    );
    call.expect(&["1 Revoke #4", "1 Taken by 21", "2 Taken by 21", "3 Taken by 21"]);
    assert!(!call.speak(1) && call.speak(OTHER));
}

#[test]
fn the_request_of_an_upgrade_waits_until_the_controller_knows_of_it() {
    let mut call = Call::idle().merged();
    call.upgrade(Participant::numbered(2), CallPriority::Emergency);
    call.expect(&[]);
    call.arbiter.set_priority(CallPriority::Emergency, Some(id(OTHER)));
    assert_eq!(call.only_message().1.indicator, Some(0x1400));
    call.request(3);
    assert_eq!(call.only_message().1.indicator, Some(0x8400));
}

#[test]
fn an_unanswered_request_is_repeated_then_reported_and_granted_at_the_split() {
    let mut call = Call::idle().merged();
    call.wait(100.0);
    call.ask_controller(2);
    call.wait(2.0);
    call.expect(&["9 Request", "9 Request", "9 Request", "silent", "9 Request"]);
    call.arbiter.split(call.now);
    call.expect(&["1 Idle", "2 Idle", "3 Idle", "2 Granted 30s", "1 Taken by 2", "3 Taken by 2"]);
}

#[test]
fn at_a_split_our_talker_goes_on_under_our_timers_and_theirs_is_gone() {
    let mut call = Call::idle().merged();
    let granted = call.ask_controller(1);
    call.receive(OTHER, &granted);
    call.outputs();
    call.arbiter.split(call.now);
    call.keep_talking(1, 30);
    call.expect(&["1 Revoke #2"]);

    let mut call = Call::idle().merged();
    call.receive(OTHER, &taken_by(21));
    call.outputs();
    call.arbiter.split(call.now);
    call.wait(30.0);
    call.expect(&["1 Idle", "2 Idle", "3 Idle", "inactive"]);
}

#[test]
fn a_merged_call_that_has_a_function_of_its_own_stacks_the_references() {
    let mut call =
        Call::idle().of([Participant { is_function: true, ..Participant::numbered(4) }]).merged();
    call.receive(4, &remote(Kind::Request, 21));
    let track_info = call.only_message().1.track_info;
    assert!(matches!(
        Talk::in_track_info(track_info.as_ref().unwrap()).unwrap().references[..],
        [21, _]
    ));
    call.receive(OTHER, &Message { track_info, ..Message::new(Kind::Granted) });
    let messages = call.messages();
    assert_eq!((messages[0].0, &messages[0].1.track_info, messages.len()), (id(4), &track(21), 4));
    assert!(call.speak(4));
}

#[test]
fn a_controller_that_only_repeats_its_floor_idle_counts_as_silent() {
    let mut call = Call::idle().merged();
    call.receive(OTHER, &Message::new(Kind::Idle));
    call.outputs();
    call.ask_controller(2);
    for _ in 0..2 {
        call.receive(OTHER, &Message::new(Kind::Idle));
        call.wait(1.0);
    }
    assert!(call.outputs().iter().filter_map(describe).any(|output| output == "silent"));
}
