//! Departures from a standard whose meaning is still clear. We serve and report them, or refuse
//! them when strict.

use super::refusal::Refusal;

/// One way to depart from a standard.
#[derive(Debug, PartialEq, Eq)]
pub(crate) struct Rule {
    /// A stable name, for logs and rate limits.
    pub id: &'static str,
    pub clause: &'static str,
}

pub(crate) static LINE_ENDS: Rule = Rule { id: "line-ends", clause: "RFC 3261 7" };
pub(crate) static START_LINE: Rule = Rule { id: "start-line", clause: "RFC 3261 7.1" };
pub(crate) static MALFORMED_HEADER: Rule = Rule { id: "malformed-header", clause: "RFC 3261 25.1" };
pub(crate) static MISSING_HEADER: Rule = Rule { id: "missing-header", clause: "RFC 3261 20" };
pub(crate) static OLD_BRANCH: Rule = Rule { id: "old-branch", clause: "RFC 3261 8.1.1.7" };
pub(crate) static ACK_BRANCH: Rule = Rule { id: "ack-branch", clause: "RFC 3261 17.1.1.3" };
pub(crate) static MULTIPART_END: Rule = Rule { id: "multipart-end", clause: "RFC 2046 5.1.1" };

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Deviation {
    pub rule: &'static Rule,
    /// What the peer did, in words.
    pub detail: String,
}

/// The deviations found in one message: the first of each rule.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(crate) struct Deviations(Vec<Deviation>);

impl Deviations {
    #[cold]
    pub fn note(&mut self, rule: &'static Rule, detail: impl Into<String>) {
        if self.0.iter().all(|noted| noted.rule != rule) {
            self.0.push(Deviation { rule, detail: detail.into() });
        }
    }

    pub fn extend(&mut self, other: Self) {
        other.0.into_iter().for_each(|Deviation { rule, detail }| self.note(rule, detail));
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Deviation> {
        self.0.iter()
    }

    /// Whether the message may be served.
    pub fn verdict(&self, strict: bool) -> Result<(), Refusal> {
        match self.0.first() {
            Some(Deviation { rule, detail }) if strict => {
                let cause =
                    format!("{detail} ({}); refused because sip.strict is set", rule.clause);
                Err(Refusal::new(400, rule.clause, cause))
            }
            _ => Ok(()),
        }
    }
}
