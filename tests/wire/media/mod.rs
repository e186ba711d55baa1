//! Floor control and speech through real calls.

mod calls;
mod floor;
mod participating;
mod partners;
pub mod site;
mod speech;
