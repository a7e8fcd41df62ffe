//! Searches regions. Those that do not meet, and the tiles of a large one, are solved side by side.

use std::ops::ControlFlow::Break;

use rayon::prelude::*;

use super::{
    displace::displace,
    draft::{Draft, Move, Origin},
    layer::Key,
    regions::Region,
    room::Candidate,
    tiling::{Tile, tiles},
    waves::waves,
    window::{Choice, Window, members},
};
use crate::model::Slot;
use crate::solve::{
    Previous,
    anneal::{self, Plan},
};

/// From this many regions on, threads gain more than it costs to wake them.
const MANY: usize = 16;

pub(super) fn search(draft: &mut Draft, regions: Vec<Region>) {
    let waves = if regions.len() < MANY {
        (0..regions.len()).map(|number| vec![number]).collect()
    } else {
        waves(&regions.iter().map(|region| region.zone).collect::<Vec<_>>())
    };
    for wave in waves {
        for pass in 0..wave.iter().map(|&number| regions[number].plans.len()).max().unwrap_or(0) {
            if draft.is_stopped() {
                return;
            }
            let solve = |&number: &usize| {
                let Some(plan) = regions[number].plans.get(pass) else { return Vec::new() };
                let seed = draft.seed.wrapping_add(plan.seed).wrapping_add(number as u64);
                solve_region(draft, &regions[number], Plan { seed, ..*plan })
            };
            let moves = if wave.len() < MANY {
                wave.iter().flat_map(solve).collect()
            } else {
                wave.par_iter().flat_map_iter(solve).collect()
            };
            commit(draft, moves);
        }
    }
}

/// The moves of each window.
fn solve_region(draft: &Draft, region: &Region, plan: Plan) -> Vec<Vec<Move>> {
    let layer = draft.layer();
    let is_shown = |&slot: &Slot| layer.site(slot).is_some_and(|site| site.place.is_some());
    if draft.is_stopped() || matches!(&region.hidden, Choice::Best { focus, .. } if focus.iter().all(is_shown)) {
        return Vec::new();
    }
    let previous = |(slot, anchor)| match (draft.previous_place(slot), draft.notes.origins.get(slot)) {
        (Some(place), _) if place.anchor == anchor => Previous::At(place.shape),
        (None, None | Some(Origin::Hidden)) => Previous::Hidden,
        _ => Previous::Open,
    };
    let history = |key: Key| (previous(key), draft.spare(key.0));
    let solve_tile = |(number, Tile { zone, members }): (usize, Tile)| {
        if draft.is_stopped() {
            return Vec::new();
        }
        let window = Window::new(layer, zone, members, &region.hidden, |_| true, history);
        let plan = Plan { seed: plan.seed.wrapping_add(number as u64), ..plan };
        let (labeling, steps) = anneal::solve(&window.problem, &plan, draft.stop);
        layer.count_work(steps);
        window.moves(&labeling)
    };
    let (zone, members) = (region.zone, members(layer, &region.zone, &region.hidden));
    if let Choice::Best { .. } = region.hidden {
        return vec![solve_tile((0, Tile { zone, members }))];
    }
    tiles(layer, zone, members, plan.seed).into_par_iter().with_max_len(1).enumerate().map(solve_tile).collect()
}

/// Carries out the moves of windows that were solved side by side. Their shapes cannot overlap. But two
/// windows may have shown one feature at different anchors, or one text twice.
pub(super) fn commit(draft: &mut Draft, mut windows: Vec<Vec<Move>>) {
    let layer = draft.layer();
    let has_links =
        |step: &Move| layer.site(step.slot).is_some_and(|site| site.anchors().len() > 1 || site.text().is_some());
    let mut linked: Vec<_> =
        windows.iter_mut().flat_map(|moves| moves.extract_if(.., |step| has_links(step))).collect();
    linked.sort_by_key(|step| (step.slot, step.to.is_none()));
    linked.dedup_by_key(|step| step.slot);
    draft.commit(windows.into_iter().flatten().chain(linked.iter().copied()));

    let layer = draft.layer();
    let is_excluded = |step: &Move| {
        let Some((site, place)) = layer.site(step.slot).zip(step.to) else { return false };
        Candidate::new(layer, (step.slot, place.anchor), site).exclusions(|_| Break(())).is_break()
    };
    let repeats = linked.into_iter().filter(is_excluded).map(|step| step.slot).collect();
    displace(draft, repeats);
}
