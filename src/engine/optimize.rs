//! Spends more effort on a labeling, in slices.
//!
//! A slice is cut out as a [`Task`], solved apart from the engine, and comes back as a [`Proposal`].
//! So edits never wait for a solver. What they have changed meanwhile is left out of the proposal.

use std::{
    num::NonZeroUsize,
    sync::{Arc, atomic::AtomicBool},
};

use rayon::prelude::*;

use super::{
    Engine,
    cascade::SettingsChange,
    displace::displace,
    draft::{Draft, Move},
    layer::Layer,
    preference::{PreviousPlace, move_to_favourites},
    ranges::{self, Ranges},
    regions::passes,
    room::Surroundings,
    search::commit,
    settle::settle,
    site::{Site, Standing},
    threads,
    tiling::tiles,
    window::{Choice, PILE_DEPTH, Window, members},
};
use crate::geometry::Rect;
use crate::model::{
    Delta, Effort, Guarantee, Invalid, Label, Outcome, Positions, Record, Settings, Slot, Solver, SolverOptions,
};
use crate::solve::{self, Previous, anneal, is_loss};

/// The tiles in one slice of the default search. Not the number of threads: the result must not depend on that.
const TILES: usize = 4;
/// How often the default search covers a level, each time with other seams.
const ROUNDS: usize = 2;
/// The labels in one slice of active ranges. Small slices are less often turned down.
const GROUP: usize = 512;
const EVERYWHERE: Rect = Rect::new(f64::MIN, f64::MIN, f64::MAX, f64::MAX);

/// How far a run of a solver has come.
#[derive(Debug)]
pub(crate) struct Optimizer {
    options: SolverOptions,
    /// The rounds begun, on all levels together.
    rounds: usize,
    /// The zones that the present round has yet to cover, and how many it had.
    zones: Vec<Rect>,
    zone_count: usize,
    /// The same for active ranges, which are covered in groups of labels.
    groups: Vec<Vec<Slot>>,
    pub progress: f64,
    pub outcome: Outcome,
}

pub(crate) struct Task {
    options: SolverOptions,
    windows: Vec<Window>,
    /// With active ranges there is this in their place.
    ranges: Option<ranges::Window>,
    plan: anneal::Plan,
    /// Why no guarantee can be given, whatever the solver.
    caveat: Option<&'static str>,
    threads: Option<NonZeroUsize>,
    proposal: Proposal,
}

pub(crate) struct Proposal {
    settings: Arc<Settings>,
    layer: usize,
    /// The records that were free to move, as the task saw them, in the order of their slots.
    seen: Vec<(Slot, Arc<Record>)>,
    moves: Vec<Move>,
    range_moves: Vec<ranges::Move>,
    outcome: Outcome,
}

impl Engine {
    /// Runs a solver on the present labels. Each slice that changes a label takes a revision.
    pub fn optimize(&mut self, options: SolverOptions) -> Result<(Vec<Delta>, Outcome), Invalid> {
        let (mut optimizer, mut deltas) = (self.optimizer(options)?, Vec::new());
        while let Some(task) = self.next_task(&mut optimizer) {
            deltas.extend(self.adopt(task.solve(&AtomicBool::new(false)), &mut optimizer));
        }
        Ok((deltas, optimizer.outcome))
    }

    pub(crate) fn optimizer(&self, options: SolverOptions) -> Result<Optimizer, Invalid> {
        options.check()?;
        let space = self.settings.space;
        options
            .region
            .iter()
            .try_for_each(|region| space.check_area(region))
            .map_err(|fault| fault.within("region"))?;
        let own = self
            .records()
            .filter_map(|record| record.feature.positions().or_else(|| record.feature.look()?.positions.as_ref()));
        solve::check_model(options.solver, own.chain([&self.settings.positions]).any(Positions::slides))?;
        if self.screen.is_some() {
            return Err(Invalid::new("session", "is a screen, which searches as it goes: raise its effort instead"));
        }
        if self.ranges.is_some() && (options.solver != Solver::Anneal || options.spread) {
            let problem =
                "must be anneal, without spreading: the others know no continuous zoom, nor precedence in a zoom range";
            return Err(Invalid::new("solver", problem));
        }
        let outcome = Outcome::unproven("there was nothing to solve");
        Ok(Optimizer {
            options,
            rounds: 0,
            zones: Vec::new(),
            zone_count: 0,
            groups: Vec::new(),
            progress: 0.0,
            outcome,
        })
    }

    pub(crate) fn next_task(&self, optimizer: &mut Optimizer) -> Option<Task> {
        if let Some(ranges) = &self.ranges {
            return self.next_task_of(ranges, optimizer);
        }
        let options = optimizer.options;
        let in_tiles = options.solver == Solver::Anneal && !options.spread;
        let rounds = if in_tiles { ROUNDS } else { 1 };
        while optimizer.zones.is_empty() {
            let layer = self.layers.get(optimizer.rounds / rounds)?;
            optimizer.rounds += 1;
            optimizer.zones =
                if in_tiles { self.zones(layer, &options, self.seed(optimizer.rounds)) } else { vec![EVERYWHERE] };
            optimizer.zone_count = optimizer.zones.len();
        }
        let index = (optimizer.rounds - 1) / rounds;
        let layer = self.layers.get(index)?;
        // Forces act between all labels of a pile, which would take memory by the square of its size.
        let thins_piles = in_tiles || options.solver == Solver::Force;
        let hidden =
            Choice::All { pile_depth: if thins_piles { PILE_DEPTH[Effort::Thorough as usize] } else { usize::MAX } };
        let may_move = |slot| self.is_in(slot, options.region);
        let window = |zone| {
            Window::new(layer, zone, members(layer, &zone, &hidden), &hidden, may_move, |_| (Previous::Open, 0.0))
        };
        let windows: Vec<_> =
            optimizer.zones.drain(optimizer.zones.len().saturating_sub(TILES)..).map(window).collect();
        let left = optimizer.zones.len() as f64 / optimizer.zone_count as f64;
        optimizer.progress = (optimizer.rounds as f64 - left) / (rounds * self.layers.len()) as f64;

        // Each slice cools all the way, because it is judged on its own.
        let effort = if options.effort == Effort::Fast { Effort::Normal } else { options.effort };
        let seed = self.seed(index).wrapping_add((optimizer.rounds << 32 | optimizer.zones.len()) as u64);
        let passes = passes(layer, effort, if effort == options.effort { 1.0 } else { 1.0 / 8.0 });
        let (sweeps, heat) =
            (passes.iter().map(|pass| pass.sweeps).sum(), [passes.first()?.heat[0], passes.last()?.heat[1]]);
        let plan = anneal::Plan { sweeps, heat, change_penalty: 0.0, seed, ..*passes.first()? };
        let proposal = self.proposal(index, windows.iter().flat_map(Window::free_slots), optimizer.outcome.clone());
        let caveat = (!in_tiles).then(|| self.caveat(layer, options.solver)).flatten();
        Some(Task { options, windows, ranges: None, plan, caveat, threads: self.threads, proposal })
    }

    fn next_task_of(&self, ranges: &Ranges, optimizer: &mut Optimizer) -> Option<Task> {
        let options = optimizer.options;
        let passes: Vec<_> = Ranges::passes(options.effort, 0.0, self.seed(0)).collect();
        if optimizer.groups.is_empty() && optimizer.rounds < passes.len() {
            let slots = ranges.slots().filter(|&slot| self.is_in(slot, options.region)).collect();
            optimizer.groups = ranges.tiles(slots, GROUP, optimizer.rounds);
            optimizer.zone_count = optimizer.groups.len();
            optimizer.rounds += 1;
        }
        let window = ranges.window(optimizer.groups.pop()?);
        let left = optimizer.groups.len() as f64 / optimizer.zone_count as f64;
        optimizer.progress = (optimizer.rounds as f64 - left) / passes.len() as f64;
        // Each slice is judged on its own, so it takes only gains.
        let plan = anneal::Plan { heat: [0.0; 2], ..passes[optimizer.rounds - 1] };
        let proposal = self.proposal(0, window.keys.iter().map(|key| key.0), Outcome::unproven("a heuristic"));
        let (windows, ranges) = (Vec::new(), Some(window));
        Some(Task { options, windows, ranges, plan, caveat: None, threads: self.threads, proposal })
    }

    /// One without moves, for labels that are `free` to move.
    fn proposal(&self, layer: usize, free: impl Iterator<Item = Slot>, outcome: Outcome) -> Proposal {
        let mut seen: Vec<_> = free.filter_map(|slot| Some((slot, self.records.get(slot)?.clone()))).collect();
        seen.sort_unstable_by_key(|seen| seen.0);
        seen.dedup_by_key(|seen| seen.0);
        Proposal { settings: self.settings.clone(), layer, seen, moves: Vec::new(), range_moves: Vec::new(), outcome }
    }

    fn is_in(&self, slot: Slot, region: Option<Rect>) -> bool {
        let Some(Rect { x0, y0, x1, y1 }) = region else { return true };
        let holds = |x: f64| if x0 <= x1 { (x0..=x1).contains(&x) } else { x >= x0 || x <= x1 };
        self.records.get(slot).is_some_and(|r| r.feature.anchors().any(|p| holds(p.x) && (y0..=y1).contains(&p.y)))
    }

    fn zones(&self, layer: &Layer, options: &SolverOptions, seed: u64) -> Vec<Rect> {
        let mut members = members(layer, &EVERYWHERE, &Choice::All { pile_depth: usize::MAX });
        members.retain(|&((slot, _), _)| self.is_in(slot, options.region));
        let reaches =
            members.iter().filter_map(|&((slot, anchor), _)| Some(layer.site(slot)?.reach(anchor, layer.rules())));
        let Some(area) = Rect::enclosing(reaches) else { return Vec::new() };
        tiles(layer, EVERYWHERE, members, seed).iter().map(|tile| tile.zone.intersection(&area)).collect()
    }

    fn caveat(&self, layer: &Layer, solver: Solver) -> Option<&'static str> {
        let any = |test: &dyn Fn(&Site) -> bool| layer.sites().any(|(_, site)| test(site));
        let crosses =
            |site: &Site| site.anchors().any(|a| layer.rules().lens.crosses_date_line(&site.reach(a, layer.rules())));
        let Settings { gap, padding, .. } = *self.settings;
        // The greedy's proof needs the point on the label's edge, and every position to be open.
        let is_greedy = matches!(solver, Solver::Leftmost | Solver::Stabbing);
        let caveats = [
            (self.layers.len() > 1, "a zoom range"),
            (
                any(&|site| site.ways_out().is_some() || site.group().ignores_any()),
                "short texts, leader lines or styles that ignore others",
            ),
            (any(&crosses), "labels across the date line"),
            (is_greedy && (!layer.terrain.is_empty() || layer.has_marks()), "obstacles, markers or a frame"),
            (is_greedy && (gap + padding > 0.0 || !self.settings.styles.is_empty()), "a gap or padding"),
            (
                is_greedy && any(&|site| matches!(site.positions(layer.rules()), Positions::Custom(_))),
                "custom positions",
            ),
        ];
        caveats.into_iter().find(|caveat| caveat.0).map(|caveat| caveat.1)
    }

    /// Takes over a proposal as one revision, unless it changes nothing or shows less.
    pub(crate) fn adopt(&mut self, proposal: Proposal, optimizer: &mut Optimizer) -> Option<Delta> {
        let Proposal { settings, layer, seen, mut moves, mut range_moves, outcome } = proposal;
        let is_current = |(slot, seen): &(Slot, Arc<Record>)| self.records.get(*slot).is_some_and(|now| now == seen);
        let slots: Vec<_> = seen.iter().filter(|seen| is_current(seen)).map(|seen| seen.0).collect();
        let is_stale = !Arc::ptr_eq(&settings, &self.settings);
        optimizer.outcome = if is_stale || slots.len() < seen.len() {
            Outcome::unproven("the session changed meanwhile")
        } else {
            outcome
        };
        drop(seen);
        moves.retain(|step| slots.binary_search(&step.slot).is_ok());
        range_moves.retain(|step| slots.binary_search(&step.slot).is_ok());
        let options = optimizer.options;
        if is_stale {
            return None;
        }
        threads::run(self.threads, slots.len(), || {
            match &mut self.ranges {
                Some(ranges) => {
                    ranges.commit(range_moves);
                    ranges.finish();
                    self.write_back_ranges();
                }
                None => self.adopt_on(layer, moves, slots, &options),
            }
            if self.journal.slots().len() == 0 || (!options.replace && self.is_set_back()) {
                self.roll_back(settings, &[]);
                return None;
            }
            self.force_labels(false);
            Some(self.conclude())
        })
    }

    /// Carries out moves on a layer, and repairs it and those above. `free` are the labels that could have moved.
    fn adopt_on(&mut self, layer: usize, moves: Vec<Move>, free: Vec<Slot>, options: &SolverOptions) {
        let moved: Vec<_> = moves.iter().map(|step| step.slot).collect();
        let (edits, mut draft) = (moved.len(), Draft::new(&mut self.layers[layer], &mut self.notes, &self.stop, 0));
        commit(&mut draft, vec![moves]);
        // Edits may have come between, and taken the room.
        displace(&mut draft, moved);
        for &slot in &free {
            if draft.layer().standing(slot) == Some(Standing::Hidden) {
                draft.notes.recheck(slot);
            }
        }
        if options.solver == Solver::Anneal && !options.spread {
            move_to_favourites(&mut draft, free, PreviousPlace::IsIgnored);
        }
        settle(&mut draft);
        self.write_back(layer);
        self.cascade(layer + 1, &[], SettingsChange::Harmless, edits);
    }

    /// Whether the batch in progress shows less on some level. Active ranges trade one zoom against another, so there
    /// it is whether it shows less at the highest zoom, or over all zooms together.
    fn is_set_back(&self) -> bool {
        let (min, max) = self.settings.space.levels().into_inner();
        if self.ranges.is_none() {
            return (min..=max).any(|level| self.loses(|label| f64::from(label.min_zoom <= level)));
        }
        self.loses(|_| 1.0) || self.loses(|label| f64::from(max) + 1.0 - label.from_zoom())
    }

    /// Whether the batch in progress loses weight, compared tier by tier, if each label's counts so many times.
    fn loses(&self, times: impl Fn(&Label) -> f64) -> bool {
        let worth = |record: &Record| record.placed().map_or(0.0, |label| record.worth() * times(&label));
        let change = |slot| {
            let (before, after) = (self.journal.get(slot)?.before.as_ref()?, self.records.get(slot)?);
            let gain = worth(after) - worth(before);
            (gain != 0.0).then(|| (after.feature.tier().into(), gain.abs(), gain > 0.0))
        };
        is_loss(self.journal.slots().filter_map(change).collect())
    }
}

impl Task {
    /// Takes as long as the solver does, unless `cancel` is set.
    pub fn solve(self, cancel: &AtomicBool) -> Proposal {
        let Self { options, windows, ranges, plan, caveat, threads, mut proposal } = self;
        if let Some(window) = ranges {
            proposal.range_moves = window.solve(&plan, cancel).0;
        }
        let solve = |(number, window): (usize, &Window)| {
            let plan = anneal::Plan { seed: plan.seed.wrapping_add(number as u64), ..plan };
            let (labeling, outcome) = solve::run(&window.problem, &options, &plan, cancel);
            let is_worse = options.solver == Solver::Anneal && window.problem.is_set_back(&labeling);
            (if is_worse { Vec::new() } else { window.moves(&labeling) }, outcome)
        };
        let solved: Vec<_> = threads::run(threads, usize::MAX, || windows.par_iter().enumerate().map(solve).collect());
        for (moves, outcome) in solved {
            proposal.moves.extend(moves);
            let proves = !matches!(outcome.guarantee, Guarantee::None(_)) || outcome.upper_bound.is_some();
            proposal.outcome = caveat.filter(|_| proves).map_or(outcome, Outcome::unproven);
        }
        proposal
    }
}
