//! What a player may do next.

use super::*;
use crate::floor::FloorEvent;

const RAISES: [Indicators; 3] = [[YES, NO, None], [YES, YES, None], [None, None, YES]];
const CANCELS: [Indicators; 3] = [[NO, None, None], [NO, NO, None], [None, None, NO]];
const CLIENTS: [&str; 2] = ["urn:phone", "urn:radio"];

/// Returns `None` if the player is in no state to make it.
type Move = fn(&mut Game<'_>, &User) -> Option<()>;

/// Each with its weight.
const ALL: [(u32, &str, Move); 12] = [
    (8, "calls", call),
    (8, "accepts", |game, user| game.session(user, State::Ringing).map(Session::accept)),
    (2, "reports progress", report_progress),
    (4, "leaves", |game, user| game.session(user, State::Joined).map(Session::leave)),
    (3, "declines", |game, user| game.session(user, State::Ringing).map(Session::leave)),
    (3, "cancels the INVITE", |game, user| game.session(user, State::Calling).map(Session::leave)),
    (12, "sends a re-INVITE", reinvite),
    (2, "sends a MESSAGE", message),
    (2, "publishes", publish),
    (10, "subscribes", subscribe),
    (2, "refreshes or unsubscribes", refresh),
    (1, "talks or vanishes", talk_or_vanish),
];

impl Game<'_> {
    pub(super) fn make_move(&mut self) {
        loop {
            let user = self.users[self.rng.random_range(0..PLAYERS.len())].clone();
            let (_, name, make) = ALL.choose_weighted(&mut self.rng, |row| row.0).unwrap();
            if !is_gone(&user) && make(self, &user).is_some() {
                return tracing::info!(at = ?self.fire.now(), "MOVE: {} {name}", user.name);
            }
        }
    }

    fn session(&mut self, user: &User, state: State) -> Option<&mut Session> {
        let mut own = self.sessions.iter_mut().filter(|own| own.dialog.user.name == user.name);
        own.find(|session| session.state == state)
    }

    fn pick<T: Copy>(&mut self, values: &[T]) -> T {
        *values.choose(&mut self.rng).unwrap()
    }

    /// Applies `change` one time in `odds`.
    fn maybe(&mut self, odds: u32, draft: Draft, change: impl FnOnce(Draft) -> Draft) -> Draft {
        if self.rng.random_ratio(1, odds) { change(draft) } else { draft }
    }

    fn start_session(&mut self, invite: Draft, asked: Indicators) {
        let dialog = invite.post();
        let (asked, pending) = (vec![(dialog.sent().cseq(), asked)], Some(dialog.clone()));
        self.sessions.push(Session { dialog, state: State::Calling, asked, pending });
    }
}

fn call(game: &mut Game<'_>, user: &User) -> Option<()> {
    if game.session(user, State::Joined).is_some() && game.rng.random_ratio(4, 5) {
        return None;
    }
    let asked = if game.rng.random_ratio(1, 3) { game.pick(&RAISES) } else { [None; 3] };
    let invite = signed(game.fire.invite(&user.name), user).asking(asked);
    let (client, target) = (game.pick(&CLIENTS), game.sessions.first().map(|s| s.dialog.target()));
    let invite = game.maybe(3, invite, |invite| invite.without("Resource-Priority"));
    let invite = game.maybe(4, invite, |invite| invite.set_header("Supported: timer"));
    let invite = game.maybe(2, invite, |invite| invite.info("mcptt-client-id", client));
    let invite = game.maybe(8, invite, |invite| invite.set_header("Privacy: id"));
    let invite = game.maybe(5, invite, |invite| invite.to(target.as_deref().unwrap_or(PSI)));
    game.start_session(invite, asked);
    for other in game.users.clone().split_off(PLAYERS.len()) {
        if game.fire.is_chat && game.sessions.iter().all(|s| s.dialog.user.name != other.name) {
            game.start_session(game.fire.invite(&other.name), [None; 3]);
        }
    }
    Some(())
}

fn report_progress(game: &mut Game<'_>, user: &User) -> Option<()> {
    let progress = game.session(user, State::Ringing)?.dialog.respond(183);
    progress.header("P-Answer-State: Unconfirmed").post();
    Some(())
}

fn reinvite(game: &mut Game<'_>, user: &User) -> Option<()> {
    let kind = game.pick(&[RAISES, CANCELS, [[None; 3]; 3]]);
    let asked = game.pick(&kind);
    let session = game.session(user, State::Joined).filter(|own| own.pending.is_none())?;
    let reinvite = session.dialog.reinvite().asking(asked);
    let sent = game.maybe(10, reinvite, |reinvite| reinvite.header("Privacy: id")).post();
    let session = game.session(user, State::Joined)?;
    session.asked.push((sent.sent().cseq(), asked));
    session.pending = Some(sent);
    Some(())
}

fn message(game: &mut Game<'_>, user: &User) -> Option<()> {
    let asked = game.pick(&[[None, YES, None], [None, NO, None], CANCELS[0], CANCELS[1]]);
    let message = signed(game.fire.message(&user.name, asked), user);
    game.maybe(3, message, |message| message.info("originated-by", id("bob"))).post();
    Some(())
}

fn publish(game: &mut Game<'_>, user: &User) -> Option<()> {
    let clients = game.pick(&[&[][..], &CLIENTS[..1], &CLIENTS[1..], &CLIENTS]);
    game.fire.publish(&user.name, clients).post();
    Some(())
}

fn subscribe(game: &mut Game<'_>, user: &User) -> Option<()> {
    let (request, roster) = if game.rng.random_ratio(1, 12) {
        (game.fire.subscribe_to_affiliation(&user.name), None)
    } else {
        game.sessions.iter().find(|session| session.dialog.user.name == user.name)?;
        let expires = format!("Expires: {}", game.pick(&[0, 30, 3600, u32::MAX]));
        (game.fire.subscribe(&user.name).set_header(&expires), Some(Roster::default()))
    };
    let dialog = request.post();
    game.subscriptions.push(Subscription { dialog, roster, is_accepted: false, is_over: false });
    Some(())
}

fn refresh(game: &mut Game<'_>, user: &User) -> Option<()> {
    let seconds = game.pick(&[0, u32::MAX]);
    let mut own = game.subscriptions.iter().filter(|own| own.dialog.user.name == user.name);
    resubscribe(&own.find(|own| own.is_accepted && !own.is_over)?.dialog, seconds).post();
    Some(())
}

fn talk_or_vanish(game: &mut Game<'_>, user: &User) -> Option<()> {
    if user.name != "alice" && game.rng.random_ratio(1, 3) {
        user.vanish();
        return Some(());
    }
    let plane = game.fire.plane();
    let recording = plane.get();
    let call = recording.calls.last()?;
    let talker = call.participants().find(|participant| participant.user == user.id())?;
    call.send(FloorEvent::Talker(Some(talker.id)));
    Some(())
}
