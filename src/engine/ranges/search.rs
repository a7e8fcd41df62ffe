//! Cuts bounded problems out of the active ranges, and carries out their solutions.

use std::{cmp::Reverse, sync::atomic::AtomicBool};

use rayon::prelude::*;

use super::{
    Ranges,
    entry::{Entry, Step, ZOOM},
    indexes::Claim,
    vicinity::Vicinity,
};
use crate::engine::{layer::Key, site::Place};
use crate::geometry::{Point, Rect, pile_of, z_curve};
use crate::model::{Effort, Slot};
use crate::solve::{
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
/// The labels that may move in one window of a whole map.
const TILE_LABELS: usize = 4096;
/// The most tiles that are solved side by side. It is not the number of threads, on which no result may depend.
const WAVE_TILES: usize = 8;
/// All labels are searched if there are at most so many to each seed.
const LABELS_PER_SEED: usize = 4;
/// For each effort: the passes over a whole map, and the sweeps in each.
const PASSES: [(u32, f64); 3] = [(1, 0.5), (7, 2.0), (16, 20.0)];
/// The first temperature of those passes. The last is 0.
const HOT: f64 = 0.12;
/// For each effort: the neighbours that may move with a seed, and the kicks that it gets.
const REPAIRS: [(usize, usize); 3] = [(4, 3), (8, 10), (24, 150)];
/// What another offset costs at stability 1.
const CHANGE_PENALTY: f64 = 0.2;

/// A label that is to be shown from a step on, or hidden.
#[derive(Clone, Copy, Debug)]
pub(in crate::engine) struct Move {
    pub slot: Slot,
    to: Option<(Place, Step)>,
}

pub(in crate::engine) struct Window {
    problem: Problem,
    /// Those of the items that may move, which come first.
    pub keys: Vec<Key>,
    steps: super::Steps,
}

impl Window {
    /// Returns the moves, and the number of steps taken.
    pub fn solve(&self, plan: &Plan, cancel: &AtomicBool) -> (Vec<Move>, u64) {
        let (changes, steps) = ranges::solve(&self.problem, plan, cancel);
        let to_move = |(i, appearance): (usize, Option<Appearance>)| {
            let (slot, anchor) = self.keys[i];
            // Single precision must not round a zoom up to the next step.
            let first = |scale: f64| self.steps.not_before(scale.log2() + f64::from(self.steps.max / ZOOM) - 1e-4);
            let to = appearance.map(|Appearance { shape, scale }| (Place { shape, anchor }, first(scale)));
            Move { slot, to }
        };
        (changes.into_iter().map(to_move).collect(), steps)
    }
}

impl Ranges {
    /// Searches around the labels that a batch has disturbed. A whole map is searched longer, and hotter.
    pub(super) fn search(&mut self, seeds: Vec<Slot>, seed: u64) {
        let effort = self.rules.settings.effort;
        let change_penalty = (CHANGE_PENALTY * self.rules.settings.stability).max(1e-3);
        if seeds.len() > 8 && seeds.len() * LABELS_PER_SEED >= self.indexes.population {
            for (pass, plan) in Self::passes(effort, change_penalty, seed).enumerate() {
                let tiles = self.tiles(self.slots().collect(), TILE_LABELS, pass);
                // Tiles that follow each other share a seam, so every second one waits for the next wave.
                for group in tiles.chunks(2 * WAVE_TILES) {
                    self.search_side_by_side(group.iter().step_by(2).cloned().collect(), &plan);
                    self.search_side_by_side(group.iter().skip(1).step_by(2).cloned().collect(), &plan);
                }
            }
            return;
        }
        let (neighbours, most_kicks) = REPAIRS[effort as usize];
        for slot in seeds {
            let seed = seed.wrapping_add(slot.into());
            let plan = Plan { most_kicks, change_penalty, ..Plan::cold(20.0, seed) };
            self.commit(self.search_among(self.with_neighbours(slot, neighbours), &plan));
        }
    }

    pub fn passes(effort: Effort, change_penalty: f64, seed: u64) -> impl Iterator<Item = Plan> {
        let (count, sweeps) = PASSES[effort as usize];
        let heat = move |pass: u32| HOT * f64::from(count.saturating_sub(pass + 1)) / f64::from(count);
        (0..count).map(move |pass| Plan {
            heat: [heat(pass), heat(pass + 1)],
            change_penalty,
            ..Plan::cold(sweeps, seed.wrapping_add(pass.into()))
        })
    }

    /// Compact groups of about `size` labels. Their seams lie elsewhere in each pass.
    pub fn tiles(&self, mut slots: Vec<Slot>, size: usize, pass: usize) -> Vec<Vec<Slot>> {
        let point = |&slot: &Slot| self.entry(slot).map_or(Point::default(), |entry| entry.points[0]);
        let along = z_curve(&mut slots.iter().map(point));
        slots.sort_by_cached_key(|slot| (along(point(slot)), *slot));
        let turn = pass * size * 5 / 13 % slots.len().max(1);
        slots.rotate_left(turn);
        slots.chunks(size).map(<[Slot]>::to_vec).collect()
    }

    /// A label, and those around it that appear at about the same zoom. None if there is nothing to gain among them.
    fn with_neighbours(&self, slot: Slot, most: usize) -> Vec<Slot> {
        let Some(entry) = self.entry(slot).filter(|entry| entry.site.wants_label()) else { return Vec::new() };
        let first = |entry: &Entry| entry.first().unwrap_or(self.steps.max);
        let claim = Claim::of_reach(entry, anchor_of(entry), entry.scale, &self.rules);
        let mut slots = self.concerned(vec![claim], true);
        slots.sort_by_cached_key(|&other| {
            self.entry(other).map(|near| (other != slot, first(near).abs_diff(first(entry)), Reverse(near.site.rank())))
        });
        slots.truncate(most + 1);
        if !slots.iter().filter_map(|&slot| self.entry(slot)).any(Entry::is_waiting) {
            slots.clear();
        }
        slots
    }

    /// Where the moves of two windows conflict, committing them delays one label.
    fn search_side_by_side(&mut self, windows: Vec<Vec<Slot>>, plan: &Plan) {
        let moves = windows.into_par_iter().flat_map_iter(|slots| self.search_among(slots, plan)).collect();
        self.commit(moves);
    }

    fn search_among(&self, slots: Vec<Slot>, plan: &Plan) -> Vec<Move> {
        if slots.is_empty() || self.is_stopped() {
            return Vec::new();
        }
        let (moves, steps) = self.window(slots).solve(plan, &self.stop);
        self.count_work(steps);
        moves
    }

    pub fn commit(&mut self, moves: Vec<Move>) {
        for &Move { slot, to } in &moves {
            let Some(entry) = self.entry(slot) else { continue };
            let within = |first: Step| first.clamp(entry.lowest, self.steps.max);
            let showing = to.map(|(place, first)| entry.showing_at(&place, within(first), &self.rules));
            if showing != entry.showing {
                self.show(slot, showing);
                self.unsettled.note(slot, || ());
            }
        }
        self.displace(moves.iter().map(|step| step.slot).collect());
    }

    /// The problem in which these labels may move, each at its present anchor.
    pub fn window(&self, slots: Vec<Slot>) -> Window {
        let (mut items, mut keys, mut fixed) = (Vec::new(), Vec::new(), Vec::new());
        for (slot, entry) in self.participants(slots) {
            let key = (slot, anchor_of(entry));
            let horizon = HORIZON.next_multiple_of(self.steps.stride);
            let earliest = entry.first().unwrap_or(self.steps.max).saturating_sub(horizon).max(entry.lowest);
            let vicinity = Vicinity::new(self, key, entry, earliest);
            let choices = self.choices(entry, &vicinity, earliest);
            if !choices.is_empty() {
                items.push(Item { choices, ..self.item(key, entry, Point::default()) });
                keys.push(key);
                fixed.extend(vicinity.neighbours.iter().chain(&vicinity.namesakes).map(|one| (one.key, one.shift)));
            }
        }
        let mut free = keys.clone();
        free.sort_unstable();
        fixed.retain(|(key, shift)| *shift != Point::default() || free.binary_search(key).is_err());
        fixed.sort_unstable_by_key(|(key, shift)| (*key, (shift.x + 0.0).to_bits()));
        fixed.dedup();
        items.extend(fixed.into_iter().filter_map(|(key, shift)| Some(self.item(key, self.entry(key.0)?, shift))));
        self.count_work(items.len() as u64);
        Window { problem: Problem { items, whole_zooms: self.steps.stride == ZOOM }, keys, steps: self.steps }
    }

    /// Without pins, and without most of each pile of hidden labels.
    fn participants(&self, slots: Vec<Slot>) -> Vec<(Slot, &Entry)> {
        let entries = slots.into_iter().filter_map(|slot| Some((slot, self.entry(slot)?)));
        let (mut all, mut hidden): (Vec<_>, Vec<_>) =
            entries.filter(|(_, entry)| !entry.site.is_held()).partition(|(_, entry)| entry.showing.is_some());
        let pile = |(_, entry): &(Slot, &Entry)| pile_of(entry.points[0], entry.site.size);
        hidden.sort_by_cached_key(|one| (pile(one), Reverse(one.1.site.rank()), one.0));
        all.extend(hidden.chunk_by(|a, b| pile(a) == pile(b)).flat_map(|pile| pile.iter().take(PILE_DEPTH)));
        all
    }

    /// As an immovable item.
    fn item(&self, (slot, anchor): Key, entry: &Entry, shift: Point) -> Item {
        let origin = self.origins.get(slot).copied().unwrap_or(entry.showing);
        Item {
            point: entry.points[anchor as usize].plus(shift),
            base: entry.site.base(slot, anchor),
            reach: entry.site.reach(anchor, &self.rules),
            weight: entry.site.weight_at(anchor),
            tier: entry.site.tier(),
            shown: entry.site.place.map(|place| Appearance { shape: place.shape, scale: entry.scale }),
            is_familiar: origin.zip(entry.showing).is_some_and(|(origin, now)| origin.is_at(&now)),
            choices: Vec::new(),
        }
    }

    /// The present shape and a sample of the others, each with about the least scale at which the terrain and the marks allow it.
    fn choices(&self, entry: &Entry, vicinity: &Vicinity, earliest: Step) -> Vec<Appearance> {
        let mut shapes: Vec<Rect> = entry.site.place.iter().map(|place| place.shape).collect();
        for track in entry.site.tracks(anchor_of(entry), &self.rules) {
            let way = track.last.lo - track.first.lo;
            let count = (way / (SAMPLE_DISTANCE * entry.site.size.height)).ceil().clamp(1.0, MOST_SAMPLES);
            for sample in 0..=count as u8 {
                let shape = track.starting_at(track.first.lo + way * f64::from(sample) / count);
                if !shapes.iter().any(|other| other.deviation(&shape) < 1e-3) {
                    shapes.push(shape);
                }
            }
        }
        let first = entry.first().unwrap_or(self.steps.max);
        let steps = [earliest, earliest.midpoint(first).next_multiple_of(self.steps.stride), first];
        let candidates = steps.map(|step| (vicinity.from(step), self.steps.scale(step)));
        let choice = |(number, shape): (usize, Rect)| {
            let is_present = number == 0 && entry.showing.is_some();
            let scale = candidates.iter().find(|(candidate, _)| candidate.is_clear(&shape)).map(|found| found.1);
            Some(Appearance { shape, scale: scale.or(is_present.then_some(entry.scale))? })
        };
        shapes.into_iter().enumerate().filter_map(choice).collect()
    }
}

fn anchor_of(entry: &Entry) -> u32 {
    entry.showing.map_or(0, |showing| showing.anchor)
}
