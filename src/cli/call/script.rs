//! Scripts: a step on each line, worded like a command line.

use std::path::{Path, PathBuf};
use std::time::Duration;

use clap::{Args, Parser};

use super::sound;
use crate::client::{Act, Command, Commencement, Dial, Sound, Urgency, Withdrawal};
use crate::floor::{CallKind, CallPriority};
use crate::mcptt::identity::{GroupId, Identity, UserId};
use crate::mcptt::sdp::Codec;
use crate::observe::{Happening, Report};
use crate::sip::syntax::Shown;

const FIELDS: [&str; 16] = [
    "call", "group", "party", "kind", "priority", "session", "address", "request", "status",
    "warnings", "text", "position", "users", "states", "packets", "lost",
];
/// The longest time that can be given, so that adding it to an `Instant` cannot overflow.
const LONGEST: Duration = Duration::from_hours(8766);

/// How to call. The command line and the step `call` have the same.
#[derive(Debug, Clone, Default, PartialEq, Eq, Args)]
pub(super) struct CallOptions {
    /// Join a chat group.
    #[arg(long, conflicts_with_all = ["private", "broadcast"])]
    chat: bool,
    /// Call a user.
    #[arg(long, conflicts_with = "broadcast")]
    private: bool,
    /// Make a group call in which only the caller talks.
    #[arg(long)]
    broadcast: bool,
    #[command(flatten)]
    urgency: UrgencyOptions,
    /// How the callee is asked to answer.
    #[arg(long, value_enum, value_name = "MODE")]
    commencement: Option<Commencement>,
    /// Withhold the caller's identity.
    #[arg(long)]
    privacy: bool,
    /// Withhold the callee's identity.
    #[arg(long, requires = "private")]
    anonymize: bool,
    /// Let both talk at once.
    #[arg(long, requires = "private", conflicts_with = "floor")]
    no_floor_control: bool,
    /// The caller's own constituent of the temporary group that is called.
    #[arg(long, value_name = "GROUP", conflicts_with = "private")]
    associated_group: Option<String>,
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Args)]
struct UrgencyOptions {
    /// As an emergency call.
    #[arg(long)]
    emergency: bool,
    /// Raise an alert with the emergency.
    #[arg(long, requires = "emergency")]
    alert: bool,
    /// As an imminent peril call.
    #[arg(long, conflicts_with = "emergency")]
    imminent_peril: bool,
    /// Ask for the floor in the same request.
    #[arg(long)]
    floor: bool,
}

#[derive(Debug, Parser)]
#[command(
    name = "",
    no_binary_name = true,
    disable_help_subcommand = true,
    disable_help_flag = true
)]
enum Words {
    Call {
        target: String,
        #[command(flatten)]
        options: CallOptions,
        #[arg(long, conflicts_with = "private")]
        rejoin: bool,
    },
    Answer,
    Decline,
    HangUp,
    Press,
    Request,
    Release,
    Position,
    Play {
        file: PathBuf,
    },
    Talk {
        file: PathBuf,
    },
    Upgrade(UrgencyOptions),
    Cancel {
        #[arg(long)]
        alert: bool,
        #[arg(long, requires = "alert")]
        originated_by: Option<String>,
    },
    Alert {
        group: String,
    },
    CancelAlert {
        group: String,
        #[arg(long)]
        originated_by: Option<String>,
        #[arg(long)]
        emergency: bool,
    },
    Affiliate {
        group: String,
    },
    Deaffiliate {
        group: String,
    },
    Roster,
    Expect {
        #[arg(value_enum)]
        event: Happening,
        fields: Vec<String>,
    },
    Wait {
        #[arg(value_parser = duration)]
        time: Duration,
    },
}

#[derive(Debug, Clone)]
pub(in crate::cli) struct Step {
    /// Where it was written, and how.
    pub source: String,
    /// Indices into the users of the run.
    pub who: Vec<usize>,
    pub action: Action,
}

#[derive(Debug, Clone)]
pub(in crate::cli) enum Action {
    Do(Command),
    Expect(Pattern),
    Wait(Duration),
}

#[derive(Debug, Clone)]
pub(in crate::cli) struct Pattern {
    pub what: Happening,
    fields: Vec<(String, String)>,
}

/// What short names in a script stand for.
pub(in crate::cli) struct Reader<'a> {
    pub domain: &'a str,
    pub users: &'a [UserId],
}

pub(super) fn duration(text: &str) -> Result<Duration, String> {
    let time = humantime::parse_duration(text).ok().filter(|it| !it.is_zero() && *it <= LONGEST);
    time.ok_or_else(|| "expected a time such as 500ms, 5s or 1m, above zero".to_owned())
}

/// A URI, or a name to be taken as `sip:NAME@DOMAIN`.
pub(super) fn identity(text: &str, domain: &str) -> Result<Identity, String> {
    let uri = match (text.contains(':'), text.contains('@')) {
        (true, _) => text.to_owned(),
        (_, true) => format!("sip:{text}"),
        _ => format!("sip:{text}@{domain}"),
    };
    Identity::parse(&uri).map_err(|error| format!("`{}` is no valid ID: {error}", Shown(text)))
}

impl Pattern {
    pub fn any(what: Happening) -> Self {
        Self { what, fields: Vec::new() }
    }

    /// A value must be the whole field, or one of its items. A warning or a text need only hold it.
    pub fn matches(&self, report: &Report) -> bool {
        let has = |fields: &[(String, String)], name: &str, wanted: &str| {
            let mut values = fields.iter().filter(|(own, _)| own == name).map(|(_, value)| value);
            values.any(|value| {
                value == wanted || (matches!(name, "warnings" | "text") && value.contains(wanted))
            })
        };
        report.what == self.what && {
            let fields = report.fields();
            self.fields.iter().all(|(name, wanted)| has(&fields, name, wanted))
        }
    }
}

impl Step {
    /// The codec of the sound that it plays, if it plays any.
    pub fn codec(&self) -> Option<&Codec> {
        match &self.action {
            Action::Do(Command::InCall(_, Act::Play(sound) | Act::Talk(sound))) => {
                Some(&sound.codec)
            }
            _ => None,
        }
    }
}

impl UrgencyOptions {
    fn urgency(&self) -> Urgency {
        let priority = match (self.emergency, self.imminent_peril) {
            (true, _) => CallPriority::Emergency,
            (_, true) => CallPriority::ImminentPeril,
            _ => CallPriority::Normal,
        };
        Urgency { priority, with_alert: self.alert, requests_floor: self.floor }
    }
}

impl Reader<'_> {
    /// The steps of a script. Its sound files are found from `folder`.
    pub fn script(&self, name: &str, text: &str, folder: &Path) -> Result<Vec<Step>, String> {
        let lines = text.trim_start_matches('\u{feff}').lines().zip(1..);
        let steps =
            lines.map(|(line, number)| self.line(&format!("{name}:{number}"), line, folder));
        Ok(steps.collect::<Result<Vec<_>, _>>()?.concat())
    }

    pub fn line(&self, place: &str, line: &str, folder: &Path) -> Result<Vec<Step>, String> {
        let source = format!("{place}: {}", Shown(line.trim()));
        let read = || {
            let mut words = shlex::split(line).ok_or("a quote is not closed")?;
            let who = match words.first().map(|word| word.strip_suffix(':')) {
                None => return Ok(Vec::new()),
                Some(None) => vec![0],
                Some(Some(name)) => self.who(name).inspect(|_| drop(words.remove(0)))?,
            };
            let words = Words::try_parse_from(words).map_err(|error| in_one_line(&error))?;
            let step = |action| Step { source: source.clone(), who: who.clone(), action };
            Ok(self.actions(words, folder)?.into_iter().map(step).collect())
        };
        read().map_err(|why: String| format!("{source}: {why}"))
    }

    fn who(&self, name: &str) -> Result<Vec<usize>, String> {
        if name == "all" {
            return Ok((0..self.users.len()).collect());
        }
        let id = identity(name, self.domain)?;
        let is_meant = |user: &UserId| user.0 == id || user.uri().user == name;
        let found = self.users.iter().position(is_meant);
        found.map(|index| vec![index]).ok_or_else(|| format!("no --user is {id}"))
    }

    pub(super) fn dial(&self, target: &str, options: &CallOptions) -> Result<Dial, String> {
        let kind = match options {
            CallOptions { chat: true, .. } => CallKind::Chat,
            CallOptions { private: true, .. } => CallKind::Private,
            CallOptions { broadcast: true, .. } => CallKind::Broadcast,
            _ => CallKind::Prearranged,
        };
        let associated_group =
            options.associated_group.as_ref().map(|it| self.group(it)).transpose()?;
        let dial = Dial {
            urgency: options.urgency.urgency(),
            has_floor_control: !options.no_floor_control,
            commencement: options.commencement,
            privacy: options.privacy,
            anonymize: options.anonymize,
            associated_group,
            ..Dial::new(identity(target, self.domain)?, kind)
        };
        dial.check().map(|()| dial).map_err(|why| why.to_string())
    }

    fn group(&self, name: &str) -> Result<GroupId, String> {
        identity(name, self.domain).map(GroupId)
    }

    fn actions(&self, words: Words, folder: &Path) -> Result<Vec<Action>, String> {
        let in_call = |act| Command::InCall(None, act);
        let withdrawal = |by: Option<String>, with_emergency| {
            let originated_by = by.map(|user| identity(&user, self.domain).map(UserId)).transpose();
            originated_by.map(|originated_by| Withdrawal { originated_by, with_emergency })
        };
        let command = match words {
            Words::Call { target, options, rejoin } => {
                Command::Call(Dial { rejoins: rejoin, ..self.dial(&target, &options)? })
            }
            Words::Answer => in_call(Act::Answer),
            Words::Decline => in_call(Act::Decline),
            Words::HangUp => in_call(Act::HangUp),
            Words::Press => in_call(Act::Press),
            Words::Request => in_call(Act::Request),
            Words::Release => in_call(Act::Release),
            Words::Position => in_call(Act::AskPosition),
            Words::Play { file } => in_call(Act::Play(sound::read(&folder.join(file))?)),
            Words::Talk { file } => return Ok(talk(sound::read(&folder.join(file))?).into()),
            Words::Upgrade(options) if options.emergency || options.imminent_peril => {
                in_call(Act::Upgrade(options.urgency()))
            }
            Words::Upgrade(_) => return Err("give --emergency or --imminent-peril".to_owned()),
            Words::Cancel { alert, originated_by } => {
                in_call(Act::Cancel(Some(withdrawal(originated_by, false)?).filter(|_| alert)))
            }
            Words::Alert { group } => Command::Alert(self.group(&group)?),
            Words::CancelAlert { group, originated_by, emergency } => {
                Command::CancelAlert(self.group(&group)?, withdrawal(originated_by, emergency)?)
            }
            Words::Affiliate { group } => Command::Affiliate(self.group(&group)?, true),
            Words::Deaffiliate { group } => Command::Affiliate(self.group(&group)?, false),
            Words::Roster => in_call(Act::FollowRoster),
            Words::Expect { event, fields } => {
                let fields =
                    fields.iter().map(|field| self.field(field)).collect::<Result<_, _>>()?;
                return Ok(vec![Action::Expect(Pattern { what: event, fields })]);
            }
            Words::Wait { time } => return Ok(vec![Action::Wait(time)]),
        };
        Ok(vec![Action::Do(command)])
    }

    fn field(&self, text: &str) -> Result<(String, String), String> {
        let (name, value) =
            text.split_once('=').filter(|(name, _)| FIELDS.contains(name)).ok_or_else(|| {
                format!(
                    "`{}` is not NAME=VALUE with one of these names: {}",
                    Shown(text),
                    FIELDS.join(", ")
                )
            })?;
        Ok(match name {
            "group" | "party" | "users" => {
                (name.to_owned(), identity(value, self.domain)?.to_string())
            }
            _ => (name.to_owned(), value.to_owned()),
        })
    }
}

/// Takes a turn, and requires that all of the sound was played.
pub(super) fn talk(sound: Sound) -> [Action; 2] {
    let fields = vec![("packets".to_owned(), sound.frames.len().to_string())];
    let played = Pattern { what: Happening::Played, fields };
    [Action::Do(Command::InCall(None, Act::Talk(sound))), Action::Expect(played)]
}

/// What clap has to say, without its usage.
fn in_one_line(error: &clap::Error) -> String {
    let text = error.render().to_string();
    let lines = text.lines().take_while(|line| !line.starts_with("Usage:")).map(str::trim);
    let words: Vec<_> = lines.filter(|line| !line.is_empty()).collect();
    match error.kind() {
        clap::error::ErrorKind::DisplayHelpOnMissingArgumentOrSubcommand => {
            "the step is missing".to_owned()
        }
        _ => words.join(" ").trim_start_matches("error: ").replace("subcommand", "step"),
    }
}
