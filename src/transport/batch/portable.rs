//! One system call for each datagram.

use std::net::{SocketAddr, UdpSocket};

use super::RECEIVE_BATCH;

pub(crate) type Recipients = Vec<SocketAddr>;

#[derive(Default)]
pub(crate) struct Sender(());

impl Sender {
    /// Returns how many recipients were not sent to.
    pub fn send(&mut self, socket: &UdpSocket, bytes: &[u8], to: &Recipients) -> usize {
        to.iter().filter(|address| socket.send_to(bytes, address).is_err()).count()
    }
}

pub(crate) struct Receiver(Box<[u8]>);

impl Receiver {
    /// A datagram is cut at `longest` bytes.
    pub fn new(longest: usize) -> Self {
        Self(vec![0; longest].into())
    }

    /// Returns whether the socket may hold more.
    pub fn receive(
        &mut self,
        socket: &UdpSocket,
        _is_ipv4: bool,
        mut take: impl FnMut(SocketAddr, &[u8]),
    ) -> bool {
        let buffer = &mut self.0;
        (0..RECEIVE_BATCH).all(|_| {
            socket.recv_from(buffer).map(|(len, source)| take(source, &buffer[..len])).is_ok()
        })
    }
}
