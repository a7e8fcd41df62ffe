//! The default search: a greedy sweep, then annealing with a compound move.
//!
//! The move *kicks* one hidden label into a position, evicting whatever is in the way, and lets the
//! labels around it react in a `chain`. The best prefix of that chain is kept or dropped by the
//! Metropolis rule. After each round, `splice` saves whatever has turned out better. `docs/search.md` says more.

mod board;
mod chain;
mod fixed;
mod lanes;
mod splice;

use std::sync::atomic::{AtomicBool, Ordering};

use board::{Board, Criteria, IMMOVABLE};
use chain::{Acceptance, Chain};
use splice::splice;

use super::{Labeling, Previous, Problem, problem::ordered};
use crate::solve::Choices;
use crate::sort;

/// The least worth of a label, as a share of the heaviest. Even a weight of 0 is worth showing.
const LEAST_WORTH: f64 = 1e-9;
/// The sweep tries a position that loses up to this many times the label's worth, in the hope that its blockers find other places.
const SWEEP_RISK: f64 = 4.0;
/// So does a kick, and now and then far more. Less risk spends less time on labels that stand no chance.
const KICK_RISK: f64 = 6.0;

/// This share of kicks moves a shown neighbour instead, which reaches labelings that no hidden label leads to.
const NEIGHBOUR_KICKS: f64 = 0.25;

/// Splicing goes over all items, so a tier with a smaller share of them than this keeps only gains instead.
const SMALL_TIER: f64 = 1.0 / 256.0;

/// How long and how boldly to search.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Plan {
    /// How often each hidden item in focus gets kicked.
    pub sweeps: f64,
    /// The search ends after this many kicks, which keeps a repair short however dense the map.
    pub most_kicks: usize,
    /// But each gain is followed by this many more. Labels that have just changed may change again at no cost, so one gain
    /// often leads to another.
    pub patience: usize,
    /// The first and last temperature, as shares of the kicked label's weight.
    pub heat: [f64; 2],
    /// What a visible change costs, as a share of a typical weight nearby.
    pub change_penalty: f64,
    /// A label is not hidden for one that is this many times lighter. It may be infinite.
    pub precedence: f64,
    /// In a zoom range, the share of a label's worth that a chain has to gain.
    pub least_gain: f64,
    /// A chain ends once it has lost so much of its first label's worth for good. It may be infinite.
    pub most_loss: f64,
    pub seed: u64,
}

impl Plan {
    /// A plan that takes only gains, whatever they change.
    pub fn cold(sweeps: f64, seed: u64) -> Self {
        Self {
            sweeps,
            most_kicks: usize::MAX,
            patience: 0,
            heat: [0.0; 2],
            change_penalty: 0.0,
            precedence: f64::INFINITY,
            least_gain: 0.0,
            most_loss: f64::INFINITY,
            seed,
        }
    }

    /// Whether it anneals for long enough to pay for splicing, or for lists of conflicts.
    fn is_long(&self) -> bool {
        self.sweeps >= 2.0 && self.heat[0] > 0.0
    }
}

/// Improves the problem's labeling. Returns it with the number of steps taken.
///
/// It stops early once `cancel` is set.
pub(crate) fn solve(problem: &Problem, plan: &Plan, cancel: &AtomicBool) -> (Labeling, u64) {
    let search = |plan: Plan| {
        let mut search =
            Search { problem, plan, cancel, board: Board::new(problem), chain: Chain::new(problem, &plan) };
        search.run();
        (search.board.labeling(), search.board.steps)
    };
    if !fixed::suits(problem, plan) {
        return search(*plan);
    }
    let (mut labeling, steps) = search(Plan { sweeps: 0.0, ..*plan });
    match fixed::anneal(problem, plan, &mut labeling, || cancel.load(Ordering::Relaxed)) {
        Some(kicks) => (labeling, steps + kicks),
        None => search(*plan),
    }
}

struct Search<'a> {
    problem: &'a Problem,
    plan: Plan,
    cancel: &'a AtomicBool,
    board: Board<'a>,
    chain: Chain<'a>,
}

impl Search<'_> {
    /// Works on each tier in turn. Higher ones may step aside but not go; lower ones count for next to nothing until their turn.
    fn run(&mut self) {
        let (problem, tiers) = (self.problem, self.problem.tiers());
        let Some(highest) = tiers.first() else { return };
        let (_, change_penalty) = self.scale_of(highest);
        for i in 0..problem.items.len() {
            self.board.set_worth(i, if problem.is_free(i) { LEAST_WORTH / 100.0 } else { IMMOVABLE }, change_penalty);
        }
        for (number, tier) in tiers.iter().enumerate() {
            if self.is_cancelled() {
                return;
            }
            self.work_on(tier);
            if number + 1 < tiers.len() {
                for &i in tier {
                    self.board.set_worth(i, IMMOVABLE, change_penalty);
                    self.board.set_open(i, self.board.is_shown(i));
                }
            }
        }
    }

    fn is_cancelled(&self) -> bool {
        self.cancel.load(Ordering::Relaxed)
    }

    /// The weight that is worth 1 in a tier, and the worth that a visible change costs.
    fn scale_of(&self, tier: &[usize]) -> (f64, f64) {
        let weights = tier.iter().map(|&i| self.problem.items[i].weight);
        let heaviest = weights.clone().fold(f64::MIN_POSITIVE, f64::max);
        if self.plan.change_penalty == 0.0 {
            return (heaviest, 0.0);
        }
        let median = *weights.collect::<Vec<_>>().select_nth_unstable_by(tier.len() / 2, f64::total_cmp).1;
        (heaviest, (self.plan.change_penalty * (median / heaviest).max(LEAST_WORTH)).min(IMMOVABLE / 1e3))
    }

    fn work_on(&mut self, tier: &[usize]) {
        let items = &self.problem.items;
        let was_evicted = |board: &Board, i: usize| items[i].shown.is_some() && !board.is_shown(i);
        let mut focus = tier.to_vec();
        focus.retain(|&i| items[i].is_focus || was_evicted(&self.board, i));
        if focus.is_empty() {
            return;
        }
        let (heaviest, change_penalty) = self.scale_of(tier);
        for &i in tier {
            let mut worth = (items[i].weight / heaviest).max(LEAST_WORTH);
            if items[i].previous == Previous::Hidden {
                worth = (worth - change_penalty).max(LEAST_WORTH / 10.0);
            }
            self.board.set_worth(i, worth, change_penalty);
            self.board.set_open(i, true);
        }
        let has_gained = self.sweep(&focus);
        // A repair also fights for the labels that the sweep has just pushed out.
        focus.extend(tier.iter().filter(|&&i| !items[i].is_focus && was_evicted(&self.board, i)));
        let is_small = (tier.len() as f64) < SMALL_TIER * items.len() as f64;
        let Plan { most_kicks, patience, heat, .. } = self.plan;
        let most_kicks = if has_gained { most_kicks.max(patience) } else { most_kicks };
        self.anneal(&focus, Plan { most_kicks, heat: if is_small { [0.0; 2] } else { heat }, ..self.plan });
    }

    /// Takes the hidden labels from left to right, and packs each against those before it. That wastes
    /// far less room than taking the heaviest first; weight still decides, by eviction. Returns whether that has gained.
    fn sweep(&mut self, focus: &[usize]) -> bool {
        let items = &self.problem.items;
        let mut order: Vec<_> = focus.iter().copied().filter(|&i| !self.board.is_shown(i)).collect();
        sort::by_cached_key(&mut order, |&i| (ordered(items[i].reach.x1), ordered(-items[i].weight)));
        for &i in &order {
            self.chain.hold_back(i);
        }
        let mut has_gained = false;
        for i in order {
            if self.is_cancelled() {
                break;
            }
            self.chain.let_in(i);
            self.board.begin();
            let criteria = Criteria { floor: -SWEEP_RISK * self.board.worth(i), ..Criteria::LOW };
            if let Some(offer) = self.board.offer(i, criteria) {
                self.chain.run(&mut self.board, i, offer.rect, Acceptance { tolerance: 0.0, packs_low: true });
                has_gained |= self.has_gained(i);
            }
        }
        has_gained
    }

    /// Whether the last chain, which began with `i`, has won more than rounding.
    fn has_gained(&self, i: usize) -> bool {
        self.board.gain > 1e-4 * self.board.worth(i)
    }

    fn anneal(&mut self, focus: &[usize], plan: Plan) {
        let Plan { sweeps, mut most_kicks, patience, heat: [hot, cold], .. } = plan;
        let visits = (sweeps * focus.len() as f64) as usize;
        let cooling = if hot > 0.0 { libm::pow(cold / hot, 1.0 / visits as f64) } else { 1.0 };
        let (mut heat, mut kicks, start) = (hot, 0, self.chain.rng.below(focus.len()));
        let (mut best, mut has_moved) = (plan.is_long().then(|| self.board.labeling()), false);
        // Going through the items in their spatial order keeps the work in the cache.
        for &i in focus.iter().cycle().skip(start).take(visits) {
            heat *= cooling;
            if let Some(best) = &mut best
                && i == focus[start]
                && std::mem::take(&mut has_moved)
            {
                splice(best, &mut self.board);
            }
            if !self.board.is_shown(i) {
                self.kick(i, heat);
                kicks += 1;
                has_moved |= !self.board.log.is_empty();
                if self.has_gained(i) {
                    most_kicks = most_kicks.max(kicks + patience);
                }
                if kicks >= most_kicks || self.is_cancelled() {
                    break;
                }
            }
        }
        if let Some(mut best) = best {
            if has_moved {
                splice(&mut best, &mut self.board);
            }
            self.board.adopt(best);
        }
    }

    /// Forces a hidden label, or a shown neighbour of it, into the cheapest position on a random track.
    fn kick(&mut self, hidden: usize, heat: f64) {
        let (rng, worth) = (&mut self.chain.rng, self.board.worth(hidden));
        self.board.begin();
        let neighbour = if rng.f64() < NEIGHBOUR_KICKS { self.board.lift_neighbour(hidden, rng) } else { None };
        let i = neighbour.unwrap_or(hidden);
        let floor = -(KICK_RISK * worth / rng.f64().sqrt()).min(4.0 * IMMOVABLE);
        let criteria = Criteria {
            track: Some(rng.below(self.problem.tracks_of(i).len())),
            floor,
            packs_low: rng.bool(),
            ..Criteria::LOW
        };
        if let Some(offer) = self.board.offer(i, criteria) {
            let tolerance = -heat * worth * libm::log(1.0 - rng.f64());
            self.chain.run(&mut self.board, i, offer.rect, Acceptance { tolerance, packs_low: false });
        } else {
            self.board.undo(0, 0.0);
        }
    }
}
