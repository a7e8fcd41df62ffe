//! Keeps the daemon within `--max-memory`.
//!
//! What is in use is measured, as the process's resident size. What a call is about to take is
//! estimated, and reserved until the call has taken it.

use std::{
    sync::{
        Arc,
        atomic::{AtomicUsize, Ordering},
    },
    time::Instant,
};

use parking_lot::Mutex;

use super::readers::{READERS_SHARE, Readers};
use crate::engine::{Engine, Tries};
use crate::model::{Edit, Feature, Id, Refusal, Settings, Space};

/// Above this share of the limit, sessions that nobody is using are unloaded, and screens may not grow.
const CROWDED: f64 = 0.75;
/// No session may grow past this share. The rest is for edits to what is there already, and for readers.
const FULL: f64 = 1.0 - READERS_SHARE;
/// Above this share, sessions give up the deltas that they keep for retries and for watchers that resume.
const OVERFULL: f64 = 0.92;
/// Less working memory than this is never refused, so that small edits go on whatever happens.
const TRIFLE: usize = 1 << 20;

/// The most that a feature takes, apart from what it brings itself, and what each zoom level adds to that.
const FEATURE_BYTES: usize = 300;
const LEVEL_BYTES: usize = 200;
/// What a marker adds on each level.
const MARKER_BYTES: usize = 400;
/// What a screen takes for each pixel, if it is full of labels.
const PIXEL_BYTES: f64 = 0.6;
/// What a still screen keeps of each feature that it has tried, and what that takes during the frame.
const TRIED_BYTES: usize = 72;
const TRYING_BYTES: usize = 1000;
/// What an edit takes while it is being applied.
const EDIT_BYTES: usize = 400;
/// An obstacle's edges and their index take this many times its vertices, on each level.
const OBSTACLE_FACTOR: usize = 8;

/// The memory that a call is expected to take.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Need {
    /// What stays in use afterwards.
    pub growth: usize,
    pub working: usize,
    /// A screen only reads, so it is refused before any writer is.
    pub is_for_screen: bool,
}

impl Need {
    pub fn growth(growth: usize) -> Self {
        Self { growth, ..Self::default() }
    }

    pub fn working(working: usize) -> Self {
        Self { working, ..Self::default() }
    }

    /// For a whole session, whose records take `bytes` in a store.
    pub fn of_session(features: u64, bytes: usize, settings: &Settings) -> Self {
        Self::growth((features as usize).saturating_mul(feature_bytes(settings)).saturating_add(bytes).max(1))
    }

    /// Any feature of its sources may come into view. `features_in` counts those of a source.
    pub fn of_screen(space: &Space, sources: &[Id], features_in: &dyn Fn(&Id) -> usize) -> Self {
        let area = screen_area(space);
        let Tries { points, lines } = Tries::at_rest(area);
        let tries: usize = sources.iter().map(|name| features_in(name).min(points + lines)).sum();
        let growth = (area * PIXEL_BYTES) as usize + tries * TRIED_BYTES;
        Self { growth, working: tries * TRYING_BYTES, is_for_screen: true }
    }

    pub fn of_replica(features: usize) -> Self {
        Self::growth(features * FEATURE_BYTES)
    }

    /// For going over every feature of a session.
    pub fn of_sweep(features: u64) -> Self {
        Self::working(features as usize * EDIT_BYTES)
    }
}

/// Active ranges take about as much as three levels, however long the range.
fn levels(settings: &Settings) -> usize {
    match settings {
        _ if settings.source_only => 0,
        _ if settings.has_active_ranges() => 3,
        _ => settings.space.levels().len(),
    }
}

/// Whether features have a marker that they do not bring themselves.
fn has_markers(settings: &Settings) -> bool {
    settings.marker.is_some() || settings.styles.values().any(|style| style.marker.is_some())
}

fn feature_bytes(settings: &Settings) -> usize {
    FEATURE_BYTES + levels(settings) * (LEVEL_BYTES + if has_markers(settings) { MARKER_BYTES } else { 0 })
}

/// What a line or an area takes for the labels that it may have, and for each of its vertices.
const GEOMETRY_BYTES: usize = 6 << 10;
const VERTEX_BYTES: usize = 160;

/// What a feature takes beyond that.
fn own_bytes(feature: &Feature, settings: &Settings) -> usize {
    let has_own_marker = feature.marker().is_some() && !has_markers(settings);
    let geometry = feature.geometry().map_or(0, |geometry| GEOMETRY_BYTES + VERTEX_BYTES * geometry.vertices());
    feature.bytes() + geometry + if has_own_marker { levels(settings) * MARKER_BYTES } else { 0 }
}

fn screen_area(space: &Space) -> f64 {
    match space {
        Space::Screen(camera) => camera.size.width * camera.size.height,
        _ => 0.0,
    }
}

/// What a screen needs in order to take another camera, or other sources. It is nothing unless the screen grows.
fn enlargement(old: &Settings, space: &Space, sources: &[Id], features_in: &dyn Fn(&Id) -> usize) -> Need {
    if screen_area(space) <= screen_area(&old.space) && sources.iter().all(|name| old.sources.contains(name)) {
        return Need::default();
    }
    let before = Need::of_screen(&old.space, &old.sources, features_in);
    let after = Need::of_screen(space, sources, features_in);
    Need { growth: after.growth.saturating_sub(before.growth), ..after }
}

/// Edits that only take things away need nothing, so that there is always a way out.
pub(super) fn need_of_edits(edits: &[Edit], engine: &Engine, features_in: &dyn Fn(&Id) -> usize) -> Need {
    let settings = engine.settings();
    let features = engine.totals().features() as usize;
    let usual_bytes = feature_bytes(settings);
    let mut need = Need { is_for_screen: settings.space.is_screen(), ..Need::default() };
    for edit in edits {
        match edit {
            Edit::Delete(_) | Edit::Clear | Edit::DeleteObstacle(_) | Edit::Expire => continue,
            Edit::SetScreen(camera) => {
                let larger = enlargement(settings, &Space::Screen(*camera), &settings.sources, features_in);
                need.growth = need.growth.max(larger.growth);
                need.working = need.working.max(larger.working);
            }
            Edit::Upsert(feature) => match engine.get(feature.id()) {
                // Less than this is no more than another name.
                Some(old) => need.growth += feature.bytes().saturating_sub(old.feature().bytes() + 64),
                None => need.growth += usual_bytes + own_bytes(feature, settings),
            },
            Edit::UpsertObstacle(id, obstacle) => {
                let old = engine.obstacles().get(id).map_or(0, |old| old.bytes());
                need.growth += obstacle.bytes().saturating_sub(old) * OBSTACLE_FACTOR * settings.space.levels().len();
            }
            Edit::SetSettings(new) => {
                let larger = enlargement(settings, &new.space, &new.sources, features_in);
                need.growth += features * feature_bytes(new).saturating_sub(usual_bytes) + larger.growth;
                need.working += features * EDIT_BYTES + larger.working;
            }
            Edit::SetCamera(_) => need.working = need.working.max(features * EDIT_BYTES),
            Edit::Move(..) | Edit::MoveHeading(..) | Edit::SetWeight(..) | Edit::Pin(..) | Edit::Unpin(_) => {}
        }
        need.working += EDIT_BYTES;
    }
    need
}

pub(crate) struct Memory {
    most: usize,
    reserved: Arc<AtomicUsize>,
    pub readers: Arc<Readers>,
}

/// Memory that is spoken for, until this is dropped.
#[derive(Default)]
pub(crate) struct Reservation(Option<(Arc<AtomicUsize>, usize)>);

impl Drop for Reservation {
    fn drop(&mut self) {
        if let Some((reserved, bytes)) = &self.0 {
            reserved.fetch_sub(*bytes, Ordering::Relaxed);
        }
    }
}

impl Memory {
    pub fn new(most: usize) -> Self {
        Self { most, reserved: Arc::default(), readers: Arc::new(Readers::new(most)) }
    }

    pub(super) fn try_reserve(&self, need: Need) -> Result<Reservation, Refusal> {
        if need.growth == 0 && need.working < TRIFLE {
            return Ok(Reservation::default());
        }
        let bytes = need.growth.saturating_add(need.working).min(self.most);
        let used = resident() + self.reserved.fetch_add(bytes, Ordering::Relaxed);
        let reservation = Reservation(Some((self.reserved.clone(), bytes)));
        // What readers hold within their share is no reason to refuse a writer.
        let used = used.saturating_sub(self.readers.held().min(self.share(READERS_SHARE)));
        let room = self.share(if need.is_for_screen { CROWDED } else { FULL });
        if used + bytes > self.most || (need.growth > 0 && used.saturating_add(need.growth) > room) {
            let what = "bytes of memory in use, and this would take the daemon too near to that".into();
            return Err(Refusal::Limit { limit: "max-memory".into(), what, max: self.most });
        }
        Ok(reservation)
    }

    pub(super) fn is_crowded(&self) -> bool {
        resident() > self.share(CROWDED)
    }

    pub(super) fn is_overfull(&self) -> bool {
        resident() > self.share(OVERFULL)
    }

    pub(super) fn could_ever_hold(&self, need: Need) -> bool {
        need.growth <= self.share(FULL) && need.growth.saturating_add(need.working) <= self.most
    }

    fn share(&self, share: f64) -> usize {
        (self.most as f64 * share) as usize
    }
}

/// The process's resident size in bytes, or 0 where the system does not tell.
pub(super) fn resident() -> usize {
    memory_stats::memory_stats().map_or(0, |stats| stats.physical_mem)
}

/// Gives freed memory back to the system. Left to itself, glibc keeps most of it.
#[allow(unsafe_code, reason = "the allocator has no safe interface")]
pub(super) fn give_back() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: the call takes a plain number, and may be made from any thread at any time.
    unsafe {
        libc::malloc_trim(0);
    }
}

/// The same, but for at most a twentieth of the time. It takes longer the more the process holds.
pub(super) fn give_back_unless_dear() {
    static NOT_BEFORE: Mutex<Option<Instant>> = Mutex::new(None);
    let began = Instant::now();
    if let Some(mut not_before) = NOT_BEFORE.try_lock().filter(|time| time.is_none_or(|time| time <= began)) {
        give_back();
        *not_before = Some(began + 20 * began.elapsed());
    }
}
