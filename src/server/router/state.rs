//! The router's part in keeping state on the disk.

use std::time::Instant;

use super::Router;
use crate::directory::facts::Fact;
use crate::mcptt::identity::GroupId;
use crate::server::control::Written;
use crate::server::saving::Saving;
use crate::sip::Method;
use crate::sip::link::{ActorId, Command, Incoming, ServerId};
use crate::sip::refusal::Refusal;
use crate::store::Entry;

/// The peer learns no path of this machine. The log has the cause.
pub(super) fn not_saved() -> Refusal {
    Refusal::busy("RFC 3903 6 step 5", "the affiliation cannot be written to the disk")
}

impl Router {
    pub(super) fn save(&mut self, group: &GroupId, facts: Vec<Fact>) {
        if let Some(saving) = &mut self.saving {
            saving.record(group, facts);
        }
    }

    /// Facts to write. The outcome must come back through [`Self::handle_written`].
    pub fn poll_write(&mut self, now: Instant) -> Option<Vec<Entry>> {
        self.saving.as_mut()?.poll_write(now)
    }

    pub(super) fn save_turn(&mut self, actor: ActorId, facts: Vec<Fact>, causes: &[ServerId]) {
        let group = self.actors.group_of(actor).filter(|_| !facts.is_empty());
        if let (Some(saving), Some(group)) = (&mut self.saving, group) {
            saving.record_turn(actor, group, facts, causes);
        }
    }

    /// Carries out an actor's command, now or when what it acknowledges is on the disk.
    pub(super) fn carry_out_when_saved(
        &mut self,
        now: Instant,
        actor: ActorId,
        mut command: Command,
    ) {
        if self.saving.as_ref().is_some_and(|saving| saving.is_behind_for(actor)) {
            let grants = self.granted_by(&command).and_then(|request| request.method);
            match self.saving.as_mut().and_then(|it| it.hold(now, actor, command, grants)) {
                Some(free) => command = free,
                None => return,
            }
        }
        self.carry_out(now, command);
    }

    /// While the disk fails, a PUBLISH is refused. An emergency or an alert goes ahead all the same.
    fn carry_out(&mut self, now: Instant, command: Command) {
        let unsaved = self.saving_failure().is_some().then(|| self.granted_by(&command)).flatten();
        match unsaved.filter(|request| request.is(Method::Publish)) {
            Some(publish) => self.refuse(now, &publish, &not_saved(), None),
            None => self.endpoint.handle_command(now, command),
        }
    }

    /// The request to which this is the first 2xx.
    fn granted_by(&mut self, command: &Command) -> Option<Incoming> {
        match command {
            Command::Reply(reply) if (200..300).contains(&reply.status) => {
                self.endpoint.unanswered(reply.id)
            }
            _ => None,
        }
    }

    pub(super) fn handle_saving_timeout(&mut self, now: Instant) {
        let commands = self.saving.as_mut().map(|saving| saving.handle_timeout(now));
        commands.into_iter().flatten().for_each(|command| self.carry_out(now, command));
    }

    pub fn handle_written(&mut self, now: Instant, outcome: Result<(), String>) -> Written {
        let Some(saving) = &mut self.saving else { return (0, None) };
        let commands = saving.handle_written(now, outcome);
        let written = (saving.ended(), saving.failure().map(str::to_owned));
        commands.into_iter().for_each(|command| self.carry_out(now, command));
        self.dispatch(now);
        written
    }

    /// How many writes must have ended for all that is known now to be on the disk.
    pub fn saving_horizon(&self) -> u64 {
        self.saving.as_ref().map_or(0, Saving::horizon)
    }

    pub fn saving_failure(&self) -> Option<&str> {
        self.saving.as_ref()?.failure()
    }
}
