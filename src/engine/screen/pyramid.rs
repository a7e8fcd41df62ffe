//! A quadtree that has the highest in rank at its top. However many points a screen sees, it reads only so many for its area.

use std::cmp::Reverse;

use crate::engine::layer::Key;
use crate::geometry::{Perspective, Point};

/// The points in one node.
const CAPACITY: usize = 12;
/// A node's children are read if it is drawn larger than this many pixels.
const CELL: f64 = 96.0;
/// Nodes this far down take any number of points. They are a few pixels across at the highest zoom.
const DEEPEST: u32 = 28;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Spot {
    /// In Web Mercator's unit square.
    pub point: Point,
    pub rank: (i64, u64),
    pub key: Key,
}

impl Spot {
    pub fn order(&self) -> (Reverse<(i64, u64)>, Key) {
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
#[derive(Clone, Debug, Default)]
pub(super) struct Pyramid {
    spots: Vec<Spot>,
    children: Option<Box<[Self; 4]>>,
}

impl Pyramid {
    pub fn is_empty(&self) -> bool {
        self.spots.is_empty()
    }

    pub fn insert(&mut self, mut spot: Spot) {
        let mut node = self;
        for depth in 0..=DEEPEST {
            let is_full = node.spots.len() >= CAPACITY && depth < DEEPEST;
            if !is_full || node.spots[CAPACITY - 1].order() > spot.order() {
                let lowest = node.spots.pop_if(|_| is_full);
                node.spots.insert(node.spots.partition_point(|other| other.order() < spot.order()), spot);
                let Some(lowest) = lowest else { return };
                spot = lowest;
            }
            node = &mut node.children.get_or_insert_default()[spot.quadrant(depth)];
        }
    }

    pub fn remove(&mut self, spot: &Spot) {
        self.remove_at(spot, 0);
    }

    fn remove_at(&mut self, spot: &Spot, depth: u32) {
        match self.spots.binary_search_by_key(&spot.order(), Spot::order) {
            Ok(place) => _ = self.take(place),
            Err(_) => self.children.iter_mut().for_each(|all| all[spot.quadrant(depth)].remove_at(spot, depth + 1)),
        }
        self.children.take_if(|children| children.iter().all(Self::is_empty));
    }

    /// Takes a point out, and fills the gap with the best of the children's.
    fn take(&mut self, place: usize) -> Spot {
        let spot = self.spots.remove(place);
        let children = self.children.iter_mut().flat_map(|children| children.iter_mut());
        if let Some(best) = children.filter(|child| !child.is_empty()).min_by_key(|child| child.spots[0].order()) {
            self.spots.push(best.take(0));
        }
        self.children.take_if(|children| children.iter().all(Self::is_empty));
        spot
    }

    /// Visits the points in view that rank high enough for where they are, each with its pixel. Returns the steps taken.
    pub fn visit(&self, view: &Perspective, mut visit: impl FnMut(&Spot, Point)) -> u64 {
        let (mut nodes, mut steps) = (vec![(self, Point::new(0.5, 0.5), 1.0)], 0);
        while let Some((node, middle, side)) = nodes.pop() {
            let Some(size) = view.apparent_size(middle, side) else { continue };
            for spot in node.spots.iter().take(CAPACITY) {
                steps += 1;
                if let Some(pixel) = view.project(spot.point).filter(|pixel| view.area.meets(&(*pixel).into())) {
                    visit(spot, pixel);
                }
            }
            let children = node.children.iter().flat_map(|children| children.iter()).filter(|_| size > CELL);
            for (quadrant, child) in (0_u8..).zip(children).filter(|(_, child)| !child.is_empty()) {
                let towards = Point::new(f64::from(quadrant & 1) - 0.5, f64::from(quadrant >> 1) - 0.5);
                nodes.push((child, middle.plus(towards.times(side / 2.0)), side / 2.0));
            }
        }
        steps
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn contents(node: &Pyramid) -> Vec<Vec<Key>> {
        let below = node.children.iter().flat_map(|children| children.iter()).flat_map(contents);
        std::iter::once(node.spots.iter().map(|spot| spot.key).collect()).chain(below).collect()
    }

    #[test]
    fn it_depends_on_its_points_and_not_on_their_history() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut spot = |slot: u32| {
            let point =
                if slot.is_multiple_of(5) { Point::new(1.0, 0.0) } else { Point::new(rng.f64(), rng.f64().powi(9)) };
            Spot { point, rank: (rng.i64(0..2), rng.u64(..9)), key: (slot, 0) }
        };
        let (spots, mut edited, mut fresh): (Vec<_>, _, _) =
            ((0..3000).map(&mut spot).collect(), Pyramid::default(), Pyramid::default());
        spots.iter().for_each(|&spot| edited.insert(spot));
        spots[..2000].iter().for_each(|spot| edited.remove(spot));
        spots[2000..].iter().rev().for_each(|&spot| fresh.insert(spot));
        assert_eq!(contents(&edited), contents(&fresh));
        assert_eq!(contents(&edited).concat().len(), 1000);
    }
}
