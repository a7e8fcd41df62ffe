use std::{collections::BTreeMap, hash::BuildHasher, sync::Arc};

use hashbrown::HashTable;

use super::{Id, Record};

/// A feature's number within its session. It lasts as long as the feature, restarts included.
pub(crate) type Slot = u32;

/// A session's records, by slot and by id.
#[derive(Clone, Debug, Default)]
pub(crate) struct Records {
    slots: Vec<Option<Arc<Record>>>,
    by_id: HashTable<Slot>,
    /// The slots of the repeats, by the id of their line or area and by their number.
    repeats: BTreeMap<(Id, u32), Slot>,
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

    /// The repeats of a line or an area, in the order of their numbers.
    pub fn repeats_of<'a>(&'a self, id: &str) -> impl Iterator<Item = (Slot, &'a Arc<Record>)> + use<'a> {
        let id = Id::from(id);
        let slots = self.repeats.range((id.clone(), 0)..=(id, u32::MAX));
        slots.filter_map(|(_, &slot)| Some((slot, self.get(slot)?)))
    }

    pub fn iter(&self) -> impl Iterator<Item = (Slot, &Arc<Record>)> {
        (0..).zip(&self.slots).filter_map(|(slot, record)| Some((slot, record.as_ref()?)))
    }

    /// Makes room for `count` records in all.
    pub fn reserve(&mut self, count: usize) {
        let Self { slots, by_id, hasher, .. } = self;
        by_id.reserve(count.saturating_sub(by_id.len()), |&slot| hasher.hash_one(id_in(slots, slot)));
        slots.reserve(count.saturating_sub(slots.len()));
    }

    /// Fills or empties a slot, and returns what it held.
    pub fn set(&mut self, slot: Slot, record: Option<Arc<Record>>) -> Option<Arc<Record>> {
        if self.slots.len() <= slot as usize {
            self.slots.resize(slot as usize + 1, None);
        }
        let old = std::mem::replace(&mut self.slots[slot as usize], record);
        let Self { slots, by_id, repeats, hasher } = self;
        let ids = [&old, &slots[slot as usize]].map(|record| record.as_ref().map(|r| r.feature.id().as_str()));
        if ids[0] != ids[1] {
            let key =
                |record: &Arc<Record>| record.feature.repeat().map(|number| (record.feature.owner_id().into(), number));
            if let Some(key) = old.as_ref().and_then(key).filter(|key| repeats.get(key) == Some(&slot)) {
                repeats.remove(&key);
            }
            repeats.extend(slots[slot as usize].as_ref().and_then(key).map(|key| (key, slot)));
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
