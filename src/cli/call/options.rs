//! The command line of `mcpttd call`, and the clients that it comes to.

use std::collections::HashSet;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, ValueEnum};

use super::desk::Setup;
use super::script::{CallOptions, duration, identity};
use crate::client::{Profile, client_id};
use crate::mcptt::LOCATION;
use crate::mcptt::identity::UserId;
use crate::mcptt::presence::is_client_id;
use crate::mcptt::sdp::Codec;
use crate::mcptt::tags::AnswerMode;
use crate::sip::body::Part;
use crate::sip::digest;
use crate::sip::flow::{Hop, Host};
use crate::sip::syntax::is_token;
use crate::transport::{ClientCertificates, Credentials};

#[derive(Debug, Args)]
pub(in crate::cli) struct Options {
    /// The group or user to call. Without it and without a script, wait for calls and answer them.
    #[arg(value_name = "TARGET", conflicts_with_all = ["script", "steps", "calls"])]
    pub(super) target: Option<String>,
    /// Who we are: a URI, or NAME for sip:NAME@DOMAIN. Repeat it for many; the first makes the call.
    #[arg(long = "user", short, value_name = "ID", required = true)]
    users: Vec<String>,
    /// For short names and the default PSI. By default that of the first user, or example.org.
    #[arg(long)]
    domain: Option<String>,

    /// Where requests go: HOST:PORT, or a URI such as "sip:HOST;transport=tcp" or sips:HOST.
    #[arg(long, short, value_name = "ADDRESS", default_value = "127.0.0.1:5060", help_heading = SERVER)]
    server: String,
    /// Where we take SIP. By default a free port.
    #[arg(long, short, value_name = "IP:PORT", help_heading = SERVER)]
    listen: Option<SocketAddr>,
    /// The server's identity. By default sip:controlling@DOMAIN, or sip:participating@DOMAIN.
    #[arg(long, value_name = "URI", help_heading = SERVER)]
    psi: Option<String>,
    /// The server is a participating function. Without this, we assert our own identity.
    #[arg(long, help_heading = SERVER)]
    participating: bool,
    /// Register and publish our settings first. It implies --participating.
    #[arg(long, help_heading = SERVER)]
    pub(super) register: bool,
    /// Make and take calls in a pre-established session. It implies --participating.
    #[arg(long, help_heading = SERVER)]
    pub(super) pre_established: bool,
    /// Answers digest challenges, under the user part of each ID.
    #[arg(long, env = "MCPTTD_PASSWORD", hide_env_values = true, help_heading = SERVER)]
    password: Option<String>,
    /// The access token to register with.
    #[arg(long, env = "MCPTTD_TOKEN", hide_env_values = true, help_heading = SERVER)]
    token: Option<String>,
    /// The certificates to trust over TLS. By default the system's.
    #[arg(long, value_name = "FILE", help_heading = SERVER)]
    ca: Option<PathBuf>,
    /// SIP's T1. Floor control messages are repeated after twice this.
    #[arg(long, value_name = "TIME", default_value = "500ms", value_parser = duration, help_heading = SERVER)]
    t1: Duration,

    #[command(flatten, next_help_heading = "How to call TARGET")]
    pub(super) call: CallOptions,

    /// How calls are answered. "manual" waits for a key or a step; "never" refuses with 480 and warning 146.
    #[arg(long, value_enum, value_name = "MODE", default_value_t, help_heading = CLIENT)]
    pub(super) answer: Answering,
    /// Withhold our identity when we answer.
    #[arg(long, help_heading = CLIENT)]
    answer_privately: bool,
    /// By default one that follows from the user's ID.
    #[arg(long, value_name = "URN", help_heading = CLIENT)]
    client_id: Option<String>,
    /// The highest floor priority to ask for. 0 asks for none.
    #[arg(long, value_name = "N", default_value_t = Profile::FLOOR_PRIORITY, help_heading = CLIENT)]
    floor_priority: u8,
    /// Do not offer to wait in the floor queue.
    #[arg(long, help_heading = CLIENT)]
    no_queueing: bool,
    /// Resource-Priority for a normal, an imminent peril and an emergency call.
    #[arg(long, value_name = "A,B,C", default_value = "mcpttp.0,mcpttp.8,mcpttp.15", value_parser = priorities, help_heading = CLIENT)]
    resource_priority: [String; 3],
    /// An mcptt-location-info document to send with each alert.
    #[arg(long, value_name = "FILE", help_heading = CLIENT)]
    location: Option<PathBuf>,

    /// Talk this AMR-WB or WAV file in the call to TARGET and hang up, or play it on each press of a key.
    #[arg(long, value_name = "FILE", conflicts_with_all = ["script", "steps"], help_heading = RUN)]
    pub(super) play: Option<PathBuf>,
    /// Record what is heard in this .awb or .wav file. For many users, {user} stands for each one's name.
    #[arg(long, value_name = "FILE", help_heading = RUN)]
    pub(super) record: Option<PathBuf>,
    /// Play the steps in this file, and end.
    #[arg(long, value_name = "FILE", help_heading = RUN)]
    pub(super) script: Option<PathBuf>,
    /// One step, after those of --script. Repeat it for more.
    #[arg(long = "do", value_name = "STEP", help_heading = RUN)]
    pub(super) steps: Vec<String>,
    /// End once so many calls have ended, counted over all users.
    #[arg(long, value_name = "N", conflicts_with_all = ["script", "steps"], value_parser = clap::value_parser!(u64).range(1..), help_heading = RUN)]
    pub(super) calls: Option<u64>,
    /// How long a step waits for its event.
    #[arg(long, value_name = "TIME", default_value = "40s", value_parser = duration, help_heading = RUN)]
    pub(super) timeout: Duration,
    /// Print each event as one line of JSON.
    #[arg(long, help_heading = RUN)]
    pub(super) json: bool,
}

const SERVER: &str = "The server";
const CLIENT: &str = "The client";
const RUN: &str = "The run";
/// The server passes on no longer location.
const MAX_LOCATION: usize = 16 * 1024;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, ValueEnum)]
pub(super) enum Answering {
    #[default]
    Automatic,
    Manual,
    Never,
}

fn priorities(text: &str) -> Result<[String; 3], String> {
    let values = text
        .split(',')
        .map(|value| Some(value.trim()).filter(|it| is_token(it)).map(str::to_owned));
    let values = values.collect::<Option<Vec<_>>>().and_then(|values| values.try_into().ok());
    values.ok_or_else(|| "expected three values such as mcpttp.0,mcpttp.8,mcpttp.15".to_owned())
}

impl Options {
    pub(super) fn domain(&self) -> String {
        let first = self.users.first().and_then(|user| identity(user, "example.org").ok());
        let of_first = first.map(|user| user.uri().host.to_owned()).filter(|host| !host.is_empty());
        self.domain.clone().or(of_first).unwrap_or_else(|| "example.org".to_owned())
    }

    pub(super) fn users(&self) -> Result<Vec<UserId>, String> {
        let (domain, mut seen) = (self.domain(), HashSet::new());
        let read = |name: &String| match identity(name, &domain)
            .map_err(|why| format!("--user: {why}"))?
        {
            id if seen.insert(id.clone()) => Ok(UserId(id)),
            id => Err(format!("--user: {id} is given twice")),
        };
        self.users.iter().map(read).collect()
    }

    pub(super) fn setup(
        &self,
        users: Vec<UserId>,
        codecs: &[Codec],
    ) -> Result<(SocketAddr, Setup), String> {
        let is_plain = self.participating || self.register || self.pre_established;
        let usual_psi = if is_plain { "participating" } else { "controlling" };
        let psi = identity(self.psi.as_deref().unwrap_or(usual_psi), &self.domain());
        let has_scheme = self.server.starts_with("sip:") || self.server.starts_with("sips:");
        let server = if has_scheme { self.server.clone() } else { format!("sip:{}", self.server) };
        let hop = Hop::to(&server).map_err(|why| format!("--server: {why}"))?;
        let trust = Credentials::load(None, self.ca.as_deref(), ClientCertificates::Off);
        if self.client_id.as_ref().is_some_and(|id| !is_client_id(id) || users.len() > 1) {
            return Err(
                "--client-id takes a URI such as urn:uuid:..., and goes with a single --user"
                    .to_owned(),
            );
        } else if self.token.is_some() && (!self.register || users.len() > 1) {
            return Err("--token goes with --register and a single --user".to_owned());
        }
        let location = self.read_location()?;
        let client = |user: UserId| {
            let username = user.uri().user.to_owned();
            let credentials =
                self.password.clone().map(|password| digest::Credentials { username, password });
            let profile = Profile {
                client_id: self.client_id.clone().unwrap_or_else(|| client_id(&user)),
                is_own_participating: !is_plain,
                answer_mode: match self.answer {
                    Answering::Automatic => Some(AnswerMode::Automatic),
                    Answering::Manual => Some(AnswerMode::Manual),
                    Answering::Never => None,
                },
                privacy: self.answer_privately,
                codecs: codecs.to_vec(),
                queueing: !self.no_queueing,
                floor_priority: Some(self.floor_priority).filter(|&priority| priority > 0),
                resource_priority: self.resource_priority.clone(),
                location: location.clone(),
                access_token: self.token.clone(),
                user,
            };
            (profile, credentials)
        };
        let setup = Setup {
            server,
            psi: psi.map_err(|why| format!("--psi: {why}"))?,
            t1: self.t1,
            trust: trust.map_err(|(_, why)| format!("--ca: {why}"))?,
            clients: users.into_iter().map(client).collect(),
            shows_traffic: false,
        };
        Ok((self.listen.unwrap_or(SocketAddr::new(facing(&hop.host), 0)), setup))
    }

    fn read_location(&self) -> Result<Option<Part>, String> {
        let Some(path) = &self.location else { return Ok(None) };
        match std::fs::read(path) {
            Ok(document) if document.len() <= MAX_LOCATION => {
                Ok(Some(Part::new(LOCATION, document)))
            }
            Ok(_) => {
                Err(format!("--location: {} is larger than {MAX_LOCATION} bytes", path.display()))
            }
            Err(error) => Err(format!("--location: cannot read {}: {error}", path.display())),
        }
    }
}

/// The address to listen on for a server at this host: no wider than it has to be.
fn facing(server: &Host) -> IpAddr {
    match server {
        Host::Ip(ip) if ip.is_loopback() => *ip,
        Host::Name(name) if name == "localhost" => Ipv4Addr::LOCALHOST.into(),
        Host::Ip(IpAddr::V6(_)) => Ipv6Addr::UNSPECIFIED.into(),
        _ => Ipv4Addr::UNSPECIFIED.into(),
    }
}
