//! Carries bytes and deadlines between some clients and the world.

#![expect(clippy::disallowed_methods, reason = "here the real clock and generator come in")]

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use bytes::Bytes;
use tokio::time::{Sleep, sleep};

use super::ports::{Board, Channel, Terminal};
use crate::client::{Client, Command, Output, Profile, Sound, Station};
use crate::mcptt::identity::{Identity, UserId};
use crate::observe::{Report, log_message};
use crate::sip::dialog::{Envelope, Way};
use crate::sip::digest;
use crate::sip::endpoint::{self, Arrival, is_keep_alive};
use crate::sip::flow::Flow;
use crate::transport::{self, Bound, Credentials, Sockets};

const LONGEST_SLEEP: Duration = Duration::from_secs(3600);
const MAX_CONNECTIONS: usize = 1024;
/// How many SIP messages are read before the media sockets have their go.
const BATCH: usize = 32;

pub(in crate::cli) struct Setup {
    /// The URI that every request outside a call goes to.
    pub server: String,
    pub psi: Identity,
    pub t1: Duration,
    pub trust: Credentials,
    pub clients: Vec<(Profile, Option<digest::Credentials>)>,
    /// Each message is to be a [`Sign`] too.
    pub shows_traffic: bool,
}

/// Something that has happened at a desk.
#[derive(Debug)]
#[expect(clippy::large_enum_variant, reason = "each is taken from its queue at once")]
pub(in crate::cli) enum Sign {
    /// With the number of its client, if it has one.
    Report(Option<usize>, Report),
    Speech(usize, Sound),
    Traffic(Traffic),
}

#[derive(Debug)]
pub(in crate::cli) struct Traffic {
    pub is_sent: bool,
    /// If not, it is floor control.
    pub is_sip: bool,
    pub bytes: Bytes,
}

pub(in crate::cli) struct Desk {
    pub address: SocketAddr,
    /// By the numbers of their clients.
    pub users: Vec<UserId>,
    station: Station,
    sockets: Sockets,
    board: Board,
    shows_traffic: bool,
    alarm: Pin<Box<Sleep>>,
    signs: VecDeque<Sign>,
}

impl Desk {
    pub fn open(bound: Bound, setup: Setup) -> Self {
        let Setup { server, psi, t1, trust, clients, shows_traffic } = setup;
        let settings = transport::Settings {
            max_connections: MAX_CONNECTIONS,
            patience: 64 * t1,
            credentials: trust,
            name_servers: Vec::new(),
        };
        let (address, sockets) = (bound.address(), Sockets::new(vec![bound], settings));
        let settings =
            Station::settings(address, transport::interfaces(), psi.uri().host, server, t1);
        let (mut station, board) = (Station::new(settings, rand::make_rng()), Board::default());
        let users = clients.iter().map(|(profile, _)| profile.user.clone()).collect();
        for (profile, credentials) in clients {
            let (uri, from) = (psi.as_str().into(), profile.user.as_str().into());
            let to_server = Envelope { uri, from, to: psi.as_str().into(), way: Way::Usual };
            let host = Box::new(Terminal { board: board.clone(), to_server });
            station.add(Instant::now(), profile, host, credentials);
        }
        let (alarm, signs) = (Box::pin(sleep(LONGEST_SLEEP)), VecDeque::new());
        let mut desk =
            Self { address, users, station, sockets, board, shows_traffic, alarm, signs };
        desk.collect();
        desk
    }

    /// What it sends over SIP leaves when the desk is next polled.
    pub fn command(&mut self, client: usize, command: Command) -> Result<(), String> {
        let outcome = self.with(client, |client, now| client.handle_command(now, command));
        outcome.transpose().map(drop)
    }

    /// Has every client end what it has begun.
    pub fn stop(&mut self) {
        (0..self.users.len()).for_each(|client| _ = self.with(client, Client::stop));
    }

    pub fn is_idle(&self) -> bool {
        self.station.clients().all(|client| client.agent.is_idle())
    }

    pub fn is_settled(&self) -> bool {
        self.station.clients().all(Client::is_settled)
    }

    pub async fn close(self) {
        self.sockets.close().await;
    }

    fn with<T>(&mut self, client: usize, act: impl FnOnce(&mut Client, Instant) -> T) -> Option<T> {
        let now = Instant::now();
        let result = self.station.with(now, client, |client| act(client, now));
        self.collect();
        result
    }

    fn show(&mut self, is_sent: bool, is_sip: bool, bytes: &Bytes) {
        if self.shows_traffic {
            self.signs.push_back(Sign::Traffic(Traffic { is_sent, is_sip, bytes: bytes.clone() }));
        }
    }

    fn show_sip(&mut self, is_sent: bool, flow: Flow, bytes: &Bytes) {
        if tracing::enabled!(tracing::Level::DEBUG) {
            log_message(is_sent, flow, bytes);
        }
        self.show(is_sent, true, bytes);
    }

    fn collect(&mut self) {
        while let Some((client, output)) = self.station.poll_output() {
            self.signs.extend(match output {
                Output::Report(report) => Some(Sign::Report(client, report)),
                Output::Speech(sound) => client.map(|client| Sign::Speech(client, sound)),
            });
        }
        if self.shows_traffic {
            self.board.take_sent().iter().for_each(|datagram| self.show(true, false, datagram));
        }
    }

    /// Nothing more is read while a sign waits to be taken, which bounds them.
    pub fn poll_sign(&mut self, cx: &mut Context<'_>) -> Poll<Sign> {
        loop {
            self.give_outputs(cx);
            if let Some(sign) = self.signs.pop_front() {
                return Poll::Ready(sign);
            }
            let now = Instant::now();
            if self.take_inputs(cx, now) {
                continue;
            }
            let deadline = self.station.poll_timeout().unwrap_or(now + LONGEST_SLEEP);
            if deadline > now {
                self.alarm.as_mut().reset(deadline.into());
                std::task::ready!(self.alarm.as_mut().poll(cx));
            }
            self.station.handle_timeout(Instant::now());
            self.collect();
        }
    }

    /// Returns whether there was any.
    fn take_inputs(&mut self, cx: &mut Context<'_>, now: Instant) -> bool {
        let packets = self.board.receive(cx);
        let mut has_any = !packets.is_empty();
        for (name, channel, source, bytes) in packets {
            if channel == Channel::Floor {
                self.show(false, false, &bytes);
            }
            self.with(name.actor.0 as usize, |client, now| match channel {
                Channel::Speech => client.handle_speech(now, name, source, &bytes),
                Channel::Floor => client.handle_control(now, name, Some(source), bytes),
            });
        }
        for _ in 0..BATCH {
            let Poll::Ready(arrival) = self.sockets.poll_arrival(cx) else { break };
            if let Arrival::Message(flow, bytes) = &arrival
                && !is_keep_alive(bytes)
            {
                self.show_sip(false, *flow, bytes);
            }
            self.station.handle_arrival(now, arrival);
            self.give_outputs(cx);
            has_any = true;
        }
        // However busy the sockets are, speech must leave on time.
        self.station.handle_timeout(now);
        self.collect();
        has_any || !self.signs.is_empty()
    }

    fn give_outputs(&mut self, cx: &mut Context<'_>) {
        loop {
            let failure = match self.station.poll_transmit() {
                Some(output) => {
                    if let endpoint::Output::Transmit(transmit) = &output {
                        self.show_sip(true, transmit.flow, &transmit.bytes);
                    }
                    self.sockets.perform(cx, output)
                }
                None => match self.sockets.flush(cx) {
                    None => break,
                    failure => failure,
                },
            };
            failure.into_iter().for_each(|it| self.station.handle_arrival(Instant::now(), it));
        }
        self.collect();
    }
}
