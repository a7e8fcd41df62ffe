//! Chooses where to search, and for how long. The work follows what a batch has disturbed, however many edits it has.

use std::cmp::Reverse;

use fastrand::Rng;

use super::{
    range_window::{range_passes, range_tiles},
    regions::{self, Region, Scope},
    run::{run, run_around_each, run_in_turn, run_wave},
    window::Choice,
};
use crate::engine::{
    label::{Site, Standing},
    repair::{
        carry::{Disturbance, Disturbed},
        draft::Draft,
        fill::fill_zoom_by_zoom,
        settle::settle,
    },
    room::{Influence, Layer, stop_if},
};
use crate::geometry::Rect;
use crate::model::Slot;
use crate::solve::{Choices, anneal::Plan};
use crate::sort;

/// Of the spots that drift has disturbed, this many are searched, and this share of the rest. Nearly
/// all are as they were a moment ago, when a search found nothing better.
const DRIFT_SPOTS: usize = 48;
const DRIFT_SHARE: usize = 500;
/// Up to this many are all searched, which takes only milliseconds. The further beyond it a batch is, the less this adds.
const FEW_SPOTS: usize = 400;
/// Each abrupt edit on a lower level, whose repair counts as drift on this one, pays for so many more.
const SPOTS_PER_EDIT: usize = 4;

/// With active ranges a search costs more. Of the labels that only drift or the repair has changed, this many get one,
/// and so many more for each abrupt edit.
const DRIFT_LABELS: usize = 2;
const LABELS_PER_EDIT: usize = 2;
/// All labels are searched if there are at most so many to each that was disturbed.
const LABELS_PER_DISTURBED: usize = 4;
/// The labels that may move in one window of a whole map.
const TILE_LABELS: usize = 4096;
/// The most tiles that are solved side by side. It is not the number of threads, on which no result may depend.
const WAVE_TILES: usize = 8;
/// For each effort: the neighbours that may move with a label, and the kicks that they get.
const RANGE_REPAIRS: [(usize, usize); 3] = [(4, 3), (8, 10), (24, 150)];
/// What such a search has to gain at stability 1, as a share of a label's worth.
const LEAST_GAIN: f64 = 0.05;

/// For each effort: the hidden labels that take part in the search of a screen, to each that is shown; and the sweeps.
const SCREEN_SEARCHES: [(f64, f64); 3] = [(0.5, 0.0), (1.0, 1.0), (3.0, 20.0)];
/// A change costs this many times as much on a screen, where a viewer sees each one.
const SCREEN_PENALTY: f64 = 1.5;

/// What else is known about a batch.
#[derive(Clone, Copy)]
pub(in crate::engine) struct Occasion {
    /// Whether the layer had no label to keep still.
    pub is_blank: bool,
    /// Whether points are likely to go on moving.
    pub is_in_motion: bool,
    /// The abrupt edits on the layers of lower zooms.
    pub edits_below: usize,
}

/// One of the three ways to search. A space hands the one that suits it to the repair.
pub(in crate::engine) type Search = fn(&mut Draft, Disturbance, Occasion);

/// For a flat map of any size: a window around each spot, or one over all where they are many.
pub(in crate::engine) fn search_spots(
    draft: &mut Draft,
    Disturbance { abrupt, drift, .. }: Disturbance,
    occasion: Occasion,
) {
    let mut spots: Vec<_> = near_hidden(draft.layer(), abrupt.vacated).collect();
    spots.extend(reaches_of_hidden(draft.layer(), abrupt.hidden.into_iter().chain(abrupt.suspects)));
    let (drift_spots, displaced) = ration(draft, drift, SPOTS_PER_EDIT * occasion.edits_below);
    spots.extend(drift_spots);

    let search = |draft: &mut Draft, mut regions: Vec<Region>| {
        if occasion.is_in_motion {
            regions.iter_mut().for_each(Region::allow_for_motion);
        }
        run(draft, &regions);
    };
    search(draft, regions::for_displaced(draft.layer(), &displaced));
    let (large, small) = regions::merge(draft.layer(), spots, occasion.is_blank);
    search(draft, large);
    search(draft, regions::around(draft.layer(), small));
}

/// Only hidden labels can add weight, so vacated room with none near needs no search.
fn near_hidden(layer: &Layer, vacated: Vec<(Rect, i64)>) -> impl Iterator<Item = Rect> {
    vacated.into_iter().map(|(spot, _)| spot).filter(|spot| {
        let area = Influence::of_ground(regions::focus_area(layer, spot));
        layer.near(Standing::Hidden, &area, |_, site, _| stop_if(!site.is_held() && !site.is_curved())).is_break()
    })
}

fn reaches_of_hidden(layer: &Layer, slots: impl Iterator<Item = Slot>) -> impl Iterator<Item = Rect> {
    let sites = slots
        .filter_map(|slot| layer.site(slot))
        .filter(|site| site.standing() == Some(Standing::Hidden) && !site.is_curved());
    sites.flat_map(|site| site.anchors().map(|anchor| site.reach(anchor, &layer.rules)))
}

/// Chooses the spots of drift that get a search: first where labels were displaced, then around hidden ones, then in
/// vacated room. Also returns the displaced labels that get none.
fn ration(draft: &Draft, drift: Disturbed, extra: usize) -> (Vec<Rect>, Vec<Slot>) {
    let (layer, mut rng) = (draft.layer(), Rng::with_seed(draft.seed));
    let Disturbed { suspects: mut displaced, mut hidden, mut vacated, .. } = drift;
    let spots = displaced.len() + hidden.len() + vacated.len();
    let allowance =
        DRIFT_SPOTS + (displaced.len() + hidden.len()) / DRIFT_SHARE + FEW_SPOTS * FEW_SPOTS / spots.max(1) + extra;
    displaced.retain(|&slot| draft.is_hidden(slot));
    sort::ascending(&mut displaced);
    displaced.dedup();
    // Among equals, other places have their turn in each batch.
    rng.permute(&mut displaced);
    sort::by_key(&mut displaced, |&slot| Reverse(layer.site(slot).map(Site::rank)));
    rng.permute(&mut hidden);
    rng.permute(&mut vacated);
    let unsearched = displaced.split_off(allowance.min(displaced.len()));
    let spots = reaches_of_hidden(layer, displaced.into_iter().chain(hidden)).chain(near_hidden(layer, vacated));
    (spots.take(allowance).collect(), unsearched)
}

/// For a layer that is small enough for one window.
///
/// Displaced labels look for new places first. Then the best of the hidden labels whose chances have changed are searched
/// together. A label's chances do not change with what lower tiers do, so traffic starts no search among those above it.
pub(in crate::engine) fn search_by_tier(draft: &mut Draft, disturbance: Disturbance, occasion: Occasion) {
    let Disturbance { abrupt, drift, turned, .. } = &disturbance;
    let may_appear = |draft: &Draft, slot: Slot| {
        draft.is_hidden(slot)
            && draft.margins(slot).is_some()
            && draft.site(slot).is_some_and(|site| !site.is_held() && !site.is_curved())
    };
    let mut displaced = [&abrupt.suspects[..], &drift.suspects, &turned.suspects].concat();
    displaced.retain(|&slot| may_appear(draft, slot));
    draft.sort_by_rank(&mut displaced);
    displaced.dedup();
    // In one window with a higher tier, a lower one could push that aside.
    let by_tier = |layer: &Layer, slots: &[Slot]| -> Vec<Vec<Slot>> {
        let tier = |slot: Slot| layer.site(slot).map(Site::tier);
        slots.chunk_by(|&a, &b| tier(a) == tier(b)).map(Vec::from).collect()
    };
    let tiers = by_tier(draft.layer(), &displaced);
    let mut regions: Vec<_> = tiers.iter().flat_map(|slots| regions::for_displaced(draft.layer(), slots)).collect();
    regions.iter_mut().flat_map(|region| &mut region.plans).for_each(|plan| plan.change_penalty *= SCREEN_PENALTY);
    run_in_turn(draft, &regions);

    let (layer, mut focus) = (draft.layer(), disturbance.labels().collect::<Vec<_>>());
    for &(area, tier) in abrupt.vacated.iter().chain(&drift.vacated) {
        layer.each_near(Standing::Hidden, &Influence::of_ground(area), |(slot, _), site, _| {
            focus.extend((site.tier() <= tier).then_some(slot));
        });
    }
    focus.retain(|&slot| may_appear(draft, slot));
    draft.sort_by_rank(&mut focus);
    focus.dedup();
    let (settings, shown) = (&layer.rules.settings, layer.counts(Standing::Shown).all);
    let (share, sweeps) = SCREEN_SEARCHES[settings.effort as usize];
    let is_blank = occasion.is_blank || shown == 0;
    // Near the cap, the search would trade one heavy label for two light ones, which the cap then takes away.
    let cap = settings.max_labels.map_or(usize::MAX, |cap| cap as usize);
    if focus.is_empty() || if is_blank { focus.len() > cap } else { shown >= cap - cap / 5 } {
        return;
    }
    if !is_blank {
        focus.truncate((share * shown as f64) as usize + 8);
    }
    let plan = regions::cold_plan(&layer.rules, sweeps);
    let plan = Plan { change_penalty: if is_blank { 0.0 } else { plan.change_penalty * SCREEN_PENALTY }, ..plan };
    let region = |slots: Vec<Slot>| {
        let keys = slots.iter().filter_map(|&slot| Some(layer.site(slot)?.anchors().map(move |anchor| (slot, anchor))));
        Region { scope: Scope::Zone(Rect::EVERYWHERE, Choice::Only(keys.flatten().collect())), plans: vec![plan] }
    };
    let regions: Vec<_> = by_tier(layer, &focus).into_iter().map(region).collect();
    run_in_turn(draft, &regions);
}

/// For labels with active ranges. It starts from the greedy labeling. A whole map is searched longer, and hotter.
pub(in crate::engine) fn search_ranges(draft: &mut Draft, disturbance: Disturbance, _: Occasion) {
    let Disturbance { mut edited, edited_obstacles, .. } = disturbance;
    fill_zoom_by_zoom(draft);
    settle(draft);
    let (settings, edits) = (draft.rules().settings.clone(), edited.len() + edited_obstacles);
    edited.retain(|&slot| draft.site(slot).is_some());
    sort::ascending(&mut edited);
    let mut others: Vec<_> = draft.notes.origins.slots().filter(|slot| edited.binary_search(slot).is_err()).collect();
    sort::ascending(&mut others);
    Rng::with_seed(draft.seed).permute(&mut others);
    // The search packs labels tightly, which hysteresis is there to prevent where points wobble.
    let for_drift = if settings.hysteresis_length() > 0.0 { 0 } else { DRIFT_LABELS + others.len() / DRIFT_SHARE };
    edited.extend(others.into_iter().take(for_drift + LABELS_PER_EDIT * edits));

    let change_penalty = regions::cold_plan(draft.rules(), 0.0).change_penalty.max(1e-3);
    if edited.len() > 8 && edited.len() * LABELS_PER_DISTURBED >= draft.layer().population() {
        for (pass, plan) in range_passes(settings.effort, change_penalty).enumerate() {
            let region = |slots| Region { scope: Scope::Labels(slots), plans: vec![plan] };
            let tiles: Vec<_> =
                range_tiles(draft.layer(), |_| true, TILE_LABELS, pass).into_iter().map(region).collect();
            // Tiles that follow each other share a seam, so every second one waits for the next wave.
            for start in (0..tiles.len()).step_by(2 * WAVE_TILES).flat_map(|start| [start, start + 1]) {
                let wave: Vec<_> = (start..tiles.len()).step_by(2).take(WAVE_TILES).collect();
                run_wave(draft, &tiles, &wave);
            }
        }
        return;
    }
    let (neighbours, most_kicks) = RANGE_REPAIRS[settings.effort as usize];
    let least_gain = LEAST_GAIN * settings.stability.min(10.0);
    let plan = Plan { most_kicks, change_penalty, least_gain, ..Plan::cold(20.0, 0) };
    run_around_each(draft, edited, plan, &|layer, slot| with_neighbours(layer, slot, neighbours));
}

/// A label, and those around it that appear at about the same zoom. Unset if there is nothing to gain among them.
fn with_neighbours(layer: &Layer, slot: Slot, most: usize) -> Option<Vec<Slot>> {
    let site = layer.site(slot).filter(|site| site.wants_label() && !site.is_on_line())?;
    let rules = &layer.rules;
    let from = |site: &Site| site.place.map_or(rules.steps.max, |place| place.from);
    let reach = Influence::of_reach(site, site.place.map_or(0, |place| place.variant.anchor), from(site), rules);
    let [mut slots, hidden] = [Standing::Shown, Standing::Hidden].map(|standing| {
        let mut near = Vec::new();
        layer.add_influenced(standing, &[reach], &mut near);
        near
    });
    slots.extend(hidden);
    sort::by_cached_key(&mut slots, |&other| {
        layer.site(other).map(|near| (other != slot, from(near).abs_diff(from(site)), Reverse(near.rank())))
    });
    slots.truncate(most + 1);
    slots.iter().filter_map(|&slot| layer.site(slot)).any(Site::could_improve).then_some(slots)
}
