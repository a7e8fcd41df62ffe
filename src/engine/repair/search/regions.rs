//! Merges the spots that a batch has disturbed into regions, and plans the search of each.
//!
//! Where spots are about as many as sites, they make one large region, which is annealed in several passes.
//! A whole map is the case of one such region. Every other spot gets a small region and a few kicks.

use std::collections::HashMap;

use super::{
    tiling::{NARROWEST, TILE_SITES},
    window::{Choice, PILE_DEPTH, best_hidden},
};
use crate::engine::{
    label::{Key, Rules, Standing},
    room::{Influence, Layer, stop_if},
};
use crate::geometry::{Axis, Point, Rect, Size, pile_of, z_curve};
use crate::model::{Effort, Settings, Slot};
use crate::parallel::*;
use crate::solve::anneal::Plan;

/// Spots merge if they are this many, and there are at most so many sites to each.
const MERGED_SPOTS: usize = 512;
const SITES_PER_SPOT: usize = 4;
/// The same for labels that only look for a new place. Most of that work is cutting the window.
const MERGED_DISPLACED: usize = 16;
const LABELS_PER_DISPLACED: usize = 24;
/// This many inherited labels cost a search as much as one site that may move.
const INHERITED_PER_SITE: usize = 8;
/// Of the spots in one pile, only so many are searched. Each would go over the whole pile again.
const SPOTS_PER_PILE: u8 = 3;
/// A label this many times wider and higher than the disturbed room does not widen a small region.
const OUTSIZE: f64 = 24.0;
/// From this many spots on, threads gain more than it costs to wake them, and spatial order keeps sites in the cache.
const MANY: usize = 512;

/// What a visible change costs at stability 1, as a share of the median weight in its window. Twice this saves
/// a quarter of the changes, and costs about a percent of the weight.
const CHANGE_PENALTY: f64 = 0.2;
/// While points drift, what a change wins does not last, so it has to win this many times as much.
const MOTION_PENALTY: f64 = 1.2;
/// For each effort, the passes over a large region and the sweeps in all of them together. Each doubling
/// of the sweeps wins about a third of the weight that is still to be had.
const PASSES: [(u32, f64); 3] = [(1, 0.25), (3, 14.0), (12, 800.0)];
/// A map with fewer sites gets up to three times the sweeps, which cost it next to nothing.
const SMALL_MAP: f64 = 40_000.0;
/// The first and last temperature. Equal weights would like it cooler, and mixed ones hotter. It need
/// not end cold, because splicing keeps the best.
const HOT: f64 = 0.4;
const COLD: f64 = 0.15;

/// Which labels may move in a search.
pub(super) enum Scope {
    /// Those in a zone, of the hidden ones only some. Whatever moves stays inside it.
    Zone(Rect, Choice),
    /// With active ranges a label covers other ground at each zoom, so they are listed.
    Labels(Vec<Slot>),
}

pub(super) struct Region {
    pub scope: Scope,
    /// One for each pass. Their seeds are added to the draft's.
    pub plans: Vec<Plan>,
}

impl Region {
    pub fn zone(&self) -> Option<Rect> {
        if let Scope::Zone(zone, _) = self.scope { Some(zone) } else { None }
    }

    pub fn allow_for_motion(&mut self) {
        for plan in &mut self.plans {
            plan.change_penalty *= MOTION_PENALTY;
        }
    }
}

/// How far the search around one spot looks.
struct Budget {
    /// Hidden labels are in focus if they reach the spot, grown by this share of its size.
    radius: f64,
    /// At most so many, the highest in rank. Three times as many hidden labels take part.
    focus: usize,
    /// Shown labels may move this many reaches beyond those in focus.
    margin: f64,
    sweeps: f64,
    kicks: usize,
    patience: usize,
    heat: f64,
}

impl Budget {
    /// Looking farther finds small gains, which are only worth a change without stability.
    fn of(settings: &Settings) -> Self {
        match settings.effort {
            Effort::Fast => Self { radius: 0.0, focus: 6, margin: 0.25, sweeps: 1.0, kicks: 4, patience: 0, heat: 0.0 },
            Effort::Normal if settings.stability > 0.0 => {
                Self { radius: 0.0, focus: 10, margin: 0.5, sweeps: 24.0, kicks: 8, patience: 40, heat: 0.2 }
            }
            Effort::Normal => {
                Self { radius: 0.5, focus: 24, margin: 0.75, sweeps: 20.0, kicks: 32, patience: 60, heat: 0.3 }
            }
            Effort::Thorough => {
                Self { radius: 1.0, focus: 64, margin: 1.0, sweeps: 30.0, kicks: 200, patience: 200, heat: 0.3 }
            }
        }
    }
}

/// A plan that takes only gains. Even without stability a change costs a trifle, so that nothing moves for no gain at all.
pub(super) fn cold_plan(Rules { settings, budget, .. }: &Rules, sweeps: f64) -> Plan {
    let change_penalty = (CHANGE_PENALTY * settings.stability).max(1e-6);
    let precedence = settings.precedence.unwrap_or(f64::INFINITY);
    Plan { change_penalty, precedence, most_loss: budget.most_chain_loss, ..Plan::cold(sweeps, 0) }
}

/// The passes over a large region of a layer, of whose sites `share` are disturbed.
pub(in crate::engine) fn passes(layer: &Layer, effort: Effort, share: f64) -> Vec<Plan> {
    let (count, sweeps) = PASSES[effort as usize];
    let sweeps = share * sweeps * (SMALL_MAP / layer.population() as f64).clamp(1.0, 3.0) / f64::from(count);
    let plan = cold_plan(&layer.rules, sweeps);
    let heat = |pass: u32| HOT * libm::pow(COLD / HOT, f64::from(pass) / f64::from(count));
    (0..count).map(|pass| Plan { heat: [heat(pass), heat(pass + 1)], seed: u64::from(pass) << 32, ..plan }).collect()
}

/// Returns the large regions, and the spots that are left. On a layer that `is_blank`, with no label to keep still, any two may merge.
pub(super) fn merge(layer: &Layer, spots: Vec<Rect>, is_blank: bool) -> (Vec<Region>, Vec<Rect>) {
    let (effort, mut large, mut left) = (layer.rules.settings.effort, Vec::new(), Vec::new());
    let mut spots: Vec<_> = spots.into_iter().map(|spot| (spot, ())).collect();
    let standings = [Standing::Hidden, Standing::Shown, Standing::Inherited];
    let density = Density {
        layer,
        standings: &standings,
        least: if is_blank { 2 } else { MERGED_SPOTS },
        most_sites: SITES_PER_SPOT,
    };
    density.cluster(&mut spots, |spots, dense| match dense {
        Some(Dense { zone, sites }) => {
            let plans = passes(layer, effort, (spots.len() as f64 / sites as f64).min(1.0));
            large.push(Region {
                scope: Scope::Zone(zone, Choice::All { pile_depth: PILE_DEPTH[effort as usize] }),
                plans,
            });
            left.extend(too_large_for_a_tile(spots));
        }
        None => left.extend(spots.iter().map(|(spot, ())| spot)),
    });
    (large, left)
}

fn too_large_for_a_tile(spots: &[(Rect, ())]) -> impl Iterator<Item = Rect> {
    let area = |spot: &Rect| spot.width() * spot.height();
    let mut limit = f64::INFINITY;
    if spots.len() > TILE_SITES / SITES_PER_SPOT {
        let mut sample: Vec<_> = spots.iter().step_by(spots.len() / 255).map(|(spot, ())| area(spot)).collect();
        sample.sort_unstable_by(f64::total_cmp);
        limit = sample[sample.len() * 9 / 10] * NARROWEST * NARROWEST;
    }
    spots.iter().map(|(spot, ())| *spot).filter(move |spot| area(spot) > limit)
}

/// Regions in which displaced labels look for new places, and may push their neighbours. No other hidden label takes part.
pub(super) fn for_displaced(layer: &Layer, slots: &[Slot]) -> Vec<Region> {
    let mut spots = Vec::new();
    for (slot, site) in
        slots.iter().filter_map(|&slot| Some((slot, layer.site(slot).filter(|site| !site.is_curved())?)))
    {
        spots.extend(site.anchors().map(|anchor| (site.reach(anchor, &layer.rules), (slot, anchor))));
    }
    let mut regions = Vec::new();
    let mut add = |zone: Rect, spots: &[(Rect, Key)]| {
        let hidden = Choice::Only(spots.iter().map(|(_, key)| *key).collect());
        regions.push(Region { scope: Scope::Zone(zone, hidden), plans: vec![cold_plan(&layer.rules, 0.0)] });
    };
    let standings = [Standing::Shown, Standing::Inherited];
    let density = Density { layer, standings: &standings, least: MERGED_DISPLACED, most_sites: LABELS_PER_DISPLACED };
    density.cluster(&mut spots, |spots, dense| match dense {
        Some(Dense { zone, .. }) => add(zone, spots),
        None => spots.iter().for_each(|spot| add(with_margin(&spot.0), &[*spot])),
    });
    regions
}

fn with_margin(spot: &Rect) -> Rect {
    spot.grown(spot.width() / 4.0, spot.height() / 4.0)
}

/// When spots make one region.
struct Density<'a> {
    layer: &'a Layer,
    /// The sites that count.
    standings: &'a [Standing],
    least: usize,
    /// To each spot.
    most_sites: usize,
}

struct Dense {
    zone: Rect,
    sites: usize,
}

impl Density<'_> {
    /// Halves the spots again and again, until each part is dense or too small to be so. Visits each part.
    fn cluster<T: Copy>(&self, spots: &mut [(Rect, T)], mut visit: impl FnMut(&[(Rect, T)], Option<Dense>)) {
        let mut parts = vec![spots];
        while let Some(part) = parts.pop() {
            let dense = self.judge(part);
            let middle = if dense.is_none() && part.len() > self.least { halve(part) } else { 0 };
            if middle == 0 || middle == part.len() {
                visit(part, dense);
            } else {
                let (low, high) = part.split_at_mut(middle);
                parts.extend([high, low]);
            }
        }
    }

    fn judge<T>(&self, spots: &[(Rect, T)]) -> Option<Dense> {
        if spots.len() < self.least {
            return None;
        }
        let zone = Rect::enclosing(spots.iter().map(|(spot, _)| with_margin(spot)))?;
        let cost_of = |standing| if standing == Standing::Inherited { 1 } else { INHERITED_PER_SITE };
        let most = spots.len() * self.most_sites * INHERITED_PER_SITE;
        let mut cost: usize =
            self.standings.iter().map(|&standing| self.layer.counts(standing).all * cost_of(standing)).sum();
        // If the whole layer is within that, the zone is.
        if cost > most {
            cost = 0;
            for &standing in self.standings {
                let _ = self.layer.near(standing, &Influence::of_ground(zone), |_, _, _| {
                    cost += cost_of(standing);
                    stop_if(cost > most)
                });
            }
        }
        (cost <= most).then_some(Dense { zone, sites: cost.div_ceil(INHERITED_PER_SITE) })
    }
}

/// Puts first the spots in the lower half of the longer side of the box around their centres, and returns their number.
fn halve<T>(spots: &mut [(Rect, T)]) -> usize {
    let centres = Rect::enclosing(spots.iter().map(|(spot, _)| spot.centre().into())).unwrap_or_default();
    let axis = if centres.width() >= centres.height() { Axis::X } else { Axis::Y };
    let middle_of = |rect: &Rect| rect.span(axis).lo.midpoint(rect.span(axis).hi);
    let mut low = 0;
    for k in 0..spots.len() {
        if middle_of(&spots[k].0) < middle_of(&centres) {
            spots.swap(low, k);
            low += 1;
        }
    }
    low
}

/// A small region around each spot that has a hidden label near.
pub(super) fn around(layer: &Layer, mut spots: Vec<Rect>) -> Vec<Region> {
    if spots.len() > SPOTS_PER_PILE.into() {
        let mut piles = HashMap::<u64, u8, foldhash::fast::RandomState>::default();
        spots.retain(|spot| {
            let count = piles
                .entry(pile_of(spot.centre(), Size { width: spot.width() / 2.0, height: spot.height() / 2.0 }))
                .or_default();
            *count = count.saturating_add(1);
            *count <= SPOTS_PER_PILE
        });
    }
    if spots.len() < MANY {
        return spots.iter().filter_map(|spot| around_one(layer, spot)).collect();
    }
    let along = z_curve(&mut spots.iter().map(Rect::centre));
    spots.sort_by_cached_key(|spot| along(spot.centre()));
    spots.par_iter().filter_map(|spot| around_one(layer, spot)).collect()
}

/// Hidden labels whose reach meets this may be in the focus of a spot's search.
pub(super) fn focus_area(layer: &Layer, spot: &Rect) -> Rect {
    let radius = Budget::of(&layer.rules.settings).radius;
    spot.grown(spot.width() * radius, spot.height() * radius)
}

fn around_one(layer: &Layer, spot: &Rect) -> Option<Region> {
    let (rules, budget) = (&layer.rules, Budget::of(&layer.rules.settings));
    let is_outsize = |reach: &Rect| reach.width() > OUTSIZE * spot.width() && reach.height() > OUTSIZE * spot.height();
    let (mut zone, mut focus, mut largest) = (*spot, Vec::new(), Size::default());
    for (slot, anchor) in best_hidden(layer, &focus_area(layer, spot), budget.focus, |site| !site.is_held()) {
        let reach = layer.site(slot)?.reach(anchor, rules);
        if !is_outsize(&reach) {
            zone = zone.union(&reach);
            largest = Size { width: largest.width.max(reach.width()), height: largest.height.max(reach.height()) };
            focus.push(slot);
        }
    }
    if focus.is_empty() {
        return None;
    }
    focus.sort_unstable();
    zone = zone.grown(largest.width * budget.margin, largest.height * budget.margin);
    // The labels on the spot itself can take any of their positions.
    layer.each_near(Standing::Shown, &Influence::of_ground(*spot), |(_, anchor), site, shift| {
        let reach = site.reach(anchor, rules);
        let is_in_the_way = site.place.is_some_and(|place| place.shape.overlaps(spot));
        if is_in_the_way && shift == Point::default() && !site.is_held() && !is_outsize(&reach) {
            zone = zone.union(&reach);
        }
    });
    let Budget { sweeps, kicks, patience, heat, .. } = budget;
    let plans = vec![Plan { most_kicks: kicks, patience, heat: [heat; 2], ..cold_plan(rules, sweeps) }];
    Some(Region { scope: Scope::Zone(zone, Choice::Best { focus, most: 3 * budget.focus }), plans })
}
