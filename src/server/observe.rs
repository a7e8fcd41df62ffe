//! Counts requests and refusals, and logs the refusals.

use std::{
    collections::HashMap,
    sync::Arc,
    time::{Duration, Instant},
};

use axum::{
    extract::{Request, State},
    middleware::Next,
    response::Response,
};
use parking_lot::Mutex;
use tonic::{Code, Status};

use super::{Daemon, failure::is_grpc};

/// In each period, so many refusals with one code are logged. A flood of one kind then hides no other.
const PERIOD: Duration = Duration::from_secs(10);
const LINES_IN_PERIOD: u32 = 10;
/// A cause may quote what the caller has sent.
const LONGEST_CAUSE: usize = 400;

#[derive(Default)]
pub(super) struct RefusalLog(Mutex<HashMap<Code, Period>>);

struct Period {
    began: Instant,
    logged: u32,
    /// The refusals since the last line.
    unlogged: u64,
}

impl RefusalLog {
    fn write(&self, status: &Status) {
        let mut periods = self.0.lock();
        let period = periods.entry(status.code()).or_insert(Period { began: Instant::now(), logged: 0, unlogged: 0 });
        if period.began.elapsed() >= PERIOD {
            period.began = Instant::now();
            period.logged = 0;
        }
        if period.logged >= LINES_IN_PERIOD {
            period.unlogged += 1;
            return;
        }
        period.logged += 1;
        let unlogged = Some(std::mem::take(&mut period.unlogged)).filter(|&count| count > 0);
        let cause = &status.message()[..status.message().floor_char_boundary(LONGEST_CAUSE)];
        tracing::info!(code = ?status.code(), cause, unlogged, "refused");
    }
}

impl Daemon {
    /// The span in which this is called names the peer and the token.
    pub(super) fn note_refusal(&self, status: &Status) {
        let code = format!("{:?}", status.code());
        self.registry.context.metrics.refusals.get_or_create(&[("code", code)]).inc();
        self.refusal_log.write(status);
    }
}

/// One of a few names, so that no caller can make a new series.
fn route_of(path: &str) -> &'static str {
    match path {
        "/metrics" => "metrics",
        _ if path.starts_with("/tiles/") && path.ends_with(".mvt") => "tile",
        _ if path.starts_with("/tiles/") && path.ends_with("/style.json") => "style",
        _ if path.starts_with("/tiles/") => "tilejson",
        _ if path.starts_with("/fonts") || path.starts_with("/viewer/fonts") => "font",
        _ if path == "/" || path.starts_with("/viewer/") => "viewer",
        _ => "other",
    }
}

pub(super) async fn observe(State(daemon): State<Arc<Daemon>>, request: Request, next: Next) -> Response {
    let began = Instant::now();
    let route = (!is_grpc(request.headers())).then(|| route_of(request.uri().path()));
    let response = next.run(request).await;
    let seconds = began.elapsed().as_secs_f64();

    let metrics = &daemon.registry.context.metrics;
    if let Some(route) = route {
        let labels = [("route", route.to_owned()), ("status", response.status().as_str().to_owned())];
        metrics.http_requests.get_or_create(&labels).inc();
        if route == "tile" && !response.status().is_client_error() {
            metrics.tile_seconds.observe(seconds);
        }
    }
    let status = response.extensions().get().cloned().or_else(|| Status::from_header_map(response.headers()));
    match status.filter(|status| status.code() != Code::Ok) {
        Some(status) => daemon.note_refusal(&status),
        None => tracing::debug!(seconds, "answered"),
    }
    response
}
