//! One feature's line or area, projected.

use std::{cmp::Reverse, hash::BuildHasher, sync::Arc};

use crate::engine::label::{Rank, rank_of};
use crate::geometry::{Lens, Path, Point, Rect};
use crate::model::{Feature, Id, Placement, Slot};
use crate::solve::Text;

/// The most steps in one search for the nearest piece. A street takes a few, and a river of many bends some dozens. Among
/// pieces that lie on top of each other, the search gives up with one that is not the nearest.
const MOST_STEPS: usize = 256;

/// A feature with a geometry. An area is never joined to another.
#[derive(Debug)]
pub(in crate::engine) struct Piece {
    pub feature: Feature,
    pub slot: Slot,
    /// The same for all pieces that may be one line.
    pub name: u64,
    /// In the plane, or in Web Mercator's unit square. The rings of an area end with their first vertex.
    pub paths: Arc<[Path]>,
    pub bounds: Rect,
    /// Rounded to single precision, so that a sum of lengths does not depend on their order.
    pub length: f64,
}

/// The same for all features that may be pieces of one line, and for the labels of that.
pub(in crate::engine) fn name_of(feature: &Feature) -> u64 {
    let text = Text::hash(feature.text().unwrap_or(feature.owner_id()));
    foldhash::quality::FixedState::default().hash_one((text, feature.style()))
}

fn length_of(vertices: &[Point]) -> f64 {
    vertices.windows(2).map(|ends| ends[0].distance(ends[1])).sum()
}

impl Piece {
    /// Unset for a point, and for a line of no length.
    pub(super) fn new(slot: Slot, feature: Feature, lens: Lens) -> Option<Self> {
        let geometry = feature.geometry()?;
        let mut parts = lens.project_parts(geometry.parts(), geometry.is_area());
        parts.iter_mut().for_each(Vec::dedup);
        let length: f64 = parts.iter().map(|part| length_of(part)).sum();
        let paths: Arc<[_]> = parts.into_iter().filter_map(Path::new).collect();
        let bounds = Rect::enclosing(paths.iter().map(Path::bounds))?;
        let length = f64::from((length as f32).min(f32::MAX));
        Some(Self { name: name_of(&feature), feature, slot, paths, bounds, length })
    }

    pub fn is_area(&self) -> bool {
        self.feature.geometry().is_some_and(|geometry| geometry.is_area())
    }

    pub fn has_shields(&self) -> bool {
        self.feature.resolved_style().is_some_and(|style| style.placement == Some(Placement::Shield))
    }

    /// The highest in rank comes first, and among equals the least id.
    pub fn order(&self) -> (Reverse<Rank>, &Id) {
        (Reverse(rank_of(&self.feature)), self.feature.id())
    }

    /// Whether a line's labels say the same whichever of the two is its owner. Weights and zooms are those of each stretch.
    pub(super) fn gives_same_labels(&self, other: &Self) -> bool {
        let label = |piece: &Self| piece.feature.repeated(0, 0.0).at(Point::default()).with_lowest_zoom(None);
        std::ptr::eq(self, other) || (self.feature.id() == other.feature.id() && label(self) == label(other))
    }

    /// Whether every view draws both or neither, at each zoom.
    pub(super) fn is_drawn_like(&self, other: &Self) -> bool {
        let a = &self.feature;
        let b = &other.feature;
        (a.id(), a.shared_style(), a.lowest_zoom()) == (b.id(), b.shared_style(), b.lowest_zoom())
            && (a.weight(), a.priority(), a.properties()) == (b.weight(), b.priority(), b.properties())
    }

    /// Its weight as a share of another, and at most 1.
    pub fn share_of(&self, weight: f64) -> f64 {
        if self.feature.weight() < weight { self.feature.weight() / weight } else { 1.0 }
    }

    /// How far a point is from it, in the nearest copy of the world. Unset unless that is less than `most`.
    pub fn distance(&self, point: Point, most: f64, lens: Lens) -> Option<f64> {
        let mut unlimited = usize::MAX;
        self.distance_in_steps(point, most, lens, &mut unlimited)
    }

    fn distance_in_steps(&self, point: Point, most: f64, lens: Lens, steps: &mut usize) -> Option<f64> {
        let point = self.nearest_copy(point, lens);
        if self.bounds.distance(point) >= most {
            return None;
        }
        let least = self.paths.iter().fold(most, |least, path| path.distance(point, least, steps));
        (least < most).then_some(least)
    }

    fn nearest_copy(&self, point: Point, lens: Lens) -> Point {
        point.plus(lens.shift_towards(point, self.bounds.centre()))
    }
}

/// The one of some pieces that is nearest to a point.
pub(in crate::engine) fn nearest_piece(pieces: &[Arc<Piece>], point: Point, lens: Lens) -> Option<&Arc<Piece>> {
    // The piece with the nearest box goes first. It rules out nearly all others by their boxes.
    let mut nearest = None;
    let mut least = f64::INFINITY;
    for piece in pieces {
        let to_box = piece.bounds.distance(piece.nearest_copy(point, lens));
        if to_box < least {
            least = to_box;
            nearest = Some(piece);
        }
        if least == 0.0 {
            break;
        }
    }
    let mut steps = MOST_STEPS;
    least = f64::INFINITY;
    for piece in nearest.into_iter().chain(pieces) {
        if let Some(distance) = piece.distance_in_steps(point, least, lens, &mut steps) {
            least = distance;
            nearest = Some(piece);
        }
        if steps == 0 {
            break;
        }
    }
    nearest
}
