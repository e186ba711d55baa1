//! SIP over TCP and TLS: the listeners, and the table of connections by remote address (RFC 3261 18).

use std::collections::HashMap;
use std::io;
use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio::task::JoinSet;
use tokio::time::{Sleep, sleep, timeout};

use super::connection::{Connection, News, Opening, Queued, Room, tune};
use super::credentials::Credentials;
use super::tls::Tls;
use crate::sip::Transport;
use crate::sip::endpoint::{Arrival, Transmit};
use crate::sip::flow::{Flow, Host};

/// How many bytes may wait to be written to one connection, and to all together.
const QUEUE_EACH: usize = 32 * 1024 * 1024;
const QUEUE_ALL: usize = 128 * 1024 * 1024;
/// So many may wait for a connection in any case, so that peers who never read cannot silence others.
const QUEUE_ASSURED: usize = 128 * 1024;
/// About what a waiting message takes beside its bytes. For a pong, that is nearly all.
const QUEUE_OVERHEAD: usize = 256;
/// How many messages read from all connections may wait for the router. Readers pause when it is full.
const INBOX: usize = 256;
/// How long accepting rests after it has failed, as it does when descriptors run out.
const ACCEPT_PAUSE: Duration = Duration::from_millis(200);
const CLOSE_GRACE: Duration = Duration::from_millis(300);

pub(super) struct Listener {
    pub address: SocketAddr,
    pub transport: Transport,
    pub socket: TcpListener,
}

pub(super) struct Tcp {
    listeners: Vec<Listener>,
    tls: Tls,
    accept_pause: Option<Pin<Box<Sleep>>>,
    /// An address has several if each side has opened one, or if it goes by several names over TLS.
    table: HashMap<(Transport, SocketAddr), Vec<Handle>>,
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
    /// What the peer must prove before anything is written, if we opened it for TLS.
    name: Option<Host>,
    queue: mpsc::UnboundedSender<Queued>,
    /// Bounds `queue`, in bytes.
    room: Arc<Semaphore>,
}

impl Handle {
    /// Room for a message, in this queue and, past what is assured, in `shared`.
    fn take_room(&self, shared: &Arc<Semaphore>, length: usize) -> Option<Room> {
        let cost = (length + QUEUE_OVERHEAD).try_into().ok()?;
        let take = |room: &Arc<Semaphore>| room.clone().try_acquire_many_owned(cost).ok();
        let own = take(&self.room)?;
        let is_assured = QUEUE_EACH - self.room.available_permits() <= QUEUE_ASSURED;
        Some((own, if is_assured { None } else { Some(take(shared)?) }))
    }
}

impl Tcp {
    pub fn new(
        listeners: Vec<Listener>,
        credentials: Credentials,
        max_connections: usize,
        patience: Duration,
    ) -> Self {
        let (inbox_sender, inbox) = mpsc::channel(INBOX);
        let slots = || Arc::new(Semaphore::new(max_connections.min(Semaphore::MAX_PERMITS)));
        Self {
            listeners,
            tls: Tls::new(credentials, max_connections),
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
                News::Ping(flow) if self.open_for(flow, None).is_some() => {
                    self.send(Transmit {
                        flow,
                        name: None,
                        bytes: Bytes::from_static(b"\r\n"),
                        receipt: None,
                    });
                }
                News::Ended(flow, id) if self.forget(flow, id) => {
                    return Poll::Ready(Arrival::Closed(flow));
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
            while let Poll::Ready(accepted) = self.listeners[listener].socket.poll_accept(cx) {
                match accepted {
                    Ok((stream, remote)) => {
                        let flow = Flow::new(listener, self.listeners[listener].transport, remote);
                        if let Err(cause) = self.accept(flow, stream) {
                            tracing::warn!(peer = %remote, %cause, "a TCP connection was turned away");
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

    fn accept(&mut self, flow: Flow, stream: TcpStream) -> io::Result<()> {
        let slot = take_slot(&self.inbound_slots)?;
        tune(&stream)?;
        let opening = match flow.is_tls() {
            true => Opening::AcceptedTls(self.tls.accept(stream)?),
            false => Opening::Accepted(stream),
        };
        self.start(flow, None, opening, slot);
        Ok(())
    }

    fn connect(&mut self, flow: Flow, name: Option<&Host>) -> io::Result<()> {
        let slot = take_slot(&self.outbound_slots)?;
        let challenge = match (flow.is_tls(), name) {
            (false, _) => None,
            (true, Some(name)) => Some(self.tls.challenge(name)?),
            (true, None) => return Err(io::Error::other("the connection has closed")),
        };
        let from = self.listeners[flow.listener].address.ip();
        self.start(flow, name.cloned(), Opening::Ours { from, challenge }, slot);
        Ok(())
    }

    fn start(
        &mut self,
        flow: Flow,
        name: Option<Host>,
        opening: Opening,
        slot: OwnedSemaphorePermit,
    ) {
        while self.tasks.try_join_next().is_some() {}
        self.next_id += 1;
        let (id, (sender, queue)) = (self.next_id, mpsc::unbounded_channel());
        let flow = Flow { serial: if flow.is_tls() { id } else { 0 }, ..flow };
        let connection = Connection::new(id, flow, self.patience, self.inbox_sender.clone());
        self.tasks.spawn(async move {
            connection.run(opening, queue).await;
            drop(slot);
        });
        let handle = Handle { id, name, queue: sender, room: Arc::new(Semaphore::new(QUEUE_EACH)) };
        self.table.entry((flow.transport, flow.remote)).or_default().push(handle);
    }

    /// Returns whether that was the flow's last connection.
    fn forget(&mut self, flow: Flow, id: u64) -> bool {
        let key = (flow.transport, flow.remote);
        let Some(handles) = self.table.get_mut(&key) else { return false };
        handles.retain(|handle| handle.id != id);
        (handles.is_empty() && self.table.remove(&key).is_some()) || flow.is_tls()
    }

    /// Queues a message on the connection to its peer, which is opened if there is none.
    pub fn send(&mut self, transmit: Transmit) -> Option<Arrival> {
        let (flow, name) = (transmit.flow, transmit.name.as_ref());
        if self.open_for(flow, name).is_none()
            && let Err(why) = self.connect(flow, name)
        {
            return Some(transmit.undelivered(why));
        }
        let handle = self.open_for(flow, name);
        let Some((handle, room)) =
            handle.and_then(|it| Some((it, it.take_room(&self.queue_room, transmit.bytes.len())?)))
        else {
            return Some(transmit.undelivered("the peer reads too slowly"));
        };
        let unsent = handle.queue.send(Queued { transmit, _room: room }).err()?;
        Some(unsent.0.transmit.undelivered("the connection has closed"))
    }

    /// The newest connection that may carry a message.
    fn open_for(&self, flow: Flow, name: Option<&Host>) -> Option<&Handle> {
        let is_fit = |handle: &Handle| match name {
            _ if !flow.is_tls() => true,
            Some(name) => handle.name.as_ref() == Some(name),
            None => handle.id == flow.serial,
        };
        let handles = self.table.get(&(flow.transport, flow.remote))?;
        handles.iter().rfind(|handle| is_fit(handle) && !handle.queue.is_closed())
    }

    pub async fn close(mut self) {
        self.table.clear();
        drop(self.inbox);
        let _ =
            timeout(CLOSE_GRACE, async { while self.tasks.join_next().await.is_some() {} }).await;
    }
}

fn take_slot(slots: &Arc<Semaphore>) -> io::Result<OwnedSemaphorePermit> {
    let slot = slots.clone().try_acquire_owned();
    slot.map_err(|_| io::Error::other("the limit of TCP connections is reached"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pong_counts_for_the_memory_that_it_takes_and_needs_no_shared_room_at_first() {
        let (queue, room) = (mpsc::unbounded_channel().0, Arc::new(Semaphore::new(QUEUE_EACH)));
        let (handle, shared) =
            (Handle { id: 0, name: None, queue, room }, Semaphore::new(0).into());
        let pongs: Vec<_> = std::iter::from_fn(|| handle.take_room(&shared, 2)).collect();
        assert!((1..=QUEUE_ASSURED / size_of::<Queued>()).contains(&pongs.len()));
    }
}
