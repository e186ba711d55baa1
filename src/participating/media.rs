//! The media of a relayed call (TS 24.379 6.3.2.1.1, 6.3.2.1.2, 6.3.2.2.1, 6.3.2.2.2).
//!
//! Towards our own controlling function the SDP passes as it is, and the packets do not come by
//! here at all. Towards any other they cross a bridge, whose ports stand in the SDP.

use std::time::{Duration, Instant};

use bytes::Bytes;
use rand::RngExt;

use super::home::Home;
use super::passing::other;
use crate::floor::LocalMedia;
use crate::floor::bridge::{Bridge, End};
use crate::floor::stream::outline;
use crate::mcptt::sdp::{
    Codec, Description, Direction, FloorParams, Origin, Outline, destinations,
};
use crate::sip::body::{Part, SDP};
use crate::sip::deviation::Deviations;
use crate::sip::link::Tag;
use crate::sip::refusal::Refusal;
use crate::sip::side::Addresses;

const CLAUSE: &str = "TS 24.379 6.3.2.1.1";
/// What a turn has written leaves before any later time comes.
const NEXT_TURN: Duration = Duration::from_nanos(1);

/// A bridge, and our side of the SDP at each of its ends.
pub(super) struct Anchorage {
    pub bridge: Box<dyn Bridge>,
    ends: [Option<(LocalMedia, Origin)>; 2],
}

impl Anchorage {
    pub fn new(home: &Home, name: Tag) -> Self {
        Self { bridge: home.cx.bridge(home.now(), name, &home.user), ends: [None, None] }
    }

    pub fn reserve(
        &mut self,
        home: &mut Home,
        end: End,
        signalling: Addresses,
        remote: Option<&Description>,
    ) -> Result<(), Refusal> {
        let local = (self.bridge.reserve(home.now(), end, signalling, remote))
            .map_err(|error| Refusal::busy(CLAUSE, format!("no media resources: {error}")))?;
        self.ends[end as usize] = Some((local, Origin::new(home.agent.io.rng.random())));
        Ok(())
    }

    /// Our SDP at one end, with the streams and the formats of `model`.
    pub fn describe(
        &mut self,
        end: End,
        model: &Description,
        direction: Direction,
        floor: Option<FloorParams>,
    ) -> Option<Part> {
        let (local, origin) = self.ends[end as usize].as_mut()?;
        let plain = outline(*local, &model.lines, &model.speech);
        Some(origin.write(&Outline { direction, floor, ..plain }))
    }
}

/// The error is a 488. The deviations are reported as those of the peer in the session `tag`.
pub(super) fn read_sdp(
    home: &mut Home,
    tag: Tag,
    sdp: Option<&Bytes>,
    codecs: &[Codec],
) -> Result<Description, Refusal> {
    let mut deviations = Deviations::default();
    let description = parse_sdp(sdp, codecs, &mut deviations);
    home.agent.judge(tag, deviations).and(description)
}

pub(super) fn parse_sdp(
    sdp: Option<&Bytes>,
    codecs: &[Codec],
    deviations: &mut Deviations,
) -> Result<Description, Refusal> {
    let sdp = sdp.ok_or_else(|| Refusal::new(488, CLAUSE, "the message has no SDP"))?;
    Description::parse(sdp, codecs, deviations).map_err(|why| Refusal::new(488, CLAUSE, why))
}

/// Carries offers and answers from one end to the other.
pub(super) struct Path {
    /// With the codec of the call. `None` if the SDP passes as it is.
    bridged: Option<(Anchorage, Codec)>,
    /// By end, as of the last answer: the peer's SDP and ours.
    heard: [Option<Bytes>; 2],
    told: [Option<Part>; 2],
    /// The offer that has no answer yet: as it came, as it went on, and as it was read.
    pending: Option<(Bytes, Option<Part>, Option<Description>)>,
    /// When the floor control that waits for our answer to the client goes on.
    thaw: Option<Instant>,
}

impl Path {
    pub fn direct() -> Self {
        let (heard, told) = Default::default();
        Self { bridged: None, heard, told, pending: None, thaw: None }
    }

    /// `offer` has come from the end `from`. `signalling` is by end.
    pub fn bridged(
        home: &mut Home,
        name: Tag,
        from: End,
        offer: &Description,
        signalling: [Addresses; 2],
    ) -> Result<Self, Refusal> {
        let mut anchorage = Anchorage::new(home, name);
        anchorage.reserve(home, from, signalling[from as usize], Some(offer))?;
        anchorage.reserve(home, other(from), signalling[other(from) as usize], None)?;
        Ok(Self { bridged: Some((anchorage, offer.speech.codec.clone())), ..Self::direct() })
    }

    /// What the peer at `end` has said last, and what it was told.
    pub fn heard(&self, end: End) -> Option<&Bytes> {
        self.heard[end as usize].as_ref()
    }

    pub fn told(&self, end: End) -> Option<Part> {
        self.told[end as usize].clone()
    }

    /// Returns the offer for the other end. `tag` is the session at `from`.
    pub fn offer(
        &mut self,
        home: &mut Home,
        (from, tag): (End, Tag),
        sdp: Option<&Bytes>,
    ) -> Result<Option<Part>, Refusal> {
        let (part, read) = self.translate(home, (from, tag), sdp)?;
        self.pending = sdp.map(|sdp| (Bytes::copy_from_slice(sdp), part.clone(), read));
        Ok(part)
    }

    /// Returns the answer for the end that has offered.
    pub fn answer(
        &mut self,
        home: &mut Home,
        (from, tag): (End, Tag),
        sdp: Option<&Bytes>,
    ) -> Result<Option<Part>, Refusal> {
        let (part, answer) = self.translate(home, (from, tag), sdp)?;
        let Some((offered, passed_on, offer)) = self.pending.take() else { return Ok(part) };
        let (offerer, answerer, now) = (other(from) as usize, from as usize, home.now());
        if let (Some((Anchorage { bridge, .. }, _)), Some(mut offer), Some(answer)) =
            (&mut self.bridged, offer, answer)
        {
            let offered = offer.speech.formats.clone();
            let agreed = answer.speech.formats.iter().map(|format| format.payload_type);
            let rank = |number| agreed.clone().position(|it| it == number).unwrap_or(usize::MAX);
            offer.speech.formats.sort_by_key(|format| rank(format.payload_type));
            // The client cannot tell whose floor control it is before it has our answer.
            if from == End::Far && self.told[offerer].is_none() {
                bridge.hold_floor_control(now, true);
                self.thaw = Some(now + NEXT_TURN);
            }
            bridge.connect(now, other(from), &offer, &answer.speech.formats);
            bridge.connect(now, from, &answer, &offered);
        }
        (self.heard[offerer], self.told[answerer]) = (Some(offered), passed_on);
        (self.heard[answerer], self.told[offerer]) =
            (sdp.map(|sdp| Bytes::copy_from_slice(sdp)), part.clone());
        Ok(part)
    }

    /// Whether an SDP from `end` wants its packets elsewhere than the last one did.
    pub fn has_moved(&self, end: End, sdp: &[u8]) -> bool {
        self.heard(end).is_some_and(|heard| destinations(heard) != destinations(sdp))
    }

    fn translate(
        &mut self,
        home: &mut Home,
        (from, tag): (End, Tag),
        sdp: Option<&Bytes>,
    ) -> Result<(Option<Part>, Option<Description>), Refusal> {
        let Some((anchorage, codec)) = &mut self.bridged else {
            let sdp = sdp.ok_or_else(|| Refusal::new(488, CLAUSE, "the message has no SDP"))?;
            // The controlling function would send there, as it takes the SDP for ours.
            let named = if from == End::Near { destinations(sdp) } else { Vec::new() };
            return match named.into_iter().find(|&address| home.cx.anchor.is_own(address)) {
                Some(own) => {
                    Err(Refusal::new(488, CLAUSE, format!("{own} is a port of this server")))
                }
                None => Ok((Some(Part::new(SDP, sdp.to_vec())), None)),
            };
        };
        let mut read = read_sdp(home, tag, sdp, std::slice::from_ref(codec))?;
        let (direction, floor) = (read.speech.direction, read.floor.map(|floor| floor.params));
        // An answer has every stream of its offer, though the peer's may lack one.
        if let Some((_, _, Some(offer))) = &self.pending
            && read.lines.len() < offer.lines.len()
        {
            read.lines.clone_from(&offer.lines);
        }
        Ok((anchorage.describe(other(from), &read, direction, floor), Some(read)))
    }

    /// The offer has been refused.
    pub fn drop_offer(&mut self) {
        self.pending = None;
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.thaw
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        if let (Some(_), Some((anchorage, _))) =
            (self.thaw.take_if(|at| *at <= now), &mut self.bridged)
        {
            anchorage.bridge.hold_floor_control(now, false);
        }
    }
}
