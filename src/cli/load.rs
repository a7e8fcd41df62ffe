//! Files into sessions, and sessions into files.

use std::{path::PathBuf, time::Instant};

use anyhow::{Context, Result, ensure};

use super::{
    flags::{Connection, FontFiles, Input, Output, SettingFlags, SolverFlags, Source},
    report,
};
use crate::client::{self, Answer, Session};
use crate::formats::write::Labels;
use crate::model::{Edit, Feature, Record, Totals, Viewport};
use crate::text::Fonts;

#[derive(clap::Args)]
pub(super) struct Load {
    /// CSV, TSV, GeoJSON or newline-delimited GeoJSON, gzipped or not; `-` is standard input
    file: PathBuf,
    /// The session's name
    #[arg(long, value_name = "NAME")]
    session: String,
    /// Also remove the features that the file lacks
    #[arg(long)]
    replace: bool,
    #[command(flatten)]
    output: Output,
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

/// A refusal, with the file and line of the edit that it names.
pub(super) fn located(error: client::Error, file: &str, line_of: impl FnOnce(usize) -> Option<u64>) -> anyhow::Error {
    match error.edit().and_then(line_of) {
        Some(line) => anyhow::Error::new(error).context(format!("{file}: line {line}")),
        None => error.into(),
    }
}

/// Sends some edits and then the features from these lines of a file, as one batch of any size.
pub(super) async fn send(
    session: &Session,
    first: Vec<Edit>,
    features: Vec<Feature>,
    file: &str,
    lines: &[u64],
) -> Result<Answer> {
    let ((batches, mut answers), skipped) = (session.stream(), first.len());
    batches.send(first.into_iter().chain(features.into_iter().map(Edit::Upsert))).await?;
    let line_of = |edit: usize| lines.get(edit.checked_sub(skipped)?).copied();
    answers.next().await.context("the daemon did not answer")?.map_err(|error| located(error, file, line_of))
}

impl Load {
    pub async fn run(self) -> Result<()> {
        ensure!(
            self.fonts.font.is_empty(),
            "a session's texts are measured by the daemon: give --font to labeld serve"
        );
        let (began, fonts) = (Instant::now(), Fonts::default());
        let write = self.output.out.as_ref().map(|_| self.output.open(Some(&self.file))).transpose()?;
        self.solver.limit_threads()?;
        let session = self.connection.connect().await?.session(&self.session);
        let existing = SettingFlags::existing(&session).await?;
        let progress = report::progress("reading", None);
        let Source { name, settings, features, lines, mut notes } =
            self.input.map(&self.file, &self.settings, existing.as_ref(), &fonts)?;
        let options = self.solver.options(self.solver.solver, settings.effort);
        options.iter().try_for_each(|options| {
            options.check().and(crate::solve::check_model(options.solver, settings.positions.slides()))
        })?;
        self.settings.prepare(&session, existing, &settings).await?;

        progress.set_message(format!("placing {}", report::count(features.len(), "label")));
        let answer =
            send(&session, Vec::from_iter(self.replace.then_some(Edit::Clear)), features, &name, &lines).await?;
        let mut totals = answer.update.totals;
        notes.extend(report::estimated(answer.estimated_sizes as usize));
        if let Some(options) = options {
            notes.push(self.solver.describe(&session.optimize(options, |step| totals = step.totals).await?));
        }
        drop(progress);
        if let Some(write) = write {
            totals = export(&session, &fonts, write).await?;
        }
        report::summary(totals, began.elapsed(), &notes);
        Ok(())
    }
}

#[derive(clap::Args)]
pub(super) struct Export {
    /// The session's name
    #[arg(long, value_name = "NAME")]
    session: String,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    connection: Connection,
}

impl Export {
    pub async fn run(self) -> Result<()> {
        let (began, write) = (Instant::now(), self.output.open(None)?);
        let totals = export(&self.connection.connect().await?.session(&self.session), &Fonts::default(), write).await?;
        report::summary(totals, began.elapsed(), &[]);
        Ok(())
    }
}

async fn export(session: &Session, fonts: &Fonts, write: impl FnOnce(&Labels) -> Result<()>) -> Result<Totals> {
    let progress = report::progress("fetching", None);
    let all = session.query(Viewport { include_hidden: true, ..Viewport::default() }, &[]).await?;
    drop(progress);
    let hidden: Vec<_> = all.hidden.into_iter().map(|feature| Record::new(feature, None)).collect();
    write(&Labels {
        records: all.labels.iter().chain(&hidden).collect(),
        settings: &all.settings.unwrap_or_default(),
        fonts,
    })?;
    Ok(all.totals)
}
