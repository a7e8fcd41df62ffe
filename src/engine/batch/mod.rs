//! The records of a session, and what a batch does to them whatever places the labels: it is checked, its net effect is
//! written, and it either ends with a delta or is rolled back.

mod capacity;
mod stage;

use std::{
    collections::BTreeSet,
    sync::{Arc, atomic::AtomicBool},
};

pub(crate) use capacity::Capacity;
pub(super) use stage::{NetEffect, Staged};

use super::slot_map::SlotMap;
use crate::model::{
    Batch, Change, Delta, Departure, Edit, Feature, Id, Label, Obstacle, Obstacles, Record, Records, Refusal, Settings,
    Slot, Style, Totals,
};
use crate::text::needs_measuring;

/// Obstacles that are replaced, or with `None` removed.
pub(super) type ObstacleChanges = [(Id, Option<Arc<Obstacle>>)];

/// Everything that makes a session, at one revision.
#[derive(Clone, Debug, Default)]
pub(crate) struct Snapshot {
    pub settings: Arc<Settings>,
    pub revision: u64,
    pub records: Records,
    pub obstacles: Obstacles,
    pub totals: Totals,
}

impl Snapshot {
    /// Goes on to the revision of the next delta.
    pub fn advance(&mut self, delta: &Delta) {
        if let Some(settings) = &delta.settings {
            self.settings = settings.clone();
        }
        self.records.reserve(delta.totals.features() as usize);
        delta.changes.iter().for_each(|change| _ = self.records.set(change.slot, change.after.clone()));
        delta.obstacles.iter().for_each(|(id, obstacle)| _ = self.obstacles.set(id.clone(), obstacle.clone()));
        self.revision = delta.revision;
        self.totals = delta.totals;
    }
}

/// A feature as the present batch found it.
#[derive(Debug)]
pub(super) struct Touched {
    pub before: Option<Arc<Record>>,
    /// Why it has gone, if it has.
    pub departure: Option<Departure>,
}

/// A batch whose edits are in the records, and whose labels are yet to be repaired.
pub(super) struct OpenBatch {
    pub old_settings: Arc<Settings>,
    pub obstacles: Vec<(Id, Option<Arc<Obstacle>>)>,
    /// The changes that undo those.
    pub old_obstacles: Vec<(Id, Option<Arc<Obstacle>>)>,
    pub time: u64,
    unknown_ids: Vec<Id>,
}

/// What a session holds: its settings, its features with their labels, and its obstacles.
pub(crate) struct Contents {
    pub settings: Arc<Settings>,
    pub(super) revision: u64,
    pub(super) records: Records,
    pub(super) obstacles: Obstacles,
    pub(super) totals: Totals,
    /// How many records no client has put there.
    generated: usize,
    /// The slots of those among them that a screen has from its sources.
    borrowed: foldhash::HashSet<Slot>,
    /// The empty slots below the end of the records.
    vacant: BTreeSet<Slot>,
    expiries: BTreeSet<(u64, Slot)>,
    /// What the batch in progress has touched.
    pub(super) journal: SlotMap<Touched>,
    pub(super) work: u64,
    pub(super) capacity: Capacity,
    /// Once this is set, a batch in progress returns soon, and leaves the engine fit only to be dropped.
    pub(crate) stop: Arc<AtomicBool>,
}

impl Contents {
    /// `is_borrowed` says which records a screen has from its sources.
    pub(super) fn new(snapshot: Snapshot, is_borrowed: impl Fn(&Record) -> bool) -> Self {
        let Snapshot { settings, revision, records, obstacles, totals } = snapshot;
        let borrowed = records.iter().filter(|(_, record)| is_borrowed(record)).map(|(slot, _)| slot).collect();
        let mut contents = Self {
            settings,
            revision,
            records,
            obstacles,
            totals,
            generated: 0,
            borrowed,
            vacant: BTreeSet::new(),
            expiries: BTreeSet::new(),
            journal: SlotMap::default(),
            work: 0,
            capacity: Capacity::default(),
            stop: Arc::default(),
        };
        for slot in 0..contents.records.end() {
            contents.enlist(slot);
            contents.generated += usize::from(contents.is_generated(slot));
        }
        contents
    }

    pub fn get(&self, id: &str) -> Option<&Record> {
        self.records.find(id).map(|(_, record)| &**record)
    }

    /// Whether a slot has a repeat, or a record that a screen has from a source.
    pub(super) fn is_generated(&self, slot: Slot) -> bool {
        self.records.get(slot).is_some_and(|record| record.feature.repeat().is_some()) || self.borrowed.contains(&slot)
    }

    /// The records of the features that clients have put there.
    pub(super) fn own_slots(&self) -> impl Iterator<Item = (Slot, &Arc<Record>)> {
        self.records.iter().filter(|(slot, _)| !self.is_generated(*slot))
    }

    pub fn own_records(&self) -> impl Iterator<Item = &Record> {
        self.own_slots().map(|(_, record)| &**record)
    }

    /// Those of its own features whose sizes come from their texts.
    pub fn measured_features(&self) -> impl Iterator<Item = &Feature> {
        self.own_records().map(Record::feature).filter(|feature| needs_measuring(feature))
    }

    /// The edits that set the settings. Their upserts are of the features that have to be measured again.
    pub fn change_of_settings(&self, settings: &Settings) -> Vec<Edit> {
        let mut edits = vec![Edit::SetSettings(Box::new(settings.clone()))];
        let is_all = !settings.same_typography(&self.settings);
        if is_all || settings.styles != self.settings.styles {
            let plain = Style::default();
            let is_restyled = |feature: &Feature| {
                let new = feature.style().and_then(|name| settings.styles.get(name));
                !feature.resolved_style().unwrap_or(&plain).same_typography(new.map_or(&plain, |style| style))
            };
            let features = self.measured_features().filter(|feature| is_all || is_restyled(feature));
            edits.extend(features.cloned().map(Edit::Upsert));
        }
        edits
    }

    pub fn next_expiry(&self) -> Option<u64> {
        self.expiries.first().map(|&(time, _)| time)
    }

    /// The seed for the search of one space in the batch in progress.
    pub(super) fn seed(&self, space: usize) -> u64 {
        let mix = |seed: u64, number: u64| fastrand::Rng::with_seed(seed ^ number).u64(..);
        mix(mix(mix(self.settings.seed, 0), self.revision), space as u64)
    }

    /// The record that a slot had before the batch in progress.
    pub(super) fn record_before(&self, slot: Slot) -> Option<&Arc<Record>> {
        self.journal.get(slot).map_or(self.records.get(slot), |touched| touched.before.as_ref())
    }

    /// Checks a batch and works out its net effect, and changes nothing.
    pub(super) fn stage(&self, batch: Batch) -> Result<Staged, Refusal> {
        stage::stage(self, batch)
    }

    /// Writes a batch's edits into the records.
    pub(super) fn open(&mut self, staged: Staged) -> OpenBatch {
        let Staged { features, obstacles, settings, time, unknown_ids } = staged;
        let old_settings = self.settings.clone();
        if let Some(settings) = settings {
            self.settings = settings;
        }
        self.records.reserve(features.len());
        for (id, effect) in features {
            self.write(&id, effect);
        }
        let obstacles: Vec<_> = obstacles.into_iter().collect();
        let old_obstacles = self.set_obstacles(&obstacles);
        OpenBatch { old_settings, obstacles, old_obstacles, time, unknown_ids }
    }

    /// Slots that a batch empties are not used again before the next, so a slot changes at most once. Returns the slot,
    /// unless nothing has changed.
    pub(super) fn write(&mut self, id: &Id, effect: NetEffect) -> Option<Slot> {
        let slot = match (self.records.find(id), &effect) {
            (Some((_, old)), NetEffect::Set(new)) if old == new => return None,
            (Some((slot, _)), _) => slot,
            (None, NetEffect::Set(_)) => self.vacant.pop_first().unwrap_or(self.records.end()),
            (None, NetEffect::Gone(_)) => return None,
        };
        let (after, departure) = match effect {
            NetEffect::Set(record) => (Some(record), None),
            NetEffect::Gone(departure) => (None, Some(departure)),
        };
        let before = self.set_record(slot, after);
        self.journal.insert_if_absent(slot, || Touched { before, departure });
        Some(slot)
    }

    /// The same for a record that a screen has from a source.
    pub(super) fn write_borrowed(&mut self, record: Arc<Record>) {
        let id = record.feature.id().clone();
        if let Some(slot) = self.write(&id, NetEffect::Set(record)) {
            self.generated += usize::from(!self.is_generated(slot));
            self.borrowed.insert(slot);
        }
    }

    fn set_record(&mut self, slot: Slot, record: Option<Arc<Record>>) -> Option<Arc<Record>> {
        self.generated -= usize::from(self.is_generated(slot));
        self.borrowed.remove(&slot);
        let before = self.records.set(slot, record);
        self.generated += usize::from(self.is_generated(slot));
        before
    }

    /// Has the batch in progress count a record as touched.
    pub(super) fn touch(&mut self, slot: Slot) {
        self.journal.insert_if_absent(slot, || Touched { before: self.records.get(slot).cloned(), departure: None });
    }

    /// Gives a record another label, and a repeat the `feature` that goes with that.
    pub(super) fn relabel(&mut self, slot: Slot, label: Option<Label>, feature: Option<Feature>) {
        if feature.is_none() && self.records.get(slot).is_none_or(|record| record.label() == label.as_ref()) {
            return;
        }
        self.touch(slot);
        if let Some(record) = self.records.get_mut(slot) {
            record.label = label.map(Box::new);
            if let Some(feature) = feature {
                record.feature = feature;
            }
        }
    }

    /// Returns the changes that undo these.
    fn set_obstacles(&mut self, changes: &ObstacleChanges) -> Vec<(Id, Option<Arc<Obstacle>>)> {
        changes.iter().map(|(id, obstacle)| (id.clone(), self.obstacles.set(id.clone(), obstacle.clone()))).collect()
    }

    /// Undoes the batch in progress, given the settings and the obstacles from before it. Returns the slots that it had touched.
    pub(super) fn roll_back(&mut self, settings: Arc<Settings>, obstacles: &ObstacleChanges) -> Vec<Slot> {
        let mut slots = Vec::new();
        for (slot, Touched { before, .. }) in self.journal.take() {
            self.set_record(slot, before);
            self.enlist(slot);
            slots.push(slot);
        }
        self.set_obstacles(obstacles);
        self.settings = settings;
        slots
    }

    /// Ends a batch with its delta.
    pub(super) fn close(&mut self, batch: OpenBatch) -> Delta {
        let OpenBatch { old_settings, obstacles, unknown_ids, .. } = batch;
        let settings = (!Arc::ptr_eq(&self.settings, &old_settings)).then(|| self.settings.clone());
        Delta { obstacles, settings, unknown_ids, ..self.conclude() }
    }

    /// Takes a revision, and turns the journal into its delta.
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
