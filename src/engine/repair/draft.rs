//! A space while a batch changes it.
//!
//! Every change goes through the draft, which so knows where each label was before, and which labels may since have
//! got room.

use std::{
    cmp::Reverse,
    sync::atomic::{AtomicBool, Ordering},
};

use super::lookahead::Changes;
use crate::engine::{
    label::{Place, Rules, Site, Standing},
    room::{Influence, LabelSpace, Layer, Margins},
    slot_map::SlotMap,
};
use crate::geometry::z_curve;
use crate::model::Slot;
use crate::parallel::*;
use crate::sort;

/// From this many sites on, it pays to find the few that need work on several threads, and to visit
/// them in spatial order, which keeps the indexes in the cache.
pub(super) const MANY: usize = 512;

/// Where a label stood when the batch began.
#[derive(Clone, Debug)]
pub(in crate::engine) enum Origin {
    New,
    /// Its old position is no longer allowed.
    Open,
    Hidden,
    At(Box<Place>),
}

/// What a draft remembers. An engine keeps one, so that its room is not allocated for each batch.
#[derive(Debug, Default)]
pub(in crate::engine) struct Notes {
    pub origins: SlotMap<Origin>,
    /// The sites to look at when the layer is next settled. `true` says that the place which the label had when it
    /// was last settled is in `freed`.
    pub(super) unsettled: SlotMap<bool>,
    pub(super) freed: Vec<Influence>,
    /// The labels that must show, and whose surroundings have changed.
    pub(super) to_force: Vec<Slot>,
    /// Whether an obstacle has changed since they were last placed.
    pub(super) has_new_terrain: bool,
    /// Whether the budget for leader lines has run out.
    pub has_untried_leaders: bool,
}

impl Notes {
    /// Has the site looked at when the layer is settled.
    pub fn recheck(&mut self, slot: Slot) {
        self.unsettled.insert_if_absent(slot, || false);
    }

    /// The same for the sites that some room concerns, because it has become easier to take.
    pub fn recheck_near(&mut self, room: impl IntoIterator<Item = Influence>) {
        self.freed.extend(room);
    }
}

/// A label that is to be shown, moved, delayed or hidden.
#[derive(Clone, Copy, Debug)]
pub(in crate::engine) struct Move {
    pub slot: Slot,
    pub to: Option<Place>,
}

pub(in crate::engine) struct Draft<'a> {
    pub space: &'a mut dyn LabelSpace,
    pub notes: &'a mut Notes,
    /// Once this is set, every step returns soon, and the layer is fit only to be dropped.
    pub stop: &'a AtomicBool,
    pub seed: u64,
    /// While labels are being settled, each place that one has may keep another hidden.
    pub(super) is_settling: bool,
    /// Set while some plans that were made ahead wait for their turn.
    pub(super) changes: Option<Changes>,
}

impl<'a> Draft<'a> {
    pub fn new(space: &'a mut dyn LabelSpace, notes: &'a mut Notes, stop: &'a AtomicBool, seed: u64) -> Self {
        Self { space, notes, stop, seed, is_settling: false, changes: None }
    }

    pub fn layer(&self) -> &Layer {
        self.space.layer()
    }

    pub fn rules(&self) -> &Rules {
        &self.layer().rules
    }

    pub fn site(&self, slot: Slot) -> Option<&Site> {
        self.layer().site(slot)
    }

    pub fn is_hidden(&self, slot: Slot) -> bool {
        self.layer().standing(slot) == Some(Standing::Hidden)
    }

    pub fn is_stopped(&self) -> bool {
        self.stop.load(Ordering::Relaxed)
    }

    pub fn set(&mut self, slot: Slot, to: Option<Place>) {
        self.commit([Move { slot, to }]);
    }

    /// Carries out moves, of which each site has at most one.
    pub fn commit(&mut self, moves: impl IntoIterator<Item = Move>) {
        let Self { space, notes, is_settling, changes, .. } = self;
        let mut evicted_names = Vec::new();
        space.layer_mut().edit(|editor| {
            for Move { slot, to } in moves {
                let Some(site) = editor.site(slot).filter(|site| site.place != to) else { continue };
                notes
                    .origins
                    .insert_if_absent(slot, || site.place.map_or(Origin::Hidden, |place| Origin::At(place.into())));
                let is_only_earlier =
                    site.place.zip(to).is_some_and(|(old, new)| old.is_at(&new) && new.from < old.from);
                if !(is_only_earlier && *is_settling) {
                    if *is_settling || notes.unsettled.get(slot) != Some(&true) {
                        notes.freed.extend(Influence::of_label(site, editor.rules()));
                    }
                    notes.unsettled.insert(slot, !*is_settling);
                }
                if let Some(changes) = changes {
                    changes.add(Move { slot, to }, site, editor.rules());
                }
                if to.is_none() && !site.stations().is_empty() {
                    evicted_names.push(slot);
                }
                editor.set_place(slot, to);
            }
        });
        for slot in evicted_names {
            space.add_stations(slot);
        }
    }

    /// Has the space add the hidden labels that the room which has been freed may concern.
    pub(super) fn add_hidden_near_room(&mut self) {
        if self.notes.freed.is_empty() {
            return;
        }
        for slot in self.space.add_hidden_near(&self.notes.freed) {
            self.notes.recheck(slot);
        }
    }

    /// Moves a label by so little that it counts as having stayed.
    pub(super) fn nudge(&mut self, slot: Slot, place: Place) {
        self.set(slot, Some(place));
        self.notes.origins.insert(slot, Origin::At(place.into()));
    }

    /// The place to which a label returns at no cost.
    pub(super) fn previous_place(&self, slot: Slot) -> Option<&Place> {
        match self.notes.origins.get(slot) {
            Some(Origin::At(place)) => Some(place),
            Some(Origin::New | Origin::Open | Origin::Hidden) => None,
            None => self.site(slot)?.place.as_ref(),
        }
    }

    pub(super) fn is_new(&self, slot: Slot) -> bool {
        matches!(self.notes.origins.get(slot), Some(Origin::New))
    }

    /// What a label needs in any place but the one that it has. Unset if it may take none for now. Pins and labels that
    /// must show need nothing, and never wait.
    pub(super) fn margins(&self, slot: Slot) -> Option<Margins> {
        let site = self.site(slot)?;
        if site.pin().is_some() || site.must_show() {
            return Some(Margins::default());
        }
        self.space.margins(slot, self.is_new(slot))
    }

    /// Higher tiers first, then the heavier.
    pub(super) fn sort_by_rank(&self, slots: &mut [Slot]) {
        sort::by_cached_key(slots, |&slot| (Reverse(self.site(slot).map(Site::rank)), slot));
    }

    /// At least those of `slots` that pass the test. Many come in spatial order.
    pub(super) fn narrow_down(&self, mut slots: Vec<Slot>, test: &(dyn Fn(Slot) -> bool + Sync)) -> Vec<Slot> {
        if !HAS_THREADS || slots.len() < MANY || !self.rules().budget.is_parallel {
            return slots;
        }
        // There a test costs as much as the work, and a `Lookahead` shares out that instead.
        if self.rules().has_active_ranges() {
            return slots;
        }
        let point = |&slot: &Slot| self.site(slot).map(|site| site.location(0));
        let along = z_curve(&mut slots.iter().filter_map(point));
        slots.par_sort_by_cached_key(|slot| (point(slot).map_or(0, |point| (along(point) >> 32) as u32), *slot));
        slots.into_par_iter().filter(|&slot| !self.is_stopped() && test(slot)).collect()
    }
}
