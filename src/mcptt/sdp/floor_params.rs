//! The parameters of `a=fmtp:MCPTT` (TS 24.380 12.1.2).

use std::fmt;

use super::lines::pieces;
use crate::sip::deviation::{Deviations, Rule};
use crate::sip::syntax::{Shown, number, split_once};
use crate::sip::text::{Text, display, put, text};

static SPELLING: Rule = Rule { id: "fmtp-spelling", clause: "TS 24.380 12.1.2.3" };
static PRIORITY: Rule = Rule { id: "fmtp-priority", clause: "TS 24.380 12.1.2.2" };

const NAMES: [&str; 7] = [
    "mc_queueing",
    "mc_priority",
    "mc_granted",
    "mc_implicit_request",
    "mc_ssrc",
    "mc_no_floor_ctrl",
    "mc_floor_ssrc",
];

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct FloorParams {
    pub queueing: bool,
    /// Never 0, which is written by leaving it out.
    pub priority: Option<u8>,
    /// In an offer: a grant may come in the answer. In an answer: the floor is granted.
    pub granted: bool,
    pub implicit_request: bool,
    pub ssrc: Option<u32>,
}

impl FloorParams {
    pub(super) fn parse(text: &str, deviations: &mut Deviations) -> Self {
        if text.contains(':') {
            deviations
                .note(&SPELLING, "the parameters of fmtp:MCPTT are parted by `:` instead of `;`");
        }
        let mut params = Self::default();
        for param in pieces(text, b';')
            .flat_map(|it| pieces(it, b':'))
            .map(str::trim_ascii)
            .filter(|it| !it.is_empty())
        {
            let (written, value) = split_once(param, b'=').unwrap_or((param, ""));
            let (written, value) = (written.trim_ascii(), value.trim_ascii());
            let Some(name) = meant_by(written) else { continue };
            if name != written {
                deviations
                    .note(&SPELLING, format!("fmtp:MCPTT has `{}` for {name}", Shown(written)));
            }
            match name {
                "mc_queueing" => params.queueing = true,
                "mc_granted" => params.granted = true,
                "mc_implicit_request" => params.implicit_request = true,
                "mc_ssrc" => params.ssrc = number(value),
                "mc_priority" => {
                    params.priority = number(value).filter(|&priority| priority > 0);
                    if params.priority.is_none() {
                        deviations.note(
                            &PRIORITY,
                            format!("mc_priority is `{}`, not from 1 to 255", Shown(value)),
                        );
                    }
                }
                _ => {}
            }
        }
        params
    }
}

/// The known name within two slips of the written one. Anything further off is an extension.
fn meant_by(written: &str) -> Option<&'static str> {
    NAMES.into_iter().find(|name| *name == written).or_else(|| {
        let written = written.get(..written.len().min(32))?.to_ascii_lowercase();
        NAMES.into_iter().find(|name| strsim::damerau_levenshtein(name, &written) <= 2)
    })
}

impl fmt::Display for FloorParams {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        display(self, f)
    }
}

impl Text for FloorParams {
    fn append_to(&self, out: &mut String) {
        let mut separator = "";
        let mut add = |param: &dyn Text| put!(out, std::mem::replace(&mut separator, ";"), param);
        if self.queueing {
            add(&"mc_queueing");
        }
        if let Some(priority) = self.priority {
            add(&text!("mc_priority=", priority));
        }
        if self.granted {
            add(&"mc_granted");
        }
        if self.implicit_request {
            add(&"mc_implicit_request");
        }
        if let Some(ssrc) = self.ssrc {
            add(&text!("mc_ssrc=", ssrc));
        }
    }
}
