//! Finds the items whose reach meets an area.
//!
//! Items come in spatial order, so 64 in a row make a compact *block*, and 64 blocks a *region*.

use wide::f32x8;

use super::Problem;
use crate::geometry::{Point, Rect};

/// The members of a set among 64 consecutive items: the block's number, and a bit for each.
pub(super) type Word = (u32, u64);

/// The items of a word.
pub(super) fn members((block, mut bits): Word) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let bit = (bits != 0).then(|| bits.trailing_zeros())?;
        bits &= bits - 1;
        Some((block * 64 + bit) as usize)
    })
}

/// Rounding is monotone, so rectangles that meet still do.
#[inline]
pub(super) fn narrow(rect: &Rect, shift: Point) -> [f32; 4] {
    let Rect { x0, y0, x1, y1 } = rect.shifted(shift);
    [x0 as f32, y0 as f32, x1 as f32, y1 as f32]
}

/// The left, lower, right and upper edges of boxes, eight at a time.
#[derive(Clone)]
struct Boxes(Vec<[f32x8; 4]>);

impl Boxes {
    fn new(boxes: impl ExactSizeIterator<Item = [f32; 4]>) -> Self {
        let mut eights = vec![[f32x8::splat(f32::NAN); 4]; boxes.len().div_ceil(8)];
        for (k, edges) in boxes.enumerate() {
            eights[k / 8].iter_mut().zip(edges).for_each(|(side, edge)| side.as_mut_array()[k % 8] = edge);
        }
        Self(eights)
    }

    /// A box around each 64 of these.
    fn grouped(&self) -> Self {
        let around = |group: &[[f32x8; 4]]| {
            let edges = |side: usize| group.iter().flat_map(move |eight| eight[side].to_array());
            let [x0, y0] = [0, 1].map(|side| edges(side).fold(f32::INFINITY, f32::min));
            let [x1, y1] = [2, 3].map(|side| edges(side).fold(f32::NEG_INFINITY, f32::max));
            [x0, y0, x1, y1]
        };
        Self::new(self.0.chunks(8).map(around))
    }

    /// Those of the `wanted` among a group's 64 boxes that meet an area.
    #[inline]
    fn meeting(&self, group: usize, wanted: u64, area: [f32; 4]) -> Word {
        let ([x0, y0, x1, y1], mut bits) = (area.map(f32x8::splat), 0);
        for (k, e) in self.0[group * 8..].iter().take(if wanted == 0 { 0 } else { 8 }).enumerate() {
            let meets = e[0].simd_le(x1) & e[1].simd_le(y1) & e[2].simd_ge(x0) & e[3].simd_ge(y0);
            bits |= u64::from(meets.to_bitmask()) << (8 * k);
        }
        (group as u32, bits & wanted)
    }
}

#[derive(Clone)]
pub(super) struct Reaches {
    items: Boxes,
    blocks: Boxes,
    regions: Boxes,
    origin: Point,
}

impl Reaches {
    pub fn new(Problem { items, .. }: &Problem) -> Self {
        let origin = items.get(items.len() / 2).map_or(Point::default(), |item| item.reach.centre().times(-1.0));
        let items = Boxes::new(items.iter().map(|item| narrow(&item.reach, origin)));
        let blocks = items.grouped();
        Self { regions: blocks.grouped(), blocks, items, origin }
    }

    /// Visits the members of a set whose reach meets an area, in order. The set is given by its
    /// blocks in each region and its items in each block.
    #[inline]
    pub fn visit(
        &self,
        area: &Rect,
        blocks_in: impl Fn(usize) -> u64,
        items_in: impl Fn(usize) -> u64,
        mut visit: impl FnMut(Word),
    ) {
        let area = narrow(area, self.origin);
        for group in 0..self.regions.0.len().div_ceil(8) {
            for region in members(self.regions.meeting(group, u64::MAX, area)) {
                let blocks = members(self.blocks.meeting(region, blocks_in(region), area));
                let words = blocks.map(|block| self.items.meeting(block, items_in(block), area));
                words.filter(|word| word.1 != 0).for_each(&mut visit);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::solve::Item;

    #[test]
    fn it_finds_what_a_scan_finds_at_every_depth() {
        for count in [0, 1, 64, 65, 4097, 262_145] {
            let mut rng = fastrand::Rng::with_seed(count);
            let mut near = |k: u64| {
                let (x, y) = (f64::from(k as u32 / 8 + rng.u32(..20)), f64::from(rng.u32(..20)));
                Rect::new(x, y, x + f64::from(rng.u32(1..9)), y + 3.0)
            };
            let items = (0..count).map(|k| Item { reach: near(k), ..Item::default() }).collect();
            let problem = Problem { items, ..Problem::default() };
            let reaches = Reaches::new(&problem);
            for area in (0..=20).map(|step| near(count * step / 20)) {
                let mut found = Vec::new();
                reaches.visit(&area, |_| u64::MAX, |_| !2, |word| found.extend(members(word)));
                let scan = (0..count as usize).filter(|&i| i % 64 != 1 && problem.items[i].reach.meets(&area));
                assert_eq!(found, scan.collect::<Vec<_>>(), "{count} items");
            }
        }
    }
}
