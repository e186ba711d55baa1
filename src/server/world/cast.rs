//! Who is there: two servers with every role, their groups, and their users.

use std::net::SocketAddr;

use rand::rngs::StdRng;
use rand::{RngExt, SeedableRng};

use crate::config::Config;
use crate::mcptt::identity::{GroupId, Identity, UserId};

/// How a user reaches their server.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Access {
    /// As their own participating function.
    Direct,
    OnDemand,
    PreEstablished,
    /// Through a gateway and the IWF.
    Radio,
}

pub(super) struct Person {
    pub name: &'static str,
    /// The number of their server.
    pub site: usize,
    pub access: Access,
    /// Those that they may call, their own server's first.
    pub groups: &'static [&'static str],
}

pub(super) const PEOPLE: [Person; 8] = [
    Person { name: "alice", site: 0, access: Access::Direct, groups: &["fire", "lobby"] },
    Person { name: "bob", site: 0, access: Access::OnDemand, groups: &["fire", "rescue", "lobby"] },
    Person { name: "carol", site: 0, access: Access::PreEstablished, groups: &["rescue", "lobby"] },
    Person { name: "radio", site: 0, access: Access::Radio, groups: &["fire", "lobby"] },
    Person { name: "dave", site: 1, access: Access::Direct, groups: &["police"] },
    Person { name: "erin", site: 1, access: Access::OnDemand, groups: &["police", "rescue"] },
    Person { name: "frank", site: 1, access: Access::PreEstablished, groups: &["police", "lobby"] },
    Person { name: "patrol", site: 1, access: Access::Radio, groups: &["police"] },
];

pub(super) const DOMAINS: [&str; 2] = ["home.example", "partner.example"];
/// The groups of each server. The last is a temporary one, which comes and goes.
pub(super) const GROUPS: [&[&str]; 2] =
    [&["fire", "rescue", "lobby", "incident"], &["police", "joint"]];

/// Servers have the hosts from 0, and users those after them.
pub(super) fn address(host: usize, port: u16) -> SocketAddr {
    ([192, 0, 2, 1 + host as u8], port).into()
}

pub(super) fn host_of(address: SocketAddr) -> Option<usize> {
    (0..DOMAINS.len() + PEOPLE.len()).find(|&host| self::address(host, 0).ip() == address.ip())
}

pub(super) fn sip_address(host: usize) -> SocketAddr {
    address(host, 5060)
}

pub(super) fn identity(name: &str, site: usize) -> Identity {
    Identity::parse(&format!("sip:{name}@{}", DOMAINS[site])).unwrap()
}

pub(super) fn group(name: &str) -> GroupId {
    GroupId(identity(name, usize::from(GROUPS[1].contains(&name))))
}

impl Person {
    pub fn id(&self) -> UserId {
        UserId(identity(self.name, self.site))
    }

    fn table(&self, number: usize, site: usize) -> String {
        let (name, server) = (self.name, sip_address(self.site));
        let reach = match self.access {
            Access::Direct => {
                format!("contact = 'sip:{name}@{}'", sip_address(DOMAINS.len() + number))
            }
            Access::Radio if site == self.site => "iwf = true".to_owned(),
            Access::Radio => format!("participating = 'sip:iwf@{server}'"),
            _ if site == self.site => format!("password = '{name}'"),
            _ => format!("participating = 'sip:participating@{server}'"),
        };
        format!("[[user]]\nid = '{}'\n{reach}\n", self.id())
    }
}

pub(super) fn pick<T: Copy>(rng: &mut StdRng, choices: &[T]) -> T {
    choices[rng.random_range(0..choices.len())]
}

/// Each seed has settings of its own.
pub(super) fn config(site: usize, seed: u64) -> Config {
    let rng = &mut StdRng::seed_from_u64(seed ^ (site as u64) << 63);
    let other = 1 - site;
    let list = |names: &[&str]| {
        format!("{:?}", Vec::from_iter(names.iter().map(|it| group(it).to_string())))
    };
    let direct = PEOPLE.iter().enumerate().filter(|(_, it)| it.access == Access::Direct);
    let trusted = direct.map(|(number, _)| DOMAINS.len() + number).chain([other]);
    let trusted: Vec<_> = trusted.map(|host| sip_address(host).ip().to_string()).collect();
    let mut toml = format!(
        "[sip]\nlisten = '{}'\ndomain = '{}'\ntrusted = {trusted:?}\nsession_expires = '5m'\n\
         [controlling]\nemergency_time_limit = '{}'\nnotify_hold = '{}'\n\
         [media]\nports = '20000-20399'\nbuffer = '{}'\n[floor]\nc7 = 2\nt2 = '{}'\n\
         [participating]\nreliable_183 = {}\n[http]\n[iwf]\n\
         [[partner]]\npsi = '{}'\ncontact = '{}'\ngroups = {}\ninvites_directly = {}\n",
        sip_address(site),
        DOMAINS[site],
        pick(rng, &["20s", "infinite"]),
        pick(rng, &["0s", "2s"]),
        pick(rng, &["0s", "10s"]),
        pick(rng, &["5s", "30s"]),
        rng.random_bool(0.5),
        identity("controlling", other),
        sip_address(other),
        list(GROUPS[other]),
        rng.random_bool(0.1),
    );
    toml.extend(PEOPLE.iter().enumerate().map(|(number, person)| person.table(number, site)));
    for name in &GROUPS[site][..GROUPS[site].len() - 1] {
        let kind = if *name == "lobby" { "chat" } else { "prearranged" };
        // No time limit, so that none clears away a call that has been forgotten.
        toml += &format!(
            "[[group]]\nid = '{}'\nkind = '{kind}'\nmax_duration = 'infinite'\naudio_cut_in = {}\n",
            group(name),
            rng.random_bool(0.1),
        );
        for person in PEOPLE.iter().filter(|person| person.groups.contains(name)) {
            let is_required = kind != "chat" && rng.random_bool(0.1);
            let (id, priority) = (person.id(), rng.random_range(0..3));
            toml += &format!(
                "[[group.members]]\nid = '{id}'\nrequired = {is_required}\npriority = {priority}\n"
            );
        }
    }
    let mut config = Config::from_toml(&toml).unwrap_or_else(|error| panic!("{error}\n{toml}"));
    // The console's journal reads every message once more, so most seeds do without.
    config.http.take_if(|_| !seed.is_multiple_of(8));
    config
}
