//! `mcpttd demo`

mod ladder;
mod play;

use std::io::IsTerminal;
use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::time::Duration;

use bytes::Bytes;
use tokio::signal::unix::{SignalKind, signal};
use tokio::time::timeout;

use self::ladder::Ladder;
use self::play::{Beat, CAST, DOMAIN, FRAMES, SCENES, SPEAKS};
use super::call::{Action, Desk, Reader, Setup, Stage, Step};
use super::{Outcome, print};
use crate::client::{Act, Command, Profile, Sound};
use crate::config::Config;
use crate::daemon::Server;
use crate::mcptt::identity::{Identity, UserId};
use crate::mcptt::sdp::Codec;
use crate::mcptt::tags::AnswerMode;
use crate::transport::{self, Credentials};

/// How long anything may take on a busy machine. Only a failure waits this long.
const PATIENCE: Duration = Duration::from_secs(9);

pub(super) fn demo(keeps: bool) -> Outcome {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    runtime.block_on(async {
        let (mut terminate, mut interrupt) =
            (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
        let (server, mut stage) = set_up(play::configuration).await?;
        let stopped = async {
            tokio::select! { _ = terminate.recv() => {}, _ = interrupt.recv() => {} }
        };
        let mut stopped = std::pin::pin!(stopped);
        let mut outcome = tokio::select! {
            outcome = perform(&mut stage) => outcome,
            () = &mut stopped => Err("stopped by a signal before the end".to_owned()),
        };
        if outcome.is_ok() {
            print(&farewell(&server, keeps))?;
        }
        // From here on the clients answer whoever calls, and the ladder goes on.
        stage.answers_all = true;
        while keeps && outcome.is_ok() {
            tokio::select! {
                next = stage.next() => outcome = next.and_then(|_| stage.audience.leave_the_play()),
                () = &mut stopped => break,
            }
        }
        let (_, wound_up) = stage.finish().await;
        server.shutdown().await;
        Ok(outcome
            .and(wound_up)
            .map_err(|why| format!("the demo did not go as it should: {why}"))?)
    })
}

fn id(name: &str) -> Result<Identity, String> {
    Identity::parse(&format!("sip:{name}@{DOMAIN}")).map_err(|error| error.to_string())
}

/// The clients' addresses go into the server's configuration, and its address into theirs.
async fn set_up(
    configuration: fn(&[SocketAddr]) -> String,
) -> Result<(Server, Stage<Ladder>), String> {
    let bound = CAST.map(|_| transport::bind((Ipv4Addr::LOCALHOST, 0).into()));
    let bound = bound.into_iter().collect::<Result<Vec<_>, _>>()?;
    let contacts: Vec<_> = bound.iter().map(transport::Bound::address).collect();
    let config = Config::from_toml(&configuration(&contacts)).map_err(|error| error.to_string())?;
    let (psi, t1) = (config.controlling.psi.clone(), config.sip.t1);
    let server = Server::start(config).await.map_err(|error| error.to_string())?;
    let address = server.sip_addresses().first().ok_or("the server has no address")?;
    let desks = CAST.iter().zip(bound).map(|(name, bound)| {
        let answer_mode =
            Some(if *name == "bob" { AnswerMode::Manual } else { AnswerMode::Automatic });
        let clients = vec![(Profile { answer_mode, ..Profile::new(UserId(id(name)?)) }, None)];
        let (server, psi, trust) = (format!("sip:{address}"), psi.clone(), Credentials::default());
        Ok(Desk::open(bound, Setup { server, psi, t1, trust, clients, shows_traffic: true }))
    });
    let desks = desks.collect::<Result<_, String>>()?;
    let is_coloured = std::io::stdout().is_terminal() && std::env::var_os("NO_COLOR").is_none();
    let cast = CAST.iter().zip(contacts).map(|(name, address)| format!("{name} at {address}"));
    let opening = format!(
        "An MCPTT server at {address}; {}.\n--- SIP   === floor control   ~~~ speech\n",
        cast.collect::<Vec<_>>().join(", ")
    );
    print(&opening).map_err(|error| error.to_string())?;
    Ok((server, Stage::new(desks, PATIENCE, Ladder::new(is_coloured))))
}

async fn perform(stage: &mut Stage<Ladder>) -> Result<(), String> {
    for (number, scene) in (1..).zip(&SCENES) {
        stage.audience.heading(&format!("{number}. {}", scene.title))?;
        for beat in scene.beats {
            perform_beat(stage, number, beat).await?;
        }
    }
    Ok(())
}

async fn perform_beat(stage: &mut Stage<Ladder>, number: usize, beat: &Beat) -> Result<(), String> {
    stage.perform(&steps(number, beat)?).await?;
    let wanted =
        beat.traffic.map(|kinds| kinds.map(|words| words.split_whitespace().collect::<Vec<_>>()));
    // An ACK or a 200 may still be on its way, and speech too.
    let is_behind = |ladder: &Ladder| {
        let mut pairs = ladder.seen.iter().flatten().zip(wanted.iter().flatten());
        pairs.any(|(seen, wanted)| seen.len() < wanted.len()) || ladder.awaits_speech()
    };
    timeout(PATIENCE, stage.watch_while(is_behind)).await.unwrap_or(Ok(()))?;
    stage.audience.draw_speech()?;
    let seen = std::mem::take(&mut stage.audience.seen);
    for ((name, seen), wanted) in CAST.iter().zip(seen).zip(wanted) {
        if let Some((seen, wanted)) = seen.iter().zip(wanted).find(|(seen, wanted)| *seen != wanted)
        {
            return Err(format!(
                "in scene {number}, {name} has `{}` instead of `{}`",
                seen.join(" "),
                wanted.join(" ")
            ));
        }
    }
    Ok(())
}

fn steps(number: usize, beat: &Beat) -> Result<Vec<Step>, String> {
    let users = CAST.iter().map(|name| id(name).map(UserId)).collect::<Result<Vec<_>, _>>()?;
    let (reader, place) = (Reader { domain: DOMAIN, users: &users }, format!("scene {number}"));
    let read = |line: &str| {
        let Some(who) = line.strip_suffix(SPEAKS) else {
            return reader.line(&place, line, Path::new(""));
        };
        let mut steps =
            reader.line(&place, &format!("{who} expect played packets={FRAMES}"), Path::new(""))?;
        let play = Action::Do(Command::InCall(None, Act::Play(speech())));
        steps.splice(..0, steps.first().map(|step| Step { action: play, ..step.clone() }));
        Ok(steps)
    };
    Ok(beat.script.lines().map(read).collect::<Result<Vec<_>, _>>()?.concat())
}

/// Frames of 12.65 kbit/s. Nobody decodes them, so each holds just its number.
fn speech() -> Sound {
    let frame = |number| Bytes::from([&[2 << 3 | 0x04, number as u8][..], &[0; 31]].concat());
    Sound { codec: Codec::AMR_WB, frames: (0..FRAMES).map(frame).collect() }
}

fn farewell(server: &Server, keeps: bool) -> String {
    let next = match (server.http_address().filter(|_| keeps), server.sip_addresses().first()) {
        (Some(console), Some(sip)) => format!(
            "The console is at http://{console}/ until you press Ctrl-C. To call bob and carol as alice:\n\n    \
             mcpttd call --server {sip} --user alice fire"
        ),
        _ => "`mcpttd demo --keep` leaves the server running, with its console.".to_owned(),
    };
    format!("\nEvery message was as it should be.\n{next}\n")
}

#[cfg(test)]
mod tests {
    use super::*;

    async fn failure_with(configuration: fn(&[SocketAddr]) -> String) -> String {
        let (_server, mut stage) = set_up(configuration).await.unwrap();
        perform(&mut stage).await.unwrap_err()
    }

    #[tokio::test]
    async fn a_refusal_fails_the_demo() {
        let why = failure_with(|contacts| play::configuration(contacts) + "disabled = true").await;
        assert!(why.contains("scene 1") && why.contains("115 group is disabled"), "{why}");
    }

    /// Every step passes here, and only the comparison of the traffic tells.
    #[tokio::test]
    async fn a_message_too_many_fails_the_demo() {
        let (_server, mut stage) = set_up(play::configuration).await.unwrap();
        let Beat { script, mut traffic } = SCENES[0].beats[0];
        traffic[0] = ["", ""];
        let why = perform_beat(&mut stage, 1, &Beat { script, traffic }).await.unwrap_err();
        assert!(why.starts_with("in scene 1, alice has `>INVITE"), "{why}");
        assert!(why.ends_with("instead of ``"), "{why}");
    }
}
