//! A quadtree that has the highest in rank at its top. However many points a screen sees, it reads only so many for its area.

use std::{cmp::Reverse, collections::BinaryHeap};

use crate::engine::label::{Key, Rank};
use crate::geometry::{Perspective, Point, Rect, Tile};

/// The points in one node.
const CAPACITY: usize = 12;
/// A node's children are read if it is drawn larger than this many pixels.
const CELL: f64 = 96.0;
/// Nodes this far down take any number of points. They are a few pixels across at the highest zoom.
const DEEPEST: u32 = 28;

/// Some ground, and how large it is drawn.
pub(super) trait Region: Copy {
    /// How many pixels across a square is drawn, unless none of it is in view.
    fn apparent_size(self, middle: Point, side: f64) -> Option<f64>;

    fn pixel_in_view(self, point: Point) -> Option<Point>;
}

impl Region for &Perspective {
    fn apparent_size(self, middle: Point, side: f64) -> Option<f64> {
        Perspective::apparent_size(self, middle, side)
    }

    #[inline]
    fn pixel_in_view(self, point: Point) -> Option<Point> {
        Perspective::pixel_in_view(self, point)
    }
}

impl Region for Tile {
    fn apparent_size(self, middle: Point, side: f64) -> Option<f64> {
        self.bounds().overlaps(&Rect::around(middle, side / 2.0)).then(|| side * self.scale())
    }

    fn pixel_in_view(self, point: Point) -> Option<Point> {
        // Rounding puts the poles just outside of the unit square.
        let point = Point::new(point.x, point.y.clamp(0.0, 1.0));
        self.bounds().meets(&point.into()).then(|| point.times(self.scale()))
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Entry {
    /// In Web Mercator's unit square.
    pub point: Point,
    pub rank: Rank,
    pub key: Key,
}

impl Entry {
    pub fn order(&self) -> (Reverse<Rank>, Key) {
        (Reverse(self.rank), self.key)
    }

    fn quadrant(&self, depth: u32) -> usize {
        let bit = |along: f64| {
            ((along * f64::from(1 << 30)).clamp(0.0, f64::from((1 << 30) - 1)) as usize) >> (29 - depth) & 1
        };
        bit(self.point.x) | bit(self.point.y) << 1
    }
}

/// A node has the best of the points in its square that its ancestors do not have, the best first.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Quadtree {
    entries: Vec<Entry>,
    children: Option<Box<[Self; 4]>>,
    /// With those of its children.
    len: usize,
}

/// A node, with the middle and the side of its square.
#[derive(Clone, Copy)]
struct Square<'a>(&'a Quadtree, Point, f64);

impl Square<'_> {
    fn children(self) -> impl Iterator<Item = Self> {
        let Self(node, middle, side) = self;
        let children = (0_u8..).zip(node.children.iter().flat_map(|children| children.iter()));
        children.filter(|(_, child)| !child.is_empty()).map(move |(quadrant, child)| {
            let towards = Point::new(f64::from(quadrant & 1) - 0.5, f64::from(quadrant >> 1) - 0.5);
            Self(child, middle.plus(towards.times(side / 2.0)), side / 2.0)
        })
    }

    fn count_in(self, view: impl Region) -> usize {
        let Self(node, middle, side) = self;
        if view.apparent_size(middle, side).is_none() {
            return 0;
        }
        let corners = Rect::around(middle, side / 2.0).corners();
        if side < 0.25 && corners.iter().all(|&corner| view.pixel_in_view(corner).is_some()) {
            return node.len;
        }
        let own = node.entries.iter().filter(|entry| view.pixel_in_view(entry.point).is_some()).count();
        own + self.children().map(|child| child.count_in(view)).sum::<usize>()
    }
}

impl Quadtree {
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub fn insert(&mut self, mut entry: Entry) {
        let mut node = self;
        for depth in 0..=DEEPEST {
            node.len += 1;
            let is_full = node.entries.len() >= CAPACITY && depth < DEEPEST;
            if !is_full || node.entries[CAPACITY - 1].order() > entry.order() {
                let lowest = node.entries.pop_if(|_| is_full);
                node.entries.insert(node.entries.partition_point(|other| other.order() < entry.order()), entry);
                let Some(lowest) = lowest else { return };
                entry = lowest;
            }
            node = &mut node.children.get_or_insert_default()[entry.quadrant(depth)];
        }
    }

    /// The entry has to be there.
    pub fn remove(&mut self, entry: &Entry) {
        self.remove_at(entry, 0);
    }

    fn remove_at(&mut self, entry: &Entry, depth: u32) {
        match self.entries.binary_search_by_key(&entry.order(), Entry::order) {
            Ok(place) => _ = self.take(place),
            Err(_) => {
                self.len -= 1;
                self.children.iter_mut().for_each(|all| all[entry.quadrant(depth)].remove_at(entry, depth + 1));
            }
        }
        self.children.take_if(|children| children.iter().all(Self::is_empty));
    }

    /// Takes a point out, and fills the gap with the best of the children's.
    fn take(&mut self, place: usize) -> Entry {
        let entry = self.entries.remove(place);
        self.len -= 1;
        let children = self.children.iter_mut().flat_map(|children| children.iter_mut());
        if let Some(best) = children.filter(|child| !child.is_empty()).min_by_key(|child| child.entries[0].order()) {
            self.entries.push(best.take(0));
        }
        self.children.take_if(|children| children.iter().all(Self::is_empty));
        entry
    }

    fn root(&self) -> Square<'_> {
        Square(self, Point::new(0.5, 0.5), 1.0)
    }

    /// Visits the points in view that rank high enough for where they are, each with its pixel. If only a `share` of
    /// them will count, it reads that many more. Returns the steps taken.
    pub fn sample(&self, view: impl Region, share: f64, mut visit: impl FnMut(&Entry, Point)) -> u64 {
        let (mut squares, mut steps) = (vec![self.root()], 0);
        while let Some(square @ Square(node, middle, side)) = squares.pop() {
            let Some(size) = view.apparent_size(middle, side) else { continue };
            for entry in node.entries.iter().take(CAPACITY) {
                steps += 1;
                if let Some(pixel) = view.pixel_in_view(entry.point) {
                    visit(entry, pixel);
                }
            }
            squares.extend(square.children().filter(|_| size > CELL * share.sqrt()));
        }
        steps
    }

    /// The `most` highest in rank of the points in view in some trees that count, and how many more points there are.
    pub fn best<'a>(
        trees: impl Iterator<Item = &'a Self> + Clone,
        view: impl Region,
        most: usize,
        counts: impl Fn(&Entry) -> bool,
    ) -> (Vec<&'a Entry>, usize) {
        let mut squares: Vec<_> = trees.clone().filter(|tree| !tree.is_empty()).map(Self::root).collect();
        // Each square is there with the next of its entries.
        let next = |squares: &[Square], number: usize, place: usize| {
            Reverse((squares[number].0.entries[place].order(), number, place))
        };
        let mut heap: BinaryHeap<_> = (0..squares.len()).map(|number| next(&squares, number, 0)).collect();
        let (mut best, mut seen) = (Vec::new(), 0);
        while let Some(Reverse((_, number, place))) = heap.pop() {
            if best.len() == most {
                let all: usize = trees.map(|tree| tree.root().count_in(view)).sum();
                return (best, all.saturating_sub(seen));
            }
            let square @ Square(node, ..) = squares[number];
            if view.pixel_in_view(node.entries[place].point).is_some() {
                seen += 1;
                best.extend(Some(&node.entries[place]).filter(|entry| counts(entry)));
            }
            if place + 1 < node.entries.len() {
                heap.push(next(&squares, number, place + 1));
                continue;
            }
            for child in square.children().filter(|child| view.apparent_size(child.1, child.2).is_some()) {
                squares.push(child);
                heap.push(next(&squares, squares.len() - 1, 0));
            }
        }
        (best, 0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn contents(node: &Quadtree) -> Vec<Vec<Key>> {
        let below = node.children.iter().flat_map(|children| children.iter()).flat_map(contents);
        std::iter::once(node.entries.iter().map(|entry| entry.key).collect()).chain(below).collect()
    }

    #[test]
    fn it_depends_on_its_points_and_not_on_their_history() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut entry = |slot: u32| {
            let point =
                if slot.is_multiple_of(5) { Point::new(1.0, 0.0) } else { Point::new(rng.f64(), rng.f64().powi(9)) };
            Entry { point, rank: (rng.i64(0..2), rng.u64(..9)), key: (slot, 0) }
        };
        let (entries, mut edited, mut fresh): (Vec<_>, _, _) =
            ((0..3000).map(&mut entry).collect(), Quadtree::default(), Quadtree::default());
        entries.iter().for_each(|&entry| edited.insert(entry));
        entries[..2000].iter().for_each(|entry| edited.remove(entry));
        entries[2000..].iter().rev().for_each(|&entry| fresh.insert(entry));
        assert_eq!(contents(&edited), contents(&fresh));
        assert_eq!((contents(&edited).concat().len(), edited.len), (1000, 1000));
    }
}
