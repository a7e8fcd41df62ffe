//! Decides which ends of pieces are joined. That depends only on the two pieces, and not on the order in which they came.

use std::ops::ControlFlow;

use super::{
    network::{End, Link, Network},
    piece::Piece,
};
use crate::geometry::{Edge, Lens, Point, Rect};
use crate::model::Slot;
use crate::sort;

/// Ends are the same if they are this near: a centimetre on the globe, and a ten-millionth in the plane.
const SAME_ON_GLOBE: f64 = 0.01 * METRE;
const SAME_IN_PLANE: f64 = 1e-7;
/// In Web Mercator's unit square, at the equator.
const METRE: f64 = 1.0 / 40_075_016.0;
/// A gap is bridged up to a metre, or in the plane this share of the text's height.
const GAP_IN_PLANE: f64 = 0.01;
/// The same as a share of the shorter piece, for maps of a small scale. Tiles round to a 4,096th of their width.
const GAP_SHARE: f64 = 1e-3;
/// No gap is bridged that is more than this share of the shorter piece.
const MOST_GAP_SHARE: f64 = 0.25;
/// Ends whose directions have a greater cosine lie side by side, as those of two carriageways do.
const SIDE_BY_SIDE: f64 = 0.5;
/// The two lengths of an overlap, one along each piece, differ by at most this share.
const OVERLAP_SHARE: f64 = 0.05;
/// No longer overlap is looked for. Those of tiles have a few edges.
const MOST_OVERLAP_EDGES: usize = 256;
/// The search around one end stops after so many chunks, or so many of its own name. Only a pile of lines has as many.
const MOST_CHUNKS: usize = 4096;
const MOST_NAMESAKES: usize = 64;

/// One path of a piece, seen from one of its ends.
#[derive(Clone, Copy)]
pub(super) struct FromEnd<'a> {
    piece: &'a Piece,
    vertices: &'a [Point],
    is_reversed: bool,
}

/// How a line goes on from one end with another.
#[derive(Clone, Copy)]
pub(super) struct Joint {
    /// The number of the second path's vertex, counted from its end, with which it goes on.
    pub next_vertex: usize,
    /// Whether that vertex takes the place of the first path's last, because the two are nearly the same.
    pub replaces_last: bool,
}

impl<'a> FromEnd<'a> {
    pub fn new(piece: &'a Piece, end: u32) -> Self {
        Self { piece, vertices: piece.paths[end as usize / 2].vertices(), is_reversed: end % 2 == 1 }
    }

    pub fn vertex(self, number: usize) -> Point {
        self.vertices[if self.is_reversed { self.vertices.len() - 1 - number } else { number }]
    }

    pub fn len(self) -> usize {
        self.vertices.len()
    }

    /// -1 if the line runs straight on from one to the other, and 1 if it turns back.
    pub fn cosine(self, other: Self) -> f64 {
        let direction =
            |end: Self| end.vertex(1).minus(end.vertex(0)).times(1.0 / end.vertex(1).distance(end.vertex(0)));
        direction(self).dot(direction(other))
    }

    /// The first of its edges that is near a point, and how far along it that point lies.
    fn passes(self, point: Point, tolerance: f64) -> Option<(usize, f64)> {
        let mut behind = 0.0;
        for number in 0..MOST_OVERLAP_EDGES.min(self.len() - 1) {
            let edge = Edge { from: self.vertex(number), to: self.vertex(number + 1), radius: 0.0 };
            if edge.distance(point) <= tolerance {
                return Some((number, behind + edge.from.distance(point)));
            }
            behind += edge.from.distance(edge.to);
        }
        None
    }

    fn is_longer_than(self, length: f64) -> bool {
        let mut behind = 0.0;
        (1..self.len()).any(|number| {
            behind += self.vertex(number - 1).distance(self.vertex(number));
            behind > length
        })
    }

    /// Unset unless the two ends are the same, or a small gap apart, or run on along each other.
    pub fn joint(self, next: Self, lens: Lens) -> Option<Joint> {
        let shift = lens.shift_towards(next.vertex(0), self.vertex(0));
        let gap = self.vertex(0).distance(next.vertex(0).plus(shift));
        let end_to_end = Joint { next_vertex: 0, replaces_last: true };
        if gap <= same_distance(lens) {
            return Some(end_to_end);
        }
        let tolerance = widest_gap(self.piece, lens).min(widest_gap(next.piece, lens));
        if gap <= tolerance {
            return (self.cosine(next) < SIDE_BY_SIDE).then_some(end_to_end);
        }
        if std::ptr::eq(self.vertices, next.vertices) {
            return None;
        }
        let own_end = self.vertex(0).minus(shift);
        let (edge, along_next) = next.passes(own_end, tolerance)?;
        let (_, along_own) = self.passes(next.vertex(0).plus(shift), tolerance)?;
        let is_same_stretch =
            (along_own - along_next).abs() <= OVERLAP_SHARE * along_own.max(along_next) + 2.0 * tolerance;
        let goes_on = |end: Self, overlap: f64| end.is_longer_than(overlap + 2.0 * tolerance);
        // An edge that is hardly longer than the tolerance could point anywhere.
        let replaces_last = next.vertex(edge + 1).distance(own_end) <= 8.0 * tolerance;
        (is_same_stretch && goes_on(self, along_own) && goes_on(next, along_next))
            .then_some(Joint { next_vertex: edge + 1, replaces_last })
    }
}

fn same_distance(lens: Lens) -> f64 {
    if lens == Lens::Plane { SAME_IN_PLANE } else { SAME_ON_GLOBE }
}

fn widest_gap(piece: &Piece, lens: Lens) -> f64 {
    let height = piece.feature.size().unwrap_or_default().height;
    let least = if lens == Lens::Plane { GAP_IN_PLANE * height } else { METRE };
    // The many parts of one feature are no more likely to meet than as many features.
    let length = piece.length / piece.paths.len() as f64;
    least.max(GAP_SHARE * length).min(MOST_GAP_SHARE * length)
}

impl Network {
    /// Links the ends of a piece that has just been added. Returns the number of steps taken.
    pub fn link(&mut self, slot: Slot) -> u64 {
        let piece = self.nodes[&slot].piece.clone();
        let mut steps = 0;
        if piece.is_area() {
            return steps;
        }
        // Pieces that were linked earlier have made theirs already.
        let mut known: foldhash::HashSet<_> = self.nodes[&slot].links.iter().copied().collect();
        for own_end in 0..2 * piece.paths.len() as u32 {
            let own = FromEnd::new(&piece, own_end);
            for other in self.ends_near(own, &mut steps) {
                if other == (slot, own_end) || known.contains(&Link { own_end, other }) {
                    continue;
                }
                if own.joint(FromEnd::new(&self.nodes[&other.0].piece, other.1), self.lens).is_some() {
                    self.add_link((slot, own_end), other);
                    self.add_link(other, (slot, own_end));
                    if other.0 == slot {
                        known.insert(Link { own_end: other.1, other: (slot, own_end) });
                    }
                }
            }
        }
        steps
    }

    fn add_link(&mut self, (slot, own_end): End, other: End) {
        if let Some(node) = self.nodes.get_mut(&slot) {
            node.links.push(Link { own_end, other });
        }
    }

    /// Both ends of each path of the same name that passes near an end.
    fn ends_near(&self, end: FromEnd, steps: &mut u64) -> Vec<End> {
        let area = Rect::around(end.vertex(0), widest_gap(end.piece, self.lens).max(same_distance(self.lens)));
        let mut ends = Vec::new();
        let mut chunks = 0;
        let _ = self.visit(&area, end.piece.has_shields(), &mut |node, chunk, _| {
            chunks += 1;
            if node.piece.name == end.piece.name && !node.piece.is_area() {
                let path = node.chunks[chunk as usize].path;
                ends.extend([2 * path, 2 * path + 1].map(|end| (node.piece.slot, end)));
            }
            let is_enough = chunks == MOST_CHUNKS || ends.len() == 2 * MOST_NAMESAKES;
            if is_enough { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        });
        *steps += chunks as u64;
        sort::ascending(&mut ends);
        ends.dedup();
        ends
    }
}
