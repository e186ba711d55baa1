//! SIP over UDP.
//!
//! Being woken for a datagram costs about as much as handling it, and leaves the caches cold. So a
//! socket under load is not watched, but read in rounds, and what a round brings about goes out
//! in [`train`]s.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::io::{self, ErrorKind, IoSlice};
use std::net::{SocketAddr, UdpSocket};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use smallvec::SmallVec;
use tokio::io::ReadBuf;
use tokio::time::{Instant, Sleep, sleep};

use super::batch::Receiver;
use super::train;
use crate::sip::Transport;
use crate::sip::endpoint::{Arrival, Transmit};
use crate::sip::flow::Flow;

/// How many datagrams may wait for room in the socket. Further ones count as lost on the way.
const BACKLOG: usize = 32 * 1024;
/// A socket is under load for as long as this many datagrams take less than [`LOAD_WINDOW`].
const LOAD: u32 = 250;
const LOAD_WINDOW: Duration = Duration::from_millis(100);
/// The pause between rounds. Tokio rounds it up to 2 ms.
const REST: Duration = Duration::from_millis(1);

const LONGEST: usize = 1 << 16;

thread_local! {
    /// It cannot move between threads, as a socket's task may.
    static RECEIVER: RefCell<Receiver> = RefCell::new(Receiver::new(LONGEST));
}

pub(super) struct Udp {
    listener: usize,
    socket: UdpSocket,
    /// A second handle, by which the runtime wakes us. `None` while we read in rounds.
    watch: Option<tokio::net::UdpSocket>,
    next_round: Pin<Box<Sleep>>,
    /// How many datagrams have come, up to [`LOAD`], and since when.
    tally: (u32, Instant),
    buffer: Box<[u8]>,
    is_ipv4: bool,
    /// The rest of the last batch that was read in a round.
    arrived: VecDeque<(SocketAddr, Bytes)>,
    backlog: VecDeque<Transmit>,
    takes_trains: bool,
}

impl Udp {
    /// `socket` must not block.
    pub fn new(listener: usize, socket: UdpSocket) -> Self {
        Self {
            listener,
            watch: watch(&socket),
            takes_trains: train::is_supported(&socket),
            is_ipv4: socket.local_addr().is_ok_and(|address| address.is_ipv4()),
            arrived: VecDeque::new(),
            socket,
            next_round: Box::pin(sleep(Duration::ZERO)),
            tally: (0, Instant::now()),
            buffer: vec![0; LONGEST].into(),
            backlog: VecDeque::new(),
        }
    }

    pub fn is_in_rounds(&self) -> bool {
        self.watch.is_none()
    }

    pub fn poll_arrival(&mut self, cx: &mut Context<'_>) -> Poll<Arrival> {
        loop {
            if let Some((remote, bytes)) = ready!(self.poll_receive(cx)) {
                self.count_datagram();
                let flow = Flow::new(self.listener, Transport::Udp, remote);
                return Poll::Ready(Arrival::Message(flow, bytes));
            }
        }
    }

    /// Either way, each datagram spends some of the task's budget.
    fn poll_receive(&mut self, cx: &mut Context<'_>) -> Poll<Option<(SocketAddr, Bytes)>> {
        let Some(watch) = &self.watch else {
            return self.next_round.as_mut().poll(cx).map(|()| self.next_in_round());
        };
        let mut buffer = ReadBuf::new(&mut self.buffer);
        let remote = ready!(watch.poll_recv_from(cx, &mut buffer))
            .inspect_err(|error| tracing::debug!(%error, "a UDP socket could not be read"));
        Poll::Ready(remote.ok().map(|remote| (remote, Bytes::copy_from_slice(buffer.filled()))))
    }

    fn next_in_round(&mut self) -> Option<(SocketAddr, Bytes)> {
        if self.arrived.is_empty() {
            let keep = |remote, bytes: &[u8]| {
                self.arrived.push_back((remote, Bytes::copy_from_slice(bytes)))
            };
            RECEIVER.with_borrow_mut(|it| it.receive(&self.socket, self.is_ipv4, keep));
        }
        if self.arrived.is_empty() {
            self.end_round();
        }
        self.arrived.pop_front()
    }

    fn count_datagram(&mut self) {
        let (count, since) = &mut self.tally;
        *count += 1;
        if *count == LOAD {
            self.watch.take_if(|_| since.elapsed() < LOAD_WINDOW);
            self.tally = (0, Instant::now());
        }
    }

    fn end_round(&mut self) {
        let now = Instant::now();
        if now >= self.tally.1 + LOAD_WINDOW {
            self.watch = watch(&self.socket);
        }
        if self.is_in_rounds() {
            self.next_round.as_mut().reset(now + REST);
        }
    }

    pub fn send(&mut self, cx: &mut Context<'_>, transmit: Transmit) -> Option<Arrival> {
        if self.backlog.is_empty() && !self.is_in_rounds() {
            // Straight to the socket: a fan-out must not be cut short by the task's budget.
            match self.socket.send_to(&transmit.bytes, transmit.flow.remote) {
                Ok(_) => return None,
                Err(error) if error.kind() == ErrorKind::WouldBlock => {}
                Err(error) => return Some(transmit.undelivered(error)),
            }
        }
        if self.backlog.len() < BACKLOG {
            self.backlog.push_back(transmit);
        }
        if self.backlog.len() >= train::REACH { self.flush(cx) } else { None }
    }

    /// Sends what the socket has room for, up to the first failure.
    pub fn flush(&mut self, cx: &mut Context<'_>) -> Option<Arrival> {
        loop {
            let train = self.send_train();
            if matches!(train, Some(Ok(()))) {
                continue;
            }
            let Transmit { bytes, flow, .. } = self.backlog.front()?;
            let result = match &self.watch {
                Some(watch) => watch.poll_send_to(cx, bytes, flow.remote),
                None => match self.socket.send_to(bytes, flow.remote) {
                    Err(error) if error.kind() == ErrorKind::WouldBlock => Poll::Pending,
                    result => Poll::Ready(result),
                },
            };
            let Poll::Ready(result) = result else { return None };
            let transmit = self.backlog.pop_front()?;
            if let Err(error) = result {
                return Some(transmit.undelivered(error));
            }
            // A device or a route that takes a datagram but no train.
            if matches!(train, Some(Err(error)) if error.kind() != ErrorKind::WouldBlock) {
                self.takes_trains = false;
            }
        }
    }

    /// `None` if the backlog does not start with a train.
    fn send_train(&mut self) -> Option<io::Result<()>> {
        let first = self.backlog.front().filter(|_| self.takes_trains && self.is_in_rounds())?;
        let places = Some(train::at_front(&self.backlog)).filter(|places| places.len() > 1)?;
        let datagrams = places.iter().map(|&place| IoSlice::new(&self.backlog[place].bytes));
        let datagrams: SmallVec<[_; 16]> = datagrams.collect();
        let result = train::send(&self.socket, &datagrams, first.flow.remote);
        drop(datagrams);
        if result.is_ok() {
            places.into_iter().rev().for_each(|place| drop(self.backlog.remove(place)));
        }
        Some(result)
    }
}

/// If the system has no descriptor to spare, the rounds go on until it has.
fn watch(socket: &UdpSocket) -> Option<tokio::net::UdpSocket> {
    socket.try_clone().and_then(tokio::net::UdpSocket::from_std).ok()
}

#[cfg(test)]
mod tests {
    use std::future::poll_fn;

    use tokio::time::timeout;

    use super::*;

    async fn pass_one(peer: &UdpSocket, udp: &mut Udp) {
        peer.send_to(b"hello", udp.socket.local_addr().unwrap()).unwrap();
        let arrival = timeout(Duration::from_secs(5), poll_fn(|cx| udp.poll_arrival(cx))).await;
        assert!(matches!(arrival, Ok(Arrival::Message(_, bytes)) if bytes == "hello"));
    }

    #[tokio::test]
    async fn under_load_each_peer_still_gets_its_datagrams_apart_and_in_order() {
        let [socket, peers @ ..] = [(); 3].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
        socket.set_nonblocking(true).unwrap();
        let mut udp = Udp { watch: None, ..Udp::new(0, socket) };
        let lengths = [300, 300, 300, 300, 300, 20, 20, 300, 2000, 2000, 2000, 5, 1452];
        let datagrams = || (0..60).map(|n| (&peers[n % 3 % 2], vec![n as u8; lengths[n % 13]]));
        let mut cx = Context::from_waker(std::task::Waker::noop());
        for (peer, bytes) in datagrams() {
            let flow = Flow::new(0, Transport::Udp, peer.local_addr().unwrap());
            let transmit = Transmit { flow, name: None, bytes: bytes.into(), receipt: None };
            assert!(udp.send(&mut cx, transmit).is_none());
        }
        assert!(udp.flush(&mut cx).is_none());
        let mut buffer = [0; 4096];
        for (peer, bytes) in datagrams() {
            peer.set_read_timeout(Some(Duration::from_secs(5))).unwrap();
            let length = peer.recv(&mut buffer).unwrap();
            assert_eq!(buffer[..length], bytes);
        }
        assert_eq!(udp.takes_trains, train::is_supported(&udp.socket));
    }

    #[tokio::test]
    async fn a_socket_is_read_in_rounds_only_while_it_is_under_load() {
        let [socket, peer] = [(); 2].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
        socket.set_nonblocking(true).unwrap();
        let mut udp = Udp::new(0, socket);
        let mut passed = 0;
        while !udp.is_in_rounds() {
            pass_one(&peer, &mut udp).await;
            passed += 1;
            assert!(passed < 20 * LOAD);
        }
        assert!(passed >= LOAD);
        for pause in [REST, 2 * LOAD_WINDOW] {
            assert!(timeout(pause, poll_fn(|cx| udp.poll_arrival(cx))).await.is_err());
            pass_one(&peer, &mut udp).await;
        }
        assert!(!udp.is_in_rounds());
    }
}
