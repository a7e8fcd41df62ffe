//! Anneals the offsets of labels together with the zooms from which they are shown.
//!
//! Two labels with fixed offsets have a last scale at which they meet, and one of them has to wait until then. A label
//! is worth its weight for as long as it is shown. The move is that of `anneal`, except that a label which is in the way
//! is *delayed*, not evicted. `docs/search.md` says more.

mod board;
mod meeting;

use std::sync::atomic::{AtomicBool, Ordering};

use board::{Board, Criteria, Offer, State};
use fastrand::Rng;

use super::{Base, anneal::Plan};
use crate::geometry::{Point, Rect};
use crate::solve::Choices;

/// The moves in a chain. Longer chains find little more.
const MOVES: usize = 24;
/// The waiting labels that try each vacated room.
const CANDIDATES: usize = 2;
/// This share of the kicks takes a shape at random, and the rest the best.
const RANDOM_SHAPES: f64 = 0.8;
/// A label that is worth more than most gets up to so many times the kicks: low zooms have few labels, and count as much.
const MOST_KICKS: f64 = 12.0;

/// A label's shape, measured from its point, and a scale from which it is shown or may be. The highest zoom has the scale 1.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Appearance {
    pub shape: Rect,
    pub scale: f64,
}

/// One feature, at one anchor and with one text.
pub(crate) struct Item {
    /// In pixels at the scale 1. All else is measured from it, in pixels of the screen.
    pub point: Point,
    pub base: Base,
    pub reach: Rect,
    pub weight: f64,
    pub tier: i64,
    pub shown: Option<Appearance>,
    /// Whether a viewer has seen the present shape, so that another is a change.
    pub is_familiar: bool,
    /// The shapes that it may take, beginning with the present one. There are none if it is immovable.
    pub choices: Vec<Appearance>,
}

pub(crate) struct Problem {
    pub items: Vec<Item>,
    /// Whether labels appear only at scales that are powers of two.
    pub whole_zooms: bool,
}

/// Returns the items that have changed, and the number of steps taken. The arithmetic is in single precision, so
/// labels may overlap by a thousandth of a pixel.
pub(crate) fn solve(problem: &Problem, plan: &Plan, cancel: &AtomicBool) -> (Vec<(usize, Option<Appearance>)>, u64) {
    let Some(board) = Board::new(problem, plan.change_penalty) else { return (Vec::new(), 0) };
    let mut search = Search {
        board,
        rng: Rng::with_seed(plan.seed),
        delayed: Vec::new(),
        vacated: Vec::new(),
        candidates: Vec::new(),
        tried: vec![0; problem.items.len()],
        chain: 0,
    };
    search.anneal(plan, cancel);
    (search.board.changes(), search.board.steps)
}

struct Search<'a> {
    board: Board<'a>,
    rng: Rng,
    /// The labels that have yet to react to a delay.
    delayed: Vec<usize>,
    vacated: Vec<(usize, State)>,
    candidates: Vec<usize>,
    /// The number of the chain in which each item was last a candidate.
    tried: Vec<u32>,
    chain: u32,
}

impl Search<'_> {
    fn anneal(&mut self, plan: &Plan, cancel: &AtomicBool) {
        let free = self.board.free_items();
        let mut stakes: Vec<_> = free.iter().map(|&i| self.board.stake(i)).collect();
        stakes.sort_unstable_by(f64::total_cmp);
        let Some(&usual) = stakes.get(stakes.len() * 2 / 3) else { return };
        let (rounds, [hot, cold], mut kicks) = (plan.sweeps.ceil(), plan.heat, 0);
        for round in 0..rounds as u32 {
            let heat = hot + (cold - hot) * f64::from(round + 1) / rounds;
            for &i in &free {
                let share = (self.board.stake(i) / usual).sqrt().min(MOST_KICKS) * plan.sweeps / rounds;
                for _ in 0..(share + self.rng.f64()) as u32 {
                    if kicks == plan.most_kicks || cancel.load(Ordering::Relaxed) {
                        return;
                    }
                    self.kick(i, heat, plan.least_gain);
                    kicks += 1;
                }
            }
        }
    }

    /// Gives a label another shape or an earlier zoom, at a fraction of what that costs the others, who may yet make way.
    fn kick(&mut self, i: usize, heat: f64, least_gain: f64) {
        let only = (self.rng.f64() < RANDOM_SHAPES).then(|| self.rng.below(self.board.choices(i)));
        let criteria = Criteria { only, spared: usize::MAX, share_of_cost: self.rng.f32() };
        if let Some(offer) = self.board.offer(i, criteria).filter(|offer| offer.state != self.board.state(i)) {
            let tolerance = self.board.stake(i) * (-heat * libm::log(1.0 - self.rng.f64()) - least_gain);
            self.run_chain(i, offer, tolerance);
        }
    }

    /// Places `i`, lets the others react, and keeps the best prefix of all that unless it loses too much.
    fn run_chain(&mut self, i: usize, offer: Offer, tolerance: f64) {
        self.chain += 1;
        self.delayed.clear();
        self.vacated.clear();
        self.candidates.clear();
        self.board.begin();
        let (mut best, mut length, mut next) = (-tolerance, 0, Some((i, offer)));
        for _ in 0..MOVES {
            let Some((i, offer)) = next else { break };
            let start = self.board.log.len();
            self.board.place(i, offer.state);
            if self.board.gain > best {
                (best, length) = (self.board.gain, self.board.log.len());
            }
            for &(j, before) in &self.board.log[start..] {
                if j != i {
                    self.delayed.push(j);
                }
                if j != i || before.choice != offer.state.choice || before.lead > offer.state.lead {
                    self.vacated.push((j, before));
                }
            }
            // The label that was placed last is spared, or the next move would often just undo it.
            next = self.next_move(Criteria { only: None, spared: i, share_of_cost: 1.0 });
        }
        self.board.undo(length);
    }

    /// The next move that gains: of a delayed label, or else of one that waits near vacated room.
    fn next_move(&mut self, criteria: Criteria) -> Option<(usize, Offer)> {
        loop {
            while let Some(j) = self.delayed.pop().or_else(|| self.candidates.pop()) {
                if let Some(offer) = self.board.offer(j, criteria).filter(|offer| offer.is_gain) {
                    return Some((j, offer));
                }
            }
            let (j, before) = self.vacated.pop()?;
            self.recruit(j, before);
        }
    }

    /// Draws the candidates for the room that `j` had `before`, those with more at stake more often.
    fn recruit(&mut self, j: usize, before: State) {
        let Self { board, rng, candidates, tried, chain, .. } = self;
        candidates.extend(board.held_back_by(j, before).filter(|&k| tried[k] < *chain));
        while candidates.len() > CANDIDATES {
            let (a, b) = (rng.below(candidates.len()), rng.below(candidates.len()));
            candidates.swap_remove(if board.stake(candidates[a]) < board.stake(candidates[b]) { a } else { b });
        }
        candidates.sort_unstable_by(|&a, &b| board.stake(a).total_cmp(&board.stake(b)));
        for &k in &*candidates {
            tried[k] = *chain;
        }
    }
}
