//! The configuration of a flow, and the runs that it gets.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::net::SocketAddr;

use super::{Lab, id};
use crate::config::Config;

/// Each of these has a `[[user]]` table and a peer. In TOML given to a [`Setup`], `"bob"` stands for Bob's ID.
const NAMES: [&str; 6] = ["alice", "bob", "carol", "dave", "erin", "frank"];
/// How many lossy runs a flow gets. `MCPTTD_SEEDS` overrides it.
const LOSSY_RUNS: u64 = 6;

#[derive(Clone, Default)]
pub struct Setup {
    sections: BTreeMap<&'static str, String>,
    users: BTreeMap<String, String>,
    groups: String,
    served: Vec<String>,
    pub(super) buffers: bool,
    pub(super) uses_configured_plane: bool,
}

/// Where a user's peer lives. Users past [`NAMES`] are `user0`, `user1` and so on.
pub fn address_of(name: &str) -> SocketAddr {
    let numbered =
        || 10_000 + name.trim_start_matches("user").parse::<u16>().expect("a known user");
    let port = NAMES
        .iter()
        .position(|known| *known == name)
        .map_or_else(numbered, |index| 5071 + index as u16);
    SocketAddr::from(([127, 0, 0, 1], port))
}

impl Setup {
    /// With the group `fire`, whose other keys `toml` gives.
    pub fn fire(toml: &str) -> Self {
        Self::default().group("fire", toml)
    }

    /// With the prearranged group `fire` of Alice and Bob.
    pub fn pair() -> Self {
        Self::fire(r#"members = ["alice", "bob"]"#)
    }

    pub fn group(mut self, name: &str, toml: &str) -> Self {
        writeln!(self.groups, "[[group]]\nid = \"{}\"\n{toml}", id(name)).unwrap();
        self
    }

    /// Adds keys to a user's table. One that sets `contact` or `participating` replaces the usual contact.
    pub fn user(mut self, name: &str, toml: &str) -> Self {
        writeln!(self.users.entry(name.to_owned()).or_default(), "{toml}").unwrap();
        self
    }

    /// Adds `[participating]`, and leaves these users to it.
    pub fn serving(mut self, names: &[&str]) -> Self {
        self.served.extend(names.iter().map(ToString::to_string));
        self.set("participating", "")
    }

    /// Adds keys to `[sip]`, `[controlling]`, `[media]` or `[limits]`.
    pub fn set(mut self, section: &'static str, toml: &str) -> Self {
        writeln!(self.sections.entry(section).or_default(), "{toml}").unwrap();
        self
    }

    /// The recording media plane says that it buffers.
    pub fn buffering(self) -> Self {
        Self { buffers: true, ..self }
    }

    /// Uses the signalling-only plane in place of the recording one.
    pub fn signalling_only(self) -> Self {
        Self { uses_configured_plane: true, ..self.set("media", "plane = \"none\"") }
    }

    pub(super) fn config(&self) -> Config {
        let mut toml = String::new();
        for (section, keys) in &self.sections {
            writeln!(toml, "[{section}]\n{keys}").unwrap();
        }
        let mut users: BTreeMap<&str, &str> = NAMES.iter().map(|name| (*name, "")).collect();
        users.extend(self.users.iter().map(|(name, keys)| (&**name, &**keys)));
        for (name, keys) in users {
            writeln!(toml, "[[user]]\nid = \"{}\"\n{keys}", id(name)).unwrap();
            let is_served = self.served.iter().any(|served| served == name);
            if !is_served && !keys.contains("contact =") && !keys.contains("participating =") {
                writeln!(toml, "contact = \"sip:{name}@{}\"", address_of(name)).unwrap();
            }
        }
        let toml = NAMES.iter().fold(toml + &self.groups, |toml, name| {
            toml.replace(&format!("\"{name}\""), &format!("\"{}\"", id(name)))
        });
        Config::from_toml(&toml).unwrap_or_else(|error| panic!("{error}\n{toml}"))
    }

    /// Plays the flow on a perfect network, and then under loss, with T1 at 10 ms.
    pub fn run(&self, flow: impl Fn(&Lab)) {
        self.run_lossless(&flow);
        let runs = std::env::var("MCPTTD_SEEDS").map_or(LOSSY_RUNS, |runs| runs.parse().unwrap());
        (1..=runs).for_each(|seed| self.run_seed(seed, &flow));
    }

    /// Plays the flow once, with no loss or delay: for one that counts or times retransmissions.
    pub fn run_lossless(&self, flow: impl FnOnce(&Lab)) {
        Lab::play(self, None, flow);
    }

    pub fn run_seed(&self, seed: u64, flow: impl FnOnce(&Lab)) {
        Lab::play(&self.clone().set("sip", "t1 = \"10ms\""), Some(seed), flow);
    }
}
