//! The actors and their mailboxes.
//!
//! An actor with mail or a due timer is lent out for one [`Turn`].
//! Between turns it is only a value in this table, so an idle group costs no task, and nothing
//! is ever locked.

use std::collections::VecDeque;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Instant;

use foldhash::HashMap;
use slab::Slab;
use smallvec::SmallVec;

use crate::directory::facts::Fact;
use crate::mcptt::identity::{GroupId, UserId};
use crate::role::{Actor, INTERNAL_ERROR, Mail, News};
use crate::sip::link::{ActorId, Command};
use crate::sip::timer::Schedule;

/// Past this much waiting mail, an actor is sent nothing that its peers can repeat.
pub(super) const MAILBOX: usize = 4096;

/// Most turns are for one message.
type Mailbox = SmallVec<[Mail; 1]>;

#[derive(Default)]
pub(super) struct Actors {
    slots: Slab<Slot>,
    groups: HashMap<GroupId, ActorId>,
    /// Those that stand for a user whom this server serves.
    users: HashMap<UserId, ActorId>,
    /// Those at home that have something to do.
    ready: VecDeque<ActorId>,
    schedule: Schedule<ActorId>,
    /// How many are awake or have a dialog.
    busy: usize,
}

struct Slot {
    /// `None` during a turn.
    actor: Option<Box<dyn Actor>>,
    group: Option<GroupId>,
    user: Option<UserId>,
    mailbox: Mailbox,
    /// Is in the queue for a turn, or on one.
    is_awake: bool,
    has_dialogs: bool,
    scheduled: Option<Instant>,
}

pub(super) struct Turn {
    id: ActorId,
    actor: Box<dyn Actor>,
    mail: Mailbox,
}

pub(super) struct Done {
    pub id: ActorId,
    /// `None` if it panicked.
    actor: Option<Box<dyn Actor>>,
    pub commands: Vec<Command>,
    pub news: News,
    /// If it panicked, the facts that it held.
    pub salvaged: Vec<Fact>,
}

impl Turn {
    /// A panic takes this actor's call with it, and nothing else.
    pub fn run(self, now: Instant) -> Done {
        let Self { id, mut actor, mail } = self;
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            mail.into_iter().for_each(|mail| actor.handle_mail(now, mail));
            actor.handle_timeout(now);
            (actor.agent().io.take_commands(), actor.take_news())
        }));
        if let Ok((commands, news)) = outcome {
            return Done { id, actor: Some(actor), commands, news, salvaged: Vec::new() };
        }
        let farewells = AssertUnwindSafe(|| actor.agent().abandon(now, INTERNAL_ERROR));
        let commands = catch_unwind(farewells).unwrap_or_default();
        let salvage = AssertUnwindSafe(move || (actor.take_news().facts, actor.facts()));
        let (facts, salvaged) = catch_unwind(salvage).unwrap_or_default();
        let news = News { facts, ..News::default() };
        Done { id, actor: None, commands, news, salvaged }
    }
}

impl Actors {
    pub fn of_group(&self, group: &GroupId) -> Option<ActorId> {
        self.groups.get(group).copied()
    }

    /// The new actor must be sent mail at once. It is dropped after any turn that leaves it blank.
    pub fn insert(
        &mut self,
        group: Option<GroupId>,
        make: impl FnOnce(ActorId) -> Box<dyn Actor>,
    ) -> ActorId {
        let id = ActorId(self.slots.vacant_key() as u32);
        self.groups.extend(group.clone().map(|group| (group, id)));
        let (actor, mailbox) = (Some(make(id)), Mailbox::new());
        self.slots.insert(Slot {
            actor,
            group,
            user: None,
            mailbox,
            is_awake: false,
            has_dialogs: false,
            scheduled: None,
        });
        id
    }

    pub fn of_user(&self, user: &UserId) -> Option<ActorId> {
        self.users.get(user).copied()
    }

    /// As [`Self::insert`], for the actor of a user.
    pub fn insert_for(
        &mut self,
        user: &UserId,
        make: impl FnOnce(ActorId) -> Box<dyn Actor>,
    ) -> ActorId {
        let id = self.insert(None, make);
        self.slots[id.0 as usize].user = Some(user.clone());
        self.users.insert(user.clone(), id);
        id
    }

    /// From now on the actor stands for no user. Returns the one that it did.
    pub fn detach_user(&mut self, id: ActorId) -> Option<UserId> {
        let user = self.slots.get_mut(id.0 as usize)?.user.take()?;
        self.users.remove(&user);
        Some(user)
    }

    pub fn user_of(&self, id: ActorId) -> Option<&UserId> {
        self.slots.get(id.0 as usize)?.user.as_ref()
    }

    /// Whether the mailbox has room; `None` if there is no such actor.
    pub fn has_room(&self, id: ActorId) -> Option<bool> {
        self.slots.get(id.0 as usize).map(|slot| slot.mailbox.len() < MAILBOX)
    }

    pub fn send(&mut self, id: ActorId, mail: Mail) {
        if let Some(slot) = self.slots.get_mut(id.0 as usize) {
            slot.mailbox.push(mail);
            self.wake(id);
        }
    }

    pub fn ids(&self) -> Vec<ActorId> {
        self.slots.iter().map(|(index, _)| ActorId(index as u32)).collect()
    }

    pub fn group_of(&self, id: ActorId) -> Option<&GroupId> {
        self.slots.get(id.0 as usize)?.group.as_ref()
    }

    /// The actor and its group, unless it is on a turn.
    pub fn at_home(&self, id: ActorId) -> Option<(&dyn Actor, Option<&GroupId>)> {
        Some((self.slots.get(id.0 as usize)?.actor.as_deref()?, self.group_of(id)))
    }

    #[cfg(any(test, feature = "internals"))]
    pub fn agent_of(&mut self, id: ActorId) -> Option<&crate::sip::agent::Agent> {
        Some(self.slots.get_mut(id.0 as usize)?.actor.as_mut()?.agent())
    }

    /// From now on the actor stands for no group. Returns the one that it did.
    pub fn detach(&mut self, id: ActorId) -> Option<GroupId> {
        self.slots
            .get_mut(id.0 as usize)?
            .group
            .take()
            .inspect(|group| _ = self.groups.remove(group))
    }

    fn wake(&mut self, id: ActorId) {
        let slot = &mut self.slots[id.0 as usize];
        if !std::mem::replace(&mut slot.is_awake, true) {
            self.busy += usize::from(!slot.has_dialogs);
            self.ready.push_back(id);
        }
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        while let Some(id) = self.schedule.due(now) {
            self.schedule.update(id, &mut self.slots[id.0 as usize].scheduled, None);
            self.wake(id);
        }
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.schedule.next()
    }

    pub fn poll_turn(&mut self) -> Option<Turn> {
        let id = self.ready.pop_front()?;
        let slot = &mut self.slots[id.0 as usize];
        Some(Turn { id, actor: slot.actor.take()?, mail: std::mem::take(&mut slot.mailbox) })
    }

    /// Takes an actor back. Returns its name if it has panicked and is gone, along with its mail.
    pub fn handle_done(&mut self, Done { id, actor, .. }: Done) -> Option<ActorId> {
        let slot = &mut self.slots[id.0 as usize];
        self.busy -= 1;
        let Some(mut actor) = actor else {
            self.remove(id);
            return Some(id);
        };
        if actor.is_blank() && slot.mailbox.is_empty() {
            self.remove(id);
            return None;
        }
        self.schedule.update(id, &mut slot.scheduled, actor.poll_timeout());
        (slot.is_awake, slot.has_dialogs) = (false, !actor.agent().is_idle());
        slot.actor = Some(actor);
        self.busy += usize::from(slot.has_dialogs);
        if !slot.mailbox.is_empty() {
            self.wake(id);
        }
        None
    }

    fn remove(&mut self, id: ActorId) {
        self.detach_user(id);
        let mut slot = self.slots.remove(id.0 as usize);
        self.schedule.update(id, &mut slot.scheduled, None);
        if let Some(group) = slot.group {
            self.groups.remove(&group);
        }
    }

    /// Whether no dialog is left and no actor has anything to do.
    pub fn are_quiet(&self) -> bool {
        self.busy == 0
    }
}
