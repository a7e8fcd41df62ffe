//! Puts labels back exactly as records have them, without solving anything.

use std::sync::Arc;

use super::{Capacity, Engine, Touched, layer::Layer, threads};
use crate::model::{Id, Obstacle, Obstacles, Records, Settings, Slot, Totals};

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
    pub(crate) fn restore(snapshot: Snapshot) -> Self {
        let Snapshot { settings, revision, records, obstacles, totals } = snapshot;
        let mut engine = Self {
            settings,
            revision,
            records,
            obstacles,
            totals,
            layers: Vec::new(),
            vacant: Default::default(),
            expiries: Default::default(),
            journal: Default::default(),
            threads: None,
            work: 0,
            capacity: Capacity { features: Slot::MAX as usize / 2, obstacles: usize::MAX, obstacle_bytes: usize::MAX },
            stop: Arc::default(),
        };
        (0..engine.records.end()).for_each(|slot| engine.enlist(slot));
        threads::run(None, engine.records.len(), || engine.rebuild_layers());
        engine
    }

    /// Undoes the batch in progress.
    pub(super) fn roll_back(&mut self, settings: Arc<Settings>, obstacles: &[(Id, Option<Arc<Obstacle>>)]) {
        let mut slots = Vec::new();
        for (slot, Touched { before, .. }) in self.journal.take() {
            self.records.set(slot, before);
            self.enlist(slot);
            slots.push(slot);
        }
        self.set_obstacles(obstacles);
        if !Arc::ptr_eq(&settings, &self.settings) {
            self.settings = settings;
            return self.rebuild_layers();
        }
        for layer in &mut self.layers {
            obstacles.iter().for_each(|(id, obstacle)| _ = layer.terrain.set(id, obstacle.as_deref()));
            layer.restore(&self.records, &slots);
        }
    }

    /// Leaves layers with obstacles and no sites.
    pub(super) fn clear_layers(&mut self) {
        self.layers = self.settings.space.levels().map(|level| Layer::new(&self.settings, level)).collect();
        for layer in &mut self.layers {
            self.obstacles.iter().for_each(|(id, obstacle)| _ = layer.terrain.set(id, Some(obstacle)));
        }
    }

    fn rebuild_layers(&mut self) {
        self.clear_layers();
        let slots: Vec<_> = self.records.iter().map(|(slot, _)| slot).collect();
        self.layers.iter_mut().for_each(|layer| layer.restore(&self.records, &slots));
    }
}

impl Layer {
    fn restore(&mut self, records: &Records, slots: &[Slot]) {
        let site = |layer: &Self, slot| {
            let record = records.get(slot)?;
            let mut site = layer.site_for(record)?;
            if let Some((place, label)) = site.place.as_mut().zip(record.label()).filter(|_| !site.inherited) {
                place.shape = label.shape;
            }
            Some(site)
        };
        for slots in slots.chunks(1 << 16) {
            let sites: Vec<_> = slots.iter().map(|&slot| (slot, site(self, slot))).collect();
            self.replace(sites.into_iter());
        }
        self.sync();
    }
}
