//! The relay below SIP: a call in virtual time, and the ports on loopback.

#![expect(clippy::disallowed_methods, reason = "real sockets run on the real clock")]

mod ports;
mod speech;

use std::sync::Arc;

use crate::floor::EventSink;

fn no_events() -> EventSink {
    EventSink(Arc::new(|_| true))
}

/// An RTP packet whose timestamp goes up by 20 ms of AMR-WB with each number.
fn rtp(payload_type: u8, number: u16, ssrc: u32, payload: &[u8]) -> Vec<u8> {
    let timestamp = u32::from(number) * 320;
    [
        &[0x80, payload_type][..],
        &number.to_be_bytes(),
        &timestamp.to_be_bytes(),
        &ssrc.to_be_bytes(),
        payload,
    ]
    .concat()
}
