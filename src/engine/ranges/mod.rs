//! A zoom range without levels. Each label has one offset and an *active range*: it is shown from its first zoom on.
//!
//! Two labels conflict if they do at the later of their first zooms. So a label may have to wait for one that appears
//! after it, which layers cannot express, and memory does not grow with the length of the range. A batch passes through
//! `carry`, `mend`, `search`, and `mend` again. They ask a `vicinity` what they would ask a layer.

mod carry;
mod entry;
mod indexes;
mod mend;
mod search;
mod vicinity;

use std::sync::{
    Arc,
    atomic::{AtomicBool, AtomicU64, Ordering},
};

use entry::{Entry, Showing, Steps};
use indexes::{Claim, Indexes};
pub(super) use search::{Move, Window};

use super::{journal::Journal, site::Rules, terrain::Terrain};
use crate::model::{Label, Record, Settings, Slot};

#[derive(Debug)]
pub(super) struct Ranges {
    /// Those of the highest zoom, in whose pixels points are kept.
    pub rules: Rules,
    pub terrain: Terrain,
    steps: Steps,
    entries: Vec<Option<Entry>>,
    indexes: Indexes,
    /// The labels that the batch in progress has touched, and how each was shown before.
    origins: Journal<Option<Showing>>,
    /// The labels that have changed since all were settled, and the room that was given up.
    unsettled: Journal<()>,
    freed: Vec<Claim>,
    work: AtomicU64,
    /// Once this is set, every step returns soon, and the ranges are fit only to be dropped.
    pub stop: Arc<AtomicBool>,
}

impl Ranges {
    pub fn new(settings: &Arc<Settings>) -> Self {
        let (steps, lens) = (Steps::new(settings), settings.space.lens(*settings.space.levels().end()));
        let (entries, origins, unsettled, freed, work, stop) = Default::default();
        Self {
            rules: Rules::new(settings, lens),
            terrain: Terrain::new(lens, settings.frame),
            steps,
            entries,
            indexes: Indexes::new(steps, lens),
            origins,
            unsettled,
            freed,
            work,
            stop,
        }
    }

    fn entry(&self, slot: Slot) -> Option<&Entry> {
        self.entries.get(slot as usize)?.as_ref()
    }

    /// The features that want a label.
    pub fn slots(&self) -> impl Iterator<Item = Slot> {
        (0..self.entries.len() as Slot).filter(|&slot| self.entry(slot).is_some_and(|entry| entry.site.wants_label()))
    }

    fn is_stopped(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }

    fn count_work(&self, steps: u64) {
        self.work.fetch_add(steps, Ordering::Relaxed);
    }

    pub fn take_work(&mut self) -> u64 {
        std::mem::take(self.work.get_mut())
    }

    /// Puts labels back exactly as records have them.
    pub fn restore<'a>(&mut self, records: impl Iterator<Item = (Slot, Option<&'a Record>)>) {
        let mut changes = self.indexes.changes();
        for (slot, record) in records {
            let new = record.and_then(|record| Entry::new(record, &self.rules, self.steps));
            let old = self.replace(slot, new);
            changes.note(slot, old.as_ref(), self.entry(slot), &self.rules);
        }
        self.indexes.update(changes);
    }

    fn replace(&mut self, slot: Slot, new: Option<Entry>) -> Option<Entry> {
        if self.entries.len() <= slot as usize {
            // Entries are large, so the list grows by a quarter rather than doubling.
            if self.entries.capacity() <= slot as usize {
                self.entries.reserve_exact(slot as usize + slot as usize / 4 + 1 - self.entries.len());
            }
            self.entries.resize_with(slot as usize + 1, || None);
        }
        std::mem::replace(&mut self.entries[slot as usize], new)
    }

    /// Shows, moves, delays or hides a label.
    fn show(&mut self, slot: Slot, showing: Option<Showing>) {
        let Some(entry) = self.entries.get_mut(slot as usize).and_then(Option::as_mut) else { return };
        let old = entry.showing;
        self.origins.note(slot, || old);
        let only_advances = old.zip(showing).is_some_and(|(old, new)| old.is_at(&new) && new.first <= old.first);
        if !only_advances {
            self.freed.extend(Claim::of_label(entry));
            self.unsettled.note(slot, || ());
        }
        let old_band = self.indexes.band_of(entry);
        entry.show(showing, &self.rules, self.steps);
        self.indexes.move_from(old_band, slot, entry, &self.rules);
    }

    /// Ends the batch. Returns the labels that it has touched.
    pub fn take_labels(&mut self) -> Vec<(Slot, Option<Label>)> {
        let mut labels = Vec::new();
        for (slot, _) in self.origins.take() {
            if let Some(entry) = self.entries.get_mut(slot as usize).and_then(Option::as_mut) {
                entry.is_new = false;
                labels.push((slot, entry.label(&self.rules)));
            } else {
                labels.push((slot, None));
            }
        }
        labels
    }
}
