use super::links::Links;
use super::reaches::{Reaches, members};
use super::{Labeling, Problem};
use crate::geometry::{Rect, Tracks};

/// A labeling that only grows, and knows what room it leaves.
#[derive(Clone)]
pub(super) struct Ground<'a> {
    problem: &'a Problem,
    pub labeling: Labeling,
    reaches: Reaches,
    /// A bit for each item that is shown, and one for each block that has such an item.
    shown: Vec<u64>,
    occupied: Vec<u64>,
    /// Of the shown items only.
    links: Links,
}

impl<'a> Ground<'a> {
    pub fn new(problem: &'a Problem) -> Self {
        let count = problem.items.len();
        Self {
            problem,
            labeling: vec![None; count],
            reaches: Reaches::new(problem),
            shown: vec![0; count.div_ceil(64)],
            occupied: vec![0; count.div_ceil(64 * 64)],
            links: Links::default(),
        }
    }

    /// Visits the labels that may clash with an item.
    fn around(&self, i: usize, mut visit: impl FnMut(usize, &Rect)) {
        let mut visit_label = |j: usize| {
            if let Some(there) = &self.labeling[j] {
                visit(j, there);
            }
        };
        let reach = &self.problem.items[i].reach;
        self.reaches.visit(
            reach,
            |k| self.occupied[k],
            |k| self.shown[k],
            |word| members(word).for_each(&mut visit_label),
        );
        self.links.visit(self.problem, i, visit_label);
    }

    /// The positions that are still free for a hidden item.
    pub fn room(&self, i: usize) -> Tracks {
        if self.labeling[i].is_some() {
            return Tracks::new();
        }
        let mut tracks = Tracks::from_slice(self.problem.tracks_of(i));
        self.around(i, |j, there| self.problem.subtract(i, j, there, &mut tracks));
        tracks
    }

    pub fn put(&mut self, i: usize, rect: Rect) {
        self.labeling[i] = Some(rect);
        self.shown[i / 64] |= 1 << (i % 64);
        self.occupied[i / 64 / 64] |= 1 << (i / 64 % 64);
        self.links.insert(self.problem, i);
    }

    /// Shows an item at `rect`, or as near to it as there is room.
    pub fn put_near(&mut self, i: usize, rect: Rect) {
        let mut is_free = self.labeling[i].is_none();
        self.around(i, |j, there| is_free &= !self.problem.clash(i, &rect, j, there));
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
