//! Repairs each space of a session in turn, and writes its labels into the records. In a range of whole zooms, each
//! inherits the labels of those below.

use std::{cell::Cell, sync::atomic::Ordering};

use super::{Map, restore_sites, search_for};
use crate::engine::{
    batch::{Contents, ObstacleChanges},
    explain::pin_blocker,
    label::{Projection, Rules, Site, Steps},
    repair::{Cause, Disturbance, Draft, Placed, SiteChange, repair},
};
use crate::model::{Label, Record, Refusal, Slot, Space};

/// What a batch did to the settings.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum SettingsChange {
    /// Nothing that bears on which labelings are allowed.
    Harmless,
    /// Hidden labels may be entitled to more.
    Entitlement,
    /// The spaces are new, and labels move only if they have to.
    Camera,
    /// The spaces are new.
    Geometry,
}

impl Map {
    /// Carries the journal's features and the `obstacles` into the spaces from `first` on, and repairs around them.
    pub(super) fn cascade(
        &mut self,
        first: usize,
        obstacles: &ObstacleChanges,
        change: SettingsChange,
        mut edits_below: usize,
    ) {
        for index in first..self.spaces.len() {
            let seed = self.contents.seed(index);
            let Self { spaces, notes, contents, geometries, .. } = self;
            let Contents { records, journal, stop, settings, .. } = &*contents;
            let mut draft = Draft::new(&mut *spaces[index], notes, stop, seed);
            let mut disturbance = Disturbance::default();
            let rules = draft.rules().clone();
            let stations = Cell::new(0);
            let site_change = |slot: Slot| {
                let record = records.get(slot).map(|record| &**record);
                let is_same = |before: &Record| record.is_some_and(|now| now.feature == before.feature);
                let cause = match journal.get(slot).map(|touched| &touched.before) {
                    Some(None) => Cause::Inserted,
                    Some(Some(before)) if change == SettingsChange::Camera && is_same(before) => Cause::Camera,
                    None if change == SettingsChange::Camera => Cause::Camera,
                    _ => Cause::Changed,
                };
                let was_shown =
                    record.and_then(Record::placed).is_some_and(|label| label.min_zoom <= rules.steps.level());
                let stretch = geometries.stretch(slot, &rules);
                let site = record.and_then(|record| Projection(&rules).site(record, stretch.as_ref()));
                stations.set(stations.get() + site.as_ref().map_or(0, |site| site.stations().len() as u64));
                (!stop.load(Ordering::Relaxed)).then_some(SiteChange { slot, site, cause, was_shown })
            };
            if matches!(change, SettingsChange::Camera | SettingsChange::Geometry) {
                disturbance.carry_sites(&mut draft, records.iter().map(|(slot, _)| slot).map_while(site_change));
            } else {
                for (id, obstacle) in obstacles.iter().take_while(|_| !stop.load(Ordering::Relaxed)) {
                    let layer = draft.space.layer_mut();
                    let reshaping = layer.terrain.set(id, obstacle.as_deref(), layer.label_height());
                    disturbance.carry_obstacle(&mut draft, reshaping);
                }
                disturbance.carry_sites(&mut draft, journal.slots().map_while(site_change));
            }
            draft.layer().count_work(stations.get());
            if change == SettingsChange::Entitlement {
                records.iter().for_each(|(slot, _)| draft.notes.recheck(slot));
            }
            let previous =
                |slot, site: &Site, rules: &Rules| Projection(rules).label_on(site, contents.record_before(slot)?);
            edits_below = repair(&mut draft, disturbance, search_for(settings), &previous, edits_below);
            if draft.is_stopped() {
                return;
            }
            self.write_back(index);
        }
    }

    /// Writes what has changed in a space into the records.
    pub(super) fn write_back(&mut self, index: usize) {
        let mut left_extra_station = Vec::new();
        for (slot, origin) in self.notes.origins.take() {
            let Some(record) = self.contents.records.get(slot) else { continue };
            let space = &*self.spaces[index];
            let rules = &space.layer().rules;
            let placed = Placed::of(space, slot, &origin, &record.feature, record.label());
            let has_extra_station = |site: &Site| site.stations().iter().any(|station| station.is_extra);
            if space.layer().site(slot).is_some_and(has_extra_station)
                && placed.as_ref().is_none_or(|placed| placed.feature.is_some())
            {
                left_extra_station.push(slot);
            }
            let Some(Placed { mut label, feature, .. }) = placed else {
                // The label keeps its offset for the next zoom to try.
                let later = |old: Label| Label { min_zoom: old.min_zoom.max(rules.steps.level() + 1), ..old };
                let label = if rules.is_highest() { None } else { record.placed().map(later) };
                self.contents.relabel(slot, label, None);
                continue;
            };
            // The name of a line or an area waits until it fits.
            if record.feature.is_must_show() && record.feature.repeat().is_none() {
                label = self.shown_from_lowest_zoom(record, label);
            }
            self.contents.relabel(slot, Some(label), feature);
        }
        // No record tells of such a station any more, so it would not be there after a restart.
        if !left_extra_station.is_empty() {
            let layer = self.spaces[index].layer_mut();
            restore_sites(layer, &self.contents.records, &self.geometries, left_extra_station.into_iter());
        }
    }

    /// A label that must show is shown wherever its feature is drawn, and overlaps until it has room.
    fn shown_from_lowest_zoom(&self, record: &Record, label: Label) -> Label {
        let Space::Zooms { min, max } = self.contents.settings.space else { return label };
        let lowest = Steps::new(min, max, self.contents.settings.continuous)
            .not_before(record.feature.lowest_zoom().unwrap_or(0.0));
        let waits = label.first_step() > lowest && !label.is_overlapping();
        Label { clear_from: if waits { label.first_step() } else { label.clear_from }, ..label.with_first_step(lowest) }
    }

    /// Refuses the batch in progress if it leaves a pin without its place.
    pub(super) fn check_pins(&self, change: SettingsChange) -> Result<(), Refusal> {
        if change == SettingsChange::Camera {
            return Ok(());
        }
        let all = 0..if change == SettingsChange::Geometry { self.contents.records.end() } else { 0 };
        let mut slots = self.contents.journal.slots().chain(all);
        slots.find_map(|slot| self.pin_conflict(slot)).map_or(Ok(()), Err)
    }

    fn pin_conflict(&self, slot: Slot) -> Option<Refusal> {
        let feature = &self.contents.records.get(slot)?.feature;
        let pin = feature.pin()?;
        let space = self.spaces.iter().find(|space| space.layer().site(slot).is_some_and(|site| site.wants_label()))?;
        space.layer().site(slot).filter(|site| site.is_waiting())?;
        // A pin that the camera has hidden may stay so.
        let was_hidden = |before: &Record| before.placed().is_none() && before.feature.pin() == Some(pin);
        let was_hidden =
            self.contents.journal.get(slot).is_none_or(|touched| touched.before.as_deref().is_some_and(was_hidden));
        if was_hidden && matches!(self.contents.settings.space, Space::Camera(_)) {
            return None;
        }
        let other = pin_blocker(&**space, slot, &|slot| self.id_of(slot), &|_, _| true);
        Some(Refusal::PinConflict {
            pin: feature.id().clone(),
            other: other.unwrap_or("a label of a lower zoom".into()),
        })
    }
}
