//! `mcpttd call`

mod desk;
mod keys;
mod options;
mod ports;
mod script;
mod sound;
mod stage;

use std::path::{Path, PathBuf};

use tokio::signal::unix::{SignalKind, signal};

pub(super) use self::desk::{Desk, Setup, Sign, Traffic};
use self::keys::Keys;
use self::options::Answering;
pub(super) use self::options::Options;
pub(super) use self::script::{Action, Reader, Step};
use self::script::{CallOptions, Pattern, talk};
use self::sound::Recording;
pub(super) use self::stage::{Audience, Stage};
use super::logging::{self, LogFormat};
use super::{Outcome, WrongUsage, complain, print};
use crate::client::{Command, Sound};
use crate::mcptt::identity::UserId;
use crate::mcptt::sdp::Codec;
use crate::observe::{Happening, Report};

/// Stands for each user's name in the name of a recording.
const PLACEHOLDER: &str = "{user}";
/// Three for each call, a file for each user, and the SIP connections.
const DESCRIPTORS: u64 = 65_536;

/// What a run is to do.
struct Plan {
    /// Registers and the like. These must pass however the run ends.
    opening: Vec<Step>,
    steps: Vec<Step>,
    /// After the steps, calls are served until so many have ended, or with `Some(None)` for ever.
    stays_for: Option<Option<u64>>,
    /// What a press of the key plays.
    sound: Option<Sound>,
}

/// Prints the events and records the speech.
struct Scribe {
    is_json: bool,
    /// Empty, or one for each user.
    recordings: Vec<Recording>,
    calls_ended: u64,
}

pub(super) fn call(options: &Options, log_format: LogFormat) -> Outcome {
    let (users, domain) = (options.users().map_err(WrongUsage)?, options.domain());
    let has_script = options.script.is_some() || !options.steps.is_empty();
    let mut keys = (!has_script && (options.play.is_none() || options.target.is_none()))
        .then(Keys::take)
        .flatten();
    let plan = Plan::of(options, &Reader { domain: &domain, users: &users }, keys.is_some())
        .map_err(WrongUsage)?;
    let (listen, setup) = codecs(options, &plan)
        .and_then(|it| options.setup(users.clone(), &it))
        .map_err(WrongUsage)?;

    let _log = logging::start(log_format)?;
    let _ = rlimit::increase_nofile_limit(DESCRIPTORS);
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let outcome = runtime.block_on(async {
        let (mut terminate, mut interrupt) =
            (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
        let desk = Desk::open(crate::transport::bind(listen)?, setup);
        let recordings = options
            .record
            .as_deref()
            .map(|path| recordings(path, &users))
            .transpose()
            .map_err(WrongUsage)?;
        let scribe = Scribe {
            is_json: options.json,
            recordings: recordings.unwrap_or_default(),
            calls_ended: 0,
        };
        scribe.print(&Report {
            address: Some(desk.address.to_string()),
            ..Report::new(Happening::Ready)
        })?;
        let mut stage = Stage::new(vec![desk], options.timeout, scribe);
        stage.answers_all = !has_script && options.answer == Answering::Automatic;

        let is_open_ended = plan.stays_for == Some(None) || keys.is_some();
        let stopped = || {
            if is_open_ended {
                Ok(())
            } else {
                Err("stopped by a signal before the end".to_owned())
            }
        };
        let outcome = tokio::select! {
            outcome = plan.carry_out(&mut stage, keys.as_mut()) => outcome,
            _ = terminate.recv() => stopped(),
            _ = interrupt.recv() => stopped(),
        };
        let (mut scribe, wound_up) = stage.finish().await;
        let recorded = scribe.recordings.iter_mut().try_for_each(Recording::flush);
        Ok(outcome.and(wound_up).and(recorded)?)
    });
    runtime.shutdown_background();
    outcome
}

impl Plan {
    fn of(options: &Options, reader: &Reader<'_>, has_keys: bool) -> Result<Self, String> {
        let steps_for = |who: Vec<usize>, source: &str, actions: Vec<Action>| -> Vec<Step> {
            actions
                .into_iter()
                .map(|action| Step { source: source.to_owned(), who: who.clone(), action })
                .collect()
        };
        let until = |command, what| vec![Action::Do(command), Action::Expect(Pattern::any(what))];
        let openings = [
            (options.register, "--register", Command::Register, Happening::Registered),
            (
                options.pre_established,
                "--pre-established",
                Command::PreEstablish,
                Happening::PreEstablished,
            ),
        ];
        let opening = openings.into_iter().filter(|(is_wanted, ..)| *is_wanted).flat_map(
            |(_, flag, command, what)| {
                steps_for((0..reader.users.len()).collect(), flag, until(command, what))
            },
        );
        let sound = options.play.as_deref().map(sound::read).transpose()?;
        let mut plan =
            Self { opening: opening.collect(), steps: Vec::new(), stays_for: None, sound };

        if let Some(target) = &options.target {
            let dial = reader.dial(target, &options.call)?;
            let (source, mut actions) = (
                format!("the call to {}", dial.target),
                until(Command::Call(dial), Happening::Established),
            );
            actions.extend(plan.sound.clone().map(talk).into_iter().flatten());
            plan.stays_for = plan.sound.is_none().then_some(Some(1));
            plan.steps = steps_for(vec![0], &source, actions);
        } else if options.call != CallOptions::default() {
            return Err(
                "the options on how to call need a TARGET; in a script they go with the step"
                    .to_owned(),
            );
        } else if options.script.is_none() && options.steps.is_empty() {
            if plan.sound.is_some() && !has_keys {
                return Err("--play needs a TARGET to call, or a terminal for the keys".to_owned());
            }
            plan.stays_for = Some(options.calls);
        }
        if let Some(path) = &options.script {
            let text = std::fs::read_to_string(path)
                .map_err(|error| format!("cannot read {}: {error}", path.display()))?;
            plan.steps =
                reader.script(&path.display().to_string(), &text, path.parent().unwrap_or(path))?;
            if plan.steps.is_empty() {
                return Err(format!("{} has no step", path.display()));
            }
        }
        for line in &options.steps {
            plan.steps.extend(reader.line("--do", line, Path::new(""))?);
        }
        Ok(plan)
    }

    async fn carry_out(
        &self,
        stage: &mut Stage<Scribe>,
        mut keys: Option<&mut Keys>,
    ) -> Result<(), String> {
        stage.perform(&self.opening).await?;
        stage.perform(&self.steps).await?;
        let Some(calls) = self.stays_for else { return stage.settle().await };
        keys.iter().for_each(|_| complain("note", keys::HELP));
        let mut is_pressed = false;
        while calls.is_none_or(|calls| stage.audience.calls_ended < calls) {
            let next_key = async {
                match &mut keys {
                    Some(keys) => keys.next().await,
                    None => std::future::pending().await,
                }
            };
            tokio::select! {
                next = stage.next() => {
                    use Happening::{Denied, Ended, Granted, Played, Revoked};
                    let (user, Report { what, .. }) = next?;
                    is_pressed = (is_pressed || (user, what) == (0, Granted))
                        && !(user == 0 && matches!(what, Denied | Revoked | Played | Ended));
                }
                key = next_key => {
                    let Some(key) = key else { break };
                    let act = keys::meaning(key, is_pressed, self.sound.as_ref());
                    match act.map(|act| stage.command(0, Command::InCall(None, act))) {
                        Some(Ok(())) => is_pressed ^= key == b' ',
                        Some(Err(why)) => complain("note", &why),
                        None => complain("note", keys::HELP),
                    }
                }
            }
        }
        Ok(())
    }
}

/// Nothing is transcoded, so the sound files decide the codec. Without any, either will do.
fn codecs(options: &Options, plan: &Plan) -> Result<Vec<Codec>, String> {
    let recorded = options.record.as_deref().map(sound::codec_for).transpose()?;
    let played = plan
        .steps
        .iter()
        .filter_map(Step::codec)
        .chain(plan.sound.iter().map(|sound| &sound.codec));
    let mut needed: Vec<_> = played.chain(&recorded).cloned().collect();
    needed.dedup();
    match needed.len() {
        0 => Ok(vec![Codec::AMR_WB, Codec::PCMU]),
        1 => Ok(needed),
        _ => Err("AMR-WB and WAV files cannot be mixed in one run, since nothing is transcoded"
            .to_owned()),
    }
}

fn recordings(pattern: &Path, users: &[UserId]) -> Result<Vec<Recording>, String> {
    let path_of = |user: &UserId| {
        let name = user
            .uri()
            .user
            .replace(|c: char| !c.is_ascii_alphanumeric() && !"-_+".contains(c), "_");
        pattern
            .to_str()
            .map_or(pattern.to_owned(), |text| PathBuf::from(text.replace(PLACEHOLDER, &name)))
    };
    let paths: Vec<_> = users.iter().map(path_of).collect();
    if paths.iter().collect::<std::collections::HashSet<_>>().len() < paths.len() {
        return Err(format!(
            "--record: each user needs a file of their own; put {PLACEHOLDER} in the name"
        ));
    }
    paths.into_iter().map(Recording::create).collect()
}

impl Scribe {
    fn print(&self, report: &Report) -> Result<(), String> {
        let line = if self.is_json {
            serde_json::to_string(report).unwrap_or_default()
        } else {
            report.to_string()
        };
        print(&(line + "\n")).map_err(|error| error.to_string())
    }
}

impl Audience for Scribe {
    fn see(&mut self, user: usize, sign: &Sign) -> Result<(), String> {
        match (sign, self.recordings.get_mut(user)) {
            (Sign::Speech(_, sound), Some(recording)) => recording.add(sound),
            (Sign::Report(_, report), recording) => {
                // Whoever reads of a burst can open the file at once.
                recording
                    .filter(|_| report.what == Happening::Heard)
                    .map_or(Ok(()), Recording::flush)?;
                self.calls_ended +=
                    u64::from(report.what == Happening::Ended && report.call.is_some());
                self.print(report)
            }
            _ => Ok(()),
        }
    }
}
