//! Passes what the router sees to the log, the journal, a capture and those who follow the events.

use std::net::SocketAddr;
use std::sync::mpsc::SyncSender;
use std::time::{Instant, SystemTime};

use bytes::Bytes;
use tokio::sync::broadcast;

use super::deviations::DeviationLog;
use crate::observe::{
    self, About, Carrier, Event, FloorPacket, Journal, Note, Packet, log_message,
};
use crate::role::Context;
use crate::sip::flow::Flow;
use crate::sip::link::{Refused, Report};

/// How far a follower may fall behind before it is told that it has missed events.
const EVENT_BACKLOG: usize = 8192;

pub(crate) type Events = broadcast::Sender<(SystemTime, Event)>;

pub(super) struct Observer {
    deviation_log: DeviationLog,
    /// `None` when nobody could look at it, so that it costs nothing.
    pub journal: Option<Journal>,
    pub events: Events,
    capture: Option<SyncSender<Packet>>,
    /// Packets for which the capture had no room.
    pub uncaptured: u64,
}

impl Observer {
    pub fn new(journal: Option<Journal>, capture: Option<SyncSender<Packet>>) -> Self {
        let events = broadcast::channel(if journal.is_some() { EVENT_BACKLOG } else { 1 }).0;
        Self { deviation_log: DeviationLog::default(), journal, events, capture, uncaptured: 0 }
    }

    pub fn message(
        &mut self,
        cx: &Context,
        now: Instant,
        is_sent: bool,
        flow: Flow,
        bytes: &Bytes,
    ) {
        if tracing::enabled!(tracing::Level::DEBUG) {
            log_message(is_sent, flow, bytes);
        }
        if self.journal.is_some() || self.capture.is_some() {
            let local: SocketAddr =
                cx.sip.listeners.local(flow.listener, Some(flow.remote.ip())).address;
            self.packet(Packet::new(
                cx.date(now),
                is_sent,
                [local, flow.remote],
                Carrier::Sip(flow.transport),
                // A buffer has spare room, which would be kept without being counted.
                Bytes::copy_from_slice(bytes),
            ));
        }
    }

    pub fn floor_packet(
        &mut self,
        cx: &Context,
        FloorPacket { call, user, is_sent, local, remote, bytes, at }: FloorPacket,
    ) {
        self.packet(Packet::new(
            cx.date(at),
            is_sent,
            [local, remote],
            Carrier::Floor { call, user },
            bytes,
        ));
    }

    fn packet(&mut self, packet: Packet) {
        if self.capture.as_ref().is_some_and(|capture| capture.try_send(packet.clone()).is_err()) {
            self.uncaptured += 1;
        }
        if let Some(journal) = &mut self.journal {
            journal.packet(packet);
        }
    }

    pub fn notes(&mut self, cx: &Context, now: Instant, notes: Vec<Note>) {
        self.with_journal(|journal| {
            notes.into_iter().for_each(|note| journal.note(cx.date(now), note))
        });
    }

    pub fn reports(&mut self, cx: &Context, now: Instant, reports: Vec<observe::Report>) {
        for report in reports {
            // It fails only when nobody follows.
            let _ = self.events.send((cx.date(now), Event::Iwf(Box::new(report))));
        }
    }

    pub fn refused(&mut self, cx: &Context, now: Instant, refused: Refused, about: Option<&About>) {
        self.with_journal(|journal| journal.refused(cx.date(now), refused, about));
    }

    pub fn deviations(&mut self, cx: &Context, now: Instant, report: &Report) {
        if !report.deviations.is_empty() {
            self.deviation_log.record(now, report);
            self.with_journal(|journal| journal.deviations(cx.date(now), report));
        }
    }

    pub fn with_journal(&mut self, act: impl FnOnce(&mut Journal)) {
        let Some(journal) = &mut self.journal else { return };
        act(journal);
        while let Some(event) = journal.poll_event() {
            // It fails only when nobody follows.
            let _ = self.events.send(event);
        }
    }
}
