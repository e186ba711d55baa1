//! SIP over UDP.

use std::collections::VecDeque;
use std::mem::MaybeUninit;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use socket2::SockRef;
use tokio::io::ReadBuf;
use tokio::net::UdpSocket;

use crate::sip::Transport;
use crate::sip::endpoint::{Arrival, Transmit};
use crate::sip::flow::Flow;

/// How many datagrams may wait for room in the socket. Further ones count as lost on the way.
const BACKLOG: usize = 32 * 1024;

pub(super) struct Udp {
    listener: usize,
    socket: UdpSocket,
    buffer: Box<[MaybeUninit<u8>]>,
    backlog: VecDeque<Transmit>,
}

impl Udp {
    pub fn new(listener: usize, socket: UdpSocket) -> Self {
        Self { listener, socket, buffer: Box::new_uninit_slice(1 << 16), backlog: VecDeque::new() }
    }

    pub fn poll_arrival(&mut self, cx: &mut Context<'_>) -> Poll<Arrival> {
        if let Some(failure) = self.flush(cx) {
            return Poll::Ready(failure);
        }
        loop {
            let mut buffer = ReadBuf::uninit(&mut self.buffer);
            match ready!(self.socket.poll_recv_from(cx, &mut buffer)) {
                Ok(remote) => {
                    let flow = Flow::new(self.listener, Transport::Udp, remote);
                    return Poll::Ready(Arrival::Message(
                        flow,
                        Bytes::copy_from_slice(buffer.filled()),
                    ));
                }
                Err(error) => tracing::debug!(%error, "a UDP socket could not be read"),
            }
        }
    }

    pub fn send(&mut self, cx: &mut Context<'_>, transmit: Transmit) -> Option<Arrival> {
        if self.backlog.is_empty() {
            // Straight to the socket: a fan-out must not be cut short by the task's budget.
            match SockRef::from(&self.socket).send_to(&transmit.bytes, &transmit.flow.remote.into())
            {
                Ok(_) => return None,
                Err(error) if error.kind() == std::io::ErrorKind::WouldBlock => {
                    cx.waker().wake_by_ref()
                }
                Err(error) => return Some(transmit.undelivered(error)),
            }
        }
        if self.backlog.len() < BACKLOG {
            self.backlog.push_back(transmit);
        }
        None
    }

    fn flush(&mut self, cx: &mut Context<'_>) -> Option<Arrival> {
        while let Some(next) = self.backlog.front() {
            let Poll::Ready(result) = self.socket.poll_send_to(cx, &next.bytes, next.flow.remote)
            else {
                break;
            };
            if let (Some(transmit), Err(error)) = (self.backlog.pop_front(), result) {
                return Some(transmit.undelivered(error));
            }
        }
        None
    }
}
