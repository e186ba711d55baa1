//! `mcpttd call`, and sound for it.

use std::fs;
use std::path::PathBuf;

use serde_json::Value;
use tempfile::TempDir;

use super::{Process, mcpttd, wait_for};

#[must_use = "a run proves nothing until it has ended as it should"]
pub struct Call {
    pub process: Process,
}

impl Call {
    /// `options` is split at spaces, and each line of `script` is a step. Returns once it listens.
    pub fn start(options: &str, script: &str) -> Self {
        let mut command = mcpttd();
        // No packet is lost on loopback, so nothing need be repeated on a slow machine.
        command.args(["call", "--json", "--t1", "30s"]).args(options.split_whitespace());
        command.args(script.lines().flat_map(|step| ["--do", step]));
        let mut process = Process::start(&mut command);
        wait_for("the client to listen", || {
            (process.has_exited() || !process.read("stdout").is_empty()).then_some(())
        });
        Self { process }
    }

    pub fn events(&self) -> Vec<Value> {
        let output = self.process.read("stdout");
        let lines = output.split_inclusive('\n').filter(|line| line.ends_with('\n'));
        lines.map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    /// Waits for the first event of this type.
    #[track_caller]
    pub fn event(&self, kind: &str) -> Value {
        wait_for(&format!("the event {kind}"), || {
            self.events().into_iter().find(|it| it["type"] == kind)
        })
    }

    #[track_caller]
    pub fn passes(&mut self) -> &Self {
        assert_eq!(self.process.wait().code(), Some(0), "{}", self.process.read("stdout"));
        assert!(self.events().iter().all(|it| it["type"] != "deviation"), "{:#?}", self.events());
        self
    }

    /// Requires the status 1, and returns what it says of the cause.
    #[track_caller]
    pub fn fails(&mut self) -> String {
        assert_eq!(self.process.wait().code(), Some(1), "{}", self.process.read("stdout"));
        self.process.read("stderr")
    }
}

/// A folder with `speech.awb` and `speech.wav`, each 400 ms long.
pub struct Sounds(TempDir);

impl Sounds {
    pub const FRAMES: usize = 20;

    pub fn new() -> Self {
        let sounds = Self(TempDir::new().unwrap());
        fs::write(
            sounds.path("speech.awb"),
            [b"#!AMR-WB\n".to_vec(), Self::amr_frames().concat()].concat(),
        )
        .unwrap();
        // G.711 has these four values exactly: its ends, and two near zero.
        let samples = [32124i16, -32124, 8, -120].into_iter().cycle().take(160 * Self::FRAMES);
        let data: Vec<u8> = samples.flat_map(i16::to_le_bytes).collect();
        let length = |more: usize| u32::try_from(data.len() + more).unwrap().to_le_bytes();
        let format = b"WAVEfmt \x10\0\0\0\x01\0\x01\0\x40\x1f\0\0\x80\x3e\0\0\x02\0\x10\0data";
        fs::write(
            sounds.path("speech.wav"),
            [&b"RIFF"[..], &length(36), format, &length(0), &data].concat(),
        )
        .unwrap();
        sounds
    }

    /// Each mode, comfort noise and a pause in turn, with the sizes of TS 26.201 table 2.
    pub fn amr_frames() -> Vec<Vec<u8>> {
        let bits = [132, 177, 253, 285, 317, 365, 397, 461, 477, 40usize];
        let kinds = (0u8..).zip(bits).chain([(15, 0)]).cycle();
        let frame = |(number, (kind, bits)): (u8, (u8, usize))| {
            let mut speech: Vec<u8> =
                (0..bits.div_ceil(8) as u8).map(|at| at.wrapping_mul(37) ^ number).collect();
            speech
                .last_mut()
                .into_iter()
                .for_each(|last| *last &= 0xff << (bits.next_multiple_of(8) - bits));
            [vec![kind << 3 | 0x04], speech].concat()
        };
        (1..).zip(kinds).take(Self::FRAMES).map(frame).collect()
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// Puts the folder in place of each `@`.
    pub fn at(&self, text: &str) -> String {
        text.replace(" @", &format!(" {}/", self.0.path().display()))
    }

    #[track_caller]
    pub fn expect_intact(&self, recording: &str) {
        let original = format!("speech.{}", recording.rsplit('.').next().unwrap());
        assert_eq!(
            fs::read(self.path(recording)).unwrap(),
            fs::read(self.path(&original)).unwrap()
        );
    }
}
