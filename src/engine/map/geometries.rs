//! The lines and areas of a map: their sections, and which repeat is for which stretch.

use std::{collections::BTreeMap, sync::Arc};

use smallvec::SmallVec;

use super::section::{Extent, Section, SectionKey};
use crate::engine::{
    joined::{JoinedFeatures, Piece},
    label::{Rules, Stretch},
};
use crate::geometry::Rect;
use crate::model::{Feature, Id, Placement, Slot};

/// It is empty unless the settings ask for names along lines or inside areas.
#[derive(Debug)]
pub(super) struct Geometries {
    pub joined: JoinedFeatures,
    /// Each with the slots of its repeats.
    sections: foldhash::HashMap<SectionKey, (Arc<Section>, Vec<Slot>)>,
    /// The sections that have a piece, as their own or around those.
    by_piece: foldhash::HashMap<Slot, SmallVec<[Arc<Section>; 2]>>,
    /// By the slot of each repeat: its section, and its number in the layout of that.
    by_repeat: foldhash::HashMap<Slot, (Arc<Section>, u32)>,
    /// The pieces of each line whose stored repeats were made for other stretches, by the id of its owner. Those of release 3
    /// were. Its first edit renews all of such a line.
    outdated: foldhash::HashMap<Id, Vec<Slot>>,
}

/// What an edit has done to the sections.
#[derive(Default)]
pub(super) struct NewSections {
    /// In the order of their keys. They have no repeats yet.
    pub sections: Vec<Arc<Section>>,
    /// The repeats of the sections that have gone.
    pub old_repeats: Vec<Slot>,
}

impl Geometries {
    pub fn new(is_geographic: bool) -> Self {
        Self {
            joined: JoinedFeatures::new(is_geographic),
            sections: Default::default(),
            by_piece: Default::default(),
            by_repeat: Default::default(),
            outdated: Default::default(),
        }
    }

    /// Takes note of the feature that a slot has now. A piece that is drawn at none of the map's zooms is no part of a line.
    pub fn set(&mut self, slot: Slot, feature: Option<&Feature>, rules: &Rules) {
        let settings = &rules.settings;
        let highest = settings.space.zoom(rules.steps.level());
        let is_named = |feature: &&Feature| {
            settings.placement_of(feature) != Placement::Point
                && feature.lowest_zoom().is_none_or(|zoom| zoom <= highest)
        };
        self.joined.set(slot, feature.filter(is_named));
    }

    /// Makes anew each section that has one of some pieces, and those that they belong to now.
    pub fn renew(&mut self, pieces: Vec<Slot>, rules: &Rules) -> NewSections {
        let mut new = NewSections::default();
        let mut loose = pieces.clone();
        for slot in pieces {
            self.remove_all_with(slot, &mut loose, &mut new.old_repeats);
        }
        let mut wanted = BTreeMap::<SectionKey, (Arc<Piece>, Vec<Arc<Piece>>)>::new();
        let mut seen = foldhash::HashSet::default();
        while let Some(slot) = loose.pop() {
            let Some((piece, line)) = self.joined.piece(slot).zip(self.joined.of(slot)) else { continue };
            if !seen.insert(slot) {
                continue;
            }
            let piece = piece.clone();
            let owner = line.owner().clone();
            let key = |extent| (owner.feature.id().clone(), extent);
            let extent = if line.is_short() { Extent::Whole } else { Extent::cell_of(&piece, rules) };
            if extent == Extent::Whole {
                // The line may have been long.
                loose.extend(line.pieces().iter().map(|piece| piece.slot).filter(|slot| !seen.contains(slot)));
                self.remove_all_with(slot, &mut loose, &mut new.old_repeats);
            } else {
                self.remove(&key(extent), &mut loose, &mut new.old_repeats);
                if !self.sections.contains_key(&key(Extent::Head)) {
                    wanted.entry(key(Extent::Head)).or_insert_with(|| (owner.clone(), Vec::new()));
                }
            }
            wanted.entry(key(extent)).or_insert_with(|| (owner.clone(), Vec::new())).1.push(piece);
        }

        for ((_, extent), (owner, pieces)) in wanted {
            let section = match extent {
                Extent::Head => Section::head(&self.joined, &owner, rules),
                _ => Section::new(&self.joined, &owner, extent, pieces, rules),
            };
            let Some(section) = section.map(Arc::new) else { continue };
            for piece in &section.pieces {
                self.by_piece.entry(piece.slot).or_default().push(section.clone());
            }
            self.sections.insert(section.key.clone(), (section.clone(), Vec::new()));
            new.sections.push(section);
        }
        new
    }

    fn remove_all_with(&mut self, piece: Slot, loose: &mut Vec<Slot>, repeats: &mut Vec<Slot>) {
        for section in self.by_piece.remove(&piece).unwrap_or_default() {
            self.remove(&section.key, loose, repeats);
        }
    }

    /// Adds to `loose` the pieces that are in no section then, and to `repeats` those that the section had.
    fn remove(&mut self, key: &SectionKey, loose: &mut Vec<Slot>, repeats: &mut Vec<Slot>) {
        let Some((section, slots)) = self.sections.remove(key) else { return };
        for piece in &section.pieces {
            if let Some(others) = self.by_piece.get_mut(&piece.slot) {
                others.retain(|other| !Arc::ptr_eq(other, &section));
                if others.is_empty() {
                    self.by_piece.remove(&piece.slot);
                }
            }
        }
        if key.1 != Extent::Head {
            loose.extend(section.own_pieces().iter().map(|piece| piece.slot));
        }
        for slot in &slots {
            self.by_repeat.remove(slot);
        }
        repeats.extend(slots);
        for piece in self.outdated.remove(&key.0).unwrap_or_default() {
            self.remove_all_with(piece, loose, repeats);
        }
    }

    pub fn mark_outdated(&mut self, section: &Section) {
        let pieces = || self.joined.of(section.pieces[0].slot).into_iter().flat_map(|line| line.pieces());
        self.outdated.entry(section.key.0.clone()).or_insert_with(|| pieces().map(|piece| piece.slot).collect());
    }

    /// Without a stretch, the record gets no site, and goes with the section.
    pub fn assign(&mut self, slot: Slot, section: &Arc<Section>, repeat: Option<u32>) {
        self.sections.entry(section.key.clone()).and_modify(|(_, slots)| slots.push(slot));
        if let Some(repeat) = repeat {
            self.by_repeat.insert(slot, (section.clone(), repeat));
        }
    }

    pub fn sections_with(&self, piece: Slot) -> &[Arc<Section>] {
        self.by_piece.get(&piece).map_or(&[], |sections| sections)
    }

    /// The repeats that the junctions of a piece within some bounds may concern.
    pub fn repeats_near(&self, piece: Slot, bounds: &Rect, rules: &Rules) -> Vec<Slot> {
        let slots = self.sections_with(piece).iter().flat_map(|section| &self.sections[&section.key].1);
        let is_near = |slot: &Slot| {
            let Some((section, repeat)) = self.by_repeat.get(slot) else { return false };
            let ground = section.ground(*repeat, rules);
            self.joined.lens().shifts().any(|shift| bounds.shifted(shift).meets(&ground))
        };
        slots.copied().filter(is_near).collect()
    }

    /// Unset unless the slot has a repeat.
    pub fn stretch<'a>(&'a self, slot: Slot, rules: &'a Rules) -> Option<Stretch<'a>> {
        let (section, repeat) = self.by_repeat.get(&slot)?;
        Some(section.stretch(*repeat, &self.joined, rules))
    }
}
