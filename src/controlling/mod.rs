//! The controlling MCPTT function (TS 24.379 6.3.3), without I/O.
//!
//! [`route`] reads a request and names the actor that it is for: a [`GroupActor`], which owns all
//! there is to one group, a [`PrivateCall`], or a [`Regrouping`]. A group's actor is its
//! non-controlling function too (6.3.4), so that a call can change hands without a leg being dropped.

mod admission;
mod context;
mod group;
mod inbound;
mod invitation;
mod leg;
mod party;
mod priority;
mod private;
mod regrouping;
mod route;

pub(crate) use self::group::{GroupActor, Head, Patch, function_of};
pub(crate) use self::private::PrivateCall;
pub(crate) use self::regrouping::{Regrouping, Verdict};
pub(crate) use self::route::{Destination, Target, not_fetched, not_found, route};
use crate::role::{Actor, Context, Inbound, Mail, News, Order, Settings};
