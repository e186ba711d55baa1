//! The HTTP interface: the API, the metrics and the console.
//!
//! It has a thread of its own, and asks the server only for cheap copies of its state. So however
//! large an answer is, putting it together holds up no signalling.

mod calls;
mod console;
mod events;
mod groups;
mod guard;
mod iwf;
mod ladder;
mod listener;
mod problem;
mod service;
mod wording;

use std::sync::Arc;

use axum::extract::DefaultBodyLimit;
use axum::http::StatusCode;
use axum::{Extension, Router, middleware};
use bytes::Bytes;
use tokio::sync::{Semaphore, watch};
use utoipa::OpenApi;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityScheme};
use utoipa::openapi::{Content, Ref, ResponseBuilder};
use utoipa_axum::router::OpenApiRouter;
use utoipa_axum::routes;

pub(crate) use self::listener::{Admin, bind};
use self::problem::Problem;
use crate::config::settings::Secret;
use crate::server::Control;

/// The largest request body, which has room for a group of 50,000 members.
const MAX_BODY: usize = 4 << 20;

/// What every handler is given.
#[derive(Clone)]
struct Api {
    control: Control,
    followers: Arc<Semaphore>,
    /// Its sender is dropped when the server stops.
    closing: watch::Receiver<()>,
}

#[derive(OpenApi)]
#[openapi(
    info(
        title = "mcpttd",
        description = "Watches and drives an MCPTT server. An ID in a path is a percent-encoded URI."
    ),
    components(schemas(Problem)),
    security((), ("token" = []))
)]
struct Document;

/// The OpenAPI document as JSON.
#[derive(Clone)]
struct Description(Bytes);

/// A route gets here only with its description, so the document cannot leave one out.
fn routes() -> OpenApiRouter<Api> {
    OpenApiRouter::with_openapi(Document::openapi())
        .routes(routes!(console::page))
        .routes(routes!(console::asset))
        .routes(routes!(service::health))
        .routes(routes!(service::metrics))
        .routes(routes!(service::openapi))
        .routes(routes!(service::deviations))
        .routes(routes!(service::reload))
        .routes(routes!(service::reset))
        .routes(routes!(events::follow_events))
        .routes(routes!(groups::list_groups))
        .routes(routes!(groups::get_group, groups::put_group, groups::delete_group))
        .routes(routes!(groups::affiliate, groups::deaffiliate))
        .routes(routes!(groups::clear_emergency))
        .routes(routes!(calls::list_calls))
        .routes(routes!(calls::history))
        .routes(routes!(calls::get_call, calls::release_call))
        .routes(routes!(calls::remove_participant))
        .routes(routes!(ladder::get_ladder))
        .routes(routes!(ladder::get_pcap))
        .routes(routes!(iwf::list_radio_users))
        .routes(routes!(iwf::get_radio_user))
        .routes(routes!(iwf::attach, iwf::detach))
        .routes(routes!(iwf::command))
}

fn app(control: Control, token: Option<Secret>, closing: watch::Receiver<()>) -> Router {
    let (router, document) = routes().split_for_parts();
    let description = Description(completed(document).to_json().unwrap_or_default().into());
    let followers = Arc::new(Semaphore::new(events::MAX_FOLLOWERS));
    let routed = router
        .fallback(async || {
            Problem::new(StatusCode::NOT_FOUND, "no such route; /api/v1/openapi.json lists them")
        })
        .layer(Extension(description))
        .layer(DefaultBodyLimit::max(MAX_BODY))
        .with_state(Api { control, followers, closing });
    // Around the routing, so that a stranger learns nothing from it.
    Router::new()
        .fallback_service(routed)
        .layer(middleware::from_fn_with_state(token.map(Arc::new), guard::guard))
}

/// Adds what all routes have in common.
fn completed(mut document: utoipa::openapi::OpenApi) -> utoipa::openapi::OpenApi {
    let bearer = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
    document.components.get_or_insert_default().add_security_scheme("token", bearer);
    let problem = ResponseBuilder::new()
        .description("An error, as RFC 9457 has it")
        .content(problem::MEDIA_TYPE, Content::new(Some(Ref::from_schema_name("Problem"))))
        .build();
    for item in document.paths.paths.values_mut() {
        let operations = [&mut item.get, &mut item.put, &mut item.post, &mut item.delete];
        for operation in operations.into_iter().flatten() {
            operation.responses.responses.insert("default".to_owned(), problem.clone().into());
        }
    }
    document
}
