use std::{collections::HashMap, sync::atomic::AtomicU64, time::Duration};

use prometheus_client::{
    metrics::{
        counter::Counter,
        family::Family,
        gauge::Gauge,
        histogram::{Histogram, exponential_buckets},
        info::Info,
    },
    registry::Registry,
};

use crate::model::{Delta, Id, Totals};

/// The series of a session that the operator has named.
pub(super) struct SessionSeries {
    pub features: Gauge,
    last_edit: Gauge,
}

/// What the daemon reports at `/metrics`. No label is a name that a client chooses, so the number of series is fixed.
pub(crate) struct Metrics {
    pub edits: Counter,
    pub batches: Counter,
    pub frame_seconds: Histogram,
    pub repair_seconds: Histogram,
    pub commit_seconds: Histogram,
    pub changes_per_edit: Histogram,
    pub resyncs: Counter,
    pub refusals: Family<[(&'static str, String); 1], Counter>,
    pub store_failures: Counter,
    pub panics: Counter,
    pub forwarded: Counter,
    pub unloads: Counter,
    pub watchers: Gauge,
    pub damaged_sessions: Gauge,
    pub resident_bytes: Gauge,
    pub sessions: Gauge,
    pub screens: Gauge,
    pub nodes_with_other_fonts: Gauge,
    pub features: Gauge,
    pub shown_weight_ratio: Gauge<f64, AtomicU64>,
    pub http_requests: Family<[(&'static str, String); 2], Counter>,
    pub tile_seconds: Histogram,
    pub(super) named_sessions: HashMap<Id, SessionSeries>,
    registry: Registry,
}

type BySession = Family<[(&'static str, String); 1], Gauge>;

fn register_sessions(registry: &mut Registry, names: &[String]) -> HashMap<Id, SessionSeries> {
    let features = BySession::default();
    let last_edit = BySession::default();
    registry.register("session_features", "Features in a session that is named by --metrics-session", features.clone());
    let help = "When such a session last accepted a batch on this node, or 0 if it has not since the start";
    registry.register("session_last_edit_timestamp_seconds", help, last_edit.clone());
    let series = |name: &String| {
        let labels = [("session", name.clone())];
        let features = features.get_or_create(&labels).clone();
        (name.into(), SessionSeries { features, last_edit: last_edit.get_or_create(&labels).clone() })
    };
    names.iter().map(series).collect()
}

impl Metrics {
    /// Each of the named sessions has series of its own.
    pub fn new(sessions: &[String]) -> Self {
        let mut registry = Registry::with_prefix("labeld");
        registry.register("build", "The release that is running", Info::new([("version", env!("CARGO_PKG_VERSION"))]));
        let named_sessions = register_sessions(&mut registry, sessions);
        macro_rules! register {
            ($($name:ident: $metric:expr, $help:literal;)*) => {{
                $(let $name = $metric; registry.register(stringify!($name), $help, Clone::clone(&$name));)*
                Self { $($name,)* named_sessions, registry }
            }};
        }
        let seconds = || Histogram::new(exponential_buckets(1e-5, 2.5, 16));
        register! {
            edits: <Counter>::default(), "Edits in committed batches";
            batches: <Counter>::default(), "Committed batches";
            repair_seconds: seconds(), "The engine's time for a batch";
            frame_seconds: seconds(), "The engine's time for a screen's frame, which counts as no batch and no edit";
            commit_seconds: seconds(), "The store's time for a group of batches";
            changes_per_edit: Histogram::new([0.0, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0, 16.0]), "Labels that appeared, went or shifted, for each edit of a batch";
            resyncs: <Counter>::default(), "Snapshots sent to watchers that were too slow or could not resume";
            refusals: Family::<_, Counter>::default(), "Calls and batches that were refused, by status code";
            http_requests: Family::<_, Counter>::default(), "Requests over plain HTTP, by route and status";
            tile_seconds: seconds(), "The time to answer a request for a tile";
            store_failures: <Counter>::default(), "Commits that failed";
            panics: <Counter>::default(), "Panics from which a session recovered";
            forwarded: <Counter>::default(), "Calls passed on to a session's owner";
            unloads: <Counter>::default(), "Stored sessions that were taken out of memory";
            damaged_sessions: <Gauge>::default(), "Stored sessions that this daemon could not read";
            resident_bytes: <Gauge>::default(), "The memory that the process has in use";
            watchers: <Gauge>::default(), "Open watches";
            sessions: <Gauge>::default(), "Sessions in memory";
            features: <Gauge>::default(), "Features in those sessions";
            nodes_with_other_fonts: <Gauge>::default(), "Nodes of the cluster whose fonts differ from this one's";
            screens: <Gauge>::default(), "Open screens, which do not count as sessions";
            shown_weight_ratio: Gauge::<f64, AtomicU64>::default(), "The shown share of weight, averaged over sessions that have any";
        }
    }

    pub(super) fn note_edit(&self, session: &Id) {
        if let Some(series) = self.named_sessions.get(session) {
            series.last_edit.set((super::now() / 1000) as i64);
        }
    }

    /// For a session that is not in memory.
    pub(super) fn note_features(&self, session: &str, totals: Totals) {
        if let Some(series) = self.named_sessions.get(session) {
            series.features.set(totals.features() as i64);
        }
    }

    pub(super) fn count_batch(&self, delta: &Delta, edits: usize, repair_time: Duration) {
        self.batches.inc();
        self.edits.inc_by(edits as u64);
        self.repair_seconds.observe(repair_time.as_secs_f64());
        let jumps = delta.changes.iter().filter(|change| change.is_jump()).count();
        self.changes_per_edit.observe(jumps as f64 / edits.max(1) as f64);
    }

    pub fn render(&self) -> String {
        let mut text = String::new();
        // Writing to a string cannot fail.
        let _ = prometheus_client::encoding::text::encode(&mut text, &self.registry);
        text
    }
}
