//! The points of a source in quadtrees: as they are, or as some views leave them.

use std::{collections::BTreeMap, sync::Arc};

use super::{
    quadtree::{Entry, Quadtree, Walk},
    region::Region,
};
use crate::engine::label::rank;
use crate::geometry::{Point, mercator};
use crate::model::{Feature, Geometry, Placement, Profile, Record, Settings, Slot, View};
use crate::sort;

/// Whether a feature is drawn when others crowd it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Class {
    /// It is drawn even if it is out of view.
    Callout,
    /// It is pinned, must show, or has a symbol that is always drawn.
    Always,
    /// That depends on the marker in the settings.
    WithoutOwnMarker,
    OnlyWithRoom,
}

impl Class {
    pub fn of(feature: &Feature, profile: &Profile) -> Self {
        match profile.marker {
            _ if profile.is_callout => Self::Callout,
            _ if profile.must_show || feature.pin().is_some() => Self::Always,
            Some(marker) if marker.is_always_drawn() => Self::Always,
            Some(_) => Self::OnlyWithRoom,
            None => Self::WithoutOwnMarker,
        }
    }
}

/// Whether a feature is labelled at its point.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum AtPoint {
    Always,
    UnlessAlongLines,
    UnlessInsideAreas,
    Never,
}

/// What the features of one tree have alike. A reader passes over the whole tree if none of them is for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Kind {
    pub class: Class,
    pub has_size: bool,
    /// Rounded down.
    lowest_zoom: u8,
    /// Its bits.
    highest_zoom: Option<u64>,
    at_point: AtPoint,
}

impl Kind {
    pub fn may_be_drawn_at(self, zoom: f64) -> bool {
        self.lowest_zoom <= zoom as u8 && self.highest_zoom.is_none_or(|highest| zoom < f64::from_bits(highest))
    }

    pub fn is_at_point(self, source: &Settings) -> bool {
        match self.at_point {
            AtPoint::Always => true,
            AtPoint::UnlessAlongLines => !source.along_lines,
            AtPoint::UnlessInsideAreas => !source.inside_areas,
            AtPoint::Never => false,
        }
    }
}

pub(in crate::engine) fn unit_point(place: Point) -> Point {
    let unit = mercator::project(place);
    Point::new(unit.x.rem_euclid(1.0), unit.y)
}

/// Visits the entries of a feature, as a selection leaves it.
fn entries(slot: Slot, feature: &Feature, selection: Option<&View>, mut visit: impl FnMut(Kind, Entry)) {
    let profile = selection.map_or_else(|| Some(Profile::of(feature)), |selection| selection.profile(feature));
    let Some(profile) = profile else { return };
    let at_point = match (feature.geometry(), feature.resolved_style().and_then(|style| style.placement)) {
        (None, _) | (_, Some(Placement::Point)) | (Some(Geometry::Lines(_)), Some(Placement::Area)) => AtPoint::Always,
        (Some(_), Some(_)) => AtPoint::Never,
        (Some(Geometry::Area(_)), None) => AtPoint::UnlessInsideAreas,
        (Some(Geometry::Lines(_)), None) => AtPoint::UnlessAlongLines,
    };
    if feature.repeat().is_some() || (at_point == AtPoint::Never && !profile.is_callout) {
        return;
    }
    let kind = Kind {
        class: Class::of(feature, &profile),
        has_size: feature.size().is_some(),
        lowest_zoom: profile.lowest_zoom.unwrap_or(0.0) as u8,
        highest_zoom: profile.highest_zoom.map(f64::to_bits),
        at_point,
    };
    let (tier, weight) = rank(feature, profile.priority);
    // Among the symbols, what must show comes before what only has a marker.
    let is_first = kind.class == Class::Always && (profile.must_show || feature.pin().is_some());
    let rank = (if is_first { i64::MAX } else { tier }, weight);
    for (anchor, place) in (0..).zip(feature.anchors()) {
        visit(kind, Entry { point: unit_point(place), rank, key: (slot, anchor) });
    }
}

#[derive(Debug, Default, PartialEq)]
pub(super) struct Points(BTreeMap<Kind, Quadtree>);

impl Points {
    /// Of the entries that a selection leaves, it has those that are `wanted`.
    pub fn new(
        records: &mut dyn Iterator<Item = (Slot, &Arc<Record>)>,
        selection: Option<&View>,
        is_wanted: &dyn Fn(Kind, &Entry) -> bool,
    ) -> Self {
        let mut all = BTreeMap::<Kind, Vec<Entry>>::new();
        for (slot, record) in records {
            entries(slot, &record.feature, selection, |kind, entry| {
                if is_wanted(kind, &entry) {
                    all.entry(kind).or_default().push(entry);
                }
            });
        }
        let mut trees = BTreeMap::<_, Quadtree>::new();
        for (kind, mut entries) in all {
            // In this order no point is pushed down by a later one.
            sort::unstable_by_key(&mut entries, Entry::order);
            let tree = trees.entry(kind).or_default();
            entries.into_iter().for_each(|entry| tree.insert(entry));
        }
        Self(trees)
    }

    pub fn replace(&mut self, slot: Slot, old: Option<&Feature>, new: Option<&Feature>, selection: Option<&View>) {
        if let Some(old) = old {
            entries(slot, old, selection, |kind, entry| self.0.entry(kind).or_default().remove(&entry));
        }
        if let Some(new) = new {
            entries(slot, new, selection, |kind, entry| self.0.entry(kind).or_default().insert(entry));
        }
    }

    /// Those that are not empty.
    pub fn trees(&self, is_wanted: impl Fn(Kind) -> bool) -> Vec<&Quadtree> {
        self.0.iter().filter(|(kind, tree)| !tree.is_empty() && is_wanted(**kind)).map(|(_, tree)| tree).collect()
    }

    /// The slots of all features in the `wanted` trees that have an anchor in a region, in order.
    pub fn slots_in(&self, region: &dyn Region, is_wanted: impl Fn(Kind) -> bool) -> Vec<Slot> {
        let mut slots = Vec::new();
        let mut visit = |entry: &Entry, _| {
            slots.push(entry.key.0);
            true
        };
        Walk::new(region, &mut visit).thinned(&self.trees(is_wanted), usize::MAX);
        sort::ascending(&mut slots);
        slots.dedup();
        slots
    }

    pub fn len(&self) -> usize {
        self.0.values().map(Quadtree::len).sum()
    }
}
