//! What the programs in `fuzz/` run. None of it is part of the library's API.
//!
//! A check takes any bytes, and panics if the code under test does, or breaks a promise.

#![allow(clippy::unwrap_used, clippy::expect_used, reason = "a panic is how a check fails")]

mod body;
mod floor;
pub(crate) mod sip;

use std::path::PathBuf;

use crate::server::world;
pub use crate::server::world::simulate;

/// One thing to fuzz.
pub struct Target {
    /// Runs one input.
    pub check: fn(&[u8]),
    /// Sound inputs to start from.
    seeds: fn() -> Vec<Vec<u8>>,
}

/// A SIP message, as a datagram and as a stream.
pub const SIP: Target = Target { check: sip::message, seeds: sip::messages };
/// Two URIs or addresses, a line each.
pub const URI: Target = Target { check: sip::uris, seeds: sip::pairs_of_uris };
/// A multipart body with the boundary `b`.
pub const MULTIPART: Target = Target { check: sip::multipart, seeds: sip::multiparts };
/// SDP, or an XML body of any kind.
pub const BODY: Target = Target { check: body::check, seeds: body::seeds };
/// A datagram of floor control, of `MCPC` or of AMR-WB.
pub const FLOOR: Target = Target { check: floor::check, seeds: floor::seeds };
/// A TOML file, a group document, or a group in JSON.
pub const CONFIG: Target =
    Target { check: crate::config::fuzz::check, seeds: crate::config::fuzz::seeds };
/// All that reaches a server with every role during some calls.
pub const SESSION: Target = Target { check: world::replay::check, seeds: world::replay::seeds };

impl Target {
    /// Writes the seeds into the folder that `FUZZ_CORPUS` names, if it is set.
    pub fn sow(&self) {
        let Some(folder) = std::env::var_os("FUZZ_CORPUS").map(PathBuf::from) else { return };
        for (number, seed) in (self.seeds)().iter().enumerate() {
            std::fs::write(folder.join(format!("seed-{number}")), seed).expect("a folder");
        }
    }
}

fn owned(texts: &[&str]) -> Vec<Vec<u8>> {
    texts.iter().map(|text| text.as_bytes().to_vec()).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_program_runs_a_target_that_passes_its_seeds_whole_and_cut_short() {
        let targets = [
            ("sip", SIP),
            ("uri", URI),
            ("multipart", MULTIPART),
            ("body", BODY),
            ("floor", FLOOR),
            ("config", CONFIG),
            ("session", SESSION),
        ];
        let folder = PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("fuzz/targets");
        assert_eq!(folder.read_dir().unwrap().count(), targets.len());
        for (name, target) in targets {
            let program = std::fs::read_to_string(folder.join(format!("{name}.rs"))).unwrap();
            assert!(program.contains(&format!("({}.check)(input)", name.to_uppercase())));
            let seeds = (target.seeds)();
            assert!(!seeds.is_empty(), "{name}");
            for seed in seeds {
                (target.check)(&seed);
                (target.check)(&seed[..seed.len() / 2]);
            }
        }
    }
}
