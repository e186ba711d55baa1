//! The task that carries bytes and deadlines between the router and the world.

#![expect(clippy::disallowed_methods, reason = "here the real clock comes in")]

use std::future::poll_fn;
use std::pin::{Pin, pin};
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use tokio::sync::{mpsc, oneshot, watch};
use tokio::task::{JoinSet, coop, yield_now};
use tokio::time::{Sleep, sleep};

use super::control::{Job, Written};
use super::router::Router;
use crate::floor::bridge::Tidings;
use crate::observe::FloorPacket;
use crate::sip::endpoint::Arrival;
use crate::sip::link::Tag;
use crate::sip::timer::earliest;
use crate::store::Store;
use crate::transport::Sockets;
use crate::xcap;

/// How long a stop waits for the peers to answer our BYE and CANCEL requests.
const STOP_GRACE: Duration = Duration::from_secs(4);
/// How many inputs one source may deliver before the others have their go.
const BATCH: usize = 64;
/// All of a batch is served as of its start, and its datagrams wait for its end.
const LONGEST_BATCH: Duration = Duration::from_millis(5);
const LONGEST_SLEEP: Duration = Duration::from_secs(3600);

/// All that reaches the router besides SIP.
pub(super) struct Inputs {
    pub floor_events: mpsc::Receiver<(Tag, Tidings)>,
    pub floor_packets: mpsc::Receiver<FloorPacket>,
    pub jobs: mpsc::Receiver<Job>,
    /// Fires when its sender is dropped.
    pub stop: oneshot::Receiver<()>,
}

pub(super) struct Driver {
    router: Router,
    sockets: Sockets,
    inputs: Inputs,
    /// `None` if no state is kept, and while a write has it.
    store: Option<Store>,
    write: JoinSet<(Store, Result<(), String>)>,
    written: watch::Sender<Written>,
    gms: Option<xcap::Client>,
    alarm: Pin<Box<Sleep>>,
    stop_by: Option<Instant>,
    /// How many messages have been read since the sockets were last seen empty.
    unbroken: usize,
}

impl Driver {
    pub fn new(
        router: Router,
        sockets: Sockets,
        store: Option<Store>,
        gms: Option<xcap::Client>,
        written: watch::Sender<Written>,
        inputs: Inputs,
    ) -> Self {
        let (write, alarm) = (JoinSet::new(), Box::pin(sleep(LONGEST_SLEEP)));
        Self {
            router,
            sockets,
            inputs,
            store,
            write,
            written,
            gms,
            alarm,
            stop_by: None,
            unbroken: 0,
        }
    }

    pub async fn run(mut self) {
        poll_fn(|cx| self.poll(cx)).await;
        self.sockets.close().await;
    }

    /// Each source spends Tokio's budget, so this yields to other tasks however busy the sockets are.
    fn poll(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        loop {
            let now = Instant::now();
            if self.stop_by.is_none() && Pin::new(&mut self.inputs.stop).poll(cx).is_ready() {
                self.stop_by = Some(now + STOP_GRACE);
                self.router.stop();
            }
            let may_have_more = self.take_inputs(cx, now);
            // Once the budget is spent, a full socket looks like an empty one.
            if !may_have_more && coop::has_budget_remaining() {
                self.unbroken = 0;
            }
            // A batch that is only slow is no overload, and must not change the order of a few requests.
            let has_backlog = self.router.handle_backlog(now, self.unbroken >= BATCH);
            self.router.handle_timeout(now);
            let has_run_job = self.run_job(cx, now);
            self.router.run_ready(now);
            self.give_outputs(cx, now);
            if self.stop_by.is_some_and(|deadline| deadline <= now || self.router.has_no_dialogs())
            {
                return Poll::Ready(());
            }
            let has_started = self.start_write(now) | self.start_fetches();
            if has_backlog && !may_have_more {
                // Only so does the runtime look at the sockets and the clock, before we go on.
                return pin!(yield_now()).poll(cx);
            }
            if !may_have_more
                && !has_run_job
                && !has_started
                && self.set_alarm(cx, now).is_pending()
            {
                return Poll::Pending;
            }
        }
    }

    /// Returns `false` once every source has been seen empty, and so will wake us.
    fn take_inputs(&mut self, cx: &mut Context<'_>, now: Instant) -> bool {
        while let Poll::Ready(Some((call, event))) = self.inputs.floor_events.poll_recv(cx) {
            self.router.handle_floor_event(call, event);
        }
        while let Poll::Ready(Some(packet)) = self.inputs.floor_packets.poll_recv(cx) {
            self.router.handle_floor_packet(packet);
        }
        if let Poll::Ready(Some(Ok((store, outcome)))) = self.write.poll_join_next(cx) {
            self.store = Some(store);
            self.written.send_replace(self.router.handle_written(now, outcome));
        }
        for _ in 0..BATCH {
            let Poll::Ready(arrival) = self.sockets.poll_arrival(cx) else { return false };
            self.unbroken += 1;
            let is_stream = matches!(&arrival, Arrival::Message(flow, _) if flow.is_reliable());
            self.router.handle_arrival(now, arrival);
            // At once, so that the next message finds this one's memory free and still in the cache.
            self.router.run_ready(now);
            // A reply must reach a connection before the news that its peer has stopped sending.
            // Datagrams go out together after the batch, which wakes their readers less often.
            if is_stream {
                self.give_outputs(cx, now);
            }
            if now.elapsed() > LONGEST_BATCH {
                break;
            }
        }
        true
    }

    fn give_outputs(&mut self, cx: &mut Context<'_>, now: Instant) {
        loop {
            let failure = match self.router.poll_output(now) {
                Some(output) => self.sockets.perform(cx, output),
                None => match self.sockets.flush(cx) {
                    None => return,
                    failure => failure,
                },
            };
            if let Some(failure) = failure {
                self.router.handle_arrival(now, failure);
                self.router.run_ready(now);
            }
        }
    }

    fn run_job(&mut self, cx: &mut Context<'_>, now: Instant) -> bool {
        let job: Job = match self.gms.as_mut().and_then(|gms| gms.poll_answer(cx)) {
            Some((id, answer)) => {
                Box::new(move |router, now| router.handle_fetched(now, &id, answer))
            }
            None => match self.inputs.jobs.poll_recv(cx) {
                Poll::Ready(Some(job)) => job,
                _ => return false,
            },
        };
        self.router.run_ready(now);
        job(&mut self.router, now);
        true
    }

    fn start_write(&mut self, now: Instant) -> bool {
        let Some((entries, mut store)) =
            self.router.poll_write(now).and_then(|entries| Some((entries, self.store.take()?)))
        else {
            return false;
        };
        self.write.spawn_blocking(move || {
            let outcome = store.write(&entries);
            (store, outcome)
        });
        true
    }

    fn start_fetches(&mut self) -> bool {
        let Some(gms) = &mut self.gms else { return false };
        std::iter::from_fn(|| self.router.poll_fetch()).map(|fetch| gms.start(fetch)).count() > 0
    }

    /// An alarm that is set too early stays, since most timers are stopped long before they fire.
    /// While the sockets are read in rounds, the next round serves as the alarm.
    fn set_alarm(&mut self, cx: &mut Context<'_>, now: Instant) -> Poll<()> {
        if self.sockets.are_in_rounds() {
            return Poll::Pending;
        }
        let deadline =
            earliest([self.router.poll_timeout(), self.stop_by, Some(now + LONGEST_SLEEP)])
                .unwrap_or(now);
        let set = self.alarm.deadline().into_std();
        if deadline < set || set <= now {
            self.alarm.as_mut().reset(deadline.into());
        }
        self.alarm.as_mut().poll(cx)
    }
}
