//! The scenarios in `tests/sipp`, played by SIPp against the real binary.
//!
//! The scenarios judge the messages. A test casts them, puts their steps in order, and requires
//! that each passes.

/// Makes two tests of each function that takes a `Lab`: `name::udp` and `name::tcp`.
macro_rules! over_udp_and_tcp {
    ($($name:ident),* $(,)?) => {$(
        mod $name {
            use crate::{sipp::lab::Lab, support::Transport};

            #[test]
            fn udp() {
                super::$name(&mut Lab::start(Transport::Udp));
            }

            #[test]
            fn tcp() {
                super::$name(&mut Lab::start(Transport::Tcp));
            }
        }
    )*};
}

mod group_call;
pub mod instance;
mod lab;
mod manual;
mod participating;
mod partners;
mod priority;
mod refusals;
mod services;
mod tng1;
