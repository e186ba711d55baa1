//! Tests from the outside: the real binary and the public library, on real loopback sockets.
//!
//! They are one test binary, because linking costs more than running them does.

#![cfg(test)]

mod commands;
mod http;
mod library;
mod logging;
mod media;
mod routing;
mod shutdown;
mod sipp;
mod support;
mod tcp;
mod udp;
