//! The position with the fewest conflicts first: Traas et al., "Point Labeling Problem", with the
//! reduction rules of Wagner and Wolff, "A Combinatorial Framework for Map Labeling".
//!
//! A conflict counts by its weight. A slider is one candidate, the box that it sweeps.

use std::{cmp::Reverse, collections::BinaryHeap};

use smallvec::SmallVec;

use super::{Ground, Problem, Solution, Task, neighbours::Neighbours, problem::ordered};
use crate::geometry::{Rect, Track};
use crate::model::Outcome;
use crate::parallel::*;

/// What each candidate of the same feature counts for, beside a conflict.
const SIBLING: f64 = 0.25;
/// L3 is not tried on more conflicts than this, which hardly ever form a clique.
const CLIQUE: u32 = 16;
/// The sliders' greedy runs this often, each time without more of the most conflicted.
const ROUNDS: usize = 8;

#[derive(Clone, Copy)]
struct Candidate {
    item: usize,
    area: Rect,
    is_alive: bool,
    conflicts: u32,
    /// The weight of those conflicts.
    pressure: f64,
}

/// Candidates are numbered like the problem's tracks.
struct Graph<'a> {
    problem: &'a Problem,
    neighbours: Neighbours,
    owners: Vec<usize>,
    candidates: Vec<Candidate>,
    alive: usize,
    /// The candidates of each feature that are alive, at the number of its first item.
    siblings: Vec<SmallVec<[u32; 4]>>,
    /// Candidates that the rules and the heap have yet to see as they are now.
    changed: Vec<usize>,
    ground: Ground<'a>,
}

pub(super) fn solve(task: Task) -> Solution {
    let mut graph = Graph::new(task);
    if task.problem.tracks.iter().all(Track::is_fixed) {
        graph.choose_greedily(task);
    } else {
        graph.reduce();
        graph.slide_greedily();
    }
    (graph.ground.labeling, Outcome::unproven("a heuristic"))
}

impl<'a> Graph<'a> {
    fn new(task: Task<'a>) -> Self {
        let (problem, owners) = (task.problem, task.problem.owners());
        let (mut candidates, mut siblings) = (Vec::new(), vec![SmallVec::new(); problem.items.len()]);
        for item in 0..problem.items.len() {
            siblings[owners[item]].extend(problem.items[item].tracks.clone());
            candidates.extend(problem.tracks_of(item).iter().map(|track| Candidate {
                item,
                area: track.sweep(),
                is_alive: true,
                conflicts: 0,
                pressure: 0.0,
            }));
        }
        let changed = (0..candidates.len()).rev().collect();
        let mut graph = Self {
            problem,
            neighbours: Neighbours::new(problem),
            owners,
            alive: candidates.len(),
            candidates,
            siblings,
            changed,
            ground: Ground::new(problem),
        };
        for c in (0..graph.candidates.len()).take_while(|_| !task.is_cancelled()) {
            let rivals = graph.rivals(c);
            graph.candidates[c].pressure = rivals.iter().map(|&rival| graph.weight(rival)).sum();
            graph.candidates[c].conflicts = rivals.len() as u32;
        }
        if task.is_cancelled() {
            graph.changed.clear();
            graph.candidates.clear();
        }
        graph
    }

    fn weight(&self, c: usize) -> f64 {
        self.problem.items[self.candidates[c].item].weight.max(f64::MIN_POSITIVE)
    }

    fn owner(&self, c: usize) -> usize {
        self.owners[self.candidates[c].item]
    }

    fn family(&self, c: usize) -> impl Iterator<Item = usize> + use<> {
        self.siblings[self.owner(c)].clone().into_iter().map(|sibling| sibling as usize)
    }

    fn clash(&self, a: usize, b: usize) -> bool {
        let (a, b) = (&self.candidates[a], &self.candidates[b]);
        a.item == b.item || self.problem.clash(a.item, &a.area, b.item, &b.area)
    }

    /// The living candidates of other features that conflict with one.
    fn rivals(&mut self, c: usize) -> Vec<usize> {
        let Self { problem, neighbours, owners, candidates, .. } = self;
        let Candidate { item, area, .. } = candidates[c];
        let near = neighbours
            .of(problem, item)
            .filter(|&j| owners[j] != owners[item])
            .flat_map(|j| problem.items[j].tracks.clone());
        let conflicts = |other: &Candidate| other.is_alive && problem.clash(item, &area, other.item, &other.area);
        near.map(|other| other as usize).filter(|&other| conflicts(&candidates[other])).collect()
    }

    fn discard(&mut self, c: usize) {
        if !std::mem::take(&mut self.candidates[c].is_alive) {
            return;
        }
        self.alive -= 1;
        let (owner, weight) = (self.owner(c), self.weight(c));
        self.siblings[owner].retain(|sibling| *sibling as usize != c);
        self.changed.extend(self.family(c));
        for rival in self.rivals(c) {
            self.candidates[rival].conflicts -= 1;
            self.candidates[rival].pressure -= weight;
            self.changed.push(rival);
        }
    }

    fn take(&mut self, c: usize) {
        self.ground.put(self.candidates[c].item, self.problem.tracks[c].last_rect());
        self.rivals(c).into_iter().chain(self.family(c)).for_each(|other| self.discard(other));
    }

    /// The one rival of a candidate that has exactly one.
    fn only_rival(&mut self, c: usize) -> Option<usize> {
        if self.candidates[c].conflicts == 1 { self.rivals(c).pop() } else { None }
    }

    /// L2: two features that each have a candidate which only the other one's can block.
    fn partner(&mut self, c: usize) -> Option<usize> {
        let rival = self.only_rival(c)?;
        self.family(rival).find(|&other| {
            other != rival && self.only_rival(other).is_some_and(|back| self.owner(back) == self.owner(c))
        })
    }

    /// L3: a feature's last position, whose rivals exclude each other and weigh no more.
    fn beats_clique(&mut self, c: usize) -> bool {
        if self.siblings[self.owner(c)].len() > 1 || self.candidates[c].conflicts > CLIQUE {
            return false;
        }
        let rivals = self.rivals(c);
        let is_beaten = |&a: &usize| {
            self.problem.tracks[a].is_fixed()
                && self.weight(a) <= self.weight(c)
                && rivals.iter().all(|&b| self.clash(a, b))
        };
        self.problem.tracks[c].is_fixed() && rivals.iter().all(is_beaten)
    }

    /// Applies the rules, none of which costs any weight, until none applies. Returns the candidates that changed.
    fn reduce(&mut self) -> Vec<usize> {
        let mut seen = Vec::new();
        while !self.changed.is_empty() {
            let mut changed = std::mem::take(&mut self.changed);
            changed.sort_unstable();
            changed.dedup();
            for &c in &changed {
                if !self.candidates[c].is_alive {
                    continue;
                }
                // L1: a position without conflicts.
                if self.candidates[c].conflicts == 0 || self.beats_clique(c) {
                    self.take(c);
                } else if let Some(partner) = self.partner(c) {
                    self.take(c);
                    self.take(partner);
                }
            }
            seen.append(&mut changed);
        }
        seen
    }

    fn key(&self, c: usize) -> i64 {
        ordered(self.candidates[c].pressure / self.weight(c) + SIBLING * self.siblings[self.owner(c)].len() as f64)
    }

    fn choose_greedily(&mut self, task: Task) {
        let (mut heap, mut repeats) = (BinaryHeap::new(), 0);
        while !task.is_cancelled() {
            // Keys only fall, so a candidate's newest entry comes up first.
            heap.extend(
                self.reduce().into_iter().filter(|&c| self.candidates[c].is_alive).map(|c| Reverse((self.key(c), c))),
            );
            // Most entries are outdated before they come up, and cost far less to drop together.
            if heap.len() > 2 * (self.alive + repeats) {
                heap.retain(|&Reverse((key, c))| self.candidates[c].is_alive && key == self.key(c));
                repeats = heap.len().saturating_sub(self.alive);
            }
            match std::iter::from_fn(|| heap.pop()).find(|Reverse((_, c))| self.candidates[*c].is_alive) {
                Some(Reverse((_, c))) => self.take(c),
                None => return,
            }
        }
    }

    /// Sweeps from left to right, sliding each label as far left as it goes. Keeps the best of several
    /// runs, in each of which more of the most conflicted wait until the end.
    fn slide_greedily(&mut self) {
        let mut open: Vec<_> = (0..self.candidates.len()).filter(|&c| self.candidates[c].is_alive).collect();
        open.sort_by_cached_key(|&c| self.key(c));
        let problem = self.problem;
        let mut sweep: Vec<_> = (0..open.len()).collect();
        sweep.sort_by_cached_key(|&rank| ordered(problem.tracks[open[rank]].first_rect().x1));
        let items: Vec<_> = open.iter().map(|&c| self.candidates[c].item).collect();
        let run = |round: usize| {
            let (mut ground, mut is_tried) = (self.ground.clone(), vec![false; problem.items.len()]);
            let waiting = items.len() - items.len() * round / ROUNDS;
            let order = sweep.iter().copied().filter(|&rank| rank < waiting).chain(waiting..items.len());
            for item in order.map(|rank| items[rank]).filter(|&item| !std::mem::replace(&mut is_tried[item], true)) {
                let leftmost = ground.room(item).iter().map(Track::first_rect).min_by_key(|rect| ordered(rect.x1));
                leftmost.into_iter().for_each(|rect| ground.put(item, rect));
            }
            (Reverse(ordered(problem.weight_of(&ground.labeling))), ground.labeling)
        };
        let best = (0..ROUNDS).into_par_iter().map(run).min_by_key(|run| run.0);
        self.ground.labeling = best.unwrap_or_default().1;
    }
}
