//! Brings a batch's edits into the active ranges, and repairs around them.

use std::sync::Arc;

use fastrand::Rng;

use super::{Ranges, entry::Entry, indexes::Claim};
use crate::geometry::{Rect, Size, pile_of};
use crate::model::{Id, Obstacle, Record, Slot};

/// Of the labels that only drift or the repair has changed, this many are searched, and this share of the rest.
const DRIFT_SEEDS: usize = 2;
const DRIFT_SHARE: usize = 500;
/// Each abrupt edit pays for so many more.
const SEEDS_PER_EDIT: usize = 2;
/// Claims within this many pixels of each other count as one pile.
const PILE: f64 = 16.0;

/// What a batch has disturbed.
#[derive(Default)]
struct Disturbance {
    /// Labels that may be in a conflict now.
    suspects: Vec<Slot>,
    /// What may be in the way of further labels.
    taken: Vec<Claim>,
    /// The labels that came, jumped or changed, and the number of such edits, deletions and obstacles included.
    abrupt: Vec<Slot>,
    edits: usize,
}

impl Ranges {
    pub fn apply<'a>(
        &mut self,
        obstacles: &[(Id, Option<Arc<Obstacle>>)],
        records: impl Iterator<Item = (Slot, Option<&'a Record>)>,
        seed: u64,
    ) {
        let mut disturbance = Disturbance::default();
        self.carry_obstacles(obstacles, &mut disturbance);
        self.carry_features(records, &mut disturbance);
        let Disturbance { mut suspects, taken, mut abrupt, edits } = disturbance;
        if suspects.len() < self.indexes.population {
            suspects.extend(self.concerned(taken, false));
        }
        self.displace(suspects);
        self.settle();

        abrupt.sort_unstable();
        let mut others: Vec<_> = self.origins.slots().filter(|slot| abrupt.binary_search(slot).is_err()).collect();
        others.sort_unstable();
        Rng::with_seed(seed).shuffle(&mut others);
        // The search packs labels tightly, which hysteresis is there to prevent where points wobble.
        let for_drift = if self.rules.settings.spare() > 0.0 { 0 } else { DRIFT_SEEDS + others.len() / DRIFT_SHARE };
        others.truncate(for_drift + SEEDS_PER_EDIT * edits);
        abrupt.append(&mut others);
        self.search(abrupt, seed);
        self.finish();
    }

    /// Has every label looked at when they are next settled.
    pub fn recheck_all(&mut self) {
        for slot in 0..self.entries.len() as Slot {
            self.unsettled.note(slot, || ());
        }
    }

    fn carry_obstacles(&mut self, obstacles: &[(Id, Option<Arc<Obstacle>>)], disturbance: &mut Disturbance) {
        for (id, obstacle) in obstacles {
            if self.is_stopped() {
                return;
            }
            let change = self.terrain.set(id, obstacle.as_deref(), PILE);
            let around = Rect::around(Default::default(), self.terrain.widest());
            let claim = |ground| Claim { ground, around, scale: 0.0, text: None };
            disturbance.taken.extend(change.taken.into_iter().map(claim));
            disturbance.edits += usize::from(!change.is_drift);
            self.freed.extend(change.left.into_iter().map(claim));
        }
    }

    fn carry_features<'a>(
        &mut self,
        records: impl Iterator<Item = (Slot, Option<&'a Record>)>,
        disturbance: &mut Disturbance,
    ) {
        let mut changes = self.indexes.changes();
        for (slot, record) in records {
            if self.is_stopped() {
                return;
            }
            let new = record.and_then(|record| Entry::new(record, &self.rules, self.steps));
            let is_new = self.entry(slot).is_none();
            let old = self.replace(slot, new.map(|entry| Entry { is_new, ..entry }));
            let (old, new) = (old.as_ref(), self.entries[slot as usize].as_ref());
            changes.note(slot, old, new, &self.rules);
            self.origins.note(slot, || new.and_then(|new| new.showing));
            self.unsettled.note(slot, || ());
            let is_alike = |(old, new): &(&Entry, &Entry)| old.lowest == new.lowest && old.site.is_like(&new.site);
            let alike = old.zip(new).filter(is_alike);
            let stays = alike.is_some_and(|(old, new)| old.points == new.points);
            if !stays {
                self.freed.extend(old.into_iter().flat_map(|old| Claim::of_marks(old, &self.rules, self.steps)));
                disturbance.taken.extend(new.into_iter().flat_map(|new| Claim::of_marks(new, &self.rules, self.steps)));
                disturbance.suspects.push(slot);
            }
            self.freed.extend(old.and_then(Claim::of_label));
            if !alike.is_some_and(|(old, new)| has_drifted(old, new)) {
                disturbance.abrupt.extend(new.map(|_| slot));
                disturbance.edits += 1;
            }
        }
        self.indexes.update(changes);
    }

    /// The labels that claims may keep from appearing, or from appearing by their deadlines. They are sorted.
    pub(super) fn concerned(&self, claims: Vec<Claim>, with_hidden: bool) -> Vec<Slot> {
        let (mut slots, mut steps) = (Vec::new(), 0);
        for claim in &claims {
            self.indexes.namesakes(claim, with_hidden, |(slot, _), _| slots.push(slot));
        }
        for claim in merge_piles(claims) {
            let claim = claim.grown(2.0 * self.rules.settings.spare());
            self.indexes.near(&claim, with_hidden, |(slot, anchor), shift| {
                steps += 1;
                let Some(entry) = self.entry(slot) else { return };
                let scale = self.steps.scale(entry.deadline(entry.first(), self.steps));
                let cover = claim.seen_from(entry.points[anchor as usize].plus(shift), scale);
                if cover.meets(&entry.site.reach(anchor, &self.rules)) {
                    slots.push(slot);
                }
            });
            if slots.len() > 4 * self.indexes.population {
                slots.sort_unstable();
                slots.dedup();
            }
        }
        self.count_work(steps);
        slots.sort_unstable();
        slots.dedup();
        slots
    }
}

/// Whether it has moved less than its label's height, as seen when that appears.
fn has_drifted(old: &Entry, new: &Entry) -> bool {
    let most = if new.site.wants_label() { new.site.size.height } else { PILE };
    old.site.weight == new.site.weight && old.points[0].distance(new.points[0]) * old.scale < most
}

/// One claim for each pile of them, so that a pile of hidden labels under it is searched once.
fn merge_piles(mut claims: Vec<Claim>) -> Vec<Claim> {
    let pile = |Claim { ground, .. }: &Claim| {
        pile_of(ground.centre(), Size { width: ground.width().max(PILE), height: ground.height().max(PILE) })
    };
    let merge = |a: Claim, b: Claim| Claim {
        ground: a.ground.union(&b.ground),
        around: a.around.union(&b.around),
        scale: a.scale.min(b.scale),
        text: None,
    };
    claims.sort_by_cached_key(pile);
    claims.chunk_by(|a, b| pile(a) == pile(b)).filter_map(|pile| pile.iter().copied().reduce(merge)).collect()
}
