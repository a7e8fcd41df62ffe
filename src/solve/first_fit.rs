//! The rule of web map renderers, as a baseline: the heaviest first, into its first free position.

use super::{Ground, Solution, Task};
use crate::model::Outcome;

pub(super) fn solve(Task { problem, .. }: Task) -> Solution {
    let mut order: Vec<_> = (0..problem.items.len()).collect();
    order.sort_by(|&a, &b| problem.items[b].weight.total_cmp(&problem.items[a].weight));
    let mut ground = Ground::new(problem);
    for i in order {
        // Renderers do not slide, so the ends of a track come before the positions between them.
        let room = ground.room(i);
        let mut ends = problem.tracks_of(i).iter().flat_map(|track| [track.last_rect(), track.first_rect()]);
        let free =
            ends.find(|end| room.iter().any(|track| track.holds(end))).or(room.first().map(|track| track.last_rect()));
        free.into_iter().for_each(|rect| ground.put(i, rect));
    }
    (ground.labeling, Outcome::unproven("a heuristic"))
}
