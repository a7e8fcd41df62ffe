use super::neighbours::{Neighbours, members};
use super::{Labeling, Problem};
use crate::geometry::{Rect, Tracks};

/// A labeling that only grows, and knows what room it leaves.
pub(super) struct Ground<'a> {
    problem: &'a Problem,
    pub labeling: Labeling,
    neighbours: Neighbours,
    /// A bit for each item.
    shown: Vec<u64>,
}

impl<'a> Ground<'a> {
    pub fn new(problem: &'a Problem) -> Self {
        let count = problem.items.len();
        Self {
            problem,
            labeling: vec![None; count],
            neighbours: Neighbours::new(problem),
            shown: vec![0; count.div_ceil(64)],
        }
    }

    /// The labels that may clash with an item.
    fn around(&self, i: usize) -> impl Iterator<Item = (usize, &Rect)> {
        let near = self.neighbours.among(|block| self.shown[block], &self.problem.items[i].reach).flat_map(members);
        near.filter_map(|j| Some((j, self.labeling[j].as_ref()?)))
    }

    /// The positions that are still free for a hidden item.
    pub fn room(&self, i: usize) -> Tracks {
        if self.labeling[i].is_some() {
            return Tracks::new();
        }
        let mut tracks = Tracks::from_slice(self.problem.tracks_of(i));
        self.around(i).for_each(|(j, there)| self.problem.subtract(i, j, there, &mut tracks));
        tracks
    }

    pub fn put(&mut self, i: usize, rect: Rect) {
        self.labeling[i] = Some(rect);
        self.shown[i / 64] |= 1 << (i % 64);
    }

    /// Shows an item at `rect`, or as near to it as there is room.
    pub fn put_near(&mut self, i: usize, rect: Rect) {
        if self.labeling[i].is_none() && !self.around(i).any(|(j, there)| self.problem.clash(i, &rect, j, there)) {
            return self.put(i, rect);
        }
        let nearest = self
            .room(i)
            .iter()
            .map(|track| track.nearest(&rect))
            .min_by(|a, b| a.deviation(&rect).total_cmp(&b.deviation(&rect)));
        nearest.into_iter().for_each(|rect| self.put(i, rect));
    }
}
