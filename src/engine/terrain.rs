//! The obstacles and the frame, as one level sees them.

use std::collections::BTreeMap;

use crate::geometry::{Edge, Index, Lens, Point, Rect, Track, encloses};
use crate::model::{Id, Obstacle};

/// The outline of an obstacle or of the frame.
#[derive(Debug)]
pub(super) struct Outline {
    /// The frame has none.
    pub id: Option<Id>,
    edges: Vec<Edge>,
    /// The box of what the edges enclose, if they are closed.
    area: Option<Rect>,
}

impl Outline {
    fn new(id: Option<Id>, obstacle: &Obstacle, lens: &Lens) -> Self {
        let path = |points: &[Point], radius: f64, closed: bool| -> Vec<Edge> {
            let points = unwrapped(points, lens);
            let ends = points.iter().skip(1).chain(points.first().filter(|_| closed));
            points.iter().zip(ends).map(|(&from, &to)| Edge { from, to, radius }).collect()
        };
        let edges = match obstacle {
            Obstacle::Line { points, width } => path(points, width / 2.0, false),
            Obstacle::Polygon(rings) => rings.iter().flat_map(|ring| path(ring, 0.0, true)).collect(),
            Obstacle::Rect(rect) => {
                let east = if rect.x1 < rect.x0 { rect.x1 + 360.0 } else { rect.x1 };
                let corners = Rect { x1: east, ..*rect }.corners().map(|corner| lens.project(corner));
                (0..4).map(|i| Edge { from: corners[i], to: corners[(i + 1) % 4], radius: 0.0 }).collect()
            }
        };
        let closed = !matches!(obstacle, Obstacle::Line { .. });
        Self { id, area: Rect::enclosing(edges.iter().map(Edge::bounds)).filter(|_| closed), edges }
    }

    /// Boxes that together cover the obstacle.
    fn cover(&self) -> Vec<Rect> {
        self.area.map_or_else(|| self.edges.iter().map(Edge::bounds).collect(), |area| vec![area])
    }
}

/// Projects a path so that each step takes the short way round the world.
fn unwrapped(points: &[Point], lens: &Lens) -> Vec<Point> {
    let mut last = points.first().map_or(0.0, |point| point.x);
    let step = |point: &Point| {
        let jump = point.x - last;
        let wraps = *lens != Lens::Plane && jump.abs() > 180.0 && jump.abs() != 360.0;
        last = if wraps { point.x - 360.0 * (jump / 360.0).round() } else { point.x };
        lens.project(Point::new(last, point.y))
    };
    points.iter().map(step).collect()
}

/// An outline's number, and one of its edges or else its inside.
type Key = (u32, Option<u32>);

#[derive(Debug)]
pub(super) struct Terrain {
    lens: Lens,
    frame: Option<Outline>,
    outlines: BTreeMap<u32, Outline>,
    numbers: BTreeMap<Id, u32>,
    index: Index<Key>,
}

impl Terrain {
    pub fn new(lens: Lens, frame: Option<Rect>) -> Self {
        let frame = frame.map(|frame| Outline::new(None, &Obstacle::Rect(frame), &lens));
        Self { lens, frame, outlines: BTreeMap::new(), numbers: BTreeMap::new(), index: Index::default() }
    }

    pub fn is_empty(&self) -> bool {
        self.frame.is_none() && self.outlines.is_empty()
    }

    /// Replaces or removes an obstacle. Returns the boxes that it left, and those that it now covers.
    pub fn set(&mut self, id: &Id, obstacle: Option<&Obstacle>) -> [Vec<Rect>; 2] {
        let entries = |number: u32, outline: &Outline| -> Vec<(Rect, Key)> {
            let edges = (0..).zip(&outline.edges).map(|(k, edge)| (edge.bounds(), (number, Some(k))));
            edges.chain(outline.area.map(|area| (area, (number, None)))).collect()
        };
        let mut covers = [Vec::new(), Vec::new()];
        if let Some((number, old)) = self.numbers.remove(id).and_then(|number| self.outlines.remove_entry(&number)) {
            self.index.update(entries(number, &old), Vec::new());
            covers[0] = old.cover();
        }
        if let Some(obstacle) = obstacle {
            let outline = Outline::new(Some(id.clone()), obstacle, &self.lens);
            let next = self.outlines.last_key_value().map_or(0, |last| last.0.wrapping_add(1));
            let number = (next..=u32::MAX).chain(0..).find(|n| !self.outlines.contains_key(n)).unwrap_or(next);
            self.index.update(Vec::new(), entries(number, &outline));
            covers[1] = outline.cover();
            self.numbers.insert(id.clone(), number);
            self.outlines.insert(number, outline);
        }
        covers
    }

    /// Visits the edges that may meet `area`, the frame's too.
    pub fn edges<'a>(&'a self, area: &Rect, mut visit: impl FnMut(&'a Outline, Edge)) {
        for shift in self.lens.shifts() {
            let back = area.shifted(shift.times(-1.0));
            if let Some(frame) = &self.frame {
                frame.edges.iter().filter(|e| e.bounds().meets(&back)).for_each(|e| visit(frame, e.shifted(shift)));
            }
            self.index.visit(&back, |(number, edge)| {
                if let (Some(outline), Some(edge)) = (self.outlines.get(&number), edge) {
                    visit(outline, outline.edges[edge as usize].shifted(shift));
                }
            });
        }
    }

    /// What rules out a track that no edge crosses: an obstacle that it lies in, or the frame that it lies outside.
    pub fn swallows(&self, track: &Track) -> Option<&Outline> {
        let centres = || self.lens.shifts().map(|shift| track.sweep().centre().plus(shift));
        let mut found = self.frame.as_ref().filter(|frame| !centres().any(|centre| encloses(&frame.edges, centre)));
        for centre in centres() {
            self.index.visit(&centre.into(), |(number, edge)| {
                let outline = self.outlines.get(&number).filter(|_| edge.is_none() && found.is_none());
                found = found.or(outline.filter(|outline| encloses(&outline.edges, centre)));
            });
        }
        found
    }
}
