//! `/api/v1/events`

use std::convert::Infallible;
use std::time::SystemTime;

use axum::extract::State;
use axum::http::StatusCode;
use axum::response::IntoResponse;
use axum::response::sse::{self, KeepAlive, Sse};
use serde::Serialize;
use tokio::sync::broadcast::error::RecvError;
use tokio::sync::mpsc;
use tokio_stream::wrappers::ReceiverStream;
use utoipa::ToSchema;

use super::Api;
use super::problem::{Answer, Problem};
use super::service::Deviation;
use super::wording::{Refusal, Time, text};
use crate::observe::{self, Note, Report, What, kind_name, priority_name};

/// Well below the limit of connections, so that followers cannot shut out everyone else.
pub(super) const MAX_FOLLOWERS: usize = 32;

/// The data of one event. Whatever does not apply is left out.
#[derive(Debug, Default, Serialize, ToSchema)]
pub(super) struct Event {
    /// `call-started`, `calling`, `invited`, `joined`, `left`, `did-not-join`, `subscribed`, `talker`,
    /// `call-ended`, `priority`, `alert-raised`, `alert-cancelled`, `affiliated`, `de-affiliated`,
    /// `refused`, `deviation`, `directory`, `iwf` or `missed`. Later versions may add more.
    r#type: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    at: Option<Time>,
    /// The ID in `/api/v1/calls`.
    #[serde(skip_serializing_if = "Option::is_none")]
    call: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    group: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    user: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    call_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    cause: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    kind: Option<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    priority: Option<&'static str>,
    #[serde(skip_serializing_if = "Option::is_none")]
    method: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    refusal: Option<Refusal>,
    #[serde(skip_serializing_if = "Option::is_none")]
    deviation: Option<Deviation>,
    #[serde(skip_serializing_if = "Option::is_none")]
    iwf: Option<Box<Report>>,
    /// How many events were missed, because the stream was read too slowly.
    #[serde(skip_serializing_if = "Option::is_none")]
    count: Option<u64>,
}

impl Event {
    fn new(r#type: &'static str) -> Self {
        Self { r#type, ..Self::default() }
    }

    fn of(at: SystemTime, event: observe::Event) -> Self {
        let event = match event {
            observe::Event::Note(note) => Self::of_note(note),
            observe::Event::Refused { refused, record } => Self {
                call: text(record),
                call_id: text(Some(refused.call_id)),
                method: text(Some(refused.method)),
                refusal: Some(Refusal::from(&refused.refusal)),
                ..Self::new("refused")
            },
            observe::Event::Deviation(first) => {
                Self { deviation: Some(first.into()), ..Self::new("deviation") }
            }
            observe::Event::Iwf(report) => {
                Self { user: Some(report.user.clone()), iwf: Some(report), ..Self::new("iwf") }
            }
            observe::Event::DirectoryChanged => Self::new("directory"),
        };
        Self { at: Some(at.into()), ..event }
    }

    fn of_note(Note { what, call, group, user, call_id, cause }: Note) -> Self {
        let event = match what {
            What::CallStarted(kind) => {
                Self { kind: Some(kind_name(kind)), ..Self::new("call-started") }
            }
            What::PriorityChanged(priority) => {
                Self { priority: Some(priority_name(priority)), ..Self::new("priority") }
            }
            What::Calling => Self::new("calling"),
            What::Invited => Self::new("invited"),
            What::Joined => Self::new("joined"),
            What::Left => Self::new("left"),
            What::DidNotJoin => Self::new("did-not-join"),
            What::Subscribed => Self::new("subscribed"),
            What::Talker => Self::new("talker"),
            What::CallEnded => Self::new("call-ended"),
            What::AlertRaised => Self::new("alert-raised"),
            What::AlertCancelled => Self::new("alert-cancelled"),
            What::Affiliated => Self::new("affiliated"),
            What::Deaffiliated => Self::new("de-affiliated"),
        };
        let (call, group, user, call_id) = (text(call), text(group), text(user), text(call_id));
        Self { call, group, user, call_id, cause, ..event }
    }
}

/// Follow what happens, as server-sent events
///
/// The stream has all that happens after its head is sent. The data of each event is one JSON object.
#[utoipa::path(get, path = "/api/v1/events", responses(
    (status = OK, description = "The stream", content_type = "text/event-stream", body = Event),
))]
pub(super) async fn follow_events(State(api): State<Api>) -> Answer<impl IntoResponse> {
    let Api { control, followers, mut closing } = api;
    let place = followers.try_acquire_owned().map_err(|_| {
        let detail =
            format!("{MAX_FOLLOWERS} clients follow the events already, which is the limit");
        Problem::new(StatusCode::SERVICE_UNAVAILABLE, detail)
    })?;
    let (mut events, (follower, stream)) = (control.events(), mpsc::channel(64));
    tokio::spawn(async move {
        let mut next = sse::Event::default().comment("following");
        while follower.send(Ok::<_, Infallible>(next)).await.is_ok() {
            let event = tokio::select! {
                biased;
                received = events.recv() => match received {
                    Ok((at, event)) => Event::of(at, event),
                    Err(RecvError::Lagged(count)) => Event { count: Some(count), ..Event::new("missed") },
                    Err(RecvError::Closed) => break,
                },
                () = follower.closed() => break,
                _ = closing.changed() => break,
            };
            next = sse::Event::default().data(serde_json::to_string(&event).unwrap_or_default());
        }
        drop(place);
    });
    Ok(Sse::new(ReceiverStream::new(stream)).keep_alive(KeepAlive::new()))
}
