//! Searches regions. Those that do not meet, and the tiles of a large one, are solved side by side.

use super::{
    range_window::RangeWindow,
    regions::{Region, Scope},
    tiling::{Tile, tiles},
    waves::waves,
    window::{Choice, History, Window, members},
};
use crate::engine::{
    label::Variant,
    repair::{
        displace::displace,
        draft::{Draft, Move, Origin},
        lookahead::{Lookahead, Planned},
    },
    room::Layer,
};
use crate::model::Slot;
use crate::parallel::*;
use crate::solve::{
    Previous,
    anneal::{self, Plan},
};
use crate::sort;

/// From this many small regions on, threads gain more than it costs to wake them.
const MANY: usize = 16;

/// Searches regions of a flat layer, in waves of which no two zones meet.
pub(super) fn run(draft: &mut Draft, regions: &[Region]) {
    let zones: Vec<_> = regions.iter().filter_map(Region::zone).collect();
    if regions.len() < MANY {
        return (0..regions.len()).for_each(|number| run_wave(draft, regions, &[number]));
    }
    waves(&zones).iter().for_each(|wave| run_wave(draft, regions, wave));
}

/// Searches zones one after the other, each as one window.
pub(super) fn run_in_turn(draft: &mut Draft, regions: &[Region]) {
    for (number, Region { scope, plans }) in (0..).zip(regions) {
        let Scope::Zone(zone, hidden) = scope else { continue };
        for plan in plans {
            let seed = draft.seed.wrapping_add(plan.seed).wrapping_add(number);
            let tile = Tile { zone: *zone, members: members(draft.layer(), zone, hidden) };
            let moves = solve_tile(draft, tile, hidden, Plan { seed, ..*plan });
            commit(draft, vec![moves]);
        }
    }
}

/// Searches the regions with these numbers side by side, pass by pass.
pub(super) fn run_wave(draft: &mut Draft, regions: &[Region], wave: &[usize]) {
    for pass in 0..wave.iter().map(|&number| regions[number].plans.len()).max().unwrap_or(0) {
        let solve = |&number: &usize| {
            let Some(plan) = regions[number].plans.get(pass).filter(|_| !draft.is_stopped()) else { return Vec::new() };
            let seed = draft.seed.wrapping_add(plan.seed).wrapping_add(number as u64);
            solve(draft, &regions[number].scope, Plan { seed, ..*plan })
        };
        // A window over active ranges is worth a thread of its own.
        let least = if regions[wave[0]].zone().is_none() { 2 } else { MANY };
        let moves = if wave.len() < least {
            wave.iter().flat_map(solve).collect()
        } else {
            wave.par_iter().flat_map_iter(solve).collect()
        };
        commit(draft, moves);
    }
}

/// The moves that a search around one label has found.
struct Found(Vec<Vec<Move>>);

impl Planned for Found {
    const AT_ONCE: usize = 32;

    fn depends_on(&self, _: Slot) -> impl Iterator<Item = Move> {
        self.0.iter().flatten().copied()
    }
}

/// With active ranges, searches for each label in turn. `members` gives the labels that may move in that search.
pub(super) fn run_around_each(
    draft: &mut Draft,
    slots: Vec<Slot>,
    plan: Plan,
    members: &(dyn Fn(&Layer, Slot) -> Option<Vec<Slot>> + Sync),
) {
    let search = |draft: &Draft, slot: Slot| {
        let scope = Scope::Labels(members(draft.layer(), slot)?);
        Some(Found(solve(draft, &scope, Plan { seed: draft.seed.wrapping_add(slot.into()), ..plan })))
    };
    let mut turns = Lookahead::new(draft, slots);
    while let Some((_, Found(moves))) = turns.next(draft, &search) {
        commit(draft, moves);
    }
}

fn history(draft: &Draft, slot: Slot, variant: Variant) -> History {
    let previous = match (draft.previous_place(slot), draft.notes.origins.get(slot)) {
        (Some(place), _) if place.variant == variant => Previous::At(place.shape),
        (None, None | Some(Origin::Hidden)) => Previous::Hidden,
        _ => Previous::Open,
    };
    // Once the engine is stopped, a window is finished at once with labels that may not move.
    History { previous, margins: if draft.is_stopped() { None } else { draft.margins(slot) } }
}

/// The moves of each window.
fn solve(draft: &Draft, scope: &Scope, plan: Plan) -> Vec<Vec<Move>> {
    let (layer, history) = (draft.layer(), |slot, variant| history(draft, slot, variant));
    let (zone, hidden) = match scope {
        Scope::Zone(zone, hidden) => (*zone, hidden),
        Scope::Labels(slots) => {
            let (moves, steps) = RangeWindow::new(draft.space, slots, history).solve(&plan, draft.stop);
            layer.count_work(steps);
            return vec![moves];
        }
    };
    if matches!(hidden, Choice::Best { focus, .. } if !focus.iter().any(|&slot| draft.is_hidden(slot))) {
        return Vec::new();
    }
    let members = members(layer, &zone, hidden);
    if matches!(hidden, Choice::Best { .. }) {
        return vec![solve_tile(draft, Tile { zone, members }, hidden, plan)];
    }
    let solve_one = |(number, tile): (usize, Tile)| {
        solve_tile(draft, tile, hidden, Plan { seed: plan.seed.wrapping_add(number as u64), ..plan })
    };
    tiles(layer, zone, members, plan.seed).into_par_iter().with_max_len(1).enumerate().map(solve_one).collect()
}

fn solve_tile(draft: &Draft, Tile { zone, members }: Tile, hidden: &Choice, plan: Plan) -> Vec<Move> {
    if draft.is_stopped() {
        return Vec::new();
    }
    let window = Window::new(draft.space, zone, members, hidden, |slot, variant| history(draft, slot, variant));
    let (labeling, steps) = anneal::solve(&window.problem, &plan, draft.stop);
    draft.layer().count_work(steps);
    window.moves(&labeling)
}

/// Carries out the moves of windows that were solved side by side. On a flat layer their shapes cannot overlap, but two
/// windows may have shown one feature at different anchors, or one text twice. With active ranges any two may conflict.
pub(in crate::engine::repair) fn commit(draft: &mut Draft, mut windows: Vec<Vec<Move>>) {
    let may_conflict = |step: &mut Move| {
        let is_linked = draft.site(step.slot).is_some_and(|site| site.has_variants() || site.texts().next().is_some());
        is_linked || draft.rules().has_active_ranges()
    };
    let mut linked: Vec<_> = windows.iter_mut().flat_map(|moves| moves.extract_if(.., &may_conflict)).collect();
    sort::by_key(&mut linked, |step| (step.slot, step.to.is_none()));
    linked.dedup_by_key(|step| step.slot);
    draft.commit(windows.into_iter().flatten().chain(linked.iter().copied()));
    displace(draft, linked.iter().map(|step| step.slot).collect());
}
