//! What users and operators do, at random.

use std::time::Instant;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use super::Packet;
use super::cast::{self, Access, DOMAINS, GROUPS, PEOPLE, Person, pick};
use super::handset::rtp;
use super::site::Site;
use crate::client::{Act, Command, Commencement, Dial, Urgency, Withdrawal, plain_format};
use crate::config::group_from_toml;
use crate::floor::{CallKind, CallPriority};
use crate::iwf::{Attachment, Wish};
use crate::mcptt::sdp::Codec;

/// Where a radio's gateway takes speech.
const GATEWAY_PORT: u16 = 4000;

pub(super) fn command(rng: &mut StdRng, person: &Person, has_call: bool) -> Command {
    let name = pick(rng, person.groups);
    let group = cast::group(name);
    let withdrawal = Withdrawal { originated_by: None, with_emergency: rng.random_bool(0.5) };
    let act = match rng.random_range(0..if has_call { 48 } else { 12 }) {
        0..7 => return Command::Call(dial(rng, name)),
        7 => return Command::Alert(group),
        8 => return Command::CancelAlert(group, withdrawal),
        9 => return Command::Affiliate(group, rng.random_bool(0.6)),
        10 | 11 if person.access == Access::PreEstablished => return Command::PreEstablish,
        10..14 => Act::Answer,
        14 => Act::Decline,
        15..18 => Act::HangUp,
        18..20 => Act::FollowRoster,
        20..24 => Act::Upgrade(urgency(rng, 1.0)),
        24..27 => Act::Cancel(rng.random_bool(0.5).then_some(withdrawal)),
        27 => Act::AskPosition,
        28 => Act::Request,
        29..35 => Act::Release,
        _ => Act::Press,
    };
    Command::InCall(None, act)
}

fn urgency(rng: &mut StdRng, chance: f64) -> Urgency {
    let urgent = pick(rng, &[CallPriority::Emergency, CallPriority::ImminentPeril]);
    let priority = if rng.random_bool(chance) { urgent } else { CallPriority::Normal };
    let with_alert = priority == CallPriority::Emergency && rng.random_bool(0.3);
    Urgency { priority, with_alert, requests_floor: rng.random_bool(0.5) }
}

fn dial(rng: &mut StdRng, group: &str) -> Dial {
    let usual = match rng.random_range(0..12) {
        0 | 1 => Dial {
            has_floor_control: rng.random_bool(0.7),
            ..Dial::new(PEOPLE[rng.random_range(0..PEOPLE.len())].id().0, CallKind::Private)
        },
        _ if group == "lobby" => Dial::new(cast::group(group).0, CallKind::Chat),
        2 => Dial::new(cast::group(group).0, CallKind::Broadcast),
        3 => Dial { rejoins: true, ..Dial::new(cast::group(group).0, CallKind::Prearranged) },
        4 => Dial {
            associated_group: Some(cast::group(group)),
            ..Dial::new(cast::group(pick(rng, &["incident", "joint"])).0, CallKind::Prearranged)
        },
        _ => Dial::new(cast::group(group).0, CallKind::Prearranged),
    };
    let how = pick(rng, &[Commencement::Automatic, Commencement::Manual, Commencement::Forced]);
    Dial {
        urgency: urgency(rng, 0.2),
        commencement: rng.random_bool(0.3).then_some(how),
        privacy: rng.random_bool(0.1),
        ..usual
    }
}

impl Site {
    /// Its IWF's user, and the host of their gateway.
    fn radio(&self) -> (&'static Person, usize) {
        let is_ours = |it: &Person| it.site == self.number && it.access == Access::Radio;
        let number = PEOPLE.iter().position(is_ours).unwrap();
        (&PEOPLE[number], DOMAINS.len() + number)
    }

    pub fn attach_radio(&mut self, now: Instant, is_attached: bool) {
        let (person, host) = self.radio();
        let attachment = is_attached.then(|| Attachment {
            speech: cast::address(host, GATEWAY_PORT),
            codec: Codec::AMR_WB,
            format: plain_format(&Codec::AMR_WB).unwrap(),
        });
        let _ = self.router.tell_radio(now, &person.id(), Wish::Attach(attachment));
        self.serve(now);
    }

    /// A packet from the gateway for each call in which its user talks.
    pub fn speech_of_radio(&self, sequence: u16) -> Vec<Packet> {
        let (person, host) = self.radio();
        let calls = self.router.radio_state(person.id()).unwrap().calls.into_iter();
        let inlets = calls.filter(|call| call.floor == Some("talking")).filter_map(|it| it.address);
        let packet = |inlet: String| Packet {
            from: cast::address(host, GATEWAY_PORT),
            to: inlet.parse().unwrap(),
            bytes: rtp(&plain_format(&Codec::AMR_WB).unwrap(), sequence, host),
        };
        inlets.map(packet).collect()
    }

    /// One request to the HTTP API, by the gateway or the operator. The number settles which, and
    /// a refusal is as good as any other outcome. Returns what it was.
    pub fn operate(&mut self, now: Instant, number: u64) -> String {
        let rng = &mut StdRng::seed_from_u64(number);
        let groups = GROUPS[self.number];
        let (group, temporary) =
            (cast::group(pick(rng, groups)), cast::group(groups[groups.len() - 1]));
        let (user, radio) = (PEOPLE[rng.random_range(0..PEOPLE.len())].id(), self.radio().0);
        let router = &mut self.router;
        let call = router.group_state(&group).ok().and_then(|state| state.call);
        let call = call.map(|call| call.to_string()).unwrap_or_default();
        let (what, outcome) = match rng.random_range(0..24) {
            0..7 => {
                let (ours, theirs) = match self.number {
                    0 => (pick(rng, &["fire", "rescue", "fire rescue"]), "police"),
                    _ => ("police", pick(rng, &["fire", "rescue"])),
                };
                let names = ours.split(' ').chain(rng.random_bool(0.8).then_some(theirs));
                let ids: Vec<_> = names.map(|name| cast::group(name).to_string()).collect();
                let toml = format!(
                    "[[group]]\nid = '{temporary}'\nmax_duration = 'infinite'\nconstituents = {ids:?}"
                );
                (
                    format!("merge {ids:?}"),
                    router.put_group(now, group_from_toml(&toml).unwrap()).map(drop),
                )
            }
            7..10 => ("split".to_owned(), router.delete_group(now, &temporary)),
            10 => (format!("release {group}"), router.release_call(now, &call)),
            11 => (
                format!("remove {user} from {group}"),
                router.remove_participant(now, &call, &user),
            ),
            12 => (format!("clear {group}"), router.clear_emergency(now, &group)),
            13 => {
                let is_in = rng.random_bool(0.5);
                (
                    format!("affiliate {user} to {group}: {is_in}"),
                    router.affiliate(now, &group, user, is_in),
                )
            }
            _ => {
                let has_call = !router.radio_state(radio.id()).unwrap().calls.is_empty();
                let command = command(rng, radio, has_call);
                let what = format!("{}: {command:?}", radio.name);
                (what, router.tell_radio(now, &radio.id(), Wish::Command(command)).map(drop))
            }
        };
        self.serve(now);
        format!("{what}: {outcome:?}")
    }
}
