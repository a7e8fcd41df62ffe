use std::num::NonZeroUsize;

use anyhow::Result;

use crate::engine::Engine;
use crate::model::{Edit, Effort, Feature, Outcome, Settings, Solver, SolverOptions};

#[derive(clap::Args)]
#[command(next_help_heading = "Solver")]
pub(crate) struct SolverFlags {
    /// anneal, first-fit, leftmost, stabbing, force, min-conflict, exact or shifting
    #[arg(long, default_value_t)]
    pub solver: Solver,
    /// The share of the optimum that stabbing and shifting may give up
    #[arg(long, value_name = "X", default_value_t = SolverOptions::default().epsilon)]
    epsilon: f64,
    /// The steps that exact and shifting may take [default: set by --effort]
    #[arg(long, value_name = "STEPS")]
    budget: Option<u64>,
    /// Even out the spacing afterwards, which hides nothing
    #[arg(long)]
    spread: bool,
    /// The threads to use, which make no difference to the labels [default: one for each core]
    #[arg(long, value_name = "N")]
    threads: Option<NonZeroUsize>,
}

impl SolverFlags {
    /// Holds reading and writing to the number of threads too.
    pub fn limit_threads(&self) -> Result<()> {
        Ok(self.threads.iter().try_for_each(|threads| crate::engine::threads::pool_of(threads.get()).build_global())?)
    }

    /// What has to run after the features are in, if anything.
    pub fn options(&self, solver: Solver, effort: Effort) -> Option<SolverOptions> {
        let (epsilon, budget, spread, replace) = (self.epsilon, self.budget, self.spread, solver != Solver::Anneal);
        (replace || spread).then_some(SolverOptions { solver, effort, epsilon, budget, region: None, replace, spread })
    }

    /// Labels features that have been measured.
    pub fn solve(
        &self,
        solver: Solver,
        mut settings: Settings,
        features: Vec<Feature>,
        obstacles: Vec<Edit>,
    ) -> Result<(Engine, Option<Outcome>)> {
        let options = self.options(solver, settings.effort);
        if solver != Solver::Anneal {
            settings.effort = Effort::Fast;
        }
        let mut engine = Engine::new(settings)?;
        engine.set_threads(self.threads);
        engine.apply(features.into_iter().map(Edit::Upsert).chain(obstacles))?;
        let outcome = options.map(|options| engine.optimize(options)).transpose()?.map(|(_, outcome)| outcome);
        Ok((engine, outcome))
    }

    pub fn describe(&self, outcome: &Outcome) -> String {
        let bound = outcome.upper_bound.map(|bound| format!(", and no labeling shows a weight above {bound}"));
        format!("{}: {}{}", self.solver, outcome.guarantee, bound.unwrap_or_default())
    }
}
