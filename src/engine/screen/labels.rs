//! The labels of a screen, by their slots on its layer and by their keys.

use std::ops::{Index, IndexMut};

use smallvec::SmallVec;

use super::{
    key::{FeatureKey, LabelKey},
    label::ScreenLabel,
};
use crate::model::Slot;

/// Once so many more labels have left than are there, the slots are numbered anew.
const MOST_VACANT: usize = 64;

#[derive(Clone, Debug, Default)]
pub(super) struct Labels {
    /// One that has left stays here until its slot is used again.
    all: Vec<ScreenLabel>,
    /// The slots of those that have not left.
    by_feature: foldhash::HashMap<FeatureKey, SmallVec<[Slot; 4]>>,
    /// The slots that were left before the present frame.
    vacant: Vec<Slot>,
    /// How many of those that are listed belong to lines or areas.
    names: usize,
}

impl Index<Slot> for Labels {
    type Output = ScreenLabel;

    #[inline]
    fn index(&self, slot: Slot) -> &ScreenLabel {
        &self.all[slot as usize]
    }
}

impl IndexMut<Slot> for Labels {
    fn index_mut(&mut self, slot: Slot) -> &mut ScreenLabel {
        &mut self.all[slot as usize]
    }
}

impl Labels {
    /// The slots of a feature's labels. A point has at most one.
    pub fn of(&self, feature: &FeatureKey) -> &[Slot] {
        self.by_feature.get(feature).map_or(&[], |slots| slots)
    }

    pub fn names(&self) -> usize {
        self.names
    }

    /// Those that have not left.
    pub fn iter(&self) -> impl Iterator<Item = (Slot, &ScreenLabel)> {
        (0..).zip(&self.all).filter(|(_, label)| label.departure.is_none())
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = (Slot, &mut ScreenLabel)> {
        (0..).zip(&mut self.all).filter(|(_, label)| label.departure.is_none())
    }

    pub fn insert(&mut self, label: ScreenLabel) -> Slot {
        let slot = self.vacant.pop().unwrap_or(self.all.len() as Slot);
        self.by_feature.entry(label.key.feature.clone()).or_default().push(slot);
        self.names += usize::from(label.key.repeat.is_some());
        match self.all.get_mut(slot as usize) {
            Some(vacant) => *vacant = label,
            None => self.all.push(label),
        }
        slot
    }

    /// Has a label that has left no longer be found by its key.
    pub fn unlist(&mut self, slot: Slot) {
        let LabelKey { feature, repeat } = &self.all[slot as usize].key;
        if let Some(slots) = self.by_feature.get_mut(feature) {
            self.names -= usize::from(repeat.is_some() && slots.contains(&slot));
            slots.retain(|other| *other != slot);
            if slots.is_empty() {
                self.by_feature.remove(feature);
            }
        }
    }

    /// Gives a name that has been unlisted to another line. It becomes the first name of that if there is none, or else has
    /// the least number that is free. Returns its number.
    pub fn relist(&mut self, slot: Slot, feature: FeatureKey) -> u32 {
        let is_taken = |number: u32| self.of(&feature).iter().any(|&other| self[other].key.repeat == Some(number));
        let number = (0..).find(|&number| !is_taken(number)).unwrap_or(0);
        self.by_feature.entry(feature.clone()).or_default().push(slot);
        self.names += 1;
        self[slot].key = LabelKey { feature, repeat: Some(number) };
        number
    }

    /// Lets later labels have the slots of those that have left. If many are vacant then, the others are numbered from 0, and
    /// their old slots are returned in that order.
    pub fn vacate(&mut self, left: &[Slot]) -> Option<Vec<Slot>> {
        self.vacant.extend(left);
        if 2 * self.vacant.len() <= self.all.len() + MOST_VACANT {
            return None;
        }
        let old_slots = self.iter().map(|(slot, _)| slot).collect();
        let old = std::mem::take(self);
        self.all.reserve(old.all.len() - old.vacant.len());
        for label in old.all.into_iter().filter(|label| label.departure.is_none()) {
            self.insert(label);
        }
        Some(old_slots)
    }
}
