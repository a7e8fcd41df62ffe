//! Keeps a record for each label that a line or an area may have.

use std::sync::Arc;

use super::{Map, geometries::Geometries, section::Section};
use crate::engine::{
    batch::{NetEffect, Touched},
    joined::{name_of, nearest_piece},
    label::{Projection, Rules},
};
use crate::geometry::{Index, Rect};
use crate::model::{Departure, Id, Record, Records, Slot};
use crate::sort;

/// A repeat that is to be there.
struct Wanted<'a> {
    section: &'a Arc<Section>,
    /// Its number in the section's layout, and the one that clients see, once it has that.
    repeat: u32,
    number: Option<u32>,
    /// The shown one whose label it takes over.
    old: Option<&'a Record>,
}

fn can_keep(section: &Section, repeat: u32, old: &Record, rules: &Rules) -> bool {
    let height = old.feature.size().unwrap_or_default().height;
    Projection(rules).copies(old.anchor()).any(|pixel| section.layout.can_keep(repeat, pixel, height))
}

/// Finds the records of repeats by their lines' ids and their stretches.
fn by_stretch<'a>(
    records: impl Iterator<Item = (Slot, &'a Record)>,
) -> foldhash::HashMap<(&'a str, u64), (Slot, &'a Record)> {
    records
        .filter_map(|(slot, record)| Some(((record.feature.owner_id(), record.feature.stretch()?), (slot, record))))
        .collect()
}

fn all_repeats(records: &Records) -> impl Iterator<Item = (Slot, &Record)> {
    records.iter().map(|(slot, record)| (slot, &**record)).filter(|(_, record)| record.feature.repeat().is_some())
}

impl Map {
    /// The rules of the one layer that a session has if it labels lines or areas.
    fn rules_for_geometries(&self) -> Option<Rules> {
        if !self.contents.settings.has_placements() {
            return None;
        }
        Some(self.spaces.first()?.layer().rules.clone())
    }

    /// Finds the stretch of each repeat that the records have, and changes none.
    pub(super) fn restore_geometries(&mut self) {
        self.geometries = Geometries::new(self.contents.settings.space.is_geographic());
        let Some(rules) = self.rules_for_geometries() else { return };
        let Self { geometries, contents, .. } = self;
        let records = &contents.records;
        records.iter().for_each(|(slot, record)| geometries.set(slot, Some(&record.feature), &rules));
        let pieces = geometries.joined.rejoin().pieces;
        let stored = by_stretch(all_repeats(records));
        let mut unmatched: foldhash::HashMap<_, _> = all_repeats(records).collect();
        for section in geometries.renew(pieces, &rules).sections {
            for repeat in section.repeats() {
                let Some(&(slot, _)) = stored.get(&(section.key.0.as_str(), section.stretch_id(repeat))) else {
                    geometries.is_outdated = true;
                    continue;
                };
                geometries.assign(slot, &section, repeat);
                unmatched.remove(&slot);
            }
        }
        // Until the next batch, a label without a stretch may stand anywhere on the section that it lies in.
        geometries.is_outdated |= !unmatched.is_empty();
        for (slot, record) in unmatched.into_iter().filter(|(_, record)| record.label().is_some()) {
            let joined = &geometries.joined;
            let line = records.find(record.feature.owner_id()).and_then(|(owner, _)| joined.of(owner));
            let point = joined.lens().project(record.anchor());
            let Some(piece) = line.and_then(|line| nearest_piece(line.pieces(), point, joined.lens())) else {
                continue;
            };
            let mut sections = geometries.sections_with(piece.slot).iter();
            if let Some(section) = sections.find(|section| can_keep(section, 0, record, &rules)).cloned() {
                geometries.assign(slot, &section, 0);
            }
        }
    }

    /// Brings the repeats in line with the pieces that the batch has touched, or with all if the spaces `are_new`. Returns
    /// whether there was anything to do.
    pub(super) fn update_repeats(&mut self, are_new: bool) -> bool {
        let is_all = are_new || self.geometries.is_outdated;
        let mut old_slots = Vec::new();
        if is_all {
            self.geometries = Geometries::new(self.contents.settings.space.is_geographic());
            old_slots.extend(all_repeats(&self.contents.records).map(|(slot, _)| slot));
        }
        let Some(rules) = self.rules_for_geometries() else {
            self.remove_repeats(&old_slots);
            return false;
        };
        let all = 0..if is_all { self.contents.records.end() } else { 0 };
        for slot in all.chain(self.contents.journal.slots()) {
            self.geometries.set(slot, self.contents.records.get(slot).map(|record| &record.feature), &rules);
        }
        let rejoined = self.geometries.joined.rejoin();
        if rejoined.pieces.is_empty() && old_slots.is_empty() {
            return false;
        }
        let new = self.geometries.renew(rejoined.pieces, &rules);
        let laid_out = new.sections.iter().map(|section| section.pieces.len() as u64);
        self.contents.work += rejoined.work + laid_out.sum::<u64>();
        let near =
            rejoined.junctions.iter().flat_map(|(piece, bounds)| self.geometries.repeats_near(*piece, bounds, &rules));
        let mut near: Vec<_> = near.collect();
        sort::ascending(&mut near);
        near.into_iter().for_each(|slot| self.contents.touch(slot));

        old_slots.extend(new.old_repeats);
        sort::ascending(&mut old_slots);
        let record = |&slot: &Slot| Some((slot, self.contents.records.get(slot)?.clone()));
        let old: Vec<_> = old_slots.iter().filter_map(record).collect();
        let mut wanted = hand_over(&new.sections, &old, &rules);
        give_numbers(&mut wanted, &self.contents.records);
        self.write_repeats(wanted, old_slots);
        true
    }

    fn write_repeats(&mut self, wanted: Vec<Wanted>, mut old_slots: Vec<Slot>) {
        let mut written = foldhash::HashSet::default();
        for Wanted { section, repeat, number, old } in wanted {
            let feature = section.feature(repeat, number.unwrap_or(0));
            let id = feature.id().clone();
            let record = match old {
                Some(old) => Record::new(feature.along(old.anchor(), old.feature.path().into()), old.label().copied()),
                None => Record::new(feature, None),
            };
            self.contents.write(&id, NetEffect::Set(Arc::new(record)));
            if let Some((slot, _)) = self.contents.records.find(&id) {
                // Its site is made anew even if its record is the same.
                self.contents.touch(slot);
                self.geometries.assign(slot, section, repeat);
                written.insert(slot);
            }
        }
        old_slots.retain(|slot| !written.contains(slot));
        self.remove_repeats(&old_slots);
    }

    /// Each goes for the same reason as its owner, if that has gone.
    fn remove_repeats(&mut self, slots: &[Slot]) {
        if slots.is_empty() {
            return;
        }
        let departure = |touched: &Touched| Some((touched.before.as_ref()?.feature.id().clone(), touched.departure?));
        let journal = &self.contents.journal;
        let departures: foldhash::HashMap<Id, _> =
            journal.slots().filter_map(|slot| departure(journal.get(slot)?)).collect();
        for &slot in slots {
            let Some(record) = self.contents.records.get(slot).cloned() else { continue };
            let departure = departures.get(record.feature.owner_id()).copied().unwrap_or(Departure::Hidden);
            self.contents.write(record.feature.id(), NetEffect::Gone(departure));
        }
    }
}

/// The repeats of some sections. Each label among the `old` goes to one that can keep it: that for the same stretch, or else
/// any of its name. It keeps its number if it can.
fn hand_over<'a>(sections: &'a [Arc<Section>], old: &'a [(Slot, Arc<Record>)], rules: &Rules) -> Vec<Wanted<'a>> {
    let same_stretch = by_stretch(old.iter().map(|(slot, record)| (*slot, &**record)));
    let mut taken = foldhash::HashSet::default();
    let mut wanted = Vec::new();
    for section in sections {
        for repeat in section.repeats() {
            let mut one = Wanted { section, repeat, number: None, old: None };
            match same_stretch.get(&(section.key.0.as_str(), section.stretch_id(repeat))) {
                Some((_, record)) if record.label().is_none() => one.number = record.feature.repeat(),
                Some(&(slot, record)) if can_keep(section, repeat, record, rules) => {
                    taken.insert(slot);
                    one.take_over(record);
                }
                _ => {}
            }
            wanted.push(one);
        }
    }

    let mut left = foldhash::HashMap::<u64, Index<usize>>::default();
    for (number, (slot, record)) in old.iter().enumerate() {
        if record.label().is_some() && !taken.contains(slot) {
            let index = left.entry(name_of(&record.feature)).or_default();
            Projection(rules).copies(record.anchor()).for_each(|pixel| index.insert(&Rect::from(pixel), number));
        }
    }
    for one in wanted.iter_mut().filter(|one| one.old.is_none()) {
        let Some(index) = left.get(&one.section.pieces[0].name) else { continue };
        let mut near = Vec::new();
        index.visit(&one.section.bounds(one.repeat), |number| near.push(&old[number]));
        // A first name stays a first name if it can.
        sort::by_key(&mut near, |(slot, record)| ((record.feature.repeat() == Some(0)) != (one.repeat == 0), *slot));
        let is_free = |(slot, record): &&(Slot, Arc<Record>)| {
            !taken.contains(slot) && can_keep(one.section, one.repeat, record, rules)
        };
        if let Some((slot, record)) = near.into_iter().find(is_free) {
            taken.insert(*slot);
            one.take_over(record);
        }
    }
    wanted
}

impl<'a> Wanted<'a> {
    fn take_over(&mut self, old: &'a Record) {
        self.old = Some(old);
        if old.feature.owner_id() == self.section.key.0 && (old.feature.repeat() == Some(0)) == (self.repeat == 0) {
            self.number = old.feature.repeat();
        }
    }
}

/// A first name has 0. A further one that has no number yet gets the least that no record of its line has.
fn give_numbers(wanted: &mut [Wanted], records: &Records) {
    for line in wanted.chunk_by_mut(|a, b| a.section.key.0 == b.section.key.0) {
        let mut used =
            records.repeats_of(&line[0].section.key.0).filter_map(|(_, record)| record.feature.repeat()).peekable();
        let mut free = (0..).filter(|number| used.next_if_eq(number).is_none() && *number > 0);
        for one in line.iter_mut().filter(|one| one.number.is_none()) {
            one.number = if one.repeat == 0 { Some(0) } else { free.next() };
        }
    }
}
