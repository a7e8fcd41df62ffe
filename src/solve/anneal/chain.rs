//! The compound move: one label takes a position, and the labels around it react in turn.
//!
//! An evicted label takes another position, or slides just clear and so pushes its own neighbours.
//! When none is left to react, hidden labels try the room that was vacated.

use fastrand::Rng;

use super::Plan;
use super::board::{Board, Criteria};
use super::splice::Current;
use crate::geometry::Rect;
use crate::solve::{Choices, Problem};

/// The moves in a chain, and how many of them may lose weight or push. Longer chains find little more.
const MOVES: u32 = 24;
const LOSING_MOVES: u32 = 8;
/// An evicted label may take a position that loses this share of its worth: among equals, just enough to evict two.
const RISK: f64 = 1.01;
/// It pushes instead if its best position keeps less than this share of its worth.
const GOOD_ENOUGH: f64 = 0.7;
/// The hidden labels that try each vacated room. They are drawn at random, the heavy more often.
const CANDIDATES: usize = 4;
/// A label that has shifted by less than this share of its size has vacated no room to speak of.
const SHIFT: f64 = 0.4;

/// A longer prefix is preferred if it loses less than this share of the tolerance, so the search drifts across plateaus.
const DRIFT: f64 = 0.01;

/// How a chain is judged and steered.
#[derive(Clone, Copy)]
pub(super) struct Acceptance {
    /// The loss that is still accepted.
    pub tolerance: f64,
    /// Whether all labels pack towards the lower left. If not, each draws its direction.
    pub packs_low: bool,
}

pub(super) struct Chain<'a> {
    problem: &'a Problem,
    pub rng: Rng,
    /// Each evicted label, where it stood, and the rectangle that took its place.
    evicted: Vec<(usize, Rect, Rect)>,
    vacated: Vec<(usize, Rect)>,
    /// Hidden labels that may fit where others stood, the heaviest last.
    candidates: Vec<usize>,
    /// The number of the chain in which each item was last a candidate.
    tried: Vec<u32>,
    number: u32,
    losing_moves: u32,
    precedence: f64,
    most_loss: f64,
    /// Labels that a far lighter one has evicted. The chain counts only while they have other places.
    outranked: Vec<usize>,
}

impl<'a> Chain<'a> {
    pub fn new(problem: &'a Problem, plan: &Plan) -> Self {
        let (evicted, vacated, candidates) = (Vec::with_capacity(16), Vec::with_capacity(32), Vec::with_capacity(32));
        Self {
            problem,
            rng: Rng::with_seed(plan.seed),
            evicted,
            vacated,
            candidates,
            tried: vec![0; problem.items.len()],
            number: 0,
            losing_moves: 0,
            precedence: plan.precedence,
            most_loss: plan.most_loss,
            outranked: Vec::new(),
        }
    }

    /// Keeps an item from being a candidate for vacated room.
    pub fn hold_back(&mut self, i: usize) {
        self.tried[i] = u32::MAX;
    }

    pub fn let_in(&mut self, i: usize) {
        self.tried[i] = 0;
    }

    /// Places `i`, lets the others react, and keeps the best prefix of all that unless it loses too much.
    pub fn run(&mut self, board: &mut Board, i: usize, rect: Rect, acceptance: Acceptance) {
        (self.number, self.losing_moves) = (self.number % (u32::MAX - 1) + 1, LOSING_MOVES);
        self.evicted.clear();
        self.vacated.clear();
        self.candidates.clear();
        self.outranked.clear();
        let (mut best, mut length, mut next) = (-acceptance.tolerance - f64::MIN_POSITIVE, 0, Some((i, rect)));
        let mut read = 0;
        let most_loss = self.most_loss * board.worth(i);
        for _ in 0..MOVES {
            let Some((i, rect)) = next else { break };
            let is_placed = board.place(i, rect);
            for (j, left) in board.log[read..].iter().filter_map(|&(j, left)| Some((j as usize, left?))) {
                self.evicted.push((j, left, rect));
                self.vacated.push((j, left));
                if self.problem.items[j].weight > self.precedence * self.problem.items[i].weight {
                    self.outranked.push(j);
                }
            }
            self.outranked.retain(|&j| !board.is_shown(j));
            if is_placed && self.outranked.is_empty() && board.gain > best - DRIFT * acceptance.tolerance {
                (best, length) = (board.gain, board.log.len());
            }
            read = board.log.len();
            if most_loss.is_finite() && board.gain + self.worth_of_evicted(board) < best - most_loss {
                break;
            }
            // The label that was placed last is spared, or the next move would often just undo it.
            let criteria = Criteria { spared: i, packs_low: acceptance.packs_low || self.rng.bool(), ..Criteria::LOW };
            next = self.resettle(board, criteria).or_else(|| self.refill(board, criteria, best));
        }
        board.undo(length, best);
    }

    /// What the chain would win back if all whom it has evicted found free places.
    fn worth_of_evicted(&self, board: &Board) -> f64 {
        self.evicted.iter().filter(|&&(j, ..)| !board.is_shown(j)).map(|&(j, ..)| board.worth(j)).sum()
    }

    /// The next move of an evicted label.
    fn resettle(&mut self, board: &mut Board, criteria: Criteria) -> Option<(usize, Rect)> {
        while let Some((j, left, intruder)) = self.evicted.pop() {
            if board.is_shown(j) {
                continue;
            }
            let (worth, may_lose) = (board.worth(j), self.losing_moves > 0);
            let offer = board.offer(j, Criteria { floor: if may_lose { -RISK * worth } else { 0.0 }, ..criteria });
            if may_lose
                && offer.is_none_or(|offer| offer.gain < GOOD_ENOUGH * worth)
                && let Some(rect) = self.slid_clear(j, &left, &intruder)
            {
                self.losing_moves -= 1;
                return Some((j, rect));
            }
            if let Some(offer) = offer {
                self.losing_moves -= u32::from(offer.gain <= 0.0);
                return Some((j, offer.rect));
            }
        }
        None
    }

    /// The nearest position on the track of `left` that only touches `intruder`.
    fn slid_clear(&self, j: usize, left: &Rect, intruder: &Rect) -> Option<Rect> {
        let tracks = self.problem.tracks_of(j).iter().filter(|track| !track.is_fixed() && track.holds(left));
        let touching = tracks.flat_map(|track| {
            [track.starting_at(intruder.span(track.axis).hi), track.ending_at(intruder.span(track.axis).lo)]
        });
        touching
            .filter(|rect| rect != left && !rect.overlaps(intruder))
            .min_by(|a, b| shift(a, left).total_cmp(&shift(b, left)))
    }

    /// The next move of a hidden label that gains by it, and is heavy enough to make the chain better than its `best`.
    fn refill(&mut self, board: &mut Board, criteria: Criteria, best: f64) -> Option<(usize, Rect)> {
        let least = best - board.gain;
        loop {
            while let Some(k) = self.candidates.pop() {
                if !board.is_shown(k)
                    && board.worth(k) >= least
                    && let Some(offer) = board.offer(k, criteria)
                {
                    return Some((k, offer.rect));
                }
            }
            let (j, left) = self.vacated.pop()?;
            if board.place_of(j).is_none_or(|now| shift(&now, &left) >= SHIFT) {
                self.recruit(board, j, &left, least);
            }
        }
    }

    /// Draws the candidates for the room that `j` has left.
    fn recruit(&mut self, board: &mut Board, j: usize, left: &Rect, least: f64) {
        let Self { problem, rng, candidates, tried, number, .. } = self;
        board.hidden_around(j, least, |k| {
            if tried[k] < *number && problem.items[k].reach.overlaps(left) {
                candidates.push(k);
            }
        });
        candidates.retain(|&k| !board.is_covered(k));
        while candidates.len() > CANDIDATES {
            let (a, b) = (rng.below(candidates.len()), rng.below(candidates.len()));
            candidates.swap_remove(if board.worth(candidates[a]) < board.worth(candidates[b]) { a } else { b });
        }
        candidates.sort_unstable_by(|&a, &b| board.worth(a).total_cmp(&board.worth(b)));
        for &k in &*candidates {
            tried[k] = *number;
        }
    }
}

/// How far apart two positions of a label are, in label sizes.
fn shift(a: &Rect, b: &Rect) -> f64 {
    (a.x0 - b.x0).abs() / a.width() + (a.y0 - b.y0).abs() / a.height()
}
