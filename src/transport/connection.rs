//! The task of one TCP or TLS connection. However its peer stalls, nobody else waits.

use std::future::poll_fn;
use std::io;
use std::mem::MaybeUninit;
use std::net::{IpAddr, SocketAddr};
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::BytesMut;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, ReadBuf};
use tokio::net::{TcpSocket, TcpStream};
use tokio::sync::{OwnedSemaphorePermit, mpsc};
use tokio::time::{Instant, timeout, timeout_at};

use super::tls::{Challenge, Handshake};
use crate::sip::endpoint::{Arrival, Transmit};
use crate::sip::flow::Flow;
use crate::sip::framing::{Frame, Framer};

/// Short, so that a request that went to TCP for its size alone soon falls back to UDP.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// However small T1 is set, a peer gets this long to finish a message or to read one.
const LEAST_PATIENCE: Duration = Duration::from_secs(10);
/// After this much silence the system checks whether the peer is still there.
const KEEPALIVE: Duration = Duration::from_secs(120);
/// How long unread input is thrown away before closing. Closing on it would reset the connection,
/// and the peer might never see our last response.
const LINGER: Duration = Duration::from_secs(2);
const READ_SIZE: usize = 8 * 1024;
/// Waiting messages are joined into one write up to about this size.
const WRITE_SIZE: usize = 64 * 1024;

pub(super) enum News {
    Arrival(Arrival),
    Ping(Flow),
    /// Nothing more will be read from the connection with this flow and number.
    Ended(Flow, u64),
}

/// A message's share of its own queue, and of all queues together.
pub(super) type Room = (OwnedSemaphorePermit, Option<OwnedSemaphorePermit>);

pub(super) struct Queued {
    pub transmit: Transmit,
    pub _room: Room,
}

/// How a connection comes about.
pub(super) enum Opening {
    Accepted(TcpStream),
    AcceptedTls(Handshake),
    Ours { from: IpAddr, challenge: Option<Challenge> },
}

pub(super) struct Connection {
    id: u64,
    flow: Flow,
    patience: Duration,
    inbox: mpsc::Sender<News>,
    has_heard: AtomicBool,
}

/// What has yet to reach the peer.
struct Outbox {
    queue: mpsc::UnboundedReceiver<Queued>,
    /// Taken from the queue, and not known to have been written.
    unwritten: Vec<Queued>,
    /// The first write, which counts as lost if the connection breaks before the peer has said a
    /// word. In TLS 1.3 we learn only after it that our certificate was refused.
    first: Option<Vec<Transmit>>,
}

impl Connection {
    pub fn new(id: u64, flow: Flow, patience: Duration, inbox: mpsc::Sender<News>) -> Self {
        Self { id, flow, patience: patience.max(LEAST_PATIENCE), inbox, has_heard: false.into() }
    }

    pub async fn run(self, opening: Opening, queue: mpsc::UnboundedReceiver<Queued>) {
        let mut outbox = Outbox { queue, unwritten: Vec::new(), first: None };
        let Err(error) = self.serve(opening, &mut outbox).await else { return };
        let has_heard = self.has_heard.load(Ordering::Relaxed);
        // A health check connects and leaves.
        if self.flow.is_tls() && !has_heard && error.kind() != io::ErrorKind::UnexpectedEof {
            tracing::warn!(peer = %self.flow, %error, "a TLS connection has failed");
        } else {
            tracing::debug!(peer = %self.flow, %error, "a connection has failed");
        }
        let Outbox { mut queue, unwritten, first } = outbox;
        queue.close();
        self.tell(News::Ended(self.flow, self.id)).await;
        let queued = unwritten.into_iter().chain(std::iter::from_fn(|| queue.try_recv().ok()));
        let first = first.filter(|_| !has_heard).unwrap_or_default();
        for transmit in first.into_iter().chain(queued.map(|queued| queued.transmit)) {
            self.tell(News::Arrival(transmit.undelivered(&error))).await;
        }
    }

    async fn serve(&self, opening: Opening, outbox: &mut Outbox) -> io::Result<()> {
        let is_inbound = !matches!(opening, Opening::Ours { .. });
        let mut stream = match opening {
            Opening::Accepted(stream) => stream,
            Opening::Ours { from, challenge: None } => self.connect(from).await?,
            Opening::AcceptedTls(handshake) => {
                return self.serve_tls(handshake, is_inbound, outbox).await;
            }
            Opening::Ours { from, challenge: Some(challenge) } => {
                let handshake = challenge.put_to(self.connect(from).await?);
                return self.serve_tls(handshake, is_inbound, outbox).await;
            }
        };
        self.converse(stream.split(), is_inbound, outbox).await
    }

    async fn serve_tls(
        &self,
        handshake: Handshake,
        is_inbound: bool,
        outbox: &mut Outbox,
    ) -> io::Result<()> {
        self.converse(tokio::io::split(handshake.finish().await?), is_inbound, outbox).await
    }

    async fn converse(
        &self,
        (mut reader, writer): (impl AsyncRead + Unpin, impl AsyncWrite + Unpin),
        is_inbound: bool,
        outbox: &mut Outbox,
    ) -> io::Result<()> {
        {
            let mut writing = std::pin::pin!(self.write(writer, outbox));
            tokio::select! {
                written = &mut writing => written?,
                read = self.read(&mut reader, is_inbound) => {
                    read?;
                    // The table then drops its end of the queue, and the writer finishes what is in it.
                    self.tell(News::Ended(self.flow, self.id)).await;
                    writing.await?;
                }
            }
        }
        let _ = timeout(LINGER, tokio::io::copy(&mut reader, &mut tokio::io::sink())).await;
        Ok(())
    }

    async fn connect(&self, from: IpAddr) -> io::Result<TcpStream> {
        let socket = if from.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        socket.bind(SocketAddr::new(from, 0))?;
        let stream = timeout(CONNECT_TIMEOUT, socket.connect(self.flow.remote))
            .await
            .map_err(|_| stalled("the peer does not take the connection"))??;
        tune(&stream)?;
        Ok(stream)
    }

    /// Reads until the stream ends or can no longer be cut into messages.
    async fn read(
        &self,
        reader: &mut (impl AsyncRead + Unpin),
        is_inbound: bool,
    ) -> io::Result<()> {
        let (mut framer, mut buffer) = (Framer::default(), BytesMut::new());
        // A peer that has connected must say something, and a message once begun must be finished.
        let mut deadline = is_inbound.then(|| Instant::now() + self.patience);
        loop {
            let reading = poll_fn(|cx| poll_append(cx, reader, &mut buffer));
            let length = match deadline {
                Some(deadline) => timeout_at(deadline, reading)
                    .await
                    .map_err(|_| stalled("the peer has stopped sending"))??,
                None => reading.await?,
            };
            if length == 0 {
                return Ok(());
            }
            self.has_heard.store(true, Ordering::Relaxed);
            while let Some(frame) = framer.next(&mut buffer) {
                deadline = None;
                match frame {
                    Frame::Ping => self.tell(News::Ping(self.flow)).await,
                    Frame::Message(bytes) => {
                        self.tell(News::Arrival(Arrival::Message(self.flow, bytes))).await
                    }
                    Frame::Last(bytes) => {
                        self.tell(News::Arrival(Arrival::Message(self.flow, bytes))).await;
                        return Ok(());
                    }
                }
            }
            if buffer.is_empty() {
                // An idle connection holds no buffer.
                buffer = BytesMut::new();
            } else {
                deadline.get_or_insert_with(|| Instant::now() + self.patience);
            }
            tokio::task::consume_budget().await;
        }
    }

    async fn write(
        &self,
        mut writer: impl AsyncWrite + Unpin,
        Outbox { queue, unwritten, first }: &mut Outbox,
    ) -> io::Result<()> {
        let too_slow = |_| stalled("the peer has stopped reading");
        while let Some(oldest) = queue.recv().await {
            let mut bytes = oldest.transmit.bytes.to_vec();
            unwritten.push(oldest);
            while bytes.len() < WRITE_SIZE
                && let Ok(next) = queue.try_recv()
            {
                bytes.extend_from_slice(&next.transmit.bytes);
                unwritten.push(next);
            }
            let writing = async {
                writer.write_all(&bytes).await?;
                writer.flush().await
            };
            timeout(self.patience, writing).await.map_err(too_slow)??;
            let written = unwritten.drain(..).map(|queued| queued.transmit);
            if self.has_heard.load(Ordering::Relaxed) {
                *first = None;
            } else if first.is_none() {
                *first = Some(written.collect());
            }
        }
        timeout(self.patience, writer.shutdown()).await.map_err(too_slow)?
    }

    async fn tell(&self, news: News) {
        // It fails only when the server has stopped.
        let _ = self.inbox.send(news).await;
    }
}

pub(super) fn tune(stream: &TcpStream) -> io::Result<()> {
    stream.set_nodelay(true)?;
    SockRef::from(stream).set_tcp_keepalive(&TcpKeepalive::new().with_time(KEEPALIVE))
}

/// Reads by way of the stack, so that waiting takes no buffer. 0 is the end of the stream.
fn poll_append(
    cx: &mut Context<'_>,
    reader: &mut (impl AsyncRead + Unpin),
    buffer: &mut BytesMut,
) -> Poll<io::Result<usize>> {
    let mut space = [MaybeUninit::uninit(); READ_SIZE];
    let mut space = ReadBuf::uninit(&mut space);
    match ready!(Pin::new(reader).poll_read(cx, &mut space)) {
        // Many peers leave without close_notify. Content-Length shows any message that was cut short.
        Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {}
        outcome => outcome?,
    }
    buffer.extend_from_slice(space.filled());
    Poll::Ready(Ok(space.filled().len()))
}

fn stalled(why: &'static str) -> io::Error {
    io::Error::new(io::ErrorKind::TimedOut, why)
}
