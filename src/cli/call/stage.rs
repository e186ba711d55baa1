//! Plays the steps of a script on some desks, and judges what comes of them.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::task::Poll;
use std::time::Duration;

use tokio::time::{sleep, timeout};

use super::desk::{Desk, Sign};
use super::script::{Action, Pattern, Step};
use crate::client::{Act, Command};
use crate::observe::{Happening, Report};

/// How many of a user's events wait for a step that expects them. The oldest go first.
const BACKLOG: usize = 1024;
/// How long the end waits for the server to answer our BYE and its like.
const GRACE: Duration = Duration::from_secs(4);

/// Is shown every sign, with the index of its user. An error ends the run.
pub(in crate::cli) trait Audience {
    fn see(&mut self, user: usize, sign: &Sign) -> Result<(), String>;
}

pub(in crate::cli) struct Stage<A> {
    desks: Vec<Desk>,
    /// The desk and the client of each user.
    seats: Vec<(usize, usize)>,
    /// Each user's events since their last command that no step has expected yet.
    unclaimed: Vec<VecDeque<Report>>,
    /// How much longer than `patience` each user's sound may keep a step waiting.
    sounding: Vec<Duration>,
    patience: Duration,
    /// Takes a call that rings even though it asks to be answered by hand.
    pub answers_all: bool,
    pub audience: A,
}

/// Whether an event fails the run, unless it is expected.
fn is_trouble(report: &Report) -> bool {
    matches!(report.what, Happening::Failed | Happening::Refused | Happening::Denied)
}

impl<A: Audience> Stage<A> {
    /// Users are counted through all desks in order. `patience` is how long a step waits for its event.
    pub fn new(desks: Vec<Desk>, patience: Duration, audience: A) -> Self {
        let seats = desks
            .iter()
            .enumerate()
            .flat_map(|(at, desk)| (0..desk.users.len()).map(move |it| (at, it)));
        let seats: Vec<_> = seats.collect();
        let (unclaimed, sounding) =
            (vec![VecDeque::new(); seats.len()], vec![Duration::ZERO; seats.len()]);
        Self { desks, seats, unclaimed, sounding, patience, answers_all: false, audience }
    }

    pub fn command(&mut self, user: usize, command: Command) -> Result<(), String> {
        let (desk, client) = self.seats[user];
        self.desks[desk].command(client, command)
    }

    /// The next event, and whose it is. It may be dropped at any point without losing one.
    pub async fn next(&mut self) -> Result<(usize, Report), String> {
        loop {
            let Some((user, sign)) = self.sign(|_| false).await else { continue };
            self.audience.see(user, &sign)?;
            let Sign::Report(_, report) = sign else { continue };
            if report.what == Happening::Incoming && self.answers_all {
                // One that was answered at once is ringing no more.
                let _ = self.command(user, Command::InCall(report.call, Act::Answer));
            }
            return Ok((user, report));
        }
    }

    /// `None` once there is no sign, and all desks are `done`.
    async fn sign(&mut self, done: fn(&Desk) -> bool) -> Option<(usize, Sign)> {
        poll_fn(|cx| {
            let mut first_user = 0;
            for desk in &mut self.desks {
                if let Poll::Ready(sign) = desk.poll_sign(cx) {
                    let client = match sign {
                        Sign::Report(Some(client), _) | Sign::Speech(client, _) => client,
                        _ => 0,
                    };
                    return Poll::Ready(Some((first_user + client, sign)));
                }
                first_user += desk.users.len();
            }
            if self.desks.iter().all(done) { Poll::Ready(None) } else { Poll::Pending }
        })
        .await
    }

    pub async fn perform(&mut self, steps: &[Step]) -> Result<(), String> {
        for (at, step) in steps.iter().enumerate() {
            let outcome = self.take_step(step, &steps[at..]).await;
            outcome.map_err(|why| format!("{}: {why}", step.source))?;
        }
        Ok(())
    }

    /// `rest` starts with this step.
    async fn take_step(
        &mut self,
        Step { who, action, .. }: &Step,
        rest: &[Step],
    ) -> Result<(), String> {
        match action {
            Action::Do(command) => who.iter().try_for_each(|&user| {
                if let Some(trouble) = self.unclaimed[user].drain(..).find(is_trouble) {
                    return Err(format!("before it, {trouble}"));
                } else if let Command::InCall(_, Act::Play(sound) | Act::Talk(sound)) = command {
                    self.sounding[user] = sound.length();
                }
                self.command(user, command.clone())
            }),
            Action::Wait(time) => {
                let mut end = std::pin::pin!(sleep(*time));
                loop {
                    tokio::select! {
                        () = &mut end => return Ok(()),
                        next = self.next() => self.keep(next?, rest)?,
                    }
                }
            }
            Action::Expect(pattern) => {
                let limit = self.patience + self.sounding.iter().copied().max().unwrap_or_default();
                let outcome = timeout(limit, self.expect(who, pattern, rest)).await;
                outcome.map_err(|_| {
                    format!("it did not come within {}", humantime::format_duration(limit))
                })?
            }
        }
    }

    async fn expect(
        &mut self,
        who: &[usize],
        pattern: &Pattern,
        rest: &[Step],
    ) -> Result<(), String> {
        for &user in who {
            loop {
                let unclaimed = &mut self.unclaimed[user];
                if let Some(at) = unclaimed.iter().position(|report| pattern.matches(report)) {
                    unclaimed.remove(at);
                    break;
                }
                let next = self.next().await?;
                self.keep(next, rest)?;
            }
        }
        Ok(())
    }

    /// Trouble that no step to come expects ends the run at once, and so does a sound that is cut short.
    fn keep(&mut self, (user, report): (usize, Report), rest: &[Step]) -> Result<(), String> {
        let expects = |step: &Step, test: &dyn Fn(&Pattern) -> bool| matches!(&step.action, Action::Expect(pattern) if step.who.contains(&user) && test(pattern));
        let is_expected =
            rest.iter().any(|step| expects(step, &|pattern| pattern.matches(&report)));
        let is_awaited =
            rest.first().is_some_and(|step| expects(step, &|it| it.what == Happening::Played));
        if !is_expected && (is_trouble(&report) || (is_awaited && report.what == Happening::Played))
        {
            return Err(format!("instead, {report}"));
        } else if report.what == Happening::Played {
            self.sounding[user] = Duration::ZERO;
        }
        let unclaimed = &mut self.unclaimed[user];
        if unclaimed.len() == BACKLOG {
            unclaimed.pop_front();
        }
        unclaimed.push_back(report);
        Ok(())
    }

    /// Waits until no request is under way, as far as that is soon. A refusal is an error.
    pub async fn settle(&mut self) -> Result<(), String> {
        if let Some(trouble) = self.unclaimed.iter().flatten().find(|it| is_trouble(it)) {
            return Err(format!("no step has expected {trouble}"));
        }
        let patience = self.patience + self.sounding.iter().copied().max().unwrap_or_default();
        let settled = async {
            while let Some((user, sign)) = self.sign(Desk::is_settled).await {
                self.audience.see(user, &sign)?;
                if let Sign::Report(_, report) = sign {
                    self.keep((user, report), &[])?;
                }
            }
            Ok(())
        };
        timeout(patience, settled).await.unwrap_or(Err("a request has got no answer".to_owned()))
    }

    /// Shows the audience all that happens, for as long as it wants more.
    pub async fn watch_while(&mut self, wants_more: impl Fn(&A) -> bool) -> Result<(), String> {
        while wants_more(&self.audience)
            && let Some((user, sign)) = self.sign(|_| false).await
        {
            self.audience.see(user, &sign)?;
            if let Sign::Report(_, report) = sign {
                self.keep((user, report), &[])?;
            }
        }
        Ok(())
    }

    /// Ends every call and registration, and closes the sockets.
    pub async fn finish(mut self) -> (A, Result<(), String>) {
        self.desks.iter_mut().for_each(Desk::stop);
        let wound_up = async {
            while let Some((user, sign)) = self.sign(Desk::is_idle).await {
                self.audience.see(user, &sign)?;
            }
            Ok(())
        };
        let outcome = timeout(GRACE, wound_up).await.unwrap_or(Ok(()));
        for desk in self.desks {
            desk.close().await;
        }
        (self.audience, outcome)
    }
}
