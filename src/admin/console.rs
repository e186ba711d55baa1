//! The console's files, which are built into the binary as they are.

use axum::extract::Path;
use axum::http::{StatusCode, header};
use axum::response::{Html, IntoResponse};

use super::problem::{Answer, Problem};

macro_rules! files {
    ($($name:literal),* $(,)?) => {
        &[$(($name, include_str!(concat!("console/", $name)))),*]
    };
}

const FILES: &[(&str, &str)] = files![
    "api.js",
    "call.js",
    "calls.js",
    "deviations.js",
    "dom.js",
    "groups.js",
    "icon.svg",
    "ladder.js",
    "main.js",
    "parts.js",
    "screen.js",
    "style.css",
];

/// Open the console
#[utoipa::path(get, path = "/", security(()),
    responses((status = OK, description = "The page", content_type = "text/html", body = String)))]
pub(super) async fn page() -> Html<&'static str> {
    Html(include_str!("console/index.html"))
}

/// Get a file that the console needs
#[utoipa::path(get, path = "/console/{file}", security(()), params(("file" = String, Path)),
    responses((status = OK, description = "A script, a style sheet or an image")))]
pub(super) async fn asset(Path(file): Path<String>) -> Answer<impl IntoResponse> {
    let found = FILES.iter().find(|(name, _)| *name == file);
    let (name, content) =
        found.ok_or_else(|| Problem::new(StatusCode::NOT_FOUND, "the console has no such file"))?;
    let media_type = match name.rsplit('.').next() {
        Some("js") => "text/javascript; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        _ => "image/svg+xml",
    };
    Ok(([(header::CONTENT_TYPE, media_type)], *content))
}
