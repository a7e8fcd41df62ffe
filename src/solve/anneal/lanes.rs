//! Finds the cheapest position on four tracks at once.

use wide::f32x4;

use crate::geometry::{Axis, Point, Rect, Track};
use crate::solve::reaches::narrow;

/// A shown rectangle, measured from the item that looks for a place, and what evicting it costs.
#[derive(Clone, Copy)]
pub(super) struct Barrier {
    pub edges: [f32; 4],
    pub cost: f32,
}

/// The positions of a label's low edge that a blocker takes from each track, and the cost there.
pub(super) type Stretch = [f32x4; 3];

/// Up to four tracks, one to a vector lane. Single precision only proposes a position: the label
/// is placed, and its blockers are evicted, by exact rectangles.
#[derive(Clone, Copy)]
pub(super) struct Lanes {
    horizontal: f32x4,
    /// The range of the label's low edge.
    first: f32x4,
    last: f32x4,
    length: f32x4,
    across: [f32x4; 2],
    slides: bool,
}

impl Lanes {
    /// Spare lanes repeat the last track.
    pub fn new(tracks: &[Track], shift: Point) -> Self {
        let mut values = [[0.0; 4]; 6];
        for lane in 0..4 {
            let track = &tracks[lane.min(tracks.len() - 1)];
            let (along, across) = if track.axis == Axis::X { (shift.x, shift.y) } else { (shift.y, shift.x) };
            let numbers = [
                f64::from(track.axis == Axis::X),
                track.first.lo + along,
                track.last.lo + along,
                track.length(),
                track.across.lo + across,
                track.across.hi + across,
            ];
            values.iter_mut().zip(numbers).for_each(|(vector, number)| vector[lane] = number as f32);
        }
        let [horizontal, first, last, length, lo, hi] = values.map(f32x4::from_array);
        let slides = tracks.iter().any(|track| !track.is_fixed());
        Self { horizontal: horizontal.simd_gt(f32x4::ZERO), first, last, length, across: [lo, hi], slides }
    }

    /// For each track, the least cost and where it is found: touching the blocker with that number,
    /// or at the end of the track for a negative one.
    ///
    /// A cheapest position can slide until it touches a blocker or the end, so those are the only
    /// candidates. It slides the way that `pull` draws it: a cost per unit of x and of y, both of one sign.
    #[inline]
    pub fn cheapest(&self, blockers: &[Barrier], pull: [f32; 2], stretches: &mut Vec<Stretch>) -> [[f32; 4]; 2] {
        let (forward, [x, y]) = (pull[0].is_sign_negative(), pull.map(f32x4::splat));
        let (slope, base) = (self.horizontal.select(x, y), self.horizontal.select(y, x) * self.across[0]);
        let end = if forward { self.last } else { self.first };
        let mut touched = f32x4::splat(-1.0);
        if !self.slides {
            let cost =
                blockers.iter().fold(base + slope * end, |sum, blocker| sum + cost_at(end, &self.stretch(blocker)));
            return [cost.to_array(), touched.to_array()];
        }
        stretches.clear();
        stretches.extend(blockers.iter().map(|blocker| self.stretch(blocker)));
        let total = |at| stretches.iter().fold(base + slope * at, |sum, stretch| sum + cost_at(at, stretch));
        let mut least = total(end);
        for (k, [from, to, _]) in stretches.iter().enumerate() {
            let at = if forward { *from } else { *to };
            let cost = total(at.fast_max(self.first).fast_min(self.last));
            touched = cost.simd_lt(least).select(f32x4::splat(k as f32), touched);
            least = least.fast_min(cost);
        }
        [least.to_array(), touched.to_array()]
    }

    #[inline]
    fn stretch(&self, blocker: &Barrier) -> Stretch {
        let [x0, y0, x1, y1] = blocker.edges.map(f32x4::splat);
        let pick = |x, y| self.horizontal.select(x, y);
        let in_the_way = pick(y0, x0).simd_lt(self.across[1]) & pick(y1, x1).simd_gt(self.across[0]);
        // A hair's breadth of slack keeps rounding from making a touch look like an overlap.
        let slack = self.length * f32x4::splat(1e-6);
        [pick(x0, y0) - self.length + slack, pick(x1, y1) - slack, in_the_way & f32x4::splat(blocker.cost)]
    }
}

#[inline]
fn cost_at(at: f32x4, [from, to, cost]: &Stretch) -> f32x4 {
    from.simd_lt(at) & at.simd_lt(*to) & *cost
}

impl Barrier {
    #[inline]
    pub fn new(rect: &Rect, shift: Point, cost: f64) -> Self {
        Self { edges: narrow(rect, shift), cost: cost as f32 }
    }
}
