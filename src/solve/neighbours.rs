use std::ops::Range;

use super::{
    Problem,
    reaches::{Reaches, Word, members},
};
use crate::geometry::Rect;

/// For each item, the items whose reach meets its own, as a sparse bit set that is built on first use.
///
/// Items come in spatial order, so a row has a few words however dense the map, and one `and` with
/// the set of shown items skips dozens of hidden ones.
pub(super) struct Neighbours {
    reaches: Reaches,
    rows: Vec<Option<Range<u32>>>,
    words: Vec<Word>,
}

impl Neighbours {
    pub fn new(problem: &Problem) -> Self {
        let count = problem.items.len();
        Self { reaches: Reaches::new(problem), rows: vec![None; count], words: Vec::with_capacity(2 * count) }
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

    fn build(&mut self, i: usize, reach: &Rect) -> Range<u32> {
        let start = self.words.len() as u32;
        let others = |block| !(u64::from(block == i / 64) << (i % 64));
        self.reaches.visit(reach, |_| u64::MAX, others, |word| self.words.push(word));
        self.rows[i].insert(start..self.words.len() as u32).clone()
    }
}
