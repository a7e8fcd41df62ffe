//! Repairs each level in turn, the lowest zoom first. A level inherits the labels of those below.

use std::sync::{Arc, atomic::Ordering};

use super::{
    Engine,
    carry::{Cause, Disturbance},
    draft::{Draft, Origin},
    projection::Projection,
    repair::repair,
    site::Standing,
};
use crate::model::{Id, Label, Obstacle, Record, Slot};

/// What a batch did to the settings.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum SettingsChange {
    /// Nothing that bears on which labelings are allowed.
    Harmless,
    /// Hidden labels may be entitled to more.
    Entitlement,
    /// The layers are new, and labels move only if they have to.
    Camera,
    /// The layers are new.
    Geometry,
}

impl Engine {
    /// Carries the journal's features and the `obstacles` onto the layers from `first` on, and repairs around them.
    pub(super) fn cascade(
        &mut self,
        first: usize,
        obstacles: &[(Id, Option<Arc<Obstacle>>)],
        change: SettingsChange,
        mut edits_below: usize,
    ) {
        for index in first..self.layers.len() {
            let (level, seed) = (self.level(index), self.seed(index));
            let Self { layers, notes, records, journal, stop, .. } = self;
            let (mut draft, mut disturbance) =
                (Draft::new(&mut layers[index], notes, stop, seed), Disturbance::default());
            let feature = |slot: Slot| {
                let record = records.get(slot).map(|record| &**record);
                let is_same = |before: &Record| record.is_some_and(|now| now.feature == before.feature);
                let cause = match journal.get(slot).map(|touched| &touched.before) {
                    Some(None) => Cause::Inserted,
                    Some(Some(before)) if change == SettingsChange::Camera && is_same(before) => Cause::Camera,
                    None if change == SettingsChange::Camera => Cause::Camera,
                    _ => Cause::Changed,
                };
                (!stop.load(Ordering::Relaxed)).then_some((slot, record, cause))
            };
            if matches!(change, SettingsChange::Camera | SettingsChange::Geometry) {
                disturbance.carry_features(&mut draft, level, records.iter().map(|(slot, _)| slot).map_while(feature));
            } else {
                disturbance.carry_obstacles(&mut draft, obstacles);
                disturbance.carry_features(&mut draft, level, journal.slots().map_while(feature));
            }
            if change == SettingsChange::Entitlement {
                for (slot, _) in records.iter() {
                    if draft.layer().standing(slot) == Some(Standing::Hidden) {
                        draft.notes.recheck(slot);
                    }
                }
            }
            edits_below = repair(&mut draft, disturbance, edits_below);
            if draft.is_stopped() {
                return;
            }
            self.write_back(index);
        }
    }

    /// The same for a zoom range that has no levels.
    pub(super) fn repair_ranges(&mut self, obstacles: &[(Id, Option<Arc<Obstacle>>)], change: SettingsChange) {
        let seed = self.seed(0);
        let Self { ranges: Some(ranges), records, journal, .. } = self else { return };
        let record = |slot: Slot| (slot, records.get(slot).map(|record| &**record));
        ranges.stop = self.stop.clone();
        if change == SettingsChange::Entitlement {
            ranges.recheck_all();
        }
        if change == SettingsChange::Geometry {
            ranges.apply(&[], (0..records.end()).map(record), seed);
        } else {
            ranges.apply(obstacles, journal.slots().map(record), seed);
        }
        self.write_back_ranges();
    }

    pub(super) fn write_back_ranges(&mut self) {
        for (slot, label) in self.ranges.as_mut().map(|ranges| ranges.take_labels()).unwrap_or_default() {
            if self.records.get(slot).is_some_and(|record| record.placed() != label) {
                self.relabel(slot, label);
            }
        }
    }

    pub(super) fn level(&self, index: usize) -> u8 {
        self.settings.space.levels().start() + index as u8
    }

    pub(super) fn seed(&self, layer: usize) -> u64 {
        let mix = |seed: u64, number: u64| fastrand::Rng::with_seed(seed ^ number).u64(..);
        mix(mix(mix(self.settings.seed, 0), self.revision), layer as u64)
    }

    /// Writes what has changed on a layer into the records.
    pub(super) fn write_back(&mut self, index: usize) {
        for (slot, origin) in self.notes.origins.take() {
            let Some(record) = self.records.get(slot) else { continue };
            let old = record.placed();
            let new = self.label_on(index, slot, &origin, old);
            if new != old {
                self.relabel(slot, new);
            }
        }
    }

    fn label_on(&self, index: usize, slot: Slot, origin: &Origin, old: Option<Label>) -> Option<Label> {
        let (layer, level) = (&self.layers[index], self.level(index));
        let Some((site, place)) = layer.site(slot).and_then(|site| Some((site, site.place?))) else {
            // The label keeps its offset for the next level to try.
            let has_next = index + 1 < self.layers.len();
            return old.filter(|_| has_next).map(|old| Label { min_zoom: old.min_zoom.max(level + 1), ..old });
        };
        let rules = layer.rules();
        let has_stayed = matches!(origin, Origin::At(previous)
            if previous.anchor == place.anchor && previous.shape.deviation(&place.shape) <= site.slack(rules) / 4.0);
        let gives_shape =
            |offset| site.shape(place.anchor, offset, rules).deviation(&place.shape) <= 4.0 * site.slack(rules);
        let offset = match old {
            // A label that has glided counts as having stayed, but has another offset.
            Some(old) if has_stayed && (rules.settings.spare() == 0.0 || gives_shape(old.offset)) => old.offset,
            _ => site.offset(&place, rules),
        };
        Some(Projection { level, rules }.label(site, &place, offset))
    }
}
