//! Puts labels back exactly as records have them, without solving anything.

use std::{num::NonZeroUsize, sync::Arc};

use super::{Geometries, ObstacleChanges, Touched};
use crate::engine::{
    Capacity, Engine, SCREENS_ONLY,
    label::Projection,
    room::Layer,
    spaces::{self, Screen, SourceIndex},
    threads,
};
use crate::model::{Label, Obstacles, Records, Settings, Slot, Totals};

/// Everything that makes a session, at one revision.
#[derive(Clone, Debug, Default)]
pub(crate) struct Snapshot {
    pub settings: Arc<Settings>,
    pub revision: u64,
    pub records: Records,
    pub obstacles: Obstacles,
    pub totals: Totals,
}

impl Engine {
    pub(crate) fn restore(snapshot: Snapshot, threads: Option<NonZeroUsize>) -> Self {
        let Snapshot { settings, revision, records, obstacles, totals } = snapshot;
        let mut engine = Self {
            geometries: Geometries::new(settings.space.is_geographic()),
            settings,
            revision,
            records,
            obstacles,
            totals,
            spaces: Vec::new(),
            screen: None,
            generated: 0,
            vacant: Default::default(),
            expiries: Default::default(),
            journal: Default::default(),
            notes: Default::default(),
            threads,
            work: 0,
            capacity: Capacity { features: Slot::MAX as usize / 2, obstacles: usize::MAX, obstacle_bytes: usize::MAX },
            stop: Arc::default(),
        };
        for slot in 0..engine.records.end() {
            engine.enlist(slot);
        }
        engine.generated = engine.records.iter().filter(|(_, record)| engine.is_generated(record)).count();
        if engine.settings.space.is_screen() {
            // A screen is never stored. After a failure it starts from its own features, and its next frame takes the rest away.
            let own = engine.without_generated();

            engine.screen = Some(Box::new(Screen::new(&engine.settings, &own, &engine.obstacles)));
        } else if !SCREENS_ONLY {
            threads::run(threads, engine.records.len(), || engine.rebuild_spaces());
        }
        engine
    }

    pub(super) fn without_generated(&self) -> Records {
        let mut own = self.records.clone();
        for (slot, _) in self.records.iter().filter(|(_, record)| self.is_generated(record)) {
            own.set(slot, None);
        }
        own
    }

    pub(super) fn reindex_screen(&mut self) {
        let index = SourceIndex::new(self.without_generated().iter(), &self.obstacles, self.settings.frame);
        if let Some(screen) = &mut self.screen {
            screen.replace_index(index);
        }
    }

    /// Undoes the batch in progress.
    pub(in crate::engine) fn roll_back(&mut self, settings: Arc<Settings>, obstacles: &ObstacleChanges) {
        let mut slots = Vec::new();
        for (slot, Touched { before, .. }) in self.journal.take() {
            self.generated += usize::from(before.as_ref().is_some_and(|record| self.is_generated(record)));
            let undone = self.records.set(slot, before);
            self.generated -= usize::from(undone.is_some_and(|record| self.is_generated(&record)));
            self.enlist(slot);
            slots.push(slot);
        }
        self.set_obstacles(obstacles);
        let has_same_settings = Arc::ptr_eq(&settings, &self.settings);
        self.settings = settings;
        if self.screen.is_some() {
            return self.reindex_screen();
        }
        if SCREENS_ONLY {
            return;
        }
        if !has_same_settings {
            return self.rebuild_spaces();
        }
        for layer in self.spaces.iter_mut().map(|space| space.layer_mut()) {
            for (id, obstacle) in obstacles {
                layer.terrain.set(id, obstacle.as_deref(), f64::INFINITY);
            }
            restore_sites(layer, &self.records, &self.geometries, slots.iter().copied());
        }
    }

    pub(super) fn empty_spaces(&mut self) {
        // The old ones go first, so that the two are never in memory together.
        self.spaces.clear();
        self.spaces = spaces::empty_spaces(&self.settings, &self.obstacles);
    }

    pub(super) fn rebuild_spaces(&mut self) {
        self.empty_spaces();
        self.restore_geometries();
        for space in &mut self.spaces {
            restore_sites(space.layer_mut(), &self.records, &self.geometries, 0..self.records.end());
        }
    }
}

fn restore_sites(layer: &mut Layer, records: &Records, geometries: &Geometries, slots: impl Iterator<Item = Slot>) {
    let mut forced = Vec::new();
    layer.edit(|editor| {
        for slot in slots {
            let (record, projection) = (records.get(slot), Projection(editor.rules()));
            let site = record.and_then(|record| projection.stored_site(record, geometries.stretches.get(&slot)));
            let label = record.and_then(|record| record.label()).filter(|label| label.clear_from == Label::NEVER);
            if let Some((site, label)) = site.as_ref().zip(label).filter(|_| editor.rules().is_highest()) {
                forced.push((slot, projection.place(site, &label.with_first_step(editor.rules().steps.max))));
            }
            editor.replace(slot, site);
        }
    });
    forced.into_iter().for_each(|(slot, place)| layer.set_forced(slot, place));
}
