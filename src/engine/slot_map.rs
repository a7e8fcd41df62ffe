use crate::model::Slot;

/// A batch that touches this many slots, and most of all, counts as a load.
const LOAD: usize = 1 << 16;

/// A value for each slot that a batch has touched, in the order of touching. Emptying it costs nothing for the other slots.
#[derive(Debug)]
pub(super) struct SlotMap<T> {
    entries: Vec<(Slot, T)>,
    /// Where each slot's entry is, if the entry there is that slot's.
    positions: Vec<u32>,
}

impl<T> Default for SlotMap<T> {
    fn default() -> Self {
        Self { entries: Vec::new(), positions: Vec::new() }
    }
}

impl<T> SlotMap<T> {
    pub fn get(&self, slot: Slot) -> Option<&T> {
        let entry = self.entries.get(*self.positions.get(slot as usize)? as usize)?;
        (entry.0 == slot).then_some(&entry.1)
    }

    /// Keeps the value that the slot has, if any.
    pub fn insert_if_absent(&mut self, slot: Slot, make: impl FnOnce() -> T) {
        if self.get(slot).is_none() {
            self.positions.resize(self.positions.len().max(slot as usize + 1), 0);
            self.positions[slot as usize] = self.entries.len() as u32;
            self.entries.push((slot, make()));
        }
    }

    pub fn insert(&mut self, slot: Slot, value: T) {
        if self.get(slot).is_some() {
            self.entries[self.positions[slot as usize] as usize].1 = value;
        } else {
            self.insert_if_absent(slot, || value);
        }
    }

    pub fn slots(&self) -> impl ExactSizeIterator<Item = Slot> {
        self.entries.iter().map(|entry| entry.0)
    }

    pub fn take(&mut self) -> Vec<(Slot, T)> {
        // The end of a load is when memory is at its fullest.
        if self.entries.len() > LOAD.max(self.positions.len() / 2) {
            self.positions = Vec::new();
        }
        std::mem::take(&mut self.entries)
    }
}
