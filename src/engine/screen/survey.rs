//! A session as screens read it. One survey serves all the screens on it.

use std::{collections::BTreeMap, fmt::Debug, sync::Arc};

use super::pyramid::{Pyramid, Spot};
use crate::engine::{site::tier_of, terrain::Terrain};
use crate::geometry::{Lens, Perspective, Point, mercator};
use crate::model::{Delta, Feature, Id, MAX_ZOOM, Obstacle, Obstacles, Records, Settings, Slot};

/// A session that a screen labels.
pub(crate) trait Source: Debug + Send + Sync {
    /// Calls `reader` with the session's last revision, unless there is no such geographic session now.
    fn read(&self, reader: &mut dyn FnMut(Scenery));
}

#[derive(Clone, Copy)]
pub(crate) struct Scenery<'a> {
    pub settings: &'a Settings,
    pub records: &'a Records,
    pub survey: &'a Survey,
}

#[derive(Debug)]
pub(crate) struct Survey {
    /// By the whole zoom from which features are drawn, so that those which are not yet take no other's place.
    pyramids: BTreeMap<u8, Pyramid>,
    pub(super) terrain: Arc<Terrain>,
}

pub(super) fn unit_point(place: Point) -> Point {
    let unit = mercator::project(place);
    Point::new(unit.x.rem_euclid(1.0), unit.y)
}

fn spots(slot: Slot, feature: &Feature) -> impl Iterator<Item = (u8, Spot)> {
    let tier = if feature.insists() { i64::MAX } else { tier_of(feature) };
    let (zoom, rank) = (feature.lowest_zoom().unwrap_or(0.0) as u8, (tier, feature.weight().abs().to_bits()));
    (0..)
        .zip(feature.anchors())
        .map(move |(anchor, place)| (zoom, Spot { point: unit_point(place), rank, key: (slot, anchor) }))
}

impl Survey {
    /// A source's frame is its own affair, so only a screen's is given.
    pub fn new(records: &Records, obstacles: &Obstacles, frame: Option<crate::Rect>) -> Self {
        let terrain = Arc::new(Terrain::new(Lens::globe(MAX_ZOOM.into(), 0.0), frame));
        let mut survey = Self { pyramids: BTreeMap::new(), terrain };
        let mut all: Vec<_> = records.iter().flat_map(|(slot, record)| spots(slot, &record.feature)).collect();
        // In this order no point is pushed down by a later one.
        all.sort_unstable_by_key(|(_, spot)| spot.order());
        for (zoom, spot) in all {
            survey.pyramids.entry(zoom).or_default().insert(spot);
        }
        for (id, obstacle) in obstacles.iter() {
            survey.set_obstacle(id, Some(obstacle));
        }
        survey
    }

    pub fn advance(&mut self, delta: &Delta) {
        for change in &delta.changes {
            let [old, new] = [change.before(), change.after()].map(|record| record.map(|record| &record.feature));
            self.set_feature(change.slot, old, new);
        }
        for (id, obstacle) in &delta.obstacles {
            self.set_obstacle(id, obstacle.as_deref());
        }
    }

    pub(in crate::engine) fn set_feature(&mut self, slot: Slot, old: Option<&Feature>, new: Option<&Feature>) {
        if old == new {
            return;
        }
        for (zoom, spot) in old.into_iter().flat_map(|old| spots(slot, old)) {
            self.pyramids.entry(zoom).or_default().remove(&spot);
        }
        for (zoom, spot) in new.into_iter().flat_map(|new| spots(slot, new)) {
            self.pyramids.entry(zoom).or_default().insert(spot);
        }
    }

    /// A screen holds the terrain only during a frame, so it is seldom copied.
    pub(in crate::engine) fn set_obstacle(&mut self, id: &Id, obstacle: Option<&Obstacle>) {
        Arc::make_mut(&mut self.terrain).set(id, obstacle, f64::INFINITY);
    }

    pub(super) fn visit(&self, view: &Perspective, zoom: f64, mut visit: impl FnMut(&Spot, Point)) -> u64 {
        self.pyramids.range(..=zoom as u8).map(|(_, pyramid)| pyramid.visit(view, &mut visit)).sum()
    }
}
