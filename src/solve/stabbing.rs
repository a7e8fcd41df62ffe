//! Line stabbing with weights: Poon, Shin, Strijk and Wolff, "Labeling Points with Weights".
//!
//! Horizontal lines one label height apart stab each position once. Labels on lines that are two
//! apart cannot overlap, so the even lines and the odd lines are each a problem of intervals, and one
//! of them holds half the optimum. Heights within a factor of two of each other need three such groups.

use std::{
    cmp::Reverse,
    collections::{BinaryHeap, HashMap},
};

use super::{Ground, Problem, Solution, Task, problem::ordered, within};
use crate::geometry::{Axis, Rect, Track, Tracks};
use crate::model::Outcome;

/// Every `period`-th line of a class of heights.
#[derive(Clone, Copy)]
struct Group<'a> {
    items: &'a [usize],
    spacing: f64,
    period: i64,
    phase: i64,
}

/// An item's positions on one line.
#[derive(Clone, Copy)]
struct Run {
    line: i64,
    item: usize,
    track: Track,
}

/// Labels, and the share of their group's optimum that they are sure to show.
type Choice = (Vec<(usize, Rect)>, f64);

pub(super) fn solve(task: Task) -> Solution {
    let (problem, owners) = (task.problem, task.problem.owners());
    let height = |i: usize| problem.tracks_of(i)[0].first_rect().height();
    let mut items: Vec<_> = (0..problem.items.len()).collect();
    items.sort_by_key(|&i| ordered(height(i)));
    let (mut groups, mut rest) = (Vec::new(), &items[..]);
    while let Some(&lowest) = rest.first() {
        let (class, higher) = rest.split_at(rest.partition_point(|&i| height(i) <= 2.0 * height(lowest)));
        let period = if height(class[class.len() - 1]) <= height(lowest) * Problem::SAME_HEIGHT { 2 } else { 3 };
        groups.extend((0..period).map(|phase| Group { items: class, spacing: height(lowest), period, phase }));
        rest = higher;
    }
    let is_plain = !problem.has_twins() && problem.tracks.iter().all(Track::is_fixed);
    let choose = |group: &Group, tracks_of: &dyn Fn(usize) -> Tracks| match group.runs(tracks_of) {
        runs if is_plain => by_dynamic_programming(problem, &runs),
        runs => in_two_phases(task, &owners, &runs),
    };
    let weight = |labels: &[(usize, Rect)]| labels.iter().map(|&(i, _)| problem.items[i].weight).sum();
    let mut choices: Vec<_> =
        groups.iter().map(|group| (group, choose(group, &|i| problem.tracks_of(i).into()))).collect();
    choices.sort_by_cached_key(|(_, (labels, _))| Reverse(ordered(weight(labels))));
    let share = choices
        .iter()
        .map(|(_, choice)| choice.1)
        .fold(if problem.has_twins() { share_of_sliders(task) / 2.0 } else { 1.0 }, f64::min);

    // The best group carries the guarantee. The others add what they can in the room that it leaves.
    let mut ground = Ground::new(problem);
    for (rank, (group, (labels, _))) in choices.into_iter().enumerate() {
        let labels = if rank == 0 { labels } else { choose(group, &|i| ground.room(i)).0 };
        labels.iter().for_each(|(i, rect)| ground.put_near(*i, *rect));
    }
    let outcome = match problem.has_side_effects() {
        true => Outcome::unproven("markers or a repeat distance"),
        false => within(share / groups.len().max(2) as f64),
    };
    (ground.labeling, outcome)
}

impl Group<'_> {
    /// In the order of lines, and from left to right.
    fn runs(&self, tracks_of: &dyn Fn(usize) -> Tracks) -> Vec<Run> {
        // An irrational shift keeps the lines off the points of regular maps.
        const SHIFT: f64 = std::f64::consts::FRAC_1_PI;
        let line_of = |rect: Rect| (rect.y0 / self.spacing - SHIFT).ceil() as i64;
        let mut runs = Vec::new();
        for (item, track) in self.items.iter().flat_map(|&i| tracks_of(i).into_iter().map(move |track| (i, track))) {
            let (first, last) = (line_of(track.first_rect()), line_of(track.last_rect()));
            for line in (first..=last).filter(|line| line.rem_euclid(self.period) == self.phase) {
                // A vertical slider covers the same stretch of a line wherever it meets it.
                let track = match track.axis {
                    Axis::X => track,
                    Axis::Y if line == first => Track::fixed(track.first_rect()),
                    Axis::Y => Track::fixed(track.starting_at((line as f64 + SHIFT) * self.spacing)),
                };
                runs.push(Run { line, item, track });
            }
        }
        runs.sort_by_key(|run| (run.line, ordered(run.track.first.lo)));
        runs
    }
}

/// The optimum for fixed positions. Two labels of one point that do not overlap touch at it, so it is
/// enough that no label follows one of its own item.
fn by_dynamic_programming(problem: &Problem, runs: &[Run]) -> Choice {
    let mut runs = runs.to_vec();
    runs.sort_by_key(|run| (run.line, ordered(run.track.first.hi)));
    // For each run, the best chain that ends in it: its weight, and the run before.
    let mut chains: Vec<(f64, Option<usize>)> = Vec::with_capacity(runs.len());
    // Among the first so many runs, the ends of the best chain and of the best that ends in another item.
    let mut leaders = vec![[None::<usize>; 2]];
    for (k, run) in runs.iter().enumerate() {
        let before =
            runs[..k].partition_point(|other| other.line < run.line || other.track.first.hi <= run.track.first.lo);
        let previous = leaders[before].into_iter().flatten().find(|&other| runs[other].item != run.item);
        chains.push((problem.items[run.item].weight + previous.map_or(0.0, |other| chains[other].0), previous));
        let mut ends: Vec<_> = leaders[k].into_iter().flatten().chain([k]).collect();
        ends.sort_by(|&a, &b| chains[b].0.total_cmp(&chains[a].0));
        leaders.push([Some(ends[0]), ends.iter().copied().find(|&end| runs[end].item != runs[ends[0]].item)]);
    }
    let best = std::iter::successors(leaders[runs.len()][0], |&k| chains[k].1);
    (best.map(|k| (runs[k].item, runs[k].track.first_rect())).collect(), 1.0)
}

fn share_of_sliders(task: Task) -> f64 {
    2.0 / (2.0 + task.epsilon)
}

/// The two phases of Berman and DasGupta, "Multi-phase Algorithms for Throughput Maximization for
/// Real-Time Scheduling". The labels weigh at least as much as the values on the stack, and each value
/// pays for one label of the optimum. It may have to pay for two if two points share an x on one line.
fn in_two_phases(task: Task, owners: &[usize], runs: &[Run]) -> Choice {
    let (problem, mut share) = (task.problem, share_of_sliders(task));
    let threshold = 1.0 - share;
    // Each stacked label, with the sum of the values on its line up to it.
    let mut stack: Vec<(Run, Rect, f64)> = Vec::new();
    // Each feature's values, with the line and the right edge at which they were stacked.
    let mut own: HashMap<usize, Vec<(i64, f64, f64)>> = HashMap::new();
    for line in runs.chunk_by(|a, b| a.line == b.line).take_while(|_| !task.is_cancelled()) {
        // Of labels that end together, one that ends at its own point goes last.
        let ends_at_point =
            |run: &Run, rect: &Rect| problem.tracks_of(run.item).iter().any(|track| track.last_rect().x0 >= rect.x1);
        let entry =
            |k: usize, rect: Rect| Reverse((ordered(rect.x1), ends_at_point(&line[k], &rect), k, rect.x0.to_bits()));
        let mut waiting: BinaryHeap<_> = (0..line.len()).map(|k| entry(k, line[k].track.first_rect())).collect();
        let (base, mut begun, mut open) = (stack.len(), 0, Vec::new());
        while let Some(Reverse((_, _, k, left))) = waiting.pop() {
            let (run, stacked) = (line[k], &stack[base..]);
            let rect = run.track.starting_at(f64::from_bits(left));
            if stacked
                .last()
                .is_some_and(|(other, top, _)| other.item != run.item && top.x1 == rect.x1 && ends_at_point(other, top))
            {
                share = share_of_sliders(task) / 2.0;
            }
            let sum = |count: usize| count.checked_sub(1).map_or(0.0, |last| stacked[last].2);
            let (all, clear) = (sum(stacked.len()), sum(stacked.partition_point(|(_, other, _)| other.x1 <= rect.x0)));
            let earlier = own
                .get(&owners[run.item])
                .into_iter()
                .flatten()
                .filter(|&&(line, edge, _)| line < run.line || edge <= rect.x0);
            let weight = problem.items[run.item].weight;
            let value = weight - (all - clear) - earlier.map(|entry| entry.2).sum::<f64>();
            if value <= threshold * weight {
                continue;
            }
            stack.push((run, rect, all + value));
            own.entry(owners[run.item]).or_default().push((run.line, rect.x1, value));
            let reached = line.partition_point(|run| run.track.first.lo < rect.x1);
            open.extend(std::mem::replace(&mut begun, reached)..reached);
            open.retain(|&k| line[k].track.last.lo >= rect.x1);
            waiting.extend(open.iter().map(|&k| entry(k, line[k].track.starting_at(rect.x1))));
        }
    }
    let (mut labels, mut limit) = (Vec::new(), (i64::MAX, 0.0));
    for (run, rect, _) in stack.into_iter().rev() {
        if (run.line, rect.x1) <= limit && own.remove(&owners[run.item]).is_some() {
            labels.push((run.item, rect));
            limit = (run.line, rect.x0);
        }
    }
    (labels, share)
}
