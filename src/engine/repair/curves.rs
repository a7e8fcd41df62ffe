//! Runs chains for the names along lines that wait, and for the level labels that such names keep waiting. So each gives
//! way to the other where it has another place to go.

use std::cmp::Reverse;

use fastrand::Rng;

use super::{
    cap::Cap,
    chain::{Turn, run_chain},
    displace::delay,
    draft::{Draft, Origin},
    settle::settle,
};
use crate::engine::{
    label::{Budget, Place, Site, Standing, Step, ZOOM},
    room::{Influence, Layer, Vicinity, cheapest, favourite},
};
use crate::geometry::Rect;
use crate::model::{Effort, Slot};
use crate::sort;

/// For each effort, how often a new label tries.
const ROUNDS: [usize; 3] = [1, 3, 24];
/// How many times the moving label's weight each label that it evicts may have.
const RISK: f64 = 4.5;
/// An evicted label often finds another place, so it counts for this share of its weight when a move is chosen.
const HOPE: f64 = 0.5;
/// What moving a label that has been seen costs at stability 1, as a share of the weight of the label that causes it.
const CHANGE_PENALTY: f64 = 0.1;
/// The waiting names that try the room which one edit has made.
const TRIES_PER_ROOM: usize = 4;

/// The highest in rank of the hidden names that might reach some room.
pub(super) fn near_room(layer: &Layer, room: &[(Rect, i64)]) -> Vec<Slot> {
    let mut slots = Vec::new();
    for &(area, tier) in room.iter().filter(|_| layer.counts(Standing::Hidden).curved > 0) {
        let mut near = Vec::new();
        layer.each_near(Standing::Hidden, &Influence::of_ground(area), |(slot, _), site, _| {
            let is_concerned = site.tier() <= tier || !layer.rules.budget.holds_higher_tiers;
            near.extend((site.is_curved() && is_concerned).then(|| (Reverse(site.rank()), slot)));
        });
        sort::ascending(&mut near);
        near.dedup();
        slots.extend(near.into_iter().take(TRIES_PER_ROOM).map(|(_, slot)| slot));
    }
    slots
}

/// Gives a try to `slots`, and to the labels that the batch has brought, hidden or delayed.
pub(super) fn repair(draft: &mut Draft, mut slots: Vec<Slot>) {
    let Budget { names: budget, retries_hidden, .. } = draft.rules().budget;
    let stability = draft.rules().settings.stability * budget.penalty;
    let mut new = Vec::new();
    for slot in draft.notes.origins.slots() {
        let Some(site) = draft.site(slot).filter(|site| site.is_waiting()) else { continue };
        match draft.notes.origins.get(slot) {
            Some(Origin::New) if site.is_curved() && !budget.has_chains_for_new => {}
            Some(Origin::New) => new.push(slot),
            Some(Origin::At(previous)) if site.place.is_some_and(|place| place.from <= previous.from) => {}
            Some(Origin::Hidden) if !site.is_curved() => {}
            Some(Origin::Hidden) if retries_hidden => new.push(slot),
            _ => slots.push(slot),
        }
    }
    slots.extend(&new);
    slots.retain(|&slot| draft.margins(slot).is_some());
    if slots.len() > budget.chains {
        draft.sort_by_rank(&mut slots);
        slots.dedup();
        slots.truncate(budget.chains);
    }
    let chains_left = budget.chains - slots.len();
    search(draft, slots, Effort::Fast, stability);
    if budget.effort != Effort::Fast {
        new.retain(|&slot| draft.margins(slot).is_some());
        draft.sort_by_rank(&mut new);
        new.truncate(chains_left / ROUNDS[budget.effort as usize]);
        search(draft, new, budget.effort, stability);
    }
}

/// Runs chains for those of `slots` that wait, and settles the layer.
pub(super) fn search(draft: &mut Draft, mut slots: Vec<Slot>, effort: Effort, stability: f64) {
    let mut rng = Rng::with_seed(draft.seed ^ effort as u64);
    draft.sort_by_rank(&mut slots);
    slots.dedup();
    for _ in 0..ROUNDS[effort as usize] {
        for &slot in &slots {
            let may_try =
                |site: &Site| site.is_waiting() && !site.is_held() && Cap::of(draft).admits(draft, slot, site.weight);
            if !draft.is_stopped() && draft.site(slot).is_some_and(may_try) {
                let penalty = |draft: &Draft, other| penalty(draft, slot, other, stability);
                run_chain(draft, slot, penalty, delay, |draft, turn| {
                    let from = aim(draft.site(turn.slot)?, turn, draft, &mut rng);
                    next_move(draft, turn, from, &|_| true, &mut rng)
                });
            }
        }
        settle(draft);
    }
}

/// What it costs to move another label in the chain that a label begins, as a share of that one's weight.
fn penalty(draft: &Draft, slot: Slot, other: Slot, stability: f64) -> f64 {
    if draft.previous_place(other).is_none() {
        return 0.0;
    }
    if draft.space.spares(slot, other) || !draft.space.may_move_others(slot) {
        return f64::INFINITY;
    }
    CHANGE_PENALTY * stability
}

/// The step from which a label tries to be shown. The first of a chain tries to gain, and an evicted one to lose nothing.
fn aim(site: &Site, turn: Turn, draft: &Draft, rng: &mut Rng) -> Step {
    let steps = draft.rules().steps;
    let deadline = steps.deadline(site.place.map(|place| place.from), site.lowest);
    let wanted =
        turn.lost.map_or_else(|| rng.u16(site.lowest.max(deadline.saturating_sub(ZOOM))..=deadline), |lost| lost.from);
    wanted.next_multiple_of(steps.stride).min(steps.max)
}

/// A free place, or else the one that seems to cost least, with the labels that it evicts.
pub(super) fn next_move(
    draft: &Draft,
    turn @ Turn { slot, placed, .. }: Turn,
    from: Step,
    may_evict: &dyn Fn(&Site) -> bool,
    rng: &mut Rng,
) -> Option<(Place, Vec<Slot>)> {
    let site = draft.site(slot)?;
    let vicinity = Vicinity::new(draft.space, slot, site, site.anchors(), from).with_margins(draft.margins(slot)?);
    if let Some(place) = turn.lost.and_then(|_| favourite(vicinity.candidates(from), None, |_| true)) {
        return Some((place, Vec::new()));
    }
    if placed.len() >= draft.rules().budget.names.evicting_moves {
        return None;
    }
    let limit = RISK * site.weight.max(f64::MIN_POSITIVE);
    let mut best = None::<(f64, Place, Vec<Slot>)>;
    for candidate in vicinity.candidates(from) {
        let Some((cost, shape)) = cheapest(&candidate, |other| other.worth() >= limit || !may_evict(other)) else {
            continue;
        };
        let gain = site.weight_of(candidate.variant) - HOPE * cost * (1.0 + rng.f64());
        if best.as_ref().is_some_and(|best| best.0 >= gain) {
            continue;
        }
        let rivals = candidate.rivals(&shape);
        // Level labels among themselves are the solvers' work.
        let is_curved = |&other: &Slot| draft.site(other).is_some_and(Site::is_curved);
        let is_ours = turn.lost.is_some() || site.is_curved() || rivals.iter().any(is_curved);
        if is_ours && !rivals.iter().any(|rival| placed.contains(rival)) {
            best = Some((gain, candidate.place(shape), rivals));
        }
    }
    best.map(|(_, place, rivals)| (place, rivals))
}
