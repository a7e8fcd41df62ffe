//! Short texts, leader lines and labels that must show, on a screen.

use fastrand::Rng;

use super::{frame::Frame, review::FORESIGHT};
use crate::engine::{
    entitlement::upgrade,
    forced::least_covering,
    leaders::{Canvas, Layout, lead},
    room::{Candidate, Surroundings},
    site::{Place, Site},
};
use crate::model::Slot;

/// The most labels that try for a leader line in one frame.
const TRIES: usize = 24;

impl Canvas for Frame<'_> {
    fn site(&self, slot: Slot) -> Option<&Site> {
        Some(&self.figures.get(slot as usize)?.site)
    }

    fn anchors(&self, slot: Slot) -> Vec<u32> {
        self.figures[slot as usize].anchors().collect()
    }

    fn candidate<'a>(&'a self, slot: Slot, anchor: u32) -> Option<Candidate<'a, impl Surroundings<'a>>> {
        Some(self.at(slot as usize, anchor, 0.0).with_spare(self.rules.settings.spare()))
    }

    fn set(&mut self, slot: Slot, place: Option<Place>) {
        match place {
            Some(place) => self.place(slot as usize, place),
            None => self.hide(slot as usize),
        }
    }
}

impl Frame<'_> {
    /// Those of `waiting` that are hidden try for a line, in that order. At a review, makeshifts look for something better.
    pub fn find_ways_out(&mut self, waiting: Vec<usize>, is_review: bool, seed: u64) {
        if !self.has_ways_out {
            return;
        }
        let (settings, mut rng, mut tries) = (&self.rules.settings, Rng::with_seed(seed), 0);
        for number in waiting {
            let feature = self.figures[number].feature();
            if tries < TRIES
                && self.figures[number].site.leader() > 0.0
                && self.shown().all(|other| self.figures[other].feature() != feature)
            {
                let layout = if is_review && rng.bool() { Layout::stacked(&mut rng) } else { Layout::Loose };
                lead(self, number as Slot, settings.stability, layout, &mut rng);
                tries += 1;
            }
        }
        let makeshifts: Vec<_> =
            self.shown().filter(|&number| is_review && self.figures[number].site.is_makeshift()).collect();
        for number in makeshifts {
            let candidate = |anchor| self.at(number, anchor, FORESIGHT).with_spare(settings.spare());
            if let Some((_, place)) = upgrade(self.figures[number].anchors().map(candidate)) {
                self.place(number, place);
            }
        }
    }

    pub fn force_labels(&mut self) {
        for number in 0..self.figures.len() {
            let figure = &self.figures[number];
            let is_forced = figure.record.feature.insists() && figure.site.wants_label() && !figure.is_shown();
            let found = is_forced.then(|| least_covering(self.at(number, figure.anchor(), 0.0), figure.forced));
            let (offset, figure) = (found.flatten().map(|(_, _, offset)| offset), &mut self.figures[number]);
            figure.is_changed |= std::mem::replace(&mut figure.forced, offset) != offset;
        }
    }
}
