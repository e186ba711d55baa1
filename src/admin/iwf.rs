//! `/api/v1/iwf`: how a radio gateway drives the users who are homed in the IWF.

use std::net::SocketAddr;

use axum::Json;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use bytes::Bytes;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::Api;
use super::problem::{Answer, Problem};
use super::wording::identity;
use crate::client::{self, Act, CallView, Commencement, Dial, Urgency, Withdrawal, plain_format};
use crate::floor::{CallKind, CallPriority};
use crate::iwf::{Attachment, Wish};
use crate::mcptt::identity::{GroupId, Identity, UserId};
use crate::mcptt::sdp::{Codec, Format};
use crate::server::RadioState;
use crate::sip::syntax::Shown;

#[derive(Debug, Serialize, ToSchema)]
pub(super) struct RadioUser {
    id: String,
    /// `null` until a gateway has named one.
    gateway: Option<Gateway>,
    calls: Vec<CallView>,
}

#[derive(Debug, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Gateway {
    /// The IP address and port where it takes this user's RTP, and sends it from.
    #[schema(value_type = String)]
    speech: SocketAddr,
    /// `AMR-WB`, which is the default and octet-aligned, or `PCMU`.
    codec: Option<String>,
    /// By default 97 for AMR-WB, and 0 for PCMU.
    payload_type: Option<u8>,
}

#[derive(Debug, Clone, Copy, Default, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
enum Kind {
    #[default]
    Prearranged,
    Chat,
    Broadcast,
    Private,
}

#[derive(Debug, Clone, Copy, Default, Deserialize, ToSchema)]
#[serde(rename_all = "kebab-case")]
enum Priority {
    #[default]
    Normal,
    ImminentPeril,
    Emergency,
}

/// Without `call`, a command is about the user's newest call that it can apply to.
#[derive(Debug, Deserialize, ToSchema)]
#[serde(tag = "command", rename_all = "kebab-case", deny_unknown_fields)]
enum Command {
    Call {
        /// A group, or for a private call a user.
        target: String,
        #[serde(default)]
        kind: Kind,
        #[serde(default)]
        priority: Priority,
        /// Raise an alert with the emergency.
        #[serde(default)]
        alert: bool,
        /// Ask for the floor in the same request.
        #[serde(default)]
        floor: bool,
        commencement: Option<Commencement>,
        #[serde(default)]
        privacy: bool,
        #[serde(default)]
        anonymize: bool,
        associated_group: Option<String>,
    },
    Answer {
        call: Option<u32>,
    },
    /// It also declines a call that rings, and gives up one that is being made.
    HangUp {
        call: Option<u32>,
    },
    Press {
        call: Option<u32>,
    },
    Release {
        call: Option<u32>,
    },
    Upgrade {
        call: Option<u32>,
        priority: Priority,
        #[serde(default)]
        alert: bool,
        #[serde(default)]
        floor: bool,
    },
    Cancel {
        call: Option<u32>,
        /// Cancel the user's alert too.
        #[serde(default)]
        alert: bool,
    },
    Roster {
        call: Option<u32>,
    },
    Alert {
        group: String,
    },
    CancelAlert {
        group: String,
        /// End the group's emergency too.
        #[serde(default)]
        emergency: bool,
    },
    Affiliate {
        group: String,
    },
    Deaffiliate {
        group: String,
    },
}

#[derive(Debug, Serialize, ToSchema)]
pub(super) struct Taken {
    /// The number of the call that the command is about, which its events have too.
    call: Option<u32>,
}

fn invalid(detail: impl Into<String>) -> Problem {
    Problem::new(StatusCode::UNPROCESSABLE_ENTITY, detail)
}

fn json<T: DeserializeOwned>(body: &[u8]) -> Answer<T> {
    serde_json::from_slice(body).map_err(|error| {
        let status = if error.is_data() {
            StatusCode::UNPROCESSABLE_ENTITY
        } else {
            StatusCode::BAD_REQUEST
        };
        Problem::new(status, format!("the body: {error}"))
    })
}

fn named(text: &str) -> Answer<Identity> {
    Identity::parse(text)
        .map_err(|error| invalid(format!("`{}` is no valid ID: {error}", Shown(text))))
}

impl From<RadioState> for RadioUser {
    fn from(RadioState { user, attachment, calls }: RadioState) -> Self {
        let gateway = attachment.map(|Attachment { speech, codec, format }| Gateway {
            speech,
            codec: Some(codec.to_string()),
            payload_type: Some(format.payload_type),
        });
        Self { id: user.to_string(), gateway, calls }
    }
}

impl Gateway {
    fn attachment(self) -> Answer<Attachment> {
        let Self { speech, codec, payload_type } = self;
        let codec = codec.map_or(Some(Codec::AMR_WB), |name| Codec::parse(&name));
        let codec = codec.filter(|codec| [Codec::AMR_WB, Codec::PCMU].contains(codec));
        let format = codec.as_ref().and_then(plain_format);
        let (codec, format) =
            codec.zip(format).ok_or_else(|| invalid("codec: expected AMR-WB or PCMU"))?;
        let speech = SocketAddr::new(speech.ip().to_canonical(), speech.port());
        if speech.ip().is_unspecified() || speech.ip().is_multicast() || speech.port() == 0 {
            return Err(invalid("speech: expected a unicast address, and a port other than 0"));
        } else if payload_type.is_some_and(|number| number > 127) {
            return Err(invalid("payload_type: expected a number from 0 to 127"));
        }
        let format = Format { payload_type: payload_type.unwrap_or(format.payload_type), ..format };
        Ok(Attachment { speech, codec, format })
    }
}

fn urgency(priority: Priority, with_alert: bool, requests_floor: bool) -> Urgency {
    let priority = match priority {
        Priority::Normal => CallPriority::Normal,
        Priority::ImminentPeril => CallPriority::ImminentPeril,
        Priority::Emergency => CallPriority::Emergency,
    };
    Urgency { priority, with_alert, requests_floor }
}

impl Command {
    fn for_client(self) -> Answer<client::Command> {
        use client::Command::{Affiliate, Alert, Call, CancelAlert, InCall};
        let group_of = |text: String| named(&text).map(GroupId);
        Ok(match self {
            Self::Call {
                target,
                kind,
                priority,
                alert,
                floor,
                commencement,
                privacy,
                anonymize,
                associated_group,
            } => {
                let kind = match kind {
                    Kind::Prearranged => CallKind::Prearranged,
                    Kind::Chat => CallKind::Chat,
                    Kind::Broadcast => CallKind::Broadcast,
                    Kind::Private => CallKind::Private,
                };
                let (urgency, associated_group) =
                    (urgency(priority, alert, floor), associated_group.map(group_of).transpose()?);
                let dial = Dial {
                    urgency,
                    commencement,
                    privacy,
                    anonymize,
                    associated_group,
                    ..Dial::new(named(&target)?, kind)
                };
                dial.check().map(|()| Call(dial)).map_err(invalid)?
            }
            Self::Answer { call } => InCall(call, Act::Answer),
            Self::HangUp { call } => InCall(call, Act::HangUp),
            Self::Press { call } => InCall(call, Act::Press),
            Self::Release { call } => InCall(call, Act::Release),
            Self::Upgrade { priority: Priority::Normal, .. } => {
                return Err(invalid(
                    "priority: an upgrade is to emergency or imminent-peril; cancel ends either",
                ));
            }
            Self::Upgrade { call, priority, alert, floor } => {
                InCall(call, Act::Upgrade(urgency(priority, alert, floor)))
            }
            Self::Cancel { call, alert } => {
                InCall(call, Act::Cancel(alert.then(Withdrawal::default)))
            }
            Self::Roster { call } => InCall(call, Act::FollowRoster),
            Self::Alert { group } => Alert(group_of(group)?),
            Self::CancelAlert { group, emergency } => CancelAlert(
                group_of(group)?,
                Withdrawal { originated_by: None, with_emergency: emergency },
            ),
            Self::Affiliate { group } => Affiliate(group_of(group)?, true),
            Self::Deaffiliate { group } => Affiliate(group_of(group)?, false),
        })
    }
}

/// List the users who are homed in the IWF
#[utoipa::path(get, path = "/api/v1/iwf/users", responses((status = OK, description = "The users", body = [RadioUser])))]
pub(super) async fn list_radio_users(State(api): State<Api>) -> Answer<Json<Vec<RadioUser>>> {
    Ok(Json(api.control.radios().await?.into_iter().map(RadioUser::from).collect()))
}

/// Get such a user, with their calls
#[utoipa::path(get, path = "/api/v1/iwf/users/{user}", params(("user" = String, Path)),
    responses((status = OK, description = "The user", body = RadioUser)))]
pub(super) async fn get_radio_user(
    State(api): State<Api>,
    Path(user): Path<String>,
) -> Answer<Json<RadioUser>> {
    Ok(Json(api.control.radio(UserId(identity(&user)?)).await?.into()))
}

/// Name where the user's speech goes
///
/// Only then can the user call and be called. Calls that are going on keep the address that they have.
#[utoipa::path(put, path = "/api/v1/iwf/users/{user}/gateway", params(("user" = String, Path)), request_body = Gateway,
    responses((status = NO_CONTENT, description = "The user is available")))]
pub(super) async fn attach(
    State(api): State<Api>,
    Path(user): Path<String>,
    body: Bytes,
) -> Answer<StatusCode> {
    let wish = Wish::Attach(Some(json::<Gateway>(&body)?.attachment()?));
    api.control.tell_radio(UserId(identity(&user)?), wish).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// End the user's calls, and refuse further ones
#[utoipa::path(delete, path = "/api/v1/iwf/users/{user}/gateway", params(("user" = String, Path)),
    responses((status = NO_CONTENT, description = "The user is not available")))]
pub(super) async fn detach(State(api): State<Api>, Path(user): Path<String>) -> Answer<StatusCode> {
    api.control.tell_radio(UserId(identity(&user)?), Wish::Attach(None)).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Act as the user
///
/// What comes of it is in the events of the type `iwf`. A command that does not fit the user's calls gets 409.
#[utoipa::path(post, path = "/api/v1/iwf/users/{user}/commands", params(("user" = String, Path)), request_body = Command,
    responses((status = ACCEPTED, description = "It is under way", body = Taken)))]
pub(super) async fn command(
    State(api): State<Api>,
    Path(user): Path<String>,
    body: Bytes,
) -> Answer<(StatusCode, Json<Taken>)> {
    let wish = Wish::Command(json::<Command>(&body)?.for_client()?);
    let call = api.control.tell_radio(UserId(identity(&user)?), wish).await?;
    Ok((StatusCode::ACCEPTED, Json(Taken { call })))
}
