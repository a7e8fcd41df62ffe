//! A quadtree that has the highest in rank at its top. However many points a screen sees, it reads only so many for its area.

use std::{
    cmp::Reverse,
    collections::{BinaryHeap, VecDeque},
};

use super::region::Region;
use crate::engine::label::{Key, Rank};
use crate::geometry::{Point, Rect};

/// The points in one node.
const CAPACITY: usize = 12;
/// Points are thinned only within squares that are drawn at most this many pixels across, and down to a node's worth in each.
const CELL: f64 = 96.0;
/// Nodes this far down take any number of points. They are a few pixels across at the highest zoom.
const DEEPEST: u32 = 28;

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

    fn count_in(self, view: &dyn Region) -> usize {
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

    pub fn len(&self) -> usize {
        self.len
    }
}

/// A pass over the points of some trees in a region, which visits those that count and rank high enough.
pub(super) struct Walk<'a> {
    region: &'a dyn Region,
    /// Is given each point in view that is read, with its pixel. Returns whether that counts.
    visit: &'a mut dyn FnMut(&Entry, Point) -> bool,
    /// How many points in view have been read, how many of those count, and about how many have not been read.
    read: usize,
    counted: usize,
    unread: usize,
    pub steps: u64,
}

impl<'a> Walk<'a> {
    pub fn new(region: &'a dyn Region, visit: &'a mut dyn FnMut(&Entry, Point) -> bool) -> Self {
        Self { region, visit, read: 0, counted: 0, unread: 0, steps: 0 }
    }

    /// About how many points in view would have counted, but were not read.
    pub fn omitted(&self) -> usize {
        (self.unread as f64 * self.counted.max(1) as f64 / self.read.max(1) as f64).ceil() as usize
    }

    /// Returns whether the point counts.
    #[inline]
    fn read(&mut self, entry: &Entry) -> bool {
        self.steps += 1;
        let Some(pixel) = self.region.pixel_in_view(entry.point) else { return false };
        let counts = (self.visit)(entry, pixel);
        self.read += 1;
        self.counted += usize::from(counts);
        counts
    }

    /// Reads all points until `budget` have counted, the large squares before the small ones. So the crowds are what is left
    /// then. Of those it goes on to read the highest in rank, until a node's worth has counted in each cell.
    pub fn thinned(&mut self, trees: &[&Quadtree], budget: usize) {
        // Each square comes with the number of points that have counted above it, within its cell.
        let mut squares: VecDeque<_> = trees.iter().map(|tree| (tree.root(), 0)).collect();
        while let Some((square @ Square(node, middle, side), above)) = squares.pop_front() {
            let Some(size) = self.region.apparent_size(middle, side) else { continue };
            let is_in_cell = size <= CELL;
            let left = budget.saturating_sub(self.counted);
            if (is_in_cell && left == 0) || node.entries.len() > CAPACITY {
                let wanted = CAPACITY.saturating_sub(above).max(left);
                if wanted == 0 {
                    self.unread += node.len;
                } else if node.children.is_none() && node.entries.len() <= wanted {
                    node.entries.iter().for_each(|entry| _ = self.read(entry));
                } else {
                    self.unread += self.best_of(vec![square], wanted).map_or(0, |steps| node.len - steps);
                }
                continue;
            }
            let counted = node.entries.iter().filter(|entry| self.read(entry)).count();
            let above = if is_in_cell { above + counted } else { 0 };
            squares.extend(square.children().map(|child| (child, above)));
        }
    }

    /// Reads the points by rank, until `most` have counted.
    pub fn best(&mut self, trees: &[&Quadtree], most: usize) {
        if self.best_of(trees.iter().map(|tree| tree.root()).collect(), most).is_some() {
            let all: usize = trees.iter().map(|tree| tree.root().count_in(self.region)).sum();
            self.unread = all.saturating_sub(self.read);
        }
    }

    /// The same in some squares, none of them empty. If it leaves any points, returns how many it has passed.
    fn best_of(&mut self, mut squares: Vec<Square>, most: usize) -> Option<usize> {
        // Each square is there with the next of its entries.
        let next = |squares: &[Square], number: usize, place: usize| {
            Reverse((squares[number].0.entries[place].order(), number, place))
        };
        let mut heap: BinaryHeap<_> = (0..squares.len()).map(|number| next(&squares, number, 0)).collect();
        let mut counted = 0;
        let mut passed = 0;
        while let Some(Reverse((_, number, place))) = heap.pop() {
            if counted == most {
                return Some(passed);
            }
            let square @ Square(node, ..) = squares[number];
            counted += usize::from(self.read(&node.entries[place]));
            passed += 1;
            if place + 1 < node.entries.len() {
                heap.push(next(&squares, number, place + 1));
                continue;
            }
            for child in square.children().filter(|child| self.region.apparent_size(child.1, child.2).is_some()) {
                squares.push(child);
                heap.push(next(&squares, squares.len() - 1, 0));
            }
        }
        None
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
