//! Repairs each level in turn, the lowest zoom first. A level inherits the labels of those below.

use std::sync::Arc;

use super::{
    Engine,
    layer::{Home, Layer},
    repair::toll,
    site::Place,
    tiling::passes,
};
use crate::geometry::Rect;
use crate::model::{Id, Label, Obstacle, Slot};

/// A batch that disturbs this many sites, and a quarter of the layer, is solved as a whole map.
const LARGE: usize = 512;

/// What a batch did apart from editing features.
#[derive(Clone, Copy)]
pub(super) enum Upheaval<'a> {
    /// It changed these obstacles, if any.
    Obstacles(&'a [(Id, Option<Arc<Obstacle>>)]),
    /// It changed the camera, and the layers are new. Labels move only if they have to.
    Camera,
    /// It changed the settings, and the layers are new.
    Settings,
}

impl Engine {
    /// Carries the journal's features onto the layers from `first` on, and repairs around them.
    pub(super) fn cascade(&mut self, first: usize, upheaval: Upheaval) {
        for index in first..self.layers.len() {
            self.layers[index].stop = self.stop.clone();
            if self.layers[index].is_stopped() {
                return;
            }
            self.mend(index, upheaval);
            self.harvest(index);
        }
    }

    fn mend(&mut self, index: usize, upheaval: Upheaval) {
        let seed = self.seed(index);
        let Self { layers, records, journal, .. } = self;
        let layer = &mut layers[index];
        let before = |slot| journal.get(slot).map(|entry| entry.before.as_deref());
        let is_new = |slot| before(slot) == Some(None);
        let (obstacles, slots): (_, Vec<_>) = match upheaval {
            Upheaval::Obstacles(obstacles) => (obstacles, journal.slots().collect()),
            _ => (&[][..], records.iter().map(|(slot, _)| slot).collect()),
        };
        let was_empty = layer.population == 0;
        let [relieved, covered] = layer.reshape(obstacles);
        layer.whole = was_empty;
        let (mut disturbed, mut spots) = layer.carry(records, &slots, is_new);
        layer.whole |= disturbed.len() >= LARGE.max(layer.population / 4);
        disturbed.extend(covered);
        layer.verify(disturbed.clone());

        if let Upheaval::Camera = upheaval {
            let feature = |slot| records.get(slot).map(|record| &record.feature);
            disturbed.retain(|&slot| before(slot).is_some_and(|old| old.map(|old| &old.feature) != feature(slot)));
            layer.repair_around(&disturbed, spots, seed);
        } else if layer.whole {
            // A first load has no labels to keep still.
            let toll =
                if slots.iter().all(|&slot| is_new(slot)) && was_empty { 0.0 } else { toll(&layer.rules.settings) };
            layer.repair_everywhere(&disturbed, toll, seed);
        } else {
            spots.extend(&layer.freed);
            layer.repair_around(&disturbed, spots, seed);
        }
        layer.finish();
        if layer.rules.settings.stability == 0.0 {
            layer.tidy(relieved, false);
            layer.complete();
        }
    }

    pub(super) fn seed(&self, layer: usize) -> u64 {
        let mix = |seed: u64, number: u64| fastrand::Rng::with_seed(seed ^ number).u64(..);
        mix(mix(mix(self.settings.seed, 0), self.revision), layer as u64)
    }

    /// Writes what changed on a layer into the records.
    pub(super) fn harvest(&mut self, index: usize) {
        let is_last = index + 1 == self.layers.len();
        for (slot, stayed) in self.layers[index].take_touched() {
            let layer = &self.layers[index];
            let (site, rules) = (layer.site(slot), &layer.rules);
            let Some(record) = self.records.get(slot).filter(|_| site.is_none_or(|site| !site.inherited)) else {
                continue;
            };
            let old = record.label().copied();
            let new = match site.and_then(|site| Some((site, site.place?))) {
                Some((site, place)) => {
                    let kept = old.filter(|_| stayed);
                    Some(site.label(&place, kept.map_or_else(|| site.offset(&place, rules), |old| old.offset), rules))
                }
                // The label keeps its offset for the next level to try.
                None => {
                    old.filter(|_| !is_last).map(|old| Label { min_zoom: old.min_zoom.max(rules.level + 1), ..old })
                }
            };
            if new != old {
                self.relabel(slot, new);
            }
        }
    }
}

impl Layer {
    /// The slots that the batch has touched, each with whether its label is at home but for rounding.
    fn take_touched(&mut self) -> Vec<(Slot, bool)> {
        let homes = self.homes.take();
        let stayed = |slot: Slot, home: &Home| {
            let (Home::At(home), site) = (home, self.site(slot)?) else { return None };
            let is_near = |place: &Place| home.shape.deviation(&place.shape) <= site.slack(&self.rules) / 4.0;
            site.place.filter(|place| place.anchor == home.anchor).filter(is_near)
        };
        homes.iter().map(|(slot, home)| (*slot, stayed(*slot, home).is_some())).collect()
    }

    /// Pins take their places before the search, which leaves them alone.
    fn place_pins(&mut self, slots: &[Slot]) {
        let is_waiting = |slot: &Slot| self.site(*slot).is_some_and(|site| site.is_held() && site.place.is_none());
        let pins: Vec<_> = slots.iter().copied().filter(is_waiting).collect();
        if !pins.is_empty() {
            self.settle(pins);
        }
    }

    fn repair_around(&mut self, disturbed: &[Slot], mut spots: Vec<Rect>, seed: u64) {
        spots.extend(disturbed.iter().filter_map(|&slot| self.site(slot)).flat_map(|site| self.reaches(site)));
        self.place_pins(disturbed);
        self.repair(spots, seed);
    }

    fn repair_everywhere(&mut self, disturbed: &[Slot], toll: f64, seed: u64) {
        self.place_pins(disturbed);
        for plan in passes(self.rules.settings.effort, self.population, toll, seed) {
            self.search_everywhere(&plan);
        }
        self.repair(self.giants(), seed);
    }

    /// Leaves the layer with every invariant, and the labels that moved in their favourite places.
    fn finish(&mut self) {
        if !self.whole {
            self.settle(self.homes.slots().collect());
        }
        self.tidy(self.homes.slots().collect(), true);
        self.complete();
    }

    /// Settles whatever the batch has left open.
    pub(super) fn complete(&mut self) {
        let hidden = || self.sites().filter(|(_, site)| site.place.is_none()).map(|(slot, _)| slot).collect();
        let slots = if self.whole { hidden() } else { Vec::new() };
        if std::mem::take(&mut self.whole) {
            self.freed = Vec::new();
        }
        self.settle(slots);
    }
}
