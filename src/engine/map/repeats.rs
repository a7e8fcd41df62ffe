//! Keeps a record for each label that a line or an area may have.

use std::{collections::BTreeMap, sync::Arc};

use super::{
    Map,
    geometries::Geometries,
    handover::{Old, Wanted, hand_over, numbers},
};
use crate::engine::{
    batch::{NetEffect, Touched},
    label::Rules,
};
use crate::model::{Departure, Id, Record, Records, Slot};
use crate::sort;

fn all_repeats(records: &Records) -> impl Iterator<Item = (Slot, &Arc<Record>)> {
    records.iter().filter(|(_, record)| record.feature.repeat().is_some())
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
        let sections = geometries.renew(pieces, &rules).sections;
        let stored: Vec<Old> = all_repeats(records).map(|(slot, record)| (slot, record.clone())).collect();
        let (wanted, mut unclaimed) = hand_over(&sections, &stored, &rules);

        // Release 3 stored no stretches, and divided lines otherwise. Its hidden repeats take those that are left on their lines.
        let is_old_and_hidden = |(_, record): &&Old| record.feature.stretch().is_none() && record.label().is_none();
        let mut hidden = BTreeMap::<(Id, bool), Vec<Slot>>::new();
        for (slot, record) in stored.iter().filter(is_old_and_hidden) {
            let Some((piece, _)) = records.find(record.feature.owner_id()) else { continue };
            let Some(line) = geometries.joined.of(piece) else { continue };
            let is_first = record.feature.repeat() == Some(0);
            hidden.entry((line.owner().feature.id().clone(), is_first)).or_default().push(*slot);
        }
        for Wanted { section, repeat, old } in wanted {
            let is_own = |(_, record): &Old| {
                (record.feature.owner_id(), record.feature.stretch())
                    == (&section.key.0, Some(section.stretch_id(repeat)))
            };
            if !old.is_some_and(is_own) {
                geometries.mark_outdated(section);
            }
            let left = || hidden.get_mut(&(section.key.0.clone(), repeat == 0))?.pop();
            if let Some(slot) = old.map(|(slot, _)| *slot).or_else(left) {
                geometries.assign(slot, section, Some(repeat));
            }
        }
        // A label that is left then may stand anywhere on the section that it lies in.
        for section in &sections {
            while let Some((slot, _)) = unclaimed.claim(&Wanted { section, repeat: 0, old: None }, &rules) {
                geometries.assign(*slot, section, Some(0));
                geometries.mark_outdated(section);
            }
            for is_first in [true, false] {
                for slot in hidden.remove(&(section.key.0.clone(), is_first)).unwrap_or_default() {
                    geometries.assign(slot, section, None);
                    geometries.mark_outdated(section);
                }
            }
        }
    }

    /// Brings the repeats in line with the pieces that the batch has touched, or with all if the spaces `are_new`. Returns
    /// whether there was anything to do.
    pub(super) fn update_repeats(&mut self, are_new: bool) -> bool {
        let mut old_slots = Vec::new();
        if are_new {
            self.geometries = Geometries::new(self.contents.settings.space.is_geographic());
            old_slots.extend(all_repeats(&self.contents.records).map(|(slot, _)| slot));
        }
        let Some(rules) = self.rules_for_geometries() else {
            self.remove_repeats(&old_slots);
            return false;
        };
        let all = 0..if are_new { self.contents.records.end() } else { 0 };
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
        let (wanted, _) = hand_over(&new.sections, &old, &rules);
        self.write_repeats(wanted, old_slots);
        true
    }

    fn write_repeats(&mut self, wanted: Vec<Wanted>, mut old_slots: Vec<Slot>) {
        let mut written = foldhash::HashSet::default();
        let numbers = numbers(&wanted, &self.contents.records);
        for (Wanted { section, repeat, old }, number) in wanted.into_iter().zip(numbers) {
            let feature = section.feature(repeat, number);
            let id = feature.id().clone();
            let record = match old.filter(|(_, old)| old.label().is_some()) {
                Some((_, old)) => {
                    Record::new(feature.along(old.anchor(), old.feature.path().into()), old.label().copied())
                }
                None => Record::new(feature, None),
            };
            self.contents.write(&id, NetEffect::Set(Arc::new(record)));
            if let Some((slot, _)) = self.contents.records.find(&id) {
                // Its site is made anew even if its record is the same.
                self.contents.touch(slot);
                self.geometries.assign(slot, section, Some(repeat));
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
