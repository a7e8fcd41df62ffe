//! Serves the fonts that measure texts, so that browsers can draw in them.

use std::sync::Arc;

use axum::{
    Router,
    extract::{Path, State},
    response::{IntoResponse, Response},
    routing::get,
};
use bytes::Bytes;
use dashmap::DashMap;
use http::{header, request::Parts};
use serde_json::json;
use tokio::sync::OnceCell;
use tonic::Status;

use super::{Daemon, failure::failure, headers::accepts_gzip};
use crate::formats::write::tile::gzip;
use crate::session::{Error, blocking};
use crate::text::{Face, FileId};

/// By this header of `/fonts`, nodes tell whether they have the same.
pub(super) const FINGERPRINT: &str = "labeld-fonts";

/// The one copy of each file that all downloads share: as it is, and gzipped.
#[derive(Default)]
pub(super) struct Files(DashMap<(FileId, bool), Arc<OnceCell<Bytes>>>);

pub(super) fn routes() -> Router<Arc<Daemon>> {
    let count = |State(daemon): State<Arc<Daemon>>| async move { daemon.fonts().faces().len().to_string() };
    let usual = |State(daemon): State<Arc<Daemon>>, Path(number): Path<usize>, request: Parts| async move {
        file(&daemon, daemon.fonts().faces().get(number), &request).await.map_err(failure)
    };
    let named = |State(daemon): State<Arc<Daemon>>, Path(number): Path<usize>, request: Parts| async move {
        file(&daemon, daemon.fonts().named().get(number), &request).await.map_err(failure)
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

async fn file(daemon: &Daemon, face: Option<&Face>, request: &Parts) -> Result<Response, Status> {
    let face = face.ok_or_else(|| Status::not_found("there is no such font"))?;
    let is_gzipped = accepts_gzip(&request.headers);
    let shared = daemon.font_files.0.entry((face.file_id(), is_gzipped)).or_default().clone();
    let face = face.clone();
    let make = move || {
        let file = face.file();
        Ok(Bytes::from(if is_gzipped { gzip(&file).map_err(|_| Error::Panicked)? } else { file.into_owned() }))
    };
    let bytes = shared.get_or_try_init(|| blocking(make)).await?.clone();
    // Other fonts would have another fingerprint, and so another URL.
    let is_immutable = request.uri.query() == Some(&daemon.fonts().fingerprint());
    let caching = if is_immutable { "public, max-age=31536000, immutable" } else { "max-age=3600" };
    let headers =
        [(header::CONTENT_TYPE, "font/ttf"), (header::CACHE_CONTROL, caching), (header::VARY, "accept-encoding")];
    Ok((headers, is_gzipped.then_some([(header::CONTENT_ENCODING, "gzip")]), bytes).into_response())
}
