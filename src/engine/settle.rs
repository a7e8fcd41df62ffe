//! Restores *maximal* and *priority* after the search, and moves labels to better-liked positions.
//! No budget applies here.

use rayon::prelude::*;

use super::{
    layer::Layer,
    site::{Place, Site},
};
use crate::geometry::z_curve;
use crate::model::Slot;

/// From this many sites on, it pays to find the few that need work on several threads, and to visit
/// them in spatial order, which keeps the indexes in the cache.
const MANY: usize = 512;

impl Layer {
    /// Shows each of `slots`, and each label around freed room, that has a position which only
    /// lower tiers block.
    pub fn settle(&mut self, mut slots: Vec<Slot>) {
        loop {
            self.sync();
            for room in std::mem::take(&mut self.freed) {
                self.near(false, &room, |(slot, _), _, _| slots.push(slot));
            }
            if slots.is_empty() || self.is_stopped() {
                return;
            }
            slots.sort_unstable();
            slots.dedup();
            slots = self.those_with(slots, |slot| self.opening(slot).is_some());
            self.sort_by_rank(&mut slots);
            for slot in std::mem::take(&mut slots) {
                if let Some(place) = self.opening(slot) {
                    slots.extend(self.claim(slot, place));
                    self.sync();
                }
            }
        }
    }

    /// Higher tiers first, then the heavier.
    pub fn sort_by_rank(&self, slots: &mut [Slot]) {
        slots.sort_by_cached_key(|&slot| (std::cmp::Reverse(self.site(slot).map(Site::rank)), slot));
    }

    /// At least those of `slots` that pass the test. Many come in spatial order.
    pub fn those_with(&self, mut slots: Vec<Slot>, test: impl Fn(Slot) -> bool + Sync) -> Vec<Slot> {
        if slots.len() < MANY {
            return slots;
        }
        let point = |&slot: &Slot| self.site(slot).map(|site| site.point(0));
        let along = z_curve(&mut slots.iter().filter_map(point));
        slots.par_sort_by_cached_key(|slot| (point(slot).map_or(0, |point| (along(point) >> 32) as u32), *slot));
        slots.into_par_iter().filter(|&slot| test(slot)).collect()
    }

    /// A place that a hidden label is entitled to: a free one if there is one.
    fn opening(&self, slot: Slot) -> Option<Place> {
        let site = self.site(slot).filter(|site| site.place.is_none() && site.wants_label() && !self.is_stopped())?;
        let best = |least: i64| {
            let at = |anchor| {
                let tracks = self.free_tracks((slot, anchor), site, least);
                self.favourite((slot, anchor), site, &tracks, self.home(slot, site))
            };
            site.anchors().filter_map(at).min_by_key(|(rank, _)| *rank).map(|(_, place)| place)
        };
        let entitled = best(site.tier())?;
        best(i64::MIN).or(Some(entitled))
    }

    /// Shows a label, and returns the labels that this hides.
    fn claim(&mut self, slot: Slot, place: Place) -> Vec<Slot> {
        let mut evicted = Vec::new();
        if let Some(site) = self.site(slot) {
            self.blockers((slot, place.anchor), site, &place.shape, |other, _, _| {
                evicted.push(other);
                false
            });
        }
        evicted.sort_unstable();
        evicted.iter().for_each(|&other| self.set_place(other, None));
        self.set_place(slot, Some(place));
        evicted
    }

    /// Moves each of the shown `slots` to its favourite among the free positions. With `homesick`,
    /// that is where it stood before the batch.
    pub fn tidy(&mut self, slots: Vec<Slot>, homesick: bool) {
        self.sync();
        let mut slots = self.those_with(slots, |slot| self.improvement(slot, homesick).is_some());
        // Only neighbours compete for a position, so rank is needed only within a neighbourhood.
        slots.chunks_mut(MANY).for_each(|near| self.sort_by_rank(near));
        for slot in slots {
            if let Some(place) = self.improvement(slot, homesick) {
                self.set_place(slot, Some(place));
            }
        }
    }

    fn improvement(&self, slot: Slot, homesick: bool) -> Option<Place> {
        let site = self.site(slot).filter(|site| !site.is_held())?;
        let (place, home) = (site.place?, self.home(slot, site).filter(|_| homesick));
        let first_wish = || self.preferred(site).next().map(|offset| site.shape(place.anchor, offset, &self.rules));
        if home.map(|home| home.shape).or_else(first_wish) == Some(place.shape) {
            return None;
        }
        let key = (slot, place.anchor);
        let (rank, better) = self.favourite(key, site, &self.free_tracks(key, site, i64::MIN), home)?;
        (rank != usize::MAX && better.shape.deviation(&place.shape) > site.slack(&self.rules)).then_some(better)
    }
}
