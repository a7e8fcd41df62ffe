//! Serves the fonts that measure texts, so that browsers can draw in them.

use std::sync::Arc;

use axum::{
    Router,
    extract::{Path, State},
    response::{IntoResponse, Response},
    routing::get,
};
use http::header;
use serde_json::json;
use tonic::Status;

use super::{Daemon, failure::failure};
use crate::text::Face;

/// By this header of `/fonts`, nodes tell whether they have the same.
pub(super) const FINGERPRINT: &str = "labeld-fonts";

pub(super) fn routes() -> Router<Arc<Daemon>> {
    let count = |State(daemon): State<Arc<Daemon>>| async move { daemon.fonts().faces().len().to_string() };
    let usual = |State(daemon): State<Arc<Daemon>>, Path(number): Path<usize>| async move {
        file(daemon.fonts().faces().get(number))
    };
    let named = |State(daemon): State<Arc<Daemon>>, Path(number): Path<usize>| async move {
        file(daemon.fonts().named().get(number))
    };
    Router::new()
        .route("/fonts", get(list))
        .route("/fonts/{number}", get(named))
        .route("/viewer/fonts", get(count))
        .route("/viewer/fonts/{number}", get(usual))
}

async fn list(State(daemon): State<Arc<Daemon>>) -> Response {
    let (fonts, fingerprint) = (daemon.fonts(), daemon.fonts().fingerprint());
    let describe = |(number, face): (usize, &Face)| json!({ "name": face.name, "weight": face.weight, "italic": face.is_italic, "path": format!("fonts/{number}?{fingerprint}") });
    let list = json!({
        "usual": fonts.faces().iter().map(|face| &face.name).collect::<Vec<_>>(),
        "faces": fonts.named().iter().enumerate().map(describe).collect::<Vec<_>>(),
    });
    let headers = [("content-type", "application/json"), ("cache-control", "no-cache"), (FINGERPRINT, &fingerprint)];
    (headers, list.to_string()).into_response()
}

fn file(face: Option<&Face>) -> Response {
    match face {
        Some(face) => {
            ([(header::CONTENT_TYPE, "font/ttf"), (header::CACHE_CONTROL, "max-age=3600")], face.file().into_owned())
                .into_response()
        }
        None => failure(Status::not_found("there is no such font")),
    }
}
