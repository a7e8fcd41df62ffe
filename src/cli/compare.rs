use std::{io::Write, path::PathBuf, time::Instant};

use anyhow::{Result, ensure};

use super::{
    flags::{FontFiles, Input, SettingFlags, SolverFlags},
    report,
};
use crate::model::{Model, Positions, Settings, Solver};
use crate::solve::check_model;

#[derive(clap::Args)]
pub(super) struct Compare {
    /// A map, as place takes it
    file: PathBuf,
    /// The models to try [default: --model, or 4p,8p,4s]
    #[arg(long, value_delimiter = ',')]
    models: Vec<Model>,
    /// The solvers to try. Each runs in the models that it applies to
    #[arg(long, value_delimiter = ',', default_value = "anneal,first-fit,leftmost,stabbing,force,min-conflict")]
    solvers: Vec<Solver>,
    #[command(flatten)]
    fonts: FontFiles,
    #[command(flatten)]
    settings: SettingFlags,
    #[command(flatten)]
    solver: SolverFlags,
    #[command(flatten)]
    input: Input,
}

impl Compare {
    pub fn run(self) -> Result<()> {
        let (fonts, mut out) = (self.fonts.load()?, std::io::stdout());
        let source = self.input.map(&self.file, &self.settings, None, &fonts)?;
        fonts.check(&source.settings)?;
        let models = match (&self.models[..], self.settings.model) {
            ([], Some(model)) => vec![model],
            ([], None) => vec![Model::FourPosition, Model::EightPosition, Model::FourSlider],
            (given, _) => given.to_vec(),
        };
        let solvers =
            if self.solver.solver == Solver::Anneal { self.solvers } else { vec![Solver::Anneal, self.solver.solver] };
        let mut pairs: Vec<_> =
            models.iter().flat_map(|&model| solvers.iter().map(move |&solver| (model, solver))).collect();
        pairs.retain(|&(model, solver)| check_model(solver, Positions::from(model).slides()).is_ok());
        ensure!(!pairs.is_empty(), "none of these solvers applies to any of these models");
        writeln!(out, "model  solver           labels         weight   share   seconds  guarantee")?;
        for (model, solver) in pairs {
            let (progress, began) = (report::progress(&format!("{solver} in {model}"), None), Instant::now());
            let (engine, outcome) = self.solver.solve(
                solver,
                Settings { positions: model.into(), ..source.settings.clone() },
                source.features.clone(),
                self.input.obstacles(&source.settings)?,
            )?;
            let (seconds, totals) = (began.elapsed().as_secs_f64(), engine.totals());
            let (labels, weight, share) = (totals.shown(), totals.shown_weight(), report::weight_share(totals));
            let guarantee = outcome.map_or("no guarantee: a heuristic".into(), |outcome| outcome.guarantee.to_string());
            drop(progress);
            writeln!(
                out,
                "{model:6} {solver:13} {labels:>9} {weight:>14.2} {share:>6.1}% {seconds:>9.3}  {guarantee}"
            )?;
        }
        report::say(
            [report::count(source.features.len(), "feature")]
                .into_iter()
                .chain(source.notes)
                .collect::<Vec<_>>()
                .join("; "),
        );
        Ok(())
    }
}
