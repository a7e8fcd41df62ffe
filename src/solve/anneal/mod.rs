//! The default search: weighted greedy, then annealing with a compound move.
//!
//! The move *kicks* one label into a position, evicting whatever is in the way. The evicted labels,
//! and the hidden ones around the space that they left, then look for places in turn. The best
//! prefix of that chain is kept or dropped by the Metropolis rule. `docs/search.md` says more.

mod board;
mod lanes;

use std::sync::atomic::{AtomicBool, Ordering};

use board::{Board, IMMOVABLE};
use fastrand::Rng;

use super::{Labeling, Past, Problem};

pub(crate) fn knob(n: usize, default: f64) -> f64 {
    static K: std::sync::LazyLock<Vec<Option<f64>>> = std::sync::LazyLock::new(|| (0..20).map(|n| std::env::var(format!("K{n}")).ok().and_then(|v| v.parse().ok())).collect());
    K[n].unwrap_or(default)
}

/// The least worth of a label, as a share of the heaviest. Even a weight of 0 is worth showing.
const FEATHER: f64 = 1e-9;
const NOBODY: usize = usize::MAX;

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

/// Improves the problem's labeling. Returns it with the number of steps taken.
pub(crate) fn solve(problem: &Problem, plan: &Plan) -> (Labeling, u64) {
    solve_unless(problem, plan, &AtomicBool::new(false))
}

/// The same, but it stops early once `cancel` is set.
pub(super) fn solve_unless(problem: &Problem, plan: &Plan, cancel: &AtomicBool) -> (Labeling, u64) {
    let mut search = Search {
        problem,
        cancel,
        board: Board::new(problem),
        rng: Rng::with_seed(plan.seed),
        evicted: Vec::new(),
        hopeful: Vec::new(),
        queued: vec![0; problem.items.len()],
        kicks: 0,
    };
    for tier in problem.tiers() {
        search.work_on(tier, plan);
    }
    (search.board.labeling(), search.board.steps)
}

struct Search<'a> {
    problem: &'a Problem,
    cancel: &'a AtomicBool,
    board: Board<'a>,
    rng: Rng,
    /// Labels that the present chain has pushed out.
    evicted: Vec<usize>,
    /// Hidden labels that might fit where those stood.
    hopeful: Vec<usize>,
    /// The kick during which each item last became hopeful.
    queued: Vec<u32>,
    kicks: u32,
}

impl Search<'_> {
    fn work_on(&mut self, tier: i64, plan: &Plan) {
        let (problem, items) = (self.problem, &self.problem.items);
        let mut own: Vec<_> = (0..items.len()).filter(|&i| items[i].tier == tier && problem.is_free(i)).collect();
        let disturbed = |&i: &usize| items[i].eager || items[i].shown.is_some() != self.board.is_shown(i);
        let mut eager: Vec<_> = own.iter().copied().filter(disturbed).collect();
        if eager.is_empty() {
            return;
        }
        self.appraise(tier, &mut own, plan.toll);

        // Weighted greedy: what is worth most for the room it takes goes first.
        let density = |i: usize| items[i].weight / (items[i].reach.width() * items[i].reach.height()).powf(knob(0, 0.5));
        let mut order: Vec<_> = eager.iter().filter(|&&i| !self.board.is_shown(i)).map(|&i| (density(i), i)).collect();
        order.sort_unstable_by(|a, b| b.0.total_cmp(&a.0).then(a.1.cmp(&b.1)));
        for (_, i) in order {
            if let Some(offer) = self.board.offer(i, None, NOBODY, 0.0, 4) {
                self.chain(i, offer.rect, 0, 0.0);
            }
        }

        // A repair also fights for the labels that the greedy has just pushed out.
        eager.extend(own.iter().filter(|&&i| !items[i].eager && items[i].shown.is_some() && !self.board.is_shown(i)));
        self.anneal(&eager, plan);
    }

    /// Sets the labels' worth for work on one tier. Higher tiers may step aside but not go; lower
    /// ones count for next to nothing until their turn.
    fn appraise(&mut self, tier: i64, own: &mut [usize], toll: f64) {
        let (problem, items) = (self.problem, &self.problem.items);
        let heaviest = own.iter().map(|&i| items[i].weight).fold(f64::MIN_POSITIVE, f64::max);
        let share = |i: usize| (items[i].weight / heaviest).max(FEATHER);
        let toll = match toll > 0.0 {
            true => toll * share(*own.select_nth_unstable_by(own.len() / 2, |&a, &b| share(a).total_cmp(&share(b))).1),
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

    fn anneal(&mut self, eager: &[usize], plan: &Plan) {
        let visits = (plan.sweeps * eager.len() as f64) as usize;
        let cooling = if plan.heat[0] > 0.0 { (plan.heat[1] / plan.heat[0]).powf(1.0 / visits as f64) } else { 1.0 };
        let (mut heat, mut kicks) = (plan.heat[0], 0);
        let start = self.rng.usize(..eager.len());
        // Sweeping in spatial order keeps the work in the cache.
        for &i in eager.iter().cycle().skip(start).take(visits) {
            heat *= cooling;
            if !self.board.is_shown(i) {
                self.kick(i, heat);
                kicks += 1;
                if kicks >= plan.most_kicks || self.cancel.load(Ordering::Relaxed) {
                    break;
                }
            }
        }
    }

    /// Forces a hidden label, or now and then a shown neighbour of it, onto a random track.
    fn kick(&mut self, hidden: usize, heat: f64) {
        let mut i = hidden;
        if self.rng.f64() < knob(1, 0.2) {
            let mut seen = 0;
            self.board.around(hidden, true, |j| {
                seen += 1;
                if self.rng.u32(..seen) == 0 {
                    i = j;
                }
            });
        }
        self.board.log.clear();
        self.board.gain = 0.0;
        if i != hidden {
            self.board.lift(i);
        }
        let (tracks, dice) = (self.problem.tracks_of(i), self.rng.u32(..));
        let track = self.rng.usize(..tracks.len());
        let rect = match self.rng.f64() < knob(2, 0.2) {
            true => Some(if dice & 1 == 0 { tracks[track].first_rect() } else { tracks[track].last_rect() }),
            false => self.board.offer(i, Some(track), NOBODY, -IMMOVABLE * 4.0, dice).map(|offer| offer.rect),
        };
        let tolerance = -heat * self.board.worth(hidden) * (1.0 - self.rng.f64()).ln();
        match rect {
            Some(rect) => self.follow(i, rect, knob(3, 6.0) as u32, tolerance),
            None => self.board.undo(0, 0.0),
        }
    }

    fn chain(&mut self, i: usize, rect: crate::geometry::Rect, losing: u32, tolerance: f64) {
        self.board.log.clear();
        self.board.gain = 0.0;
        self.follow(i, rect, losing, tolerance);
    }

    /// Places `i`, lets the labels around it react, and keeps the best prefix of all that unless it
    /// loses more than `tolerance`. Up to `losing` evicted labels may push on at a loss.
    fn follow(&mut self, i: usize, rect: crate::geometry::Rect, mut losing: u32, tolerance: f64) {
        self.kicks += 1;
        self.evicted.clear();
        self.hopeful.clear();
        let (mut best, mut length) = (-tolerance - f64::MIN_POSITIVE, 0);
        let (mut next, mut read, mut moves) = (Some((i, rect)), 0, 0);
        while let Some((i, rect)) = next {
            if self.board.place(i, rect) && self.board.gain > best {
                (best, length) = (self.board.gain, self.board.log.len());
            }
            self.enqueue(read);
            read = self.board.log.len();
            moves += 1;
            next = (moves < knob(4, 30.0) as u32).then(|| self.react(i, &mut losing, best)).flatten();
        }
        self.board.undo(length, best);
    }

    /// Queues the labels that the log shows evicted from `read` on, and those that may use their room.
    fn enqueue(&mut self, read: usize) {
        for entry in read..self.board.log.len() {
            let (j, Some(left)) = self.board.log[entry] else { continue };
            self.evicted.push(j as usize);
            let (items, start) = (&self.problem.items, self.hopeful.len());
            self.board.around(j as usize, false, |k| {
                if self.queued[k] != self.kicks && items[k].reach.overlaps(&left) {
                    self.hopeful.push(k);
                }
            });
            while self.hopeful.len() > start + knob(5, 6.0) as usize {
                self.hopeful.swap_remove(self.rng.usize(start..self.hopeful.len()));
            }
            self.hopeful[start..].iter().for_each(|&k| self.queued[k] = self.kicks);
        }
    }

    /// The chain's next move, which leaves the label that was placed `last` alone.
    fn react(&mut self, last: usize, losing: &mut u32, best: f64) -> Option<(usize, crate::geometry::Rect)> {
        while let Some(j) = self.evicted.pop() {
            if self.board.is_shown(j) {
                continue;
            }
            let worth = self.board.worth(j);
            let floor = if *losing > 0 { -worth * knob(6, 0.5) } else { 0.0 };
            if let Some(offer) = self.board.offer(j, None, last, floor, self.rng.u32(..)) {
                *losing -= u32::from(offer.gain <= 0.0);
                return Some((j, offer.rect));
            }
        }
        while let Some(k) = self.hopeful.pop() {
            if self.board.gain + self.board.worth(k) * knob(7, 1e9) < best { continue; }
            if !self.board.is_shown(k)
                && let Some(offer) = self.board.offer(k, None, last, 0.0, self.rng.u32(..))
            {
                return Some((k, offer.rect));
            }
        }
        None
    }
}
