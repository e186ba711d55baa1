//! The SIP side of one actor: all its sessions, subscriptions and requests, driven by a few verbs.
//!
//! The owner may forget a session once it has hung up or heard that the session ended. The agent
//! sees the rest through, such as the BYE for a 200 that crosses a CANCEL.

use std::time::Instant;

use foldhash::{HashMap, HashMapExt};

use super::Method;
use super::deviation::Deviations;
use super::dialog::Envelope;
use super::errand::{Errand, Series};
use super::event::Event;
use super::io::Io;
use super::link::{Command, Incoming, Input, Report, Tag};
use super::refusal::Refusal;
use super::session::{Calling, Established, Face, Session, farewell};
use super::subscriber::{Interest, Subscriber};
use super::subscription::Subscription;
use super::timer::Schedule;
use super::write::Content;

#[derive(Debug)]
pub(crate) struct Agent {
    pub io: Io,
    sessions: HashMap<Tag, Entry<Session>>,
    subscriptions: HashMap<Tag, Entry<Box<Subscription>>>,
    subscribers: HashMap<Tag, Entry<Box<Subscriber>>>,
    errands: HashMap<Tag, Box<Errand>>,
    schedule: Schedule<Tag>,
}

#[derive(Debug)]
struct Entry<T> {
    machine: T,
    scheduled: Option<Instant>,
}

impl Agent {
    pub fn new(io: Io) -> Self {
        Self {
            io,
            sessions: HashMap::new(),
            subscriptions: HashMap::new(),
            subscribers: HashMap::new(),
            errands: HashMap::new(),
            schedule: Schedule::default(),
        }
    }

    pub fn handle_input(&mut self, input: Input) {
        let tag = input.tag();
        if self.sessions.contains_key(&tag) {
            self.with(tag, |session, io| session.handle_input(io, input));
        } else if self.subscriptions.contains_key(&tag) {
            self.with_subscription(tag, |subscription, io| subscription.handle_input(io, input));
        } else if self.subscribers.contains_key(&tag) {
            self.with_subscriber(tag, |subscriber, io| subscriber.handle_input(io, input));
        } else if let Input::Outcome(_, _, outcome) = input {
            let errand = self.errands.get_mut(&tag);
            if let Some(outcome) = errand.and_then(|it| it.handle_outcome(&mut self.io, outcome)) {
                self.errands.remove(&tag);
                self.io.emit(tag, Event::Settled(outcome));
            }
        } else if let Input::Request(incoming, _) = input {
            let (reply, refused) =
                incoming.refusal(&Refusal::no_dialog(), &self.io.settings.domain);
            self.io.command(Command::Refused(refused));
            self.io.command(Command::ReplyOnce(reply));
        }
    }

    /// Runs one timer that is due at `io.now`. Returns whether there was one.
    pub fn handle_timeout(&mut self) -> bool {
        let Some(tag) = self.schedule.due(self.io.now) else { return false };
        self.in_dialog(tag, Established::handle_timeout);
        self.with_subscription(tag, Subscription::handle_timeout);
        self.with_subscriber(tag, Subscriber::handle_timeout);
        true
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        self.schedule.next()
    }

    pub fn poll_event(&mut self) -> Option<(Tag, Event)> {
        self.io.events.pop_front()
    }

    /// How many sessions and subscriptions there are.
    pub fn dialogs(&self) -> usize {
        self.sessions.len() + self.subscriptions.len() + self.subscribers.len()
    }

    #[cfg(any(test, feature = "internals"))]
    pub fn is_idle_but_for(&self, package: &str) -> bool {
        self.sessions.is_empty()
            && self.errands.is_empty()
            && self.subscriptions.values().all(|it| it.machine.event.starts_with(package))
            && self.subscribers.values().all(|it| it.machine.interest.package == package)
    }

    pub fn is_idle(&self) -> bool {
        self.dialogs() == 0 && self.errands.is_empty()
    }

    /// Sends an INVITE. `content` holds the offer.
    pub fn invite(&mut self, envelope: Envelope, face: Face, content: Content) -> Tag {
        let tag = self.io.new_tag();
        let calling = Calling::start(&mut self.io, tag, envelope, face, content);
        self.insert(tag, Session::Calling(Box::new(calling)))
    }

    /// Takes an INVITE, to be answered, refused or hung up later.
    pub fn take_invite(&mut self, invite: Incoming, face: Face) -> Tag {
        let tag = invite.tag;
        let session = Established::as_callee(&self.io, invite, face);
        self.insert(tag, Session::Established(Box::new(session)))
    }

    /// Has the 200 to an INVITE that was taken name us as the refresher, if the INVITE names nobody.
    pub fn volunteer_to_refresh(&mut self, tag: Tag) {
        self.in_dialog(tag, |session, _| session.volunteer_to_refresh());
    }

    /// Sends a provisional response. One with SDP goes reliably, so the caller must support 100rel.
    pub fn progress(&mut self, tag: Tag, status: u16, content: Content) {
        self.in_dialog(tag, |session, io| session.progress(io, status, content));
    }

    /// Sends the 200 to an INVITE that was taken.
    pub fn answer(&mut self, tag: Tag, content: Content) {
        self.in_dialog(tag, |session, io| session.answer(io, content));
    }

    /// Refuses an INVITE that was taken. If it has been answered since, this hangs up.
    pub fn refuse(&mut self, tag: Tag, refusal: &Refusal) {
        self.end_with(tag, refusal, farewell(&refusal.cause));
    }

    /// Ends a session in whatever state it is. `why` goes to the peer.
    pub fn hang_up(&mut self, tag: Tag, clause: &'static str, why: &'static str) {
        self.refuse(tag, &Refusal::new(480, clause, why));
    }

    /// Ends every confirmed session and every subscription to us, without waiting for anything.
    /// It is the last word of an owner that has failed halfway, so of what was yet to be sent, only
    /// ACK and BYE go with it. The endpoint knows which INVITEs are still open.
    pub fn abandon(&mut self, now: Instant, why: &str) -> Vec<Command> {
        self.io.now = now;
        let mut commands = self.io.take_commands();
        commands.retain(|command| match command {
            Command::Send(request) => request.method == Method::Bye,
            other => matches!(other, Command::Ack { .. }),
        });
        let mut tags: Vec<_> =
            self.sessions.keys().chain(self.subscriptions.keys()).copied().collect();
        tags.sort_unstable();
        for tag in tags {
            self.in_dialog(tag, |session, io| session.abandon(io, farewell(why)));
            self.end_subscription(tag, "deactivated", Content::default());
        }
        commands.extend(self.io.take_commands());
        commands
    }

    /// Asks for [`Event::OfferDue`] as soon as the session is free for an offer.
    pub fn want_offer(&mut self, tag: Tag) {
        self.in_dialog(tag, |session, _| session.want_offer());
    }

    /// Sends an offer, by re-INVITE or before the answer by UPDATE.
    pub fn offer(&mut self, tag: Tag, content: Content) {
        self.in_dialog(tag, |session, io| session.offer(io, content));
    }

    /// Responds to [`Event::Offer`].
    pub fn settle_offer(&mut self, tag: Tag, response: Result<Content, Refusal>) {
        self.with(tag, |session, io| match session {
            Session::Calling(calling) => calling.settle_offer(io, response),
            Session::Established(session) => session.settle_offer(io, response),
            Session::Over => {}
        });
    }

    /// Sends INFO, MESSAGE or OPTIONS once the dialog is confirmed, after those sent before.
    pub fn send_in_dialog(&mut self, tag: Tag, method: Method, content: Content) {
        self.in_dialog(tag, |session, _| session.enqueue(method, content));
    }

    /// Whether anything from [`Self::send_in_dialog`] has yet to get its final response.
    pub fn has_requests_open(&self, tag: Tag) -> bool {
        let session = self.sessions.get(&tag).map(|entry| &entry.machine);
        matches!(session, Some(Session::Established(session)) if session.has_requests_open())
    }

    /// Accepts a SUBSCRIBE. Without Expires it lasts for `default_expires` seconds.
    pub fn take_subscription(
        &mut self,
        subscribe: &Incoming,
        face: Face,
        default_expires: u32,
    ) -> Tag {
        let machine =
            Box::new(Subscription::accept(&mut self.io, subscribe, face, default_expires));
        self.subscriptions.insert(subscribe.tag, Entry { machine, scheduled: None });
        self.with_subscription(subscribe.tag, |_, _| {});
        subscribe.tag
    }

    /// Has our requests in a dialog that the peer has begun go back the way that its own have come.
    pub fn pin(&mut self, tag: Tag) {
        self.in_dialog(tag, |session, _| session.pin());
        self.with_subscription(tag, |subscription, _| subscription.pin());
    }

    /// Asks for [`Event::NotifyDue`] as soon as no NOTIFY is under way.
    pub fn want_notify(&mut self, tag: Tag) {
        self.with_subscription(tag, |subscription, _| subscription.want_notify());
    }

    /// Responds to [`Event::NotifyDue`].
    pub fn notify(&mut self, tag: Tag, content: Content) {
        self.with_subscription(tag, |subscription, io| subscription.notify(io, content));
    }

    /// Ends a subscription with one last NOTIFY. `reason` is one of RFC 6665 4.1.3.
    pub fn end_subscription(&mut self, tag: Tag, reason: &'static str, content: Content) {
        self.with_subscription(tag, |subscription, _| subscription.end(reason, content));
    }

    /// Sends a request outside any dialog. It ends in [`Event::Settled`].
    pub fn request(&mut self, method: Method, envelope: Envelope, content: Content) -> Tag {
        self.request_in(None, method, envelope, content)
    }

    /// The same, with the Call-ID of an earlier request if `series` is given.
    pub fn request_in(
        &mut self,
        series: Option<Series>,
        method: Method,
        envelope: Envelope,
        content: Content,
    ) -> Tag {
        let tag = self.io.new_tag();
        let errand = Errand::start(&mut self.io, tag, method, envelope, content, series);
        self.errands.insert(tag, Box::new(errand));
        tag
    }

    /// Sends a SUBSCRIBE, and refreshes it for as long as the notifier lets us.
    pub fn subscribe(&mut self, envelope: Envelope, face: Face, interest: Interest) -> Tag {
        let tag = self.io.new_tag();
        let machine = Box::new(Subscriber::start(&mut self.io, tag, envelope, face, interest));
        self.subscribers.insert(tag, Entry { machine, scheduled: None });
        tag
    }

    /// Ends a subscription of ours. Nothing more is heard of it.
    pub fn unsubscribe(&mut self, tag: Tag) {
        self.with_subscriber(tag, |subscriber, _| subscriber.unsubscribe());
    }

    /// The peer's tag in a session, once there is a dialog.
    pub fn remote_tag(&self, tag: Tag) -> Option<&str> {
        Some(&self.sessions.get(&tag)?.machine.dialog()?.remote_tag)
    }

    /// Reports the deviations in what a session's peer sent, and says whether it may be served.
    pub fn judge(&mut self, tag: Tag, deviations: Deviations) -> Result<(), Refusal> {
        match self.sessions.get(&tag).and_then(|entry| entry.machine.dialog()) {
            Some(dialog) if !deviations.is_empty() => self.io.judge_report(Report {
                flow: dialog.flow,
                call_id: dialog.call_id.clone(),
                deviations,
            }),
            _ => Ok(()),
        }
    }

    pub fn call_id(&self, tag: Tag) -> &str {
        self.sessions.get(&tag).map_or("", |entry| entry.machine.call_id())
    }

    fn insert(&mut self, tag: Tag, session: Session) -> Tag {
        self.sessions.insert(tag, Entry { machine: session, scheduled: None });
        self.with(tag, |_, _| {});
        tag
    }

    pub(super) fn in_dialog(&mut self, tag: Tag, act: impl FnOnce(&mut Established, &mut Io)) {
        self.with(tag, |session, io| {
            if let Session::Established(session) = session {
                act(session, io);
            }
        });
    }

    pub(super) fn with(&mut self, tag: Tag, act: impl FnOnce(&mut Session, &mut Io)) {
        let Some(Entry { machine: session, scheduled }) = self.sessions.get_mut(&tag) else {
            return;
        };
        act(session, &mut self.io);
        session.advance(&mut self.io);
        self.schedule.update(tag, scheduled, session.deadline());
        if matches!(session, Session::Over) {
            self.sessions.remove(&tag);
        }
    }

    fn with_subscriber(&mut self, tag: Tag, act: impl FnOnce(&mut Subscriber, &mut Io)) {
        let Some(Entry { machine, scheduled }) = self.subscribers.get_mut(&tag) else { return };
        act(machine, &mut self.io);
        machine.advance(&mut self.io);
        self.schedule.update(tag, scheduled, machine.deadline().filter(|_| !machine.is_over()));
        if machine.is_over() {
            self.subscribers.remove(&tag);
        }
    }

    fn with_subscription(&mut self, tag: Tag, act: impl FnOnce(&mut Subscription, &mut Io)) {
        let Some(Entry { machine, scheduled }) = self.subscriptions.get_mut(&tag) else { return };
        act(machine, &mut self.io);
        machine.advance(&mut self.io);
        self.schedule.update(tag, scheduled, machine.deadline().filter(|_| !machine.is_over()));
        if machine.is_over() {
            self.subscriptions.remove(&tag);
        }
    }
}
