//! Spends more effort on a labeling, in slices.
//!
//! A slice is cut out as a [`Task`], solved apart from the engine, and comes back as a [`Proposal`].
//! So edits never wait for a solver. What they have changed meanwhile is left out of the proposal.

use std::{
    num::NonZeroUsize,
    sync::{Arc, atomic::AtomicBool},
};

use super::{Map, SettingsChange};
use crate::engine::{
    label::{Projection, Site},
    repair::{
        self, Draft, Move,
        search::{Choice, History, PILE_DEPTH, RangeWindow, Window, members, passes, range_passes, range_tiles, tiles},
    },
    room::{LabelSpace, Layer, Margins},
    threads,
};
use crate::geometry::Rect;
use crate::model::{
    Delta, Effort, Guarantee, Invalid, Label, Outcome, Positions, Record, Settings, Slot, Solver, SolverOptions,
};
use crate::parallel::*;
use crate::solve::{self, Previous, anneal, is_loss};

/// The tiles in one slice of the default search. Not the number of threads: the result must not depend on that.
const TILES: usize = 4;
/// How often the default search covers a level, each time with other seams.
const ROUNDS: usize = 2;
/// The labels in one slice of active ranges. Small slices are less often turned down.
const GROUP: usize = 512;

/// How far a run of a solver has come.
#[derive(Debug)]
pub(crate) struct Optimizer {
    options: SolverOptions,
    /// The rounds begun, in all spaces together.
    rounds: usize,
    /// What the present round has yet to cover, and how many parts it had.
    parts: Vec<Part>,
    part_count: usize,
    pub progress: f64,
    pub outcome: Outcome,
}

#[derive(Debug)]
enum Part {
    Zone(Rect),
    /// With active ranges.
    Labels(Vec<Slot>),
}

enum AnyWindow {
    Flat(Window),
    Ranges(RangeWindow),
}

pub(crate) struct Task {
    options: SolverOptions,
    windows: Vec<AnyWindow>,
    plan: anneal::Plan,
    /// Why no guarantee can be given, whatever the solver.
    caveat: Option<&'static str>,
    threads: Option<NonZeroUsize>,
    proposal: Proposal,
}

pub(crate) struct Proposal {
    settings: Arc<Settings>,
    space: usize,
    /// The records that were free to move, as the task saw them, in the order of their slots.
    seen: Vec<(Slot, Arc<Record>)>,
    moves: Vec<Move>,
    outcome: Outcome,
}

/// Whether a solver works in tiles. The others see the whole map at once.
fn is_in_tiles(options: &SolverOptions) -> bool {
    options.solver == Solver::Anneal && !options.spread
}

impl Map {
    pub fn optimizer(&self, options: SolverOptions) -> Result<Optimizer, Invalid> {
        options.check()?;
        self.contents.settings.check_has_labels()?;
        let space = self.contents.settings.space;
        options
            .region
            .iter()
            .try_for_each(|region| space.check_area(region))
            .map_err(|fault| fault.within("region"))?;
        if !is_in_tiles(&options) && self.spaces.iter().any(|space| space.layer().has_curves()) {
            return Err(Invalid::new(
                "solver",
                "must be anneal, without spreading: the others cannot take names along lines",
            ));
        }
        let own = self.contents.own_records().filter_map(|record| {
            record.feature.positions().or_else(|| record.feature.resolved_style()?.positions.as_ref())
        });
        solve::check_model(options.solver, own.chain([&self.contents.settings.positions]).any(Positions::slides))?;
        if self.contents.settings.has_active_ranges() && !is_in_tiles(&options) {
            let settings = &self.contents.settings;
            let problem = if settings.continuous || settings.precedence.is_some() {
                "must be anneal, without spreading: the others know no continuous zoom, nor precedence in a zoom range"
            } else {
                "must be anneal, without spreading: the others cannot take a zoom range that asks for names of lines or areas"
            };
            return Err(Invalid::new("solver", problem));
        }
        let outcome = Outcome::unproven("there was nothing to solve");
        Ok(Optimizer { options, rounds: 0, parts: Vec::new(), part_count: 0, progress: 0.0, outcome })
    }

    pub fn next_task(&self, optimizer: &mut Optimizer) -> Option<Task> {
        let options = optimizer.options;
        let has_ranges = self.contents.settings.has_active_ranges();
        let range_passes: Vec<_> = range_passes(options.effort, 0.0).collect();
        let rounds = if has_ranges {
            range_passes.len()
        } else if is_in_tiles(&options) {
            ROUNDS
        } else {
            1
        };
        while optimizer.parts.is_empty() {
            let layer = self.spaces.get(optimizer.rounds / rounds)?.layer();
            optimizer.parts = self.parts(layer, &options, optimizer.rounds);
            (optimizer.part_count, optimizer.rounds) = (optimizer.parts.len(), optimizer.rounds + 1);
        }
        let index = (optimizer.rounds - 1) / rounds;
        let space = &**self.spaces.get(index)?;
        let parts = optimizer.parts.split_off(optimizer.parts.len().saturating_sub(if has_ranges { 1 } else { TILES }));
        let curved: Vec<_> = parts.iter().flat_map(|part| self.curved_in(space.layer(), part, &options)).collect();
        let windows: Vec<_> = parts.into_iter().map(|part| self.window(space, part, &options)).collect();
        let left = optimizer.parts.len() as f64 / optimizer.part_count as f64;
        optimizer.progress = (optimizer.rounds as f64 - left) / (rounds * self.spaces.len()) as f64;

        // Each slice is judged on its own. So on a flat layer it cools all the way, and otherwise it takes only gains.
        let plan = if has_ranges {
            anneal::Plan { heat: [0.0; 2], ..range_passes[(optimizer.rounds - 1) % rounds] }
        } else {
            let effort = if options.effort == Effort::Fast { Effort::Normal } else { options.effort };
            let passes = passes(space.layer(), effort, if effort == options.effort { 1.0 } else { 1.0 / 8.0 });
            let heat = [passes.first()?.heat[0], passes.last()?.heat[1]];
            anneal::Plan {
                sweeps: passes.iter().map(|pass| pass.sweeps).sum(),
                heat,
                change_penalty: 0.0,
                ..*passes.first()?
            }
        };
        let seed =
            self.contents.seed(index).wrapping_add((optimizer.rounds as u64) << 32 | optimizer.parts.len() as u64);
        let free = windows.iter().flat_map(|window| match window {
            AnyWindow::Flat(window) => window.free_slots().collect::<Vec<_>>(),
            AnyWindow::Ranges(window) => window.free_slots().collect(),
        });
        let mut seen: Vec<_> =
            free.chain(curved).filter_map(|slot| Some((slot, self.contents.records.get(slot)?.clone()))).collect();
        seen.sort_unstable_by_key(|seen| seen.0);
        seen.dedup_by_key(|seen| seen.0);
        let settings = self.contents.settings.clone();
        let outcome = optimizer.outcome.clone();
        let proposal = Proposal { settings, space: index, seen, moves: Vec::new(), outcome };
        let caveat = (!is_in_tiles(&options)).then(|| self.caveat(space.layer(), options.solver)).flatten();
        Some(Task { options, windows, plan: anneal::Plan { seed, ..plan }, caveat, threads: self.threads, proposal })
    }

    fn window(&self, space: &dyn LabelSpace, part: Part, options: &SolverOptions) -> AnyWindow {
        let history = |slot, _| History {
            previous: Previous::Open,
            margins: self.is_in(slot, options.region).then(Margins::default),
        };
        match part {
            Part::Labels(slots) => AnyWindow::Ranges(RangeWindow::new(space, &slots, history)),
            Part::Zone(zone) => {
                // Forces act between all labels of a pile, which would take memory by the square of its size.
                let thins_piles = is_in_tiles(options) || options.solver == Solver::Force;
                let hidden = Choice::All {
                    pile_depth: if thins_piles { PILE_DEPTH[Effort::Thorough as usize] } else { usize::MAX },
                };
                AnyWindow::Flat(Window::new(space, zone, members(space.layer(), &zone, &hidden), &hidden, history))
            }
        }
    }

    /// The names along lines in a part, which no window has.
    fn curved_in(&self, layer: &Layer, part: &Part, options: &SolverOptions) -> Vec<Slot> {
        let mut slots = match part {
            _ if !layer.has_curves() => Vec::new(),
            Part::Labels(slots) => slots.clone(),
            Part::Zone(zone) => members(layer, zone, &Choice::All { pile_depth: usize::MAX })
                .into_iter()
                .map(|((slot, _), _)| slot)
                .collect(),
        };
        slots.retain(|&slot| layer.site(slot).is_some_and(Site::is_curved) && self.is_in(slot, options.region));
        slots
    }

    fn is_in(&self, slot: Slot, region: Option<Rect>) -> bool {
        let Some(Rect { x0, y0, x1, y1 }) = region else { return true };
        let holds = |x: f64| if x0 <= x1 { (x0..=x1).contains(&x) } else { x >= x0 || x <= x1 };
        self.contents
            .records
            .get(slot)
            .is_some_and(|r| r.feature.anchors().any(|p| holds(p.x) && (y0..=y1).contains(&p.y)))
    }

    /// What one round covers. The seams lie elsewhere in each.
    fn parts(&self, layer: &Layer, options: &SolverOptions, round: usize) -> Vec<Part> {
        if layer.rules.has_active_ranges() {
            let tiles = range_tiles(layer, |slot| self.is_in(slot, options.region), GROUP, round);
            return tiles.into_iter().map(Part::Labels).collect();
        }
        if !is_in_tiles(options) {
            return vec![Part::Zone(Rect::EVERYWHERE)];
        }
        let mut members = members(layer, &Rect::EVERYWHERE, &Choice::All { pile_depth: usize::MAX });
        members.retain(|&((slot, _), _)| self.is_in(slot, options.region));
        let reaches =
            members.iter().filter_map(|&((slot, anchor), _)| Some(layer.site(slot)?.reach(anchor, &layer.rules)));
        let Some(area) = Rect::enclosing(reaches) else { return Vec::new() };
        let tiles = tiles(layer, Rect::EVERYWHERE, members, self.contents.seed(round + 1));
        tiles.iter().map(|tile| Part::Zone(tile.zone.intersection(&area))).collect()
    }

    fn caveat(&self, layer: &Layer, solver: Solver) -> Option<&'static str> {
        let any = |test: &dyn Fn(&Site) -> bool| layer.sites().any(|(_, site)| test(site));
        let crosses =
            |site: &Site| site.anchors().any(|a| layer.rules.lens.crosses_date_line(&site.reach(a, &layer.rules)));
        let Settings { gap, padding, .. } = *self.contents.settings;
        // The greedy's proof needs the point on the label's edge, and every position to be open.
        let is_greedy = matches!(solver, Solver::Leftmost | Solver::Stabbing);
        let caveats = [
            (self.spaces.len() > 1, "a zoom range"),
            (
                any(&|site| site.variants_at(0).count() > 1 || site.leader() > 0.0 || site.group().ignores_any()),
                "short texts, leader lines or styles that ignore others",
            ),
            (any(&crosses), "labels across the date line"),
            (is_greedy && (!layer.terrain.is_empty() || layer.has_marks()), "obstacles, markers or a frame"),
            (is_greedy && (gap + padding > 0.0 || !self.contents.settings.styles.is_empty()), "a gap or padding"),
            (
                is_greedy && any(&|site| matches!(site.positions(&layer.rules), Positions::Custom(_))),
                "custom positions",
            ),
        ];
        caveats.into_iter().find(|caveat| caveat.0).map(|caveat| caveat.1)
    }

    /// Takes over a proposal as one revision, unless it changes nothing or shows less.
    pub fn adopt(&mut self, proposal: Proposal, optimizer: &mut Optimizer) -> Option<Delta> {
        let Proposal { settings, space, seen, mut moves, outcome } = proposal;
        let is_current =
            |(slot, seen): &(Slot, Arc<Record>)| self.contents.records.get(*slot).is_some_and(|now| now == seen);
        let slots: Vec<_> = seen.iter().filter(|seen| is_current(seen)).map(|seen| seen.0).collect();
        let is_stale = !Arc::ptr_eq(&settings, &self.contents.settings);
        optimizer.outcome = if is_stale || slots.len() < seen.len() {
            Outcome::unproven("the session changed meanwhile")
        } else {
            outcome
        };
        drop(seen);
        moves.retain(|step| slots.binary_search(&step.slot).is_ok());
        let options = optimizer.options;
        if is_stale {
            return None;
        }
        threads::run(self.threads, slots.len(), || {
            let seed = self.contents.seed(space).wrapping_add(optimizer.rounds as u64);
            let edits = moves.len();
            let Self { spaces, notes, contents, .. } = &mut *self;
            let mut draft = Draft::new(&mut *spaces[space], notes, &contents.stop, seed);
            repair::adopt(
                &mut draft,
                moves,
                slots,
                is_in_tiles(&options).then_some(options.effort),
                &|slot, site, rules| Projection(rules).label_on(site, contents.record_before(slot)?),
            );
            self.write_back(space);
            self.cascade(space + 1, &[], SettingsChange::Harmless, edits);
            if self.contents.journal.slots().len() == 0 || (!options.replace && self.is_set_back()) {
                self.roll_back(settings, &[]);
                return None;
            }
            self.count_work();
            Some(self.contents.conclude())
        })
    }

    /// Whether the batch in progress shows less on some level. Active ranges trade one zoom against another, so there
    /// it is whether it shows less at the highest zoom, or over all zooms together.
    fn is_set_back(&self) -> bool {
        let (min, max) = self.contents.settings.space.levels().into_inner();
        if !self.contents.settings.has_active_ranges() {
            return (min..=max).any(|level| self.loses(|label| f64::from(label.min_zoom <= level)));
        }
        self.loses(|_| 1.0) || self.loses(|label| f64::from(max) + 1.0 - label.from_zoom())
    }

    /// Whether the batch in progress loses weight, compared tier by tier, if each label's counts so many times.
    fn loses(&self, times: impl Fn(&Label) -> f64) -> bool {
        let worth = |record: &Record| record.placed().map_or(0.0, |label| record.worth() * times(&label));
        let change = |slot| {
            let before = self.contents.journal.get(slot)?.before.as_ref()?;
            let after = self.contents.records.get(slot)?;
            let gain = worth(after) - worth(before);
            (gain != 0.0).then(|| (after.feature.tier().into(), gain.abs(), gain > 0.0))
        };
        is_loss(self.contents.journal.slots().filter_map(change).collect())
    }
}

impl Task {
    /// Takes as long as the solver does, unless `cancel` is set.
    pub fn solve(self, cancel: &AtomicBool) -> Proposal {
        let Self { options, windows, plan, caveat, threads, mut proposal } = self;
        let solve = |(number, window): (usize, &AnyWindow)| {
            let plan = anneal::Plan { seed: plan.seed.wrapping_add(number as u64), ..plan };
            let window = match window {
                AnyWindow::Flat(window) => window,
                AnyWindow::Ranges(window) => return (window.solve(&plan, cancel).0, Outcome::unproven("a heuristic")),
            };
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
