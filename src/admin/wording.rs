//! What several routes read or write in the same way.

use std::time::SystemTime;

use axum::Json;
use axum::http::StatusCode;
use serde::{Deserialize, Serialize};
use utoipa::{IntoParams, ToSchema};

use super::problem::{Answer, Problem};
use crate::mcptt::identity::Identity;
use crate::sip::status::reason_phrase;
use crate::sip::syntax::Shown;

/// A date and time in UTC (RFC 3339).
#[derive(Debug, Serialize, ToSchema)]
#[schema(format = DateTime)]
pub(super) struct Time(String);

impl From<SystemTime> for Time {
    fn from(time: SystemTime) -> Self {
        Self(humantime::format_rfc3339_micros(time.max(SystemTime::UNIX_EPOCH)).to_string())
    }
}

/// Why a request was turned down.
#[derive(Debug, Serialize, ToSchema)]
pub(super) struct Refusal {
    /// The SIP status.
    status: u16,
    reason: &'static str,
    /// The warning that the standard prescribes, with its number.
    warning: Option<&'static str>,
    clause: &'static str,
    cause: String,
}

impl From<&crate::sip::refusal::Refusal> for Refusal {
    fn from(it: &crate::sip::refusal::Refusal) -> Self {
        let (status, warning, clause, cause) =
            (it.status, it.warning, it.clause, it.cause.to_string());
        Self { status, reason: reason_phrase(status), warning, clause, cause }
    }
}

/// What is valid but probably not meant.
#[derive(Debug, Serialize, ToSchema)]
pub(super) struct Warnings {
    pub warnings: Vec<String>,
}

pub(super) fn text(value: Option<impl ToString>) -> Option<String> {
    value.map(|value| value.to_string())
}

/// An ID from a path.
pub(super) fn identity(text: &str) -> Answer<Identity> {
    Identity::parse(text).map_err(|error| {
        let detail = format!("`{}` is no percent-encoded ID: {error}", Shown(text));
        Problem::new(StatusCode::BAD_REQUEST, detail)
    })
}

/// Which part of a list is wanted.
#[derive(Debug, Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
#[into_params(parameter_in = Query)]
pub(super) struct Selection {
    /// Only items that have this text in an ID, in any case.
    search: Option<String>,
    /// Only items in one of these states, separated by commas.
    state: Option<String>,
    /// How many items to skip.
    offset: Option<usize>,
    /// How many items to give at most. By default all.
    limit: Option<usize>,
}

/// A part of a list, and how many items the whole has.
pub(super) type Listing<T> = ([(&'static str, String); 1], Json<Vec<T>>);

pub(super) fn listing<T>(total: usize, items: impl Iterator<Item = T>) -> Listing<T> {
    ([("x-total-count", total.to_string())], Json(items.collect()))
}

impl Selection {
    /// Tells whether an ID has what is searched for.
    pub fn matcher(&self) -> impl Fn(&str) -> bool + use<> {
        let wanted = self.search.as_deref().unwrap_or_default().trim().to_ascii_lowercase();
        move |id| wanted.is_empty() || id.to_ascii_lowercase().contains(&wanted)
    }

    /// The states that are asked for, which must be among the `known`. Empty means any.
    pub fn states(&self, known: &[&str]) -> Answer<Vec<&str>> {
        let states: Vec<_> = self.state.iter().flat_map(|list| list.split(',')).collect();
        let Some(stranger) = states.iter().find(|state| !known.contains(state)) else {
            return Ok(states);
        };
        let detail = format!("state: `{}` is not one of: {}", Shown(stranger), known.join(", "));
        Err(Problem::new(StatusCode::BAD_REQUEST, detail))
    }

    pub fn page<'a, T>(&self, all: &'a [T]) -> &'a [T] {
        page(all, self.offset.unwrap_or(0), self.limit.unwrap_or(usize::MAX))
    }
}

pub(super) fn page<T>(all: &[T], offset: usize, limit: usize) -> &[T] {
    let rest = all.get(offset..).unwrap_or_default();
    &rest[..rest.len().min(limit)]
}
