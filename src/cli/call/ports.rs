//! A client's own media sockets.

use std::collections::BTreeMap;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::{Context, Poll};
use std::time::Instant;

use bytes::Bytes;
use socket2::SockRef;
use tokio::io::ReadBuf;
use tokio::net::UdpSocket;

use crate::client::{Host, Ports};
use crate::floor::LocalMedia;
use crate::mcptt::identity::GroupId;
use crate::mcptt::sdp::{Description, Format};
use crate::sip::dialog::Envelope;
use crate::sip::link::Tag;
use crate::sip::side::Addresses;

const MAX_PACKET: usize = 4096;
/// How many packets one socket delivers before the others have their go.
const BATCH: usize = 256;
/// How often to look for an even port whose next is free too.
const BIND_ATTEMPTS: usize = 64;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Channel {
    Speech,
    Floor,
}

/// The sockets of every session that is open, by its name.
#[derive(Clone, Default)]
pub(super) struct Board(Arc<Mutex<Jacks>>);

#[derive(Default)]
struct Jacks {
    open: BTreeMap<Tag, Arc<Sockets>>,
    /// The floor control that has been sent, if anyone wants to know.
    sent: Option<Vec<Bytes>>,
}

struct Sockets {
    speech: UdpSocket,
    floor: UdpSocket,
    /// Bound only so that reports draw no ICMP error.
    _rtcp: std::net::UdpSocket,
}

/// What a client in a process of its own runs on.
pub(super) struct Terminal {
    pub board: Board,
    pub to_server: Envelope,
}

struct Plug {
    board: Board,
    name: Tag,
    sockets: Arc<Sockets>,
    local: LocalMedia,
    /// For speech, and for floor control.
    remote: [Option<SocketAddr>; 2],
}

impl Board {
    fn lock(&self) -> MutexGuard<'_, Jacks> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// What has been sent since this was last called. Nothing is kept before the first call.
    pub fn take_sent(&self) -> Vec<Bytes> {
        self.lock().sent.replace(Vec::new()).unwrap_or_default()
    }

    /// All that has come. If nothing has, the task is woken when something does.
    pub fn receive(&self, cx: &mut Context<'_>) -> Vec<(Tag, Channel, SocketAddr, Bytes)> {
        let (mut packets, mut space) = (Vec::new(), [0; MAX_PACKET]);
        for (&name, sockets) in &self.lock().open {
            for (channel, socket) in
                [(Channel::Speech, &sockets.speech), (Channel::Floor, &sockets.floor)]
            {
                for _ in 0..BATCH {
                    let mut buffer = ReadBuf::new(&mut space);
                    match socket.poll_recv_from(cx, &mut buffer) {
                        Poll::Ready(Ok(source)) => {
                            packets.push((
                                name,
                                channel,
                                source,
                                Bytes::copy_from_slice(buffer.filled()),
                            ));
                        }
                        Poll::Ready(Err(error)) => {
                            tracing::debug!(%error, "a media socket could not be read")
                        }
                        Poll::Pending => break,
                    }
                }
            }
        }
        packets
    }
}

/// RTP takes an even port, and RTCP the next (RFC 3550 11).
fn bind(ip: IpAddr) -> io::Result<(Sockets, LocalMedia)> {
    let bound = |port| std::net::UdpSocket::bind((ip, port));
    let pair = || -> io::Result<_> {
        let first = bound(0)?;
        let port = first.local_addr()?.port();
        let second = bound(port ^ 1)?;
        Ok(if port % 2 == 0 { (first, second) } else { (second, first) })
    };
    let (speech, _rtcp) = (1..BIND_ATTEMPTS).find_map(|_| pair().ok()).map_or_else(pair, Ok)?;
    let floor = bound(0)?;
    let local = LocalMedia::new(ip, speech.local_addr()?.port(), floor.local_addr()?.port());
    let adopt = |socket: std::net::UdpSocket| {
        socket.set_nonblocking(true).and_then(|()| UdpSocket::from_std(socket))
    };
    Ok((Sockets { speech: adopt(speech)?, floor: adopt(floor)?, _rtcp }, local))
}

impl Host for Terminal {
    fn envelope(&self, _: Option<&GroupId>) -> Envelope {
        self.to_server.clone()
    }

    fn open_ports(
        &mut self,
        _: Instant,
        name: Tag,
        signalling: Addresses,
        _: Option<&Description>,
    ) -> Result<Box<dyn Ports>, String> {
        let ip = signalling.ours;
        let (sockets, local) =
            bind(ip).map_err(|error| format!("cannot open media ports on {ip}: {error}"))?;
        let sockets = Arc::new(sockets);
        self.board.lock().open.insert(name, sockets.clone());
        Ok(Box::new(Plug { board: self.board.clone(), name, sockets, local, remote: [None; 2] }))
    }
}

/// Straight to the socket. A packet that it will not take is lost, as it would be on the way.
fn send(socket: &UdpSocket, datagram: &[u8], to: Option<SocketAddr>) {
    if let Some(Err(error)) = to.map(|to| SockRef::from(socket).send_to(datagram, &to.into())) {
        tracing::debug!(%error, "a media packet could not be sent");
    }
}

impl Ports for Plug {
    fn local(&self) -> LocalMedia {
        self.local
    }

    fn connect(&mut self, _: Instant, remote: &Description, _: &[Format]) {
        let addresses = [Some(remote.speech.address), remote.floor.map(|floor| floor.address)];
        self.remote = addresses.map(|address| address.filter(|it| !it.ip().is_unspecified()));
    }

    fn send_control(&mut self, _: Instant, datagram: &[u8]) {
        send(&self.sockets.floor, datagram, self.remote[Channel::Floor as usize]);
        self.board
            .lock()
            .sent
            .iter_mut()
            .for_each(|sent| sent.push(Bytes::copy_from_slice(datagram)));
    }

    fn send_speech(&mut self, packet: &[u8]) {
        send(&self.sockets.speech, packet, self.remote[Channel::Speech as usize]);
    }

    /// It asks the system, since Tokio may not have seen yet that there is something to read.
    fn waiting_speech(&mut self) -> Vec<(SocketAddr, Bytes)> {
        let Ok(socket) = SockRef::from(&self.sockets.speech).try_clone() else { return Vec::new() };
        let (socket, mut space) = (std::net::UdpSocket::from(socket), [0; MAX_PACKET]);
        let next = || {
            let (length, source) = socket.recv_from(&mut space).ok()?;
            Some((source, Bytes::copy_from_slice(&space[..length])))
        };
        std::iter::from_fn(next).take(BATCH).collect()
    }
}

impl Drop for Plug {
    fn drop(&mut self) {
        self.board.lock().open.remove(&self.name);
    }
}
