//! The task of one TCP connection. However its peer stalls, nobody else waits.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use bytes::BytesMut;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::AsyncWriteExt;
use tokio::net::tcp::{ReadHalf, WriteHalf};
use tokio::net::{TcpSocket, TcpStream};
use tokio::sync::{OwnedSemaphorePermit, mpsc};
use tokio::time::{Instant, timeout, timeout_at};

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
    /// Nothing more will be read from the connection with this address and number.
    Ended(SocketAddr, u64),
}

pub(super) struct Queued {
    pub transmit: Transmit,
    pub _room: [OwnedSemaphorePermit; 2],
}

pub(super) struct Connection {
    pub id: u64,
    pub flow: Flow,
    /// The address to connect from.
    pub local: IpAddr,
    pub patience: Duration,
    pub inbox: mpsc::Sender<News>,
}

impl Connection {
    pub async fn run(
        mut self,
        accepted: Option<TcpStream>,
        mut queue: mpsc::UnboundedReceiver<Queued>,
    ) {
        self.patience = self.patience.max(LEAST_PATIENCE);
        let mut unwritten = Vec::new();
        let Err(error) = self.serve(accepted, &mut queue, &mut unwritten).await else { return };
        tracing::debug!(peer = %self.flow, %error, "a TCP connection has failed");
        queue.close();
        self.tell(News::Ended(self.flow.remote, self.id)).await;
        for queued in unwritten.into_iter().chain(std::iter::from_fn(|| queue.try_recv().ok())) {
            self.tell(News::Arrival(queued.transmit.undelivered(&error))).await;
        }
    }

    async fn serve(
        &self,
        accepted: Option<TcpStream>,
        queue: &mut mpsc::UnboundedReceiver<Queued>,
        unwritten: &mut Vec<Queued>,
    ) -> io::Result<()> {
        let is_inbound = accepted.is_some();
        let mut stream = match accepted {
            Some(stream) => stream,
            None => self.connect().await?,
        };
        stream.set_nodelay(true)?;
        SockRef::from(&stream).set_tcp_keepalive(&TcpKeepalive::new().with_time(KEEPALIVE))?;
        let (mut reader, writer) = stream.split();
        {
            let mut writing = std::pin::pin!(self.write(writer, queue, unwritten));
            tokio::select! {
                written = &mut writing => written?,
                read = self.read(&mut reader, is_inbound) => {
                    read?;
                    // The table then drops its end of the queue, and the writer finishes what is in it.
                    self.tell(News::Ended(self.flow.remote, self.id)).await;
                    writing.await?;
                }
            }
        }
        let _ = timeout(LINGER, tokio::io::copy(&mut reader, &mut tokio::io::sink())).await;
        Ok(())
    }

    async fn connect(&self) -> io::Result<TcpStream> {
        let socket = if self.local.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
        socket.bind(SocketAddr::new(self.local, 0))?;
        timeout(CONNECT_TIMEOUT, socket.connect(self.flow.remote))
            .await
            .map_err(|_| stalled("the peer does not take the connection"))?
    }

    /// Reads until the stream ends or can no longer be cut into messages.
    async fn read(&self, reader: &mut ReadHalf<'_>, is_inbound: bool) -> io::Result<()> {
        let (mut framer, mut buffer) = (Framer::default(), BytesMut::new());
        // A peer that has connected must say something, and a message once begun must be finished.
        let mut deadline = is_inbound.then(|| Instant::now() + self.patience);
        loop {
            let readable = reader.readable();
            match deadline {
                Some(deadline) => timeout_at(deadline, readable)
                    .await
                    .map_err(|_| stalled("the peer has stopped sending"))??,
                None => readable.await?,
            }
            buffer.reserve(READ_SIZE);
            match reader.try_read_buf(&mut buffer) {
                Ok(0) => return Ok(()),
                Err(error) if error.kind() != io::ErrorKind::WouldBlock => return Err(error),
                _ => {}
            }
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
        mut writer: WriteHalf<'_>,
        queue: &mut mpsc::UnboundedReceiver<Queued>,
        unwritten: &mut Vec<Queued>,
    ) -> io::Result<()> {
        while let Some(first) = queue.recv().await {
            let mut bytes = first.transmit.bytes.to_vec();
            unwritten.push(first);
            while bytes.len() < WRITE_SIZE
                && let Ok(next) = queue.try_recv()
            {
                bytes.extend_from_slice(&next.transmit.bytes);
                unwritten.push(next);
            }
            timeout(self.patience, writer.write_all(&bytes))
                .await
                .map_err(|_| stalled("the peer has stopped reading"))??;
            unwritten.clear();
        }
        writer.shutdown().await
    }

    async fn tell(&self, news: News) {
        // It fails only when the server has stopped.
        let _ = self.inbox.send(news).await;
    }
}

fn stalled(why: &'static str) -> io::Error {
    io::Error::new(io::ErrorKind::TimedOut, why)
}
