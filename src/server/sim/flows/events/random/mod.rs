//! Users who do anything at any time, on a lossy network. Only the invariants are known beforehand.
//!
//! `MCPTTD_SEEDS` raises the number of games. A failure prints its seed and its moves, and
//! `MCPTTD_SEED` plays that one alone.

mod invariants;
mod moves;

use std::collections::HashSet;
use std::sync::Mutex;
use std::thread;
use std::time::Duration;

use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};

use super::super::priority::Indicators;
use super::*;

const GAMES: u64 = 200;
const MOVES: usize = 30;
/// Alice is a dispatcher, has every right and never vanishes. Dave always asks for privacy.
const PLAYERS: [&str; 6] = ["alice", "bob", "carol", "dave", "erin", "frank"];
/// One game in so many has a crowd, which brings the roster to the size of partial notifications.
const CROWDED: u64 = 50;
const CROWD: usize = 30;
/// Starting xmllint costs as much as a game, so only one in so many has its bodies validated.
const VALIDATED: u64 = 10;

struct Game<'a> {
    fire: Fire<'a>,
    rng: StdRng,
    cap: usize,
    users: Vec<User>,
    /// Those that have not ended, as their users see it.
    sessions: Vec<Session>,
    subscriptions: Vec<Subscription>,
    /// The server's re-INVITEs that got 491, by Call-ID and CSeq.
    put_off: HashSet<(String, u32)>,
    /// While set, peers put nothing off.
    is_calm: bool,
}

struct Session {
    dialog: Dialog,
    state: State,
    /// Each INVITE of the user's, with what it asked for.
    asked: Vec<(u32, Indicators)>,
    /// The user's INVITE that has no final response yet.
    pending: Option<Dialog>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum State {
    Calling,
    Ringing,
    /// The user's 200 waits for its ACK.
    Answered,
    Joined,
    Over,
}

struct Subscription {
    dialog: Dialog,
    /// `None` for affiliation.
    roster: Option<Roster>,
    is_accepted: bool,
    is_over: bool,
}

#[test]
fn whatever_users_do_rosters_are_true_each_invite_is_answered_once_and_nothing_is_left() {
    let number = |name| std::env::var(name).ok().map(|text| text.parse::<u64>().unwrap());
    let all = 1..=number("MCPTTD_SEEDS").unwrap_or_default().max(GAMES);
    let seeds = Mutex::new(number("MCPTTD_SEED").map_or(all, |seed| seed..=seed));
    let next = || seeds.lock().unwrap().next();
    thread::scope(|scope| {
        for _ in 0..thread::available_parallelism().map_or(1, usize::from) {
            scope.spawn(|| std::iter::from_fn(next).for_each(play));
        }
    });
}

fn play(seed: u64) {
    let mut rng = StdRng::seed_from_u64(seed);
    let crowd = if seed.is_multiple_of(CROWDED) { CROWD } else { 0 };
    let (is_chat, cap) = (rng.random(), crowd + rng.random_range(3..=7));
    random_setup(&mut rng, is_chat, cap, crowd).run_seed(seed, |lab| {
        let names = PLAYERS.map(String::from).into_iter();
        let names = names.chain((0..crowd).map(|number| format!("user{number}")));
        let users: Vec<_> = names.map(|name| lab.user(&name)).collect();
        users[..PLAYERS.len()].iter().for_each(|user| _ = user.handles_by_hand(&["re-INVITE"]));
        let (sessions, subscriptions, put_off) = Default::default();
        let fire = Fire { lab, is_chat };
        let mut game =
            Game { fire, rng, cap, users, sessions, subscriptions, put_off, is_calm: false };
        for _ in 0..MOVES {
            game.make_move();
            game.pause();
        }
        game.check_when_quiet();
        game.wind_up();
        game.check_end();
        lab.network().sent.retain(|_| seed.is_multiple_of(VALIDATED));
    });
}

fn random_setup(rng: &mut StdRng, is_chat: bool, cap: usize, crowd: usize) -> Setup {
    let mut pick = |values: &[&'static str]| *values.choose(rng).unwrap();
    let rights = ["emergency-call", "emergency-alert", "cancel-emergency", "cancel-alert", "join"];
    let setup = denying("frank", &[pick(&rights), pick(&rights)])
        .user("alice", "dispatcher = true")
        .set("controlling", &format!("emergency_time_limit = {:?}", pick(&["20s", "infinite"])));
    let members = PLAYERS.map(|name| {
        let required = if matches!(name, "bob" | "carol") { pick(&["true", "false"]) } else { "false" };
        let (affiliated, priority) = (pick(&["true", "true", "true", "false"]), pick(&["0", "1", "2"]));
        format!(
            "{{ id = {name:?}, required = {required}, affiliated = {affiliated}, priority = {priority} }}"
        )
    });
    let (setup, members) = with_crowd(setup, &members.join(", "), crowd);
    let keys = [
        format!("kind = {:?}", if is_chat { "chat" } else { "prearranged" }),
        format!("max_participants = {cap}"),
        format!("max_duration = {:?}", pick(&["60s", "infinite", "infinite"])),
        format!("min_to_start = {}", pick(&["0", "1", "1", "2"])),
        format!("min_affiliated = {}", pick(&["1", "1", "3"])),
        format!("on_required_timeout = {:?}", pick(&["proceed", "proceed", "abandon"])),
        format!("ends_with_initiator = {}", pick(&["false", "false", "true"])),
        members,
    ];
    let setup = setup.group("fire", &keys.join("\n"));
    if rng.random() { setup.buffering() } else { setup }
}

impl Game<'_> {
    /// Often no time at all, or less than a packet takes, so that the next move crosses this one.
    fn pause(&mut self) {
        match self.rng.random_range(0..20) {
            0..6 => {}
            6..10 => _ = self.pass(Duration::from_millis(3)),
            10..16 => _ = self.pass(Duration::from_millis(200)),
            16 => _ = self.pass(Duration::from_secs(25)),
            _ => self.check_when_quiet(),
        }
    }

    /// Lets time pass while the users read what they get. Returns whether they got anything.
    fn pass(&mut self, time: Duration) -> bool {
        let (limit, sent) = (self.fire.now() + time, self.fire.network().sent.len());
        while self.fire.network().step(limit) {
            let has_mail =
                |user: &&User| !self.fire.network().peers[&user.address].inbox.is_empty();
            if let Some(user) = self.users.iter().find(has_mail).cloned() {
                self.read_mail(&user);
            }
        }
        let mut network = self.fire.network();
        network.now = limit;
        network.sent.len() > sent
    }

    /// Waits until the server has been silent for longer than any retry takes.
    fn wait_for_quiet(&mut self) {
        self.is_calm = true;
        let is_quiet = (0..100).any(|_| !self.pass(Duration::from_millis(4500)));
        assert!(is_quiet, "the server never falls silent");
        self.is_calm = false;
    }

    fn read_mail(&mut self, user: &User) {
        for session in self.sessions.iter_mut().filter(|own| own.dialog.user.name == user.name) {
            if let Some(outcome) = session.pending.as_ref().and_then(Dialog::outcome) {
                session.pending = None;
                if session.state == State::Calling {
                    let is_in = outcome.status() == Some(200);
                    session.state = if is_in { State::Joined } else { State::Over };
                }
            }
        }
        for own in self.subscriptions.iter_mut().filter(|own| own.dialog.user.name == user.name) {
            if let Some(outcome) = own.dialog.outcome() {
                own.is_accepted = outcome.status() == Some(200);
                own.is_over |= !own.is_accepted;
            }
        }
        for message in user.with_peer(|peer| std::mem::take(&mut peer.inbox)) {
            if message.status().is_none() {
                self.read_request(user, message);
            }
        }
        self.sessions.retain(|session| session.state != State::Over);
    }

    fn read_request(&mut self, user: &User, request: Text) {
        let call_id = request.header("Call-ID");
        let session = self.sessions.iter_mut().find(|session| session.dialog.call_id == call_id);
        match (request.method(), session) {
            ("INVITE", _) if request.param("To", "tag").is_empty() => {
                let dialog = Dialog::incoming(user, request);
                let mut session =
                    Session { dialog, state: State::Ringing, asked: Vec::new(), pending: None };
                if !PLAYERS.contains(&&*user.name) || self.rng.random_bool(0.4) {
                    session.accept();
                }
                self.sessions.push(session);
            }
            ("INVITE", session) if user.with_peer(|peer| peer.is_open(&request)) => {
                let is_glare = session.is_some_and(|session| session.pending.is_some());
                let is_put_off = !self.is_calm && (is_glare || self.rng.random_bool(0.1));
                self.put_off.extend(is_put_off.then(|| (call_id.to_owned(), request.cseq())));
                let dialog = Dialog::incoming(user, request.clone());
                dialog.respond(if is_put_off { 491 } else { 200 }).post();
            }
            ("ACK", Some(session)) if session.state == State::Answered => {
                session.state = State::Joined;
            }
            ("CANCEL", Some(session)) if session.state == State::Ringing => {
                session.state = State::Over;
            }
            ("BYE", Some(session)) => session.state = State::Over,
            ("NOTIFY", _) => {
                let own = self.subscriptions.iter_mut().find(|own| own.dialog.call_id == call_id);
                let own = own.unwrap();
                own.roster.iter_mut().for_each(|roster| roster.apply(&request));
                own.is_over |= request.header("Subscription-State").starts_with("terminated");
            }
            _ => {}
        }
    }

    /// Everyone who can leaves and unsubscribes, and Alice ends any emergency.
    fn wind_up(&mut self) {
        for round in 0.. {
            self.sessions
                .retain(|session| session.state != State::Over && !is_gone(&session.dialog.user));
            if self.sessions.is_empty() {
                break;
            }
            assert!(round < 50, "the users cannot get out of the call");
            self.sessions.iter_mut().for_each(Session::leave);
            self.wait_for_quiet();
        }
        for own in self.subscriptions.iter().filter(|own| own.roster.is_none() && !own.is_over) {
            resubscribe(&own.dialog, 0).post();
        }
        // Only a NOTIFY or a session timer can show that a peer has vanished.
        for user in self.users.clone().into_iter().filter(is_gone) {
            let publish = self.fire.publish("alice", &[]).info("mcptt-calling-user-id", user.id());
            self.pass(Duration::from_secs(2000));
            publish.without("pidf").set_header("Expires: 0").post();
        }
        self.fire.message("alice", [NO, None, None]).post();
        self.wait_for_quiet();
        self.pass(Duration::from_secs(40));
    }
}

fn is_gone(user: &User) -> bool {
    user.with_peer(|peer| peer.is_gone)
}

/// Dave's wish for privacy.
fn signed(draft: Draft, user: &User) -> Draft {
    if user.name == "dave" { draft.header("Privacy: id") } else { draft }
}

impl Session {
    fn accept(&mut self) {
        signed(self.dialog.respond(200), &self.dialog.user).post();
        self.state = State::Answered;
    }

    /// By whatever means the state allows.
    fn leave(&mut self) {
        match self.state {
            State::Calling => _ = self.dialog.cancel().post(),
            State::Ringing => _ = self.dialog.respond(486).post(),
            State::Joined => _ = self.dialog.request("BYE").post(),
            State::Answered | State::Over => {}
        }
        if matches!(self.state, State::Ringing | State::Joined) {
            self.state = State::Over;
        }
    }
}
