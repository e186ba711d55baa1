//! Floor control and speech through real calls.

mod calls;
mod floor;
mod site;
mod speech;
