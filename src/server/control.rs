//! The handle by which the HTTP API and the signals drive a running server.

use std::sync::Arc;
use std::time::{Instant, SystemTime};

use tokio::sync::{Mutex, broadcast, mpsc, oneshot, watch};

use super::observer::Events;
use super::router::{Activity, GroupState, OrderError, RadioState, Router};
use crate::config::{self, Config};
use crate::directory::Group;
use crate::iwf::Wish;
use crate::mcptt::identity::{GroupId, UserId};
use crate::media::Monitor;
use crate::observe::{CallRecord, CallStatus, DeviationCount, Event, Journal, Metrics, Trace};

/// How many groups or calls one job looks at, so that signalling has its turns during a long list.
const PORTION: usize = 64;

/// Runs on the router between two rounds of turns.
pub(super) type Job = Box<dyn FnOnce(&mut Router, Instant) + Send>;

/// How many writes of the state have ended, and why the last one failed if it did.
pub(super) type Written = (u64, Option<String>);

#[derive(Clone)]
pub(crate) struct Control {
    pub(super) jobs: mpsc::Sender<Job>,
    pub(super) written: watch::Receiver<Written>,
    pub(super) events: Events,
    pub(super) metrics: Metrics,
    pub(super) media: Option<Monitor>,
    /// The settings that the server started with, and its present directory. The lock keeps reloads in order.
    pub(super) config: Arc<Mutex<Config>>,
}

pub(crate) struct CallState {
    pub record: Arc<CallRecord>,
    /// While it is going on, with the time that its timers count from.
    pub live: Option<(CallStatus, Instant)>,
}

impl Control {
    async fn ask<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Router, Instant) -> T + Send + 'static,
    ) -> Result<T, OrderError> {
        let (answer, answered) = oneshot::channel();
        self.jobs
            .send(Box::new(move |router, now| drop(answer.send(job(router, now)))))
            .await
            .map_err(|_| OrderError::Stopped)?;
        answered.await.map_err(|_| OrderError::Stopped)
    }

    /// Returns only once the change is on the disk, if the server keeps state.
    async fn change<T: Send + 'static>(
        &self,
        job: impl FnOnce(&mut Router, Instant) -> Result<T, OrderError> + Send + 'static,
    ) -> Result<T, OrderError> {
        let (result, horizon) = self
            .ask(|router, now| job(router, now).map(|result| (result, router.saving_horizon())))
            .await??;
        let mut written = self.written.clone();
        let (_, failure) = written
            .wait_for(|(ended, _)| *ended >= horizon)
            .await
            .map_err(|_| OrderError::Stopped)?
            .clone();
        failure.map_or(Ok(result), |why| Err(OrderError::NotSaved(why)))
    }

    /// Asks about each of `items`, a portion at a time. Those without an answer are left out.
    async fn ask_each<I: Clone + Send + 'static, T: Send + 'static>(
        &self,
        items: &[I],
        job: fn(&Router, Instant, I) -> Option<T>,
    ) -> Result<Vec<T>, OrderError> {
        let mut answers = Vec::with_capacity(items.len());
        for portion in items.chunks(PORTION).map(<[I]>::to_vec) {
            let each = move |router: &mut Router, now| {
                portion.into_iter().filter_map(|item| job(router, now, item)).collect::<Vec<_>>()
            };
            answers.extend(self.ask(each).await?);
        }
        Ok(answers)
    }

    async fn read_journal<T: Default + Send + 'static>(
        &self,
        read: impl FnOnce(&Journal) -> T + Send + 'static,
    ) -> Result<T, OrderError> {
        self.ask(|router, _| router.journal().map(read).unwrap_or_default()).await
    }

    /// Succeeds if the router is alive, and says why the state cannot be written if it cannot.
    pub async fn health(&self) -> Result<Option<String>, OrderError> {
        self.ask(|router, _| router.saving_failure().map(str::to_owned)).await
    }

    pub async fn metrics(&self) -> Result<String, OrderError> {
        let mut gauges = self.ask(|router, _| router.gauges()).await?;
        if let Some(media) = &self.media {
            (gauges.media_ports, gauges.media_drops) = (media.ports_in_use(), media.losses());
        }
        Ok(self.metrics.to_text(&gauges))
    }

    pub fn events(&self) -> broadcast::Receiver<(SystemTime, Event)> {
        self.events.subscribe()
    }

    /// In no order.
    pub async fn group_ids(&self) -> Result<Vec<GroupId>, OrderError> {
        self.ask(|router, _| router.group_ids()).await
    }

    /// In no order, and only of groups in which something may be going on.
    pub async fn activities(&self) -> Result<Vec<Activity>, OrderError> {
        self.ask(|router, _| router.activities()).await
    }

    /// Those of them that are still there.
    pub async fn groups(&self, ids: &[GroupId]) -> Result<Vec<GroupState>, OrderError> {
        self.ask_each(ids, |router, _, id| router.group_state(&id).ok()).await
    }

    pub async fn group(&self, id: GroupId) -> Result<GroupState, OrderError> {
        self.ask(move |router, _| router.group_state(&id)).await?
    }

    /// In no order.
    pub async fn live_calls(&self) -> Result<Vec<Arc<CallRecord>>, OrderError> {
        self.read_journal(Journal::live_calls).await
    }

    /// Those of them that are still going on.
    pub async fn calls(&self, ids: &[Arc<str>]) -> Result<Vec<CallState>, OrderError> {
        self.ask_each(ids, |router, now, id| {
            let live = Some((router.call(&id).ok()?, now));
            Some(CallState { record: router.journal()?.record(&id)?, live })
        })
        .await
    }

    /// A live or a past call.
    pub async fn call(&self, id: String) -> Result<CallState, OrderError> {
        self.ask(move |router, now| {
            let record = router.journal().and_then(|it| it.record(&id)).ok_or_else(no_call)?;
            Ok(CallState { record, live: router.call(&id).ok().map(|status| (status, now)) })
        })
        .await?
    }

    /// Newest first.
    pub async fn past_calls(&self) -> Result<Vec<Arc<CallRecord>>, OrderError> {
        self.read_journal(Journal::past_calls).await
    }

    /// For a live or a past call.
    pub async fn trace(&self, id: String) -> Result<Trace, OrderError> {
        self.read_journal(move |journal| journal.trace(&id)).await?.ok_or_else(no_call)
    }

    pub async fn deviations(&self) -> Result<Vec<DeviationCount>, OrderError> {
        self.read_journal(Journal::deviation_counts).await
    }

    pub async fn affiliate(
        &self,
        group: GroupId,
        user: UserId,
        is_affiliated: bool,
    ) -> Result<(), OrderError> {
        self.change(move |router, now| router.affiliate(now, &group, user, is_affiliated)).await
    }

    /// Returns whether the group is new.
    pub async fn put_group(&self, group: Group) -> Result<bool, OrderError> {
        self.change(|router, now| router.put_group(now, group)).await
    }

    pub async fn delete_group(&self, group: GroupId) -> Result<(), OrderError> {
        self.change(move |router, now| router.delete_group(now, &group)).await
    }

    pub async fn clear_emergency(&self, group: GroupId) -> Result<(), OrderError> {
        self.change(move |router, now| router.clear_emergency(now, &group)).await
    }

    pub async fn remove_participant(&self, call: String, user: UserId) -> Result<(), OrderError> {
        self.ask(move |router, now| router.remove_participant(now, &call, &user)).await?
    }

    pub async fn release_call(&self, call: String) -> Result<(), OrderError> {
        self.ask(move |router, now| router.release_call(now, &call)).await?
    }

    pub async fn radios(&self) -> Result<Vec<RadioState>, OrderError> {
        let users = self.ask(|router, _| router.radio_ids()).await?;
        self.ask_each(&users, |router, _, user| router.radio_state(user).ok()).await
    }

    pub async fn radio(&self, user: UserId) -> Result<RadioState, OrderError> {
        self.ask(|router, _| router.radio_state(user)).await?
    }

    pub async fn tell_radio(&self, user: UserId, wish: Wish) -> Result<Option<u32>, OrderError> {
        self.ask(move |router, now| router.tell_radio(now, &user, wish)).await?
    }

    pub async fn reset(&self) -> Result<(), OrderError> {
        self.change(Router::reset).await
    }

    /// Reads the files again, and takes their users and groups if all is well with them. Returns the
    /// warnings, among them any setting that has changed but needs a restart. Either outcome is logged.
    pub async fn reload(&self) -> Result<Vec<String>, OrderError> {
        let mut running = self.config.lock().await;
        let (started_with, span) = (running.clone(), tracing::Span::current());
        let loaded =
            tokio::task::spawn_blocking(move || span.in_scope(|| started_with.read_again()))
                .await
                .map_err(|_| OrderError::Stopped)?;
        let (directory, warnings) = loaded.map_err(|error| {
            error.to_string().lines().for_each(|cause| {
                tracing::error!(cause, "reload failed, so the old configuration stays")
            });
            OrderError::Invalid(error.to_string())
        })?;
        let (users, groups) = (directory.users().len(), directory.groups().len());
        let former = std::mem::replace(&mut running.directory, directory.clone());
        self.ask(|router, now| router.reload(now, directory)).await?;
        // Freeing a large one would hold up signalling.
        let _ = tokio::task::spawn_blocking(|| config::discard(former)).await;
        warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        tracing::info!(users, groups, "reloaded");
        Ok(warnings)
    }
}

fn no_call() -> OrderError {
    OrderError::NotFound("no call has this ID, or it is too long ago".to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Server;

    #[tokio::test]
    async fn a_reload_frees_the_directory_that_it_replaces() {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, "[sip]\nlisten = '127.0.0.1:0'\n[media]\nplane = 'none'").unwrap();
        let config = Config::load(&[&file]).unwrap();
        let first = Arc::downgrade(&config.directory);
        let server = Server::start(config).await.unwrap();
        assert!(first.upgrade().is_some());
        server.control().reload().await.unwrap();
        assert!(first.upgrade().is_none());
    }
}
