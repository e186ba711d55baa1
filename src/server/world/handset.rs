//! The product's own client, with ports on the made-up network.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use bytes::Bytes;
use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::Packet;
use super::cast::{self, Access, DOMAINS, PEOPLE};
use crate::client::{Command, Host, Output, Ports, Profile, Station};
use crate::floor::LocalMedia;
use crate::floor::bridge::Voice;
use crate::mcptt::amr::{self, Packing};
use crate::mcptt::identity::GroupId;
use crate::mcptt::sdp::{Description, Format};
use crate::mcptt::tags::AnswerMode;
use crate::observe::Report;
use crate::sip::dialog::{Envelope, Way};
use crate::sip::digest::Credentials;
use crate::sip::link::Tag;
use crate::sip::side::Addresses;

pub(super) struct Handset {
    host: usize,
    station: Station,
    board: Board,
}

type Board = Arc<Mutex<Jacks>>;

#[derive(Default)]
struct Jacks {
    /// By speech port. Floor control has the next but one.
    open: BTreeMap<u16, Jack>,
    opened: u16,
    outbox: Vec<Packet>,
}

struct Jack {
    name: Tag,
    remote: Option<Description>,
    may_talk: bool,
}

struct Terminal {
    host: usize,
    board: Board,
    to_server: Envelope,
}

struct Plug {
    board: Board,
    speech: SocketAddr,
}

impl Handset {
    /// That of `PEOPLE[number]`, just switched on.
    pub fn new(now: Instant, number: usize, rng: &mut StdRng) -> Self {
        let (person, host) = (&PEOPLE[number], DOMAINS.len() + number);
        let (address, is_direct) = (cast::sip_address(host), person.access == Access::Direct);
        let server = format!("sip:{}", cast::sip_address(person.site));
        let t1 = Duration::from_millis(500);
        let settings =
            Station::settings(address, vec![address.ip().into()], DOMAINS[person.site], server, t1);
        let answer_mode =
            if rng.random_bool(0.2) { AnswerMode::Manual } else { AnswerMode::Automatic };
        let profile = Profile {
            is_own_participating: is_direct,
            answer_mode: Some(answer_mode),
            privacy: rng.random_bool(0.1),
            queueing: rng.random_bool(0.7),
            ..Profile::new(person.id())
        };
        let psi =
            cast::identity(if is_direct { "controlling" } else { "participating" }, person.site);
        let (uri, from) = (psi.as_str().into(), profile.user.as_str().into());
        let to_server = Envelope { uri, from, to: psi.as_str().into(), way: Way::Usual };
        let (mut station, board) =
            (Station::new(settings, StdRng::from_rng(rng)), Board::default());
        let credentials =
            Credentials { username: person.name.into(), password: person.name.into() };
        let terminal = Box::new(Terminal { host, board: board.clone(), to_server });
        station.add(now, profile, terminal, Some(credentials));
        let mut handset = Self { host, station, board };
        if !is_direct {
            handset.command(now, Command::Register);
        }
        handset
    }

    /// One that does not fit how things stand does nothing.
    pub fn command(&mut self, now: Instant, command: Command) {
        self.station.with(now, 0, |client| client.handle_command(now, command));
    }

    /// An invitation that is still on its way will be refused.
    pub fn stop(&mut self, now: Instant) {
        self.station.with(now, 0, |client| {
            client.profile.answer_mode = None;
            client.stop(now);
        });
    }

    pub fn has_call(&self) -> bool {
        self.station.clients().any(|client| client.calls().next().is_some())
    }

    pub fn receive(&mut self, now: Instant, packet: Packet) {
        if packet.is_sip() {
            return self.station.handle_arrival(now, packet.into_arrival());
        }
        let name = self.board.lock().unwrap().open.get(&(packet.to.port() & !2)).map(|it| it.name);
        let Some(name) = name else { return };
        self.station.with(now, 0, |client| match packet.is_speech() {
            true => client.handle_speech(now, name, packet.from, &packet.bytes),
            false => client.handle_control(now, name, Some(packet.from), packet.bytes),
        });
    }

    /// Sends a packet in each call whose floor it believes to have, or if it is rude in all.
    pub fn speak(&mut self, sequence: u16, is_rude: bool) {
        let Jacks { open, outbox, .. } = &mut *self.board.lock().unwrap();
        for (&port, jack) in open.iter().filter(|(_, jack)| jack.may_talk || is_rude) {
            outbox.extend(jack.remote.as_ref().map(|Description { speech, .. }| Packet {
                from: cast::address(self.host, port),
                to: speech.address,
                bytes: rtp(&speech.formats[0], sequence, self.host),
            }));
        }
    }

    /// Runs its timers. Returns what it has sent, and what it has told its user.
    pub fn serve(&mut self, now: Instant) -> (Vec<Packet>, Vec<Report>) {
        self.station.handle_timeout(now);
        let mut packets = Vec::new();
        while let Some(output) = self.station.poll_transmit() {
            match Packet::of(cast::sip_address(self.host), output) {
                Ok(packet) => packets.push(packet),
                Err(failure) => self.station.handle_arrival(now, *failure),
            }
        }
        packets.append(&mut self.board.lock().unwrap().outbox);
        let reports = std::iter::from_fn(|| self.station.poll_output()).filter_map(|(_, it)| {
            if let Output::Report(report) = it { Some(report) } else { None }
        });
        (packets, reports.collect())
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.station.poll_timeout()
    }

    /// What it still holds, in words.
    pub fn leftovers(&self) -> Vec<String> {
        let held = [
            (self.has_call(), "a call"),
            (self.station.clients().any(|client| !client.agent.is_idle()), "a dialog"),
            (!self.board.lock().unwrap().open.is_empty(), "media ports"),
            (self.deadline().is_some(), "a timer"),
        ];
        held.into_iter().filter(|(is_held, _)| *is_held).map(|(_, what)| what.to_owned()).collect()
    }
}

/// One frame of comfort noise.
pub(super) fn rtp(format: &Format, sequence: u16, host: usize) -> Bytes {
    let packing = Packing::of(&format.encoding, &format.parameters).unwrap();
    let payload = amr::payload_of(&[9 << 3 | 0x04, 0, 0, 0, 0, 0], packing).unwrap();
    let (time, ssrc) = ((u32::from(sequence) * 320).to_be_bytes(), (host as u32).to_be_bytes());
    [&[0x80, format.payload_type][..], &sequence.to_be_bytes(), &time, &ssrc, &payload]
        .concat()
        .into()
}

impl Host for Terminal {
    fn envelope(&self, _: Option<&GroupId>) -> Envelope {
        self.to_server.clone()
    }

    fn open_ports(
        &mut self,
        _: Instant,
        name: Tag,
        _: Addresses,
        _: Option<&Description>,
    ) -> Result<Box<dyn Ports>, String> {
        let mut jacks = self.board.lock().unwrap();
        jacks.opened += 1;
        let port = 30_000 + 4 * jacks.opened;
        jacks.open.insert(port, Jack { name, remote: None, may_talk: false });
        Ok(Box::new(Plug { board: self.board.clone(), speech: cast::address(self.host, port) }))
    }
}

impl Plug {
    fn with<T>(&self, act: impl FnOnce(&mut Jack) -> T) -> T {
        act(self.board.lock().unwrap().open.get_mut(&self.speech.port()).unwrap())
    }
}

impl Ports for Plug {
    fn local(&self) -> LocalMedia {
        LocalMedia::new(self.speech.ip(), self.speech.port(), self.speech.port() + 2)
    }

    fn connect(&mut self, _: Instant, remote: &Description, _: &[Format]) {
        self.with(|jack| jack.remote = Some(remote.clone()));
    }

    fn send_control(&mut self, _: Instant, datagram: &[u8]) {
        let to = self.with(|jack| Some(jack.remote.as_ref()?.floor?.address));
        let from = SocketAddr::new(self.speech.ip(), self.speech.port() + 2);
        let packet = to.map(|to| Packet { from, to, bytes: Bytes::copy_from_slice(datagram) });
        self.board.lock().unwrap().outbox.extend(packet);
    }

    fn set_voice(&mut self, _: Instant, voice: Voice) {
        self.with(|jack| jack.may_talk = voice != Voice::Muted);
    }
}

impl Drop for Plug {
    fn drop(&mut self) {
        let _ = self.board.lock().map(|mut jacks| jacks.open.remove(&self.speech.port()));
    }
}
