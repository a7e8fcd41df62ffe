//! Puts labels back exactly as records have them, without solving anything.

use std::sync::Arc;

use super::{
    Capacity, Engine, Touched, layer::Layer, projection::Projection, ranges::Ranges, screen::Screen, site::Rules,
    threads,
};
use crate::model::{Id, Obstacle, Obstacles, Records, Settings, Slot, Totals, is_borrowed};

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
            ranges: None,
            screen: None,
            borrowed: 0,
            forced: Default::default(),
            vacant: Default::default(),
            expiries: Default::default(),
            journal: Default::default(),
            notes: Default::default(),
            threads: None,
            work: 0,
            capacity: Capacity { features: Slot::MAX as usize / 2, obstacles: usize::MAX, obstacle_bytes: usize::MAX },
            stop: Arc::default(),
        };
        for slot in 0..engine.records.end() {
            engine.enlist(slot);
        }
        if engine.settings.space.is_screen() {
            engine.restore_screen();
            return engine;
        }
        threads::run(None, engine.records.len(), || engine.rebuild_layers());
        engine.list_forced();
        engine
    }

    /// A screen is never stored. After a failure it starts from its own features, and its next frame takes the rest away.
    fn restore_screen(&mut self) {
        let mut own = self.records.clone();
        for (slot, _) in self.records.iter().filter(|(_, record)| is_borrowed(record.feature.id())) {
            own.set(slot, None);
        }
        self.borrowed = self.records.len() - own.len();
        self.screen = Some(Box::new(Screen::new(&self.settings, &own, &self.obstacles)));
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
        if let Some(ranges) = &mut self.ranges {
            for (id, obstacle) in obstacles {
                ranges.terrain.set(id, obstacle.as_deref(), f64::INFINITY);
            }
            ranges.restore(slots.iter().map(|&slot| (slot, self.records.get(slot).map(|record| &**record))));
        }
        for (layer, level) in self.layers.iter_mut().zip(self.settings.space.levels()) {
            for (id, obstacle) in obstacles {
                layer.terrain.set(id, obstacle.as_deref(), f64::INFINITY);
            }
            restore_sites(layer, level, &self.records, slots.iter().copied());
        }
    }

    /// Leaves layers, or active ranges, with obstacles and no sites.
    pub(super) fn clear_layers(&mut self) {
        self.layers.clear();
        self.ranges = self.settings.has_active_ranges().then(|| Box::new(Ranges::new(&self.settings)));
        if let Some(ranges) = &mut self.ranges {
            for (id, obstacle) in self.obstacles.iter() {
                ranges.terrain.set(id, Some(obstacle), f64::INFINITY);
            }
            return;
        }
        for level in self.settings.space.levels() {
            let mut layer = Layer::new(Rules::new(&self.settings, self.settings.space.lens(level)));
            for (id, obstacle) in self.obstacles.iter() {
                layer.terrain.set(id, Some(obstacle), f64::INFINITY);
            }
            self.layers.push(layer);
        }
    }

    fn rebuild_layers(&mut self) {
        self.clear_layers();
        if let Some(ranges) = &mut self.ranges {
            ranges.restore(self.records.iter().map(|(slot, record)| (slot, Some(&**record))));
        }
        for (layer, level) in self.layers.iter_mut().zip(self.settings.space.levels()) {
            restore_sites(layer, level, &self.records, self.records.iter().map(|(slot, _)| slot));
        }
    }
}

fn restore_sites(layer: &mut Layer, level: u8, records: &Records, slots: impl Iterator<Item = Slot>) {
    layer.edit(|editor, rules| {
        for slot in slots {
            let record = records.get(slot);
            let mut site = record.and_then(|record| Projection { level, rules }.site(record));
            if let Some(site) = site.as_mut().filter(|site| !site.is_inherited)
                && let Some((place, label)) = site.place.as_mut().zip(record.and_then(|record| record.placed()))
            {
                place.shape = label.shape;
            }
            editor.replace(slot, site);
        }
    });
}
