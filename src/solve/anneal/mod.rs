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

use board::{Board, IMMOVABLE, Wish};
use chain::{Chain, Temper};
use splice::splice;

use super::{Labeling, Past, Problem, problem::ordered};

/// The least worth of a label, as a share of the heaviest. Even a weight of 0 is worth showing.
const FEATHER: f64 = 1e-9;
/// The sweep tries a position that loses up to this many times the label's worth, in the hope that its blockers find other places.
const SWEEP_RISK: f64 = 4.0;
/// So does a kick, and now and then far more. Less risk spends less time on labels that stand no chance.
const KICK_RISK: f64 = 6.0;

/// This share of kicks moves a shown neighbour instead, which reaches labelings that no hidden label leads to.
const STIR: f64 = 0.25;

/// How long and how boldly to search.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Plan {
    /// How often each eager item that is hidden gets kicked.
    pub sweeps: f64,
    /// A bound on all kicks, which keeps a repair short however dense the map.
    pub most_kicks: usize,
    /// The first and last temperature, as shares of the kicked label's weight.
    pub heat: [f64; 2],
    /// What a visible change costs, as a share of a typical weight nearby.
    pub toll: f64,
    pub seed: u64,
}

impl Plan {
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
            Search { problem, plan, cancel, board: Board::new(problem), chain: Chain::new(problem, plan.seed) };
        problem.tiers().into_iter().for_each(|tier| search.work_on(tier));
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
    fn work_on(&mut self, tier: i64) {
        let (problem, items) = (self.problem, &self.problem.items);
        let mut own: Vec<_> = (0..items.len()).filter(|&i| items[i].tier == tier && problem.is_free(i)).collect();
        let disturbed = |&i: &usize| items[i].eager || items[i].shown.is_some() != self.board.is_shown(i);
        let mut eager: Vec<_> = own.iter().copied().filter(disturbed).collect();
        if eager.is_empty() || self.cancel.load(Ordering::Relaxed) {
            return;
        }
        self.appraise(tier, &mut own);
        self.sweep(&eager);
        // A repair also fights for the labels that the sweep has just pushed out.
        eager.extend(own.iter().filter(|&&i| !items[i].eager && items[i].shown.is_some() && !self.board.is_shown(i)));
        self.anneal(&eager);
    }

    /// Sets the labels' worth for work on one tier. Higher tiers may step aside but not go; lower
    /// ones count for next to nothing until their turn.
    fn appraise(&mut self, tier: i64, own: &mut [usize]) {
        let (problem, items) = (self.problem, &self.problem.items);
        let heaviest = own.iter().map(|&i| items[i].weight).fold(f64::MIN_POSITIVE, f64::max);
        let share = |i: usize| (items[i].weight / heaviest).max(FEATHER);
        let toll = match self.plan.toll > 0.0 {
            true => {
                self.plan.toll * share(*own.select_nth_unstable_by_key(own.len() / 2, |&i| ordered(items[i].weight)).1)
            }
            false => 0.0,
        };
        let toll = toll.min(IMMOVABLE / 1e3);
        self.board.appraise(toll, |i, shown| match items[i].tier {
            _ if !problem.is_free(i) => (IMMOVABLE, false),
            higher if higher > tier => (IMMOVABLE, shown),
            lower if lower < tier => (FEATHER / 100.0, false),
            _ if items[i].past == Past::Hidden => ((share(i) - toll).max(FEATHER / 10.0), true),
            _ => (share(i), true),
        });
    }

    /// Takes the hidden labels from left to right, and packs each against those before it. That wastes
    /// far less room than taking the heaviest first; weight still decides, by eviction.
    fn sweep(&mut self, eager: &[usize]) {
        let items = &self.problem.items;
        let mut order: Vec<_> = eager.iter().copied().filter(|&i| !self.board.is_shown(i)).collect();
        order.sort_by_cached_key(|&i| (ordered(items[i].reach.x1), ordered(-items[i].weight)));
        order.iter().for_each(|&i| self.chain.hold_back(i, true));
        for i in order {
            self.chain.hold_back(i, false);
            self.board.begin();
            let wish = Wish { floor: -SWEEP_RISK * self.board.worth(i), ..Wish::LOW };
            if let Some(offer) = self.board.offer(i, wish) {
                self.chain.run(&mut self.board, i, offer.rect, Temper { tolerance: 0.0, packs_low: true });
            }
        }
    }

    fn anneal(&mut self, eager: &[usize]) {
        let Plan { sweeps, most_kicks, heat: [hot, cold], .. } = self.plan;
        let visits = (sweeps * eager.len() as f64) as usize;
        let cooling = if hot > 0.0 { (cold / hot).powf(1.0 / visits as f64) } else { 1.0 };
        let (mut heat, mut kicks, start) = (hot, 0, self.chain.rng.usize(..eager.len()));
        let mut best = self.plan.is_long().then(|| self.board.labeling());
        // Going through the items in their spatial order keeps the work in the cache.
        for &i in eager.iter().cycle().skip(start).take(visits) {
            heat *= cooling;
            if i == eager[start] {
                best.iter_mut().for_each(|best| splice(best, &mut self.board));
            }
            if !self.board.is_shown(i) {
                self.kick(i, heat);
                kicks += 1;
                if kicks >= most_kicks || self.cancel.load(Ordering::Relaxed) {
                    break;
                }
            }
        }
        if let Some(mut best) = best {
            splice(&mut best, &mut self.board);
            self.board.adopt(best);
        }
    }

    /// Forces a hidden label, or a shown neighbour of it, into the cheapest position on a random track.
    fn kick(&mut self, hidden: usize, heat: f64) {
        let (rng, worth) = (&mut self.chain.rng, self.board.worth(hidden));
        self.board.begin();
        let i = (rng.f64() < STIR).then(|| self.board.lift_neighbour(hidden, rng)).flatten().unwrap_or(hidden);
        let floor = -(KICK_RISK * worth / rng.f64().sqrt()).min(4.0 * IMMOVABLE);
        let wish = Wish {
            track: Some(rng.usize(..self.problem.tracks_of(i).len())),
            floor,
            packs_low: rng.bool(),
            ..Wish::LOW
        };
        if let Some(offer) = self.board.offer(i, wish) {
            let tolerance = -heat * worth * (1.0 - rng.f64()).ln();
            self.chain.run(&mut self.board, i, offer.rect, Temper { tolerance, packs_low: false });
        } else {
            self.board.undo(0, 0.0);
        }
    }
}
