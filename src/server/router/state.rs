//! The router's part in keeping state on the disk.

use std::time::Instant;

use super::Router;
use crate::directory::facts::Fact;
use crate::mcptt::identity::GroupId;
use crate::server::control::Written;
use crate::server::saving::Saving;
use crate::sip::Method;
use crate::sip::link::Command;
use crate::sip::refusal::Refusal;
use crate::store::Entry;

/// The peer learns no path of this machine. The log has the cause.
pub(super) fn not_saved() -> Refusal {
    Refusal::busy("RFC 3903 6 step 5", "the affiliation cannot be written to the disk")
}

impl Router {
    pub(super) fn save(&mut self, group: &GroupId, facts: Vec<Fact>) {
        if let Some(saving) = &mut self.saving {
            saving.record(group.as_str(), facts);
        }
    }

    /// Facts to write. The outcome must come back through [`Self::handle_written`].
    pub fn poll_write(&mut self, now: Instant) -> Option<Vec<Entry>> {
        self.saving.as_mut()?.poll_write(now)
    }

    /// If the write has failed, a PUBLISH that waited for it is refused. An emergency or an alert
    /// goes ahead all the same.
    pub fn handle_written(&mut self, now: Instant, outcome: Result<(), String>) -> Written {
        let Some(saving) = &mut self.saving else { return (0, None) };
        let commands = saving.handle_written(now, outcome);
        let (ended, failure) = (saving.ended(), saving.failure().map(str::to_owned));
        for command in commands {
            let answered = match &command {
                Command::Reply(reply) if failure.is_some() && reply.status == 200 => {
                    self.endpoint.unanswered(reply.id)
                }
                _ => None,
            };
            match answered.filter(|request| request.is(Method::Publish)) {
                Some(publish) => self.refuse(now, &publish, &not_saved(), None),
                None => self.endpoint.handle_command(now, command),
            }
        }
        self.dispatch(now);
        (ended, failure)
    }

    /// How many writes must have ended for all that is known now to be on the disk.
    pub fn saving_horizon(&self) -> u64 {
        self.saving.as_ref().map_or(0, Saving::horizon)
    }

    pub fn saving_failure(&self) -> Option<&str> {
        self.saving.as_ref()?.failure()
    }
}
