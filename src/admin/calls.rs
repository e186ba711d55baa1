//! `/api/v1/calls` and `/api/v1/history`

use std::cmp::Reverse;
use std::sync::Arc;
use std::time::Instant;

use axum::Json;
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use serde::Serialize;
use utoipa::ToSchema;

use super::Api;
use super::problem::Answer;
use super::wording::{Listing, Refusal, Selection, Time, identity, listing, text};
use crate::mcptt::identity::UserId;
use crate::observe::{
    CallOutcome, CallRecord, CallStatus, ParticipantState, kind_name, priority_name,
};
use crate::server::CallState;

/// A call, or a request that was refused.
#[derive(Debug, Serialize, ToSchema)]
pub(super) struct Call {
    id: String,
    /// `live`, `completed`, `failed` (admitted, but never answered with 200) or `refused`.
    state: &'static str,
    /// The request that began it. Only a refused one can be other than `INVITE`.
    method: String,
    /// `prearranged`, `broadcast`, `chat` or `private`.
    kind: Option<&'static str>,
    group: Option<String>,
    initiator: Option<String>,
    /// The address that a refused request came from.
    peer: Option<String>,
    /// The Call-ID of the initiator's request.
    call_id: Option<String>,
    started: Time,
    answered: Option<Time>,
    ended: Option<Time>,
    /// Why it ended.
    cause: Option<String>,
    /// What the initiator got in place of a 200.
    refusal: Option<Refusal>,
    /// The last 1024 who left before the end or never got in, oldest first.
    departures: Vec<Departure>,
    #[serde(flatten)]
    live: Live,
}

#[derive(Debug, Serialize, ToSchema)]
struct Departure {
    at: Time,
    user: String,
    had_joined: bool,
    cause: String,
}

/// All of this is empty once the call is over.
#[derive(Debug, Default, Serialize, ToSchema)]
struct Live {
    /// `normal`, `imminent-peril` or `emergency`.
    priority: Option<&'static str>,
    participants: Vec<Participant>,
    talker: Option<String>,
    /// Who waits for the floor, the next talker first.
    queue: Vec<String>,
    /// The running timers, the next to expire first.
    timers: Vec<Timer>,
}

#[derive(Debug, Serialize, ToSchema)]
struct Participant {
    user: String,
    anonymous_id: Option<String>,
    /// `invited` (we wait for their answer), `calling` (they wait for ours) or `joined`.
    state: &'static str,
    call_id: String,
}

#[derive(Debug, Serialize, ToSchema)]
struct Timer {
    name: &'static str,
    seconds_left: f64,
}

impl From<CallState> for Call {
    fn from(CallState { record, live }: CallState) -> Self {
        let departures = record.departures.iter().map(|it| Departure {
            at: it.at.into(),
            user: it.user.to_string(),
            had_joined: it.had_joined,
            cause: it.cause.clone(),
        });
        Self {
            id: record.id.to_string(),
            state: record.outcome.name(),
            method: record.method.to_string(),
            kind: record.kind.map(kind_name),
            group: text(record.group.as_ref()),
            initiator: text(record.initiator.as_ref()),
            peer: text(record.peer),
            call_id: text(record.legs.front().map(|(call_id, _)| call_id)),
            started: record.started.into(),
            answered: record.answered.map(Time::from),
            ended: record.ended.map(Time::from),
            cause: record.cause.clone(),
            refusal: record.refusal.as_ref().map(Refusal::from),
            departures: departures.collect(),
            live: live.map(Live::from).unwrap_or_default(),
        }
    }
}

impl From<(CallStatus, Instant)> for Live {
    fn from((mut status, now): (CallStatus, Instant)) -> Self {
        let participants = status.participants.into_iter().map(|it| Participant {
            user: it.user.to_string(),
            anonymous_id: text(it.anonymous_id),
            state: match it.state {
                ParticipantState::Invited => "invited",
                ParticipantState::Calling => "calling",
                ParticipantState::Joined => "joined",
            },
            call_id: it.call_id.to_string(),
        });
        status.timers.sort_by_key(|&(_, deadline)| deadline);
        let timers = status.timers.into_iter().map(|(name, deadline)| Timer {
            name,
            seconds_left: deadline.saturating_duration_since(now).as_millis() as f64 / 1000.0,
        });
        Self {
            priority: Some(priority_name(status.priority)),
            participants: participants.collect(),
            talker: text(status.talker),
            queue: status.queue.iter().map(UserId::to_string).collect(),
            timers: timers.collect(),
        }
    }
}

/// Keeps the records that are asked for. They can have only these `outcomes`.
fn select(
    records: &mut Vec<Arc<CallRecord>>,
    selection: &Selection,
    outcomes: &[CallOutcome],
) -> Answer<()> {
    let known: Vec<_> = outcomes.iter().map(|outcome| outcome.name()).collect();
    let (states, matches) = (selection.states(&known)?, selection.matcher());
    records.retain(|record| {
        let legs = record.legs.iter().flat_map(|(call_id, user)| {
            [Some(&**call_id), user.as_ref().map(|user| user.as_str())]
        });
        let ids = [Some(&*record.id), record.group.as_ref().map(|group| group.as_str())];
        (states.is_empty() || states.contains(&record.outcome.name()))
            && ids.into_iter().chain(legs).flatten().any(&matches)
    });
    Ok(())
}

/// List the live calls, newest first
///
/// `search` looks at the call's ID, its group, its users and their Call-IDs.
#[utoipa::path(get, path = "/api/v1/calls", params(Selection), responses((
    status = OK, description = "The calls", body = [Call],
    headers(("X-Total-Count" = usize, description = "How many match, on all pages")),
)))]
pub(super) async fn list_calls(
    State(api): State<Api>,
    Query(selection): Query<Selection>,
) -> Answer<Listing<Call>> {
    let mut records = api.control.live_calls().await?;
    select(&mut records, &selection, &[CallOutcome::Live])?;
    records.sort_by(|a, b| (Reverse(a.started), &a.id).cmp(&(Reverse(b.started), &b.id)));
    // Only the IDs are held on to, since the server must copy a shared record to change it.
    let ids: Vec<_> = records.into_iter().map(|record| record.id.clone()).collect();
    let calls = api.control.calls(selection.page(&ids)).await?;
    Ok(listing(ids.len(), calls.into_iter().map(Call::from)))
}

/// List recent calls and refused requests, the last to end first
///
/// `search` is as for the live calls. The states are `completed`, `failed` and `refused`.
#[utoipa::path(get, path = "/api/v1/history", params(Selection), responses((
    status = OK, description = "The calls", body = [Call],
    headers(("X-Total-Count" = usize, description = "How many match, on all pages")),
)))]
pub(super) async fn history(
    State(api): State<Api>,
    Query(selection): Query<Selection>,
) -> Answer<Listing<Call>> {
    let mut records = api.control.past_calls().await?;
    let outcomes = [CallOutcome::Completed, CallOutcome::Failed, CallOutcome::Refused];
    select(&mut records, &selection, &outcomes)?;
    let page = selection.page(&records).iter().cloned();
    Ok(listing(records.len(), page.map(|record| CallState { record, live: None }.into())))
}

/// Get a live or a recent call
#[utoipa::path(get, path = "/api/v1/calls/{id}", params(("id" = String, Path)),
    responses((status = OK, description = "The call", body = Call)))]
pub(super) async fn get_call(State(api): State<Api>, Path(id): Path<String>) -> Answer<Json<Call>> {
    Ok(Json(api.control.call(id).await?.into()))
}

/// Release a call
#[utoipa::path(delete, path = "/api/v1/calls/{id}", params(("id" = String, Path)),
    responses((status = NO_CONTENT, description = "The call is over")))]
pub(super) async fn release_call(
    State(api): State<Api>,
    Path(id): Path<String>,
) -> Answer<StatusCode> {
    api.control.release_call(id).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Remove a participant, or cancel their invitation
#[utoipa::path(delete, path = "/api/v1/calls/{id}/participants/{user}",
    params(("id" = String, Path), ("user" = String, Path, description = "Their own or their anonymous ID")),
    responses((status = NO_CONTENT, description = "They are out of the call")))]
pub(super) async fn remove_participant(
    State(api): State<Api>,
    Path((id, user)): Path<(String, String)>,
) -> Answer<StatusCode> {
    api.control.remove_participant(id, UserId(identity(&user)?)).await?;
    Ok(StatusCode::NO_CONTENT)
}
