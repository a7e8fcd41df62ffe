use std::{fmt, str::FromStr};

use super::{Effort, Invalid};
use crate::geometry::Rect;

/// An algorithm that labels a whole map or a region. `docs/solvers.md` says which to use when.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Solver {
    /// The search that also repairs edits.
    #[default]
    Anneal,
    /// The rule of web map renderers: heaviest first, into the first free position.
    FirstFit,
    /// The greedy that always takes the label with the leftmost right edge.
    Leftmost,
    /// Line stabbing with weights.
    Stabbing,
    /// Force-directed annealing, for sliders.
    Force,
    /// Reduction rules, then the position with the fewest conflicts first.
    MinConflict,
    /// Branch and bound.
    Exact,
    /// The approximation scheme that solves horizontal strips exactly.
    Shifting,
}

impl Solver {
    /// Every solver.
    pub const ALL: &[Self] = &[
        Self::Anneal,
        Self::FirstFit,
        Self::Leftmost,
        Self::Stabbing,
        Self::Force,
        Self::MinConflict,
        Self::Exact,
        Self::Shifting,
    ];

    /// The name on the command line.
    pub fn name(self) -> &'static str {
        ["anneal", "first-fit", "leftmost", "stabbing", "force", "min-conflict", "exact", "shifting"][self as usize]
    }
}

impl fmt::Display for Solver {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Solver {
    type Err = String;

    fn from_str(name: &str) -> Result<Self, String> {
        super::settings::by_name(Self::ALL, Self::name, "solver", name)
    }
}

/// What to run on a labeling that already exists.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct SolverOptions {
    /// The algorithm.
    pub solver: Solver,
    /// How long `anneal` works. It also sets the default `budget`.
    pub effort: Effort,
    /// The share of the optimum that `stabbing` and `shifting` may give up to save time.
    pub epsilon: f64,
    /// The steps that `exact` and `shifting` may take.
    pub budget: Option<u64>,
    /// Only labels whose points lie here may change, apart from those that then find room.
    pub region: Option<Rect>,
    /// Whether to take the solver's labels even if they show less than the present ones.
    pub replace: bool,
    /// Whether to even out the spacing afterwards.
    pub spread: bool,
}

impl Default for SolverOptions {
    fn default() -> Self {
        let (solver, effort) = Default::default();
        Self { solver, effort, epsilon: 0.25, budget: None, region: None, replace: false, spread: false }
    }
}

impl SolverOptions {
    pub(crate) fn check(&self) -> Result<(), Invalid> {
        Invalid::unless_in("epsilon", self.epsilon, 0.001, 1.0)
    }

    pub(crate) fn steps(&self) -> u64 {
        self.budget.unwrap_or([20_000_000, 500_000_000, 10_000_000_000][self.effort as usize])
    }
}

/// What a solver achieved.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Outcome {
    /// How the solver's labels compare with the optimum.
    pub guarantee: Guarantee,
    /// A weight that the labels which were free to move cannot exceed, if the solver proved one.
    pub upper_bound: Option<f64>,
}

impl Outcome {
    pub(crate) fn unproven(reason: &str) -> Self {
        Self { guarantee: Guarantee::None(reason.into()), upper_bound: None }
    }
}

/// What is known about how a solver's result compares with the optimum.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Guarantee {
    /// No labeling shows more weight.
    Optimal,
    /// It shows at least this share of the optimum's weight.
    Factor(f64),
    /// Nothing is promised, for this reason.
    None(String),
}

impl fmt::Display for Guarantee {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Optimal => f.write_str("proven optimal"),
            Self::Factor(factor) => write!(f, "at least {:.1}% of the optimum", (factor * 1000.0).floor() / 10.0),
            Self::None(reason) => write!(f, "no guarantee: {reason}"),
        }
    }
}
