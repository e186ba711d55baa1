//! The routes about the server as a whole.

use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use axum::{Extension, Json};
use serde::Serialize;
use utoipa::ToSchema;

use super::problem::Answer;
use super::wording::{Time, Warnings};
use super::{Api, Description};
use crate::observe::DeviationCount;

/// One way in which one peer has departed from a standard.
#[derive(Debug, Serialize, ToSchema)]
pub(super) struct Deviation {
    /// The peer's IP address.
    peer: String,
    rule: &'static str,
    clause: &'static str,
    count: u64,
    /// This and the next two are of the last time.
    at: Time,
    detail: String,
    call_id: String,
}

impl From<DeviationCount> for Deviation {
    fn from(DeviationCount { peer, rule, count, at, detail, call_id }: DeviationCount) -> Self {
        let (peer, at) = (peer.to_string(), at.into());
        Self { peer, rule: rule.id, clause: rule.clause, count, at, detail, call_id }
    }
}

/// Check that signalling is alive
#[utoipa::path(get, path = "/healthz", security(()), responses(
    (status = OK, description = "`ok`, or `degraded` while the state cannot be written", body = String),
))]
pub(super) async fn health(State(api): State<Api>) -> Answer<&'static str> {
    // A restart would end the calls and free no disk, so this is no failure.
    let failure = api.control.health().await?;
    Ok(failure.map_or("ok\n", |_| "degraded: the state cannot be written; the log says why\n"))
}

/// Get the metrics
#[utoipa::path(get, path = "/metrics",
    responses((status = OK, description = "Prometheus's text format", body = String)))]
pub(super) async fn metrics(State(api): State<Api>) -> Answer<impl IntoResponse> {
    let text = api.control.metrics().await?;
    Ok(([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text))
}

/// Get this document
#[utoipa::path(get, path = "/api/v1/openapi.json",
    responses((status = OK, description = "OpenAPI 3.1", body = Object)))]
pub(super) async fn openapi(Extension(document): Extension<Description>) -> impl IntoResponse {
    ([(header::CONTENT_TYPE, "application/json")], document.0)
}

/// List how peers have departed from the standards, by peer and rule
#[utoipa::path(get, path = "/api/v1/deviations",
    responses((status = OK, description = "The 1024 that were seen last", body = [Deviation])))]
pub(super) async fn deviations(State(api): State<Api>) -> Answer<Json<Vec<Deviation>>> {
    Ok(Json(api.control.deviations().await?.into_iter().map(Deviation::from).collect()))
}

/// Read users and groups again, as SIGHUP does
///
/// A bad file changes nothing, and gets 422 with the reason.
#[utoipa::path(post, path = "/api/v1/reload",
    responses((status = OK, description = "The new users and groups are served", body = Warnings)))]
pub(super) async fn reload(State(api): State<Api>) -> Answer<Json<Warnings>> {
    Ok(Json(Warnings { warnings: api.control.reload().await? }))
}

/// Go back to the configured state
///
/// Ends every call and subscription. Forgets affiliations, emergencies, alerts, what the API has done to
/// groups, the history and the deviations. The metrics go on.
#[utoipa::path(post, path = "/api/v1/reset",
    responses((status = NO_CONTENT, description = "The server is as configured")))]
pub(super) async fn reset(State(api): State<Api>) -> Answer<StatusCode> {
    api.control.reset().await?;
    Ok(StatusCode::NO_CONTENT)
}
