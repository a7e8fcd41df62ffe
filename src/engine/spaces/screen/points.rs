//! The points of a source in quadtrees: all of them, or those that a view selects.

use std::{
    collections::BTreeMap,
    sync::{Arc, PoisonError, RwLock},
};

use super::quadtree::{Entry, Quadtree, Region};
use crate::engine::label::rank_of;
use crate::geometry::{Point, mercator};
use crate::model::{Feature, Geometry, Placement, Record, Selection, Settings, Slot};
use crate::sort;

/// The most features of one source that a screen draws without thinning them.
pub(super) const MOST_UNTHINNED: usize = 5000;
/// A selection that keeps at most this share of a source gets trees of its own. For the others, a screen reads the source's
/// trees that much deeper.
const SELECTIVE: f64 = 0.25;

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

/// The whole zoom from which the features of one tree are drawn, and what else they have alike. So those that are not
/// drawn take no other's place.
type Kind = (u8, Class, AtPoint);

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
    let at_point = match (feature.geometry(), feature.resolved_style().and_then(|style| style.placement)) {
        _ if feature.repeat().is_some() => None,
        (None, _) | (_, Some(Placement::Point)) | (Some(Geometry::Lines(_)), Some(Placement::Area)) => {
            Some(AtPoint::Always)
        }
        (Some(_), Some(_)) => None,
        (Some(Geometry::Area(_)), None) => Some(AtPoint::UnlessInsideAreas),
        (Some(Geometry::Lines(_)), None) => Some(AtPoint::UnlessAlongLines),
    };
    let (tier, weight) = rank_of(feature);
    let rank = (if is_required { i64::MAX } else { tier }, weight);
    (0..).zip(feature.anchors()).filter_map(move |(anchor, place)| {
        let kind = (feature.lowest_zoom().unwrap_or(0.0) as u8, class, at_point?);
        Some((kind, Entry { point: unit_point(place), rank, key: (slot, anchor) }))
    })
}

#[derive(Debug, Default, PartialEq)]
pub(super) struct Points(BTreeMap<Kind, Quadtree>);

/// What a screen asks of the points.
#[derive(Clone, Copy)]
pub(super) struct Search<'a, R> {
    pub source: &'a Settings,
    pub view: R,
    pub zoom: f64,
    /// Which points count, and about what share of them that is.
    pub keeps: &'a dyn Fn(Slot) -> bool,
    pub share: f64,
}

impl Points {
    pub fn new<'a>(records: impl Iterator<Item = (Slot, &'a Arc<Record>)>) -> Self {
        let mut all: Vec<_> = records.flat_map(|(slot, record)| entries(slot, &record.feature)).collect();
        // In this order no point is pushed down by a later one.
        sort::unstable_by_key(&mut all, |(_, entry)| entry.order());
        let mut trees = BTreeMap::<_, Quadtree>::new();
        for (kind, entry) in all {
            trees.entry(kind).or_default().insert(entry);
        }
        Self(trees)
    }

    pub fn replace(&mut self, slot: Slot, old: Option<&Feature>, new: Option<&Feature>) {
        for (kind, entry) in old.into_iter().flat_map(|old| entries(slot, old)) {
            self.0.entry(kind).or_default().remove(&entry);
        }
        for (kind, entry) in new.into_iter().flat_map(|new| entries(slot, new)) {
            self.0.entry(kind).or_default().insert(entry);
        }
    }

    fn trees(&self, source: &Settings, zoom: f64) -> impl Iterator<Item = (Class, &Quadtree)> + Clone + use<'_> {
        let (along_lines, inside_areas) = (source.along_lines, source.inside_areas);
        let is_at_point = move |at_point: AtPoint| match at_point {
            AtPoint::Always => true,
            AtPoint::UnlessAlongLines => !along_lines,
            AtPoint::UnlessInsideAreas => !inside_areas,
        };
        let trees = self.0.iter().take_while(move |(kind, _)| kind.0 <= zoom as u8);
        trees.filter(move |(kind, _)| is_at_point(kind.2)).map(|(kind, tree)| (kind.1, tree))
    }

    /// Visits the features in view that rank high enough for a name where they are. Returns the steps taken.
    pub fn sample(&self, search: Search<impl Region>, mut visit: impl FnMut(&Entry, Point)) -> u64 {
        let mut visit = |entry: &Entry, pixel| {
            if (search.keeps)(entry.key.0) {
                visit(entry, pixel);
            }
        };
        self.trees(search.source, search.zoom).map(|(_, tree)| tree.sample(search.view, search.share, &mut visit)).sum()
    }

    /// The features in view that are drawn however crowded it is, and about how many more there are than `most`.
    pub fn unthinned(
        &self,
        search: Search<impl Region>,
        is_usual_marker_always_drawn: bool,
        most: usize,
    ) -> (Vec<Slot>, usize) {
        let last = if is_usual_marker_always_drawn { Class::WithoutOwnMarker } else { Class::Always };
        let trees = self.trees(search.source, search.zoom).filter(|(class, _)| *class <= last).map(|(_, tree)| tree);
        let (best, omitted) = Quadtree::best(trees, search.view, most, |entry| (search.keeps)(entry.key.0));
        (best.into_iter().map(|entry| entry.key.0).collect(), (omitted as f64 * search.share).ceil() as usize)
    }
}

/// The points of a source that some views keep. It lasts as long as a screen has it.
#[derive(Debug)]
pub(super) struct Selected {
    pub selection: Selection,
    /// Of the source's features, when it was made.
    pub share: f64,
    pub points: Option<RwLock<Points>>,
}

impl Selected {
    pub fn new<'a>(
        selection: Selection,
        records: impl Iterator<Item = (Slot, &'a Arc<Record>)>,
        may_index: bool,
    ) -> Self {
        let mut count = 0;
        let kept: Vec<_> =
            records.inspect(|_| count += 1).filter(|(_, record)| selection.keeps(&record.feature)).collect();
        let share = kept.len() as f64 / f64::from(count.max(1));
        let points = (may_index && share <= SELECTIVE).then(|| RwLock::new(Points::new(kept.into_iter())));
        Self { selection, share: share.max(SELECTIVE / 4.0), points }
    }

    pub fn replace(&self, slot: Slot, old: Option<&Feature>, new: Option<&Feature>) {
        if let Some(points) = &self.points {
            let [old, new] = [old, new].map(|feature| feature.filter(|feature| self.selection.keeps(feature)));
            points.write().unwrap_or_else(PoisonError::into_inner).replace(slot, old, new);
        }
    }
}
