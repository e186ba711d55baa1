//! The media of one session: its ports, its SDP (TS 24.379 6.2.1, 6.2.2), its floor and its speech.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use bytes::Bytes;
use rand::RngExt;

use super::floor::{self, Participant};
use super::speech::{self, Burst, FRAME_TIME, Sender, Sound};
use super::{Host, Ports, Profile};
use crate::floor::bridge::Voice;
use crate::floor::packet::{Message, indicator};
use crate::floor::{CallPriority, LocalMedia, call_control};
use crate::mcptt::sdp::{self, Codec, Description, FloorParams, Format, Origin, Outline};
use crate::observe::{Happening, Report};
use crate::sip::body::Part;
use crate::sip::io::Io;
use crate::sip::link::Tag;
use crate::sip::side::Addresses;
use crate::sip::timer::earliest;

/// How many datagrams are kept that overtake the message with which their call begins (RFC 3264 5.1).
const MOST_EARLY: usize = 64;
/// Speech leaves the rest of that room to floor control.
const MOST_EARLY_SPEECH: usize = 56;
/// Speech that has waited longer for a call belongs to none, or to the one before.
const LONGEST_EARLY: Duration = Duration::from_secs(1);

enum Early {
    Control(Option<SocketAddr>, Bytes),
    Speech(Instant, SocketAddr, Bytes),
}

#[derive(Debug)]
pub(super) enum Output {
    Tell(Report),
    Speech(Sound),
    Control(call_control::Message),
}

pub(super) struct Line {
    pub name: Tag,
    pub ports: Box<dyn Ports>,
    origin: Origin,
    /// The streams of the last offer, whoever made it.
    lines: Vec<sdp::Line>,
    /// The formats of our first offer. The server may send in those, whatever numbers its answer has.
    offered: Vec<Format>,
    /// What we can do on the floor control channel.
    abilities: FloorParams,
    remote: Option<Description>,
    early: Vec<Early>,
    /// What was being heard when the last call ended, and until when more of it may come.
    cut_off: Option<(Burst, Instant)>,
    ssrc: u32,
    /// `None` while no call is on this line, and in a call without floor control.
    pub floor: Option<Participant>,
    /// When the present call began. `None` while there is none.
    since: Option<Instant>,
    voice: Voice,
    sender: Sender,
    playing: Option<Playing>,
    burst: Burst,
    outputs: VecDeque<Output>,
}

struct Playing {
    sound: Sound,
    played: usize,
    /// When the next frame is due. `None` while we wait for the floor, or give it back.
    due: Option<Instant>,
    releases: bool,
}

impl Line {
    pub fn open(
        io: &mut Io,
        host: &mut dyn Host,
        profile: &Profile,
        signalling: Addresses,
        offer: Option<&Description>,
    ) -> Result<Self, String> {
        let name = io.new_tag();
        let mut ports = host.open_ports(io.now, name, signalling, offer)?;
        ports.set_voice(io.now, Voice::Muted);
        let (queueing, priority) = (profile.queueing, profile.floor_priority);
        Ok(Self {
            name,
            ports,
            origin: Origin::new(io.rng.random()),
            lines: Vec::new(),
            offered: Vec::new(),
            abilities: FloorParams { queueing, priority, ..FloorParams::default() },
            remote: None,
            early: Vec::new(),
            cut_off: None,
            ssrc: io.rng.random(),
            floor: None,
            since: None,
            voice: Voice::Muted,
            sender: Sender::new(io.rng.random(), io.rng.random()),
            playing: None,
            burst: Burst::default(),
            outputs: VecDeque::new(),
        })
    }

    /// The first offer, of all `codecs`, or a later one of the media in use.
    pub fn offer(&mut self, codecs: &[Codec], has_floor: bool, requests_floor: bool) -> Part {
        let is_first = self.remote.is_none();
        if is_first {
            self.offered = codecs.iter().flat_map(speech::formats).collect();
            self.lines = [sdp::Line::Speech]
                .into_iter()
                .chain(has_floor.then_some(sdp::Line::Floor))
                .collect();
        }
        // Only a first offer can ask for a grant in the answer (TS 24.380 14.2.4).
        let granted = requests_floor && is_first;
        let floor = FloorParams { implicit_request: requests_floor, granted, ..self.abilities };
        let has_floor = self.remote.as_ref().is_none_or(|remote| remote.floor.is_some());
        self.describe(sdp::Direction::BOTH, has_floor.then_some(floor))
    }

    /// Takes the server's offer, and answers it with what both sides can do.
    pub fn answer(&mut self, now: Instant, offer: Description) -> Part {
        let direction = offer.speech.direction.mirrored();
        self.lines.clone_from(&offer.lines);
        self.connect(now, offer);
        self.describe(direction, self.agreed())
    }

    fn agreed(&self) -> Option<FloorParams> {
        let (theirs, ours) = (self.remote.as_ref()?.floor?.params, self.abilities);
        let priority = theirs.priority.zip(ours.priority).map(|(theirs, ours)| theirs.min(ours));
        Some(FloorParams {
            queueing: theirs.queueing && ours.queueing,
            priority,
            ..FloorParams::default()
        })
    }

    fn describe(&mut self, direction: sdp::Direction, floor: Option<FloorParams>) -> Part {
        let speech = self.remote.as_ref().map(|remote| &remote.speech);
        let formats = speech.and_then(|speech| speech.formats.get(..1)).unwrap_or(&self.offered);
        let traits = ["a=ptime:20".to_owned(), format!("a=ssrc:{0} cname:{0:08x}", self.ssrc)];
        let LocalMedia { address, speech_port, floor_port } = self.ports.local();
        let (lines, profile, traits) = (&self.lines[..], "RTP/AVP", &traits[..]);
        self.origin.write(&Outline {
            address,
            speech_port,
            floor_port,
            lines,
            profile,
            formats,
            traits,
            direction,
            floor,
        })
    }

    /// Aims the media at the server's offer or answer.
    pub fn connect(&mut self, now: Instant, mut remote: Description) {
        remote.floor = remote.floor.filter(|_| self.lines.contains(&sdp::Line::Floor));
        self.ports.connect(now, &remote, &self.offered);
        self.remote = Some(remote);
        let priority = self.agreed().and_then(|agreed| agreed.priority);
        self.floor.iter_mut().for_each(|floor| floor.priority = priority);
    }

    /// The one codec of a line that has been negotiated.
    pub fn codec(&self) -> Option<&Codec> {
        self.remote.as_ref().map(|remote| &remote.speech.codec)
    }

    /// A call begins on this line. `interval` is that of the floor's retransmissions.
    pub fn begin(&mut self, now: Instant, interval: Duration, has_floor: bool) {
        self.since = Some(now);
        self.floor = self.agreed().filter(|_| has_floor).map(|agreed| {
            let mut floor = Participant::new(self.ssrc, interval);
            floor.priority = agreed.priority;
            floor
        });
    }

    /// The implicit floor request of our last offer has its answer, or with `is_unanswered` can get none.
    pub fn follow_request(&mut self, now: Instant, is_unanswered: bool) {
        let answer = self.remote.as_ref().and_then(|remote| remote.floor).map(|floor| floor.params);
        let Some((floor, answer)) = self.floor.as_mut().zip(answer) else { return };
        floor.expect_no_grant();
        match is_unanswered || answer.implicit_request || answer.granted {
            true => floor.requested_implicitly(now, answer.granted, answer.ssrc),
            // The server takes none from someone who joins (TS 24.380 14.3.5), so we ask aloud.
            false => floor.press(now, true),
        }
    }

    /// Acts on the floor control and the speech that came before the call had begun.
    pub fn catch_up(&mut self, now: Instant) {
        self.forget_old_speech(now);
        for early in std::mem::take(&mut self.early) {
            match early {
                Early::Control(source, datagram) => self.take_control(now, source, datagram),
                Early::Speech(at, source, packet) => self.handle_speech(at, source, &packet),
            }
            self.flush_floor(now);
        }
    }

    fn forget_old_speech(&mut self, now: Instant) {
        self.early.retain(|it| !matches!(it, Early::Speech(at, ..) if *at + LONGEST_EARLY < now));
    }

    /// The call on this line is over.
    pub fn end(&mut self, now: Instant) {
        self.take_waiting_speech(now);
        self.cut_off = (self.burst.packets > 0).then(|| (self.burst.clone(), now + LONGEST_EARLY));
        self.report_burst();
        self.stop_playing();
        (self.floor, self.since) = (None, None);
        self.early.clear();
        self.advance(now);
    }

    pub fn set_indicator(&mut self, priority: CallPriority, is_broadcast: bool) {
        let queueing = self.agreed().is_some_and(|agreed| agreed.queueing);
        let bits = indicator::of(priority, is_broadcast, queueing);
        self.floor.iter_mut().for_each(|floor| floor.indicator = Some(bits));
    }

    /// `source` is `None` if the ports have checked it already.
    pub fn handle_control(&mut self, now: Instant, source: Option<SocketAddr>, datagram: Bytes) {
        self.take_waiting_speech(now);
        self.take_control(now, source, datagram);
    }

    fn take_control(&mut self, now: Instant, source: Option<SocketAddr>, datagram: Bytes) {
        let server = self.remote.as_ref().and_then(|remote| Some(remote.floor?.address.ip()));
        if source.zip(server).is_some_and(|(source, server)| source.ip() != server) {
            return;
        }
        if server.is_some() && call_control::is_in(&datagram) {
            return self
                .outputs
                .extend(call_control::Message::read_all(&datagram).map(Output::Control));
        }
        match &mut self.floor {
            Some(floor) => Message::read_all(&datagram)
                .into_iter()
                .flatten()
                .for_each(|message| floor.handle_message(now, &message)),
            None if self.early.len() < MOST_EARLY => {
                self.early.push(Early::Control(source, datagram))
            }
            None => {}
        }
    }

    pub fn handle_speech(&mut self, now: Instant, source: SocketAddr, packet: &[u8]) {
        if self.remote.as_ref().is_some_and(|remote| remote.speech.address.ip() != source.ip()) {
            return;
        }
        if self.since.is_none() {
            self.forget_old_speech(now);
            let is_late = (self.cut_off.as_ref())
                .is_some_and(|(burst, until)| now < *until && !burst.is_ended_by(packet));
            let is_kept = !is_late && self.early.len() < MOST_EARLY_SPEECH;
            let early = is_kept.then(|| Early::Speech(now, source, Bytes::copy_from_slice(packet)));
            return self.early.extend(early);
        }
        if self.burst.is_ended_by(packet) {
            self.report_burst();
        }
        let Some(Description { speech, .. }) = &self.remote else { return };
        let frames = self.burst.hear(packet, self.offered.iter().chain(&speech.formats));
        let sound =
            frames.map(|frames| Sound { codec: speech.codec.clone(), frames: frames.into() });
        self.outputs.extend(sound.map(Output::Speech));
    }

    /// Speech has a socket of its own, and the message that ends it must not be read first.
    fn take_waiting_speech(&mut self, now: Instant) {
        for (source, packet) in self.ports.waiting_speech() {
            self.handle_speech(now, source, &packet);
        }
    }

    fn report_burst(&mut self) {
        let Burst { packets, lost, .. } = std::mem::take(&mut self.burst);
        let report =
            Report { packets: Some(packets), lost: Some(lost), ..Report::new(Happening::Heard) };
        self.outputs.extend((packets > 0).then_some(Output::Tell(report)));
    }

    /// Plays once the floor is ours. With `releases` it is given back afterwards.
    pub fn play(&mut self, now: Instant, sound: Sound, releases: bool) -> Result<(), String> {
        if let Some(codec) = self.codec().filter(|codec| **codec != sound.codec) {
            return Err(format!("the call uses {codec}, and the sound is in {}", sound.codec));
        } else if self.playing.is_some() {
            return Err("another sound is being played".to_owned());
        }
        match &mut self.floor {
            Some(floor) if !releases && (floor.is_at_rest() || floor.is_releasing()) => {
                return Err("the floor is not ours, and has not been asked for".to_owned());
            }
            Some(floor) => floor.press(now, true),
            None => {}
        }
        self.playing = Some(Playing { sound, played: 0, due: None, releases });
        Ok(())
    }

    fn stop_playing(&mut self) {
        let Some(Playing { sound, played, .. }) = self.playing.take() else { return };
        let report = Report { packets: Some(played as u64), ..Report::new(Happening::Played) };
        let text = (played < sound.frames.len()).then(|| "cut short".to_owned());
        self.outputs.push_back(Output::Tell(Report { text, ..report }));
    }

    fn may_talk(&self) -> bool {
        let is_wanted = self.remote.as_ref().is_some_and(|remote| remote.speech.direction.receives);
        self.since.is_some() && is_wanted && self.floor.as_ref().is_none_or(Participant::may_talk)
    }

    /// Runs the timers, and does all that the last step has made possible.
    pub fn advance(&mut self, now: Instant) {
        self.floor.iter_mut().for_each(|floor| floor.handle_timeout(now));
        if self.burst.has_paused(now) {
            self.report_burst();
        }
        self.flush_floor(now);
        let ssrc = self.floor.as_ref().map_or(self.ssrc, |floor| floor.audio_ssrc);
        self.advance_playing(now, ssrc);
        self.flush_floor(now);
        let voice = if self.may_talk() { Voice::As(ssrc) } else { Voice::Muted };
        if std::mem::replace(&mut self.voice, voice) != voice {
            self.ports.set_voice(now, voice);
        }
    }

    fn flush_floor(&mut self, now: Instant) {
        while let Some(output) = self.floor.as_mut().and_then(Participant::poll_output) {
            match output {
                floor::Output::Send(message) => self.ports.send_control(now, &message.write()),
                floor::Output::Tell(report) => {
                    let is_over = match report.what {
                        Happening::Taken | Happening::Idle => self.burst.is_announced,
                        what => what == Happening::Granted,
                    };
                    if is_over {
                        self.report_burst();
                    }
                    self.burst.is_announced |= report.what == Happening::Taken;
                    self.outputs.push_back(Output::Tell(report));
                }
            }
        }
    }

    fn advance_playing(&mut self, now: Instant, ssrc: u32) {
        let may_talk = self.may_talk();
        let (Some(playing), Some(since), Some(remote)) =
            (&mut self.playing, self.since, &self.remote)
        else {
            return;
        };
        if !may_talk {
            playing.due = None;
            if self.floor.as_ref().is_none_or(|floor| floor.is_at_rest() || floor.may_talk()) {
                self.stop_playing();
            }
            return;
        }
        while let due = *playing.due.get_or_insert(now)
            && due <= now
        {
            let Some((frame, format)) =
                playing.sound.frames.get(playing.played).zip(remote.speech.formats.first())
            else {
                playing.due = None;
                return match self.floor.as_mut().filter(|_| playing.releases) {
                    Some(floor) => floor.release(now),
                    None => self.stop_playing(),
                };
            };
            let packet = self.sender.packet(format, ssrc, due - since, frame, playing.played == 0);
            packet.into_iter().for_each(|packet| self.ports.send_speech(&packet));
            (playing.played, playing.due) = (playing.played + 1, Some(due + FRAME_TIME));
        }
    }

    pub fn is_settled(&self) -> bool {
        self.playing.is_none() && !self.floor.as_ref().is_some_and(Participant::is_requesting)
    }

    pub fn deadline(&self) -> Option<Instant> {
        let floor = self.floor.as_ref().and_then(Participant::deadline);
        earliest([floor, self.burst.over_at, self.playing.as_ref().and_then(|playing| playing.due)])
    }

    pub fn acknowledge(&mut self, now: Instant, reason_code: u16) {
        let (kind, reason_code) = (call_control::Kind::Acknowledge, Some(reason_code));
        let message =
            call_control::Message { kind, ssrc: self.ssrc, reason_code, ..Default::default() };
        self.ports.send_control(now, &message.write());
    }

    pub fn poll_output(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }
}
