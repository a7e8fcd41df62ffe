//! Always takes the label whose right edge is leftmost: van Kreveld, Strijk and Wolff, "Point Set
//! Labeling with Sliding Labels". With several anchors it is the greedy of Rostamabadi and Ghodsi,
//! "Unit Height k-Position Map Labeling".
//!
//! Every label that the chosen one rules out crosses its right edge, so an optimum of equal heights
//! loses two to it, and the feature's own: a factor of 1/3. If all labels lie in rows, it loses one
//! and the feature's own. With one anchor, the own label shares the point and leaves no room for both
//! others, unless one of those ends exactly at the same edge.

use std::{cmp::Reverse, collections::BinaryHeap};

use super::{Ground, Problem, Solution, Task, problem::ordered, within};
use crate::geometry::{Axis, Rect, Track};
use crate::model::Outcome;

pub(super) fn solve(Task { problem, .. }: Task) -> Solution {
    let key = |rect: &Rect| (ordered(rect.x1), ordered(rect.y1));
    let leftmost = |tracks: &[Track]| tracks.iter().map(Track::first_rect).min_by_key(key);
    let entries = (0..problem.items.len()).filter_map(|i| Some(Reverse((key(&leftmost(problem.tracks_of(i))?), i))));
    let (mut heap, mut ground, mut edges) = (BinaryHeap::from_iter(entries), Ground::new(problem), Vec::new());
    // A key only grows as room is taken, so it is enough to bring it up to date when it comes first.
    while let Some(Reverse((known, i))) = heap.pop() {
        edges.push((known.0, i));
        match leftmost(&ground.room(i)) {
            Some(rect) if key(&rect) <= known => ground.put(i, rect),
            Some(rect) => heap.push(Reverse((key(&rect), i))),
            None => {}
        }
    }
    edges.sort_unstable();
    let has_tie = |(i, rect): (usize, &Option<Rect>)| {
        let Some(rect) = rect.filter(|rect| problem.tracks_of(i).iter().any(|track| track.last_rect().x0 >= rect.x1))
        else {
            return false;
        };
        let level = edges[edges.partition_point(|edge| edge.0 < ordered(rect.x1))..]
            .iter()
            .take_while(|edge| edge.0 == ordered(rect.x1));
        level.into_iter().any(|&(_, j)| j != i && problem.items[j].reach.overlaps(&rect))
    };
    let outcome = if problem.items.iter().any(|item| item.weight != problem.items[0].weight) {
        Outcome::unproven("unequal weights")
    } else if !problem.has_one_height() {
        Outcome::unproven("unequal heights")
    } else if problem.has_side_effects() {
        Outcome::unproven("markers or a repeat distance")
    } else if is_in_rows(problem) || !(problem.has_twins() || ground.labeling.iter().enumerate().any(has_tie)) {
        within(1.0 / 2.0)
    } else {
        within(1.0 / 3.0)
    };
    (ground.labeling, outcome)
}

/// Whether any two positions are level with each other or do not overlap in height.
fn is_in_rows(problem: &Problem) -> bool {
    let mut rows: Vec<_> = problem.tracks.iter().map(|track| track.sweep().span(Axis::Y)).collect();
    rows.sort_unstable_by_key(|row| ordered(row.lo));
    problem.tracks.iter().all(|track| track.axis == Axis::X || track.is_fixed())
        && rows.windows(2).all(|two| two[0] == two[1] || !two[0].overlaps(two[1]))
}
