//! What must hold whatever the participants do.

use std::collections::BTreeSet;

use proptest::prelude::*;

use super::*;

#[derive(Debug, Clone, Copy)]
enum Step {
    Join { queues: bool, requests: bool, listens_only: bool },
    Leave,
    Request(u8),
    Release,
    Speak,
    AskPosition,
    Upgrade(bool),
    Cancel,
    Backlog(bool),
    Wait(u8),
}

fn step() -> impl Strategy<Value = Step> {
    prop_oneof![
        3 => (any::<bool>(), any::<bool>(), prop::bool::weighted(0.1)).prop_map(|(queues, requests, listens_only)| Step::Join { queues, requests, listens_only }),
        1 => Just(Step::Leave),
        6 => (0..12u8).prop_map(Step::Request),
        3 => Just(Step::Release),
        4 => Just(Step::Speak),
        1 => Just(Step::AskPosition),
        1 => any::<bool>().prop_map(Step::Upgrade),
        1 => Just(Step::Cancel),
        1 => any::<bool>().prop_map(Step::Backlog),
        3 => (0..50u8).prop_map(Step::Wait),
    ]
}

/// What the clients believe, from the messages alone.
#[derive(Default)]
struct Clients {
    present: std::collections::BTreeMap<u8, Participant>,
    permitted: BTreeSet<u8>,
    unanswered: BTreeSet<u8>,
    queued: BTreeSet<u8>,
}

impl Clients {
    fn hear(&mut self, call: &mut Call) {
        for (to, message) in call.messages() {
            let n = to.0 as u8;
            assert!(self.present.contains_key(&n), "{n} is sent {message:?} after leaving");
            match message.kind {
                Kind::Granted => drop(self.permitted.insert(n)),
                Kind::Idle | Kind::Taken => drop(self.permitted.remove(&n)),
                _ => {}
            }
            if matches!(
                message.kind,
                Kind::Granted | Kind::Deny | Kind::Revoke | Kind::QueuePositionInfo
            ) {
                self.unanswered.remove(&n);
            }
            match (message.kind, message.queue_info) {
                (Kind::Granted | Kind::Deny, _) => drop(self.queued.remove(&n)),
                (_, Some((..254, _))) => drop(self.queued.insert(n)),
                _ => {}
            }
        }
        assert!(self.permitted.len() <= 1, "{:?} all think that they may talk", self.permitted);
    }

    fn forget(&mut self, n: u8) {
        self.unanswered.remove(&n);
        self.queued.remove(&n);
    }

    fn take(&mut self, call: &mut Call, n: u8, step: Step) {
        match (step, self.present.get(&n).cloned()) {
            (Step::Join { queues, requests, listens_only }, None) => {
                let mut participant =
                    if queues { Participant::numbered(n) } else { without_queueing(n) };
                participant.is_receive_only = listens_only;
                self.present.insert(n, participant.clone());
                call.add(&if requests { participant.requesting() } else { participant });
            }
            (Step::Leave, _) => {
                call.arbiter.remove(call.now, id(n));
                self.present.remove(&n);
                self.permitted.remove(&n);
                self.forget(n);
            }
            (Step::Request(priority), Some(_)) => {
                self.unanswered.insert(n);
                call.request_at(n, priority);
            }
            (Step::Release, _) => {
                self.forget(n);
                call.release(n);
            }
            (Step::Speak, _) => assert_eq!(
                call.speak(n),
                self.permitted.contains(&n),
                "{n} is heard only with permission"
            ),
            (Step::AskPosition, _) => call.receive(n, &Message::new(Kind::QueuePositionRequest)),
            (Step::Upgrade(is_emergency), Some(participant)) => {
                call.upgrade(
                    participant,
                    if is_emergency {
                        CallPriority::Emergency
                    } else {
                        CallPriority::ImminentPeril
                    },
                );
            }
            (Step::Cancel, _) => call.arbiter.set_priority(CallPriority::Normal, None),
            (Step::Backlog(has_backlog), _) => {
                call.arbiter.set_backlog(call.now, has_backlog && call.arbiter.talker().is_some())
            }
            (Step::Wait(tenths), _) => call.wait(f64::from(tenths) / 10.0),
            _ => {}
        }
        self.hear(call);
    }
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(2000))]

    #[test]
    fn there_is_never_more_than_one_talker_and_every_request_is_answered(
        steps in prop::collection::vec((1..6u8, step()), 0..80),
        (has_audio_cut_in, is_broadcast) in (prop::bool::weighted(0.2), prop::bool::weighted(0.1)),
        queue_depth in 1..4usize,
    ) {
        let kind = if is_broadcast { CallKind::Broadcast } else { CallKind::Prearranged };
        let settings = Settings { queue_depth, preempt_priority: Some(8), c7: 3, ..Settings::usual() };
        let mut call = Call::with(settings, &CallSetup { has_audio_cut_in, ..CallSetup::usual(kind) });
        let mut clients = Clients::default();
        for (n, step) in steps {
            clients.take(&mut call, n, step);
            // Only a pre-emptor that cannot be told its position waits for its answer, until T3.
            prop_assert!(clients.unanswered.len() <= 1, "{:?} have no answer", clients.unanswered);
        }
        clients.take(&mut call, 1, Step::Backlog(false));
        (0..10).for_each(|_| clients.take(&mut call, 1, Step::Wait(40)));
        prop_assert!(clients.unanswered.is_empty() && clients.queued.is_empty() && clients.permitted.is_empty());
    }
}
