//! One live labeling: apply a batch, repair, return a delta.
//!
//! A batch passes through these modules in order. `stage` checks it, and `cascade` takes it to each level.
//! There `carry` puts it on the `layer` and collects what it disturbs. `repair` then has `displace` hide the labels
//! that are in a conflict, `regions` merge the disturbed spots, `search` anneal a `window` of each, and
//! `settle` restore the invariants. Labels that are still hidden may get `leaders`, or be `forced`.
//! With continuous zoom, `ranges` stands in for all levels, and on a screen `screen` does.
//! `docs/architecture.md` has a glossary.

mod carry;
mod cascade;
mod displace;
mod draft;
mod entitlement;
mod explain;
mod forced;
mod journal;
mod layer;
mod leaders;
mod leeway;
mod optimize;
mod preference;
mod projection;
mod ranges;
mod regions;
mod repair;
mod restore;
mod room;
mod screen;
mod search;
mod settle;
mod site;
mod stage;
mod terrain;
mod threads;
mod tiling;
mod waves;
mod window;

use std::{
    collections::BTreeSet,
    num::NonZeroUsize,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering},
    },
};

use cascade::SettingsChange;
use draft::Notes;
use forced::Forced;
use journal::Journal;
use layer::Layer;
pub(crate) use optimize::Optimizer;
use ranges::Ranges;
pub(crate) use restore::Snapshot;
use screen::Screen;
pub(crate) use screen::{Scenery, Source, Survey};
use site::Rules;
use stage::{NetEffect, Staged};

use crate::model::{
    Batch, Change, Delta, Departure, Id, Invalid, Label, Obstacle, Obstacles, Record, Records, Refusal, Settings, Slot,
    Space, Totals, is_borrowed,
};

/// How much an engine takes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Capacity {
    pub features: usize,
    pub obstacles: usize,
    pub obstacle_bytes: usize,
}

/// A feature as the present batch found it.
#[derive(Debug)]
struct Touched {
    before: Option<Arc<Record>>,
    /// Why it has gone, if it has.
    departure: Option<Departure>,
}

/// A map's features and their labels, kept free of overlap under edits.
///
/// The engine is synchronous and pure: the same batches and settings give the same labels, on any
/// number of threads. The [crate's front page](crate) has an example.
#[derive(Debug)]
pub struct Engine {
    settings: Arc<Settings>,
    revision: u64,
    records: Records,
    obstacles: Obstacles,
    /// There are none if there are active ranges, or a screen.
    layers: Vec<Layer>,
    ranges: Option<Box<Ranges>>,
    screen: Option<Box<Screen>>,
    /// How many of a screen's records are its sources'.
    borrowed: usize,
    forced: Forced,
    totals: Totals,
    /// The empty slots below the end of the records.
    vacant: BTreeSet<Slot>,
    expiries: BTreeSet<(u64, Slot)>,
    journal: Journal<Touched>,
    notes: Notes,
    threads: Option<NonZeroUsize>,
    work: u64,
    pub(crate) capacity: Capacity,
    /// Once this is set, a batch in progress returns soon, and leaves the engine fit only to be dropped.
    pub(crate) stop: Arc<AtomicBool>,
}

impl Engine {
    /// An empty map at revision 0.
    pub fn new(settings: Settings) -> Result<Self, Invalid> {
        settings.check()?;
        Ok(Self::restore(Snapshot { settings: Arc::new(settings), ..Snapshot::default() }))
    }

    /// Sets how many threads a large batch may use. The default is one for each core.
    pub fn set_threads(&mut self, threads: Option<NonZeroUsize>) {
        self.threads = threads;
    }

    /// The settings in force.
    pub fn settings(&self) -> &Settings {
        &self.settings
    }

    pub(crate) fn shared_settings(&self) -> Arc<Settings> {
        self.settings.clone()
    }

    /// The number of batches that were accepted.
    pub fn revision(&self) -> u64 {
        self.revision
    }

    /// How much the map holds and shows.
    pub fn totals(&self) -> Totals {
        self.totals
    }

    /// One feature and its label.
    pub fn get(&self, id: &str) -> Option<&Record> {
        self.records.find(id).map(|(_, record)| &**record)
    }

    /// Every feature and its label.
    pub fn records(&self) -> impl Iterator<Item = &Record> {
        self.records.iter().map(|(_, record)| &**record)
    }

    /// Without those that a screen has from its sources.
    pub(crate) fn own_records(&self) -> impl Iterator<Item = &Record> {
        self.records().filter(|record| self.screen.is_none() || !is_borrowed(record.feature.id()))
    }

    pub(crate) fn slots(&self) -> &Records {
        &self.records
    }

    pub(crate) fn obstacles(&self) -> &Obstacles {
        &self.obstacles
    }

    /// The steps taken so far: a measure of cost that does not depend on the machine. Only its
    /// growth from batch to batch means anything, and only within one release.
    pub fn work(&self) -> u64 {
        self.work
    }

    /// The earliest time at which [`Edit::Expire`](crate::Edit::Expire) would remove a feature.
    pub fn next_expiry(&self) -> Option<u64> {
        self.expiries.first().map(|&(time, _)| time)
    }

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
        self.records.reserve(staged.features.len());
        for (id, effect) in staged.features {
            self.write(&id, effect);
        }
        let obstacles: Vec<_> = staged.obstacles.into_iter().collect();
        let old_obstacles = self.set_obstacles(&obstacles);
        if self.screen.is_some() {
            self.settings = staged.settings.clone().unwrap_or(old_settings);
            let is_frame = self.repair_screen(&obstacles, staged.settings.as_ref(), staged.time);
            return Ok(Delta { obstacles, settings: staged.settings, is_frame, ..self.conclude() });
        }
        let change = staged.settings.as_ref().map_or(SettingsChange::Harmless, |settings| self.set_settings(settings));
        self.cascade(0, &obstacles, change, 0);
        self.repair_ranges(&obstacles, change);

        let conflict = match change {
            SettingsChange::Camera => None,
            SettingsChange::Geometry => self.pin_conflict(self.journal.slots().chain(0..self.records.end())),
            SettingsChange::Harmless | SettingsChange::Entitlement => self.pin_conflict(self.journal.slots()),
        };
        if let Some(refusal) = conflict.filter(|_| !self.stop.load(Ordering::Relaxed)) {
            self.roll_back(old_settings, &old_obstacles);
            return Err(refusal);
        }
        if matches!(change, SettingsChange::Camera | SettingsChange::Geometry) {
            self.list_forced();
        }
        self.force_labels(!obstacles.is_empty() || change != SettingsChange::Harmless);
        Ok(Delta { obstacles, settings: staged.settings, ..self.conclude() })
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
        if self.screen.is_some() && is_borrowed(id) {
            self.borrowed = self.borrowed + usize::from(departure.is_none()) - usize::from(found.is_some());
        }
        let before = self.records.set(slot, if let NetEffect::Set(record) = effect { Some(record) } else { None });
        self.journal.note(slot, || Touched { before, departure });
    }

    fn relabel(&mut self, slot: Slot, label: Option<Label>) {
        self.journal.note(slot, || Touched { before: self.records.get(slot).cloned(), departure: None });
        if let Some(record) = self.records.get_mut(slot) {
            record.label = label.map(Box::new);
        }
    }

    /// Returns the changes that undo these.
    fn set_obstacles(&mut self, changes: &[(Id, Option<Arc<Obstacle>>)]) -> Vec<(Id, Option<Arc<Obstacle>>)> {
        changes.iter().map(|(id, obstacle)| (id.clone(), self.obstacles.set(id.clone(), obstacle.clone()))).collect()
    }

    fn set_settings(&mut self, settings: &Arc<Settings>) -> SettingsChange {
        let old = std::mem::replace(&mut self.settings, settings.clone());
        if settings.same_geometry(&old) {
            for layer in &mut self.layers {
                layer.set_rules(Rules::new(settings, layer.rules().lens));
            }
            if let Some(ranges) = &mut self.ranges {
                ranges.rules = Rules::new(settings, ranges.rules.lens);
            }
            return if settings.entitles_more_than(&old) {
                SettingsChange::Entitlement
            } else {
                SettingsChange::Harmless
            };
        }
        self.clear_layers();
        let levels = settings.space.levels();
        let stray = self.records.iter().filter_map(|(slot, record)| Some((slot, record.placed()?)));
        for (slot, label) in stray.filter(|(_, label)| !levels.contains(&label.min_zoom)).collect::<Vec<_>>() {
            self.relabel(slot, Some(Label { min_zoom: label.min_zoom.clamp(*levels.start(), *levels.end()), ..label }));
        }
        let only_turned = matches!(settings.space, Space::Camera(_))
            && old.space.is_geographic()
            && settings.same_geometry(&Settings { space: settings.space, ..(*old).clone() });
        if only_turned { SettingsChange::Camera } else { SettingsChange::Geometry }
    }

    /// Takes a revision that changes nothing.
    pub(crate) fn skip(&mut self) -> Delta {
        self.conclude()
    }

    /// Ends the batch: takes a revision and turns the journal into its delta.
    fn conclude(&mut self) -> Delta {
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
                changes.push(Change {
                    slot,
                    before,
                    after,
                    expired: departure == Some(Departure::Expired),
                    leaving: departure,
                });
            }
        }
        self.work += self.layers.iter_mut().map(Layer::take_work).sum::<u64>();
        self.work += self.ranges.as_mut().map_or(0, |ranges| ranges.take_work());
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
