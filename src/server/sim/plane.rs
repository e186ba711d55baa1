//! A media plane that records what it is told, checks the order of the calls, and sends what a test asks.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use crate::floor::FloorStatus;
use crate::floor::{
    CallPriority, CallSetup, EventSink, FloorControl, FloorEvent, FloorSession, Grant, LocalMedia,
    MediaError, Participant, ParticipantId, Reservation, Talk,
};

#[derive(Clone, Default)]
pub struct Recorder(Arc<Mutex<Recording>>);

#[derive(Default)]
pub struct Recording {
    pub buffers: bool,
    /// How many participants there are ports for. `None` is no limit.
    pub capacity: Option<usize>,
    /// Makes the next `add` panic.
    pub is_broken: bool,
    pub has_broken: bool,
    /// Every call so far, oldest first.
    pub calls: Vec<RecordedCall>,
    pub bridges: Vec<super::bridges::RecordedBridge>,
}

pub struct RecordedCall {
    pub setup: CallSetup,
    pub priority: CallPriority,
    pub raised_by: Vec<ParticipantId>,
    /// Each reservation, with the participant's latest terms once they are added.
    pub seats: BTreeMap<ParticipantId, Option<Participant>>,
    pub is_released: bool,
    /// Who has the floor while the call is merged.
    pub controller: Option<ParticipantId>,
    /// Who talks when it is merged, and the talkers of calls that were merged into it.
    pub talk: Option<Talk>,
    pub inherited: Vec<Talk>,
    pub status: FloorStatus,
    events: EventSink,
}

impl Recorder {
    pub fn get(&self) -> MutexGuard<'_, Recording> {
        self.0.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
    }
}

impl Recording {
    pub fn last_call(&self) -> &RecordedCall {
        self.calls.last().expect("a call was opened")
    }

    /// How many participants hold ports.
    pub fn reserved(&self) -> usize {
        self.calls.iter().map(|call| call.seats.len()).sum()
    }

    pub fn open_calls(&self) -> usize {
        let bridges = self.bridges.iter().filter(|bridge| !bridge.is_released).count();
        bridges + self.calls.iter().filter(|call| !call.is_released).count()
    }
}

impl RecordedCall {
    pub fn participants(&self) -> impl Iterator<Item = &Participant> {
        self.seats.values().flatten()
    }

    /// The short names of those who have been added, sorted.
    pub fn names(&self) -> Vec<String> {
        let name = |participant: &Participant| {
            super::text::between(&participant.user, ":", "@")
                .unwrap_or(&participant.user)
                .to_owned()
        };
        let mut names: Vec<_> = self.participants().map(name).collect();
        names.sort();
        names
    }

    #[track_caller]
    pub fn participant(&self, name: &str) -> Participant {
        self.participants()
            .find(|participant| participant.user == super::id(name))
            .expect("the user is in the call")
            .clone()
    }

    pub fn send(&self, event: FloorEvent) {
        self.events.send(event);
    }
}

impl FloorControl for Recorder {
    fn open(
        &self,
        call: &CallSetup,
        events: EventSink,
    ) -> Result<Box<dyn FloorSession>, MediaError> {
        let calls = &mut self.get().calls;
        let (setup, seats) = (call.clone(), BTreeMap::new());
        calls.push(RecordedCall {
            setup,
            priority: CallPriority::Normal,
            raised_by: Vec::new(),
            seats,
            is_released: false,
            controller: None,
            talk: None,
            inherited: Vec::new(),
            status: FloorStatus::default(),
            events,
        });
        Ok(Box::new(Session { recorder: self.clone(), index: calls.len() - 1, next_port: 20_000 }))
    }

    fn buffers(&self) -> bool {
        self.get().buffers
    }

    fn queues(&self) -> bool {
        true
    }
}

struct Session {
    recorder: Recorder,
    index: usize,
    next_port: u16,
}

impl Session {
    fn with<T>(&self, act: impl FnOnce(&mut RecordedCall) -> T) -> T {
        let call = &mut self.recorder.get().calls[self.index];
        assert!(!call.is_released, "the call's media is used after its release");
        act(call)
    }

    fn keep(&self, participant: &Participant, is_added: bool) -> Grant {
        self.with(|call| {
            let seat = call.seats.get_mut(&participant.id).expect("the participant has ports");
            assert_eq!(seat.replace(participant.clone()).is_some(), is_added);
            assert_eq!(
                call.participants().filter(|other| other.user == participant.user).count(),
                1,
                "a user is in the call twice"
            );
        });
        let is_granted = participant.floor_request.is_some();
        Grant {
            is_granted,
            ssrc: participant.speech.ssrc.filter(|_| is_granted),
            ..Grant::default()
        }
    }
}

impl FloorSession for Session {
    fn status(&self) -> FloorStatus {
        self.with(|call| call.status.clone())
    }

    fn reserve(&mut self, _: Instant, reservation: &Reservation) -> Result<LocalMedia, MediaError> {
        let capacity = self.recorder.get().capacity;
        if capacity.is_some_and(|capacity| self.recorder.get().reserved() >= capacity) {
            return Err(MediaError::new("no ports are left"));
        }
        self.with(|call| assert!(call.seats.insert(reservation.participant, None).is_none()));
        self.next_port = 20_000 + (self.next_port - 20_000 + 4) % 40_000;
        Ok(LocalMedia::new(reservation.signalling_address, self.next_port, self.next_port + 2))
    }

    fn add(&mut self, _: Instant, participant: &Participant) -> Grant {
        if std::mem::take(&mut self.recorder.get().is_broken) {
            self.recorder.get().has_broken = true;
            panic!("the media plane is broken on purpose");
        }
        self.keep(participant, false)
    }

    fn change(&mut self, _: Instant, participant: &Participant) -> Grant {
        self.keep(participant, true)
    }

    fn remove(&mut self, _: Instant, participant: ParticipantId) {
        self.with(|call| call.seats.remove(&participant).expect("the participant has ports"));
    }

    fn set_priority(&mut self, _: Instant, priority: CallPriority, by: Option<ParticipantId>) {
        self.with(|call| {
            if std::mem::replace(&mut call.priority, priority) != priority {
                call.raised_by.clear();
            }
            call.raised_by.extend(by);
        });
    }

    fn merge(
        &mut self,
        _: Instant,
        controller: ParticipantId,
        _: Duration,
    ) -> Result<Option<Talk>, MediaError> {
        self.with(|call| {
            assert!(
                call.seats[&controller].is_none() && call.controller.replace(controller).is_none()
            );
            Ok(call.talk.clone())
        })
    }

    fn split(&mut self, _: Instant) {
        self.with(|call| call.controller.take().expect("the call is merged"));
    }

    fn inherit(&mut self, _: Instant, function: ParticipantId, talk: &Talk) {
        self.with(|call| {
            assert!(call.seats[&function].as_ref().is_some_and(|it| it.is_function));
            call.inherited.push(talk.clone());
        });
    }

    fn release(&mut self, _: Instant) {
        self.with(|call| {
            call.seats.clear();
            call.is_released = true;
        });
    }
}
