//! What the roles have in common: each is a kind of [`Actor`], and all read one [`Context`].

mod context;
mod inbound;

use std::any::Any;
use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;
use bytestring::ByteString;

pub(crate) use self::context::{Context, Permit, Quota, Settings};
pub(crate) use self::inbound::Inbound;
use crate::directory::Group;
use crate::directory::facts::Fact;
use crate::floor::bridge::End;
use crate::floor::{CallPriority, FloorEvent};
use crate::mcptt::identity::UserId;
use crate::observe::{About, CallStatus, Note, Report};
use crate::sip::agent::Agent;
use crate::sip::link::{Input, ServerId, Tag};

/// What the peers of a call are told after a panic.
pub(crate) const INTERNAL_ERROR: &str = "an internal error has ended the call";

/// What an actor is sent.
pub(crate) enum Mail {
    /// A request outside any dialog.
    Request(Box<Inbound>),
    Sip(Input),
    /// From the media plane, about the call with this identity.
    Floor(Tag, FloorEvent),
    /// From the floor control port at one end of the bridge with this name.
    Control(Tag, End, Bytes),
    Order(Order),
    /// What only one role knows how to read.
    Own(Box<dyn Any + Send>),
}

/// What the server itself tells an actor. One that does not concern the actor is ignored.
pub(crate) enum Order {
    Affiliate(UserId, bool),
    /// Take this user out of the call.
    Remove(UserId),
    /// End the call, for this cause.
    Release(&'static str),
    ClearEmergency,
    /// The temporary group above has returned to normal. A call hears of that over its link.
    EndEmergency,
    /// The user's alert has been cancelled in another group of the same temporary group.
    WithdrawAlert(UserId),
    /// Take up these facts. It comes before any other mail.
    Restore(Vec<Fact>),
    /// Work from this context, and with this definition of the group.
    Reconfigure(Arc<Context>, Option<Arc<Group>>),
    /// End every call and subscription for this cause, and forget all else without a word.
    Retire(&'static str),
}

/// What a turn has brought about, besides messages.
#[derive(Debug, Default)]
pub(crate) struct News {
    pub notes: Vec<Note>,
    /// For the gateway of a user who is homed in the IWF.
    pub reports: Vec<Report>,
    /// What is known of each request that was refused, by Call-ID.
    pub refused: Vec<(ByteString, About)>,
    /// Dialogs of a call that only lead to a client's own: the call, their Call-ID, and the client's.
    pub relayed: Vec<(Tag, [ByteString; 2])>,
    /// The facts that have changed.
    pub facts: Vec<Fact>,
    /// The requests that have changed any.
    pub causes: Vec<ServerId>,
    /// It waits for the server to decide on a regroup.
    pub needs_verdict: bool,
}

impl News {
    pub fn note(&mut self, note: Note) {
        note.log();
        self.notes.push(note);
    }
}

/// A machine that the router sends mail to. It leaves what it sends in its agent.
pub(crate) trait Actor: Any + Send {
    fn handle_mail(&mut self, now: Instant, mail: Mail);

    /// Runs the timers that are due, and whatever was put off while mail was handled.
    fn handle_timeout(&mut self, now: Instant);

    fn poll_timeout(&self) -> Option<Instant>;

    fn agent(&mut self) -> &mut Agent;

    fn take_news(&mut self) -> News;

    /// The identity of its call, if it has one.
    fn call(&self) -> Option<Tag>;

    fn status(&self) -> Option<CallStatus>;

    fn dialogs(&self) -> usize;

    /// All that it knows beyond the configuration.
    fn facts(&self) -> Vec<Fact> {
        Vec::new()
    }

    /// The priority of its group, and whether that has an alert.
    fn distress(&self) -> (CallPriority, bool) {
        (CallPriority::Normal, false)
    }

    /// Whether a new actor would be no different, so that this one can go.
    fn is_blank(&self) -> bool;
}
