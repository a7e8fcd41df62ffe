use std::{path::PathBuf, time::Instant};

use anyhow::{Result, ensure};

use super::{
    flags::{FontFiles, Input, Output, SettingFlags, SolverFlags, Source},
    names, report, static_style,
};
use crate::engine::Engine;
use crate::formats::write::Labels;
use crate::model::Feature;

#[derive(clap::Args)]
pub(super) struct Place {
    /// CSV, TSV, GeoJSON or newline-delimited GeoJSON, gzipped or not; `-` is standard input
    file: PathBuf,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    fonts: FontFiles,
    #[command(flatten)]
    settings: SettingFlags,
    #[command(flatten)]
    solver: SolverFlags,
    #[command(flatten)]
    input: Input,
}

impl Place {
    pub fn run(self) -> Result<()> {
        let (began, write, fonts) = (Instant::now(), self.output.open(Some(&self.file))?, self.fonts.load()?);
        self.solver.limit_threads()?;
        let progress = report::progress("reading", None);
        let Source { settings, features, mut notes, .. } = self.input.map(&self.file, &self.settings, None, &fonts)?;
        notes.extend(report::estimated(features.iter().filter(|feature| feature.is_estimated()).count()));
        progress.set_message(format!("placing {}", report::count(features.len(), "label")));
        ensure!(!settings.source_only, "--source-only is for a session that screens read: give it to labeld load");
        fonts.check(&settings)?;
        self.settings.warn_of_unused(&settings);
        self.settings.warn_of_flags_for_edits();
        let obstacles = self.input.obstacles(&settings)?;
        let for_placing = names::without_unused_placements(settings.clone(), &features);
        let (engine, outcome) = self.solver.solve(self.solver.solver, for_placing, features, obstacles)?;
        drop(progress);
        let caveat = write(&Labels { records: engine.records().collect(), settings: &settings, fonts: &fonts })?;
        notes.splice(0..0, caveat);
        if let Some(archive) = self.output.archive() {
            notes.push(static_style::write_beside(archive, &settings, &fonts)?);
        }
        let mut shown = report::shown(engine.totals());
        if engine.settings().has_placements() {
            let (counts, causes) = names::summary(&engine);
            shown = counts;
            notes.extend(causes);
        } else if settings.has_placements() {
            notes.push("the file has no line and no area to name".into());
        }
        notes.extend(outcome.map(|outcome| self.solver.describe(&outcome)));
        if self.settings.preset.is_none() && is_crowded(&engine) {
            notes.push("the map is crowded, and --preset readable makes it easier to read".into());
        }
        report::summary(&shown, began.elapsed(), &notes);
        // The process ends here, which frees a million features far sooner than dropping them.
        std::mem::forget(engine);
        Ok(())
    }
}

/// Whether a quarter of the names find no room at the lowest zoom, while nothing makes it clear whose each name is.
fn is_crowded(engine: &Engine) -> bool {
    let lowest = *engine.settings().space.levels().start();
    let (mut named, mut waiting) = (0_usize, 0);
    let is_point = |feature: &Feature| feature.geometry().is_none() && feature.repeat().is_none();
    for record in engine.records().filter(|record| record.feature().text().is_some() && is_point(record.feature())) {
        named += 1;
        waiting += usize::from(record.label().is_none_or(|label| label.min_zoom > lowest));
    }
    engine.settings().clearance == 0.0 && waiting > 10 && 4 * waiting > named
}
