//! `/api/v1/groups`

use std::collections::HashMap;
use std::time::SystemTime;

use axum::Json;
use axum::extract::{Path, Query, State};
use axum::http::StatusCode;
use bytes::Bytes;
use serde::Serialize;
use serde_json::Value;
use utoipa::ToSchema;

use super::Api;
use super::problem::{Answer, Problem};
use super::wording::{Listing, Selection, Time, Warnings, identity, listing, text};
use crate::config;
use crate::directory::facts::{AffiliationFact, Fact};
use crate::directory::{self, GroupKind};
use crate::floor::CallPriority;
use crate::mcptt::identity::{GroupId, Identity, UserId};
use crate::observe::priority_name;
use crate::server::{Activity, GroupState, OrderError, Source};

#[derive(Debug, Serialize, ToSchema)]
pub(super) struct Group {
    id: String,
    /// `prearranged` or `chat`.
    kind: &'static str,
    /// Where its definition comes from: `configuration`, `api`, `gms` or `regroup`.
    source: &'static str,
    disabled: bool,
    /// The groups that a temporary group is made of. Their members count as its own.
    constituents: Vec<String>,
    /// The temporary group that it is a constituent of, here or at a partner.
    part_of: Option<String>,
    member_count: usize,
    affiliated_count: usize,
    /// `normal`, `imminent-peril` or `emergency`.
    priority: &'static str,
    /// Who raised the priority, the first first.
    raised_by: Vec<String>,
    /// When TNG2 ends the emergency.
    emergency_ends: Option<Time>,
    alerts: Vec<Alert>,
    /// The ID of its live call.
    call: Option<String>,
}

#[derive(Debug, Serialize, ToSchema)]
struct Alert {
    user: String,
    anonymous_id: Option<String>,
    organization: Option<String>,
    since: Time,
}

#[derive(Debug, Serialize, ToSchema)]
pub(super) struct GroupDetail {
    #[serde(flatten)]
    group: Group,
    members: Vec<Member>,
    /// The keys of its `[[group]]` table, as PUT takes them.
    #[schema(value_type = Object)]
    definition: Value,
}

#[derive(Debug, Serialize, ToSchema)]
struct Member {
    id: String,
    affiliated: bool,
    /// The client IDs that have affiliated. One affiliated by configuration or API needs none.
    clients: Vec<String>,
}

/// Each member, whether they are affiliated, and on which clients.
fn members(state: &GroupState) -> impl Iterator<Item = (&directory::Member, bool, &[String])> {
    let recorded = state.facts.iter().filter_map(|fact| match fact {
        Fact::Affiliation(user, Some(fact)) => Some((UserId(Identity::parse(user).ok()?), fact)),
        _ => None,
    });
    let recorded: HashMap<UserId, &AffiliationFact> = recorded.collect();
    state.served.members.iter().map(move |member| match recorded.get(&member.id) {
        Some(&fact) => (member, fact.is_affiliated(), &fact.clients[..]),
        None => (member, member.affiliated, &[][..]),
    })
}

impl From<&GroupState> for Group {
    fn from(state: &GroupState) -> Self {
        let GroupState { served: group, part_of, source, facts, call, .. } = state;
        let raised = facts.iter().find_map(|fact| match fact {
            Fact::Priority(priority) => priority.as_ref(),
            _ => None,
        });
        let alerts = facts.iter().filter_map(|fact| match fact {
            Fact::Alert(user, Some(alert)) => Some(Alert {
                user: user.clone(),
                anonymous_id: alert.anonymous_id.clone(),
                organization: alert.organization.clone(),
                since: SystemTime::from(alert.since).into(),
            }),
            _ => None,
        });
        Self {
            id: group.id.to_string(),
            kind: if group.kind == GroupKind::Chat { "chat" } else { "prearranged" },
            source: match source {
                Source::Configuration => "configuration",
                Source::Api => "api",
                Source::Gms => "gms",
                Source::Regroup => "regroup",
            },
            disabled: group.disabled,
            constituents: group.constituents.iter().map(|it| it.id.to_string()).collect(),
            part_of: text(part_of.as_ref()),
            member_count: group.members.iter().len(),
            affiliated_count: members(state).filter(|&(_, is_affiliated, _)| is_affiliated).count(),
            priority: priority_name(match raised {
                None => CallPriority::Normal,
                Some(raised) if raised.is_emergency => CallPriority::Emergency,
                Some(_) => CallPriority::ImminentPeril,
            }),
            raised_by: raised
                .iter()
                .flat_map(|it| &it.raised_by)
                .map(|it| it.user.clone())
                .collect(),
            emergency_ends: raised.and_then(|it| it.ends).map(|ends| SystemTime::from(ends).into()),
            alerts: alerts.collect(),
            call: text(*call),
        }
    }
}

/// List the groups, by ID
///
/// The states are `call`, `emergency`, `imminent-peril` and `alert`.
#[utoipa::path(get, path = "/api/v1/groups", params(Selection), responses((
    status = OK, description = "The groups", body = [Group],
    headers(("X-Total-Count" = usize, description = "How many match, on all pages")),
)))]
pub(super) async fn list_groups(
    State(api): State<Api>,
    Query(selection): Query<Selection>,
) -> Answer<Listing<Group>> {
    let states = selection.states(&["call", "emergency", "imminent-peril", "alert"])?;
    let is_wanted = |activity: &Activity| {
        states.iter().any(|&state| match state {
            "call" => activity.has_call,
            "alert" => activity.has_alert,
            priority => priority == priority_name(activity.priority),
        })
    };
    let mut ids = if states.is_empty() {
        api.control.group_ids().await?
    } else {
        api.control.activities().await?.into_iter().filter(is_wanted).map(|it| it.group).collect()
    };
    let matches = selection.matcher();
    ids.retain(|id| matches(id.as_str()));
    ids.sort_by(|a, b| a.as_str().cmp(b.as_str()));
    let groups = api.control.groups(selection.page(&ids)).await?;
    Ok(listing(ids.len(), groups.iter().map(Group::from)))
}

/// Get a group, with its members and its definition
#[utoipa::path(get, path = "/api/v1/groups/{group}", params(("group" = String, Path)),
    responses((status = OK, description = "The group", body = GroupDetail)))]
pub(super) async fn get_group(
    State(api): State<Api>,
    Path(group): Path<String>,
) -> Answer<Json<GroupDetail>> {
    let state = api.control.group(GroupId(identity(&group)?)).await?;
    let members = members(&state).map(|(member, affiliated, clients)| Member {
        id: member.id.to_string(),
        affiliated,
        clients: clients.to_vec(),
    });
    let definition = config::group_to_json(&state.group);
    Ok(Json(GroupDetail { group: Group::from(&state), members: members.collect(), definition }))
}

/// Create or replace a group
///
/// A call goes on, and a participant who is no longer a member gets BYE. With `constituents` it is a
/// temporary group, and their calls are merged.
#[utoipa::path(put, path = "/api/v1/groups/{group}", params(("group" = String, Path)),
    request_body(
        content = Object, content_type = "application/json",
        description = "The keys of a `[[group]]` table. `id` may be left out.",
        example = json!({"members": ["sip:alice@example.org", {"id": "sip:bob@example.org", "required": true}]}),
    ),
    responses(
        (status = CREATED, description = "The group is new", body = Warnings),
        (status = OK, description = "The group is replaced", body = Warnings),
    ))]
pub(super) async fn put_group(
    State(api): State<Api>,
    Path(group): Path<String>,
    body: Bytes,
) -> Answer<(StatusCode, Json<Warnings>)> {
    let id = identity(&group)?;
    let mut keys: Value = serde_json::from_slice(&body).map_err(|error| {
        Problem::new(StatusCode::BAD_REQUEST, format!("the body is not JSON: {error}"))
    })?;
    if let Some(keys) = keys.as_object_mut() {
        keys.entry("id").or_insert_with(|| id.as_str().into());
    }
    let (group, warning) =
        config::group_from_json(&keys).map_err(|error| OrderError::Invalid(error.to_string()))?;
    if group.id.0 != id {
        let cause = format!("the body: id: {} is not the {id} of the path; leave it out", group.id);
        return Err(OrderError::Invalid(cause).into());
    }
    let is_new = api.control.put_group(group).await?;
    let status = if is_new { StatusCode::CREATED } else { StatusCode::OK };
    Ok((status, Json(Warnings { warnings: warning.into_iter().collect() })))
}

/// Delete a group, and release its call
#[utoipa::path(delete, path = "/api/v1/groups/{group}", params(("group" = String, Path)),
    responses((status = NO_CONTENT, description = "The group is gone")))]
pub(super) async fn delete_group(
    State(api): State<Api>,
    Path(group): Path<String>,
) -> Answer<StatusCode> {
    api.control.delete_group(GroupId(identity(&group)?)).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Affiliate a member on any client, and invite them to a call that is going on
#[utoipa::path(put, path = "/api/v1/groups/{group}/affiliations/{user}",
    params(("group" = String, Path), ("user" = String, Path)),
    responses((status = NO_CONTENT, description = "The member is affiliated")))]
pub(super) async fn affiliate(
    State(api): State<Api>,
    Path((group, user)): Path<(String, String)>,
) -> Answer<StatusCode> {
    api.control.affiliate(GroupId(identity(&group)?), UserId(identity(&user)?), true).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// De-affiliate a member, and take them out of the call
#[utoipa::path(delete, path = "/api/v1/groups/{group}/affiliations/{user}",
    params(("group" = String, Path), ("user" = String, Path)),
    responses((status = NO_CONTENT, description = "The member is not affiliated")))]
pub(super) async fn deaffiliate(
    State(api): State<Api>,
    Path((group, user)): Path<(String, String)>,
) -> Answer<StatusCode> {
    api.control.affiliate(GroupId(identity(&group)?), UserId(identity(&user)?), false).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// End a group's emergency or imminent peril, and cancel its alerts
#[utoipa::path(delete, path = "/api/v1/groups/{group}/emergency", params(("group" = String, Path)),
    responses((status = NO_CONTENT, description = "The group is back to normal")))]
pub(super) async fn clear_emergency(
    State(api): State<Api>,
    Path(group): Path<String>,
) -> Answer<StatusCode> {
    api.control.clear_emergency(GroupId(identity(&group)?)).await?;
    Ok(StatusCode::NO_CONTENT)
}
