//! SIP over TCP: the listeners, and the table of connections by remote address (RFC 3261 18).

use std::collections::HashMap;
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{Semaphore, mpsc};
use tokio::task::JoinSet;
use tokio::time::{Sleep, sleep, timeout};

use super::connection::{Connection, News, Queued};
use crate::sip::Transport;
use crate::sip::endpoint::{Arrival, Transmit};
use crate::sip::flow::Flow;

/// How many bytes may wait to be written to one connection, and to all together.
const QUEUE_EACH: usize = 32 * 1024 * 1024;
const QUEUE_ALL: usize = 512 * 1024 * 1024;
/// How many messages read from all connections may wait for the router. Readers pause when it is full.
const INBOX: usize = 256;
/// How long accepting rests after it has failed, as it does when descriptors run out.
const ACCEPT_PAUSE: Duration = Duration::from_millis(200);
const CLOSE_GRACE: Duration = Duration::from_millis(300);

pub(super) struct Tcp {
    listeners: Vec<(SocketAddr, TcpListener)>,
    accept_pause: Option<Pin<Box<Sleep>>>,
    /// The last for each address is the one in use. There are two if each side has opened one.
    table: HashMap<SocketAddr, Vec<Handle>>,
    next_id: u64,
    /// Kept apart, so that a flood of connections to us cannot stop us from calling out.
    inbound_slots: Arc<Semaphore>,
    outbound_slots: Arc<Semaphore>,
    queue_room: Arc<Semaphore>,
    patience: Duration,
    inbox: mpsc::Receiver<News>,
    inbox_sender: mpsc::Sender<News>,
    tasks: JoinSet<()>,
}

/// Dropping it closes the connection once its queue is written.
struct Handle {
    id: u64,
    queue: mpsc::UnboundedSender<Queued>,
    /// Bounds `queue`, in bytes.
    room: Arc<Semaphore>,
}

impl Tcp {
    pub fn new(
        listeners: Vec<(SocketAddr, TcpListener)>,
        max_connections: usize,
        patience: Duration,
    ) -> Self {
        let (inbox_sender, inbox) = mpsc::channel(INBOX);
        let slots = || Arc::new(Semaphore::new(max_connections.min(Semaphore::MAX_PERMITS)));
        Self {
            listeners,
            accept_pause: None,
            table: HashMap::new(),
            next_id: 0,
            inbound_slots: slots(),
            outbound_slots: slots(),
            queue_room: Arc::new(Semaphore::new(QUEUE_ALL)),
            patience,
            inbox,
            inbox_sender,
            tasks: JoinSet::new(),
        }
    }

    pub fn poll_arrival(&mut self, cx: &mut Context<'_>) -> Poll<Arrival> {
        let _ = self.poll_accept(cx);
        while let Some(news) = ready!(self.inbox.poll_recv(cx)) {
            match news {
                News::Arrival(arrival) => return Poll::Ready(arrival),
                News::Ping(flow) if self.table.contains_key(&flow.remote) => {
                    self.send(Transmit { flow, bytes: Bytes::from_static(b"\r\n"), receipt: None });
                }
                News::Ended(remote, id) if self.forget(remote, id) => {
                    return Poll::Ready(Arrival::Closed(remote));
                }
                News::Ping(_) | News::Ended(..) => {}
            }
        }
        Poll::Pending
    }

    fn poll_accept(&mut self, cx: &mut Context<'_>) -> Poll<()> {
        if let Some(pause) = &mut self.accept_pause {
            ready!(pause.as_mut().poll(cx));
            self.accept_pause = None;
        }
        for listener in 0..self.listeners.len() {
            while let Poll::Ready(accepted) = self.listeners[listener].1.poll_accept(cx) {
                match accepted {
                    Ok((stream, remote)) => {
                        if let Err(cause) = self.start(
                            Flow { listener, transport: Transport::Tcp, remote },
                            Some(stream),
                        ) {
                            tracing::warn!(peer = %remote, cause, "a TCP connection was turned away");
                        }
                    }
                    Err(error) => {
                        tracing::warn!(%error, "cannot accept TCP connections");
                        self.accept_pause = Some(Box::pin(sleep(ACCEPT_PAUSE)));
                        return self.poll_accept(cx);
                    }
                }
            }
        }
        Poll::Pending
    }

    /// Starts the task of a connection that was accepted, or that it is to open.
    fn start(&mut self, flow: Flow, accepted: Option<TcpStream>) -> Result<(), &'static str> {
        let slots = if accepted.is_some() { &self.inbound_slots } else { &self.outbound_slots };
        let slot = slots
            .clone()
            .try_acquire_owned()
            .map_err(|_| "the limit of TCP connections is reached")?;
        while self.tasks.try_join_next().is_some() {}
        self.next_id += 1;
        let (id, (sender, queue)) = (self.next_id, mpsc::unbounded_channel());
        let local = self.listeners[flow.listener].0.ip();
        let connection = Connection {
            id,
            flow,
            local,
            patience: self.patience,
            inbox: self.inbox_sender.clone(),
        };
        self.tasks.spawn(async move {
            connection.run(accepted, queue).await;
            drop(slot);
        });
        self.table.entry(flow.remote).or_default().push(Handle {
            id,
            queue: sender,
            room: Arc::new(Semaphore::new(QUEUE_EACH)),
        });
        Ok(())
    }

    /// Returns whether that was the last connection to this address.
    fn forget(&mut self, remote: SocketAddr, id: u64) -> bool {
        let Some(handles) = self.table.get_mut(&remote) else { return false };
        handles.retain(|handle| handle.id != id);
        handles.is_empty() && self.table.remove(&remote).is_some()
    }

    /// Queues a message on the connection to its peer, which is opened if there is none.
    pub fn send(&mut self, transmit: Transmit) -> Option<Arrival> {
        if self.open_to(transmit.flow.remote).is_none()
            && let Err(why) = self.start(transmit.flow, None)
        {
            return Some(transmit.undelivered(why));
        }
        let handle = self.open_to(transmit.flow.remote);
        let take = |room: &Arc<Semaphore>| {
            room.clone().try_acquire_many_owned(transmit.bytes.len().try_into().ok()?).ok()
        };
        let Some((handle, room)) = handle
            .and_then(|handle| Some((handle, [take(&handle.room)?, take(&self.queue_room)?])))
        else {
            return Some(transmit.undelivered("the peer reads too slowly"));
        };
        let unsent = handle.queue.send(Queued { transmit, _room: room }).err()?;
        Some(unsent.0.transmit.undelivered("the connection has closed"))
    }

    fn open_to(&self, remote: SocketAddr) -> Option<&Handle> {
        self.table.get(&remote)?.iter().rfind(|handle| !handle.queue.is_closed())
    }

    pub async fn close(mut self) {
        self.table.clear();
        drop(self.inbox);
        let _ =
            timeout(CLOSE_GRACE, async { while self.tasks.join_next().await.is_some() {} }).await;
    }
}
