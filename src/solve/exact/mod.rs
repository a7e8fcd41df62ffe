//! The optimum, for fixed positions and sliders.
//!
//! A *core* is a set of features that cannot all be shown, so every labeling hides one of each. The
//! lightest set that meets all known cores (`hitting`) therefore bounds the hidden weight from below.
//! If all other features can be shown (`fit`), that is the optimum; if not, there is a further core.
//! Both steps are branch and bound, on one connected component at a time.

mod fit;
mod hitting;

use std::sync::atomic::{AtomicBool, Ordering};

use fit::{Choices, Fitter, Spot};
use hitting::Cores;

use super::{Ground, Labeling, Solution, Task, anneal, neighbours::Neighbours};
use crate::geometry::Rect;
use crate::model::{Guarantee, Outcome};

/// Two sums of weights count as equal within this share.
const ROUNDING: f64 = 1e-12;
/// Past this many pairs of neighbours, no proof is tried.
const MOST_PAIRS: usize = 20_000_000;

/// The steps have run out.
struct Spent;

struct Budget<'a> {
    left: u64,
    cancel: &'a AtomicBool,
}

impl Budget<'_> {
    fn spend(&mut self, steps: usize) -> Result<(), Spent> {
        self.left =
            self.left.checked_sub(steps as u64 + 1).filter(|_| !self.cancel.load(Ordering::Relaxed)).ok_or(Spent)?;
        Ok(())
    }
}

/// Features are numbered by their first item.
struct Search<'a> {
    fitter: Fitter<'a>,
    weights: Vec<f64>,
    /// The labeling that is being worked on, and the best so far.
    current: Vec<Option<Spot>>,
    best: Vec<Option<Spot>>,
}

pub(super) fn solve(task: Task) -> Solution {
    let problem = task.problem;
    let sweeps = (task.budget as f64 / 400.0 / problem.items.len().max(1) as f64).clamp(20.0, 2000.0);
    let plan = anneal::Plan { heat: [0.3, 0.04], ..anneal::Plan::cold(sweeps, task.seed) };
    improve(task, anneal::solve(problem, &plan, task.cancel).0)
}

/// Starts from any labeling. Markers and repeated texts are left out of the proof, so the bound holds with them too.
pub(super) fn improve(task: Task, start: Labeling) -> Solution {
    let problem = task.problem;
    let Some(mut search) = Search::new(task, &start) else {
        return (start, Outcome::unproven("the map is too dense for a proof"));
    };
    let everyone: Vec<_> = (0..problem.items.len()).filter(|&f| !search.fitter.choices[f].is_empty()).collect();
    let mut bound: f64 = everyone.iter().map(|&f| search.weights[f]).sum();
    let (mut components, free) = search.fitter.reduce(everyone);
    free.into_iter().for_each(|(f, spot)| search.best[f] = Some(spot));
    components.sort_by_key(Vec::len);
    let (mut left, mut is_finished) = (task.budget, true);
    for (done, component) in components.iter().enumerate() {
        // The small ones come first, and leave what they do not need to the large.
        let allowance = left / (components.len() - done).min(8) as u64;
        let mut hidden = 0.0;
        search.fitter.budget.left = allowance;
        is_finished &= search.prove(component, &mut hidden).is_ok();
        left -= allowance - search.fitter.budget.left;
        bound -= hidden;
    }
    let mut ground = Ground::new(problem);
    search.best.iter().flatten().for_each(|&(i, rect)| ground.put_near(i, rect));
    let labeling =
        if problem.weight_of(&ground.labeling) >= problem.weight_of(&start) { ground.labeling } else { start };
    let proven: f64 = search.best.iter().flatten().map(|spot| problem.items[spot.0].weight).sum();
    let weight = problem.weight_of(&labeling);
    let outcome = match (is_finished, weight >= proven * (1.0 - ROUNDING)) {
        (true, true) => Outcome { guarantee: Guarantee::Optimal, upper_bound: Some(weight) },
        (true, false) => Outcome { upper_bound: Some(bound), ..Outcome::unproven("markers or a repeat distance") },
        (false, _) => Outcome { upper_bound: Some(bound.max(weight)), ..Outcome::unproven("the budget was spent") },
    };
    (labeling, outcome)
}

impl<'a> Search<'a> {
    fn new(task: Task<'a>, start: &[Option<Rect>]) -> Option<Self> {
        let (problem, owners, count) = (task.problem, task.problem.owners(), task.problem.items.len());
        let (mut choices, mut near, mut best) =
            (vec![Choices::new(); count], vec![Vec::new(); count], vec![None; count]);
        let (mut neighbours, mut pairs) = (Neighbours::new(problem), 0);
        for (i, &f) in owners.iter().enumerate() {
            choices[f].extend(problem.tracks_of(i).iter().map(|&track| (i, track)));
            best[f] = best[f].or(start[i].map(|rect| (i, rect)));
            let meets = |&j: &usize| {
                problem.tracks_of(i).iter().any(|a| problem.tracks_of(j).iter().any(|b| a.sweep().overlaps(&b.sweep())))
            };
            near[f].extend(neighbours.of(problem, i).filter(meets).map(|j| owners[j]).filter(|&other| other != f));
            near[f].sort_unstable();
            near[f].dedup();
            pairs += near[f].len();
            if pairs > MOST_PAIRS {
                return None;
            }
        }
        let fitter = Fitter::new(choices, near, Budget { left: u64::MAX, cancel: task.cancel });
        Some(Self {
            fitter,
            weights: problem.items.iter().map(|item| item.weight).collect(),
            current: vec![None; count],
            best,
        })
    }

    /// Raises `bound`, a weight that every labeling of the component hides, until the best one hides no more.
    fn prove(&mut self, component: &[usize], bound: &mut f64) -> Result<(), Spent> {
        component.iter().for_each(|&f| self.current[f] = self.best[f]);
        let (mut cores, mut hidden) = (Cores::default(), Vec::new());
        loop {
            let loss = |labeling: &[Option<Spot>]| {
                component.iter().filter(|&&f| labeling[f].is_none()).map(|&f| self.weights[f]).sum::<f64>()
            };
            if loss(&self.current) < loss(&self.best) {
                component.iter().for_each(|&f| self.best[f] = self.current[f]);
            }
            if loss(&self.best) * (1.0 - ROUNDING) <= *bound {
                return Ok(());
            }
            hidden.iter().for_each(|&f: &usize| self.current[f] = None);
            let wanted: Vec<_> = component
                .iter()
                .copied()
                .filter(|f| self.current[*f].is_none() && hidden.binary_search(f).is_err())
                .collect();
            for f in wanted {
                // Any core among the features that are shown is new, and one that is hidden for it may let others in.
                while let Some(core) = self.insert(f)? {
                    let victim = cores.add(core, &self.weights);
                    if victim == f {
                        break;
                    }
                    self.current[victim] = None;
                }
            }
            hidden = cores.lightest_cover(&self.weights, &mut self.fitter.budget)?;
            *bound = hidden.iter().map(|&f| self.weights[f]).sum();
        }
    }

    /// Shows a feature without hiding another, or returns a core with it. Looks ever farther until one of the two is sure.
    fn insert(&mut self, f: usize) -> Result<Option<Vec<usize>>, Spent> {
        let (mut ball, mut read) = (vec![f], 0);
        let mut seen = std::collections::HashSet::from([f]);
        for size in std::iter::successors(Some(4), |size| Some(size + size / 2)) {
            while ball.len() < size && read < ball.len() {
                ball.extend(
                    self.fitter.near[ball[read]].iter().filter(|&&g| self.current[g].is_some() && seen.insert(g)),
                );
                read += 1;
            }
            if self.fitter.fit(&ball, &self.current, false)?.is_none() {
                break;
            }
            if let Some(spots) = self.fitter.fit(&ball, &self.current, true)? {
                spots.into_iter().for_each(|(g, spot)| self.current[g] = Some(spot));
                return Ok(None);
            }
        }
        // The smaller a core, the more it says. The farthest features are the first to be tried without.
        for k in (1..ball.len()).rev() {
            let g = ball.remove(k);
            if self.fitter.fit(&ball, &self.current, false)?.is_some() {
                ball.push(g);
            }
        }
        Ok(Some(ball))
    }
}
