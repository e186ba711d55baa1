//! Overload. While messages come faster than we read them, new work waits, so that calls that have
//! begun are finished first. What has waited too long is refused, at the least cost.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use memchr::{memchr, memmem};

use super::Endpoint;
use super::inbound::STATELESS;
use crate::sip::Method;
use crate::sip::link::Tag;
use crate::sip::message::Request;
use crate::sip::refusal::Refusal;
use crate::sip::write::Content;

/// How many bytes of requests may wait.
const MAX_BYTES: usize = 16 << 20;
/// How many may wait once some have had to be refused. The rest are then refused as they come.
const MOST_WHILE_SHEDDING: usize = 256;
/// How many refusals in a second go to the log and the history. Telling of one costs more than it does.
const TOLD_PER_SECOND: u32 = 10;

/// How a request is treated when there is not room for all.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Standing {
    Ordinary,
    /// It is served like a request of a running call.
    Urgent,
    /// It has waited too long, or would have to.
    Stale,
}

#[derive(Debug, Default)]
pub(super) struct Backlog {
    is_behind: bool,
    /// Each with the time at which it came, and its size.
    waiting: VecDeque<(Instant, usize, Request)>,
    bytes: usize,
    shedding: Option<Shedding>,
}

/// One second of refusals for one cause.
#[derive(Debug)]
struct Shedding {
    until: Instant,
    count: u32,
    refusal: Refusal,
    content: Content,
}

impl Endpoint {
    /// Says whether more messages are waiting to be read.
    pub fn set_behind(&mut self, is_behind: bool) {
        self.backlog.is_behind = is_behind;
    }

    pub fn has_backlog(&self) -> bool {
        !self.backlog.waiting.is_empty()
    }

    /// Serves the request that has waited longest.
    pub fn take_up(&mut self, now: Instant) {
        self.shed(now);
        self.handle_oldest(now, Standing::Ordinary);
    }

    /// OPTIONS never waits, since a health check must not take a busy server for a dead one.
    pub(super) fn handle_or_put_off(&mut self, now: Instant, request: Request, raw: &[u8]) {
        let is_pressed = self.backlog.is_behind || self.has_backlog();
        let is_new_work = request.to_tag().is_empty() && !request.is(Method::Ack);
        if is_new_work && (is_pressed || self.is_full(false)) && (self.is_urgent)(raw) {
            return self.handle_request(now, request, Standing::Urgent);
        }
        if !is_pressed || !is_new_work || request.is(Method::Options) || request.flow.is_inner() {
            return self.handle_request(now, request, Standing::Ordinary);
        }
        self.shed(now);
        let is_hopeless =
            self.backlog.waiting.len() >= MOST_WHILE_SHEDDING && self.is_shedding(now);
        if is_hopeless && !request.is(Method::Cancel) {
            return self.handle_request(now, request, Standing::Stale);
        }
        self.backlog.bytes += raw.len();
        self.backlog.waiting.push_back((now, raw.len(), request));
        self.shed(now);
    }

    fn is_shedding(&self, now: Instant) -> bool {
        self.backlog.shedding.as_ref().is_some_and(|it| now < it.until)
    }

    /// Nothing waits for so long that its sender repeats it.
    fn shed(&mut self, now: Instant) {
        let patience = self.settings.t1 / 4;
        while let Some(&(since, ..)) = self.backlog.waiting.front()
            && (since + patience < now || self.backlog.bytes > MAX_BYTES)
        {
            self.handle_oldest(now, Standing::Stale);
        }
    }

    fn handle_oldest(&mut self, now: Instant, standing: Standing) {
        let Some((_, size, request)) = self.backlog.waiting.pop_front() else { return };
        self.backlog.bytes -= size;
        // It has waited only so as not to overtake its INVITE.
        let standing = if request.is(Method::Cancel) { Standing::Ordinary } else { standing };
        self.handle_request(now, request, standing);
    }

    pub(super) fn refuse_for_load(&mut self, now: Instant, request: &Request, cause: &'static str) {
        self.tally.shed += 1;
        let present =
            self.backlog.shedding.take().filter(|it| now < it.until && it.refusal.cause == cause);
        let mut shedding = present.unwrap_or_else(|| {
            let refusal = Refusal::busy("RFC 3261 21.5.1", cause);
            let content = refusal.content(&self.settings.domain);
            Shedding { until: now + Duration::from_secs(1), count: 0, refusal, content }
        });
        shedding.count += 1;
        match shedding.count <= TOLD_PER_SECOND {
            true => self.refuse_statelessly(request, request.flow, &shedding.refusal),
            false => self.reply_statelessly(request, shedding.refusal.status, &shedding.content),
        }
        self.backlog.shedding = Some(shedding);
    }

    /// Whether a message is the ACK for such a refusal, as far as a glance tells. Nothing waits for one.
    pub(super) fn is_ack_for_shed(&self, now: Instant, raw: &[u8]) -> bool {
        let tag = || {
            let to = &raw[memmem::find(raw, b"\nTo:")?..];
            let line = str::from_utf8(&to[..memchr(b'\r', to)?]).ok()?;
            Tag::parse(line.rsplit_once('=')?.1)
        };
        self.is_shedding(now)
            && raw.starts_with(b"ACK ")
            && tag().is_some_and(|tag| tag.actor == STATELESS)
    }
}
