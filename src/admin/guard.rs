//! Who may ask, and what a browser may do with the answer.

use std::sync::Arc;
use std::time::Duration;

use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use subtle::ConstantTimeEq;

use super::problem::{self, Problem};
use crate::config::settings::Secret;
use crate::sip::uri::parse_ip;

/// How long a request may take from its head to the start of its answer.
const REQUEST_TIMEOUT: Duration = Duration::from_secs(60);

/// On every response. The console runs only its own files, and no other page can frame or embed it.
const HEADERS: [(&str, &str); 6] = [
    (
        "content-security-policy",
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
         connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
         require-trusted-types-for 'script'",
    ),
    ("x-frame-options", "DENY"),
    ("x-content-type-options", "nosniff"),
    ("cross-origin-resource-policy", "same-origin"),
    ("referrer-policy", "same-origin"),
    ("cache-control", "no-store"),
];

pub(super) async fn guard(
    State(token): State<Option<Arc<Secret>>>,
    request: Request,
    next: Next,
) -> Response {
    let mut response = match admit(token.as_deref(), request.uri().path(), request.headers()) {
        Err(problem) => problem.into_response(),
        Ok(()) => match tokio::time::timeout(REQUEST_TIMEOUT, next.run(request)).await {
            Ok(response) => problem::in_form(response).await,
            Err(_) => Problem::new(StatusCode::REQUEST_TIMEOUT, "the request took too long")
                .into_response(),
        },
    };
    let is_unauthorized = response.status() == StatusCode::UNAUTHORIZED;
    let challenge = is_unauthorized.then_some(("www-authenticate", "Bearer realm=\"mcpttd\""));
    for (name, value) in HEADERS.into_iter().chain(challenge) {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}

fn admit(token: Option<&Secret>, path: &str, headers: &HeaderMap) -> Result<(), Problem> {
    let text = |name: &str| headers.get(name).map(|value| value.to_str().unwrap_or_default());
    let forbidden = |cause| Err(Problem::new(StatusCode::FORBIDDEN, cause));
    let host = text("host").unwrap_or_default();
    // These say nothing of users or calls, and the console must load before it can ask for the token.
    let is_public = matches!(path, "/" | "/healthz") || path.starts_with("/console/");

    // A page whose own name has been pointed at 127.0.0.1 would pass the check of Origin.
    if token.is_none() && !is_loopback(host) {
        return forbidden("without http.token, Host must be localhost or a loopback address");
    }
    // A browser sends no Origin when a page embeds us as an image or a script.
    let is_embedded = matches!(text("sec-fetch-site"), Some("cross-site" | "same-site"));
    if text("origin").is_some_and(|origin| !is_own(origin, host)) || (is_embedded && !is_public) {
        return forbidden("a page from another origin may not use this server");
    }
    match token {
        Some(token) if !is_public && !bears(headers, token) => Err(Problem::new(
            StatusCode::UNAUTHORIZED,
            "send the value of http.token in the header `Authorization: Bearer`",
        )),
        _ => Ok(()),
    }
}

/// Any port will do, since a tunnel may lead here.
fn is_loopback(host: &str) -> bool {
    host.parse::<Authority>().is_ok_and(|authority| {
        let name = authority.host();
        let is_ours = name.eq_ignore_ascii_case("localhost")
            || parse_ip(name).is_some_and(|ip| ip.to_canonical().is_loopback());
        is_ours && !host.contains('@')
    })
}

/// It is `https` behind a proxy that ends TLS.
fn is_own(origin: &str, host: &str) -> bool {
    let authority = origin.strip_prefix("http://").or_else(|| origin.strip_prefix("https://"));
    authority.is_some_and(|authority| authority.eq_ignore_ascii_case(host))
}

fn bears(headers: &HeaderMap, token: &Secret) -> bool {
    let value = headers.get(header::AUTHORIZATION).and_then(|value| value.to_str().ok());
    value.and_then(|value| value.split_once(' ')).is_some_and(|(scheme, given)| {
        let is_right = given.trim_start().as_bytes().ct_eq(token.expose().as_bytes());
        scheme.eq_ignore_ascii_case("Bearer") && bool::from(is_right)
    })
}
