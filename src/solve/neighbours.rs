use std::ops::Range;

use super::{
    Problem,
    links::Links,
    reaches::{Reaches, Word, members},
};

/// Rows are forgotten once they have this many words, and so many more for each item. Where every item may conflict with
/// every other, they would take memory by the square of their number.
const MOST_WORDS: usize = 1 << 20;
const MORE_WORDS_FOR_ITEM: usize = 16;

/// For each item, the items that it may conflict with, as a sparse bit set that is built on first use.
///
/// Items come in spatial order, so a row has a few words however dense the map, and one `and` with
/// the set of shown items skips dozens of hidden ones.
pub(super) struct Neighbours {
    reaches: Reaches,
    links: Links,
    rows: Vec<Option<Range<u32>>>,
    words: Vec<Word>,
}

impl Neighbours {
    pub fn new(problem: &Problem) -> Self {
        let count = problem.items.len();
        let mut links = Links::default();
        for i in 0..problem.bases.len() {
            links.insert(problem, i);
        }
        Self { reaches: Reaches::new(problem), links, rows: vec![None; count], words: Vec::with_capacity(2 * count) }
    }

    #[inline]
    pub fn row(&mut self, problem: &Problem, i: usize) -> &[Word] {
        let row = self.rows[i].clone().unwrap_or_else(|| self.build(problem, i));
        &self.words[row.start as usize..row.end as usize]
    }

    /// The neighbours of an item, in order.
    pub fn of(&mut self, problem: &Problem, i: usize) -> impl Iterator<Item = usize> + use<'_> {
        self.row(problem, i).iter().copied().flat_map(members)
    }

    fn build(&mut self, problem: &Problem, i: usize) -> Range<u32> {
        if self.words.len() > MOST_WORDS + MORE_WORDS_FOR_ITEM * self.rows.len() {
            self.words.clear();
            self.rows.fill(None);
        }
        let start = self.words.len() as u32;
        let others = |block| !(u64::from(block == i / 64) << (i % 64));
        self.reaches.visit(&problem.items[i].reach, |_| u64::MAX, others, |word| self.words.push(word));
        self.links.visit(problem, i, |j| {
            let (block, bit) = ((j / 64) as u32, 1 << (j % 64));
            match self.words[start as usize..].binary_search_by_key(&block, |word| word.0) {
                Ok(k) => self.words[start as usize + k].1 |= bit,
                Err(k) => self.words.insert(start as usize + k, (block, bit)),
            }
        });
        self.rows[i].insert(start..self.words.len() as u32).clone()
    }
}
