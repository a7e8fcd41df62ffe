//! A session as screens read it. One index serves all the screens on it.

use std::{
    collections::{BTreeMap, VecDeque},
    fmt::Debug,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
};

use super::quadtree::{Entry, Quadtree};
use crate::engine::{joined::JoinedFeatures, label::rank_of, room::Terrain};
use crate::geometry::{Lens, Perspective, Point, Rect, mercator};
use crate::model::{
    Delta, Feature, Geometry, Id, MAX_ZOOM, Obstacle, Obstacles, Placement, Record, Records, Settings, Slot,
};

/// The most features of one source that a screen draws without thinning them.
const MOST_UNTHINNED: usize = 5000;
/// So many of the latest changes to obstacles are remembered.
const OBSTACLE_CHANGES: usize = 64;

/// A session that a screen labels.
pub(crate) trait Source: Debug + Send + Sync {
    /// Calls `reader` with the session's last revision, unless there is no such geographic session now.
    fn read(&self, reader: &mut dyn FnMut(SourceView));
}

#[derive(Clone, Copy)]
pub(crate) struct SourceView<'a> {
    pub settings: &'a Settings,
    pub records: &'a Records,
    pub index: &'a SourceIndex,
}

/// Whether a feature is drawn when others crowd it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Class {
    /// It is pinned, must show, or has a symbol that is always drawn.
    Always,
    /// That depends on the marker in the settings.
    WithoutOwnMarker,
    OnlyWithRoom,
}

/// Whether a feature is labelled at its point.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum AtPoint {
    Always,
    UnlessAlongLines,
    UnlessInsideAreas,
}

/// The whole zoom from which the features of one tree are drawn, and what else they have alike.
type Kind = (u8, Class, AtPoint);

#[derive(Debug)]
pub(crate) struct SourceIndex {
    /// By the whole zoom from which features are drawn, so that those which are not yet take no other's place.
    trees: BTreeMap<Kind, Quadtree>,
    pub(super) joined: JoinedFeatures,
    pub(super) terrain: Arc<Terrain>,
    /// It grows with each change, and no two indexes share one.
    pub version: u64,
    /// Where obstacles have changed in Web Mercator's unit square, and with which version. It is complete after the first.
    obstacle_changes: VecDeque<(u64, Rect)>,
}

fn next_version() -> u64 {
    static LAST: AtomicU64 = AtomicU64::new(0);
    LAST.fetch_add(1, Ordering::Relaxed) + 1
}

pub(super) fn unit_point(place: Point) -> Point {
    let unit = mercator::project(place);
    Point::new(unit.x.rem_euclid(1.0), unit.y)
}

fn entries(slot: Slot, feature: &Feature) -> impl Iterator<Item = (Kind, Entry)> {
    let is_required = feature.is_must_show() || feature.pin().is_some();
    let class = match feature.marker().or_else(|| feature.resolved_style()?.marker) {
        _ if is_required => Class::Always,
        Some(marker) if marker.is_always_drawn() => Class::Always,
        Some(_) => Class::OnlyWithRoom,
        None => Class::WithoutOwnMarker,
    };
    let (tier, weight) = rank_of(feature);
    let at_point = match (feature.geometry(), feature.resolved_style().and_then(|style| style.placement)) {
        _ if feature.repeat().is_some() => None,
        (None, _) | (_, Some(Placement::Point)) | (Some(Geometry::Lines(_)), Some(Placement::Area)) => {
            Some(AtPoint::Always)
        }
        (Some(_), Some(_)) => None,
        (Some(geometry), None) => {
            Some(if geometry.is_area() { AtPoint::UnlessInsideAreas } else { AtPoint::UnlessAlongLines })
        }
    };
    let tree = (feature.lowest_zoom().unwrap_or(0.0) as u8, class, at_point.unwrap_or(AtPoint::Always));
    let rank = (if is_required { i64::MAX } else { tier }, weight);
    (0..)
        .zip(feature.anchors().take_while(move |_| at_point.is_some()))
        .map(move |(anchor, place)| (tree, Entry { point: unit_point(place), rank, key: (slot, anchor) }))
}

impl SourceIndex {
    /// A source's frame is its own affair, so only a screen's is given.
    pub fn new<'a>(
        records: impl Iterator<Item = (Slot, &'a Arc<Record>)>,
        obstacles: &Obstacles,
        frame: Option<Rect>,
    ) -> Self {
        let mut joined = JoinedFeatures::new(true);
        let records = records.inspect(|(slot, record)| joined.set(*slot, Some(&record.feature)));
        let mut all: Vec<_> = records.flat_map(|(slot, record)| entries(slot, &record.feature)).collect();
        // In this order no point is pushed down by a later one.
        all.sort_unstable_by_key(|(_, entry)| entry.order());
        let mut trees = BTreeMap::<_, Quadtree>::new();
        for (tree, entry) in all {
            trees.entry(tree).or_default().insert(entry);
        }
        let (terrain, version) = (Terrain::of(Lens::globe(MAX_ZOOM.into(), 0.0), frame, obstacles), next_version());
        joined.rejoin();
        Self {
            trees,
            joined,
            terrain: Arc::new(terrain),
            version,
            obstacle_changes: [(version, Rect::EVERYWHERE)].into(),
        }
    }

    pub fn advance(&mut self, delta: &Delta) {
        if delta.settings.is_some() {
            self.version = next_version();
        }
        for change in &delta.changes {
            let [old, new] = [change.before(), change.after()].map(|record| record.map(|record| &record.feature));
            self.set_feature(change.slot, old, new);
        }
        self.join_pieces();
        for (id, obstacle) in &delta.obstacles {
            self.set_obstacle(id, obstacle.as_deref());
        }
    }

    /// Has to follow `set_feature`, before the next screen reads the index.
    pub fn join_pieces(&mut self) {
        self.joined.rejoin();
    }

    pub fn set_feature(&mut self, slot: Slot, old: Option<&Feature>, new: Option<&Feature>) {
        let [old, new] = [old, new].map(|feature| feature.filter(|feature| feature.repeat().is_none()));
        if old == new {
            return;
        }
        self.joined.set(slot, new);
        self.version = next_version();
        for (tree, entry) in old.into_iter().flat_map(|old| entries(slot, old)) {
            self.trees.entry(tree).or_default().remove(&entry);
        }
        for (tree, entry) in new.into_iter().flat_map(|new| entries(slot, new)) {
            self.trees.entry(tree).or_default().insert(entry);
        }
    }

    /// A screen holds the terrain only during a frame, so it is seldom copied.
    pub fn set_obstacle(&mut self, id: &Id, obstacle: Option<&Obstacle>) {
        let change = Arc::make_mut(&mut self.terrain).set(id, obstacle, f64::INFINITY);
        let ground = Rect::enclosing(change.left.into_iter().chain(change.taken)).unwrap_or_default();
        self.version = next_version();
        self.obstacle_changes.push_back((self.version, ground.times(1.0 / self.terrain.height())));
        if self.obstacle_changes.len() > OBSTACLE_CHANGES {
            self.obstacle_changes.pop_front();
            self.obstacle_changes[0].1 = Rect::EVERYWHERE;
        }
    }

    /// The ground on which obstacles may have changed after a version, with its copies across the date line.
    pub fn obstacle_changes(&self, after: u64) -> impl Iterator<Item = Rect> {
        let changes = self.obstacle_changes.iter().filter(move |(version, _)| *version > after);
        changes.flat_map(|(_, ground)| [-1.0, 0.0, 1.0].map(|turns| ground.shifted(Point::new(turns, 0.0))))
    }

    #[cfg(test)]
    pub fn has_same_features(&self, other: &Self) -> bool {
        self.trees == other.trees
    }
}

impl<'a> SourceView<'a> {
    /// The trees of the features that are labelled at their points at a zoom.
    fn trees_at(self, zoom: f64) -> impl Iterator<Item = (Class, &'a Quadtree)> + Clone {
        let is_at_point = move |at_point: AtPoint| match at_point {
            AtPoint::Always => true,
            AtPoint::UnlessAlongLines => !self.settings.along_lines,
            AtPoint::UnlessInsideAreas => !self.settings.inside_areas,
        };
        let trees = self.index.trees.iter().take_while(move |(kind, _)| kind.0 <= zoom as u8);
        trees.filter(move |(kind, _)| is_at_point(kind.2)).map(|(kind, tree)| (kind.1, tree))
    }

    /// Visits the features in view that rank high enough for a name where they are. Returns the steps taken.
    pub(super) fn sample(self, view: &Perspective, zoom: f64, mut visit: impl FnMut(&Entry, Point)) -> u64 {
        self.trees_at(zoom).map(|(_, tree)| tree.sample(view, &mut visit)).sum()
    }

    /// The features in view that are drawn however crowded it is, and how many more are past the limit.
    pub(super) fn unthinned(
        self,
        view: &Perspective,
        zoom: f64,
        is_usual_marker_always_drawn: bool,
    ) -> (Vec<&'a Entry>, usize) {
        let last = if is_usual_marker_always_drawn { Class::WithoutOwnMarker } else { Class::Always };
        Quadtree::best(
            self.trees_at(zoom).filter(|(class, _)| *class <= last).map(|(_, tree)| tree),
            view,
            MOST_UNTHINNED,
        )
    }
}
