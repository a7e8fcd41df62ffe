use std::{collections::BTreeMap, ops::Bound, sync::Arc};

use super::{Id, Invalid, Space};
use crate::geometry::{Point, Rect};

/// Something that no label covers, in the session's coordinates.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "daemon", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Obstacle {
    /// A rectangle.
    Rect(Rect),
    /// A line with round joins, such as a route.
    Line {
        /// Two or more vertices.
        points: Vec<Point>,
        /// The stroke's width, in the unit of label sizes.
        width: f64,
    },
    /// A polygon, as rings of three or more vertices. A ring inside another is a hole.
    Polygon(Vec<Vec<Point>>),
}

impl Obstacle {
    pub(crate) fn vertices(&self) -> usize {
        match self {
            Self::Rect(_) => 4,
            Self::Line { points, .. } => points.len(),
            Self::Polygon(rings) => rings.iter().map(Vec::len).sum(),
        }
    }

    /// About what it takes in a store.
    pub(crate) fn bytes(&self) -> usize {
        24 + self.vertices() * size_of::<Point>()
    }

    pub(crate) fn check(&self, space: &Space) -> Result<(), Invalid> {
        match self {
            Self::Rect(rect) => space.check_area(rect).map_err(|fault| fault.within("rect")),
            Self::Line { points, width } => space
                .check_path(points, 2)
                .and(Invalid::unless_length("width", *width))
                .map_err(|fault| fault.within("line")),
            Self::Polygon(rings) if rings.is_empty() => Err(Invalid::new("polygon.rings", "must list a ring")),
            Self::Polygon(rings) => rings.iter().enumerate().try_for_each(|(i, ring)| {
                space.check_path(ring, 3).map_err(|fault| fault.within(format_args!("polygon.rings[{i}]")))
            }),
        }
    }
}

/// A session's obstacles, in the order of their ids.
#[derive(Clone, Debug, Default)]
pub(crate) struct Obstacles {
    by_id: BTreeMap<Id, Arc<Obstacle>>,
    bytes: usize,
}

impl Obstacles {
    pub fn len(&self) -> usize {
        self.by_id.len()
    }

    /// About what they take in a store.
    pub fn bytes(&self) -> usize {
        self.bytes
    }

    pub fn get(&self, id: &str) -> Option<&Arc<Obstacle>> {
        self.by_id.get(id)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&Id, &Arc<Obstacle>)> {
        self.by_id.iter()
    }

    pub fn after(&self, id: &Id) -> impl Iterator<Item = (&Id, &Arc<Obstacle>)> + use<'_> {
        self.by_id.range::<Id, _>((Bound::Excluded(id), Bound::Unbounded))
    }

    /// Adds, replaces or removes one, and returns what had its id.
    pub fn set(&mut self, id: Id, obstacle: Option<Arc<Obstacle>>) -> Option<Arc<Obstacle>> {
        self.bytes += obstacle.as_deref().map_or(0, Obstacle::bytes);
        let old = match obstacle {
            Some(obstacle) => self.by_id.insert(id, obstacle),
            None => self.by_id.remove(&id),
        };
        self.bytes -= old.as_deref().map_or(0, Obstacle::bytes);
        old
    }
}
