use std::{io::Write, path::PathBuf};

use anyhow::{Context, Result, bail};

use super::flags::{Connection, FontFiles, Input, SettingFlags, SolverFlags};
use crate::model::{Explanation, Invalid, Position};

#[derive(clap::Args)]
pub(super) struct Explain {
    /// The feature's id
    #[arg(allow_negative_numbers = true)]
    id: String,
    /// Ask a daemon about this session
    #[arg(long, value_name = "NAME")]
    session: Option<String>,
    /// Label this file as place does, with no daemon
    #[arg(long, value_name = "FILE")]
    file: Option<PathBuf>,
    /// In a zoom range, the zoom to ask about [default: the highest]
    #[arg(long, value_name = "ZOOM")]
    at_zoom: Option<f64>,
    #[command(flatten)]
    fonts: FontFiles,
    #[command(flatten)]
    connection: Connection,
    #[command(flatten)]
    settings: SettingFlags,
    #[command(flatten)]
    solver: SolverFlags,
    #[command(flatten)]
    input: Input,
}

impl Explain {
    async fn ask(&self) -> Result<Explanation> {
        self.at_zoom.iter().try_for_each(|&zoom| Invalid::unless_in("--at-zoom", zoom, 0.0, 30.0))?;
        match (&self.file, &self.session) {
            (Some(file), _) => {
                let fonts = self.fonts.load()?;
                let source = self.input.map(file, &self.settings, None, &fonts)?;
                fonts.check(&source.settings)?;
                let obstacles = self.input.obstacles(&source.settings)?;
                let (engine, _) = self.solver.solve(self.solver.solver, source.settings, source.features, obstacles)?;
                engine
                    .explain(&self.id, self.at_zoom)
                    .with_context(|| format!("{} has no feature with the id {:?}", source.name, self.id))
            }
            (None, Some(name)) => {
                Ok(self.connection.connect().await?.session(name).explain(&self.id, self.at_zoom).await?)
            }
            (None, None) => bail!("give --session or --file"),
        }
    }

    pub async fn run(self) -> Result<()> {
        let (Explanation { shown, positions, members }, mut out) = (self.ask().await?, std::io::stdout());
        let reason = if positions.is_empty() && !shown && members.is_empty() {
            ": it has neither size nor text, or is below its lowest zoom"
        } else {
            ""
        };
        writeln!(out, "{:?} is {}{reason}", self.id, if shown { "shown" } else { "hidden" })?;
        if !members.is_empty() {
            writeln!(out, "  it is in a pile of {}: {members:?}", members.len())?;
        }
        for Position { anchor, text, segment, blockers } in positions {
            let place = if segment.from == segment.to {
                segment.from.to_string()
            } else {
                format!("{} to {}", segment.from, segment.to)
            };
            let anchor = if anchor > 0 { format!(" of anchor {anchor}") } else { String::new() };
            let blockers = if blockers.is_empty() {
                "free".into()
            } else {
                blockers.iter().map(ToString::to_string).collect::<Vec<_>>().join(", ")
            };
            let text = if text > 0 { format!(" with short text {text}") } else { String::new() };
            writeln!(out, "  {place}{anchor}{text}: {blockers}")?;
        }
        Ok(())
    }
}
