//! Vector tiles of geographic sessions.

use std::{
    hash::{DefaultHasher, Hasher},
    sync::Arc,
};

use axum::{
    Router,
    extract::{Path, Request, State},
    middleware::Next,
    response::{IntoResponse, Response},
    routing::get,
};
use http::{HeaderMap, HeaderValue, StatusCode, header, request::Parts};
use tonic::Status;

use super::{
    Daemon,
    access::{Access, Grant},
    failure::failure,
    headers::{accepts_gzip, listed},
    origin,
};
use crate::formats::write::{
    map_style,
    tile::{self, TileId},
};
use crate::geometry::{Point, Rect, mercator};
use crate::model::{MAX_ZOOM, Space};
use crate::session::{Error, Holding, Session, blocking};

/// Far more than any TileJSON has.
const INDEX_BYTES: usize = 1 << 20;

/// What a record takes in a list; and in a tile that is being made, apart from its text and its properties.
const LISTED_BYTES: usize = 16;
const ENCODED_BYTES: usize = 900;

/// What the URLs of tiles start with.
#[derive(Clone)]
pub(super) struct Base {
    pub public_url: Option<String>,
    pub is_tls: bool,
}

pub(super) fn routes() -> Router<Arc<Daemon>> {
    let index = |State(daemon), Path(file), request| async move { index(daemon, file, request).await.map_err(failure) };
    let tile = |State(daemon), Path(path), request| async move { tile(daemon, path, request).await.map_err(failure) };
    let style = |State(daemon), Path(name), request| async move { style(daemon, name, request).await.map_err(failure) };
    Router::new()
        .route("/tiles/{session}", get(index))
        .route("/tiles/{session}/style.json", get(style))
        .route("/tiles/{session}/{z}/{x}/{file}", get(tile))
}

/// The session that a path under `/tiles/` concerns.
pub(super) fn session_name(path: &str) -> Option<String> {
    let rest = path.strip_prefix("/tiles/")?;
    let name = rest.split_once('/').map_or(rest.strip_suffix(".json"), |(name, _)| Some(name))?;
    // Of the characters that a name may have, this is the only one that clients escape.
    Some(name.replace("%3A", ":").replace("%3a", ":"))
}

impl Base {
    fn of(self, request: &Request) -> String {
        self.public_url.unwrap_or_else(|| {
            let is_tls =
                self.is_tls || request.headers().get("x-forwarded-proto").is_some_and(|scheme| scheme == "https");
            let host = origin::authority(request).map(|host| host.to_string()).unwrap_or_default();
            format!("{}://{host}", if is_tls { "https" } else { "http" })
        })
    }
}

/// Puts the daemon's URL into TileJSON or a style. Only the node that the caller reached knows it, and the
/// rest may have come from another.
pub(super) async fn locate(State(base): State<Base>, request: Request, next: Next) -> Response {
    let path = request.uri().path();
    let Some(name) = session_name(path).filter(|_| path.ends_with(".json")) else { return next.run(request).await };
    let base = base.of(&request);
    let response = next.run(request).await;
    if !response.status().is_success() {
        return response;
    }
    let (mut head, body) = response.into_parts();
    let Ok(bytes) = axum::body::to_bytes(body, INDEX_BYTES).await else {
        return failure(Status::unavailable("the session's node did not answer: try again"));
    };
    head.headers.remove(header::CONTENT_LENGTH);
    // The answer to HEAD has no body.
    let Ok(mut index) = serde_json::from_slice::<serde_json::Map<_, _>>(&bytes) else { return head.into_response() };
    if let Some(source) = index.get_mut("sources").and_then(|sources| sources.get_mut("labeld")?.as_object_mut()) {
        source.insert("url".into(), format!("{base}/tiles/{name}.json").into());
        for file in index
            .get_mut("font-faces")
            .and_then(|faces| faces.as_object_mut())
            .into_iter()
            .flat_map(|faces| faces.values_mut())
        {
            *file = format!("{base}{}", file.as_str().unwrap_or_default()).into();
        }
    } else {
        index.insert("tiles".into(), [format!("{base}/tiles/{name}/{{z}}/{{x}}/{{y}}.mvt")].into());
    }
    (head, serde_json::Value::from(index).to_string()).into_response()
}

async fn open(daemon: &Daemon, grant: &Grant, name: &str) -> Result<Arc<Session>, Status> {
    let session = daemon.open(grant, Access::Read, name).await?;
    let problem = match session.head().settings.space {
        _ if session.head().settings.source_only => {
            "a session that is only a source has no labels, and so no tiles: open a screen on it"
        }
        Space::Plane | Space::Screen(_) => "only a session in longitude and latitude has tiles, and no screen does",
        Space::Camera(camera) if camera.bearing % 360.0 != 0.0 => {
            "the session's camera is turned, and its labels would overlap in tiles, which have north up: open a screen on it"
        }
        Space::Camera(_) | Space::Zooms { .. } => return Ok(session),
    };
    Err(Status::failed_precondition(problem))
}

/// TileJSON, which [`locate`] completes.
async fn index(daemon: Arc<Daemon>, file: String, request: Request) -> Result<Response, Status> {
    let name = file.strip_suffix(".json").ok_or_else(|| Status::not_found("expected /tiles/SESSION.json"))?;
    let grant = Grant::of(request.extensions());
    let session = open(&daemon, &grant, name).await?;
    let held = daemon.admit(&grant, session.head().totals.features() as usize * LISTED_BYTES).await?;
    let (layers, settings) = blocking(move || {
        let _held = held;
        let (records, settings) = session.records_in(None);
        Ok((tile::vector_layers(records.iter().map(|record| &**record), &settings), settings))
    })
    .await?;
    let (min, max) = match settings.space {
        Space::Zooms { min, .. } => (min, MAX_ZOOM),
        Space::Camera(camera) => (camera.zoom as u8, MAX_ZOOM),
        Space::Plane | Space::Screen(_) => (0, 0),
    };
    let json = serde_json::json!({
        "tilejson": "3.0.0",
        "name": name,
        "tiles": [],
        "minzoom": min,
        "maxzoom": max,
        "vector_layers": layers,
    });
    Ok(as_json(&json))
}

fn as_json(json: &serde_json::Value) -> Response {
    ([(header::CONTENT_TYPE, "application/json"), (header::CACHE_CONTROL, "no-cache")], json.to_string())
        .into_response()
}

/// A MapLibre style, which [`locate`] completes.
async fn style(daemon: Arc<Daemon>, name: String, request: Request) -> Result<Response, Status> {
    let settings = open(&daemon, &Grant::of(request.extensions()), &name).await?.head().settings;
    if !matches!(settings.space, Space::Zooms { .. }) {
        return Err(Status::failed_precondition(
            "the session's labels hold at a single zoom only: give it a zoom range, or open a screen on it",
        ));
    }
    let address = |number| format!("/fonts/{number}?{}", daemon.fonts().fingerprint());
    Ok(as_json(&map_style(&name, &settings, daemon.fonts(), address)))
}

async fn tile(
    daemon: Arc<Daemon>,
    (name, z, x, file): (String, u8, u32, String),
    request: Parts,
) -> Result<Response, Status> {
    let id = file.strip_suffix(".mvt").and_then(|y| TileId::new(z, x, y.parse().ok()?));
    let id = id.ok_or_else(|| Status::not_found("there is no such tile"))?;
    let grant = Grant::of(&request.extensions);
    let session = open(&daemon, &grant, &name).await?;
    let held = admit_tile(&daemon, &grant, &session, id).await?;
    let respond = move || {
        let _held = held;
        let (records, settings) = session.records_in(Some(degrees(id)));
        respond(id.encode(records.iter().map(|record| &**record).collect(), &settings)?, &request.headers)
    };
    Ok(blocking(move || respond().map_err(|_| Error::Panicked)).await?)
}

/// Waits until there is memory to make a tile. That goes by its records, which have to be listed first.
async fn admit_tile(daemon: &Daemon, grant: &Grant, session: &Arc<Session>, id: TileId) -> Result<Holding, Error> {
    if daemon.registry.context.memory.is_none() {
        return Ok(Holding::default());
    }
    let listing = daemon.admit(grant, session.head().totals.features() as usize * LISTED_BYTES).await?;
    let session = session.clone();
    let bytes = blocking(move || {
        let (_listing, (records, _)) = (listing, session.records_in(Some(degrees(id))));
        Ok(records.iter().map(|record| ENCODED_BYTES + 3 * record.bytes()).sum())
    });
    daemon.admit(grant, bytes.await?).await
}

/// A tile and the margin from which a symbol may reach into it.
fn degrees(id: TileId) -> Rect {
    let area = id.area();
    let margin = area.width() / 4.0;
    let [low, high] = [Point::new(area.x0 - margin, area.y0 - margin), Point::new(area.x1 + margin, area.y1 + margin)]
        .map(mercator::unproject);
    if id.z <= 1 { Rect::new(-180.0, -90.0, 180.0, 90.0) } else { Rect::new(low.x, low.y, high.x, high.y) }
}

fn respond(bytes: Vec<u8>, request: &HeaderMap) -> std::io::Result<Response> {
    let mut hasher = DefaultHasher::new();
    hasher.write(&bytes);
    // Weak, because it stands for the tile with and without gzip.
    let tag = format!("W/\"{:016x}\"", hasher.finish());
    let is_known =
        listed(request, header::IF_NONE_MATCH).any(|known| known == "*" || known.trim_start_matches("W/") == &tag[2..]);
    let headers = [
        (header::ETAG, tag.as_str()),
        (header::CACHE_CONTROL, "no-cache"),
        (header::VARY, "accept-encoding"),
        (header::CONTENT_TYPE, "application/vnd.mapbox-vector-tile"),
    ];
    Ok(match (is_known, accepts_gzip(request)) {
        (true, _) => (StatusCode::NOT_MODIFIED, headers).into_response(),
        (false, true) => (headers, [(header::CONTENT_ENCODING, HeaderValue::from_static("gzip"))], tile::gzip(&bytes)?)
            .into_response(),
        (false, false) => (headers, bytes).into_response(),
    })
}
