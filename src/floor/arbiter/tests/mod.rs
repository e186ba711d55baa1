//! A test for each row of the state tables of TS 24.380 6.3.4 and 6.3.5, in virtual time.

mod contention;
mod fields;
mod general;
mod member;
mod random;
mod temporary;
mod two_floors;

use std::time::{Duration, Instant};

use rand::SeedableRng;
use rand::rngs::SmallRng;

use super::{Arbiter, Output, Settings};
use crate::floor::packet::{Kind, Message};
use crate::floor::{
    CallKind, CallPriority, CallSetup, FloorChannel, FloorEvent, Grant, Participant, ParticipantId,
};

struct Call {
    arbiter: Arbiter,
    now: Instant,
}

fn id(n: u8) -> ParticipantId {
    ParticipantId(n.into())
}

fn without_queueing(n: u8) -> Participant {
    let participant = Participant::numbered(n);
    Participant {
        floor: participant.floor.map(|channel| FloorChannel { queueing: false, ..channel }),
        ..participant
    }
}

impl Call {
    #[expect(
        clippy::disallowed_methods,
        reason = "an Instant cannot be made from nothing; only differences count"
    )]
    fn with(settings: Settings, setup: &CallSetup) -> Self {
        Self {
            arbiter: Arbiter::new(settings, setup, SmallRng::seed_from_u64(1)),
            now: Instant::now(),
        }
    }

    fn empty() -> Self {
        Self::with(Settings::usual(), &CallSetup::usual(CallKind::Prearranged))
    }

    /// Lets these in, and forgets what they were sent.
    fn of(mut self, participants: impl IntoIterator<Item = Participant>) -> Self {
        for participant in participants {
            self.add(&participant);
        }
        self.outputs();
        self
    }

    /// Three participants and a free floor.
    fn idle() -> Self {
        Self::empty().of([1, 2, 3].map(Participant::numbered))
    }

    /// Gives participant 1 the floor.
    fn talking(mut self) -> Self {
        self.request(1);
        self.speak(1);
        self.outputs();
        self
    }

    /// Participant 1 has the floor, and has just been told that the turn is too long.
    fn revoking() -> Self {
        let mut call = Self::idle().talking();
        call.keep_talking(1, 30);
        call.expect(&["1 Revoke #2"]);
        call
    }

    fn add(&mut self, participant: &Participant) -> Grant {
        self.arbiter.add(self.now, participant)
    }

    fn receive(&mut self, n: u8, message: &Message) {
        self.arbiter.handle_message(self.now, id(n), message);
    }

    fn request(&mut self, n: u8) {
        self.receive(n, &Message::new(Kind::Request));
    }

    fn request_at(&mut self, n: u8, priority: u8) {
        self.receive(n, &Message { priority: Some(priority), ..Message::new(Kind::Request) });
    }

    fn release(&mut self, n: u8) {
        self.receive(n, &Message::new(Kind::Release));
    }

    /// Returns whether the speech is forwarded.
    fn speak(&mut self, n: u8) -> bool {
        self.arbiter.handle_speech(self.now, id(n), n.into()).is_some()
    }

    /// An upgrade by re-INVITE with an implicit request.
    fn upgrade(&mut self, participant: Participant, priority: CallPriority) -> Grant {
        self.arbiter.set_priority(priority, Some(participant.id));
        self.arbiter.change(self.now, &participant.requesting())
    }

    fn keep_talking(&mut self, n: u8, seconds: u32) {
        for _ in 0..seconds {
            assert!(self.speak(n));
            self.wait(1.0);
        }
    }

    fn wait(&mut self, seconds: f64) {
        let end = self.now + Duration::from_secs_f64(seconds);
        while let Some(deadline) = self.arbiter.poll_timeout().filter(|&deadline| deadline <= end) {
            self.arbiter.handle_timeout(deadline);
        }
        self.now = end;
    }

    fn outputs(&mut self) -> Vec<Output> {
        std::iter::from_fn(|| self.arbiter.poll_output()).collect()
    }

    fn messages(&mut self) -> Vec<(ParticipantId, Message)> {
        let message = |output| {
            if let Output::Send(to, message) = output { Some((to, message)) } else { None }
        };
        self.outputs().into_iter().filter_map(message).collect()
    }

    /// Checks all that was sent since the last look, in order.
    #[track_caller]
    fn expect(&mut self, expected: &[&str]) {
        assert_eq!(self.outputs().iter().filter_map(describe).collect::<Vec<_>>(), expected);
    }
}

fn describe(output: &Output) -> Option<String> {
    let (to, message) = match output {
        Output::Send(to, message) => (to.0, message),
        Output::Event(FloorEvent::Talker(_)) => return None,
        Output::Event(FloorEvent::Inactive) => return Some("inactive".to_owned()),
        Output::Event(FloorEvent::ControllerSilent) => return Some("silent".to_owned()),
        Output::Event(FloorEvent::Failed) => panic!("only the relay reports a failure"),
        Output::DiscardSpeech => return Some("discard".to_owned()),
    };
    let detail = match message {
        Message { cause: Some((cause, _)), .. } => format!(" #{cause}"),
        Message { granted_party: Some(user), .. } => {
            format!(" by {}", user.trim_start_matches("sip:user").trim_end_matches("@lab"))
        }
        Message { queue_info: Some((position, _)), .. } => {
            return Some(format!("{to} Position {position}"));
        }
        Message { duration: Some(seconds), .. } => format!(" {seconds}s"),
        _ => String::new(),
    };
    Some(format!("{to} {:?}{detail}", message.kind))
}
