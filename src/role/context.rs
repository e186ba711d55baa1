//! What every actor reads.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant, SystemTime};

use crate::directory::{Directory, Partner};
use crate::floor::bridge::{Anchor, Bridge, Tidings};
use crate::floor::{CallPriority, FloorControl};
use crate::mcptt::identity::{GroupId, Identity, UserId};
use crate::sip;
use crate::sip::dialog::{Envelope, Way};
use crate::sip::flow::{Flow, InnerEnd};
use crate::sip::link::Tag;
use crate::sip::uri::Uri;

/// Those of the controlling function.
#[derive(Debug, Clone)]
pub(crate) struct Settings {
    pub psi: Identity,
    pub non_controlling_psi: Identity,
    pub invite_timeout: Duration,
    /// How long another system may be silent.
    pub partner_timeout: Duration,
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
    /// The PSI of the participating function, if there is one.
    pub participating: Option<Identity>,
    pub sip: Arc<sip::Settings>,
    /// The PSI of the interworking function, if there is one.
    pub iwf: Option<Identity>,
    /// For its users. An actor is handed its group, which the API may have made.
    pub directory: Arc<Directory>,
    pub plane: Arc<dyn FloorControl>,
    pub anchor: Arc<dyn Anchor>,
    /// Carries news to the call or the bridge with this name. `false` if it could not.
    pub floor_events: Arc<dyn Fn(Tag, Tidings) -> bool + Send + Sync>,
    pub calls: Quota,
    /// One moment on both clocks, by which dates are worked out.
    pub epoch: (Instant, SystemTime),
}

impl Context {
    pub fn with_directory(&self, directory: Arc<Directory>) -> Self {
        Self { directory, ..self.clone() }
    }

    pub fn date(&self, at: Instant) -> SystemTime {
        self.epoch.1 + at.saturating_duration_since(self.epoch.0)
    }

    /// A bridge whose control datagrams come to the actor as mail under `name`.
    pub fn bridge(&self, now: Instant, name: Tag, user: &UserId) -> Box<dyn Bridge> {
        let events = self.floor_events.clone();
        let sink = Arc::new(move |end, datagram| _ = events(name, Tidings::Control(end, datagram)));
        self.anchor.bridge(now, &name.to_string(), user, sink)
    }

    /// Addresses a request from another role to the controlling function of a group: that of the
    /// partner who has the group, or else our own. `client` is the flow of whoever it is made for.
    pub fn to_controller(
        &self,
        group: Option<&GroupId>,
        from: &Identity,
        client: Option<Flow>,
    ) -> Envelope {
        self.to_function(group.and_then(|group| self.directory.home_of(group)), from, client)
    }

    /// The same for the function with this PSI, which may be ours, a partner's or a stranger's.
    pub fn to_psi(&self, psi: &Identity, from: &Identity, client: Option<Flow>) -> Envelope {
        let partner = self.directory.partners().iter().find(|partner| partner.psi == *psi);
        let is_ours = self.is_named(&self.settings.psi, &psi.uri())
            || self.is_non_controlling_psi(&psi.uri());
        let way = match partner.is_some() || is_ours {
            true => self.to_function(partner, from, client).way,
            false => Way::Usual,
        };
        let (uri, to) = (psi.uri().without_headers().into(), psi.as_str().into());
        Envelope { uri, from: from.as_str().into(), to, way }
    }

    fn to_function(
        &self,
        partner: Option<&Partner>,
        from: &Identity,
        client: Option<Flow>,
    ) -> Envelope {
        let (psi, way) = match partner {
            Some(Partner { psi, contact, .. }) => {
                (psi, contact.as_ref().map_or(Way::Usual, |it| Way::To(it.as_str().into())))
            }
            None => (&self.settings.psi, Way::Over(self.sip.inner_flow(InnerEnd::Other, client))),
        };
        Envelope {
            uri: psi.as_str().into(),
            from: from.as_str().into(),
            to: psi.as_str().into(),
            way,
        }
    }

    /// Whether a Request-URI is this PSI of ours, or its user part at one of our addresses.
    pub fn is_named(&self, psi: &Identity, uri: &Uri<'_>) -> bool {
        let own = psi.uri();
        own.has_same_user(uri)
            && (own.host.eq_ignore_ascii_case(uri.host) && own.port == uri.port
                || self.sip.listeners.are_named_by(uri))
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
pub(crate) struct Permit(Arc<AtomicUsize>);

/// How many emergency calls are admitted past the limit.
const EMERGENCY_RESERVE: usize = 10_000;

impl Quota {
    pub fn new(limit: usize) -> Self {
        Self { limit, used: Arc::default() }
    }

    #[cfg(any(test, feature = "internals"))]
    pub fn used(&self) -> usize {
        self.used.load(Ordering::Relaxed)
    }

    /// The error says in words that there is no room.
    pub fn take(&self, is_emergency: bool) -> Result<Permit, String> {
        let limit = self.limit.saturating_add(if is_emergency { EMERGENCY_RESERVE } else { 0 });
        let take_one = |used| (used < limit).then_some(used + 1);
        match self.used.fetch_update(Ordering::Relaxed, Ordering::Relaxed, take_one) {
            Ok(_) => Ok(Permit(self.used.clone())),
            Err(_) => Err(format!("the limit of {} calls is reached", self.limit)),
        }
    }
}

impl Drop for Permit {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::Relaxed);
    }
}
