//! Estimates of the memory that a call takes.

use super::source::Summary;
use crate::engine::{Engine, NAME_BYTES, Snapshot, Tries, bytes_of_further_names};
use crate::model::{Edit, Feature, Id, Placement, Settings, Space};
use crate::store::format::Head;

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

/// What a line or an area takes for its first name, and for each of its vertices.
const GEOMETRY_BYTES: usize = 6 << 10;
const VERTEX_BYTES: usize = 160;
/// The part of that which is for joining it to others, on a map and again in the index for screens.
const PIECE_BYTES: usize = 1 << 10;
const PIECE_VERTEX_BYTES: usize = 80;
/// What a point or a further anchor takes in that index.
const INDEXED_POINT_BYTES: usize = 128;
/// The part of a name's memory that is its record.
const NAME_RECORD_BYTES: usize = 600;
/// The records of names take this many times as much in memory as in a store.
const STORED_NAME_FACTOR: usize = 4;

/// Says what a source of a screen has, unless it is missing.
pub(super) type Sources<'a> = &'a dyn Fn(&Id) -> Option<Summary>;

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

    /// For a whole session, whose records take `bytes` in a store. Its lines are not known yet.
    pub(super) fn of_session(head: &Head, bytes: usize) -> Self {
        let features = (head.totals.features() as usize).saturating_mul(feature_bytes(&head.settings));
        let factor = if has_names(&head.settings) { STORED_NAME_FACTOR } else { 1 };
        Self::growth(features.saturating_add(bytes.saturating_mul(factor)).max(1))
    }

    /// That with the engine, before the lines have been read. The records of names take about a quarter of all that names do.
    pub(super) fn with_names_at_a_guess(self, settings: &Settings) -> Self {
        if has_names(settings) { Self::growth(self.growth.saturating_mul(4)) } else { self }
    }

    /// For the engine of a session whose records have been read.
    pub(super) fn of_engine(Snapshot { settings, records, obstacles, .. }: &Snapshot) -> Self {
        let bytes = |feature: &Feature| match feature.repeat() {
            Some(_) => NAME_BYTES - NAME_RECORD_BYTES,
            None if has_names(settings) && settings.placement_of(feature) != Placement::Point => piece_bytes(feature),
            None => feature_bytes(settings) - FEATURE_BYTES,
        };
        let features: usize = records.iter().map(|(_, record)| bytes(record.feature())).sum();
        Self::growth(features + obstacle_bytes(obstacles.bytes(), settings))
    }

    /// For the index that the screens on a session share.
    pub fn of_index<'a>(features: impl Iterator<Item = &'a Feature>) -> Self {
        let bytes = |feature: &Feature| INDEXED_POINT_BYTES * (1 + feature.more_anchors().len()) + piece_bytes(feature);
        let growth = features.filter(|feature| feature.repeat().is_none()).map(bytes).sum();
        Self { growth, working: 0, is_for_screen: true }
    }

    /// Any feature of its sources may come into view.
    pub(super) fn of_screen(space: &Space, names: &[Id], sources: Sources) -> Self {
        let area = screen_area(space);
        let Tries { points, lines } = Tries::at_rest(area);
        let mut need = Self { growth: (area * PIXEL_BYTES) as usize, working: 0, is_for_screen: true };
        for Summary { settings, features } in names.iter().filter_map(sources) {
            let tries = features.min(points + lines);
            need.growth += tries * TRIED_BYTES;
            need.working += tries * TRYING_BYTES;
            if settings.has_placements() {
                need.working += features.min(lines) * NAME_BYTES;
            }
        }
        need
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

/// Whether a session keeps records for the names of its lines and areas.
fn has_names(settings: &Settings) -> bool {
    settings.has_placements() && !settings.source_only
}

fn piece_bytes(feature: &Feature) -> usize {
    feature.geometry().map_or(0, |geometry| PIECE_BYTES + PIECE_VERTEX_BYTES * geometry.vertices())
}

fn geometry_bytes(feature: &Feature, settings: &Settings) -> usize {
    let Some(geometry) = feature.geometry() else { return 0 };
    GEOMETRY_BYTES + VERTEX_BYTES * geometry.vertices() + bytes_of_further_names(feature, settings)
}

/// What a feature takes beyond the usual.
fn own_bytes(feature: &Feature, settings: &Settings) -> usize {
    let has_own_marker = feature.marker().is_some() && !has_markers(settings);
    let marker = if has_own_marker { levels(settings) * MARKER_BYTES } else { 0 };
    let anchors = feature.more_anchors().len() * levels(settings) * LEVEL_BYTES;
    feature.bytes() + geometry_bytes(feature, settings) + marker + anchors
}

/// What a map's lines and areas take more under other settings.
fn growth_of_geometries(engine: &Engine, new: &Settings) -> usize {
    if !new.has_placements() {
        return 0;
    }
    let bytes = |settings| engine.records().map(|record| geometry_bytes(record.feature(), settings)).sum::<usize>();
    bytes(new).saturating_sub(bytes(engine.settings()))
}

fn obstacle_bytes(stored: usize, settings: &Settings) -> usize {
    stored * OBSTACLE_FACTOR * settings.space.levels().len()
}

fn screen_area(space: &Space) -> f64 {
    match space {
        Space::Screen(camera) => camera.size.width * camera.size.height,
        _ => 0.0,
    }
}

/// What a screen needs in order to take another camera, or other sources. It is nothing unless the screen grows.
fn enlargement(old: &Settings, space: &Space, names: &[Id], sources: Sources) -> Need {
    if screen_area(space) <= screen_area(&old.space) && names.iter().all(|name| old.sources.contains(name)) {
        return Need::default();
    }
    let before = Need::of_screen(&old.space, &old.sources, sources);
    let after = Need::of_screen(space, names, sources);
    Need { growth: after.growth.saturating_sub(before.growth), ..after }
}

/// Edits that only take things away need nothing, so that there is always a way out.
pub(super) fn need_of_edits(edits: &[Edit], engine: &Engine, sources: Sources) -> Need {
    let settings = engine.settings();
    let features = engine.totals().features() as usize;
    let usual_bytes = feature_bytes(settings);
    let mut need = Need { is_for_screen: settings.space.is_screen(), ..Need::default() };
    let mut last_camera = None;
    for edit in edits {
        match edit {
            Edit::Delete(_) | Edit::Clear | Edit::DeleteObstacle(_) | Edit::Expire => continue,
            Edit::SetScreen(camera) => {
                let larger = enlargement(settings, &Space::Screen(*camera), &settings.sources, sources);
                need.growth = need.growth.max(larger.growth);
                need.working = need.working.max(larger.working);
            }
            Edit::Upsert(feature) => match engine.get(feature.id()) {
                // Less than this is no more than another name.
                Some(old) => {
                    let old = own_bytes(old.feature(), settings) + 64;
                    need.growth += own_bytes(feature, settings).saturating_sub(old);
                }
                None => need.growth += usual_bytes + own_bytes(feature, settings),
            },
            Edit::UpsertObstacle(id, obstacle) => {
                let old = engine.obstacles().get(id).map_or(0, |old| old.bytes());
                need.growth += obstacle_bytes(obstacle.bytes().saturating_sub(old), settings);
            }
            Edit::SetSettings(new) => {
                let larger = enlargement(settings, &new.space, &new.sources, sources);
                need.growth += features * feature_bytes(new).saturating_sub(usual_bytes) + larger.growth;
                need.growth += growth_of_geometries(engine, new);
                need.working += features * EDIT_BYTES + larger.working;
            }
            Edit::SetCamera(camera) => {
                last_camera = Some(*camera);
                need.working = need.working.max(features * EDIT_BYTES);
            }
            Edit::Move(..) | Edit::MoveHeading(..) | Edit::SetWeight(..) | Edit::Pin(..) | Edit::Unpin(_) => {}
        }
        need.working += EDIT_BYTES;
    }
    if let Some(camera) = last_camera.filter(|camera| camera.check().is_ok()) {
        need.growth += growth_of_geometries(engine, &Settings { space: Space::Camera(camera), ..settings.clone() });
    }
    need
}
