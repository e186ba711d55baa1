//! What must hold whatever the participants of two calls do, while those are merged and split.

use std::collections::BTreeSet;

use proptest::prelude::*;

use super::*;

const LINK: u8 = 9;

/// Participants 1 to 3 are at the controller, and 4 to 6 in the call that is merged into it.
struct Pair {
    calls: [Call; 2],
    is_merged: bool,
    permitted: BTreeSet<u8>,
    unanswered: BTreeSet<u8>,
}

impl Pair {
    fn new() -> Self {
        let settings = Settings { preempt_priority: Some(8), queue_depth: 2, ..Settings::usual() };
        let calls = [[1, 2, 3], [4, 5, 6]].map(|[first, second, third]| {
            let initiator = Participant { is_initiator: true, ..Participant::numbered(first) };
            let participants = [initiator, Participant::numbered(second), without_queueing(third)];
            Call::with(settings, &CallSetup::usual(CallKind::Prearranged)).of(participants)
        });
        Self { calls, is_merged: false, permitted: BTreeSet::new(), unanswered: BTreeSet::new() }
    }

    fn toggle(&mut self) {
        let [head, branch] = &mut self.calls;
        self.is_merged = !self.is_merged;
        if !self.is_merged {
            head.arbiter.remove(head.now, id(LINK));
            return branch.arbiter.split(branch.now);
        }
        let talk = branch.arbiter.merge(branch.now, id(LINK), Duration::from_secs(2));
        for call in [&mut *branch, &mut *head] {
            call.add(&Participant { is_function: true, ..Participant::numbered(LINK) });
        }
        talk.into_iter().for_each(|talk| head.arbiter.inherit(head.now, id(LINK), &talk));
    }

    /// Delivers everything, over the link as bytes.
    fn settle(&mut self) {
        for _ in 0..20 {
            for side in 0..2 {
                for output in self.calls[side].outputs() {
                    assert_ne!(output, Output::Event(FloorEvent::ControllerSilent));
                    let Output::Send(to, message) = output else { continue };
                    match to.0 as u8 {
                        LINK => self.calls[1 - side].receive(
                            LINK,
                            &Message::read_all(&message.write()).unwrap().next().unwrap(),
                        ),
                        n => self.hear(n, message.kind),
                    }
                }
            }
        }
        assert!(self.calls.iter_mut().all(|call| call.outputs().is_empty()), "they never stop");
    }

    fn hear(&mut self, n: u8, kind: Kind) {
        match kind {
            Kind::Granted => drop(self.permitted.insert(n)),
            Kind::Idle | Kind::Taken => drop(self.permitted.remove(&n)),
            _ => {}
        }
        if matches!(kind, Kind::Granted | Kind::Deny | Kind::Revoke) {
            self.unanswered.remove(&n);
        }
    }

    fn wait(&mut self, tenths: u8) {
        for _ in 0..tenths {
            self.calls.iter_mut().for_each(|call| call.wait(0.1));
            self.settle();
        }
    }
}

proptest! {
    #[test]
    fn merged_calls_have_one_talker_who_is_heard_in_both_and_every_request_is_decided(
        steps in prop::collection::vec((1..7u8, 0..12u8, 0..12u8), 0..60),
    ) {
        let mut pair = Pair::new();
        for (n, step, amount) in steps {
            let side = usize::from(n > 3);
            match step {
                0..=3 => {
                    pair.unanswered.insert(n);
                    pair.calls[side].request_at(n, amount);
                }
                4 | 5 => {
                    pair.unanswered.remove(&n);
                    pair.calls[side].release(n);
                }
                6..=8 => {
                    let is_heard = pair.calls[side].speak(n);
                    prop_assert_eq!(is_heard, pair.permitted.contains(&n));
                    // A talker who is about to pre-empt another is heard in their own call alone.
                    if is_heard && pair.is_merged && pair.permitted.len() == 1 {
                        prop_assert!(pair.calls[1 - side].speak(LINK));
                    }
                }
                9 => pair.toggle(),
                _ => pair.wait(amount),
            }
            pair.settle();
            let is_preempting = pair.calls[0].arbiter.timers.is_running(crate::floor::arbiter::Timer::T3);
            prop_assert!(!pair.is_merged || is_preempting || pair.permitted.len() <= 1, "{:?} may all talk", pair.permitted);
        }
        pair.wait(255);
        prop_assert!(pair.unanswered.is_empty() && pair.permitted.is_empty(), "{:?}", (pair.unanswered, pair.permitted));
    }
}
