//! A session that labels all its features at once: a plane, a camera or a range of zooms. It has a space for each whole
//! zoom of a range, or else one, or none if it is only a source.

mod cascade;
mod explain;
mod flat;
mod geometries;
mod handover;
mod optimize;
mod repeats;
mod section;
mod zooms;

use std::{
    num::NonZeroUsize,
    sync::{Arc, atomic::Ordering},
};

use cascade::SettingsChange;
use flat::Flat;
use geometries::Geometries;
pub(crate) use optimize::{Optimizer, Proposal, Task};
use zooms::Zooms;

use super::{
    batch::{Contents, ObstacleChanges, Snapshot, Staged},
    label::{Projection, Rules},
    repair::{
        Notes,
        search::{Search, search_ranges, search_spots},
    },
    room::{LabelSpace, Layer, Terrain},
    threads,
};
use crate::model::{Batch, Delta, Label, Records, Refusal, Settings, Slot, Space};

pub(super) struct Map {
    pub contents: Contents,
    /// The lowest zoom first.
    spaces: Vec<Box<dyn LabelSpace>>,
    geometries: Geometries,
    notes: Notes,
    pub threads: Option<NonZeroUsize>,
}

/// The rules of each layer that a session has, the lowest zoom first.
fn rules_of_each_layer(settings: &Arc<Settings>) -> Vec<Rules> {
    let (lowest, highest) = settings.space.levels().into_inner();
    if settings.source_only {
        Vec::new()
    } else if settings.has_active_ranges() {
        vec![Rules::new(settings, highest, zooms::budget(settings))]
    } else {
        (lowest..=highest).map(|level| Rules::new(settings, level, flat::budget(settings))).collect()
    }
}

fn search_for(settings: &Settings) -> Search {
    if settings.has_active_ranges() { search_ranges } else { search_spots }
}

impl Map {
    /// A map that has yet to make its spaces. One that is only a source needs none.
    pub fn without_spaces(snapshot: Snapshot) -> Self {
        let geometries = Geometries::new(snapshot.settings.space.is_geographic());
        let contents = Contents::new(snapshot, |_| false);
        Self { contents, spaces: Vec::new(), geometries, notes: Notes::default(), threads: None }
    }

    /// Puts the labels back exactly as the records have them, without solving anything.
    pub fn restore(snapshot: Snapshot, threads: Option<NonZeroUsize>) -> Self {
        let mut map = Self { threads, ..Self::without_spaces(snapshot) };
        threads::run(threads, map.contents.records.len(), || map.rebuild_spaces());
        map
    }

    pub fn apply(&mut self, batch: Batch) -> Result<Delta, Refusal> {
        let staged = self.contents.stage(batch)?;
        // An obstacle or a setting may concern any number of features.
        let is_wide = staged.settings.is_some() || !staged.obstacles.is_empty();
        let size = staged.features.len() + if is_wide { self.contents.records.len() } else { 0 };
        threads::run(self.threads, size, || self.enact(staged))
    }

    fn enact(&mut self, staged: Staged) -> Result<Delta, Refusal> {
        let batch = self.contents.open(staged);
        let change = self.adopt_settings(&batch.old_settings);
        let has_rejoined = self.update_repeats(matches!(change, SettingsChange::Camera | SettingsChange::Geometry));
        self.cascade(0, &batch.obstacles, change, 0);
        if let Err(refusal) = self.check_pins(change)
            && !self.contents.stop.load(Ordering::Relaxed)
        {
            self.roll_back(batch.old_settings, &batch.old_obstacles);
            if has_rejoined {
                self.rebuild_spaces();
            }
            return Err(refusal);
        }
        self.count_work();
        Ok(self.contents.close(batch))
    }

    fn count_work(&mut self) {
        self.contents.work += self.spaces.iter_mut().map(|space| space.layer_mut().take_work()).sum::<u64>();
    }

    /// Gives the spaces the session's settings, or makes new spaces if labels may not fit the old ones.
    fn adopt_settings(&mut self, old: &Arc<Settings>) -> SettingsChange {
        let settings = self.contents.settings.clone();
        if Arc::ptr_eq(&settings, old) {
            return SettingsChange::Harmless;
        }
        if settings.same_geometry(old) {
            for (space, rules) in self.spaces.iter_mut().zip(rules_of_each_layer(&settings)) {
                space.layer_mut().rules = rules;
            }
            return if settings.entitles_more_than(old) {
                SettingsChange::Entitlement
            } else {
                SettingsChange::Harmless
            };
        }
        self.empty_spaces();
        let contents = &mut self.contents;
        if settings.source_only {
            (0..contents.records.end()).for_each(|slot| contents.relabel(slot, None, None));
        }
        let levels = settings.space.levels();
        let stray = contents.records.iter().filter_map(|(slot, record)| Some((slot, record.placed()?)));
        for (slot, label) in stray.filter(|(_, label)| !levels.contains(&label.min_zoom)).collect::<Vec<_>>() {
            let min_zoom = label.min_zoom.clamp(*levels.start(), *levels.end());
            contents.relabel(slot, Some(Label { min_zoom, ..label }), None);
        }
        let only_turned = matches!(settings.space, Space::Camera(_))
            && old.space.is_geographic()
            && settings.same_geometry(&Settings { space: settings.space, ..(**old).clone() });
        if only_turned { SettingsChange::Camera } else { SettingsChange::Geometry }
    }

    /// Undoes the batch in progress.
    fn roll_back(&mut self, settings: Arc<Settings>, obstacles: &ObstacleChanges) {
        let has_same_settings = Arc::ptr_eq(&settings, &self.contents.settings);
        let slots = self.contents.roll_back(settings, obstacles);
        if !has_same_settings {
            return self.rebuild_spaces();
        }
        for layer in self.spaces.iter_mut().map(|space| space.layer_mut()) {
            for (id, obstacle) in obstacles {
                layer.terrain.set(id, obstacle.as_deref(), f64::INFINITY);
            }
            restore_sites(layer, &self.contents.records, &self.geometries, slots.iter().copied());
        }
    }

    /// Makes spaces that have the obstacles, and no sites.
    fn empty_spaces(&mut self) {
        // The old ones go first, so that the two are never in memory together.
        self.spaces.clear();
        let Contents { settings, obstacles, .. } = &self.contents;
        for rules in rules_of_each_layer(settings) {
            let terrain = Terrain::of(rules.lens, settings.frame, obstacles);
            let layer = Layer::new(rules, terrain);
            self.spaces.push(if settings.has_active_ranges() { Box::new(Zooms(layer)) } else { Box::new(Flat(layer)) });
        }
    }

    fn rebuild_spaces(&mut self) {
        self.empty_spaces();
        self.restore_geometries();
        let records = &self.contents.records;
        for space in &mut self.spaces {
            restore_sites(space.layer_mut(), records, &self.geometries, 0..records.end());
        }
    }
}

fn restore_sites(layer: &mut Layer, records: &Records, geometries: &Geometries, slots: impl Iterator<Item = Slot>) {
    let mut forced = Vec::new();
    layer.edit(|editor| {
        for slot in slots {
            let rules = editor.rules();
            let stored = |record| Projection(rules).stored_site(record, geometries.stretch(slot, rules).as_ref());
            let (site, place) = records.get(slot).map(|record| &**record).and_then(stored).unzip();
            forced.extend(place.flatten().map(|place| (slot, place)));
            editor.replace(slot, site);
        }
    });
    forced.into_iter().for_each(|(slot, place)| layer.set_forced(slot, Some(place)));
}
