//! `sendmmsg` and `recvmmsg`.

use std::io::{IoSlice, IoSliceMut};
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;

use nix::errno::Errno;
use nix::sys::socket::{MsgFlags, MultiHeaders, SockaddrStorage, recvmmsg, sendmmsg, sendto};

use super::RECEIVE_BATCH;

const SEND_BATCH: usize = 256;

/// Addresses in the form that the system takes, so that none is converted for each packet.
#[derive(Debug, Default)]
pub(crate) struct Recipients(Vec<Option<SockaddrStorage>>);

impl Recipients {
    pub fn push(&mut self, address: SocketAddr) {
        self.0.push(Some(address.into()));
    }

    #[cfg(any(test, feature = "internals"))]
    pub fn to_vec(&self) -> Vec<SocketAddr> {
        self.0.iter().flatten().filter_map(socket_address).collect()
    }
}

fn socket_address(address: &SockaddrStorage) -> Option<SocketAddr> {
    let v4 = address.as_sockaddr_in().map(|&v4| SocketAddr::from(v4));
    v4.or_else(|| address.as_sockaddr_in6().map(|&v6| v6.into()))
}

/// Its headers are made on first use, so one that only ever sends floor control costs nothing.
#[derive(Default)]
pub(crate) struct Sender(Option<MultiHeaders<SockaddrStorage>>);

impl Sender {
    /// Returns how many recipients were not sent to.
    pub fn send(&mut self, socket: &UdpSocket, bytes: &[u8], to: &Recipients) -> usize {
        if let [Some(only)] = &to.0[..] {
            return sendto(socket.as_raw_fd(), bytes, only, MsgFlags::empty()).is_err().into();
        }
        let headers = self.0.get_or_insert_with(|| MultiHeaders::preallocate(SEND_BATCH, None));
        let (packet, mut rest, mut unsent) = ([IoSlice::new(bytes)], &to.0[..], 0);
        while !rest.is_empty() {
            let batch = &rest[..rest.len().min(SEND_BATCH)];
            let packets = std::iter::repeat_n(&packet, batch.len());
            // An error is always about the first of the batch.
            let done = match sendmmsg(
                socket.as_raw_fd(),
                headers,
                packets,
                batch,
                [],
                MsgFlags::empty(),
            ) {
                Ok(sent) => sent.count().max(1),
                Err(Errno::EAGAIN) => return unsent + rest.len(),
                Err(_) => {
                    unsent += 1;
                    1
                }
            };
            rest = &rest[done..];
        }
        unsent
    }
}

pub(crate) struct Receiver {
    /// For IPv6 and for IPv4: the system writes the address's length into a header, and it stays.
    headers: [MultiHeaders<SockaddrStorage>; 2],
    buffers: [Box<[u8]>; RECEIVE_BATCH],
}

impl Receiver {
    /// A datagram is cut at `longest` bytes.
    pub fn new(longest: usize) -> Self {
        let headers = [(); 2].map(|()| MultiHeaders::preallocate(RECEIVE_BATCH, None));
        Self { headers, buffers: [(); _].map(|()| vec![0; longest].into()) }
    }

    /// Returns whether the socket may hold more.
    pub fn receive(
        &mut self,
        socket: &UdpSocket,
        is_ipv4: bool,
        mut take: impl FnMut(SocketAddr, &[u8]),
    ) -> bool {
        let mut slices = self.buffers.each_mut().map(|buffer| [IoSliceMut::new(buffer)]);
        let headers = &mut self.headers[usize::from(is_ipv4)];
        let Ok(received) =
            recvmmsg(socket.as_raw_fd(), headers, &mut slices, MsgFlags::MSG_DONTWAIT, None)
        else {
            return false;
        };
        let mut count = 0;
        for datagram in received {
            count += 1;
            if let Some(source) = datagram.address.as_ref().and_then(socket_address) {
                take(source, datagram.iovs().next().unwrap_or_default());
            }
        }
        count == RECEIVE_BATCH
    }
}
