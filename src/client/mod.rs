//! An MCPTT client (TS 24.379 6.2), without I/O.
//!
//! The same machine is the interworking function for a user homed in it (TR 24.883), where it also
//! does what that user's participating function would.

mod affiliation;
mod alert;
mod call;
mod change;
mod command;
mod floor;
mod host;
mod incoming;
mod line;
mod outgoing;
mod pre_established;
mod profile;
mod registration;
mod roster;
mod speech;
mod states;
mod station;
#[cfg(test)]
mod tests;

use std::collections::{HashMap, VecDeque};
use std::net::SocketAddr;
use std::time::Instant;

use bytes::Bytes;

use self::affiliation::Affiliations;
use self::call::Call;
pub(crate) use self::call::CallView;
pub(crate) use self::command::{Act, Command, Commencement, Dial, Urgency, Withdrawal};
pub(crate) use self::host::{Host, Ports};
use self::line::Line;
use self::pre_established::PreEstablished;
pub(crate) use self::profile::{Profile, client_id};
use self::registration::Registration;
pub(crate) use self::speech::{PCMU_FRAME, Sound, plain_format};
use self::states::{Asked, States, Subject, Table};
pub(crate) use self::station::Station;
use crate::mcptt::identity::{GroupId, UserId};
use crate::mcptt::info::Info;
use crate::mcptt::tags::{ICSI, client_contact, require_mcptt};
use crate::mcptt::warning;
use crate::observe::{Happening, Report, priority_name};
use crate::sip::agent::Agent;
use crate::sip::body::Body;
use crate::sip::deviation::Deviations;
use crate::sip::dialog::Envelope;
use crate::sip::event::Event;
use crate::sip::io::Io;
use crate::sip::link::{Input, Outcome, Tag};
use crate::sip::message::Message;
use crate::sip::name::Name;
use crate::sip::session::Face;
use crate::sip::side::Side;
use crate::sip::timer::earliest;
use crate::sip::write::Content;

/// How many requests outside a call may wait for their responses.
const MAX_ERRANDS: usize = 256;

#[derive(Debug)]
#[expect(clippy::large_enum_variant, reason = "each is taken from its queue at once")]
pub(crate) enum Output {
    Report(Report),
    /// What one packet has brought.
    Speech(Sound),
}

pub(crate) struct Client {
    pub profile: Profile,
    pub host: Box<dyn Host>,
    pub agent: Agent,
    /// Oldest first.
    calls: Vec<Call>,
    calls_so_far: u32,
    /// The session identity of the last call of each of a few groups, oldest first.
    past_sessions: VecDeque<(GroupId, String)>,
    states: Table,
    errands: HashMap<Tag, Errand>,
    affiliations: Affiliations,
    registration: Option<Registration>,
    pre_established: Option<PreEstablished>,
    outputs: VecDeque<Output>,
}

/// What a request outside any dialog was for.
#[derive(Debug)]
enum Errand {
    Alert(Subject, Asked),
    Affiliation(GroupId, bool),
    Register,
    Settings,
    /// The REFER for the call with this number.
    Refer(u32),
    /// Nothing hangs on its outcome.
    Farewell,
}

impl Client {
    pub fn new(profile: Profile, host: Box<dyn Host>, io: Io) -> Self {
        Self {
            profile,
            host,
            agent: Agent::new(io),
            calls: Vec::new(),
            calls_so_far: 0,
            past_sessions: VecDeque::new(),
            states: Table::default(),
            errands: HashMap::new(),
            affiliations: Affiliations::default(),
            registration: None,
            pre_established: None,
            outputs: VecDeque::new(),
        }
    }

    /// Returns the number of the call that it is about. The error says why nothing was done.
    pub fn handle_command(
        &mut self,
        now: Instant,
        command: Command,
    ) -> Result<Option<u32>, String> {
        self.step(now, |client| match command {
            Command::InCall(None, Act::Cancel(None))
                if client.calls.is_empty() && client.states.clear_user_emergency() =>
            {
                Ok(None)
            }
            Command::InCall(number, act) => client.act(number, act).map(Some),
            _ if client.errands.len() >= MAX_ERRANDS => {
                Err("too many requests are under way".into())
            }
            Command::Call(dial) => client.originate(dial).map(Some),
            Command::Alert(group) => {
                client.send_alert(group, None);
                Ok(None)
            }
            Command::CancelAlert(group, how) => {
                client.send_alert(group, Some(&how));
                Ok(None)
            }
            Command::Affiliate(group, is_wanted) => {
                client.affiliate(group, is_wanted).map(|()| None)
            }
            Command::Register => client.register().map(|()| None),
            Command::PreEstablish => client.pre_establish().map(|()| None),
        })
    }

    pub fn handle_input(&mut self, now: Instant, input: Input) {
        self.step(now, |client| client.agent.handle_input(input));
    }

    /// A datagram from the floor control port. `source` is `None` if that has been checked.
    pub fn handle_control(
        &mut self,
        now: Instant,
        name: Tag,
        source: Option<SocketAddr>,
        datagram: Bytes,
    ) {
        self.step(now, |client| {
            let line = client.lines().find(|line| line.name == name);
            line.into_iter().for_each(|line| line.handle_control(now, source, datagram.clone()));
        });
    }

    pub fn handle_speech(&mut self, now: Instant, name: Tag, source: SocketAddr, packet: &[u8]) {
        self.step(now, |client| {
            let line = client.lines().find(|line| line.name == name);
            line.into_iter().for_each(|line| line.handle_speech(now, source, packet));
        });
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        self.step(now, |client| {
            client.refresh_registration();
            client.expire_referral();
            client.expire_ringing();
        });
        while self.step(now, |client| client.agent.handle_timeout()) {}
    }

    pub fn poll_timeout(&self) -> Option<Instant> {
        let calls = self.calls.iter().map(Call::deadline);
        let registration = self.registration.as_ref().and_then(|it| it.refresh_at);
        earliest(calls.chain([self.agent.poll_timeout(), registration]))
    }

    pub fn poll_output(&mut self) -> Option<Output> {
        self.outputs.pop_front()
    }

    /// Ends every call and subscription, and the registration. It is over when the agent is idle.
    pub fn stop(&mut self, now: Instant) {
        self.step(now, |client| {
            client.end_pre_established("the client is stopping");
            while let Some(number) = client.calls.first().map(|call| call.number) {
                client.hang_up(number);
            }
            client.stop_following_affiliations();
            client.unregister();
        });
    }

    /// Whether all that the user has asked of the server has its response, and all sound is played.
    pub fn is_settled(&self) -> bool {
        self.errands.is_empty()
            && self.affiliations.is_settled()
            && self.calls.iter().all(Call::is_settled)
    }

    pub fn calls(&self) -> impl Iterator<Item = CallView> {
        self.calls.iter().map(|call| call.view(self.states.get(&call.subject)))
    }

    /// Takes a step, and then acts on all that it has set off.
    fn step<T>(&mut self, now: Instant, act: impl FnOnce(&mut Self) -> T) -> T {
        self.agent.io.now = now;
        let result = act(self);
        loop {
            while self.advance_lines() {}
            let Some((tag, event)) = self.agent.poll_event() else { return result };
            self.handle_event(tag, event);
        }
    }

    fn lines(&mut self) -> impl Iterator<Item = &mut Line> {
        let idle = self.pre_established.iter_mut().filter_map(|session| session.line.as_mut());
        self.calls.iter_mut().map(|call| &mut call.line).chain(idle)
    }

    /// Passes on one thing that a line has to tell. Returns whether there was any.
    fn advance_lines(&mut self) -> bool {
        let now = self.now();
        let next = self.lines().find_map(|line| {
            line.advance(now);
            Some((line.name, line.poll_output()?))
        });
        let Some((name, output)) = next else { return false };
        let number = self.calls.iter().find(|call| call.line.name == name).map(|call| call.number);
        self.pass_on(number, output);
        true
    }

    fn pass_on(&mut self, call: Option<u32>, output: line::Output) {
        match output {
            line::Output::Tell(report) => self.tell(Report { call, ..report }),
            line::Output::Speech(sound) => self.outputs.push_back(Output::Speech(sound)),
            line::Output::Control(message) => self.handle_call_control(&message),
        }
    }

    fn handle_event(&mut self, tag: Tag, event: Event) {
        if let Event::Request(request, body) = event {
            self.handle_request_in_dialog(tag, &request, &body);
        } else if let Some(at) = self.calls.iter().position(|call| call.tag == tag) {
            self.handle_call_event(at, event);
        } else if self.pre_established.as_ref().is_some_and(|session| session.tag == tag) {
            self.handle_pre_established_event(event);
        } else if let Some(at) = self.calls.iter().position(|call| call.follows_roster_by(tag)) {
            self.handle_roster_event(at, event);
        } else if let (Some(errand), Event::Settled(outcome)) = (self.errands.remove(&tag), &event)
        {
            match errand {
                Errand::Alert(subject, asked) => {
                    self.handle_alert_outcome(&subject, asked, outcome)
                }
                Errand::Affiliation(group, is_wanted) => {
                    self.handle_publish_outcome(&group, is_wanted, outcome)
                }
                Errand::Register => self.handle_register_outcome(outcome),
                Errand::Settings => self.handle_settings_outcome(outcome),
                Errand::Refer(number) => self.handle_refer_outcome(number, outcome),
                Errand::Farewell => {}
            }
        } else {
            self.handle_affiliation_event(tag, event);
        }
    }

    fn now(&self) -> Instant {
        self.agent.io.now
    }

    fn tell(&mut self, report: Report) {
        let user = self.profile.user.to_string();
        self.outputs.push_back(Output::Report(Report { user, ..report }));
    }

    /// Changes the states, and tells the user what has changed. `by` is who has brought that about.
    fn change_states<T>(
        &mut self,
        subject: &Subject,
        by: Option<&UserId>,
        change: impl FnOnce(&mut States) -> T,
    ) -> T {
        let before = self.states.get(subject);
        let mut states = before;
        let result = change(&mut states);
        self.states.set(subject, states);
        let call = self.calls.iter_mut().rfind(|call| call.subject == *subject).map(|call| {
            call.follow_priority(states.priority());
            call.number
        });
        let about = Report { call, ..subject.report(Happening::States) };
        let names = states.names(subject.is_private);
        if names != before.names(subject.is_private) {
            self.tell(Report { states: names, ..about.clone() });
        }
        if states.priority() != before.priority() {
            let (priority, party) =
                (Some(priority_name(states.priority())), by.map(UserId::to_string));
            let party = party.or(about.party.clone());
            self.tell(Report { what: Happening::Priority, priority, party, ..about });
        }
        result
    }

    fn face(&self, side: Side<'_>) -> Face {
        let user = &self.profile.user;
        let name = Some(user.uri()).filter(|uri| uri.is_sip() && !uri.user.is_empty());
        let uri =
            format_args!("{}:{}@{side}", side.scheme(), name.map_or("client", |uri| uri.user));
        let identity = if self.profile.is_own_participating { user.as_str() } else { "" };
        Face { contact: client_contact(uri).into(), identity: identity.into() }
    }

    fn face_towards(&self, envelope: &Envelope) -> Face {
        self.face(self.agent.io.settings.side_towards(envelope))
    }

    /// The headers of any request to the service.
    fn request(&self) -> Content {
        let mut content = Content::default();
        require_mcptt(&mut content.headers);
        content.headers.add(Name::PPreferredService, ICSI);
        match self.profile.is_own_participating {
            true => (content.headers.add(Name::PAssertedService, ICSI))
                .address(Name::PAssertedIdentity, &self.profile.user),
            false => content.headers.address(Name::PPreferredIdentity, &self.profile.user),
        };
        content
    }

    /// Adds who is asking. A participating function names the user, and a client does not.
    fn signed(&self, info: Info) -> Info {
        let calling_user = self.profile.is_own_participating.then(|| self.profile.user.clone());
        Info { calling_user, client_id: Some(self.profile.client_id.clone()), ..info }
    }

    /// The mcptt-info of a response, or an empty one. Its deviations are reported.
    fn info_in(&mut self, message: &Message) -> Info {
        let mut deviations = Deviations::default();
        let info = Body::of(message).and_then(|body| Info::find(&body, &mut deviations));
        let _ = self.agent.io.judge(message, deviations);
        info.ok().flatten().unwrap_or_default()
    }
}

impl Subject {
    fn group(&self) -> Option<GroupId> {
        (!self.is_private).then(|| GroupId(self.id.clone()))
    }

    fn of_group(group: GroupId) -> Self {
        Self { id: group.0, is_private: false }
    }

    fn report(&self, what: Happening) -> Report {
        let id = Some(self.id.to_string());
        let (group, party) = if self.is_private { (None, id) } else { (id, None) };
        Report { group, party, ..Report::new(what) }
    }
}

/// How many of a response's warnings are reported.
const MAX_WARNINGS: usize = 16;

fn warnings_in(message: &Message) -> Vec<String> {
    warning::texts_in(message).take(MAX_WARNINGS).map(Into::into).collect()
}

/// Adds why a request has failed. `None` if it has not.
fn failure(outcome: &Outcome, report: Report) -> Option<Report> {
    match outcome {
        Ok(response) if response.is_success() => None,
        Ok(response) => Some(Report {
            status: Some(response.status),
            warnings: warnings_in(response),
            ..report
        }),
        Err(why) => Some(report.saying(why)),
    }
}

fn refused(request: &'static str, group: Option<&GroupId>) -> Report {
    let group = group.map(GroupId::to_string);
    Report { request: Some(request), group, ..Report::new(Happening::Refused) }
}
