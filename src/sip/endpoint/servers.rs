//! The server transactions, and how a request finds its own (RFC 3261 17.2.3).

use std::hash::{BuildHasher, Hasher, RandomState};
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Instant;

use hashbrown::HashTable;

use super::lingering::Lingering;
use crate::sip::flow::{Flow, Host};
use crate::sip::link::{Incoming, ServerId, Tag};
use crate::sip::message::Request;
use crate::sip::timer::{Schedule, earliest};
use crate::sip::transaction::ServerTransaction;
use crate::sip::via::Via;

#[derive(Debug)]
pub(super) struct Server {
    pub machine: ServerTransaction,
    pub id: ServerId,
    /// Tells it from the others with its key.
    pub path: u64,
    pub way_back: WayBack,
    pub tag: Tag,
    /// The request, until it has a final response.
    pub unanswered: Option<Arc<Request>>,
    pub is_assigned: bool,
    scheduled: Option<Instant>,
}

/// What is kept of one that lingers, besides its last response.
#[derive(Debug)]
struct Finished {
    serial: u64,
    path: u64,
    way_back: WayBack,
    tag: Tag,
    is_invite: bool,
}

/// Where responses go (RFC 3261 18.2.2, RFC 3581 4).
#[derive(Debug, Clone)]
pub(super) struct WayBack {
    pub flow: Flow,
    /// For when the connection is gone.
    port: u16,
    /// Whom a new TLS connection must prove to be.
    pub name: Option<Box<Host>>,
}

impl WayBack {
    pub fn of(via: &Via<'_>, mut flow: Flow) -> Self {
        let listens_at = via.listens_at(flow);
        if !flow.is_reliable() && !via.params.has("rport") {
            flow.remote = listens_at;
        }
        Self {
            flow,
            port: listens_at.port(),
            name: flow.is_tls().then(|| Host::of(via.host).into()),
        }
    }

    pub fn listens_at(&self) -> SocketAddr {
        let mut address = self.flow.remote;
        address.set_port(self.port);
        address
    }
}

#[derive(Debug, Default)]
pub(super) struct Servers {
    /// By their keys. Boxed, so that the table grows without holding everything up.
    active: HashTable<Box<Server>>,
    lingering: Lingering<Finished>,
    schedule: Schedule<ServerId>,
    /// Keys and paths are compared as digests of 64 bits each, which no peer can work out or aim at.
    digester: RandomState,
    last_serial: u64,
}

impl Server {
    pub fn incoming(&self) -> Option<Incoming> {
        self.unanswered.clone().map(|request| Incoming { id: self.id, tag: self.tag, request })
    }
}

impl Servers {
    pub fn len(&self) -> usize {
        self.active.len() + self.lingering.len()
    }

    /// What a request has in common with its copies, and an INVITE with its ACK and CANCEL.
    pub fn key(&self, request: &Request, method: &str) -> u64 {
        self.digest(request.cseq.into(), [method, &request.call_id, request.from_tag()])
    }

    /// The way that a request took to us, by the old rule or the new. The source host counts too,
    /// or any other could draw the responses to itself by repeating the request.
    pub fn path(&self, request: &Request) -> u64 {
        let uri = if request.has_unique_branch() { "" } else { request.uri().as_str() };
        let (source, via) = (request.flow.remote.ip().to_canonical(), request.top_via());
        let source = match source {
            IpAddr::V4(ip) => ip.to_bits().into(),
            IpAddr::V6(ip) => self.digester.hash_one(ip),
        };
        self.digest(
            source << 16 | u64::from(via.port.unwrap_or(0)),
            [request.branch(), via.host, uri],
        )
    }

    /// In few writes, since each costs more than its bytes do.
    fn digest(&self, number: u64, texts: [&str; 3]) -> u64 {
        let mut hasher = self.digester.build_hasher();
        hasher.write_u128(
            u128::from(number) << 64 | (texts[0].len() as u128) << 32 | texts[1].len() as u128,
        );
        texts.iter().for_each(|text| hasher.write(text.as_bytes()));
        hasher.finish()
    }

    /// Starts a transaction.
    pub fn insert(
        &mut self,
        machine: ServerTransaction,
        [key, path]: [u64; 2],
        way_back: WayBack,
        tag: Tag,
        request: Arc<Request>,
    ) -> ServerId {
        self.last_serial += 1;
        let finished = Finished { serial: self.last_serial, path, way_back, tag, is_invite: false };
        self.activate(key, machine, finished, Some(request))
    }

    fn activate(
        &mut self,
        key: u64,
        machine: ServerTransaction,
        Finished { serial, path, way_back, tag, .. }: Finished,
        unanswered: Option<Arc<Request>>,
    ) -> ServerId {
        let (id, is_assigned) = (ServerId { serial, key }, false);
        let mut server = Box::new(Server {
            machine,
            id,
            path,
            way_back,
            tag,
            unanswered,
            is_assigned,
            scheduled: None,
        });
        self.schedule.update(id, &mut server.scheduled, server.machine.deadline());
        self.active.insert_unique(key, server, |server| server.id.key);
        id
    }

    /// Brings back those with this key that linger. Nothing else finds them.
    pub fn revive(&mut self, key: u64) {
        while let Some((until, finished, last)) = self.lingering.take(key) {
            let machine = ServerTransaction::lingering(finished.is_invite, until, last);
            self.activate(key, machine, finished, None);
        }
    }

    pub fn copies(&self, key: u64) -> impl Iterator<Item = &Server> {
        self.active.iter_hash(key).map(Box::as_ref).filter(move |server| server.id.key == key)
    }

    /// The oldest with this key that `matches`.
    pub fn find(&self, key: u64, matches: impl Fn(&Server) -> bool) -> Option<ServerId> {
        self.copies(key).filter(|server| matches(server)).map(|server| server.id).min()
    }

    pub fn get(&mut self, id: ServerId) -> Option<&mut Server> {
        self.active.find_mut(id.key, |server| server.id == id).map(Box::as_mut)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Server> {
        self.active.iter().map(Box::as_ref)
    }

    /// Brings the schedule and the tables in line with the machine's state.
    pub fn settle(&mut self, id: ServerId) {
        let Ok(mut entry) = self.active.find_entry(id.key, |server| server.id == id) else {
            return;
        };
        let Server { machine, scheduled, .. } = &mut **entry.get_mut();
        let deadline = machine.deadline();
        let until = deadline.filter(|&at| machine.is_lingering() && self.lingering.admits(at));
        self.schedule.update(id, scheduled, deadline.filter(|_| until.is_none()));
        if let Some(until) = until {
            let Server { machine, path, way_back, tag, .. } = *entry.remove().0;
            let finished =
                Finished { serial: id.serial, path, way_back, tag, is_invite: machine.is_invite() };
            let last = machine.handle_retransmission().map_or(&[][..], |last| last);
            self.lingering.push(id.key, until, finished, &[last]);
        } else if machine.is_terminated() {
            entry.remove();
        }
    }

    pub fn expire(&mut self, now: Instant) {
        self.lingering.expire(now);
    }

    /// One whose timer is due. It stays so until it is settled.
    pub fn due(&self, now: Instant) -> Option<ServerId> {
        self.schedule.due(now)
    }

    pub fn next(&self) -> Option<Instant> {
        earliest([self.schedule.next(), self.lingering.next()])
    }
}
