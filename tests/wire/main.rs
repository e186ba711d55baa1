//! Tests from the outside: the real binary and the public library, on real loopback sockets.
//!
//! They are one test binary, because linking costs more than running them does.

#![cfg(test)]

mod client;
mod commands;
mod dns;
mod gms;
mod http;
mod ims;
mod library;
mod logging;
mod manual;
mod media;
mod reload;
mod routing;
mod scaling;
mod service;
mod shutdown;
mod sipp;
mod state;
mod support;
mod survival;
mod tcp;
mod tls;
mod udp;
