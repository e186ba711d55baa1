//! The boundary between call control and the media plane (TS 24.380 6.3).
//!
//! Call control negotiates SDP and decides who is in a call. A [`FloorControl`] carries speech and
//! arbitrates the floor. No method may block: each is called on the way to a SIP message, and what
//! it has done by the time it returns is done before that message leaves.

pub(crate) mod announcements;
pub(crate) mod arbiter;
pub(crate) mod bridge;
pub(crate) mod call_control;
pub(crate) mod packet;
mod participant;
pub(crate) mod signalling_only;
pub(crate) mod stream;
pub(crate) mod talk;

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::{Duration, Instant};

pub use self::participant::{
    FloorChannel, FloorRequest, Participant, ParticipantId, SpeechFormat, SpeechStream,
};
pub use self::talk::Talk;
use crate::mcptt::sdp::Description;
use crate::sip::side::Addresses;

/// A media plane. One serves every call that a server controls.
pub trait FloorControl: Send + Sync + 'static {
    /// Begins a call's media, before anyone is invited or answered.
    ///
    /// # Errors
    ///
    /// If there is no room for another call. The request gets 500 with Retry-After.
    fn open(
        &self,
        call: &CallSetup,
        events: EventSink,
    ) -> Result<Box<dyn FloorSession>, MediaError>;

    /// Whether speech is kept until someone can hear it, so that a caller may be answered before
    /// any member has (TS 24.380 6.3.2.2).
    fn buffers(&self) -> bool {
        false
    }

    /// Whether floor requests can be queued, and so whether `mc_queueing` is negotiated.
    fn queues(&self) -> bool {
        false
    }

    /// T4 for a call whose group sets none. `None` is no limit.
    fn default_hang_time(&self) -> Option<Duration> {
        Some(Duration::from_secs(30))
    }
}

/// The media of one call.
///
/// Each participant is reserved, then perhaps added, and then removed, unless the call is released
/// first. The floor opens when the initiator is added, which may be after others.
pub trait FloorSession: Send {
    /// Sets ports aside for a participant, to be named in our SDP.
    ///
    /// # Errors
    ///
    /// If none are left. The invitation fails, or the request gets 500 with Retry-After.
    fn reserve(
        &mut self,
        now: Instant,
        reservation: &Reservation,
    ) -> Result<LocalMedia, MediaError>;

    /// Lets a participant in, now that both sides' SDP is known.
    fn add(&mut self, now: Instant, participant: &Participant) -> Grant;

    /// For a participant whose [`Grant::holds_messages`]: any SDP answer has left, and so all who were
    /// to be added along with them have been.
    fn answered(&mut self, now: Instant, participant: ParticipantId) {
        let _ = (now, participant);
    }

    /// Applies a later offer and answer: other addresses, hold, or the floor request of an upgrade.
    fn change(&mut self, now: Instant, participant: &Participant) -> Grant;

    /// Takes a participant out, added or only reserved, and frees its ports.
    fn remove(&mut self, now: Instant, participant: ParticipantId);

    /// The call has become an emergency or an imminent peril call, or has ceased to be one.
    ///
    /// It comes again with the same priority for each further participant who asks for it. Whoever is
    /// named in `by`, be they only reserved, has that priority on the floor until the call's changes.
    fn set_priority(&mut self, now: Instant, priority: CallPriority, by: Option<ParticipantId>);

    /// Hands arbitration to the controlling function of a temporary group (TS 24.380 6.5). That takes
    /// part as `controller`, which is reserved and will be added next. Returns the talker, who goes on.
    ///
    /// If the controller leaves a request unanswered for `patience`, the plane reports
    /// [`FloorEvent::ControllerSilent`].
    ///
    /// # Errors
    ///
    /// If this plane cannot work under another. That is the default.
    fn merge(
        &mut self,
        now: Instant,
        controller: ParticipantId,
        patience: Duration,
    ) -> Result<Option<Talk>, MediaError> {
        let _ = (now, controller, patience);
        Err(MediaError::new("this media plane cannot merge calls"))
    }

    /// Takes arbitration back after [`Self::merge`]. The controller is removed next.
    fn split(&mut self, now: Instant) {
        let _ = now;
    }

    /// A participant that [`Participant::is_function`] asks for the floor for the talker that it had
    /// when it was merged into this call.
    fn inherit(&mut self, now: Instant, function: ParticipantId, talk: &Talk) {
        let _ = (now, function, talk);
    }

    /// Ends the call's media and frees all that it still holds. No method is called after this.
    fn release(&mut self, now: Instant);

    /// How the floor stands, for the console and the API.
    fn status(&self) -> FloorStatus {
        FloorStatus::default()
    }

    /// When to call [`Self::handle_timeout`]. For a plane that has no clock of its own.
    fn deadline(&self) -> Option<Instant> {
        None
    }

    /// The deadline has come. This must move or clear it.
    fn handle_timeout(&mut self, now: Instant) {
        let _ = now;
    }
}

/// The floor at one moment.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct FloorStatus {
    /// Who is heard.
    pub talker: Option<ParticipantId>,
    /// The ID of the user behind `talker`, if that is another system's function.
    pub remote_talker: Option<String>,
    /// Who waits, the next talker first.
    pub queue: Vec<ParticipantId>,
    /// The name and the deadline of each timer that runs.
    pub timers: Vec<(&'static str, Instant)>,
}

/// What is known of a call when it starts.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct CallSetup {
    /// The call's ID in the HTTP API.
    pub id: String,
    /// The MCPTT group ID; `None` for a private call.
    pub group: Option<String>,
    /// The group is made of other groups.
    pub is_temporary: bool,
    /// How the call came about.
    pub kind: CallKind,
    /// `false` for a private call in which both may talk at once.
    pub has_floor_control: bool,
    /// Every request takes the floor from the talker at once.
    pub has_audio_cut_in: bool,
    /// T4: how long the floor may stay idle before [`FloorEvent::Inactive`]. `None` is no limit.
    pub hang_time: Option<Duration>,
}

/// The kinds of call.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum CallKind {
    /// A group call to which the members are invited.
    Prearranged,
    /// A prearranged call in which only the initiator talks.
    Broadcast,
    /// A group call that members join by themselves.
    Chat,
    /// A call between two users.
    Private,
}

/// How urgent a call is, from least to most. Every call starts as `Normal`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum CallPriority {
    /// An ordinary call.
    #[default]
    Normal,
    /// An imminent peril call.
    ImminentPeril,
    /// An emergency call.
    Emergency,
}

/// A request for one participant's ports.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Reservation {
    /// Who they are for.
    pub participant: ParticipantId,
    /// Our address as SIP gives it to this participant.
    pub signalling_address: IpAddr,
    /// Where their SIP messages come from or go to, unless that is known only by name.
    pub signalling_peer: Option<SocketAddr>,
    /// Their addresses for speech and for floor control.
    pub(crate) remote: [Option<SocketAddr>; 2],
    /// They are another role of this server, and so may name its own media ports.
    pub(crate) is_inner: bool,
}

impl Reservation {
    /// Where they want speech, if they have called. An invitee's address comes only with the answer.
    pub fn speech_address(&self) -> Option<SocketAddr> {
        self.remote[0]
    }

    /// The same for floor control.
    pub fn floor_address(&self) -> Option<SocketAddr> {
        self.remote[1]
    }

    pub(crate) fn new(id: ParticipantId, signalling: Addresses, sdp: Option<&Description>) -> Self {
        Self {
            participant: id,
            signalling_address: signalling.ours,
            signalling_peer: signalling.theirs,
            remote: [sdp.map(|it| it.speech.address), sdp.and_then(|it| Some(it.floor?.address))],
            is_inner: signalling.is_inner,
        }
    }
}

/// Our side of one participant's media.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct LocalMedia {
    /// The address for the `c=` line.
    pub address: IpAddr,
    /// The RTP port. RTCP takes the next.
    pub speech_port: u16,
    /// The port of the floor control channel.
    pub floor_port: u16,
}

impl LocalMedia {
    /// Names an address and two ports.
    pub fn new(address: IpAddr, speech_port: u16, floor_port: u16) -> Self {
        Self { address, speech_port, floor_port }
    }
}

/// What became of a participant's [`FloorRequest`]. The default says nothing in the SDP answer.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Grant {
    /// The floor is theirs at once (`mc_granted`).
    pub is_granted: bool,
    /// The SSRC for their speech (`mc_ssrc`).
    pub ssrc: Option<u32>,
    /// Their floor control messages wait for [`FloorSession::answered`].
    pub holds_messages: bool,
}

/// Why a media plane cannot do what it was asked. The text goes to the log and to the peer.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct MediaError(String);

impl MediaError {
    /// Gives the cause in words.
    pub fn new(cause: impl Into<String>) -> Self {
        Self(cause.into())
    }
}

/// What a media plane tells call control.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum FloorEvent {
    /// Who holds the floor now, if anyone.
    Talker(Option<ParticipantId>),
    /// The floor has been idle for the hang time. It ends any call but a chat call.
    Inactive,
    /// The controller of a merged call does not answer. Call control splits the call.
    ControllerSilent,
    /// An internal error has ended the call's media. The call is released, and counted as a panic.
    Failed,
}

/// The way back to one call, from any thread. Events for a call that is over are ignored.
#[derive(Clone)]
pub struct EventSink(pub(crate) Arc<dyn Fn(FloorEvent) -> bool + Send + Sync>);

impl EventSink {
    /// Never blocks. Returns `false` if the server's queue is full or the server has stopped.
    pub fn send(&self, event: FloorEvent) -> bool {
        (self.0)(event)
    }
}

impl fmt::Debug for EventSink {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("EventSink")
    }
}

/// The RTP ports in a range. RTCP and floor control take the next two, and one more is left out to
/// keep RTP on an even port.
pub(crate) fn speech_ports(
    range: &RangeInclusive<u16>,
) -> impl ExactSizeIterator<Item = u16> + use<> {
    (range.start().next_multiple_of(2)..=range.end().saturating_sub(2)).step_by(4)
}

#[cfg(test)]
impl CallSetup {
    /// With floor control, and a hang time of 30 s.
    pub(crate) fn usual(kind: CallKind) -> Self {
        Self {
            id: "call".to_owned(),
            group: None,
            is_temporary: false,
            kind,
            has_floor_control: true,
            has_audio_cut_in: false,
            hang_time: Some(Duration::from_secs(30)),
        }
    }
}
