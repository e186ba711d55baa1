//! What is wrong with a configuration, and where.

use std::fmt;
use std::sync::Arc;

use crate::sip::syntax::Shown;

pub(super) type Result<T, E = ConfigError> = std::result::Result<T, E>;

/// Problems beyond this number are only counted.
pub(super) const MOST_LISTED: usize = 20;

/// Where something was written.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Place {
    Default,
    /// A whole file, a folder or an environment variable.
    Named(Arc<str>),
    Line(Arc<str>, usize),
}

impl Place {
    pub fn error(&self, message: impl Into<String>) -> ConfigError {
        let problem = Problem { place: self.clone(), key: String::new(), message: message.into() };
        ConfigError { problems: vec![problem], unlisted: 0 }
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        // Piece by piece, because a long path must not lose the file name at its end.
        let mut write = |name: &str| {
            name.split_inclusive(['/', '\\']).try_for_each(|piece| Shown(piece).fmt(f))
        };
        match self {
            Self::Default => write("the default"),
            Self::Named(name) => write(name),
            Self::Line(file, line) => write(&format!("{file}:{line}")),
        }
    }
}

#[derive(Debug, Clone)]
struct Problem {
    place: Place,
    /// The dotted path of the key. Empty if the problem is not with one key.
    key: String,
    message: String,
}

/// Why a configuration was refused.
///
/// It displays as one line for each problem, in the form `file:line: key: cause`. The first twenty
/// problems are listed and the rest counted.
#[derive(Debug, Clone)]
pub struct ConfigError {
    problems: Vec<Problem>,
    unlisted: usize,
}

impl ConfigError {
    /// Puts `key` in front of the path of each problem.
    pub(super) fn under(mut self, key: &str) -> Self {
        for problem in &mut self.problems {
            let dot = if problem.key.is_empty() { "" } else { "." };
            problem.key = format!("{}{dot}{}", Shown(key), problem.key);
        }
        self
    }

    fn append(&mut self, other: Self) {
        let room = MOST_LISTED.saturating_sub(self.problems.len());
        self.unlisted += other.unlisted + other.problems.len().saturating_sub(room);
        self.problems.extend(other.problems.into_iter().take(room));
    }
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (at, Problem { place, key, message }) in self.problems.iter().enumerate() {
            let newline = if at == 0 { "" } else { "\n" };
            let colon = if key.is_empty() { "" } else { ": " };
            write!(f, "{newline}{place}: {key}{colon}{message}")?;
        }
        match self.unlisted {
            0 => Ok(()),
            more => write!(f, "\nand {more} more"),
        }
    }
}

impl std::error::Error for ConfigError {}

/// Like `collect`, but it carries on after an error, so that one run reports them all.
pub(super) fn all<T>(results: impl IntoIterator<Item = Result<T>>) -> Result<Vec<T>> {
    let results = results.into_iter();
    let mut outcome = Ok(Vec::with_capacity(results.size_hint().0));
    for result in results {
        match (&mut outcome, result) {
            (Ok(values), Ok(value)) => values.push(value),
            (Ok(_), Err(first)) => outcome = Err(first),
            (Err(errors), Err(another)) => errors.append(another),
            (Err(_), Ok(_)) => {}
        }
    }
    outcome
}

/// [`all`] for checks, which have no value.
pub(super) fn each(checks: impl IntoIterator<Item = Result<()>>) -> Result<()> {
    all(checks).map(drop)
}
