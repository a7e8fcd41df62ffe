//! A layer while a batch changes it.
//!
//! Every change goes through the draft, which so knows where each label was before, and which hidden
//! labels may since have got room.

use std::{
    cmp::Reverse,
    sync::atomic::{AtomicBool, Ordering},
};

use rayon::prelude::*;

use super::{
    journal::Journal,
    layer::{Editor, Influence, Layer},
    site::{Place, Rules, Site, Standing},
    terrain::Terrain,
};
use crate::geometry::z_curve;
use crate::model::Slot;

/// From this many sites on, it pays to find the few that need work on several threads, and to visit
/// them in spatial order, which keeps the indexes in the cache.
pub(super) const MANY: usize = 512;

/// Where a label stood when the batch began.
#[derive(Clone, Debug)]
pub(super) enum Origin {
    New,
    /// Its old position is no longer allowed.
    Open,
    Hidden,
    At(Box<Place>),
}

/// What a draft remembers. An engine keeps one, so that its room is not allocated for each batch.
#[derive(Debug, Default)]
pub(super) struct Notes {
    pub origins: Journal<Origin>,
    /// The sites that have changed since the layer was last settled, and the room that was given up.
    changed: Journal<()>,
    freed: Vec<Influence>,
}

impl Notes {
    /// Has the site looked at when the layer is settled.
    pub fn recheck(&mut self, slot: Slot) {
        self.changed.note(slot, || ());
    }

    /// Has the hidden labels there looked at.
    pub fn free(&mut self, room: impl IntoIterator<Item = Influence>) {
        self.freed.extend(room);
    }
}

/// A label that is to be shown, moved or hidden.
#[derive(Clone, Copy, Debug)]
pub(super) struct Move {
    pub slot: Slot,
    pub to: Option<Place>,
}

pub(super) struct Draft<'a> {
    layer: &'a mut Layer,
    pub notes: &'a mut Notes,
    /// Once this is set, every step returns soon, and the layer is fit only to be dropped.
    pub stop: &'a AtomicBool,
    pub seed: u64,
}

impl<'a> Draft<'a> {
    pub fn new(layer: &'a mut Layer, notes: &'a mut Notes, stop: &'a AtomicBool, seed: u64) -> Self {
        Self { layer, notes, stop, seed }
    }

    pub fn layer(&self) -> &Layer {
        self.layer
    }

    pub fn terrain(&mut self) -> &mut Terrain {
        &mut self.layer.terrain
    }

    pub fn is_stopped(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }

    /// For replacing sites. The caller takes the notes.
    pub fn edit(&mut self, change: impl FnOnce(&mut Editor, &Rules, &mut Notes)) {
        self.layer.edit(|editor, rules| change(editor, rules, self.notes));
    }

    /// Carries out moves, of which each site has at most one.
    pub fn commit(&mut self, moves: impl IntoIterator<Item = Move>) {
        self.edit(|editor, _, notes| {
            for Move { slot, to } in moves {
                let Some(site) = editor.site(slot).filter(|site| site.place != to) else { continue };
                notes.origins.note(slot, || site.place.map_or(Origin::Hidden, |place| Origin::At(Box::new(place))));
                // A place that was taken since the layer was settled has kept no label hidden.
                if notes.changed.get(slot).is_none() {
                    notes.free(Influence::of(site));
                    notes.recheck(slot);
                }
                editor.set_place(slot, to);
            }
        });
    }

    /// The place to which a label returns at no cost.
    pub fn previous_place(&self, slot: Slot) -> Option<&Place> {
        match self.notes.origins.get(slot) {
            Some(Origin::At(place)) => Some(place),
            Some(Origin::New | Origin::Open | Origin::Hidden) => None,
            None => self.layer.site(slot)?.place.as_ref(),
        }
    }

    /// The room that a label needs to spare in any place but the one that it has. A new feature needs none.
    pub fn spare(&self, slot: Slot) -> f64 {
        let spare = self.layer.rules().settings.spare();
        if spare > 0.0 && matches!(self.notes.origins.get(slot), Some(Origin::New)) { 0.0 } else { spare }
    }

    /// The hidden and the makeshift labels that may have got room since the last call.
    pub fn take_unsettled(&mut self) -> Vec<Slot> {
        let mut slots: Vec<_> = self.notes.changed.take().into_iter().map(|(slot, ())| slot).collect();
        let (freed, mut makeshifts) = (std::mem::take(&mut self.notes.freed), Vec::new());
        if self.layer.has_makeshifts() {
            makeshifts.extend(slots.iter().filter(|&&slot| self.layer.standing(slot) == Some(Standing::Shown)));
            self.layer.add_influenced(Standing::Shown, &freed, &mut makeshifts);
            makeshifts.retain(|&slot| self.layer.site(slot).is_some_and(Site::is_makeshift));
        }
        slots.retain(|&slot| self.layer.standing(slot) == Some(Standing::Hidden));
        self.layer.add_influenced(Standing::Hidden, &freed, &mut slots);
        slots.append(&mut makeshifts);
        slots
    }

    /// Higher tiers first, then the heavier.
    pub fn sort_by_rank(&self, slots: &mut [Slot]) {
        slots.sort_by_cached_key(|&slot| (Reverse(self.layer.site(slot).map(Site::rank)), slot));
    }

    /// At least those of `slots` that pass the test. Many come in spatial order.
    pub fn narrow_down(&self, mut slots: Vec<Slot>, test: impl Fn(Slot) -> bool + Sync) -> Vec<Slot> {
        if slots.len() < MANY {
            return slots;
        }
        let point = |&slot: &Slot| self.layer.site(slot).map(|site| site.point);
        let along = z_curve(&mut slots.iter().filter_map(point));
        slots.par_sort_by_cached_key(|slot| (point(slot).map_or(0, |point| (along(point) >> 32) as u32), *slot));
        slots.into_par_iter().filter(|&slot| !self.is_stopped() && test(slot)).collect()
    }
}
