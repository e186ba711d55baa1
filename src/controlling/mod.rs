//! The controlling MCPTT function (TS 24.379 6.3.3), without I/O.
//!
//! [`route`] reads a request and names the actor that it is for: a [`GroupActor`], which owns all
//! there is to one group, or a [`PrivateCall`].

mod admission;
mod context;
mod group;
mod inbound;
mod invitation;
mod leg;
mod party;
mod priority;
mod private;
mod route;

use std::time::Instant;

pub(crate) use self::context::{Context, Quota, Settings};
pub(crate) use self::group::GroupActor;
pub(crate) use self::inbound::Inbound;
pub(crate) use self::private::PrivateCall;
pub(crate) use self::route::{Destination, Target, not_found, route};
use crate::floor::FloorEvent;
use crate::sip::agent::Agent;
use crate::sip::link::{Input, Tag};

/// What an actor is sent.
#[derive(Debug)]
pub(crate) enum Mail {
    /// A request outside any dialog.
    Request(Box<Inbound>),
    Sip(Input),
    /// From the media plane, about the call with this identity.
    Floor(Tag, FloorEvent),
    /// End every call and subscription.
    Shutdown,
}

/// A machine that the router sends mail to. It leaves what it sends in its agent.
pub(crate) trait Actor: Send {
    fn handle_mail(&mut self, now: Instant, mail: Mail);

    /// Runs the timers that are due, and whatever was put off while mail was handled.
    fn handle_timeout(&mut self, now: Instant);

    fn poll_timeout(&self) -> Option<Instant>;

    fn agent(&mut self) -> &mut Agent;

    /// Whether a new actor would be no different, so that this one can go.
    fn is_blank(&self) -> bool;
}
