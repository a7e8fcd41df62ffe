//! Decides which stretch takes over each label when sections are made anew, and which number each repeat gets.

use std::sync::Arc;

use super::section::Section;
use crate::engine::{
    joined::name_of,
    label::{Projection, Rules},
};
use crate::geometry::Index;
use crate::model::{Record, Records, Slot};
use crate::sort;

/// The record of a repeat from before, with its slot.
pub(super) type Old = (Slot, Arc<Record>);

/// A repeat that is to be there.
pub(super) struct Wanted<'a> {
    pub section: &'a Arc<Section>,
    /// Its number in the section's layout.
    pub repeat: u32,
    /// The record whose label it takes over, or else the hidden one that was for the same stretch.
    pub old: Option<&'a Old>,
}

impl Wanted<'_> {
    fn has_label(&self) -> bool {
        self.old.is_some_and(|(_, record)| record.label().is_some())
    }

    fn can_keep(&self, old: &Record, rules: &Rules) -> bool {
        let height = old.feature.size().unwrap_or_default().height;
        Projection(rules).copies(old.anchor()).any(|pixel| self.section.layout.can_keep(self.repeat, pixel, height))
    }

    /// The number of the old record, if its id can stay.
    fn old_number(&self) -> Option<u32> {
        let feature = &self.old?.1.feature;
        let is_same_id =
            feature.owner_id() == self.section.key.0 && (feature.repeat() == Some(0)) == (self.repeat == 0);
        if is_same_id { feature.repeat() } else { None }
    }
}

/// The old labels that no stretch has taken yet, by their names and places.
pub(super) struct Unclaimed<'a> {
    old: &'a [Old],
    is_claimed: Vec<bool>,
    by_name: foldhash::HashMap<u64, Index<usize>>,
}

impl<'a> Unclaimed<'a> {
    fn new(old: &'a [Old], is_claimed: Vec<bool>, rules: &Rules) -> Self {
        let mut by_name = foldhash::HashMap::<u64, Index<usize>>::default();
        for (number, (_, record)) in old.iter().enumerate() {
            if record.label().is_some() && !is_claimed[number] {
                let index = by_name.entry(name_of(&record.feature)).or_default();
                Projection(rules).copies(record.anchor()).for_each(|pixel| index.insert(&pixel.into(), number));
            }
        }
        Self { old, is_claimed, by_name }
    }

    /// One that a repeat can keep. A first name stays a first name if it can.
    pub fn claim(&mut self, wanted: &Wanted, rules: &Rules) -> Option<&'a Old> {
        let mut near = Vec::new();
        let index = self.by_name.get(&wanted.section.pieces[0].name)?;
        index.visit(&wanted.section.bounds(wanted.repeat), |number| near.push(number));
        let is_first = |number: usize| self.old[number].1.feature.repeat() == Some(0);
        sort::by_key(&mut near, |&number| (is_first(number) != (wanted.repeat == 0), number));
        let is_free = |&number: &usize| !self.is_claimed[number] && wanted.can_keep(&self.old[number].1, rules);
        let number = near.into_iter().find(is_free)?;
        self.is_claimed[number] = true;
        Some(&self.old[number])
    }
}

/// The repeats of some sections. Each label among the `old` goes to one that can keep it: that for the same stretch, or else
/// any of its name. Also returns the labels that are left.
pub(super) fn hand_over<'a>(
    sections: &'a [Arc<Section>],
    old: &'a [Old],
    rules: &Rules,
) -> (Vec<Wanted<'a>>, Unclaimed<'a>) {
    let key = |(_, record): &'a Old| Some((record.feature.owner_id(), record.feature.stretch()?));
    let by_stretch: foldhash::HashMap<_, _> =
        (0..old.len()).filter_map(|number| Some((key(&old[number])?, number))).collect();
    let mut is_claimed = vec![false; old.len()];
    let mut wanted = Vec::new();
    for section in sections {
        for repeat in section.repeats() {
            let mut one = Wanted { section, repeat, old: None };
            if let Some(&number) = by_stretch.get(&(section.key.0.as_str(), section.stretch_id(repeat)))
                && (old[number].1.label().is_none() || one.can_keep(&old[number].1, rules))
            {
                is_claimed[number] = true;
                one.old = Some(&old[number]);
            }
            wanted.push(one);
        }
    }
    let mut unclaimed = Unclaimed::new(old, is_claimed, rules);
    for one in wanted.iter_mut().filter(|one| !one.has_label()) {
        one.old = unclaimed.claim(one, rules).or(one.old);
    }
    (wanted, unclaimed)
}

/// The number that clients see of each. A first name has 0. A further one keeps its number, or else gets the least that no
/// record of its line has.
pub(super) fn numbers(wanted: &[Wanted], records: &Records) -> Vec<u32> {
    let mut numbers = Vec::with_capacity(wanted.len());
    for line in wanted.chunk_by(|a, b| a.section.key.0 == b.section.key.0) {
        let used = records.repeats_of(&line[0].section.key.0).filter_map(|(_, record)| record.feature.repeat());
        let mut used = used.skip_while(|&number| number == 0).peekable();
        let mut free = (1..).filter(|number| used.next_if_eq(number).is_none());
        for one in line {
            numbers.push(if one.repeat == 0 { 0 } else { one.old_number().or_else(|| free.next()).unwrap_or(0) });
        }
    }
    numbers
}
