//! One system call for each datagram.

use std::net::{SocketAddr, UdpSocket};

use super::{MAX_PACKET, RECEIVE_BATCH};

pub(crate) type Recipients = Vec<SocketAddr>;

#[derive(Default)]
pub(crate) struct Sender(());

impl Sender {
    /// Returns how many recipients were not sent to.
    pub fn send(&mut self, socket: &UdpSocket, bytes: &[u8], to: &Recipients) -> usize {
        to.iter().filter(|address| socket.send_to(bytes, address).is_err()).count()
    }
}

#[derive(Default)]
pub(crate) struct Receiver(());

impl Receiver {
    /// Returns whether the socket may hold more.
    pub fn receive(
        &mut self,
        socket: &UdpSocket,
        _is_ipv4: bool,
        mut take: impl FnMut(SocketAddr, &[u8]),
    ) -> bool {
        let mut buffer = [0; MAX_PACKET];
        (0..RECEIVE_BATCH).all(|_| {
            socket.recv_from(&mut buffer).map(|(len, source)| take(source, &buffer[..len])).is_ok()
        })
    }
}
