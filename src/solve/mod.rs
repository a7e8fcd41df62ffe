//! Algorithms on a bounded problem: the annealing search, and one module for each classic solver.
//!
//! A classic solver is a function from a [`Task`] to a [`Solution`]. It sees one tier at a time, with
//! all that cannot move already cut out of the tracks.

pub(crate) mod anneal;
mod exact;
mod first_fit;
mod footprint;
mod force;
mod ground;
mod leftmost;
mod links;
mod min_conflict;
mod neighbours;
mod problem;
mod random;
pub(crate) mod ranges;
mod reaches;
mod shifting;
mod stabbing;
#[cfg(test)]
mod tests;

use std::sync::atomic::{AtomicBool, Ordering};

pub(crate) use footprint::{Base, CollisionGroup, Conflict, Footprint, Text};
use ground::Ground;
pub(crate) use links::Namesakes;
pub(crate) use problem::{Item, Labeling, Previous, Problem, is_loss, ordered};
pub(crate) use random::Choices;

use crate::model::{Guarantee, Invalid, Outcome, Solver, SolverOptions};

/// What a classic solver is given. Every item is hidden, and free to move.
#[derive(Clone, Copy)]
struct Task<'a> {
    problem: &'a Problem,
    epsilon: f64,
    budget: u64,
    seed: u64,
    cancel: &'a AtomicBool,
}

impl Task<'_> {
    /// If so, the solver returns any labeling that is free of overlap.
    fn is_cancelled(&self) -> bool {
        self.cancel.load(Ordering::Relaxed)
    }
}

type Solution = (Labeling, Outcome);

fn within(factor: f64) -> Outcome {
    Outcome { guarantee: Guarantee::Factor(factor), upper_bound: None }
}

/// Refuses a solver that does not apply, given whether any label slides.
pub(crate) fn check_model(solver: Solver, slides: bool) -> Result<(), Invalid> {
    let problem = "force applies to the models 1sh, 1sv, 2sh, 2sv and 4s; for fixed positions there are \
        anneal, first-fit, leftmost, stabbing, min-conflict, exact and shifting";
    if solver == Solver::Force && !slides { Err(Invalid::new("solver", problem)) } else { Ok(()) }
}

pub(crate) fn run(problem: &Problem, options: &SolverOptions, plan: &anneal::Plan, cancel: &AtomicBool) -> Solution {
    let task = Task { problem, epsilon: options.epsilon, budget: options.steps(), seed: plan.seed, cancel };
    let solver = match options.solver {
        Solver::Anneal => None,
        Solver::FirstFit => Some(first_fit::solve as fn(Task) -> Solution),
        Solver::Leftmost => Some(leftmost::solve as _),
        Solver::Stabbing => Some(stabbing::solve as _),
        Solver::Force => Some(force::solve as _),
        Solver::MinConflict => Some(min_conflict::solve as _),
        Solver::Exact => Some(exact::solve as _),
        Solver::Shifting => Some(shifting::solve as _),
    };
    let (mut labeling, mut outcome) = match solver {
        Some(solver) => tier_by_tier(task, solver, matches!(options.solver, Solver::Leftmost | Solver::Stabbing)),
        None => (anneal::solve(problem, plan, cancel).0, Outcome::unproven("a heuristic")),
    };
    if options.spread {
        force::spread(task, &mut labeling);
    }
    if task.is_cancelled() {
        outcome = Outcome::unproven("it was cancelled");
    }
    (labeling, outcome)
}

/// The proof of a greedy may need every position to be open.
fn tier_by_tier(task: Task, solver: fn(Task) -> Solution, is_greedy: bool) -> Solution {
    let (problem, tiers) = (task.problem, task.problem.tiers());
    let mut ground = Ground::new(problem);
    let fixed = problem.items.iter().enumerate().filter(|&(i, _)| !problem.is_free(i));
    fixed.filter_map(|(i, item)| Some((i, item.shown?))).for_each(|(i, rect)| ground.put(i, rect));
    let has_fixed = ground.labeling.iter().any(Option::is_some);
    let mut outcome = Outcome { guarantee: Guarantee::Optimal, upper_bound: None };
    for tier in &tiers {
        let (open, numbers) = problem.part(tier.iter().copied(), |i| ground.room(i));
        let (labeling, own) = solver(Task { problem: &open, budget: task.budget / tiers.len() as u64, ..task });
        numbers
            .into_iter()
            .zip(labeling)
            .filter_map(|(i, rect)| Some((i, rect?)))
            .for_each(|(i, rect)| ground.put(i, rect));
        outcome = match own.guarantee {
            _ if tiers.len() > 1 => Outcome::unproven("several tiers"),
            Guarantee::Factor(_) if is_greedy && has_fixed => Outcome::unproven("immovable labels"),
            _ => own,
        };
    }
    (ground.labeling, outcome)
}
