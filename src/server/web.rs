//! What is served over plain HTTP apart from tiles: the viewer and metrics.

use std::sync::Arc;

use axum::{
    Router,
    extract::State,
    response::{IntoResponse, Response},
    routing::get,
};
use http::{HeaderMap, header};
use tonic::Status;

use super::{Daemon, failure::refusal};

const POLICY: &str =
    "default-src 'self'; img-src 'self' data: blob:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";
const GZIPPED_MAPS: [(&str, &[u8]); 2] = [
    ("/viewer/land.json", include_bytes!("../../viewer/land.json.gz")),
    ("/viewer/shore.json", include_bytes!("../../viewer/shore.json.gz")),
];
const FILES: [(&str, &str, &str); 5] = [
    ("/", "text/html; charset=utf-8", include_str!("../../viewer/index.html")),
    ("/viewer/style.css", "text/css; charset=utf-8", include_str!("../../viewer/style.css")),
    ("/viewer/bundle.js", "text/javascript; charset=utf-8", include_str!("../../viewer/bundle.js")),
    ("/viewer/bundle.css", "text/css; charset=utf-8", include_str!("../../viewer/bundle.css")),
    ("/viewer/worker.js", "text/javascript; charset=utf-8", include_str!("../../viewer/worker.js")),
];

pub(super) fn viewer() -> Router<Arc<Daemon>> {
    let add = |router: Router<_>, (path, kind, text): (&str, &'static str, &'static str)| {
        let headers = [
            (header::CONTENT_TYPE, kind),
            (header::CONTENT_SECURITY_POLICY, POLICY),
            (header::CACHE_CONTROL, "no-cache"),
        ];
        router.route(path, get(move || async move { (headers, text) }))
    };
    let add_map = |router: Router<_>, (path, bytes): (&str, &'static [u8])| {
        let headers = [
            (header::CONTENT_TYPE, "application/json"),
            (header::CONTENT_ENCODING, "gzip"),
            (header::CACHE_CONTROL, "max-age=86400"),
        ];
        router.route(path, get(move || async move { (headers, bytes) }))
    };
    GZIPPED_MAPS.into_iter().fold(FILES.into_iter().fold(super::fonts::routes(), add), add_map)
}

pub(super) async fn metrics(State(daemon): State<Arc<Daemon>>) -> impl IntoResponse {
    (
        [(header::CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")],
        daemon.registry.render_metrics(),
    )
}

pub(super) async fn unknown(headers: HeaderMap) -> Response {
    refusal(&headers, Status::unimplemented("there is no such route"))
}
