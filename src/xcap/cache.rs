//! The documents that we hold, and the requests that wait for one.
//!
//! A group that is in use is as if subscribed to (TS 24.379 6.3.5.2): its document is asked for again
//! in the background, and stands until another comes. Any other is asked for when a request needs it.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use slab::Slab;

use super::{Answer, Fetch};
use crate::config::settings::Gms;
use crate::directory::Group;
use crate::mcptt::identity::GroupId;
use crate::sip::link::ServerId;
use crate::sip::timer::Schedule;

pub(super) const TOO_SLOW: &str = "the GMS did not answer within gms.timeout";

const MAX_FETCHES: usize = 32;
/// Fetches that nobody waits for start only while fewer than this are under way.
const MAX_BACKGROUND: usize = 8;
const MAX_WAITING: usize = 16 * 1024;
const MAX_WAITING_FOR_ONE: usize = 4096;
/// The size of the cache, in members. A group itself counts as [`GROUP_WEIGHT`] of them.
const MAX_WEIGHT: usize = 2_000_000;
const GROUP_WEIGHT: usize = 10;
/// However short the cache time, a group in use is not asked for more often.
const SHORTEST_REST: Duration = Duration::from_secs(1);

pub(crate) struct Cache {
    timeout: Duration,
    cache_time: Duration,
    entries: Slab<Entry>,
    index: HashMap<GroupId, usize>,
    schedule: Schedule<usize>,
    /// Those whose fetch is [`Stage::Urgent`], and those whose fetch is or was [`Stage::Background`].
    urgent: VecDeque<usize>,
    background: VecDeque<GroupId>,
    fetches: usize,
    waiting: usize,
    weight: usize,
}

struct Entry {
    id: GroupId,
    group: Option<Arc<Group>>,
    etag: Option<Vec<u8>>,
    fresh_until: Instant,
    stage: Stage,
    waiters: Vec<ServerId>,
    /// When the waiters give up. Without any, when to ask again.
    scheduled: Option<Instant>,
    is_failing: bool,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Stage {
    Resting,
    Background,
    Urgent,
    Fetching,
}

/// The end of a wait.
#[derive(Debug, Default)]
pub(crate) struct Settled {
    /// In the order of their coming.
    pub waiters: Vec<ServerId>,
    /// Why they cannot be served. Without one, [`Cache::group`] says whether the group exists.
    pub failure: Option<String>,
    pub has_changed: bool,
}

fn weight(group: Option<&Arc<Group>>) -> usize {
    group.map_or(0, |group| GROUP_WEIGHT + group.members.iter().len())
}

impl Cache {
    pub fn new(gms: &Gms) -> Self {
        Self {
            timeout: gms.timeout,
            cache_time: gms.cache_time,
            entries: Slab::new(),
            index: HashMap::new(),
            schedule: Schedule::default(),
            urgent: VecDeque::new(),
            background: VecDeque::new(),
            fetches: 0,
            waiting: 0,
            weight: 0,
        }
    }

    /// By the latest document, however old.
    pub fn group(&self, id: &GroupId) -> Option<&Arc<Group>> {
        self.entries[*self.index.get(id)?].group.as_ref()
    }

    pub fn groups(&self) -> impl Iterator<Item = &Arc<Group>> {
        self.entries.iter().filter_map(|(_, entry)| entry.group.as_ref())
    }

    pub fn is_fresh(&self, now: Instant, id: &GroupId) -> bool {
        self.index.get(id).is_some_and(|&key| now < self.entries[key].fresh_until)
    }

    /// Has the group fetched for a request. Returns `false` if too many are waiting.
    pub fn wait(&mut self, now: Instant, id: &GroupId, request: ServerId) -> bool {
        let for_this = self.index.get(id).map_or(0, |&key| self.entries[key].waiters.len());
        if self.waiting >= MAX_WAITING || for_this >= MAX_WAITING_FOR_ONE {
            return false;
        }
        let key = self.key_of(now, id);
        let entry = &mut self.entries[key];
        if entry.waiters.is_empty() {
            self.schedule.update(key, &mut entry.scheduled, Some(now + self.timeout));
        }
        entry.waiters.push(request);
        self.waiting += 1;
        if matches!(entry.stage, Stage::Resting | Stage::Background) {
            entry.stage = Stage::Urgent;
            self.urgent.push_back(key);
        }
        true
    }

    /// Has the group fetched in the background, unless that is seen to.
    pub fn follow(&mut self, now: Instant, id: &GroupId) {
        let key = self.key_of(now, id);
        let entry = &mut self.entries[key];
        if entry.stage == Stage::Resting && entry.scheduled.is_none() {
            entry.stage = Stage::Background;
            self.background.push_back(entry.id.clone());
        }
    }

    fn key_of(&mut self, now: Instant, id: &GroupId) -> usize {
        *self.index.entry(id.clone()).or_insert_with(|| {
            self.entries.insert(Entry {
                id: id.clone(),
                group: None,
                etag: None,
                fresh_until: now,
                stage: Stage::Resting,
                waiters: Vec::new(),
                scheduled: None,
                is_failing: false,
            })
        })
    }

    /// Ends the cache time of every document.
    pub fn expire(&mut self, now: Instant) {
        for (key, entry) in &mut self.entries {
            entry.fresh_until = now;
            if entry.stage == Stage::Resting {
                self.schedule.update(key, &mut entry.scheduled, Some(now));
            }
        }
    }

    /// Drops every document that is neither in use nor being asked for.
    pub fn sweep(&mut self, is_in_use: impl Fn(&GroupId) -> bool) {
        let is_idle = |entry: &Entry| entry.stage == Stage::Resting && !is_in_use(&entry.id);
        let idle = self.entries.iter().filter(|(_, entry)| is_idle(entry)).map(|(key, _)| key);
        idle.collect::<Vec<_>>().into_iter().for_each(|key| self.remove(key));
    }

    fn remove(&mut self, key: usize) {
        let mut entry = self.entries.remove(key);
        self.index.remove(&entry.id);
        self.schedule.update(key, &mut entry.scheduled, None);
        self.weight -= weight(entry.group.as_ref());
    }

    pub fn poll_fetch(&mut self) -> Option<Fetch> {
        let key = match self.urgent.pop_front_if(|_| self.fetches < MAX_FETCHES) {
            Some(key) => key,
            None if self.fetches >= MAX_BACKGROUND => return None,
            None => std::iter::from_fn(|| self.background.pop_front())
                .filter_map(|id| self.index.get(&id).copied())
                .find(|&key| self.entries[key].stage == Stage::Background)?,
        };
        let entry = &mut self.entries[key];
        entry.stage = Stage::Fetching;
        self.fetches += 1;
        Some(Fetch { group: entry.id.clone(), etag: entry.etag.clone() })
    }

    pub fn handle_answer(
        &mut self,
        now: Instant,
        id: &GroupId,
        answer: Answer,
        is_in_use: impl Fn(&GroupId) -> bool,
    ) -> Settled {
        let Some(&key) = self.index.get(id) else { return Settled::default() };
        self.fetches -= 1;
        let outcome = match answer {
            Answer::Document { group, etag, warnings } => {
                self.keep(key, Some(group), etag, is_in_use).inspect(|&has_changed| {
                    if has_changed {
                        tracing::info!(group = %id, "fetched the group document");
                        warnings
                            .iter()
                            .for_each(|warning| tracing::warn!(group = %id, "{warning}"));
                    }
                })
            }
            Answer::NotModified if self.entries[key].etag.is_some() => Ok(false),
            Answer::NotModified => Err("the GMS answered 304 to a plain GET".to_owned()),
            Answer::NotFound => self.keep(key, None, None, is_in_use),
            Answer::Failed(cause) => Err(cause),
        };
        let entry = &mut self.entries[key];
        match &outcome {
            Ok(_) => entry.fresh_until = now + self.cache_time,
            // The refusal of a waiter is logged with the cause.
            Err(cause) if entry.waiters.is_empty() && !entry.is_failing => {
                tracing::warn!(group = %id, cause, "cannot fetch the group document; any earlier one stays in force");
            }
            Err(_) => {}
        }
        entry.is_failing = outcome.is_err();
        let waiters = self.take_waiters(key);
        self.rest(now, key);
        Settled { waiters, has_changed: outcome == Ok(true), failure: outcome.err() }
    }

    /// Returns whether the group is another than before.
    fn keep(
        &mut self,
        key: usize,
        group: Option<Arc<Group>>,
        etag: Option<Vec<u8>>,
        is_in_use: impl Fn(&GroupId) -> bool,
    ) -> Result<bool, String> {
        let (old, new) = (weight(self.entries[key].group.as_ref()), weight(group.as_ref()));
        if self.weight - old + new > MAX_WEIGHT {
            self.sweep(is_in_use);
        }
        if self.weight - old + new > MAX_WEIGHT {
            return Err(format!("the groups in use would have more than {MAX_WEIGHT} members"));
        }
        self.weight = self.weight - old + new;
        let entry = &mut self.entries[key];
        entry.etag = etag;
        let has_changed = entry.group != group;
        if has_changed {
            entry.group = group;
        }
        Ok(has_changed)
    }

    fn take_waiters(&mut self, key: usize) -> Vec<ServerId> {
        let entry = &mut self.entries[key];
        self.schedule.update(key, &mut entry.scheduled, None);
        self.waiting -= entry.waiters.len();
        std::mem::take(&mut entry.waiters)
    }

    /// That a group does not exist is not remembered, so one that is made can be called at once.
    fn rest(&mut self, now: Instant, key: usize) {
        let entry = &mut self.entries[key];
        if entry.group.is_none() {
            return self.remove(key);
        }
        entry.stage = Stage::Resting;
        let again = now + self.cache_time.max(SHORTEST_REST);
        self.schedule.update(key, &mut entry.scheduled, Some(again));
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.schedule.next()
    }

    /// Returns the requests that have waited too long.
    pub fn handle_timeout(
        &mut self,
        now: Instant,
        is_in_use: impl Fn(&GroupId) -> bool,
    ) -> Settled {
        let mut waiters = Vec::new();
        while let Some(key) = self.schedule.due(now) {
            waiters.extend(self.take_waiters(key));
            let Entry { id, stage, .. } = &self.entries[key];
            match stage {
                Stage::Resting if is_in_use(id) => self.follow(now, &id.clone()),
                Stage::Urgent => {
                    // All wait equally long, so it is at the front.
                    let at = self.urgent.iter().position(|&other| other == key);
                    at.and_then(|at| self.urgent.remove(at));
                    self.rest(now, key);
                }
                _ => {}
            }
        }
        let failure = (!waiters.is_empty()).then(|| TOO_SLOW.to_owned());
        Settled { waiters, failure, has_changed: false }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::Config;
    use crate::directory::{GroupKind, Member};
    use crate::mcptt::identity::{Identity, UserId};

    fn id(number: usize) -> Identity {
        Identity::parse(&format!("sip:{number}@lab")).unwrap()
    }

    #[test]
    #[expect(clippy::disallowed_methods, reason = "any instant will do")]
    fn a_full_cache_drops_idle_groups_and_never_one_in_use() {
        let config = Config::from_toml("gms.xcap_root = 'http://127.0.0.1'").unwrap();
        let (mut cache, now) = (Cache::new(&config.gms.unwrap()), Instant::now());
        let members: Vec<_> = (0..9990).map(|number| Member::new(UserId(id(number)))).collect();
        let group = Arc::new(Group::new(GroupId(id(0)), GroupKind::Chat, members.into()));
        let mut fetch = |number, is_in_use: fn(&GroupId) -> bool| {
            cache.follow(now, &GroupId(id(number)));
            let asked = cache.poll_fetch().unwrap().group;
            let answer =
                Answer::Document { group: group.clone(), etag: None, warnings: Vec::new() };
            let failure = cache.handle_answer(now, &asked, answer, is_in_use).failure;
            (failure.is_none(), cache.groups().count())
        };
        (1..=200).for_each(|number| assert_eq!(fetch(number, |_| true), (true, number)));
        assert_eq!(fetch(201, |_| true), (false, 200));
        assert_eq!(fetch(201, |group| group.0 == id(7)), (true, 2));
        assert!(cache.group(&GroupId(id(7))).is_some());
    }
}
