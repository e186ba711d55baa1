//! Any number of clients behind one SIP address.

use std::collections::{HashMap, VecDeque};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use ipnet::IpNet;
use rand::SeedableRng;
use rand::rngs::StdRng;

use super::{Client, Host, Output, Profile};
use crate::mcptt::identity::{Identity, UserId};
use crate::mcptt::info::may_be_emergency;
use crate::mcptt::info::{self, Info};
use crate::mcptt::{LOCATION, conference, presence, resource_list};
use crate::observe::{Happening, Report};
use crate::sip::body::{Body, MULTIPART, SDP, TEXT};
use crate::sip::deviation::{Deviation, Deviations};
use crate::sip::digest::Credentials;
use crate::sip::endpoint::{self, Arrival, Endpoint};
use crate::sip::io::Io;
use crate::sip::link::{self, ActorId, Incoming, Input, Tag};
use crate::sip::listener::{Listener, Listeners};
use crate::sip::name::Name;
use crate::sip::refusal::Refusal;
use crate::sip::screen::Capabilities;
use crate::sip::timer::{Schedule, earliest};
use crate::sip::write::Content;
use crate::sip::{MAX_DATAGRAM, Method, Settings};

const MAX_TRANSACTIONS: usize = 100_000;

static CAPABILITIES: Capabilities = Capabilities {
    methods: &[
        Method::Invite,
        Method::Ack,
        Method::Bye,
        Method::Cancel,
        Method::Options,
        Method::PRack,
        Method::Update,
        Method::Info,
        Method::Message,
        Method::Notify,
    ],
    extensions: &[
        "100rel",
        "timer",
        "replaces",
        "resource-priority",
        "answermode",
        "recipient-list-invite",
    ],
    events: &[],
    media_types: &[
        SDP,
        MULTIPART,
        TEXT,
        info::MEDIA_TYPE,
        resource_list::MEDIA_TYPE,
        LOCATION,
        conference::MEDIA_TYPE,
        presence::MEDIA_TYPE,
    ],
    aliases: info::OLD_MEDIA_TYPES,
};

pub(crate) struct Station {
    settings: Arc<Settings>,
    rng: StdRng,
    endpoint: Endpoint,
    /// Each with its place in the schedule. Its index is the actor's number in its tags.
    clients: Vec<(Client, Option<Instant>)>,
    by_user: HashMap<UserId, usize>,
    schedule: Schedule<usize>,
    /// Each with its client, if it has one.
    outputs: VecDeque<(Option<usize>, Output)>,
}

impl Station {
    /// For a station that listens on `bound`, and sends every request outside a dialog to `server`.
    pub fn settings(
        bound: SocketAddr,
        interfaces: Vec<IpNet>,
        domain: &str,
        server: String,
        t1: Duration,
    ) -> Settings {
        Settings {
            listeners: Listeners::new(
                vec![Listener { bound, advertised: None, is_tls: false }],
                interfaces,
            ),
            domain: domain.to_owned(),
            allow: CAPABILITIES.allow(),
            t1,
            strict: false,
            next_hop: Some(server),
            max_udp_request: MAX_DATAGRAM,
            max_transactions: MAX_TRANSACTIONS,
            session_expires: 1800,
            min_session_expires: 90,
        }
    }

    pub fn new(settings: Settings, mut rng: StdRng) -> Self {
        let settings = Arc::new(settings);
        let endpoint =
            Endpoint::new(settings.clone(), StdRng::from_rng(&mut rng), may_be_emergency);
        let (clients, by_user, schedule, outputs) = Default::default();
        Self { settings, rng, endpoint, clients, by_user, schedule, outputs }
    }

    /// Clients are numbered from 0, in the order in which they are added.
    pub fn add(
        &mut self,
        now: Instant,
        profile: Profile,
        host: Box<dyn Host>,
        credentials: Option<Credentials>,
    ) {
        let (index, rng) = (self.clients.len(), StdRng::from_rng(&mut self.rng));
        let mut io = Io::new(now, self.settings.clone(), rng, ActorId(index as u32));
        io.credentials = credentials.map(Box::new);
        self.by_user.insert(profile.user.clone(), index);
        self.clients.push((Client::new(profile, host, io), None));
    }

    /// Acts on a client, and carries out what that brings about. `None` if there is no such client.
    pub fn with<T>(
        &mut self,
        now: Instant,
        index: usize,
        act: impl FnOnce(&mut Client) -> T,
    ) -> Option<T> {
        let result = self.visit(now, index, act);
        self.dispatch(now);
        result
    }

    fn visit<T>(
        &mut self,
        now: Instant,
        index: usize,
        act: impl FnOnce(&mut Client) -> T,
    ) -> Option<T> {
        let (client, scheduled) = self.clients.get_mut(index)?;
        let result = act(client);
        self.schedule.update(index, scheduled, client.poll_timeout());
        self.outputs.extend(std::iter::from_fn(|| Some((Some(index), client.poll_output()?))));
        for command in client.agent.io.take_commands() {
            self.endpoint.handle_command(now, command);
        }
        Some(result)
    }

    pub fn handle_arrival(&mut self, now: Instant, arrival: Arrival) {
        self.endpoint.handle_arrival(now, arrival);
        self.dispatch(now);
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        while let Some(index) = self.schedule.due(now) {
            self.visit(now, index, |client| client.handle_timeout(now));
        }
        self.endpoint.handle_timeout(now);
        self.dispatch(now);
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        earliest([self.endpoint.poll_timeout(), self.schedule.next()])
    }

    pub fn poll_transmit(&mut self) -> Option<endpoint::Output> {
        self.endpoint.poll_output()
    }

    pub fn poll_output(&mut self) -> Option<(Option<usize>, Output)> {
        self.outputs.pop_front()
    }

    pub fn clients(&self) -> impl Iterator<Item = &Client> {
        self.clients.iter().map(|(client, _)| client)
    }

    fn dispatch(&mut self, now: Instant) {
        while let Some(event) = self.endpoint.poll_event() {
            match event {
                endpoint::Event::Request { incoming, is_merged } => {
                    if let Err(refusal) = self.handle_request(now, incoming.clone(), is_merged) {
                        self.endpoint
                            .reply(now, &incoming.refusal(&refusal, &self.settings.domain).0);
                    }
                }
                endpoint::Event::Input(input) => {
                    self.visit(now, input.tag().actor.0 as usize, |client| {
                        client.handle_input(now, input)
                    });
                }
                endpoint::Event::Report(link::Report { deviations, .. }) => {
                    self.report(&deviations)
                }
                endpoint::Event::Refused(_) => {}
            }
        }
    }

    fn report(&mut self, deviations: &Deviations) {
        for Deviation { rule, detail } in deviations.iter() {
            let report = Report::new(Happening::Deviation)
                .saying(format_args!("{detail} ({})", rule.clause));
            self.outputs.push_back((None, Output::Report(report)));
        }
    }

    fn handle_request(
        &mut self,
        now: Instant,
        mut request: Incoming,
        is_merged: bool,
    ) -> Result<(), Refusal> {
        self.report(&request.deviations);
        let body = CAPABILITIES.screen(&request, is_merged, &self.settings)?;
        self.report(&body.deviations);
        let is_new = request.to_tag().is_empty();
        if is_new && request.is(Method::Options) {
            let mut content = Content::default();
            CAPABILITIES.describe(&mut content.headers);
            self.endpoint.reply(now, &request.reply(200, &content));
            return Ok(());
        }
        let index = match request.method {
            _ if !is_new => Tag::parse(request.to_tag()).map(|tag| tag.actor.0 as usize),
            Some(Method::Invite | Method::Message) => Some(self.addressee(&request, &body)?),
            _ => None,
        };
        let index =
            index.filter(|&index| index < self.clients.len()).ok_or_else(Refusal::no_dialog)?;
        self.endpoint.assign(&mut request, ActorId(index as u32));
        self.visit(now, index, |client| match is_new {
            true => client.handle_request(now, &request, &body),
            false => client.handle_input(now, Input::Request(request, Box::new(body))),
        });
        Ok(())
    }

    /// By `<mcptt-request-uri>` if there is one. If not, by To, or by the user part of the Request-URI.
    fn addressee(&self, request: &Incoming, body: &Body) -> Result<usize, Refusal> {
        let known = |id: Identity| self.by_user.get(&UserId(id)).copied();
        let to = || known(Identity::parse(request.address(Name::To)?.uri.as_str()).ok()?);
        let by_name = || {
            self.clients
                .iter()
                .position(|(it, _)| it.profile.user.uri().has_same_user(&request.uri()))
        };
        let found =
            match Info::find(body, &mut Deviations::default())?.and_then(|info| info.request_uri) {
                Some(id) => known(id),
                None => to().or_else(by_name),
            };
        found.ok_or_else(|| Refusal::new(404, "RFC 3261 8.2.2.1", "no such user is here"))
    }
}
