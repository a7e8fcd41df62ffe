//! The stations inside an area: where a level label has the most room, and some others far from there.
//!
//! The search halves squares, the most promising first, as Agafonkin's *polylabel* does for a circle. Here a distance is
//! the factor by which the label's box could grow before it touched the outline.

use std::{cmp::Ordering, collections::BinaryHeap, sync::Arc};

use super::{Station, TOLERANCE, Wanted};
use crate::geometry::{Edge, Point, Polyline, Rect, Size, hypot};
use crate::solve::ordered;
use crate::sort;

/// The squares that are halved for each text, and the side of the grid of further points that are tried.
const SQUARES: usize = 96;
const SQUARES_IN_MOTION: usize = 32;
const GRID: u8 = 5;
const MOST_STATIONS: usize = 10;
/// The share of its weight that a label loses where it only just fits.
const EDGE_COST: f64 = 0.15;
/// While the map moves, a new label needs this many times the room.
const CAUTION: f64 = 1.15;

pub(super) fn contains(rings: &[Arc<Polyline>], point: Point) -> bool {
    rings.iter().flat_map(|ring| ring.edges()).filter(|edge| edge.passes_right_of(point)).count() % 2 == 1
}

pub(super) struct Outline<'a> {
    rings: &'a [Arc<Polyline>],
    bounds: Rect,
}

/// The least that the larger of its two coordinates is anywhere on an edge.
fn box_distance(from: Point, to: Point) -> f64 {
    let along = to.minus(from);
    let diagonals = [(from.y - from.x) / (along.x - along.y), -(from.x + from.y) / (along.x + along.y)];
    let shares = [0.0, 1.0].into_iter().chain(diagonals.into_iter().filter(|share| (0.0..1.0).contains(share)));
    shares.map(|share| from.plus(along.times(share))).map(|at| at.x.abs().max(at.y.abs())).fold(f64::INFINITY, f64::min)
}

impl<'a> Outline<'a> {
    pub fn new(rings: &'a [Arc<Polyline>]) -> Self {
        let bounds = Rect::enclosing(rings.iter().flat_map(|ring| ring.edges()).map(|edge| edge.bounds()));
        Self { rings, bounds: bounds.unwrap_or_default() }
    }

    /// How many times as large a box could be around a point. It is negative outside.
    fn room(&self, point: Point, size: Size) -> f64 {
        let scaled = |at: Point| Point::new(2.0 * (at.x - point.x) / size.width, 2.0 * (at.y - point.y) / size.height);
        let (mut least, mut is_inside) = (f64::INFINITY, false);
        for edge @ Edge { from, to, .. } in self.rings.iter().flat_map(|ring| ring.edges()) {
            // Most edges lie wholly to one side of the largest box so far.
            let (reach, [a, b]) =
                (Point::new(size.width, size.height).times(least / 2.0), [from.minus(point), to.minus(point)]);
            let is_aside = |a: f64, b: f64, reach: f64| (a > reach && b > reach) || (a < -reach && b < -reach);
            if !is_aside(a.x, b.x, reach.x) && !is_aside(a.y, b.y, reach.y) {
                least = least.min(box_distance(scaled(from), scaled(to)));
            }
            is_inside ^= edge.passes_right_of(point);
        }
        (if is_inside { least } else { -least }) - 2.0 * TOLERANCE * (size.height / size.width).max(1.0)
    }

    /// The room, and among points with about as much, the nearer to the middle the better.
    fn merit(&self, point: Point, size: Size) -> f64 {
        let (room, diagonal) = (self.room(point, size), hypot(self.bounds.width(), self.bounds.height()));
        room - 0.2 * room.abs() * point.distance(self.bounds.centre()) / diagonal
    }

    /// Points that were tried for a box, each with its merit.
    fn search(&self, size: Size, halvings: usize) -> Vec<(f64, Point)> {
        let Rect { x0, y0, .. } = self.bounds;
        let share = |k: u8| (f64::from(k) + 0.5) / f64::from(GRID);
        let on_grid =
            |k: u8| Point::new(x0 + share(k % GRID) * self.bounds.width(), y0 + share(k / GRID) * self.bounds.height());
        let mut tried: Vec<_> = (0..GRID * GRID).map(on_grid).map(|point| (self.merit(point, size), point)).collect();
        // Each square has a bound on the merit in it, the number of its middle among those tried, and half its side.
        let half = (self.bounds.width() / size.width).max(self.bounds.height() / size.height);
        let mut squares = BinaryHeap::from([(i64::MAX, usize::from(GRID * GRID / 2), half.to_bits())]);
        for _ in 0..halvings {
            let Some((_, number, half)) = squares.pop() else { break };
            let (middle, half) = (tried[number].1, f64::from_bits(half) / 2.0);
            for corner in Rect::from(middle).grown(half * size.width / 2.0, half * size.height / 2.0).corners() {
                let merit = self.merit(corner, size);
                squares.push((ordered(merit + half), tried.len(), half.to_bits()));
                tried.push((merit, corner));
            }
        }
        tried
    }

    /// Unset if no text fits there.
    pub fn station(&self, location: Point, wanted: Wanted) -> Option<Station> {
        let least = if wanted.is_cautious { CAUTION } else { 1.0 };
        let fit =
            wanted.fit(|size, wanted| wanted.first_step(least / self.room(location, size).max(f64::MIN_POSITIVE)));
        wanted.reach(fit)?;
        let share = 1.0 - EDGE_COST / (1.0 + self.merit(location, wanted.sizes[0]).max(0.0));
        Some(Station::level(location, share, fit))
    }

    /// The open point inside that has the most room for a box, whether or not that is enough.
    pub fn innermost(&self, size: Size, is_open: &dyn Fn(Point) -> bool) -> Option<Point> {
        let mut tried = self.search(size, SQUARES_IN_MOTION);
        tried.retain(|&(_, point)| is_open(point) && contains(self.rings, point));
        tried.into_iter().max_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, point)| point)
    }

    pub fn stations(&self, wanted: Wanted) -> Vec<Station> {
        let mut stations = Vec::<Station>::new();
        let could_fit = |size: &&Size| size.width <= self.bounds.width() && size.height <= self.bounds.height();
        for &size in wanted.sizes.iter().filter(could_fit) {
            let mut tried = self.search(size, if wanted.is_cautious { SQUARES_IN_MOTION } else { SQUARES });
            sort::by(&mut tried, |a, b| b.0.partial_cmp(&a.0).unwrap_or(Ordering::Equal));
            // Stations are at least a label's height apart, and in a large area a third of the way to its edge.
            let (apart, first) = (size.height * (tried[0].0 / 6.0).max(1.0), stations.len());
            for &(_, point) in tried.iter().take_while(|(merit, _)| *merit > 0.75) {
                let is_apart = stations[first..].iter().all(|other| other.location.distance(point) >= apart);
                if is_apart && stations.len() < first + MOST_STATIONS {
                    stations.extend(self.station(point, wanted));
                }
            }
        }
        stations
    }
}
