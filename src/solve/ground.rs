use super::{Labeling, Problem};
use crate::geometry::{Index, Rect, Tracks};

/// A labeling that only grows, and knows what room it leaves.
pub(super) struct Ground<'a> {
    problem: &'a Problem,
    pub labeling: Labeling,
    shown: Index<u32>,
}

impl<'a> Ground<'a> {
    pub fn new(problem: &'a Problem) -> Self {
        Self { problem, labeling: vec![None; problem.items.len()], shown: Index::default() }
    }

    /// The positions that are still free for a hidden item.
    pub fn room(&self, i: usize) -> Tracks {
        if self.labeling[i].is_some() {
            return Tracks::new();
        }
        let mut tracks = Tracks::from_slice(self.problem.tracks_of(i));
        self.shown.visit(&self.problem.items[i].reach, |j| {
            self.labeling[j as usize].iter().for_each(|there| self.problem.subtract(i, j as usize, there, &mut tracks));
        });
        tracks
    }

    pub fn put(&mut self, i: usize, rect: Rect) {
        self.labeling[i] = Some(rect);
        self.shown.insert(&self.problem.items[i].reach, i as u32);
    }

    /// Shows an item at `rect`, or as near to it as there is room.
    pub fn put_near(&mut self, i: usize, rect: Rect) {
        let mut is_free = self.labeling[i].is_none();
        self.shown.visit(&self.problem.items[i].reach, |j| {
            is_free &= !self.labeling[j as usize].is_some_and(|there| self.problem.clash(i, &rect, j as usize, &there));
        });
        if is_free {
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
