//! Restores the invariants of the active ranges. No budget applies here.
//!
//! Afterwards no two labels conflict, none could appear earlier where it stands, and none is entitled to a place at its
//! deadline: a quarter of a zoom before it appears, or else at the highest zoom.

use std::cmp::Reverse;

use super::{
    Ranges,
    entry::{Entry, Showing, Step},
    vicinity::Vicinity,
};
use crate::engine::entitlement::{entitlement, offer};
use crate::model::Slot;

/// A label that is to appear earlier, and those that it delays.
struct Advance {
    showing: Showing,
    delayed: Vec<Slot>,
}

impl Ranges {
    /// Of two labels that conflict, the later waits a little longer. `suspects` holds one of each such pair.
    pub(super) fn displace(&mut self, mut suspects: Vec<Slot>) {
        suspects.sort_unstable();
        suspects.dedup();
        for slot in suspects {
            if self.is_stopped() {
                return;
            }
            let Some((showing, later)) = self.give_way(slot) else { continue };
            if self.entry(slot).is_some_and(|entry| entry.showing != showing) {
                self.show(slot, showing);
            }
            later.into_iter().for_each(|other| self.delay(other));
        }
    }

    /// If a label is in a conflict: how it is shown once it has waited for the earlier ones, and the later ones that it then meets.
    fn give_way(&self, slot: Slot) -> Option<(Option<Showing>, Vec<Slot>)> {
        let entry = self.entry(slot)?;
        let (showing, place) = entry.showing.zip(entry.site.place)?;
        let vicinity = Vicinity::new(self, (slot, place.anchor), entry, showing.first);
        if vicinity.from(showing.first).is_free(&place.shape, |_| true) {
            return None;
        }
        let order = |slot: Slot| self.entry(slot).map(|entry| (entry.first(), Reverse(entry.site.rank()), slot));
        let is_free = |step| vicinity.from(step).is_free(&place.shape, |other| order(other) < order(slot));
        let Some(first) = self.first_free(showing.first, is_free) else { return Some((None, Vec::new())) };
        Some((Some(Showing { first, ..showing }), vicinity.from(first).rivals(&place.shape)))
    }

    /// Has a label wait until its place is free. It is hidden if that never happens.
    fn delay(&mut self, slot: Slot) {
        let Some(entry) = self.entry(slot) else { return };
        let Some((showing, place)) = entry.showing.zip(entry.site.place) else { return };
        let vicinity = Vicinity::new(self, (slot, place.anchor), entry, showing.first);
        let first = self.first_free(showing.first, |step| vicinity.from(step).is_free(&place.shape, |_| true));
        if first != Some(showing.first) {
            self.show(slot, first.map(|first| Showing { first, ..showing }));
        }
    }

    /// Delays are mostly short, so this looks ever farther ahead before it bisects.
    fn first_free(&self, from: Step, is_free: impl Fn(Step) -> bool) -> Option<Step> {
        let (mut low, mut high, mut leap) = (from, from, self.steps.stride);
        while !is_free(high) {
            if high == self.steps.max {
                return None;
            }
            (low, high, leap) = (high + self.steps.stride, (high + leap).min(self.steps.max), leap * 4);
        }
        Some(self.steps.earliest(low, high, is_free))
    }

    /// Lets every label appear as early as it is entitled to, the highest in rank first.
    pub(super) fn settle(&mut self) {
        loop {
            let mut slots: Vec<_> = self.unsettled.take().into_iter().map(|(slot, ())| slot).collect();
            let freed = std::mem::take(&mut self.freed);
            slots.retain(|&slot| self.entry(slot).is_some_and(|entry| entry.site.wants_label()));
            if slots.len() < self.indexes.population {
                slots.extend(self.concerned(freed, true));
            }
            slots.retain(|&slot| self.entry(slot).is_some_and(Entry::is_waiting));
            if slots.is_empty() {
                return;
            }
            self.sort_by_rank(&mut slots);
            slots.dedup();
            for slot in slots {
                if self.is_stopped() {
                    return;
                }
                if let Some(Advance { showing, delayed }) = self.advance(slot) {
                    self.show(slot, Some(showing));
                    delayed.into_iter().for_each(|other| self.delay(other));
                }
            }
        }
    }

    fn sort_by_rank(&self, slots: &mut [Slot]) {
        slots.sort_by_cached_key(|&slot| (Reverse(self.entry(slot).map(|entry| entry.site.rank())), slot));
    }

    fn advance(&self, slot: Slot) -> Option<Advance> {
        let entry = self.entry(slot).filter(|entry| entry.is_waiting())?;
        // Few labels gain much, and a vicinity is the smaller the later it begins.
        let horizon = entry.deadline(Some(entry.deadline(entry.first(), self.steps)), self.steps);
        self.advance_within(slot, entry, horizon).or_else(|| self.advance_within(slot, entry, entry.lowest))?
    }

    /// Unset if the label may be able to appear before `horizon`.
    fn advance_within(&self, slot: Slot, entry: &Entry, horizon: Step) -> Option<Option<Advance>> {
        let vicinity = |anchor| Vicinity::new(self, (slot, anchor), entry, horizon);
        let vicinities: Vec<_> = entry.site.anchors().map(vicinity).collect();
        let in_place = entry.showing.zip(entry.site.place).map(|(showing, place)| {
            let is_free = |step| vicinities[place.anchor as usize].returning(step).is_free(&place.shape, |_| true);
            Showing { first: self.steps.earliest(horizon, showing.first, is_free), ..showing }
        });
        let deadline = entry.deadline(in_place.map(|showing| showing.first), self.steps);
        if deadline < horizon {
            return None;
        }
        let is_entitled = |step| vicinities.iter().any(|vicinity| offer(vicinity.returning(step)).is_some());
        if in_place.is_some_and(|showing| showing.first == deadline) || !is_entitled(deadline) {
            let earlier = in_place.filter(|_| in_place != entry.showing);
            return Some(earlier.map(|showing| Advance { showing, delayed: Vec::new() }));
        }
        if horizon > entry.lowest && is_entitled(horizon) {
            return None;
        }
        let first = self.steps.earliest(horizon, deadline, is_entitled);
        let candidates = vicinities.iter().map(|vicinity| vicinity.returning(first));
        Some(entitlement(candidates, entry.site.place.as_ref()).map(|(candidate, place)| Advance {
            showing: entry.showing_at(&place, first, &self.rules),
            delayed: candidate.rivals(&place.shape),
        }))
    }

    /// Moves the labels that have changed their offsets to the free positions that are liked best, and settles all.
    pub fn finish(&mut self) {
        let mut slots: Vec<_> = self.origins.slots().collect();
        self.sort_by_rank(&mut slots);
        for slot in slots {
            if self.is_stopped() {
                return;
            }
            if let Some(showing) = self.favourite(slot) {
                self.show(slot, Some(showing));
            }
        }
        self.settle();
    }

    fn favourite(&self, slot: Slot) -> Option<Showing> {
        let (entry, origin) = (self.entry(slot)?, *self.origins.get(slot)?);
        let (showing, place) = entry.showing.zip(entry.site.place)?;
        if origin.is_some_and(|origin| origin.is_at(&showing)) {
            return None;
        }
        let previous = origin.map(|origin| entry.place(origin, &self.rules));
        let vicinity = Vicinity::new(self, (slot, place.anchor), entry, showing.first);
        let better = vicinity.returning(showing.first).improvement(&place, previous.as_ref())?;
        match origin.zip(previous) {
            Some((origin, previous)) if previous == better => Some(Showing { first: showing.first, ..origin }),
            _ => Some(entry.showing_at(&better, showing.first, &self.rules)),
        }
    }
}
