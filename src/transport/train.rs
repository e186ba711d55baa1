//! Several datagrams to one peer in one pass through the network stack (Linux's `UDP_SEGMENT`).
//! They reach the peer as the separate datagrams that they are.

use std::collections::VecDeque;

use smallvec::SmallVec;

pub(super) use self::system::{is_supported, send};
use crate::sip::MAX_DATAGRAM;
use crate::sip::endpoint::Transmit;

/// How far into a queue a train reaches. Linux takes no more than this at once.
pub(super) const REACH: usize = 64;
/// A datagram in a train cannot be fragmented. This many bytes fit Ethernet, even over IPv6.
const LONGEST: usize = 1452;
/// Loopback takes far longer ones, such as an invitation.
const LONGEST_ON_LOOPBACK: usize = 8192;

/// The places in `queue` of the first datagram and of those that can go with it: the next to the
/// same peer, while they are as long as it is. The last may be shorter.
pub(super) fn at_front(queue: &VecDeque<Transmit>) -> SmallVec<[usize; 16]> {
    let mut places = SmallVec::new();
    let Some(Transmit { flow, bytes, .. }) = queue.front() else { return places };
    let longest = if flow.remote.ip().is_loopback() { LONGEST_ON_LOOPBACK } else { LONGEST };
    if !(1..=longest).contains(&bytes.len()) {
        return places;
    }
    let near = queue.iter().take(REACH).enumerate();
    let own = near.filter(|(_, next)| next.flow.remote == flow.remote);
    for (place, next) in own.take(MAX_DATAGRAM / bytes.len()) {
        if (1..=bytes.len()).contains(&next.bytes.len()) {
            places.push(place);
        }
        if next.bytes.len() != bytes.len() {
            break;
        }
    }
    places
}

#[cfg(target_os = "linux")]
mod system {
    use std::io::{self, IoSlice};
    use std::net::{SocketAddr, UdpSocket};
    use std::os::fd::AsRawFd;

    use nix::sys::socket::sockopt::UdpGsoSegment;
    use nix::sys::socket::{ControlMessage, MsgFlags, SockaddrStorage, getsockopt, sendmsg};

    pub fn is_supported(socket: &UdpSocket) -> bool {
        getsockopt(socket, UdpGsoSegment).is_ok()
    }

    /// Sends all or none.
    pub fn send(socket: &UdpSocket, train: &[IoSlice<'_>], to: SocketAddr) -> io::Result<()> {
        let length = train.first().map_or(0, |first| first.len() as u16);
        let (cut, to) = ([ControlMessage::UdpGsoSegments(&length)], SockaddrStorage::from(to));
        sendmsg(socket.as_raw_fd(), train, &cut, MsgFlags::empty(), Some(&to))?;
        Ok(())
    }
}

#[cfg(not(target_os = "linux"))]
mod system {
    use std::io::{self, IoSlice};
    use std::net::{SocketAddr, UdpSocket};

    pub fn is_supported(_: &UdpSocket) -> bool {
        false
    }

    pub fn send(_: &UdpSocket, _: &[IoSlice<'_>], _: SocketAddr) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }
}
