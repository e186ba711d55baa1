//! What every actor of the controlling function reads.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant, SystemTime};

use super::party::Party;
use crate::directory::{Directory, Reach};
use crate::floor::stream::Media;
use crate::floor::{CallKind, CallPriority, CallSetup, EventSink, FloorControl, FloorEvent};
use crate::mcptt::identity::{Identity, UserId};
use crate::mcptt::sdp::Codec;
use crate::mcptt::tags::focus_contact;
use crate::sip::dialog::{Envelope, calls_for_sips};
use crate::sip::link::Tag;
use crate::sip::listener::Local;
use crate::sip::message::Request;
use crate::sip::refusal::Refusal;
use crate::sip::session::Face;
use crate::sip::{self, Transport};

/// Starts the user part of a session identity. The call's tag follows.
pub(super) const SESSION_PREFIX: &str = "session-";

#[derive(Debug, Clone)]
pub(crate) struct Settings {
    pub psi: Identity,
    pub invite_timeout: Duration,
    /// Who may speak for other users. `None` lets every trusted source.
    pub peers: Option<Vec<Identity>>,
    /// TNG2.
    pub emergency_time_limit: Option<Duration>,
    pub private_max_duration: Option<Duration>,
    /// How long a roster NOTIFY may wait for the talker.
    pub notify_hold: Duration,
    /// Resource-Priority for a normal, an imminent peril and an emergency call.
    pub resource_priority: [String; 3],
}

impl Settings {
    pub fn resource_priority(&self, priority: CallPriority) -> &str {
        &self.resource_priority[priority as usize]
    }
}

#[derive(Clone)]
pub(crate) struct Context {
    pub settings: Settings,
    pub sip: Arc<sip::Settings>,
    /// For its users. An actor is handed its group, which the API may have made.
    pub directory: Arc<Directory>,
    pub plane: Arc<dyn FloorControl>,
    /// Carries an event to the call with this identity. `false` if it could not.
    pub floor_events: Arc<dyn Fn(Tag, FloorEvent) -> bool + Send + Sync>,
    pub calls: Quota,
    /// One moment on both clocks, by which dates are worked out.
    pub epoch: (Instant, SystemTime),
}

/// We, as one peer sees us.
#[derive(Debug, Clone, Copy)]
pub(super) struct Side<'a> {
    local: Local<'a>,
    peer: Option<SocketAddr>,
    transport: Transport,
    is_sips: bool,
}

impl Context {
    pub fn with_directory(&self, directory: Arc<Directory>) -> Self {
        Self { directory, ..self.clone() }
    }

    pub(super) fn side_of(&self, request: &Request) -> Side<'_> {
        let flow = request.flow;
        Side {
            local: self.sip.listeners.local(flow.listener, Some(flow.remote.ip())),
            peer: Some(flow.remote),
            transport: flow.transport,
            is_sips: calls_for_sips(request),
        }
    }

    pub(super) fn side_towards(&self, envelope: &Envelope) -> Side<'_> {
        let hop = envelope.hop(&self.sip).ok();
        let peer = hop.as_ref().and_then(|hop| hop.address());
        let transport = hop.map_or(Transport::Udp, |hop| hop.transport);
        let local = self.sip.listeners.local_for(peer.map(|peer| peer.ip()), transport);
        Side { local, peer, transport, is_sips: envelope.calls_for_sips(&self.sip) }
    }

    /// How we show ourselves in a call: by its session identity, a temporary GRUU (TS 24.379 4.5).
    pub(super) fn focus(&self, session: Tag, side: Side<'_>) -> Face {
        let scheme = side.scheme();
        self.face(focus_contact(format_args!("{scheme}:{SESSION_PREFIX}{session}@{side};gr")))
    }

    pub(super) fn face(&self, contact: String) -> Face {
        Face { contact: contact.into(), identity: self.settings.psi.as_str().into() }
    }

    /// Addresses a request from us to a user. The error says why there is no way.
    pub(super) fn envelope(&self, user: &UserId) -> Result<Envelope, String> {
        let (uri, to) = match self.directory.reach(user) {
            Reach::Contact(contact) => (contact, &user.0),
            Reach::Participating(psi) => (psi, psi),
            Reach::Id if self.sip.next_hop.is_some() => (&user.0, &user.0),
            Reach::Id => return Err(
                "the user has no contact or participating function, and sip.next_hop is not set"
                    .to_owned(),
            ),
        };
        let from = self.settings.psi.as_str().into();
        Ok(Envelope { uri: uri.uri().without_headers().into(), from, to: to.as_str().into() })
    }

    pub(super) fn is_dispatcher(&self, user: &UserId) -> bool {
        self.directory.user(user).is_some_and(|user| user.dispatcher)
    }

    /// The ID under which `viewer` may see `party` (TS 24.379 6.3.3.4).
    pub(super) fn shown<'a>(&self, party: &'a Party, viewer: &UserId) -> &'a UserId {
        let hides = |_: &&UserId| party.user != *viewer && !self.is_dispatcher(viewer);
        party.anonymous_id.as_ref().filter(hides).unwrap_or(&party.user)
    }

    pub(super) fn open_media(
        &self,
        now: Instant,
        session: Tag,
        call: &CallSetup,
        codec: &Codec,
    ) -> Result<Media, Refusal> {
        let floor_events = self.floor_events.clone();
        let events = EventSink(Arc::new(move |event| floor_events(session, event)));
        Media::open(now, &*self.plane, call, codec.clone(), events)
            .map_err(|error| no_media(call.kind, error))
    }

    pub fn date(&self, at: Instant) -> SystemTime {
        self.epoch.1 + at.saturating_duration_since(self.epoch.0)
    }
}

pub(super) fn no_media(kind: CallKind, error: impl std::fmt::Display) -> Refusal {
    no_resources(kind, format!("no media resources: {error}"))
}

fn no_resources(kind: CallKind, cause: String) -> Refusal {
    let clause = match kind {
        CallKind::Prearranged | CallKind::Broadcast => "TS 24.379 10.1.1.4.2 step 1",
        CallKind::Chat => "TS 24.379 10.1.2.4.1.1 step 1",
        CallKind::Private => "TS 24.379 11.1.1.4.2",
    };
    Refusal::busy(clause, cause)
}

impl Side<'_> {
    pub fn scheme(&self) -> &'static str {
        if self.is_sips { "sips" } else { "sip" }
    }

    /// Ours and the peer's.
    pub fn addresses(&self) -> (IpAddr, Option<SocketAddr>) {
        (self.local.address.ip(), self.peer)
    }
}

/// Prints as the part of a URI after the user.
impl std::fmt::Display for Side<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let transport = match self.transport {
            Transport::Tcp => ";transport=tcp",
            Transport::Tls if !self.is_sips => ";transport=tls",
            _ => "",
        };
        write!(f, "{}{transport}", self.local)
    }
}

/// Counts the calls of all actors against the limit.
#[derive(Debug, Clone)]
pub(crate) struct Quota {
    limit: usize,
    used: Arc<AtomicUsize>,
}

/// One call's share of the [`Quota`], given back when it is dropped.
#[derive(Debug)]
pub(super) struct Permit(Arc<AtomicUsize>);

/// How many emergency calls are admitted past the limit.
const EMERGENCY_RESERVE: usize = 10_000;

impl Quota {
    pub fn new(limit: usize) -> Self {
        Self { limit, used: Arc::default() }
    }

    pub(super) fn take(&self, kind: CallKind, is_emergency: bool) -> Result<Permit, Refusal> {
        let limit = self.limit.saturating_add(if is_emergency { EMERGENCY_RESERVE } else { 0 });
        let take_one = |used| (used < limit).then_some(used + 1);
        match self.used.fetch_update(Ordering::Relaxed, Ordering::Relaxed, take_one) {
            Ok(_) => Ok(Permit(self.used.clone())),
            Err(_) => {
                Err(no_resources(kind, format!("the limit of {} calls is reached", self.limit)))
            }
        }
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::Relaxed);
    }
}
