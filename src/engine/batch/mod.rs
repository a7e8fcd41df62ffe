//! Takes a batch through the engine: checks it, writes its net effect into the records, has the spaces repaired, and
//! either concludes it with a delta or rolls it back.

mod cascade;
mod repeats;
mod restore;
mod screen;
mod stage;

use std::sync::{Arc, atomic::Ordering};

pub(super) use cascade::{SettingsChange, label_before};
pub(super) use repeats::Geometries;
pub(crate) use restore::Snapshot;
use stage::{NetEffect, Staged};

use super::{Engine, SCREENS_ONLY, label::Rules, threads};
use crate::model::{Batch, Change, Delta, Departure, Id, Label, Obstacle, Record, Refusal, Settings, Slot, Space};

/// Obstacles that are replaced, or with `None` removed.
type ObstacleChanges = [(Id, Option<Arc<Obstacle>>)];

/// A feature as the present batch found it.
#[derive(Debug)]
pub(super) struct Touched {
    pub before: Option<Arc<Record>>,
    /// Why it has gone, if it has.
    departure: Option<Departure>,
}

impl Engine {
    /// Applies a batch as one revision, or refuses it and changes nothing.
    pub fn apply(&mut self, batch: impl Into<Batch>) -> Result<Delta, Refusal> {
        let staged = stage::stage(self, batch.into())?;
        // An obstacle or a setting may concern any number of features.
        let is_wide = self.screen.is_none() && (staged.settings.is_some() || !staged.obstacles.is_empty());
        let size = staged.features.len() + if is_wide { self.records.len() } else { 0 };
        threads::run(self.threads, size, || self.enact(staged))
    }

    fn enact(&mut self, staged: Staged) -> Result<Delta, Refusal> {
        let old_settings = self.settings.clone();
        self.settings = staged.settings.clone().unwrap_or(old_settings.clone());
        self.records.reserve(staged.features.len());
        for (id, effect) in staged.features {
            self.write(&id, effect);
        }
        let obstacles: Vec<_> = staged.obstacles.into_iter().collect();
        let old_obstacles = self.set_obstacles(&obstacles);
        let mut has_rejoined = false;
        let repaired = if self.screen.is_some() {
            self.make_frame(&old_settings, &obstacles, staged.time)
        } else if SCREENS_ONLY {
            Ok(())
        } else {
            let change = self.adopt_settings(&old_settings);
            has_rejoined = self.update_repeats(matches!(change, SettingsChange::Camera | SettingsChange::Geometry));
            self.cascade(0, &obstacles, change, 0);
            self.check_pins(change)
        };
        if let Some(refusal) = repaired.err().filter(|_| !self.stop.load(Ordering::Relaxed)) {
            self.roll_back(old_settings, &old_obstacles);
            if has_rejoined {
                self.rebuild_spaces();
            }
            return Err(refusal);
        }
        let is_frame = self.screen.is_some()
            && staged.settings.as_ref().is_some_and(|new| new.differs_only_in_camera(&old_settings));
        Ok(Delta { obstacles, settings: staged.settings, is_frame, unknown_ids: staged.unknown_ids, ..self.conclude() })
    }

    /// Slots that a batch empties are not used again before the next, so a slot changes at most once.
    fn write(&mut self, id: &Id, effect: NetEffect) {
        let found = self.records.find(id);
        let slot = match (found, &effect) {
            (Some((_, old)), NetEffect::Set(new)) if old == new => return,
            (Some((slot, _)), _) => slot,
            (None, NetEffect::Set(_)) => self.vacant.pop_first().unwrap_or(self.records.end()),
            (None, _) => return,
        };
        let departure = if let NetEffect::Gone(departure) = effect { Some(departure) } else { None };
        let after = if let NetEffect::Set(record) = effect { Some(record) } else { None };
        self.generated += usize::from(after.as_ref().is_some_and(|record| self.is_generated(record)));
        let before = self.records.set(slot, after);
        self.generated -= usize::from(before.as_ref().is_some_and(|record| self.is_generated(record)));

        self.journal.insert_if_absent(slot, || Touched { before, departure });
    }

    fn relabel(&mut self, slot: Slot, label: Option<Label>) {
        if self.records.get(slot).is_none_or(|record| record.label() == label.as_ref()) {
            return;
        }
        self.journal.insert_if_absent(slot, || Touched { before: self.records.get(slot).cloned(), departure: None });
        if let Some(record) = self.records.get_mut(slot) {
            record.label = label.map(Box::new);
        }
    }

    /// Returns the changes that undo these.
    fn set_obstacles(&mut self, changes: &ObstacleChanges) -> Vec<(Id, Option<Arc<Obstacle>>)> {
        changes.iter().map(|(id, obstacle)| (id.clone(), self.obstacles.set(id.clone(), obstacle.clone()))).collect()
    }

    /// Gives the spaces the engine's settings, or makes new spaces if labels may not fit the old ones.
    fn adopt_settings(&mut self, old: &Arc<Settings>) -> SettingsChange {
        let settings = self.settings.clone();
        if Arc::ptr_eq(&settings, old) {
            return SettingsChange::Harmless;
        }
        if settings.same_geometry(old) {
            for (space, rules) in self.spaces.iter_mut().zip(Rules::of_each_layer(&settings)) {
                space.layer_mut().rules = rules;
            }
            return if settings.entitles_more_than(old) {
                SettingsChange::Entitlement
            } else {
                SettingsChange::Harmless
            };
        }
        self.empty_spaces();
        if settings.source_only {
            (0..self.records.end()).for_each(|slot| self.relabel(slot, None));
        }
        let levels = settings.space.levels();
        let stray = self.records.iter().filter_map(|(slot, record)| Some((slot, record.placed()?)));
        for (slot, label) in stray.filter(|(_, label)| !levels.contains(&label.min_zoom)).collect::<Vec<_>>() {
            self.relabel(slot, Some(Label { min_zoom: label.min_zoom.clamp(*levels.start(), *levels.end()), ..label }));
        }
        let only_turned = matches!(settings.space, Space::Camera(_))
            && old.space.is_geographic()
            && settings.same_geometry(&Settings { space: settings.space, ..(**old).clone() });
        if only_turned { SettingsChange::Camera } else { SettingsChange::Geometry }
    }

    /// Takes a revision that changes nothing.
    pub(crate) fn skip(&mut self) -> Delta {
        self.conclude()
    }

    /// Ends the batch: takes a revision and turns the journal into its delta.
    pub(super) fn conclude(&mut self) -> Delta {
        let touched = self.journal.take();
        let mut changes = Vec::with_capacity(touched.len());
        for (slot, Touched { before, departure }) in touched {
            let after = self.records.get(slot).cloned();
            if before != after {
                self.totals.replace(before.as_deref(), after.as_deref());
                if let Some(record) = &before {
                    self.expiries.remove(&(record.expires, slot));
                }
                self.enlist(slot);
                let expired = departure == Some(Departure::Expired);
                changes.push(Change { slot, before, after, expired, leaving: departure });
            }
        }
        self.work += self.spaces.iter_mut().map(|space| space.layer_mut().take_work()).sum::<u64>();
        self.revision += 1;
        Delta { revision: self.revision, changes, totals: self.totals, ..Delta::default() }
    }

    /// Notes a slot as vacant, or its feature as due to expire.
    fn enlist(&mut self, slot: Slot) {
        match self.records.get(slot) {
            None => _ = self.vacant.insert(slot),
            Some(record) if record.expires != u64::MAX => _ = self.expiries.insert((record.expires, slot)),
            Some(_) => {}
        }
    }
}
