use std::ops::Range;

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

/// For each item, the items whose reach meets its own, as a sparse bit set that is built on first use.
///
/// Items come in spatial order, so a row has a few words however dense the map, and one `and` with
/// the set of shown items skips dozens of hidden ones.
pub(super) struct Neighbours {
    /// The reaches' left, lower, right and upper edges, eight items at a time.
    edges: Vec<[f32x8; 4]>,
    /// What each 64 items reach, and each 64 of those blocks.
    blocks: Vec<Rect>,
    regions: Vec<Rect>,
    origin: Point,
    rows: Vec<Option<Range<u32>>>,
    words: Vec<Word>,
}

impl Neighbours {
    pub fn new(problem: &Problem) -> Self {
        let items = &problem.items;
        let origin = items.get(items.len() / 2).map_or(Point::default(), |item| item.reach.centre().times(-1.0));
        let edges = items.chunks(8).map(|eight| {
            let mut edges = [[f32::NAN; 8]; 4];
            for (lane, item) in eight.iter().enumerate() {
                edges.iter_mut().zip(narrow(&item.reach, origin)).for_each(|(side, edge)| side[lane] = edge);
            }
            edges.map(f32x8::from_array)
        });
        let blocks: Vec<_> = items.chunks(64).filter_map(|b| Rect::enclosing(b.iter().map(|i| i.reach))).collect();
        let regions = blocks.chunks(64).filter_map(|region| Rect::enclosing(region.iter().copied())).collect();
        let words = Vec::with_capacity(2 * items.len());
        Self { edges: edges.collect(), blocks, regions, origin, rows: vec![None; items.len()], words }
    }

    #[inline]
    pub fn row(&mut self, problem: &Problem, i: usize) -> &[Word] {
        let row = self.rows[i].clone().unwrap_or_else(|| self.build(i, &problem.items[i].reach));
        &self.words[row.start as usize..row.end as usize]
    }

    /// The neighbours of an item, in order.
    pub fn of(&mut self, problem: &Problem, i: usize) -> impl Iterator<Item = usize> + use<'_> {
        self.row(problem, i).iter().copied().flat_map(members)
    }

    /// The members of a set, given by block, whose reach meets an area. It keeps nothing, so a pile costs no memory.
    pub fn among<'a>(&'a self, set: impl Fn(usize) -> u64 + 'a, area: &'a Rect) -> impl Iterator<Item = Word> + 'a {
        let [x0, y0, x1, y1] = narrow(area, self.origin).map(f32x8::splat);
        let regions = self.regions.iter().enumerate().filter(|(_, region)| region.meets(area));
        let blocks = regions.flat_map(|(region, _)| region * 64..self.blocks.len().min(region * 64 + 64));
        let blocks = blocks.map(move |block| (block, set(block)));
        let words =
            blocks.filter(|&(block, set)| set != 0 && self.blocks[block].meets(area)).map(move |(block, set)| {
                let mut bits = 0;
                for (k, e) in self.edges[block * 8..].iter().take(8).enumerate() {
                    let meets = e[0].simd_le(x1) & e[1].simd_le(y1) & e[2].simd_ge(x0) & e[3].simd_ge(y0);
                    bits |= u64::from(meets.to_bitmask()) << (8 * k);
                }
                (block as u32, bits & set)
            });
        words.filter(|word| word.1 != 0)
    }

    fn build(&mut self, i: usize, reach: &Rect) -> Range<u32> {
        let mut words = std::mem::take(&mut self.words);
        let start = words.len() as u32;
        self.among(|block| !(u64::from(block == i / 64) << (i % 64)), reach).for_each(|word| words.push(word));
        self.words = words;
        self.rows[i].insert(start..self.words.len() as u32).clone()
    }
}

/// Rounding is monotone, so rectangles that meet still do.
#[inline]
pub(super) fn narrow(rect: &Rect, shift: Point) -> [f32; 4] {
    let Rect { x0, y0, x1, y1 } = rect.shifted(shift);
    [x0 as f32, y0 as f32, x1 as f32, y1 as f32]
}
