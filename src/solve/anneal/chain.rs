//! The compound move: one label takes a position, and the labels around it react in turn.
//!
//! An evicted label takes another position, or slides just clear and so pushes its own neighbours.
//! When none is left to react, hidden labels try the room that was vacated.

use fastrand::Rng;

use super::board::{Board, Wish};
use super::splice::Walk;
use crate::geometry::Rect;
use crate::solve::Problem;

/// The moves in a chain, and how many of them may lose weight or push. Longer chains find little more.
const MOVES: u32 = 24;
const GAMBLES: u32 = 8;
/// An evicted label may take a position that loses this share of its worth: among equals, just enough to evict two.
const RISK: f64 = 1.01;
/// It pushes instead if its best position keeps less than this share of its worth.
const CONTENT: f64 = 0.7;
/// The hidden labels that try each vacated room. They are drawn at random, the heavy more often.
const HOPEFULS: usize = 4;
/// A label that has shifted by less than this share of its size has vacated no room to speak of.
const SHIFT: f64 = 0.4;

/// A longer prefix is preferred if it loses less than this share of the tolerance, so the search drifts across plateaus.
const DRIFT: f64 = 0.01;

#[derive(Clone, Copy)]
pub(super) struct Temper {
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
    hopeful: Vec<usize>,
    /// The number of the chain in which each item was last hopeful.
    tried: Vec<u32>,
    number: u32,
    gambles: u32,
}

impl<'a> Chain<'a> {
    pub fn new(problem: &'a Problem, seed: u64) -> Self {
        let (evicted, vacated, hopeful) = (Vec::with_capacity(16), Vec::with_capacity(32), Vec::with_capacity(32));
        Self {
            problem,
            rng: Rng::with_seed(seed),
            evicted,
            vacated,
            hopeful,
            tried: vec![0; problem.items.len()],
            number: 0,
            gambles: 0,
        }
    }

    /// An item that is held back is never hopeful.
    pub fn hold_back(&mut self, i: usize, is_held: bool) {
        self.tried[i] = if is_held { u32::MAX } else { 0 };
    }

    /// Places `i`, lets the others react, and keeps the best prefix of all that unless it loses too much.
    pub fn run(&mut self, board: &mut Board, i: usize, rect: Rect, temper: Temper) {
        (self.number, self.gambles) = (self.number % (u32::MAX - 1) + 1, GAMBLES);
        self.evicted.clear();
        self.vacated.clear();
        self.hopeful.clear();
        let (mut best, mut length, mut next) = (-temper.tolerance - f64::MIN_POSITIVE, 0, Some((i, rect)));
        let mut read = 0;
        for _ in 0..MOVES {
            let Some((i, rect)) = next else { break };
            if board.place(i, rect) && board.gain > best - DRIFT * temper.tolerance {
                (best, length) = (board.gain, board.log.len());
            }
            for (j, left) in board.log[read..].iter().filter_map(|&(j, left)| Some((j as usize, left?))) {
                self.evicted.push((j, left, rect));
                self.vacated.push((j, left));
            }
            read = board.log.len();
            // The label that was placed last is spared, or the next move would often just undo it.
            let wish = Wish { spared: i, packs_low: temper.packs_low || self.rng.bool(), ..Wish::LOW };
            next = self.resettle(board, wish).or_else(|| self.refill(board, wish, best));
        }
        board.undo(length, best);
    }

    /// The next move of an evicted label.
    fn resettle(&mut self, board: &mut Board, wish: Wish) -> Option<(usize, Rect)> {
        while let Some((j, left, intruder)) = self.evicted.pop() {
            if board.is_shown(j) {
                continue;
            }
            let (worth, may_gamble) = (board.worth(j), self.gambles > 0);
            let offer = board.offer(j, Wish { floor: if may_gamble { -RISK * worth } else { 0.0 }, ..wish });
            if may_gamble
                && offer.is_none_or(|offer| offer.gain < CONTENT * worth)
                && let Some(rect) = self.slid_clear(j, &left, &intruder)
            {
                self.gambles -= 1;
                return Some((j, rect));
            }
            if let Some(offer) = offer {
                self.gambles -= u32::from(offer.gain <= 0.0);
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
    fn refill(&mut self, board: &mut Board, wish: Wish, best: f64) -> Option<(usize, Rect)> {
        let least = best - board.gain;
        loop {
            while let Some(k) = self.hopeful.pop() {
                if !board.is_shown(k)
                    && board.worth(k) >= least
                    && let Some(offer) = board.offer(k, wish)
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

    fn recruit(&mut self, board: &mut Board, j: usize, left: &Rect, least: f64) {
        let Self { problem, rng, hopeful, tried, number, .. } = self;
        board.hidden_around(j, least, |k| {
            hopeful.extend((tried[k] < *number && problem.items[k].reach.overlaps(left)).then_some(k));
        });
        hopeful.retain(|&k| !board.is_covered(k));
        while hopeful.len() > HOPEFULS {
            let (a, b) = (rng.usize(..hopeful.len()), rng.usize(..hopeful.len()));
            hopeful.swap_remove(if board.worth(hopeful[a]) < board.worth(hopeful[b]) { a } else { b });
        }
        hopeful.sort_unstable_by(|&a, &b| board.worth(a).total_cmp(&board.worth(b)));
        hopeful.iter().for_each(|&k| tried[k] = *number);
    }
}

/// How far apart two positions of a label are, in label sizes.
fn shift(a: &Rect, b: &Rect) -> f64 {
    (a.x0 - b.x0).abs() / a.width() + (a.y0 - b.y0).abs() / a.height()
}
