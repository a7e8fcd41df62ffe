use std::{hash::BuildHasher, sync::Arc};

use hashbrown::HashTable;

use super::{Record, repeat_id};

/// A feature's number within its session. It lasts as long as the feature, restarts included.
pub(crate) type Slot = u32;

/// A session's records, by slot and by id.
#[derive(Clone, Debug, Default)]
pub(crate) struct Records {
    slots: Vec<Option<Arc<Record>>>,
    by_id: HashTable<Slot>,
    hasher: foldhash::fast::RandomState,
}

impl Records {
    pub fn len(&self) -> usize {
        self.by_id.len()
    }

    /// One more than the highest slot that has been used.
    pub fn end(&self) -> Slot {
        self.slots.len() as Slot
    }

    pub fn get(&self, slot: Slot) -> Option<&Arc<Record>> {
        self.slots.get(slot as usize)?.as_ref()
    }

    /// The record, to change in any way but its id.
    pub fn get_mut(&mut self, slot: Slot) -> Option<&mut Record> {
        self.slots.get_mut(slot as usize)?.as_mut().map(Arc::make_mut)
    }

    pub fn find(&self, id: &str) -> Option<(Slot, &Arc<Record>)> {
        let slot = *self.by_id.find(self.hasher.hash_one(id), |&slot| id_in(&self.slots, slot) == id)?;
        Some((slot, self.get(slot)?))
    }

    /// The repeats of a line or an area, as far as their numbers have no gap. They have none except on a screen.
    pub fn repeats_of(&self, id: &str) -> impl Iterator<Item = (Slot, &Arc<Record>)> {
        (0..).map_while(move |number| {
            self.find(&repeat_id(id, number)).filter(|(_, found)| found.feature.repeat().is_some())
        })
    }

    pub fn iter(&self) -> impl Iterator<Item = (Slot, &Arc<Record>)> {
        (0..).zip(&self.slots).filter_map(|(slot, record)| Some((slot, record.as_ref()?)))
    }

    /// Makes room for `count` records in all.
    pub fn reserve(&mut self, count: usize) {
        let Self { slots, by_id, hasher } = self;
        by_id.reserve(count.saturating_sub(by_id.len()), |&slot| hasher.hash_one(id_in(slots, slot)));
        slots.reserve(count.saturating_sub(slots.len()));
    }

    /// Fills or empties a slot, and returns what it held.
    pub fn set(&mut self, slot: Slot, record: Option<Arc<Record>>) -> Option<Arc<Record>> {
        if self.slots.len() <= slot as usize {
            self.slots.resize(slot as usize + 1, None);
        }
        let old = std::mem::replace(&mut self.slots[slot as usize], record);
        let Self { slots, by_id, hasher } = self;
        let ids = [&old, &slots[slot as usize]].map(|record| record.as_ref().map(|r| r.feature.id().as_str()));
        if ids[0] != ids[1] {
            if let Some(Ok(entry)) = ids[0].map(|id| by_id.find_entry(hasher.hash_one(id), |&other| other == slot)) {
                entry.remove();
            }
            if let Some(id) = ids[1] {
                by_id.insert_unique(hasher.hash_one(id), slot, |&other| hasher.hash_one(id_in(slots, other)));
            }
        }
        old
    }
}

fn id_in(slots: &[Option<Arc<Record>>], slot: Slot) -> &str {
    slots[slot as usize].as_ref().map_or("", |record| record.feature.id())
}
