//! A line that is measured along its length, as a name that follows it is.

use std::ops::Range;

use super::{Edge, Point, Span, greater, lesser};

/// A stretch whose chord is shorter than this share of it zigzags, whatever the angles between the chords are.
const LEAST_CHORD: f64 = 0.93;

/// Before its start and after its end, it runs straight on.
#[derive(Debug)]
pub(crate) struct Polyline {
    /// At least two, and none the same as the one before.
    vertices: Box<[Point]>,
    /// From the start to each vertex.
    distances: Box<[f64]>,
    /// For each edge, the sum of the angles by which the line has turned before it, to either side.
    turns: Box<[f64]>,
}

/// In radians, from 0 to π.
fn angle_between(a: Point, b: Point) -> f64 {
    libm::atan2(a.x * b.y - a.y * b.x, a.x * b.x + a.y * b.y).abs()
}

impl Polyline {
    /// Unset if the line has no length.
    pub fn new(mut vertices: Vec<Point>) -> Option<Self> {
        vertices.dedup();
        if vertices.len() < 2 {
            return None;
        }
        let mut distances = Vec::with_capacity(vertices.len());
        let mut turns = Vec::with_capacity(vertices.len() - 1);
        distances.push(0.0);
        turns.push(0.0);
        for (k, ends) in vertices.windows(2).enumerate() {
            distances.push(distances[k] + ends[0].distance(ends[1]));
        }
        for (k, corner) in vertices.windows(3).enumerate() {
            turns.push(turns[k] + angle_between(corner[1].minus(corner[0]), corner[2].minus(corner[1])));
        }
        Some(Self { vertices: vertices.into(), distances: distances.into(), turns: turns.into() })
    }

    pub fn length(&self) -> f64 {
        self.distances[self.distances.len() - 1]
    }

    pub fn whole(&self) -> Span {
        Span::new(0.0, self.length())
    }

    pub fn edges(&self) -> impl Iterator<Item = Edge> {
        self.vertices.windows(2).map(|ends| Edge { from: ends[0], to: ends[1], radius: 0.0 })
    }

    fn edge_at(&self, distance: f64) -> usize {
        self.distances.partition_point(|&other| other <= distance).clamp(1, self.vertices.len() - 1) - 1
    }

    #[inline]
    fn on_edge(&self, edge: usize, distance: f64) -> Point {
        let length = greater(self.distances[edge + 1] - self.distances[edge], f64::MIN_POSITIVE);
        let along = self.vertices[edge + 1].minus(self.vertices[edge]);
        self.vertices[edge].plus(along.times((distance - self.distances[edge]) / length))
    }

    /// The point that lies so far from the start.
    #[inline]
    pub fn at(&self, distance: f64) -> Point {
        self.on_edge(self.edge_at(distance), distance)
    }

    /// The same for a point on `edge` or on a later one, which it is set to.
    #[inline]
    fn walk_to(&self, distance: f64, edge: &mut usize) -> Point {
        while *edge + 2 < self.vertices.len() && self.distances[*edge + 1] <= distance {
            *edge += 1;
        }
        self.on_edge(*edge, distance)
    }

    fn inner_vertices(&self, span: Span) -> Range<usize> {
        self.edge_at(span.lo) + 1..self.edge_at(span.hi) + 1
    }

    /// The first end of a stretch, the vertices within it, and its last end.
    #[inline]
    pub fn ends_and_inner_vertices(&self, span: Span) -> (Point, &[Point], Point) {
        let inner = self.inner_vertices(span);
        (self.on_edge(inner.start - 1, span.lo), &self.vertices[inner.clone()], self.on_edge(inner.end - 1, span.hi))
    }

    /// The same, one after the other.
    pub fn part(&self, span: Span) -> impl DoubleEndedIterator<Item = Point> {
        let (first, inner, last) = self.ends_and_inner_vertices(span);
        [first].into_iter().chain(inner.iter().copied()).chain([last])
    }

    /// Of the edges that a stretch lies on, the place that is nearest to a point: how far along it is, and how far off.
    pub fn nearest(&self, point: Point, span: Span) -> (f64, f64) {
        let on_edge = |edge: usize| {
            let (along, apart) = (self.vertices[edge + 1].minus(self.vertices[edge]), point.minus(self.vertices[edge]));
            let length = greater(self.distances[edge + 1] - self.distances[edge], f64::MIN_POSITIVE);
            let distance = self.distances[edge] + ((apart.x * along.x + apart.y * along.y) / length).clamp(0.0, length);
            (distance, self.on_edge(edge, distance).distance(point))
        };
        let places = (self.edge_at(span.lo)..=self.edge_at(span.hi)).map(on_edge);
        places.min_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or((0.0, f64::INFINITY))
    }

    /// The sum of the angles by which a stretch turns, in radians.
    pub fn turning(&self, span: Span) -> f64 {
        self.turns[self.edge_at(span.hi)] - self.turns[self.edge_at(span.lo)]
    }

    /// Whether a stretch turns by at most `limit` from any part of length `step` to the next, wherever those begin.
    pub fn bends_gently(&self, span: Span, step: f64, limit: f64) -> bool {
        if self.turning(span) <= limit {
            return true;
        }
        let step = step.min(span.length() / 2.0);
        let least_cosine = libm::cos(limit);
        let corners = &self.distances[self.inner_vertices(span)];
        let is_gentle_beside_corners = |shift: f64| {
            // The edges on which the two parts begin, meet and end. They only move on.
            let mut edges = [self.edge_at(span.lo); 3];
            corners.iter().all(|corner| {
                let distance = (corner + shift).max(span.lo + step).min(span.hi - step);
                let behind = self.walk_to(distance - step, &mut edges[0]);
                let middle = self.walk_to(distance, &mut edges[1]);
                let ahead = self.walk_to(distance + step, &mut edges[2]);
                let [before, after] = [middle.minus(behind), ahead.minus(middle)];
                let [before_squared, after_squared] = [before, after].map(|chord| chord.dot(chord));
                lesser(before_squared, after_squared) >= (LEAST_CHORD * step).powi(2)
                    && before.dot(after) >= least_cosine * (before_squared * after_squared).sqrt()
            })
        };
        // The angle is greatest where the middle or an end of the two parts passes a vertex.
        [0.0, -step, step].into_iter().all(is_gentle_beside_corners)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn corner(degrees: f64) -> Polyline {
        let (sin, cos) = libm::sincos(degrees.to_radians());
        Polyline::new(vec![Point::new(-50.0, 0.0), Point::new(0.0, 0.0), Point::new(50.0 * cos, 50.0 * sin)]).unwrap()
    }

    #[test]
    fn it_runs_straight_on_past_its_ends() {
        assert_eq!(corner(90.0).at(-10.0), Point::new(-60.0, 0.0));
        assert!(corner(90.0).at(110.0).distance(Point::new(0.0, 60.0)) < 1e-9);
    }

    #[test]
    fn a_corner_counts_in_full_wherever_it_lies_in_a_stretch() {
        for start in 0..20 {
            let span = Span::new(start.into(), f64::from(start) + 70.0);
            assert!(corner(34.0).bends_gently(span, 14.0, 35_f64.to_radians()));
            assert!(!corner(36.0).bends_gently(span, 14.0, 35_f64.to_radians()));
        }
    }
}
