//! Algorithms on a bounded problem: the annealing search, and the classic solvers.

pub(crate) mod anneal;
mod neighbours;
mod problem;

pub(crate) use problem::{Item, Labeling, Past, Problem, Ties, is_loss};
pub(crate) fn run(problem: &Problem, _o: &crate::model::SolverOptions, plan: &anneal::Plan, _c: &std::sync::atomic::AtomicBool) -> (Labeling, crate::model::Outcome) { (anneal::solve(problem, plan).0, crate::model::Outcome::unproven("x")) }
pub(crate) fn check_model(_s: crate::model::Solver, _b: bool) -> Result<(), crate::model::Invalid> { Ok(()) }
