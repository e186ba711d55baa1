use std::hash::Hasher;

use super::*;
use crate::client::Dial;
use crate::floor::CallKind;

fn played(seed: u64) -> World {
    let mut world = World::new(seed, true);
    world.play(MOVES);
    world
}

#[test]
fn all_roles_survive_loss_duplicates_reordering_and_vanishing_peers() {
    for seed in 0..16 {
        simulate(seed, false).unwrap_or_else(|why| panic!("{why}\nreplay: fuzz/simulate {seed}"));
    }
}

#[test]
fn a_seed_gives_the_same_packets_at_the_same_times() {
    for seed in 0..4 {
        assert_eq!(played(seed).digest.finish(), played(seed).digest.finish(), "seed {seed}");
    }
}

/// The checks would pass as well if nobody ever got through.
#[test]
fn every_kind_of_user_calls_talks_and_listens_and_the_floor_changes_hands() {
    use Happening::{Established, Granted, Heard, Priority};
    let kinds = [Access::Direct, Access::OnDemand, Access::PreEstablished];
    let wanted = kinds.map(|kind| [Established, Granted, Heard, Priority].map(|what| (kind, what)));
    let (mut missing, mut changes) = (wanted.concat(), 0);
    let is_enough = (0..100).map(played).any(|world| {
        missing.retain(|it| !world.happenings.contains(it));
        changes += world.sites.iter().map(|site| site.changes_of_talker).sum::<u64>();
        missing.is_empty() && changes > 0
    });
    assert!(is_enough, "{missing:?} are missing, and {changes} talkers have followed another");
}

#[test]
fn a_call_that_is_going_on_counts_as_left() {
    let mut world = World::new(0, false);
    world.command(0, Command::Call(Dial::new(cast::group("lobby").0, CallKind::Chat)));
    world.advance(Duration::from_secs(1));
    let why = panics::watch(|| world.expect_nothing_left(world.now)).unwrap_err();
    assert!(why.contains("lobby@home.example), with a call") && why.contains("3 media ports"));
}

#[test]
fn a_panic_is_seen_even_if_it_is_caught() {
    let outcome = panics::watch(|| std::panic::catch_unwind(|| panic!("oops")).is_err());
    assert!(outcome.unwrap_err().contains("oops"));
}

#[test]
fn a_transcript_takes_the_server_through_the_same_dialogs_again() {
    for seed in 0..4 {
        let Transcript { text, sent } = replay::record(seed);
        let sip_in = |all: Vec<Packet>| Vec::from_iter(all.into_iter().filter(Packet::is_sip));
        let (sent, again) = (sip_in(sent), sip_in(replay::play(&text)));
        assert!(4 < sent.len() && sent.len() <= again.len());
        for (first, again) in sent.iter().zip(&again) {
            assert_eq!((first.to, &first.bytes), (again.to, &again.bytes), "seed {seed}");
        }
    }
}
