//! Errors as problem documents (RFC 9457).

use axum::Json;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use utoipa::ToSchema;

use crate::server::OrderError;

pub(super) const MEDIA_TYPE: &str = "application/problem+json";

pub(super) type Answer<T> = Result<T, Problem>;

#[derive(Debug, Serialize, ToSchema)]
pub(super) struct Problem {
    /// Always `about:blank`: the status tells one kind from another.
    r#type: &'static str,
    title: &'static str,
    status: u16,
    /// What is wrong, in words. It has a line for each fault of a configuration.
    detail: String,
}

impl Problem {
    pub fn new(status: StatusCode, detail: impl Into<String>) -> Self {
        let title = status.canonical_reason().unwrap_or_default();
        Self { r#type: "about:blank", title, status: status.as_u16(), detail: detail.into() }
    }
}

impl From<OrderError> for Problem {
    fn from(error: OrderError) -> Self {
        let status = match error {
            OrderError::NotFound(_) => StatusCode::NOT_FOUND,
            OrderError::Invalid(_) => StatusCode::UNPROCESSABLE_ENTITY,
            OrderError::Conflict(_) => StatusCode::CONFLICT,
            OrderError::NotSaved(_) => StatusCode::INSUFFICIENT_STORAGE,
            OrderError::Stopped => StatusCode::SERVICE_UNAVAILABLE,
        };
        Self::new(status, error.to_string())
    }
}

impl IntoResponse for Problem {
    fn into_response(self) -> Response {
        let status = StatusCode::from_u16(self.status).unwrap_or(StatusCode::INTERNAL_SERVER_ERROR);
        (status, [(header::CONTENT_TYPE, MEDIA_TYPE)], Json(self)).into_response()
    }
}

/// Turns axum's own errors, which are plain text, into problem documents.
pub(super) async fn in_form(response: Response) -> Response {
    let is_problem =
        response.headers().get(header::CONTENT_TYPE).is_some_and(|it| it == MEDIA_TYPE);
    if response.status().as_u16() < 400 || is_problem {
        return response;
    }
    let (head, body) = response.into_parts();
    let allow = head.headers.get(header::ALLOW);
    let detail = match (head.status, allow.and_then(|methods| methods.to_str().ok())) {
        (_, Some(methods)) => format!("this route takes only {methods}"),
        (StatusCode::PAYLOAD_TOO_LARGE, _) => {
            format!("a body may have {} MiB at most", super::MAX_BODY >> 20)
        }
        _ => {
            let text = axum::body::to_bytes(body, usize::MAX).await.unwrap_or_default();
            String::from_utf8_lossy(&text).into_owned()
        }
    };
    let mut response = Problem::new(head.status, detail).into_response();
    response.headers_mut().extend(allow.map(|methods| (header::ALLOW, methods.clone())));
    response
}
