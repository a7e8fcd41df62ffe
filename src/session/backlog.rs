//! The deltas that a session has committed, and that its source has yet to apply.

use std::{
    collections::{BTreeMap, VecDeque},
    sync::Arc,
};

use indexmap::IndexMap;

use crate::model::{Change, Delta};

/// Once the deltas have this many changes more than twice those of the last merge, they are merged. So however long a frame
/// takes, they stay about as large as the session.
const MERGED_FROM: usize = 1 << 14;

#[derive(Default)]
pub(super) struct Backlog {
    /// That of the session whose deltas it takes.
    pub tenure: u64,
    /// The source has begun with this revision.
    start: u64,
    deltas: VecDeque<Arc<Delta>>,
    size: usize,
    size_when_merged: usize,
}

fn entries_in(delta: &Delta) -> usize {
    1 + delta.changes.len() + delta.obstacles.len()
}

impl Backlog {
    pub fn of(tenure: u64, start: u64) -> Self {
        Self { tenure, start, ..Self::default() }
    }

    /// The next to apply. It stays as it is until it is removed.
    pub fn first(&self) -> Option<&Arc<Delta>> {
        self.deltas.front()
    }

    pub fn last_revision(&self) -> u64 {
        self.deltas.back().map_or(0, |delta| delta.revision)
    }

    pub fn remove(&mut self, delta: &Arc<Delta>) {
        if self.deltas.pop_front_if(|first| Arc::ptr_eq(first, delta)).is_some() {
            self.size -= entries_in(delta);
            self.size_when_merged = self.size_when_merged.min(self.size);
        }
    }

    pub fn push(&mut self, delta: &Arc<Delta>) {
        if delta.revision <= self.start {
            return;
        }
        self.size += entries_in(delta);
        self.deltas.push_back(delta.clone());
        if self.deltas.len() > 2 && self.size > MERGED_FROM + 2 * self.size_when_merged {
            let merged = merge(self.deltas.drain(1..));
            self.deltas.push_back(Arc::new(merged));
            self.size = self.deltas.iter().map(|delta| entries_in(delta)).sum();
            self.size_when_merged = self.size;
        }
    }
}

fn merge(deltas: impl Iterator<Item = Arc<Delta>>) -> Delta {
    let mut merged = Delta::default();
    let mut changes = IndexMap::<_, Change>::new();
    let mut obstacles = BTreeMap::new();
    for delta in deltas {
        for change in &delta.changes {
            changes.entry(change.slot).or_insert_with(|| change.clone()).after.clone_from(&change.after);
        }
        obstacles.extend(delta.obstacles.iter().cloned());
        merged.settings = delta.settings.clone().or(merged.settings);
        merged.revision = delta.revision;
        merged.totals = delta.totals;
    }
    Delta { changes: changes.into_values().collect(), obstacles: obstacles.into_iter().collect(), ..merged }
}
