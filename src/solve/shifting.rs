//! The approximation scheme of van Kreveld, Strijk and Wolff, "Point Set Labeling with Sliding Labels".
//!
//! Horizontal lines as far apart as the highest label stab no label twice. So if every t-th line is
//! kept clear, one of the t ways to do that costs at most 1/t of the optimum. The strips between the
//! clear lines are solved exactly.

use super::{Solution, Task, exact, within};
use crate::geometry::{Rect, Tracks, cut};
use crate::model::{Guarantee, Outcome};

pub(super) fn solve(task: Task) -> Solution {
    let (problem, period) = (task.problem, (1.0 / task.epsilon).ceil().max(2.0));
    let spacing = problem.tracks.iter().map(|track| track.first_rect().height()).fold(0.0, f64::max);
    let area = Rect::enclosing(problem.tracks.iter().map(|track| track.sweep())).unwrap_or_default();
    if area.height() <= (period - 1.0) * spacing {
        return exact::solve(task);
    }
    let (mut best, mut is_exact) = ((f64::MIN, vec![None; problem.items.len()]), true);
    for shift in (0..period as u32).take_while(|_| !task.is_cancelled()) {
        let (first, apart) = (area.y0 + (f64::from(shift) + 0.5) * spacing, period * spacing);
        let between_lines = |i: usize| {
            let mut tracks = Tracks::from_slice(problem.tracks_of(i));
            for sweep in problem.tracks_of(i).iter().map(|track| track.sweep()) {
                for line in ((sweep.y0 - first) / apart).floor() as i64..=((sweep.y1 - first) / apart).ceil() as i64 {
                    let y = first + line as f64 * apart;
                    cut(&mut tracks, |track| track.blocked_by(&Rect::new(f64::MIN, y, f64::MAX, y)));
                }
            }
            tracks
        };
        let (strips, numbers) = problem.part(0..problem.items.len(), between_lines);
        let (labeling, outcome) = exact::solve(Task { problem: &strips, budget: task.budget / period as u64, ..task });
        is_exact &= outcome.guarantee == Guarantee::Optimal;
        if strips.weight_of(&labeling) > best.0 {
            best = (strips.weight_of(&labeling), vec![None; problem.items.len()]);
            numbers.into_iter().zip(labeling).for_each(|(i, rect)| best.1[i] = rect);
        }
    }
    (
        best.1,
        if is_exact {
            within(1.0 - 1.0 / period)
        } else {
            Outcome::unproven("a strip was not solved within the budget")
        },
    )
}
