//! What is served over plain HTTP apart from tiles: the viewer, metrics, and errors.

use std::sync::Arc;

use axum::{
    Router,
    extract::State,
    response::{IntoResponse, Response},
    routing::get,
};
use http::{HeaderMap, HeaderValue, StatusCode, header};
use tonic::{Code, Status};

use super::Daemon;

const POLICY: &str =
    "default-src 'self'; img-src 'self' data: blob:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";
const LAND: &[u8] = include_bytes!("../../viewer/land.json.gz");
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
    let land = [
        (header::CONTENT_TYPE, "application/json"),
        (header::CONTENT_ENCODING, "gzip"),
        (header::CACHE_CONTROL, "max-age=86400"),
    ];
    FILES
        .into_iter()
        .fold(Router::new(), add)
        .route("/viewer/land.json", get(move || async move { (land, LAND) }))
        .merge(super::fonts::routes())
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

/// A status, in the protocol of the request that has these headers.
pub(super) fn refusal(headers: &HeaderMap, status: Status) -> Response {
    let Some(kind) = headers.get(header::CONTENT_TYPE).filter(|kind| kind.as_bytes().starts_with(b"application/grpc"))
    else {
        return failure(status);
    };
    let mut response: Response = status.into_http();
    response.headers_mut().insert(header::CONTENT_TYPE, kind.clone());
    response
}

/// A status as an HTTP error in plain text.
pub(super) fn failure(status: Status) -> Response {
    let code = match status.code() {
        Code::InvalidArgument | Code::FailedPrecondition => StatusCode::BAD_REQUEST,
        Code::Unauthenticated => StatusCode::UNAUTHORIZED,
        Code::PermissionDenied => StatusCode::FORBIDDEN,
        Code::NotFound | Code::Unimplemented => StatusCode::NOT_FOUND,
        Code::Unavailable | Code::ResourceExhausted => StatusCode::SERVICE_UNAVAILABLE,
        _ => StatusCode::INTERNAL_SERVER_ERROR,
    };
    let mut response =
        (code, [(header::X_CONTENT_TYPE_OPTIONS, "nosniff")], format!("{}\n", status.message())).into_response();
    if code == StatusCode::UNAUTHORIZED {
        response.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
    }
    response
}
