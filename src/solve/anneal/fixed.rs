//! The same compound move for a map with up to four fixed positions a label, several times as fast.
//!
//! Each position keeps the worth of the labels that block it, so pricing one is a lookup. An item's
//! positions are the lanes of one vector, and showing a label is one addition for each neighbour.

use fastrand::Rng;
use smallvec::SmallVec;
use wide::i32x4;

use super::{
    NEIGHBOUR_KICKS, Plan,
    splice::{Current, splice},
};
use crate::geometry::{Rect, Track};
use crate::solve::{Choices, Item, Labeling, Previous, Problem, neighbours::Neighbours};

const LANES: usize = 4;
/// The lane of an item that is hidden.
const HIDDEN: u8 = LANES as u8;
/// What blocks a lane that has no position. All labels together are worth less.
const NEVER: i32 = 1 << 30;
/// The moves in a chain, and how many of them may lose weight.
const MOVES: usize = 32;
const LOSING_MOVES: u32 = 10;
/// What a kick and a later move may lose, and how far behind a chain is given up, in multiples of a label's worth.
const KICK_RISK: f64 = 4.0;
const RISK: f64 = 0.2;
const HOPELESS: f64 = 3.0;
/// Kicks cost less here, so a plan gets this many times the sweeps.
const PACE: f64 = 6.0;
/// Previous this many conflicts for each position, the lists take more time to make than they save.
const DENSEST: usize = 400;

/// For each set of lanes, a vector with all bits set in those.
static MASKS: [i32x4; 1 << LANES] = {
    let (mut masks, mut set) = ([i32x4::ZERO; 1 << LANES], 0);
    while set < 1 << LANES {
        let (mut lanes, mut lane) = ([0; LANES], 0);
        while lane < LANES {
            lanes[lane] = -((set >> lane & 1) as i32);
            lane += 1;
        }
        masks[set] = i32x4::from_array(lanes);
        set += 1;
    }
    masks
};

#[inline]
fn mask(lanes: u8) -> i32x4 {
    MASKS[usize::from(lanes) % MASKS.len()]
}

/// An item, and those of its lanes that conflict with some position.
#[derive(Clone, Copy)]
struct Rival {
    item: u32,
    lanes: u8,
}

impl Rival {
    /// Whether the item is shown in one of those lanes.
    #[inline]
    fn holds(self, lanes: &[u8]) -> bool {
        u32::from(self.lanes) >> lanes[self.item as usize] & 1 != 0
    }
}

/// The conflicts of every position, in one list.
struct Graph {
    conflicts: Vec<Rival>,
    starts: Vec<u32>,
}

impl Graph {
    fn new(problem: &Problem) -> Option<Self> {
        let (mut graph, mut neighbours) = (Self { conflicts: Vec::new(), starts: vec![0] }, Neighbours::new(problem));
        let rects: Vec<_> = problem.tracks.iter().map(Track::first_rect).collect();
        let of = |i: usize| &rects[problem.items[i].tracks.start as usize..problem.items[i].tracks.end as usize];
        for i in 0..problem.items.len() {
            let near: SmallVec<[usize; 64]> = neighbours.of(problem, i).collect();
            for lane in 0..LANES {
                for (j, here) in of(i).get(lane).into_iter().flat_map(|here| near.iter().map(move |&j| (j, here))) {
                    let lanes = (0..)
                        .zip(of(j))
                        .fold(0, |lanes, (k, there)| lanes | u8::from(problem.clash(i, here, j, there)) << k);
                    if lanes != 0 {
                        graph.conflicts.push(Rival { item: j as u32, lanes });
                    }
                }
                graph.starts.push(graph.conflicts.len() as u32);
            }
            if graph.conflicts.len() > DENSEST * rects.len() {
                return None;
            }
        }
        Some(graph)
    }

    #[inline]
    fn of(&self, i: usize, lane: u8) -> &[Rival] {
        let position = i * LANES + usize::from(lane);
        &self.conflicts[self.starts[position] as usize..self.starts[position + 1] as usize]
    }
}

struct Search<'a> {
    problem: &'a Problem,
    graph: &'a Graph,
    rng: Rng,
    worths: Vec<i32>,
    lanes: Vec<u8>,
    blocked: Vec<i32x4>,
    /// Each item that changed in this chain, with its earlier lane.
    log: Vec<(u32, u8)>,
    /// Evicted labels, with the lanes that would evict their successors in turn.
    evicted: Vec<Rival>,
    candidates: Vec<u32>,
    gain: i64,
}

/// Whether this search can do a plan.
pub(super) fn suits(problem: &Problem, plan: &Plan) -> bool {
    // A label that rounding has moved off its position has no lane.
    let has_lanes = |(i, item): (usize, &Item)| {
        item.tracks.len() <= LANES
            && (item.shown.is_none() || !problem.is_free(i) || lane_of(problem, i, item.shown) != HIDDEN)
    };
    plan.is_long()
        && (plan.change_penalty == 0.0 || problem.items.iter().all(|item| item.previous == Previous::Open))
        && problem.tracks.iter().all(Track::is_fixed)
        && problem.tiers().len() == 1
        && problem.items.iter().enumerate().all(has_lanes)
}

fn lane_of(problem: &Problem, i: usize, rect: Option<Rect>) -> u8 {
    problem.tracks_of(i).iter().position(|track| Some(track.first_rect()) == rect).map_or(HIDDEN, |lane| lane as u8)
}

/// Anneals a labeling, unless the map is too dense. Returns the number of kicks.
pub(super) fn anneal(
    problem: &Problem,
    plan: &Plan,
    labeling: &mut Labeling,
    is_cancelled: impl Fn() -> bool,
) -> Option<u64> {
    let (count, items) = (problem.items.len(), &problem.items);
    let graph = Graph::new(problem)?;
    let free: Vec<_> = (0..count).filter(|&i| problem.is_free(i)).collect();
    let heaviest = free.iter().map(|&i| items[i].weight).fold(f64::MIN_POSITIVE, f64::max);
    let unit = f64::from(NEVER / 2) / free.iter().map(|&i| items[i].weight / heaviest).sum::<f64>().max(1.0);
    let worths = items.iter().map(|item| ((item.weight / heaviest).min(1.0) * unit) as i32 + 1).collect();
    let (log, evicted, candidates) = Default::default();
    let (rng, lanes, blocked) = (Rng::with_seed(plan.seed), vec![HIDDEN; count], vec![i32x4::ZERO; count]);
    let mut search = Search { problem, graph: &graph, rng, worths, lanes, blocked, log, evicted, candidates, gain: 0 };
    search.start_from(labeling);

    let sweeps = (plan.sweeps * PACE) as usize;
    let (mut heat, cooling) = (plan.heat[0], libm::pow(plan.heat[1] / plan.heat[0], 1.0 / sweeps as f64));
    let (mut best, mut kicks) = (search.lanes.clone(), 0);
    for _ in (0..sweeps).take_while(|_| !is_cancelled()) {
        for &i in free.iter().take_while(|_| !is_cancelled()) {
            if search.lanes[i] == HIDDEN {
                search.kick(i, heat);
                kicks += 1;
            }
        }
        splice(&mut best, &mut search);
        heat *= cooling;
    }
    free.into_iter().for_each(|i| labeling[i] = problem.tracks_of(i).get(usize::from(best[i])).map(Track::first_rect));
    Some(kicks)
}

impl Current for Search<'_> {
    type Place = u8;
    const HIDDEN: u8 = HIDDEN;

    fn place_of(&self, i: usize) -> u8 {
        self.lanes[i]
    }

    fn worth_at(&self, i: usize, _: u8) -> i64 {
        self.worths[i].into()
    }

    fn rivals(&mut self, i: usize, lane: u8, visit: impl FnMut(usize)) {
        self.graph.of(i, lane).iter().filter(|c| c.holds(&self.lanes)).map(|c| c.item as usize).for_each(visit);
    }
}

impl Search<'_> {
    fn start_from(&mut self, labeling: &Labeling) {
        let (problem, mut neighbours) = (self.problem, Neighbours::new(self.problem));
        for i in 0..labeling.len() {
            let fixed: SmallVec<[_; 8]> = neighbours
                .of(problem, i)
                .filter(|&j| !problem.is_free(j))
                .filter_map(|j| Some((j, labeling[j]?)))
                .collect();
            let is_open =
                |track: &Track| !fixed.iter().any(|(j, there)| problem.clash(i, &track.first_rect(), *j, there));
            self.blocked[i] += i32x4::from_array(std::array::from_fn(|lane| {
                if problem.tracks_of(i).get(lane).is_some_and(is_open) { 0 } else { NEVER }
            }));
            self.set(i, lane_of(problem, i, labeling[i]));
        }
    }

    #[inline]
    fn set(&mut self, i: usize, lane: u8) {
        let old = std::mem::replace(&mut self.lanes[i], lane);
        for (lane, worth) in
            [(old, -self.worths[i]), (lane, self.worths[i])].into_iter().filter(|change| change.0 != HIDDEN)
        {
            let worth = i32x4::splat(worth);
            self.graph.of(i, lane).iter().for_each(|c| self.blocked[c.item as usize] += worth & mask(c.lanes));
        }
    }

    /// Shows a hidden item, and evicts its blockers.
    fn place(&mut self, i: usize, lane: u8) {
        let (start, worth) = (self.evicted.len(), i32x4::splat(self.worths[i]));
        for &conflict in self.graph.of(i, lane) {
            self.blocked[conflict.item as usize] += worth & mask(conflict.lanes);
            if conflict.holds(&self.lanes) {
                self.evicted.push(conflict);
            }
        }
        (start..self.evicted.len()).for_each(|k| self.evict(self.evicted[k].item as usize));
        self.log.push((i as u32, std::mem::replace(&mut self.lanes[i], lane)));
        self.gain += i64::from(self.worths[i]);
    }

    /// Hides a label, and notes the hidden ones that then outweigh their blockers.
    fn evict(&mut self, j: usize) {
        let (lane, worth) = (std::mem::replace(&mut self.lanes[j], HIDDEN), i32x4::splat(self.worths[j]));
        self.log.push((j as u32, lane));
        self.gain -= i64::from(self.worths[j]);
        for &Rival { item, lanes } in self.graph.of(j, lane) {
            let k = item as usize;
            self.blocked[k] -= worth & mask(lanes);
            if (self.lanes[k] == HIDDEN) & self.blocked[k].simd_lt(i32x4::splat(self.worths[k])).any() {
                self.candidates.push(item);
            }
        }
    }

    /// The least blocked of an item's lanes but for those `barred`, and what taking it gains.
    #[inline]
    fn offer(&mut self, i: usize, barred: u8) -> (u8, i32) {
        let costs = self.blocked[i] | (mask(barred) & i32x4::splat(NEVER));
        let (costs, turn) = (costs.to_array(), self.rng.u8(..) % LANES as u8);
        let key = |lane: u8| i64::from(costs[usize::from(lane)]) << 8 | i64::from(lane ^ turn);
        let least = key(0).min(key(1)).min(key(2).min(key(3)));
        (least as u8 ^ turn, self.worths[i] - (least >> 8) as i32)
    }

    fn kick(&mut self, hidden: usize, heat: f64) {
        let (mut i, mut lane) = (hidden, self.rng.u8(..self.problem.items[hidden].tracks.len() as u8));
        let worth = f64::from(self.worths[hidden]);
        if self.rng.f64() < NEIGHBOUR_KICKS {
            let near = self.graph.of(i, lane);
            let neighbour =
                self.rng.one_of(near).map(|conflict| conflict.item as usize).filter(|&j| self.lanes[j] != HIDDEN);
            (i, lane) = neighbour.map_or((i, lane), |j| (j, self.offer(j, 1 << self.lanes[j]).0));
        }
        let cost = self.blocked[i].to_array()[usize::from(lane)];
        if cost >= NEVER
            || lane == self.lanes[i]
            || f64::from(cost - self.worths[i]) * self.rng.f64().sqrt() > KICK_RISK * worth
        {
            return;
        }
        self.gain = 0;
        if self.lanes[i] != HIDDEN {
            self.evict(i);
        }
        let (mut best, mut length) = ((heat * worth * libm::log(1.0 - self.rng.f64())) as i64, 0);
        let (mut next, mut losing_moves) = (Some((i, lane)), LOSING_MOVES);
        for _ in 0..MOVES {
            let Some((i, lane)) = next else { break };
            self.place(i, lane);
            if self.gain >= best {
                (best, length) = (self.gain, self.log.len());
            }
            if ((best - self.gain) as f64) > HOPELESS * worth && self.evicted.is_empty() {
                break;
            }
            next = self.react(&mut losing_moves);
        }
        while self.log.len() > length
            && let Some((i, lane)) = self.log.pop()
        {
            self.set(i as usize, lane);
        }
        self.log.clear();
        self.evicted.clear();
        self.candidates.clear();
    }

    /// The chain's next move: of an evicted label, or else of a hidden one that gains by it.
    fn react(&mut self, losing_moves: &mut u32) -> Option<(usize, u8)> {
        while let Some(Rival { item, lanes }) = self.evicted.pop() {
            let (j, may_lose) = (item as usize, *losing_moves > 0);
            let (lane, gain) = self.offer(j, lanes);
            if self.lanes[j] == HIDDEN
                && (gain > 0 || (may_lose && f64::from(gain) >= -RISK * f64::from(self.worths[j])))
            {
                *losing_moves -= u32::from(gain <= 0);
                return Some((j, lane));
            }
        }
        while !self.candidates.is_empty() {
            let k = self.candidates.swap_remove(self.rng.below(self.candidates.len())) as usize;
            if self.lanes[k] == HIDDEN
                && let (lane, 1..) = self.offer(k, 0)
            {
                return Some((k, lane));
            }
        }
        None
    }
}
