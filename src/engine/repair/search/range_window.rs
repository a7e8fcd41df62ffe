//! Cuts a bounded problem out of a layer with active ranges, and turns its solution into moves.

use std::{cmp::Reverse, sync::atomic::AtomicBool};

use super::window::History;
use crate::engine::{
    label::{Place, Site, Step, Steps, Variant, ZOOM},
    repair::draft::Move,
    room::{Candidate, LabelSpace, Layer, Vicinity},
};
use crate::geometry::{Point, Rect, pile_of, z_curve};
use crate::model::{Effort, Slot};
use crate::solve::{
    Base, Previous,
    anneal::Plan,
    ranges::{self, Appearance, Item, Problem},
};

/// In one search a label may appear up to this much earlier. Looking farther brings in many more neighbours.
const HORIZON: Step = ZOOM * 4 / 5;
/// Along a slider, a label tries positions this many of its heights apart, but no more than so many.
const SAMPLE_DISTANCE: f64 = 0.4;
const MOST_SAMPLES: f64 = 8.0;
/// Of a pile of hidden labels, so many take part.
const PILE_DEPTH: usize = 4;
/// For each effort: the passes over a whole map, and the sweeps in each.
const PASSES: [(u32, f64); 3] = [(1, 0.5), (7, 2.0), (16, 20.0)];
/// The first temperature of those passes. The last is 0.
const HOT: f64 = 0.12;

/// The passes over a whole map.
pub(in crate::engine) fn range_passes(effort: Effort, change_penalty: f64) -> impl Iterator<Item = Plan> {
    let (count, sweeps) = PASSES[effort as usize];
    let heat = move |pass: u32| HOT * f64::from(count.saturating_sub(pass + 1)) / f64::from(count);
    let plan = move |pass| Plan {
        heat: [heat(pass), heat(pass + 1)],
        change_penalty,
        ..Plan::cold(sweeps, u64::from(pass) << 32)
    };
    (0..count).map(plan)
}

/// Compact groups of about `size` of the labels that `count`. Their seams lie elsewhere in each pass.
pub(in crate::engine) fn range_tiles(
    layer: &Layer,
    counts: impl Fn(Slot) -> bool,
    size: usize,
    pass: usize,
) -> Vec<Vec<Slot>> {
    let sites = || layer.sites().filter(|&(slot, site)| site.wants_label() && counts(slot));
    let along = z_curve(&mut sites().map(|(_, site)| site.location(0)));
    let mut slots: Vec<_> = sites().map(|(slot, site)| (along(site.location(0)), slot)).collect();
    slots.sort_unstable();
    let turn = pass * size * 5 / 13 % slots.len().max(1);
    slots.rotate_left(turn);
    slots.chunks(size).map(|tile| tile.iter().map(|&(_, slot)| slot).collect()).collect()
}

/// An item that may move.
struct Mover {
    slot: Slot,
    variant: Variant,
    lowest: Step,
    /// How much larger than its shapes its choices are, but for the present one.
    hysteresis: f64,
}

pub(in crate::engine) struct RangeWindow {
    problem: Problem,
    /// They are the first items.
    movers: Vec<Mover>,
    steps: Steps,
}

impl RangeWindow {
    /// The problem in which these labels may move, to any of their anchors and texts.
    pub fn new(space: &dyn LabelSpace, slots: &[Slot], history: impl Fn(Slot, Variant) -> History) -> Self {
        let (layer, steps) = (space.layer(), space.layer().rules.steps);
        let (mut items, mut movers, mut fixed) = (Vec::new(), Vec::new(), Vec::new());
        for (slot, site) in participants(layer, slots) {
            let from = site.place.map_or(steps.max, |place| place.from);
            let earliest = from.saturating_sub(HORIZON.next_multiple_of(steps.stride)).max(site.lowest);
            let Some(margins) = history(slot, Variant::at(0)).margins else { continue };
            let vicinity = Vicinity::new(space, slot, site, site.anchors(), earliest).with_margins(margins);
            for variant in site.variants() {
                let tried = [earliest, earliest.midpoint(from).next_multiple_of(steps.stride), from];
                let tried = if variant.text == 0 { &tried[..] } else { &[steps.max] };
                let candidates: Vec<_> = tried.iter().map(|&step| vicinity.candidate(variant, step)).collect();
                let choices = choices(&candidates);
                if choices.is_empty() {
                    continue;
                }
                let item = item(layer, slot, site, variant, Point::default());
                items.push(Item {
                    base: if item.shown.is_some() { item.base } else { candidates[0].base() },
                    reach: item.reach.grown(margins.hysteresis, margins.hysteresis),
                    is_familiar: item
                        .shown
                        .is_some_and(|shown| history(slot, variant).previous == Previous::At(shown.shape)),
                    choices,
                    ..item
                });
                movers.push(Mover { slot, variant, lowest: site.lowest, hysteresis: margins.hysteresis });
            }
            fixed.extend(vicinity.neighbours.iter().map(|other| (other.slot, other.across_date_line)));
        }
        let mut free: Vec<_> = movers.iter().map(|mover| mover.slot).collect();
        free.sort_unstable();
        fixed.retain(|(slot, shift)| *shift != Point::default() || free.binary_search(slot).is_err());
        fixed.sort_unstable_by_key(|(slot, shift)| (*slot, (shift.x + 0.0).to_bits()));
        fixed.dedup();
        items.extend(fixed.into_iter().filter_map(|(slot, shift)| {
            let site = layer.site(slot).filter(|site| !site.is_curved())?;
            let item = item(layer, slot, site, site.place?.variant, shift);
            Some(Item { base: Base { feature: None, ..item.base }, ..item })
        }));
        layer.count_work(items.len() as u64);
        Self { problem: Problem { items, whole_zooms: steps.stride == ZOOM }, movers, steps }
    }

    /// The sites that may move.
    pub fn free_slots(&self) -> impl Iterator<Item = Slot> {
        self.movers.iter().map(|mover| mover.slot)
    }

    /// Returns the moves, and the number of steps taken. A label that changes its variant has two moves.
    pub fn solve(&self, plan: &Plan, cancel: &AtomicBool) -> (Vec<Move>, u64) {
        let (changes, steps) = ranges::solve(&self.problem, plan, cancel);
        let to_move = |(i, appearance): (usize, Option<Appearance>)| {
            let Mover { slot, variant, lowest, hysteresis } = self.movers[i];
            let place = |Appearance { shape, scale }| {
                let is_present = self.problem.items[i].shown.is_some_and(|shown| shown.shape == shape);
                // Single precision must not round a zoom up to the next step.
                let from = self.steps.not_before(libm::log2(scale) + f64::from(self.steps.level()) - 1e-4);
                let shape = if is_present { shape } else { shape.grown(-hysteresis, -hysteresis) };
                Place { shape, variant, from: from.clamp(lowest, self.steps.max) }
            };
            Move { slot, to: appearance.map(place) }
        };
        (changes.into_iter().map(to_move).collect(), steps)
    }
}

/// Without pins and labels on lines, and without most of each pile of hidden labels.
fn participants<'a>(layer: &'a Layer, slots: &[Slot]) -> Vec<(Slot, &'a Site)> {
    let sites = slots.iter().filter_map(|&slot| Some((slot, layer.site(slot)?)));
    let (mut all, mut hidden): (Vec<_>, Vec<_>) = sites
        .filter(|(_, site)| site.wants_label() && !site.is_held() && !site.is_on_line())
        .partition(|(_, site)| site.place.is_some());
    let pile = |(_, site): &(Slot, &Site)| pile_of(site.location(0), site.size);
    hidden.sort_by_cached_key(|one| (pile(one), Reverse(one.1.rank()), one.0));
    all.extend(hidden.chunk_by(|a, b| pile(a) == pile(b)).flat_map(|pile| pile.iter().take(PILE_DEPTH)));
    all
}

/// A variant as an immovable item.
fn item(layer: &Layer, slot: Slot, site: &Site, variant: Variant, shift: Point) -> Item {
    let place = site.place.filter(|place| place.variant == variant);
    Item {
        point: site.location(variant.anchor).plus(shift),
        base: site.base(slot, variant),
        reach: site.reach_of(variant, &layer.rules),
        weight: site.weight_of(variant),
        tier: site.tier(),
        shown: place.map(|place| Appearance { shape: place.shape, scale: layer.rules.steps.scale(place.from) }),
        is_familiar: false,
        choices: Vec::new(),
    }
}

/// The present shape and a sample of the others, each with the least scale among `candidates` at which the terrain, the
/// marks and the names along lines allow it. With hysteresis, only a shape that is that much larger may appear earlier than the label does now.
fn choices(candidates: &[Candidate]) -> Vec<Appearance> {
    let (Candidate { site, variant, margins, .. }, rules) = (candidates[0], candidates[0].rules());
    let is_open = |candidate: &Candidate, shape: &Rect| {
        if candidate.layer.has_curves() { candidate.is_free(shape, Site::is_curved) } else { candidate.is_clear(shape) }
    };
    let least_scale =
        |shape: &Rect| candidates.iter().find(|candidate| is_open(candidate, shape)).map(|found| found.scale);
    let (mut choices, present) = (Vec::new(), site.place.filter(|place| place.variant == variant));
    let mut shapes: Vec<Rect> = present.iter().map(|place| place.shape).collect();
    if let Some(Place { shape, from, .. }) = present {
        let earlier = least_scale(&shape).filter(|_| margins.hysteresis == 0.0);
        choices.push(Appearance { shape, scale: earlier.unwrap_or(rules.steps.scale(from)) });
    }
    for track in site.tracks(variant, rules) {
        let way = track.last.lo - track.first.lo;
        let count = (way / (SAMPLE_DISTANCE * site.size_of(variant).height)).ceil().clamp(1.0, MOST_SAMPLES);
        for sample in 0..=count as u8 {
            let shape = track.starting_at(track.first.lo + way * f64::from(sample) / count);
            if !shapes.iter().any(|other| other.deviation(&shape) < 1e-3) {
                shapes.push(shape);
            }
        }
    }
    let choice = |shape: &Rect| {
        Some(Appearance { scale: least_scale(shape)?, shape: shape.grown(margins.hysteresis, margins.hysteresis) })
    };
    choices.extend(shapes[choices.len()..].iter().filter_map(choice));
    choices
}
