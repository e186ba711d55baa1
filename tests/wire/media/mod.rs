//! Floor control and speech through real calls.

mod calls;
mod floor;
mod participating;
mod partners;
mod site;
mod speech;
