//! Force-directed annealing: Ebner, Klau and Weiskircher, "Label Number Maximization in the Slider Model".
//!
//! Every label starts out shown. Labels repel each other, overlapping ones strongly, and slide where
//! that pushes them or jump to another side of their point. Where overlaps survive the cooling, the
//! label with the most overlap for its weight goes.

use fastrand::Rng;

use super::{Ground, Labeling, Problem, Solution, Task, neighbours::Neighbours, problem::ordered};
use crate::geometry::{Rect, Track, Tracks};
use crate::model::Outcome;
use crate::solve::Choices;

/// The energy of an overlap is this, plus the share of the smaller label that is covered.
const CONTACT: f64 = 0.25;
/// The energy of two labels that touch. It falls with the square of their distance.
const NEARNESS: f64 = 0.004;
/// At first, covering half a label is accepted three times in ten.
const HOT: f64 = (CONTACT + 0.5) / 1.204;
const COLD: f64 = 0.02;
const STAGES: i32 = 15;
/// How often each label with an overlap moves in a stage, and between two removals.
const SWEEPS: usize = 8;
/// A slide's first step, as a share of its track, and how often it may be halved.
const STEP: f64 = 0.2;
const HALVINGS: usize = 5;
/// A label with more overlaps than this is in a pile that no move will clear.
const HOPELESS: usize = 6;

struct Field<'a> {
    task: Task<'a>,
    problem: &'a Problem,
    neighbours: Neighbours,
    labeling: Labeling,
    /// The shown neighbours of the label that is being moved.
    near: Vec<(usize, Rect)>,
}

impl<'a> Field<'a> {
    fn new(task: Task<'a>, labeling: Labeling) -> Self {
        let problem = task.problem;
        Self { task, problem, neighbours: Neighbours::new(problem), labeling, near: Vec::new() }
    }

    fn look_around(&mut self, i: usize) {
        self.near.clear();
        self.near.extend(self.neighbours.of(self.problem, i).filter_map(|j| Some((j, self.labeling[j]?))));
    }

    fn overlaps(&self, i: usize, rect: Rect) -> impl Iterator<Item = &(usize, Rect)> {
        self.near.iter().filter(move |(j, there)| self.problem.clash(i, &rect, *j, there))
    }

    fn energy(&self, i: usize, rect: &Rect) -> f64 {
        let area = |rect: &Rect| rect.width() * rect.height();
        let pair = |(j, there): &(usize, Rect)| {
            let common = rect.intersection(there);
            let (wide, high) = (common.width() / rect.height(), common.height() / rect.height());
            match self.problem.clash(i, rect, *j, there) {
                true if rect.overlaps(there) => CONTACT + area(&common) / area(rect).min(area(there)),
                true => CONTACT + 1.0,
                false => NEARNESS / (1.0 + wide.min(0.0).powi(2) + high.min(0.0).powi(2)),
            }
        };
        self.near.iter().map(pair).sum()
    }

    /// Follows the force along a track, halving the step whenever it overshoots.
    fn slide(&self, i: usize, track: &Track, start: Rect) -> (f64, Rect) {
        let mut best = (self.energy(i, &start), start);
        let (mut step, mut halvings) = (STEP * (track.last.lo - track.first.lo), 0);
        while step > 0.0 && halvings < HALVINGS {
            let at = best.1.span(track.axis).lo;
            let trials = [at + step, at - step]
                .into_iter()
                .map(|edge| track.starting_at(edge))
                .map(|rect| (self.energy(i, &rect), rect));
            match trials.into_iter().find(|trial| trial.0 < best.0) {
                Some(better) => best = better,
                None => (step, halvings) = (step / 2.0, halvings + 1),
            }
        }
        // Steps never end exactly against a neighbour, and a tight gap needs that.
        let spans = self.overlaps(i, best.1).map(|(_, there)| there.span(track.axis));
        let touches = spans
            .flat_map(|span| [track.starting_at(span.hi), track.ending_at(span.lo)])
            .map(|rect| (self.energy(i, &rect), rect));
        touches.fold(best, |best, touch| if touch.0 < best.0 { touch } else { best })
    }

    /// Moves each of `restless` that overlaps another. Returns the labels that may still do so.
    fn sweep(&mut self, restless: Vec<usize>, heat: f64, rng: &mut Rng) -> Vec<usize> {
        let mut next = Vec::new();
        for i in restless {
            let Some(mut rect) = self.labeling[i].filter(|_| !self.task.is_cancelled()) else { continue };
            self.look_around(i);
            if self.overlaps(i, rect).next().is_none() {
                continue;
            }
            let tracks = self.problem.tracks_of(i);
            let (track, start) = match tracks.iter().find(|track| track.holds(&rect)).filter(|_| rng.u8(..4) == 0) {
                Some(track) => (track, rect),
                None => jump(tracks, rng),
            };
            let (energy, moved) = self.slide(i, track, start);
            if energy - self.energy(i, &rect) < -heat * libm::log(rng.f64()) {
                rect = *self.labeling[i].insert(moved);
            }
            next.extend(self.overlaps(i, rect).flat_map(|&(j, _)| [i, j]));
        }
        next.sort_unstable();
        next.dedup();
        next
    }

    /// Hides each label with more than `least` overlaps that is worse off than all those that it overlaps.
    fn thin(&mut self, restless: &mut Vec<usize>, least: usize) -> bool {
        let mut burdens = std::collections::HashMap::new();
        for &i in &*restless {
            let Some(rect) = self.labeling[i].filter(|_| !self.task.is_cancelled()) else { continue };
            self.look_around(i);
            let others: Vec<_> = self.overlaps(i, rect).map(|near| near.0).collect();
            if others.len() > least {
                burdens.insert(i, ((ordered(self.energy(i, &rect) / self.problem.items[i].weight), i), others));
            }
        }
        for (&i, (burden, others)) in &burdens {
            let worse = others.iter().filter(|other| burdens.get(other).is_some_and(|other| other.0 > *burden)).count();
            // In a pile the worst quarter goes at once, or this would take a round for each label.
            if worse <= others.len().saturating_sub(HOPELESS) / 4 {
                self.labeling[i] = None;
            }
        }
        restless.retain(|&i| self.labeling[i].is_some());
        !burdens.is_empty()
    }
}

/// An end or the middle of a random track.
fn jump<'a>(tracks: &'a [Track], rng: &mut Rng) -> (&'a Track, Rect) {
    let track = &tracks[rng.below(tracks.len())];
    (track, track.starting_at([track.first.lo, track.first.lo.midpoint(track.last.lo), track.last.lo][rng.below(3)]))
}

pub(super) fn solve(task: Task) -> Solution {
    let (problem, mut rng) = (task.problem, Rng::with_seed(task.seed));
    let mut restless: Vec<_> = (0..problem.items.len()).collect();
    let mut field = Field::new(task, restless.iter().map(|&i| Some(jump(problem.tracks_of(i), &mut rng).1)).collect());
    while !task.is_cancelled() && field.thin(&mut restless, 4 * HOPELESS) {}
    let stages =
        (0..STAGES).map(|stage| (HOT * libm::pow(COLD / HOT, f64::from(stage) / f64::from(STAGES - 1)), HOPELESS));
    for (heat, least) in stages.chain(std::iter::repeat((4.0 * COLD, 0))) {
        if restless.is_empty() || task.is_cancelled() {
            break;
        }
        // The fewer overlaps are left, the more time each can be given.
        let sweeps = SWEEPS * (problem.items.len() / restless.len()).clamp(1, 48);
        for _ in (0..sweeps).take_while(|_| !task.is_cancelled()) {
            restless = field.sweep(restless, heat, &mut rng);
        }
        field.thin(&mut restless, least);
    }
    let mut ground = Ground::new(problem);
    for (i, rect) in field.labeling.into_iter().enumerate() {
        if let Some(rect) = rect.filter(|_| !task.is_cancelled()) {
            ground.put_near(i, rect);
        }
    }
    (ground.labeling, Outcome::unproven("a heuristic"))
}

/// Lets each label settle where the others press on it least, within the room that they leave.
pub(super) fn spread(task: Task, labeling: &mut Labeling) {
    const PASSES: usize = 6;
    let (problem, mut field) = (task.problem, Field::new(task, std::mem::take(labeling)));
    for i in (0..PASSES).flat_map(|_| 0..problem.items.len()).take_while(|_| !task.is_cancelled()) {
        let Some(rect) = field.labeling[i] else { continue };
        field.look_around(i);
        let mut room = Tracks::from_slice(problem.tracks_of(i));
        field.near.iter().for_each(|(j, there)| problem.subtract(i, *j, there, &mut room));
        let settled = room.iter().map(|track| field.slide(i, track, track.nearest(&rect)));
        field.labeling[i] = Some(
            settled.fold((field.energy(i, &rect), rect), |best, other| if other.0 < best.0 { other } else { best }).1,
        );
    }
    *labeling = field.labeling;
}
